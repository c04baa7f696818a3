"""The bend of each element's response, from the lines of all captures together."""

import numpy as np

from ..numerics.arrays import Array, gram, spans
from ..numerics.bend import Bend
from ..numerics.sampling import column_means
from ..sensor.noise.model import FEWEST_BANDS
from ..sensor.stripes.curvature import fit_curves, joined_trial, show_curvature
from ..sensor.stripes.nonlinearity import FITTED_LINES
from ..sensor.subspace.basis import subspace
from ..verification.trial import SURE, verify

MOST_LINES = 512


def learn_bend(groups: list[Array], noise: Array) -> Bend:
    """Of (lines, columns, bands) values with NaN for gaps. It is straight unless they prove it."""
    bend, bands = np.zeros((3, *groups[0].shape[1:])), noise > 0
    if np.count_nonzero(bands) < FEWEST_BANDS:
        return Bend(*bend)
    every, sigma = -(-sum(map(len, groups)) // MOST_LINES), noise[bands]
    zero = np.nan_to_num(np.fmin.reduce([np.fmin.reduce(g, (0, 1)) for g in groups]))[bands]

    def whitened(columns: slice) -> Array:
        values = np.concatenate([group[::every, columns][..., bands] for group in groups])
        return ((values - zero) / sigma).astype(np.float32, order="C")

    strips = spans(bend.shape[1], FITTED_LINES)
    if not _show_curvature(whitened(strips[len(strips) // 2])):
        return Bend(*bend)
    cuts = np.cumsum([len(group[::every]) for group in groups[:-1]]).tolist()
    fits = [fit_curves(whitened(columns), cuts) for columns in strips]
    # The lifts are offsets, which the pattern takes next.
    curvature, pivot, reach = np.concatenate([fit.bend for fit in fits], axis=1)
    pivot += np.vstack([fit.lift for fit in fits])
    share = verify(joined_trial(fits), SURE).share
    bend[..., bands] = share * curvature / sigma, pivot * sigma + zero, reach * sigma
    return Bend(*bend * bool(share))


def _show_curvature(values: Array) -> bool:
    deviations = np.nan_to_num(values - column_means(values))
    pixels = deviations[..., 0].size
    space, rank = subspace(gram(deviations) / pixels, pixels)
    return show_curvature(values, space.first(max(rank, 1)))
