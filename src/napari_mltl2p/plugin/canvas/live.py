"""Keeps the picture up with the settings and the marks, once the input has a result."""

import math

from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Window, length
from ...lab.cubes import central
from ..work.history import History
from ..work.jobs import Worker
from ..work.model import Model, alarm
from ..work.preview import Preview
from ..work.provisional import MOST_VALUES, FirstPicture
from ..work.runner import Runner
from ..work.tuning import Tuning
from .cube_layer import CubeLayer
from .inputs import Inputs
from .panes import Panes
from .running import Running
from .stage import Stage

VIEW_SETTLE_MS = 200


class Live(Model):
    """A small cube is run again. Of a large one only the view is done, and follows the camera."""

    switched = Signal()

    def __init__(
        self,
        solver: Worker,
        runner: Runner,
        running: Running,
        preview: Preview,
        first_picture: FirstPicture,
        history: History,
        tuning: Tuning,
        inputs: Inputs,
        panes: Panes,
        stage: Stage,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.is_on = True
        self.view: Window | None = None  # of a large cube, while that stands in for a run
        self._solver, self._runner, self._running = solver, runner, running
        self._preview, self._first_picture, self._history = preview, first_picture, history
        self._tuning, self._inputs, self._panes, self._stage = tuning, inputs, panes, stage
        self._is_wanted = False
        self._later = alarm(self, self._catch_up)
        self._moved = alarm(self, self._follow_view, VIEW_SETTLE_MS)
        for signal in (solver.changed, runner.changed, runner.stepped):
            signal.connect(self._wake)
        panes.moved.connect(self._notice_move)

    def switch(self, on: bool) -> None:
        self.is_on = on
        if on:
            self.request()
        self.switched.emit()

    def request(self, anyway: bool = False) -> None:
        """What decides a run has changed. It is followed `anyway`, even while this is off."""
        cube = self._inputs.current
        if (self.is_on or anyway) and cube and (cube.run or self._runner.run or anyway):
            self._is_wanted = True
            self._later.start()

    def cancel(self) -> None:
        """Stop following until the next change. The picture stays as it is."""
        self._is_wanted, self.view = False, None
        if self._runner.is_live:
            self._runner.stop(deliver=False)

    def _wake(self) -> None:
        if self._is_wanted:
            self._later.start()

    def _catch_up(self) -> None:
        if not (self._is_wanted and (cube := self._inputs.current)):
            return
        source, settings, run = cube.source, self._tuning.settings, self._runner.run
        if run and run.is_live:
            if not run.result and source.restorer.has_estimates(settings):
                return  # its first picture is due, and a dragged slider would otherwise show none
            self._runner.stop(deliver=False)
        elif run or self._solver.task not in ("", "estimate", "preview", "replay"):
            return
        self.cancel()
        self._preview.cancel()
        latest = self._stage.latest
        finished = (r.frame() for r in reversed(self._history.runs) if r.status == "done")
        known = (f for f in finished if f and not f.run.retuned and f.matches(source, settings))
        if latest and latest.matches(source, settings):
            self._stage.show(latest)
        elif frame := next(known, None):
            self._running.bring_back(frame.run)
        elif source.is_large:
            self._restore_view(cube)
        else:
            self._running.advance(cube, is_live=True)

    def _restore_view(self, cube: CubeLayer) -> None:
        source, settings = cube.source, self._tuning.settings
        self.view = window = cube.window(self._panes.corners())
        sizes, most = tuple(map(length, window)), MOST_VALUES // source.shape[2]
        if math.prod(sizes) <= most or source.cube.glt is not None:  # a flight cannot be thinned
            rows, columns = (
                slice(whole.start + part.start, whole.start + part.stop)
                for whole, part in zip(window, central(sizes, most), strict=True)
            )
            self._preview.request(cube.name, source, settings, (rows, columns))
        else:
            self._preview.cancel()
            self._first_picture.request(source, settings, window, is_preview=True, stays=True)

    def _notice_move(self) -> None:
        if self.view:
            self._moved.start()

    def _follow_view(self) -> None:
        if self.view and (cube := self._inputs.current):
            window = cube.window(self._panes.corners())
            pairs = zip(window, self.view, strict=True)
            is_inside = all(old.start <= new.start and new.stop <= old.stop for new, old in pairs)
            is_exact = self._stage.shown and self._stage.shown.window == self.view
            if window != self.view and not (is_inside and is_exact):
                self._restore_view(cube)
