"""Restores overlapping tiles with the whole cube's estimates, and joins their middles."""

import pickle
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Detector, restorer_for
from ..core.diagnostics.corrections import Tally, corrections
from ..core.diagnostics.doubts import doubts, warn
from ..core.diagnostics.findings import findings
from ..core.geometry.fibres import Fibres
from ..core.geometry.flight import Lines
from ..core.inputs.correction import Correction
from ..core.inputs.given import has_pattern
from ..core.inputs.marks import Bands, Corrections, Marks
from ..core.inputs.settings import Settings
from ..core.numerics.arrays import Array, Sliceable, Window, length, relative, spans
from ..core.numerics.parallel import Threads
from ..core.numerics.views import LazyCube
from ..core.pipeline.computing import compute
from ..core.pipeline.outcome import Outcome, Part
from ..core.pipeline.outputs import OUTPUTS, output_names
from ..core.pipeline.placing import lines_of
from ..core.pipeline.restorer import Checkpoint, check_runnable, solved
from ..core.pipeline.solution import Solution, spike_mask
from .planning import plan, require_passes_fit
from .scheduling import OnDask

STRIP_ROWS = 32  # tiles are stored in strips, since files are written a few rows at a time


@dataclass(frozen=True)
class Tiled:
    """The outputs as lazy cubes, which `write_cube` saves without holding them whole.

    `uncertainty` and `flags` are None unless they were asked for. The rest is as in `Step`.
    """

    clean: LazyCube
    stripes: LazyCube
    residual: LazyCube
    findings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    fibres: Fibres | None = None  # that the stripes follow, if they are straight
    used_detector: bool = False  # a profile that does not fit is not used
    corrections: tuple[Correction, ...] = ()
    lines: Lines | None = None  # the same, straight or curved
    change: LazyCube | None = None
    uncertainty: LazyCube | None = None
    flags: LazyCube | None = None
    noise: Array | None = None
    used_settings: Settings | None = None
    angles: tuple[float, ...] = ()

    def view(self, name: str) -> LazyCube:
        found: LazyCube | None = getattr(self, *output_names(name))
        if found is None:
            raise ValueError(f"The {name} was not worked out; name it under outputs.")
        return found


def restore_tiled(
    data: Sliceable,
    settings: Settings,
    *,
    nodata: float | None = None,
    bad: ArrayLike | None = None,
    keep: ArrayLike | None = None,
    skip_bands: Bands | None = None,
    marks: Marks | None = None,
    detector: Detector | None = None,
    reject: Corrections = (),
    accept: Corrections = (),
    glt: ArrayLike | None = None,
    outputs: str | Iterable[str] = (),
    memory: int | None = None,
    progress: Callable[[str, int, int], Any] | None = None,
    checkpoint: Checkpoint = None,
) -> Tiled:
    """Restore a cube of any size, on this machine's threads or on the active dask client.

    Parameters
    ----------
    data
        (rows, columns, bands), typically ``read_cube(path, lazy=True).data``.
    nodata, bad, keep, skip_bands, marks, detector, reject, accept, glt, outputs
        As in `restore`.
    memory
        Bytes that this process may use in all. The default is what is free.
    progress
        Called with a label, the tasks done and their total.
    checkpoint
        Called between tasks. It may block to pause, or raise to cancel.
    """

    def report(label: str, done: int, total: int) -> None:
        if checkpoint:
            checkpoint()
        if progress:
            progress(label, done, total)

    restorer = restorer_for(
        data, nodata, bad, keep, skip_bands, marks, detector, reject, accept, glt
    )
    check_runnable(settings)
    asked = output_names(outputs)
    frame, placing = restorer.framed(settings, checkpoint).data, restorer.placing(settings)
    shape = tuple(frame.shape)
    require_passes_fit(shape, settings, memory)
    estimates = restorer.estimate(settings, run=OnDask(partial(report, "estimating")))
    outcome = Outcome(frame, restorer.nodata, estimates, settings, placing)
    tiles, threads = plan(shape, settings, estimates.rank, memory)
    store = _Store(outcome)
    solve = partial(_solve_tile, outcome, asked)
    for solution in OnDask(partial(report, "tiles"), threads)(solve, tiles):
        store.add(solution)
    whole = slice(0, shape[0]), slice(0, shape[1])
    doubted = doubts(estimates, settings, whole, store.parts, Threads(checkpoint, threads))
    warn(doubted)
    views = {
        name: outcome.placed(name, partial(store.compute, name, doubted))
        for name, output in OUTPUTS.items()
        if name in asked or not output.is_slow
    }
    made = corrections(estimates, whole, store.tally, store.spike_mask)
    return Tiled(
        findings=findings(estimates, settings, made),
        doubts=doubted,
        fibres=None if placing.flight else estimates.fibres,
        used_detector=has_pattern(estimates.given),
        corrections=placing.corrections(made),
        lines=lines_of(estimates),
        noise=outcome.noise,
        used_settings=outcome.used_settings,
        angles=outcome.angles,
        **views,
    )


def _solve_tile(outcome: Outcome, outputs: tuple[str, ...], tile: Window) -> Solution:
    run = Threads(count=1)
    return solved(outcome, tile, run)._solution_for(outputs, run)


class _Store:
    """Compact solutions in a temporary folder, which goes when the last view of it does."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._folder = tempfile.TemporaryDirectory(prefix="mltl2p-")
        self._pieces: list[tuple[Window, Path]] = []

    def spike_mask(self, left: bool) -> Array:
        mask = np.empty(self._outcome.estimates.sensor.shape, bool)
        for piece, path in self._pieces:
            solution = pickle.loads(path.read_bytes())
            mask[piece] = spike_mask(solution.marks, solution.clean.shape, left)
        return mask

    def add(self, solution: Solution) -> None:
        tally = solution.tally(self._outcome.estimates.fibres)
        self.tally: Tally = self.tally.plus(tally) if self._pieces else tally
        rows, columns = solution.window
        for strip in spans(length(rows), STRIP_ROWS, rows.start):
            path = Path(self._folder.name, str(len(self._pieces)))
            try:
                path.write_bytes(pickle.dumps(solution.cropped((strip, columns))))
            except OSError as error:
                raise OSError(
                    f"Tiles could not be kept in {path.parent.parent} ({error.strerror}). "
                    "Free some space there, or point TMPDIR at a larger disk."
                ) from None
            self._pieces.append(((strip, columns), path))

    def compute(self, name: str, doubted: tuple[str, ...], window: Window, bands: Array) -> Array:
        def of_piece(solution: Solution, part: Window) -> list[Array]:
            return [compute(name, self._outcome, doubted, solution, part, bands)]

        return self._joined(of_piece, window)[0]

    def parts(self, parts: tuple[Part, ...], window: Window, bands: Array) -> list[Array]:
        return self._joined(lambda one, part: self._outcome.parts(one, parts, part, bands), window)

    def _joined(
        self, of_piece: Callable[[Solution, Window], list[Array]], window: Window
    ) -> list[Array]:
        steps = tuple(slice(None, None, span.step) for span in window)
        window = slice(window[0].start, window[0].stop), slice(window[1].start, window[1].stop)
        size, wholes = tuple(map(length, window)), list[Array]()
        for piece, path in self._pieces:
            rows, columns = (
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(piece, window, strict=True)
            )
            if length(rows) > 0 and length(columns) > 0:
                found = of_piece(pickle.loads(path.read_bytes()), (rows, columns))
                wholes = wholes or [np.empty((*size, a.shape[2]), a.dtype) for a in found]
                for whole, values in zip(wholes, found, strict=True):
                    whole[relative(rows, window[0]), relative(columns, window[1])] = values
        return [whole[steps] for whole in wholes]
