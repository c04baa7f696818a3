"""Checks a finished result on a sample of it. Each doubt names the control to try."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .arrays import Array, Window
from .estimation.direction import CERTAIN, TRACE_ANGLE, stripes_before_and_after
from .estimation.inpainting import fill_from_neighbours
from .estimation.source import fullest_window
from .fibres import Fibres
from .findings import direction
from .outcome import Outcome, Part
from .parallel import single_threaded_blas

SIDE, SHORTEST_SIDE = 64, 16  # of the sample
REMAINING = 40.0  # standard errors of the stripes' autocorrelation in L
LAG = 2  # pixels: beyond what a resampling spreads noise over
SCENE_LIKENESS = 0.15  # of the residual over that lag, both ways, in a quarter of the bands
LARGEST_RESIDUAL = 1.4  # its variance over the noise's, in the median band
NEGLIGIBLE = 0.01  # of a band's spread


class RestorationWarning(UserWarning):
    """A result is doubtful. The message says why, and what to try."""


def warn(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, RestorationWarning, stacklevel=3)


def doubts(
    outcome: Outcome, region: Window, compute: Callable[[Part, Window, Array], Array]
) -> tuple[str, ...]:
    """`compute` gives a part of the result in a window of `region`, and in some bands."""
    with single_threaded_blas():
        return (*_undeclared(outcome), *_in_sample(outcome, region, compute))


def _undeclared(outcome: Outcome) -> Iterator[str]:
    measurements = outcome.estimates.sensor.measurements
    for value in measurements.fills:
        done = "left out" if value in measurements.source.nodata else "taken for data"
        yield (
            f"{value:g} looks like a fill, but was not declared, and was {done}. "
            "Give it as the no-data value (nodata)."
        )
    if measurements.source.blank.any():
        yield (
            "A border of one spectrum looks like a fill, but was not declared, and was left out. "
            "Give its value as the no-data value (nodata)."
        )


def _in_sample(
    outcome: Outcome, region: Window, compute: Callable[[Part, Window, Array], Array]
) -> Iterator[str]:
    measurements = outcome.estimates.sensor.measurements
    rows, columns = (
        slice(part.start + whole.start, part.stop + whole.start)
        for part, whole in zip(
            fullest_window(measurements.usable[region], SIDE), region, strict=True
        )
    )
    before, missing, _ = measurements.read((rows, columns), measurements.spread)
    if min(before.shape[:2]) < SHORTEST_SIDE or missing.mean() > 0.9:
        return
    source, bands = measurements.source, measurements.bands.working
    clean, residual = (compute(part, (rows, columns), bands) for part in ("clean", "residual"))
    after = ((source.transformed(clean) - measurements.centre) / measurements.spread).astype(
        np.float32
    )
    for values in (before, after):
        fill_from_neighbours(values, missing)
    yield from _stripes(outcome, before, after, measurements.usable[rows, columns])
    if not source.poisson:
        yield from _residual(outcome, np.where(missing, 0, residual / measurements.spread), missing)


def _stripes(outcome: Outcome, before: Array, after: Array, usable: Array) -> Iterator[str]:
    settings, estimates = outcome.settings, outcome.estimates
    found, left = stripes_before_and_after(before, after, usable)
    followed = [estimates.angle, *(family.fibres.angle for family in estimates.sensor.families)]

    def wanted(angle: float) -> bool:
        return bool(getattr(settings.families, Fibres((1, 1), angle).family))

    missed = all(abs((found.angle - angle + 90) % 180 - 90) > TRACE_ANGLE / 2 for angle in followed)
    if settings.angle is not None and found.score > 2 * CERTAIN and missed and wanted(found.angle):
        yield (
            f"The stripes are {direction(found.angle)}, but this run looked for them "
            f"{direction(settings.angle)}. Unset Stripe angle (angle), or use the auto preset."
        )
    elif left.score > REMAINING and wanted(left.angle):
        preset = "" if settings.extensions.offsets else ", or use the auto preset"
        yield (
            f"Stripes {direction(left.angle)} remain in L. If they are not part of the scene, "
            f"raise Stripe sensitivity (sensitivity){preset}."
        )


def _residual(outcome: Outcome, residual: Array, missing: Array) -> Iterator[str]:
    """Noise is no larger than its σ, and has no structure. `residual` is in spreads."""
    sensor = outcome.estimates.sensor
    energy = np.einsum("ijk,ijk->k", residual, residual)
    variance = energy / np.maximum(np.count_nonzero(~missing, axis=(0, 1)), 1)
    down = np.einsum("ijk,ijk->k", residual[LAG:], residual[:-LAG])
    across = np.einsum("ijk,ijk->k", residual[:, LAG:], residual[:, :-LAG])
    likeness = np.minimum(down, across) / (energy + 1e-30) * (variance > NEGLIGIBLE**2)
    excess = variance / (sensor.noise.sigma / sensor.measurements.spread) ** 2
    too_large = (
        sensor.extensions.whiten
        and np.median(excess * (variance > NEGLIGIBLE**2)) > LARGEST_RESIDUAL
    )
    if too_large or np.quantile(likeness, 0.75) > SCENE_LIKENESS:
        remedy = (
            "raise Subspace rank (rank)" if sensor.extensions.subspace else "use the auto preset"
        )
        yield (
            "The residual holds some of the scene. "
            f"Lower Denoising strength (strength), or {remedy}."
        )
