"""What can be said of a result with no truth."""

import numpy as np
import pytest
from scenes import pines

from napari_mltl2p import Marks, Settings, iterate, lab, restore
from napari_mltl2p.core.pipeline.restorer import Restorer

TRUTH = pines()
DATA = lab.simulate(TRUTH, "case2").noisy
QUIET = lab.simulate(TRUTH, lab.Noise(sigma=0.01)).noisy


def test_the_estimated_error_is_near_the_true_one_and_picks_a_good_strength():
    study = lab.Study(Settings(), (lab.Axis.over("strength", [0.3, 1, 3]),))
    trials = list(lab.sweep(DATA, study, truth=TRUTH))
    for trial in trials:
        true = np.std(restore(DATA, settings=trial.settings).clean - TRUTH) / 0.1
        assert trial.figures["Estimated error"] == pytest.approx(true, rel=0.25)
    assert lab.best(trials) is lab.best(trials, "MPSNR") is trials[1]
    assert lab.best(trials, "MSSIM") is None
    assert 0.7 <= lab.suggest_strength(DATA[:40, :40], Settings(strength=3)) <= 1.4


def test_the_estimated_error_judges_the_papers_stripe_penalty_too():
    paper = Settings.preset("paper").changed({"phase2.iterations": 0})
    study = lab.Study(paper, (lab.Axis.over("phase1.gamma", [0.1, 1]),))
    trials = list(lab.sweep(DATA[:40, :40], study, truth=TRUTH[:40, :40]))
    assert lab.best(trials) is lab.best(trials, "MPSNR") is trials[1]


def test_the_figures_stand_beside_the_inputs():
    *_, step = iterate(DATA)
    figures = lab.blind_figures(step)
    assert figures["Estimated error"][0] > 1 > 0.4 > figures["Estimated error"][1]
    assert figures["Stripes left"] == pytest.approx((100, 0), abs=1)


def test_a_scenes_own_lines_are_no_stripes_left():
    assert lab.blind_score(QUIET, restore(QUIET).clean)["Stripes left"] < 10
    stripes = lab.simulate(TRUTH, "case2").stripes
    halved = lab.blind_score(QUIET + stripes, QUIET + stripes / 2)["Stripes left"]
    assert halved == pytest.approx(25, abs=4)
    lines = np.where(np.arange(64)[:, None] < 10, -1, np.arange(64))
    assert lab.blind_score(DATA, DATA, fibres=lines)["Stripes left"] == pytest.approx(100)


def test_repeated_pixels_are_no_structure():
    noisy, clean = (np.repeat(cube, [1, 2] * 32, axis=0) for cube in (QUIET, TRUTH))
    assert lab.blind_score(noisy, clean, 0 * clean)["Residual structure"] < 0.03


def test_the_most_altered_pixels_lie_on_different_lines():
    data = QUIET.copy()
    data[:, 9], data[30, 40, 7] = 0, 3
    *_, step = iterate(data)
    found = lab.most_altered(step.view("change"), 5)
    assert found[0].column == 9 and found[1][:3] == (30, 40, 7) and found[1].peak > 50
    assert len({one.column for one in found}) == len(found) == 5


def test_the_share_kept_is_that_of_a_run_with_the_feature():
    wavelengths = 400 + 10 * np.arange(DATA.shape[2])
    found = lab.survival(QUIET, lab.Feature(0.2, 600, 40, 2), wavelengths=wavelengths)
    plain, planted = restore(QUIET).clean, np.zeros_like(QUIET)
    for row, column in found.places:
        square = np.s_[row : row + 2, column : column + 2]
        planted[square] = -0.2 * plain[square] * 0.5 ** (((wavelengths - 600) / 20) ** 2)
    change = restore(QUIET + planted).clean - plain
    assert found.kept == pytest.approx(np.sum(change * planted) / np.sum(planted**2), abs=0.03)
    assert found.kept > 0.7 and found.planted.argmin() == 20
    assert 0.002 < found.limit_before < 0.05 and found.limit_after < 0.1
    assert f"keeps {100 * found.kept:.0f} %" in found.summary


def test_a_feature_under_the_noise_is_lost_unless_the_noise_is_kept():
    faint, region = lab.Feature(0.03, size=1), np.s_[10:50, 10:50]
    assert lab.survival(DATA, faint, region=region).kept < 0.5
    marked = Restorer(DATA, marks=Marks(DATA.shape).with_bad(at=np.s_[:, 12, :]))
    assert lab.survival(marked, faint, Settings(denoise=False), region=region).kept > 0.85


def test_a_material_can_be_planted():
    assert lab.survival(QUIET[:40, :40], lab.Feature(0.5, spectrum=TRUTH[60, 60])).kept > 0.8


@pytest.mark.parametrize(
    ("feature", "words"),
    [
        ({"depth": 5}, "0.05 for 5 %"),
        ({"size": 0}, "whole number"),
        ({"size": 40}, "Make it smaller"),
        ({"centre": 2200}, "bands lie from 0 to 45"),
        ({"spectrum": [1, 2]}, "46 values"),
    ],
)
def test_a_feature_that_cannot_be_planted_is_refused(feature, words):
    with pytest.raises(ValueError, match=words):
        lab.survival(DATA, lab.Feature(**feature))
