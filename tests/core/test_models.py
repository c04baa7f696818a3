"""What every fault model must do. A new model needs one row in FAULTS, and nothing else."""

from functools import cache

import numpy as np
import pytest
from scenes import noisy, offsets, psnr, scene
from scipy import ndimage

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.inputs.rulings import KINDS, NOISY
from napari_mltl2p.core.pipeline.line_faults import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

SIGMA = 0.02
SOUND_SCENES, FALSE_ALARMS = 40, 0.05  # the share of them in which a model may act
ROWS, COLUMNS, BANDS = np.ogrid[:72, :72, :40]
LINES = np.isin(COLUMNS, [15, 40, 41])
BLOT = (np.abs(COLUMNS - 30) < 4) & (np.abs(BANDS - 20) < 6)
STRETCHES = LINES & (np.abs(ROWS - 30) < 20)


def ground(seed):
    """Fields with a texture, blurred as by optics."""
    fine = np.random.default_rng(seed).standard_normal((72, 72, 1))
    return ndimage.gaussian_filter(
        (0.3 + scene(72, 72, 40, seed)) * (1 + 0.1 * fine), (0.6, 0.6, 0)
    )


def ragged(cube, rng):
    lines = np.floor(ROWS - 0.4 * COLUMNS + 0.7 * np.sin(COLUMNS / 25 + ROWS / 30) + 30).astype(int)
    spectra = ndimage.gaussian_filter1d(rng.standard_normal((3, 40)), 1, axis=1) * (BANDS[0] > 27)
    stripes = rng.normal(0, 0.15, (110, 3)) @ spectra + offsets(110, 40, SIGMA, 0.5)
    return cube + stripes[lines[..., 0]]


def bent(cube, rng):
    return cube + rng.normal(0, 0.5, cube.shape[1:]) * (cube - cube.mean(axis=(0, 1))) ** 2


# Each model's kind of correction, and its own fault.
FAULTS = {
    "blind_lines": ("dead lines", lambda cube, rng: cube * ~np.isin(COLUMNS, [20, 47])),
    "periodic_stripes": (
        "periodic stripes",
        lambda cube, rng: cube + rng.normal(0, 0.04, (6, 40))[ROWS % 6, BANDS],
    ),
    "shared_stripes": (
        "shared stripes",
        lambda cube, rng: cube * (1 - 0.2 * (rng.random((72, 1)) < 0.12)),
    ),
    "gains_on_an_object": (
        "shared stripes",
        lambda cube, rng: cube * (1 - 0.1 * (rng.random((72, 1)) < 0.12)),
    ),
    "broken_lines": (
        "broken lines",
        lambda cube, rng: np.where(STRETCHES & (BANDS > 15), 0.6, cube),
    ),
    "noisy stretches": ("broken lines", lambda cube, rng: noisy(cube, 8 * SIGMA * STRETCHES, 7)),
    "slipped lines": ("broken lines", lambda cube, rng: np.where(LINES, np.roll(cube, 6, 0), cube)),
    "partial stripes": ("partial stripes", lambda cube, rng: cube + 0.25 * STRETCHES),
    "fading stripes": ("partial stripes", lambda cube, rng: cube + LINES * (0.05 + ROWS / 400)),
    "seams": (
        "seams",
        lambda cube, rng: cube + 0.06 * ((COLUMNS // 18) % 2 - 0.5) * (1 + BANDS / 40),
    ),
    "shadows": (
        "dirt",
        lambda cube, rng: cube * (1 - 0.25 * np.exp(-((COLUMNS % 30 - 15) ** 2) / 4)),
    ),
    "tones": ("interference", lambda cube, rng: cube + 0.04 * np.sin(1.7 * COLUMNS + ROWS**2)),
    "blots": (
        "dead lines",
        lambda cube, rng: np.where(BLOT, cube * rng.uniform(0, 1.5, (72, 40)), cube),
    ),
    "offsets": ("stripes", lambda cube, rng: cube + offsets(72, 40, size=0.1)),
    "gains": ("stripes", lambda cube, rng: cube * (1 + offsets(72, 40, size=0.25))),
    "erratic elements": ("dead lines", lambda cube, rng: cube + offsets(72, 40) * (ROWS > 30)),
    "nonlinear_elements": ("nonlinearity", bent),
    "spikes": ("spikes", lambda cube, rng: cube + (rng.random(cube.shape) < 0.002)),
    "streaks": ("streaks", ragged),
}
STRAIGHT = Settings().changed({"extensions.flights": False})  # or it would take the streaks
# A change to a cube, and the same change to its L.
CHANGES = {
    "units": lambda cube: 1000 * cube + 500,
    "units of each band": lambda cube: cube * np.geomspace(1e2, 1e4, 40),
    "flips": lambda cube: cube[::-1, ::-1, ::-1],
    "a quarter turn": np.rot90,
    "a crop": lambda cube: cube[3:, :-2],
}


def truth(model):
    """The scene under a model's fault."""
    if model == "gains_on_an_object":
        return np.pad(3 + ground(0), ((28, 28), (0, 0), (0, 0)))  # a plate on a black belt
    return ground(0)


def faulty(model):
    return noisy(FAULTS[model][1](truth(model), np.random.default_rng(0)), SIGMA)


@cache
def restored(model):
    return restore(faulty(model), settings=STRAIGHT)


@cache
def on_sound_scenes():
    return [restore(noisy(ground(seed), SIGMA, seed)) for seed in range(SOUND_SCENES)]


def acts(result, kind):
    return any(c.applied and c.kind == kind for c in result.corrections)


def test_every_model_and_every_kind_has_a_row():
    assert {model.__name__ for model in MODELS} <= set(FAULTS)
    # Noisy lines are the solver's own ℓ2,p term.
    assert {kind for kind, _ in FAULTS.values()} == set(KINDS) - {NOISY}


@pytest.mark.parametrize("model", FAULTS)
def test_it_finds_its_own_fault(model):
    result, fault = restored(model), faulty(model) - noisy(truth(model), SIGMA)
    assert acts(result, FAULTS[model][0])
    assert np.std(result.stripes - fault) < 0.5 * np.std(fault)
    assert psnr(result.clean, truth(model)) > psnr(faulty(model), truth(model)) + 6


@pytest.mark.parametrize("kind", sorted({kind for kind, _ in FAULTS.values()}))
def test_it_leaves_sound_scenes_alone(kind):
    assert np.mean([acts(result, kind) for result in on_sound_scenes()]) <= FALSE_ALARMS


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("model", FAULTS)
def test_it_is_indifferent_to(model, change):
    changed = CHANGES[change]
    result, wanted = (
        restore(changed(faulty(model)), settings=STRAIGHT),
        changed(restored(model).clean),
    )
    unit = changed(faulty(model) * 0 + SIGMA) - changed(faulty(model) * 0)
    assert acts(result, FAULTS[model][0])
    assert np.std((result.clean - wanted) / unit) < (0.15 if "units" in change else 0.7)


def test_one_sharp_line_is_a_stripe_unless_the_scene_has_such_lines_across_it():
    lined = ground(0) + 0.25 * STRETCHES * (COLUMNS == 40)
    rule = 0.12 * (ROWS == 60) * (np.abs(COLUMNS - 15) < 8) * np.sin(2 * BANDS)
    assert acts(restore(noisy(lined, SIGMA)), "partial stripes")
    assert not acts(restore(noisy(lined + rule, SIGMA)), "partial stripes")
