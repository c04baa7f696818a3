"""Reads a square of the result strip by strip, and keeps only what the checks need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...numerics.arrays import Array, Window, in_each_pixel, length, row_blocks
from ...numerics.parallel import Mapper
from ...sensor.estimates import Estimates
from ...sensor.subspace.inpainting import fill_from_neighbours
from .panel import Panel

Compute = Callable[
    [tuple[Literal["clean", "stripes", "residual"], ...], Window, Array], list[Array]
]
RuledOn = Callable[[Window, Array], Array]  # which values of a window and some bands to pass over

PROBES = 3  # directions outside the signal's subspace, where L should hold next to nothing
MOST_MISSING = 0.1  # of a pixel's bands, beyond what the fullest pixels lack
FILL_ROUNDS = 4
SAMPLE = 16  # pixels of the residual that are kept for each band


class Removed(NamedTuple):
    """What was taken out of a panel, in all bands and in σ."""

    residual: Array  # (some pixels, bands)
    likeness: Array  # of D − L with its neighbours, as `_likeness` gives it
    energy: Array  # (rows, columns): the residual's mean square, over the pixel's noise


class _Strip(NamedTuple):
    images: Array  # (3, images, rows, columns) of L, the residual and D − L
    missing: Array  # the share of each pixel's bands
    removed: Removed


@dataclass(frozen=True)
class Reader:
    estimates: Estimates
    compute: Compute
    ruled_on: RuledOn | None

    @property
    def bands(self) -> Array:
        return self.estimates.sensor.measurements.bands.working

    @cached_property
    def basis(self) -> Array:
        """The signal's subspace and the probes. Stripes of single bands fall on any probe."""
        signal = self.estimates.projection.subspace.basis
        probes = np.random.default_rng(0).standard_normal((len(signal), PROBES))
        return np.linalg.qr(np.hstack([signal, probes]))[0].astype(np.float32)

    def __call__(self, window: Window, run: Mapper) -> tuple[Panel, Removed]:
        rows, columns = window
        shape = length(rows), length(columns), len(self.bands)
        stride = max(shape[0] * shape[1] // (SAMPLE * shape[2]), 1) | 1
        parts = row_blocks(shape, rows.start)
        strips = list(run(lambda some: self._strip((some, columns), stride), parts))
        images = np.concatenate([strip.images for strip in strips], axis=2)
        missing = np.concatenate([strip.missing for strip in strips])
        usable = self.estimates.sensor.measurements.usable[window] & (missing < 0.5)
        if usable.any():
            usable &= missing <= np.quantile(missing[usable], 0.1) + MOST_MISSING
        clean, residual, removed = images
        panel = Panel(
            window, self.bands, self.basis, clean, clean + residual, removed - residual, usable
        )
        return panel, Removed(
            np.concatenate([strip.removed.residual for strip in strips]),
            np.concatenate([strip.removed.likeness for strip in strips], axis=1),
            np.concatenate([strip.removed.energy for strip in strips]),
        )

    def whitened(self, window: Window) -> tuple[Array, Array, Array, Array]:
        """L, the residual, D − L, and the values that say nothing of the result.

        Those are no-data, clipped, or ruled on by the user.
        """
        measurements, sigma = self.estimates.sensor.measurements, self.estimates.sensor.noise.sigma
        data, excused, _ = measurements.read(window, sigma, stuck=False)
        if self.ruled_on:
            excused |= self.ruled_on(window, self.bands)
        clean, residual = self.compute(("clean", "residual"), window, self.bands)
        centre, sigma = measurements.centre.astype(clean.dtype), sigma.astype(clean.dtype)
        with np.errstate(invalid="ignore", over="ignore"):  # in no-data
            if (source := measurements.source).poisson:
                destriped, clean = source.transformed(clean + residual), source.transformed(clean)
                residual = destriped - clean
            clean = np.divide(clean - centre, sigma, dtype=np.float32, order="C")
            residual = np.divide(residual, sigma, dtype=np.float32, order="C")
            data -= clean
        if measurements.few_counts:  # a bright value's noise is far above its band's
            local = np.sqrt(np.maximum(1 + clean / sigma, 1), dtype=np.float32)
            residual, data = residual / local, data / local
        if excused.any():
            np.copyto(residual, 0, where=excused)
            np.copyto(data, 0, where=excused)
            self._fill(clean, excused)
        return clean, residual, data, excused

    def _fill(self, clean: Array, excused: Array) -> None:
        """From the pixel's other bands, since interpolation alone draws lines of its own."""
        fill_from_neighbours(clean, excused)
        pixels = in_each_pixel(excused) > 0
        spectra, gaps = clean[pixels], excused[pixels]
        signal = self.estimates.projection.subspace.basis
        for _ in range(FILL_ROUNDS):
            np.copyto(spectra, spectra @ signal @ signal.T, where=gaps)
        clean[pixels] = spectra

    def _strip(self, window: Window, stride: int) -> _Strip:
        clean, residual, removed, excused = self.whitened(window)
        rows, columns, bands = clean.shape
        images = np.stack(
            [(part.reshape(-1, bands) @ self.basis).T for part in (clean, residual, removed)]
        )
        missing = in_each_pixel(excused) / bands
        sample = residual.reshape(-1, bands)[np.flatnonzero(missing < 0.5)[::stride]]
        energy = np.einsum("ijk,ijk->ij", residual, residual) / bands
        if (variances := self.estimates.sensor.noise.in_pixels(clean)) is not None:
            energy /= np.maximum(variances, 1)
        images = images.reshape(3, -1, rows, columns)
        return _Strip(images, missing, Removed(sample, _likeness(removed), energy))


def _likeness(spectra: Array) -> Array:
    """(2, rows, columns): the mean product with the pixel below, and with that to the right."""
    products = np.zeros((2, *spectra.shape[:2]), np.float32)
    products[0, :-1] = np.einsum("ijk,ijk->ij", spectra[1:], spectra[:-1])
    products[1, :, :-1] = np.einsum("ijk,ijk->ij", spectra[:, 1:], spectra[:, :-1])
    return products / spectra.shape[2]
