"""What was done to each value, as the bits of `Flag`."""

import numpy as np

from ..diagnostics.doubt import Doubt
from ..inputs.marks import BAD, KEEP, UNMARKED
from ..inputs.rulings import NOISY, SPIKES
from ..numerics.arrays import Array, Window
from .outcome import Outcome
from .outputs import Flag
from .solution import BOUND, REPLACED, SPARED, SPIKE, Solution

FILLED, SPIKE_REPLACED, SATURATED, MARKED, DOUBTED, NO_DATA = map(np.uint8, Flag)
PREDICTED = FILLED | SPIKE_REPLACED


def flags(
    outcome: Outcome, doubts: tuple[str, ...], solution: Solution, window: Window, bands: Array
) -> Array:
    """In the coordinates of the whole cube."""
    found = fates(outcome, solution, window, bands)
    mix = outcome.estimates.sensor.measurements.bands.mix[bands] != 0
    working = outcome.estimates.sensor.measurements.bands.working
    rows, columns = np.ogrid[window]
    suspect = np.zeros(found.shape, bool)
    placed = [doubt for doubt in doubts if isinstance(doubt, Doubt)]
    for one in (one for doubt in placed for one in doubt.suspects):
        down, across = one.window
        inside = (down.start <= rows) & (rows < down.stop)
        inside = inside & (across.start <= columns) & (columns < across.stop)
        suspect[inside] |= mix @ np.isin(working, one.bands)
    for entry in outcome.estimates.ledger:
        if any(entry.subject in doubt.subjects for doubt in placed):
            suspect |= (entry.elements @ mix.T)[entry.fibres.labels(*window)]
    return np.asarray(found | DOUBTED * (suspect & (found != NO_DATA)))


def fates(outcome: Outcome, solution: Solution, window: Window, bands: Array) -> Array:
    """The same, but for what the audit doubts."""
    measurements = outcome.estimates.sensor.measurements
    band_map, given = measurements.bands, measurements.source.given
    mix, nearest = band_map.mix[bands] != 0, band_map.nearest[bands]
    working = np.flatnonzero(mix.any(axis=0)) if mix.any() else np.zeros(1, int)
    own = _of_working_bands(outcome, solution, window, working)
    found = own.take(np.searchsorted(working, nearest), axis=2) * (nearest >= 0)
    for band in np.flatnonzero(mix.sum(axis=1) > 1):  # it shares the fates of those it is made of
        found[..., band] = np.bitwise_or.reduce(own[..., mix[band, working]], axis=2)
    absent = outcome.measured(window, bands)[1] | measurements.source.blank[window][..., None]
    if given and given.hides_values:
        verdicts = given.verdicts(window, bands)
        found[verdicts == BAD], found[verdicts == KEEP] = FILLED, 0
        found[given.marks.verdicts(window, bands) != UNMARKED] |= MARKED
    if given:
        found[..., np.isin(bands, given.marks.skipped)] = MARKED
    found[absent & (found & PREDICTED == 0)] = NO_DATA
    return found


def _of_working_bands(
    outcome: Outcome, solution: Solution, window: Window, working: Array
) -> Array:
    rejected, bits = outcome.rejected, np.zeros(SPARED + 1, np.uint8)
    spike = MARKED if SPIKES in rejected.kinds else SPIKE_REPLACED
    bits[[REPLACED, SPIKE, BOUND, SPARED]] = FILLED, spike, SATURATED, DOUBTED
    found = bits[solution.dense(solution.marks, window, working)]
    if solution.stripes.nnz:  # S has taken all that the solver's L does not explain
        freed = solution.dense(solution.stripes, window, working) != 0
        found[freed & (found == 0)] = MARKED if NOISY in rejected.kinds else FILLED
    if rejected:
        found[rejected.lines(window, working)] = MARKED
    return found
