"""Suspects as sentences: what was seen, where, in which bands, and what to try."""

from collections.abc import Callable, Iterator

import numpy as np

from ...inputs.settings import Settings
from ...numerics.arrays import Window, length
from ..doubt import Doubt
from ..words import direction
from .suspects import Kind, Suspect

MOST_DOUBTS = 4
MOST_LISTED = 3  # places, or runs of bands, in one sentence

MARK_AS_BAD = "mark them as bad (bad)"
CALIBRATE = "use dark and white references or a detector profile (detector)"
KEEP = "mark them to keep (keep)"
ON_A_MAP = " If this is a flight on a map, give its look-up table (glt)."
SENTENCES: dict[Kind, str] = {
    "stripes": "Stripes {way} remain in L, {where}. If they are not part of the scene, raise "
    "Stripe sensitivity (sensitivity), or {otherwise}.",
    "tone": "A regular ripple remains in L, {where}. If it is not part of the scene, it may be "
    "interference: leave out those bands (skip_bands), or filter it out first.",
    "edge": "L has straight edges {way} that are sharper than optics allow, {where}. If they are "
    f"not part of the scene, {MARK_AS_BAD}.",
    "seam": "L steps sharply from one line to the next {way}, {where}. If blocks of lines differ, "
    f"as amplifiers do, {CALIBRATE}; if a few lines are faulty, {MARK_AS_BAD}.",
    "outline": "L has spots or scratches that are sharper than optics allow, {where}. If they are "
    f"not part of the scene, {MARK_AS_BAD}.",
    "repeat": "L has lines {way} that repeat their neighbours, {where}. If frames were frozen or "
    f"duplicated, {MARK_AS_BAD}.",
    "shifted": "Neighbouring bands lie a pixel or more apart, {where}. Register the bands first, "
    "or restore each detector's by themselves (skip_bands).",
    "break": "L has lines {way} at which the scene's texture breaks off, {where}. If they are "
    f"stuck, noisy or out of place, {MARK_AS_BAD}.",
    "shadow": "L has soft, dark lines {way}, {where}. If they are the shadows of dirt on the slit, "
    f"{CALIBRATE}.",
    "drawn": "L has lines {way} that the input has not, {where}. If a part of such a line is "
    "scene, mark it to keep (keep); if it is a fault, mark that part as bad (bad).",
    "soft": "S holds lines {way} that are as blurred as the scene, {where}. If they are part of "
    f"it, {KEEP}. If they are shadows or seams, part of them is still in L: {CALIBRATE}.",
    "copy": "S holds the scene's own texture, {where}. Mark what it shows to keep (keep), or "
    "switch off the family of stripes that holds it (families).",
    "patch": "Patches were changed by far more than the noise, {where}. If they are part of the "
    f"scene, {KEEP}.",
    "residual": "The residual holds some of the scene, {where}. Lower Denoising strength "
    "(strength), or {rank}.",
    "missed": "The stripes are {way}, but this run looked for them {looked}. Unset Stripe angle "
    "(angle), or use the auto preset. They were seen {where}.",
}


def worded(
    suspects: list[Suspect],
    settings: Settings,
    band_count: int,
    on_grid: Callable[[Window], Window],
) -> Iterator[Doubt]:
    """One sentence for those of each kind and direction, in the order of their strongest."""
    suspects = sorted(suspects, key=lambda s: s.kind != "missed")  # it explains the others
    for _ in range(MOST_DOUBTS):
        if not suspects:
            return
        first = suspects[0]
        alike = [s for s in suspects if s.kind == first.kind and s.runs_at(first.angle)]
        suspects = [suspect for suspect in suspects if suspect not in alike]
        windows = [on_grid(suspect.window) for suspect in alike]
        where = f"{_places(windows)}, in {_bands(alike, band_count)}"
        yield Doubt.at(_sentence(first, where, settings), alike, windows[0])


def _sentence(suspect: Suspect, where: str, settings: Settings) -> str:
    extensions = settings.extensions
    slanted = suspect.kind == "stripes" and (suspect.angle or 0) % 90 != 0
    return (SENTENCES[suspect.kind] + ON_A_MAP * slanted).format(
        way=direction(suspect.angle or 0),
        looked=direction(settings.angle or 0),
        where=where,
        otherwise=CALIBRATE if extensions.offsets else "use the auto preset",
        rank="raise Subspace rank (rank)" if extensions.subspace else "use the auto preset",
    )


def _places(windows: list[Window]) -> str:
    def extent(name: str, span: slice) -> str:
        return f"{name}{'s' * (length(span) > 1)} {_range(span.start, span.stop - 1)}"

    listed = windows[:MOST_LISTED]
    places = [f"{extent('row', rows)} × {extent('column', columns)}" for rows, columns in listed]
    if more := len(windows) - len(places):
        places.append(f"{more} more place{'s' * (more > 1)}")
    return "at " + " and ".join(filter(None, [", ".join(places[:-1]), places[-1]]))


def _bands(suspects: list[Suspect], band_count: int) -> str:
    bands = np.unique(np.concatenate([suspect.bands for suspect in suspects[:MOST_LISTED]]))
    runs = np.split(bands, np.flatnonzero(np.diff(bands) > 1) + 1)
    if len(bands) == band_count > 1:
        return "all bands"
    if len(runs) > MOST_LISTED:
        return f"{len(bands)} of the bands {_range(bands[0], bands[-1])}"
    return f"band{'s' * (len(bands) > 1)} " + ", ".join(_range(run[0], run[-1]) for run in runs)


def _range(first: int, last: int) -> str:
    return f"{first}–{last}" if last > first else f"{first}"
