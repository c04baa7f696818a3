"""Each kind of fault should cost little more than the Gaussian noise beneath it."""

from functools import cache

import numpy as np
import pytest
from scenes import noisy, offsets, psnr, scene, striped
from scipy import ndimage

from napari_mltl2p import Settings, lab, restore
from napari_mltl2p.core.pipeline.restorer import Restorer

TRUTH = scene()
NOISY, STRIPED = noisy(TRUTH), striped(TRUTH)
ROWS, COLUMNS = np.indices(TRUTH.shape[:2])
SIGMA = 0.05


@cache
def without_stripes():
    return psnr(restore(NOISY).clean, TRUTH)


def slanted(angle, rotated=False):
    radians = np.radians(angle)
    across = COLUMNS * np.cos(radians) - ROWS * np.sin(radians)
    if not rotated:
        across /= max(abs(np.cos(radians)), abs(np.sin(radians)))
    lines = np.floor(across - across.min() + 0.3).astype(int)
    return offsets(lines.max() + 1, 40)[lines]


def faults():
    rng = np.random.default_rng(3)
    some = offsets(64, 40, size=1, share=0.05) != 0
    salt = np.where(rng.random(TRUTH.shape) < 0.05, rng.integers(0, 2, TRUTH.shape), STRIPED)
    return {
        "offsets": (STRIPED, 0.3),
        "faint offsets": (NOISY + offsets(64, 40, size=0.04), 0.5),
        "dense offsets": (NOISY + rng.normal(0, 0.03, (64, 40)), 3),
        "gains": (NOISY + TRUTH * offsets(64, 40, size=0.3), 1),
        "dead lines": (NOISY * ~some, 0.6),
        "noisy dead lines": (noisy(TRUTH * ~some), 1.5),
        "partial stripes": (NOISY + offsets(64, 40) * (ROWS[..., None] > 25), 1.2),
        "impulses": (salt, 1.5),
        "hot pixels": (np.where(rng.random(TRUTH.shape) < 1e-4, 1e4, STRIPED), 0.5),
        "rotated stripes": (NOISY + slanted(25, rotated=True), 1),
    }


def test_the_noise_is_mostly_removed():
    assert without_stripes() > psnr(NOISY, TRUTH) + 15


def test_the_sample_is_restored():
    sample = lab.indian_pines()
    assert lab.mpsnr(restore(sample.striped).clean, sample.clean) > 32


@pytest.mark.parametrize("name", faults())
def test_a_fault_goes_to_s(name):
    data, allowed_loss = faults()[name]
    result = restore(data)
    assert psnr(result.clean, TRUTH) > without_stripes() - allowed_loss
    assert np.std(data - result.stripes - TRUTH) < 1.05 * SIGMA


@pytest.mark.parametrize(
    ("switch", "name"),
    [
        ("offsets", "dense offsets"),
        ("gains", "gains"),
        ("dead_lines", "partial stripes"),
        ("impulses", "impulses"),
        ("subspace", "offsets"),
        ("hard_threshold", "offsets"),
    ],
)
def test_switching_an_extension_off_loses_what_it_is_for(switch, name):
    data, off = faults()[name][0], Settings().changed({f"extensions.{switch}": False})
    assert psnr(restore(data, settings=off).clean, TRUTH) < psnr(restore(data).clean, TRUTH) - 0.1


def test_whitening_helps_where_bands_differ_in_noise():
    data = noisy(TRUTH, np.geomspace(0.02, 0.2, 40))
    plain = restore(data, settings=Settings().changed({"extensions.whiten": False})).clean
    assert psnr(data, TRUTH) + 3 < psnr(plain, TRUTH) < psnr(restore(data).clean, TRUTH) - 1


def test_the_estimates_are_right():
    sigma = np.linspace(0.02, 0.06, 40)
    added = offsets(64, 40)
    data = noisy(TRUTH, sigma) + added
    data[:, 9, 4] = added[9, 4] = 0
    found = Restorer(data * 1000).estimate(Settings())
    np.testing.assert_allclose(found.noise, sigma * 1000, rtol=0.08)
    assert 4 <= found.rank <= 7
    assert np.mean(found.striped != (added != 0)) < 0.005
    np.testing.assert_allclose(found.stripe_strength, np.abs(added) * 1000, atol=35)
    assert found.dead[9, 4] and found.dead.sum() <= 3


@pytest.mark.parametrize("angle", [0, 90, 4, -20, 45, 68])
def test_the_direction_is_detected(angle):
    restorer = Restorer(NOISY + slanted(angle))
    assert restorer.estimate(Settings()).angle == pytest.approx(angle, abs=0.5)
    *_, last = restorer.steps(Settings())
    assert psnr(last.clean, TRUTH) > without_stripes() - 1


def test_the_direction_can_be_set():
    data = NOISY + slanted(90)
    found = [np.abs(restore(data, settings=Settings(angle=a)).stripes).mean() for a in (0, 90)]
    assert found[0] < found[1] / 2


def test_ragged_streaks_through_many_bands_go_to_s():
    rng = np.random.default_rng(4)
    wobble = 0.7 * np.sin(COLUMNS / 25 + ROWS / 30)
    lines = np.floor(ROWS - 0.4 * COLUMNS + wobble + 30).astype(int)
    shapes = ndimage.gaussian_filter1d(rng.standard_normal((3, 40)), 1, axis=1) * (
        np.arange(40) > 27
    )
    streaks = (rng.normal(0, 0.08, (100, 3)) @ shapes + offsets(100, 40, 0.01, 0.5))[lines]
    data = noisy(TRUTH, 0.01) + streaks
    straight = Settings().changed({"extensions.flights": False})
    kept = restore(data, settings=straight.changed({"extensions.streaks": False})).clean
    for settings in (straight, Settings()):
        assert psnr(restore(data, settings=settings).clean, TRUTH) > psnr(kept, TRUTH) + 5


@pytest.mark.parametrize("along", ["columns", "rows"])
def test_lines_dead_in_every_band_are_filled_from_their_neighbours(along):
    data, truth = NOISY.copy(), TRUTH
    data[:, [0, 20, 21, 40]] = 0
    if along == "rows":
        data, truth = data.swapaxes(0, 1), truth.swapaxes(0, 1)
    result = restore(data)
    assert psnr(result.clean, truth) > psnr(data, truth) + 13
    assert np.abs(result.clean + result.stripes)[data == 0].max() < 1e-5


@pytest.mark.parametrize("sigma", [0.1, 0.01])
@pytest.mark.parametrize("band", [0, 17, 35])
def test_a_rare_absorption_feature_survives(sigma, band):
    target, planted = np.s_[30:33, 14:17, band : band + 5], TRUTH.copy()
    planted[target] -= 6 * sigma
    clean = restore(striped(planted, sigma)).clean
    assert np.mean(TRUTH[target] - clean[target]) > 0.8 * 6 * sigma


@pytest.mark.parametrize("spectrum", [TRUTH[5, 5], 0.5 + 0.3 * np.sin(np.arange(40) / 4)])
def test_a_road_along_a_column_stays_in_l(spectrum):
    planted = TRUTH.copy()
    planted[:, 30] = spectrum
    error = restore(striped(planted)).clean[:, 30] - planted[:, 30]
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm((planted - TRUTH)[:, 30])


def test_units_do_not_matter():
    rng = np.random.default_rng(5)
    gain = 10 ** rng.uniform(-4, 4, 40)
    shift = gain * rng.uniform(-20, 20, 40)
    clean = (restore(STRIPED * gain + shift).clean - shift) / gain
    assert psnr(clean, TRUTH) == pytest.approx(psnr(restore(STRIPED).clean, TRUTH), abs=0.02)


def test_with_denoising_off_only_s_is_taken_out():
    result = restore(STRIPED, settings=Settings(denoise=False))
    np.testing.assert_allclose(result.clean + result.stripes, STRIPED, atol=1e-5)
    assert psnr(result.clean, NOISY) > psnr(STRIPED, NOISY) + 20


def test_strength_and_sensitivity_do_what_they_say():
    def removed(**changes):
        data = NOISY + offsets(64, 40, size=0.02)
        result = restore(data, settings=Settings(**changes))
        return np.std(data - result.clean - result.stripes), result.stripes.std()

    assert removed(strength=0.3)[0] < removed()[0] < removed(strength=3)[0]
    assert removed(sensitivity=0.5)[1] < removed()[1] < removed(sensitivity=2)[1]


def test_a_clean_cube_comes_to_no_harm():
    assert psnr(restore(TRUTH).clean, TRUTH) > 60


def test_four_bands_are_enough():
    truth = TRUTH[..., ::10]
    assert psnr(restore(striped(truth)).clean, truth) > psnr(striped(truth), truth) + 8


def test_impulses_give_long_fibres_no_gain_that_all_of_them_have():
    truth, rng = np.tile(scene(60, 24, 24), (16, 1, 1)), np.random.default_rng(0)
    data = truth + rng.normal(0, 0.1, truth.shape)
    data = np.where(rng.random(data.shape) < 0.05, rng.integers(0, 2, data.shape), data)
    clean, wanted = (a - a.mean(axis=(0, 1)) for a in (restore(data).clean, truth))
    assert np.sum(clean * wanted) / np.sum(wanted**2) == pytest.approx(0.99, abs=0.02)
