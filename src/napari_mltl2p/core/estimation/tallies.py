"""What one pass adds up: sums for each fibre, and products of the bands."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array, Window, blocks, gram, length, mixed
from ..fibres import Fibres, Sums
from ..parallel import Mapper
from .inpainting import fill_from_neighbours, is_hole
from .offsets import Links
from .outliers import CLIP

if TYPE_CHECKING:
    from .survey import Survey

SEGMENTS = 8  # pieces of a fibre whose means are compared, to find stripes that come and go
WILDEST = 100  # spreads: the first pass has no other guard against hot pixels


class Moments(NamedTuple):
    sums: Array  # (fibres, bands)
    pixels: Array  # (fibres, 1)
    products: Array  # (bands, bands)
    imputed: Array  # (bands,): how many of the values were predicted


@dataclass(frozen=True)
class Tally:
    """Sums over each fibre and band of the scene as the subspace sees it, and of the residual."""

    moments: Moments
    scene: Array
    scene_squares: Array
    scene_times_residual: Array
    residual: Array
    clipped_squares: Array
    piece_counts: Array  # (fibres, SEGMENTS, bands)
    piece_sums: Array  # of the clipped residual
    links: Links
    wild_count: int

    @property
    def counts(self) -> Array:
        return self.piece_counts.sum(axis=1)


class _Part(NamedTuple):
    """One block's sums: for each quantity, a row for each label in `present`."""

    present: Array
    quantities: list[Array]

    @classmethod
    def of(cls, labels: Array, *quantities: Array) -> "_Part":
        sums = Sums(labels)
        return cls(sums.present, [sums(quantity) for quantity in quantities])

    def add_to(self, totals: list[Array], label_count: int) -> None:
        if not totals:
            totals += [np.zeros((label_count, rows.shape[1])) for rows in self.quantities]
        for total, rows in zip(totals, self.quantities, strict=True):
            total[self.present] += rows


def plain_moments(found: "Survey", run: Mapper) -> Moments:
    """Of the values as they are, for when there is no subspace yet."""
    count, bands = found.means.shape
    totals: list[Array] = []
    products = np.zeros((bands, bands))
    for part, more in run(partial(_plain_block, found), blocks(found.scan.source.shape)):
        part.add_to(totals, count)
        products += more
    return Moments(totals[0], totals[1], products, np.zeros(bands))


def _plain_block(found: "Survey", window: Window) -> tuple[_Part, Array]:
    values, unusable = found.read(window)
    holes = is_hole(unusable)
    np.clip(values, -WILDEST, WILDEST, out=values)
    fill_from_neighbours(values, unusable)
    values[holes] = 0
    precise = values.astype(np.float64)
    return _Part.of(found.fibres.labels(*window), precise, ~holes), gram(precise)


def tally(found: "Survey", run: Mapper) -> Tally:
    """Of the deviations from the survey's model."""
    count, bands = found.means.shape
    fibres: list[Array] = []
    pieces: list[Array] = []
    halves: list[Array] = []
    products, imputed, wild_count = np.zeros((bands, bands)), np.zeros(bands), 0
    for block in run(partial(_block, found), blocks(found.scan.source.shape)):
        block.fibres.add_to(fibres, count)
        block.pieces.add_to(pieces, count * SEGMENTS)
        block.halves.add_to(halves, count * 2)
        products += block.products
        imputed += block.imputed
        wild_count += block.wild_count
    sums, pixels, scene, scene_squares, cross, residual, clipped_squares = fibres
    piece_counts, piece_sums = (total.reshape(count, SEGMENTS, bands) for total in pieces)
    return Tally(
        Moments(sums, pixels, products, imputed),
        scene,
        scene_squares,
        cross,
        residual,
        clipped_squares,
        piece_counts,
        piece_sums,
        _links(*(total.reshape(count, 2, -1)[:-1] for total in halves)),
        wild_count,
    )


class _Block(NamedTuple):
    fibres: _Part
    pieces: _Part
    halves: _Part
    products: Array
    imputed: Array
    wild_count: int


def _block(found: "Survey", window: Window) -> _Block:
    # One more fibre is read, only to link this block's last one to the next block's first.
    fibres, across = found.fibres, 1 - found.fibres.axis
    longer = slice(window[across].start, min(window[across].stop + 1, fibres.shape[across]))
    rows, columns = (window[0], longer) if across else (longer, window[1])
    values, unusable = found.read((rows, columns))
    labels = fibres.labels(rows, columns)
    values -= found.means[labels]
    if found.has_gains:
        values /= found.gains[labels]
    dead = found.dead[labels]
    missing = unusable | dead
    holes = is_hole(missing)
    filled, coefficients, impulses, rare, wild_count = found.screen(values, missing)
    levels = found.levels[labels] + coefficients
    halves = _steps_across(fibres, (rows, columns), coefficients, levels, holes)
    holes[length(window[0]) :] = holes[:, length(window[1]) :] = True
    unusable[holes], filled[holes] = True, 0

    # Dead fibres are measured too, so that each pass judges them afresh.
    basis, strong = found.screen.subspace.basis, len(found.screen.subspace.strong.variances)
    scene = mixed(coefficients[..., :strong], basis[:, :strong].T)
    residual = np.subtract(values, scene, out=values)
    if strong < basis.shape[1]:
        residual -= mixed(_shared(coefficients[..., strong:], across), basis[:, strong:].T)
    np.copyto(residual, 0, where=unusable)
    clipped = np.clip(residual, -CLIP, CLIP)
    np.copyto(residual, clipped, where=impulses | rare)
    np.copyto(scene, 0, where=unusable | (rare & ~dead))  # or a small target would pass for a gain
    products = (scene * scene, scene * residual, residual, clipped * clipped)
    return _Block(
        _Part.of(labels, filled, ~holes, scene, *products),
        _Part.of(fibres.segments(rows, columns, SEGMENTS), ~unusable, clipped),
        halves,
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


def _steps_across(
    fibres: Fibres, window: Window, deviations: Array, levels: Array, holes: Array
) -> _Part:
    """Steps from each pixel to the next across the fibres, weighted towards flat ground, and
    summed for each pair of fibres and each half of their length."""
    halves, deviations, levels, holes = (
        np.moveaxis(a, fibres.axis, 0)
        for a in (fibres.segments(*window, 2), deviations, levels, holes)
    )
    linked = (np.diff(halves // 2, axis=1) == 1) & ~holes[:, 1:] & ~holes[:, :-1]
    across, along = (
        np.einsum("ijk,ijk->ij", change, change)
        for change in (np.diff(levels, axis=1), np.gradient(levels, axis=0))
    )
    activity = across + along[:, 1:] + along[:, :-1]
    weights = (linked / (activity + 4 * levels.shape[2]))[..., None]
    return _Part.of(halves[:, :-1], weights, -np.diff(deviations, axis=1) * weights)


def _links(weights: Array, steps: Array) -> Links:
    """The two halves of a fibre measure the same step, so their difference shows its error."""
    whole = weights.sum(axis=1) + 1e-30
    halves = steps / (weights + 1e-30)
    doubt = (halves[:, 0] - halves[:, 1]) * np.sqrt(weights[:, 0] * weights[:, 1]) / whole
    return Links(steps.sum(axis=1) / whole, doubt, whole / whole.mean())
