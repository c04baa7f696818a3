"""However a layer arrives, and whatever its shape, it is restored and saved as its cube."""

import numpy as np
from driver import NOISY, SETTINGS, write_geotiff

from napari_mltl2p import read_cube, restore
from napari_mltl2p.plugin.contributions import write_layer


def assert_restored(gui, data, **options):
    gui.run()
    expected = restore(data, settings=SETTINGS, **options).clean
    np.testing.assert_allclose(gui.values("L"), expected, atol=1e-5 * np.ptp(data))


def test_a_pixel_interleaved_geotiff_from_the_file_menu(gui, tmp_path):
    layer = gui.open(write_geotiff(tmp_path / "scene.tif", NOISY, "pixel"))
    assert gui.workspace.layer is layer and gui.restore.axes.isHidden()
    assert gui.viewer.dims.nsteps == (24, 40, 48) and "Turned 'scene'" in gui.message
    assert_restored(gui, NOISY, nodata=-9999)
    saved = gui.save(tmp_path / "out.tif")
    assert (saved.wavelengths[0], saved.nodata, saved.georeference.transform[2]) == (
        420,
        -9999,
        5e5,
    )
    assert gui.open(tmp_path / "out.tif") is gui.workspace.layer  # though it is a result


def test_the_file_menu_saves_a_geotiff_that_was_never_the_input(empty, tmp_path):
    empty.workspace.set_alert(False)
    layer = empty.open(write_geotiff(tmp_path / "scene.tif", NOISY, "pixel"))
    write_layer(str(tmp_path / "copy.hdr"), *layer.as_layer_data_tuple()[:2])
    copy = read_cube(tmp_path / "copy.hdr")
    np.testing.assert_array_equal(copy.data, NOISY)
    assert copy.georeference.transform[2] == 5e5 and layer.data.shape == NOISY.shape


def test_a_guess_is_shown_and_can_be_changed_or_labelled(empty, tmp_path):
    np.save(tmp_path / "scene.npy", NOISY)
    layer, choice = empty.open(tmp_path / "scene.npy"), empty.restore.axes
    assert choice.currentText() == "rows, columns, bands" and empty.restore.guess.isVisible()
    np.testing.assert_array_equal(empty.workspace.source.cube.data, NOISY)
    choice.setCurrentText("bands, rows, columns")
    np.testing.assert_array_equal(empty.workspace.source.cube.data, NOISY.transpose(1, 2, 0))
    layer.axis_labels = ("y", "x", "band")
    np.testing.assert_array_equal(empty.workspace.source.cube.data, NOISY)
    assert choice.isHidden()


def test_an_image_is_a_cube_of_one_band(empty, tmp_path):
    empty.open(write_geotiff(tmp_path / "band.tif", NOISY[..., :1], "band"))
    assert_restored(empty, NOISY[..., :1], nodata=-9999)
    assert empty.layer("L").data.shape == NOISY.shape[:2]
    (doubt,) = restore(NOISY[..., :1], settings=SETTINGS).doubts
    assert "too few to predict" in doubt and empty.doubts[:80] == doubt[:80]
    assert empty.save(tmp_path / "out.hdr").georeference.transform[2] == 5e5


def test_a_picture_is_a_cube_of_three_bands(empty):
    rgba = (np.clip(NOISY[..., :4], 0, 1) * 255).astype(np.uint8)
    empty.viewer.add_image(rgba, rgb=True)
    assert_restored(empty, rgba[..., :3])
    assert empty.layer("L").rgb and "fourth channel" in empty.warnings


def test_four_bands_that_napari_takes_for_colours_stay_four(empty, tmp_path):
    assert empty.open(write_geotiff(tmp_path / "four.tif", NOISY[..., :4], "pixel")).rgb
    (layer,) = empty.viewer.layers
    assert not layer.rgb and layer is empty.workspace.layer and layer.name == "four"
    np.testing.assert_array_equal(empty.workspace.source.cube.data, NOISY[..., :4])


def test_a_series_is_restored_at_the_time_point_shown(empty):
    empty.viewer.add_image(np.stack([k * NOISY.transpose(2, 0, 1) for k in (1, 2, 4)]), name="days")
    empty.viewer.dims.set_point(0, 2)
    assert_restored(empty, 4 * NOISY)
    assert empty.workspace.history.runs[-1].name == "days at time point 2"
    latest = empty.values("L")
    empty.viewer.dims.set_point(0, 0)
    empty.settle()
    assert empty.visible == ["days"] and not empty.restore.save.isEnabled()
    empty.viewer.dims.set_point(0, 2)
    empty.settle()
    np.testing.assert_array_equal(empty.values("L"), latest)


def test_a_layer_that_holds_no_cube_is_explained(empty):
    layer = empty.add_cube()
    layer.metadata["mltl2p"]["wavelengths"] = [1, 2]
    layer.data = layer.data
    empty.click(empty.restore.controls.run)
    assert "'noisy' cannot be restored. There are 2 wavelengths" in empty.error
