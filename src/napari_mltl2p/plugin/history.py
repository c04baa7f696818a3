"""Finished runs, their figures and their export. Only the latest few keep their pictures."""

from collections import deque
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

from ..core.settings import PRESETS, Settings
from .jobs import Lane, Model
from .meter import FORMATS, Meter
from .runner import Run
from .source import Source
from .tables import write_csv

MOST_ROWS = 200
MOST_RESULTS = 5
MOST_BYTES = 256 * 2**20  # of the results before the latest, which the layers hold anyway


@lru_cache(maxsize=MOST_ROWS)
def nearest_preset(settings: Settings) -> tuple[str, dict[str, Any]]:
    """The preset that these settings differ least from, and how they differ."""
    values = settings.values().items()
    changes = {
        name: {path: value for path, value in values if value != its[path]}
        for name, preset in PRESETS.items()
        for its in [preset.values()]
    }
    return min(changes.items(), key=lambda named: len(named[1]))


def describe(settings: Settings) -> str:
    name, changes = nearest_preset(settings)
    return ", ".join([name, *(f"{path} = {_short(value)}" for path, value in changes.items())])


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).replace("None", "auto")


class History(Model):
    """The runs that gave a result, oldest first."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.runs: deque[Run] = deque(maxlen=MOST_ROWS)
        self.lane = Lane(self)

    def add(self, run: Run) -> None:
        self.runs.append(run)
        held = 0
        for age, older in enumerate(list(reversed(self.runs))[1:], 1):
            held += older.step.nbytes if older.step else 0
            if age >= MOST_RESULTS or held > MOST_BYTES:
                older.release()
        self.changed.emit()

    def forget(self, source: Source) -> None:
        """Let go of a cube that is gone; the rows stay."""
        self.lane.cancel()
        for run in self.runs:
            if run.source is source:
                run.release()
        self.changed.emit()

    def score_again(self, source: Source) -> None:
        """The reference has changed."""
        self.lane.cancel()
        for run in self.runs:
            if run.source is source:
                run.scored, run.figures, run.band_psnr = False, {}, None
        self.changed.emit()

    def score_next(self, source: Source, meter: Meter) -> None:
        """Work out, in the background, the figures that the runs of this cube still lack."""
        waiting = [run for run in self.runs if run.source is source and not run.scored]
        if waiting and not self.lane.task:
            run = waiting[-1]
            work = partial(meter.final, run.step, run.estimates)
            self.lane.start("score", work, partial(self._note, run), partial(self._close, run))

    def export(self, path: str | Path) -> None:
        """Write the table as CSV, with a column for each figure and each setting."""
        header = ["run", "input", "status", "seconds", "retuned", *FORMATS, *Settings().values()]
        rows = (
            [
                run.number,
                run.name,
                run.status,
                round(run.seconds, 3),
                run.retuned,
                *map(run.figures.get, FORMATS),
                *run.settings.values().values(),
            ]
            for run in self.runs
        )
        write_csv(path, header, rows)

    def _note(self, run: Run, measured: tuple[dict[str, float], Any]) -> None:
        run.figures, run.band_psnr = measured
        self.changed.emit()

    def _close(self, run: Run, failure: str) -> None:
        run.scored = True  # after a failure too: the figures stay blank, and are not tried for ever
        self.changed.emit()
