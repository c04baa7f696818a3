"""The lines of one capture, and the `Evidence` that they give under a pattern."""

import numpy as np
from scipy.fft import idct

from ..numerics.arrays import Array, gram, mixed
from ..sensor.noise.model import FEWEST_BANDS
from ..sensor.subspace.basis import USUAL_RANK, noise_edge, spectrum
from .evidence import Evidence

EDGE_MARGIN = 1.1
QUIETEST = 0.25  # a capture's noise variance, over the one that all are whitened by
REGRESSORS = 5  # eigenimages that a slope is fitted against
MOST_MISSING = 0.3  # of a pixel's bands
SPIKE = 6.0  # times an element's usual departure from the subspace
MEAN_WEIGHT = 0.1  # of a column's mean: U is an estimate too, and its error does not average out
FLATTEST = 0.05  # of the usual roughness
EDGE = 4.0  # a step's χ² along a whole column, beyond which it counts less
SMOOTH_RANK, SMOOTH_BANDS = 12, 8  # eigenvectors, and bands to a cosine, that explain a spectrum


class Scene:
    """Of (lines, columns, bands) values, with NaN where there is no measurement. They are counted
    from each band's `zero`, in units of its `noise`."""

    def __init__(self, values: Array, zero: Array, noise: Array) -> None:
        lines = ((values - zero) / noise).astype(np.float32)
        self._zero, self._noise = zero, noise
        self._lines, self._missing = lines, np.isnan(lines)
        lacking = self._missing[..., ~self._missing.all(axis=(0, 1))]
        self._usable = lacking.sum(axis=2) < MOST_MISSING * lacking.shape[2]
        self._filled = _first_guess(lines, self._missing)
        self.known: Array = (~self._missing & self._usable[..., None]).any(axis=0)
        self.jags = np.zeros(lines.shape[2])  # of the mean spectrum, at the last `evidence`

    def evidence(self, pattern: Array, is_first: bool) -> Evidence:
        usable = self._usable
        values, mean = self._centred(pattern.astype(np.float32))
        exact, noise = self._subspace(values, about_columns=is_first)
        basis = exact.astype(np.float32)
        for _ in range(2 * bool(self._filled.size)):
            np.copyto(values, mixed(mixed(values, basis), basis.T), where=self._missing)
        self._filled = values[self._missing] + np.broadcast_to(mean, values.shape)[self._missing]
        values -= _spikes(values - mixed(mixed(values, basis), basis.T), usable, noise)
        images = mixed(values, basis)
        values -= mixed(images, basis.T)
        self.jags = _jags(mean + self._zero / self._noise, exact, self._noise)

        terms = np.dstack([usable, images[..., :REGRESSORS]]).swapaxes(0, 1).astype(float)
        typical = terms.sum(axis=1) / np.maximum(usable.sum(axis=0), 1)[:, None]
        weighted = (terms - (1 - MEAN_WEIGHT) * typical[:, None]) * usable.T[..., None] / noise
        weighted = weighted.swapaxes(1, 2)

        paired = usable[:, 1:] & usable[:, :-1]
        turn, steps, weights = _weighed(np.diff(images, axis=1) * paired[..., None], paired, noise)
        # Against the middle of a step, so that a lower gain does not pass for smoother ground.
        middle = (terms[1:] + terms[:-1]) / 2
        products = (middle[..., None] * middle[..., None, :]).reshape(*middle.shape[:2], -1)
        between = weights.transpose(1, 2, 0) @ products
        return Evidence(
            exact @ turn,
            np.vstack([mean, exact.T[:REGRESSORS]]),
            weighted.astype(np.float32) @ values.swapaxes(0, 1),
            weighted @ terms,
            (weights * steps).transpose(1, 2, 0) @ middle,
            between.reshape(*between.shape[:2], terms.shape[2], -1),
        )

    def _centred(self, pattern: Array) -> tuple[Array, Array]:
        values = (self._lines - pattern[0]) / (1 + pattern[1])
        values[self._missing] = self._filled
        values[~self._usable] = 0
        mean = (values.sum(axis=(0, 1), dtype=float) / self._usable.sum()).astype(np.float32)
        values -= mean
        values[~self._usable] = 0
        return values, mean

    def _subspace(self, values: Array, about_columns: bool) -> tuple[Array, float]:
        """U, and the variance outside it. At first the columns' means are mostly pattern."""
        counts = self._usable.sum(axis=0)[:, None]
        products, pixels = gram(values), int(counts.sum())
        if about_columns:
            products -= gram(values.sum(axis=0) / np.sqrt(np.maximum(counts, 1)))
            pixels = max(pixels - int(np.count_nonzero(counts)), 1)
        variances, vectors = spectrum(products / pixels)
        bands = len(variances)
        noise = max(float(np.median(variances)), QUIETEST) if bands >= FEWEST_BANDS else 1.0
        rank = np.count_nonzero(variances > EDGE_MARGIN * noise_edge(bands, pixels) * noise)
        return vectors[:, : np.clip(rank, 1, USUAL_RANK)], noise


def _weighed(steps: Array, paired: Array, noise: float) -> tuple[Array, Array, Array]:
    """The steps' principal directions, the steps along those, and the precision of each.

    A step's variance is that of its noise, plus its pixel's roughness times its direction's.
    """
    roughness = np.ones((*paired.shape, 1))
    for _ in range(3):
        turn = spectrum(gram(steps / np.sqrt(1 + roughness)))[1]
        turned = mixed(steps, turn)
        excess = turned**2 - 2 * noise
        scene = np.maximum(excess[paired].sum(axis=0) / max(paired.sum(), 1), noise / 10)
        telling = (scene * roughness / (scene * roughness + 2 * noise)) ** 2
        own = np.maximum(np.average(excess / scene, 2, telling, keepdims=True), 0)
        beside = np.pad(own, ((0, 0), (1, 1), (0, 0)), "edge")
        roughness = own / 2 + (beside[:, 2:] + beside[:, :-2]) / 4
        roughness += FLATTEST * np.median(roughness) + 1e-4
    weights = paired[..., None] / (2 * noise + scene * roughness)

    def misfit() -> Array:
        return np.sum(weights * turned, axis=0) ** 2 / (weights.sum(axis=0) + 1e-12)

    # A scene goes on from line to line, so its lines count for less than their number.
    weights /= np.maximum(misfit().mean(axis=0), 1)
    weights /= np.maximum(misfit() / EDGE, 1)
    return turn, turned, weights


def _spikes(outside: Array, usable: Array, noise: float) -> Array:
    """The part of lone values that their element's other lines do not share."""
    middle = usable.sum(axis=0)[None, :, None] // 2

    def median(values: Array) -> Array:
        ordered = np.sort(np.where(usable[..., None], values, np.inf), axis=0)
        return np.nan_to_num(np.take_along_axis(ordered, middle, 0), posinf=0)

    departure = (outside - median(outside)) * usable[..., None]
    size = np.abs(departure)
    return departure * (size > SPIKE * np.maximum(median(size), noise**0.5))


def cosines(bands: int, count: int) -> Array:
    """(bands, count): the smoothest orthonormal spectra."""
    return idct(np.eye(bands, count), norm="ortho", axis=0)


def _jags(mean: Array, basis: Array, noise: Array) -> Array:
    """The part of a mean spectrum that is neither smooth nor like the scene's variation."""
    smooth = cosines(len(mean), len(mean) // SMOOTH_BANDS + 1) / noise[:, None]
    explained = np.linalg.qr(np.hstack([basis[:, :SMOOTH_RANK], smooth]))[0]
    return mean - explained @ (explained.T @ mean)


def _first_guess(lines: Array, missing: Array) -> Array:
    """Of each missing value: as far from its band's mean as the nearest band before it is."""
    count = np.maximum(np.sum(~missing, axis=(0, 1)), 1)
    mean = (np.nansum(lines, axis=(0, 1)) / count).astype(np.float32)
    scores = lines - mean
    spread = np.sqrt(np.nansum(scores**2, axis=(0, 1)) / count).astype(np.float32)
    scores /= np.maximum(spread, 1e-12)
    for order in (range(1, len(mean)), range(len(mean) - 2, -1, -1)):
        for band in order:
            here = scores[..., band]
            np.copyto(here, scores[..., band - order.step], where=np.isnan(here))
    return (np.nan_to_num(scores) * spread + mean)[missing]
