"""The digital lines that follow slanted stripes best, to a small part of a pixel."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ..numerics.arrays import Array, Window, length, spans
from ..numerics.compiled import kernel
from ..numerics.parallel import Mapper
from .fibres import Fibres

SHIFTS = 24  # tried for where a slanted fibre steps sideways
TASK_PIXELS = 2**20  # over all candidates of a task; with fewer, a thread only waits for the GIL

Choose = Callable[[list[Fibres]], Fibres]


def aligned(fibres: Fibres, images: Array, window: Window, rough: bool, run: Mapper) -> Fibres:
    """Those whose means explain most of a window's images. Only a `rough` angle is changed."""
    order, turned = (fibres.axis, 1 - fibres.axis), np.moveaxis(images, fibres.axis, 0)
    counted = np.ones((*turned.shape[:2], images.shape[2] + 1), np.float32)
    counted[..., :-1] = turned  # the ones count the pixels
    along, across = (np.arange(window[k].start, window[k].stop, dtype=float) for k in order)

    def best(candidates: list[Fibres]) -> Fibres:
        lines = np.array([candidate.lines for candidate in candidates]).take([*order, 2, 3], axis=1)
        scores = run(
            lambda some: _explained(counted, along, across, lines[some]),
            spans(len(candidates), TASK_PIXELS // counted[..., 0].size),
        )
        return candidates[int(np.argmax(np.concatenate(list(scores))))]

    if rough:
        kinds = [_refined(replace(fibres, rotated=k), window, best) for k in (False, True)]
        fibres = replace(fibres, angle=round(best(kinds).angle, 3))
    # The same search for a given angle as for a detected one, so that both give one result.
    choices = product((np.arange(SHIFTS) + 0.5) / SHIFTS, (False, True))
    return best([Fibres(fibres.shape, fibres.angle, *choice) for choice in choices])


def _refined(fibres: Fibres, window: Window, best: Choose) -> Fibres:
    """A pattern search on angle and shift."""
    span = window[fibres.axis]
    along, across = ((s.start + s.stop) / 2 for s in (span, window[1 - fibres.axis]))

    def moved(start: Fibres, turn: float, slide: float) -> Fibres:
        """Turned about the window's middle."""
        turned = replace(start, angle=(start.angle + turn + 90) % 180 - 90)
        before, after = ((across - along * f.slope) / f.pitch for f in (start, turned))
        return replace(turned, shift=(start.shift + slide + before - after) % 1)

    pixel = float(np.degrees(1 / length(span)))
    turns = np.arange(-np.ceil(0.6 / pixel), np.ceil(0.6 / pixel) + 1) * pixel / 2
    fibres = best([moved(fibres, *move) for move in product(turns.tolist(), (0, 0.5))])
    for step in (1 / 4, 1 / 8, 1 / 16, 1 / 32):
        moves = product((0, -2 * step * pixel, 2 * step * pixel), (0, -step, step))
        fibres = best([moved(fibres, *move) for move in moves])
    return fibres


@kernel
def _explained(counted: Array, along: Array, across: Array, lines: Array) -> Array:
    """For each row of `lines`. Neighbours on consecutive fibres are added as one long vector."""
    reach = len(along) + len(across)  # no fibre is further than that from the first pixel's
    channels, rows = counted.shape[2], counted.reshape(len(along), -1)
    sums = np.zeros((len(lines), (2 * reach + 1) * channels), np.float32)
    places, totals = np.empty(len(across), np.int32), np.zeros(len(lines))
    for i in range(len(along)):
        for n in range(len(lines)):
            a, b, pitch, shift = lines[n, 0], lines[n, 1], lines[n, 2], lines[n, 3]
            first, start = np.floor((a * along[0] + b * across[0]) / pitch + shift) - reach, 0
            for j in range(len(across)):
                places[j] = np.floor((a * along[i] + b * across[j]) / pitch + shift) - first
            for stop in range(1, len(across) + 1):
                if stop == len(across) or places[stop] != places[stop - 1] + 1:
                    source, target = np.uintp(start * channels), np.uintp(places[start] * channels)
                    for k in range(np.uintp((stop - start) * channels)):
                        sums[n, target + k] += rows[i, source + k]
                    start = stop
    for n in range(len(lines)):
        for fibre in range(0, sums.shape[1], channels):
            pixels = sums[n, fibre + channels - 1]
            for k in range(channels - 1 if pixels else 0):
                totals[n] += sums[n, fibre + k] ** 2 / pixels - 1  # chance alone explains about 1
    return totals
