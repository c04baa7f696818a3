"""Saving and opening a workspace, from Restore's button and from napari's File menu."""

from napari import Viewer
from qtpy.QtWidgets import QFileDialog, QMenu, QPushButton

from ...workspace_file import SUFFIX
from ..workspace import Workspace
from .controls import ask_save_path
from .dock import widget


class WorkspaceButton(QPushButton):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__("Workspace")
        self.setToolTip(
            "<p>The cube's place, the settings, marks, history and view, as a file.</p>"
        )
        menu = QMenu(self)
        menu.addAction("Save workspace…", lambda: save_workspace(viewer))
        menu.addAction("Open workspace…", lambda: open_workspace(viewer))
        self.setMenu(menu)


def save_workspace(viewer: Viewer) -> None:
    dock, workspace = widget(viewer, "Restore"), Workspace.of(viewer)
    dock.bring_forward()
    if (cube := workspace.inputs.require()) and (
        path := ask_save_path(dock, cube.layer.name.replace("/", " ") + SUFFIX)
    ):
        workspace.save_as(path)


def open_workspace(viewer: Viewer) -> None:
    dock, kinds = widget(viewer, "Restore"), f"Workspaces (*{SUFFIX})"
    if path := QFileDialog.getOpenFileName(dock, "Open a workspace", "", kinds)[0]:
        show_workspace(viewer, path)


def show_workspace(viewer: Viewer, path: str) -> None:
    """With the dock in which its progress, or why it failed, is shown."""
    widget(viewer, "Restore").bring_forward()
    Workspace.of(viewer).keeper.open(path)
