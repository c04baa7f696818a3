"""Column gains on an object that lies on a plain background."""

import numpy as np
import pytest
from scenes import noisy
from scipy import ndimage

from napari_mltl2p import restore
from napari_mltl2p.core.geometry.fibres import Fibres
from napari_mltl2p.core.sensor.stripes.foreground import _about
from napari_mltl2p.core.sensor.stripes.response import LARGEST_LOG_GAIN, Response

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

SIGMA = 0.005


def fruit(seed):
    """A round, shaded object on a black belt."""
    rows, columns = np.indices((128, 128))[..., None] - 64
    height = np.clip(1 - (rows / 48) ** 2 - (columns / 56) ** 2, 0, 1)
    shade = ndimage.gaussian_filter(np.random.default_rng(seed).normal(0, 0.15, height.shape), 2)
    spectrum = 1 - 0.7 * np.exp(-(np.linspace(-3, 3, 24) ** 2))
    return (height > 0) * (0.4 + 0.6 * np.sqrt(height)) * (1 + shade) * spectrum + 0.01


@pytest.mark.parametrize("seed", range(3))
def test_gains_go_from_the_object_and_none_are_painted_on_the_background(seed):
    truth = fruit(seed)
    fault = truth * np.random.default_rng(seed + 10).normal(0, 0.03, (128, 1))
    result = restore(noisy(truth + fault, SIGMA))
    assert np.std(result.stripes - fault) < 0.5 * np.std(fault)
    assert np.std(result.stripes[:12]) < SIGMA / 5


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_object_keeps_its_shading_and_a_ridge(seed):
    truth = fruit(seed)
    truth *= 1 + 0.2 * np.exp(-(((np.arange(128)[:, None] - 50) / 1.5) ** 2))
    assert np.std(restore(noisy(truth, SIGMA)).stripes) < SIGMA / 5


def test_a_stripe_larger_than_the_contrast_does_not_turn_the_response_over():
    stripes = Response(Fibres((4, 3), 0), np.array([[5.0, 0.5], [0, 0], [-50, -0.5]]))
    slope = _about(stripes, seen=np.array([2.0, 2.0]), background=np.zeros(2)).slopes
    assert np.abs(np.log1p(-slope)).max() == pytest.approx(LARGEST_LOG_GAIN)
    np.testing.assert_allclose(slope[:, 1], [0.25, 0, -0.25])
