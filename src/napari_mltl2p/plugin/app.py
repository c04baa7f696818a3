"""The window that `mltl2p [FILE]` opens."""

import gc
import os
import sys
from pathlib import Path
from typing import Any

PLUGIN = "napari-mltl2p"
WINDOW = (1440, 900)
SIDE_WIDTH, BOTTOM_HEIGHT = 350, 265


def has_display() -> bool:
    """Whether a window can open. Qt aborts the process, with no exception, where it cannot."""
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return False
    named = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform in ("win32", "darwin") or bool(named)


def open_viewer(path: str | Path | None = None) -> Any:
    """Open napari with the docks in place and the file, or the striped sample, loaded."""
    import napari

    from . import samples
    from .workspace import Workspace

    viewer = napari.Viewer(title="napari: MLTL2p", show=False)
    docks, widgets = _dock_widgets(viewer)
    # All of this stays for good. Going through it would stall each of napari's many collections.
    gc.freeze()
    workspace = Workspace.of(viewer)
    workspace.stage.results.follow_band(True)
    if path is None:
        for data, options, _ in samples.both():
            viewer.add_image(data, **options)
        workspace.set_reference(viewer.layers[-2])
        viewer.layers[-2].visible = False
        workspace.stage.prepare_panes()
        viewer.fit_to_view()
        workspace.say("Press Run to take the stripes and the noise out of this sample.")
    else:
        docks["Load"].raise_()  # where its progress, or why it failed, is shown
        widgets["Load"].loaded.connect(docks["Restore"].raise_)
        widgets["Load"].open(path, load=True)
    return viewer


def widget(viewer: Any, name: str) -> Any:
    """One of the plugin's widgets by name, which is docked first if it is not yet."""
    return viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]


def _dock_widgets(viewer: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QDockWidget, QTabBar, QTabWidget

    docks, widgets = {}, {}
    for name in ("Load", "Simulate noise", "Restore", "Inspect"):
        docks[name], widgets[name] = viewer.window.add_plugin_dock_widget(PLUGIN, name)
        docks[name].setWindowTitle(name)
    window, area = docks["Restore"].parent(), Qt.DockWidgetArea
    window.setCorner(Qt.Corner.BottomLeftCorner, area.LeftDockWidgetArea)
    window.setCorner(Qt.Corner.BottomRightCorner, area.RightDockWidgetArea)
    window.setTabPosition(area.RightDockWidgetArea, QTabWidget.TabPosition.North)
    window.addDockWidget(area.BottomDockWidgetArea, docks["Inspect"])
    if console := window.findChild(QDockWidget, "console"):  # there is no room side by side
        window.tabifyDockWidget(docks["Inspect"], console)
    window.addDockWidget(area.RightDockWidgetArea, docks["Load"])
    window.tabifyDockWidget(docks["Load"], docks["Simulate noise"])
    window.tabifyDockWidget(docks["Simulate noise"], docks["Restore"])
    viewer.show()
    screen = window.screen().availableGeometry()
    if window.width() < WINDOW[0] or window.height() < WINDOW[1]:
        size = min(WINDOW[0], screen.width()), min(WINDOW[1], screen.height())
        window.setGeometry(screen.x(), screen.y(), *size)
    QApplication.processEvents()
    window.resizeDocks([docks["Restore"]], [SIDE_WIDTH], Qt.Orientation.Horizontal)
    window.resizeDocks([docks["Inspect"]], [BOTTOM_HEIGHT], Qt.Orientation.Vertical)
    docks["Restore"].raise_()
    for tabs in window.findChildren(QTabBar):
        tabs.setDrawBase(False)  # napari's themes leave it white
    QApplication.processEvents()
    return docks, widgets


def run(path: str | Path | None = None) -> None:
    """Open the window, and return when the user has closed it."""
    import napari

    viewer = open_viewer(path)  # noqa: F841 (a viewer that nothing refers to is closed)
    napari.run()


def main(picture: str = "before-after.png") -> None:
    """Show the sample: in the window if there is a display, else as a picture."""
    if has_display():
        run()
    else:
        from .picture import write_picture

        print(f"There is no display, so the restored sample is in {write_picture(picture)}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
