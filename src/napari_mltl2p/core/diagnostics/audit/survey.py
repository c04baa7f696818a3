"""Runs every check on every panel of a region."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

from ...geometry.fibres import Fibres
from ...inputs.settings import Settings
from ...numerics.arrays import Window, length, spans
from ...numerics.parallel import Mapper
from . import edges, outlines, patterns, registration, removed, shadows, texture
from .panel import SHORT_RUN
from .reading import Reader
from .suspects import END_TO_END, Suspect, confirmed, merged

SIDE, OVERLAP = 128, 8  # of panels, in pixels. A line and its surroundings must lie inside one
MOST_KEPT = 256  # suspects, while the panels go by


def audit(read: Reader, settings: Settings, region: Window, run: Mapper) -> list[Suspect]:
    """Where a region of the result may be wrong, the strongest suspect first."""
    rows, columns = map(_overlapping, region)
    suspects: list[Suspect] = []
    for found in run(partial(_in_panel, read, settings, region), product(rows, columns)):
        suspects = merged(suspects, found)[:MOST_KEPT]
    return confirmed(suspects, (len(rows), len(columns)))


def _overlapping(span: slice) -> list[slice]:
    parts = spans(length(span), SIDE, span.start)
    return [slice(part.start, min(part.stop + OVERLAP, span.stop)) for part in parts]


def _in_panel(read: Reader, settings: Settings, region: Window, window: Window) -> list[Suspect]:
    wanted = (s for s in _checks(read, settings, window) if _is_wanted(s, settings))
    return merged([], (_widened(suspect, region) for suspect in wanted), one_panel=True)


def _widened(suspect: Suspect, region: Window) -> Suspect:
    """So that it meets the other finds of the same fault."""
    if suspect.kind == "tone":  # which the rows and the columns both show
        return replace(suspect, angle=None)
    if suspect.kind in END_TO_END:
        rows, columns = suspect.window
        return replace(suspect, window=(rows, region[1]) if suspect.angle else (region[0], columns))
    return suspect


def _checks(read: Reader, settings: Settings, window: Window) -> Iterator[Suspect]:
    if min(map(length, window)) < SHORT_RUN:
        return
    panel, taken_out = read(window)
    if panel.usable.sum() < SHORT_RUN**2:
        return
    yield from removed.patches(panel, taken_out, read)
    yield from removed.spots_in_residual(panel, taken_out, read)
    yield from removed.scene_in_residual(panel, taken_out, read)
    if read.estimates.sensor.measurements.few_counts:  # their lines are tested by Poisson's law
        return
    yield from patterns.stripes(panel)
    if settings.angle is not None:
        yield from patterns.missed_stripes(panel, settings.angle)
    yield from removed.scene_in_stripes(panel)
    columns, rows = edges.Gradients(panel), edges.Gradients(panel.turned())
    if all(settings.families.values().values()):  # or the lines that stay would join up
        yield from outlines.sharp_outlines(columns, rows)
    for steps, crosswise in ((columns, rows), (rows, columns)):
        yield from edges.sharp_runs(steps, crosswise)
        yield from edges.seams(steps)
        yield from texture.broken_texture(steps.panel)
        yield from texture.slipped_lines(steps.panel)
        yield from texture.repeated_lines(steps.panel)
        yield from shadows.shadows(steps.panel)
        yield from patterns.tones(steps.panel)
        yield from registration.shifted_bands(steps.panel, steps.raw)
        yield from removed.drawn_lines(steps)
        yield from removed.soft_lines(steps.panel)


def _is_wanted(suspect: Suspect, settings: Settings) -> bool:
    """Lines of a family that was switched off are meant to stay in L."""
    if suspect.angle is None:
        return True
    if suspect.kind in ("stripes", "tone") and not settings.families.periodic:
        return False
    return bool(getattr(settings.families, Fibres((1, 1), suspect.angle).family))
