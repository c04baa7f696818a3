"""Scene that was taken out of L, and is now in S or in the residual."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, Window
from ...sensor.subspace.basis import along, noise_edge, spectrum
from .edges import BLURRED, Steps
from .panel import RUN, Panel, Runs, affected, beside, dot, in_cube
from .reading import Reader, Removed
from .suspects import Suspect

DRAWN = 0.5  # by how much better the steps along a run agree in L than in the input
STANDS_OUT = 5.0  # a line or patch, over what is taken out around it
SOFT_LINE = 2.0  # σ, over all bands
PATCH = 9.0  # σ², over all bands, that neighbouring pixels have in common
LARGEST_RESIDUAL = 2.5  # its variance in any spectral direction, over the noise edge
LARGEST_IN_SIGNAL = 1.8  # and in an eigenimage, where L keeps some of the noise
NEGLIGIBLE = 1e-4  # of the cube's variance


def drawn_lines(steps: Steps) -> Iterator[Suspect]:
    """Edges that L has and the input has not, as where a stripe is taken out beyond its end."""
    panel, runs = steps.panel, Runs.sliding(steps.panel.height, 2 * RUN // 3)
    taken = panel.difference(panel.stripes, 0, 1)
    weights = steps.weights / runs.length
    after, change = (runs(values * weights) / runs(weights) for values in (steps.raw, taken))
    before, means = after + change, runs(steps.directions)
    new = 1 - dot(before, before) / (dot(after, after) + 1e-9)
    matters = dot(change, change) > len(panel.bands)
    scores = matters * new.clip(0) * dot(means, means) / DRAWN
    yield from panel.on_lines("drawn", scores, runs, steps.spectrum)


def soft_lines(panel: Panel) -> Iterator[Suspect]:
    """Lone lines in S that are blurred on both sides, and so came through the optics."""
    whole = Runs.parts(panel.height, 1)
    profile = whole(panel.stripes * panel.usable)
    energy = dot(profile, profile) + 1e-9
    soft = np.ones(energy.shape, bool)
    for side in beside(profile, 1):
        shared = dot(profile, side)
        alike = shared**2 > 0.8 * energy * dot(side, side)
        soft &= alike & (shared > BLURRED * energy) & (shared < (1 - BLURRED) * energy)
    least = max(SOFT_LINE**2 * len(panel.bands), STANDS_OUT**2 * np.median(energy))
    scores = soft * np.sqrt(energy / least)
    scores[:, [0, -1]] = 0
    yield from panel.on_lines("soft", scores, whole, lambda _, line: profile[..., line])


def patches(panel: Panel, removed: Removed, read: Reader) -> Iterator[Suspect]:
    """Spots that lost one spectrum in several pixels. An impulse has one, and a stripe goes on."""
    shared = removed.likeness.min(axis=0) * panel.usable / len(panel.bands)
    if shared.max() < PATCH:
        return
    either = removed.likeness.max(axis=0) / len(panel.bands)
    on_lines = [
        ndimage.median_filter(either, size, mode="mirror") for size in ((RUN, 1), (1, RUN))
    ]
    scores = shared / np.maximum(PATCH, STANDS_OUT**2 * np.maximum(*on_lines))
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    if scores[row, column] >= 1:
        labels = ndimage.label(scores >= 1, np.ones((3, 3)))[0]
        rows, columns = ndimage.find_objects(labels)[labels[row, column] - 1]
        place = slice(rows.start, rows.stop + 1), slice(columns.start, columns.stop + 1)
        worst: Window = slice(row, row + 1), slice(column, column + 1)
        lost: Array = read.whitened(in_cube(worst, panel.window))[2].ravel()
        bands, score = affected(panel.bands, np.abs(lost)), float(np.sqrt(scores[row, column]))
        yield Suspect("patch", in_cube(place, panel.window), bands, score)


def scene_in_residual(panel: Panel, removed: Removed, read: Reader) -> Iterator[Suspect]:
    """In no spectral direction is the noise much larger than its σ, or its mean far from 0."""
    sensor, (pixels, bands) = read.estimates.sensor, removed.residual.shape
    if sensor.measurements.source.poisson or not pixels:
        return
    noise = sensor.noise
    moments = (removed.residual.T @ removed.residual).astype(np.float64) / pixels
    strong = read.estimates.projection.subspace.strong.basis
    directions = np.hstack([spectrum(moments)[1], strong])
    edge = noise_edge(bands, pixels / noise.footprint)
    limits = np.full(directions.shape[1], LARGEST_RESIDUAL * edge)
    variances = along(moments, directions)
    if sensor.extensions.whiten:
        limits[bands:] = LARGEST_IN_SIGNAL
        images = (panel.destriped - panel.clean)[: strong.shape[1], panel.usable]
        variances[bands:] = np.mean(images**2, axis=1)
    if noise.correlation is not None:
        limits *= np.maximum(along(noise.correlation, directions), 1)
    scene = np.sum(np.square(sensor.measurements.spread / noise.sigma))
    excess = variances / np.maximum(limits, NEGLIGIBLE * scene)
    if excess.max() >= 1:
        bands = affected(panel.bands, np.abs(directions[:, excess.argmax()]))
        yield Suspect("residual", panel.window, bands, float(excess.max()))
