"""The noise in values that are marked as scene.

The solver never sees them, so that nothing of them can leak. They lose only what no feature can be:
what lies outside the signal's subspace, averages to zero along rows and columns, lines up in no
other direction, and is no larger than noise.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from ..inputs.marks import KEEP
from ..numerics.arrays import (
    Array,
    Sliceable,
    Window,
    length,
    mixed,
    relative,
    row_blocks,
    with_margin,
)
from ..numerics.parallel import Mapper
from ..sensor.estimates import Estimates
from ..sensor.subspace import projection
from ..solver.stripe_term import compressed

REACH = 7  # pixels each way, of the lines that are averaged
SHORTEST = 5  # of such a line
SLANTS = 16
SIGNIFICANT = 3.5  # standard errors
HALO = 3 * REACH + projection.REACH  # how far one value bears on another


def noise_in_kept(
    data: Sliceable, estimates: Estimates, window: Window, run: Mapper
) -> sparse.csr_array:
    """(pixels, working bands), in σ. `data` is the cube as it came."""
    measurements, noise = estimates.sensor.measurements, estimates.sensor.noise
    source, basis = measurements.source, estimates.projection.subspace.basis
    given, bands = source.given, source.bands
    as_it_came = replace(source, data=data, given=None)
    assert given is not None

    def block(rows: slice) -> sparse.csr_array:
        found = np.zeros((length(rows), length(window[1]), len(bands)), np.float32)
        marked = given.verdicts((rows, window[1]), bands) == KEEP
        used = np.flatnonzero(marked.any(axis=(0, 2))) + window[1].start
        for columns in _runs(used):
            outer, inner = with_margin((rows, columns), HALO, source.shape)
            values, missing, _ = estimates.destriped(outer)
            own = (as_it_came.values(outer) - measurements.centre) / noise.sigma
            kept = (given.verdicts(outer, bands) == KEEP) & (np.abs(own) < 1e6)
            filled = estimates.projection(values, missing).filled
            np.copyto(filled, own - estimates.space.mean, where=kept)
            picked = np.flatnonzero(kept.any(axis=(0, 1)))
            residual = filled[..., picked] - mixed(mixed(filled, basis), basis[picked].T)
            part = found[:, relative(columns, window[1])]
            part[..., picked] = _noise(residual, kept[..., picked])[inner]
        return compressed(found)

    rows = row_blocks((length(window[0]), 4 * HALO, len(bands)), window[0].start)
    return sparse.vstack(list(run(block, rows)), "csr")


def _runs(columns: Array) -> list[slice]:
    """Spans that cover them, each short enough to be worked on at once."""
    groups = np.split(columns, np.flatnonzero(np.diff(columns // (2 * HALO))) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups if group.size]


def _noise(residual: Array, kept: Array) -> Array:
    quiet = kept & (np.abs(_without_line_means(residual, kept)) < SIGNIFICANT)
    rest = _without_line_means(residual, quiet)
    weights = quiet.astype(np.float32)
    for angle in np.pi * np.arange(SLANTS) / SLANTS:
        total, count = (_along(values, angle) for values in (rest, weights))
        quiet &= np.square(total) <= SIGNIFICANT**2 * count
    power, count = (ndimage.uniform_filter(a, 3, mode="constant") for a in (rest**2, weights))
    return quiet * rest / np.maximum(power / np.maximum(count, 1e-3), 1)  # as in Lee's filter


def _without_line_means(residual: Array, known: Array) -> Array:
    """Zero where neither the row nor the column is long enough to have one."""
    rest, weights = residual * known, known.astype(np.float32)
    has_mean = np.zeros_like(known)
    for angle in (0, np.pi / 2):
        total, count = (_along(values, angle) for values in (rest, weights))
        is_long = known & (count >= SHORTEST)
        rest -= is_long * total / np.maximum(count, 1)
        has_mean |= is_long
    return rest * has_mean


def _along(values: Array, angle: float) -> Array:
    """The sum along a digital line through each pixel."""
    way = np.array([np.cos(angle), np.sin(angle)])
    steps = np.rint(np.outer(np.arange(-REACH, REACH + 1), way / np.abs(way).max())).astype(int)
    padded, total = np.pad(values, ((REACH, REACH), (REACH, REACH), (0, 0))), np.zeros_like(values)
    for down, right in steps + REACH:
        total += padded[down : down + values.shape[0], right : right + values.shape[1]]
    return total
