"""Where a simulated fault falls: which lines, which stretch of them, and which bands."""

import numpy as np

from .noise import InBands, Lines


def line_geometry(
    angle: float, width: int, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's line, `width` pixels wide, and its frame: how many pixels along that it lies."""
    frame, across = np.indices(shape[:2])
    slope = np.tan(np.radians(angle))
    if abs(angle) > 45:
        frame, across, slope = across, frame, 1 / slope
    line = across - np.rint(frame * slope).astype(int)
    return (line - line.min()) // width, frame


def some(items: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """That share of the items, and at least one unless the share is zero."""
    return rng.permutation(items)[: max(round(share * len(items)), share > 0)]


def in_bands(fault: InBands, bands: int, start: float | None = None) -> np.ndarray:
    """A mask of the fault's run of bands, or of one as long from another `start`."""
    start, length = fault.bands_from if start is None else start, fault.bands_to - fault.bands_from
    # A run of any length holds a band, however few the cube has.
    first = min(round(start * bands), bands - 1)
    end = max(round((start + length) * bands), first + (length > 0))
    return (first <= np.arange(bands)) & (np.arange(bands) < end)


def hit_elements(lines: Lines, count: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """A (lines, bands) mask of what is hit."""
    hit = np.zeros((count, bands), bool)
    runs = in_bands(lines, bands) | in_bands(lines, bands, lines.second_run)
    for band in some(np.flatnonzero(runs), lines.band_share, rng):
        if lines.through_bands and hit.any():
            hit[:, band] = hit.any(axis=1)
        else:
            hit[some(np.arange(count), lines.share, rng), band] = True
    return hit


def stretches(
    length: float, line: np.ndarray, frame: np.ndarray, bands: int, rng: np.random.Generator
) -> np.ndarray:
    """A (rows, columns, bands) mask of that share of each line. With 1 band, all can share it."""
    start = rng.uniform(0, 1 - length, (line.max() + 1, bands)).astype(np.float32)[line]
    along = (frame[..., None] + 0.5) / (frame.max() + 1)
    return (start <= along) & (along < start + length)


def hit_values(lines: Lines, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A mask of the cube. A line that is hit in all bands is hit on the same stretch in all."""
    line, frame = line_geometry(lines.angle, lines.width, shape)
    hit = hit_elements(lines, line.max() + 1, shape[2], rng)[line]
    if lines.length < 1:
        hit &= stretches(lines.length, line, frame, 1 if lines.through_bands else shape[2], rng)
    return hit
