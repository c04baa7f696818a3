"""Elements whose response bends with the signal."""

from functools import cache

import numpy as np
import pytest
from scenes import noisy, offsets, psnr, scene
from scipy import ndimage

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.numerics.bend import FLATTEST, Bend
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.core.sensor.stripes import nonlinearity

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

SIGMA = 0.01
TRUTH = ndimage.gaussian_filter(scene(80, 64, 48), (0.6, 0.6, 0))
CURVATURE = np.random.default_rng(1).normal(0, 0.08, TRUTH.shape[1:])
OFF = Settings().changed({"extensions.nonlinearity": False})


def bent(truth=TRUTH):
    """As after a calibration on dark and white, which leaves both right."""
    return noisy(truth + CURVATURE * truth * (1 - truth), SIGMA)


@cache
def mended():
    return restore(bent())


def bends(result):
    return [c for c in result.corrections if c.kind == "nonlinearity" and c.applied]


def test_a_bend_always_rises_and_is_undone_exactly():
    bend = Bend(np.array([-2, -0.1, 0, 0.1, 2]), np.array(0.3), np.array(1.0))
    straight = np.linspace(-30, 30, 6001)[:, None]
    slopes = np.diff(bend.bent(straight), axis=0) / 0.01
    assert slopes.min() == pytest.approx(FLATTEST) and slopes.max() == pytest.approx(5)
    np.testing.assert_allclose(bend.straightened(bend.bent(straight)) - straight, 0, atol=1e-9)


def test_it_is_mended_with_no_new_doubt_and_has_a_switch():
    plain = restore(bent(), settings=OFF)
    assert bends(mended()) and not bends(plain)
    assert len(mended().doubts) <= len(restore(noisy(TRUTH, SIGMA)).doubts)
    assert psnr(mended().clean, TRUTH) > psnr(plain.clean, TRUTH) + 2


def test_it_is_mended_among_other_faults():
    data = bent() + offsets(64, 48, size=0.1).astype("f4")
    data[:, 20], data[10:14, 30:40] = noisy(0 * data[:, 20:21], SIGMA)[:, 0], np.nan
    data[np.random.default_rng(0).random(data.shape) < 0.002] = 2
    results = restore(data), restore(data, settings=OFF)
    errors = [np.nanmedian(np.abs(result.clean - TRUTH)) for result in results]
    assert bends(results[0]) and errors[0] < 0.85 * errors[1]


def test_a_glint_that_the_fit_has_not_seen_is_not_blown_up(monkeypatch):
    monkeypatch.setattr(nonlinearity, "FITTED_LENGTH", 64)
    data = bent()
    data[9, 30] = glint = 20 * TRUTH[9, 30]  # between two of the sampled pieces
    result = restore(data)
    assert bends(result) and result.clean[9, 30].sum() == pytest.approx(glint.sum(), rel=0.2)


def test_a_rejected_bend_is_back_in_the_cube_with_its_flat_values():
    fault = 15 * CURVATURE * (TRUTH - TRUTH.mean(axis=(0, 1))) ** 2
    data = noisy(TRUTH + fault, SIGMA)
    first = restore(data)
    result = restore(data, reject=[c for c in first.corrections if c.applied])
    assert bends(first) and not bends(result) and np.abs(result.stripes).max() < SIGMA / 10


def test_a_preview_shows_what_the_whole_run_gives():
    region = slice(20, 60), slice(10, 50)
    *_, step = Restorer(bent()).steps(Settings(), region=region)
    assert np.std(step.stripes - mended().stripes[region]) < SIGMA / 10


def test_a_sound_cube_is_only_screened(monkeypatch):
    monkeypatch.setattr(nonlinearity, "fit_curves", None)
    data = noisy(TRUTH + offsets(64, 48), SIGMA)
    assert np.array_equal(restore(data).clean, restore(data, settings=OFF).clean)
