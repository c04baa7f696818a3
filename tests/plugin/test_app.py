"""The window of `mltl2p`, and its stand-in where there is no display."""

import gc
import os
import subprocess
import sys

import napari
import numpy as np
import pytest
from driver import NOISY
from napari.components import ViewerModel
from napari.settings import get_settings
from PIL import Image
from qtpy.QtCore import QMargins, QRect, QSize, Qt
from qtpy.QtGui import QWindow
from qtpy.QtWidgets import QAbstractButton, QLabel, QWidget

from napari_mltl2p import write_cube
from napari_mltl2p.plugin.app import open_viewer
from napari_mltl2p.plugin.docks.dock import make_room, widget
from napari_mltl2p.plugin.workspace import Workspace


@pytest.fixture
def opened(qtbot):
    viewers = []

    def open_unpainted(*path):
        viewers.append(viewer := open_viewer(*path))
        # Software OpenGL is slow, and the layout does not depend on it.
        widget(viewer, "Restore").window().setUpdatesEnabled(False)
        return viewer

    yield open_unpainted
    gc.unfreeze()
    for viewer in viewers:
        viewer.close()
        qtbot.waitUntil(lambda viewer=viewer: Workspace.of(viewer).quiet, timeout=60_000)


def test_the_sample_opens_in_a_window_that_fits(opened, qtbot):
    viewer = opened()
    workspace, restore = Workspace.of(viewer), viewer.window.dock_widgets["Restore (napari-mltl2p)"]
    qtbot.waitUntil(lambda: workspace.quiet, timeout=60_000)
    assert workspace.source.shape == (128, 128, 128) and workspace.inputs.reference is not None
    assert restore.controls.run.isVisible() and not restore.save.isEnabled()
    for section in (restore.settings.more, *restore.settings.sections.values()):
        section.header.setChecked(True)
    qtbot.wait(50)
    window = restore.window()
    assert window.screen().availableGeometry().contains(window.frameGeometry())
    assert window.minimumSizeHint().width() <= 1440 and window.minimumSizeHint().height() <= 900
    assert min(viewer.canvas.size) >= 480
    assert restore.settings.area.horizontalScrollBar().maximum() == 0
    for dock in viewer.window.dock_widgets.values():
        for part in dock.findChildren(QAbstractButton) + dock.findChildren(QLabel):
            wraps = isinstance(part, QLabel) and part.wordWrap()
            if part.isVisible() and not wraps:
                assert part.width() >= part.sizeHint().width(), part.text()

    layers = list(viewer.layers)
    restore.iterations.step.click()
    qtbot.waitUntil(lambda: workspace.runner.state == "paused", timeout=60_000)
    assert list(viewer.layers) == layers and restore.save.isEnabled()
    assert viewer.layers["S (stripes)"].contrast_limits[1] == pytest.approx(0.2, abs=0.05)


def test_the_samples_are_in_naparis_menu():
    viewer = ViewerModel()
    for key, names in (("indian_pines", "(clean)"), ("indian_pines_striped", "(striped)")):
        (layer,) = viewer.open_sample("napari-mltl2p", key)
        assert names in layer.name and layer.data.shape == (128, 128, 128)


def test_a_file_opens_as_the_input(opened, qtbot, tmp_path):
    write_cube(tmp_path / "scene.hdr", NOISY)
    # As napari has it from the second start on.
    get_settings().application.plugin_widget_positions["Inspect (napari-mltl2p)"] = "bottom"
    viewer = opened(tmp_path / "scene.hdr")
    workspace = Workspace.of(viewer)
    qtbot.waitUntil(lambda: workspace.source is not None, timeout=60_000)
    np.testing.assert_array_equal(workspace.source.cube.data, NOISY)
    qtbot.waitUntil(lambda: not widget(viewer, "Restore").visibleRegion().isEmpty())
    window = widget(viewer, "Inspect").window()
    assert window.corner(Qt.Corner.BottomRightCorner) == Qt.DockWidgetArea.RightDockWidgetArea


def test_docks_from_the_plugins_menu_are_as_good(qtbot):
    viewer = napari.Viewer()
    menus = (action.menu() for action in viewer.window.plugins_menu.actions())
    entries = next(menu for menu in menus if menu and menu.title() == "MLTL2p").actions()
    for name in ("Load", "Restore"):
        next(entry for entry in entries if entry.text().startswith(name)).trigger()
        *_, dock = viewer.window.dock_widgets.values()
        qtbot.waitUntil(lambda dock=dock, name=name: dock.parent().windowTitle() == name)
        qtbot.waitUntil(lambda dock=dock: dock.width() >= 340)
    load, restore = viewer.window.dock_widgets.values()
    for button in (restore.inspect, restore.load, restore.load):
        button.click()
    _, _, inspect = viewer.window.dock_widgets.values()
    window = restore.window()
    assert window.tabifiedDockWidgets(restore.parent()) == [load.parent()]
    assert window.dockWidgetArea(inspect.parent()) == Qt.DockWidgetArea.BottomDockWidgetArea
    assert inspect.views.contrast.isChecked() and window.minimumSizeHint().height() <= 900
    viewer.close()


def test_the_title_bar_stays_on_the_screen(qtbot, monkeypatch):
    window = QWidget()
    qtbot.addWidget(window)
    window.show()
    monkeypatch.setattr(QWindow, "frameMargins", lambda _: QMargins(2, 30, 2, 4))
    window.move(300, 200)
    make_room(window)
    room = window.screen().availableGeometry()
    assert window.height() == min(900, room.height() - 34)
    assert room.contains(QRect(window.pos(), window.size() + QSize(4, 34)))


def test_with_no_display_a_picture_is_written(tmp_path):
    blind = {k: v for k, v in os.environ.items() if "DISPLAY" not in k}
    command = [sys.executable, "-m", "napari_mltl2p.plugin.app", tmp_path / "new" / "sample.png"]
    said = subprocess.check_output(command, env=blind | {"QT_QPA_PLATFORM": "offscreen"}, text=True)
    assert str(command[-1].resolve()) in said
    before, after, _ = np.array_split(np.array(Image.open(command[-1]), float)[40:-10], 3, axis=1)
    assert np.diff(after, axis=0).std() < np.diff(before, axis=0).std() / 2
