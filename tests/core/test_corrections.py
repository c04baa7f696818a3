"""Decisions are data: they cover S, and the user can overrule each."""

import pickle
import re
from functools import cache

import numpy as np
import pytest
from scenes import noisy, offsets, scene, striped
from scipy import ndimage

from napari_mltl2p import Marks, Settings, iterate, lab, load_marks, restore, save_marks
from napari_mltl2p.core.inputs.rulings import LOCAL, WHOLE
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.scale import planning, restore_tiled

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

TRUTH, SIGMA = scene(), 0.02
DEAD, STRONG, SPIKE = np.s_[:, 20, :], np.s_[:, 41, 7], np.s_[30, 50, 12]


def faulty():
    data = noisy(TRUTH, SIGMA) + offsets(64, 40, size=0.04)
    data[DEAD] = 0
    data[STRONG] += 0.6
    data[SPIKE] += 1
    return data


def with_a_road():
    """Soft-edged, as optics leave it."""
    cover = ndimage.gaussian_filter1d(np.eye(64)[30], 0.6)[:, None]
    return noisy(TRUTH + 0.4 * cover * np.linspace(1, 0.5, 40), SIGMA)


DATA = faulty()
CUBES = {
    "lines": DATA,
    "pushbroom": lab.simulate(TRUTH, "pushbroom").noisy,
    "scanner": lab.simulate(TRUTH, "scanner").noisy,
    **{
        fault: lab.simulate(TRUTH, lab.Noise.random(1, [fault]), rng=1).noisy
        for fault in ("dropout", "segments", "seams", "interference", "dirt", "blots")
    },
    "slanted": lab.simulate(TRUTH, lab.CASES["case2"].changed({"stripes.angle": 25})).noisy,
}


@cache
def restored(name="lines"):
    return restore(CUBES[name])


def whole(correction):
    return np.broadcast_to(correction.mask, correction.shape)


def at(result, place):
    """The correction with the smallest mask that covers the place."""
    covering = (c for c in result.corrections if whole(c)[place].all())
    return min(covering, key=lambda correction: whole(correction).sum())


def test_a_family_is_one_entry_and_a_lone_line_its_own():
    result = restored()
    dead, strong, spike = (at(result, place) for place in (DEAD, STRONG, SPIKE))
    assert (dead.kind, strong.kind, spike.kind) == ("dead lines", "stripes", "spikes")
    assert whole(dead).sum() == 64 * 40 and "column 20, in bands 0–39" in dead.summary
    assert whole(strong).sum() == 64 and "column 41, in band 7" in strong.summary
    assert strong.size == pytest.approx(0.6 / SIGMA, rel=0.1) and strong.evidence > 50
    assert dead.size == pytest.approx(np.sqrt(np.mean(TRUTH[DEAD] ** 2)) / SIGMA, rel=0.3)
    (family,) = (c for c in result.corrections if c.applied and c.kind == "stripes" and c != strong)
    assert family.size == pytest.approx(0.04 / SIGMA, rel=0.15)
    assert len(result.corrections) < 10


@pytest.mark.parametrize("name", CUBES)
def test_the_applied_masks_cover_s(name):
    result = restored(name)
    covered = np.any([whole(c) for c in result.corrections if c.applied], axis=0)
    assert np.sum(result.stripes[~covered] ** 2) < 0.01 * np.sum(result.stripes**2)
    assert all(np.isfinite([c.size, c.evidence]).all() for c in result.corrections)


@pytest.mark.parametrize("denoise", [True, False])
@pytest.mark.parametrize("place", [DEAD, STRONG, SPIKE])
def test_what_is_rejected_stays_in_l_and_nothing_else_moves(place, denoise):
    settings = Settings(denoise=denoise)
    before = restore(DATA, settings=settings)
    correction = at(before, place)
    after, mask = restore(DATA, settings=settings, reject=[correction]), whole(correction)
    assert np.abs(after.stripes[mask]).max() < 1e-5
    assert np.abs(after.clean - DATA)[place].max() < 5 * SIGMA
    np.testing.assert_allclose(after.clean[~mask], before.clean[~mask], atol=1e-5)
    assert not at(after, place).applied and "Rejected" in at(after, place).summary
    assert (
        sum(c.applied for c in after.corrections) == sum(c.applied for c in before.corrections) - 1
    )


def test_a_rejected_family_leaves_its_lone_lines_corrected():
    family = max((c for c in restored().corrections if c.applied), key=lambda c: whole(c).sum())
    result = restore(DATA, reject=family)
    assert np.std(result.stripes[whole(family)]) < 0.2 * SIGMA
    assert np.mean(np.abs(result.clean - TRUTH)[whole(family)]) > 1.5 * SIGMA
    assert np.abs(result.clean - TRUTH)[STRONG].max() < 3 * SIGMA


@pytest.mark.parametrize("name", CUBES)
def test_with_all_rejected_s_is_empty_and_the_findings_say_so(name):
    result = restore(CUBES[name], reject=restored(name).corrections)
    assert np.abs(result.stripes).max() < 1e-4
    assert not any(correction.applied for correction in result.corrections)
    assert result.findings[0] == "No stripes were removed."
    assert not re.search("were (filled|replaced)|Stripes", " ".join(result.findings))


def test_a_line_that_was_left_alone_can_be_accepted():
    data, road = with_a_road(), np.s_[:, 30, 5]
    before = restore(data)
    left = at(before, road)
    assert not left.applied and np.abs(before.stripes[road]).mean() < SIGMA
    after = restore(data, accept=[left])
    assert at(after, road).applied and np.abs(after.clean - TRUTH)[road].mean() < 2 * SIGMA
    undone = Marks(data.shape).with_accepted(left).with_rejected(at(after, road))
    assert np.abs(restore(data, marks=undone).stripes[road]).max() < 1e-5


def test_outliers_that_were_left_alone_can_be_accepted():
    data, place = noisy(TRUTH, SIGMA), np.s_[30, 31, 20]
    data[30, 31] -= 0.4 * np.exp(-0.5 * ((np.arange(40) - 20) / 1.8) ** 2)
    left = at(restore(data), place)
    assert (left.kind, left.applied) == ("spikes", False)
    assert abs(restore(data, accept=left).clean[place] - TRUTH[place]) < 0.1


def test_accepting_a_line_that_is_not_proposed_is_doubted():
    doubts = restore(noisy(TRUTH, SIGMA), accept=at(restored(), STRONG)).doubts
    assert "column 41 was accepted, but this run proposes none" in " ".join(doubts)


def test_verdicts_are_saved_with_the_marks_and_follow_a_crop(tmp_path):
    marks = Marks(DATA.shape, (10, 100, 0)).with_rejected([at(restored(), STRONG)])
    save_marks(tmp_path / "a.marks.json", marks)
    loaded = load_marks(tmp_path / "a.marks.json")
    assert loaded == marks and loaded.digest != Marks(DATA.shape, (10, 100, 0)).digest
    part = restore(DATA[4:, 9:, 2:], marks=loaded.crop(*np.s_[4:, 9:, 2:]))
    assert not part.stripes[:, 32, 5].any() and part.stripes[:, 11].any()


@pytest.mark.parametrize("name", ["dropout", "segments", "interference"])
def test_local_faults_are_mended_alike_in_tiles_previews_and_beside_marks(name, monkeypatch):
    monkeypatch.setattr(planning, "TILE_SIDES", (32,))
    data, result, region = CUBES[name], restored(name), np.s_[8:40, 16:60]
    *_, preview = Restorer(data).steps(Settings(), region=region)
    tiled, kept = (
        restore_tiled(data, Settings()),
        restore(data, keep=np.eye(64, dtype=bool)[..., None]),
    )
    assert {c.kind for c in result.corrections if c.applied} & {*LOCAL, *WHOLE}
    assert np.std(np.asarray(tiled.stripes) - result.stripes) < 0.1 * np.std(result.stripes)
    assert np.std(preview.stripes - result.stripes[region]) < 0.1 * np.std(result.stripes)
    assert not kept.stripes[np.eye(64, dtype=bool)].any()
    assert np.std(kept.stripes - result.stripes) < 0.5 * np.std(result.stripes)


def test_steps_and_tiles_list_and_obey_the_same(monkeypatch):
    monkeypatch.setattr(planning, "TILE_SIDES", (32,))
    reject = [at(restored(), DEAD)]
    *_, step = iterate(DATA, reject=reject)
    tiled, result = restore_tiled(DATA, Settings(), reject=reject), restore(DATA, reject=reject)
    assert step.corrections == result.corrections
    for one, other in zip(tiled.corrections, result.corrections, strict=True):
        assert (one.summary, one.applied) == (other.summary, other.applied)
        assert np.array_equal(one.mask, other.mask)
    assert np.array_equal(tiled.clean[DEAD], DATA[DEAD])
    assert np.array_equal(step.clean[DEAD], DATA[DEAD])


def test_masks_follow_skipped_and_interpolated_bands_and_survive_pickling():
    data = DATA.copy()
    data[..., 8] = (data[..., 7] + data[..., 9]) / 2
    result = pickle.loads(pickle.dumps(restore(data, skip_bands=[0, 1])))
    assert not any(correction.mask[..., :2].any() for correction in result.corrections)
    assert at(result, STRONG).mask[0, 41, 8]


def test_under_paper_the_solver_s_own_lines_can_be_rejected():
    brief = Settings.preset("paper").changed({"phase1.iterations": 3, "phase2.iterations": 1})
    data = striped(TRUTH, 0.1)
    before = restore(data, settings=brief)
    after = restore(data, settings=brief, reject=before.corrections)
    assert [correction.kind for correction in before.corrections] == ["noisy lines"]
    np.testing.assert_allclose(after.clean, before.clean + before.stripes, atol=1e-5)


def test_wrong_verdicts_are_refused():
    correction = restored().corrections[0]
    with pytest.raises(ValueError, match="both reject and accept"):
        restore(DATA, reject=[correction], accept=[correction])
    with pytest.raises(ValueError, match="entries of an earlier result's corrections"):
        restore(DATA, reject=["stripes"])
    with pytest.raises(ValueError, match=r"of a cube of \(64, 64, 40\)"):
        restore(DATA[:50], reject=[correction])


def test_shares_and_correlations_in_findings_are_possible_ones():
    rng = np.random.default_rng(0)
    data = TRUTH + 0.02 * ndimage.gaussian_filter1d(rng.standard_normal(TRUTH.shape), 2, axis=2)
    text = " ".join(restore(data + (rng.random(data.shape) < 0.001)).findings)
    assert 0.5 < float(re.search(r"correlation of up to ([\d.]+\d)", text)[1]) <= 1
    assert max(map(float, re.findall(r"([\d.]+)%", text))) < 1


@pytest.mark.parametrize("name", ["debias", "restart", "settle"])
def test_a_switch_of_the_solver_keeps_the_estimates(name):
    restorer, other = Restorer(DATA), Settings().changed({f"extensions.{name}": False})
    assert restorer.estimate(Settings()) is restorer.estimate(other)


@pytest.mark.parametrize(
    ("name", "noise", "words"),
    [
        ("shared_stripes", {"slit_dust.size": 0.15}, "shared by many bands"),
        ("censoring", {"saturation": 0.8}, "saturated at 0.8"),
        ("noise_covariance", {"patched_bands": 9}, "Interpolated from neighbouring bands"),
        ("debias", {}, "Debias has no effect while Subspace is off"),
    ],
)
def test_an_extension_alone_acts_under_paper_or_says_why_not(name, noise, words):
    changes = {f"extensions.{name}": True, "phase1.iterations": 1, "phase2.iterations": 0}
    data = lab.simulate(TRUTH, lab.Noise(sigma=SIGMA).changed(noise)).noisy
    result = restore(data, settings=Settings.preset("paper").changed(changes))
    assert words in " ".join(result.findings)
