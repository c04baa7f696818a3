"""Layers as cubes, and napari's own ways of opening and saving them."""

import numpy as np
import pytest
import scipy.io
import tifffile
import xarray
from made_up import CF_SUFFIXES, SUFFIXES, counting, described
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points

from napari_mltl2p import Cube, read_cube, write_cube
from napari_mltl2p.plugin.canvas.layers import contrast_limits, cube_of, layer_data

DATA = counting()
PLUGIN = "napari-mltl2p"


def layer_of(cube):
    return Layer.create(*layer_data(cube, "cube"))


def test_a_layer_is_its_cube_with_the_bands_first_and_no_copy():
    layer = layer_of(described(DATA))
    np.testing.assert_array_equal(layer.data[2], DATA[..., 2])
    cube = cube_of(layer)
    assert np.shares_memory(cube.data, DATA)
    np.testing.assert_array_equal(cube.data, DATA)
    assert (cube.wavelengths[0], cube.nodata) == (400.5, 7)


def test_lazy_values_stay_lazy(tmp_path):
    lazy = read_cube(write_cube(tmp_path / "a.hdr", DATA), lazy=True)
    layer = layer_of(lazy)
    np.testing.assert_array_equal(layer.data[2], DATA[..., 2])
    data = cube_of(layer).data
    assert not isinstance(data, np.ndarray)
    np.testing.assert_array_equal(data[1:3], DATA[1:3])


def test_metadata_that_no_longer_fits_is_dropped():
    layer = layer_of(described())
    layer.data = layer.data[:2]
    assert cube_of(layer).wavelengths is None
    assert cube_of(layer).georeference is not None
    layer.data = layer.data[:, 1:]
    assert cube_of(layer).georeference is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: None, "no cube yet"),
        (Points, "not an image"),
    ],
)
def test_what_is_no_cube_is_explained(make, cause):
    with pytest.raises(ValueError, match=cause):
        cube_of(make())


def test_contrast_ignores_no_data():
    data = DATA.astype(float)
    data[0], data[1] = -9999, np.nan
    assert contrast_limits(Cube(data, nodata=-9999)) == pytest.approx((61, 120), abs=0.1)
    assert contrast_limits(Cube(data[:2], nodata=-9999)) == (0, 1)


def test_a_dropped_file_opens(plugins, tmp_path):
    viewer = ViewerModel()
    (layer,) = viewer.open(write_cube(tmp_path / "a.bil", described()), plugin=None)
    assert (layer.name, cube_of(layer).wavelengths[0]) == ("a", 400.5)
    (layer,) = viewer.open(tmp_path / "a.hdr", plugin=PLUGIN)
    np.testing.assert_array_equal(cube_of(layer).data, DATA)
    scipy.io.savemat(tmp_path / "b.mat", {"noisy": DATA, "truth": DATA})
    assert [new.name for new in viewer.open(tmp_path / "b.mat", plugin=None)] == [
        "b noisy",
        "b truth",
    ]


def test_a_dropped_series_gives_its_first_cube_and_says_so(plugins, tmp_path):
    series = xarray.DataArray([DATA, DATA + 1], dims=("time", "y", "x", "band"))
    series.to_netcdf(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="only the first"):
        (layer,) = ViewerModel().open(tmp_path / "a.nc", plugin=PLUGIN)
    np.testing.assert_array_equal(cube_of(layer).data, DATA)
    series.isel(band=0).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=r"not bands.*Load widget"):
        ViewerModel().open(tmp_path / "b.nc", plugin=PLUGIN)


@pytest.mark.parametrize("suffix", SUFFIXES + CF_SUFFIXES)
def test_the_file_menu_saves_a_cube(plugins, tmp_path, suffix):
    layer_of(described()).save(str(tmp_path / f"a{suffix}"), plugin=PLUGIN)
    cube = read_cube(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(cube.data, DATA, strict=True)
    assert cube.georeference.transform == described().georeference.transform


def test_napari_still_saves_and_opens_plain_images(plugins, tmp_path):
    for number, data in enumerate([DATA[..., 0], DATA]):
        path = tmp_path / f"{number}.tif"
        Image(data).save(str(path))
        np.testing.assert_array_equal(tifffile.imread(path), data, strict=True)
        np.testing.assert_array_equal(ViewerModel().open(path, plugin=None)[0].data, data)
