"""Which axis is the bands, for layers that other readers and scripts have made."""

import dask.array
import numpy as np
import pytest
import tifffile
from driver import NOISY, WAVELENGTHS, write_geotiff
from napari.components import ViewerModel
from napari.layers import Image

from napari_mltl2p import lab
from napari_mltl2p.plugin.canvas.axes import named_axes
from napari_mltl2p.plugin.canvas.layers import correct_guess, cube_of, standardise

BANDS_FIRST = NOISY.transpose(2, 0, 1)


def opened(path):
    return ViewerModel().open(path, plugin="napari")[0]


@pytest.mark.parametrize(
    ("labels", "axes"),
    [
        ("y x band", "rcb"),
        ("Line Wavelength Sample", "rbc"),
        ("lon lat wvl", "crb"),
        ("-3 -2 channel", "rcb"),
        ("z y x", "brc"),
        ("y x other", "rcb"),
        ("band time y x", "btrc"),
        ("z time y x", "btrc"),
        ("t y x c", "trcb"),
        ("-3 -2 -1", None),
        ("c z y x", "btrc"),
        ("b r c", None),
        ("a b x", None),
    ],
)
def test_labels_name_the_axes(labels, axes):
    assert named_axes(labels.split()) == axes


def test_a_labelled_layer_is_turned_with_its_geometry_and_no_copy():
    layer = Image(NOISY, axis_labels=("y", "x", "band"), scale=(2, 3, 10), translate=(5, 6, 400))
    assert not standardise(layer).is_guess
    assert layer.data.shape == BANDS_FIRST.shape and np.shares_memory(layer.data, NOISY)
    assert (list(layer.scale), list(layer.translate)) == ([10, 2, 3], [400, 5, 6])
    np.testing.assert_array_equal(cube_of(layer).data, NOISY)


def test_lazy_layers_and_pyramids_are_turned_unread():
    levels = [dask.array.from_array(NOISY), dask.array.from_array(NOISY[::2, ::2])]
    layer = Image(levels, multiscale=True, axis_labels=("y", "x", "band"))
    standardise(layer)
    assert [level.shape for level in layer.data] == [(24, 40, 48), (24, 20, 24)]
    assert isinstance(cube_of(layer).data, dask.array.Array)


def test_an_xarray_gives_its_dimensions_wavelengths_and_fill():
    xarray = pytest.importorskip("xarray")
    bands = {"wavelength": ("wavelength", WAVELENGTHS, {"units": "nm"})}
    array = xarray.DataArray(NOISY, bands, ("y", "x", "wavelength"), attrs={"_FillValue": -9})
    layer = Image(array)
    assert not standardise(layer).is_guess and layer.data.dims == ("wavelength", "y", "x")
    cube = cube_of(layer)
    np.testing.assert_array_equal(cube.data[:, :, :], NOISY)
    assert (cube.wavelengths[0], cube.wavelength_units, cube.nodata) == (420, "nm", -9)


@pytest.mark.parametrize("dims", ["t wl y x", "wl x y", "band lat lon", "a b d", "y x"])
def test_any_xarray_gives_what_it_knows(dims):
    xarray = pytest.importorskip("xarray")
    dims = dims.split()
    values = np.broadcast_to(BANDS_FIRST, (2, *BANDS_FIRST.shape))[(0,) * (4 - len(dims))]
    bands = {"wavelength": (dims[-3], WAVELENGTHS)} if len(dims) > 2 else {}
    cube = cube_of(Image(xarray.DataArray(values, bands, dims, attrs={"_FillValue": -9})))
    assert cube.nodata == -9
    np.testing.assert_array_equal(cube.wavelengths, WAVELENGTHS if bands else None)


def test_a_series_in_a_file_says_its_axes_but_offers_no_copy(plugins, tmp_path):
    series = np.stack([BANDS_FIRST, BANDS_FIRST + 1], axis=1)
    tifffile.imwrite(tmp_path / "a.ome.tif", series, metadata={"axes": "CTYX"})
    layer = opened(tmp_path / "a.ome.tif")
    assert standardise(layer).axes == "btrc"
    cube = cube_of(layer, [1])
    np.testing.assert_array_equal(cube.data, NOISY + 1)
    assert cube.provenance is None


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("data", [NOISY, NOISY[:24, :24]], ids=["oblong", "equal sides"])
def test_a_geotiff_says_its_axes_and_metadata(plugins, tmp_path, interleave, data):
    layer = opened(write_geotiff(tmp_path / "a.tif", data, interleave))
    assert not standardise(layer).is_guess
    cube = cube_of(layer)
    np.testing.assert_array_equal(cube.data, data)
    assert (cube.wavelengths[0], cube.nodata, cube.georeference.transform[2]) == (420, -9999, 5e5)


@pytest.mark.parametrize("stored", [NOISY, BANDS_FIRST], ids=["bands last", "bands first"])
@pytest.mark.parametrize("through", ["npy", "tif", "memory"])
def test_where_nothing_says_there_is_a_guess_to_correct(plugins, tmp_path, stored, through):
    np.save(tmp_path / "a.npy", stored)
    tifffile.imwrite(tmp_path / "a.tif", stored)
    layer = Image(stored) if through == "memory" else opened(tmp_path / f"a.{through}")
    assert standardise(layer).is_guess
    np.testing.assert_array_equal(layer.data, BANDS_FIRST)
    for order in ("rbc", "crb", "brc"):
        correct_guess(layer, order)
        np.testing.assert_array_equal(layer.data, stored.transpose([*map(order.index, "brc")]))
        assert cube_of(layer).provenance is None


def test_the_spectra_show_their_axis_where_the_shape_does_not():
    scene = lab.indian_pines().clean[:70, :80, :75]
    for stored, axes in ((scene, "rcb"), (scene.transpose(2, 0, 1), "brc")):
        assert standardise(Image(stored)).axes == axes


def test_neither_noise_nor_blank_or_hot_rows_pass_for_bands():
    holed, hot = BANDS_FIRST.copy(), BANDS_FIRST.copy()
    holed[3], holed[:, :10] = np.nan, np.nan
    hot[:, 5:8] *= 50
    for data in (np.random.default_rng(0).random((20, 30, 25)), holed, hot):
        layer = Image(data)
        assert standardise(layer).axes == "brc" and layer.data is data
