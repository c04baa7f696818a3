"""Runs every check on every panel of a region."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, product

from ...geometry.fibres import Fibres
from ...inputs.settings import Settings
from ...numerics.arrays import Window, length, spans
from ...numerics.parallel import Mapper, Threads
from . import edges, outlines, patterns, registration, removed, shadows, texture
from .panel import SHORT_RUN, Panel
from .reading import Reader, Removed
from .suspects import END_TO_END, Suspect, confirmed, merged

SIDE, OVERLAP = 128, 8  # of panels, in pixels. A line and its surroundings must lie inside one
MOST_KEPT = 256  # suspects, while the panels go by


def audit(read: Reader, settings: Settings, region: Window, run: Mapper) -> list[Suspect]:
    """Where a region of the result may be wrong, the strongest suspect first."""
    rows, columns = map(_overlapping, region)
    suspects: list[Suspect] = []
    within = Threads(count=None if len(rows) * len(columns) == 1 else 1)
    for found in run(partial(_in_panel, read, settings, region, within), product(rows, columns)):
        suspects = merged(suspects, found)[:MOST_KEPT]
    return confirmed(suspects, (len(rows), len(columns)))


def _overlapping(span: slice) -> list[slice]:
    parts = spans(length(span), SIDE, span.start)
    return [slice(part.start, min(part.stop + OVERLAP, span.stop)) for part in parts]


def _in_panel(
    read: Reader, settings: Settings, region: Window, run: Mapper, window: Window
) -> list[Suspect]:
    if min(map(length, window)) < SHORT_RUN:
        return []
    panel, taken_out = read(window, run)
    if panel.usable.sum() < SHORT_RUN**2:
        return []
    found = chain.from_iterable(run(list, _checks(panel, taken_out, read, settings, run)))
    wanted = (_widened(suspect, region) for suspect in found if _is_wanted(suspect, settings))
    return merged([], wanted, one_panel=True)


def _widened(suspect: Suspect, region: Window) -> Suspect:
    """So that it meets the other finds of the same fault."""
    if suspect.kind == "tone":  # which the rows and the columns both show
        return replace(suspect, angle=None)
    if suspect.kind in END_TO_END:
        rows, columns = suspect.window
        return replace(suspect, window=(rows, region[1]) if suspect.angle else (region[0], columns))
    return suspect


def _checks(
    panel: Panel, taken_out: Removed, read: Reader, settings: Settings, run: Mapper
) -> Iterator[Iterator[Suspect]]:
    """Each is a generator, which does its work on the thread that drains it."""
    yield removed.patches(panel, taken_out, read)
    yield removed.spots_in_residual(panel, taken_out, read)
    yield removed.scene_in_residual(panel, taken_out, read)
    if read.estimates.sensor.measurements.few_counts:  # their lines are tested by Poisson's law
        return
    yield patterns.stripes(panel)
    if settings.angle is not None:
        yield patterns.missed_stripes(panel, settings.angle)
    yield removed.scene_in_stripes(panel)
    columns, rows = run(edges.Gradients, (panel, panel.turned()))
    if all(settings.families.values().values()):  # or the lines that stay would join up
        yield outlines.sharp_outlines(columns, rows)
    for steps, crosswise in ((columns, rows), (rows, columns)):
        yield edges.sharp_runs(steps, crosswise)
        yield edges.seams(steps)
        yield texture.broken_texture(steps.panel)
        yield texture.slipped_lines(steps.panel)
        yield texture.repeated_lines(steps.panel)
        yield shadows.shadows(steps.panel)
        yield patterns.tones(steps.panel)
        yield registration.shifted_bands(steps.panel, steps.raw)
        yield removed.drawn_lines(steps)
        yield removed.soft_lines(steps.panel)


def _is_wanted(suspect: Suspect, settings: Settings) -> bool:
    """Lines of a family that was switched off are meant to stay in L."""
    if suspect.angle is None:
        return True
    if suspect.kind in ("stripes", "tone") and not settings.families.periodic:
        return False
    return bool(getattr(settings.families, Fibres((1, 1), suspect.angle).family))
