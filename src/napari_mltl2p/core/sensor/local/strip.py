"""A few adjacent lines over their whole length, on which a local fault is fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ...geometry.fibres import Fibres
from ...numerics.arrays import Array, Window, gram, mixed, running_median, widened
from ..model import SensorModel
from ..noise.moments import despiked, winsorise
from ..subspace.basis import Subspace
from ..subspace.inpainting import fill_from_neighbours, is_hole

EIGENIMAGES, COSINES = 12, 4
SMOOTH_BANDS = 3  # on either side; what is narrower is an element's own stripe
MEMORY = 3.0  # pixels along a line that hold one independent innovation of the scene


def probes(scene: Subspace) -> Array:
    """(bands, channels): the scene's spectra, and the smooth ones that a fault may add."""
    bands = len(scene.basis)
    cosines = fft.idct(np.eye(bands, min(COSINES, bands)), norm="ortho", axis=0)
    return np.linalg.qr(np.hstack([scene.basis[:, :EIGENIMAGES], cosines])).Q.astype(np.float32)


def whitener(changes: Array) -> Array:
    """Under it, a spectrum stands out if the scene and the noise do not change in that way."""
    values, vectors = np.linalg.eigh(gram(changes) / changes[..., 0].size)
    return (vectors / np.sqrt(np.maximum(values, 0) + 1)).astype(np.float32)


def smooth(spectra: Array) -> Array:
    """Of (lines, bands): the part that neighbouring bands share."""
    if (bands := spectra.shape[1]) <= 4 * SMOOTH_BANDS:
        return spectra
    # A window that was mirrored at the spectrum's end would count two stripes as four.
    centres = np.clip(np.arange(bands), SMOOTH_BANDS, bands - 1 - SMOOTH_BANDS)
    return running_median(spectra.T, SMOOTH_BANDS)[centres].T


def own_stripes(means: Array) -> Array:
    """Of (lines, bands): what is sharp both ways. The elements' own model takes that."""
    lone = means - running_median(means, 2)
    return lone - smooth(lone)


def read_filled(sensor: SensorModel, window: Window) -> tuple[Array, Array]:
    """Whitened values with no gaps, and the pixels that were measured."""
    values, missing = sensor.read_for_fit(window)
    winsorise(values, sensor)
    fill_from_neighbours(values, missing)
    return values, ~is_hole(missing)


@dataclass(frozen=True)
class Strip:
    """Arrays are (pixels along, lines, ...), in σ."""

    values: Array
    known: Array
    basis: Array  # of `probes`
    first: int  # the number of its first line

    @classmethod
    def around(
        cls, lines: slice, margin: int, sensor: SensorModel, fibres: Fibres, basis: Array
    ) -> "Strip":
        along, across = slice(0, fibres.shape[fibres.axis]), widened(lines, margin, fibres.count)
        values, holes = despiked(sensor, (across, along) if fibres.axis else (along, across))
        fill_from_neighbours(values, holes[..., None])
        values, known = (np.moveaxis(a, fibres.axis, 0) for a in (values, ~holes))
        return cls(np.ascontiguousarray(values), known, basis, across.start)

    @cached_property
    def filters(self) -> Array:
        return self.basis @ whitener(np.diff(mixed(self.values, self.basis), axis=0))

    @cached_property
    def images(self) -> Array:
        return mixed(self.values - own_stripes(self.values.mean(axis=0)), self.filters)

    @cached_property
    def texture(self) -> Array:
        """The squared change along each line, at each pixel."""
        change = np.diff(self.images, axis=0)
        energy = np.pad(np.vecdot(change, change), ((1, 1), (0, 0)), "edge")
        return (energy[1:] + energy[:-1]) / 2

    def weights(self, left: int, right: int) -> Array:
        """How flat the ground is along two sound lines, as the precision of one channel."""
        rough = self.texture[:, [left, right]].mean(axis=1)
        if right > left + 1:  # an edge that runs along them shows only across
            across = self.images[:, right] - self.images[:, left]
            rough = (2 * rough + np.vecdot(across, across)) / 3
        rough = ndimage.uniform_filter1d(rough, 3)
        known = self.known[:, left : right + 1].all(axis=1)
        return known * self.filters.shape[1] / (rough + np.median(rough) / 4 + 1e-6)

    def carries(self, line: Array, beside: Array, where: Array, share: float) -> bool:
        """Whether so much of the texture `beside` may go on in a line. Both are (pixels, bands)."""
        strongest = self.filters[:, -3:] * (beside != 0).any(axis=0)[:, None]
        own, other = (
            ((a[2:] - a[:-2]) @ strongest)[where[2:] & where[:-2]] for a in (line, beside)
        )
        lack = np.vecdot(share * other - own, other) - 2 * share * np.sum(strongest**2)
        return bool(lack.sum() <= 1.5 * np.sqrt(np.sum((lack - lack.mean()) ** 2)))
