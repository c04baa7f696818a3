"""Passes over the cube that learn the noise, the subspace and what is wrong with each fibre.

They work on deviations from each fibre's mean, from which offsets drop out whatever their size.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .arrays import Array, Window, blocks, length
from .fibres import Fibres, Sums
from .inpainting import fill_from_neighbours
from .mixture import shrunk
from .noise import Subspace, can_regress, regression_noise, spatial_noise, subspace
from .offsets import Links, Profiles
from .outliers import CLIP, Screen
from .parallel import Mapper
from .settings import Extensions
from .source import Scan

MOST_PASSES = 6
SEGMENTS = 8  # pieces of a fibre whose means are compared, to find stripes that come and go
GAIN_RANGE = (0.6, 1.7)  # beyond it, a detector element is dead
WILDEST = 100  # spreads: the first pass has no other guard against hot pixels
NOISE_FLOOR = 1e-4  # of a band's spread: below it, float32 rounding would pass for signal


@dataclass(frozen=True)
class Survey:
    """The model so far: (value − centre) / noise = mean + gain × deviation, for each fibre."""

    scan: Scan
    fibres: Fibres
    extensions: Extensions
    noise: Array
    screen: Screen
    means: Array  # (fibres, bands)
    gains: Array
    dead: Array  # erratic fibres and those with a gain out of range; stuck lines are in `scan`
    profiles: Profiles | None = None
    fibre_excess: float = 0.0  # how far above its length a sound fibre's energy strays, in sd

    @cached_property
    def has_gains(self) -> bool:
        return bool((self.gains != 1).any())

    @cached_property
    def levels(self) -> Array:
        """The fibres' means in the subspace."""
        return self.means @ self.screen.subspace.basis

    def read(self, window: Window) -> tuple[Array, Array]:
        """Whitened values, and where they are no-data or stuck."""
        values = self.scan.source.scaled(window, self.scan.centre, self.noise)
        unusable = np.isnan(values)
        if self.extensions.dead_lines:
            unusable |= self.scan.stuck(window)
        return values, unusable


class _Part(NamedTuple):
    """Sums for some labels: `values` has one (labels, channels) array a quantity."""

    present: Array
    values: list[Array]


def _part(labels: Array, *quantities: Array) -> _Part:
    sums = Sums(labels)
    return _Part(sums.present, [sums(quantity) for quantity in quantities])


class _Totals:
    def __init__(self, count: int) -> None:
        self._count = count
        self.values: list[Array] = []

    def add(self, part: _Part) -> None:
        self.values = self.values or [np.zeros((self._count, v.shape[1])) for v in part.values]
        for total, value in zip(self.values, part.values, strict=True):
            total[part.present] += value


def gram(block: Array) -> Array:
    spectra = block.reshape(-1, block.shape[-1]).astype(np.float64)
    return spectra.T @ spectra


def is_hole(missing: Array) -> Array:
    """Pixels with too few bands left to predict the others."""
    return np.count_nonzero(missing, axis=2) > 0.8 * missing.shape[2]


def refined_survey(found: Survey, shape: Array | None, run: Mapper) -> Survey:
    """Repeat the passes until they agree. With `shape`, noise levels keep those proportions."""
    for _ in range(MOST_PASSES):
        found, settled = _next_survey(found, shape, run)
        if settled:
            break
    return found


def first_survey(
    scan: Scan, fibres: Fibres, extensions: Extensions, shape: Array | None, run: Mapper
) -> Survey:
    """Noise levels and a subspace from the plain covariance, with no defence against outliers."""
    per_fibre = (fibres.count, len(scan.centre))
    screen = Screen(
        Subspace(np.empty(0), np.empty(0)), extensions.impulses, extensions.rare_spectra
    )
    blank = Survey(
        scan, fibres, extensions, scan.spread, screen,
        np.zeros(per_fibre, np.float32), np.ones(per_fibre, np.float32), np.zeros(per_fibre, bool),
    )  # fmt: skip
    totals, products = _Totals(fibres.count), np.zeros((per_fibre[1],) * 2)
    for part, block_gram in run(partial(_first_sums, blank), blocks(scan.source.shape)):
        totals.add(part)
        products += block_gram
    sums, pixels = totals.values
    return _recentred(blank, sums, pixels, products, np.zeros(per_fibre[1]), shape)


def _first_sums(found: Survey, window: Window) -> tuple[_Part, Array]:
    values, unusable = found.read(window)
    holes = is_hole(unusable)
    np.clip(values, -WILDEST, WILDEST, out=values)
    fill_from_neighbours(values, unusable)
    values[holes] = 0
    labels = found.fibres.labels(*window)
    return _part(labels, values.astype(np.float64), ~holes), gram(values)


def _recentred(
    found: Survey, sums: Array, pixels: Array, products: Array, imputed: Array, shape: Array | None
) -> Survey:
    """Update the means, the noise and the subspace from the sums of one pass's deviations."""
    shifts = sums / np.maximum(pixels, 1)
    samples = max(pixels.sum() - np.count_nonzero(pixels), 1)
    # Imputed values lack the noise that measured ones have.
    covariance = (products - shifts.T @ sums + np.diag(imputed)) / samples
    scan = found.scan
    if can_regress(len(covariance), samples):
        noise = found.noise * regression_noise(covariance, samples)
    else:
        values, unusable = found.read(scan.sample_window())
        noise = found.noise * spatial_noise(np.where(unusable, np.nan, values))
    noise = np.maximum(noise, NOISE_FLOOR * scan.spread)
    if shape is not None:
        noise = shape * np.median(noise / shape)
    change = found.noise / noise
    whole, rank = subspace(covariance * np.outer(change, change), samples)
    return replace(
        found,
        noise=noise,
        screen=replace(found.screen, subspace=whole.first(rank)),
        means=((found.means + shifts * found.gains) * change).astype(np.float32),
    )


class _Sums(NamedTuple):
    fibres: _Part
    segments: _Part
    links: _Part
    gram: Array
    imputed: Array
    wild_count: int


def _sums(found: Survey, window: Window) -> _Sums:
    # One more fibre is read, to link this block's last one to the next block's first.
    fibres, across = found.fibres, 1 - found.fibres.axis
    longer = slice(window[across].start, min(window[across].stop + 1, fibres.shape[across]))
    wider = (window[0], longer) if across else (longer, window[1])
    values, unusable = found.read(wider)
    labels = fibres.labels(*wider)
    values -= found.means[labels]
    if found.has_gains:
        values /= found.gains[labels]
    dead = found.dead[labels]
    missing = unusable | dead
    holes = is_hole(missing)
    filled, coefficients, impulses, rare, wild_count = found.screen(values, missing)
    levels = found.levels[labels] + coefficients
    links = _link_sums(fibres, wider, coefficients, levels, holes)
    holes[length(window[0]) :] = holes[:, length(window[1]) :] = True

    # Dead fibres are measured too, so that each pass judges them afresh.
    unusable[holes] = True
    filled[holes] = 0
    strong = found.screen.subspace.strong
    count = len(strong.variances)
    scene = coefficients[..., :count] @ strong.basis.T
    residual = np.subtract(values, scene, out=values)
    residual -= (
        _shared(coefficients[..., count:], across) @ found.screen.subspace.basis[:, count:].T
    )
    np.putmask(residual, unusable, 0)
    clipped = np.clip(residual, -CLIP, CLIP)
    np.copyto(residual, clipped, where=impulses | rare)
    np.putmask(scene, unusable | (rare & ~dead), 0)  # or a small target would pass for a gain
    products = (scene * scene, scene * residual, residual, clipped * clipped)
    return _Sums(
        _part(labels, filled, ~holes, scene, *products),
        _part(fibres.segments(*wider, SEGMENTS), ~unusable, clipped),
        links,
        gram(filled),
        (missing | impulses)[~holes].sum(axis=0, dtype=np.int32),
        wild_count,
    )


def _shared(weak: Array, across: int) -> Array:
    """Weak components, only as far as a neighbouring fibre has them too: a median of three."""
    shared = weak.copy()
    lines = np.moveaxis(weak, across, 0)
    low, high = np.minimum(lines[:-2], lines[2:]), np.maximum(lines[:-2], lines[2:])
    np.moveaxis(shared, across, 0)[1:-1] = np.clip(lines[1:-1], low, high)
    return shared


def _link_sums(
    fibres: Fibres, window: Window, deviations: Array, levels: Array, holes: Array
) -> _Part:
    """Steps from each pixel to the next across the fibres, weighted towards flat ground, and
    summed for each pair of fibres and each half of their length."""
    halves = fibres.segments(*window, 2)
    if fibres.axis == 1:
        halves, deviations, levels, holes = (
            a.swapaxes(0, 1) for a in (halves, deviations, levels, holes)
        )
    linked = (np.diff(halves // 2, axis=1) == 1) & ~holes[:, 1:] & ~holes[:, :-1]
    across = np.square(np.diff(levels, axis=1)).sum(axis=2)
    along = np.square(np.gradient(levels, axis=0)).sum(axis=2) if len(levels) > 1 else 0 * holes
    activity = across + along[:, 1:] + along[:, :-1]
    weights = (linked / (activity + 4 * levels.shape[2]))[..., None]
    return _part(halves[:, :-1], weights, -np.diff(deviations, axis=1) * weights)


def _links(totals: _Totals, count: int) -> Links:
    weights, steps = (total.reshape(count, 2, -1)[:-1] for total in totals.values)
    whole = weights.sum(axis=1) + 1e-30
    halves = steps / (weights + 1e-30)
    doubt = (halves[:, 0] - halves[:, 1]) * np.sqrt(weights[:, 0] * weights[:, 1]) / whole
    return Links(steps.sum(axis=1) / whole, doubt, whole / whole.mean())


def _next_survey(old: Survey, shape: Array | None, run: Mapper) -> tuple[Survey, bool]:
    """One more pass, and whether it changed so little that another is not worth its time."""
    count, bands = old.means.shape
    fibres, segments = _Totals(count), _Totals(count * SEGMENTS)
    links = _Totals(count * 2)
    products, imputed, wild_count = np.zeros((bands, bands)), np.zeros(bands), 0
    for part in run(partial(_sums, old), blocks(old.scan.source.shape)):
        fibres.add(part.fibres)
        segments.add(part.segments)
        links.add(part.links)
        products += part.gram
        imputed += part.imputed
        wild_count += part.wild_count
    sums, pixels, scene, scene_squares, cross, residual, squares = fibres.values
    lengths, pieces = (total.reshape(count, SEGMENTS, bands) for total in segments.values)
    counts = lengths.sum(axis=1)
    safe_counts = np.maximum(counts, 1)

    gains, dead, explained = old.gains, np.zeros_like(old.dead), 0.0
    contrast = np.maximum(scene_squares - scene**2 / safe_counts, 1e-9)
    slopes = (cross - scene * residual / safe_counts) / contrast
    doubt = np.where(counts >= 8, 1 / contrast, np.inf)
    belief = shrunk(old.gains * (1 + slopes) - 1, doubt)
    broken = (belief.mean < GAIN_RANGE[0] - 1) | (belief.mean > GAIN_RANGE[1] - 1)
    if old.extensions.dead_lines:
        dead = broken | _erratic(lengths, pieces, slopes * belief.mean * contrast)
        dead &= dead.mean(axis=1, keepdims=True) < 0.5  # else too few bands are left to judge by
    if old.extensions.gains:
        gains = np.where(broken | dead, 1, 1 + belief.mean).astype(np.float32)
        explained = float(np.sum((gains - old.gains) ** 2 * contrast) / max(counts.sum(), 1))

    new = _recentred(old, sums, pixels, products, imputed, shape)
    change = new.noise / old.noise
    screen = replace(new.screen, wild_share=wild_count / max(counts.sum(), 1))
    # A fibre that was missing has only had its mean predicted; put the measured one back.
    means = new.means + (old.dead * residual / safe_counts / change).astype(np.float32)
    profiles = Profiles(means * change, counts * ~dead, old.screen.subspace, _links(links, count))
    stray = ((squares - counts) / np.sqrt(2 * safe_counts))[(counts > 0) & ~dead]
    settled = (
        np.quantile(np.abs(np.log(change)), 0.9) < 0.03
        and np.abs(np.log(change)).max() < 0.2
        and screen.limit > old.screen.limit - 0.5
        and explained < 0.02
        and np.mean(dead != old.dead) < 0.003
    )
    return replace(
        new,
        screen=screen,
        means=means,
        gains=gains,
        dead=dead,
        profiles=replace(profiles, unit=1 / change),
        fibre_excess=float(np.quantile(stray, 0.99)) if stray.size else 0.0,
    ), bool(settled)


def _erratic(lengths: Array, sums: Array, explained: Array) -> Array:
    """Fibres whose residual drifts from piece to piece, far more than their neighbours' does
    and than their own does in other bands."""
    counts = np.maximum(lengths.sum(axis=1), 1)
    scatter = np.sum(sums**2 / np.maximum(lengths, 1), axis=1) - sums.sum(axis=1) ** 2 / counts
    freedom = np.maximum(np.count_nonzero(lengths, axis=1) - 1, 1)
    level = np.maximum(scatter - np.maximum(explained, 0), 0) / freedom
    level /= np.maximum(ndimage.median_filter(level, (11, 1), mode="mirror"), 1)
    level /= np.maximum(np.median(level, axis=1, keepdims=True), 1)
    limits = special.chdtri(np.arange(1, SEGMENTS), 1e-4)
    return level * freedom > limits[freedom - 1]
