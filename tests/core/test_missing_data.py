import numpy as np
import pytest
from scenes import noisy, psnr, scene, striped

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.sensor.subspace.inpainting import fill_from_neighbours
from napari_mltl2p.core.sensor.subspace.kriging import fill_lines

TRUTH, DATA = scene(), striped(scene())
ROWS, COLUMNS = np.indices(TRUTH.shape[:2])
BORDER = (ROWS + COLUMNS < 25) | (COLUMNS > 58)


def with_gaps(value):
    data = DATA.copy()
    data[BORDER] = data[..., 6] = data[40, 20] = data[:, 30, 12] = value
    return data


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_no_data_comes_back_and_its_value_does_not_matter(preset):
    gaps = np.isnan(with_gaps(np.nan))
    short = Settings.preset(preset).changed({"phase2.iterations": 2})
    first = restore(with_gaps(np.nan), settings=short)
    assert np.array_equal(np.isnan(first.clean), gaps)
    assert np.array_equal(np.isnan(first.stripes), gaps)
    assert (
        psnr(first.clean[~gaps], TRUTH[~gaps])
        > psnr(restore(DATA, settings=short).clean, TRUTH) - 1.5
    )
    for value, nodata in ((-np.inf, None), (-9999, -9999), (-3.4028235e38, -3.4028235e38)):
        other = restore(with_gaps(value), settings=short, nodata=nodata).clean
        assert np.array_equal(other, np.where(gaps, np.float32(value), first.clean))


def test_a_masked_array_is_no_data_under_its_mask():
    gaps = np.isnan(with_gaps(np.nan))
    clean = restore(np.ma.masked_array(DATA, gaps)).clean
    assert np.array_equal(clean, restore(with_gaps(np.nan)).clean, equal_nan=True)


def test_an_undeclared_border_of_zeros_is_left_alone():
    data = np.where(BORDER[..., None], 0, DATA + 5)
    result = restore(data)
    assert not result.clean[BORDER].any() and not result.stripes[BORDER].any()
    assert psnr(result.clean[~BORDER] - 5, TRUTH[~BORDER]) > 38


def test_lines_of_no_data_are_filled_on_request_and_borders_are_not():
    data = with_gaps(np.nan)
    data[45, :58] = np.nan
    clean = restore(data, settings=Settings(fill_lines=True)).clean
    assert np.isnan(clean[..., 6]).all() and np.isnan(clean[:10, :10]).all()
    assert psnr(clean[:, 30, 12], TRUTH[:, 30, 12]) > 35
    assert psnr(clean[45, :58, 7:], TRUTH[45, :58, 7:]) > 20


def test_constant_bands_pass_through_and_duplicates_follow_their_original():
    data = np.dstack([np.full((64, 64), 3, np.float32), DATA, DATA[..., 4], 7 - 2 * DATA[..., 9]])
    result = restore(data)
    assert (result.clean[..., 0] == 3).all() and not result.stripes[..., 0].any()
    np.testing.assert_allclose(result.clean[..., 1:41], restore(DATA).clean, atol=1e-5)
    np.testing.assert_allclose(result.clean[..., 41], result.clean[..., 5], atol=1e-5)
    np.testing.assert_allclose(result.stripes[..., 42], -2 * result.stripes[..., 10], atol=1e-5)


def test_a_gap_is_interpolated_across_its_narrow_side():
    values = (3.0 * COLUMNS + ROWS**2)[..., None].repeat(2, axis=2)
    gaps = ((COLUMNS == 8) | (COLUMNS == 9))[..., None]
    filled = np.where(gaps, np.nan, values)
    fill_from_neighbours(filled, gaps)
    np.testing.assert_allclose(filled, values)


def test_a_dead_line_is_filled_along_the_edges_that_cross_it():
    waves = np.sin((COLUMNS + ROWS) / 1.5)[..., None].astype(np.float32)
    gaps = np.isin(COLUMNS, (10, 30, 31))
    straight, learnt = (np.where(gaps[..., None], np.nan, waves) for _ in range(2))
    for values in (straight, learnt):
        fill_from_neighbours(values, gaps[..., None])
    fill_lines(learnt, gaps, map)
    assert psnr(learnt, waves) > psnr(straight, waves) + 10
    assert np.array_equal(learnt[~gaps], waves[~gaps])


def test_dark_ground_between_two_dead_lines_is_not_blind():
    truth = TRUTH * (np.abs(COLUMNS - 30) > 8)[..., None]
    data = striped(truth) * ~np.isin(COLUMNS, (27, 32))[..., None]
    assert "2 of them in every band" in " ".join(restore(data).findings)


@pytest.mark.parametrize("shores", [[(10, 25, 60)], [(10, 25, 28), (40, 55, 33)]])
def test_still_water_that_a_shore_only_grazes_is_not_blind(shores):
    land = (ROWS < 30) & (COLUMNS < 20)
    for top, bottom, column in shores:
        land[top:bottom, column : column + 2] = True
    truth = (TRUTH + 0.5) * land[..., None]
    result = restore(noisy(truth, 0.01))
    assert "Dead" not in " ".join(result.findings)
    assert np.abs(result.clean - truth).max() < 0.1


def test_a_few_bright_pixels_on_either_side_make_no_line_blind():
    land = (ROWS < 30) & (COLUMNS < 20)
    land[10, [30, 33]] = land[12:15, 33] = True
    truth = (TRUTH + 5) * land[..., None]
    dead = [c for c in restore(noisy(truth, 0.01)).corrections if c.kind == "dead lines"]
    assert dead and all(c.size > 0.5 and not c.applied for c in dead)
