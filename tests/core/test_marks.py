"""The user's word, and a detector profile, in a restoration."""

import pickle
from collections import deque
from functools import cache

import numpy as np
import pytest
import xarray
from scenes import noisy, offsets, psnr, scene, striped

from napari_mltl2p import (
    DetectorProfile,
    Marks,
    RestorationWarning,
    Settings,
    iterate,
    restore,
    save_detector,
)
from napari_mltl2p.core.pipeline.restorer import Restorer

SHAPE = 40, 40, 24
TRUTH = scene(*SHAPE)
STRIPED = striped(TRUTH)
SHORT = {"phase1.iterations": 2, "phase2.iterations": 1}
AUTO = Settings().changed(SHORT)
PAPER = Settings.preset("paper").changed({"phase1.iterations": 5, "phase2.iterations": 0})
BOTH = pytest.mark.parametrize("settings", [AUTO, PAPER], ids=["auto", "paper"])


def mask(*places):
    values = np.zeros(SHAPE, bool)
    for place in places:
        values[place] = True
    return values


def last(data, settings=AUTO, **given):
    """The last step, with no warning of its doubts."""
    return deque(Restorer(data, **given).steps(settings), maxlen=1).pop()


@cache
def camera():
    rng = np.random.default_rng(5)
    gain, offset = 1 + 0.05 * rng.standard_normal(SHAPE[1:]), rng.normal(0, 0.1, SHAPE[1:])
    dead = mask(np.s_[0, 9, 4])[0]
    capture = np.where(dead, rng.random(SHAPE), noisy(TRUTH, 0.02) * gain + offset)
    return capture.astype(np.float32), DetectorProfile(gain, offset, dead, 0 * gain, 0 * gain)


def test_marks_read_like_the_masks_that_made_them_in_any_window_and_crop():
    rng = np.random.default_rng(0)
    painted, elements = rng.random((40, 40, 1)) < 0.2, rng.random((40, 24)) < 0.1
    marks = Marks(SHAPE).with_bad(elements).with_kept(painted).without(at=np.s_[3:9, -1, 2:5])
    marks = marks.with_skipped([range(2), 20])
    expected = np.where(painted, 2, elements)
    expected[3:9, -1, 2:5] = expected[..., [0, 1, 20]] = 0
    assert np.array_equal(marks.verdicts(), expected)
    window, bands = np.s_[3:30:4, 5::3], np.array([7, 2, 20])
    assert np.array_equal(marks.verdicts(window, bands), expected[window][..., bands])
    crop = np.s_[4:20, 30:, 1:22]
    assert np.array_equal(marks.crop(*crop).verdicts(), expected[crop])
    assert marks.crop(*crop).skipped == (0, 19)
    assert np.array_equal(marks.counts.kept, (expected == 2).sum(axis=0))


def test_marks_are_small_and_a_column_fits_a_capture_of_any_length():
    shape = 10**5, 1000, 400
    column = Marks(shape).with_bad(np.broadcast_to(np.arange(1000)[:, None] == 7, shape))
    region = column.with_kept(np.eye(50, dtype=bool)[..., None], at=np.s_[:50, :50, :])
    assert len(pickle.dumps(region)) < 1000
    assert column.lined_up((2 * 10**5, 10, 400), (0, 5, 0)).counts.bad[2].sum() == 8 * 10**7
    with pytest.raises(ValueError, match="made on rows 0:100000"):
        region.lined_up((2 * 10**5, 1000, 400))


@BOTH
def test_bad_values_are_replaced_whatever_they_hold(settings):
    places = np.s_[:, 5], np.s_[5:20, 20:35, 10], np.s_[30, 30, 7], np.s_[..., 15]
    marks = Marks(SHAPE).with_bad(bad := mask(*places))
    outlying, empty = (np.where(bad, np.float32(value), STRIPED) for value in (-3e4, np.nan))
    step = last(outlying, settings, marks=marks)
    assert np.array_equal(step.clean, last(empty, settings, marks=marks).clean)
    errors = [psnr(step.clean[place], TRUTH[place]) for place in places]
    assert min(errors) > (22 if settings == AUTO else 17)  # paper has 22 dB on the rest
    assert np.allclose(step.stripes[bad], (outlying - step.clean)[bad])
    assert f"Marked as bad, and replaced: {bad.sum():,} values, in bands 0–23." in step.findings
    assert "Bad in every band, and only interpolated: 40 pixels." in step.findings


def test_bad_values_are_replaced_in_copied_and_constant_bands_and_in_a_border():
    data = np.dstack([STRIPED, STRIPED[..., 3], np.full(SHAPE[:2], 0.25, np.float32)])
    data[:10, :10] = 0
    data[..., 25] = 0.25
    marks = Marks(data.shape).with_bad(at=np.s_[:, 4, 3]).with_bad(at=np.s_[20, 20, 24:])
    marks = marks.with_kept(at=np.s_[30, :, 24])
    data[20, 20, 24:] = 1e30
    step = last(data, marks=marks)
    assert step.clean[20, 20, 24:] == pytest.approx([TRUTH[20, 20, 3], 0.25], abs=0.06)
    assert not step.stripes[30, :, 24].any()
    assert not step.clean[:10, :10, 5].any()


@BOTH
def test_kept_features_stay_in_l_and_reach_neither_s_nor_their_neighbours(settings):
    places = np.s_[:, 8, 10], np.s_[5:30, 20], np.s_[34], np.s_[3, 3, 3]
    keep = mask(*places)
    data = noisy(TRUTH) + np.where(keep, np.float32(0.2), offsets(*SHAPE[1:]))
    data[:, 14, 2], keep[:, 14, 2] = 0, True  # as dark and even as a dead line
    marks = Marks(SHAPE).with_kept(keep)
    step = last(data, settings, marks=marks)
    assert not step.stripes[keep].any()
    for place in places[:3]:
        assert np.mean((step.clean - TRUTH)[place]) == pytest.approx(0.2, abs=0.02)
    assert step.clean[3, 3, 3] == data[3, 3, 3]
    assert abs(step.clean[:, 14, 2].mean()) < 0.01
    other = last(data + keep, settings, marks=marks)
    assert np.array_equal(step.clean[~keep], other.clean[~keep])


def test_a_kept_region_is_denoised_and_a_faint_slanted_line_in_it_stays():
    line = mask((np.arange(8, 32), np.arange(8, 32), 12))
    truth, region = TRUTH + np.float32(0.12) * line, np.s_[6:34, 6:34]
    clean = restore(noisy(truth), settings=AUTO, keep=mask(region)).clean
    assert psnr(clean[region], truth[region]) > psnr(noisy(truth), truth) + 2.5
    assert np.mean((clean - TRUTH)[line]) > 0.09


@BOTH
def test_skipped_bands_pass_through_and_the_rest_is_as_without_them(settings):
    data, others = STRIPED.copy(), np.r_[2:11, 12:24]
    data[::2, :, 0], data[5, 5, 11] = 1e20, np.nan
    step = last(data, settings, marks=Marks(SHAPE).with_skipped([0, 1, 11]))
    assert step.clean[..., [0, 1, 11]].tobytes() == data[..., [0, 1, 11]].tobytes()
    assert not step.stripes[..., :2].any()
    assert np.allclose(step.clean[..., others], last(data[..., others], settings).clean, atol=1e-5)
    assert step.findings[0] == "Skipped, and passed through: bands 0–1, 11."


def test_masks_follow_the_dimensions_of_a_data_array():
    bad = mask(np.s_[:, 5, 3])
    plain = restore(STRIPED, settings=AUTO, bad=bad[0], keep=mask(np.s_[7, 10:20]), skip_bands=[0])
    cube = xarray.DataArray(STRIPED, dims=("y", "x", "band"), coords={"x": range(40)})
    cube = cube.transpose("band", "x", "y")
    keep = (cube.x >= 10) & (cube.x < 20) & (cube.y == 7)
    *_, step = iterate(cube, settings=AUTO, bad=bad.T, keep=keep, skip_bands=range(1))
    assert np.allclose(step.clean, plain.clean, atol=1e-5)
    with pytest.raises(ValueError, match="other x coordinates"):
        restore(cube, keep=keep.isel(x=slice(None, None, -1)))
    with pytest.raises(ValueError, match="has the dimension time"):
        restore(cube, keep=keep.rename(y="time"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bad": np.ones((40, 40), bool)}, r"does not broadcast.*mask\[:, :, None\]"),
        ({"keep": np.ones(SHAPE)}, "keep holds float64 values"),
        ({"bad": mask(np.s_[:, 1]), "keep": mask(np.s_[2])}, "share 24 of the values"),
        ({"bad": mask(np.s_[:9]), "keep": mask(np.s_[9:])}, "nothing to learn"),
        ({"skip_bands": range(24)}, "Every band is skipped"),
        ({"skip_bands": [24]}, "no band 24"),
        ({"skip_bands": "0:5"}, "give band numbers"),
        ({"marks": Marks((9, 9, 9)).with_skipped([0])}, "marks are of a cube of"),
        ({"detector": np.ones(SHAPE[1:])}, "must be a DetectorProfile"),
    ],
)
def test_a_wrong_word_is_refused_before_any_step(given, message):
    with pytest.raises(ValueError, match=message):
        iterate(STRIPED, **given)


def test_marks_on_much_of_a_cube_are_doubted():
    with pytest.warns(RestorationWarning, match="20.0% of the values"):
        restore(STRIPED, settings=AUTO, keep=mask(np.s_[8:]))
    with pytest.warns(RestorationWarning, match="are not marked"):
        restore(STRIPED, settings=AUTO, bad=np.random.default_rng(0).random(STRIPED.shape) < 0.3)
    assert "not marked" not in str(restore(STRIPED, settings=AUTO, keep=mask(np.s_[20:])).doubts)


def test_a_profile_goes_to_s_but_not_where_values_are_kept(tmp_path):
    capture, profile = camera()
    save_detector(path := tmp_path / "camera.h5", profile)
    keep = mask(np.s_[:5, 9], np.s_[:, 20, 6])
    *_, step = iterate(capture, settings=AUTO, detector=path, keep=keep, skip_bands=[23])
    assert not step.stripes[keep].any()
    assert np.array_equal(step.clean[..., 23], capture[..., 23])
    free = ~keep & ~mask(np.s_[..., 23])
    assert psnr(step.clean[free], TRUTH[free]) > psnr(last(capture).clean[free], TRUTH[free]) + 2
    assert psnr(step.clean[5:, 9, 4], TRUTH[5:, 9, 4]) > 30
    assert np.std(np.asarray(step.residual_view)[free]) < 0.025
    assert np.allclose(step.clean + step.stripes + step.residual_view, capture, atol=1e-5)
    assert "camera.h5 was taken out first" in step.findings[0]


def test_the_estimates_show_the_profile_and_the_marked_lines():
    capture, profile = camera()
    marks = Marks(SHAPE).with_bad(at=np.s_[:, 3, 7]).with_kept(at=np.s_[:, 20, 6])
    estimates = Restorer(capture, marks=marks, detector=profile).estimate(AUTO)
    assert np.argwhere(estimates.dead).tolist() == [[3, 7], [9, 4]]
    assert estimates.stripe_strength[20, 6] == 0
    sizes = np.abs(profile.offset + (profile.gain - 1) / 2)
    assert np.corrcoef(estimates.stripe_strength.ravel(), sizes.ravel())[0, 1] > 0.9


def test_a_profile_that_does_not_fit_is_doubted_and_one_of_another_size_refused():
    _, profile = camera()
    with pytest.warns(RestorationWarning, match="does not fit"):
        result = restore(STRIPED, settings=AUTO, detector=profile)
    assert np.array_equal(result.clean, last(STRIPED).clean)
    with pytest.raises(ValueError, match="40 columns"):
        restore(STRIPED[:, :30], detector=profile)
