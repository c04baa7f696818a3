import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.metrics import structural_similarity

from napari_mltl2p.lab import band_psnr, blind_score, indian_pines, score, simulate
from napari_mltl2p.lab.fsim import fsim


@pytest.fixture(scope="module")
def sample():
    return indian_pines()


@pytest.fixture
def truth(sample):
    return sample.clean[..., 40:44].copy()


def test_a_perfect_estimate(truth):
    perfect = {"MPSNR": 120, "MSSIM": 1, "MFSIM": 1, "ERGAS": 0, "SAM": 0}
    assert score(truth, truth) == pytest.approx(perfect, abs=1e-5)


def test_figures_worked_by_hand():
    truth = np.broadcast_to([0.5, 0.5], (12, 12, 2))
    estimate = np.broadcast_to([0.6, 0.49], (12, 12, 2))
    assert band_psnr(estimate, truth) == pytest.approx([20, 40])
    figures = score(estimate, truth)
    assert figures["MPSNR"] == pytest.approx(30)
    assert figures["ERGAS"] == pytest.approx(100 * np.sqrt((0.2**2 + 0.02**2) / 2))
    assert figures["SAM"] == pytest.approx(45 - np.degrees(np.arctan2(0.49, 0.6)))


def test_mssim_is_the_mean_of_wangs_ssim(truth):
    noisy = simulate(truth).noisy
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 1}
    expected = structural_similarity(noisy, truth, channel_axis=2, **options)
    assert score(noisy, truth)["MSSIM"] == pytest.approx(expected, abs=1e-6)


def test_fsim_agrees_with_values_from_piq(sample):
    clean = sample.clean[..., 40]
    blurred = gaussian_filter(clean, 1.5)
    assert fsim(blurred, clean) == pytest.approx(0.80999, abs=1e-4)  # piq 0.8.0


def test_units_do_not_change_the_scaled_figures(truth):
    noisy = simulate(truth).noisy
    plain, counts = score(noisy, truth), score(noisy * 4000 + 100, truth * 4000 + 100)
    for name in ("MPSNR", "MSSIM", "MFSIM"):
        assert counts[name] == pytest.approx(plain[name], abs=1e-3)


def test_no_data_is_left_out(truth):
    estimate = truth + 0.1
    truth[:9], truth[..., 0], estimate[-1] = -1, np.nan, np.inf
    figures = score(estimate, truth, nodata=-1)
    assert figures["MPSNR"] == pytest.approx(20, abs=1e-3)
    assert np.isfinite(list(figures.values())).all()


def test_a_strip_has_no_ssim(truth):
    figures = score(truth[:3] + 0.1, truth[:3])
    assert np.isnan(figures["MSSIM"]) and figures["MPSNR"] == pytest.approx(20, abs=1e-3)


def test_bad_input_is_named(truth):
    with pytest.raises(ValueError, match=r"estimate \(128, 128, 3\) and the truth \(128, 128, 4\)"):
        score(truth[..., :3], truth)
    with pytest.raises(ValueError, match="No value is valid"):
        score(truth * np.nan, truth)


def test_blind_figures_tell_good_from_striped_and_blurred(truth):
    added = simulate(truth)
    good = blind_score(added.noisy, truth, added.stripes)
    assert good["Stripes left"] < 5 and good["Residual structure"] < 0.02
    untouched = blind_score(added.noisy, added.noisy, 0 * truth)
    assert untouched["Stripes left"] == pytest.approx(100)
    assert np.isnan(untouched["Residual structure"])
    blurred = blind_score(added.noisy, gaussian_filter(truth, (3, 3, 0)), added.stripes)
    assert blurred["Residual structure"] > 0.1


def test_blind_figures_follow_the_fibres(truth):
    added = simulate(truth)
    cubes = (added.noisy, truth, added.stripes)
    rows = np.indices(truth.shape[:2])[0]
    turned = blind_score(*(cube.swapaxes(0, 1) for cube in cubes), fibres=rows)
    assert turned == pytest.approx(blind_score(*cubes), rel=1e-4)
