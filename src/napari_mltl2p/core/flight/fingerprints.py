"""A pixel's fingerprint: what is left of it beside its neighbours, whitened.

Much of that is its element's own offset or gain, which the pixels of one line share. The mixtures
of bands that lines share most are maximum autocorrelation factors (Switzer and Green, 1984).
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Window, gram, mixed, with_margin
from ..numerics.compiled import kernel
from ..numerics.parallel import Mapper
from ..sensor.validity.raw_cube import RawCube
from .frame import strips

SIDE = 5  # of the neighbourhood whose mean is taken away
LIMIT = 2.5  # standard deviations, towards which bright objects are squeezed
MOST_BANDS = 80
# Beyond the reach of any resampling, and short enough to stay on a line that bends.
REACH = 4
LAGS = [
    (r, c)
    for r in range(REACH + 1)
    for c in range(-REACH, REACH + 1)
    if 2.5 < np.hypot(r, c) < REACH + 0.2 and (r or c > 0)
]
ANGLES = np.array([np.arctan2(c, r) for r, c in LAGS])


class Fingerprints(NamedTuple):
    pixels: Array  # of the map, numbered row by row
    values: Array  # (pixels, factors)
    energy: Array  # of each, in all bands
    signatures: Array  # the same for copies of one spectrum


@dataclass(frozen=True)
class Sample:
    """The whitened detail of one window."""

    detail: Array  # (rows, columns, factors), 0 where there is none
    known: Array
    bands: Array
    whitening: Array  # (bands, factors)

    @classmethod
    def of(cls, values: Array) -> "Sample | None":
        """None if it has too few pixels or bands to tell anything."""
        finite = np.isfinite(values)
        counts = finite.sum(axis=(0, 1))
        bands = np.flatnonzero(counts >= 0.9 * counts.max())
        bands = bands[np.linspace(0, len(bands) - 1, min(len(bands), MOST_BANDS)).astype(int)]
        known = np.asarray(finite.take(bands, axis=2).all(axis=2))
        if known.sum() < 4 * len(bands) + 400:
            return None
        detail = _detail(values.take(bands, axis=2), known)
        scale = np.abs(detail).sum(axis=(0, 1)) / np.float64(known.sum())
        scale[scale == 0] = np.inf
        detail = np.divide(detail, scale, dtype=np.float32)
        variances, axes = np.linalg.eigh(gram(detail) / known.sum())
        if not (real := variances > 1e-7 * variances[-1]).any():
            return None
        axes = axes[:, real] / np.sqrt(variances[real])
        white = _squeezed(mixed(detail, axes.astype(np.float32)))
        return cls(white, known, bands, axes / scale[:, None])

    @cached_property
    def _in_a_row(self) -> tuple[Array, Array]:
        """With gaps between the rows, so that a lag is one shift and needs no copy."""
        gap = (0, 0), (0, REACH)
        detail = np.pad(self.detail, (*gap, (0, 0)))
        return detail.reshape(-1, detail.shape[2]), np.pad(self.known, gap).ravel()

    def _pairs(self, lag: tuple[int, int]) -> tuple[Array, Array, int]:
        (detail, known), shift = self._in_a_row, lag[0] * (self.known.shape[1] + REACH) + lag[1]
        count = np.count_nonzero(known[shift:] & known[:-shift])
        return detail[shift:], detail[:-shift], max(int(count), 1)

    @cached_property
    def correlations(self) -> Array:
        """(lags, factors), beyond what the lag at right angles shows."""
        pairs = map(self._pairs, LAGS)
        found = np.array([np.einsum("ik,ik->k", a, b) / count for a, b, count in pairs])
        crossed = [np.argmax(np.sin(ANGLES - angle) ** 2) for angle in ANGLES]
        return np.asarray(found - found[crossed])

    @property
    def likeness(self) -> float:
        """How alike near pixels are in the best direction, summed over the factors."""
        return float(self.correlations.sum(axis=1).max())

    def headings(self) -> list[float]:
        """Where lines may run, in radians anticlockwise from the columns. A road is in few
        factors, so the median passes it by; the mean finds stripes that are in few as well."""
        found = []
        for alike in (np.median(self.correlations, axis=1), self.correlations.mean(axis=1)):
            near = np.cos(ANGLES - ANGLES[np.argmax(alike)]) ** 2 > 0.7
            found.append(float(np.angle((np.maximum(alike, 0) * near) @ np.exp(2j * ANGLES)) / 2))
        return found[: 1 if np.cos(found[0] - found[1]) ** 2 > 0.9 else 2]

    @cached_property
    def prints(self) -> Array:
        return self.detail[self.known]

    def factors(self, heading: float, most: int) -> Array:
        """(factors, fewer): the mixtures that near pixels at this heading share."""

        def covariance(angle: float) -> Array:
            a, b, count = self._pairs(LAGS[np.argmin(np.sin(ANGLES - angle) ** 2)])
            return np.asarray(a.T @ b / count)

        shared = covariance(heading) - covariance(heading + np.pi / 2)
        return weighted_axes(shared, 2 * np.sqrt(len(shared) / len(self.prints)), most)


def weighted_axes(shared: Array, chance: float, most: int) -> Array:
    """The axes of a covariance, each scaled by its root. What lies within `chance` of the median
    is taken to be the median, since the scatter of such eigenvalues means nothing."""
    shares, axes = np.linalg.eigh((shared + shared.T) / 2)
    middle = max(np.median(shares), 0)
    shares = middle + np.maximum(shares - middle - chance, 0) + 1e-9
    shares[-1] = max(shares[-1], 1e-6)
    kept = np.flatnonzero(shares > 0.02 * shares[-1])[-most:]
    return (axes[:, kept] * np.sqrt(shares[kept] / shares[-1])).astype(np.float32)


def fingerprints(
    cube: RawCube, inside: Array, sample: Sample, factors: Array, run: Mapper
) -> Fingerprints:
    """Of all the pixels that are `inside`. One with a gap in its spectrum has none: 0."""
    pixels = np.flatnonzero(inside)
    values = np.empty((len(pixels), factors.shape[1]), np.float32)
    found = Fingerprints(pixels, values, np.empty(len(pixels), "f4"), np.empty(len(pixels)))
    work = partial(_of_window, cube, inside, sample, factors)
    for part in run(work, strips(inside, cube.shape[2])):
        places = np.searchsorted(pixels, part.pixels)
        for whole, own in zip(found[1:], part[1:], strict=True):
            whole[places] = own
    return found


def _of_window(
    cube: RawCube, inside: Array, sample: Sample, factors: Array, window: Window
) -> Fingerprints:
    outer, inner = with_margin(window, SIDE // 2, cube.shape)
    values = cube.stored(outer)
    spectra = values[inner][inside[window]]
    signatures = np.nansum(spectra * np.sqrt(np.arange(cube.shape[2]) + np.pi), axis=1)
    signatures[np.isnan(spectra).all(axis=1)] = np.nan
    values = values.take(sample.bands, axis=2)
    known = np.isfinite(values).all(axis=2) & inside[outer]
    detail = _detail(values, known)[inner][inside[window]]
    white = _squeezed(detail @ sample.whitening.astype(detail.dtype)).astype(np.float32)
    rows, columns = np.nonzero(inside[window])
    numbers = (rows + window[0].start) * inside.shape[1] + columns + window[1].start
    return Fingerprints(numbers, white @ factors, np.mean(np.square(white), axis=1), signatures)


def _detail(values: Array, known: Array) -> Array:
    """The values less the mean of the known ones around them."""
    values = np.ascontiguousarray(values)
    detail = np.zeros_like(values)
    _less_means(values, np.ascontiguousarray(known), detail)
    return detail


@kernel
def _less_means(values: Array, known: Array, detail: Array) -> None:
    height, width, bands = values.shape
    reach = SIDE // 2
    sums, counts = np.empty_like(values[0]), np.empty(width, np.int32)
    for i in range(height):
        sums[:], counts[:] = 0, 0
        for row in range(max(i - reach, 0), min(i + reach + 1, height)):
            for j in range(width):
                counts[j] += known[row, j]
                for k in range(bands if known[row, j] else 0):
                    sums[j, k] += values[row, j, k]
        for j in range(width):
            if known[i, j]:
                own, count = detail[i, j], np.float32(0)
                for column in range(max(j - reach, 0), min(j + reach + 1, width)):
                    count += np.float32(counts[column])
                    for k in range(bands):
                        own[k] += sums[column, k]
                for k in range(bands):
                    own[k] = values[i, j, k] - own[k] / count


def _squeezed(values: Array) -> Array:
    return LIMIT * np.tanh(values / LIMIT)
