"""Where the docks go in napari's window, whether `mltl2p` or the Plugins menu opens them."""

from napari import Viewer
from qtpy.QtCore import QEvent, QMargins, QSize, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QTabBar, QTabWidget, QWidget

PLUGIN = "napari-mltl2p"
WINDOW = QSize(1440, 900)
SIDE_WIDTH, BOTTOM_HEIGHT = 350, 215
LAYER_PANELS = "layer controls", "layer list"
RIGHT, BOTTOM = Qt.DockWidgetArea.RightDockWidgetArea, Qt.DockWidgetArea.BottomDockWidgetArea


class Dock(QWidget):
    """A dock widget that finds its place, and is told when it goes.

    napari would stack all of them at the right, narrow and taller than the screen, and leave the
    work of a closed one running.
    """

    under_canvas = False

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self._has_place = False
        self._put_away: list[QDockWidget] = []

    def undocked(self) -> None:
        """Stop whatever only this dock could control."""

    def event(self, event: QEvent | None) -> bool:
        kind = event.type() if event else None
        moved = kind == QEvent.Type.ParentChange
        if moved and isinstance(self.parent(), QDockWidget):
            self._has_place = False
            QTimer.singleShot(0, self.take_place)
        elif (moved and self.parent() is None) or kind == QEvent.Type.Close:
            self.give_room(False)
            self.undocked()
        return super().event(event)

    def take_place(self) -> None:
        """From napari's default place, go under the canvas or join the plugin's other tabs."""
        dock, window = self.parent(), self.window()
        if self._has_place or not (
            isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)
        ):
            return
        placed = [other for other in window.findChildren(Dock) if other._has_place]
        self._has_place = True
        # From the second start on, napari remembers the area but not the rest of the layout.
        if window.dockWidgetArea(dock) not in (RIGHT, BOTTOM if self.under_canvas else RIGHT):
            return  # a script or the user has chosen its place
        if not placed and window.isVisible():
            make_room(window)
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])  # short enough for a tab
        if self.under_canvas:
            _put_under_canvas(window, dock)
        else:
            _put_at_side(window, dock, [other.parentWidget() for other in placed])
        for other in placed:
            if type(other) is type(self) and (twin := other.parentWidget()):
                twin.hide()  # napari's menu does not know of the docks that a script has opened
        self.bring_forward()
        for tabs in window.findChildren(QTabBar):
            tabs.setDrawBase(False)  # napari's themes leave it white

    def bring_forward(self) -> None:
        if dock := self.parentWidget():
            dock.show()
            dock.raise_()

    def give_room(self, given: bool) -> None:
        """Put napari's two layer panels away, for the canvas's sake, or bring them back."""
        if given and (window := self.window()):
            panels = (window.findChild(QDockWidget, name) for name in LAYER_PANELS)
            self._put_away += [panel for panel in panels if panel and not panel.isHidden()]
        for panel in self._put_away:
            panel.setHidden(given)
        self._put_away = self._put_away if given else []

    def hand_over(self, name: str) -> None:
        """Bring forward the dock that has the next step, if it is a tab behind this one."""
        dock, window = self.parent(), self.window()
        if isinstance(dock, QDockWidget) and isinstance(window, QMainWindow):
            for other in window.tabifiedDockWidgets(dock):
                if other.windowTitle() == name:
                    other.raise_()


def widget(viewer: Viewer, name: str) -> Dock:
    """One of the plugin's widgets by name, which is docked first if it is not yet."""
    # napari files a dock under one name if its menu opens it, and under another if a script does.
    docked = viewer.window.dock_widgets.items()
    ours = (w for title, w in docked if isinstance(w, Dock) and title.startswith(f"{name} ("))
    found: Dock = next(ours, None) or viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    found.take_place()
    return found


def make_room(window: QWidget) -> None:
    """Enlarge a small window, and keep all of it on the screen, its title bar too."""
    screen, handle = window.screen(), window.windowHandle()
    if not screen or window.isMaximized() or window.isFullScreen():
        return
    room, frame = screen.availableGeometry(), handle.frameMargins() if handle else QMargins()
    size = window.size().expandedTo(WINDOW).boundedTo(room.size().shrunkBy(frame))
    outer = size.grownBy(frame)
    left = max(room.left(), min(window.x(), room.right() + 1 - outer.width()))
    top = max(room.top(), min(window.y(), room.bottom() + 1 - outer.height()))
    window.resize(size)
    window.move(left, top)  # unlike `setGeometry`, this places the frame


def _put_under_canvas(window: QMainWindow, dock: QDockWidget) -> None:
    window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
    window.setCorner(Qt.Corner.BottomRightCorner, RIGHT)
    window.addDockWidget(BOTTOM, dock)
    if console := window.findChild(QDockWidget, "console"):  # there is no room side by side
        window.tabifyDockWidget(dock, console)
    window.resizeDocks([dock], [BOTTOM_HEIGHT], Qt.Orientation.Vertical)


def _put_at_side(window: QMainWindow, dock: QDockWidget, ours: list[QWidget | None]) -> None:
    window.setTabPosition(RIGHT, QTabWidget.TabPosition.North)
    beside = [d for d in ours if isinstance(d, QDockWidget) and window.dockWidgetArea(d) == RIGHT]
    width = max([SIDE_WIDTH, *(other.width() for other in beside)])
    if beside:
        window.tabifyDockWidget(beside[-1], dock)
    window.resizeDocks([dock], [width], Qt.Orientation.Horizontal)
