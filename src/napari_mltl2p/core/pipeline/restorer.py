"""Runs the two phases on one cube, and remembers what a further run can reuse."""

from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..flight.table import checked_table
from ..inputs.detector import DetectorProfile
from ..inputs.given import Given
from ..inputs.marks import Marks
from ..inputs.settings import SOLVER_EXTENSIONS, Settings
from ..numerics.arrays import Sliceable, Window, is_nodata, length, output_type, widened
from ..numerics.parallel import Mapper, Threads, single_threaded_blas
from ..numerics.preprocessing import median_fill, midway_equalise
from ..sensor.estimates import Estimates
from ..solver.descent import State, solve_phase
from .fitting import estimate
from .framing import Framed, framed, may_recover
from .keeping import noise_in_kept
from .memory import require_memory, solver_memory
from .outcome import Outcome
from .placing import Placing
from .posing import Posed, pose
from .result import Result, finished
from .solution import Solution
from .step import Step
from .totals import band_shifts

Checkpoint = Callable[[], Any] | None
MARGIN = 16  # pixels of context around a region, so that its edge is restored like its middle
SMALL = 2**27  # bytes of a cube that may be copied for speed


class Restorer:
    """Restores one cube, as often as asked. Use it from one thread at a time.

    The marks and the detector profile must be lined up with the cube. With a flight's look-up
    table, `glt`, the run works in the sensor's frame, and the profile is lined up with that.
    """

    def __init__(
        self,
        data: Sliceable,
        nodata: float | None = None,
        *,
        marks: Marks | None = None,
        detector: DetectorProfile | None = None,
        glt: ArrayLike | None = None,
    ) -> None:
        self.data, self.nodata = checked(data), None if nodata is None else float(nodata)
        self.marks, self.detector = marks or Marks(self.data.shape), detector
        self.glt = None if glt is None else checked_table(glt, self.data.shape)
        self._framed: dict[bool, Framed] = {}
        self._estimated: tuple[Settings, Estimates] | None = None
        self._after_phase1: dict[bool, Step] = {}  # of the whole cube, and of the last region
        self._posed: tuple[Estimates, object, Posed] | None = None  # of the last region

    def with_data(self, data: Sliceable) -> "Restorer":
        """For other values on the same grid, with all else that was given."""
        return Restorer(data, self.nodata, marks=self.marks, detector=self.detector, glt=self.glt)

    def has_estimates(self, settings: Settings) -> bool:
        """Whether `estimate` needs no pass over the cube. Any thread may ask."""
        if (estimated := self._estimated) is None:
            return False
        asked, estimates = estimated
        return same_survey(settings, asked) or same_survey(settings, estimates.fill(asked))

    def estimate(
        self, settings: Settings, *, checkpoint: Checkpoint = None, run: Mapper | None = None
    ) -> Estimates:
        """What the whole cube shows under these settings."""
        with single_threaded_blas():
            if not self.has_estimates(settings):
                self._estimated = self._posed = None
                run = run or Threads(checkpoint)
                cube = self.framed(settings, checkpoint)
                data, nodata = _preprocessed(
                    cube.corrected, self.nodata, cube.given, settings, Threads(checkpoint)
                )
                found = estimate(data, nodata, settings, run, cube.given)
                # An angle that was written out would switch a flight's recovery off.
                only = found.one_direction and not cube.flight
                self._estimated = settings, replace(found, one_direction=only)
            assert self._estimated
            asked, estimates = self._estimated
            self._estimated = asked, estimates.tuned(settings)
        return self._estimated[1]

    def steps(
        self,
        settings: Settings,
        *,
        region: Window | None = None,
        margin: int = MARGIN,
        resume: Step | None = None,
        diagnostics: bool = False,
        stationarity: bool = False,
        checkpoint: Checkpoint = None,
    ) -> Iterator[Step]:
        """Yield a `Step` after each iteration.

        Parameters
        ----------
        region
            Rows and columns to restore by themselves, with the whole cube's estimates.
        margin
            The pixels around the region that are solved along with it.
        resume
            A step to carry on from. If the new settings change the estimates, the run starts over.
        checkpoint
            Called often, from any thread. It may block to pause, or raise to cancel.
        """
        outcome = self.outcome(settings, region, checkpoint)
        region, shape = outcome.placing.window, outcome.data.shape
        estimates, window = outcome.estimates, context_window(region, shape, settings, margin)
        whole = tuple(map(length, window)) == tuple(shape[:2])

        cached = self._after_phase1.get(whole) if settings.phase2.iterations else None
        if resume is None and cached and estimates.same_phase1(cached.settings, settings):
            resume = cached
        if resume is not None and not _can_resume(resume, outcome, region, window):
            resume = None
        steps = solve(
            outcome,
            region,
            Threads(checkpoint),
            resume,
            pose if whole else self._pose_once,
            margin,
            diagnostics=diagnostics,
            stationarity=stationarity,
        )
        for step in steps:
            ended = step.iteration == settings.phase1.iterations or step._state.converged(
                settings.phase1
            )
            # A phase that was changed on the way is not what these settings alone would give.
            if step.phase == 1 and ended and resume is None:
                self._after_phase1[whole] = copy(step)  # without the arrays its holder may build
            yield step

    def _pose_once(
        self, estimates: Estimates, settings: Settings, window: Window, run: Mapper
    ) -> Posed:
        """A preview is solved again for each change, and few of those change its problem."""
        key = window, settings.fill_lines
        if not (self._posed and self._posed[0] is estimates and self._posed[1] == key):
            self._posed = estimates, key, pose(estimates, settings, window, run)
        return self._posed[2]

    def framed(self, settings: Settings, checkpoint: Checkpoint = None) -> Framed:
        """The cube in the frame that a run under these settings works in."""
        if (recovers := may_recover(settings)) not in self._framed:
            require_memory(0, self.data.shape)
            given = self.marks, self.detector, self.glt, recovers
            with single_threaded_blas():
                self._framed[recovers] = framed(self.data, self.nodata, *given, Threads(checkpoint))
        return self._framed[recovers]

    def result(self, settings: Settings, outputs: tuple[str, ...] = ()) -> Result:
        """The end of a run, in the least memory: nothing is kept for a further one."""
        outcome = self.outcome(settings)
        return finished(partial(solved, outcome, outcome.placing.window, Threads()), outputs)

    def outcome(
        self, settings: Settings, region: Window | None = None, checkpoint: Checkpoint = None
    ) -> Outcome:
        """Estimate, if the region's run can fit in memory."""
        check_runnable(settings)
        cube, placing = self.framed(settings, checkpoint), self.placing(settings, region)
        window = context_window(placing.window, cube.data.shape, settings)
        shape = (length(window[0]), length(window[1]), self.data.shape[2])
        require_memory(solver_memory(shape, settings, rank=1), shape)
        estimates = self.estimate(settings, checkpoint=checkpoint)
        require_memory(solver_memory(shape, settings, estimates.rank), shape)
        return Outcome(cube.data, self.nodata, estimates, settings, placing)

    def placing(self, settings: Settings, region: Window | None = None) -> Placing:
        flight = self.framed(settings).flight
        return Placing(self.data, self.nodata, self._region(region), flight)

    def _region(self, region: Window | None) -> Window:
        spans = region or (slice(None), slice(None))
        rows, columns = (
            slice(*span.indices(size)[:2])
            for span, size in zip(spans, self.data.shape, strict=False)
        )
        if length(rows) < 1 or length(columns) < 1:
            raise ValueError("The region holds no pixels; choose one inside the image.")
        return rows, columns


def solve(
    outcome: Outcome,
    region: Window,
    run: Mapper,
    resume: Step | None = None,
    posing: Callable[[Estimates, Settings, Window, Mapper], Posed] = pose,
    margin: int = MARGIN,
    **reports: bool,
) -> Iterator[Step]:
    """The two phases on one region, with fixed estimates."""
    estimates = outcome.estimates
    settings = estimates.fill(outcome.settings)
    window = context_window(region, outcome.data.shape, settings, margin)
    given, few_counts = estimates.given, estimates.sensor.measurements.few_counts
    with single_threaded_blas():
        problem, marks, rare_noise, spikes = posing(estimates, settings, window, run)
        if settings.denoise and given and given.marks.counts.kept.any() and not few_counts:
            rare_noise = rare_noise + noise_in_kept(outcome.data, estimates, window, run)
        first_fibre = int(estimates.fibres.labels(*window).min())
        faulty = estimates.faulty[first_fibre : first_fibre + len(problem.lengths)]
    state = State.start(problem) if resume is None else resume._state
    for number, phase in enumerate((settings.phase1, settings.phase2), start=1):
        done = 0
        if resume is not None and number <= resume.phase:
            if number < resume.phase or state.converged(phase):
                continue
            done = resume.iteration
        restart = settings.extensions.restart and number == 2 and done == 0
        left = phase.iterations - done
        states = solve_phase(
            problem, state, phase, settings, run, left, done=done, restart=restart, **reports
        )
        for iteration in range(done + 1, phase.iterations + 1):
            with single_threaded_blas():
                state = next(states)
            clean = state.clean if state.debiased is None else state.debiased
            solution = Solution(
                window, clean, state.stripes, marks, rare_noise, state.scales, spikes
            )
            if few_counts:
                shifts = band_shifts(estimates, solution, settings.extensions.subspace)
                solution = replace(solution, shifts=shifts)
            share = float(np.mean(faulty | state.free))
            yield Step(number, iteration, state, outcome, solution.cropped(region), share)
            if state.converged(phase):
                break


def solved(outcome: Outcome, region: Window, run: Mapper) -> Step:
    """Only the last step."""
    return deque(solve(outcome, region, run, only_last=True), maxlen=1).pop()


def context_window(
    region: Window, shape: tuple[int, ...], settings: Settings, margin: int = MARGIN
) -> Window:
    """The region with a margin, starting on the whole cube's grid of patches."""
    grid = settings.phase2.nonlocal_scale.step * 2
    rows, columns = (widened(span, margin, size) for span, size in zip(region, shape, strict=False))
    return slice(rows.start // grid * grid, rows.stop), slice(
        columns.start // grid * grid, columns.stop
    )


def same_survey(one: Settings, other: Settings) -> bool:
    """Whether both take the same passes over a cube."""
    names = ("angle", "families", "extensions", "preprocessing")
    alike = {f"extensions.{name}": True for name in SOLVER_EXTENSIONS}
    one, other = one.changed(alike), other.changed(alike)
    return all(getattr(one, name) == getattr(other, name) for name in names)


def _can_resume(step: Step, outcome: Outcome, region: Window, window: Window) -> bool:
    """Whether the step's iterate is in the coordinates of the coming run."""
    before, now = step._outcome.estimates, outcome.estimates
    return (
        before.space is now.space
        and before.rank == now.rank
        and step._solution.window == region
        and step._state.clean.shape[:2] == (length(window[0]), length(window[1]))
    )


def checked(data: Any) -> Sliceable:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(output_type(data)), np.nan)
    elif not hasattr(data, "shape"):
        data = np.asarray(data)
    if len(data.shape) != 3 or 0 in data.shape:
        raise ValueError(
            f"The data have shape {tuple(data.shape)}; pass a cube of (rows, columns, bands)."
        )
    if np.dtype(data.dtype).kind not in "biuf":
        raise ValueError(f"The cube holds {data.dtype} values; convert it to real numbers.")
    if type(data) is np.ndarray and data.strides[2] != data.itemsize and data.nbytes <= SMALL:
        return np.ascontiguousarray(data)  # or each pass would have to gather the spectra anew
    return data


def check_runnable(settings: Settings) -> None:
    if not (settings.phase1.iterations or settings.phase2.iterations):
        raise ValueError("Both phases have 0 iterations; give at least one of them some.")
    for number, phase in enumerate((settings.phase1, settings.phase2), start=1):
        if phase.iterations and not phase.scales():
            raise ValueError(
                f"Phase {number} has every scale switched off; switch on its global, local or "
                "nonlocal scale, or give it 0 iterations."
            )


def _preprocessed(
    data: Sliceable, nodata: float | None, given: Given | None, settings: Settings, run: Mapper
) -> tuple[Sliceable, float | None]:
    """The cube after median filling and midway equalisation, which need whole lines at once."""
    chosen = settings.preprocessing
    steps = [median_fill] * chosen.median_fill + [midway_equalise] * chosen.midway
    if not steps:
        return data, nodata
    if settings.angle not in (0, 90, -90):
        raise ValueError(
            "Median filling and midway equalisation work on whole columns or rows; set the "
            "stripe angle to 0 or 90, or switch them off."
        )
    require_memory(2 * int(np.prod(data.shape)) * output_type(data).itemsize, data.shape)
    stored = np.asarray((given.hidden_in(data) if given else data)[:, :, :])
    cube = stored.astype(output_type(data))
    lines = cube if settings.angle == 0 else cube.swapaxes(0, 1)

    def prepare(band: int) -> None:
        cube[is_nodata(stored[..., band], () if nodata is None else (nodata,)), band] = np.nan
        for step in steps:
            lines[..., band] = step(lines[..., band])

    list(run(prepare, range(cube.shape[2])))
    return cube, None
