"""Estimate from the cube, and fill the settings with what was found."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal

from ..core.estimation.estimates import Estimates
from ..core.settings import PRESETS, Settings
from .jobs import Checkpoint, Model
from .source import Source

if TYPE_CHECKING:
    from .workspace import Workspace

FILLED = "The settings that were on auto now hold the estimates."


class Estimator(Model):
    """Holds the latest estimates of the input, whichever job made them."""

    changed = Signal()

    def __init__(self, workspace: "Workspace") -> None:
        super().__init__(workspace)
        self.estimates: Estimates | None = None
        self._workspace = workspace
        self._filled: dict[str, Any] = {}
        workspace.settings_changed.connect(self._follow_preset)

    def fill(self) -> None:
        """Give every setting that is on auto the value that the cube suggests."""
        workspace = self._workspace
        if not workspace.runner.is_working and (source := workspace.require_source()):
            self._unfill()
            workspace.say("")
            work = partial(_estimate, source, workspace.settings)
            workspace.solver.start("estimate", work, self._fill, workspace.complain)

    def look_ahead(self) -> None:
        """Estimate a small cube while the user looks at it, so that Run starts at once.

        A failure is left for Run to report.
        """
        workspace = self._workspace
        if workspace.source and workspace.meter and not workspace.meter.is_partial:
            work = partial(_estimate, workspace.source, workspace.settings)
            workspace.solver.start("estimate", work, self.note)

    def note(self, estimates: Estimates | None) -> None:
        if estimates is not self.estimates:
            self.estimates = estimates
            self.changed.emit()

    def clear(self) -> None:
        self._unfill()
        self.note(None)

    def _fill(self, estimates: Estimates) -> None:
        settings = self._workspace.settings
        found = estimates.fill(settings).values()
        self._filled = dict(found.items() - settings.values().items())
        self._workspace.change(self._filled)
        self.note(estimates)
        self._workspace.say(FILLED if self._filled else "No setting is on auto, so none changed.")

    def _follow_preset(self) -> None:
        """A preset's values are its own, even where they equal an estimate."""
        if self._workspace.settings in PRESETS.values():
            self._filled = {}
            if self._workspace.message == FILLED:
                self._workspace.say("")

    def _unfill(self) -> None:
        """Estimates belong to one cube; the values that the user has not touched go with it."""
        untouched = self._filled.items() & self._workspace.settings.values().items()
        self._filled = {}
        self._workspace.change({path: None for path, _ in untouched})


def _estimate(source: Source, settings: Settings, checkpoint: Checkpoint) -> Iterator[Estimates]:
    yield source.restorer.estimate(settings, checkpoint=checkpoint)
