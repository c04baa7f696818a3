"""Run, pause, step and stop. A paused run holds no thread, only the solver's generator."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from weakref import ref

from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import Settings
from ...core.pipeline.step import Step
from .jobs import Checkpoint, Worker
from .model import Model
from .run import Point, Result, Run
from .scoring import Scorer
from .source import Source


@dataclass(frozen=True)
class _Iteration:
    result: Result
    points: tuple[Point, ...]  # all so far, since the window may skip some
    seconds: float
    findings: tuple[str, ...]


class Runner(Model):
    """Drives one run at a time."""

    changed = Signal()
    stepped = Signal(object)
    ended = Signal(object, str)  # the run, and why if it failed

    def __init__(self, solver: Worker, parent: QObject) -> None:
        super().__init__(parent)
        self.run: Run | None = None
        self.shows_every_iteration = True  # else pictures are skipped, for speed
        self.last_number = 0
        self._solver = solver
        self._solve: _Solve | None = None
        self._asked: tuple[Source, Settings] | None = None  # what to carry on with

    @property
    def state(self) -> str:
        """One of "idle", "running", "pausing" and "paused"."""
        return self.run.status if self.run else "idle"

    @property
    def is_working(self) -> bool:
        return self.state in ("running", "pausing")

    @property
    def is_live(self) -> bool:
        return bool(self.run and self.run.is_live)

    @property
    def is_users(self) -> bool:
        """Whether there is a run that the user has asked for."""
        return bool(self.run and not self.run.is_live)

    def advance(
        self,
        name: str,
        source: Source,
        settings: Settings,
        once: bool,
        last: Run | None,
        waits: bool,
        is_live: bool = False,
    ) -> None:
        """Start a run after the `last` one, or carry on under the settings as they now are.

        It `waits` for the solver's present job if that is making its estimates.
        """
        if self.state == "running":
            return
        was_working, self._asked = self.is_working, (source, settings)
        if self.run is None:
            self.last_number = number = self.last_number + 1
            self.run = Run(number, name, settings, source.whole, source.knowledge, ref(source))
            self.run.is_live = is_live
            self.run.points = _reused_points(last, source, settings) if last else ()
        self.run.status = "pausing" if once else "running"
        if not was_working:  # else `_finished` carries on, so that a quick Resume is not lost
            self._launch(waits)
        self.changed.emit()

    def show_every_iteration(self, every: bool) -> None:
        self.shows_every_iteration = every
        self.changed.emit()

    def pause(self) -> None:
        """Hold the run once its present iteration is done."""
        if self.run and self._solve and self.state == "running":
            self.run.status, self._solve.hold = "pausing", True
            self.run.is_live = False
            self.changed.emit()

    def stop(self, deliver: bool = True) -> None:
        """End the run now; its latest step stays. Without `deliver`, no layer is touched."""
        if self.is_working:
            self._solver.cancel(deliver=deliver)
        self._end("stopped")

    def _launch(self, waits: bool = False) -> None:
        assert self.run and self._asked
        run, (source, settings) = self.run, self._asked
        solve, result = self._solve, run.result
        if solve is None or (solve.settings, solve.restorer) != (settings, source.restorer):
            resume = result.step if result and result.restorer is source.restorer else None
            self._solve = _Solve(source, settings, resume)
        assert self._solve
        self._solve.hold = self.state == "pausing"
        work = partial(self._solve.iterations, run.points, run.seconds)
        self._solver.start("run", work, self._show, self._finished, self._may_skip, after=waits)

    def _may_skip(self) -> bool:
        return self.is_live or not self.shows_every_iteration

    def _show(self, latest: _Iteration) -> None:
        if run := self.run:
            settings = latest.points[-1].settings
            run.retuned |= run.result is not None and settings != run.settings
            run.result, run.points, run.seconds = latest.result, latest.points, latest.seconds
            run.settings, run.findings = settings, latest.findings
            run.knowledge = latest.result.restorer.knowledge
            self.stepped.emit(run)

    def _finished(self, failure: str) -> None:
        if failure:
            self._end("failed", failure)
        elif self.run and self._solve and self._solve.is_done:
            self.run.doubts = self._solve.doubts
            self._end("done")
        elif self.state == "running":
            self._launch()
        elif self.run:
            self.run.status = "paused"
            self.changed.emit()

    def _end(self, status: str, failure: str = "") -> None:
        if run := self.run:
            run.status = status
            self.last_number -= run.is_passing
            self.run = self._solve = self._asked = None
            self.ended.emit(run, failure)
            self.changed.emit()


def _reused_points(last: Run, source: Source, settings: Settings) -> tuple[Point, ...]:
    """Where the Restorer will reuse the last run's phase 1, so do the plots."""
    result = last.result
    if not result or result.restorer is not source.restorer or last.retuned:
        return ()
    if not result.estimates.same_phase1(last.settings, settings):
        return ()
    return tuple(replace(point, settings=settings) for point in last.points if point.phase == 1)


class _Solve:
    """The solver's generator, kept across pauses so that they do not change the result."""

    def __init__(self, source: Source, settings: Settings, resume: Step | None) -> None:
        self.settings, self.hold, self.is_done = settings, False, False
        self.doubts: tuple[str, ...] = ()
        self._source, self.restorer, self._last = source, source.restorer, resume
        # Each job has a checkpoint of its own. Going through `self` would make a cycle, and the
        # solver's arrays would outlive a stopped run.
        job = self._job = SimpleNamespace(checkpoint=None)
        self._steps = source.restorer.steps(
            settings, resume=resume, diagnostics=True, checkpoint=lambda: job.checkpoint()
        )

    def iterations(
        self, points: tuple[Point, ...], seconds: float, checkpoint: Checkpoint
    ) -> Iterator[_Iteration]:
        """In the worker: how the run stands after each iteration."""
        source, restorer = self._source, self.restorer
        scorer = Scorer(source, source.whole)
        self._job.checkpoint, start = checkpoint, time.perf_counter()
        then, reference = start, source.reference
        for step in self._steps:
            if source.reference is not reference:
                reference = source.reference
                points = tuple(replace(point, band_psnr=None) for point in points)
            psnr = scorer.live_psnr(step.clean_view)
            now = time.perf_counter()
            point, then = Point.of(step, psnr, now - max(then, restorer.estimated_at)), now
            # Some changes of settings make the solver start over.
            points = (*(earlier for earlier in points if earlier.place < point.place), point)
            estimates = restorer.estimate(self.settings, checkpoint=checkpoint)
            self._last, result = step, Result(source, restorer, estimates, step)
            findings = (*restorer.findings, *step.findings)
            yield _Iteration(result, points, seconds + now - start, findings)
            if self.hold and point.place != (2, self.settings.phase2.iterations):
                return
        self.doubts = self._last.doubts if self._last else ()
        self.is_done = True
