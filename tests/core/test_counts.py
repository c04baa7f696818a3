"""Cubes of few photon counts are recognised, and restored with their totals kept."""

import numpy as np
import pytest
from scipy import ndimage

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import restore_tiled, tiles

BANDS = 100
INCLUSION = np.s_[20:23, 30:33, 82:89]  # with its own line
MINOR = np.s_[..., 57:64]


def line(centre):
    return np.exp(-0.5 * ((np.arange(BANDS) - centre) / 1.5) ** 2)


def counted(total, seed=0):
    """The rates of two phases and an inclusion, with `total` in each pixel, and their counts."""
    rng = np.random.default_rng(seed)
    phase = ndimage.gaussian_filter(rng.standard_normal((64, 64)), 5)[..., None] > 0
    rate = np.where(phase, line(15) + 0.1 * line(60), line(35) + 0.1 * line(72)) + 0.01
    rate[INCLUSION[:2]] = line(85) + 0.01
    rate *= total / rate.sum(axis=2, keepdims=True)
    return rate, rng.poisson(rate).astype(np.uint16)


def is_recognised(cube, settings=None):
    return Restorer(cube).estimate(settings or Settings()).sensor.measurements.few_counts


@pytest.mark.parametrize("total", [5, 20, 200, 2000])
def test_counts_come_close_to_their_rates_and_keep_their_totals(total):
    rate, counts = counted(total)
    result = restore(counts)
    assert np.std(result.clean - rate) < 0.25 * np.std(counts - rate)
    assert result.clean.min() >= 0
    np.testing.assert_allclose(result.clean.sum((0, 1)), counts.sum((0, 1)), rtol=0.005)
    assert result.clean[INCLUSION].sum() == pytest.approx(counts[INCLUSION].sum(), rel=0.15)
    assert any("photon counts" in finding for finding in result.findings)
    assert not result.doubts and not result.corrections and not result.stripes.any()


def test_empty_bands_vacuum_and_no_data_are_no_faults():
    counts = counted(20)[1].astype(np.float32)
    counts[..., :8] = counts[:, :12] = 0
    counts[40:44, 40:50] = np.nan
    result = restore(counts)
    np.testing.assert_array_equal(np.isnan(result.clean), np.isnan(counts))
    np.testing.assert_allclose(np.nansum(result.clean, (0, 1)), np.nansum(counts, (0, 1)), 0.005)
    assert result.clean[:, :10].sum(axis=2).mean() < 1
    assert not result.doubts


def test_a_few_element_maps_are_restored_too():
    rate, counts = (
        np.stack([cube[..., at - 3 : at + 4].sum(axis=2) for at in (15, 35, 60, 72, 85)], axis=2)
        for cube in counted(20)
    )
    clean = restore(counts).clean
    assert np.std(clean - rate) < 0.5 * np.std(counts - rate)
    assert clean[20:23, 30:33, 4].sum() == pytest.approx(counts[20:23, 30:33, 4].sum(), rel=0.15)


def test_other_cubes_are_not_taken_for_counts():
    rate, counts = counted(200)
    level_noise = np.rint(rate + 2 + np.random.default_rng(0).normal(0, 1.5, rate.shape)).clip(0)
    for cube in (2 * counts, counts + 0.5, counts - 1.0, np.rint(rate), level_noise):
        assert not is_recognised(cube)
    assert not is_recognised(counts, Settings().changed({"extensions.photon_counts": False}))
    assert is_recognised(counts.astype(float))


def test_cosmic_rays_go_to_s_and_can_be_rejected():
    rate, counts = counted(20)
    rays = np.zeros(counts.shape, bool)
    rays[5, 7, 15] = rays[40, 9, 50:53] = rays[63, 0, 99] = True
    counts[rays] += 500
    result = restore(counts)
    assert np.abs(result.clean - rate)[rays].max() < 2
    np.testing.assert_array_equal(result.stripes != 0, rays)
    assert restore(counts, reject=result.corrections).clean[rays].min() >= 500


@pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")
def test_a_dead_column_is_doubted_in_few_counts_and_mended_in_many():
    (_, few), (rate, many) = counted(20), counted(2000)
    few[:, 50] = many[:, 50] = 0
    assert any("Lines along the columns" in doubt for doubt in restore(few).doubts)
    assert restore(many).clean[:, 50].sum() == pytest.approx(rate[:, 50].sum(), rel=0.1)


def test_marked_counts_are_replaced_or_kept():
    rate, counts = counted(20)
    bad, keep = np.zeros((2, *counts.shape), bool)
    bad[:, 50] = keep[5:9, 5:9] = True
    counts[bad] = 0
    result = restore(counts, bad=bad, keep=keep)
    assert result.clean[bad].sum() == pytest.approx(rate[bad].sum(), rel=0.15)
    np.testing.assert_array_equal(result.clean[keep], counts[keep])
    assert not result.doubts


def test_tiles_and_a_preview_agree_with_the_whole(monkeypatch):
    rate, counts = counted(20)
    whole, noise = restore(counts).clean, np.std(counts - rate)
    halves = slice(0, 32), slice(32, 64)
    monkeypatch.setattr(tiles, "plan", lambda *_: ([(a, b) for a in halves for b in halves], 1))
    tiled = np.asarray(restore_tiled(counts, Settings()).clean)
    assert np.std(tiled - whole) < 0.08 * noise
    assert tiled[MINOR].sum() == pytest.approx(counts[MINOR].sum(), rel=0.02)
    region = slice(16, 32), slice(24, 40)
    *_, preview = Restorer(counts).steps(Settings(), region=region)
    assert np.std(preview.clean - whole[region]) < 0.08 * noise
