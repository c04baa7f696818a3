"""Estimate from the cube, and work out what the settings on auto will be."""

from collections.abc import Callable, Iterator
from functools import partial

from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import PRESETS, Settings
from ...core.pipeline.restorer import Restorer, same_survey
from ...core.sensor.estimates import Estimates
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model
from .source import Source
from .stripe_map import StripeMap

FILLED = "The settings that were on auto now hold the estimates."
SEVERAL_WAYS = " Stripe angle stays on auto, as one angle would leave the other stripes in."


class Estimator(Model):
    """Holds the latest estimates of the input, whichever job made them."""

    changed = Signal()
    proposed = Signal(object)  # changes to the settings, by path

    def __init__(self, solver: Worker, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.estimates: Estimates | None = None
        self.stripe_map: StripeMap | None = None  # None too if only the solver looks for stripes
        self._solver, self._messages = solver, messages
        self._tried: Settings | None = None
        self._job: tuple[Restorer, Settings] | None = None  # the latest
        self._filled: dict[str, object] = {}

    def fill(self, source: Source, settings: Settings) -> None:
        """Propose, for every setting that is on auto, the value that the cube suggests."""
        self._start(source, settings, partial(self._fill, settings), self._messages.complain)

    def unfill(self, settings: Settings) -> None:
        """Estimates belong to one cube; the values that the user has not touched go with it."""
        untouched = self._filled.items() & settings.values().items()
        self._filled = {}
        self.proposed.emit({path: None for path, _ in untouched})

    def follow_preset(self, settings: Settings) -> None:
        """A preset's values are its own, even where they equal an estimate."""
        if settings in PRESETS.values():
            self._filled = {}
            if self._messages.text.startswith(FILLED):
                self._messages.say("")

    def look_ahead(self, source: Source, settings: Settings) -> None:
        """Estimate while the user looks, so that Run starts at once. It reports any failure."""
        if settings != self._tried and not self._solver.task:
            self.prepare(source, settings)

    def prepare(self, source: Source, settings: Settings) -> None:
        """Estimate in a job of its own, which outlasts any previews asked for meanwhile."""
        if not self.is_making(source, settings):
            self._tried = settings
            self._start(source, settings, partial(self.note, settings), lambda failure: None)

    def is_making(self, source: Source, settings: Settings) -> bool:
        """Whether the job under way will give the estimates that these settings need."""
        if self._solver.task != "estimate" or not self._job:
            return False
        return self._job[0] is source.restorer and same_survey(self._job[1], settings)

    def note(self, settings: Settings, estimates: Estimates) -> None:
        self._tried = settings
        if estimates is not self.estimates:
            self.estimates = estimates
            finds_stripes = settings.extensions.offsets
            self.stripe_map = StripeMap.estimated(estimates) if finds_stripes else None
            self.changed.emit()

    def start_over(self) -> None:
        """The marks or the profile have changed. The estimates stay on show until there are new."""
        self._tried = None
        if self._solver.task == "estimate":
            self._solver.cancel()

    def clear(self) -> None:
        self.estimates = self.stripe_map = self._tried = self._job = None
        self.changed.emit()

    def _start(
        self,
        source: Source,
        settings: Settings,
        on_item: Callable[[Estimates], object],
        on_end: Callable[[str], object],
    ) -> None:
        after, self._job = self.is_making(source, settings), (source.restorer, settings)
        self._solver.start("estimate", partial(_estimate, *self._job), on_item, on_end, after=after)

    def _fill(self, settings: Settings, estimates: Estimates) -> None:
        found = estimates.fill(settings).values()
        self._filled = dict(found.items() - settings.values().items())
        self.proposed.emit(self._filled)
        self.note(settings, estimates)
        said = FILLED if self._filled else "No setting could be filled in, so none changed."
        self._messages.say(said + SEVERAL_WAYS * (found["angle"] is None))


def _estimate(
    restorer: Restorer, settings: Settings, checkpoint: Checkpoint
) -> Iterator[Estimates]:
    yield restorer.estimate(settings, checkpoint=checkpoint)
