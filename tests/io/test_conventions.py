"""CF's ways to mark, pack and place values, in every container that has them, and in xarray."""

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray
from made_up import GRID, counting, described, scene, write_raster

from napari_mltl2p import Cube, read_cube, restore, write_cube

DATA = counting((4, 5, 6), "int16")
DIMENSIONS = ("y", "x", "band")
UTM = {k: v for k, v in pyproj.CRS(32611).to_cf().items() if not k.endswith(("wkt", "crs_name"))}
pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr|zarr|onsolidated)")


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF4", 2, 3])
def saved(request, tmp_path):
    def save(data=DATA, attributes=None, dimensions=DIMENSIONS, **others):
        dataset = xarray.Dataset({"rad": (dimensions, data, attributes)} | others)
        if isinstance(request.param, str):
            dataset.to_netcdf(tmp_path / "a.nc", format=request.param)
            return tmp_path / "a.nc"
        dataset.to_zarr(tmp_path / "a.zarr", zarr_format=request.param, mode="w")
        return tmp_path / "a.zarr"

    return save


def missing(cube):
    return (cube.data == cube.nodata) | np.isnan(cube.data)


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"_FillValue": 3, "missing_value": [5, 8]}, np.isin(DATA, [3, 5, 8])),
        ({"valid_range": [10, 100]}, (DATA < 10) | (DATA > 100)),
        ({"valid_min": 10, "_FillValue": 20}, (DATA < 10) | (DATA == 20)),
        ({"valid_max": 5.0, "scale_factor": 0.1}, DATA > 50),
    ],
)
def test_every_mark_of_a_missing_value(saved, attributes, expected):
    cube = read_cube(saved(attributes=attributes))
    np.testing.assert_array_equal(missing(cube), expected)
    np.testing.assert_array_equal(cube.data[~expected], DATA[~expected], strict=True)


def test_unsigned_values_and_a_float_fill(saved):
    counts = DATA.astype("uint16") * 500
    marks = {"_Unsigned": "true", "_FillValue": np.uint16(60000).view("int16")}
    cube = read_cube(saved(counts.view("int16"), marks))
    np.testing.assert_array_equal(cube.data, counts, strict=True)
    assert cube.nodata == 60000
    assert read_cube(saved(DATA.astype("f4"), {"_FillValue": np.float32(-9999)})).nodata == -9999


def test_packed_coordinates_and_a_mapping_without_wkt(saved):
    x = (
        "x",
        np.arange(5, dtype="i2"),
        {"scale_factor": 0.03, "add_offset": 500.015, "units": "km"},
    )
    path = saved(
        attributes={"grid_mapping": "utm"},
        x=x,
        y=("y", 4e6 - 15 - 30 * np.arange(4.0), {"units": "m"}),
        utm=((), np.int32(0), UTM),
        wavelength=("band", np.arange(4000, 4006, dtype="i2"), {"scale_factor": 0.1}),
        scale_factor=("band", np.arange(1.0, 7)),
    )
    cube = read_cube(path)
    np.testing.assert_allclose(cube.georeference.transform, (30, 0, 5e5, 0, -30, 4e6))
    assert pyproj.CRS(cube.georeference.crs).to_epsg() == 32611
    np.testing.assert_allclose(cube.wavelengths, 400 + np.arange(6) / 10)
    assert cube.scale.tolist() == [1, 2, 3, 4, 5, 6]


def test_a_variable_a_band_each_with_its_own_packing(tmp_path):
    marks = [{"scale_factor": band + 1.0, "_FillValue": DATA[0, 0, band]} for band in range(6)]
    bands = {f"Band{at + 1}": (("y", "x"), DATA[..., at], marks[at]) for at in range(6)}
    xarray.Dataset(bands).to_netcdf(tmp_path / "a.nc")
    cube = read_cube(tmp_path / "a.nc")
    assert cube.scale.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_array_equal(cube.data, np.where(DATA <= 6, np.nan, DATA))


def test_an_uneven_grid_is_not_dropped_in_silence(tmp_path):
    coordinates = {"lat": [1.0, 2, 5, 9], "lon": np.arange(5.0)}
    xarray.DataArray(DATA, coordinates, ("lat", "lon", "band")).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="unevenly spaced coordinates.*--format source"):
        write_cube(tmp_path / "out.tif", read_cube(tmp_path / "a.nc"))


def test_time_is_never_taken_for_bands(saved):
    angle = (("epoch", "y", "x"), counting((2, 4, 5), "f4"))
    epoch = ("epoch", np.arange(2.0), {"units": "days since 2020-01-01"})
    path = saved(np.stack([DATA, -DATA]), {}, ("epoch", *DIMENSIONS), angle=angle, epoch=epoch)
    with pytest.raises(ValueError, match=r"each epoch \(0 to 1\).*--index epoch=0"):
        read_cube(path)
    np.testing.assert_array_equal(read_cube(path, index=1).data, -DATA)
    with pytest.raises(ValueError, match="series along 'epoch', not bands"):
        read_cube(path, variable="angle")
    assert read_cube(path, variable="angle", axes="brc").data.shape == (4, 5, 2)


def test_a_cube_goes_to_xarray_and_back(tmp_path):
    cube = read_cube(write_cube(tmp_path / "a.h5", described()), lazy=True)
    array = cube.to_xarray()
    assert (array.dims, array.x[0], array.y[0], array.wavelength[1]) == (
        DIMENSIONS,
        366990,
        5807070,
        410.5,
    )
    assert array.chunks
    part = Cube.from_xarray(array.isel(x=slice(2, 5), band=slice(1, 4)).transpose("band", "x", "y"))
    expected = described().crop(None, slice(2, 5), slice(1, 4))
    for name in ("data", "wavelengths", "fwhm", "good_bands", "band_names", "scale", "offset"):
        np.testing.assert_array_equal(getattr(part, name), getattr(expected, name))
    assert (part.nodata, part.description) == (7, expected.description)
    assert part.georeference.transform == expected.georeference.transform
    assert pyproj.CRS(part.georeference.crs).to_epsg() == 32633


@pytest.mark.parametrize(
    "names",
    [("band", "y", "x"), ("lon", "wavelength", "lat"), ("crosstrack", "downtrack", "bands")],
)
def test_restore_goes_by_dimension_names(names):
    noisy = scene()[1]
    noisy[0, :3] = -1
    own = [
        next(name for name in names if name in usual)
        for usual in (["y", "lat", "downtrack"], ["x", "lon", "crosstrack"], "bands wavelength")
    ]
    given = xarray.DataArray(noisy, {own[2]: np.arange(12.0)}, own, attrs={"_FillValue": -1})
    clean = restore(given.transpose(*names)).clean
    assert clean.dims == names
    expected = restore(noisy, nodata=-1).clean
    xarray.testing.assert_allclose(clean.transpose(*own), given.copy(data=expected), atol=1e-5)
    np.testing.assert_allclose(Cube.from_xarray(clean).data, expected, atol=1e-5)


@pytest.mark.parametrize("names", [("time", "y", "x"), ("time", "band", "y", "x")])
@pytest.mark.parametrize("take", [restore, Cube.from_xarray])
def test_a_series_in_xarray_is_refused(take, names):
    with pytest.raises(ValueError, match=r"dimensions are time, .*isel"):
        take(xarray.DataArray(np.ones((9,) * len(names)), dims=names))


def test_a_valid_range_is_unpacked_with_the_values():
    marks = {"scale_factor": 0.01, "valid_range": np.int16([10, 100])}
    decoded = xarray.decode_cf(xarray.Dataset({"rad": (DIMENSIONS, DATA, marks)}))["rad"]
    np.testing.assert_array_equal(missing(Cube.from_xarray(decoded)), (DATA < 10) | (DATA > 100))


def test_unnamed_dimensions_are_rows_columns_and_bands():
    noisy = scene()[1]
    np.testing.assert_array_equal(restore(xarray.DataArray(noisy)).clean, restore(noisy).clean)


def test_a_data_array_is_saved_by_its_dimension_names(tmp_path):
    named = xarray.DataArray(DATA, dims=DIMENSIONS).transpose("band", "y", "x")
    for array in (named, xarray.DataArray(DATA)):
        saved = write_cube(tmp_path / "a.npy", array, overwrite=True)
        np.testing.assert_array_equal(read_cube(saved).data, DATA)


@pytest.mark.filterwarnings("error::UserWarning")
def test_coordinates_with_no_system_are_not_dropped_in_silence(tmp_path):
    def convert(step):
        coordinates = {"y": step * np.arange(4), "x": step * np.arange(5)}
        xarray.DataArray(DATA, coordinates, DIMENSIONS).to_netcdf(tmp_path / "a.nc")
        write_cube(tmp_path / f"{step}.tif", read_cube(tmp_path / "a.nc"))

    convert(1)  # these only count the pixels
    with pytest.warns(UserWarning, match="coordinates of the rows and columns.*--format source"):
        convert(30)


@pytest.mark.parametrize("unpack", [True, False])
def test_marks_hold_for_the_input_and_hide_nothing_of_the_result(tmp_path, unpack):
    counts = np.rint(scene()[1] * 1000).astype("i2")
    counts[0, 0], counts[0, 1] = 0, 5000
    marks = {"scale_factor": 0.001, "valid_range": np.int16([1, 2000]), "_FillValue": np.int16(0)}
    dataset = xarray.Dataset({"rad": (DIMENSIONS, counts, marks)})
    result = restore((xarray.decode_cf(dataset) if unpack else dataset)["rad"])
    clean, stripes = (
        read_cube(write_cube(tmp_path / f"{part}.tif", getattr(result, part)))
        for part in ("clean", "stripes")
    )
    np.testing.assert_array_equal(missing(clean), (counts == 0) | (counts == 5000))
    np.testing.assert_allclose(clean.data, result.clean, rtol=1e-6)
    assert not missing(stripes)[1:].any()


def test_an_axis_of_one_time_comes_back_and_a_dataset_is_refused():
    given = xarray.DataArray(scene()[1], dims=DIMENSIONS, name="rad").expand_dims(time=[7], axis=1)
    clean = restore(given, bad=given > 99, keep=given.values > 99).clean
    xarray.testing.assert_allclose(clean, given.copy(data=restore(scene()[1]).clean[:, None]))
    with pytest.raises(ValueError, match=r"Give one xarray\.DataArray"):
        restore(given.to_dataset())


@pytest.mark.parametrize(
    ("name", "values", "attributes"),
    [
        ("time_counter", np.arange(6), {}),
        ("k", np.arange(6), {"standard_name": "depth"}),
        ("z", np.arange(6), {"units": "m"}),
        ("z", np.arange(6), {"standard_name": "distance", "units": "m"}),
        ("height", 9000.0 * np.arange(1, 7), {"units": "metres"}),
        ("h", np.arange(6), {"standard_name": "geopotential_height", "units": "m"}),
        ("p", np.arange(6), {"units": "hPa"}),
        ("step", np.arange(6).astype("m8[h]").astype("m8[ns]"), {}),
        ("taken", np.arange(6).astype("M8[D]").astype("M8[ns]"), {}),
    ],
)
def test_a_series_is_known_by_its_coordinate(tmp_path, name, values, attributes):
    array = xarray.DataArray(DATA, {name: (name, values, attributes)}, ("y", "x", name), "rad")
    array.transpose(name, ...).to_netcdf(tmp_path / "a.nc")
    rasterio.shutil.copy(tmp_path / "a.nc", tmp_path / "a.tif", driver="GTiff")
    for file in ("a.nc", "a.tif"):
        with pytest.raises(ValueError, match=f"series along '{name}', not bands"):
            read_cube(tmp_path / file)
    with pytest.raises(ValueError, match="Pick one time or depth"):
        restore(array)


def test_a_larger_array_is_refused_for_its_true_cause(saved):
    both = np.stack([DATA, -DATA]).transpose(0, 3, 1, 2)
    with pytest.raises(ValueError, match="series along 'depth'"):
        read_cube(saved(both, {}, ("time", "depth", "y", "x")))
    cube = read_cube(saved(both, {}, ("sample", "wavelength", "y", "x")), index=1)
    np.testing.assert_array_equal(cube.data, -DATA)


@pytest.mark.parametrize(
    ("dimension", "name", "attributes", "units"),
    [
        ("band", "band", {}, None),
        ("band", "cw", {"standard_name": "radiation_wavelength", "units": "nm"}, "nm"),
        ("shift", "shift", {"units": "1/cm"}, "1/cm"),
    ],
)
def test_a_spectral_axis_under_any_name(saved, dimension, name, attributes, units):
    values = 450 + 50.0 * np.arange(6)
    cube = read_cube(
        saved(DATA, {}, ("y", "x", dimension), **{name: (dimension, values, attributes)})
    )
    assert (cube.wavelengths.tolist(), cube.wavelength_units) == (values.tolist(), units)


def test_what_is_not_the_cube_s_is_not_taken(saved):
    others = {"offset": np.full(6, 100.0), "band": np.array([1, 2, 3, 5, 8, 9])}
    cube = read_cube(saved(**{name: ("band", values) for name, values in others.items()}))
    assert cube.offset is None and cube.wavelengths is None


def test_another_detector_s_wavelengths_are_not_taken_in_silence(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["vnir/cube"], file["swir/cube"], file["vnir/wavelength"] = DATA, DATA, np.arange(6)
    with pytest.warns(UserWarning, match="swir/cube has no wavelengths of its own; vnir/"):
        read_cube(tmp_path / "a.h5", variable="swir/cube")


@pytest.mark.filterwarnings("error:.*cannot hold")
def test_a_swath_keeps_its_degrees_its_unit_and_its_way_up(saved, tmp_path):
    north, east = (("y", "x"), DATA[..., 0] / 10), (("y", "x"), DATA[..., 1] / 10)
    path = saved(
        attributes={"units": "W m-2 sr-1"},
        nav_lat=(*north, {"standard_name": "latitude"}),
        XLONG=(*east, {"units": "degree_east"}),
    )
    cube = read_cube(write_cube(tmp_path / "out.nc", read_cube(path)))
    np.testing.assert_array_equal(cube.geolocation, [north[1], east[1]])
    with rasterio.open(tmp_path / "out.nc") as file:
        np.testing.assert_array_equal(file.read(1), DATA[..., 0])
        assert file.units[0] == "W m-2 sr-1" and file.tags(ns="GEOLOCATION")
    with pytest.warns(UserWarning, match="latitude and longitude"):
        write_cube(tmp_path / "out.tif", cube)
    assert read_cube(tmp_path / "out.tif").header == {"data units": "W m-2 sr-1"}


def placed(saved, mapping, units, metres):
    x, y = ("x", np.arange(15, 150, 30) / metres), ("y", np.arange(105, 0, -30) / metres)
    x, y, system = (*x, {"units": units}), (*y, {"units": units}), ((), np.int32(0), mapping)
    path = saved(attributes={"grid_mapping": "map"}, x=x, y=y, map=system)
    return read_cube(path).georeference.transform


@pytest.mark.parametrize(
    ("system", "units", "metres"),
    [
        ("EPSG:32611", "Kilometres", 1000),
        ("EPSG:32611", "100 km", 1e5),
        ("EPSG:32611", "ft", 0.3048),
        ("EPSG:2227", "ft", 1),
        ("+proj=geos +h=35786023 +ellps=GRS80 +sweep=x", "rad", 35786023),
    ],
)
def test_coordinates_in_any_unit(saved, system, units, metres):
    found = placed(saved, pyproj.CRS(system).to_cf(), units, metres)
    np.testing.assert_allclose(found, (30, 0, 0, 0, -30, 120), atol=1e-7)


def test_an_unknown_unit_of_coordinates_is_not_assumed_in_silence(saved):
    with pytest.warns(UserWarning, match="unit 'furlongs' of . is unknown"):
        placed(saved, UTM, "furlongs", 1)


def test_a_rotated_grid_that_xarray_has_cut(tmp_path):
    grid = GRID * rasterio.Affine.rotation(20)
    xc, yc = grid * np.meshgrid(np.arange(5) + 0.5, np.arange(4) + 0.5)
    mapping = UTM | {"GeoTransform": " ".join(map(str, grid.to_gdal()))}
    coordinates = {"xc": (("y", "x"), xc), "yc": (("y", "x"), yc), "spatial_ref": ((), 0, mapping)}
    part = xarray.DataArray(DATA, coordinates, DIMENSIONS)[1:, 2:].transpose()
    wanted = (grid * rasterio.Affine.translation(2, 1))[:6]
    np.testing.assert_allclose(Cube.from_xarray(part).georeference.transform, wanted)
    ours = read_cube(write_raster(tmp_path / "a.tif", DATA, transform=grid)).to_xarray()
    with pytest.warns(UserWarning, match="map position no longer fits"):
        assert Cube.from_xarray(ours[1:]).georeference is None


def test_no_band_with_a_variable_of_its_own_is_lost_in_silence(saved):
    def read(names, types=("f4", "f8") * 3):
        images = zip(names, np.moveaxis(DATA, 2, 0), types, strict=True)
        bands = {name: (("y", "x"), image.astype(dtype)) for name, image, dtype in images}
        return read_cube(saved(DATA[0, 0], {}, ("n",), **bands))

    cube = read(names := ["B02", "B03", "B08", "B8A", "B09", "B11"])
    np.testing.assert_array_equal(cube.data, DATA)
    assert (cube.band_names.tolist(), cube.wavelengths) == (names, None)
    wavelengths = [412, 442.5, 490, 555, 670, 1020]
    assert read([f"Rrs_{w}" for w in wavelengths]).wavelengths.tolist() == wavelengths
    with pytest.warns(UserWarning, match=r"no bands of B\*: B11"):
        read(names, ["i2"] * 5 + ["f4"])


def test_the_wavelengths_that_gdal_took_from_netcdf(tmp_path):
    bands = {"wavelength": ("wavelength", 0.4 + np.arange(6) / 8, {"units": "um"})}
    array = xarray.DataArray(DATA, bands, ("y", "x", "wavelength"), "rad")
    array.transpose("wavelength", ...).to_netcdf(tmp_path / "a.nc")
    rasterio.shutil.copy(tmp_path / "a.nc", tmp_path / "a.tif", driver="GTiff")
    np.testing.assert_allclose(read_cube(tmp_path / "a.tif").nanometres, 400 + 125 * np.arange(6))


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ("x time band", "time x band"),
        ("frames y band", "y frames band"),
        ("band y_spectral x_spectral", "y_spectral x_spectral band"),
        ("band_index p q", "p q band_index"),
    ],
)
def test_the_clearest_names_decide_the_axes(stored, meant):
    array = xarray.DataArray(DATA, dims=meant.split()).transpose(*stored.split())
    np.testing.assert_array_equal(Cube.from_xarray(array).data, DATA)


@pytest.mark.parametrize(
    "band", [("band", np.arange(310, 322, 2)), ("band", np.arange(6), {"units": "unitless"})]
)
def test_band_numbers_are_no_wavelengths(saved, band):
    assert read_cube(saved(band=band)).wavelengths is None


def test_labels_of_bands_are_kept_and_a_list_that_does_not_fit_is_not_dropped_in_silence(saved):
    names = [f"B{band}" for band in range(6)]
    path = saved(band=("band", names), wavelength=("other", np.arange(8.0)))
    with pytest.warns(UserWarning, match="lists 8 wavelengths for 6 bands"):
        assert read_cube(path).band_names.tolist() == names


def test_text_of_any_length_gives_labels_units_and_a_system(saved):
    names = ["blue", "green", "red", "red edge", "near infrared", "water"]
    texts = {
        "band": ("band", names),
        "wavelength": ("band", [f"{0.4 + band / 10:.1f}" for band in range(6)]),
        "wavelength_units": ("one", ["micrometers"]),
        "crs": ("one", [pyproj.CRS(32611).to_wkt()], {"long_name": "the map's system"}),
    }
    objects = {k: (v[0], np.array(v[1], object), *v[2:]) for k, v in texts.items()}
    path = saved(x=15.0 + 30 * np.arange(5), y=-15.0 - 30 * np.arange(4), **objects)
    cube = read_cube(path)
    assert cube.band_names.tolist() == names
    np.testing.assert_allclose(cube.wavelengths, 0.4 + np.arange(6) / 10)
    assert cube.wavelength_units == "µm"
    assert pyproj.CRS(cube.georeference.crs).to_epsg() == 32611


def test_a_unit_that_is_one_row_of_characters_is_read_whole(saved):
    path = saved(wavelength=("band", 0.4 + np.arange(6) / 10), wavelength_units=b"micrometers")
    assert read_cube(path).wavelength_units == "µm"


@pytest.mark.filterwarnings("error::UserWarning")
def test_lists_in_other_groups_that_are_the_cube_s_own(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in zip(DIMENSIONS, DATA.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("data/swir", "i2", DIMENSIONS)[:] = DATA
        file.createVariable("sensor/wavelength", "f4", "band")[:] = np.arange(6)
        file.createVariable("sensor/polarisation", "f4", ("band", "y", "y"))
        for name in ("Latitude_VNIR", "Longitude_VNIR", "Latitude_SWIR", "Longitude_SWIR"):
            file.createVariable(name, "f4", ("y", "x"))[:] = "SWIR" in name
    cube = read_cube(tmp_path / "a.nc", variable="swir")
    assert cube.wavelengths[5] == 5 and np.all(cube.geolocation)


def test_rioxarray_s_lists_follow_the_bands_that_were_picked():
    lists = {"scales": (1.0, 2, 3, 4, 5, 6), "bbl": "1, 1, 0, 1, 1, 1"}
    lists["long_name"] = tuple(f"{nm} nm" for nm in range(400, 1000, 100))
    coordinates = {"band": np.arange(1, 7), "spatial_ref": 0}
    array = xarray.DataArray(DATA, coordinates, DIMENSIONS, attrs=lists)
    for picked in (np.array([2, 4]), np.array([2, 0, 1, 5, 4, 3])):
        cube = Cube.from_xarray(array.isel(band=picked))
        np.testing.assert_array_equal(cube.scale, picked + 1)
        np.testing.assert_array_equal(cube.wavelengths, 400 + 100 * picked)
        np.testing.assert_array_equal(cube.good_bands, picked != 2)


@pytest.mark.filterwarnings("error:.*wavelengths")
def test_a_cube_for_each_view_as_in_paces_level_1c(saved):
    grid, bands = ("bins_along_track", "bins_across_track"), "intensity_bands_per_view"
    dimensions, values = (*grid, "number_of_views", bands), np.stack([DATA, -DATA], 2)
    listed = np.tile(400.0 + np.arange(6) ** 2, (2, 1))
    others = {
        "rad_stdev": (dimensions, values),
        "sensor_zenith_angle": (dimensions[:3], values[..., 0]),
        "latitudes": (grid, DATA[..., 0] / 10),
        "longitudes": (grid, DATA[..., 1] / 10),
        "intensity_wavelength": (dimensions[2:], listed, {"units": "nm"}),
    }
    with pytest.raises(ValueError, match="--index number_of_views=0"):
        read_cube(path := saved(values, {}, dimensions, **others))
    cube = read_cube(path, index=1)
    np.testing.assert_array_equal(cube.data, -DATA)
    np.testing.assert_array_equal(cube.wavelengths, listed[1])
    np.testing.assert_array_equal(cube.geolocation[1], DATA[..., 1] / 10)
    listed[1] += 1
    with pytest.warns(UserWarning, match="lists 12 wavelengths for 6 bands"):
        assert read_cube(saved(values, {}, dimensions, **others), index=1).wavelengths is None


def test_the_corners_of_cells_are_no_cube(saved):
    corners = (("y", "x", "vertex"), counting((4, 5, 4), "f8"))
    latitude = (("y", "x"), DATA[..., 0], {"bounds": "corners"})
    cube = read_cube(saved(DATA[..., :3], lat=latitude, corners=corners))
    np.testing.assert_array_equal(cube.data, DATA[..., :3])


@pytest.mark.parametrize(
    ("dimensions", "said"),
    [("yx", "rad, 2 × 2 int16. Save the bands"), ("klmn", "Name its dimensions")],
)
def test_a_file_with_no_cube_says_what_it_holds(saved, dimensions, said):
    with pytest.raises(ValueError, match=f"holds no cube.*{said}"):
        read_cube(saved(counting((2,) * len(dimensions), "i2"), {}, tuple(dimensions)))
