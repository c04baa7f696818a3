import os
import threading

import h5py
import numpy as np
import psutil
import pytest
import scipy.io
import xarray
from driver import write_geotiff
from made_up import counting, described
from napari.components import ViewerModel

from napari_mltl2p import write_cube
from napari_mltl2p.plugin.canvas.layers import cube_of
from napari_mltl2p.plugin.docks import load

DATA = counting()


@pytest.fixture
def layers():
    return ViewerModel()


@pytest.fixture
def widget(qtbot, layers):
    widget = load.LoadWidget(layers)
    qtbot.addWidget(widget)
    widget.show()
    widget.settle = lambda: qtbot.waitUntil(lambda: widget.worker.quiet, timeout=30_000)
    yield widget
    widget.settle()


def look(widget, path):
    widget.open(path, load=False)
    widget.settle()


def press_load(widget):
    widget.load_button.click()
    widget.settle()


def test_facts_come_first_and_follow_the_crop(widget, layers, tmp_path):
    look(widget, write_cube(tmp_path / "scene.hdr", described()))
    for fact in ("4 × 5 × 6", "float32", "480 bytes", "400.5 to 450.5 nm"):
        assert fact in widget.facts.text()
    assert not layers.layers
    widget.spans["rows"].first.setValue(1)
    widget.spans["bands"].last.setValue(2)
    assert "3 × 5 × 3" in widget.facts.text()
    press_load(widget)
    cube = cube_of(layers.layers["scene"])
    assert isinstance(cube.data, np.ndarray)
    np.testing.assert_array_equal(cube.data, DATA[1:, :, :3])
    assert (cube.nodata, cube.georeference.transform[5]) == (7, 5807055)


def test_a_guess_is_shown_and_can_be_changed(widget, layers, tmp_path):
    small = counting((6, 4, 4))
    scipy.io.savemat(tmp_path / "two.mat", {"large": DATA, "small": small})
    look(widget, tmp_path / "two.mat")
    assert "2 cubes" in widget.messages.text
    widget.variable.setCurrentIndex(1)
    widget.settle()
    assert widget.axes.currentText() == "bands, rows, columns"
    assert "which axis" in widget.messages.text
    widget.axes.setCurrentText("rows, bands, columns")
    widget.settle()
    press_load(widget)
    np.testing.assert_array_equal(
        cube_of(layers.layers["two small"]).data, small.transpose(0, 2, 1)
    )


def test_a_time_is_picked_and_the_crop_stays(widget, layers, tmp_path):
    series = xarray.DataArray([DATA, DATA + 1, DATA + 2], dims=("time", "y", "x", "band"))
    series.to_netcdf(tmp_path / "a.nc")
    look(widget, tmp_path / "a.nc")
    assert "a cube for each time" in widget.messages.text
    widget.spans["rows"].first.setValue(1)
    widget.indices.boxes["time"].setValue(99)
    widget.settle()
    press_load(widget)
    np.testing.assert_array_equal(cube_of(layers.layers["a time 2"]).data, DATA[1:] + 2)
    series.isel(band=0).to_netcdf(tmp_path / "b.nc")
    look(widget, tmp_path / "b.nc")
    assert not widget.indices.boxes and "along 'time', not bands" in widget.messages.text


def test_an_axis_beyond_the_limit_is_refused_and_the_next_file_loads(widget, layers, tmp_path):
    with h5py.File(tmp_path / "long.h5", "w") as file:
        file.create_dataset("data", (2**31 + 5, 8, 8), "u1", chunks=(8, 8, 8))
    widget.open(tmp_path / "long.h5")
    widget.settle()
    assert widget.messages.is_error and "the limit is" in widget.messages.text
    assert not (widget.busy.isVisible() or widget.load_button.isEnabled())
    widget.open(write_cube(tmp_path / "good.zarr", DATA))
    widget.settle()
    assert [layer.name for layer in layers.layers] == ["good"]


def test_a_bad_file_is_explained_and_the_next_one_loads(widget, layers, tmp_path):
    os.truncate(write_cube(tmp_path / "bad.img", DATA), 100)
    widget.open(tmp_path / "bad.hdr")
    widget.settle()
    assert widget.messages.is_error
    assert "480 bytes, but it holds 100" in widget.messages.text
    assert not widget.load_button.isEnabled()
    widget.open(write_cube(tmp_path / "good.npy", DATA))
    widget.settle()
    assert [layer.name for layer in layers.layers] == ["good"]
    assert not widget.messages.is_error


def test_a_loaded_file_is_remembered_by_the_next_window(widget, layers, qtbot, tmp_path):
    widget.open(path := write_cube(tmp_path / "R&D, 1.npy", DATA))
    widget.settle()
    later = load.LoadWidget(layers)
    qtbot.addWidget(later)
    later.recent.menu().aboutToShow.emit()
    later.recent.menu().actions()[0].trigger()
    qtbot.waitUntil(lambda: later.worker.quiet)
    assert later.path.text() == str(path) and "4 × 5 × 6" in later.facts.text()


def test_no_data_can_be_typed(widget, layers, tmp_path):
    look(widget, write_cube(tmp_path / "a.npy", DATA))
    widget.nodata.setText("black")
    press_load(widget)
    assert widget.messages.is_error
    widget.nodata.setText("-1")
    press_load(widget)
    assert [cube_of(layer).nodata for layer in layers.layers] == [-1]


def test_loading_is_off_the_gui_thread_and_can_be_cancelled(widget, layers, tmp_path, monkeypatch):
    release = threading.Event()

    def slow(cube):
        release.wait(30)
        return cube

    monkeypatch.setattr(load, "loaded", slow)
    look(widget, write_cube(tmp_path / "a.npy", DATA))
    widget.load_button.click()
    assert widget.load_button.text() == "Cancel"
    widget.load_button.click()
    release.set()
    widget.settle()
    assert not layers.layers
    assert widget.load_button.text() == "Load"


def test_a_cube_larger_than_memory_opens_as_a_lazy_layer(widget, layers, tmp_path, monkeypatch):
    # The memory is made small: a huge sparse file would choke whatever copies the temporary folder.
    small = psutil.virtual_memory()._replace(available=5 * 10**7)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: small)
    (tmp_path / "huge.hdr").write_text(
        "ENVI\nsamples = 2\nlines = 2\nbands = 20000000\ndata type = 1\ninterleave = bsq\n"
    )
    with (tmp_path / "huge.img").open("wb") as file:
        file.truncate(8 * 10**7)
    widget.open(tmp_path / "huge.hdr")
    widget.settle()
    assert widget.lazy.isChecked()
    assert "80 MB" in widget.facts.text()
    assert layers.layers["huge"].data[12345].shape == (2, 2)
    widget.lazy.setChecked(False)
    press_load(widget)
    assert "needs 80 MB of memory" in widget.messages.text


def test_the_references_beside_a_capture_are_offered(widget, layers, tmp_path):
    write_cube(tmp_path / "DARKREF_scan.hdr", np.ones((2, 5, 6)))
    write_cube(tmp_path / "WHITEREF_scan.hdr", np.full((3, 5, 6), 201))
    look(widget, write_cube(tmp_path / "scan.hdr", DATA))
    assert "DARKREF_scan.hdr and WHITEREF_scan.hdr" in widget.messages.text
    widget.references.use.click()
    widget.references.reflectance.click()
    widget.spans["columns"].first.setValue(2)
    press_load(widget)
    cube = cube_of(layers.layers["scan reflectance"])
    np.testing.assert_allclose(cube.data, (DATA[:, 2:] - 1) / 200, atol=1e-6)
    assert cube.references["white"] == "WHITEREF_scan.hdr"
    look(widget, write_cube(tmp_path / "wide.hdr", counting((4, 7, 6))))
    assert widget.references.value is None
    widget.references.use.click()
    press_load(widget)
    assert "do not line up" in widget.messages.text and len(layers.layers) == 1


def test_the_facts_say_which_look_up_table_is_used(widget, tmp_path):
    look(widget, write_geotiff(tmp_path / "flight.tif", DATA.astype(np.float32), "band"))
    assert "Look-up table: none found" in widget.facts.text()
    widget.accessories.glt.edit.setText(str(tmp_path / "table.hdr"))
    assert "Look-up table: table.hdr" in widget.facts.text()
    widget.accessories.uses_glt.click()
    assert "Look-up table: not used" in widget.facts.text()
