"""The figures of cubes that no run made: the input, the reference, another tool's result."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Sliceable, Window
from ...core.pipeline.placing import lines_of
from ...core.sensor.estimates import Estimates
from ...io import Cube
from .jobs import Worker
from .messages import Messages
from .model import Model
from .scoring import Figures, Scorer
from .source import Source
from .stripe_map import line_name

ALONG_COLUMNS = "column", 0.0


class _Entry(NamedTuple):
    data: Sliceable
    window: Window
    figures: list[Figures]  # as they come in

    def is_of(self, cube: Cube, window: Window) -> bool:
        return self.data is cube.data and self.window == window


class Scoreboard(Model):
    """Works them out in the background, and keeps those that were last asked for."""

    changed = Signal()

    def __init__(self, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self._messages, self.worker = messages, Worker(messages, parent)
        self._entries: list[_Entry] = []
        self._way = ALONG_COLUMNS  # in which their stripes were sought

    def clear(self) -> None:
        self.worker.cancel()
        self._entries = []

    def figures(
        self, source: Source, cubes: Sequence[Cube], window: Window, estimates: Estimates | None
    ) -> list[Figures]:
        """As far as they are known. `changed` says when to ask again."""
        lines = lines_of(estimates) if estimates else None
        if (way := (line_name(lines), lines.angle) if lines else ALONG_COLUMNS) != self._way:
            self.clear()
            self._way = way
        known = [next((e for e in self._entries if e.is_of(c, window)), None) for c in cubes]
        if not self.worker.task and None in known:
            cube = cubes[at := known.index(None)]
            known[at] = entry = _Entry(cube.data, window, [])
            self._entries = [entry for entry in known if entry]
            work = partial(Scorer(source, window).of_cube, cube, estimates)
            self.worker.start("figures", work, partial(self._note, entry), self._end)
        return [e.figures[-1] if e and e.figures else Figures({}) for e in known]

    def _note(self, entry: _Entry, figures: Figures) -> None:
        entry.figures.append(figures)
        self.changed.emit()

    def _end(self, failure: str) -> None:
        self._messages.complain(failure)
        self.changed.emit()
