"""Restores overlapping tiles with the whole cube's estimates, and joins their middles."""

import pickle
import tempfile
from collections.abc import Callable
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
from ..core.numerics.arrays import Array, Sliceable, Window, length, output_type, relative, spans
from ..core.numerics.parallel import Threads
from ..core.numerics.views import LazyCube
from ..core.pipeline.outcome import OUTSIDE_FLIGHT, Outcome, Part
from ..core.pipeline.placing import lines_of
from ..core.pipeline.restorer import Checkpoint, check_runnable, solved
from ..core.pipeline.solution import Solution, spike_mask
from .planning import plan, require_passes_fit
from .scheduling import OnDask

STRIP_ROWS = 32  # tiles are stored in strips, since files are written a few rows at a time


@dataclass(frozen=True)
class Tiled:
    """L, S and D − L − S as lazy cubes, which `write_cube` saves without holding them whole."""

    clean: LazyCube
    stripes: LazyCube
    residual: LazyCube
    findings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    fibres: Fibres | None = None  # that the stripes follow, if they are straight
    used_detector: bool = False  # a profile that does not fit is not used
    corrections: tuple[Correction, ...] = ()
    lines: Lines | None = None  # the same, straight or curved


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
    memory: int | None = None,
    progress: Callable[[str, int, int], Any] | None = None,
    checkpoint: Checkpoint = None,
) -> Tiled:
    """Restore a cube of any size, on this machine's threads or on the active dask client.

    Parameters
    ----------
    data
        (rows, columns, bands), typically ``read_cube(path, lazy=True).data``.
    nodata, bad, keep, skip_bands, marks, detector, reject, accept, glt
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
    frame, placing = restorer.framed(settings, checkpoint).data, restorer.placing(settings)
    shape = tuple(frame.shape)
    require_passes_fit(shape, settings, memory)
    estimates = restorer.estimate(settings, run=OnDask(partial(report, "estimating")))
    outcome = Outcome(frame, restorer.nodata, estimates, settings, placing)
    tiles, threads = plan(shape, settings, estimates.rank, memory)
    store = _Store(outcome)
    for solution in OnDask(partial(report, "tiles"), threads)(partial(_solve_tile, outcome), tiles):
        store.add(solution)
    parts: tuple[Part, ...] = ("clean", "stripes", "residual")
    clean, stripes, residual = (
        placing.view(partial(store.compute, part), OUTSIDE_FLIGHT[part]) for part in parts
    )
    whole = slice(0, shape[0]), slice(0, shape[1])
    doubted = doubts(
        outcome.estimates, outcome.settings, whole, store.parts, Threads(checkpoint, threads)
    )
    warn(doubted)
    used = has_pattern(estimates.given)
    made = corrections(estimates, whole, store.tally, store.spike_mask)
    found, lines = findings(estimates, settings, made), lines_of(estimates)
    made, fibres = placing.corrections(made), None if placing.flight else estimates.fibres
    return Tiled(clean, stripes, residual, found, doubted, fibres, used, made, lines)


def _solve_tile(outcome: Outcome, tile: Window) -> Solution:
    return solved(outcome, tile, Threads(count=1))._solution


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

    def compute(self, part: Part, window: Window, bands: Array) -> Array:
        return self.parts((part,), window, bands)[0]

    def parts(self, parts: tuple[Part, ...], window: Window, bands: Array) -> list[Array]:
        steps = tuple(slice(None, None, span.step) for span in window)
        window = slice(window[0].start, window[0].stop), slice(window[1].start, window[1].stop)
        shape = (length(window[0]), length(window[1]), len(bands))
        wholes = [np.empty(shape, output_type(self._outcome.data)) for _ in parts]
        for piece, path in self._pieces:
            rows, columns = (
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(piece, window, strict=True)
            )
            if length(rows) > 0 and length(columns) > 0:
                solution = pickle.loads(path.read_bytes())
                place = relative(rows, window[0]), relative(columns, window[1])
                found = self._outcome.parts(solution, parts, (rows, columns), bands)
                for whole, values in zip(wholes, found, strict=True):
                    whole[place] = values
        return [whole[steps] for whole in wholes]
