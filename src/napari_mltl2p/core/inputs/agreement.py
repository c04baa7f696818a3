"""Whether a capture holds a pattern, judged by what is sharp across its fibres."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, gram
from ..numerics.bend import Bend
from ..numerics.sampling import column_means

HARMFUL = 0.5  # with less of the pattern than this, taking all of it out adds stripes
WEAK, STRONG, ERRORS = 0.75, 3.0, 3.0  # shares that are doubtful, by so many standard errors
RIDGE = 0.01  # of each band's variance
SOUND, MOST_SOUND = 2.0, 0.75  # times its band's usual roughness; the share of the dead that are


class Agreement(NamedTuple):
    share: float  # β in: the capture's stripes = β × the pattern's
    error: float
    loose: dict[str, float]  # any β that is far from 1: of the "pattern", or of one part

    @property
    def is_harmful(self) -> bool:
        return self.share < HARMFUL and self.share + 2 * self.error < 1


def agreement(sample: Array, gain: Array, offset: Array, bend: Bend | None = None) -> Agreement:
    """Of (lines, fibres, bands) values with NaN for those that are no measurement."""
    means, whitening = column_means(sample), _whitening(sample)
    straight = column_means(bend.straightened(sample)) if bend else means
    scene = (straight - offset) / gain
    parts = {"gains": scene * (gain - 1), "offsets": offset + 0 * scene, "bends": means - straight}
    seen = _sharp(means) @ whitening
    parts = {name: _sharp(part) @ whitening for name, part in parts.items() if _sharp(part).any()}
    if not parts:
        return Agreement(1.0, 0.0, {})
    (share,), (error,) = _regress(seen, np.sum([*parts.values()], axis=0)[None])
    each = zip(parts, *_regress(seen, np.array([*parts.values()])), strict=True)
    loose = {name: own for name, own, doubt in each if own - ERRORS * doubt > STRONG}
    return Agreement(share, error, {"pattern": share} if share + 2 * error < WEAK else loose)


def likeness(one: Array, other: Array) -> float:
    """The correlation of two samples' stripes."""
    whitening = _whitening(np.concatenate([a - column_means(a) for a in (one, other)]))
    a, b = (_sharp(column_means(sample)) @ whitening for sample in (one, other))
    return float(np.sum(a * b) / (np.sqrt(np.sum(a * a) * np.sum(b * b)) or 1))


def look_sound(sample: Array, dead: Array) -> bool:
    """Whether most dead elements follow their neighbours as closely as live ones do."""
    if not dead[1:-1].any():
        return False
    alive = np.where(dead, np.nan, sample)
    roughness = column_means(np.abs(sample[:, 1:-1] - (alive[:, 2:] + alive[:, :-2]) / 2))
    usual = column_means(np.where(dead[1:-1], np.nan, roughness))
    judged = dead[1:-1] & np.isfinite(roughness + usual)
    varies = np.fmax.reduce(sample[:, 1:-1]) > np.fmin.reduce(sample[:, 1:-1])
    sound = varies & (roughness < SOUND * usual)
    return bool(judged.sum() >= 8 and sound[judged].mean() > MOST_SOUND)


def _sharp(values: Array) -> Array:
    """Second differences across the fibres, and 0 where they are not known."""
    return np.nan_to_num(np.diff(values, 2, axis=-2))


def _whitening(sample: Array) -> Array:
    """Weighs each spectral direction by how little the scene and its noise vary in it."""
    within = gram(_sharp(sample - column_means(sample)))
    spread = np.sqrt(np.diag(within) + np.sum(_sharp(column_means(sample)) ** 2, axis=0))
    spread = np.where(spread > 0, spread, np.inf)
    variances, vectors = np.linalg.eigh(within / np.outer(spread, spread))
    return vectors / spread[:, None] / np.sqrt(np.maximum(variances, 0) + RIDGE)


def _regress(seen: Array, parts: Array) -> tuple[list[float], list[float]]:
    """Least squares, with errors from the fibres' own scatter."""
    sizes = np.sqrt(np.sum(parts**2, axis=(1, 2))) + 1e-300
    parts = parts / sizes[:, None, None]
    inverse = np.linalg.inv(np.einsum("ifb,jfb->ij", parts, parts) + 1e-9 * np.eye(len(parts)))
    shares = inverse @ np.einsum("ifb,fb->i", parts, seen)
    left = seen - np.tensordot(shares, parts, 1)
    scatter = np.sum((inverse @ np.einsum("ifb,fb->if", parts, left)) ** 2, axis=1)
    usual = np.diag(inverse) * np.mean(left**2) if left.size else 0
    # Second differences of neighbouring fibres overlap.
    return (shares / sizes).tolist(), (np.sqrt(2 * np.maximum(scatter, usual)) / sizes).tolist()
