"""Saving in the source's own format."""

import dataclasses

import numpy as np
import pytest
import rasterio.shutil
import scipy.io
import tifffile
import xarray
from made_up import contents, counting, described, write_envi, write_raster

from napari_mltl2p import Cube, Settings, load_settings, read_cube, write_cube
from napari_mltl2p.io.lazy import window

DATA = counting((20, 20, 6)) + 10
TUNED = Settings(strength=2)


def copy(source, target, values, **options):
    result = read_cube(source).with_data(values, TUNED)
    return write_cube(target, result, format="source", **options)


def pages(path):
    tifffile.imwrite(path, DATA.transpose(2, 0, 1), ome=True, compression="zlib")


def classic(path):
    xarray.DataArray(DATA.astype("i2"), dims=("y", "x", "band")).to_netcdf(
        path, format="NETCDF3_64BIT"
    )


def ours(path):
    write_cube(path, described(DATA).with_data(DATA, Settings()), dtype="source", memory=1)


def matlab(path):
    scipy.io.savemat(path, {"map": DATA[..., 0], "cube": DATA, "z": "text"}, do_compression=True)


def matrix(path):
    scipy.io.savemat(path, {"Y": DATA.reshape(400, 6, order="F").T, "nRow": 20, "nCol": 20})


@pytest.mark.parametrize(
    ("suffix", "make"),
    [
        *((suffix, ours) for suffix in (".hdr", ".bil", ".tif", ".mat", ".h5", ".npy", ".zarr")),
        (".tif", pages),
        (".nc", classic),
        (".nc", ours),
        (".mat", matlab),
        (".mat", matrix),
    ],
)
@pytest.mark.filterwarnings("ignore:.*one scale for all bands")
def test_a_copy_under_a_new_name_a_block_at_a_time(tmp_path, monkeypatch, suffix, make):
    make(source := tmp_path / f"in{suffix}")
    monkeypatch.setattr(window, "BLOCK_BYTES", 8 * 20 * 6 * 4)
    done, before = [], contents(tmp_path)
    path = copy(
        source, tmp_path / f"out{suffix}", DATA + 0.75, progress=lambda at, _: done.append(at)
    )
    old, new = read_cube(source), read_cube(path)
    np.testing.assert_array_equal(new.data, old.data + 1, strict=True)
    np.testing.assert_array_equal(new.wavelengths, old.wavelengths)
    assert (done, load_settings(path), new.georeference) == ([8, 16, 20], TUNED, old.georeference)
    assert before.items() <= contents(tmp_path).items()
    assert not list(tmp_path.glob(".*"))


def test_other_readers_find_the_rest_unchanged(tmp_path):
    matlab(tmp_path / "in.mat")
    saved = scipy.io.loadmat(copy(tmp_path / "in.mat", tmp_path / "out.mat", DATA + 1))
    np.testing.assert_equal(
        [saved["map"], saved["z"][0], saved["cube"]], [DATA[..., 0], "text", DATA + 1]
    )
    pages(tmp_path / "in.tif")
    with tifffile.TiffFile(copy(tmp_path / "in.tif", tmp_path / "out.tif", DATA + 1)) as file:
        assert (file.is_ome, file.series[0].axes) == (True, "CYX")
        np.testing.assert_array_equal(file.asarray(), DATA.transpose(2, 0, 1) + 1)


def test_envi_keeps_its_header_and_layout(tmp_path):
    more = "byte order = 1\nheader offset = 3\n; a note\n"
    header = write_envi(tmp_path, DATA.astype(">u2"), "bip", more, skip=3)
    saved = copy(header, tmp_path / "out.hdr", DATA + 1)
    assert saved.read_text().startswith(header.read_text())
    assert (tmp_path / "out.img").read_bytes() == bytes(3) + (DATA + 1).astype(">u2").tobytes()


def test_a_cloud_optimised_tiff_keeps_its_mask_and_gets_new_overviews(tmp_path):
    with rasterio.open(write_raster(tmp_path / "plain.tif", DATA), "r+") as file:
        file.write_mask(DATA[..., 0] > 500)
    rasterio.shutil.copy(tmp_path / "plain.tif", tmp_path / "in.tif", "COG", overview_count=1)
    values = read_cube(tmp_path / "in.tif").data * 0 + 9
    with rasterio.open(copy(tmp_path / "in.tif", tmp_path / "out.tif", values)) as file:
        np.testing.assert_array_equal(file.read(1), np.where(DATA[..., 0] > 500, 9, DATA[..., 0]))
        np.testing.assert_array_equal(file.read_masks(1) > 0, DATA[..., 0] > 500)
        assert file.read(1, out_shape=(10, 10))[-1, -1] == 9


def test_compressed_tiles_are_written_once(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "BLOCK_BYTES", 1)
    data = np.random.default_rng(0).integers(0, 999, (40, 40, 6), "uint16")
    tiles = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}
    source = write_raster(tmp_path / "in.tif", data // 100, **tiles)
    saved = copy(source, tmp_path / "out.tif", data)
    np.testing.assert_array_equal(read_cube(saved).data, data)
    assert saved.stat().st_size < source.stat().st_size + 2 * data.nbytes


def test_values_stay_valid_and_marks_stay_as_they_were(tmp_path):
    stored = DATA.astype("i2")
    stored[0, 0, :2] = -5, -1
    marks = {"valid_range": [0, 3000], "_FillValue": -1}
    xarray.DataArray(stored, dims=("y", "x", "band"), attrs=marks).to_netcdf(tmp_path / "in.nc")
    values = read_cube(tmp_path / "in.nc").data.copy()
    values[1, 1, 1] = 4000
    with pytest.warns(UserWarning, match="valid range, 0 to 3000"):
        path = copy(tmp_path / "in.nc", tmp_path / "out.nc", values)
    stored[1, 1, 1] = 3000
    np.testing.assert_array_equal(xarray.load_dataarray(path, mask_and_scale=False), stored)


def test_a_crop_goes_back_where_it_came_from(tmp_path):
    part = np.s_[2:5, 3:9, 1:4]
    cube = read_cube(write_envi(tmp_path, DATA)).crop(*part)
    with pytest.warns(UserWarning, match="Only the crop of 3 × 6 × 3 is new"):
        path = write_cube(tmp_path / "out.hdr", cube.with_data(cube.data * 0), format="source")
    expected = DATA.copy()
    expected[part] = 0
    np.testing.assert_array_equal(read_cube(path).data, expected)


def test_what_cannot_be_copied_is_refused_and_leaves_nothing(tmp_path):
    def cancel(*_):
        raise InterruptedError

    header, out = write_envi(tmp_path, DATA), tmp_path / "out.hdr"
    np.savez(tmp_path / "a.npz", DATA)
    cube, before = read_cube(header), contents(tmp_path)
    for path, given, cause in [
        (header, cube, "would replace the input"),
        (out, Cube(DATA), "not read from a file"),
        (out, cube.with_data(DATA, TUNED, "S"), "do not fit a product's packing"),
        (out, dataclasses.replace(cube, scale=2), "scale is no longer"),
        (tmp_path / "b.npz", read_cube(tmp_path / "a.npz"), "Choose another format"),
    ]:
        with pytest.raises(ValueError, match=cause):
            write_cube(path, given, format="source", overwrite=True)
    with pytest.raises(InterruptedError):
        write_cube(out, cube, format="source", progress=cancel)
    assert contents(tmp_path) == before
    header.write_text(header.read_text() + "\n")
    with pytest.raises(ValueError, match="has changed"):
        write_cube(out, cube, format="source")


def test_a_folder_with_other_files_is_never_replaced(tmp_path):
    for name in ("in", "out"):
        (tmp_path / name).mkdir()
    for band in range(6):
        write_raster(tmp_path / f"in/b{band}.tif", DATA[..., band])
    (tmp_path / "out/thesis.txt").touch()
    with pytest.raises(ValueError, match=r"would lose .*thesis"):
        copy(tmp_path / "in", tmp_path / "out", DATA, overwrite=True)
    with pytest.raises(ValueError, match="lies in the input"):
        copy(tmp_path / "in", tmp_path / "in/out", DATA)
    assert load_settings(copy(tmp_path / "in", tmp_path / "new", DATA)) == TUNED
