"""Run, pause, step and stop. A paused run holds no thread, only the solver's generator."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from ..core.settings import Settings
from ..lab.cubes import finite_mean
from .jobs import Checkpoint, Lane, Model
from .meter import Meter
from .source import Source


@dataclass(frozen=True)
class Point:
    """What the plots keep of one iteration."""

    phase: int
    iteration: int
    objective: float
    changes: dict[str, float]  # relative: of "clean", "stripes" and each active scale
    fibre_share: float
    mpsnr: float

    @staticmethod
    def of(step: Any, band_psnr: np.ndarray | None) -> "Point":
        changes = {"clean": step.clean_change, "stripes": step.stripes_change} | step.scale_changes
        mpsnr = np.nan if band_psnr is None else float(finite_mean(band_psnr))
        return Point(step.phase, step.iteration, step.objective, changes, step.fibre_share, mpsnr)

    @property
    def place(self) -> tuple[int, int]:
        return self.phase, self.iteration


@dataclass(eq=False)
class Run:
    """One restoration, from its start to its row in the history."""

    number: int
    name: str
    source: Source | None  # with `step` and `estimates`, let go once the history is full
    settings: Settings
    status: str = "running"  # then "pausing", "paused", "done", "stopped" or "failed"
    step: Any = None
    estimates: Any = None
    points: tuple[Point, ...] = ()
    seconds: float = 0.0
    retuned: bool = False  # the settings changed during a pause
    figures: dict[str, float] = field(default_factory=dict)
    band_psnr: np.ndarray | None = None
    scored: bool = False

    @property
    def settings_so_far(self) -> Settings:
        """The settings that end at the latest step, for a result that is saved before the end."""
        if self.status == "done":
            return self.settings
        return self.settings.changed(
            {"phase2.iterations": 0, f"phase{self.step.phase}.iterations": self.step.iteration}
        )

    def release(self) -> None:
        self.source = self.step = self.estimates = None


class Runner(Model):
    """Drives one run at a time on the solver's lane."""

    changed = Signal()
    stepped = Signal(object)
    ended = Signal(object, str)  # the run, and why if it failed

    def __init__(self, lane: Lane, parent: QObject) -> None:
        super().__init__(parent)
        self.run: Run | None = None
        self._lane = lane
        self._numbers = count(1)
        self._solve: _Solve | None = None
        self._asked: Any = None  # the source, settings and meter to carry on with

    @property
    def state(self) -> str:
        """One of "idle", "running", "pausing" and "paused"."""
        return self.run.status if self.run else "idle"

    @property
    def is_working(self) -> bool:
        return self.state in ("running", "pausing")

    def advance(
        self, source: Source, settings: Settings, meter: Meter, once: bool, last: Run | None
    ) -> None:
        """Start a run after the `last` one, or carry on under the settings as they now are."""
        if self.state == "running":
            return
        was_working, self._asked = self.is_working, (source, settings, meter)
        if self.run is None:
            self.run = Run(next(self._numbers), source.layer.name, source, settings)
            if last and last.estimates.same_phase1(last.settings, settings):
                # The Restorer will reuse that phase 1, and so do the plots.
                self.run.points = tuple(point for point in last.points if point.phase == 1)
        self.run.status = "pausing" if once else "running"
        if not was_working:  # else `_finished` carries on, so that a quick Resume is not lost
            self._launch()
        self.changed.emit()

    def pause(self) -> None:
        """Hold the run once its present iteration is done."""
        if self.run and self._solve and self.state == "running":
            self.run.status, self._solve.hold = "pausing", True
            self.changed.emit()

    def stop(self, deliver: bool = True) -> None:
        """End the run now; its latest step stays. Without `deliver`, no layer is touched."""
        if self.is_working:
            self._lane.cancel(deliver=deliver)
        self._end("stopped")

    def _launch(self) -> None:
        assert self.run
        source, settings, meter = self._asked
        if self._solve is None or self._solve.settings != settings:
            self._solve = _Solve(source, settings, self.run.step)
        self._solve.hold = self.state == "pausing"
        work = partial(self._solve.iterations, self.run.points, self.run.seconds, meter)
        self._lane.start("run", work, self._show, self._finished, paced=True)

    def _show(self, news: dict[str, Any]) -> None:
        if run := self.run:
            run.retuned |= run.step is not None and news["settings"] != run.settings
            vars(run).update(news)
            self.stepped.emit(run)

    def _finished(self, failure: str) -> None:
        if failure or not self._solve or self._solve.is_done:
            self._end("failed" if failure else "done", failure)
        elif self.state == "running":
            self._launch()
        elif self.run:
            self.run.status = "paused"
            self.changed.emit()

    def _end(self, status: str, failure: str = "") -> None:
        if run := self.run:
            run.status = status
            self.run = self._solve = self._asked = None
            self.ended.emit(run, failure)
            self.changed.emit()


class _Solve:
    """The solver's generator, kept across pauses so that they do not change the result."""

    def __init__(self, source: Source, settings: Settings, resume: Any) -> None:
        self.settings, self.hold, self.is_done = settings, False, False
        self._restorer = source.restorer
        # Each job has a checkpoint of its own. Going through `self` would make a cycle, and the
        # solver's arrays would outlive a stopped run.
        job = self._job = SimpleNamespace(checkpoint=None)
        self._steps = source.restorer.steps(
            settings, resume=resume, diagnostics=True, checkpoint=lambda: job.checkpoint()
        )

    def iterations(
        self, points: tuple[Point, ...], seconds: float, meter: Meter, checkpoint: Checkpoint
    ) -> Iterator[dict[str, Any]]:
        """In the worker: the run's new field values after each iteration."""
        self._job.checkpoint, start = checkpoint, time.perf_counter() - seconds
        for step in self._steps:
            psnr = meter.live_psnr(step.clean_view)
            point = Point.of(step, psnr)
            # Some changes of settings make the solver start over.
            points = (*(earlier for earlier in points if earlier.place < point.place), point)
            yield {
                "step": step,
                "settings": self.settings,
                "estimates": self._restorer.estimate(self.settings, checkpoint=checkpoint),
                "points": points,
                "band_psnr": psnr,
                "seconds": time.perf_counter() - start,
            }
            if self.hold and point.place != (2, self.settings.phase2.iterations):
                return
        self.is_done = True
