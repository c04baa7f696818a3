"""Fills and clipped values are no measurements."""

import numpy as np
import pytest
from scenes import noisy, psnr, scene, striped

from napari_mltl2p import RestorationWarning, Settings, lab, restore

pytestmark = pytest.mark.filterwarnings("error::napari_mltl2p.RestorationWarning")

TRUTH = scene()
DATA = striped(TRUTH, 0.02)
SCATTERED = np.random.default_rng(0).random(TRUTH.shape) < 0.001


@pytest.mark.parametrize("fill", [65535, -9999, -1e34, 12345, -3.4028235e38])
def test_an_undeclared_fill_is_left_out_returned_and_reported(fill):
    data = np.where(SCATTERED, np.float32(fill), DATA)
    with pytest.warns(RestorationWarning, match="not declared, and was left out.*no-data"):
        result = restore(data)
    assert np.array_equal(result.clean, restore(data, nodata=fill).clean)
    assert f"{SCATTERED.sum()} values were left out" in " ".join(result.findings)


def test_two_fills_are_found_beside_a_declared_one():
    data = np.where(SCATTERED, 32767, DATA)
    data[3, 4], data[9, 9:12] = -999, -1
    with pytest.warns(RestorationWarning):
        result = restore(data, nodata=-1)
    marked = SCATTERED | (data <= -1)
    assert np.array_equal(result.clean[marked], data[marked]) and len(result.doubts) == 2
    assert psnr(result.clean[~marked], TRUTH[~marked]) > 45


def test_paper_warns_of_a_fill_that_it_takes_for_data():
    brief = Settings.preset("paper").changed({"phase1.iterations": 1, "phase2.iterations": 0})
    with pytest.warns(RestorationWarning) as caught:
        restore(np.where(SCATTERED, -9999, DATA), settings=brief)
    assert "-9999 looks like a fill, but was not declared, and was taken" in str(caught[0].message)


def test_a_line_stuck_at_full_scale_is_dead_and_no_fill():
    data = np.rint(DATA * 1000 + 500)
    data[:, 20, 7] = 65535
    assert psnr((restore(data).clean[:, 20, 7] - 500) / 1000, TRUTH[:, 20, 7]) > 35


def test_saturated_values_stay_and_the_rest_is_restored():
    truth = TRUTH.copy()
    truth[20:23] += 1  # whole rows, in every band
    noise = lab.Noise(sigma=0.02, saturation=0.8).changed({"stripes.share": 0.1})
    data = np.minimum(lab.simulate(TRUTH, noise).noisy + truth - TRUTH, np.float32(0.8))
    result, saturated = restore(data), data == np.float32(0.8)
    assert np.all(result.clean[saturated & (truth > 0.85)] == data.max())
    assert result.clean.max() == data.max()
    below = truth < 0.7
    assert psnr(result.clean[below & ~saturated], truth[below & ~saturated]) > 38
    assert "saturated at 0.8" in " ".join(result.findings)


def test_nothing_falls_below_a_floor():
    data = np.maximum(np.rint(noisy(TRUTH - 0.3, 0.02) * 5000), 0)
    result, black = restore(data), TRUTH < 0.2
    assert result.clean.min() == 0 and np.abs(result.clean[black]).mean() < 5
    assert "clipped from below at 0" in " ".join(result.findings)


def test_a_cosmic_ray_in_a_small_cube_does_not_become_an_eigenimage():
    truth = scene(16, 30, 120)
    data = noisy(truth, 0.02)
    data[8, 9, 50:53] += 1.5
    assert np.abs(restore(data).clean - truth)[8, 9].max() < 0.1


def test_dead_lines_below_the_scene_are_not_called_clipped():
    data = striped(scene()) + 1
    data[:, 7, 3:9] = 0
    assert not [finding for finding in restore(data).findings if "clipped" in finding]


def test_a_checkerboard_s_squares_are_no_blank_border():
    board = (np.indices((64, 64)) // 8).sum(axis=0)[..., None] % 2 * np.linspace(1, 2, 20)
    with pytest.warns(RestorationWarning, match="regular ripple"):
        np.testing.assert_allclose(restore(board).clean, board, atol=1e-3)


def test_long_doubles_are_restored_as_doubles():
    data = noisy(scene(32, 32, 20)).astype(float)
    clean = restore(data.astype(np.longdouble)).clean
    assert clean.dtype == np.float64
    np.testing.assert_array_equal(clean, restore(data).clean)
