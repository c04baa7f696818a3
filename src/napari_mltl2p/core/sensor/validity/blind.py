"""Fibres that get no light."""

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from scipy import ndimage

from ...geometry.fibres import Fibres
from ...inputs.rulings import DEAD
from ...numerics.arrays import Array, Window, blocks, in_each_pixel, with_margin
from ...verification.optics import shoulders
from ...verification.trial import Trial
from ..model import SensorModel
from ..proposal import Replacement
from ..survey import Survey
from .censoring import BLANK_WIDTH

FLAT_ERRORS = 5.0  # standard errors by which a blind element's variance may exceed the noise's
BLIND_DEPTHS = 1.5, 6.0  # σ below its neighbours, if they are textured and if they are not
BLIND_BANDS = 0.4  # the share of the bands in which it must be
TEXTURED = 2.0  # a variance, over the most that a blind element has
SHORTEST_BLIND = 24  # pixels; a shorter fibre is often flat by itself
EVEN = 0.2  # the ground on one side must rise by this share of that on the other
VOTED = 3.0  # standard errors of the vote
SOFT = 0.25  # of an edge that goes on outwards: a shadow fades, and a blind line does not
DARKEST_SHARE = 0.02  # of the scene; a blind element reads no more than these do


def blind_lines(survey: Survey) -> Iterator[Replacement]:
    """No light in most bands, so that no other band can show it.

    Such a fibre varies only by its noise, and lies well below those on both sides. So may a road,
    but that is brighter than the darkest of the scene.
    """
    sensor, fibres, moments = survey.sensor, survey.fibres, survey.moments
    if not sensor.extensions.dead_lines:
        return
    sigma, pixels = sensor.noise.sigma, moments.pixels
    most = 1 + FLAT_ERRORS * np.sqrt(2 * sensor.noise.inflation / np.maximum(pixels, 1))
    flat = (moments.variances / sigma**2 < most) & (pixels >= SHORTEST_BLIND)
    if not (flat.mean(axis=1) > BLIND_BANDS).any():
        return
    measured, depth = pixels[:, 0] > 0, np.zeros(flat.shape)
    levels = moments.means[measured] / sigma
    depth[measured] = ndimage.grey_closing(levels, (BLANK_WIDTH, 1), mode="mirror") - levels
    # On ground that is flat itself, a shallow valley is an offset.
    textured = np.mean(moments.variances / sigma**2 > TEXTURED * most, axis=1) > 0.25
    least = np.where(ndimage.binary_dilation(textured, iterations=2), *BLIND_DEPTHS)
    suspects = np.mean(flat & (depth > least[:, None]), axis=1) > BLIND_BANDS
    if not suspects.any():
        return
    values, missing = sensor.read_for_fit(sensor.measurements.sample_window())
    share = min(DARKEST_SHARE + suspects.mean(), 1)
    known, values = (~missing).astype(np.float32), np.where(missing, 0, values)
    for fibre in np.flatnonzero(suspects):  # by the mean of its flat bands, which has little noise
        bands = flat[fibre].astype(np.float32)
        counts = known @ bands
        brightness = (values @ bands)[counts > 0] / counts[counts > 0]
        level = np.mean((moments.means[fibre] / sigma)[flat[fibre]])
        suspects[fibre] = brightness.size and level < np.quantile(brightness, share) + 1
    if not suspects.any():
        return
    bands = flat[suspects].mean(axis=0) >= BLIND_BANDS
    depths = depth @ bands / max(bands.sum(), 1)
    vote = partial(_votes, sensor, fibres, suspects, bands, depths)
    both, one = reduce(np.add, survey.run(vote, blocks(sensor.shape)))
    elements = suspects[:, None] & (flat | (flat.mean(axis=1) > 0.8)[:, None])
    # A sign test of the votes, in which a blind line would have all.
    claimed = np.sqrt(np.maximum(both + one, 1))[None, :, None] * elements
    agreed = (both - one) / np.maximum(both + one, 1)
    steps = np.diff(moments.means / sigma @ bands / max(bands.sum(), 1))
    blur = np.zeros(fibres.count)
    for (run,) in ndimage.find_objects(ndimage.label(suspects)[0]):
        blur[run] = shoulders(steps, run.start - 1, run.stop - 1, np.median(np.abs(steps)))
    trial = Trial(claimed * agreed[:, None], claimed, blur[:, None] / SOFT)
    yield Replacement(DEAD, fibres, trial, VOTED)


def _votes(
    sensor: SensorModel,
    fibres: Fibres,
    suspects: Array,
    bands: Array,
    depths: Array,
    window: Window,
) -> Array:
    """Each suspect's pixels that have brighter ground on both sides, and those with it on one.

    The scene goes on across a blind fibre. Dark ground that something bright only grazes has a
    valley in its means too. Beyond the image's edge, the valley's mean depth counts.
    """
    wide, inner = with_margin(window, BLANK_WIDTH, fibres.shape)
    labels = fibres.labels(*wide)
    if not suspects[labels].any():
        return np.zeros((2, fibres.count))
    values, missing, _ = sensor.read(wide)
    known = ~missing & bands
    counts = in_each_pixel(known)
    brightness = np.sum(values, axis=2, where=known) / np.maximum(counts, 1)
    sound, across = ~suspects[labels] & (counts > 0), 1 - fibres.axis
    rises = []
    for turn in (np.asarray, partial(np.flip, axis=across)):
        places = np.where(turn(sound), np.indices(labels.shape)[across], -1)
        nearest = np.maximum.accumulate(places, axis=across)
        side = turn(np.take_along_axis(turn(brightness), nearest, across))
        rises.append(np.where(turn(nearest) < 0, depths[labels], side - brightness))
    low, high = np.sort(rises, axis=0)
    both = low > np.maximum(BLIND_DEPTHS[0], EVEN * high)
    lit = (high > BLIND_DEPTHS[0]) & (counts > 0)
    voters = (labels[inner][(lit & side)[inner]] for side in (both, ~both))
    return np.array([np.bincount(some, minlength=fibres.count) for some in voters])
