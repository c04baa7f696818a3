"""Restore the drawn region again whenever it, or a setting, changes."""

import time
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal

from ..core.settings import Settings
from .jobs import Checkpoint, Model, alarm
from .source import Source

if TYPE_CHECKING:
    from .workspace import Workspace

SETTLE_MS = 60  # a dragged slider reports every notch


class Preview(Model):
    """Yields to runs and sweeps, and catches up once they pause or end."""

    changed = Signal()
    shown = Signal(object)

    def __init__(self, workspace: "Workspace") -> None:
        super().__init__(workspace)
        self.enabled = False
        self._workspace = workspace
        self._stale = False
        self._timer = alarm(self, self._start)
        workspace.settings_changed.connect(self.request)
        workspace.regions.changed.connect(self.request)
        workspace.solver.changed.connect(self._catch_up)

    def enable(self, enabled: bool = True) -> None:
        workspace = self._workspace
        was, self.enabled = self.enabled, enabled and workspace.require_source() is not None
        if self.enabled and workspace.source:
            workspace.stage.switch(side_by_side=False, shows_rgb=False)
            workspace.say("")
            workspace.regions.offer(workspace.source)
            self.request()
        elif was:
            self.clear()
            workspace.regions.withdraw()
            workspace.say("")
        self.changed.emit()

    def request(self) -> None:
        self._stale = self.enabled
        if self._workspace.solver.task == "preview":
            self._workspace.solver.cancel()
        self._catch_up()

    def clear(self) -> None:
        """Take the preview away, until the next change."""
        self._stale = False
        if self._workspace.solver.task == "preview":
            self._workspace.solver.cancel()
        self._workspace.stage.results.remove("Preview")
        self._workspace.stage.label()

    def _catch_up(self) -> None:
        if self._stale:
            self._timer.start(SETTLE_MS)

    def _start(self) -> None:
        workspace, source = self._workspace, self._workspace.source
        if not (self._stale and source) or workspace.solver.task:
            return
        self._stale = False
        if (region := workspace.regions.current(source)) is None:
            self.clear()
            waiting = workspace.regions.lane.task
            workspace.say(
                "One moment…" if waiting else "Draw a rectangle on the image to preview it."
            )
            return
        work = partial(_restore, source, workspace.settings, region.window)
        workspace.solver.start("preview", work, partial(self._show, region), workspace.complain)

    def _show(self, region: Any, result: tuple[Any, Any, float]) -> None:
        step, estimates, seconds = result
        self._workspace.stage.show_preview(step, region.window)
        self._workspace.estimator.note(estimates)
        rows, columns = region.size
        self._workspace.say(f"Preview of {rows} × {columns} pixels in {seconds:.2f} s.")
        self.shown.emit(step)


def _restore(
    source: Source, settings: Settings, window: tuple[slice, slice], checkpoint: Checkpoint
) -> Iterator[tuple[Any, Any, float]]:
    start = time.perf_counter()
    last = deque(source.restorer.steps(settings, region=window, checkpoint=checkpoint), 1).pop()
    estimates = source.restorer.estimate(settings, checkpoint=checkpoint)
    yield last, estimates, time.perf_counter() - start
