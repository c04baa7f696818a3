"""The switch that keeps a preview up with the drawn region."""

from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Window
from ..work.messages import Messages
from ..work.model import Model, alarm
from ..work.preview import Preview
from ..work.tuning import Tuning
from .display import Display
from .inputs import Inputs
from .regions import Regions


class Previewing(Model):
    """While it is on, the region is restored again whenever it or what decides a run changes."""

    switched = Signal()
    dropped = Signal()  # no preview should be on show any more

    def __init__(
        self,
        preview: Preview,
        tuning: Tuning,
        inputs: Inputs,
        regions: Regions,
        display: Display,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.is_on = False
        self._preview, self._tuning, self._messages = preview, tuning, messages
        self._inputs, self._regions, self._display = inputs, regions, display
        self._ended = alarm(self, regions.withdraw)  # outside napari's own events
        regions.changed.connect(self.request)

    @property
    def window(self) -> Window | None:
        cube = self._inputs.current
        region = self._regions.current(cube) if cube and self.is_on else None
        return region.window if region else None

    def switch(self, on: bool) -> None:
        cube = self._inputs.require() if on else None
        was, self.is_on = self.is_on, cube is not None
        self._display.closes_up = self.is_on
        if cube:
            self._display.switch(side_by_side=False, shows_rgb=False)
            self._messages.say("")
            self._regions.offer(cube)
            self.request()
        elif was:
            self._drop()
            self._regions.withdraw()
            self._messages.say("")
        self.switched.emit()

    def request(self) -> None:
        if (cube := self._inputs.current) and (window := self.window):
            self._preview.request(cube.name, cube.source, self._tuning.settings, window)
        elif self.is_on:
            self._drop()
            hint = "Draw a rectangle on the image to preview it."
            self._messages.say("One moment…" if self._regions.worker.task else hint)

    def leave_input(self) -> None:
        """The region was drawn for a cube that is the input no longer."""
        self._display.closes_up = False
        if self.is_on:
            self._ended.start()

    def _drop(self) -> None:
        self._preview.cancel()
        self._messages.withdraw("preview")
        self.dropped.emit()
