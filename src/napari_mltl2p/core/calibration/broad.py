"""What many columns have together, in every scene: seams between amplifiers, and soft shadows.

No prior for single columns can hold those, so each gets a profile across the columns of its own.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from ..numerics.arrays import Array
from ..sensor.noise.model import NORMAL_MEDIAN
from .evidence import Evidence

SHAPES = 3  # of the smooth spectra, for each of the offset and the gain
STANDING = 4.5  # times the spread of the same measure over all columns
STEEP = 6.0  # the same for a seam, which moves half of the image if it is wrong
IN_EACH = 0.5  # of the size, which each scene must show
SPILL = 0.15  # of a seam's step, in either beside it; a blur of half a pixel gives 0.2
ALONE = 4  # columns on each side of a seam, with no step half as large
SOFT, HARD = (0.5, 0.7, 1.0, 1.4, 2.0, 2.8), (0.75, 1.75)  # columns: Gaussians' σ, and half boxes
WIDTHS = np.array([*SOFT, *HARD])
PLACES = 2  # for a shadow's centre in each column
MOST = 24  # profiles in one round


def fit_broad(found: list[Evidence], shapes: Array) -> Array | None:
    """The pattern of those that the scenes still show. `shapes` is (2, bands, smooth spectra)."""
    pulls, precisions = np.stack([one.steps(shapes[..., :1]) for one in found], axis=2)[..., 0]
    precisions += 1e-12
    places = np.flatnonzero(np.any([*map(_are_seams, pulls, precisions)], axis=0))
    blocks = np.arange(pulls.shape[2] + 1) > places[:, None]
    profiles = np.vstack([blocks, *_shadows(pulls[1], precisions[1])])[:MOST].astype(float)
    if not len(profiles):
        return None
    return _fitted(found, profiles - profiles.mean(axis=1, keepdims=True), shapes[..., :SHAPES])


def _are_seams(pulls: Array, precisions: Array) -> Array:
    """Of (scenes, pairs of columns). An edge in the scenes went through the optics, and spills
    into the steps beside it. Dust comes back."""
    steps = pulls.sum(axis=0) / precisions.sum(axis=0)
    sizes, signs = np.abs(steps), np.sign(steps)
    spread = np.median(sizes) / NORMAL_MEDIAN
    shown = pulls * signs / precisions + precisions**-0.5  # a dark scene cannot deny a gain
    beside = ndimage.maximum_filter(sizes, footprint=[1, 0, 1])
    around = np.arange(-ALONE, ALONE + 1) != 0
    others = ndimage.maximum_filter(sizes, footprint=around, mode="constant", cval=np.inf)
    return np.asarray(
        (sizes * _sureness(precisions) > STEEP * spread)
        & (shown.min(axis=0) > IN_EACH * sizes)
        & (beside < SPILL * sizes + spread / 2)
        & (others < sizes / 2)
    )


def _sureness(precisions: Array) -> Array:
    """Of the steps around each, up to 1 for typical ones. Rough ground gives larger ones by chance.
    A step's own precision would not do, as a true seam lowers it."""
    total = precisions.sum(axis=0)
    return np.sqrt(np.minimum(ndimage.median_filter(total, 4 * ALONE + 1) / np.median(total), 1))


def _shadows(pulls: Array, precisions: Array) -> list[Array]:
    """The dips that match the steps in gain best, on both their flanks."""
    columns, reach = np.arange(pulls.shape[1] + 1), int(4 * WIDTHS.max())
    centres = np.arange(PLACES * len(columns)) / PLACES
    near = centres.astype(int)[:, None] + np.arange(-reach, reach + 1)
    dips = -_shades(near - centres[:, None])
    steps = np.vstack([pulls / precisions, pulls.sum(axis=0) / precisions.sum(axis=0)])
    steps = np.pad(steps, ((0, 0), (reach, reach + 1)))[:, near[:, :-1] + reach]
    flanks = np.array([np.diff(dips).clip(max=0), np.diff(dips).clip(min=0)])
    depths = np.einsum("fwcn,scn->sfwc", flanks, steps) / np.sum(flanks**2, axis=3)
    pooled = depths[-1].mean(axis=0)
    scores = pooled / (np.median(np.abs(pooled), axis=1, keepdims=True) / NORMAL_MEDIAN + 1e-12)
    # An edge has only one flank, and a road is not in every scene.
    sound = depths.min(axis=(0, 1)) > IN_EACH * pooled
    fits = np.where(sound & (scores > STANDING), pooled**2 * np.sum(flanks**2, axis=(0, 3)), 0)
    found = []
    while fits.max() > 0:
        at, place = np.unravel_index(np.argmax(fits), fits.shape)
        if 0 < at < len(SOFT):  # sharp dust is left to the priors of single columns
            found.append(_shades(columns - centres[place])[at])
        fits[np.abs(centres - centres[place]) < 2 * (WIDTHS[at] + WIDTHS[:, None])] = 0
    return found


def _shades(distances: Array) -> Array:
    """One for each of the `WIDTHS`. Sharp dust must not be given the tails of a soft shadow."""
    soft = (np.exp(-0.5 * (distances / width) ** 2) for width in SOFT)
    return np.array([*soft, *(np.abs(distances) < width for width in HARD)])


def _fitted(found: list[Evidence], profiles: Array, shapes: Array) -> Array:
    """By least squares, with a spectrum of offsets and one of gains for each profile."""

    def pattern(sizes: Array) -> Array:
        return profiles.T @ sizes @ shapes.swapaxes(1, 2)

    pull = profiles @ sum(one.gradient() for one in found) @ shapes
    units = np.eye(pull.size).reshape(-1, *pull.shape)
    curvature = np.zeros(units.shape)
    for (n, unit), one in product(enumerate(units), found):
        curvature[n] += profiles @ one.times(pattern(unit)) @ shapes
    normal = curvature.reshape(pull.size, -1)
    # The ridge shares a step out between offset and gain where the scenes cannot.
    sizes = np.linalg.solve(normal + np.diag(1e-3 * normal.diagonal() + 1e-12), pull.ravel())
    return pattern(sizes.reshape(pull.shape))
