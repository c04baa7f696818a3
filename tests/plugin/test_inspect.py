"""Views."""

import gc
from collections import Counter

import numpy as np
import pytest
from driver import CLEAN, NOISY, WAVELENGTHS
from qtpy.QtCore import Qt

from napari_mltl2p import Cube, lab
from napari_mltl2p.plugin.canvas import panes
from napari_mltl2p.plugin.canvas.composite import default_bands

PANES = ["noisy", "L (clean)", "S (stripes)", "Residual (D − L − S)"]


def test_side_by_side_and_back(gui):
    gui.viewer.add_points([[1, 1]], name="mine")
    gui.run()
    gui.click(gui.inspect.views.side_by_side)
    assert gui.visible == PANES and gui.viewer.canvas.grid.enabled
    np.testing.assert_allclose(sum(map(gui.values, ("L", "S", "Residual"))), NOISY, atol=1e-5)
    gui.layer("L").contrast_limits = (0.3, 0.6)
    assert list(gui.workspace.layer.contrast_limits) == [0.3, 0.6]
    gui.click(gui.inspect.views.side_by_side)
    assert gui.visible == [*PANES[:2], "mine"] and not gui.viewer.canvas.grid.enabled


def test_a_new_cube_gets_its_panes_before_it_is_run(gui):
    gui.run()
    gui.click(gui.inspect.views.side_by_side)
    gui.add_cube(NOISY * 1000, "next")
    layers = list(gui.viewer.layers)
    assert gui.visible == ["next", *PANES[1:]] and len(layers) == 5
    assert np.isnan(gui.values("L")).all() and not gui.restore.save.isEnabled()
    gui.workspace.layer.data = gui.workspace.layer.data + 1
    gui.run()
    assert list(gui.viewer.layers) == layers
    assert gui.layer("S").contrast_limits[1] == pytest.approx(200, rel=0.3)
    gui.viewer.layers.remove(gui.layer("L"))
    gui.workspace.choose(layers[0])
    gui.settle()
    assert gui.visible == PANES and lab.mpsnr(gui.values("L"), CLEAN) > 30


@pytest.mark.parametrize(
    ("picture", "grid"), [((3000, 300), (1, 4)), ((300, 3000), (4, 1)), ((128, 128), (2, 2))]
)
def test_the_grid_suits_the_cubes_shape(picture, grid):
    assert panes.best_grid(4, np.array([530, 740]), np.array(picture), np.array([46, 69])) == grid


def test_a_flight_line_gets_tall_panes_with_captions_and_a_colour_bar_clear_of_it(empty):
    empty.workspace.display.switch(side_by_side=True)
    empty.add_cube(np.tile(NOISY[:, :30, :3], (8, 1, 1)))
    viewer, camera = empty.viewer, empty.viewer.scene.camera
    camera.zoom *= 5
    viewer.reset_view()  # Home
    assert viewer.canvas.grid.actual_shape(viewer.layers) == (1, 4)
    assert empty.layer("S").colorbar.visible and empty.layer("S").name_overlay.visible
    pane = np.array(viewer.canvas.viewbox_size(viewer.layers))
    corners = np.array([[-0.5, -0.5], [319.5, 29.5]])
    (top, _), (bottom, right) = pane / 2 + (corners - camera.center[1:]) * camera.zoom
    assert (top, pane[0] - bottom) == pytest.approx((panes.CAPTION, panes.CAPTION), abs=1)
    assert pane[1] - right >= panes.COLOUR_BAR - 1


def test_deleting_results_and_running_again_leaves_nothing_behind(gui):
    def alive():
        gc.collect()
        return Counter(type(thing).__name__ for thing in gc.get_objects())

    gui.workspace.display.switch(side_by_side=True)
    counts = []
    for _ in range(2):
        gui.run()
        gui.viewer.layers.selection = gui.workspace.display.results.layers.values()
        gui.viewer.layers.remove_selected()
        gui.settle()
        counts.append(alive())
    assert not {"Image", "ViewBox", "Grid"} & set(counts[1] - counts[0])


def test_a_further_pane_keeps_the_pictures_whole(gui):
    gui.run()
    gui.workspace.display.switch(side_by_side=True)
    gui.viewer.add_image(NOISY[..., 0], name="fifth")
    gui.settle()
    zoom = gui.viewer.scene.camera.zoom
    gui.viewer.fit_to_view()
    assert len(gui.visible) == 5 and zoom == pytest.approx(gui.viewer.scene.camera.zoom)


def test_a_result_of_replaced_data_is_called_outdated(gui):
    gui.run()
    gui.workspace.layer.data = gui.workspace.layer.data + 1
    gui.settle()
    assert gui.visible == ["noisy", "L (clean) [outdated]"] and "has changed" in gui.message


def test_a_shape_under_a_later_cube_is_raised_for_the_preview(gui):
    shapes = gui.viewer.add_shapes([[[2, 2], [20, 20]]])
    gui.add_cube(name="later")
    gui.workspace.set_preview()
    assert gui.viewer.layers[-1] is shapes


def test_one_key_flips_and_the_wavelength_shows(gui):
    gui.run()
    gui.viewer.dims.set_current_step(0, 3)
    label = gui.viewer.canvas.overlays.text
    gui.viewer.add_shapes(visible=False)  # selected, with keys of its own
    for visible, word in ((PANES[:1], "before"), (PANES[:2], "after")):
        gui.qtbot.keyClick(gui.inspect.parent(), Qt.Key.Key_H)
        assert gui.visible == visible and label.text == f"Band 3, 480 nm  |  {word}"
        assert gui.inspect.views.before.isChecked() == (word == "before")


def test_contrast_follows_the_band_until_the_user_sets_it(empty):
    layer = empty.add_cube(NOISY * np.arange(1, 25))
    assert empty.inspect.views.contrast.isChecked()
    empty.viewer.dims.set_current_step(0, 0)
    assert layer.contrast_limits[1] < 1.3
    empty.viewer.dims.set_current_step(0, 23)
    assert layer.contrast_limits[1] > 15
    layer.contrast_limits = (0, 5)
    empty.viewer.dims.set_current_step(0, 1)
    assert list(layer.contrast_limits) == [0, 5] and not empty.inspect.views.contrast.isChecked()


def test_rgb_composites(gui):
    gui.run()
    views = gui.inspect.views
    views.view.setCurrentText("RGB")
    gui.settle()
    assert [WAVELENGTHS[box.value()] for box in views.bands] == [640, 540, 460]
    assert gui.visible == ["RGB of input", "RGB of L"]
    views.bands[0].setValue(20)
    gui.settle()
    red = gui.layer("RGB of L").data[..., 0]
    assert np.corrcoef(red.ravel(), gui.values("L")[..., 20].ravel())[0, 1] > 0.99
    views.view.setCurrentText("One band")
    assert gui.visible == PANES[:2] and len(gui.viewer.layers) == 3


def test_rgb_bands_without_visible_light():
    assert default_bands(Cube(CLEAN, WAVELENGTHS + 1000)) == (18, 12, 6)
    assert default_bands(Cube(CLEAN, default_bands=(3, 2, 1))) == (3, 2, 1)


def test_panes_show_the_whole_input_beside_a_larger_hidden_cube(gui):
    def zoom_of_panes():
        gui.run()
        gui.viewer.reset_view()
        gui.workspace.display.switch(side_by_side=True)
        zoom = gui.viewer.scene.camera.zoom
        gui.workspace.display.switch(side_by_side=False)
        return zoom

    small, alone = gui.workspace.layer, zoom_of_panes()
    gui.add_cube(np.tile(NOISY, (2, 2, 2)), "large")
    gui.workspace.choose(small)
    gui.settle()
    assert gui.viewer.layers.selection.active is small
    assert zoom_of_panes() == pytest.approx(alone)
    assert gui.viewer.dims.nsteps[0] == 24
    gui.viewer.layers["large"].visible = True
    gui.viewer.dims.set_point(0, 30)
    assert gui.viewer.canvas.overlays.text.text == "The input ends at band 23"
