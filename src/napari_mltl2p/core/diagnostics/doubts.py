"""Why a finished result may not be right. Each doubt names the control to try."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage

from ..inputs.given import Given
from ..inputs.marks import ALL, UNMARKED
from ..inputs.rulings import BROKEN, DEAD, DIRT, NONLINEARITY, PARTIAL, SEAMS, SHARED
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Window, row_blocks
from ..numerics.parallel import Mapper, Threads, single_threaded_blas
from ..sensor.estimates import Estimates
from ..sensor.noise.moments import CROWDED
from ..sensor.rejecting import Rejected
from ..sensor.validity.censoring import BLANK_WIDTH
from .audit.reading import Compute, Reader, RuledOn
from .audit.survey import audit
from .audit.suspects import Suspect
from .audit.wording import worded
from .corrections import summary
from .doubt import Doubt
from .words import direction

HARMLESS = 0.25  # σ², over the whole cube
SUSPECTED = {BROKEN: 16.0, SEAMS: 0.0}  # the evidence that sound scenes seldom reach
CALIBRATED = "if it shows, use dark and white references or a detector profile (detector)"
ROUGH = {
    PARTIAL: "mark what still shows as bad (bad)",
    SEAMS: CALIBRATED,
    DIRT: CALIBRATED,
    NONLINEARITY: CALIBRATED,
}
ROUGH_BENDS = 48  # bands; fewer predict an element too roughly
MENDED = 0.3  # of a suspect's elements
UNPROFILED = 0.9  # of the stripes' variance
LEAST_UNMARKED = 0.25  # of the values
LEAST_IN_SPECTRA = 0.75  # of those in the pixels that are left; gaps in a spectrum cost more


class RestorationWarning(UserWarning):
    """A result is doubtful. The message says why, and what to try."""


def warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, RestorationWarning, stacklevel=3)


def doubts(
    estimates: Estimates,
    settings: Settings,
    region: Window,
    compute: Compute,
    run: Mapper | None = None,
) -> tuple[str, ...]:
    """`compute` gives parts of the result in a window of `region`, and in some bands."""
    with single_threaded_blas():
        checks = (
            _given,
            _idle_profile,
            _undeclared,
            _close_calls,
            _suspects,
            _rough,
            _idle_verdicts,
            _lines_left,
        )
        in_model = [doubt for check in checks for doubt in check(estimates)]
        in_model += _crowded(estimates, settings)
        read = Reader(estimates, compute, _ruled_on(estimates))
        suspects = audit(read, settings, region, run or Threads())
        suspects = [suspect for suspect in suspects if not _is_mended(suspect, estimates)]
        flight = estimates.given.flight if estimates.given else None
        on_grid = flight.on_map if flight else lambda window: window
        return (*in_model, *worded(suspects, settings, len(read.bands), on_grid))


def _is_mended(suspect: Suspect, estimates: Estimates) -> bool:
    """A shadow in S is as soft as a road, and filled elements step a little from measured ones."""
    kind = {"soft": DIRT, "seam": DEAD}.get(suspect.kind)
    bands = np.isin(estimates.sensor.measurements.bands.working, suspect.bands)
    for fibres in {
        entry.fibres for entry in estimates.ledger if suspect.runs_at(entry.fibres.angle)
    }:
        own = (e for e in estimates.ledger if e.applied and e.fibres == fibres)
        if elements := [entry.elements for entry in own if entry.subject.kind == kind]:
            lines = np.unique(fibres.labels(*suspect.window))
            return bool(np.any(elements, axis=0)[lines][:, bands].mean() > MENDED)
    return False


def _ruled_on(estimates: Estimates) -> RuledOn | None:
    """The values that the user has decided on, which the audit must not doubt."""
    given, rejected = estimates.given, Rejected(estimates)
    if not (given and (given.hides_values or rejected)):
        return None

    def ruled_on(window: Window, bands: Array) -> Array:
        lines = rejected.lines(window, np.arange(len(bands)))
        return np.asarray(lines | (given.verdicts(window, bands) != UNMARKED))

    return ruled_on


def _given(estimates: Estimates) -> Iterator[str]:
    if given := estimates.given:
        yield from given.doubts
        share = given.marks.unmarked_share
        if share < LEAST_UNMARKED or (
            share < LEAST_IN_SPECTRA and share < LEAST_IN_SPECTRA * np.mean(~given.hidden_pixels())
        ):
            yield (
                f"The noise and the stripes were learnt from the {share:.1%} of the values that "
                "are not marked, and may be less well removed. Mark less, or leave out whole bands."
            )
        if given.marks.counts.bad[:, given.bands].any(axis=0).all() and _has_bad_area(given):
            yield (
                f"An area over {BLANK_WIDTH - 1} pixels wide is marked bad in all bands, so L "
                "there is only a guess from its edges. To leave it empty, make it no-data instead."
            )


def _idle_profile(estimates: Estimates) -> Iterator[str]:
    if estimates.unprofiled_share > UNPROFILED:
        yield (
            "The detector profile holds little of this cube's stripes, so the run had to find them "
            "alone. Check that it is of this camera, and that references are used as they were "
            "when it was learnt."
        )


def _has_bad_area(given: Given) -> bool:
    strips = ((rows, ALL) for rows in row_blocks(given.marks.shape))
    bad = np.concatenate([given.marks.bad(strip, given.bands).all(axis=2) for strip in strips])
    return bool(ndimage.minimum_filter(bad, BLANK_WIDTH, mode="constant").any())


def _undeclared(estimates: Estimates) -> Iterator[str]:
    measurements = estimates.sensor.measurements
    for value in measurements.fills:
        done = "left out" if value in measurements.source.nodata else "taken for data"
        yield (
            f"{value:g} looks like a fill, but was not declared, and was {done}. "
            "Give it as the no-data value (nodata)."
        )
    if measurements.source.blank.any() and not measurements.fills:
        yield (
            "A border of one spectrum looks like a fill, but was not declared, and was left out. "
            "Give its value as the no-data value (nodata)."
        )


def _close_calls(estimates: Estimates) -> Iterator[str]:
    """Shared stripes that matter, and that a little more or less evidence would have tipped."""
    sensor = estimates.sensor
    ruled = sensor.ruled(accepted=True) + sensor.ruled(accepted=False)
    for decision in sensor.decisions:
        kind, fibres = decision.proposal.kind, decision.proposal.fibres
        if kind != SHARED or not decision.is_close or any(s.family == fibres.family for s in ruled):
            continue
        made, left = (np.mean(sensor.sizes(decision, made) ** 2) for made in (True, False))
        if made > max(left, HARMLESS):
            yield (
                f"The scene has lines of its own {direction(fibres.angle)}, which are hard to "
                "tell from stripes. If S shows them, reject those corrections, or switch off "
                "Shared stripes (extensions.shared_stripes)."
            )
        elif left > HARMLESS:
            yield (
                f"Lines {direction(fibres.angle)} that many bands share were left in L, as they "
                "may be the scene's. If they are stripes, accept those corrections, or set Stripe "
                f"angle (angle) to {fibres.angle:.4g}."
            )


def _suspects(estimates: Estimates) -> Iterator[str]:
    """Faults that the cube shows clearly, and that failed the test all the same."""
    working = estimates.sensor.measurements.bands.working
    lone = [e for e in estimates.ledger if e.subject.kind == SHARED and e.subject.ends]
    proven = [entry.evidence for entry in lone if entry.applied]
    least = SUSPECTED | {SHARED: float(np.median(proven)) / 2 if len(proven) > 2 else np.inf}
    left = [
        entry
        for entry in estimates.ledger
        if entry.subject.left and not entry.rejected and entry.size**2 > HARMLESS
        if entry.evidence > least.get(entry.subject.kind, np.inf)
    ]
    if left:
        left.sort(key=lambda entry: -entry.evidence)
        first = summary(left[0], working)
        more = f", and {len(left) - 1} more like it" * (len(left) > 1)
        yield Doubt.about(
            f"This looks like a fault, but was not proven, and is still in L{more}: {first}. If it "
            "is one, accept that correction, or mark it as bad (bad).",
            [entry.subject for entry in left],
        )


def _rough(estimates: Estimates) -> Iterator[str]:
    """Kinds of which one capture often leaves a part, with no sign that tells when it has."""
    sensor = estimates.sensor
    few = sensor.shape[2] < ROUGH_BENDS
    for kind, remedy in ROUGH.items():
        found = [e for e in estimates.ledger if e.applied and e.subject.kind == kind]
        unruled = [e for e in found if not any(map(e.subject.is_same, sensor.ruled(True)))]
        if unruled and (few or kind != NONLINEARITY):
            first = summary(unruled[0], sensor.measurements.bands.working)
            yield Doubt.about(
                f"This was measured against the scene alone, so a part of it or fainter ones like "
                f"it may remain in L: {first}. Look at L there, and {remedy}.",
                [entry.subject for entry in unruled],
            )


def _idle_verdicts(estimates: Estimates) -> Iterator[str]:
    for subject in estimates.sensor.ruled(accepted=True):
        own = [entry for entry in estimates.ledger if subject.is_same(entry.subject)]
        if subject.ends and not any(entry.size**2 > HARMLESS for entry in own):
            row, column = subject.ends[0]
            yield (
                f"A correction of the line through row {row}, column {column} was accepted, but "
                "this run proposes none there. To replace that line, mark it as bad (bad)."
            )


def _lines_left(estimates: Estimates) -> Iterator[str]:
    for fibres in estimates.lines_left:
        yield (
            f"Lines {direction(fibres.angle)} stand out, but the counts are too few to mend them. "
            "If they are faults, mark them as bad (bad), or switch off Photon counts "
            "(extensions.photon_counts)."
        )


def _crowded(estimates: Estimates, settings: Settings) -> Iterator[str]:
    sensor, space = estimates.sensor, estimates.space
    # Stripes that the settings leave in would count as scene.
    destriped = sensor.extensions.offsets and all(settings.families.values().values())
    strong = len(space.directions.first(space.rank).strong.variances)
    crowded = destriped and sensor.noise.inflation > 1 and strong > CROWDED * sensor.shape[2]
    if crowded or sensor.noise.textured:
        yield (
            "The bands are too few to predict each other well, and what was taken for noise has "
            "texture. If the residual or S shows the scene, restore more bands together, or lower "
            "Denoising strength (strength) and Stripe sensitivity (sensitivity)."
        )
