"""Scene that was taken out of L, and is now in S or in the residual."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, Window, running_median
from ...sensor.subspace.basis import along, noise_edge, spectrum
from .edges import BLURRED, Steps
from .panel import RUN, WHOLE_LINE, Panel, Runs, affected, beside, dot, in_cube
from .reading import Reader, Removed
from .suspects import Suspect

DRAWN = 0.5  # by how much better the steps along a run agree in L than in the input
STANDS_OUT = 5.0  # a line or patch, over what is taken out around it
SOFT_LINE = 2.0  # σ, over all bands
COPIED = 0.2  # of the texture that is left in L
PATCH = 9.0  # σ², over all bands, that neighbouring pixels have in common
NOISIER = 0.2  # a run's residual variance, beyond that of the lines nearby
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


def scene_in_stripes(panel: Panel) -> Iterator[Suspect]:
    """The slope of S's texture on L's in each band, down and across. Gains average out of it."""
    slopes, textures = [], []
    for step in ((1, 0), (0, 1)):
        taken, left = (panel.difference(part, *step) for part in (panel.stripes, panel.clean))
        texture = along(panel.covariance(left), panel.basis.T)
        slopes.append(along(panel.covariance(taken, left), panel.basis.T) / (texture + 1))
        textures.append(texture)
    slope = np.min(slopes, axis=0)
    scores = np.minimum(slope / COPIED, slope * np.sqrt(np.min(textures, axis=0)))
    if scores.max() >= 1:
        yield Suspect("copy", panel.window, affected(panel.bands, scores), float(scores.max()))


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


def noisy_lines(panel: Panel, removed: Removed) -> Iterator[Suspect]:
    """Runs whose residual exceeds that of the lines nearby, and more so than any run across."""
    if min(panel.usable.shape) < WHOLE_LINE:
        return
    energy = np.minimum(removed.energy, 3) * panel.usable  # or a few pixels would decide
    excesses = []
    for values in (energy, energy.T):
        means = Runs.sliding(len(values), WHOLE_LINE)(values)
        nearby = np.maximum(running_median(means.T, 4).T, 0.8)
        excesses.append(means / nearby - 1)
    for angle, excess, crosswise in zip((0.0, 90.0), excesses, excesses[::-1], strict=True):
        scores = (excess - max(crosswise.max(), 0) / 2) / NOISIER
        if scores.max() >= 1:
            turned = panel.turned() if angle else panel
            runs, residual = Runs.sliding(turned.height, WHOLE_LINE), turned.destriped - turned.clean
            yield from turned.on_lines("noisy", scores, runs, partial(_on_line, residual))


def _on_line(images: Array, rows: slice, line: int) -> Array:
    return images[:, rows, line]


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
