import itertools
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_up import ENVI_TYPES, counting, envi_header, write_envi

from napari_mltl2p import Cube, read_cube, write_cube
from napari_mltl2p.io.formats.envi_header import format_header, parse_header

DATA = counting((4, 5, 3))
seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.mark.parametrize("interleave", ["bsq", "BIL", "Bip"])
def test_every_type_and_byte_order(tmp_path, interleave):
    for kind, order in itertools.product(ENVI_TYPES, (0, 1)):
        stored = DATA.astype("<>"[order] + kind)
        more = f"Byte Order = {order}\nheader offset = 13"
        cube = read_cube(write_envi(tmp_path, stored, interleave, more, skip=13))
        np.testing.assert_array_equal(cube.data, DATA.astype(kind), strict=True)


@pytest.mark.parametrize(
    "names",
    [
        ("cube.hdr", "cube"),
        ("cube.hdr", "cube.xyz"),
        ("cube.bil.hdr", "cube.bil"),
        ("CUBE.HDR", "CUBE.IMG"),
        ("run 1.5 [a].hdr", "run 1.5 [a].raw"),
        ("run_1.5.hdr", "run_1.5"),
    ],
)
def test_either_file_opens_the_cube(tmp_path, names):
    header = write_envi(tmp_path, DATA, names=names)
    header.with_suffix(".png").write_bytes(b"a preview")
    for name in names:
        np.testing.assert_array_equal(read_cube(tmp_path / name).data, DATA)


def test_two_possible_data_files_are_named(tmp_path):
    header = write_envi(tmp_path, DATA)
    write_envi(tmp_path, DATA + 1, names=("cube.hdr", "cube.raw"))
    with pytest.raises(ValueError, match=r"cube\.img or cube\.raw"):
        read_cube(header)
    assert read_cube(tmp_path / "cube.raw").data[0, 0, 0] == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_untidy_headers(tmp_path, encoding, newline):
    header = write_envi(tmp_path, DATA)
    more = """; bands = 9
description = {Café {au lait}
lines = 77}
byte order =
sensor type = {}
Wavelength  Units = µm
wavelength =
{, 0.4
; a note
,0.5, 0.6,
}
fwhm = {0.01 0.02 0.03}
bbl = {1.0, 0.0, 1.0}
default bands = {3,2,1}
data ignore value = -9.999e+003
reflectance scale factor = 10000
"""
    header.write_bytes(envi_header(DATA, more=more).replace("\n", newline).encode(encoding))
    cube = read_cube(header)
    np.testing.assert_array_equal(cube.data, DATA)
    assert cube.description == "Café {au lait}\nlines = 77"
    assert (cube.wavelengths.tolist(), cube.wavelength_units) == ([0.4, 0.5, 0.6], "µm")
    assert cube.fwhm.tolist() == [0.01, 0.02, 0.03]
    assert cube.good_bands.tolist() == [True, False, True]
    assert (cube.default_bands, cube.nodata, cube.scale[0]) == ((2, 1, 0), -9999, 1e-4)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("376.4 Nanometers, 381.5 Nanometers, 386 Nanometers", [376.4, 381.5, 386]),
        ("band 1 (418.2 nm), band 2 (423 nm), band 3 (429 nm)", [418.2, 423, 429]),
        ("422.1 (423.8), 464.5 (466.2), 507.1 (508.8)", [422.1, 464.5, 507.1]),
        ("1, 2, 3", None),
        ("10, 20, 35", None),
        ("Band 1, Band 2, Band 3", None),
    ],
)
def test_wavelengths_from_band_names(tmp_path, names, expected):
    cube = read_cube(write_envi(tmp_path, DATA, more=f"band names = {{{names}}}"))
    assert np.array_equal(cube.wavelengths, expected)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("lines = 4", "lines = 5", "calls for 150 bytes, but it holds 120"),
        ("lines = 4", "lines = 99999999999999", "truncated"),
        ("lines = 4", "lines = -4", "'lines' is '-4'"),
        ("lines = 4", "lines = 4\nlines = 2", "both 4 and 2"),
        ("lines = 4", "", "'lines' is missing"),
        ("type = 12", "type = 6", "complex"),
        ("type = 12", "type = 7", "'data type' is 7"),
        ("bsq", "bsx", "bsq, bil or bip"),
        ("interleave = bsq", "", "'interleave' is missing"),
        ("bsq", "bsq\nbyte order = 2", "0 or 1"),
        ("bsq", "bsq\nfile compression = 1", "file compression"),
        ("bsq", "bsq\nwavelength = {1, 2", "never closed"),
        ("bsq", "bsq\ndescription = {a\nbyte order = 1\nbbl = {1, 1, 1}", "never closed"),
    ],
)
def test_a_bad_header_is_refused_with_its_cause(tmp_path, old, new, cause):
    header = write_envi(tmp_path, DATA)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(ValueError, match=rf"cube\.(hdr|img).*{cause}"):
        read_cube(header)


def test_a_header_in_two_encodings(tmp_path):
    header = write_envi(tmp_path, DATA, more="wavelength units = µm\n")
    header.write_bytes(header.read_bytes() + "description = {20 °C}".encode("latin-1"))
    assert (read_cube(header).wavelength_units, read_cube(header).description) == ("µm", "20 °C")


def test_a_stray_brace_in_free_text_does_no_harm(tmp_path):
    cube = read_cube(write_envi(tmp_path, DATA, more="description = {a :-{\nb}\nbbl = {1, 0, 1}"))
    assert (cube.description, cube.good_bands.sum()) == ("a :-{\nb", 2)


def test_a_missing_file_is_named(tmp_path):
    header = write_envi(tmp_path, DATA)
    (tmp_path / "cube.img").rename(tmp_path / "other.img")
    with pytest.raises(ValueError, match=r"cube\.hdr has no data file"):
        read_cube(header)
    with pytest.raises(ValueError, match=r"other\.hdr"):
        read_cube(tmp_path / "other.img")
    with pytest.raises(FileNotFoundError, match=r"absent\.hdr"):
        read_cube(tmp_path / "absent.hdr")


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ("wavelength = {400,5,410,5,420,5}", "6 wavelengths for 3 bands"),
        ("wavelength = {red, green, blue}", "'wavelength' makes no sense"),
        ("map info = {UTM, 1, 1}", "'map info' makes no sense"),
    ],
)
def test_senseless_metadata_is_left_out_with_a_warning(tmp_path, more, warning):
    with pytest.warns(UserWarning, match=warning):
        cube = read_cube(write_envi(tmp_path, DATA, more=more))
    assert cube.wavelengths is cube.georeference is None


def test_a_data_file_that_is_too_long_warns(tmp_path):
    header = write_envi(tmp_path, DATA)
    header.write_text(header.read_text().replace("type = 12", "type = 1"))
    with pytest.warns(UserWarning, match="holds 120 bytes, but its header calls for only 60"):
        read_cube(header)


def test_other_fields_are_written_back_and_follow_a_crop(tmp_path):
    more = (
        "sensor type = AVIRIS\nx start = 11\nsmoothing = {1, 2, 3}\nreflectance scale factor = 100"
    )
    cube = read_cube(write_envi(tmp_path, DATA, more=more))
    part = cube.crop(columns=slice(2, 5), bands=slice(0, 2))
    fields = parse_header(write_cube(tmp_path / "out.hdr", part).read_text())
    assert (fields["sensor type"], fields["x start"]) == ("AVIRIS", "13")
    assert fields["reflectance scale factor"] == "100"
    assert not {"smoothing", "data gain values"} & fields.keys()


TRICKY = st.text(st.one_of(st.sampled_from("{},;=\n\r &#125\\é\x85"), st.characters()), max_size=12)


@seeded
@given(TRICKY, st.lists(TRICKY.filter(bool), min_size=3, max_size=3))
def test_any_text_stays_text(tmp_path, description, names):
    cube = Cube(DATA, description=description, band_names=names, header={"note": description})
    again = read_cube(write_cube(tmp_path / "cube.hdr", cube, overwrite=True))
    np.testing.assert_array_equal(again.data, DATA)
    assert again.description == description
    assert again.band_names.tolist() == cube.band_names.tolist()


@seeded
@given(st.dictionaries(TRICKY, TRICKY, max_size=4))
def test_no_field_can_swallow_or_forge_another(fields):
    wanted = {f"x{name}": value for name, value in fields.items()}
    parsed = parse_header(format_header({"lines": "4", **wanted, "bands": "3"}))
    assert {k: v for k, v in parsed.items() if k[0] != "x"} == {"lines": "4", "bands": "3"}


FULL = envi_header(
    DATA,
    more="byte order = 0\nwavelength = {1.5, 2, 3}\nband names = {a, b, c}\ndefault bands = {1}\n"
    "data ignore value = 0\nreflectance scale factor = 10\nbbl = {1, 1, 0}\n"
    'map info = {UTM, 1, 1, 500, 600, 2, 2, 33, North, WGS-84}\nmltl2p record = {"a"}\n',
)
SPLICES = st.tuples(
    st.integers(0, len(FULL)),
    st.integers(0, 6),
    st.one_of(
        st.sampled_from([b"nan", b"1e999", b"-", b"{", b"}", b"\n", b"0"]), st.binary(max_size=4)
    ),
)


@pytest.mark.filterwarnings("ignore:.*makes no sense")
@seeded
@given(st.lists(SPLICES, min_size=1, max_size=3))
def test_a_damaged_header_is_read_or_refused_but_never_crashes(tmp_path, splices):
    header, text = write_envi(tmp_path, DATA), FULL.encode()
    for at, length, insert in splices:
        text = text[:at] + insert + text[at + length :]
    header.write_bytes(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cube = read_cube(header)
        except ValueError as error:
            assert "cube." in str(error)
            assert error.__cause__ is None  # foreseen, not a parser's own failure
            return
    assert caught or np.array_equal(cube.data, DATA)
    assert (
        read_cube(write_cube(tmp_path / "out.hdr", cube, overwrite=True)).data.shape
        == cube.data.shape
    )


@pytest.mark.parametrize(
    "line",
    [
        "Wavelengths = {400, 500, 600}",
        "wavelength = [400, 500, 600]",
        "wavelength = [4e2 5e2\n 6e2]",
    ],
)
def test_wavelengths_as_scripts_write_them(tmp_path, line):
    cube = read_cube(write_envi(tmp_path, DATA, more=f"{line}\ndescription = [2] cubes"))
    assert (cube.wavelengths.tolist(), cube.description) == ([400, 500, 600], "[2] cubes")


def test_a_decimal_start_and_a_long_list_follow_a_crop(tmp_path):
    more = "x start = 1.000\nsolar irradiance = {10, 11, 12, 13, 14, 15}"
    cube = read_cube(write_envi(tmp_path, counting(), more=more))
    part = cube.crop(columns=slice(2, 5), bands=slice(4, 6))
    fields = parse_header(write_cube(tmp_path / "out.hdr", part).read_text())
    assert (fields["x start"], fields["solar irradiance"]) == ("3", "{ 14, 15}")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Съёмка поля", "cp1251"), ("東京の表、測定", "cp932"), ("高光谱", "gbk")],
)
def test_text_in_any_code_page_is_saved_as_it_was(tmp_path, text, encoding):
    header = write_envi(tmp_path, DATA)
    more = f"description = {{{text}}}\nsite = {text}\nband names = {{{text}, b, c}}"
    header.write_bytes(envi_header(DATA, more=more).encode(encoding))
    saved = write_cube(tmp_path / "out.hdr", read_cube(header)).read_text(encoding)
    assert all(line in saved for line in more.split("\n"))
    with pytest.warns(UserWarning, match="'description'.* not Unicode.*ENVI keeps it"):
        write_cube(tmp_path / "out.tif", read_cube(header))
