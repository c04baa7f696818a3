"""Cubes of very many bands, as Raman, FTIR and EELS maps are."""

import numpy as np
import pytest
from scenes import noisy, offsets, psnr, scene
from scipy import ndimage

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.numerics.arrays import gram
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.core.sensor.subspace.basis import MANY_BANDS, leading, spectrum

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")
BANDS = MANY_BANDS + 20


@pytest.mark.parametrize("noise", [0, 1])
def test_the_leading_directions_are_those_of_the_whole_spectrum(noise):
    rng, sizes = np.random.default_rng(0), np.geomspace(1e3, 0.1, 40)
    signal = rng.standard_normal((2000, 40)) * sizes @ rng.standard_normal((40, BANDS))
    covariance = gram(signal + noise * rng.standard_normal(signal.shape)) / len(signal)
    (values, vectors), (wanted, true) = leading(covariance), spectrum(covariance)
    np.testing.assert_allclose(values[:40], wanted[:40], rtol=1e-3)
    assert np.abs(np.vecdot(vectors.T[:40], true.T[:40])).min() > 0.999
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-5)


def test_more_bands_than_pixels_add_no_noise_to_the_subspace():
    truth = scene(20, 20, BANDS)
    restorer = Restorer(noisy(truth) + offsets(20, BANDS, share=0.02))
    assert restorer.estimate(Settings()).rank <= 7  # five materials, and their shading
    assert psnr(restorer.result(Settings()).clean, truth) > 41


def test_noise_that_many_bands_share_is_learnt():
    truth = scene(56, 56, BANDS)
    data = truth + ndimage.convolve1d(noisy(0 * truth, 0.02), [1, 1], axis=2)
    restorer = Restorer(data)
    np.testing.assert_allclose(restorer.estimate(Settings()).noise.mean(), 0.02 * 2**0.5, rtol=0.1)
    assert psnr(restorer.result(Settings()).clean, truth) > psnr(data, truth) + 15


def test_any_rank_can_be_asked_for():
    data = noisy(scene(12, 12, BANDS))
    basis = Restorer(data).estimate(Settings(rank=200)).projection.subspace.basis
    np.testing.assert_allclose(basis.T @ basis, np.eye(200), atol=1e-4)
    assert np.isfinite(restore(data, settings=Settings(rank=200)).clean).all()
