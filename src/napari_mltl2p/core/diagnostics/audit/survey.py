"""Runs every check on every panel of a region."""

from collections.abc import Iterator
from functools import partial
from itertools import product

from ...geometry.fibres import Fibres
from ...inputs.settings import Settings
from ...numerics.arrays import Window, length, spans
from ...numerics.parallel import Mapper
from . import edges, outlines, patterns, removed, shadows, texture
from .reading import Reader
from .suspects import Suspect, confirmed, merged

SIDE, OVERLAP = 128, 8  # of panels, in pixels. A line and its surroundings must lie inside one
SHORTEST_SIDE = 16
MOST_KEPT = 256  # suspects, while the panels go by


def audit(read: Reader, settings: Settings, region: Window, run: Mapper) -> list[Suspect]:
    """Where a region of the result may be wrong, the strongest suspect first."""
    windows = list(product(*map(_overlapping, region)))
    suspects: list[Suspect] = []
    for found in run(partial(_in_panel, read, settings), windows):
        suspects = merged(suspects, found)[:MOST_KEPT]
    return confirmed(suspects, region, len(windows))


def _overlapping(span: slice) -> list[slice]:
    parts = spans(length(span), SIDE, span.start)
    return [slice(part.start, min(part.stop + OVERLAP, span.stop)) for part in parts]


def _in_panel(read: Reader, settings: Settings, window: Window) -> list[Suspect]:
    wanted = (suspect for suspect in _checks(read, window) if _is_wanted(suspect, settings))
    return merged([], wanted, one_panel=True)


def _checks(read: Reader, window: Window) -> Iterator[Suspect]:
    if min(map(length, window)) < SHORTEST_SIDE:
        return
    panel, taken_out = read(window)
    if panel.usable.sum() < SHORTEST_SIDE**2:
        return
    yield from patterns.stripes(panel)
    yield from removed.patches(panel, taken_out, read)
    yield from removed.scene_in_residual(panel, taken_out, read)
    yield from removed.scene_in_stripes(panel)
    columns, rows = edges.Steps(panel), edges.Steps(panel.turned())
    yield from outlines.sharp_outlines(columns, rows)
    yield from removed.noisy_lines(panel, taken_out)
    for steps, crosswise in ((columns, rows), (rows, columns)):
        yield from edges.sharp_runs(steps, crosswise)
        yield from edges.seams(steps)
        yield from texture.broken_texture(steps.panel)
        yield from shadows.shadows(steps.panel)
        yield from patterns.tones(steps.panel)
        yield from removed.drawn_lines(steps)
        yield from removed.soft_lines(steps.panel)


def _is_wanted(suspect: Suspect, settings: Settings) -> bool:
    """Lines of a family that was switched off are meant to stay in L."""
    if suspect.angle is None:
        return True
    if suspect.kind in ("stripes", "tone") and not settings.families.periodic:
        return False
    return bool(getattr(settings.families, Fibres((1, 1), suspect.angle).family))
