"""The audit finds what a run got wrong, says where, and is quiet about sound results."""

import pickle
import re
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scenes import noisy, scene
from scipy import ndimage

from napari_mltl2p import Settings, iterate, restore
from napari_mltl2p.core.diagnostics.audit import texture
from napari_mltl2p.core.diagnostics.audit.reading import Reader
from napari_mltl2p.core.diagnostics.audit.survey import audit
from napari_mltl2p.core.diagnostics.audit.suspects import Suspect, confirmed
from napari_mltl2p.core.numerics.parallel import Threads
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import restore_tiled

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")
SIGMA, BANDS = 0.02, 24
ROWS, COLUMNS = np.indices((72, 80))[..., None]
UPPER = np.arange(BANDS) >= 12


@cache
def ground(rows=72, columns=80, seed=0):
    """Textured fields, seen through optics."""
    inflation = np.random.default_rng(seed).normal(0, 0.15, (rows, columns, 1))
    fields = (scene(rows, columns, BANDS, seed) + 0.3) * (1 + inflation)
    return ndimage.gaussian_filter(fields, (0.7, 0.7, 0))


def audited(clean, stripes=0.0, residual=0.0, settings=None, ruled_on=None):
    """Of a made-up result, so that these tests hold whatever a run learns to mend."""
    noise = noisy(0 * clean, SIGMA)
    parts = {"clean": clean, "residual": noise + residual}
    data = (clean + stripes + parts["residual"]).astype(np.float32)
    read = Reader(Restorer(data).estimate(Settings()), partial(part_of, parts), ruled_on)
    whole = slice(0, clean.shape[0]), slice(0, clean.shape[1])
    return audit(read, settings or Settings(), whole, Threads())


def part_of(parts, names, window, bands):
    return [parts[name][window][..., bands].astype(np.float32) for name in names]


def box(top, bottom, left, right):
    return (top <= ROWS) & (bottom > ROWS) & (left <= COLUMNS) & (right > COLUMNS)


def holds(suspect, row, column):
    rows, columns = suspect.window
    return rows.start <= row < rows.stop and columns.start <= column < columns.stop


L = ground()
SOFT = np.exp(-0.5 * ((COLUMNS - 40) / 1.3) ** 2)
DISC = np.hypot(ROWS - 20, COLUMNS - 60) < 5
ELEMENTS = np.random.default_rng(3).normal(0, 2 * SIGMA, (80, BANDS))
LEFT_IN_L = {
    "part of a line": ("edge", L + 0.3 * box(30, 65, 40, 41), (50, 40)),
    "seam": ("seam", L + 2 * SIGMA * (COLUMNS >= 40) * UPPER, (10, 40)),
    "blot": ("outline", L + 0.8 * DISC, (20, 60)),
    "slipped line": ("break", np.where(COLUMNS == 40, np.roll(L, 5, 0), L), (10, 40)),
    "dirt": ("shadow", L * (1 - 0.25 * SOFT), (10, 40)),
    "interference": ("tone", L + 2 * SIGMA * np.sin(1.7 * COLUMNS + ROWS**2), (10, 10)),
    "stripes": ("stripes", L + ELEMENTS, (10, 10)),
    "misregistration": (
        "shifted",
        np.where(UPPER, L[:, np.maximum(np.arange(80) - 2, 0)], L),
        (10, 10),
    ),
}


@pytest.mark.parametrize("name", LEFT_IN_L)
def test_a_fault_in_l_is_found_in_its_place(name):
    kind, clean, place = LEFT_IN_L[name]
    assert any(s.kind == kind and holds(s, *place) for s in audited(clean))


@pytest.mark.parametrize(
    ("kind", "part", "taken", "place"),
    [
        ("soft", "stripes", 0.1 * SOFT + 0 * L, (10, 40)),
        ("copy", "stripes", 0.5 * L, (10, 10)),
        ("patch", "stripes", 0.3 * box(20, 23, 60, 63) + 0 * L, (21, 61)),
        ("drawn", "stripes", 0.3 * box(0, 20, 40, 41) + 0 * L, (10, 40)),
        ("residual", "residual", 3 * SIGMA * DISC, (20, 60)),
        ("residual", "residual", 3 * SIGMA * (np.arange(BANDS) == 7), (10, 10)),
    ],
)
def test_scene_that_was_taken_out_is_found(kind, part, taken, place):
    assert any(s.kind == kind and holds(s, *place) for s in audited(L - taken, **{part: taken}))


def test_a_duplicated_frame_is_found():
    data = noisy(L, SIGMA)
    data[31] = data[30]
    assert any("repeat their neighbours, at rows 30–31" in doubt for doubt in restore(data).doubts)


def test_a_suspect_is_narrow_and_names_its_bands():
    first, *_ = audited(L + 0.3 * box(40, 41, 20, 60) * UPPER)
    rows, columns = first.window
    assert (first.angle, first.bands) == (90, tuple(range(12, BANDS)))
    assert 38 <= rows.start <= 40 < rows.stop <= 43 and columns.start > 5 and columns.stop < 75


def test_what_was_ruled_on_or_switched_off_is_not_doubted():
    line = box(30, 65, 40, 41) & UPPER
    assert audited(L + 0.3 * line)
    assert not audited(L + 0.3 * line, ruled_on=lambda window, bands: line[window][..., bands])
    assert not audited(L + 0.3 * line, settings=Settings().changed({"families.columns": False}))


def test_a_road_and_a_border_are_not_doubted():
    cover = ndimage.gaussian_filter(1.0 * ((COLUMNS == 20) | (COLUMNS > 55)), (0.6, 0.6, 0))
    assert not audited(L + cover * (0.3 * L[::-1, ::-1] - L))


def test_a_slip_of_one_detector_is_found_by_where_it_fits(monkeypatch):
    monkeypatch.setattr(texture, "broken_texture", lambda panel: ())
    slipped = np.where(box(0, 72, 40, 42) & UPPER, np.roll(L, 4, axis=0), L)
    assert any(s.kind == "break" and holds(s, 10, 40) for s in audited(slipped))
    sheared = np.stack([np.roll(L[:, column], 2 * column, axis=0) for column in range(80)], axis=1)
    assert "break" not in [suspect.kind for suspect in audited(sheared)]


def test_the_foot_of_an_edge_is_no_shadow():
    dip = L * (1 - 0.25 * SOFT)
    assert "shadow" in [suspect.kind for suspect in audited(dip)]
    assert "shadow" not in [suspect.kind for suspect in audited(dip + 0.35 * (COLUMNS > 41))]


def test_a_doubt_knows_its_place():
    data = noisy(L + 0.3 * box(10, 60, 30, 45), SIGMA)
    doubt = next(d for d in pickle.loads(pickle.dumps(restore(data).doubts)) if d.window)
    rows, columns = doubt.window
    assert f"rows {rows.start}–{rows.stop - 1} × columns {columns.start}–" in doubt
    assert doubt.bands == tuple(range(BANDS))


def test_sound_scenes_seldom_raise_a_doubt():
    runs = (restore(noisy(ground(64, 64, seed), SIGMA, seed)) for seed in range(20))
    assert sum(bool(result.doubts) for result in runs) <= 1


def test_more_panels_ask_for_a_higher_score_or_for_more_of_them():
    weak = Suspect("edge", (slice(0, 30), slice(4, 6)), (0,), 1.2, 0.0)
    assert confirmed([weak], (1, 1)) and not confirmed([weak], (8, 8))
    assert confirmed([replace(weak, panels=32)], (8, 8))
    assert not confirmed([replace(weak, kind="shadow", score=9)], (8, 8))


def with_blot(cube, row, column):
    rows, columns = np.indices(cube.shape[:2])[..., None]
    return noisy(cube + 1.0 * (np.hypot(rows - row, columns - column) < 7), SIGMA)


def test_a_tiled_run_is_audited_to_its_far_corner():
    large = ground(270, 300)
    assert not restore_tiled(noisy(large, SIGMA), Settings()).doubts
    (doubt,) = restore_tiled(with_blot(large, 255, 285), Settings()).doubts
    assert re.search(r"rows 24\d–26\d × columns 27\d–29\d, in all bands.*\(bad\)", doubt)


def test_a_region_is_audited_in_the_cubes_coordinates():
    restorer = Restorer(with_blot(L, 50, 60))
    *_, inside = restorer.steps(Settings(), region=np.s_[30:72, 35:80])
    *_, outside = restorer.steps(Settings(), region=np.s_[0:32, 0:40])
    assert re.search(r"rows 4\d–5\d × columns 5\d–6\d", inside.doubts[0]) and not outside.doubts


def test_units_and_flips_change_only_the_place():
    data = with_blot(L, 20, 60)
    (doubt,) = restore(data).doubts
    assert restore(4000 * data + 100).doubts == (doubt,)
    (flipped,) = restore(data[::-1, ::-1]).doubts
    assert re.sub(r"\d", "", flipped) == re.sub(r"\d", "", doubt)
    assert re.search(r"rows 4\d–5\d × columns 1\d–2\d", flipped)


def test_values_that_are_no_measurement_raise_no_doubt():
    data = np.minimum(noisy(L, SIGMA), np.quantile(L, 0.97).astype(np.float32))
    data[:30, :25] = data[:, 50] = data[:, 60, 3] = data[10:50, 65, 8:10] = np.nan
    assert not restore(data).doubts
    line = box(30, 65, 40, 41)
    for mark in ("bad", "keep"):
        assert not restore(noisy(L + 0.5 * line, SIGMA), **{mark: line}).doubts


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("shape", [(8, 8, 24), (72, 9, 24), (16, 80, 3), (72, 16, 2), (50, 50, 1)])
@pytest.mark.parametrize("sigma", [0, SIGMA])
def test_any_cube_can_be_audited(shape, sigma):
    data = noisy(scene(*shape), sigma)
    *_, step = iterate(data, settings=Settings(denoise=bool(sigma)))
    assert isinstance(step.doubts, tuple)
