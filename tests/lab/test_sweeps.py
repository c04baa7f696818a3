import numpy as np
import pytest

from napari_mltl2p import Settings, lab, restore
from napari_mltl2p.lab import STUDIES, Axis, Study

PAPER = Settings.preset("paper")


@pytest.fixture(scope="module")
def cubes():
    clean = lab.indian_pines().clean[:24, :24, 30:46]
    return clean, lab.simulate(clean).noisy


def test_each_trial_is_the_run_of_its_settings(cubes):
    clean, noisy = cubes
    axes = (Axis.over("strength", [0.5, 1]), Axis.over("phase2.threshold", np.array([1, 3])))
    trials = list(lab.sweep(noisy, Study(Settings(), axes), truth=clean))
    assert [trial.labels for trial in trials] == [
        ("0.5", "1"),
        ("0.5", "3"),
        ("1", "1"),
        ("1", "3"),
    ]
    for trial in trials:
        alone = lab.mpsnr(restore(noisy, settings=trial.settings).clean, clean)
        assert trial.figures["MPSNR"] == pytest.approx(alone, abs=1e-3)
    assert len({trial.figures["MPSNR"] for trial in trials}) == 4


def test_what_is_removed_tells_points_apart_without_a_truth(cubes):
    trials = list(lab.sweep(cubes[1], Study(Settings(), (Axis.over("strength", [0.3, 1, 3]),))))
    removed = [trial.figures["Removed"] for trial in trials]
    assert removed == sorted(set(removed))
    taken = cubes[1] - restore(cubes[1]).clean
    assert removed[1] == pytest.approx(np.sqrt(np.mean(taken**2)) / 0.1, rel=0.2)


def test_a_refused_point_does_not_end_the_sweep(cubes):
    study = Study(Settings(), (Axis.over("phase2.nonlocal_scale.enabled", [False, True]),))
    refused, done = lab.sweep(cubes[1], study, region=np.s_[4:24, 4:24])
    assert "every scale" in refused.error and not refused.figures
    assert set(done.figures) == {"Estimated error", "Stripes left", "Residual structure", "Removed"}


def test_the_ablation_has_the_papers_models(cubes):
    clean, noisy = cubes
    quick = PAPER.changed({"phase2.iterations": 1, "phase2.nonlocal_scale.matches": 16})
    trials = list(lab.sweep(noisy, STUDIES["ablation"](quick), truth=clean))
    models = {
        trial.labels[0]: [
            list(phase.scales()) for phase in (s.phase1, s.phase2) if phase.iterations
        ]
        for trial in trials
        for s in [trial.settings]
    }
    assert models["G+L"] == [["global", "local"]]
    assert models["L+NL"] == [["local"], ["local", "nonlocal"]]
    assert len(models) == 6 and trials[-1].settings == quick
    assert all(trial.figures["MPSNR"] > lab.mpsnr(noisy, clean) + 3 for trial in trials)


def test_the_parameter_studies_contain_the_published_point(cubes):
    assert not next(lab.sweep(cubes[1], "ablation")).settings.extensions.whiten
    assert STUDIES["gamma-p"](PAPER).at((2, 0)) == PAPER
    ranks = STUDIES["w-rank"](PAPER)
    assert ranks.at((2, 2)) == PAPER
    assert [scale.rank3 for scale in ranks.at((0, 0)).phase2.scales().values()] == [3, 1, 3]


def test_bad_studies_are_refused_before_any_work(cubes):
    strength = Axis.over("strength", [1])
    with pytest.raises(ValueError, match="no setting 'nonsense'"):
        Study(PAPER, (Axis.over("nonsense", [1]),))
    with pytest.raises(ValueError, match="Both axes change strength"):
        Study(PAPER, (strength, strength))
    with pytest.raises(ValueError, match="choose from gamma-p"):
        next(lab.sweep(cubes[1], "other"))
    with pytest.raises(ValueError, match="The truth has shape"):
        next(lab.sweep(cubes[1], "ablation", truth=cubes[0][1:]))
