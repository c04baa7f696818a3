"""The table of past runs."""

from html import escape

from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from ...lab.blind import ERROR
from ..work.history import describe_run
from ..work.run import Run
from ..work.scoring import FORMATS, formatted
from ..workspace import Workspace
from .controls import Note, button, column, row, save_with_dialog

FIGURES = (ERROR, "MPSNR", "Stripes left")
HEADER = ("Run", "Time", "Estimated\nerror", "MPSNR", "Stripes\nleft", "Settings")


class HistoryTab(QWidget):
    """The newest run is on top; the selected one is described in full below."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._runs: list[Run] = []
        self.table = table = QTableWidget(0, len(HEADER))
        table.setHorizontalHeaderLabels(HEADER)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setWordWrap(False)
        columns, rows = table.horizontalHeader(), table.verticalHeader()
        assert columns is not None and rows is not None
        rows.hide()
        columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        columns.setSectionResizeMode(HEADER.index("Settings"), QHeaderView.ResizeMode.Stretch)
        table.itemSelectionChanged.connect(self._describe)
        self.details = Note()
        tip = "Go back to this run's settings, marks and profile, and to its result if it is kept."
        self.use = button("Use settings", tip, self._use)
        tip = "Set this run against L as it is now adjusted."
        self.compare = button("Compare", tip, self._compare)
        self.export = button("Export…", "Save all runs, figures and settings as CSV.", self._export)
        layout = column(table, self.details, row(self.use, self.compare, self.export), parent=self)
        layout.setContentsMargins(6, 6, 6, 6)
        workspace.history.changed.connect(self._fill)
        workspace.assessor.changed.connect(self._fill)

    @property
    def selected(self) -> Run | None:
        index = self.table.currentRow()
        return self._runs[index] if 0 <= index < len(self._runs) else None

    def showEvent(self, event: object) -> None:
        self._fill()

    def _fill(self) -> None:
        if not self.isVisible():
            return
        runs = list(reversed(self._workspace.history.runs))
        chosen = self.table.currentRow() if runs == self._runs else 0
        self._runs = runs
        self.table.setRowCount(len(runs))
        for index, run in enumerate(runs):
            figures = (formatted(name, run.figures.get(name)) for name in FIGURES)
            time = f"{run.seconds:.1f} s" if run.status == "done" else run.status
            for place, text in enumerate((str(run.number), time, *figures, describe_run(run))):
                item = QTableWidgetItem(text)
                item.setToolTip(f"<p>On {escape(run.name)}</p>")
                if run.name != runs[0].name:  # its figures do not compare with the newest ones
                    item.setForeground(QColor("gray"))
                self.table.setItem(index, place, item)
        # The dock is narrow; the details have every figure.
        has_truth = self._workspace.inputs.reference is not None
        self.table.setColumnHidden(HEADER.index("MPSNR"), not has_truth)
        self.table.setColumnHidden(HEADER.index("Stripes\nleft"), has_truth)
        self.table.selectRow(chosen)
        self._describe()

    def _describe(self) -> None:
        run = self.selected
        self.use.setEnabled(run is not None)
        self.compare.setEnabled(any(run is one for _, one in self._workspace.comparing.options))
        self.export.setEnabled(bool(self._runs))
        if run is None:
            self.details.say("Each run is listed here, with its settings, time and figures.")
            return
        retuned = ", changed while paused" * run.retuned
        figures = [f"{n} {formatted(n, run.figures[n])}" for n in FORMATS if n in run.figures]
        lines = [f"Run {run.number} on {run.name}: {run.status}", describe_run(run) + retuned]
        self.details.say("\n".join([*lines, ", ".join(figures)]))

    def _use(self) -> None:
        if run := self.selected:
            self._workspace.recall(run)

    def _compare(self) -> None:
        if run := self.selected:
            self._workspace.compare_run(run)

    def _export(self) -> None:
        save_with_dialog(self, "runs.csv", self._workspace.history.export, self._workspace.messages)
