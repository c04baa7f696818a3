"""A sweep in the background, on the drawn region if a preview is on."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal

from ..lab.sweeps import Study, Trial, sweep
from .jobs import Checkpoint, Model
from .meter import Meter
from .source import Source

if TYPE_CHECKING:
    from .workspace import Workspace


class Sweeper(Model):
    """Holds the latest study and the trials that it has so far."""

    changed = Signal()

    def __init__(self, workspace: "Workspace") -> None:
        super().__init__(workspace)
        self.study: Study | None = None
        self.trials: tuple[Trial, ...] = ()
        self._workspace = workspace

    def start(self, study: Study) -> None:
        workspace = self._workspace
        if not (source := workspace.require_source()) or not workspace.meter:
            return
        if workspace.runner.is_working:
            workspace.complain("A run is under way; pause or stop it, then start the sweep.")
            return
        region = workspace.regions.current(source) if workspace.preview.enabled else None
        meter = workspace.meter
        window = region.window if region else meter.window if meter.is_partial else None
        where = "the previewed region" if region else "the centre" if window else "the whole cube"
        self.study, self.trials = study, ()
        work = partial(_trials, source, study, meter, window)
        workspace.solver.start("sweep", work, self._note, self._end)
        workspace.say(f"Sweeping {where}.")
        self.changed.emit()

    def clear(self) -> None:
        self.study, self.trials = None, ()
        self.changed.emit()

    def _note(self, trials: tuple[Trial, ...]) -> None:
        self.trials = trials
        self.changed.emit()

    def _end(self, failure: str) -> None:
        refused = [trial for trial in self.trials if trial.error]
        if refused and not failure:
            failure = f"{len(refused)} of the settings were refused: {refused[0].error}"
        self._workspace.say(failure or "Sweep done. Click a point to adopt it.", bool(failure))


def _trials(
    source: Source, study: Study, meter: Meter, window: Any, checkpoint: Checkpoint
) -> Iterator[tuple[Trial, ...]]:
    truth = meter.reference.data if meter.reference else None
    options = {"truth": truth, "region": window, "nodata": source.cube.nodata}
    trials: tuple[Trial, ...] = ()
    for trial in sweep(source.restorer, study, checkpoint=checkpoint, **options):
        trials += (trial,)
        yield trials
