"""Impulses so dense that they pass for noise: salt and pepper, or values at random.

They inflate a band's σ until none of them stands out. So they are judged by each band's robust
spread, and the bands' covariance is learnt again without them, in turns. Those in the bands where
they are dense are then left out of the whole fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...numerics.arrays import Array, Window, gram, median, mixed, with_margin
from ...numerics.compiled import kernel
from ..model import SensorModel
from ..noise.model import FEWEST_BANDS, NORMAL_MEDIAN, regression_noise
from ..noise.moments import NOISE_FLOOR
from ..subspace.basis import Subspace, subspace
from ..subspace.inpainting import fill_from_neighbours, fill_from_subspace, is_hole
from .spikes import OUTLIER, above_neighbours, stand_alone

GLANCE, SAMPLE = 32, 80  # pixels a side, to look for them and to learn from
DENSE = 0.02, 0.35  # of a band's values; more are a part of the scene
FEWEST_DENSE = 3  # bands; real scenes have one or two that look so
SOME = 0.005  # of a band's values, from which it is screened along with those
CHANCE = 2  # times what chance gives; more company than that, and they are the scene's texture
ROUNDS = 6
LIMIT = 3.7  # robust σ
MOST = 0.8  # of the impulses lie on two values, and in as many bands only they do: salt and pepper
RUN = 7  # bands in a row that depart the same way are a feature of the scene


@dataclass(frozen=True)
class DenseImpulses:
    """Finds them in any window. Arrays are in the σ of `sensor`, whose stripes are taken out."""

    sensor: SensorModel
    mean: Array
    sigma: Array
    scene: Subspace
    bands: Array  # whether they are dense in each
    levels: Array | None = None  # (levels, bands) as stored, if they take no other values; or NaN

    def __call__(self, window: Window) -> Array:
        outer, inner = with_margin(window, 1, self.sensor.shape)
        values, missing, _ = self.sensor.read(outer)
        if self.levels is not None:
            stored = self.sensor.measurements.source.stored(outer)
            return ((stored == self.levels[:, None, None]).any(axis=0) & ~missing)[inner]
        signs, whitened = self.signs(values, missing), self.whitened(values, missing)
        runs = np.abs(ndimage.correlate1d(signs, np.ones(RUN), mode="constant")) == RUN
        hit = (signs != 0) & self.bands & ~ndimage.maximum_filter1d(runs, RUN)
        # The pixels around it are the witness: the prediction must lie nearer to them.
        predicted = whitened.copy()
        fill_from_subspace(predicted, missing | hit, self.scene)
        np.copyto(whitened, predicted, where=missing)
        seen = above_neighbours(whitened, np.arange(hit[..., 0].size)).reshape(hit.shape)
        return (hit & (np.abs(seen - whitened + predicted) < np.abs(seen)))[inner]

    def signs(self, values: Array, missing: Array, limit: float = LIMIT) -> Array:
        """±1 where a value is far from what the rest of its pixel predicts, and else 0."""
        whitened = self.whitened(values, missing)
        precision = self.scene.precision.astype(np.float32)
        signs, flat = np.zeros(values.shape, np.int8), (-1, values.shape[2])
        pulls = mixed(whitened, precision).reshape(flat)
        _peel(pulls, missing.reshape(flat), precision, limit, signs.reshape(flat))
        return signs

    def whitened(self, values: Array, missing: Array) -> Array:
        return np.where(missing, 0, (values - self.mean) / self.sigma).astype(np.float32, order="C")


def dense_impulses(sensor: SensorModel) -> DenseImpulses | None:
    """None if no band has them, which a glance tells for most cubes."""
    if sensor.shape[2] < FEWEST_BANDS or not sensor.extensions.impulses:
        return None
    if not _dense_bands(_off_neighbours(sensor, *_sample(sensor, GLANCE))).any():
        return None
    # Salt piles up like a ceiling, and is no bound unless far more of it lies together.
    bounds = sensor.measurements.bounds._replace(scattered=True)
    sensor = replace(sensor, measurements=replace(sensor.measurements, bounds=bounds))
    values, missing = _sample(sensor, SAMPLE)
    hit, present = _off_neighbours(sensor, values, missing), ~is_hole(missing)
    filled = values.copy()
    fill_from_neighbours(filled, missing | hit)
    for _ in range(ROUNDS):
        if not _dense_bands(hit).any():
            return None
        model = _fitted(sensor, filled[present], (missing | hit)[present])
        hit = model.signs(values, missing) != 0
        whitened = model.whitened(values, missing)
        fill_from_subspace(whitened, missing | hit, model.scene)
        filled = whitened * model.sigma + model.mean
    hit = model.signs(values, missing, OUTLIER) != 0
    bands = _dense_bands(hit)
    if not bands.any():
        return None
    stored = sensor.measurements.source.stored(sensor.measurements.sample_window(SAMPLE))
    return replace(model, bands=bands, levels=_levels(stored, hit & bands, missing))


def _levels(stored: Array, hit: Array, missing: Array) -> Array | None:
    """Salt and pepper are known by their values, even where the scene is nearly as dark. Not so
    if the scene has those values itself, as where its noise is clipped."""
    values, counts = np.unique(stored[hit], return_counts=True)
    common = np.argsort(counts)[-2:]
    common = common[counts[common] > SOME * counts.sum()]
    on_level = ((stored == values[common, None, None, None]) & ~missing).sum(axis=(1, 2))
    hits = hit.sum(axis=(0, 1))
    own = on_level > CHANCE * np.maximum(hits, SOME * hit[..., 0].size)
    if counts[common].sum() < MOST * counts.sum() or own.any(axis=0).mean() > 1 - MOST:
        return None
    return np.where(own, np.nan, values[common, None])


def _sample(sensor: SensorModel, side: int) -> tuple[Array, Array]:
    values, missing, _ = sensor.read(sensor.measurements.sample_window(side))
    return np.where(missing, np.float32(0), values), missing


def _least_spread(sensor: SensorModel) -> Array:
    """A median of coarsely stored numbers can be far below their noise."""
    measurements = sensor.measurements
    return np.maximum(NOISE_FLOOR * measurements.spread, measurements.quantum) / sensor.noise.sigma


def _off_neighbours(sensor: SensorModel, values: Array, missing: Array) -> Array:
    """A first guess: values far from the pixels around them, as the rest of their pixel is not."""
    pixels = np.arange(missing[..., 0].size)
    spread = median(np.abs(above_neighbours(values, pixels)).T)
    least = OUTLIER / NORMAL_MEDIAN * np.maximum(spread, _least_spread(sensor))
    return stand_alone(values, pixels, least).reshape(values.shape) & ~missing


def _dense_bands(hit: Array) -> Array:
    """Impulses fall independently of each other. The scene's texture gathers in certain pixels,
    and a faulty line's values lie side by side."""
    counts, shares = hit.sum(axis=(0, 1)), hit.mean(axis=(0, 1))
    pairs = np.maximum(*((a[1:] & a[:-1]).sum(axis=(0, 1)) for a in (hit, hit.swapaxes(0, 1))))
    scattered = pairs <= CHANCE * counts * shares + OUTLIER * np.sqrt(counts * shares + 0.5)
    dense = scattered & (shares > DENSE[0]) & (shares < DENSE[1])
    others = (hit.sum(axis=2, keepdims=True) - 1) * hit[..., dense]
    gathered = others.sum() > (CHANCE * shares.sum() + 1) * counts[dense].sum()
    return scattered & (shares > SOME) & (dense.sum() >= FEWEST_DENSE and not gathered)


def _fitted(sensor: SensorModel, spectra: Array, predicted: Array) -> DenseImpulses:
    """Each band's σ is a median, so that the impulses that are still in do not count."""
    mean, count = spectra.mean(axis=0), len(spectra)
    centred = spectra - mean
    covariance = gram(centred) / count
    least = _least_spread(sensor)
    # Predicted values lack the noise that measured ones have.
    sigma = np.maximum(regression_noise(covariance, count), least)
    covariance += np.diag(sigma**2 * (1 / np.maximum(1 - predicted.mean(axis=0), 0.1) - 1))
    sigma = np.maximum(regression_noise(covariance, count), least)
    whole, rank = subspace(covariance / np.outer(sigma, sigma), count)
    scene = whole.first(max(rank, 1))
    scores = np.abs(centred / sigma @ scene.precision) / np.sqrt(scene.precision.diagonal())
    middles = np.sort(np.where(predicted, np.inf, scores), axis=0)[
        (~predicted).sum(0) // 2, np.arange(len(mean))
    ]
    robust = np.maximum(sigma * np.minimum(middles / NORMAL_MEDIAN, 1), least)
    whole, rank = subspace(
        (covariance - np.diag(sigma**2 - robust**2)) / np.outer(robust, robust), count
    )
    return DenseImpulses(sensor, mean, robust, whole.first(max(rank, 1)), np.ones(len(mean), bool))


@kernel
def _peel(pulls: Array, missing: Array, precision: Array, limit: float, signs: Array) -> None:
    """Forward selection: leave out the value that the others predict worst, and judge the rest
    anew. `pulls` are P·x, and each step takes a Schur complement of P. A pixel of which too much
    would go is odd as a whole, and keeps all."""
    bands = pulls.shape[1]
    columns, weights = np.empty((bands, bands), np.float32), np.empty(bands, np.float32)
    gone = np.empty(bands, np.bool_)
    for pixel in range(len(pulls)):
        pull, gaps = pulls[pixel], 0
        for band in range(bands):
            weights[band], gone[band] = precision[band, band], False
            gaps += missing[pixel, band]
        for step in range(bands if 2 * gaps < bands else 0):
            worst, most = -1, limit * limit
            for band in range(bands):
                if not gone[band]:
                    score = np.inf if missing[pixel, band] else pull[band] ** 2 / weights[band]
                    if score > most:
                        worst, most = band, score
            if worst < 0:
                break
            if 2 * step > bands + gaps:
                signs[pixel] = 0
                break
            if not missing[pixel, worst]:
                signs[pixel, worst] = 1 if pull[worst] > 0 else -1
            gone[worst], column = True, columns[step]
            for band in range(bands):
                column[band] = precision[worst, band]
            for earlier in range(step):
                share = columns[earlier, worst]
                for band in range(bands):
                    column[band] -= share * columns[earlier, band]
            scale = np.float32(1 / np.sqrt(weights[worst]))
            size = pull[worst] * scale
            for band in range(bands):
                column[band] *= scale
                pull[band] -= size * column[band]
                weights[band] = max(weights[band] - column[band] ** 2, np.float32(1e-6))
