"""References of another exposure, and scans that end in dark frames."""

import numpy as np
import pytest
from made_up import write_envi

from napari_mltl2p import read_cube, with_references, write_cube
from napari_mltl2p.io.sidecars.references import references_beside

RNG = np.random.default_rng(0)
TRUTH = RNG.uniform(0.1, 0.6, (12, 6, 5))
GAIN, CURRENT = RNG.uniform(90, 110, (6, 5)), RNG.uniform(0, 20, (6, 5))
WHITE, DARK = np.ones((4, 6, 5)), np.zeros((4, 6, 5))
KEY = "autodarkstartline"


def capture(folder, name, light, time, said="tint = {}", more="", dtype="u2"):
    counts = np.rint(240 + time * (CURRENT + GAIN * light)).astype(dtype)
    fields = f"{said.replace('{}', str(time))}\n{more}"
    return write_envi(folder, counts, "bil", fields, (f"{name}.hdr", f"{name}.raw"))


@pytest.mark.parametrize(
    "said",
    ["tint = {}", "shutter = {},0", "description = {Frameperiod = 9\nIntegration time = {}\n}"],
)
def test_a_white_has_its_own_exposure_and_dark(tmp_path, said):
    scan = read_cube(capture(tmp_path, "7", TRUTH, 20, said))
    capture(tmp_path, "DARKREF_7", DARK, 20, said)
    capture(tmp_path, "WHITEREF_7", WHITE, 8, said)
    capture(tmp_path, "WHITEDARKREF_7", DARK, 8, said)
    found = references_beside(tmp_path / "7.hdr")
    with pytest.warns(UserWarning, match="2.5 times as long.*is corrected") as caught:
        cube = with_references(scan.crop(columns=slice(1, 5)), **found, reflectance=True)
    assert len(caught) == 1
    np.testing.assert_allclose(cube.data, TRUTH[:, 1:5], 0.01)
    assert cube.references["white's dark"] == "WHITEDARKREF_7.hdr"


@pytest.mark.parametrize(
    ("dark", "white", "message"),
    [
        ("tint = 9", "tint = 20", "another exposure than the capture"),
        ("tint = 20", "tint = 9", "another exposure than the white"),
        ("", "gain = 6", "another gain"),
    ],
)
def test_what_cannot_be_corrected_is_said(tmp_path, dark, white, message):
    scan = read_cube(capture(tmp_path, "7", TRUTH, 20, more="gain = 0"))
    files = capture(tmp_path, "d", DARK, 20, dark), capture(tmp_path, "w", WHITE, 20, white)
    with pytest.warns(UserWarning) as caught:
        with_references(scan, *files, reflectance=True)
    assert any(message in str(warning.message) for warning in caught)


def test_radiance_is_not_scaled_by_its_exposure(tmp_path):
    scan = read_cube(capture(tmp_path, "7", WHITE, 20, "tint = 5", dtype="f4"))
    with pytest.warns(UserWarning, match="is not corrected"):
        cube = with_references(scan, white=capture(tmp_path, "w", WHITE, 20), reflectance=True)
    np.testing.assert_allclose(cube.data, 1, 1e-6)


def test_detectors_of_unlike_exposures_are_refused(tmp_path):
    scan = read_cube(capture(tmp_path, "7", TRUTH, 20, "tint1 = 20\ntint2 = 2"))
    white = capture(tmp_path, "w", WHITE, 10, "tint1 = 10\ntint2 = 2")
    with pytest.raises(ValueError, match="not alike for all detectors"):
        with_references(scan, white=white, reflectance=True)


def with_dark_frames(folder, name, light, time):
    return capture(folder, name, np.concatenate([light, DARK]), time, more=f"{KEY} = {len(light)}")


def test_dark_frames_are_no_scene_and_can_be_the_dark(tmp_path):
    path = with_dark_frames(tmp_path, "a", TRUTH, 20)
    white = with_dark_frames(tmp_path, "w", WHITE, 8)
    with pytest.warns(UserWarning, match="rows 12:16 are dark frames, so they are left out"):
        scan = read_cube(path)
    assert KEY not in scan.header
    assert references_beside(path) == {"dark": path}
    with pytest.warns(UserWarning, match="2.5 times"):
        cube = with_references(scan, path, white, reflectance=True)
    np.testing.assert_allclose(cube.data, TRUTH, 0.01)


@pytest.mark.filterwarnings("ignore:.*dark frames")
def test_a_copy_keeps_its_dark_frames(tmp_path):
    scan = read_cube(path := with_dark_frames(tmp_path, "a", TRUTH, 20))
    write_cube(tmp_path / "b.hdr", scan.with_data(scan.data + 1), format="source")
    old, new = (read_cube(file, variable="all rows").data for file in (path, tmp_path / "b.hdr"))
    assert (new - old).mean(axis=(1, 2)).tolist() == [1] * 12 + [0] * 4


@pytest.mark.parametrize(("start", "stop", "first"), [(2, 16, "10"), (0, 12, None), (13, 16, "0")])
def test_the_first_dark_row_follows_a_crop(tmp_path, start, stop, first):
    whole = read_cube(with_dark_frames(tmp_path, "a", TRUTH, 20), variable="all rows")
    assert whole.crop(slice(start, stop)).header.get(KEY) == first


def test_a_header_that_is_no_longer_true_costs_no_rows(tmp_path):
    with pytest.warns(UserWarning, match="do not look so"):
        assert len(read_cube(capture(tmp_path, "a", TRUTH, 20, more=f"{KEY} = 6")).data) == 12


def test_an_earlier_result_opens_whole(tmp_path):
    path = with_dark_frames(tmp_path, "a", TRUTH, 20)
    path.write_text(path.read_text() + '\nmltl2p record = {&#123;"version": 2&#125;}')
    assert len(read_cube(path).data) == 16
