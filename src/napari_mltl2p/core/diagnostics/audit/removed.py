"""Scene that was taken out of L, and is now in S or in the residual."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, length, running_median, with_margin
from ...sensor.subspace.basis import along, leading, noise_edge
from .edges import BLURRED, OPPOSITE, Gradients
from .panel import RUN, Panel, Runs, affected, beside, dot, in_cube
from .reading import Reader, Removed
from .suspects import Kind, Suspect

DRAWN = 0.5  # by how much better the steps along a run agree in L than in the input
STANDS_OUT = 5.0  # a line or patch, over what is taken out around it
SOFT_LINE = 1.0  # σ, over all bands
ONE_SPECTRUM = 0.8  # the squared cosine between two spectra that count as the same
COPIED = 0.2  # of the texture that is left in L
PATCH = 9.0  # σ², over all bands, that neighbouring pixels have in common
SPOT = 4  # pixels a side
LOUD = 1.45  # the residual's variance in a spot, over the noise's
LARGEST_RESIDUAL = 1.5  # σ² in any spectral direction, beyond the noise edge
LARGEST_IN_SIGNAL = 1.8  # and in an eigenimage, where L keeps some of the noise
NEGLIGIBLE = 1e-4  # of the cube's variance


def drawn_lines(steps: Gradients) -> Iterator[Suspect]:
    """Edges that L has and the input has not, as where a stripe is taken out beyond its end."""
    panel, runs = steps.panel, steps.short_runs
    scores = np.zeros_like(steps.short_agreement)
    for run, border in np.argwhere(steps.short_agreement > DRAWN):
        rows = runs[run]
        weights = steps.weights[rows, border] / steps.weights[rows, border].sum()
        after = steps.raw[:, rows, border] @ weights
        taken = (panel.stripes[:, rows, border + 1] - panel.stripes[:, rows, border]) @ weights
        if taken @ taken > len(panel.bands):
            new = 1 - np.sum((after + taken) ** 2) / (after @ after)
            scores[run, border] = new * steps.short_agreement[run, border] / DRAWN
    yield from panel.on_lines("drawn", scores, runs, steps.spectrum)


def soft_lines(panel: Panel) -> Iterator[Suspect]:
    """Lone lines in S that fade out sideways, as the scene does and a detector's stripe does not.

    A seam that was only smoothed over leaves two such lines of opposite sign, back to back.
    """
    whole = Runs.parts(panel.height, 1)
    profile = whole(panel.stripes if panel.is_full else panel.stripes * panel.usable)
    energy = dot(profile, profile) + 1e-9
    sides = beside(profile, 1)
    shares = np.array([dot(profile, side) for side in sides]) / energy
    alike = shares**2 * energy > ONE_SPECTRUM * np.array([dot(side, side) for side in sides])
    fading, opposite = (shares > BLURRED) & (shares < 1 - BLURRED), shares < OPPOSITE
    soft = np.all(alike & (fading | opposite), axis=0) & fading.any(axis=0)
    least = max(SOFT_LINE**2 * len(panel.bands), STANDS_OUT**2 * np.median(energy))
    scores = soft * np.sqrt(energy / least)
    scores[:, [0, -1]] = 0
    yield from panel.on_lines("soft", scores, whole, lambda _, line: profile[..., line])


def scene_in_stripes(panel: Panel) -> Iterator[Suspect]:
    """The slope of S's texture on L's in each band, down and across. Gains average out of it."""
    scores = np.full(len(panel.bands), np.inf)
    for step in ((1, 0), (0, 1)):
        taken, left = (panel.difference(part, *step) for part in (panel.stripes, panel.clean))
        texture = along(panel.covariance(left), panel.basis.T).clip(0)
        slope = along(panel.covariance(taken, left), panel.basis.T) / (texture + 1)
        scores = np.minimum(scores, slope / COPIED)
        if scores.max() < 1:
            return
        # The copy must exceed the noise, and be much of S: traces of stripes correlate too.
        others = np.maximum(along(panel.covariance(taken), panel.basis.T) / 5, 1)
        scores *= slope**2 * texture > others
    if scores.max() >= 1:
        yield Suspect("copy", panel.window, affected(panel.bands, scores), float(scores.max()))


def patches(panel: Panel, removed: Removed, read: Reader) -> Iterator[Suspect]:
    """Spots that lost one spectrum in several pixels. An impulse has one, and a stripe goes on."""
    shared = removed.likeness.min(axis=0) * panel.usable
    if shared.max() < PATCH:
        return
    either = removed.likeness.max(axis=0)
    on_lines = running_median(either, RUN // 2), running_median(either.T, RUN // 2).T
    scores = shared / np.maximum(PATCH, STANDS_OUT**2 * np.maximum(*on_lines))
    if scores.max() < 1:
        return
    labels = ndimage.label(either > PATCH / STANDS_OUT, np.ones((3, 3)))[0]
    for label, window in enumerate(ndimage.find_objects(labels), start=1):
        if max(map(length, window)) >= RUN:  # a slanted stripe
            line = labels == label
            scores[line] *= shared[line] > STANDS_OUT**2 * np.median(either[line])
    yield from _worst_spot("patch", np.sqrt(scores.clip(0)), panel, read)


def spots_in_residual(panel: Panel, removed: Removed, read: Reader) -> Iterator[Suspect]:
    """Small areas in which most pixels have a residual far beyond their noise."""
    samples = SPOT**2 * len(panel.bands) / read.estimates.sensor.noise.footprint
    limit = LOUD + STANDS_OUT * np.sqrt(2 / samples)  # few bands scatter more
    energy = np.minimum(removed.energy, 2 * limit) * panel.usable
    typical = max(np.median(energy[panel.usable]), 1)
    scores = ndimage.uniform_filter(energy, SPOT, mode="constant") / (limit * typical)
    yield from _worst_spot("residual", scores, panel, read)


def _worst_spot(kind: Kind, scores: Array, panel: Panel, read: Reader) -> Iterator[Suspect]:
    """Its bands are those in which L differs from the input around its worst pixel."""
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    if scores[row, column] < 1:
        return
    labels = ndimage.label(scores >= 1, np.ones((3, 3)))[0]
    spot = ndimage.find_objects(labels)[labels[row, column] - 1]
    worst = slice(row, row + 1), slice(column, column + 1)
    spot, worst = (with_margin(w, 1, scores.shape)[0] for w in (spot, worst))
    change = np.linalg.norm(read.whitened(in_cube(worst, panel.window))[2], axis=(0, 1))
    bands = affected(panel.bands, change)
    yield Suspect(kind, in_cube(spot, panel.window), bands, float(scores[row, column]))


def scene_in_residual(panel: Panel, removed: Removed, read: Reader) -> Iterator[Suspect]:
    """In no spectral direction is the noise much larger than its σ, or its mean far from 0."""
    sensor, (pixels, bands) = read.estimates.sensor, removed.residual.shape
    if sensor.measurements.source.poisson or not pixels:
        return
    noise = sensor.noise
    moments = removed.residual.T @ removed.residual
    moments /= pixels
    strong = read.estimates.projection.subspace.strong.basis
    values, vectors = leading(moments)
    directions = np.hstack([vectors, strong])
    in_signal = slice(-strong.shape[1], None)
    edge = noise_edge(bands, pixels / noise.footprint)
    limits = np.full(directions.shape[1], edge + LARGEST_RESIDUAL)
    variances = np.r_[values, along(moments, strong)]
    if sensor.extensions.whiten:
        limits[in_signal] = LARGEST_IN_SIGNAL
        images = (panel.destriped - panel.clean)[: strong.shape[1], panel.usable]
        variances[in_signal] = np.mean(images**2, axis=1)
    if noise.correlation is not None:
        limits *= np.maximum(along(noise.correlation, directions), 1)
    scene = np.sum(np.square(sensor.measurements.spread / noise.sigma))
    excess = variances / np.maximum(limits, NEGLIGIBLE * scene)
    if excess.max() >= 1:
        bands = affected(panel.bands, np.abs(directions[:, excess.argmax()]))
        yield Suspect("residual", panel.window, bands, float(excess.max()))
