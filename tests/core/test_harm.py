"""Scenes that look like faults come out better than they went in, or with a doubt."""

import numpy as np
import pytest
from scenes import noisy, offsets, psnr, rich, scene
from scipy import ndimage

from napari_mltl2p import RestorationWarning, Settings, restore

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

WHOLE_STRIPES_ONLY = {"extensions.broken_lines": False, "extensions.dirt": False}


def gain(truth, sigma):
    data = noisy(truth, sigma)
    result = restore(data)
    return psnr(result.clean, truth) - psnr(data, truth), result


def textured(bands):
    fine = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 64)), 0.6)
    return scene(bands=bands) * (1 + 0.3 * fine[..., None])


def with_lines(seed, roughness):
    """Six rows are brighter or darker, by an amount that wavers along them."""
    rng, lines = np.random.default_rng(seed), np.zeros((64, 64))
    rows, sizes = rng.choice(64, 6, replace=False), rng.normal(0, 0.1, (6, 1))
    wavering = 2.7 * ndimage.gaussian_filter1d(rng.standard_normal((6, 64)), 2, axis=1)
    lines[rows] = sizes * (1 + roughness * wavering)
    return scene() + lines[..., None] * np.linspace(0.6, 1.2, 40)


def test_texture_that_a_few_bands_share_is_no_noise():
    assert gain(textured(8), 0.002)[0] > 2


def test_texture_that_no_other_band_has_is_doubted():
    assert "too few to predict" in " ".join(gain(textured(4), 0.002)[1].doubts)


def test_noise_that_a_few_bands_share_is_still_removed():
    truth = scene(bands=8)
    noise = ndimage.convolve1d(noisy(0 * truth, 0.02), [1, 2, 1], axis=2)
    assert psnr(restore(truth + noise).clean, truth) > psnr(truth + noise, truth) + 4


def test_a_scene_of_more_materials_than_bands_keeps_them():
    gained, result = gain(rich(30, 24), 1e-4)
    assert gained > 0.5 and "taken from the finest detail" in " ".join(result.findings)


@pytest.mark.parametrize("seed", [0, 3, 4, 5])
def test_bright_lines_that_went_through_the_optics_are_the_scene_s(seed):
    lines = ndimage.gaussian_filter1d(np.abs(with_lines(seed, 0.4) - scene()), 0.55, axis=0)
    assert gain(scene() + lines, 0.01)[0] > 10


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_sharp_lines_that_are_taken_are_listed_and_come_back_when_rejected(seed):
    truth = with_lines(seed, 0.25)
    data = noisy(truth, 0.01)
    applied = [correction for correction in restore(data).corrections if correction.applied]
    assert applied and psnr(restore(data, reject=applied).clean, truth) > psnr(data, truth) + 8


def test_undecided_lines_stay_until_the_user_gives_their_angle():
    data, settings = noisy(with_lines(0, 0.4), 0.01), Settings().changed(WHOLE_STRIPES_ONLY)
    with pytest.warns(RestorationWarning, match=r"rows that many bands share were left.* to 90\."):
        result = restore(data, settings=settings)
    assert np.array_equal(restore(data, settings=result.settings).clean, result.clean)
    assert "shared by many bands" not in " ".join(result.findings)
    told = restore(data, settings=settings.changed({"angle": 90}))
    assert "shared by many bands" in " ".join(told.findings)


def test_a_dark_road_beside_its_dashed_line_is_not_blind():
    truth = scene() + 0.5
    truth[20:29] = 0
    truth[24, np.arange(64) % 12 < 7] = 0.8
    gained, result = gain(truth, 0.01)
    assert gained > 10 and not any(c.applied and "lines" in c.kind for c in result.corrections)


def test_a_slanted_road_in_a_few_bands_is_no_streak():
    rng, lanes, (rows, columns) = np.random.default_rng(0), np.zeros(140), np.mgrid[:64, :64]
    lanes[55:70] = rng.normal(0, 0.15, 15)
    road = np.interp(rows - 0.5 * columns + 45, np.arange(140), lanes)
    spectrum = rng.uniform(0.2, 1.5, 8)
    road *= 1 + 2.1 * ndimage.gaussian_filter(rng.standard_normal((64, 64)), 2)
    assert gain(scene(bands=8) + road[..., None] * spectrum, 0.005)[0] > 3


@pytest.mark.parametrize("size", [0.12, 0.2])
def test_a_sharp_target_of_four_pixels_is_no_impulse(size):
    truth = scene().copy()
    truth[25:27, 26:28, 10:13] += size
    assert np.abs(gain(truth, 0.01)[1].clean - truth)[25:27, 26:28].max() < 0.04


@pytest.mark.parametrize("size", [0.15, 0.2])
def test_a_strong_feature_leaves_its_pixel_s_other_bands_alone(size):
    truth = scene(bands=100).copy()
    truth[25, 26, 10:22] += size
    assert np.abs(gain(truth, 0.01)[1].clean - truth)[25, 26, 22:].max() < 0.01


def test_a_strong_line_of_a_dense_family_goes_though_its_neighbours_lean_its_way():
    gains = np.random.default_rng(0).normal(0, 0.04, 64)
    gains[29:34] = 0.02, -0.07, -0.2, -0.07, 0.02
    truth = scene()
    error = restore(noisy(truth * (1 + gains[:, None, None]), 0.02)).clean - truth
    assert abs(error[31].mean()) < 0.03


def test_a_grey_rule_on_a_chart_that_is_ruled_both_ways_is_not_stuck():
    chart = scene(96, 96) + 0.5
    chart[10:70, 40] = 0.1
    chart[80, 10:55] *= 0.3
    assert abs(restore(noisy(chart, 0.02)).clean - chart)[10:70, 40].mean() < 0.05


def test_a_line_that_stays_among_proven_ones_like_it_is_doubted():
    cube = scene(96, 96) + 0.2
    cube[:, 1::7] *= 0.8
    cube[:, [8, 29, 71, 78]] /= 0.8
    cube[:40, 50] /= 0.8
    result = restore(noisy(cube, 0.02), settings=Settings().changed(WHOLE_STRIPES_ONLY))
    assert "not proven, and is still in L: A stripe on column 50" in " ".join(result.doubts)


def test_stripes_on_a_shore_are_no_blot():
    shore = 0.1 * scene(bands=64) + 0.4 * np.tanh((np.arange(64)[:, None] - 30) / 4)
    result = restore(noisy(shore, 0.005) + offsets(64, 64))
    assert not [each for each in result.corrections if each.applied and each.kind == "dead lines"]


def test_gains_that_show_only_on_land_are_no_blot():
    lake = scene(bands=64) * 0.05
    lake[:, 40:] += 0.7
    gains = 1 + offsets(64, 64, size=0.1, share=0.3)
    result = restore(noisy(lake * gains, 0.02))
    dead = [each for each in result.corrections if each.applied and each.kind == "dead lines"]
    assert sum(each.mask.mean() for each in dead) < 0.01


def test_lines_that_are_all_up_or_down_by_as_much_are_no_plateaus():
    data = noisy(scene(), 0.02) + offsets(64, 40, size=0.1, share=1)
    assert psnr(restore(data).clean, scene()) > 28
