"""Missions' and cameras' products open, restore and save as they should."""

import pickle

import h5py
import numpy as np
import pyproj
import pytest
from made_up import GRID, contents, counting, write_envi, write_raster
from made_up_products import (
    DATA,
    LATITUDE,
    WAVELENGTHS,
    ahsi,
    aviris,
    emit,
    enmap,
    hisui,
    hyperion,
    nc,
    neon_radiance,
    pace_l1b,
    pace_l2,
    prisma,
    prisma_l1,
    specim,
    tanager,
)

from napari_mltl2p import Settings, load_settings, read_cube, write_cube
from napari_mltl2p.cli import main
from napari_mltl2p.io.model.summary import summary
from napari_mltl2p.scale import Tiled
from napari_mltl2p.scale.job import Job
from napari_mltl2p.scale.naming import cubes_in

PRODUCTS = {
    emit: "EMIT L2A reflectance",
    pace_l1b: "PACE OCI L1B",
    pace_l2: "PACE OCI L2",
    prisma: "PRISMA L2D",
    prisma_l1: "PRISMA L1",
    tanager: "Tanager ortho surface reflectance",
    enmap: "EnMAP L2A",
    hyperion: "EO-1 Hyperion L1",
    specim: "Specim capture",
    aviris: "AVIRIS radiance",
    ahsi: "AHSI SWIR",
    hisui: "HISUI L1G",
    neon_radiance: "NEON radiance",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()
    return tmp_path / "in"


@pytest.mark.parametrize("make", PRODUCTS)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_product_opens_whole_by_its_file_or_its_folder(folder, make):
    for path in (make(folder), folder):
        cube = pickle.loads(pickle.dumps(read_cube(path, lazy=True)))  # as for a cluster
        np.testing.assert_array_equal(cube.data, DATA)
        assert summary(cube)["Product"] == PRODUCTS[make]
        assert make is hyperion or cube.wavelengths.tolist() == WAVELENGTHS.tolist()
    if make in (prisma, tanager, enmap, hyperion):
        assert cube.georeference.transform == GRID[:6]
        assert pyproj.CRS(cube.georeference.crs).to_epsg() == 32633
    assert len(cubes_in([folder], print)) == len(cubes_in([folder, folder], print)) == 1


@pytest.mark.parametrize("make", PRODUCTS)
def test_a_copy_differs_only_in_the_cubes_values(folder, make):
    path, out = make(folder), folder.with_name("out")
    before = contents(folder)
    for source in dict.fromkeys((path, folder)):
        result = read_cube(source).with_data(DATA + 2.25, Settings(strength=2))
        for overwrite in (False, True):
            copy = write_cube(out / source.name, result, format="source", overwrite=overwrite)
        again = read_cube(copy)
        np.testing.assert_array_equal(again.data, (DATA + 2.25).astype(again.data.dtype))
        assert (again.product, load_settings(copy)) == (PRODUCTS[make], Settings(strength=2))
    assert contents(folder) == before
    after = contents(out / "in")
    for name in (name for name in before if before[name] != after[name]):
        assert not any(word in name for word in ("REF_", "MASK", "UNCERT", ".XML", ".TXT"))
    if h5py.is_hdf5(path):
        with h5py.File(path) as old, h5py.File(out / path.name) as new:
            names = []
            old.visit(names.append)
            for name in names:
                assert old[name].attrs.keys() == new[name].attrs.keys()
                if name.endswith(("lat", "glt_x", "MATRIX", "unc", "uncertainty", "qual_red")):
                    np.testing.assert_array_equal(new[name], old[name], strict=True)


def test_prisma_scales_each_detector_and_gives_one_as_stored(folder):
    cube = read_cube(path := prisma(folder))
    np.testing.assert_allclose(cube.scale[3:6] * 65535, [5, 7, 5])
    assert (cube.offset[0], cube.nodata) == (1, 0)
    vnir = read_cube(path, variable="VNIR_Cube")
    np.testing.assert_array_equal(vnir.data[..., 1:], DATA[..., [5, 3, 2, 1, 0]])
    assert vnir.good_bands.tolist() == [False, *[True] * 5]
    cube = read_cube(prisma_l1(folder))
    assert (cube.scale[0], cube.offset[0], cube.nodata) == (0.01, -2, None)


def test_a_swath_keeps_its_latitudes_or_says_so(folder):
    cube = read_cube(emit(folder), lazy=True).crop(slice(1, 3), slice(2, 5))
    with pytest.warns(UserWarning, match="look-up table.*--format source"):
        again = read_cube(write_cube(folder / "out.nc", cube))
    np.testing.assert_array_equal(again.geolocation, [LATITUDE[1:3, 2:], -LATITUDE[1:3, 2:]])


def test_enmap_detectors_on_two_grids_stay_apart(folder):
    swir = enmap(folder, "L1B", [("_VNIR", slice(5)), ("_SWIR", slice(5, None))])
    with pytest.raises(ValueError, match=r"several cubes.*SWIR.*VNIR"):
        read_cube(folder)
    assert read_cube(folder, variable="VNIR").scale.tolist() == [4, 5, 6, 7, 8]
    assert read_cube(swir).wavelengths.tolist() == WAVELENGTHS[5:].tolist()
    assert [path.stem[-4:] for path in cubes_in([folder], print)] == ["SWIR", "VNIR"]
    next(folder.glob("*.XML")).unlink()
    with pytest.warns(UserWarning, match="METADATA.XML is not beside"):
        read_cube(swir)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_result_under_enmaps_name_keeps_its_own_bands(folder):
    swir = enmap(folder, "L1B", [("_VNIR", slice(5)), ("_SWIR", slice(5, None))])
    part = read_cube(swir).crop(bands=slice(1, 4))
    for place in (folder.parent, folder):  # without the XML, and beside it
        saved = read_cube(write_cube(place / swir.name, part, overwrite=True))
        np.testing.assert_allclose([saved.wavelengths, saved.scale], [part.wavelengths, part.scale])


def test_both_of_enmaps_detectors_go_into_one_copy(folder, monkeypatch):
    monkeypatch.setattr(Job, "_whole", lambda job, *_: Tiled(*[job.cube.data[:] + 1] * 3))
    enmap(folder, "L1B", [("_VNIR", slice(5)), ("_SWIR", slice(5, None))])
    out = folder.with_name("out")
    assert main(["restore", str(folder), "-o", str(out), "--format", "source", "--stripes"]) == 0
    assert {name[-10:] for name in contents(out).keys() - contents(folder)} == {
        "VNIR_S.tif",
        "SWIR_S.tif",
    }
    both = [read_cube(out, variable=name).data for name in ("VNIR", "SWIR")]
    np.testing.assert_array_equal(np.dstack(both), DATA + 1)


def test_desis_names_its_lists_in_its_own_way(folder):
    band = (
        "<band><wavelengthWidthOfBand>3.5</wavelengthWidthOfBand><gainOfBand>2</gainOfBand></band>"
    )
    text = f"<bandCharacterisation>{band * 12}</bandCharacterisation>"
    text = f"<hsi_doc><backgroundValue>-1</backgroundValue>{text}</hsi_doc>"
    (folder / "DESIS-HSI-L2A-DT01-METADATA.xml").write_text(text)
    write_raster(folder / "DESIS-HSI-L2A-DT01-SPECTRAL_IMAGE.tif", DATA.astype("i2"))
    cube = read_cube(folder / "DESIS-HSI-L2A-DT01-METADATA.xml")
    assert (cube.product, cube.fwhm[0], cube.scale[0], cube.nodata) == ("DESIS L2A", 3.5, 2, -1)


def test_hyperion_bands_go_by_their_numbers(folder):
    cube = read_cube(hyperion(folder))
    np.testing.assert_allclose(
        cube.wavelengths[7:], [426.82, 1057.68, 851.92, 912.45, 2577.08], 0, 0.1
    )
    assert np.flatnonzero(cube.good_bands).tolist() == [7, 10]
    assert (cube.scale[8], cube.scale[9], cube.nodata) == (1 / 50, 1 / 80, 0)
    assert len(cubes_in(list(folder.iterdir()), print)) == 1


def test_landsat_takes_its_reflective_bands(folder):
    start = "LC09_L1TP_190034_20220101_20220102_02_T1"
    for band in range(1, 12):
        write_raster(folder / f"{start}_B{band}.TIF", DATA[..., band].repeat(1 + (band == 8), 0))
    write_raster(folder / f"{start}_QA_PIXEL.TIF", DATA[..., 0])
    lines = (f"  REFLECTANCE_MULT_BAND_{band} = {band}.0E-05\n" for band in range(1, 10))
    (folder / f"{start}_MTL.txt").write_text("".join(lines))
    cube, numbers = read_cube(folder), [1, 2, 3, 4, 5, 9, 6, 7]
    np.testing.assert_array_equal(cube.data, DATA[..., numbers])
    np.testing.assert_allclose(cube.scale * 1e5, numbers)
    assert (cube.product, cube.nodata, cube.wavelengths[5]) == ("Landsat 9 L1", 0, 1373)


@pytest.mark.filterwarnings("error::UserWarning")
def test_crisms_fill_is_known_by_name_or_by_its_values(folder):
    data = DATA.astype("f4") / 1000
    data[:, 0] = 65535
    name = "frt00003e12_07_if166l_trr3"
    cube = read_cube(write_envi(folder, data, names=(f"{name}.hdr", f"{name}.img")))
    assert (cube.product, cube.nodata) == ("CRISM", 65535)
    with pytest.warns(UserWarning, match="65535 is taken"):
        assert read_cube(write_envi(folder, data)).nodata == 65535
    data[:, 1] = 60000  # so these are counts, and 65535 is saturation
    assert read_cube(write_envi(folder, data)).nodata is None


def test_a_scan_named_like_a_mask_and_a_folder_of_two_scans(tmp_path):
    (capture := tmp_path / "capture").mkdir()
    for name, data in {"DARKREF_face_mask": DATA[:1], "face_mask": DATA}.items():
        write_envi(capture, data, names=(f"{name}.hdr", f"{name}.raw"))
    np.testing.assert_array_equal(read_cube(tmp_path).data, DATA)
    for name in "ab":
        write_envi(capture, DATA, names=(f"{name}.hdr", f"{name}.raw"))
    with pytest.raises(ValueError, match=r"holds 2 cubes. Open one of them: a\.hdr, b\.hdr"):
        read_cube(capture)


@pytest.mark.parametrize(
    ("make", "scale", "offset", "nodata"),
    [(aviris, 1 / 600, None, -50), (ahsi, 0.5, 2, None), (hisui, 0.01, -10, 0)],
)
def test_tables_beside_a_raster_give_its_scale_and_go_with_a_copy(
    folder, make, scale, offset, nodata
):
    cube, out = read_cube(path := make(folder)), folder.with_name("out")
    last_offset = None if cube.offset is None else cube.offset[-1]
    assert (cube.scale[-1], last_offset, cube.nodata) == (scale, offset, nodata)
    write_cube(out / path.name, cube, format="source")
    assert all("_obs_" in n or "_QA_" in n for n in contents(folder).keys() - contents(out))
    part = cube.crop(bands=slice(5, 8))  # a result under the product's name keeps its own bands
    saved = read_cube(write_cube(folder.parent / path.with_suffix(".tif").name, part))
    np.testing.assert_allclose([saved.wavelengths, saved.scale], [part.wavelengths, part.scale])
    for table in [file for file in folder.iterdir() if file.suffix in (".gain", ".raw", ".txt")]:
        table.unlink()
    with pytest.warns(UserWarning, match="scale"):
        assert read_cube(path).scale is None


def test_hisui_has_a_scale_for_each_detector_and_marks_bad_pixels(folder):
    data = counting((4, 5, 60))
    cube = read_cube(hisui(folder, data, np.arange(400, 1000, 10)))
    assert (cube.scale[57:59].tolist(), cube.offset[58]) == ([0.01, 0.0032], -3.2)
    np.testing.assert_array_equal(cube.data, np.where(data == 999, 0, data))


def test_neons_radiance_is_the_sum_of_two_parts(folder):
    data = DATA / 4
    data[0, 0] = 255
    cube = read_cube(path := neon_radiance(folder, data))
    np.testing.assert_array_equal(cube.data, np.where(data == 255, cube.nodata, data))
    new = np.where(data == 255, cube.nodata, data - 4.125)
    with pytest.warns(UserWarning, match="outside 0 to 255 were clipped"):
        copy = write_cube(folder.parent / path.name, cube.with_data(new), format="source")
    whole = read_cube(copy, variable="RadianceIntegerPart").data
    np.testing.assert_array_equal(whole, np.where(data == 255, 255, new.clip(0) // 1))
    np.testing.assert_array_equal(read_cube(copy).data[1:], new[1:].clip(0))


def test_neons_windows_of_water_vapour_are_bad_bands(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["SJER/Reflectance/Reflectance_Data"] = DATA
        file["SJER/Reflectance/Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        file["SJER/Reflectance"].attrs["Band_Window_1_Nanometers"] = [650, 850]
        file["SJER/Reflectance"].attrs["Band_Window_2_Nanometers"] = [1340, 1445]
    assert WAVELENGTHS[~read_cube(folder / "a.h5").good_bands].tolist() == [700, 800, 1400]


def test_an_aviris_swath_says_that_its_look_up_table_is_lost(folder):
    variables = {
        "radiance/radiance": ("lines samples wavelength", DATA),
        "geolocation_lookup_table/sample": ("northing easting", counting((7, 7), "i4")),
    }
    cube = read_cube(nc(folder / "AV3_L1B_RDN.nc", variables))
    nc(folder / "AV3_L2A_UNC_ORT.nc", variables)
    assert (cube.product, len(cubes_in([folder], print))) == ("AVIRIS radiance", 1)
    with pytest.warns(UserWarning, match="look-up table"):
        write_cube(folder.parent / "a.nc", cube)


@pytest.mark.parametrize(("make", "stale"), [(specim, "in results"), (prisma_l1, "HRC")])
def test_a_copy_names_what_still_shows_the_input(folder, make, stale):
    (folder / "results").mkdir()
    write_envi(folder / "results", DATA, names=("REFLECTANCE_7.hdr", "REFLECTANCE_7.dat"))
    cube = read_cube(path := make(folder))
    with pytest.warns(UserWarning, match=f"Not restored in the copy.*{stale}"):
        write_cube(folder.with_name("out") / path.name, cube, format="source")


def test_a_landsat_scene_names_what_it_lacks_and_keeps_a_declared_fill(folder):
    start = "LT05_L1TP_167055_20000309_20161214_02_T1"
    for band in (1, 2, 3, 5):
        write_raster(folder / f"{start}_B{band}.TIF", DATA[..., band], nodata=255)
    with pytest.warns(UserWarning, match="no MTL file"):
        assert read_cube(folder).nodata == 255
    names = [f"{start}_B{band}.TIF" for band in range(1, 7)] + [f"{start[:-1]}2_B7.TIF"]
    (folder / f"{start}_MTL.txt").write_text("".join(f'FILE = "{name}"\n' for name in names))
    with pytest.warns(UserWarning, match=rf"left out: {start}_B4\.TIF\.$"):
        assert read_cube(folder).wavelengths.tolist() == [485, 560, 660, 1650]


def test_hyperion_misses_only_calibrated_bands(folder):
    path = hyperion(folder)
    path.write_text("".join(f'"{path.name[:23]}B{n:03}_L1T.TIF"\n' for n in (8, 9, 60)))
    with pytest.warns(UserWarning, match=r"left out: \w+B009_L1T\.TIF\.$"):
        read_cube(path)
