"""The differences between adjacent lines, and the spectra of stripes that they show.

A *pair* is two adjacent lines. Its *step* is their difference on flat ground, where the scene
cancels and the stripes do not. Each pair is cut into segments, whose disagreement gives the error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ..noise.model import FEWEST_BANDS
from .response import Response

SEGMENTS = 5  # each measures a pair's step by itself; an odd number, as scenes repeat by halves
SHORTEST_PAIR, FEWEST_PAIRS = 40, 24
SUPPORTED = 3.0  # standard errors, from which a spectrum's part in an eigenimage counts
GAIN_ERRORS = 2.0  # a gain spectrum is dropped unless its power is this many times its error's
AGREEMENT = 12.0  # the power of large steps over their segments' spread, which proves a stripe
SWELLING = 0.15  # short of that, no segment's steps may be larger or smaller by more than this,
HARMLESS = 0.15  # plus this many σ² over the stripes' variance
FAINTEST_FAMILY = 0.02  # σ², in the steps of a family's elements; fainter ones go with N
STRIPED_BAND = 2.5  # a band's steps outside the subspace, over their errors, in variance
STRIPED_ELEMENT = 8.0  # or one step, in standard errors


@dataclass(frozen=True)
class Differences:
    """For each pair between two fibres, in σ."""

    weights: Array  # (SEGMENTS, pairs, 1)
    segments: Array  # (SEGMENTS, pairs, bands): each one's step
    levels: Array  # (SEGMENTS, pairs, bands): the value at which that was measured
    contrast: Array  # (pairs, bands): the variance of those values
    gain_steps: Array  # (pairs, bands): the step in log gain, times `contrast`
    cut: Array  # (pairs,): where the texture does not go on, as beside a road, or on a slope
    sigma: Array
    length: float  # of a typical pair, in pixels
    zero: Array  # what the values count from

    @property
    def are_telling(self) -> bool:
        """Along a short fibre the scene hardly changes, so its steps repeat as a stripe's do."""
        return self.length >= SHORTEST_PAIR and int(np.count_nonzero(self.trust)) >= FEWEST_PAIRS

    @cached_property
    def trust(self) -> Array:
        """(pairs, 1): about 1 for a typical pair, and 0 for one that says nothing of stripes."""
        total = self.weights.sum(axis=0)
        usable = ~self.cut[:, None] & (np.count_nonzero(self.weights, axis=0) > 1)
        return (
            np.minimum(total / np.median(total[usable]), 2) * usable if usable.any() else 0 * total
        )

    @cached_property
    def _shares(self) -> Array:
        return (self.weights / (self.weights.sum(axis=0) + 1e-30))[..., 0]

    def mean(self, segments: Array) -> Array:
        return np.einsum("ijk,ij->jk", segments, self._shares)

    def errors(self, segments: Array) -> Array:
        """A sample of the error of `mean` from each segment's disagreement with it."""
        rest = self.weights.sum(axis=0) - self.weights
        present = np.maximum(np.count_nonzero(self.weights, axis=0), 1) / SEGMENTS
        return (segments - self.mean(segments)) * np.sqrt(self.weights / (rest + 1e-30) / present)

    @cached_property
    def centre(self) -> Array:
        """The value at which offsets are quoted."""
        return np.sum(self.mean(self.levels) * self.trust, axis=0) / self.trust.sum()

    def run_throughout(self, segments: Array, sizes: Array) -> Array:
        """Whether the steps of each channel are alike all along their pairs, as a stripe's are.

        A line in the scene swells and fades. `errors` hardly shows that, since a segment that
        disagrees loses its weight, so here all segments count alike. Larger stripes need more
        proof: `sizes` is their variance, in σ².
        """
        mean, weights = self.mean(segments), self.trust * (self.weights > 0)
        pull = weights * mean
        spread = np.sum(pull * mean * (segments - mean) ** 2, axis=(0, 1))
        agree = np.sum(pull * mean**3, axis=(0, 1)) > AGREEMENT * spread
        return agree | (self.swelling(segments) <= SWELLING + HARMLESS / (sizes + 1e-30))

    def swelling(self, segments: Array) -> Array:
        """For each channel, the most that a segment's steps are larger or smaller, as a share."""
        mean = self.mean(segments)
        pull = self.trust * (self.weights > 0) * mean
        power = np.sum(pull * mean, axis=1)
        return np.max(np.abs(np.sum(pull * segments, axis=1) - power) / (power + 1e-300), axis=0)

    def offset_spectra(self, segments: Array, amplitudes: Array, basis: Array) -> Array:
        """α, (channels, bands): the regression of the steps on the channels' steps.

        In the scene's eigenimages, its steps are large and line up with a channel's by chance. Each
        such part is shrunk by 1 − (SUPPORTED / its standard score)², or a faint stripe would paint
        a bright one.
        """
        root = np.sqrt(self.trust)
        mean, fit = self.mean(segments) * root, np.linalg.pinv(amplitudes * root)
        errors = (self.errors(segments) * root).reshape(-1, len(basis)) @ basis
        axes = basis @ np.linalg.eigh(errors.T @ errors)[1]
        spectra = fit @ mean
        misfit = np.square((mean - amplitudes * root @ spectra) @ axes)
        variance = np.maximum(
            fit**2 @ misfit, np.sum(fit**2, axis=1)[:, None] * misfit.mean(axis=0)
        )
        parts = spectra @ axes
        return (
            spectra - parts * np.minimum(SUPPORTED**2 * variance / (parts**2 + 1e-300), 1) @ axes.T
        )

    def gain_spectra(self, amplitudes: Array) -> Array:
        """β, (channels, bands): the regression of the steps in log gain on the channels' steps."""
        weights, evidence = self.contrast * self.trust, self.gain_steps * self.trust
        channels = amplitudes.shape[1]
        products = (amplitudes[:, :, None] * amplitudes[:, None]).reshape(len(amplitudes), -1)
        normal = (weights.T @ products).reshape(weights.shape[1], channels, channels)
        inverse = np.linalg.pinv(normal, hermitian=True)
        gains = np.einsum("bkl,lb->kb", inverse, amplitudes.T @ evidence)
        misfit = np.square(evidence - amplitudes @ gains * weights)
        scatter = (misfit.T @ products).reshape(normal.shape)
        errors = np.einsum("bkl,bkl->kb", inverse @ scatter, inverse)  # White's sandwich
        size = weights.mean(axis=0)
        kept = 1 - GAIN_ERRORS * (errors @ size) / (gains**2 @ size + 1e-300)
        return gains * np.maximum(kept, 0)[:, None]

    def in_single_bands(self, basis: Array) -> float:
        """The variance, in σ², of the steps that stand out and jump from band to band."""
        bands = len(basis)
        basis, root = basis[:, : bands // 2], np.sqrt(self.trust)

        def jagged(steps: Array) -> Array:
            outside = (steps - steps @ basis @ basis.T) * root
            return np.diff(outside, 2) / np.sqrt(6) if bands >= FEWEST_BANDS else outside

        mean, errors = jagged(self.mean(self.segments)), jagged(self.errors(self.segments))
        count = max(int(np.count_nonzero(root)), 1)
        own = np.mean(errors**2, axis=0)
        typical = np.maximum(own.sum(axis=0) / count, 2 / self.length)
        # What the next step has too is smooth, and so the scene's.
        padded = np.pad(mean, ((1, 1), (0, 0)))
        power = mean**2 - np.maximum(mean * (padded[2:] + padded[:-2]), 0).clip(max=mean**2)
        if bands < FEWEST_BANDS:  # then only a step that comes straight back is a stripe's
            power = np.clip(-mean * (padded[2:] + padded[:-2]), 0, mean**2)
        in_band = power.sum(axis=0) / count > STRIPED_BAND * typical
        alone = power > STRIPED_ELEMENT**2 * np.maximum(own, typical)
        return float(np.sum(power * (in_band | alone)) / (count * bands))

    def without(self, response: Response) -> "Differences":
        """What would be left after a correction, which is in the cube's own units."""
        response = response.scaled(1 / self.sigma)
        if response.slope is None:
            return replace(self, segments=self.segments - np.diff(response.intercept, axis=0))
        slope = response.slope
        level = np.diff(response.intercept, axis=0) + np.diff(slope, axis=0) * self.levels
        return replace(
            self,
            segments=self.segments * (1 - (slope[1:] + slope[:-1]) / 2) - level,
            gain_steps=self.gain_steps + np.diff(np.log1p(-slope), axis=0) * self.contrast,
        )
