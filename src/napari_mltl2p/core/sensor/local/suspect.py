"""A suspect line, of one to a few pixels' width, against the sound lines around it.

Its *innovation* is what the lines on both sides do not predict of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, median
from ...verification.optics import ACROSS_PIXELS
from ...verification.trial import Trial
from ..model import SensorModel
from .strip import Strip, smooth

PARTS = 3
SHORTEST = 12  # pixels of a fault
JUMP = 16.0  # the χ² that a change of level along the line must explain
SCATTER = 0.7  # of a sound line's log innovation
LOPSIDED, ONE_SIDED = 0.1, 0.3  # the ratio of two squared steps; the share of pixels under it
TEXTURED = 30.0  # the variance of the brightness, over its noise's
BROAD = 0.2  # of the bands. A narrower fault is an element's, or an absorption


class Fit(NamedTuple):
    strength: Array  # (pixels,): 0 where the line is sound
    spectra: Array  # (lines, bands), in σ; of a replacement, the size of the fault
    replaced: bool
    trial: Trial


@dataclass(frozen=True)
class Suspect:
    strip: Strip
    start: int  # in the strip
    width: int
    sensor: SensorModel

    @cached_property
    def own(self) -> Array:
        """(pixels, lines, bands)."""
        return self.strip.values[:, self.start : self.start + self.width]

    @cached_property
    def predicted(self) -> Array:
        return self._between(self.strip.values, self.start)

    def _between(self, values: Array, start: int) -> Array:
        share = (np.arange(1, self.width + 1, dtype=np.float32) / (self.width + 1))[:, None]
        return (1 - share) * values[:, [start - 1]] + share * values[:, [start + self.width]]

    @cached_property
    def innovation(self) -> Array:
        """Less the elements' own stripes."""
        found = self.own - self.predicted
        middle = median(np.moveaxis(found, 0, -1))
        return found - (middle - smooth(middle))

    @cached_property
    def weights(self) -> Array:
        return self.strip.weights(self.start - 1, self.start + self.width)

    def precision(self, way: Array) -> Array:
        """Of each pixel's innovation in one spectrum of the strip's images, in its units."""
        beside = self.strip.images[:, [self.start - 1, self.start + self.width]] @ way
        along = np.diff(beside, axis=0, prepend=beside[1:2])
        rough = (
            ndimage.uniform_filter1d(np.sum(along**2, axis=1) + np.diff(beside)[:, 0] ** 2, 5) / 3
        )
        return (
            (self.weights > 0) * (way @ way) ** 2 / (rough + np.quantile(rough, 0.25) / 2 + 1e-30)
        )

    @cached_property
    def sound(self) -> dict[int, Array]:
        """The innovation in the strip's images of other lines as wide, by where each begins."""
        images = self.strip.images
        starts = range(1, images.shape[1] - self.width)
        return {
            start: images[:, start : start + self.width] - self._between(images, start)
            for start in starts
            if abs(start - self.start) > self.width
        }

    @cached_property
    def _usual(self) -> float:
        levels = [
            median(_log_energy(innovation, self.strip.weights(start - 1, start + self.width)))
            for start, innovation in list(self.sound.items())[::2]
        ]
        return float(np.median(levels or 0))

    def is_textured(self, pixels: Array, bands: Array) -> bool:
        """Whether the ground beside it has a texture that could be seen to go on, or to end."""
        return bool(
            self.predicted[pixels][..., bands].mean(axis=(1, 2)).var() * bands.sum() > TEXTURED
        )

    def excess(self, innovation: Array) -> Array:
        """The log of its energy at each pixel, over that of sound lines on ground as rough."""
        found = _log_energy(innovation @ self.strip.filters, self.weights) - self._usual
        return found * (self.weights > 0)

    def is_edge(self, active: Array) -> bool:
        """Whether it often differs on one side only, as still water does that a shore grazes."""
        images, last = self.strip.images[active], self.start + self.width
        steps = images[:, [self.start, last]] - images[:, [self.start - 1, last - 1]]
        low, high = np.sort(np.vecdot(steps, steps)).T
        differs = high > min(np.median(high), high.max() / 10)
        return bool(np.mean(low[differs] < LOPSIDED * high[differs]) > ONE_SIDED)

    def blur(self, active: Array, fault: Array) -> float:
        """The share of its edges that goes on outwards or inwards. Sharpening makes it negative."""
        steps = np.pad(np.diff(self.strip.images, axis=1), ((0, 0), (1, 1), (0, 0)))
        weights, shares = self.weights * active, []
        for edge, line, inwards in ((self.start, 0, 1), (self.start + self.width, -1, -1)):
            way = fault[:, line] @ self.strip.filters
            power = np.vecdot(way, way) + 1e-30
            seen = np.vecdot(steps[:, edge + inwards * np.array([-1, 0, 1])], way[:, None])
            outer, own, inner = np.quantile(
                seen / power[:, None],
                0.5,
                0,
                weights=weights * power + 1e-30,
                method="inverted_cdf",
            )
            if 0 < edge - inwards < steps.shape[1] - 1:  # at the border, one edge has to do
                shares.append(np.array([outer, inner / 3]) / (own + 1e-30))
        outwards, within = np.transpose(shares)
        outwards = np.maximum(outwards, -outwards / 2)  # another fault may lie beside one edge
        return float(max(min(outwards.mean(), 3 * outwards.min()), *within)) / ACROSS_PIXELS


def trial(seen: Array, claimed: Array, active: Array, blur: float = 0.0) -> Trial:
    """From each pixel's log excess, and how much of that the correction takes."""
    parts = np.array_split(np.flatnonzero(active), PARTS)
    seen, claimed = (
        np.array([values[part].sum() / SCATTER / max(len(part), 1) ** 0.5 for part in parts])
        for values in (seen, claimed)
    )
    return Trial(seen, np.maximum(claimed, 1e-3), blur)


def _log_energy(innovation: Array, weights: Array) -> Array:
    return np.log(np.mean(innovation**2, axis=(1, 2)) * weights + 0.05)
