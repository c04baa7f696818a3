"""Impulses so dense that they inflate the noise level are left out of the whole fit."""

import numpy as np
import pytest
from scipy import ndimage

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import restore_tiled, tiles

SHAPE = 64, 64, 48
KINDS = {
    "salt and pepper": lambda rng: rng.integers(0, 2, SHAPE),
    "random": lambda rng: rng.random(SHAPE),
}


def cubes(kind):
    """A scene, the same with noise and a stripe, and that with impulses."""
    rng = np.random.default_rng(0)
    shares = ndimage.gaussian_filter(rng.standard_normal((*SHAPE[:2], 4)), (2, 2, 0))
    truth = shares @ ndimage.gaussian_filter1d(rng.standard_normal((4, SHAPE[2])), 4)
    truth = 0.5 + 0.1 * truth / truth.std()
    sound = truth + rng.normal(0, rng.uniform(0.002, 0.05, SHAPE[2]), SHAPE)
    sound[:, 20, 7] += 0.2
    hit = rng.random(SHAPE) < rng.uniform(0, 0.15, SHAPE[2])
    return truth, sound, np.where(hit, KINDS[kind](rng), sound)


@pytest.mark.parametrize("kind", KINDS)
def test_they_cost_under_two_decibels(kind):
    truth, sound, spoilt = cubes(kind)
    result = restore(spoilt)
    before, after = (
        np.std(clean - truth, (0, 1)) for clean in (restore(sound).clean, result.clean)
    )
    assert np.mean(20 * np.log10(after / before)) < 2
    assert not result.doubts


@pytest.mark.parametrize("kind", KINDS)
def test_a_small_target_among_them_is_kept(kind):
    truth, _, spoilt = cubes(kind)
    target = np.s_[30:34, 40:44, 20:24]
    spoilt[target] = truth[target] + 0.3
    assert np.mean((restore(spoilt).clean - truth)[target]) > 0.24


def test_they_are_listed_and_can_be_rejected():
    _, sound, spoilt = cubes("salt and pepper")
    spikes = [c for c in restore(spoilt).corrections if c.kind == "spikes" and c.applied]
    hit = spoilt != sound
    np.testing.assert_allclose(restore(spoilt, reject=spikes).clean[hit], spoilt[hit], atol=1e-5)


def test_a_cube_without_them_is_not_screened():
    sound = cubes("random")[1]
    sound[10, 10, 10] += 1
    assert Restorer(sound).estimate(Settings()).sensor.measurements.screen is None


def test_tiles_agree_with_the_whole(monkeypatch):
    truth, _, spoilt = cubes("random")
    halves = slice(0, 32), slice(32, 64)
    monkeypatch.setattr(tiles, "plan", lambda *_: ([(a, b) for a in halves for b in halves], 1))
    whole, tiled = restore(spoilt).clean, np.asarray(restore_tiled(spoilt, Settings()).clean)
    assert np.std(tiled - whole) < 0.5 * np.std(whole - truth)
