"""Recover a flight's lines from the cube itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry.flight import OUTSIDE, Flight, scan_lines
from ..numerics.arrays import Array, Window, spans
from ..numerics.parallel import Mapper
from ..sensor.validity.censoring import without_blank_areas
from ..sensor.validity.raw_cube import RawCube, fullest_window
from .elements import assigned, copies, in_elements
from .fingerprints import Sample, fingerprints, weighted_axes
from .footprint import Path, paths
from .tracking import Track, bins_of, followed, refined, shared, sums_by, template

SAMPLE_SIDE = 80
CLEAR = 1.0  # factors that lines account for. Along a path fitted to roads, scenes reach 0.6
FAINT = 0.05  # of one factor, along a path that the swath's sides have given
TURN = np.radians(6)  # the scan lines need not be at right angles to the sample's track
MOST_VALUES = 2**25  # of all fingerprints together
FEWEST_FACTORS = 8
GAIN = 1.03  # that is worth a turn
SURVEY_FACTORS = 48
STRAIGHT, RAGGED = 0.32, 0.5  # elements from straight lines, of which rounding gives 0.29
MOST_FITTED = 20_000  # pixels
FEW_COPIES = 0.01  # of the pixels
BLOCK = 24  # pixels
MOST_STRAY = 0.15  # of the pairs of blocks on the same lines


class Lost(Exception):
    """There are lines, and they could not be followed. It says why."""


class Recovered(NamedTuple):
    flight: Flight
    heading: float  # degrees anticlockwise from the columns
    is_clear: bool  # if not, the lines are only where stripes would be


class Lead(NamedTuple):
    """Lines in the sample."""

    heading: float
    shared: Array
    path: Path | None = None

    @property
    def share(self) -> float:
        return float(np.trace(self.shared))

    def axes(self, most: int) -> Array:
        chance = -np.linalg.eigvalsh(self.shared + self.shared.T)[0] / 2  # no true share is under 0
        return weighted_axes(self.shared, max(chance, 0), most)

    @property
    def strongest(self) -> float:
        return float(np.linalg.eigvalsh(self.shared + self.shared.T)[-1] / 2)


class Look(NamedTuple):
    """A sample of a cube, and where its pixels lie."""

    sample: Sample
    rows: Array
    columns: Array

    @classmethod
    def at(cls, cube: RawCube, window: Window) -> "Look | None":
        if (sample := Sample.of(cube.stored(window))) is None:
            return None
        rows, columns = np.nonzero(sample.known)
        return cls(sample, rows + window[0].start, columns + window[1].start)

    def share(self, lines: Array, others: Array) -> float:
        """What the pixels share along either of two families of lines that cross."""
        pairs = (lines, others), (others, lines)
        return max(float(np.trace(shared(*pair, self.sample.prints))) for pair in pairs)

    def lead(self) -> Lead | None:
        """Lines that are neither the columns nor the rows, if they are clear."""
        straight = max(self.share(self.rows, self.columns), 0)
        if self.sample.likeness < max(CLEAR, 1.5 * straight):
            return None
        tries = [(a, self.sample.factors(a, SURVEY_FACTORS)) for a in self.sample.headings()]
        best, factors = max(((self._followed(*t), t[1]) for t in tries), key=lambda t: t[0].share)
        for turn in (TURN, -TURN) if best.share > straight + CLEAR / 2 else ():
            while (
                turned := self._followed(best.heading + turn, factors)
            ).share > GAIN * best.share:
                best = turned
        return best if best.share > 1.5 * straight + CLEAR else None

    def _followed(self, heading: float, factors: Array) -> Lead:
        prints = self.sample.prints
        track, order = Track.of(self.rows, self.columns, heading, prints @ factors)
        return Lead(heading, shared(track.along, track.places(followed(track)), prints[order]))

    def along(self, path: Path) -> Lead:
        track, order = Track.of(self.rows, self.columns, path.heading, self.sample.prints)
        places = path.places(self.rows, self.columns)[order]
        return Lead(path.heading, shared(track.along, places, track.prints), path)


def recovered(cube: RawCube, run: Mapper) -> Iterator[Recovered]:
    """The flights that it may be, the likeliest first. May raise `Lost`."""
    rows, columns, _ = cube.shape
    cube = without_blank_areas(cube, run)
    corners = ((slice(r, r + 1), slice(c, c + 1)) for r in (0, rows - 1) for c in (0, columns - 1))
    inside = np.ones((rows, columns), bool)
    if has_footprint := any(np.isnan(cube.stored(corner)).all() for corner in corners):
        inside = _inside(cube, run)
    if not (look := Look.at(cube, fullest_window(inside, SAMPLE_SIDE))):
        return
    lead, diagonals = look.lead(), (look.rows + look.columns, look.rows - look.columns)
    if lead and (has_footprint or lead.share > look.share(*diagonals)):
        yield from _along(lead, cube, inside if has_footprint else _inside(cube, run), look, run)
    leads = map(look.along, paths(inside) if has_footprint else ())
    for lead in sorted(leads, key=lambda found: -found.strongest):
        if lead.strongest > FAINT:
            yield from _along(lead, cube, inside, look, run)


def _inside(cube: RawCube, run: Mapper) -> Array:
    """Marked pixels are inside, though they read as NaN."""
    plain = RawCube(cube.data, cube.nodata, False, cube.blank, cube.bands)
    rows, columns, bands = cube.shape
    windows = [(part, slice(0, columns)) for part in spans(rows, 2**22 // (columns * bands))]
    return np.concatenate(list(run(lambda w: ~np.isnan(plain.stored(w)).all(axis=2), windows)))


def _along(
    lead: Lead, cube: RawCube, inside: Array, look: Look, run: Mapper
) -> Iterator[Recovered]:
    factors = lead.axes(max(MOST_VALUES // int(inside.sum()), FEWEST_FACTORS))
    pixels, prints, energy, signatures = fingerprints(cube, inside, look.sample, factors, run)
    groups = copies(pixels, signatures, inside.shape[1])
    sizes = np.bincount(groups)
    rows, columns, energy = (
        np.bincount(groups, a) / sizes for a in (*np.divmod(pixels, inside.shape[1]), energy)
    )
    prints = sums_by(groups, prints, len(sizes))
    prints /= sizes[:, None]
    track, order = Track.of(rows, columns, lead.heading, prints)
    del prints
    if lead.path:
        known = lead.path.places(rows, columns)[order] - track.across
        wander = track.knots.T @ known / np.maximum(track.knots.sum(axis=0), 1e-9)
        wander = np.where(track.knots.sum(axis=0) > 0, wander - known.mean(), 0)
    else:
        wander = followed(track, may_jump=True)
    places = track.places(refined(track, wander, 8))
    if not lead.path and _stray_share(track, places) > MOST_STRAY:
        raise Lost("they do not run on through all of it, as in a mosaic or after a sharp turn")
    places = in_elements(places, track.prints, energy[order], sizes[order])
    is_copied = len(sizes) < (1 - FEW_COPIES) * len(pixels)
    elements, fractions = assigned(places, track.prints, is_copied)
    if not lead.path:
        misfit, is_whole = _straightness(rows[order], columns[order], elements)
        is_slant = misfit < STRAIGHT and is_whole and fractions is None and not is_copied
        in_few_factors = 2 * lead.axes(len(lead.shared)).shape[1] < len(lead.shared)
        if is_slant or (misfit < RAGGED and in_few_factors):
            return  # streaks and ripples are better taken by their spectra
    back = np.argsort(order)[groups]
    flight = Flight.of(
        inside.shape, pixels, scan_lines(track.along, elements)[back], elements[back]
    )
    if fractions is not None:
        in_frame = np.zeros(flight.shape, np.float32)
        in_frame.ravel()[flight.cells[flight.cells != OUTSIDE]] = fractions[back]
        flight = Flight(flight.cells, flight.shape, None, in_frame)
    yield Recovered(flight, float((np.degrees(lead.heading) + 90) % 180 - 90), not lead.path)


def _stray_share(track: Track, places: Array) -> float:
    """The share of the pairs of blocks that lie on the same lines, yet have other stripes. On dark
    ground a gain leaves no stripes at all, which shows as weaker fingerprints."""
    bins, squares = bins_of(places), np.einsum("ij,ij->i", track.prints, track.prints)
    count, found = int(bins.max()) + 1, []
    parts = spans(len(bins), len(bins) // int(np.clip(track.along[-1] / BLOCK, 2, 12)) + 1)
    means = np.array([template(bins[part], track.prints[part], count) for part in parts])
    counts, energies = (
        np.array([np.bincount(bins[part], weights[part], count) for part in parts])
        for weights in (np.ones_like(squares), squares)
    )
    for lines in spans(count, int(BLOCK / np.ptp(places) * count)):
        seen = (counts[:, lines] >= 2).astype(np.float32)
        patterns = (means[:, lines] * seen[..., None]).reshape(len(parts), -1)
        energy = energies[:, lines].sum(axis=1) / np.maximum(counts[:, lines].sum(axis=1), 1)
        overlap = np.triu(seen @ seen.T, 1)
        pairs = np.nonzero(overlap > seen.shape[1] / 4)
        found.append(
            [(patterns @ patterns.T)[pairs] / overlap[pairs], energy[[*pairs]].min(axis=0)]
        )
    common, least = np.concatenate(found, axis=1)
    if not common.size:
        return 1.0
    usual = np.quantile(common, 0.75)
    striped = least > np.median(least[common >= usual]) - usual
    return float(np.mean(striped & (common < usual / 3)))


def _straightness(rows: Array, columns: Array, elements: Array) -> tuple[float, bool]:
    """How far the lines are from straight, and whether they are one pixel wide, as `Fibres` are."""
    every = slice(None, None, len(rows) // MOST_FITTED + 1)
    plane = np.column_stack([rows, columns, np.ones(len(rows))])[every]
    slopes = np.linalg.lstsq(plane, elements[every])[0]
    widths = np.array([np.hypot(*slopes[:2]), np.abs(slopes[:2]).max()])
    is_whole = bool(np.abs(widths - 1).min() * np.ptp(elements) < 0.5)
    return float(np.std(plane @ slopes - elements[every])), is_whole
