"""More counts than Poisson's law allows: cosmic rays, and the lines of small inclusions."""

import numpy as np

from ...numerics.arrays import Array, Window, mirrored, with_margin
from ...verification.optics import ACROSS_BANDS, NEAR, softness
from ...verification.trial import SURE
from ..noise.model import FEWEST_BANDS
from ..validity.raw_cube import RawCube

REACHES, DEPTHS = (0, 1, 2), (0, 4)  # half-widths of the boxes searched, in pixels and in bands
FLANK = 3  # bands on either side of a box, which hold the rest of its line
HALO = 2 * max(REACHES) + 1  # how many pixels away a count can have a value kept
SHARP = 4  # times its neighbours; the optics leave more than that in them


def exceeds(counts: Array, expected: Array) -> Array:
    """By the likelihood ratio. Unlike a number of σ, it does not take a single count in a dark
    band for an event."""
    found = counts > expected + 1 + SURE * np.sqrt(expected)  # a cheap first look
    seen, rate = counts[found], expected[found]
    found[found] = 2 * (seen * np.log(seen / rate) - seen + rate) > SURE**2
    return found


def cosmic_rays(source: RawCube, window: Window) -> Array:
    """Values far above the pixels around them, whose edges are sharper than a spectral line's."""
    outer, inner = with_margin(window, 1, source.shape)
    counts = source.stored(outer)
    gaps, bands = np.isnan(counts), counts.shape[2]
    found = np.zeros(counts.shape, bool)
    if bands < FEWEST_BANDS:  # then a line is one band wide too
        return found[inner]
    counts[gaps] = 0
    row, column, band = np.nonzero(counts > 1 + SURE)
    down, across = (
        mirrored(at[:, None] + np.array([-1, 1]), size)
        for at, size in zip((row, column), counts.shape, strict=False)
    )
    row, column, band = row[:, None], column[:, None], band[:, None]
    sides = np.hstack([counts[down, column, band], counts[row, across, band]])
    own, level = counts[row, column, band][:, 0], np.maximum(np.sort(sides)[:, -2], 1)
    high = exceeds(own, level) & (own > SHARP * level)
    row, column, band = row[high], column[high], band[high]
    near = row, column, mirrored(band + np.arange(-NEAR, NEAR + 1), bands)
    sharp = softness(counts[near], gaps[near]) < ACROSS_BANDS - 1 / np.sqrt(own[high])
    found[row[sharp], column[sharp], band[sharp]] = True
    return found[inner]


def rare_lines(counts: Array, expected: Array, missing: Array) -> Array:
    """Boxes with far more counts than expected, by a scan statistic (Kulldorff, 1997). Small ones
    go first, so that a find takes no more room than it needs."""
    rare, spectral = np.zeros(counts.shape, bool), counts.shape[2] >= FEWEST_BANDS
    parts = np.where(missing, np.float32(0), np.array([counts, expected]))
    for reach in REACHES:
        sums = _box_sums(_box_sums(parts, reach, 1), reach, 2)
        for depth in DEPTHS if spectral else (0,):
            seen, rate = _box_sums(sums, depth, 3)
            for centre in np.argwhere(exceeds(seen, rate)):
                # With a rim, or only the luckiest pixels of an inclusion would be kept.
                sides = reach + 1, reach + 1, (depth + FLANK) * spectral
                rare[
                    tuple(
                        slice(max(at - n, 0), at + n + 1)
                        for at, n in zip(centre, sides, strict=True)
                    )
                ] = True
        parts[:, rare] = 0
    return rare & ~missing


def _box_sums(values: Array, reach: int, axis: int) -> Array:
    sums = values.copy() if reach else values
    source, target = (np.moveaxis(a, axis, 0) for a in (values, sums))
    for shift in range(1, reach + 1):
        target[shift:] += source[:-shift]
        target[:-shift] += source[shift:]
    return sums
