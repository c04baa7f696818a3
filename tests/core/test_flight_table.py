"""Flights on a map, through their look-up tables."""

import pickle
from functools import cache

import dask.array as da
import numpy as np
import pytest
from scenes import noisy, offsets, psnr, scene

from napari_mltl2p import Marks, RestorationWarning, Settings, calibrate, iterate, lab, restore
from napari_mltl2p.core.flight import frame
from napari_mltl2p.core.geometry.flight import scan_lines
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import restore_tiled

PATH = lab.Flight(heading=35, roll=2)
TRUTH = scene(64, 48, 32)
PATTERN = offsets(48, 32, 0.06, 0.6)
STRIPED = noisy(TRUTH, 0.02) + PATTERN
ON_MAP, TABLE = PATH.fly(STRIPED)
INSIDE = TABLE[..., 0] > 0


def score(clean, path=PATH):
    truth = path.fly(TRUTH).data
    inside = np.isfinite(truth)
    return psnr(clean[inside], truth[inside])


@cache
def restored():
    return restore(ON_MAP, glt=TABLE)


def test_it_comes_out_as_in_the_sensors_frame():
    assert score(restored().clean) > psnr(restore(STRIPED).clean, TRUTH) - 1
    assert np.isnan(restored().clean[~INSIDE]).all()
    assert "look-up table" in restored().findings[0]


def test_in_fill_and_an_integer_fill_are_understood():
    signed = TABLE * np.where(np.indices(INSIDE.shape).sum(axis=0) % 3, 1, -1)[..., None]
    counts = np.nan_to_num(ON_MAP * 5000, nan=-9999).round().astype(np.int16)
    for nodata, stripes in ((-9999, -9999), (None, 0)):
        result = restore(counts, glt=signed, nodata=nodata)
        assert score(result.clean / 5000) == pytest.approx(score(restored().clean), abs=0.1)
        assert (result.clean[~INSIDE] == -9999).all()
        assert (result.stripes[~INSIDE] == stripes).all()


def test_a_dropped_scan_line_is_filled():
    dropped = STRIPED.copy()
    dropped[30] = 0
    result = restore(PATH.fly(dropped).data, glt=TABLE)
    line = TABLE[..., 1] == 31
    assert psnr(result.clean[line], PATH.fly(TRUTH).data[line]) > 20
    (dead,) = (one for one in result.corrections if one.kind == "dead lines")
    assert np.array_equal(dead.mask.any(axis=2), line)


def test_steps_and_regions_are_on_the_map():
    *_, step = iterate(ON_MAP, glt=TABLE)
    np.testing.assert_allclose(step.clean, restored().clean, atol=1e-5)
    assert np.array_equal(step.lines, TABLE[..., 0] - 1)
    restorer, region = Restorer(ON_MAP, glt=TABLE), np.s_[30:50, 35:60]
    *_, part = restorer.steps(Settings(), region=region)
    assert psnr(part.clean[INSIDE[region]], step.clean[region][INSIDE[region]]) > 50
    assert np.array_equal(part.lines, step.lines[region])
    assert part.corrections[0].mask.shape == part.clean.shape
    with pytest.raises(ValueError, match="flight crosses"):
        next(restorer.steps(Settings(), region=np.s_[:3, :3]))


def test_a_frame_on_disk_gives_the_same_even_where_its_file_is_not(monkeypatch):
    monkeypatch.setattr(frame, "MOST_HELD", 0)
    lazy = da.from_array(ON_MAP)
    tiled = restore_tiled(lazy, Settings(), glt=TABLE)
    assert psnr(tiled.clean[:][INSIDE], restored().clean[INSIDE]) > 60
    spilled = Restorer(lazy, glt=TABLE).framed(Settings()).data
    values, elsewhere = spilled[:], pickle.loads(pickle.dumps(spilled))
    del spilled
    np.testing.assert_array_equal(elsewhere[:], values)


def test_marks_are_made_on_the_map():
    spoilt, bad, keep = ON_MAP.copy(), *np.zeros((2, *ON_MAP.shape), bool)
    bad[TABLE[..., 0] == 20, 5:9], keep[TABLE[..., 0] == 30] = True, True
    spoilt[bad] = 9
    result = restore(spoilt, glt=TABLE, bad=bad, keep=keep)
    assert psnr(result.clean[bad], PATH.fly(TRUTH).data[bad]) > 30
    assert not result.stripes[keep].any()


def test_a_rejected_line_stays_in_a_crop_too():
    lone = noisy(TRUTH, 0.02)
    lone[:, 22] = 0
    cube = PATH.fly(lone).data
    (dead,) = (one for one in restore(cube, glt=TABLE).corrections if one.kind == "dead lines")
    assert "On the map, it passes row" in dead.summary
    crop = np.s_[9:, 14:]
    marks = Marks(cube.shape).with_rejected(dead).crop(*crop)
    clean = restore(cube[crop], glt=TABLE[crop], marks=marks).clean
    assert np.abs(clean[TABLE[crop][..., 0] == 23]).max() < 1e-3


def test_a_profile_is_learnt_from_flights_and_applied_to_one():
    paths = [lab.Flight(heading, seed=heading) for heading in (20, 70, 130)]
    flown = [p.fly(noisy(scene(64, 48, 32, p.seed), 0.02, p.seed) + PATTERN) for p in paths]
    profile = calibrate([one.data for one in flown], glt=[one.glt for one in flown])
    assert psnr(profile.offset + 0.5 * (profile.gain - 1), PATTERN) > 38
    right = np.s_[:, 45:]
    assert TABLE[right][..., 0][INSIDE[right]].min() > 1
    result = restore(ON_MAP[right], glt=TABLE[right], detector=profile)
    assert "profile" in result.findings[1] and not result.doubts


def test_values_that_are_no_copies_keep_their_own_cells():
    cube = ON_MAP + np.random.default_rng(0).normal(0, 0.002, ON_MAP.shape).astype("f4")
    cells = Restorer(cube, glt=TABLE).framed(Settings()).flight.cells[INSIDE]
    assert len(np.unique(cells)) == len(cells)
    assert score(restore(cube, glt=TABLE).clean) > score(restored().clean) - 2.5


def test_scan_lines_are_distinct_and_in_order_on_each_element():
    rng = np.random.default_rng(0)
    along, elements = rng.uniform(0, 50, 600), rng.integers(0, 12, 600)
    rows = scan_lines(along, elements)
    for element in range(12):
        own = elements == element
        assert (np.diff(rows[own][np.argsort(along[own])]) > 0).all()
    assert np.corrcoef(rows, along)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("table", "words"), [(TABLE[1:], "this cube needs"), (TABLE + 0.25, "whole numbers")]
)
def test_what_is_no_table_of_this_size_is_refused(table, words):
    with pytest.raises(ValueError, match=words):
        restore(ON_MAP, glt=table)


def shuffled():
    table = TABLE.copy()
    table[INSIDE] = np.random.default_rng(0).permutation(TABLE[INSIDE])
    return ON_MAP, table


def mosaic():
    return np.hstack([ON_MAP, ON_MAP[..., ::-1]]), np.hstack([TABLE, TABLE])


@pytest.mark.parametrize(
    ("made", "words"),
    [
        (lambda: (ON_MAP, TABLE[::-1]), "leaves out"),
        (lambda: (ON_MAP, 0 * TABLE), "leaves out"),
        (shuffled, "not neighbours"),
        (mosaic, "mosaic"),
    ],
)
def test_a_table_that_does_not_fit_is_not_used(made, words):
    cube, table = made()
    restorer = Restorer(cube, glt=table)
    with pytest.warns(RestorationWarning, match=words):
        result = restore(cube, glt=table)
    assert "was not used" in result.doubts[0]
    flight = restorer.framed(Settings()).flight
    assert flight is None or flight.first_element is None
