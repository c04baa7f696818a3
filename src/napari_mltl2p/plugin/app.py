"""The window that `mltl2p [FILE]` opens."""

import gc
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # with no display, napari is never imported
    from napari import Viewer

DOCKS = ("Load", "Simulate noise", "Restore", "Inspect")
FRAME_WAIT = 1.0  # seconds, at most, for the desktop to put a frame around the window


def has_display() -> bool:
    """Whether a window can open. Qt aborts the process, with no exception, where it cannot."""
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return False
    named = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform in ("win32", "darwin") or bool(named)


def open_viewer(path: str | Path | None = None) -> "Viewer":
    """Open napari with the docks in place and the file, or the striped sample, loaded."""
    import napari

    from . import samples
    from .docks.dock import widget
    from .docks.load import LoadWidget
    from .workspace import Workspace

    viewer = napari.Viewer(title="napari: MLTL2p")
    _wait_for_frame()
    docks = {name: widget(viewer, name) for name in DOCKS}
    # All of this stays for good. Going through it would stall each of napari's many collections.
    gc.freeze()
    workspace, load = Workspace.of(viewer), docks["Load"]
    assert isinstance(load, LoadWidget)
    if path is None:
        for data, options, _ in samples.both():
            viewer.add_image(data, **options)
        workspace.set_reference(viewer.layers[-2])
        viewer.layers[-2].visible = False
        workspace.display.switch(side_by_side=True)
        workspace.messages.say("Press Run to take the stripes and the noise out of this sample.")
    else:
        load.bring_forward()  # where its progress, or why it failed, is shown
        load.open(path, load=True)
    return viewer


def _wait_for_frame() -> None:
    """Until the window is on the screen, the height of its title bar is not known."""
    from qtpy.QtGui import QGuiApplication

    deadline = time.monotonic() + FRAME_WAIT
    while time.monotonic() < deadline:
        QGuiApplication.processEvents()
        if all(w.isExposed() for w in QGuiApplication.topLevelWindows() if w.isVisible()):
            return
        time.sleep(0.01)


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
