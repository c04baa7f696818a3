"""Error bars, flags, and the other outputs that a run gives on request."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scenes import noisy, pines, scene, striped

from napari_mltl2p import Flag, Settings, iterate, lab, restore
from napari_mltl2p.core.pipeline import step as steps
from napari_mltl2p.core.pipeline.outputs import OUTPUTS
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import planning, restore_tiled

BOTH = "uncertainty", "flags"
TRUTH = pines()
DATA = lab.simulate(TRUTH, "case2").noisy
DATA[:, 20] = 0
DATA[40, 40, 10] = 5
DATA[:6, :6] = np.nan
PLAIN = np.s_[6:, 24:]


@cache
def result():
    return restore(DATA, outputs=OUTPUTS)


def covered(found, truth=TRUTH, where=PLAIN):
    return np.mean((np.abs(found.clean - truth) <= 1.96 * found.uncertainty)[where])


def test_the_error_bars_hold_the_truth_and_are_wider_where_it_was_filled():
    assert 0.9 < covered(result()) < 0.99 and covered(result(), where=np.s_[:, 20]) > 0.85
    errors = result().uncertainty
    assert np.median(errors[:, 20]) > 1.3 * np.median(errors[PLAIN])
    assert np.array_equal(np.isnan(errors), np.isnan(DATA))
    assert np.quantile(result().noise, [0.05, 0.95]) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(
    "changes", [{"strength": 3}, {"keep_noise": 0.4}, {"denoise": False}, {"rank": 1}]
)
def test_the_error_bars_follow_the_settings(changes):
    assert 0.88 < covered(restore(DATA, settings=Settings(**changes), outputs=BOTH)) < 0.999


def test_the_error_bars_allow_for_stripes_that_every_line_has():
    data = lab.simulate(TRUTH, lab.Noise(sigma=0.02).changed({"flicker.size": 0.03})).noisy
    assert 0.9 < covered(restore(data, outputs=BOTH)) < 0.995


def test_the_paper_preset_knows_each_bands_noise():
    truth, sigma = TRUTH[:40, 24:], np.linspace(0.05, 0.15, TRUTH.shape[2])
    settings = Settings.preset("paper").changed({"phase2.iterations": 0})
    found = restore(noisy(truth, sigma), settings=settings, outputs=BOTH)
    assert found.noise == pytest.approx(sigma, rel=0.25)
    assert 0.85 < covered(found, truth, ...) < 0.995


def test_the_flags_say_what_was_done():
    flags = result().flags
    assert flags.dtype == np.uint8 and np.mean(flags[PLAIN] == 0) > 0.99
    assert (flags[:, 20] == Flag.FILLED).all() and flags[40, 40, 10] == Flag.SPIKE_REPLACED
    assert np.array_equal(flags == Flag.NO_DATA, np.isnan(DATA))


def test_marks_bounds_and_verdicts_are_flagged():
    data, (bad, keep) = np.minimum(DATA, 0.9), np.zeros((2, *DATA.shape), bool)
    bad[30, 30], keep[50:54, 50:54] = True, True
    dead = [c for c in restore(data).corrections if c.kind == "dead lines"]
    found = restore(data, bad=bad, keep=keep, skip_bands=[3], reject=dead, outputs=BOTH)
    flags = found.flags & ~np.uint8(Flag.DOUBTED)
    assert (flags[30, 30, 4:] == Flag.MARKED | Flag.FILLED).all()
    assert (flags[keep] == Flag.MARKED).all() and (flags[:, 20] == Flag.MARKED).all()
    assert (flags[PLAIN][..., 3] == Flag.MARKED).all()
    assert np.isnan(found.uncertainty[..., 3]).all()
    saturated = flags == Flag.SATURATED
    assert saturated.any() and (data[saturated] == 0.9).all()
    assert np.median(found.uncertainty[keep & (data > -1)][4::46]) == pytest.approx(0.1, rel=0.3)


def test_a_doubt_flags_the_place_that_it_names():
    data = noisy(scene(64, 64, 24), 0.02)
    data[:, 30, :] += 0.2 * (np.arange(64) > 25)[:, None]
    settings = Settings().changed({"extensions.broken_lines": False})
    found = restore(data, settings=settings, outputs="flags")
    doubted = (found.flags & Flag.DOUBTED).any(axis=2)
    assert found.doubts and doubted[30:, 30].mean() > 0.5 and doubted.mean() < 0.5


def test_bands_that_are_filled_from_few_others_are_less_sure():
    bad = np.zeros(DATA.shape, bool)
    bad[30:36, 30:36, 12:] = True
    found = restore(DATA, bad=bad, outputs=BOTH)
    assert np.median(found.uncertainty[bad]) > 2 * np.median(result().uncertainty[bad])
    assert covered(found, where=bad) > 0.85


def test_nothing_is_worked_out_unless_asked_for(monkeypatch):
    whole = result()
    monkeypatch.setattr(steps, "probe", None)
    plain = restore(DATA)
    assert plain.uncertainty is plain.flags is None
    np.testing.assert_array_equal(plain.clean, whole.clean)
    np.testing.assert_allclose(whole.change, (DATA - plain.clean) / plain.noise, atol=1e-4)
    with pytest.raises(ValueError, match="no output 'errors'; choose from"):
        restore(DATA, outputs=["errors"])


def test_steps_regions_and_tiles_give_the_same(monkeypatch):
    monkeypatch.setattr(planning, "TILE_SIDES", (32,))
    *_, last = iterate(DATA)
    assert not last.has("uncertainty")
    for name in OUTPUTS:
        np.testing.assert_allclose(last.view(name), getattr(result(), name), 1e-4, 1e-5)
        assert last.has(name)
    *_, part = Restorer(DATA).steps(Settings(), region=np.s_[30:50, 10:30])
    tiled = restore_tiled(DATA, Settings(), outputs=BOTH)
    for found, place in ((part, np.s_[30:50, 10:30]), (tiled, np.s_[:, :])):
        ratio = np.asarray(found.view("uncertainty")) / result().uncertainty[place]
        assert np.nanquantile(ratio, [0.1, 0.9]) == pytest.approx(1, abs=0.25)
        np.testing.assert_array_equal(found.view("flags"), result().flags[place])
        assert found.used_settings == result().used_settings
    assert tiled.flags[::3, 20, 5].tolist() == [Flag.FILLED] * 22
    with pytest.raises(ValueError, match="name it under outputs"):
        restore_tiled(DATA, Settings()).view("flags")


def test_a_flight_has_its_outputs_on_the_map():
    truth, path = scene(64, 48, 32), lab.Flight(heading=35, roll=2)
    on_map, table = path.fly(striped(truth))
    found, inside = restore(on_map, glt=table, outputs=BOTH), table[..., 0] > 0
    assert (found.flags[~inside] == Flag.NO_DATA).all()
    assert np.isnan(found.uncertainty[~inside]).all()
    assert covered(found, path.fly(truth).data, inside) > 0.9


def test_a_labelled_cube_gets_labelled_outputs():
    given = xr.DataArray(DATA, dims=("y", "x", "band"), attrs={"units": "W"}).transpose()
    found = restore(given, outputs=BOTH)
    assert found.uncertainty.dims == given.dims and found.uncertainty.units == "W"
    assert found.flags.flag_meanings.split()[2] == "saturated" and found.flags.flag_masks[2] == 4
    assert "units" not in found.flags.attrs


def test_the_used_settings_give_the_same_result():
    used = result().used_settings
    assert used.rank and used.angle == result().angles[0] == 0
    np.testing.assert_allclose(restore(DATA, settings=used).clean, result().clean, atol=1e-5)


def test_a_share_of_the_noise_is_given_back():
    kept = restore(DATA, settings=Settings(keep_noise=0.25))
    np.testing.assert_allclose(kept.clean, result().clean + result().residual / 4, atol=1e-5)
    np.testing.assert_array_equal(kept.stripes, result().stripes)
    assert kept.doubts == result().doubts
    whole = restore(DATA, settings=Settings(keep_noise=1)).clean
    np.testing.assert_array_equal(whole, restore(DATA, settings=Settings(denoise=False)).clean)
