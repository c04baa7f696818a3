"""Stripes that repeat: a scanner's few detectors take the lines in turn, or read-outs alternate.

Every cycle measures the same steps, so their mean is all but free of the scene. The period is found
by epoch folding: an analysis of the variance between the places in a cycle.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg, ndimage, special

from ...geometry.fibres import Fibres
from ...inputs.rulings import PERIODIC
from ...numerics.arrays import Array
from ...numerics.compiled import kernel
from ...verification.trial import SURE
from ..noise.model import FEWEST_BANDS, NORMAL_MEDIAN
from ..proposal import Shift
from ..survey import Survey
from .differences import Differences
from .response import Response

PERIODIC_RANK = 3  # eigenimages in which a period is looked for, beside the channels
LONGEST_PERIOD = 64
FEWEST_CYCLES = 4
# The least share of the steps' variance that a period explains, and the most that is by chance.
EXPLAINED = ((0.6, 1e-6), (0.15, 1e-14))
REPEATED, REPEATED_ERRORS = 0.6, 6  # a correlation that shows a repeat; in standard errors too
SPECTRUM_RUN = 15  # bands, or frequencies, over which a power is averaged


def periodic_stripes(survey: Survey) -> Iterator[Shift]:
    steps = survey.differences
    if not (survey.sensor.extensions.shared_stripes and steps.are_telling):
        return
    filters = survey.channels.filters
    if period := _find_period(steps, np.hstack([filters, survey.basis[:, :PERIODIC_RANK]])):
        response = _response(steps, filters, period, survey.basis, survey.fibres)
        yield Shift(
            PERIODIC,
            response.scaled(steps.sigma),
            survey.witness,
            f"repeat every {period} lines",
            SURE,
        )


def _find_period(steps: Differences, filters: Array) -> int:
    """The shortest period that explains about as much of the filtered steps as any does, or 0."""
    root = np.sqrt(steps.trust)
    amplitudes, count = steps.mean(steps.segments) @ filters, int(np.count_nonzero(root))
    amplitudes = amplitudes - np.median(amplitudes, axis=0)
    energy = np.sum((amplitudes * root) ** 2, axis=0) + 1e-300
    explained = {}
    periods = np.arange(2, min(LONGEST_PERIOD, count // FEWEST_CYCLES) + 1)
    fitted = _cycle_energies(np.ascontiguousarray(amplitudes), steps.trust[:, 0].copy(), periods)
    shares = 1 - (1 - fitted / energy) * (count / (count - periods))[:, None]
    for period in periods[shares.max(axis=1, initial=0) > EXPLAINED[-1][0]].tolist():
        cycle = _folded(amplitudes, steps.trust, period)
        misfit = (amplitudes - _repeated(cycle, len(root))) * root
        left = np.minimum(np.sum(misfit**2, axis=0) / energy, 1)
        if not _significance(left, count, period)[1].any():
            continue
        # A scene that repeats, as on a conveyor, is evidence only once. Or the harmonics that it
        # has in common with the period would pass for stripes.
        independent = min(_repeat_length(misfit), count)
        if independent <= period:
            continue
        share, sure = _significance(left, independent, period)
        explained[period] = np.sum(share * sure)
    best = max(explained.values(), default=0)
    return min(period for period, share in explained.items() if share > 0.9 * best) if best else 0


def _significance(left: Array, pairs: int, period: int) -> tuple[Array, Array]:
    """The share that a cycle explains beyond chance, and whether that is enough."""
    chance = special.betainc((pairs - period) / 2, (period - 1) / 2, left)
    share = 1 - left * pairs / (pairs - period)
    return share, np.any([(share > least) & (chance < most) for least, most in EXPLAINED], axis=0)


def _repeat_length(steps: Array) -> int:
    """After how many pairs some channel's steps come again; all of them, if none does."""
    count = len(steps)
    overlap = count - np.arange(count // 2 + 1)[:, None]
    padded = fft.next_fast_len(count + len(overlap), real=True)
    power = np.abs(fft.rfft(steps, padded, axis=0)) ** 2
    products = fft.irfft(power, padded, axis=0)[: len(overlap)]
    likeness = products / overlap / (products[0] / count + 1e-300)
    again = likeness > np.maximum(REPEATED, REPEATED_ERRORS / np.sqrt(overlap))
    again &= np.minimum.accumulate(likeness) < 0  # near pairs are alike in any smooth scene
    return int(np.argmax(again.any(axis=1))) or count


def _response(
    steps: Differences, filters: Array, period: int, basis: Array, fibres: Fibres
) -> Response:
    """One offset and gain for each place in the cycle."""
    pairs, centre = len(steps.trust), steps.centre
    places = _repeated(np.eye(period), pairs)
    cycle = _folded(steps.mean(steps.segments) @ filters, steps.trust, period)
    # Shapes of a cycle that come back to their start, the strongest first.
    closed = linalg.null_space(np.ones((1, period)))
    turn, sizes, _ = np.linalg.svd(closed.T @ cycle)
    shapes = closed @ turn
    strong = shapes[:, : np.count_nonzero(sizes**2 > period)]
    gains = strong @ steps.gain_spectra(places @ strong)
    segments = steps.segments - places @ gains * (steps.levels - centre)
    offsets = shapes @ steps.offset_spectra(segments, places @ shapes, basis)
    cycles = (np.cumsum(a, axis=0) - a for a in (offsets, gains))
    offset, gain = (cycle - cycle.mean(axis=0) for cycle in cycles)
    offset += _common_offset(offset, steps.zero + centre, np.c_[1 / steps.sigma, basis])
    offset, gain = _repeated(offset, pairs + 1), _repeated(gain, pairs + 1)
    return Response.from_logs(fibres, offset, gain, centre)


def _common_offset(offsets: Array, spectrum: Array, basis: Array) -> Array:
    """A few detectors' offsets do not average to zero, and no step shows what they have in common.

    It makes the mean spectrum jagged, by a known amount, so a Wiener filter takes it from there.
    `basis` holds spectra that are no sign of it, the likeliest first.
    """
    period, bands = offsets.shape
    if bands < FEWEST_BANDS:
        return np.zeros(bands)
    # Where most detectors agree, they are sound, and have nothing in common.
    size = np.median(np.abs(offsets), axis=0) / NORMAL_MEDIAN
    size = np.minimum(ndimage.median_filter(size, SPECTRUM_RUN, mode="mirror"), 3 * size)
    scale = np.maximum(size, 0.1 * size.max() + 1e-12)
    smooth = np.column_stack([basis[:, : bands // 4 + 1], np.ones(bands)]) / scale[:, None]
    rest = spectrum / scale - smooth @ np.linalg.lstsq(smooth, spectrum / scale)[0]
    coefficients = fft.dct(rest, norm="ortho")
    expected = np.mean(
        fft.dct(np.clip(offsets, -3 * size, 3 * size) / scale, norm="ortho") ** 2, axis=0
    ) / (period - 1)
    expected, power = (
        ndimage.uniform_filter1d(a, SPECTRUM_RUN) for a in (expected, coefficients**2)
    )
    gain = expected / np.maximum(power, expected + 1e-30)
    return fft.idct(gain * coefficients, norm="ortho") * size**2 / scale


def _folded(values: Array, trust: Array, period: int) -> Array:
    """The weighted mean at each place in the cycle."""
    table = np.zeros((-(-len(values) // period) * period, values.shape[1] + 1))
    table[: len(values), :-1], table[: len(values), -1:] = values * trust, trust
    sums = table.reshape(-1, period, table.shape[1]).sum(axis=0)
    return sums[:, :-1] / (sums[:, -1:] + 1e-30)


@kernel
def _cycle_energies(values: Array, trust: Array, periods: Array) -> Array:
    """(periods, channels): how much of the weighted energy `_folded` explains."""
    energies = np.zeros((len(periods), values.shape[1]))
    for n, period in enumerate(periods):
        sums, weights = np.zeros((period, values.shape[1])), np.zeros(period)
        for pair in range(len(values)):
            place = pair % period
            weights[place] += trust[pair]
            for k in range(values.shape[1]):
                sums[place, k] += trust[pair] * values[pair, k]
        for place in range(period):
            for k in range(values.shape[1]):
                energies[n, k] += sums[place, k] ** 2 / (weights[place] + 1e-30)
    return energies


def _repeated(cycle: Array, count: int) -> Array:
    return cycle[np.arange(count) % len(cycle)]
