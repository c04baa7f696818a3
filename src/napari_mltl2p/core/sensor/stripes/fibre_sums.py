"""One pass that adds up, for each fibre and band, how the values depart from the model so far."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...geometry.fibres import Fibres, LabelSums, Sums
from ...numerics.arrays import Array, Window, blocks, mixed
from ...numerics.compiled import kernel
from ...numerics.parallel import Mapper
from ..model import SensorModel
from ..noise.moments import Products
from ..subspace.inpainting import is_hole
from ..subspace.projection import RobustProjection
from ..subspace.rare_spectra import CLIP
from .response import Response

SEGMENTS = 8  # pieces of a fibre whose means are compared, to find stripes that come and go


@dataclass(frozen=True)
class ElementModel:
    """whitened value = mean + gain × deviation, for each fibre and band.

    Offsets drop out of the deviations whatever their size, so these show the scene and the noise.
    """

    sensor: SensorModel
    fibres: Fibres
    projection: RobustProjection
    means: Array
    gains: Array
    dead: Array  # erratic fibres, and those with a gain out of range

    @cached_property
    def deviations(self) -> Response:
        """What leaves only them."""
        return Response(self.fibres, self.means / self.gains, 1 - 1 / self.gains)


@dataclass(frozen=True)
class FibreSums:
    """Sums over each fibre and band of the scene as the subspace sees it, and of the residual."""

    deviations: Array
    pixels: Array  # (fibres, 1)
    scene: Array
    scene_squares: Array
    scene_times_residual: Array
    residual: Array
    clipped_squares: Array
    piece_counts: Array  # (fibres, SEGMENTS, bands)
    piece_sums: Array  # of the clipped residual
    products: Products
    spike_count: int

    @cached_property
    def counts(self) -> Array:
        return self.piece_counts.sum(axis=1)


def sum_fibres(model: ElementModel, run: Mapper) -> FibreSums:
    count, bands = model.means.shape
    totals = [LabelSums(count * pieces) for pieces in (1, SEGMENTS)]
    products, spike_count = None, 0
    for block in run(partial(_block, model), blocks(model.sensor.shape, paired=True)):
        for total, part in zip(totals, block.sums, strict=True):
            total.add(*part)
        products = block.products if products is None else products + block.products
        spike_count += block.spike_count
    assert products is not None
    pixels, deviations, scene, scene_squares, cross, residual, clipped_squares = totals[0].sums
    piece_counts, piece_sums = (total.reshape(count, SEGMENTS, bands) for total in totals[1].sums)
    return FibreSums(
        deviations,
        pixels,
        scene,
        scene_squares,
        cross,
        residual,
        clipped_squares,
        piece_counts,
        piece_sums,
        products,
        spike_count,
    )


class _Block(NamedTuple):
    sums: list[tuple[Array, list[Array]]]  # by fibre, and by piece
    products: Products
    spike_count: int


def _block(model: ElementModel, window: Window) -> _Block:
    fibres, across = model.fibres, 1 - model.fibres.axis
    values, unusable = model.sensor.read_for_fit(window)
    labels = fibres.labels(*window)
    model.deviations.remove(values, window)
    dead = model.dead.take(labels, axis=0)
    missing = unusable | dead
    holes = is_hole(missing)
    filled, coefficients, impulses, rare, spike_count, _ = model.projection(values, missing)
    filled[holes] = 0

    # Dead fibres are measured too, so that each pass judges them afresh.
    subspace = model.projection.subspace
    basis, strong = subspace.basis, len(subspace.strong.variances)
    scene = mixed(coefficients[..., :strong], basis[:, :strong].T)
    if strong < basis.shape[1]:
        values -= mixed(_shared(coefficients[..., strong:], across), basis[:, strong:].T)
    by_fibre, by_piece = Sums(labels), Sums(fibres.segments(*window, SEGMENTS))
    sums, pieces = (
        np.zeros((count, len(by.present), len(basis)), np.float32)
        for count, by in ((6, by_fibre), (2, by_piece))
    )
    imputed = np.zeros(len(basis), np.int32)
    verdicts = tuple(a.view(np.uint8) for a in (unusable, dead, impulses, rare))
    places = by_fibre.places, by_piece.places
    _add_up((values, scene, filled), holes, verdicts, CLIP, places, (sums, pieces), imputed)
    return _Block(
        [(by_fibre.present, [by_fibre(~holes), *sums]), (by_piece.present, [*pieces])],
        Products.of(filled, holes, imputed),
        spike_count,
    )


@kernel
def _add_up(
    blocks: tuple[Array, ...],
    holes: Array,
    verdicts: tuple[Array, ...],
    clip: float,
    places: tuple[Array, ...],
    sums: tuple[Array, ...],
    imputed: Array,
) -> None:
    """The sums of `FibreSums`, in its order."""
    (values, scenes, filled), (unusable, dead, impulses, rare) = blocks, verdicts
    (fibres, pieces), (by_fibre, by_piece) = places, sums
    bands, zero, limit = values.shape[2], np.float32(0), np.float32(clip)
    scene, residual = np.empty(bands, np.float32), np.empty(bands, np.float32)
    clipped = np.empty(bands, np.float32)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            if holes[i, j]:
                continue
            fibre, piece = np.uintp(fibres[i, j]), np.uintp(pieces[i, j])
            for k in range(bands):
                whole = values[i, j, k] - scenes[i, j, k]
                whole = zero if unusable[i, j, k] else whole
                bounded = clipped[k] = min(max(whole, -limit), limit)
                residual[k] = bounded if impulses[i, j, k] | rare[i, j, k] else whole
            for k in range(bands):  # without rare spectra, or a small target would pass for a gain
                seen = scenes[i, j, k]
                scene[k] = zero if unusable[i, j, k] | (rare[i, j, k] > dead[i, j, k]) else seen
            for k in range(bands):
                imputed[k] += unusable[i, j, k] | dead[i, j, k] | impulses[i, j, k]
            for k in range(bands):
                by_fibre[0, fibre, k] += filled[i, j, k]
                by_piece[0, piece, k] += np.float32(1) - np.float32(unusable[i, j, k])
            for k in range(bands):
                by_fibre[1, fibre, k] += scene[k]
                by_fibre[2, fibre, k] += scene[k] * scene[k]
            for k in range(bands):
                by_fibre[3, fibre, k] += scene[k] * residual[k]
                by_fibre[4, fibre, k] += residual[k]
            for k in range(bands):
                by_fibre[5, fibre, k] += clipped[k] * clipped[k]
                by_piece[1, piece, k] += clipped[k]


def _shared(weak: Array, across: int) -> Array:
    """Weak components, only as far as a neighbouring fibre has them too: a median of three."""
    shared = weak.copy()
    lines = np.moveaxis(weak, across, 0)
    low, high = np.minimum(lines[:-2], lines[2:]), np.maximum(lines[:-2], lines[2:])
    np.moveaxis(shared, across, 0)[1:-1] = np.clip(lines[1:-1], low, high)
    return shared
