"""Derived maps and further outputs, as layers."""

import numpy as np
import pytest
from driver import NOISY, WAVELENGTHS, write_geotiff

from napari_mltl2p import Cube, read_cube
from napari_mltl2p.plugin.canvas.layers import layer_data
from napari_mltl2p.plugin.canvas.results import _with_gaps
from napari_mltl2p.plugin.docks import views
from napari_mltl2p.plugin.docks.band_box import typed_band
from napari_mltl2p.plugin.work.mapping import Map
from napari_mltl2p.proof.maps import Components, contrast

ROLES = ["Map of input", "Map of L"]


def type_into(gui, box, text):
    box.selectAll()
    gui.qtbot.keyClicks(box, text + "\r")
    gui.settle()


def test_a_map_is_before_and_after_with_one_contrast_and_follows_the_tuning(gui):
    buttons = gui.inspect.views
    buttons.view.setCurrentText("Band ratio")
    type_into(gui, buttons.bands[0], "805 nm")
    type_into(gui, buttons.bands[1], "band 3")
    assert gui.visible == ROLES[:1] and buttons.bands[0].text() == "800 nm"
    for strength in (1, 3):
        gui.workspace.change({"strength": strength})
        gui.run()
        before, after, clean = *map(gui.layer, ROLES), gui.values("L")
        np.testing.assert_allclose(after.data, clean[..., 19] / clean[..., 3], 1e-3)
    assert gui.visible == ROLES and after.contrast_limits == list(contrast(before.data))
    before.contrast_limits = (0, 2)
    assert after.contrast_limits == [0, 2]
    gui.click(buttons.before)
    assert gui.visible == ROLES[:1]
    buttons.view.setCurrentText("MNF component")
    gui.settle()
    expected = Components.fit(NOISY).image(clean, buttons.bands[0].value())
    np.testing.assert_allclose(after.data, expected, atol=1e-3)
    gui.workspace.display.go_to_band(2)
    gui.settle()
    assert buttons.view.value == "One band" and len(gui.viewer.layers) == 3


def test_a_band_depth_keeps_its_centre_between_its_shoulders(gui):
    buttons, maps = gui.inspect.views, gui.workspace.maps
    buttons.view.setCurrentText("Band depth")
    type_into(gui, buttons.bands[1], "800")
    assert maps.choice == ("Band depth", (17, 19, 21))
    type_into(gui, buttons.bands[0], "860")
    assert "between" in gui.error and [box.value() for box in buttons.bands] == [17, 19, 21]
    gui.viewer.layers.remove(gui.layer(ROLES[0]))
    gui.settle()
    assert maps.choice is None and gui.visible == ["noisy"]


def test_a_map_opens_on_good_bands_and_says_when_it_is_empty(empty):
    holed = np.where(np.arange(24) == 12, np.nan, NOISY)
    data, options, _ = layer_data(Cube(holed, good_bands=np.arange(24) != 12), "holed")
    empty.viewer.add_image(data, **options)
    empty.inspect.views.view.setCurrentText("Band ratio")
    empty.settle()
    assert np.isfinite(empty.layer(ROLES[0]).data).all() and not empty.warnings
    type_into(empty, empty.inspect.views.bands[0], "12")
    assert "The map is empty" in empty.warnings
    empty.inspect.views.view.setCurrentIndex(0)
    assert not empty.warnings


def test_a_map_saves_with_its_position_but_not_when_outdated(empty, tmp_path, monkeypatch):
    empty.open(source := write_geotiff(tmp_path / "scene.tif", NOISY, "band"))
    monkeypatch.setattr(views, "ask_save_path", lambda _, name: tmp_path / name)
    empty.run()
    empty.workspace.maps.show("Band ratio", [19, 3])
    empty.settle()
    empty.click(empty.inspect.views.save)
    empty.settle()
    saved = read_cube(tmp_path / "band_ratio.tif")
    assert saved.georeference == read_cube(source).georeference and saved.wavelengths is None
    np.testing.assert_allclose(saved.data, np.dstack([empty.layer(r).data for r in ROLES[::-1]]))
    empty.workspace.change({"strength": 2})
    empty.click(empty.inspect.views.save)
    assert "Let a run end" in empty.error


def test_a_further_output_is_a_layer_that_never_outlasts_its_run(gui, gate):
    view = gui.inspect.views.view
    view.setCurrentText("Change")
    assert "Press Run" in gui.error and view.value == "One band"
    gate.set()
    gui.run()
    for name in ("change", "flags", "uncertainty"):
        view.setCurrentText(name.capitalize())
        gui.settle()
        assert gui.visible == [view.value] == [name.capitalize()]
        np.testing.assert_array_equal(gui.values(view.value), gui.workspace.shown.step.view(name))
    first = gui.values("Uncertainty")
    gate.clear()
    gui.workspace.change({"strength": 3})
    gui.start()
    gui.until(lambda: np.isnan(gui.values("Uncertainty")).all())
    gate.set()
    gui.settle()
    assert np.isfinite(second := gui.values("Uncertainty")).all() and (second != first).any()
    view.setCurrentIndex(0)
    assert gui.visible == ["noisy", "L (clean)"] and len(gui.viewer.layers) == 3


@pytest.mark.parametrize(
    ("text", "band"),
    [("500", 4), (" 505NM", 4), ("0.5 µm", 4), ("4", 4), ("Band 4", 4), ("4 nm", None),
     ("3000", None), ("band 24", None), ("4.5", None), ("", None)],
)  # fmt: skip
def test_a_band_is_typed_as_a_wavelength_or_a_number(text, band):
    assert typed_band(text, 24, WAVELENGTHS) == band


def test_no_data_is_no_stripe_and_a_saved_map_declares_it(empty, tmp_path):
    data = NOISY.copy()
    data[:6, :6] = -9999
    empty.add_cube(data, nodata=-9999)
    empty.run()
    stripes = empty.values("S")
    assert np.isfinite(stripes[6:]).all() and np.isnan(stripes[:6, :6]).all()
    assert not np.isnan(_with_gaps(Cube(np.zeros((2, 2, 2)), nodata=0)).data).any()
    (path,) = Map(empty.workspace.source, "Band ratio", (1, 2)).save(
        None, tmp_path / "map.tif", lambda: None
    )
    assert np.isnan(read_cube(path).nodata)
