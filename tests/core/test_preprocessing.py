import numpy as np
import pytest
from scenes import noisy, psnr, scene
from scipy import stats

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.numerics import preprocessing

TRUTH = scene(48, 48, 24)


def paper(**switches):
    return Settings.preset("paper").changed({f"preprocessing.{k}": v for k, v in switches.items()})


@pytest.mark.parametrize("mean", [0, 0.3, 2, 10, 300])
def test_the_inverse_anscombe_transform_is_unbiased(mean):
    counts = np.arange(1000.0)
    expected = stats.poisson.pmf(counts, mean) @ preprocessing.anscombe(counts)
    assert preprocessing.inverse_anscombe(expected) == pytest.approx(mean, abs=0.02)


def test_the_anscombe_transform_helps_with_photon_noise_and_returns_counts():
    counts = np.random.default_rng(0).poisson(20 * TRUTH**2)
    clean = restore(counts, settings=Settings().changed({"preprocessing.anscombe": True})).clean
    assert clean.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert psnr(clean / 20, TRUTH**2) > psnr(restore(counts).clean / 20, TRUTH**2)


def test_median_filling_repairs_a_dead_detector_and_reports_it_in_s():
    data = noisy(TRUTH)
    data[:, 20] = 0
    result = restore(data, settings=paper(median_fill=True))
    plain = restore(data, "paper").clean
    assert psnr(result.clean[:, 20], TRUTH[:, 20]) > psnr(plain[:, 20], TRUTH[:, 20]) + 8
    assert np.mean(result.stripes[:, 20] + TRUTH[:, 20]) == pytest.approx(0, abs=0.03)


def test_midway_equalisation_evens_out_nonlinear_column_responses():
    rng = np.random.default_rng(0)
    band = np.linspace(0.1, 1, 50)[:, None].repeat(40, axis=1)
    distorted = band ** rng.uniform(0.7, 1.4, 40)
    distorted[3, 5] = np.nan
    equalised = preprocessing.midway_equalise(distorted)
    assert np.array_equal(np.isnan(equalised), np.isnan(distorted))
    assert np.nanstd(equalised - band) < np.nanstd(distorted - band) / 2.5


def test_midway_equalisation_follows_rows_and_refuses_a_slant():
    data = noisy(TRUTH) + np.random.default_rng(0).normal(0, 0.1, (48, 1, 24)).astype(np.float32)
    settings = paper(midway=True).changed({"angle": 90.0})
    assert psnr(data - restore(data, settings=settings).stripes, TRUTH) > psnr(data, TRUTH) + 2
    with pytest.raises(ValueError, match="set the stripe angle to 0 or 90"):
        restore(data, settings=settings.changed({"angle": 20.0}))
