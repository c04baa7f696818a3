import dataclasses

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile
import xarray
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from made_up import CF_SUFFIXES, SUFFIXES, counting, described

from napari_mltl2p import Cube, read_cube, write_cube
from napari_mltl2p.io.lazy import window
from napari_mltl2p.io.model.cube import PER_BAND
from napari_mltl2p.io.model.georeference import Georeference
from napari_mltl2p.io.writing.conversion import TYPES
from napari_mltl2p.io.writing.tables import write_csv

DATA = counting()
LARGE_MAT = {"memory": 1}


@pytest.mark.parametrize(
    ("suffix", "options"), [*((s, {}) for s in (*SUFFIXES, ".bil", ".bip")), (".mat", LARGE_MAT)]
)
@settings(
    derandomize=True,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    data=arrays(st.sampled_from(TYPES), array_shapes(min_dims=3, max_dims=3, max_side=5)),
    first=st.floats(0.1, 1e4),
)
def test_round_trip(tmp_path, monkeypatch, suffix, options, data, first):
    monkeypatch.setattr(window, "BLOCK_BYTES", 100)  # several blocks a cube
    cube = Cube(data, first + np.arange(data.shape[2]) / 3, nodata=3)
    path = write_cube(tmp_path / f"a{suffix}", cube, dtype="source", overwrite=True, **options)
    again = read_cube(path)
    np.testing.assert_array_equal(again.data, data, strict=data.dtype != np.int8)
    np.testing.assert_array_equal(again.wavelengths, cube.wavelengths)
    assert again.nodata == 3


@pytest.mark.filterwarnings("ignore:.*one scale for all bands")
def test_metadata_survives_a_trip_through_every_format(tmp_path):
    cube = original = described()
    for number, suffix in enumerate([*SUFFIXES, ".mat", *CF_SUFFIXES, ".tif", ".hdr"]):
        options = LARGE_MAT if number == 5 else {}
        cube = read_cube(write_cube(tmp_path / f"{number}{suffix}", cube, **options))
        np.testing.assert_array_equal(cube.data, DATA.astype("float32"), strict=True)
        for name in (*PER_BAND, "wavelength_units", "nodata", "default_bands", "description"):
            np.testing.assert_array_equal(getattr(cube, name), getattr(original, name), suffix)
        assert cube.georeference.transform == original.georeference.transform


@pytest.mark.parametrize("name", ["a.img", "a.bil", "a.bip", "a.tif"])
def test_gdal_reads_the_output(tmp_path, name):
    with rasterio.open(write_cube(tmp_path / name, described())) as file:
        np.testing.assert_array_equal(file.read().transpose(1, 2, 0), DATA)
        assert (file.nodata, file.crs.to_epsg(), file.dtypes[0]) == (7, 32633, "float32")
        assert file.transform[:6] == (30, 0, 366975, 0, -30, 5807085)
        assert (file.scales[1], file.offsets[1]) == (2e-4, 0.5)
        assert float(file.tags(2)["wavelength"]) == 410.5
        assert file.tags(2)["wavelength_units"] == "Nanometers"


def test_other_readers_read_the_output(tmp_path):
    cube = described()
    np.testing.assert_array_equal(np.load(write_cube(tmp_path / "a.npy", cube)), DATA)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy", mmap_mode="r"), DATA)
    tiff = tifffile.imread(write_cube(tmp_path / "a.tif", cube))
    np.testing.assert_array_equal(tiff.transpose(1, 2, 0), DATA)
    v5 = scipy.io.loadmat(write_cube(tmp_path / "a.mat", cube), squeeze_me=True)
    with (
        h5py.File(write_cube(tmp_path / "a.h5", cube)) as h5,
        h5py.File(write_cube(tmp_path / "b.mat", cube, **LARGE_MAT)) as v73,
    ):
        assert v73["data"].attrs["MATLAB_class"] == b"single"
        for file, data in ((v5, v5["data"]), (h5, h5["data"]), (v73, v73["data"][()].T)):
            np.testing.assert_array_equal(data, DATA)
            np.testing.assert_array_equal(np.ravel(file["wavelengths"]), cube.wavelengths)
            assert np.ravel(file["geotransform"]).tolist() == [366975, 30, 0, 5807085, 0, -30]
            assert np.ravel(file["nodata"]) == 7
    assert scipy.io.matlab.matfile_version(tmp_path / "b.mat") == (2, 0)


def test_a_result_cut_in_matlab_does_not_keep_a_wrong_position(tmp_path):
    path = write_cube(tmp_path / "a.mat", described())
    variables = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
    scipy.io.savemat(path, variables | {"data": DATA[1:]})
    cube = read_cube(path)
    assert cube.georeference is None
    assert cube.wavelengths[0] == 400.5


def spectrum(tmp_path, values, dtype, **metadata):
    cube = Cube(np.array(values).reshape(1, 1, -1), **metadata)
    again = read_cube(write_cube(tmp_path / "a.hdr", cube, dtype=dtype, overwrite=True))
    return again.data.ravel().tolist(), again.nodata


def test_the_source_type_is_rounded_and_clipped_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="2 values lay outside the range of uint8"):
        saved, _ = spectrum(tmp_path, [-3, -0.4, 1.6, 255.4, 300], "source", source_dtype="uint8")
    assert saved == [0, 0, 2, 255, 255]
    with pytest.warns(UserWarning, match="2 values"):
        assert spectrum(tmp_path, [1e30, -1e30], "int64")[0] == [2**63 - 1, -(2**63)]


@pytest.mark.filterwarnings("error")
def test_no_data_and_measured_values_stay_apart(tmp_path):
    assert spectrum(tmp_path, [0, 0.2, np.nan, 5], "uint16", nodata=0) == ([0, 1, 0, 5], 0)
    assert spectrum(tmp_path, [255, 254.7], "uint8", nodata=255) == ([255, 254], 255)
    (first, _), nodata = spectrum(tmp_path, [2**32 - 1, 1], "float32", nodata=2**32 - 1)
    assert first == nodata
    (first, _), nodata = spectrum(tmp_path, [-1e308, 1], "float32", nodata=-1e308)
    assert np.isnan(first) and np.isnan(nodata)
    with pytest.raises(ValueError, match="Save it as float32"):
        spectrum(tmp_path, [np.nan, 1], "uint16")


@pytest.mark.parametrize("suffix", SUFFIXES + CF_SUFFIXES)
def test_lazy_values_are_read_in_blocks(tmp_path, monkeypatch, suffix):
    class Recording:
        shape, dtype, ndim = DATA.shape, DATA.dtype, 3

        def __getitem__(self, key):
            heights.append(len(DATA[key]))
            return DATA[key]

    heights, done = [], []
    monkeypatch.setattr(window, "BLOCK_BYTES", 3 * 5 * 6 * 4)
    path = write_cube(tmp_path / f"a{suffix}", Recording(), progress=lambda *at: done.append(at))
    assert (heights, done) == ([3, 1], [(3, 4), (4, 4)])
    np.testing.assert_array_equal(read_cube(path).data, DATA)


def test_what_cannot_be_saved_is_explained(tmp_path):
    with pytest.raises(ValueError, match=r"end it in \.hdr \(ENVI\)"):
        write_cube(tmp_path / "a.png", DATA)
    with pytest.raises(FileNotFoundError, match="no folder"):
        write_cube(tmp_path / "absent" / "a.hdr", DATA)
    with pytest.raises(ValueError, match="rows, columns, bands"):
        write_cube(tmp_path / "a.hdr", DATA[0])
    with pytest.raises(ValueError, match="complex"):
        write_cube(tmp_path / "a.hdr", DATA, dtype=complex)
    with pytest.raises(ValueError, match="6 wavelengths for 2 bands"):
        dataclasses.replace(described(), data=DATA[..., :2])
    with pytest.raises(OSError, match=r"needs 4e\+06 TB"):
        write_cube(tmp_path / "a.hdr", np.broadcast_to(np.float32(0), (10**6,) * 3))
    assert not list(tmp_path.iterdir())


def test_reflectances_saved_as_whole_numbers_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="only a few distinct values"):
        assert spectrum(tmp_path, [0.1, 0.4, 0.9], "uint16")[0] == [0, 0, 1]


@pytest.mark.parametrize("suffix", SUFFIXES + CF_SUFFIXES)
@pytest.mark.parametrize(("dtype", "marker"), [("float32", np.nan), ("source", 65535)])
def test_a_masked_array_keeps_its_mask(tmp_path, suffix, dtype, marker):
    masked = np.ma.masked_greater(DATA, 100)
    cube = read_cube(write_cube(tmp_path / f"a{suffix}", masked, dtype=dtype))
    np.testing.assert_array_equal(cube.nodata, marker)
    np.testing.assert_array_equal(cube.data, np.where(masked.mask, marker, DATA))


@pytest.mark.parametrize("suffix", CF_SUFFIXES)
@pytest.mark.filterwarnings("error::UserWarning")
def test_xarray_and_gdal_decode_the_cf_formats(tmp_path, suffix):
    cube = dataclasses.replace(described(), scale=0.5, offset=1)
    path = write_cube(tmp_path / f"a{suffix}", cube, dtype="uint16")
    with xarray.open_dataset(path) as saved:
        expected = np.where(DATA == 7, np.nan, DATA * 0.5 + 1)
        np.testing.assert_array_equal(saved["data"].transpose("y", "x", "band"), expected)
        np.testing.assert_array_equal(saved["data"].wavelength, cube.wavelengths)
        assert (saved.x[0], saved.y[0], saved.wavelength.units) == (366990, 5807070, "nm")
        saved.isel(x=slice(2, None)).drop_encoding().to_netcdf(tmp_path / "edited.nc")
    with rasterio.open(path if suffix == ".nc" else f'ZARR:"{path}":/data:1') as file:
        assert file.transform[:6] == cube.georeference.transform
        assert suffix == ".zarr" or file.crs.to_epsg() == 32633
        np.testing.assert_array_equal(file.read(2 if suffix == ".nc" else 1), DATA[..., 1])
    edited = read_cube(tmp_path / "edited.nc")
    assert (edited.scale, edited.georeference.transform[2]) == (None, 366975 + 60)


ROTATED = Georeference((1.0, 0.5, 0.0, 0.5, -1.0, 0.0))


@pytest.mark.parametrize(
    ("metadata", "losing", "advice", "keeping"),
    [
        ({"geolocation": (DATA[..., 0], DATA[..., 1])}, ".tif", "each pixel. NetCDF", ".zarr"),
        ({"georeference": ROTATED}, ".nc", "rotated grid.*GeoTIFF", ".tif"),
        ({"scale": np.arange(1, 7)}, ".zarr", "one scale for all bands.*GeoTIFF", ".tif"),
        ({"header": {"irradiance": "{1,2,3,4,5,6}"}}, ".tif", "'irradiance'. ENVI", ".hdr"),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_loss_names_a_format_that_has_none(tmp_path, metadata, losing, advice, keeping):
    with pytest.warns(UserWarning, match=advice):
        write_cube(tmp_path / f"a{losing}", Cube(DATA, **metadata))
    again = read_cube(write_cube(tmp_path / f"b{keeping}", Cube(DATA, **metadata)))
    for name, value in metadata.items():
        np.testing.assert_equal(getattr(again, name), value)


def test_no_text_in_a_table_is_taken_for_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", ["=1+1", "\t@name", "plain"], [["-2+3", -2, "+x"]])
    assert (tmp_path / "a.csv").read_text().splitlines() == ["'=1+1,'\t@name,plain", "'-2+3,-2,'+x"]
