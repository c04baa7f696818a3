"""A doubtful result warns, and names the control to try."""

import re
import warnings

import numpy as np
import pytest
from scenes import rich, scene, striped

from napari_mltl2p import RestorationWarning, Settings, iterate, lab, restore
from napari_mltl2p.scale import restore_tiled

TRUTH = scene()
DATA = striped(TRUTH)
SLANTED = lab.simulate(
    TRUTH, lab.CASES["case2"].changed({"stripes.angle": 25, "sigma": 0.03})
).noisy
DENSE = striped(TRUTH, 0.01) + np.random.default_rng(0).normal(0, 0.05, TRUTH.shape[1:])
# Lanes of other ground, under offsets that all bands share.
LANES = striped(TRUTH, 0.01) + np.random.default_rng(0).normal(0, 0.05, (64, 1))
LANES += np.outer(np.sin(np.arange(64) ** 1.2 / 6), np.linspace(-0.8, 0.8, 40))
PAPER = Settings.preset("paper").changed({"phase1.iterations": 3, "phase2.iterations": 1})


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (
            SLANTED,
            PAPER,
            r"slanted by 25° from the columns, but this run looked .* columns\. Unset Stripe angle",
        ),
        (DENSE, Settings().changed({"extensions.offsets": False}), "remain in L.*sensitivity"),
        (LANES, Settings(), "along the columns remain in L.*not part of the scene"),
        (rich(100, 80), Settings(), "too few to predict each other.*more bands"),
        (DATA, Settings(rank=2), "residual holds some of the scene.*Subspace rank"),
    ],
)
def test_a_doubt_is_a_warning(data, settings, words):
    with pytest.warns(RestorationWarning) as caught:
        result = restore(data, settings=settings)
    assert result.doubts == tuple(str(warning.message) for warning in caught)
    assert caught.pop(RestorationWarning).filename == __file__
    assert any(re.search(words, doubt) for doubt in result.doubts)


def test_a_stripe_that_was_measured_against_the_scene_is_doubted_until_it_is_accepted():
    data = DATA.copy()
    data[10:50, 20] += 0.4
    with pytest.warns(RestorationWarning, match="may remain in L: A stripe that .* column 20"):
        (stripe,) = (c for c in restore(data).corrections if c.kind == "partial stripes")
    assert not restore(data, accept=stripe).doubts


def test_a_sharp_line_that_nothing_explains_is_left_and_doubted():
    data = DATA.copy()
    data[:, 20] = DATA[::-1, 50]
    with pytest.warns(RestorationWarning, match="not proven, and is still in L: .* column 20"):
        (line,) = (c for c in restore(data).corrections if c.kind == "broken lines")
    assert not line.applied
    assert np.std(restore(data, accept=line).clean[:, 20] - TRUTH[:, 20]) < 0.06


def test_every_way_to_run_says_the_same():
    with pytest.warns(RestorationWarning) as caught:
        whole = restore(DATA, settings=Settings(rank=2))
        *_, step = iterate(DATA, settings=Settings(rank=2))
        tiled = restore_tiled(DATA, Settings(rank=2))
    assert len(caught) == 3
    assert whole.findings == step.findings == tiled.findings
    assert whole.doubts == step.doubts == tiled.doubts


@pytest.mark.parametrize("data", [DATA, SLANTED, DENSE, TRUTH])
def test_a_good_run_warns_of_nothing(data):
    with warnings.catch_warnings(action="error"):
        assert restore(data).doubts == ()


def test_a_wide_area_with_no_sound_band_is_said_to_be_a_guess():
    bad = np.zeros((*DATA.shape[:2], 1), bool)
    bad[10:40, 10:13] = True
    assert not restore(DATA, bad=bad).doubts
    bad[10:20, 10:20] = True
    with pytest.warns(RestorationWarning, match="only a guess"):
        restore(DATA, bad=bad)
