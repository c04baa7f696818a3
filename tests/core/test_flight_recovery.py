"""Flights on a map, with no look-up table."""

import numpy as np
import pytest
from scenes import noisy, psnr, scene

from napari_mltl2p import RestorationWarning, Settings, lab, restore
from napari_mltl2p.core.pipeline.restorer import Restorer

TRUTH = scene(80, 64, 48)
PATTERN = np.random.default_rng(3).standard_normal((64, 48)).astype(np.float32)
STRIPED = noisy(TRUTH, 0.02) + 0.03 * PATTERN
OFF = Settings().changed({"extensions.flights": False})


def flight_in(cube, **given):
    return Restorer(cube, **given).framed(Settings()).flight


def purity(flight, table):
    """The share of the pixels that lie on their line's own element."""
    inside = table[..., 0] > 0
    pairs = np.zeros((flight.shape[1], table.max() + 1))
    np.add.at(pairs, (flight.cells[inside] % flight.shape[1], table[inside, 0]), 1)
    return pairs.max(axis=1).sum() / inside.sum()


def score(clean, path):
    truth = path.fly(TRUTH).data
    return psnr(clean[np.isfinite(truth)], truth[np.isfinite(truth)])


@pytest.mark.parametrize("bilinear", [False, True])
@pytest.mark.parametrize(("heading", "roll"), [(0, 2), (25, 4), (-60, 0), (90, 3), (140, 1)])
def test_the_lines_are_recovered_at_any_heading(heading, roll, bilinear):
    cube, table = lab.Flight(heading, roll, bilinear).fly(STRIPED)
    flight = flight_in(cube)
    assert purity(flight, table) > 0.93
    assert (flight.fractions is not None) == bilinear


@pytest.mark.parametrize(
    ("faulty", "path"),
    [
        (STRIPED, lab.Flight()),
        (STRIPED, lab.Flight(bilinear=True)),
        (noisy(TRUTH * (1 + 0.06 * PATTERN), 0.02), lab.Flight(-50, 3)),
    ],
)
def test_it_comes_out_nearly_as_through_the_table(faulty, path):
    cube, table = path.fly(faulty)
    result = restore(cube)
    assert "recovered from the cube" in result.findings[0]
    assert score(result.clean, path) > score(restore(cube, glt=table).clean, path) - 1
    assert score(result.clean, path) > score(restore(cube, settings=OFF).clean, path) + 2


def test_dust_is_found_along_the_swaths_sides():
    dusty, path = (
        noisy((TRUTH + 0.3) * np.where(np.arange(64) % 9 == 4, 0.8, 1)[:, None], 0.02),
        lab.Flight(),
    )
    cube, table = path.fly(dusty)
    assert purity(flight_in(cube), table) > 0.9


def test_a_crop_a_gap_other_units_and_an_undeclared_fill_are_no_hindrance():
    cube, table = lab.Flight(5, 4).fly(STRIPED)
    assert purity(flight_in(cube[10:70, 25:60]), table[10:70, 25:60]) > 0.95
    cube[15:30], table[15:30] = np.nan, 0
    counts = np.nan_to_num(3000 * cube + 500, nan=-50).astype(np.int16)
    assert purity(flight_in(counts), table) > 0.95


def test_what_has_no_curved_stripes_is_left_where_it_is():
    rows, columns = np.indices(TRUTH.shape[:2])
    slanted = noisy(TRUTH, 0.02) + 0.03 * PATTERN[(columns + rows * 3 // 10) % 64]
    for cube in (STRIPED, STRIPED.swapaxes(0, 1), slanted, lab.Flight().fly(noisy(TRUTH)).data):
        assert flight_in(cube) is None


def test_a_given_angle_holds_and_none_is_written_out_for_a_flight():
    restorer = Restorer(lab.Flight().fly(STRIPED).data)
    assert restorer.framed(Settings().changed({"angle": 30})).flight is None
    assert restorer.estimate(Settings()).fill(Settings()).angle is None


def test_a_mosaic_is_not_taken_for_one_flight_and_says_so():
    other = noisy(TRUTH, 0.02, 5) + np.random.default_rng(4).normal(0, 0.03, (64, 48))
    cube = lab.Flight().fly(np.vstack([other[:40], STRIPED, other[40:]])).data
    with pytest.warns(RestorationWarning, match="as in a mosaic.*look-up table"):
        result = restore(cube)
    np.testing.assert_array_equal(result.clean, restore(cube, settings=OFF).clean)


def test_another_flights_table_is_not_used():
    cube = lab.Flight(30, 3, seed=1).fly(STRIPED).data[30:80, 30:75]
    table = lab.Flight(30, 3, seed=2).table(STRIPED.shape)[30:80, 30:75]
    cube[table[..., 0] == 0] = np.nan
    with pytest.warns(RestorationWarning, match="the stripes do not follow its lines"):
        result = restore(cube, glt=table)
    assert "recovered from the cube" in result.findings[0]


def test_saturated_values_of_an_interpolated_map_stay():
    cube = np.minimum(lab.Flight(bilinear=True).fly(STRIPED).data, 0.9)
    result = restore(cube)
    assert "recovered" in result.findings[0]
    assert np.mean(result.clean[cube == 0.9] == np.float32(0.9)) > 0.98
