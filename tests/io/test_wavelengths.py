"""Wavelengths from the lists that people and their tools save."""

import numpy as np
import pytest
from made_up import counting, write_envi

from napari_mltl2p import Cube, read_cube
from napari_mltl2p.io import with_wavelengths

CUBE = Cube(counting((2, 3, 4)))
NM = [400.5, 500.25, 650, 1200.75]


def lines(form, comma=False):
    text = "\n".join(form.format(w=w, n=n) for n, w in enumerate(NM, 1))
    return text.replace(".", ",") if comma else text


@pytest.mark.parametrize(
    ("text", "units", "has_widths"),
    [
        (lines("{w}"), None, False),
        (lines("{w:e}") + "\n\n", None, False),
        (lines("{w} nm"), "nm", False),
        (lines("{w}nm"), "nm", False),
        (lines("{w}", comma=True), None, False),
        (lines("Band {n}: {w}"), None, False),
        (lines("{n} {w} 5.5"), None, False),
        (lines("{w} 5.{n} 0.1 0.2 {n}"), None, False),
        ("400.5, 500.25, 650, 1200.75", None, False),
        ("[ 400.5  500.25\n 650.  1200.75]", None, False),
        ("400,5;500,25;650;1200,75", None, False),
        ("band,1,2,3,4\nwavelength (nm),400.5,500.25,650,1200.75", "nm", False),
        ("# Camera 7, 2021\nwavelength_nm\n" + lines("{w}"), "nm", False),
        ("Calibration of 2021\n" + lines("{w}") + "\nTotal 4", None, False),
        ('"Band","FWHM","Centre [nm]"\n' + lines('"B{n}","5.5","{w}"'), "nm", True),
        ("sep=;\nBand;Wellenlänge (nm);FWHM\n" + lines("{n};{w};5.5", comma=True), "nm", True),
        ("n,wavelength,,fwhm,note\n" + lines('{n},{w},,5.5,"ok, new"'), None, True),
        ("# band centre (nm) width\n" + lines("{n} {w} 5.5"), "nm", True),
        (",wavelength,gain\n" + lines("{n},{w},{w}"), None, False),
        ("ENVI\nwavelength units = Nanometers\nwavelength = {" + lines("{w},") + "}", "nm", False),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_gives_the_same_however_it_was_saved(tmp_path, text, units, has_widths, encoding):
    (tmp_path / "list").write_text(text, encoding, newline="\r\n")
    cube = with_wavelengths(CUBE, tmp_path / "list")
    assert (cube.wavelengths.tolist(), cube.wavelength_units) == (NM, units)
    assert np.array_equal(cube.fwhm, [5.5] * 4 if has_widths else None)


def test_whole_wavelengths_after_their_band_numbers_are_no_decimals(tmp_path):
    (tmp_path / "list").write_text("1,400\n2,500\n3,600\n4,700")
    assert with_wavelengths(CUBE, tmp_path / "list").wavelengths.tolist() == [400, 500, 600, 700]


def test_commas_that_could_part_two_columns_are_reported(tmp_path):
    (tmp_path / "list").write_text(lines("{w:.2f}", comma=True))
    with pytest.warns(UserWarning, match="decimal signs"):
        assert with_wavelengths(CUBE, tmp_path / "list").wavelengths.tolist() == NM


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("400\n500\n600", "lists 3 wavelengths, but the cube has 4 bands"),
        ("1\n2\n3\n4", "no row or column"),
        ("", "no row or column"),
        (lines("{w} {w}"), "several columns"),
        ("ENVI\nbands = 4", "no list of numbers"),
        ("PK\3\4\0\0", "no list of wavelengths"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, cause):
    (tmp_path / "list").write_text(text)
    with pytest.raises(ValueError, match=cause):
        with_wavelengths(CUBE, tmp_path / "list")


def test_a_crop_takes_its_own_from_the_whole_list(tmp_path):
    (tmp_path / "list").write_text(lines("{w}"))
    crop = read_cube(write_envi(tmp_path, CUBE.data)).crop(bands=slice(1, 3))
    assert with_wavelengths(crop, tmp_path / "list").wavelengths.tolist() == NM[1:3]
