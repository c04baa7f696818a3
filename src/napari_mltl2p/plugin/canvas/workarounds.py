"""Faults of napari 0.9 that have no public remedy. Where napari differs, these do nothing."""

from contextlib import suppress

from napari import Viewer


def claim_gl_context(viewer: Viewer) -> None:
    """napari frees a removed layer's OpenGL objects in whichever context is current.

    After a dock has repainted, that is the window's and not the canvas's, and a later draw can
    crash the process.
    """
    with suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.makeCurrent()


def drop_old_grids(viewer: Viewer) -> None:
    """napari makes a new grid whenever the number of panes changes, and keeps the old, of 2 MB."""
    with suppress(AttributeError, RuntimeError):
        canvas = viewer.window._qt_viewer.canvas
        central = canvas.central_widget
        old = [widget for widget in central._widgets if widget.parent is None]
        for layer, visual in canvas.layer_to_visual.items() if old else ():
            if not layer.visible:  # it is still in its last pane, and could not be deleted
                visual.node.parent = canvas.view.scene
        for grid in old:
            central.remove_widget(grid)
