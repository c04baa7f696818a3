"""Would a faint feature survive? It is planted in the cube, which is then restored again."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..core.inputs.settings import Settings
from ..core.numerics.arrays import Array, Sliceable, Window
from ..core.pipeline.restorer import Restorer
from ..core.pipeline.step import Step
from .cubes import as_float, central, finite_mean

MOST_PIXELS = 128**2
MOST_PLACES, MOST_SHARE = 7, 0.02  # more, and the feature would no longer be rare
APART = 8  # pixels between two places
USUAL_WIDTH = 5  # bands
FALSE_ALARMS = 0.01  # of the places with no feature
RUNGS = 5  # of the ladder of depths, each twice or half the last


@dataclass(frozen=True)
class Feature:
    """An absorption, or a share of another material, in a square of pixels.

    Attributes
    ----------
    depth : float
        The share of the signal that it absorbs at its centre; negative for an emission.
    centre, width : float
        Of its Gaussian, with the width at half its depth. In the units of the wavelengths if those
        are given, else in bands. The defaults are the middle band, and five bands.
    size : int
        The side of the square.
    spectrum : array of one value a band
        In place of the Gaussian: this material, which then takes the share `depth` of each pixel.
    """

    depth: float = 0.05
    centre: float | None = None
    width: float | None = None
    size: int = 3
    spectrum: ArrayLike | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.depth, Real) and 0 < abs(float(self.depth)) <= 1):
            raise ValueError(
                f"The depth is {self.depth!r}; give a share between −1 and 1 but for 0, such as "
                "0.05 for 5 %."
            )
        if not (isinstance(self.size, Integral) and self.size >= 1):
            raise ValueError(f"The size is {self.size!r}; give a whole number of pixels from 1.")
        if self.width is not None and not (isinstance(self.width, Real) and self.width > 0):
            raise ValueError(f"The width is {self.width!r}; give a number above 0.")

    def on(self, ground: Array, wavelengths: ArrayLike | None) -> Array:
        """What it adds to spectra, at a depth of 1."""
        bands = ground.shape[-1]
        if self.spectrum is not None:
            return np.nan_to_num(_by_band("spectrum", self.spectrum, bands) - ground)
        x = _by_band("wavelengths", np.arange(bands) if wavelengths is None else wavelengths, bands)
        centre = x[bands // 2] if self.centre is None else self.centre
        step = np.median(np.abs(np.diff(x))) if bands > 1 else 1
        profile = 0.5 ** np.square(2 * (x - centre) / (self.width or USUAL_WIDTH * step))
        if not np.nanmax(profile) > 0.1:
            raise ValueError(
                f"No band sees a feature that narrow at {centre:g}. The bands lie from "
                f"{np.nanmin(x):g} to {np.nanmax(x):g}, about {step:.3g} apart. Move or widen it."
            )
        return np.nan_to_num(-profile * ground)


def _by_band(name: str, values: ArrayLike, bands: int) -> Array:
    if np.shape(values) != (bands,):
        raise ValueError(f"Give the {name} as {bands} values, one a band, not {np.shape(values)}.")
    return np.asarray(values, float)


@dataclass(frozen=True)
class Survival:
    """What became of a feature. A limit is infinite if not even a depth of 1 would show."""

    feature: Feature
    kept: float  # the share of it that is in L
    limit_before: float  # the least depth that can be told from the noise, in the input
    limit_after: float  # and in L
    places: tuple[tuple[int, int], ...]  # the first row and column of each square
    planted: Array = field(repr=False, compare=False)  # its mean spectrum, in the cube's units
    recovered: Array = field(repr=False, compare=False)  # and what that added to L

    @property
    def summary(self) -> str:
        before, after = (
            f"from a depth of {100 * limit:.2g} %" if limit < 0.995 else "at no depth"
            for limit in (self.limit_before, self.limit_after)
        )
        depth, size, count = abs(self.feature.depth), self.feature.size, len(self.places)
        return (
            f"L keeps {100 * self.kept:.0f} % of a feature that is {100 * depth:g} % deep and "
            f"{size} × {size} pixels large, planted at {count} place{'s' * (count > 1)}. It can "
            f"be told from the noise {before} in the input, and {after} in L."
        )


def survival(
    data: Sliceable | Restorer,
    feature: Feature | None = None,
    settings: Settings | None = None,
    *,
    wavelengths: ArrayLike | None = None,
    region: Window | None = None,
    nodata: float | None = None,
    checkpoint: Callable[[], object] = lambda: None,
) -> Survival:
    """Plant a feature at a few places, and restore the cube with and without it.

    Of a large cube or `region`, the central 128 × 128 pixels are restored by themselves, up to
    seven times. A `Restorer` brings its marks, profile and look-up table.

    The limits are the depths at which a matched filter finds half the places, while it raises a
    false alarm at one in a hundred of the others.
    """
    whole = data if isinstance(data, Restorer) else Restorer(data, nodata)
    feature, settings = feature or Feature(), settings or Settings()
    window = central(whole.data.shape, MOST_PIXELS, region)
    stored = np.asarray(whole.data[*window, :])

    def restored(cube: Array) -> Step:
        steps = _cropped(whole, window, cube).steps(settings, checkpoint=checkpoint)
        return deque(steps, 1).pop()

    feature.on(np.ones(stored.shape[2]), wavelengths)  # refuse a bad one before any work
    plain = restored(stored)
    before, after = (as_float(cube, "cube", whole.nodata) for cube in (stored, plain.clean))
    before = np.where(whole.marks.bad(window), after, before)
    squares = _squares(before, feature.size)
    unit = np.array([feature.on(after[square], wavelengths) for square in squares])
    unit *= np.sign(feature.depth) * np.isfinite([before[square] for square in squares])

    def added_to_clean(depth: float) -> Array:
        cube = stored.astype(before.dtype)
        for square, values in zip(squares, unit, strict=True):
            cube[square] += depth * values
        clean = as_float(restored(cube).clean, "cube", whole.nodata)
        return np.nan_to_num([clean[square] - after[square] for square in squares])

    depth, noise = abs(feature.depth), plain.noise
    weighted = unit / np.where(noise > 0, noise, np.inf) ** 2
    if not weighted.any():
        raise ValueError("The feature lies in bands that are empty, constant or skipped. Move it.")
    recovered = added_to_clean(depth)
    weights = _matched_filter(before, unit.mean(axis=(0, 1, 2)), noise)

    def response(added: Array) -> float:
        return float(np.median(added.mean(axis=(1, 2)) @ weights))

    first = _threshold(before, weights, feature.size) / response(unit)
    needed = _threshold(after, weights, feature.size)
    last = _least(lambda depth: response(added_to_clean(depth)) / needed, first)
    return Survival(
        feature,
        float(np.sum(recovered * weighted) / np.sum(depth * unit * weighted)),
        first if 0 <= first <= 1 else np.inf,
        last,
        tuple((window[0].start + r.start, window[1].start + c.start) for r, c in squares),
        depth * unit.mean(axis=(0, 1, 2)),
        recovered.mean(axis=(0, 1, 2)),
    )


def _cropped(whole: Restorer, window: Window, values: Array) -> Restorer:
    detector, glt = whole.detector, None if whole.glt is None else whole.glt[window]
    if detector and glt is None:
        origin = *(detector.origin[0] + span.start for span in window), detector.origin[1]
        detector = detector.lined_up(values.shape, origin, (0, 0, 0))
    marks = whole.marks.crop(*window)
    return Restorer(values, whole.nodata, marks=marks, detector=detector, glt=glt)


def _squares(cube: Array, size: int) -> list[Window]:
    """At random on measured ground, and on no common line, which would make a stripe of them."""
    depth = np.isfinite(cube).sum(axis=2)
    free = ndimage.minimum_filter(2 * depth > depth.max(), size + 2, mode="constant")
    if 16 * size**2 > np.count_nonzero(2 * depth > depth.max()) or not free.any():
        raise ValueError(
            f"The {len(cube)} × {cube.shape[1]} pixels that are tried hold too little data for a "
            f"feature of {size} × {size}. Make it smaller, or choose another region."
        )
    count = np.clip(MOST_SHARE * free.sum() / size**2, 1, MOST_PLACES)
    rng, found = np.random.default_rng(0), list[Window]()
    while len(found) < count and free.any():
        top, left = (rng.choice(np.argwhere(free)) - size // 2).tolist()
        found.append((slice(top, top + size), slice(left, left + size)))
        rows, columns = (
            np.abs(np.arange(length) - first - size // 2)
            for length, first in zip(free.shape, (top, left), strict=True)
        )
        free &= np.minimum.outer(rows, columns) >= size
        free &= np.maximum.outer(rows, columns) >= size + APART
    return found


def _matched_filter(cube: Array, target: Array, noise: Array) -> Array:
    """C⁻¹·target, with the input's covariance: that of L has no inverse."""
    used, weights = noise > 0, np.zeros(len(noise))
    spectra = _centred(cube)[np.isfinite(cube).any(axis=2)][:, used] / noise[used]
    covariance = (spectra.T @ spectra + used.sum() * np.eye(used.sum())) / len(spectra)
    weights[used] = np.linalg.solve(covariance, target[used] / noise[used]) / noise[used]
    return weights


def _centred(cube: Array) -> Array:
    return np.nan_to_num(cube - finite_mean(cube, (0, 1)))


def _threshold(cube: Array, weights: Array, size: int) -> float:
    """The filter's response that squares with no feature seldom pass."""
    scores = ndimage.uniform_filter(_centred(cube) @ weights, size)
    scores = scores[ndimage.minimum_filter(np.isfinite(cube).any(axis=2), size, mode="constant")]
    return float(np.quantile(scores, 1 - FALSE_ALARMS) - np.median(scores))


def _least(excess: Callable[[float], float], start: float) -> float:
    """The depth at which `excess` passes 1. A faint feature is kept less well than a clear one,
    so no single depth tells."""
    depth = start if 0 < start < 1 else 1.0
    value = excess(depth)
    for _ in range(RUNGS - 1):
        if value < 1 and depth == 1:
            return np.inf
        other = min(2 * depth, 1.0) if value < 1 else depth / 2
        found = excess(other)
        if (found < 1) != (value < 1):
            return depth + (other - depth) * (1 - value) / (found - value)
        depth, value = other, found
    return depth if value >= 1 else depth / value if value > depth else np.inf
