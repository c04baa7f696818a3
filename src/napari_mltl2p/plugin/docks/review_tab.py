"""The doubts and the corrections of the run on show, to look at and to overrule."""

from html import escape

import numpy as np
from qtpy.QtGui import QBrush, QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from ..work.review import Item
from ..work.words import plain
from ..workspace import Workspace
from .controls import WARNING, Note, TextBox, button, column, row
from .forms import Section

HINT = "Click a row to see its place, before and after. The most doubtful come first."
NO_RUN = "After a run, its doubts and corrections are listed here, for you to overrule."
NOTHING = "Nothing was corrected, and there is no doubt."
NO_PLACE = " (It is about the whole cube.)"
TAKE_BACK = "Take back"


def findings(workspace: Workspace) -> list[str]:
    """What is known of the input, in lines of plain text: from S, once there is a result."""
    frame, estimator = workspace.shown, workspace.estimator
    if (estimates := estimator.estimates) is None:
        return []
    noise = estimates.noise[estimates.noise > 0]
    level = "no noise"
    if noise.size:
        low, middle, high = (_digits(value) for value in np.percentile(noise, (0, 50, 100)))
        level = f"noise σ {middle}" + f" ({low} to {high} by band)" * (low != high)
    used = frame.run.settings if frame else workspace.settings
    rank = f", rank {estimates.rank}" * used.extensions.subspace
    stripes = frame.run.stripe_map if frame else estimator.stripe_map
    where = "" if not frame else "in the preview, " if frame.run.is_preview else "in S, "
    figures = f"Found {level}{rank}" + (f"; {where}{stripes.summary()}." if stripes else ".")
    return [figures, *map(plain, frame.run.findings if frame else ())]


def _digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


class ReviewTab(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._reviewer = workspace, workspace.reviewer
        self.table = _table()
        self.table.itemSelectionChanged.connect(self._select)
        self.table.itemClicked.connect(self._select)  # the same one again goes back to its place
        self.details = Note()
        tip = "Reject a correction that was applied, or accept one that was left in L."
        self.overrule = button("Reject", tip, self._overrule)
        self.undo = button("Undo", "Take back the last verdict or mark.", self._reviewer.undo)
        self.findings = Note()
        found = TextBox(self.findings, lines=6)
        self.section = Section("All findings", lambda: found)
        parts = (TextBox(self.details, lines=5), row(self.overrule, self.undo), self.section)
        layout = column(self.table, *parts, parent=self)
        layout.setContentsMargins(0, 4, 0, 0)
        layout.setStretch(0, 1)
        for signal in (self._reviewer.changed, workspace.marking.changed):
            signal.connect(self._fill)
        for signal in (workspace.result_changed, workspace.estimator.changed):
            signal.connect(self._follow_run)
        self._fill()

    def hideEvent(self, event: object) -> None:
        self._reviewer.select(None)

    def _select(self) -> None:
        at, listed = self.table.currentRow(), self._reviewer.items
        self._reviewer.select(listed[at] if 0 <= at < len(listed) else None)

    def _overrule(self) -> None:
        if item := self._reviewer.selected:
            self._reviewer.overrule(item)

    def _follow_run(self) -> None:
        self.findings.say("\n".join(findings(self._workspace)))

    def _fill(self) -> None:
        table, marks = self.table, self._workspace.marking.marks
        chosen = self._reviewer.selected
        listed = [] if marks is None else self._reviewer.items
        table.blockSignals(True)
        table.setRowCount(len(listed))
        for at, item in enumerate(listed):
            assert marks is not None
            size = (
                f"{_digits(item.correction.size)} σ"
                if item.correction and item.correction.size
                else ""
            )
            cells = [*map(QTableWidgetItem, (item.state(marks), item.text, size))]
            cells[1].setToolTip(f"<p>{escape(item.text)}</p>")
            cells[0].setForeground(QBrush(QColor(WARNING)) if item.is_doubt else QBrush())
            for place, cell in enumerate(cells):
                table.setItem(at, place, cell)
        table.setCurrentCell(listed.index(chosen) if chosen in listed else -1, 0)
        table.blockSignals(False)
        hint = HINT if listed else NOTHING if self._workspace.shown else NO_RUN
        self.details.say(_details(chosen) if chosen else hint)
        self.overrule.setEnabled(bool(chosen and chosen.subject))
        if chosen and marks is not None and chosen.verdict(marks) is not None:
            self.overrule.setText(TAKE_BACK)
        else:
            is_left = chosen and chosen.correction and not chosen.correction.applied
            self.overrule.setText("Accept" if is_left else "Reject")
        self.undo.setEnabled(self._workspace.marking.can_undo)


def _details(item: Item) -> str:
    if correction := item.correction:
        size, evidence = _digits(correction.size), f"{correction.evidence:.0f} standard errors"
        return f"{item.text}\n{size} times the noise, with evidence of {evidence}."
    return item.text + NO_PLACE * (item.is_doubt and not item.window)


def _table() -> QTableWidget:
    table = QTableWidget(0, 3)
    table.setHorizontalHeaderLabels(["State", "What and where", "Size"])
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    table.setMinimumHeight(90)
    columns, rows = table.horizontalHeader(), table.verticalHeader()
    assert columns is not None and rows is not None
    rows.hide()
    rows.setDefaultSectionSize(2 * table.fontMetrics().lineSpacing() + 8)
    columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    columns.setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
    return table
