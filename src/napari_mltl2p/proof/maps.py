"""Maps derived from several bands, in which stripes show long before they do in one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, spatial

from ..core.numerics.arrays import Array
from ..io import Cube
from .sampling import measured

NOISE_FLOOR = 1e-4  # of a band's own noise variance, for bands that are mixes of others
FAINT = 1.5  # a component's variance over the noise's
CONTRAST = (1, 99)  # percentiles


class Formula(NamedTuple):
    """`compute` takes an image for each of `bands`, and where those lie in the spectrum."""

    bands: tuple[str, ...]
    text: str
    compute: Callable[[Array, Array], Array]

    def require(self, cube: Cube, bands: Sequence[int]) -> None:
        """Raise the ValueError that a map of these bands would, without reading the cube."""
        self.compute(np.ones(len(bands)), _places(cube, bands))


def _places(cube: Cube, bands: Sequence[int]) -> Array:
    return np.array(bands) if cube.wavelengths is None else cube.wavelengths[list(bands)]


def _depth(images: Array, places: Array) -> Array:
    if not min(places[0], places[2]) < places[1] < max(places[0], places[2]):
        raise ValueError("The centre of a band depth must lie between its two shoulders.")
    (left, centre, right), share = images, (places[1] - places[0]) / (places[2] - places[0])
    return 1 - centre / (left + share * (right - left))


FORMULAS = {
    "Band ratio": Formula(("A", "B"), "A / B", lambda x, _: x[0] / x[1]),
    "Normalised difference": Formula(
        ("A", "B"), "(A − B) / (A + B)", lambda x, _: (x[0] - x[1]) / (x[0] + x[1])
    ),
    "Band depth": Formula(("Left", "Centre", "Right"), "1 − centre / continuum", _depth),
}


def band_map(cube: Cube, formula: Formula, bands: Sequence[int]) -> Array:
    """NaN where a band has no data, or where the formula divides by zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        image = formula.compute(np.moveaxis(measured(cube, bands), 2, 0), _places(cube, bands))
    return np.where(np.isfinite(image), image, np.nan)


@dataclass(frozen=True)
class Components:
    """The minimum noise fraction (MNF) transform: C v = λ N v, by falling λ.

    C is the covariance of the bands, and N that of the noise, from the differences of neighbouring
    pixels. Fit it to the input alone, so that before and after have the same weights.
    """

    bands: Array  # those that vary, and that most pixels have
    mean: Array
    weights: Array  # (bands, components), which give the noise a variance of 1
    variances: Array  # λ

    @staticmethod
    def fit(values: Array) -> "Components":
        varies = np.fmax.reduce(values, axis=(0, 1)) > np.fmin.reduce(values, axis=(0, 1))
        counts = np.isfinite(values).sum(axis=(0, 1))
        bands = np.flatnonzero(varies & (counts > counts.max() / 2))
        values = values[..., bands]
        pixels = _complete(values)
        steps = np.concatenate([_complete(np.diff(values, axis=axis)) for axis in (0, 1)])
        if not 0 < len(bands) < min(len(pixels), len(steps)):
            raise ValueError(
                "Components need more pixels with data in every band than there are bands that "
                "vary. Take a larger region, or fewer bands."
            )
        noise, total = np.atleast_2d(np.cov(steps.T) / 2, np.cov(pixels.T))
        noise += NOISE_FLOOR * np.diag(np.where(noise.diagonal() > 0, noise.diagonal(), 1))
        variances, weights = linalg.eigh(total, noise)
        return Components(bands, pixels.mean(axis=0), weights[:, ::-1], variances[::-1])

    @property
    def late(self) -> int:
        """The last component that stands clear of the noise."""
        return max(int(np.count_nonzero(self.variances > FAINT)) - 1, 0)

    def image(self, values: Array, number: int) -> Array:
        if number >= len(self.bands):
            raise ValueError(f"This cube has components 0 to {len(self.bands) - 1}; pick one.")
        return (values[..., self.bands] - self.mean) @ self.weights[:, number].astype(values.dtype)


def _complete(values: Array) -> Array:
    """The pixels that have every band, as rows."""
    return values[np.isfinite(values).all(axis=2)]


def contrast(image: Array) -> tuple[float, float]:
    """Limits from the picture before, to be used for the one after as well."""
    known = image[np.isfinite(image)]
    low, high = map(float, np.percentile(known, CONTRAST)) if known.size else (0.0, 0.0)
    return low, high if high > low else low + max(abs(low), 1.0)


def continuum_removed(cube: Cube, stored: Array) -> Array:
    """A spectrum of the cube over its upper convex hull (Clark and Roush, 1984).

    NaN in the bands that the file calls bad, and wherever the hull is not positive.
    """
    places = _places(cube, range(len(stored)))
    values = stored * (1 if cube.scale is None else cube.scale)
    values += 0 if cube.offset is None else cube.offset
    values = values if cube.good_bands is None else np.where(cube.good_bands, values, np.nan)
    x, y = (along[np.isfinite(values)] for along in (places, values))
    if len(set(x)) < 2:
        return np.full(len(stored), np.nan)
    # Two corners below the ends leave only the upper side among the spectrum's own points.
    unit = np.column_stack([(v - v.min()) / (np.ptp(v) or 1) for v in (x, y)])
    corners = spatial.ConvexHull(np.vstack([unit, [[0, -1], [1, -1]]])).vertices
    top = sorted(corners[corners < len(x)], key=x.__getitem__)
    hull = np.interp(places, x[top], y[top])
    ratio: Array = values / np.where(hull > 0, hull, np.nan)
    return ratio
