"""CF's ways to mark, pack and place values, in every container that has them, and in xarray."""

import numpy as np
import pyproj
import pytest
import xarray
from made_up import counting, described, scene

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
