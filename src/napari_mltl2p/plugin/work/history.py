"""Finished runs and their export. Only the latest few keep their pictures."""

from collections import deque
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import PRESETS, Settings
from ...io.writing.tables import write_csv
from .knowledge import Knowledge, describe_marks
from .model import Model
from .run import Run
from .scoring import FORMATS
from .source import Source
from .words import HEADINGS

MOST_ROWS = 200
MOST_RESULTS = 5
MOST_BYTES = 256 * 2**20  # of the results before the latest, which the layers hold anyway


@lru_cache(maxsize=MOST_ROWS)
def nearest_preset(settings: Settings) -> tuple[str, dict[str, object]]:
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
    labels = {path: declared.label for path, declared, _ in settings.parameters()}

    def named(path: str) -> str:
        groups = [HEADINGS[group] for group in path.split(".")[:-1] if path.startswith("phase")]
        return " ".join([*groups, labels[path]])

    return ", ".join(
        [name, *(f"{named(path)} = {_short(value)}" for path, value in changes.items())]
    )


def describe_run(run: Run, settings: Settings | None = None) -> str:
    """Its settings, and any marks and profile."""
    return "; with ".join(filter(None, (describe(settings or run.settings), run.knowledge.summary)))


def _short(value: object) -> str:
    words = {"None": "auto", "True": "on", "False": "off"}
    return f"{value:.4g}" if isinstance(value, float) else words.get(str(value), str(value))


class History(Model):
    """The runs that gave a result, oldest first."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.runs: deque[Run] = deque(maxlen=MOST_ROWS)

    def add(self, run: Run) -> None:
        """One that makes the result of a reopened workspace again takes that run's place."""
        if run.result and (known := self._reopened(run)):
            self.runs.remove(known)
        self.runs.append(run)
        self.changed.emit()

    def _reopened(self, run: Run) -> Run | None:
        def made_by(one: Run) -> object:
            return one.cube(), one.settings, one.knowledge, one.status, one.retuned

        return next(
            (old for old in self.runs if not old.points and made_by(old) == made_by(run)), None
        )

    def release(self, source: Source | None, in_use: Collection[Run]) -> None:
        """Let go of the pictures of all runs but the latest of this cube, and those in use."""
        count, held = 0, 0
        for run in reversed(self.runs):
            if (result := run.result) and result.source is source:
                count, held = count + 1, held + result.step.nbytes * bool(count)
                if count <= MOST_RESULTS and held <= MOST_BYTES:
                    continue
            if run not in in_use:
                run.release()
        self.changed.emit()

    def export(self, path: str | Path) -> None:
        """Write the table as CSV, with a column for each figure and each setting."""
        header = ["run", "input", "status", "seconds", "retuned", *FORMATS, *Settings().values()]
        header += ["marks", "marks id", "detector", "detector id"]
        rows = (
            [
                run.number,
                run.name,
                run.status,
                round(run.seconds, 3),
                run.retuned,
                *map(run.figures.get, FORMATS),
                *run.settings.values().values(),
                *_named(run.knowledge),
            ]
            for run in self.runs
        )
        write_csv(path, header, rows)


def _named(knowledge: Knowledge) -> list[str]:
    """With the ids that a saved result's record has."""
    marks = (
        [describe_marks(knowledge.marks), knowledge.marks.digest] if knowledge.marks else ["", ""]
    )
    profile = knowledge.detector.record() if knowledge.detector else {}
    return [*marks, profile.get("name", ""), profile.get("id", "")]
