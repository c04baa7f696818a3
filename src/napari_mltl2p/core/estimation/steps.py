"""Steps from each fibre to the next, measured where the scene is flat.

Two neighbours on flat ground see the same thing, so their difference is that of their stripes. Each
link's step is a weighted mean along it, with heavy-tailed weights
(c + ‖d − step‖² + ‖texture‖²)^(−TAIL).
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy import ndimage

from ..arrays import Array, Window, mixed, spans
from ..fibres import Fibres, LabelSums, Sums
from ..parallel import Mapper
from .families import Response
from .inpainting import fill_from_subspace, is_hole
from .moments import clip_wildest
from .noise import FEWEST_BANDS
from .sensor import SensorModel
from .subspace import Subspace

SEGMENTS = 5  # each measures a link's step by itself; an odd number, as scenes repeat by halves
TILE_LENGTH, TILE_WIDTH = 256, 64
WHITENING = 0.1  # the exponent that evens out the eigenimages; 0.5 would let the noise decide
# Weights of the step's own misfit, of its neighbours' along the link, and of the texture there:
OWN, NEAR, ALONG = 2.0, 1.5, 0.3
TAIL = 1.3  # the weights' exponent
SHORTEST_LINK, FEWEST_LINKS = 40, 24
TEXTURE = (
    1.0  # times the typical one is added to c, or a few pixels that happen to agree would decide
)
GUIDE_RANK = 10  # eigenimages in which flatness is judged
REWEIGHTINGS = 4
FLAT = 2.0  # c, in units of the noise's variance in a pixel
SUPPORTED_SHARE, DOUBT = 0.75, 2.0  # a correction is cut if so many errors cannot lift it to this
ROUGHER = 4.0  # standard errors, from which one link counts as made worse
PEELINGS = 5
SUPPORTED = 3.0  # standard errors, from which a spectrum's part in an eigenimage counts
GAIN_ERRORS = 2.0  # a gain spectrum is dropped unless its power is this many times its error's
STRIPED_BAND = 2.5  # a band's steps outside the subspace, over their errors, in variance
STRIPED_ELEMENT = 8.0  # or one step, in standard errors
SLOPE_LINKS = 7  # over which steps are compared
SLOPE_LIKENESS, SLOPE_POWER = 0.45, 20  # their correlation, and their power over the median one
CUT_LIKENESS = 0.5  # a correlation of two neighbours' textures, below which one is another thing
CUT_EXCESS = 3.0  # if their mismatch is also this many times the typical one


@dataclass(frozen=True)
class Steps:
    """For each link between two fibres, in σ."""

    weights: Array  # (SEGMENTS, links, 1)
    segments: Array  # (SEGMENTS, links, bands): each one's step
    levels: Array  # (SEGMENTS, links, bands): the value at which that was measured
    contrast: Array  # (links, bands): the variance of those values
    gain_steps: Array  # (links, bands): the step in log gain, times `contrast`
    cut: Array  # (links,): where the texture does not go on, as beside a road, or on a slope
    sigma: Array
    length: float  # of a typical link, in pixels
    zero: Array  # what the values count from

    @property
    def are_telling(self) -> bool:
        """Along a short fibre the scene hardly changes, so its steps repeat as a stripe's do."""
        return self.length >= SHORTEST_LINK and int(np.count_nonzero(self.trust)) >= FEWEST_LINKS

    @cached_property
    def trust(self) -> Array:
        """(links, 1): about 1 for a typical link, and 0 for one that says nothing of stripes."""
        total = self.weights.sum(axis=0)
        usable = ~self.cut[:, None] & (np.count_nonzero(self.weights, axis=0) > 1)
        return (
            np.minimum(total / np.median(total[usable]), 2) * usable if usable.any() else 0 * total
        )

    def mean(self, segments: Array) -> Array:
        return np.sum(segments * self.weights, axis=0) / (self.weights.sum(axis=0) + 1e-30)

    def errors(self, segments: Array) -> Array:
        """A sample of the error of `mean` from each segment's disagreement with it."""
        rest = self.weights.sum(axis=0) - self.weights
        present = np.maximum(np.count_nonzero(self.weights, axis=0), 1) / SEGMENTS
        return (segments - self.mean(segments)) * np.sqrt(self.weights / (rest + 1e-30) / present)

    @cached_property
    def centre(self) -> Array:
        """The value at which offsets are quoted."""
        return np.sum(self.mean(self.levels) * self.trust, axis=0) / self.trust.sum()

    def offset_spectra(self, segments: Array, amplitudes: Array, basis: Array) -> Array:
        """α, (channels, bands): the regression of the steps on the channels' steps.

        In the scene's eigenimages, its steps are large and line up with a channel's by chance. Each
        such part is shrunk by 1 − (SUPPORTED / its standard score)², or a faint stripe would paint
        a bright one.
        """
        root = np.sqrt(self.trust)
        mean, fit = self.mean(segments) * root, np.linalg.pinv(amplitudes * root)
        errors = (self.errors(segments) * root).reshape(-1, len(basis)) @ basis
        axes = basis @ np.linalg.eigh(errors.T @ errors)[1]
        spectra = fit @ mean
        misfit = np.square((mean - amplitudes * root @ spectra) @ axes)
        variance = np.maximum(
            fit**2 @ misfit, np.sum(fit**2, axis=1)[:, None] * misfit.mean(axis=0)
        )
        parts = spectra @ axes
        return (
            spectra - parts * np.minimum(SUPPORTED**2 * variance / (parts**2 + 1e-300), 1) @ axes.T
        )

    def gain_spectra(self, amplitudes: Array) -> Array:
        """β, (channels, bands): the regression of the steps in log gain on the channels' steps."""
        weights, evidence = self.contrast * self.trust, self.gain_steps * self.trust
        channels = amplitudes.shape[1]
        pairs = (amplitudes[:, :, None] * amplitudes[:, None]).reshape(len(amplitudes), -1)
        normal = (weights.T @ pairs).reshape(weights.shape[1], channels, channels)
        inverse = np.linalg.pinv(normal, hermitian=True)
        gains = np.einsum("bkl,lb->kb", inverse, amplitudes.T @ evidence)
        misfit = np.square(evidence - amplitudes @ gains * weights)
        scatter = (misfit.T @ pairs).reshape(normal.shape)
        errors = np.einsum("bkl,bkl->kb", inverse @ scatter, inverse)  # White's sandwich
        size = weights.mean(axis=0)
        kept = 1 - GAIN_ERRORS * (errors @ size) / (gains**2 @ size + 1e-300)
        return gains * np.maximum(kept, 0)[:, None]

    def in_single_bands(self, basis: Array) -> float:
        """The variance, in σ², of the steps that stand out and jump from band to band."""
        bands = len(basis)
        basis, root = basis[:, : bands // 2], np.sqrt(self.trust)

        def jagged(steps: Array) -> Array:
            outside = (steps - steps @ basis @ basis.T) * root
            return np.diff(outside, 2) / np.sqrt(6) if bands >= FEWEST_BANDS else outside

        mean, errors = jagged(self.mean(self.segments)), jagged(self.errors(self.segments))
        count = max(int(np.count_nonzero(root)), 1)
        own = np.mean(errors**2, axis=0)
        typical = np.maximum(own.sum(axis=0) / count, 2 / self.length)
        # What the next step has too is smooth, and so the scene's.
        padded = np.pad(mean, ((1, 1), (0, 0)))
        power = mean**2 - np.maximum(mean * (padded[2:] + padded[:-2]), 0).clip(max=mean**2)
        if bands < FEWEST_BANDS:  # then only a step that comes straight back is a stripe's
            power = np.clip(-mean * (padded[2:] + padded[:-2]), 0, mean**2)
        in_band = power.sum(axis=0) / count > STRIPED_BAND * typical
        alone = power > STRIPED_ELEMENT**2 * np.maximum(own, typical)
        return float(np.sum(power * (in_band | alone)) / (count * bands))

    def without(self, response: Response) -> "Steps":
        """What would be left after a correction, which is in the cube's own units."""
        response = response.scaled(1 / self.sigma)
        slope = response.slopes
        level = np.diff(response.intercept, axis=0) + np.diff(slope, axis=0) * self.levels
        return replace(self, segments=self.segments * (1 - (slope[1:] + slope[:-1]) / 2) - level)

    def supported(self, response: Response) -> Response:
        """A correction without those parts that make flat ground rougher beyond doubt: single
        fibres first, and then in each band all but the share that makes it smoothest."""
        before = self.mean(self.segments)
        variance = np.mean(self.errors(self.segments) ** 2, axis=0)
        typical = np.median(variance[self.trust[:, 0] > 0], axis=0) if self.trust.any() else 0.0
        weights = self.trust / (variance + np.maximum(typical, 2 / self.length))
        level = self.mean(self.levels) * self.sigma
        means = replace(self, segments=before, levels=level / self.sigma)
        for _ in range(PEELINGS):  # a wide false stripe shows only at its edges
            after = means.without(response).segments
            worse = weights * (after**2 - before**2) > ROUGHER**2
            if not worse.any():
                break
            first, second = (
                np.abs(response.intercept[side] + response.slopes[side] * level)
                for side in (np.s_[:-1], np.s_[1:])
            )
            kept = np.ones(response.intercept.shape, bool)
            kept[:-1] &= ~(worse & (first >= second))
            kept[1:] &= ~(worse & (first < second))
            response = response.weakened(kept)
        change = before - means.without(response).segments
        size = np.sum(weights * change**2, axis=0) + 1e-30
        share = np.sum(weights * change * before, axis=0) / size
        doubt = np.sqrt(np.sum((weights * change * (before - share * change)) ** 2, axis=0)) / size
        return response.weakened(
            np.where(share + DOUBT * doubt < SUPPORTED_SHARE, share.clip(0), 1)
        )


def measure_steps(sensor: SensorModel, scene: Subspace, fibres: Fibres, run: Mapper) -> Steps:
    along, across = (sensor.shape[axis] for axis in (fibres.axis, 1 - fibres.axis))
    # Tiles overlap by a fibre, so that every link lies in one.
    tiles = product(
        spans(along, TILE_LENGTH),
        (slice(s.start, s.stop + 1) for s in spans(across - 1, TILE_WIDTH)),
    )
    windows = [(b, a) if fibres.axis else (a, b) for a, b in tiles]
    totals = LabelSums(fibres.count * SEGMENTS)
    for part in run(partial(_tile, sensor, scene, fibres), windows):
        totals.add(*part)
    weights, before, after, squares_before, squares_after, textures = (
        total.reshape(fibres.count, SEGMENTS, -1)[:-1].swapaxes(0, 1) for total in totals.sums
    )
    whole = weights.sum(axis=0) + 1e-30
    variance_before, variance_after = (
        squares.sum(axis=0) / whole - np.square(sums.sum(axis=0) / whole)
        for sums, squares in ((before, squares_before), (after, squares_after))
    )
    variance = np.maximum(variance_before + variance_after, 0) / 2
    slopes = _slopes((after - before).sum(axis=0) / whole)
    return Steps(
        weights,
        (after - before) / (weights + 1e-30),
        (after + before) / (2 * weights + 1e-30),
        np.maximum(variance - 1, variance / 4),  # the noise is added after the gain
        (variance_after - variance_before) / 2,
        _cut(*textures.sum(axis=0).T) | slopes,
        sensor.noise.sigma,
        max(float(np.median(textures[..., 3].sum(axis=0))), 1),
        sensor.measurements.centre / sensor.noise.sigma,
    )


def _tile(
    sensor: SensorModel, scene: Subspace, fibres: Fibres, window: Window
) -> tuple[Array, list[Array]]:
    values, missing = sensor.read_for_fit(window)
    clip_wildest(values, sensor)
    if missing.any():  # the subspace goes through the mean, and need not hold the bands' medians
        mean = np.sum(values, axis=(0, 1), where=~missing) / np.maximum(
            np.sum(~missing, axis=(0, 1)), 1
        )
        values -= mean.astype(np.float32)
        fill_from_subspace(values, missing, scene)
        values += mean.astype(np.float32)
    guide = scene.first(GUIDE_RANK)
    scale = ((guide.variances + 1) ** -WHITENING).astype(np.float32)
    images, pieces, holes = (
        np.moveaxis(a, fibres.axis, 0)
        for a in (
            mixed(values, guide.basis * scale),
            fibres.segments(*window, SEGMENTS),
            is_hole(missing),
        )
    )
    labels = pieces[:, :-1] // SEGMENTS
    linked = (pieces[:, 1:] // SEGMENTS == labels + 1) & ~holes[:, 1:] & ~holes[:, :-1]
    links = Sums(labels)
    weights = _flatness(images, linked, links, FLAT * 2 * float(np.sum(scale**2)))

    def as_read(of_links: Array, side: int, mode: str = "constant") -> Array:
        """Each link's entry on the pixel before or after it, so that the values need no copy."""
        padding = ((0, 0), (side, 1 - side), (0, 0))[: of_links.ndim]
        padded = np.pad(of_links, padding, "edge" if mode == "edge" else "constant")
        return np.moveaxis(padded, 0, fibres.axis)

    adders = [Sums(as_read(pieces[:, :-1], side, "edge")) for side in (0, 1)]
    sides = [(add, as_read(weights, side)) for side, add in enumerate(adders)]
    squares = np.square(values)
    return adders[0].present, [
        adders[0](sides[0][1]),
        *(add(quantity, w) for quantity in (values, squares) for add, w in sides),
        adders[0](as_read(_textures(images, linked, links), 0)),
    ]


def _flatness(images: Array, linked: Array, links: Sums, floor: float) -> Array:
    """The weight of each pair of pixels. The fibres run down the first axis."""
    across = np.diff(images, axis=1)
    along = _beside(np.pad(_energy(np.diff(images, axis=0)), ((1, 1), (0, 0)), "edge"), 1)
    floor += TEXTURE * float(np.median(along[::3, ::3]))
    calm = floor + (along[:, 1:] + along[:, :-1]) * ALONG
    weights = linked / calm
    for _ in range(REWEIGHTINGS):
        steps = links(across, weights) / (links(weights) + np.float32(1e-30))
        misfit = _energy(across - steps[links.places])
        weights = (
            linked
            / (calm + OWN * misfit + _beside(np.pad(misfit, ((1, 1), (0, 0)), "edge"), 2) * NEAR)
            ** TAIL
        )
    return weights.astype(np.float32)


def _energy(images: Array) -> Array:
    return np.einsum("ijk,ijk->ij", images, images)


def _beside(values: Array, lag: int) -> Array:
    return (values[lag:] + values[:-lag]) / 2


def _textures(images: Array, linked: Array, links: Sums) -> Array:
    """a², b², ab and 1 for the two sides' deviations from their means along the link."""
    present = linked.astype(np.float32)
    a, b = (
        side - (links(side, present) / np.maximum(links(present), 1))[links.places]
        for side in (images[:, :-1], images[:, 1:])
    )
    products = [_energy(a), _energy(b), np.einsum("ijk,ijk->ij", a, b), present]
    return np.stack(products, axis=2) * present[..., None]


def _slopes(steps: Array) -> Array:
    """Runs of large steps that go the same way: a blurred edge in the scene, along the fibres."""
    power = np.vecdot(steps, steps)
    onward = np.pad(np.vecdot(steps[1:], steps[:-1]), 1)
    local, along = (ndimage.uniform_filter1d(a, SLOPE_LINKS) for a in (power, _beside(onward, 1)))
    return (along > SLOPE_LIKENESS * local) & (local > SLOPE_POWER * np.median(power))


def _cut(before: Array, after: Array, cross: Array, count: Array) -> Array:
    """A stripe scales the texture under it. Where nothing of it is left, the scene has changed."""
    likeness = cross / (np.sqrt(before * after) + 1e-30)
    mismatch = np.maximum(before, after) * (1 - likeness**2) / np.maximum(count, 1)
    typical = np.median(mismatch[count > 0]) if count.any() else 0
    return (likeness < CUT_LIKENESS) & (mismatch > CUT_EXCESS * typical)
