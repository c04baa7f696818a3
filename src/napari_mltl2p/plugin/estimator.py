"""Estimate from the cube, and fill the settings with what was found."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal

from ..core.estimates import Estimates
from ..core.settings import Settings
from .jobs import Checkpoint, Model
from .source import Source

if TYPE_CHECKING:
    from .session import Session


class Estimator(Model):
    """Holds the latest estimates of the input, whichever job made them."""

    changed = Signal()

    def __init__(self, session: "Session") -> None:
        super().__init__(session)
        self.estimates: Estimates | None = None
        self._session = session
        self._filled: dict[str, Any] = {}

    def fill(self) -> None:
        """Give every setting that is on auto the value that the cube suggests."""
        session = self._session
        if not session.runner.is_working and (source := session.require_source()):
            self._unfill()
            session.say("")
            work = partial(_estimate, source, session.settings)
            session.solver.start("estimate", work, self._fill, session.complain)

    def look_ahead(self) -> None:
        """Estimate a small cube while the user looks at it, so that Run starts at once.

        A failure is left for Run to report.
        """
        session = self._session
        if session.source and session.meter and not session.meter.is_partial:
            work = partial(_estimate, session.source, session.settings)
            session.solver.start("estimate", work, self.note)

    def note(self, estimates: Estimates | None) -> None:
        if estimates is not self.estimates:
            self.estimates = estimates
            self.changed.emit()

    def clear(self) -> None:
        self._unfill()
        self.note(None)

    def _fill(self, estimates: Estimates) -> None:
        settings = self._session.settings
        found = estimates.fill(settings).values()
        self._filled = {path: found[path] for path, v in settings.values().items() if v is None}
        self._session.change(self._filled)
        self.note(estimates)
        self._session.say("The angle, the rank and each phase's γ now hold the estimates.")

    def _unfill(self) -> None:
        """Estimates belong to one cube; the values that the user has not touched go with it."""
        untouched = self._filled.items() & self._session.settings.values().items()
        self._filled = {}
        self._session.change({path: None for path, _ in untouched})


def _estimate(source: Source, settings: Settings, checkpoint: Checkpoint) -> Iterator[Estimates]:
    yield source.restorer.estimate(settings, checkpoint=checkpoint)
