"""A sweep in the background."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Window
from ...core.pipeline.restorer import Restorer
from ...lab.sweeps import Study, Trial, sweep
from .jobs import Checkpoint, Worker
from .knowledge import Knowledge
from .messages import Messages
from .model import Model
from .scoring import Scorer
from .source import Source

# The least difference in each figure that means anything, from the most telling figure on.
RESOLUTION = {"MPSNR": 0.0, "Stripes left": 0.1, "Residual structure": 0.002, "Removed": 0.0}


class Sweeper(Model):
    """Holds the latest study and the trials that it has so far."""

    changed = Signal()

    def __init__(self, solver: Worker, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.study: Study | None = None
        self.trials: tuple[Trial, ...] = ()
        self.knowledge: Knowledge | None = None  # that the trials were made with
        self._solver, self._messages = solver, messages

    def start(self, study: Study, source: Source, region: Window | None) -> None:
        """Sweep a region; without one the whole cube, or the centre of a large one."""
        scorer = Scorer(source, source.whole)
        window = region or (scorer.window if scorer.is_partial else None)
        where = "the previewed region" if region else "the centre" if window else "the whole cube"
        self.study, self.trials, self.knowledge = study, (), source.knowledge
        work = partial(_trials, source, source.restorer, study, window)
        self._solver.start("sweep", work, self._note, self._end)
        self._messages.say(f"Sweeping {where}.")
        self.changed.emit()

    def clear(self) -> None:
        self.study, self.trials, self.knowledge = None, (), None
        self.changed.emit()

    def levels(self, figure: str) -> int:
        """Into how many different values a figure sorts the trials."""
        values = np.sort([trial.figures.get(figure, np.nan) for trial in self.trials])
        values = values[np.isfinite(values)]
        return min(values.size, 1) + int(np.sum(np.diff(values) > RESOLUTION.get(figure, 0.0)))

    def telling_figure(self) -> str:
        """The first figure that tells most of the trials apart; empty while there is none."""
        levels = {figure: self.levels(figure) for figure in RESOLUTION}
        most = max(levels.values())
        return next((figure for figure, count in levels.items() if 2 * count > most), "")

    def _note(self, trial: Trial) -> None:
        self.trials += (trial,)
        self.changed.emit()

    def _end(self, failure: str) -> None:
        refused = [trial for trial in self.trials if trial.error]
        if refused and not failure:
            failure = f"{len(refused)} of the settings were refused: {refused[0].error}"
        self._messages.say(failure or "Sweep done. Click a point to adopt it.", bool(failure))


def _trials(
    source: Source, restorer: Restorer, study: Study, window: Window | None, checkpoint: Checkpoint
) -> Iterator[Trial]:
    truth, nodata = source.reference.data if source.reference else None, source.cube.nodata
    return sweep(restorer, study, truth=truth, region=window, nodata=nodata, checkpoint=checkpoint)
