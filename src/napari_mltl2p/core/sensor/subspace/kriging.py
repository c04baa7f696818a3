"""Fills lines that are dead in every band, with filters learnt from the ground around them.

Around each missing pixel, the measured ones show how a pixel follows from those on both sides of a
gap. The weighted least-squares filter, min Σ w·(x − aᵀcontext)² + λ‖a − linear‖², follows edges at
any angle, which an interpolation along the row cannot (Li and Orchard, 2001).
"""

from itertools import product

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, spans
from ...numerics.parallel import Mapper

WIDEST, SHORTEST = 4, 8  # of a gap, in pixels
SIDE, REACH = 2, 2  # the context: lines on each side of the gap, and pixels along them either way
RADIUS = 12  # within which the filter is learnt
CHANNELS = 3  # the strongest ones, which it is learnt from
RIDGE = 0.007  # λ, as a share of the contexts' energy
BATCH = 64


def fill_lines(images: Array, holes: Array, run: Mapper) -> None:
    """Improve a first guess in place, where `holes` are thin lines along the columns or rows."""
    for values, gaps in ((images, holes), (images.swapaxes(0, 1), holes.T)):
        lines = ndimage.binary_opening(gaps, np.ones((SHORTEST, 1)))
        if lines.any():
            _fill_columns(values, gaps, lines, run)


def _fill_columns(images: Array, holes: Array, lines: Array, run: Mapper) -> None:
    margin = RADIUS + WIDEST + SIDE
    strongest = np.argsort(-images[::7, ::7].var(axis=(0, 1)))[:CHANNELS]
    guide = np.pad(images[..., strongest], ((margin, margin), (margin, margin), (0, 0)), "reflect")
    known = np.pad(~holes, margin)
    place = np.arange(holes.shape[1])
    before = place - np.maximum.accumulate(np.where(lines, -holes.shape[1], place), axis=1)
    after = (
        np.minimum.accumulate(np.where(lines, 2 * len(place), place)[:, ::-1], axis=1)[:, ::-1]
        - place
    )

    def fill(task: tuple[int, int, Array, Array]) -> Array:
        left, right, rows, columns = task
        across = np.r_[-left - SIDE + 1 : -left + 1, right : right + SIDE]
        down, aside = (a.ravel() for a in np.meshgrid(np.arange(-REACH, REACH + 1), across))
        linear = (down == 0) * ((aside == -left) * right + (aside == right) * left) / (left + right)
        filters = _filters(guide, known, rows + margin, columns + margin, down, aside, linear)
        context = images[
            np.clip(rows[:, None] + down, 0, len(images) - 1),
            np.clip(columns[:, None] + aside, 0, len(place) - 1),
        ]
        filtered = np.einsum("ij,ijk->ik", filters, context)
        return np.clip(filtered, context.min(axis=1), context.max(axis=1))

    tasks = []
    for left, right in product(range(1, WIDEST + 1), repeat=2):
        if left + right <= WIDEST + 1:
            rows, columns = np.nonzero(lines & (before == left) & (after == right))
            tasks += [(left, right, rows[s], columns[s]) for s in spans(len(rows), BATCH)]
    for (_, _, rows, columns), values in zip(tasks, list(run(fill, tasks)), strict=True):
        images[rows, columns] = values


def _filters(
    guide: Array,
    known: Array,
    rows: Array,
    columns: Array,
    down: Array,
    aside: Array,
    linear: Array,
) -> Array:
    """(pixels, context), each summing to 1. An example counts by its context's likeness."""
    width, flat = guide.shape[1], guide.reshape(-1, guide.shape[2])
    steps = np.arange(-RADIUS, RADIUS + 1)
    examples = (rows * width + columns)[:, None] + (steps[:, None] * width + steps).ravel()
    contexts = flat.take(examples[..., None] + down * width + aside, axis=0).swapaxes(2, 3)
    guess = contexts @ linear.astype(contexts.dtype)
    contexts = contexts - guess[..., None]
    misses = flat.take(examples, axis=0) - guess
    own = contexts[:, examples.shape[1] // 2, None]
    distances = np.square(contexts - own).sum(axis=(2, 3))
    floor = np.quantile(distances, 0.05, axis=1, keepdims=True) + 1e-12
    weights = known.take(examples) * floor / (distances + floor)
    weighted = (contexts * weights[..., None, None]).reshape(len(rows), -1, len(linear))
    normal = (weighted.mT @ contexts.reshape(weighted.shape)).astype(np.float64)
    ridge = RIDGE * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-12
    change = np.linalg.solve(
        normal + ridge * np.eye(len(linear)), weighted.mT @ misses.reshape(len(rows), -1, 1)
    )[..., 0]
    return linear * (1 - change.sum(axis=1, keepdims=True)) + change
