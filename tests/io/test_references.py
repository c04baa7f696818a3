"""Dark and white references, and the file of a detector profile."""

import os
import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from made_up import contents, scene, write_envi

from napari_mltl2p import (
    Cube,
    DetectorProfile,
    load_detector,
    read_cube,
    restore,
    save_detector,
    with_references,
    write_cube,
)
from napari_mltl2p.cli import main
from napari_mltl2p.core.inputs.detector import ARRAYS
from napari_mltl2p.io.sidecars.references import references_beside

TRUTH = scene()[0]
RANDOM = np.random.default_rng(0)
DARK, LIGHT = RANDOM.integers(90, 110, (28, 12)), RANDOM.integers(2700, 3300, (28, 12))
RAW = np.rint(DARK + LIGHT * TRUTH).astype("u2")
RAMP = np.arange(12).reshape(4, 3) / 16
PROFILE = DetectorProfile(
    1 + RAMP,
    -RAMP,
    RAMP == 0.5,
    RAMP / 2,
    RAMP / 4,
    "rows",
    (2, 1),
    (9, 0),
    captures=("größe", "b"),
)
BENT = replace(PROFILE, curvature=RAMP - 0.25, pivot=2 * RAMP, reach=1 + RAMP)


def write(folder, name, data, more=""):
    return write_envi(folder, data.astype("u2"), "bil", more, (f"{name}.hdr", f"{name}.raw"))


@pytest.fixture
def files(tmp_path):
    swing = np.array([-1, 0, 1])[:, None, None]
    return (
        write(tmp_path, "scan", RAW, "reflectance scale factor = 10\n"),
        write(tmp_path, "DARKREF_scan", DARK + swing, "reflectance scale factor = 10\n"),
        write(tmp_path, "WHITEREF_scan", (DARK + LIGHT)[None], "reflectance scale factor = 10\n"),
    )


@pytest.mark.parametrize("reflectance", [True, False])
def test_a_crop_is_that_part_of_the_whole(files, reflectance):
    cube = read_cube(files[0], lazy=True)
    whole = with_references(cube, *files[1:], reflectance=reflectance)
    unit = 1 if reflectance else np.median(LIGHT, axis=0)
    np.testing.assert_allclose(whole.data[:, :, :] / unit, TRUTH, atol=3e-4)
    key = np.s_[2:9, 5:20, 3:8]
    part = with_references(cube.crop(*key), *files[1:], reflectance=reflectance)
    assert np.array_equal(pickle.loads(pickle.dumps(part.data))[:, :, :], whole.data[key])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"white": RAW[::-1]}, "white reference changes from row to row"),
        ({"dark": RAW // 9}, "dark reference changes from row to row"),
        ({"dark": DARK + LIGHT}, "darker than its dark"),
        ({"white": DARK + RANDOM.random(DARK.shape)}, "brighter than its white"),
    ],
)
def test_a_wrong_file_as_a_reference_is_doubted(given, said):
    with pytest.warns(UserWarning, match=said):
        with_references(Cube(RAW), **given)


@pytest.mark.filterwarnings("error")
def test_noisy_references_and_no_data_are_not_doubted():
    noise = np.random.default_rng(0).normal(0, 20, (2, 30, *DARK.shape))
    for raw in (RAW, RAW * np.nan):
        with_references(Cube(raw), noise[0], LIGHT + 10 * noise[1])


def test_reflectance_is_saved_as_what_it_is(files, tmp_path):
    cube = with_references(read_cube(files[0]), *files[1:], reflectance=True)
    saved = read_cube(write_cube(tmp_path / "out.hdr", cube, dtype="source"))
    assert saved.scale is None and "Reflectance, from" in saved.description
    np.testing.assert_allclose(saved.data, TRUTH, atol=3e-4)
    with pytest.raises(ValueError, match="references have corrected"):
        write_cube(tmp_path / "copy.hdr", cube, format="source")
    with pytest.raises(ValueError, match="has had its references"):
        with_references(cube, files[1])


def test_an_element_without_light_is_dead_and_gets_filled():
    white, raw = DARK + LIGHT, (DARK + LIGHT * scene()[1]).clip(1).astype("u2")
    white[7, 4], white[15, 8], raw[3, 3] = DARK[7, 4], DARK[15, 8] - 5, 0
    with pytest.warns(UserWarning, match="no light on 2 of"):
        cube = with_references(Cube(raw, nodata=0), DARK, white, reflectance=True)
    clean = restore(cube.data, nodata=cube.nodata).clean
    assert np.isnan(clean[3, 3]).all() and np.isfinite(clean).sum() == clean.size - 12
    assert np.abs(clean - TRUTH)[:, [7, 15], [4, 8]].max() < 0.05


def test_a_saturated_white_warns():
    with pytest.warns(UserWarning, match="saturated at 4095 in 2 of the bands"):
        with_references(Cube(RAW), DARK, np.where(np.arange(12) < 2, 4095, DARK + LIGHT))


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"dark": DARK[:20]}, "20 columns and 12 bands"),
        ({"dark": np.tile(DARK, (2, 1))}, "56 columns"),
        ({"dark": DARK + LIGHT, "white": DARK}, "swapped"),
        ({"dark": DARK, "reflectance": True}, "needs a white"),
        ({"dark": Cube(DARK[None], scale=2)}, "another scale"),
    ],
)
def test_references_that_do_not_fit_are_refused(given, said):
    with pytest.raises(ValueError, match=said):
        with_references(Cube(RAW), **given)


def test_the_references_beside_a_capture_are_its_own(files, tmp_path):
    own = {"dark": files[1], "white": files[2]}
    other = write(tmp_path, "white_wine", RAW)
    assert references_beside(files[0]) == references_beside(other) == own
    write(tmp_path, "DARKREF_later", DARK[None])
    assert references_beside(files[0].with_suffix(".raw")) == own
    assert references_beside(other) == {"white": files[2]} and not references_beside(files[1])


@pytest.mark.parametrize(("version", "profile"), [(1, PROFILE), (2, BENT)])
def test_a_profile_opens_as_it_was_saved_today_and_by_each_release(tmp_path, version, profile):
    save_detector(tmp_path / "a.h5", profile)
    for path in (tmp_path / "a.h5", Path(__file__).parent / "kept" / f"v{version}-detector.h5"):
        found = load_detector(path)
        assert all(np.array_equal(getattr(found, n), getattr(profile, n)) for n in ARRAYS)
        for name in ("fibres", "origin", "whole", "captures", "digest"):
            assert getattr(found, name) == getattr(profile, name)
        assert found.name == path.name


def test_only_a_profile_is_replaced_and_only_if_asked(tmp_path):
    save_detector(tmp_path / "a.h5", PROFILE)
    write_cube(tmp_path / "cube.h5", RAW)
    before = contents(tmp_path)
    for name, overwrite in (("a.h5", False), ("cube.h5", True)):
        with pytest.raises(FileExistsError):
            save_detector(tmp_path / name, replace(PROFILE, offset=RAMP), overwrite=overwrite)
    assert contents(tmp_path) == before


def test_a_damaged_foreign_or_newer_profile_is_refused(tmp_path):
    def refusal(spoil):
        save_detector(path, PROFILE)
        with h5py.File(path, "r+") as file:
            spoil(file)
        return said()

    def said():
        with pytest.raises(ValueError, match=r"a\.h5") as caught:
            load_detector(path)
        path.unlink()
        return str(caught.value)

    path = tmp_path / "a.h5"
    assert "Upgrade" in refusal(lambda file: file.attrs.update(version=3))
    assert "no detector profile" in refusal(lambda file: file.attrs.pop("format"))
    assert "damaged" in refusal(lambda file: file.pop("dead"))
    assert "digest" in refusal(lambda file: file["gain"].write_direct(2 + RAMP))
    assert "damaged" in refusal(lambda file: file.pop("curvature"))
    save_detector(path, PROFILE)
    os.truncate(path, 3000)
    assert "damaged" in said()


def test_the_command_learns_from_a_folder_what_its_references_leave(tmp_path, capsys):
    write(tmp_path, "shutter", DARK[None])
    for seed in range(2):
        write(tmp_path, f"scan{seed}", DARK + 3000 * scene(seed=seed)[1] + 500)
    words = ["calibrate", str(tmp_path), "-o", str(tmp_path / "camera.h5")]
    words += ["--dark", str(tmp_path / "shutter.hdr")]
    assert main(words) == 0 and main(words) == 1
    assert "exists" in capsys.readouterr().err and main([*words, "--overwrite"]) == 0
    profile = load_detector(tmp_path / "camera.h5")
    assert profile.captures == ("scan0.hdr", "scan1.hdr")
    stripes = profile.offset + (profile.gain - 1) * (3000 * TRUTH.mean(axis=0) + 500)
    np.testing.assert_allclose(stripes[[3, 11, 20], [2, 5, 9]], 900, atol=40)
