"""One cheap pass that says where a broken line or a tone may be, along the columns and the rows."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...numerics.arrays import Array, Window, length, mixed, row_blocks, spans
from ...numerics.compiled import kernel
from ...numerics.parallel import Mapper, together
from ..model import SensorModel
from .strip import own_stripes, read_filled, whitener

SIDE, WIDEST = 192, 4  # of a tile and of a broken line, in pixels
FEWEST_BANDS = 3
SHORTEST = 24  # of a tile's side
DRIFT, SIGN = 0.3, 3.0  # of the log ratio: what a pixel must exceed, and a run's least sum
WHOLE = 3.0
BINNED = 5
FREQUENCIES = 0.06, 0.48  # cycles per pixel; beyond them, a tone is a seam or odd and even lines
PEAK = 2.0  # a tone's power, over that of the frequencies beside it


class Signs(NamedTuple):
    """For the lines that run one way."""

    suspects: list[tuple[float, int, int]]
    peaks: Array  # at each of `Screen.frequencies`: the power across the lines, over that beside it


@dataclass(frozen=True)
class Screen:
    sensor: SensorModel
    basis: Array  # of `probes`
    run: Mapper

    def lines(self, axis: int) -> dict[tuple[int, int], float]:
        """Each suspect's first line and the one after its last, and its score, the best first."""
        found: dict[tuple[int, int], float] = {}
        suspects = (suspect for tile in self._tiles for suspect in tile[axis].suspects)
        for score, start, stop in sorted(suspects, reverse=True):
            found.setdefault((start, stop), score)
        return found

    def tones(self, axis: int) -> list[float]:
        """Frequencies across the lines at which most tiles have a peak, the strongest first."""
        if not self._tiles:
            return []
        peaks = np.median([tile[axis].peaks for tile in self._tiles], axis=0)
        frequencies = fft.rfftfreq(2 * SIDE)
        found = (peaks > np.roll(peaks, 1)) & (peaks >= np.roll(peaks, -1)) & (peaks > PEAK)
        found &= (frequencies > FREQUENCIES[0]) & (frequencies < FREQUENCIES[1])
        return [float(f) for f in frequencies[found][np.argsort(-peaks[found])]]

    @cached_property
    def sample(self) -> Array:
        """The probes' images in the fullest part of the cube."""
        values, _ = read_filled(self.sensor, self.sensor.measurements.sample_window())
        return mixed(values, self.basis)

    @cached_property
    def _tiles(self) -> list[list[Signs]]:
        if min(self.sensor.shape[:2]) < SHORTEST or self.sensor.shape[2] < FEWEST_BANDS:
            return []
        overlap = WIDEST + 3  # so that every line lies in one tile with two more on either side
        rows, columns = (
            [slice(part.start, part.stop + overlap) for part in spans(size - overlap, SIDE)]
            for size in self.sensor.shape[:2]
        )
        return list(self.run(partial(_tile, self.sensor, self.basis), product(rows, columns)))


def _tile(sensor: SensorModel, basis: Array, window: Window) -> list[Signs]:
    shape = (*map(length, window), len(basis))
    parts, row_means, column_means = [], [], np.zeros(shape[1:], np.float32)
    for rows in row_blocks(shape, window[0].start):
        values, known = read_filled(sensor, (rows, window[1]))
        parts.append((mixed(values, basis), known))
        row_means.append(np.ones(shape[1], np.float32) @ values / shape[1])
        column_means += values.sum(axis=0) / shape[0]
    images, known = map(np.concatenate, zip(*parts, strict=True))
    images -= own_stripes(column_means) @ basis
    images -= (own_stripes(np.concatenate(row_means)) @ basis)[:, None]

    def along(axis: int) -> Signs:
        turned = np.ascontiguousarray(images.swapaxes(0, axis))
        return _signs(turned, known.swapaxes(0, axis), window[1 - axis].start)

    return list(together(partial(along, 0), partial(along, 1)))


def _signs(images: Array, known: Array, first: int) -> Signs:
    images = mixed(images, whitener(np.diff(images[:, ::2], axis=0)))
    # A steady stripe stands out better in sums along the line.
    whole = len(images) // BINNED * BINNED
    binned, full = (
        a[:whole].reshape(-1, BINNED, *a.shape[1:]).mean(axis=1) for a in (images, known)
    )
    scores = np.maximum(_scores(images, known), BINNED**0.5 * _scores(binned, full > 0.5))
    suspects = [
        (float(scores[extra, edge]), first + edge + 1, first + edge + extra + 2)
        for extra, edge in np.argwhere(scores > SIGN).tolist()
    ]
    return Signs(suspects, _peaks(np.diff(images[::2] - images.mean(axis=0), axis=1)))


def _scores(images: Array, known: Array) -> Array:
    """Runs on which both edges of a line far exceed the changes just outside it (Page, 1954)."""
    along, across = np.diff(images, axis=0, prepend=images[1:2]), np.diff(images, axis=1)
    edges, texture = np.vecdot(across, across), np.vecdot(along, along)
    floor = np.median(texture[::3, ::3]) / 4 + 1e-6
    outer = np.pad(edges, ((0, 0), (1, 1)), "constant") + floor
    rises, falls = (
        np.log((edges + floor) / (outer[:, side] + texture[:, line] + floor) * 2)
        * (known[:, 1:] & known[:, :-1])
        for side, line in ((np.s_[:-2], np.s_[:-1]), (np.s_[2:], np.s_[1:]))
    )
    scores = np.zeros((WIDEST, edges.shape[1]), np.float32)
    _best_runs(rises.astype(np.float32), falls.astype(np.float32), DRIFT, scores)
    # A faint fault shows only over its whole length.
    rise, fall = (
        (a.sum(axis=0) - np.median(a.sum(axis=0))) * WHOLE / len(a) ** 0.5 for a in (rises, falls)
    )
    for extra, own in enumerate(scores):
        np.maximum(
            own[: -extra - 1],
            np.minimum(rise[: -extra - 1], fall[extra + 1 :]),
            out=own[: -extra - 1],
        )
    return scores


@kernel
def _best_runs(rises: Array, falls: Array, drift: float, scores: Array) -> None:
    """For each width less 1, and each edge at which a line may begin."""
    for extra in range(len(scores)):
        sums = np.zeros(scores.shape[1], np.float32)
        for i in range(len(rises)):
            for edge in range(scores.shape[1] - extra - 1):
                excess = min(rises[i, edge], falls[i, edge + extra + 1]) - np.float32(drift)
                sums[edge] = max(sums[edge] + excess, np.float32(0))
                scores[extra, edge] = max(scores[extra, edge], sums[edge])


def _peaks(across: Array) -> Array:
    """Whatever the phase in each row, in the channel that shows it best."""
    width = across.shape[1]
    taper = np.hanning(width + 2)[1:-1, None].astype(np.float32)
    size = fft.next_fast_len(width, real=True)
    spectra = fft.rfft(across * taper, size, axis=1)
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=0) + 1e-6
    beside = np.pad(power, ((3, 3), (0, 0)), "reflect")
    peaks = np.max(power / np.maximum(beside[6:], beside[:-6]), axis=1)
    return np.interp(fft.rfftfreq(2 * SIDE), fft.rfftfreq(size), peaks)
