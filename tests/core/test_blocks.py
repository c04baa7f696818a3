"""Seams between amplifiers and the shadows of dirt, and what only looks like them."""

import numpy as np
import pytest
from scenes import noisy, psnr, scene
from scipy import ndimage

from napari_mltl2p import restore
from napari_mltl2p.core.inputs.rulings import DIRT, SEAMS

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

SIGMA = 0.02
LINES = np.arange(96)[:, None]


def ground(rows=80):
    return ndimage.gaussian_filter(scene(rows, len(LINES)), (0.6, 0.6, 0))


def with_dirt(cube, dark=-0.1):
    shadows = (20.3, 0.7, 0.25), (47.0, 1.8, 0.15), (71.6, 1.2, 0.3)
    loss = sum(depth * np.exp(-0.5 * ((LINES - at) / width) ** 2) for at, width, depth in shadows)
    return cube - loss * (cube - dark)


def blocks(*levels):
    """(lines, bands): equally wide, and smooth over the bands."""
    pattern = np.array(levels)[LINES * len(levels) // len(LINES)] * np.linspace(0.7, 1.3, 40)
    return pattern - pattern.mean(axis=0)


def with_seams(cube):
    return cube + SIGMA * blocks(2, -1, 1.5, -2)


def with_gain_seams(cube):
    return (cube + 0.1) * np.exp(blocks(0.08, -0.04, 0.06)) - 0.1


def made(result):
    return {each.kind for each in result.corrections if each.applied} & {DIRT, SEAMS}


@pytest.mark.parametrize("rows", [80, 200])
@pytest.mark.parametrize(
    ("fault", "kind"), [(with_dirt, DIRT), (with_seams, SEAMS), (with_gain_seams, SEAMS)]
)
def test_little_of_a_fault_is_left(fault, kind, rows):
    truth = ground(rows)
    result = restore(noisy(fault(truth), SIGMA))
    assert made(result) == {kind}
    assert psnr(result.clean, truth) > psnr(restore(noisy(truth, SIGMA)).clean, truth) - 6


@pytest.mark.parametrize("dark", [0, -0.8])
def test_the_level_of_no_light_is_found(dark):
    truth = ground()
    faulty = with_dirt(truth, dark)
    assert psnr(restore(noisy(faulty, SIGMA)).clean, truth) > psnr(faulty, truth) + 12


def test_the_grid_finds_a_seam_too_faint_to_prove_itself():
    truth = ground()
    result = restore(noisy(truth + SIGMA * blocks(2, -1, -0.7, 2, -2, 1), SIGMA))
    error = (result.clean - truth).mean(axis=(0, 2)) / SIGMA
    assert abs(error[32:48].mean() - error[16:32].mean()) < 0.15


@pytest.mark.parametrize("fault", [with_dirt, with_seams])
def test_units_and_flips_do_not_matter(fault):
    cube, rng = noisy(fault(ground()), SIGMA), np.random.default_rng(0)
    scale, zero = 10 ** rng.uniform(-1, 3, 40), rng.uniform(-5, 5, 40)
    other = restore(((cube + zero) * scale)[::-1, ::-1].swapaxes(0, 1))
    back = other.clean.swapaxes(0, 1)[::-1, ::-1] / scale - zero
    assert made(other)
    assert np.std(back - restore(cube).clean) < 0.15 * SIGMA


@pytest.mark.parametrize("fault", [with_dirt, with_seams])
def test_gaps_do_not_hide_a_fault(fault):
    cube = noisy(fault(ground()), SIGMA)
    cube[:18, 10:60] = cube[:, 85] = np.nan
    assert made(restore(cube))


@pytest.mark.parametrize("lines", [np.s_[40:41], np.s_[40:43], np.s_[40:]])
@pytest.mark.parametrize("brightness", [0.3, 1.0])
def test_a_road_or_a_border_stays(lines, brightness):
    cube, cover = ground(), np.zeros((len(LINES), 1))
    cover[lines] = 0.9
    cover = ndimage.gaussian_filter1d(cover, 0.55, axis=0)
    other = brightness * (cube[5, 5] + 0.3 * (cube[::-1, ::-1] - cube.mean(axis=(0, 1))))
    assert not made(restore(noisy(cube + cover * (other - cube), SIGMA)))


def test_sharp_panels_stay():
    rows, columns = np.indices((64, 64))
    panels = scene()[[3, 20, 40, 60], [50, 5, 30, 60]][(rows > 31) + 2 * (columns > 22)]
    assert not made(restore(noisy(panels, 0.001)))


def test_dust_on_single_lines_is_left_to_the_stripes():
    loss = np.isin(LINES, [9, 22, 30, 47, 48, 66, 81]) * 0.15
    assert not made(restore(noisy(ground() * (1 - loss), SIGMA)))


@pytest.mark.parametrize("fault", [with_dirt, with_seams])
def test_what_ends_halfway_is_the_scene(fault):
    cube = ground()
    cube[:40] = fault(cube)[:40]
    assert not made(restore(noisy(cube, SIGMA)))


def test_a_lone_step_needs_more_proof_unless_it_halves_the_image():
    def steps(line):
        return made(restore(noisy(ground() + 3.5 * SIGMA * (line <= LINES), SIGMA)))

    assert steps(49) == {SEAMS}
    assert not steps(30)


def test_stripes_that_chance_put_side_by_side_in_the_first_bands_are_no_seam():
    stripes = np.zeros((len(LINES), 40))
    stripes[[44, 47, 47], [1, 1, 2]] = 0.2
    stripes[[45, 47, 49], [1, 3, 3]] = -0.2
    assert not made(restore(noisy(ground() + stripes, SIGMA)))
