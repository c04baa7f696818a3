"""Learning a detector profile, and using one."""

import pickle
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scenes import noisy, psnr, scene
from scipy.special import ndtr

from napari_mltl2p import Cube, RestorationWarning, Settings, calibrate, calibration, restore
from napari_mltl2p.core.calibration import broad, learning
from napari_mltl2p.core.pipeline.restorer import Restorer

SHAPE = 16, 64, 24
SIGMA = 0.015
RANDOM = np.random.default_rng(5)
GAIN, OFFSET = RANDOM.normal(1, 0.05, SHAPE[1:]), RANDOM.normal(0, 0.03, SHAPE[1:])
CURVATURE = RANDOM.normal(0, 0.3, SHAPE[1:])
COLUMNS = np.arange(SHAPE[1])[:, None]
TRUTH = scene(*SHAPE, seed=9)


def capture(truth, gain=GAIN, offset=OFFSET, seed=0):
    return noisy(truth * gain + offset, SIGMA, seed)


def captures(gain=GAIN, offset=OFFSET):
    return [capture(scene(*SHAPE, seed=seed), gain, offset, seed) for seed in (1, 2, 3)]


@cache
def learnt():
    return calibrate(captures())


def left(profile, gain=GAIN, offset=OFFSET):
    """The pattern that is left in the test scene, as a root mean square."""
    return np.sqrt(np.mean(((TRUTH * gain + offset - profile.offset) / profile.gain - TRUTH) ** 2))


def test_a_profile_gains_over_a_short_capture_alone_and_follows_a_drift():
    data = capture(TRUTH)
    alone = psnr(restore(data).clean, TRUTH)
    assert psnr(restore(data, detector=learnt()).clean, TRUTH) > alone + 2.5
    data[:, [7, 30, 51], [3, 12, 20]] += 0.3
    result = restore(data, detector=learnt())
    assert psnr(result.clean, TRUTH) > alone + 2.5 and not result.doubts


def test_a_profile_of_captures_that_had_their_references_says_that_it_is_idle_without():
    evened = calibrate(captures(1, 0))
    with pytest.warns(RestorationWarning, match="holds little of this cube's stripes"):
        restore(capture(TRUTH), detector=evened)


def test_the_errors_are_of_the_size_that_the_profile_gives():
    profile, level = learnt(), np.mean(captures(), axis=(0, 1))
    wrong = profile.gain - GAIN, profile.offset - OFFSET + (profile.gain - GAIN) * level
    for error, given in zip(wrong, (profile.gain_error, profile.offset_error), strict=True):
        assert 0.5 < np.std(error / given) < 2


@pytest.mark.filterwarnings("ignore:The captures share no pattern")
def test_a_scenes_columns_are_not_taken_for_the_detectors():
    sound = captures(1, 0)
    sound[0][:, 20] += np.linspace(0.05, 0.3, SHAPE[2], dtype="f4")  # a road in one capture
    for data in sound:
        data += 0.2 * ndtr((COLUMNS - 39.5) / 0.6)  # and the edge of a belt in all, through optics
    assert left(calibrate(sound), 1, 0) < SIGMA / 10


def test_dust_that_all_bands_share_is_found():
    gain = np.ones(SHAPE[1:])
    gain[[9, 25, 26, 50]] = 0.8
    profile = calibrate(captures(gain, 0))
    assert left(profile, gain, 0) < np.std(TRUTH * (gain - 1)) / 4
    assert not profile.applied(capture(TRUTH, gain, 0)).doubts


@pytest.mark.parametrize(
    ("gain", "offset"),
    [
        (1 - 0.25 * np.exp(-0.5 * ((COLUMNS - 30.3) / 1.8) ** 2), 0),
        (1, np.array([-0.06, 0.04, -0.02, 0.04])[COLUMNS // 16] * np.linspace(1.3, 0.7, SHAPE[2])),
        (np.where(COLUMNS < 32, 0.92, 1.08), 0),
    ],
    ids=["a soft shadow", "seams in the offset", "a seam in the gain"],
)
def test_what_many_columns_share_is_found(gain, offset):
    profile = calibrate(captures(gain, offset))
    assert left(profile, gain, offset) < 0.4 * np.std(TRUTH * (gain - 1) + offset)
    assert not profile.applied(capture(TRUTH, gain, offset)).doubts


def bent(truth, seed=0):
    return noisy(truth + CURVATURE * (truth - 0.5) ** 2, SIGMA, seed)


def test_a_bent_response_is_held_and_a_straight_one_is_not_bent():
    profile = calibrate([bent(scene(64, *SHAPE[1:], seed=seed), seed) for seed in (1, 2, 3)])
    sound, correction = noisy(TRUTH, SIGMA), profile.applied(bent(TRUTH))
    assert np.std(correction.data[:, :, :] - sound) < 0.65 * np.std(bent(TRUTH) - sound)
    assert "a bent response" in correction.findings[0] and not correction.doubts
    assert "does not fit" in profile.applied(sound).doubts[0] and learnt().bend is None
    part = profile.lined_up((16, 10, 4), (0, 20, 6), SHAPE)
    assert np.array_equal(part.curvature, profile.curvature[20:30, 6:10])


def test_a_curvature_needs_a_reach():
    with pytest.raises(ValueError, match="within a reach"):
        replace(learnt(), curvature=CURVATURE)


def test_the_profile_of_a_run_holds_its_bend_and_that_of_its_own_profile():
    data, detector = bent(scene(96, *SHAPE[1:], seed=9)), None
    for _ in range(2):
        restorer = Restorer(data, detector=detector)
        *_, step = restorer.steps(Settings())
        detector = calibration.profile_of_run(Cube(data), step, restorer.estimate(Settings()))
        differences = np.abs(detector.applied(data).data[:, :, :] - (data - step.stripes))
        assert detector.bend and np.quantile(differences, 0.9) < SIGMA / 5


def test_a_pedestal_changes_nothing():
    profile = calibrate([data.astype(float) + 1e7 for data in captures()])
    lowered = replace(profile, offset=profile.offset + (profile.gain - 1) * 1e7)
    assert left(lowered) == pytest.approx(left(learnt()), rel=0.1)


def test_counts_with_no_data_saturation_and_dead_elements():
    def counts(data):
        data = np.minimum(np.rint(data * 1000 + 500), 1400).astype("u2")
        data[:, 11, 4], data[:, 33], data[2:5, 40:50] = 700, 90, 65535
        return data

    profile = calibrate([Cube(counts(data), nodata=65535) for data in captures()])
    assert profile.dead[11, 4] and profile.dead[33].all() and profile.dead.sum() == 25
    data = counts(capture(TRUTH))
    corrected = profile.applied(data, 65535).data[:, :, :]
    as_it_came = (data == 65535) | (data == 1400) & ((data == 1400).sum((0, 1)) > 3)
    assert (data == 1400).any() and (corrected == data)[as_it_came].all()
    truth = np.rint(TRUTH * 1000 + 500)
    sound = (data < 1400) & (truth < 1400) & ~profile.dead
    assert np.std((corrected - truth)[sound]) < np.std((data - truth)[sound]) / 1.7


def test_captures_that_are_stored_transposed_give_a_profile_of_their_rows():
    profile = calibrate([data.swapaxes(0, 1) for data in captures()])
    assert profile.fibres == "rows" and left(profile) == pytest.approx(left(learnt()), rel=0.02)
    corrected = profile.applied(capture(TRUTH).swapaxes(0, 1)).data
    expected = (capture(TRUTH) - profile.offset) / profile.gain
    np.testing.assert_allclose(corrected[3:9, 2:5, 1], expected[2:5, 3:9, 1].T, atol=1e-6)


def test_only_a_bounded_part_of_many_long_captures_is_read(monkeypatch):
    class Endless:
        shape, dtype = (10**9, *SHAPE[1:]), np.dtype("f4")

        def __getitem__(self, key):
            read.append(len(range(10**9)[key[0]]))
            assert sum(read) < 2000
            return lines[len(read) % len(lines)][None, key[1]].repeat(read[-1], 0)

    read, lines = [], np.concatenate(captures())
    monkeypatch.setattr(learning, "MOST_LINES", 16)
    monkeypatch.setattr(learning, "MOST_SCENES", 3)
    monkeypatch.setattr(calibration, "MOST_CAPTURES", 6)
    with pytest.warns(RestorationWarning, match="Of the 500 captures, 6 are used"):
        assert left(calibrate([Endless()] * 500)) < 1.5 * left(learnt())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: capture(TRUTH, GAIN[::-1, ::-1], OFFSET[::-1, ::-1]),
        lambda data: np.roll(data, 1, 1),
        lambda data: data[:, ::-1],
        lambda data: data / 1000,
        lambda data: capture(TRUTH, 1, 0),
    ],
    ids=["another camera", "shifted", "flipped", "smaller units", "corrected"],
)
def test_a_profile_that_would_do_harm_is_not_used(spoil):
    data = spoil(capture(TRUTH))
    correction = learnt().applied(data)
    assert correction.data is data and "does not fit" in correction.doubts[0]


def test_a_profile_that_fits_in_part_says_so():
    assert "offsets" in learnt().applied(capture(TRUTH) * 1000).doubts[0]
    dead = np.eye(*SHAPE[1:], dtype=bool)
    correction = replace(learnt(), dead=dead).applied(capture(TRUTH, 1 + (GAIN - 1) * ~dead))
    assert "look sound" in correction.doubts[0] and not correction.dead.any()


def test_sound_values_in_a_profile_s_dead_elements_are_kept():
    data, dead = capture(TRUTH), np.eye(*SHAPE[1:], dtype=bool)
    with pytest.warns(RestorationWarning, match="look sound in this cube, and were kept"):
        result = restore(data, detector=replace(learnt(), dead=dead))
    plain = restore(data, detector=replace(learnt(), dead=np.zeros_like(dead)))
    assert np.array_equal(result.stripes, plain.stripes)


def test_a_capture_of_another_camera_is_named():
    with pytest.warns(RestorationWarning, match="not in capture 3"):
        calibrate([*captures(), capture(TRUTH, 1, 0)])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ([], "no captures"),
        (TRUTH, "as a list"),
        ([TRUTH, TRUTH[:8, :50]], "capture 1 has columns 0:50"),
        ([TRUTH, Cube(TRUTH, scale=2)], "another scale"),
        ([TRUTH[:4], TRUTH[:4]], "at least 8 and 16"),
        ([TRUTH, TRUTH * np.nan], "only no-data"),
    ],
)
def test_captures_that_do_not_go_together_are_refused(given, said):
    with pytest.raises(ValueError, match=said), warnings.catch_warnings(action="error"):
        calibrate(given)


def test_a_crop_lines_up_and_another_size_is_refused():
    profile = pickle.loads(pickle.dumps(learnt()))
    part = profile.lined_up((5, 10, 4), (3, 20, 6), SHAPE)
    assert np.array_equal(part.gain, profile.gain[20:30, 6:10]) and part.digest == profile.digest
    with pytest.raises(ValueError, match="read-only"):
        profile.gain[0, 0] = 2
    with pytest.raises(ValueError, match=r"of 64 columns and 24 bands, and the cube of 60"):
        profile.lined_up((5, 60, 24))
    with pytest.raises(ValueError, match="covers columns 0:64, and the cube 60:70"):
        profile.lined_up((5, 10, 24), (0, 60, 0), (0, 0, 0))


def test_the_profile_of_a_run_takes_out_what_the_run_did():
    data = capture(scene(48, *SHAPE[1:], seed=9))
    data[5, 5, 5] += 3
    restorer = Restorer(data)
    *_, step = restorer.steps(Settings())
    profile = calibration.profile_of_run(Cube(data), step, restorer.estimate(Settings()))
    differences = np.abs((data - profile.offset) / profile.gain - (data - step.stripes))
    assert np.quantile(differences, 0.99) < SIGMA / 10 and differences[6, 5, 5] < SIGMA


def test_a_profile_from_very_few_lines_is_doubted():
    with pytest.warns(RestorationWarning, match="only 16 lines in all"):
        calibrate([one[:8] for one in captures()[:2]])


@pytest.mark.parametrize(
    ("around", "sureness", "is_seam"), [(0, 1, True), (0.4, 1, False), (0, 0.05, False)]
)
def test_a_step_is_no_seam_between_others_or_on_rough_ground(around, sureness, is_seam):
    steps, precisions = np.random.default_rng(0).normal(0, 1, 63), np.full((3, 63), 1.0)
    steps[29:32] = -15 * around, 15, 15 * around
    precisions[:, 18:42] = sureness
    assert broad._are_seams(steps * precisions, precisions)[30] == is_seam
