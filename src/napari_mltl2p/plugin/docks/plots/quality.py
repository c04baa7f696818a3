"""How good the result is, beside the input: against a reference if there is one, and without."""

from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QFont, QFontMetrics
from qtpy.QtWidgets import QLabel

from ....core.numerics.arrays import Array, Window
from ....io import Cube
from ....lab import Survival
from ...work.jobs import Checkpoint, Worker
from ...work.reporting import report
from ...work.run import Frame, Run
from ...work.scoreboard import Scoreboard
from ...work.scoring import BLIND, FORMATS, MEANINGS, Figures, Scorer, formatted
from ...work.sides import Side
from ...workspace import Workspace
from ..controls import Choice, Note, ask_save_path, button
from .bands import BandShades
from .chart import BLUE, GREY, curve, set_curves
from .panel import Measurement, Panel

TABLE_WIDTH, CELL_WIDTH, CELL_GAP = 268, 72, 4  # in pixels


class Column(NamedTuple):
    """One of the two cubes whose figures stand side by side."""

    name: str
    figures: Figures


class ByBand(NamedTuple):
    label: str
    curves: list[tuple[str, Array] | None]


class QualityPanel(Panel):
    hint = "Press Run for the result's figures."

    def __init__(self, workspace: Workspace, tried: Callable[[Run], Survival | None]) -> None:
        """`tried` gives the user's test of a feature under a run's settings, for its report."""
        triggers = workspace.result_changed, workspace.compared_changed, workspace.estimator.changed
        super().__init__(workspace, *triggers)
        self._tried = tried
        self.plot = self.chart.add("Band", "")
        self.chart.add_legend(self.plot, 2)
        self.before, self.after = (curve(self.plot, colour) for colour in (GREY, BLUE))
        self.shades = BandShades(workspace, self.plot, self)
        self.columns: list[Column] = []
        self.table = QLabel()
        self.table.setTextFormat(Qt.TextFormat.RichText)
        self.table.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.table.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.table.setFixedWidth(TABLE_WIDTH)
        self.table.setMinimumHeight(1)
        self.table.setToolTip("".join(f"<p><b>{n}</b>: {text}</p>" for n, text in MEANINGS.items()))
        self.body.insertWidget(0, self.table)
        self.reference = Choice("The reference: the clean cube that the result should match.")
        self.reference.chosen.connect(workspace.set_reference)
        tip = "Save one HTML page on the run: before and after, figures, warnings and settings."
        self.report = button("Report…", tip, self._report)
        self.status = Note()
        self.add_controls(self.reference, self.report, self.status)
        self._reporter = Worker(workspace.messages, workspace)
        self._board = Scoreboard(workspace.messages, workspace)
        for worker in (self._reporter, self._board.worker):
            self.destroyed.connect(worker.retire)
        self._board.changed.connect(self.refresh)
        for signal in (workspace.inputs.chosen, workspace.inputs.reference_changed):
            signal.connect(self._start_over)
        workspace.inputs.offered.connect(self._offer)
        self._offer()

    def measurement(self) -> Measurement[ByBand] | None:
        source, compared = self.workspace.source, self.workspace.compared
        frame = None if compared else self.workspace.shown
        assert source
        window = frame.window if frame else source.whole
        self.columns = self._compared(compared) if compared else self._columns(frame, window)
        self._fill_table([*(FORMATS if source.reference else BLIND)])
        self.status.say(self._status(frame, Scorer(source, window)))
        if source.reference:
            psnr = [(c.name, c.figures.band_psnr) for c in self.columns]
            curves = [None if values is None else (name, values) for name, values in psnr]
            return (lambda checkpoint: ByBand("PSNR (dB)", curves)) if any(curves) else None
        if estimates := self.workspace.estimator.estimates:
            results = [(side.name, side.cube) for side in compared]
            results += [("L", frame.described(frame.step.clean_view, "clean"))] if frame else []
            return partial(_removed, Scorer(source, window), estimates.noise, results)
        return None

    def draw(self, measured: ByBand) -> None:
        assert self.workspace.source
        bands = np.arange(self.workspace.source.shape[2])
        self.plot.setLabel("left", measured.label)
        set_curves(self.plot, (self.before, self.after), bands, measured.curves)
        self.shades.place(bands)

    def _fill_table(self, names: Sequence[str]) -> None:
        """No figure may be cut off: a long heading is shortened, and a wide figure gets room."""
        bold = QFont(self.table.font())
        bold.setBold(True)
        shorten, room = QFontMetrics(bold).elidedText, CELL_WIDTH - CELL_GAP
        heads = [shorten(c.name, Qt.TextElideMode.ElideRight, room) for c in self.columns]
        self.table.setText(_table(heads, self.columns, names))
        self.table.setFixedWidth(max(TABLE_WIDTH, self.table.sizeHint().width()))

    def _columns(self, frame: Frame | None, window: Window) -> list[Column]:
        source, estimates = self.workspace.source, self.workspace.estimator.estimates
        assert source
        (own,) = self._board.figures(source, [source.cube], window, estimates)
        own = own._replace(values=own.values | (frame.run.input_figures if frame else {}))
        columns = [Column("Input", own)]
        if frame:
            name = "Preview" if frame.is_preview else f"Run {frame.run.number}"
            columns.append(Column(name, _figures_at(frame)))
        return columns

    def _compared(self, sides: Sequence[Side]) -> list[Column]:
        """A run has its own figures. With no run to go by, a cube has no estimated error."""
        source, estimates = self.workspace.source, self.workspace.estimator.estimates
        assert source
        runs = [side.run for side in sides if side.run]
        others = [side.cube for side in sides if not (side.run and side.run.figures)]
        measured, columns = iter(self._board.figures(source, others, source.whole, estimates)), []
        for side in sides:
            run = side.run
            figures = Figures(run.figures, run.band_psnr) if run and run.figures else next(measured)
            if side.cube is source.cube and runs:
                figures = figures._replace(values=figures.values | runs[0].input_figures)
            columns.append(Column(side.name, figures))
        return columns

    def _status(self, frame: Frame | None, scorer: Scorer) -> str:
        words = [scorer.caveat]
        if not self.workspace.estimator.estimates:
            words.append("Stripes are sought along the columns only, until a run.")
        if frame and not frame.is_last:
            words.append("Only the last iteration has all figures, and exact ones.")
        elif self._board.worker.task or (frame and not frame.run.scored):
            words.append("Measuring…")
        if frame and self.workspace.is_outdated(frame):
            words.append(f"{frame.title.capitalize()} is outdated.")
        return " ".join(words).strip()

    def _report(self) -> None:
        messages = self.workspace.messages
        if (frame := self.workspace.result) is None or self.workspace.runner.is_working:
            messages.complain("There is no result to report on yet. Press Run, and let it end.")
        elif path := ask_save_path(self, "report.html"):
            messages.say(f"Writing the report on {frame.title}…")
            self._reporter.start(
                "report",
                partial(report, frame, path, self._tried(frame.run)),
                lambda _: messages.say(f"Saved the report on {frame.title} as {path}."),
                messages.complain,
            )

    def _start_over(self) -> None:
        self._board.clear()
        self.table.clear()
        self.status.say("")
        self.chart.zoom_out()

    def _offer(self) -> None:
        inputs = self.workspace.inputs
        others = [(v.name, v) for v in inputs.candidates if v is not inputs.layer]
        self.reference.offer([("No reference", None), *others], inputs.reference)


def _figures_at(frame: Frame) -> Figures:
    """Until a run has its own, and at its earlier iterations, the MPSNR of a few rows."""
    run = frame.run
    if frame.is_last and run.figures:
        return Figures(run.figures, run.band_psnr)
    point = run.points[frame.index]
    return Figures({"MPSNR": point.mpsnr}, point.band_psnr, is_rough=True)


def _table(heads: Sequence[str], columns: Sequence[Column], names: Sequence[str]) -> str:
    def line(first: str, cells: list[str], tag: str = "td") -> str:
        rest = "".join(f"<{tag} align=right width={CELL_WIDTH}>{cell}</{tag}>" for cell in cells)
        return f"<tr><td>{first}</td>{rest}</tr>"

    def cell(figures: Figures, name: str) -> str:
        text = formatted(name, figures.values.get(name))
        return "≈ " * (figures.is_rough and text != "–") + text

    rows = [line(name, [cell(column.figures, name) for column in columns]) for name in names]
    return f"<table cellspacing=0>{line('', [*map(escape, heads)], 'th')}{''.join(rows)}</table>"


def _removed(
    scorer: Scorer, noise: Array, results: list[tuple[str, Cube]], checkpoint: Checkpoint
) -> ByBand:
    """What each result took out of the input; beside a single one, the noise."""
    removed = [(f"Input − {name}", scorer.removed(cube)) for name, cube in results]
    return ByBand("Root mean square", [*[("Noise", noise)] * (len(results) < 2), *removed])
