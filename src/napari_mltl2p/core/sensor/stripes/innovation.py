"""Puts proposed stripes on trial, against the differences between adjacent lines.

Each segment of a pair of lines is one part of the trial. The scene makes differences of its own,
but mostly in a few spectra, which the witness turns down.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, median, mixed, plus_diagonal
from ...verification.optics import ACROSS_PIXELS, NEXT_BAND, shoulders
from ...verification.trial import Trial
from ..noise.model import NORMAL_MEDIAN
from .differences import Differences
from .response import Response

BLOCKS = 3  # of lines, in each of which a family must show
NEAR_BANDS = 5  # that are tried together


@dataclass(frozen=True)
class Witness:
    differences: Differences
    filters: Array  # (bands, channels), through which the scene's part of a segment is about 1
    by_band: bool = False  # whether each channel is one band

    @classmethod
    def in_bands(cls, steps: Differences, basis: Array) -> "Witness":
        """For stripes of any spectrum. `basis` holds the scene's eigenimages."""
        errors = (steps.segments - steps.mean(steps.segments))[steps.weights[..., 0] > 0]
        errors = np.vstack([errors, np.zeros(len(basis))]).astype(np.float32)
        noise = np.sqrt(2 * len(steps.segments) / steps.length)
        sizes = np.maximum(_spread(errors @ basis), noise)
        filters = plus_diagonal((basis * (noise / sizes - 1)).astype(np.float32) @ basis.T, 1)
        left = np.maximum(_spread(errors @ filters), noise * np.linalg.norm(filters, axis=0))
        return cls(steps, filters / left, by_band=True)

    def _filtered(self, segments: Array) -> Array:
        return mixed(segments.astype(np.float32), self.filters.astype(np.float32, copy=False))

    @cached_property
    def _seen(self) -> Array:
        return self._filtered(self.differences.segments)

    @cached_property
    def _roughness(self) -> Array:
        return _spread(self._seen, axis=2)

    def trial(self, response: Response) -> Trial:
        """(segments, pairs of lines, channels). Rough ground is a poor witness, whether that shows
        in a segment's weight or in most of its bands."""
        left, weights = (
            self._filtered(self.differences.without(response).segments),
            self.differences.weights,
        )
        scale = np.sqrt(np.minimum(weights / (np.median(weights) + 1e-30), 1), dtype=np.float32)
        if self.by_band:
            rough = np.minimum(_spread(left, axis=2), self._roughness)
            scale = np.minimum(scale, 1 / np.maximum(rough, 1)[..., None])
        return Trial(self._seen * scale, (self._seen - left) * scale)

    def of_lone_lines(self, trial: Trial, response: Response, runs: list[slice]) -> Trial:
        """(segments, runs). The unit is what the same spectrum finds between the other lines."""
        pairs = [slice(max(run.start - 1, 0), run.stop) for run in runs]
        seen, claimed, _ = trial.pooled(
            lambda terms: np.array([terms[:, some].sum(axis=(1, 2)) for some in pairs]).T
        )
        measured, family = map(self.differences.mean, (self._seen, trial.claimed))
        left = self.differences.mean(trial.seen) - family
        sizes = response.intercept / self.differences.sigma
        levels, blurs = np.ones((2, len(runs)))
        for n, (run, some) in enumerate(zip(runs, pairs, strict=True)):
            spectrum = sizes[run][np.argmax(np.vecdot(sizes[run], sizes[run]))]
            way = spectrum @ self.filters
            way /= np.linalg.norm(way) + 1e-30
            # In a dense family, the stripes beside a strong one can pass for its shoulders.
            error = float(np.hypot(_spread(left @ way) / 2, _spread(family @ way)))
            profile = measured @ way
            levels[n] = (
                _spread(((trial.seen - trial.claimed) @ way)[self.differences.weights[..., 0] > 0])
                + 1e-6
            )
            rise, fall = sorted(
                some.start + int(pick(profile[some])) for pick in (np.argmax, np.argmin)
            )
            likeness = spectrum[1:] @ spectrum[:-1] / (spectrum @ spectrum + 1e-30)
            # A map projection blurs stripes too, so only what is smooth both ways is scene.
            across = shoulders(profile, rise, fall, error) / ACROSS_PIXELS
            blurs[n] = min(across, likeness / NEXT_BAND)
        return Trial(seen / levels, claimed / levels, blurs)


def of_pairs(trial: Trial) -> Trial:
    """(segments, pairs of lines, bands), each with the bands beside it.

    What is sharp across the bands cannot be a feature of the scene that ends along the line, so
    there the segments count together, and one that a spike has spoilt does no harm.
    """
    parts = trial.pooled(_near_bands)
    whole = parts.pooled(lambda terms: terms.sum(axis=0, keepdims=True))
    spectra = trial.seen.sum(axis=0)
    onward = spectra * np.pad(spectra[:, 1:], ((0, 0), (0, 1)))
    is_smooth = _near_bands(onward) > NEXT_BAND * _near_bands(spectra**2)
    return Trial(
        np.vstack([parts.seen, whole.seen]), np.vstack([parts.claimed * is_smooth, whole.claimed])
    )


def _near_bands(terms: Array) -> Array:
    return NEAR_BANDS * ndimage.uniform_filter1d(terms, NEAR_BANDS, mode="constant")


def of_elements(trial: Trial) -> Trial:
    """(segments, lines, channels), each from the pairs on both its sides."""

    def add(terms: Array) -> Array:
        pairs = np.pad(terms, ((0, 0), (1, 1), (0, 0)))
        return pairs[:, 1:] + pairs[:, :-1]

    return trial.pooled(add)


def of_lines(trial: Trial) -> Trial:
    """(segments, lines, 1)."""
    return of_elements(trial.pooled(lambda terms: terms.sum(axis=2, keepdims=True)))


def of_family(trial: Trial) -> Trial:
    """The parts are the segments of a few blocks of lines."""
    starts = np.arange(BLOCKS) * trial.seen.shape[1] // BLOCKS
    return trial.pooled(
        lambda terms: np.add.reduceat(terms.sum(axis=2, dtype=float), starts, axis=1).ravel()
    )


def _spread(values: Array, axis: int = 0) -> Array:
    """A standard deviation about 0 that outliers do not sway."""
    return median(np.moveaxis(np.abs(values), axis, -1)) / NORMAL_MEDIAN
