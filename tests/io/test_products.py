"""Missions' and cameras' products, made up in their published layouts."""

import pickle

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
from made_up import GRID, contents, counting, write_envi, write_raster

from napari_mltl2p import Settings, load_settings, read_cube, write_cube
from napari_mltl2p.cli import main
from napari_mltl2p.io.model.summary import summary
from napari_mltl2p.scale import Tiled
from napari_mltl2p.scale.job import Job
from napari_mltl2p.scale.naming import cubes_in

DATA = counting((4, 5, 12))
WAVELENGTHS = 400.0 + 100 * np.arange(12)
LATITUDE = 40 + counting((4, 5), "f8") / 100


def nc(path, variables):
    """NetCDF-4 from {name: (dimensions, values)}."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (dimensions, values) in variables.items():
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(name, values.dtype, dimensions.split())[:] = values
    return path


def emit(folder):
    grid = "downtrack crosstrack"
    variables = {
        "reflectance": (f"{grid} bands", DATA.astype("f4")),
        "sensor_band_parameters/wavelengths": ("bands", WAVELENGTHS),
        "location/lat": (grid, LATITUDE),
        "location/lon": (grid, -LATITUDE),
        "location/glt_x": ("ortho_y ortho_x", counting((7, 7), "i4")),
    }
    for kind in ("RFLUNCERT", "MASK"):
        nc(folder / f"EMIT_L2A_{kind}_001.nc", variables)
    return nc(folder / "EMIT_L2A_RFL_001.nc", variables)


def pace_l1b(folder):
    variables = {}
    for name, bands in {"blue": [0, 1, 2, 4], "red": [3, 5, 6, 7], "SWIR": [8, 9, 10, 11]}.items():
        cube = (f"{name}_bands scans pixels", DATA[..., bands].transpose(2, 0, 1).astype("f4"))
        variables |= {f"observation_data/{kind}_{name}": cube for kind in ("rhot", "qual")}
        variables[f"sensor_band_parameters/{name}_wavelength"] = (
            f"{name}_bands",
            WAVELENGTHS[bands],
        )
    return nc(folder / "PACE_OCI.L1B.nc", variables)


def pace_l2(folder):
    cube = ("number_of_lines pixels_per_line wavelength_3d", DATA.astype("i2"))
    variables = {
        "geophysical_data/Rrs": cube,
        "geophysical_data/Rrs_unc": cube,
        "sensor_band_parameters/wavelength": ("number_of_bands", WAVELENGTHS + 1),
        "sensor_band_parameters/wavelength_3d": ("wavelength_3d", WAVELENGTHS),
    }
    return nc(folder / "PACE_OCI.L2.OC_AOP.nc", variables)


def prisma(folder, level="L2D"):
    with h5py.File(path := folder / "PRS.he5", "w") as file:
        for name, bands in {
            "Vnir": [-1, 5, 3, 2, 1, 0],
            "Swir": [11, 10, 9, 8, 7, 6, 4, -1],
        }.items():
            file.attrs[f"List_Cw_{name}"] = np.append(WAVELENGTHS, 0)[bands]
            packing = {"L2Scale{}Min": 1, "L2Scale{}Max": len(bands)}
            packing = {"ScaleFactor_{}": 100, "Offset_{}": 2} if level == "L1" else packing
            file.attrs.update({key.format(name): value for key, value in packing.items()})
            for swath in ("HCO", "HRC") if level == "L1" else ("HCO",):
                fields = file.require_group(f"HDFEOS/SWATHS/PRS_{level}_{swath}/Data Fields")
                stored = DATA[..., bands].transpose(0, 2, 1)
                fields[f"{name.upper()}_Cube"] = stored + (swath == "HRC")
                fields[f"{name.upper()}_PIXEL_L2_ERR_MATRIX"] = stored
        if level == "L2D":
            corners = {"UL": GRID @ (0.5, 0.5), "LR": GRID @ (4.5, 3.5)}
            for corner, (east, north) in corners.items():
                file.attrs[f"Product_{corner}corner_easting"] = east
                file.attrs[f"Product_{corner}corner_northing"] = north
            file.attrs["Epsg_Code"] = 32633
    return path


def prisma_l1(folder):
    return prisma(folder, "L1")


def tanager(folder):
    with h5py.File(path := folder / "ortho_sr.h5", "w") as file:
        for name in ("surface_reflectance", "surface_reflectance_uncertainty"):
            cube = DATA.transpose(2, 0, 1).astype("f4")
            field = file.create_dataset(f"HDFEOS/GRIDS/HYP/Data Fields/{name}", data=cube)
            field.attrs.update(wavelengths=WAVELENGTHS, wavelengths_units="nm")
        file["HDFEOS INFORMATION/StructMetadata.0"] = (
            "\tUpperLeftPointMtrs=(500000.0,4200000.0)\n"
            "\tLowerRightMtrs=(500150.0,4199880.0)\n\tZoneCode=33\n"
        )
    return path


def enmap(folder, level="L2A", images=(("", slice(None)),)):
    start = folder / f"ENMAP01-____{level}-DT01"
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand>"
        f"<GainOfBand>{nm / 100}</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
        for nm in WAVELENGTHS
    )
    text = f"<level_X><bandCharacterisation>{bands}</bandCharacterisation></level_X>"
    start.with_name(f"{start.name}-METADATA.XML").write_text(text)
    write_raster(f"{start}-QL_PIXELMASK.TIF", DATA)
    for name, own in images:
        path = start.with_name(f"{start.name}-SPECTRAL_IMAGE{name}.TIF")
        write_raster(path, DATA[..., own], compress="lzw")
    return path


def hyperion(folder):
    for band, number in enumerate([*range(1, 9), 70, 71, 77, 242]):
        write_raster(folder / f"EO1H1900342002123110KZ_B{number:03}_L1T.TIF", DATA[..., band])
    (path := folder / "EO1H1900342002123110KZ_MTL_L1T.TXT").write_text("SCALING_FACTOR_VNIR = 50")
    return path


def specim(folder):
    (folder / "capture").mkdir()
    more = f"wavelength = {{{', '.join(map(str, WAVELENGTHS))}}}"
    for name, data in {"DARKREF_7": DATA[:1], "7": DATA, "WHITEREF_7": DATA[:1]}.items():
        write_envi(folder / "capture", data, "bil", more, (f"{name}.hdr", f"{name}.raw"))
    return folder


def aviris(folder):
    name = "f201013t01p00r10rdn_e"
    np.savetxt(folder / f"{name}.gain", np.c_[np.repeat([300, 600], 6), 1:13])
    np.savetxt(folder / f"{name}.spc", np.c_[WAVELENGTHS, np.full((12, 3), 10), 1:13])
    write_envi(folder, DATA.astype("i2"), names=(f"{name}_obs_ort.hdr", f"{name}_obs_ort"))
    names = (f"{name}_sc01_ort_img.hdr", f"{name}_sc01_ort_img")
    return write_envi(folder, DATA.astype("i2"), "bip", names=names)


def ahsi(folder):
    np.savetxt(folder / "GF5B_AHSI_RadCal_SWIR.raw", [(0.5, 2)] * 12, delimiter=",")
    bands = np.c_[WAVELENGTHS, [8] * 12]
    np.savetxt(folder / "GF5B_AHSI_Spectralresponse_SWIR.raw", bands, delimiter=",")
    return write_raster(folder / "GF5B_AHSI_E74.4_N37.2_20231009_011103_L1_SW.geotiff", DATA)


def hisui(folder, data=DATA, centres=WAVELENGTHS):
    name = "HSHL1G_N320W1032_20221030160051_20231127193053"
    (folder / f"{name}.txt").write_text(
        "RadianceMultiVNIR    = 1.0e-02\nRadianceAddVNIR = -10.0\nBadPixelDN = 999\n"
        "RadianceMultiSWIR    = 3.2e-03\nRadianceAddSWIR = -3.2\n"
    )
    rows = "".join(f"w{band}, {centre}, 10, 1\n" for band, centre in enumerate(centres))
    (folder / f"{name}_B.csv").write_text(f"BandNo,CenterWavelengthNanometer,FWHM,Sun\n{rows}")
    write_raster(folder / f"{name}_QA_DM.tif", data)
    return write_raster(folder / f"{name}.tif", data)


def neon_radiance(folder, data=DATA):
    with h5py.File(path := folder / "NEON_radiance.h5", "w") as file:
        group = file.create_group("SERC/Radiance")
        group["RadianceIntegerPart"] = data.astype("u1")
        group["RadianceIntegerPart"].attrs["Data_Ignore_Value"] = 255
        group["RadianceDecimalPart"] = (data % 1 * 50000).astype("u2")
        group["RadianceDecimalPart"].attrs["Scale"] = 50000.0
        group["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        group["Metadata/Ancillary_Rasters/OBS_Data"] = DATA[..., :10]
    return path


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
