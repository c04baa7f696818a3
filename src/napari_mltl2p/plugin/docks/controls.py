"""Small Qt pieces that all the docks are put together from."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QAbstractButton,
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QFrame,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QWidget,
)

from ...io.formats.candidate import axes_text
from ..canvas import axes
from ..work.messages import Messages

Part = QWidget | QLayout
ORDERS = [(axes_text(order).replace(",", ", "), order) for order in axes.ORDERS]
ERROR, WARNING = "#e5534b", "#e69f00"
WIDEST = 2**31 - 1  # that a spin box holds


def row(*parts: Part, parent: QWidget | None = None) -> QBoxLayout:
    return _box(QBoxLayout.Direction.LeftToRight, parts, parent)


def column(*parts: Part, parent: QWidget | None = None) -> QBoxLayout:
    return _box(QBoxLayout.Direction.TopToBottom, parts, parent)


def _box(
    direction: QBoxLayout.Direction, parts: Sequence[Part], parent: QWidget | None
) -> QBoxLayout:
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


def button(
    text: str, tip: str, action: Callable[[], object], checkable: bool = False
) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(f"<p>{tip}</p>")
    made.setCheckable(checkable)
    (made.toggled if checkable else made.clicked).connect(lambda: action())
    return made


def set_checked(box: QAbstractButton, checked: bool) -> None:
    """Make a button follow the model, without acting as a click."""
    box.blockSignals(True)
    box.setChecked(checked)
    box.blockSignals(False)


def ask_save_path(parent: QWidget, name: str) -> Path | None:
    """The dialog adds the suffix itself, so that it also asks before overwriting that file."""
    suffix = Path(name).suffix
    kinds = f"{suffix[1:].upper() or 'All'} files (*{suffix})"
    dialog = QFileDialog(parent, "Save as", "", kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    dialog.selectFile(name)
    try:
        return Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    finally:
        dialog.deleteLater()


def save_with_dialog(
    parent: QWidget, name: str, write: Callable[[Path], object], messages: Messages
) -> None:
    """Ask where, write a small file there, and say how it went."""
    if path := ask_save_path(parent, name):
        try:
            write(path)
            messages.say(f"Saved {path}.")
        except (ValueError, OSError) as error:
            messages.complain(f"Could not save {path.name}: {error}")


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
        self._mark = ""
        self.setText(text)
        if not (text or lines):
            self.hide()

    def say(self, text: str, mark: str = "") -> None:
        """`mark` is the colour of a bar at its side, for an error or a warning."""
        if mark != self._mark:
            self.setStyleSheet(f"border-left: 3px solid {mark}; padding: 2px 4px" * bool(mark))
        self._mark = mark
        self.setText(text)
        self.setVisible(bool(text or self._lines))


class TextBox(QScrollArea):
    """Notes in a box of so many lines, which scrolls, so that no text ever moves a control."""

    def __init__(self, *notes: Note, lines: int) -> None:
        super().__init__()
        content = QWidget()
        layout = column(*notes, parent=content)
        layout.setSpacing(1)  # or as many notes as lines would not fit
        layout.addStretch()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        padding = 6 * (len(notes) - 1)  # napari's style pads each note
        self.setFixedHeight(lines * (self.fontMetrics().lineSpacing() + 3) + padding)


class MessageView(TextBox):
    """The status, and under it any warnings."""

    def __init__(self, messages: Messages, lines: int = 6) -> None:
        self.status, self.warnings = Note(), Note()
        super().__init__(self.status, self.warnings, lines=lines)
        self._messages = messages
        messages.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        messages = self._messages
        self.status.say(messages.text, ERROR * messages.is_error)
        self.warnings.say("\n".join(f"Warning: {text}" for text in messages.warnings), WARNING)


class PathField(QWidget):
    """A file's name to type, and a button to browse for it. `empty` says what none stands for."""

    def __init__(self, title: str, tip: str, empty: str) -> None:
        super().__init__()
        self._title, self.edit = title, QLineEdit()
        self.edit.setPlaceholderText(empty)
        self.edit.setToolTip(f"<p>{tip}</p>")
        row(self.edit, button("…", tip, self._browse), parent=self)

    @property
    def path(self) -> Path | None:
        typed = self.edit.text().strip().strip('"')  # Windows copies paths with quotes
        return Path(typed).expanduser().absolute() if typed else None

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self, self._title, self.edit.text())[0]:
            self.edit.setText(name)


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
