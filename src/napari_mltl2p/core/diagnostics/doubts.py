"""Checks a finished result on a sample of it. Each doubt names the control to try."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import ndimage

from ..geometry.fibres import Fibres
from ..inputs.given import Given
from ..inputs.marks import ALL
from ..numerics.arrays import Array, Window, gram, in_each_pixel, row_blocks
from ..numerics.parallel import single_threaded_blas, together
from ..pipeline.outcome import Outcome, Part
from ..sensor.noise.moments import CROWDED
from ..sensor.stripes.direction import TRACE_ANGLE, Direction, StripeGauge
from ..sensor.subspace.basis import along, noise_edge, spectrum
from ..sensor.subspace.inpainting import fill_from_neighbours
from ..sensor.validity.censoring import BLANK_WIDTH
from ..sensor.validity.source import fullest_window
from .words import direction

SIDE, SHORTEST_SIDE = 64, 16  # of the sample
STRONG = 40.0  # standard errors of the stripes' autocorrelation, in the input
REMAINING, REMAINING_SHARE = 20.0, 0.25  # in L, and as a share of the input's
MOST_MISSING = 0.1  # of a pixel's bands; interpolation draws lines of its own
LARGEST_RESIDUAL = 2.5  # its variance in any spectral direction, over the noise edge
LARGEST_IN_SIGNAL = 1.8  # and in an eigenimage, where L keeps some of the noise
NEGLIGIBLE = 1e-4  # of the cube's variance
UNPROFILED = 0.9  # of the stripes' variance
LEAST_UNMARKED = 0.25  # of the values
LEAST_IN_SPECTRA = 0.75  # of those in the pixels that are left; gaps in a spectrum cost more

Compute = Callable[[tuple[Part, ...], Window, Array], list[Array]]


class RestorationWarning(UserWarning):
    """A result is doubtful. The message says why, and what to try."""


def warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, RestorationWarning, stacklevel=3)


def doubts(outcome: Outcome, region: Window, compute: Compute) -> tuple[str, ...]:
    """`compute` gives parts of the result in a window of `region`, and in some bands."""
    with single_threaded_blas():
        checks = _given, _idle_profile, _undeclared
        in_model = [doubt for check in checks for doubt in check(outcome)]
        return (*in_model, *_in_sample(outcome, region, compute), *_crowded(outcome))


def _sample_window(outcome: Outcome, region: Window) -> Window:
    """The part of a region that is checked."""
    fullest = fullest_window(outcome.estimates.sensor.measurements.usable[region], SIDE)
    rows, columns = (
        slice(part.start + whole.start, part.stop + whole.start)
        for part, whole in zip(fullest, region, strict=True)
    )
    return rows, columns


def _given(outcome: Outcome) -> Iterator[str]:
    if given := outcome.estimates.given:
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


def _idle_profile(outcome: Outcome) -> Iterator[str]:
    if outcome.estimates.unprofiled_share > UNPROFILED:
        yield (
            "The detector profile holds little of this cube's stripes, so the run had to find them "
            "alone. Check that it is of this camera, and that references are used as they were "
            "when it was learnt."
        )


def _has_bad_area(given: Given) -> bool:
    strips = ((rows, ALL) for rows in row_blocks(given.marks.shape))
    bad = np.concatenate([given.marks.bad(strip, given.bands).all(axis=2) for strip in strips])
    return bool(ndimage.minimum_filter(bad, BLANK_WIDTH, mode="constant").any())


def _undeclared(outcome: Outcome) -> Iterator[str]:
    measurements = outcome.estimates.sensor.measurements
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


def _crowded(outcome: Outcome) -> Iterator[str]:
    sensor, space = outcome.estimates.sensor, outcome.estimates.space
    # Stripes that the settings leave in would count as scene.
    destriped = sensor.extensions.offsets and all(outcome.settings.families.values().values())
    strong = len(space.directions.first(space.rank).strong.variances)
    crowded = destriped and sensor.noise.grain > 1 and strong > CROWDED * sensor.shape[2]
    if crowded or sensor.noise.textured:
        yield (
            "The bands are too few to predict each other well, and what was taken for noise has "
            "texture. If the residual or S shows the scene, restore more bands together, or lower "
            "Denoising strength (strength) and Stripe sensitivity (sensitivity)."
        )


def _in_sample(outcome: Outcome, region: Window, compute: Compute) -> Iterator[str]:
    measurements = outcome.estimates.sensor.measurements
    rows, columns = _sample_window(outcome, region)
    before, missing, _ = measurements.read((rows, columns), measurements.spread)
    shares = in_each_pixel(missing) / missing.shape[2]
    usable = shares <= np.quantile(shares, 0.1) + MOST_MISSING
    usable &= measurements.usable[rows, columns]
    if min(before.shape[:2]) < SHORTEST_SIDE or usable.sum() < SHORTEST_SIDE**2:
        return
    source, bands = measurements.source, measurements.bands.working

    def of_result() -> tuple[Array, list[str]]:
        clean, residual = compute(("clean", "residual"), (rows, columns), bands)
        with np.errstate(invalid="ignore", over="ignore"):  # in no-data
            after = source.transformed(clean) - measurements.centre.astype(clean.dtype)
            after = np.divide(after, measurements.spread, dtype=np.float32, order="C")
        fill_from_neighbours(after, missing)
        if source.poisson:
            return after, []
        residual = residual[usable]
        residual[missing[usable]] = 0
        return after, list(_residual(outcome, residual))

    fill_from_neighbours(before, missing)
    checked, gauge = together(of_result, lambda: StripeGauge(before, usable))
    after, in_residual = checked
    yield from _stripes(outcome, gauge.found, gauge.left_in(after))
    yield from in_residual


def _stripes(outcome: Outcome, found: Direction, left: Direction) -> Iterator[str]:
    settings, estimates = outcome.settings, outcome.estimates
    followed = [estimates.angle, *(f.angle for f in estimates.sensor.directions)]

    def wanted(angle: float) -> bool:
        return bool(getattr(settings.families, Fibres((1, 1), angle).family))

    least = max(REMAINING, REMAINING_SHARE * found.score)
    missed = all(abs((found.angle - angle + 90) % 180 - 90) > TRACE_ANGLE / 2 for angle in followed)
    if settings.angle is not None and found.score > STRONG and missed and wanted(found.angle):
        yield (
            f"The stripes are {direction(found.angle)}, but this run looked for them "
            f"{direction(settings.angle)}. Unset Stripe angle (angle), or use the auto preset."
        )
    elif left.score > least and wanted(left.angle) and settings.families.periodic:
        preset = "" if settings.extensions.offsets else ", or use the auto preset"
        yield (
            f"Stripes {direction(left.angle)} remain in L. If they are not part of the scene, "
            f"raise Stripe sensitivity (sensitivity){preset}."
        )


def _residual(outcome: Outcome, residual: Array) -> Iterator[str]:
    """In no spectral direction is the noise much larger than its σ. Of (pixels, bands)."""
    sensor = outcome.estimates.sensor
    noise, (pixels, bands) = sensor.noise, residual.shape
    covariance = gram(residual / noise.sigma) / pixels
    strong = outcome.estimates.projection.subspace.strong.basis
    directions = np.hstack([spectrum(covariance)[1], strong])
    limits = np.full(
        directions.shape[1], LARGEST_RESIDUAL * noise_edge(bands, pixels / noise.footprint)
    )
    if sensor.extensions.whiten:
        limits[bands:] = LARGEST_IN_SIGNAL
    if noise.correlation is not None:
        limits *= np.maximum(along(noise.correlation, directions), 1)
    scene = np.sum(np.square(sensor.measurements.spread / noise.sigma))
    if np.any(along(covariance, directions) > np.maximum(limits, NEGLIGIBLE * scene)):
        remedy = (
            "raise Subspace rank (rank)" if sensor.extensions.subspace else "use the auto preset"
        )
        yield (
            "The residual holds some of the scene. "
            f"Lower Denoising strength (strength), or {remedy}."
        )
