"""All that a run has decided, as one list of corrections."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..geometry.fibres import Fibres, Sums
from ..inputs.correction import Correction
from ..inputs.rulings import BROKEN, DEAD, DIRT, NOISY, PARTIAL, SPIKES, STREAKS, Subject
from ..numerics.arrays import Array, Window, length
from ..numerics.parallel import single_threaded_blas
from ..sensor.estimates import Estimates
from ..sensor.ledger import Entry
from ..sensor.subspace.inpainting import fill_from_neighbours, fill_from_subspace, is_hole
from .words import direction, listed, percent

STRIP = 16  # pixels along dead lines, on which their size is measured
LONE = {
    DEAD: "A dead line",
    BROKEN: "Stuck, noisy or misplaced values",
    PARTIAL: "A stripe that changes along its line,",
    DIRT: "The shadow of dirt",
}

SpikeMask = Callable[[bool], Array]  # in the working bands: of those left alone, or else replaced


class Tally(NamedTuple):
    """What was decided while solving. The tallies of tiles add up."""

    freed: Array  # (2, lines, working bands): the values in the solver's own S, and Σ s²
    spikes: Array  # (2, working bands): how many were replaced, and left alone
    spike_sums: Array  # (2, 3): for a sample of each, their number, Σ size² and Σ evidence

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*map(np.add, self, other))


class _Draft(NamedTuple):
    subject: Subject
    summary: str  # without its fate
    size: float
    evidence: float
    mask: Callable[[], Array]  # in the working bands


def corrections(
    estimates: Estimates, region: Window, tally: Tally, spike_mask: SpikeMask
) -> tuple[Correction, ...]:
    """Those that were applied come first. The masks cover `region`."""
    sensor = estimates.sensor
    mix, rejected = sensor.measurements.bands.mix != 0, sensor.ruled(accepted=False)
    with single_threaded_blas():
        drafts = [
            *_of_lines(estimates, region),
            *_of_streaks(estimates),
            *_of_freed_lines(estimates, region, tally),
            *_of_spikes(estimates, region, tally, spike_mask),
        ]
    shape, found = (*sensor.shape[:2], len(mix)), []
    for subject, text, size, evidence, mask in drafts:
        is_rejected = any(map(subject.is_same, rejected))
        applied = not (subject.left or is_rejected)
        fate = "" if applied else " Rejected, and left in L." if is_rejected else " Left in L."
        in_bands = partial(_in_input_bands, mask, mix)
        found.append(
            Correction(
                subject.kind, f"{text}.{fate}", size, evidence, applied, subject, shape, in_bands
            )
        )
    return tuple(sorted(found, key=lambda correction: not correction.applied))


def _in_input_bands(mask: Callable[[], Array], mix: Array) -> Array:
    """An interpolated band has a share in the corrections of those that it is made of."""
    working = mask()
    found = working[..., mix.argmax(axis=1)] & mix.any(axis=1)
    for band in np.flatnonzero(mix.sum(axis=1) > 1):
        found[..., band] = working[..., mix[band]].any(axis=2)
    return found


def line_mask(elements: Array, fibres: Fibres, region: Window) -> Array:
    """From (lines, bands). Along an axis, one pixel of each line stands for all."""
    window = list(region)
    if not fibres.slanted:
        window[fibres.axis] = slice(0, 1)
    return elements[fibres.labels(*window)]


def _of_lines(estimates: Estimates, region: Window) -> Iterator[_Draft]:
    dead = {entry.fibres for entry in estimates.ledger if entry.subject.kind == DEAD}
    misfits = {fibres: _misfits(estimates, fibres) for fibres in dead}
    for entry in estimates.ledger:
        if entry.subject.kind == DEAD:
            squares = misfits[entry.fibres][entry.elements]
            known = squares[np.isfinite(squares)]
            entry = replace(entry, size=float(np.sqrt(known.mean())) if known.size else 0.0)
        mask = partial(line_mask, entry.elements, entry.fibres, region)
        text = summary(entry, estimates.sensor.measurements.bands.working)
        yield _Draft(entry.subject, text, entry.size, entry.evidence, mask)


def summary(entry: Entry, working: Array) -> str:
    subject, fibres = entry.subject, entry.fibres
    bands = listed(working[entry.elements.any(axis=0)])
    if subject.ends:
        lines = np.flatnonzero(entry.elements.any(axis=1))
        place = listed(lines, fibres.family.removesuffix("s"))
        if fibres.slanted:
            row, column = subject.ends[0]
            place = f"the line {direction(fibres.angle)} through row {row}, column {column}"
        return f"{LONE.get(subject.kind, 'A stripe')} on {place}, in {bands}"
    way, share = direction(fibres.angle), percent(entry.elements.mean())
    if subject.kind in (DEAD, BROKEN):
        return f"{subject.kind.capitalize()} {way}: {share} of the lines, in {bands}"
    return f"Stripes {way} {entry.description}: {share} of the lines, in {bands}"


def _misfits(estimates: Estimates, fibres: Fibres) -> Array:
    """(lines, bands): the mean square, in σ², by which the values miss their prediction."""
    window = [slice(0, size) for size in fibres.shape]
    middle = estimates.sensor.measurements.sample_window(STRIP)
    window[fibres.axis] = middle[fibres.axis]
    values, missing, _ = estimates.destriped((window[0], window[1]))
    for entry in estimates.ledger:  # those that were left alone are not missing yet
        if (entry.subject.kind, entry.fibres) == (DEAD, fibres) and entry.subject.left:
            missing |= entry.elements[fibres.labels(*window)]
    predicted = values.copy()
    fill_from_subspace(predicted, missing, estimates.projection.subspace)
    fill_from_neighbours(predicted, is_hole(missing)[..., None])
    sums, known = Sums(fibres.labels(*window)), np.isfinite(values)
    misfits = np.full((fibres.count, values.shape[2]), np.nan)
    with np.errstate(invalid="ignore"):
        squares = np.square(np.where(known, values - predicted, 0), dtype=float)
        misfits[sums.present] = sums(squares) / sums(known)
    return misfits


def _of_streaks(estimates: Estimates) -> Iterator[_Draft]:
    if streaks := estimates.proposed_streaks:
        bands = streaks.spectra.any(axis=1)
        where = listed(estimates.sensor.measurements.bands.working[bands])
        yield _Draft(
            Subject(STREAKS, "slanted", left=not streaks.share),
            f"Ragged streaks {direction(streaks.angle)} run through {where}",
            streaks.size * (streaks.share or 1),
            streaks.evidence,
            partial(np.reshape, bands, (1, 1, -1)),
        )


def _of_freed_lines(estimates: Estimates, region: Window, tally: Tally) -> Iterator[_Draft]:
    """The solver's own ℓ2,p term frees a line whose residual is far more than noise."""
    counts, squares = tally.freed
    if (freed := counts > 0).any():
        fibres, power = estimates.fibres, squares[freed] / estimates.sigma**2
        bands = listed(estimates.sensor.measurements.bands.working[freed.any(axis=0)])
        yield _Draft(
            Subject(NOISY, fibres.family),
            f"Noisy lines {direction(fibres.angle)}: {percent(freed.mean())} of them, in {bands}",
            float(np.sqrt(power.sum() / counts.sum())),
            float(np.median((power - counts[freed]) / np.sqrt(2 * counts[freed]))),
            partial(line_mask, freed, fibres, region),
        )


def _of_spikes(
    estimates: Estimates, region: Window, tally: Tally, mask: SpikeMask
) -> Iterator[_Draft]:
    working = estimates.sensor.measurements.bands.working
    values = length(region[0]) * length(region[1]) * len(working)
    rejected = Subject(SPIKES) in estimates.sensor.ruled(accepted=False)
    nouns = "Spikes" + " were replaced" * (not rejected), "Outlying values that may be the scene's"
    for left, counts, (sampled, squares, evidence) in zip(
        (False, True), tally.spikes, tally.spike_sums, strict=True
    ):
        if counts.any():
            share, bands = percent(counts.sum() / values), listed(working[counts > 0])
            yield _Draft(
                Subject(SPIKES, left=left),
                f"{nouns[left]}: {share} of the values, in {bands}",
                float(np.sqrt(squares / sampled)),
                float(evidence / sampled),
                partial(mask, left),
            )
