"""Small Qt pieces that all the docks are put together from."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QDockWidget,
    QFileDialog,
    QFormLayout,
    QFrame,
    QLabel,
    QLayout,
    QMainWindow,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

Part = QWidget | QLayout


def row(*parts: Part, parent: QWidget | None = None) -> QBoxLayout:
    return _box(QBoxLayout.Direction.LeftToRight, parts, parent)


def column(*parts: Part, parent: QWidget | None = None) -> QBoxLayout:
    return _box(QBoxLayout.Direction.TopToBottom, parts, parent)


def _box(direction: Any, parts: Sequence[Part], parent: QWidget | None) -> QBoxLayout:
    layout = QBoxLayout(direction, parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(5)
    for part in parts:
        if isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def labelled(fields: dict[str, Part]) -> QFormLayout:
    layout = QFormLayout()
    layout.setVerticalSpacing(5)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, field in fields.items():
        layout.addRow(label, field)
    return layout


def scrolling(*parts: Part) -> QScrollArea:
    """A column that scrolls, so that unfolding it never resizes the window."""
    area, content = QScrollArea(), QWidget()
    layout = column(*parts, parent=content)
    layout.setContentsMargins(6, 6, 6, 6)
    layout.addStretch()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area


def button(text: str, tip: str, action: Callable[[], Any], checkable: bool = False) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(f"<p>{tip}</p>")
    made.setCheckable(checkable)
    (made.toggled if checkable else made.clicked).connect(lambda: action())
    return made


def set_checked(box: Any, checked: bool) -> None:
    """Make a button follow the model, without acting as a click."""
    box.blockSignals(True)
    box.setChecked(checked)
    box.blockSignals(False)


def ask_save_path(parent: QWidget, name: str) -> Path | None:
    """The dialog adds the suffix itself, so that it also asks before overwriting that file."""
    suffix = Path(name).suffix
    dialog = QFileDialog(parent, "Save as", "", f"{suffix[1:].upper()} files (*{suffix})")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    dialog.selectFile(name)
    try:
        return Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    finally:
        dialog.deleteLater()


def save_with_dialog(
    parent: QWidget, name: str, write: Callable[[Path], Any], say: Callable[[str, bool], None]
) -> None:
    """Ask where, write a small file there, and say how it went."""
    if path := ask_save_path(parent, name):
        try:
            write(path)
            say(f"Saved {path}.", False)
        except (ValueError, OSError) as error:
            say(f"Could not save {path.name}: {error}", True)


class Note(QLabel):
    """Wrapping text that never widens its dock.

    While empty it takes no room, unless it reserves `lines`, so that the controls below stay put.
    """

    def __init__(self, text: str = "", lines: int = 0) -> None:
        super().__init__()
        self._lines = lines
        self.setMinimumHeight(lines * (self.fontMetrics().lineSpacing() + 3))
        self.setWordWrap(True)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)
        self.is_error = False
        self.setText(text)
        if not (text or lines):
            self.hide()

    def say(self, text: str, is_error: bool = False) -> None:
        if is_error != self.is_error:
            self.setStyleSheet("border-left: 3px solid #e5534b; padding: 2px 4px" * is_error)
        self.is_error = is_error
        self.setText(text)
        self.setVisible(bool(text or self._lines))


class Choice(QComboBox):
    """A drop-down of named values that long names do not widen."""

    chosen = Signal(object)

    def __init__(self, tip: str, options: Sequence[tuple[str, Any]] = ()) -> None:
        super().__init__()
        self._options: list[tuple[str, Any]] = []
        self.setToolTip(f"<p>{tip}</p>")
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.currentIndexChanged.connect(self._report)
        self.offer(options, options[0][1] if options else None)

    @property
    def value(self) -> Any:
        return self._options[self.currentIndex()][1] if self.currentIndex() >= 0 else None

    def offer(self, options: Sequence[tuple[str, Any]], value: Any) -> None:
        """Show these options with `value` selected, without reporting a choice."""
        self.blockSignals(True)
        if [name for name, _ in options] != [name for name, _ in self._options]:
            self.clear()
            self.addItems([name for name, _ in options])
        self._options = list(options)
        self.setCurrentIndex(next((i for i, (_, v) in enumerate(options) if v == value), -1))
        self.blockSignals(False)

    def _report(self) -> None:
        self.chosen.emit(self.value)


class Dock(QWidget):
    """A dock widget that finds its place, and is told when it goes.

    napari would stack all of them at the right, taller than the screen, and leave the work of a
    closed one running.
    """

    under_canvas = False

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def undocked(self) -> None:
        """Stop whatever only this dock could control."""

    def event(self, event: Any) -> bool:
        moved = event.type() == QEvent.Type.ParentChange
        if moved and isinstance(self.parent(), QDockWidget):
            QTimer.singleShot(0, self.take_place)
        elif (moved and self.parent() is None) or event.type() == QEvent.Type.Close:
            self.undocked()
        return super().event(event)

    def take_place(self) -> None:
        """From napari's default place, go under the canvas or join the plugin's other tabs."""
        dock: Any = self.parent()
        window, areas = dock and dock.parent(), Qt.DockWidgetArea
        if not isinstance(window, QMainWindow) or window.tabifiedDockWidgets(dock):
            return
        ours: list[Any] = [other.parent() for other in window.findChildren(Dock)]
        at_right = [d for d in ours if window.dockWidgetArea(d) == areas.RightDockWidgetArea]
        if dock not in at_right:
            return
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])  # short enough for a tab
        if self.under_canvas:
            window.addDockWidget(areas.BottomDockWidgetArea, dock)
            window.resizeDocks([dock], [self.sizeHint().height()], Qt.Orientation.Vertical)
        elif others := [d for d in at_right if d is not dock and not d.widget().under_canvas]:
            window.tabifyDockWidget(others[-1], dock)
            dock.show()
            dock.raise_()
