"""Values far from the subspace: spikes are replaced, and rare spectra are kept."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array, in_each_pixel, mixed
from ...numerics.compiled import kernel
from ...verification.trial import verify
from ..noise.model import FEWEST_BANDS, Noise
from ..validity.spikes import OUTLIER, spike_trial, stand_alone
from .basis import Subspace
from .inpainting import fill_from_subspace
from .rare_spectra import CLIP, find_rare

REACH = 2  # how many pixels away a value can influence the verdict on another
GROSS = 2  # times the limit: large enough to bend the fit of its pixel
GROSS_ROUNDS = 4
SPILL = 0.3  # of a gross outlier, which a fit can spread to other bands
STANDING = 2.5  # times the mean size in the pixel
LEAST_FREEDOM = 0.2  # of a band's noise, that the projection leaves in its residual
TRIED = np.dtype([("place", np.intp), ("size", np.float32), ("evidence", np.float32)])


class Projected(NamedTuple):
    filled: Array  # the block, with missing values and impulses predicted from other bands
    coefficients: Array  # (rows, columns, rank)
    impulses: Array
    rare: Array
    spike_count: int  # lone values beyond OUTLIER
    tried: Array = np.empty(0, TRIED)  # the values that were proposed as spikes


@dataclass(frozen=True)
class RobustProjection:
    """Projects blocks of whitened spectra on a subspace, unswayed by gaps and impulses."""

    subspace: Subspace
    noise: Noise
    impulses: bool
    rare_spectra: bool
    spike_share: float = (
        0.0  # of values beyond OUTLIER: the more impulses, the less proof each needs
    )
    forced: bool = False  # the user has accepted the spikes that fail the test

    @cached_property
    def limit(self) -> float:
        """From how many σ a value is more likely an impulse than noise."""
        return float(np.clip(np.sqrt(-2 * np.log(min(self.spike_share + 1e-9, 1))), CLIP, OUTLIER))

    def __call__(self, block: Array, missing: Array) -> Projected:
        filled = block.copy()
        coefficients = self._project(filled, missing)
        impulses, rare = np.zeros(block.shape, bool), np.zeros(block.shape, bool)
        if not (self.impulses or self.rare_spectra):
            return Projected(filled, coefficients, impulses, rare, 0)

        measured, gross = filled, np.empty(0, np.intp)
        scores, peaks = self._scores(measured, coefficients)
        if self.impulses and peaks.max() > GROSS * self.limit:
            measured = filled.copy()
            pixels = np.flatnonzero(peaks > GROSS * self.limit)
            gross = self._rescore_without_gross(measured, missing, scores, pixels)
        suspects, standing = _suspects(scores, self.limit)
        large = suspects[(standing > self.limit) | np.isin(suspects, gross)]
        contrast = self.subspace.contrast()
        verdict = verify(spike_trial(measured, scores, missing, contrast, large))
        passed, sizes = verdict.passed | self.forced, np.abs(scores.take(large))
        tried = np.rec.fromarrays([large, sizes, verdict.evidence], TRIED)
        # What is likelier a spike than noise goes, unless it lies in a rare feature.
        proven = passed & ((verdict.evidence > self.limit) | self.forced) & (sizes > OUTLIER)
        spikes, likely, spared = large[proven], large[passed & ~proven], large[~passed]
        if self.impulses:
            scores.put(spikes, 0)
        if self.rare_spectra:
            rare = find_rare(scores, self.noise, spared) > missing
        spike_count = len(spikes)
        if self.impulses:
            impulses.put(spikes, True)
            rare.put(spikes, False)
            impulses.put(likely[~rare.take(likely)], True)
            # A gross outlier that is kept stays out of the fit too, or it would bend the rest.
            unfit = impulses.copy()
            unfit.put(gross, True)
            again = in_each_pixel(unfit) > 0
            filled, spectra, gaps = measured, measured[again], missing[again]
            if spectra.size:
                coefficients[again] = self._project(spectra, gaps | unfit[again])
                filled[again] = np.where(gaps | impulses[again], spectra, filled[again])
        return Projected(filled, coefficients, impulses, rare, int(spike_count), tried)

    def _rescore_without_gross(
        self, measured: Array, missing: Array, scores: Array, pixels: Array
    ) -> Array:
        """A gross outlier spills into its pixel's other bands. Score those pixels again in place,
        by fits that leave out the largest values in turn. Return these values' flat indices."""
        bands = measured.shape[2]
        spectra, gaps, scored = (a.reshape(-1, bands) for a in (measured, missing, scores))
        gross = np.zeros(spectra.shape, bool)
        for number in range(GROSS_ROUNDS):
            sizes = np.abs(scored[pixels]) * ~gross[pixels]
            least = np.maximum(
                STANDING * np.maximum(sizes.mean(axis=1), 1),
                SPILL * sizes.max(axis=1),
            )
            new = sizes > np.maximum(least, GROSS * self.limit)[:, None]
            if not number and bands >= FEWEST_BANDS and min(measured.shape[:2]) > 1:
                # With few bands, the fit can spill more than it leaves; the neighbours cannot.
                alone = stand_alone(measured, pixels, GROSS * OUTLIER) & ~gaps[pixels]
                some = in_each_pixel(alone) > 0
                new[some] = alone[some]
            some = in_each_pixel(new) > 0
            pixels, new = pixels[some], new[some]
            if not pixels.size:
                break
            gross[pixels] |= new
            own, unknown = spectra[pixels], gaps[pixels]
            fitted = own.copy()
            coefficients = self._project(fitted, unknown | gross[pixels])
            np.copyto(own, fitted, where=unknown)
            spectra[pixels] = own
            scored[pixels] = self._scores(own[None], coefficients[None])[0][0]
        return np.flatnonzero(gross)

    def _project(self, block: Array, missing: Array) -> Array:
        fill_from_subspace(block, missing, self.subspace)
        return mixed(block, self.subspace.basis)

    def _scores(self, block: Array, coefficients: Array) -> tuple[Array, Array]:
        """Residuals in units of their noise, and the size of each pixel's largest."""
        strong, growth = self.subspace.strong, self.noise.growth
        scores = mixed(coefficients[..., : len(strong.variances)], strong.basis.T)
        peaks = np.empty(block.shape[:2], np.float32)
        freedom = np.maximum(1 - strong.leverage(), LEAST_FREEDOM)
        _standardise(block, scores, freedom, 0 * freedom if growth is None else growth, peaks)
        return scores, peaks


@kernel
def _standardise(block: Array, fitted: Array, freedom: Array, growth: Array, out: Array) -> None:
    """`fitted` becomes the scaled residual, and `out` its largest size in each pixel."""
    bits, peaks, one = fitted.view(np.int32), out.view(np.int32), np.float32(1)
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            peak = np.int32(0)
            for k in range(block.shape[2]):
                variance = freedom[k] * max(one + growth[k] * fitted[i, j, k], one)
                fitted[i, j, k] = (block[i, j, k] - fitted[i, j, k]) / np.sqrt(variance)
            for k in range(block.shape[2]):  # sizes order as their bits do, and those vectorise
                peak = max(peak, np.int32(bits[i, j, k] & 0x7FFFFFFF))
            peaks[i, j] = peak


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
