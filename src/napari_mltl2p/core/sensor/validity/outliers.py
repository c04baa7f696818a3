"""Values far from the subspace: impulses stand alone, rare spectra have company."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, in_each_pixel, median, mixed
from ...numerics.compiled import kernel
from ..noise.model import FEWEST_BANDS, Noise
from ..subspace.basis import Subspace
from ..subspace.inpainting import fill_from_subspace
from ..subspace.rare_spectra import CLIP, SPILL, are_compact, find_rare

REACH = 2  # how many pixels away a value can influence the verdict on another
WILD = 5  # σ, which noise all but never reaches
GIANT = 2  # times the limit: large enough to bend the fit of its pixel
GIANT_ROUNDS = 4
STANDING = 2.5  # times the mean size in the pixel
ALONE = 8  # times the median band of a pixel
SPIKE, DIP = 10, 20  # σ: the least that is taken for one; an absorption is more often the scene
SPIKE_BANDS = 8  # at most, in one pixel
TARGET_PIXELS = 3  # at least, in a 3 × 3 square
LEAST_FREEDOM = 0.2  # of a band's noise, that the projection leaves in its residual


class Projected(NamedTuple):
    filled: Array  # the block, with missing values and impulses predicted from other bands
    coefficients: Array  # (rows, columns, rank)
    impulses: Array
    rare: Array
    wild_count: int  # lone values beyond WILD


@dataclass(frozen=True)
class RobustProjection:
    """Projects blocks of whitened spectra on a subspace, unswayed by gaps and impulses."""

    subspace: Subspace
    noise: Noise
    impulses: bool
    rare_spectra: bool
    wild_share: float = 0.0  # of values beyond WILD: the more impulses, the less proof each needs

    @cached_property
    def limit(self) -> float:
        """From how many σ a value is more likely an impulse than noise."""
        return float(np.clip(np.sqrt(-2 * np.log(min(self.wild_share + 1e-9, 1))), CLIP, WILD))

    def __call__(self, block: Array, missing: Array) -> Projected:
        filled = block.copy()
        coefficients = self._project(filled, missing)
        impulses, rare = np.zeros(block.shape, bool), np.zeros(block.shape, bool)
        if not (self.impulses or self.rare_spectra):
            return Projected(filled, coefficients, impulses, rare, 0)

        measured, giants = filled, np.empty(0, np.intp)
        scores, peaks = self._scores(measured, coefficients)
        if self.impulses and peaks.max() > GIANT * self.limit:
            measured = filled.copy()
            pixels = np.flatnonzero(peaks > GIANT * self.limit)
            giants = self._rescore_around_giants(measured, missing, scores, pixels)
            impulses.put(spikes := giants[_are_spikes(scores, giants)], True)
            scores.put(spikes, 0)
        if self.rare_spectra:
            rare = find_rare(scores, self.noise)
            rare.put(giants[are_compact(scores, giants)], True)
            rare = rare > (missing | impulses)
        suspects, standing = _suspects(scores, self.limit)
        lone = ~rare.take(suspects)
        # An impulse inside a rare feature still stands out from the feature.
        lone[~lone] = standing[~lone] > 4 + STANDING * _support(scores, suspects[~lone])
        wild_count = np.count_nonzero(lone & (standing > WILD)) + np.count_nonzero(impulses)
        if self.impulses:
            impulses.put(suspects[lone & (standing > self.limit)], True)
            # A giant that is kept stays out of the fit too, or it would bend the other bands.
            unfit = impulses.copy()
            unfit.put(giants[rare.take(giants)], True)
            again = in_each_pixel(unfit) > 0
            again.put(giants // block.shape[2], True)
            filled, spectra, gaps = measured, measured[again], missing[again]
            if spectra.size:
                coefficients[again] = self._project(spectra, gaps | unfit[again])
                filled[again] = np.where(gaps | impulses[again], spectra, filled[again])
        return Projected(filled, coefficients, impulses, rare, int(wild_count))

    def _rescore_around_giants(
        self, measured: Array, missing: Array, scores: Array, pixels: Array
    ) -> Array:
        """A giant impulse spills into its pixel's other bands. Score those pixels again in place,
        by fits that leave out the largest values in turn. Return these values' flat indices."""
        bands = measured.shape[2]
        spectra, gaps, scored = (a.reshape(-1, bands) for a in (measured, missing, scores))
        giants = np.zeros(spectra.shape, bool)
        for number in range(GIANT_ROUNDS):
            sizes = np.abs(scored[pixels]) * ~giants[pixels]
            least = np.maximum(
                STANDING * np.maximum(sizes.mean(axis=1), 1),
                SPILL * sizes.max(axis=1),
            )
            new = sizes > np.maximum(least, GIANT * self.limit)[:, None]
            if not number and bands >= FEWEST_BANDS and min(measured.shape[:2]) > 1:
                # With few bands, the fit can spill more than it leaves; the neighbours cannot.
                alone = _stand_alone(measured, pixels, SPIKE) & ~gaps[pixels]
                some = in_each_pixel(alone) > 0
                new[some] = alone[some]
            some = in_each_pixel(new) > 0
            pixels, new = pixels[some], new[some]
            if not pixels.size:
                break
            giants[pixels] |= new
            own, unknown = spectra[pixels], gaps[pixels]
            fitted = own.copy()
            coefficients = self._project(fitted, unknown | giants[pixels])
            np.copyto(own, fitted, where=unknown)
            spectra[pixels] = own
            scored[pixels] = self._scores(own[None], coefficients[None], fitted[None])[0][0]
        return np.flatnonzero(giants)

    def _project(self, block: Array, missing: Array) -> Array:
        fill_from_subspace(block, missing, self.subspace)
        return mixed(block, self.subspace.basis)

    def _scores(
        self, block: Array, coefficients: Array, level: Array | None = None
    ) -> tuple[Array, Array]:
        """Residuals in units of their noise, which is that at `level`, or else at `block`; and the
        size of each pixel's largest."""
        strong = self.subspace.strong
        scores = mixed(coefficients[..., : len(strong.variances)], strong.basis.T)
        variances = self.noise.in_pixels(block if level is None else level)
        scales = np.ones(block.shape[:2], np.float32)
        if variances is not None:
            scales /= np.sqrt(np.maximum(variances, 1))
        _standardise(
            block, scores, np.maximum(1 - strong.leverage(), LEAST_FREEDOM) ** -0.5, scales
        )
        return scores, scales


@kernel
def _standardise(block: Array, fitted: Array, of_bands: Array, of_pixels: Array) -> None:
    """`fitted` becomes the scaled residual, and `of_pixels` its largest size in each."""
    bits, peaks = fitted.view(np.int32), of_pixels.view(np.int32)
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            scale, peak = of_pixels[i, j], np.int32(0)
            for k in range(block.shape[2]):
                fitted[i, j, k] = (block[i, j, k] - fitted[i, j, k]) * of_bands[k] * scale
            for k in range(block.shape[2]):  # sizes order as their bits do, and those vectorise
                peak = max(peak, np.int32(bits[i, j, k] & 0x7FFFFFFF))
            peaks[i, j] = peak


@kernel
def _are_spikes(scores: Array, giants: Array) -> Array:
    """A cosmic ray is a few bands wide, and in one pixel. A target covers several."""
    height, width, bands = scores.shape
    found = np.zeros(len(giants), np.bool_)
    for n, giant in enumerate(giants):
        pixel, band = divmod(giant, bands)
        row, column = divmod(pixel, width)
        own, company, wild = scores[row, column, band], 0, 0
        for i in range(max(row - 1, 0), min(row + 2, height)):
            for j in range(max(column - 1, 0), min(column + 2, width)):
                company += scores[i, j, band] / (own + 1e-30) > SPILL
        if (own > SPIKE or own < -DIP) and company < TARGET_PIXELS:
            for k in range(bands):
                wild += abs(scores[row, column, k]) > WILD
            found[n] = wild <= min(SPIKE_BANDS, bands // 3)
    return found


def spikes(values: Array, missing: Array) -> Array:
    """With no subspace yet: values far beyond the four pixels around them, in a few bands only.

    In a small cube, one such value would become an eigenimage, and then pass for scene.
    """
    found = np.zeros(values.shape, bool)
    if values.shape[2] < FEWEST_BANDS or min(values.shape[:2]) < 3:
        return found
    known = values
    if missing.any() and (gaps := np.isnan(values)).any():
        known = np.where(gaps, np.float32(0), values)
    sample = np.abs(known[1::3, ::3] - known[:-1:3, ::3])
    least = WILD * (median(sample.reshape(-1, values.shape[2]).T) + sample.mean(axis=(0, 1)) / 2)
    least[least == 0] = np.inf  # a band that is flat here gives no scale
    pixels = np.flatnonzero(_jumps(known, least))
    found.reshape(-1, values.shape[2])[pixels] = _stand_alone(known, pixels, least)
    return found


@kernel
def _jumps(block: Array, least: Array) -> Array:
    """The pixels that, in some band, differ by more than `least` from those above and below."""
    height, width, bands = block.shape
    found = np.empty((height, width), np.bool_)
    for i in range(height):
        above, below = abs(i - 1), height - 1 - abs(height - 2 - i)
        for j in range(width):
            count = np.int32(0)
            for k in range(bands):
                up, down = block[i, j, k] - block[above, j, k], block[i, j, k] - block[below, j, k]
                count = np.int32(count + ((abs(up) > least[k]) & (abs(down) > least[k])))
            found[i, j] = count > 0
    return found


def _stand_alone(block: Array, pixels: Array, least: Array | float) -> Array:
    """(pixels, bands): where these pixels differ from their neighbours' median by more than
    `least`, and by far more than in most of their bands."""
    excess = _above_neighbours(block, pixels)
    excess /= least
    excess -= median(excess)[:, None]
    np.abs(excess, out=excess)
    return excess > np.maximum(ALONE * median(excess), 1)[:, None]


@kernel
def _above_neighbours(block: Array, pixels: Array) -> Array:
    """These pixels less the median of the four around them, with a mirrored border."""
    height, width, bands = block.shape
    excess = np.empty((len(pixels), bands), block.dtype)
    for n, pixel in enumerate(pixels):
        i, j = divmod(pixel, width)
        a, b = block[abs(i - 1), j], block[height - 1 - abs(height - 2 - i), j]
        c, d = block[i, abs(j - 1)], block[i, width - 1 - abs(width - 2 - j)]
        own = block[i, j]
        for k in range(bands):
            middle = max(min(a[k], b[k]), min(c[k], d[k])) + min(max(a[k], b[k]), max(c[k], d[k]))
            excess[n, k] = own[k] - middle * np.float32(0.5)
    return excess


def _suspects(scores: Array, limit: float) -> tuple[Array, Array]:
    """Flat indices of scores beyond `limit`, and their size against the rest of their pixel,
    since noise grows with the signal."""
    spectra, beyond = scores.reshape(-1, scores.shape[2]), np.empty(scores.shape, bool)
    level = _exceeding(spectra, limit, beyond.reshape(spectra.shape))
    suspects = np.flatnonzero(beyond)
    return suspects, np.abs(scores.take(suspects)) / level[suspects // scores.shape[2]]


@kernel
def _exceeding(scores: Array, limit: float, beyond: Array) -> Array:
    """Sets `beyond`, and returns each pixel's mean size, or 1 if that is more."""
    level = np.empty(len(scores), np.float32)
    least = np.float32(limit)
    for pixel in range(len(scores)):
        total = np.float32(0)
        for band in range(scores.shape[1]):
            size = abs(scores[pixel, band])
            beyond[pixel, band] = size > least
            total += size
        level[pixel] = max(total / scores.shape[1], 1)
    return level


def _support(scores: Array, suspects: Array) -> Array:
    """How far each suspect's neighbours lean its way, along the axis where they lean most."""
    steps = np.array(scores.strides) // scores.itemsize
    around = scores.take(suspects[:, None, None] + steps[:, None] * [-1, 1], mode="clip")
    return np.maximum(around.mean(axis=2) * np.sign(scores.take(suspects))[:, None], 0).max(axis=1)
