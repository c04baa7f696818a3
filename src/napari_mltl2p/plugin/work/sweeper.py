"""A sweep in the background."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import Settings
from ...core.numerics.arrays import Window
from ...core.pipeline.restorer import Restorer
from ...lab.blind import ERROR
from ...lab.cubes import central
from ...lab.sweeps import MOST_PIXELS, Study, Trial, best, strength_study, sweep
from .jobs import Checkpoint, Worker
from .knowledge import Knowledge
from .messages import Messages
from .model import Model
from .scoring import Scorer
from .source import Source

# The least difference in each figure that means anything.
RESOLUTION = {ERROR: 0.0002, "Stripes left": 0.1, "Residual structure": 0.002}


class Sweeper(Model):
    """Holds the latest study and the trials that it has so far."""

    changed = Signal()
    suggested = Signal(object)  # the best Trial of a `suggestion`, or None if all are alike

    def __init__(self, solver: Worker, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.study: Study | None = None
        self.trials: tuple[Trial, ...] = ()
        self.knowledge: Knowledge | None = None  # that the trials were made with
        self._solver, self._messages = solver, messages
        self._suggestion: Study | None = None

    def suggestion(self, settings: Settings) -> Study:
        """The study of the strength, which once started ends in `suggested`."""
        study = strength_study(settings.changed({"keep_noise": 0}))
        self._suggestion = replace(study, axes=(replace(study.axes[0], name="Denoising strength"),))
        return self._suggestion

    def start(self, study: Study, source: Source, region: Window | None) -> None:
        """Sweep a region; without one the whole cube, or the centre of a large one."""
        scorer = Scorer(source, source.whole)
        window = region or (scorer.window if scorer.is_partial else None)
        where = "the previewed region" if region else "the centre" if window else "the whole cube"
        if study is self._suggestion:  # no more pixels go into an estimated error
            window = central(source.shape, MOST_PIXELS, region)
            where = "the strength"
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

    def _note(self, trial: Trial) -> None:
        self.trials += (trial,)
        self.changed.emit()

    def _end(self, failure: str) -> None:
        refused = [trial for trial in self.trials if trial.error]
        if refused and not failure:
            failure = f"{len(refused)} of the settings were refused: {refused[0].error}"
        self._messages.say(failure or "Sweep done. Click a point to adopt it.", bool(failure))
        if self.study is self._suggestion and not failure:
            self.suggested.emit(best(self.trials) if self.levels(ERROR) > 1 else None)


def _trials(
    source: Source, restorer: Restorer, study: Study, window: Window | None, checkpoint: Checkpoint
) -> Iterator[Trial]:
    truth, nodata = source.reference.data if source.reference else None, source.cube.nodata
    return sweep(restorer, study, truth=truth, region=window, nodata=nodata, checkpoint=checkpoint)
