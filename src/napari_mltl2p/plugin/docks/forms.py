"""Controls generated from parameter declarations, for settings and for noise alike."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from magicgui import use_app
from magicgui.widgets import create_widget
from magicgui.widgets.bases import RangedWidget
from qtpy.QtCore import QEvent, QLocale, QObject, Qt, Signal
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QDoubleSpinBox,
    QFormLayout,
    QLabel,
    QSlider,
    QWidget,
)

from ...core.inputs.parameters import Group, Parameter
from ..work.model import Model
from ..work.words import HEADINGS
from .controls import WIDEST, button, column, row

HEADER_STYLE = "text-align: left; padding-left: 6px"


def in_words(name: str) -> str:
    return name.replace("_", " ").replace("-", " ").capitalize()


def heading(group: str) -> str:
    return HEADINGS.get(group, in_words(group))


def caption(declared: Parameter) -> str:
    """A parameter's label and symbol, as rich text."""
    letter, _, index = declared.symbol.partition("_")
    return f"{declared.label} <i>{letter}<sub>{index}</sub></i>" if letter else declared.label


class Control(QWidget):
    """The editor of one parameter. An optional one has a box that leaves it unset."""

    edited = Signal(str, object)

    def __init__(
        self, path: str, declared: Parameter, unset: str, slider: bool, shows_unset: bool
    ) -> None:
        super().__init__()
        self._shows_unset = shows_unset
        self.path, self._is_slider = path, slider and declared.kind is float
        self.editor = _editor(declared, self._is_slider)
        self.editor.changed.connect(self._report)
        self.unset = QCheckBox(unset) if declared.optional else None
        layout = row(self.editor.native, parent=self)
        layout.setStretch(0, 1)
        if self.unset:
            self.unset.clicked.connect(self._report)
            layout.addWidget(self.unset)
            policy = self.editor.native.sizePolicy()
            policy.setRetainSizeWhenHidden(True)
            self.editor.native.setSizePolicy(policy)
        self.setToolTip(f"<p>{declared.help}</p>")
        for part in self.findChildren(QWidget):
            part.installEventFilter(self)
            if part.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                part.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def show_value(self, value: Any, hint: Any = None) -> None:
        """Show a value without reporting an edit. An unset one will start from the hint."""
        if self.unset:
            self.unset.setChecked(value is None)
            self.editor.native.setEnabled(value is not None)
            self.editor.native.setHidden(value is None and (hint is None or not self._shows_unset))
        value = hint if value is None else value
        if value is not None and value != self.editor.value:
            with self.editor.changed.blocked():
                self.editor.value = value

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Scrolling past a control must not change it."""
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False

    def _report(self) -> None:
        is_unset = self.unset is not None and self.unset.isChecked()
        value = round(self.editor.value, 2) if self._is_slider else self.editor.value
        self.edited.emit(self.path, None if is_unset else value)


def _editor(declared: Parameter, slider: bool) -> Any:
    if declared.kind is bool:
        return create_widget(False, options={"text": declared.label})
    start = (
        8 if declared.kind is int else 1.0
    )  # what an unset value turns into, with no better hint
    start = declared.kind(0 if declared.low < 0 else min(max(start, declared.low), declared.high))
    low, high = max(declared.low, -WIDEST), min(declared.high, WIDEST)
    limits = {"min": declared.kind(low), "max": declared.kind(high)}
    if slider:
        slide: Any = create_widget(
            start, widget_type="FloatSlider", options=limits | {"step": 0.05}
        )
        slide.native.findChild(QAbstractSpinBox).setStyleSheet("min-width: 32px; padding: 0")
        bar = slide.native.findChild(QSlider)
        bar.setPageStep(2 * bar.singleStep())
        return slide
    if declared.kind is float:
        editor: Any = RangedWidget(start, step=None, widget_type=_DecimalBackend, **limits)
    else:
        editor = create_widget(start, options=limits)
    editor.native.setLocale(QLocale.c())
    editor.native.setKeyboardTracking(False)  # half a number is not an edit
    editor.native.setMinimumWidth(90)
    return editor


class _DecimalBox(QDoubleSpinBox):
    """Takes six decimals, and shows only those that are there."""

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setDecimals(6)

    def textFromValue(self, value: float) -> str:
        return np.format_float_positional(value, 6, trim="-")


_FloatBackend: Any = use_app().get_obj("FloatSpinBox")


class _DecimalBackend(_FloatBackend):
    """magicgui's own, but for the Qt widget that it makes."""

    def __init__(self, **options: Any) -> None:
        super(_FloatBackend, self).__init__(_DecimalBox, **options)


class Form(Model):
    """Makes the controls of one group of parameters, and keeps them showing its values.

    With `shows_unset`, a control that is unset shows its hint, greyed, as the value in use.
    """

    edited = Signal(str, object)

    def __init__(
        self, group: Group, unset: str, parent: QObject, shows_unset: bool = False
    ) -> None:
        super().__init__(parent)
        self.controls: dict[str, Control] = {}
        self.hints: Mapping[str, Any] = {}  # by path: where values that are unset will start
        self._labels: dict[str, QLabel] = {}
        self._group, self._unset, self._shows_unset = group, unset, shows_unset
        self._declared = {path: declared for path, declared, _ in group.parameters()}

    def rows(self, paths: Iterable[str], sliders: bool = False) -> QWidget:
        """A widget with a labelled control for each path."""
        widget, above = QWidget(), None
        layout = QFormLayout(widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(4)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for path in paths:
            declared = self._declared[path]
            subgroup = path.split(".")[-2] if path.count(".") > 1 else None
            if subgroup and subgroup != above:
                above = subgroup
                layout.addRow(QLabel(f"<b>{heading(subgroup)}</b>"))
            control = Control(path, declared, self._unset, sliders, self._shows_unset)
            self.controls[path] = control
            control.edited.connect(self.edited)
            if declared.kind is bool:
                layout.addRow(control)
            else:
                label = self._labels[path] = QLabel(caption(declared))
                label.setToolTip(control.toolTip())
                layout.addRow(label, control)
        self.show(self._group)
        return widget

    def sections(self, headings: Mapping[str, str] = HEADINGS) -> dict[str, "Section"]:
        """A folded section for each subgroup that has parameters without a control yet."""
        groups: dict[str, list[str]] = {}
        for path in self._declared:
            if path not in self.controls:
                groups.setdefault(path.split(".")[0] if "." in path else "", []).append(path)
        order = [*(group for group in headings if group in groups), *groups]
        return {
            group: Section(headings.get(group, in_words(group)), partial(self.rows, groups[group]))
            for group in dict.fromkeys(order)
        }

    def show(self, group: Group) -> None:
        self._group = group
        values = group.values()
        for path, control in self.controls.items():
            control.show_value(values[path], self.hints.get(path))
            for part in (control, self._labels.get(path, control)):
                part.setHidden(not _matters(path, values))


def _matters(path: str, values: Mapping[str, Any]) -> bool:
    """The parameters of a scale that is switched off do nothing."""
    switch = f"{path.rpartition('.')[0]}.enabled"
    return path == switch or values.get(switch, True)


class Section(QWidget):
    """Builds its content when first unfolded, as a hundred controls would delay the window."""

    def __init__(self, title: str, build: Callable[[], QWidget], indent: int = 8) -> None:
        super().__init__()
        self.title, self._build, self._mark, self._indent = title, build, "", indent
        self._content: QWidget | None = None
        self.header = button(title, "Fold or unfold this.", self._fold, checkable=True)
        self.header.setStyleSheet(HEADER_STYLE)
        self._layout = column(self.header, parent=self)
        self._fold()

    def emphasise(self, on: bool) -> None:
        if on != bool(self._mark):
            self.header.setStyleSheet(HEADER_STYLE + "; font-weight: bold" * on)
            self._mark = "  ●" * on
            self._fold()

    def _fold(self) -> None:
        unfolded = self.header.isChecked()
        self.header.setText(f"{'▾' if unfolded else '▸'}  {self.title}{self._mark}")
        if unfolded and not self._content:
            self._content = self._build()
            self._content.setContentsMargins(self._indent, 0, 0, 6)
            self._layout.addWidget(self._content)
        if self._content:
            self._content.setVisible(unfolded)
