"""A flight from its geometric look-up table (GLT), if that fits the cube."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.flight import OUTSIDE, Flight, scan_lines
from ..numerics.arrays import Array, Sliceable, Window, is_nodata, row_blocks
from ..numerics.parallel import Mapper
from ..numerics.views import read_bands
from ..sensor.validity.raw_cube import RawCube, fullest_window
from .recovery import CLEAR, SAMPLE_SIDE, Look

PROBED_BANDS = 6
MOST_UNCOVERED = 0.002  # of the pixels with data
MOST_STEP = 8  # elements or scan lines from one pixel to the next
COARSE = 1.5  # the same, on average, from which most cells of the frame would be empty


class Misfit(Exception):
    """Says why a table is not this cube's."""


def checked_table(glt: ArrayLike, shape: tuple[int, ...]) -> Array:
    """(rows, columns, 2): the sample and the line from 1, with 0 outside; negative for in-fill."""
    table = np.asarray(glt)
    if table.shape != (*shape[:2], 2):
        raise ValueError(
            f"The look-up table has shape {table.shape}, and this cube needs {(*shape[:2], 2)}: a "
            "sample and a line for each pixel. Give this cube's own table, cropped as the cube is."
        )
    if table.dtype.kind not in "iu" and not (
        table.dtype.kind == "f" and np.all(np.nan_to_num(table) % 1 == 0)
    ):
        raise ValueError(
            "The look-up table does not hold whole numbers. Give the GLT, and not the pixels' "
            "positions (IGM, LOC)."
        )
    return np.nan_to_num(table) if table.dtype.kind == "f" else table


def flight_of_table(table: Array, data: Sliceable, nodata: float | None, run: Mapper) -> Flight:
    """Raises `Misfit` if the table has another footprint, or is not that of one flight."""
    covered = (table[..., 0] != 0) & (table[..., 1] != 0)
    signatures = _signatures(data, nodata, run)
    has_data = ~np.isnan(signatures)
    if (beyond := signatures[has_data & ~covered]).size:
        fill = np.median(beyond)  # undeclared, if most of them hold it
        has_data &= (signatures != fill) | (2 * np.count_nonzero(beyond == fill) <= beyond.size)
    pixels = np.flatnonzero(covered & has_data)
    if (share := 1 - len(pixels) / max(int(has_data.sum()), 1)) > MOST_UNCOVERED:
        raise Misfit(f"it leaves out {share:.1%} of the pixels that have data")
    if (step := _mean_step(table, pixels, covered)) > MOST_STEP:
        raise Misfit("neighbouring pixels are not neighbours in it")
    elements, lines = np.abs(table.reshape(-1, 2)[pixels].astype(np.int64)).T - 1
    if np.ptp(elements) > MOST_STEP * sum(covered.shape):
        raise Misfit("its samples span far more than the map")
    flight = Flight.of(covered.shape, pixels, lines, elements)
    kept = flight.pixels.ravel()[flight.cells.ravel()[pixels]]
    differ = signatures.ravel()[pixels] != signatures.ravel()[kept]
    moves = np.subtract(*(np.divmod(a[differ], covered.shape[1]) for a in (pixels, kept)))
    if np.sum(np.hypot(*moves) * step > MOST_STEP) > MOST_UNCOVERED * len(pixels):
        raise Misfit("it gives distant pixels the same sample and line, as in a mosaic")
    if differ.any() or step > COARSE:  # then the values that are not copies need their own cells
        own = np.where(differ, pixels, kept)
        _, first, copies = np.unique(own, return_index=True, return_inverse=True)
        rows = scan_lines(lines[first] / step, elements[first])
        flight = Flight.of(covered.shape, pixels, rows[copies], elements)
    return replace(flight, first_element=int(elements.min()))


def require_stripes_on(flight: Flight, cube: RawCube) -> None:
    """Raises `Misfit` if the cube has clear stripes, and they run along other lines."""
    if look := Look.at(cube, fullest_window(flight.cells != OUTSIDE, SAMPLE_SIDE)):
        own = look.share(*np.divmod(flight.cells[look.rows, look.columns], flight.shape[1]))
        lead = look.lead() if own < look.sample.likeness else None
        if max(lead.share if lead else 0, look.share(look.rows, look.columns)) > 2 * own + CLEAR:
            raise Misfit("the stripes do not follow its lines")


def _signatures(data: Sliceable, nodata: float | None, run: Mapper) -> Array:
    """(rows, columns): one number, which copies of a spectrum share. NaN where there is none."""
    bands = np.unique(np.linspace(0, data.shape[2] - 1, PROBED_BANDS + 2)[1:-1].round().astype(int))

    def signed(window: Window) -> Array:
        stored = np.concatenate([read_bands(data, window, band) for band in bands[:, None]], 2)
        invalid = is_nodata(stored, () if nodata is None else (nodata,))
        sums = np.sum(np.where(invalid, 0, stored) * np.sqrt(np.arange(len(bands)) + np.pi), axis=2)
        return np.where(invalid.all(axis=2), np.nan, sums)

    whole = slice(0, data.shape[1])
    windows = [(rows, whole) for rows in row_blocks((*data.shape[:2], len(bands)))]
    return np.concatenate(list(run(signed, windows)))


def _mean_step(table: Array, pixels: Array, covered: Array) -> float:
    """How far the table moves from a pixel to the next in its row."""
    pixels = pixels[(pixels + 1) % covered.shape[1] > 0]
    pixels = pixels[covered.ravel()[pixels + 1]]
    here, there = (np.abs(table.reshape(-1, 2)[at].astype(float)) for at in (pixels, pixels + 1))
    steps = np.minimum(np.hypot(*(there - here).T), 2 * MOST_STEP)
    return max(float(steps.mean()), 0.01) if steps.size else 1.0
