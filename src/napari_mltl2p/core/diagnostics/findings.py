"""What was found in a cube, in the words that Python, the command line and the window all use."""

from collections.abc import Iterator

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.given import Given
from ..inputs.marks import BAD
from ..numerics.arrays import Array
from ..sensor.estimates import STRIPED, Estimates
from ..sensor.model import SensorModel
from ..sensor.stripes.families import StripeFamily

FEWEST_ELEMENTS = 0.002  # a smaller share of striped or dead ones is found by chance
FEWEST_IMPULSES = 2e-5
MOST_RUNS = 6  # of bands that are listed


def findings(estimates: Estimates) -> tuple[str, ...]:
    """One sentence for each thing. Bands count from 0."""
    sensor, given = estimates.sensor, estimates.given
    lines = [line for fibres in _directions(estimates) for line in _stripes(estimates, fibres)]
    if estimates.elements and not lines:
        lines = [f"No {'other ' * bool(given and given.pattern)}stripes were found."]
    return (*_given(given), *lines, *_noise(estimates), *_censored(sensor), *_redundant(sensor))


def direction(angle: float) -> str:
    return {0.0: "along the columns", 90.0: "along the rows"}.get(
        abs(angle), f"slanted by {angle:.0f}°"
    )


def _given(given: Given | None) -> Iterator[str]:
    if given is None:
        return
    yield from given.findings
    fates = "bad, and replaced", "scene, and kept out of S"
    for fate, counts in zip(fates, given.marks.counts, strict=True):
        if total := int(counts.sum()):
            bands = _listed(np.flatnonzero(counts.any(axis=0)))
            yield f"Marked as {fate}: {total:,} value{'s' * (total > 1)}, in {bands}."
    in_all = given.marks.counts.bad[:, given.bands].all(axis=1).any()
    if in_all and (count := int(given.hidden_pixels((BAD,)).sum())):
        yield f"Bad in every band, and only interpolated: {count:,} pixel{'s' * (count > 1)}."
    if given.marks.skipped:
        yield f"Skipped, and passed through: {_listed(np.array(given.marks.skipped))}."


def _directions(estimates: Estimates) -> list[Fibres]:
    shape = estimates.fibres.shape
    found = [estimates.fibres, *(family.fibres for family in estimates.sensor.families)]
    found += [Fibres(shape, angle) for angle in (0, 90) if angle != abs(estimates.angle)]
    return list(dict.fromkeys(found))


def _stripes(estimates: Estimates, fibres: Fibres) -> Iterator[str]:
    sensor, way = estimates.sensor, direction(fibres.angle)
    family = sensor.family(fibres)
    if family.periodic:
        yield f"Stripes {way} repeat every {family.period} lines."
    if family.shared:
        kind = "an offset" if family.shared.slope is None else "a gain"
        patterns = f", in {family.shared_rank} patterns" * (family.shared_rank > 1)
        yield f"Stripes {way} are shared by many bands, as {kind}{patterns}."
    alone = SensorModel(
        sensor.measurements,
        sensor.extensions,
        sensor.noise,
        (StripeFamily(fibres, family.dead, elements=family.elements),),
    )
    striped = alone.stripe_sizes(fibres) * np.sqrt(sensor.shape[fibres.axis]) > STRIPED
    if striped.mean() > FEWEST_ELEMENTS:
        yield f"Stripes {way} differ from band to band, on {striped.mean():.1%} of the lines."
    if fibres.slanted and estimates.streaks is not None:
        bands = sensor.measurements.bands.working[estimates.streaks.any(axis=1)]
        yield f"Ragged streaks {way} run through {_listed(bands)}."
    dead = sensor.dead(fibres) & sensor.extensions.dead_lines
    whole = np.count_nonzero(dead.all(axis=1))
    if dead.mean() > FEWEST_ELEMENTS or whole:
        in_all = f", {whole} of them in every band" * bool(whole)
        yield f"Dead lines {way} were filled: {dead.mean():.1%} of the lines{in_all}."


def _noise(estimates: Estimates) -> Iterator[str]:
    noise = estimates.sensor.noise
    if noise.correlation is not None:
        strongest = noise.correlation.diagonal(1).max()
        yield f"Neighbouring bands share their noise, with a correlation of up to {strongest:.1f}."
    if noise.grain > 1:
        yield "Neighbouring pixels share their noise, as after a map projection."
    if noise.crowded:
        yield "The bands hardly predict each other, so the noise was taken from the finest detail."
    if noise.shot is not None:
        yield "The noise grows with the signal."
    if estimates.sensor.extensions.impulses and estimates.wild_share > FEWEST_IMPULSES:
        yield f"Spikes were replaced: about {_percent(estimates.wild_share)} of the values."


def _censored(sensor: SensorModel) -> Iterator[str]:
    measurements = sensor.measurements
    bounds, size = measurements.bounds, np.prod(sensor.shape)
    rows, columns, _ = sensor.shape
    stuck = (
        measurements.stuck_columns.sum(axis=0) * rows
        + measurements.stuck_rows.sum(axis=0) * columns
    )
    for verb, values, piled in (
        ("saturated", bounds.ceiling, bounds.ceiling_count),
        ("clipped from below", bounds.floor, bounds.floor_count),
    ):
        counts = piled * (piled != stuck)  # else the pile is those lines, which were filled
        if counts.any():
            levels = np.unique(values[counts > 0])
            at = f" at {levels[0]:g}" * (len(levels) == 1)
            bands = _listed(measurements.bands.working[counts > 0])
            share = _percent(counts.sum() / size)
            yield f"{share} of the values are {verb}{at}, in {bands}; they were kept as bounds."
    for value, count in measurements.fills.items():
        if value in measurements.source.nodata:
            yield f"{value:g} is a fill: {count:,} values were left out, and returned as they came."
    if count := int(measurements.source.blank.sum()):
        yield f"A border of {count:,} pixels of one spectrum was left out, and returned as it came."


def _redundant(sensor: SensorModel) -> Iterator[str]:
    bands, given = sensor.measurements.bands, sensor.measurements.source.given
    told = np.zeros(len(bands.mix), bool)  # skipped, or marked throughout
    if given:
        told = np.sum(given.marks.counts, axis=(0, 1)) == np.prod(sensor.shape[:2])
        told[list(given.marks.skipped)] = True
    for text, which in (
        ("Interpolated from neighbouring bands, and restored through them", bands.interpolated),
        ("Copied from another band, and restored through it", bands.derived & ~bands.interpolated),
        ("Constant or empty, and passed through", bands.nearest < 0),
    ):
        if (listed := np.flatnonzero(which & ~told)).size:
            yield f"{text}: {_listed(listed)}."


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def _listed(bands: Array) -> str:
    runs = np.split(bands, np.flatnonzero(np.diff(bands) > 1) + 1)
    texts = [f"{run[0]}" + f"–{run[-1]}" * (len(run) > 1) for run in runs[:MOST_RUNS]]
    more = sum(map(len, runs[MOST_RUNS:]))
    return (
        "band" + "s" * (len(bands) > 1) + " " + ", ".join(texts) + f" and {more} more" * (more > 0)
    )
