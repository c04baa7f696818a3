"""What was found in a cube, in the words that Python, the command line and the window all use."""

from collections.abc import Iterator

import numpy as np

from ..inputs.correction import Correction
from ..inputs.given import Given
from ..inputs.marks import BAD
from ..inputs.rulings import BROKEN, DEAD, SPIKES
from ..inputs.settings import Settings
from ..sensor.estimates import Estimates
from ..sensor.model import SensorModel
from .words import direction, listed, percent


def findings(
    estimates: Estimates, settings: Settings, corrections: tuple[Correction, ...]
) -> tuple[str, ...]:
    """One sentence for each thing. Bands count from 0."""
    sensor, given = estimates.sensor, estimates.given
    lines = [*_of_lines(estimates), *_of_the_rest(estimates, corrections)]
    if estimates.elements and not any(c.applied and c.kind != SPIKES for c in corrections):
        done = "removed" if any(c.subject.ends for c in corrections) else "found"
        done = "removed" if sensor.ruled(accepted=False) else done
        lines.insert(0, f"No {'other ' * bool(given and given.pattern)}stripes were {done}.")
    return (
        *_given(given),
        *lines,
        *_left(corrections, sensor),
        *_noise(estimates),
        *_censored(sensor),
        *_redundant(sensor),
        *settings.extensions.idle(),
    )


def _of_lines(estimates: Estimates) -> Iterator[str]:
    """A family and its lone lines, in one sentence."""
    applied = [entry for entry in estimates.ledger if entry.applied]
    for fibres, kind in dict.fromkeys((entry.fibres, entry.subject.kind) for entry in applied):
        own = [entry for entry in applied if (entry.fibres, entry.subject.kind) == (fibres, kind)]
        elements, way = np.any([entry.elements for entry in own], axis=0), direction(fibres.angle)
        share = percent(elements.mean())
        if kind == DEAD:
            whole = int(np.count_nonzero(elements.all(axis=1)))
            in_all = f", {whole} of them in every band" * bool(whole)
            yield f"Dead lines {way} were filled: {share} of the lines{in_all}."
        elif kind == BROKEN:
            yield f"Broken lines {way} were filled where they fail: {share} of the lines."
        else:
            yield f"Stripes {way} {own[-1].description}, on {share} of the lines."


def _of_the_rest(estimates: Estimates, corrections: tuple[Correction, ...]) -> Iterator[str]:
    of_lines = {entry.subject for entry in estimates.ledger}
    for correction in corrections:
        if correction.applied and correction.subject not in of_lines:
            yield correction.summary


def _left(corrections: tuple[Correction, ...], sensor: SensorModel) -> Iterator[str]:
    """The faint family that noise alone suggests is not worth a word."""
    rejected = sensor.ruled(accepted=False)
    left = [c for c in corrections if not c.applied and not any(map(c.subject.is_same, rejected))]
    for fate, count in (
        ("Rejected, and left in L", sum(not c.applied for c in corrections) - len(left)),
        ("Left in L, as they may be the scene's", sum(c.size > 1 for c in left)),
    ):
        if count:
            yield f"{fate}: {count} of the corrections that were considered."


def _given(given: Given | None) -> Iterator[str]:
    if given is None:
        return
    yield from given.findings
    fates = "bad, and replaced", "scene, and kept out of S"
    for fate, counts in zip(fates, given.marks.counts, strict=True):
        if total := int(counts.sum()):
            bands = listed(np.flatnonzero(counts.any(axis=0)))
            yield f"Marked as {fate}: {total:,} value{'s' * (total > 1)}, in {bands}."
    in_all = given.marks.counts.bad[:, given.bands].all(axis=1).any()
    if in_all and (count := int(given.hidden_pixels((BAD,)).sum())):
        yield f"Bad in every band, and only interpolated: {count:,} pixel{'s' * (count > 1)}."
    if given.marks.skipped:
        yield f"Skipped, and passed through: {listed(np.array(given.marks.skipped))}."


def _noise(estimates: Estimates) -> Iterator[str]:
    noise = estimates.sensor.noise
    if (measurements := estimates.sensor.measurements).few_counts:
        yield (
            f"The values are photon counts, {measurements.centre.sum():,.1f} a pixel. Zeros and "
            "single counts were taken as measured, no stripes or dead lines were removed, and each "
            "band keeps its total."
        )
    if noise.correlation is not None:
        levels = np.sqrt(noise.correlation.diagonal())
        strongest = np.max(noise.correlation.diagonal(1) / (levels[1:] * levels[:-1]))
        yield f"Neighbouring bands share their noise, with a correlation of up to {strongest:.1f}."
    if noise.inflation > 1:
        yield "Neighbouring pixels share their noise, as after a map projection."
    if noise.crowded:
        yield "The bands hardly predict each other, so the noise was taken from the finest detail."
    if noise.growth is not None:
        yield "The noise grows with the signal."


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
            bands = listed(measurements.bands.working[counts > 0])
            share = percent(counts.sum() / size)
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
        if (numbers := np.flatnonzero(which & ~told)).size:
            yield f"{text}: {listed(numbers)}."
