"""A real detector's faults, from the simulator, cost little more than white noise."""

import warnings
from functools import cache

import numpy as np
import pytest
from scenes import noisy, psnr, scene, striped
from scipy import ndimage

from napari_mltl2p import Settings, iterate, lab, restore
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import planning, restore_tiled

pytestmark = pytest.mark.filterwarnings("error::napari_mltl2p.RestorationWarning")

TRUTH = scene()
SIGMA = 0.02
QUIET = lab.Noise(sigma=SIGMA)
DUST = {"slit_dust.size": 0.15}
# The changes to the noise, the MPSNR to reach, and what is said of them.
FAULTS = {
    "dust": (DUST, 45, "along the columns are shared by many bands, as a gain"),
    "wide dust": (DUST | {"slit_dust.width": 3}, 41, "along the columns are shared"),
    "slanted dust": (
        DUST | {"slit_dust.angle": 20},
        43,
        "slanted by 20° from the columns are shared",
    ),
    "amplifiers": (
        {"flat_field.size": 0.03, "flat_field.gain": False, "flat_field.smoothness": None},
        36,
        "along the columns are shared by many bands, as an offset",
    ),
    "smooth": (
        {"flat_field.size": 0.03, "flat_field.gain": False, "flat_field.smoothness": 4},
        38,
        "patterns",
    ),
    "flicker": ({"flicker.size": 0.05}, 37, "along the rows are shared"),
    "banding": ({"banding.size": 0.03}, 42, "along the rows repeat every 10 lines"),
    "odd and even": (
        {"banding.size": 0.03, "banding.angle": 0, "banding.period": 2, "banding.share": 0.5},
        36,
        "along the columns repeat every 2 lines",
    ),
    "both ways": (
        {"stripes.share": 0.1, "flicker.size": 0.04, "flicker.smoothness": 0},
        41,
        "along the rows differ from band to band",
    ),
    "blind": ({"blind_columns": 0.05}, 32, "3 of them in every band"),
    "band noise": ({"band_blur": 0.8}, 44, "Neighbouring bands share their noise"),
    "pixel noise": ({"pixel_blur": 0.7}, 44, "Neighbouring pixels share their noise"),
    "photons": ({"photons": 300}, 42, "The noise grows with the signal"),
    "patched": ({"stripes.share": 0.1, "patched_bands": 9}, 47, "bands 4, 13, 22, 31."),
    "cosmic rays": ({"cosmic_rays": 0.02}, 48, "Spikes were replaced"),
}


@cache
def faulty(name):
    return lab.simulate(TRUTH, QUIET.changed(FAULTS[name][0])).noisy


@cache
def restored(name):
    return restore(faulty(name))


def unwarned(data, **options):
    """For lines that stay in L, which the audit rightly doubts."""
    with warnings.catch_warnings(action="ignore"):
        return restore(data, **options)


def without(path):
    return Settings().changed({path: False})


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_removed_and_named(name):
    _, floor, words = FAULTS[name]
    assert lab.mpsnr(restored(name).clean, TRUTH) > floor
    assert words in " ".join(restored(name).findings)


@pytest.mark.parametrize("camera", ["pushbroom", "scanner"])
def test_a_cameras_faults_are_removed_together(camera):
    data = lab.simulate(TRUTH, camera).noisy
    assert lab.mpsnr(restore(data).clean, TRUTH) > lab.mpsnr(data, TRUTH) + 8


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("families.columns", "dust"),
        ("families.rows", "flicker"),
        ("families.slanted", "slanted dust"),
        ("families.periodic", "banding"),
        ("extensions.shared_stripes", "dust"),
        ("extensions.noise_covariance", "band noise"),
    ],
)
def test_what_is_switched_off_stays_in_l(path, name):
    result = unwarned(faulty(name), settings=without(path))
    assert lab.mpsnr(result.clean, TRUTH) < lab.mpsnr(restored(name).clean, TRUTH) - 5
    assert FAULTS[name][2] not in " ".join(result.findings)


def test_with_every_family_off_s_is_empty():
    off = {f"families.{name}": False for name in Settings().families.values()}
    result = restore(
        striped(TRUTH), settings=Settings().changed(off | {"extensions.impulses": False})
    )
    assert not result.stripes.any()


def test_a_sound_cube_has_no_stripes_and_keeps_its_band_means():
    data = noisy(TRUTH, 0.002)
    result = restore(data)
    assert result.findings == ("No stripes were found.",)
    assert np.abs((result.clean - data).mean(axis=(0, 1))).max() < 0.0002


@pytest.mark.parametrize("seed", [1, 2])
def test_fine_texture_leaves_no_band_looking_free_of_its_correlated_noise(seed):
    rng, truth = np.random.default_rng(seed), scene(bands=96)
    noise = ndimage.gaussian_filter1d(rng.standard_normal(truth.shape), 0.7, axis=2)
    spectra = ndimage.gaussian_filter1d(rng.standard_normal((8, 96)), 4, axis=1)
    texture = rng.standard_normal((64, 64, 8)) * np.geomspace(0.1, 0.01, 8) @ spectra
    data = truth + texture + 0.01 * noise / noise.std()
    assert Restorer(data).estimate(Settings()).sensor.noise.sigma.min() > 0.003


def conveyor(length, width, mode):
    """One item with fine detail, again and again."""
    item = lab.indian_pines().clean[:length, :width, ::10]
    return np.pad(item, ((0, 900 - length), (0, 4 * width), (0, 0)), mode)


@pytest.mark.parametrize("item", [(100, 80, "wrap"), (80, 40, "symmetric")])
def test_a_scene_that_repeats_has_no_period(item):
    assert "repeat" not in " ".join(next(iterate(noisy(conveyor(*item), SIGMA))).findings)


@pytest.mark.parametrize("period", [2, 16])
def test_a_period_is_found_on_a_scene_that_repeats(period):
    noise = QUIET.changed({"banding.size": 0.05, "banding.period": period})
    first = next(iterate(lab.simulate(conveyor(80, 40, "symmetric")[:480], noise).noisy))
    assert f"along the rows repeat every {period} lines" in " ".join(first.findings)


def lost(planted):
    data = striped(TRUTH, SIGMA)
    change = restore(data + planted).clean - restore(data).clean
    return 1 - np.sum(change * planted) / np.sum(planted**2)


def bump(size, centre, width):
    return np.exp(-0.5 * ((np.arange(size) - centre) / width) ** 2)


def test_a_soft_layer_along_the_stripes_stays_in_l():
    layer = -0.2 * np.outer(bump(64, 25, 6), bump(40, 20, 2))
    assert lost(np.broadcast_to(layer, TRUTH.shape)) < 0.1


def test_fine_layers_that_wander_stay_in_l():
    rows, columns = np.indices(TRUTH.shape[:2])
    profile = ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal(80), 1)
    layers = ndimage.map_coordinates(profile, [rows + 5 + 0.7 * np.sin(columns / 9)])
    assert lost(0.1 * layers[..., None] * np.linspace(0.5, 1.5, 40)) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_waves_that_swell_and_fade_along_the_columns_stay_in_l(seed):
    field = np.random.default_rng(seed).standard_normal((200, 64))
    waves = ndimage.gaussian_filter1d(field, 12, axis=0)[68:132, :, None] * np.linspace(1, 2, 40)
    truth = TRUTH + 0.1 * waves / waves.std()
    assert psnr(unwarned(noisy(truth, 0.005)).clean, truth) > psnr(noisy(truth, 0.005), truth) + 3


def test_a_faint_plume_stays_in_l():
    depth = np.pad(np.random.default_rng(0).uniform(0.3, 1, 10), 15)
    cloud = np.outer(bump(64, 30, 4), bump(64, 40, 6))
    assert lost(-2 * SIGMA * cloud[..., None] * depth) < 0.15


def test_a_scene_that_repeats_along_the_stripes_is_no_harder():
    item = TRUTH[:32]
    stripes = striped(item) - noisy(item)
    one, four = (
        psnr(unwarned(noisy(np.tile(item, tiles), 0.005) + stripes[0]).clean, np.tile(item, tiles))
        for tiles in ((1, 1, 1), (4, 1, 1))
    )
    assert four > one - 1


@pytest.mark.parametrize("shape", [(10, 10, 200), (12, 13, 425), (9, 31, 31), (8, 8, 5)])
def test_a_small_cube_gets_a_sound_noise_level_and_no_false_stripes(shape):
    truth = scene(*shape)
    data = noisy(truth, 0.1)
    result = restore(data)
    assert np.std(data - result.clean) == pytest.approx(0.1, rel=0.3)
    assert result.stripes.std() < 0.02
    assert psnr(result.clean, truth) > psnr(data, truth) + 5


@pytest.mark.parametrize("turn", [False, True])
def test_a_short_capture_is_destriped_along_its_short_side(turn):
    truth = scene(16, 120, 40)
    data, plain = striped(truth), noisy(truth)
    if turn:
        truth, data, plain = (cube.swapaxes(0, 1) for cube in (truth, data, plain))
    assert psnr(restore(data).clean, truth) > psnr(restore(plain).clean, truth) - 1.5


def test_more_iterations_are_never_worse_and_the_default_converges():
    data = striped(TRUTH, 0.1)
    *_, default = iterate(data)
    assert default.iteration < Settings().phase2.iterations
    assert max(default.clean_change, default.stripes_change) <= 0.005
    longer = Settings().changed({"phase2.iterations": 20, "phase2.tolerance": 0})
    assert psnr(restore(data, settings=longer).clean, TRUTH) > psnr(default.clean, TRUTH) - 0.05


@pytest.mark.parametrize("name", FAULTS)
def test_tiles_match_the_whole_with_every_fault(name, monkeypatch):
    monkeypatch.setattr(planning, "TILE_SIDES", (32,))
    whole, tiled = restored(name), restore_tiled(faulty(name), Settings())
    # Noisy lines and spikes are decided within each tile.
    of_the_whole = [f for f in whole.findings if not f.startswith(("Noisy lines", "Spikes"))]
    assert set(of_the_whole) <= set(tiled.findings)
    assert lab.mpsnr(np.asarray(tiled.clean), TRUTH) == pytest.approx(
        lab.mpsnr(whole.clean, TRUTH), abs=0.1
    )
    for part, wanted in ((tiled.clean, whole.clean), (tiled.stripes, whole.stripes)):
        assert np.std(np.asarray(part) - wanted) < SIGMA / 10
