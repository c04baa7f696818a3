"""The cube and its marks, put back into the sensor's frame."""

import shutil
import tempfile
import weakref
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from ..geometry.fibres import Fibres
from ..geometry.flight import OUTSIDE, Flight
from ..inputs.marks import BAD, Mark, Marks
from ..inputs.rulings import Ruling, Subject
from ..numerics.arrays import (
    BLOCK_VALUES,
    Array,
    Sliceable,
    Window,
    output_type,
    spans,
)
from ..numerics.parallel import Mapper
from ..numerics.views import LazyCube, read_bands

MOST_HELD = 2**27  # bytes of a frame that stay in memory
STRIP_ROWS = 32


def strips(inside: Array, bands: int) -> list[Window]:
    """Windows of the map that cover a flight, and little of the emptiness around it."""
    windows = []
    for rows in spans(len(inside), STRIP_ROWS):
        if (crossed := np.flatnonzero(inside[rows].any(axis=0))).size:
            width, most = int(np.ptp(crossed)) + 1, 8 * BLOCK_VALUES // (STRIP_ROWS * bands)
            windows += [(rows, columns) for columns in spans(width, most, int(crossed[0]))]
    return windows


def frame_of(data: Sliceable, flight: Flight, run: Mapper) -> Sliceable:
    """(scan lines, elements, bands), with NaN in the cells that the map has skipped."""
    shape, dtype = (*flight.shape, data.shape[2]), output_type(data)
    if prod(shape) * dtype.itemsize > MOST_HELD and type(data) is not np.ndarray:
        return LazyCube(shape, dtype, _Spilled(data, flight, run).read)
    frame = np.full(shape, np.nan, dtype)
    windows = strips(flight.cells != OUTSIDE, shape[2])
    list(run(partial(_scatter, data, flight, frame.reshape(-1, shape[2])), windows))
    return frame


def _scatter(data: Sliceable, flight: Flight, spectra: Array, region: Window) -> None:
    cells = flight.cells[region]
    spectra[cells[cells != OUTSIDE]] = np.asarray(data[*region, :])[cells != OUTSIDE]


class _Spilled:
    """A frame in a temporary file, since each pass would else cut slanted strips out of the map."""

    def __init__(self, data: Sliceable, flight: Flight, run: Mapper) -> None:
        self._data, self._flight = data, flight
        self._path = Path(tempfile.mkdtemp(prefix="mltl2p-"), "frame")
        weakref.finalize(self, shutil.rmtree, self._path.parent, ignore_errors=True)
        self._spectrum = data.shape[2] * np.dtype(data.dtype).itemsize
        try:
            self._path.touch()
            list(run(self._write, strips(flight.cells != OUTSIDE, data.shape[2])))
            with self._path.open("r+b") as file:
                file.truncate(prod(flight.shape) * self._spectrum)
        except OSError as error:
            if error.errno is None:  # the reader's own, which says what to do
                raise
            raise OSError(
                f"The flight could not be kept in {self._path.parent.parent} ({error.strerror}). "
                "Free some space there, or point TMPDIR at a larger disk."
            ) from None

    def _write(self, region: Window) -> None:
        cells = self._flight.cells[region]
        numbers, first = np.unique(cells[cells != OUTSIDE], return_index=True)
        values = np.asarray(self._data[*region, :])[cells != OUTSIDE][first]
        starts = np.flatnonzero(np.diff(numbers, prepend=-2) > 1)
        with self._path.open("r+b") as file:
            for start, run in zip(starts, np.split(values, starts[1:]), strict=False):
                file.seek(int(numbers[start]) * self._spectrum)
                file.write(run.tobytes())

    def read(self, window: Window, bands: Array) -> Array:
        flight, data = self._flight, self._data
        skipped = flight.pixels[window] == OUTSIDE
        values = np.empty((*skipped.shape, len(bands)), output_type(data))
        if self._path.exists():
            shape = (*flight.shape, data.shape[2])
            values[...] = read_bands(
                np.memmap(self._path, data.dtype, "r", 0, shape), window, bands
            )
        else:  # on a worker of another machine
            flight.unproject(partial(read_bands, data), window, bands, values)
        values[skipped] = np.nan
        return values


def marks_in_frame(marks: Marks, flight: Flight) -> tuple[Marks, int]:
    """Also returns the number of verdicts on lines that this cube does not show."""
    parts = (_mark_in_frame(part, marks, flight) for part in marks.parts)
    subjects = [
        (_subject_in_frame(subject, flight), accepted)
        for accepted in (False, True)
        for subject in marks.ruled(accepted)
    ]
    rulings = tuple(Ruling(subject, accepted) for subject, accepted in subjects if subject)
    shape = (*flight.shape, marks.shape[2])
    found = Marks(shape, (0, 0, 0), tuple(filter(None, parts)), marks.skipped, marks.name, rulings)
    return found, len(subjects) - len(rulings)


def _mark_in_frame(part: Mark, marks: Marks, flight: Flight) -> Mark | None:
    """A mark on one copy of a value is on all of them."""
    alone = replace(marks, parts=(replace(part, verdict=BAD),), skipped=())
    rows, columns, depth = (
        slice(*np.clip(np.subtract(span, start), 0, size).tolist()) if span else slice(0, size)
        for span, start, size in zip(part.box, marks.origin, marks.shape, strict=True)
    )
    bands = np.arange(marks.shape[2])[depth][: 1 if part.shape[2] == 1 else None]
    if not (bands.size and (box := flight.in_frame((rows, columns)))):
        return None
    mask = np.zeros((*flight.pixels[box].shape, len(bands)), bool)
    for down, across in strips(flight.cells[rows, columns] != OUTSIDE, len(bands)):
        region = _moved(down, rows.start), _moved(across, columns.start)
        cells = flight.cells[region]
        *at, band = np.nonzero(alone.bad(region, bands) & (cells != OUTSIDE)[..., None])
        lines, elements = np.divmod(cells[tuple(at)], flight.shape[1])
        mask[lines - box[0].start, elements - box[1].start, band] = True
    spanned = [(span.start, span.stop) for span in (*box, depth)]
    return Mark.of(part.verdict, mask, [*spanned]) if mask.any() else None


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _subject_in_frame(subject: Subject, flight: Flight) -> Subject | None:
    """A lone line is named by pixels of the map, so that a verdict on it outlasts the frame."""
    rows, columns = flight.cells.shape
    inside = all(0 <= row < rows and 0 <= column < columns for row, column in subject.ends)
    cells = [int(flight.cells[pixel]) for pixel in subject.ends if inside]
    if not inside or OUTSIDE in cells:
        return None
    ends = [divmod(cell, flight.shape[1]) for cell in cells]
    if subject.family in ("columns", "rows"):
        fibres = Fibres(flight.shape, 0.0 if subject.family == "columns" else 90.0)
        ends = [fibres.pixel_on(fibres.label_at(*pixel)) for pixel in ends]
    return replace(subject, ends=tuple(ends))


def subject_on_map(subject: Subject, flight: Flight) -> Subject:
    """With the middle pixel of each end's line."""
    ends = []
    for line, element in subject.ends:
        crossed = {"columns": flight.pixels[:, element], "rows": flight.pixels[line]}
        pixels = crossed.get(subject.family, flight.pixels[line, element, None])
        if not (pixels := pixels[pixels != OUTSIDE]).size:
            pixels = flight.pixels[flight.pixels != OUTSIDE]
        ends.append(divmod(int(pixels[len(pixels) // 2]), flight.cells.shape[1]))
    return replace(subject, ends=tuple(ends))
