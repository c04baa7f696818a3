"""PDS, ISIS, ESRI, ERDAS and FITS."""

import os
import sys

import numpy as np
import pytest
import rasterio.shutil
from astropy.io import fits
from made_up import GRID, STORED_ORDER, counting, write_raster

from napari_mltl2p import Settings, load_settings, read_cube, write_cube
from napari_mltl2p.io.listing import cubes_in

DATA = counting((6, 7, 5), "int16")
STORAGE = {"bsq": "BAND_SEQUENTIAL", "bil": "LINE_INTERLEAVED", "bip": "SAMPLE_INTERLEAVED"}


def assert_a_copy_takes_new_values(path, folder):
    cube = read_cube(path)
    folder.mkdir()
    new = np.where(cube.data == cube.nodata, cube.data, cube.data + 1)
    copy = write_cube(folder / path.name, cube.with_data(new, Settings()), format="source")
    np.testing.assert_array_equal(read_cube(copy).data, new, strict=True)
    assert load_settings(copy) == Settings()
    np.testing.assert_array_equal(read_cube(path).data, cube.data)


@pytest.mark.parametrize(
    ("driver", "names"),
    [
        ("PDS4", ["a.xml", "a.img"]),
        ("ISIS3", ["a.cub"]),
        ("ISIS3", ["a.lbl", "a.cub"]),
        ("EHdr", ["a.bil", "a.hdr"]),
        ("HFA", ["a.img"]),
    ],
)
def test_what_gdal_writes(tmp_path, driver, names):
    options = {"DATA_LOCATION": "EXTERNAL"} if names[0] == "a.lbl" else {}
    path = write_raster(tmp_path / names[0], DATA, driver, crs="+proj=eqc +R=3396190", **options)
    for name in names:
        cube = read_cube(tmp_path / name, lazy=True)
        np.testing.assert_array_equal(cube.data[1::2, 2:, ::2], DATA[1::2, 2:, ::2], strict=True)
        np.testing.assert_allclose(cube.georeference.transform, GRID[:6])
    assert len(cubes_in(tmp_path)[0]) == 1
    assert_a_copy_takes_new_values(path, tmp_path / "copy")
    data = next(tmp_path / name for name in names if name[2:] in ("img", "cub", "bil"))
    os.truncate(data, data.read_bytes().rindex(DATA[-1, -1, -1].tobytes(), 0) - 20)
    with pytest.raises(ValueError, match=r"truncated|damaged"):
        read_cube(path)


@pytest.mark.parametrize("interleave", STORAGE)
@pytest.mark.parametrize(
    ("pointer", "kind", "dtype"),
    [('("A.IMG", 1)', "PC_UNSIGNED_INTEGER", "<u2"), ("11", "MSB_INTEGER", ">i4")],
)
def test_pds3(tmp_path, interleave, pointer, kind, dtype):
    label = f"""PDS_VERSION_ID = PDS3
RECORD_TYPE = FIXED_LENGTH
RECORD_BYTES = 100
^IMAGE = {pointer}
OBJECT = IMAGE
  LINES = 6
  LINE_SAMPLES = 7
  BANDS = 5
  SAMPLE_TYPE = {kind} /* a comment */
  SAMPLE_BITS = {8 * int(dtype[-1])}
  BAND_STORAGE_TYPE = {STORAGE[interleave]}
  SCALING_FACTOR = 0.5
  MISSING_CONSTANT = 9
  BAND_BIN_CENTER = (1.0, 1.5, 2.0,
    2.5, 3.0)
  BAND_BIN_UNIT = MICROMETER
END_OBJECT = IMAGE
END
""".encode()
    values = DATA.transpose(STORED_ORDER[interleave]).astype(dtype).tobytes()
    if pointer == "11":
        values = label.ljust(1000) + values
    else:
        (tmp_path / "a.lbl").write_bytes(label)
    (path := tmp_path / "a.img").write_bytes(values)
    cube = read_cube(path)
    np.testing.assert_array_equal(cube.data, DATA.astype(dtype[1:]), strict=True)
    assert (cube.scale[0], cube.nodata) == (0.5, 9)
    assert (cube.wavelengths[-1], cube.wavelength_units) == (3, "µm")
    assert_a_copy_takes_new_values(path, tmp_path / "copy")
    path.write_bytes(values[:-2])
    with pytest.raises(ValueError, match="truncated"):
        read_cube(path, lazy=True)


def test_a_qube_with_side_planes(tmp_path):
    label = b"""CCSD3ZF0000100000001NJPL3IF0PDS200000001 = CASSFDU_LABEL
RECORD_BYTES = 512
^QUBE = 2
OBJECT = QUBE
  AXIS_NAME = (SAMPLE,BAND,LINE)
  CORE_ITEMS = (7,5,6)
  CORE_ITEM_BYTES = 2
  CORE_ITEM_TYPE = SUN_INTEGER
  CORE_NULL = -8192
  CORE_HIGH_INSTR_SATURATION = 16#0001#
  SUFFIX_ITEMS = (1,2,0)
  SUFFIX_BYTES = 4
END_OBJECT = QUBE
END
"""
    lines = np.pad(DATA.transpose(0, 2, 1), [(0, 0), (0, 0), (0, 2)]).astype(">i2")
    values = b"".join(line.tobytes() + bytes(2 * 8 * 4) for line in lines)
    (tmp_path / "a.qub").write_bytes(label.ljust(512) + values)
    np.testing.assert_array_equal(
        read_cube(tmp_path / "a.qub").data, np.where(DATA == 1, -8192, DATA)
    )
    assert_a_copy_takes_new_values(tmp_path / "a.qub", tmp_path / "copy")


def test_isis_wavelengths_and_special_pixels(tmp_path):
    data = DATA.copy()
    data[0, :2, 0] = -32768, -32764  # null, and high saturation
    path = write_raster(tmp_path / "a.lbl", data, "ISIS3", DATA_LOCATION="EXTERNAL")
    bins = (
        "  Group = BandBin\n Center = (1.5, 2, 3, 4, 5) <micrometers>\n End_Group\n Object = Core"
    )
    path.write_text(path.read_text().replace("Object = Core", bins))
    cube = read_cube(path)
    assert (cube.wavelengths[0], cube.wavelength_units) == (1.5, "µm")
    np.testing.assert_array_equal(cube.data == cube.nodata, data < 0)


def test_a_vrt_is_never_opened(tmp_path):
    rasterio.shutil.copy(write_raster(tmp_path / "a.tif", DATA), tmp_path / "a.vrt", driver="VRT")
    with pytest.raises(ValueError, match="is a VRT"):
        read_cube(tmp_path / "a.vrt")


def save_fits(path, data, kind=fits.ImageHDU):
    header = fits.Header({"CTYPE3": "AWAV", "CUNIT3": "Angstrom", "CRVAL3": 4750.0})
    header.update(CRPIX3=2, CD3_3=1.25, CD1_1=1, CD2_2=1)
    images = [kind(data.transpose(2, 0, 1), header, name) for name in ("DATA", "STAT")]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path, checksum=True)
    return path


@pytest.mark.parametrize(
    ("dtype", "kind"),
    [
        ("f4", fits.ImageHDU),
        ("u2", fits.ImageHDU),
        ("i1", fits.ImageHDU),
        ("u2", fits.CompImageHDU),
    ],
)
def test_fits(tmp_path, dtype, kind):
    data = (DATA * 300.0).astype(dtype) if dtype != "i1" else (DATA - 100).astype(dtype)
    cube = read_cube(save_fits(tmp_path / "a.fits", data, kind))
    np.testing.assert_array_equal(cube.data, data, strict=True)
    np.testing.assert_allclose(cube.wavelengths, 474.875 + np.arange(5) / 8)
    assert cube.wavelength_units == "nm"


def test_a_fits_copy_has_right_checksums_and_a_cut_file_is_refused(tmp_path, monkeypatch):
    path = save_fits(tmp_path / "a.fits", DATA.astype("u2"))
    assert_a_copy_takes_new_values(path, tmp_path / "copy")
    with fits.open(tmp_path / "copy/a.fits") as file:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in file] == [(1, 1)] * 3
        np.testing.assert_array_equal(file["DATA"].data, file["STAT"].data + 1)
    os.truncate(path, 2 * 2880 + 100)
    with pytest.raises(ValueError, match="truncated"):
        read_cube(path)
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(ValueError, match=r"pip install .napari-mltl2p\[fits\]"):
        read_cube(path)


@pytest.mark.parametrize("width", ["band_width", "bin_width_wavelength"])
def test_pds4_wavelengths(tmp_path, width):
    path = write_raster(tmp_path / "a.xml", DATA, "PDS4")
    bins = "".join(
        f'<Bin><center_wavelength unit="nm">{nm}</center_wavelength><{width}>9</{width}></Bin>'
        for nm in range(400, 450, 10)
    )
    path.write_text(path.read_text().replace("</Discipline_Area>", bins + "</Discipline_Area>"))
    cube = read_cube(path)
    assert (cube.wavelengths[-1], cube.fwhm[0], cube.wavelength_units) == (440, 9, "nm")


def test_a_zarr_store_from_gdal_keeps_its_position(tmp_path):
    rasterio.shutil.copy(write_raster(tmp_path / "a.tif", DATA), tmp_path / "a.zarr", driver="Zarr")
    place = read_cube(tmp_path / "a.zarr").georeference
    assert (place.transform, rasterio.CRS.from_wkt(place.crs).to_epsg()) == (GRID[:6], 32633)
    with pytest.warns(UserWarning, match=r"one array of a store\. Open .*a\.zarr"):
        read_cube(tmp_path / "a.zarr/a")


def test_isis_wavelengths_with_no_unit(tmp_path):
    path = write_raster(tmp_path / "a.lbl", DATA, "ISIS3", DATA_LOCATION="EXTERNAL")
    bins = "  Group = BandBin\n Center = (1.5, 2,\n 3, 4, 5)\n End_Group\n Object = Core"
    path.write_text(path.read_text().replace("Object = Core", bins))
    assert read_cube(path).wavelengths.tolist() == [1.5, 2, 3, 4, 5]


def test_a_pds3_label_of_several_files(tmp_path):
    label = 'PDS_VERSION_ID = PDS3\n^UTC_TABLE = "M_TIM.TAB"\n'
    for name in ("RDN", "LOC", "OBS"):
        label += (
            f'^{name}_IMAGE = "M_{name}.IMG"\nOBJECT = {name}_IMAGE\nLINES = 6\nLINE_SAMPLES = 7\n'
            "BANDS = 5\nSAMPLE_TYPE = LSB_INTEGER\nSAMPLE_BITS = 16\nVALID_MINIMUM = 3\n"
            "NULL = -1\nHIGH_REPR_SATURATION = 210\nEND_OBJECT\n"
        )
    (tmp_path / "M.LBL").write_text(label)
    for name in (present := ["M_OBS.IMG", "M_RDN.IMG", "M_TIM.TAB"]):
        DATA.transpose(2, 0, 1).tofile(tmp_path / name)
    wanted = np.where((DATA < 3) | (DATA == 210), -1, DATA)
    np.testing.assert_array_equal(read_cube(tmp_path / "M.LBL").data, wanted)
    cube = read_cube(tmp_path / "M.LBL")
    (tmp_path / "copy").mkdir()
    write_cube(tmp_path / "copy/M.LBL", cube.with_data(cube.data * 0 + 9), format="source")
    same = [(tmp_path / "copy" / n).read_bytes() == (tmp_path / n).read_bytes() for n in present]
    assert same == [True, False, True]


def test_a_fits_axis_of_time_and_a_list_of_wavelengths(tmp_path):
    cube, listed = DATA.transpose(2, 0, 1), np.arange(5.0) ** 2 + 400
    fits.PrimaryHDU(cube, fits.Header({"CTYPE3": "UTC", "CRVAL3": 0})).writeto(tmp_path / "t.fits")
    with pytest.raises(ValueError, match="series along 'time'"):
        read_cube(tmp_path / "t.fits")
    wavelengths = fits.ImageHDU(listed, fits.Header({"BUNIT": "nm"}), "WAVE")
    fits.HDUList([fits.PrimaryHDU(cube), wavelengths]).writeto(tmp_path / "w.fits")
    np.testing.assert_array_equal(read_cube(tmp_path / "w.fits").nanometres, listed)


def test_a_label_that_leaves_its_layout_to_other_files(tmp_path):
    whole = "CORE_ITEM_BYTES = 2\nCORE_ITEM_TYPE = PC_INTEGER"
    label = (
        "PDS_VERSION_ID = PDS3\nRECORD_BYTES = 512\n^QUBE = {}\nOBJECT = {}\n"
        "AXIS_NAME = (BAND,SAMPLE,LINE)\nCORE_ITEMS = (5,7,6)\n{}\nEND_OBJECT\nEND\n"
    )
    (path := tmp_path / "a.lbl").write_text(
        label.format('("a.qub", 2)', "SPECTRAL_QUBE", '^STRUCTURE = "core.fmt"')
    )
    (tmp_path / "a.qub").write_bytes(bytes(512) + DATA.tobytes())
    with pytest.raises(ValueError, match=r"leaves its layout to core\.fmt"):
        read_cube(path)
    attached = label.format(2, "QUBE", whole).encode().ljust(512)
    (tmp_path / "a.qub").write_bytes(attached + DATA.tobytes())
    np.testing.assert_array_equal(read_cube(path).data, DATA, strict=True)
    assert_a_copy_takes_new_values(path, tmp_path / "copy")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("cards", "first", "unit"),
    [
        ({"CTYPE3": "WAVE", "CUNIT3": "Angstrom", "CDELT1": 0.0}, 133.0, "nm"),
        ({"CTYPE3": "WAVE"}, 1330.0, None),
        ({"CTYPE3": "FREQ"}, 1330.0, "Hz"),
        ({"CTYPE3": "VELO-HEL"}, 1330.0, "m / s"),
    ],
)
def test_a_fits_axis_has_its_unit_whatever_the_others_are(tmp_path, cards, first, unit):
    header = fits.Header({"CRVAL3": 1330.0, "CRPIX3": 1, "CDELT3": 2.0} | cards)
    fits.writeto(tmp_path / "a.fits", DATA.transpose(2, 0, 1), header)
    cube = read_cube(tmp_path / "a.fits")
    assert (cube.wavelengths[0], cube.wavelength_units) == (first, unit)
