"""Everything that is estimated from the whole cube, and then held fixed during a run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Sliceable, Window, blocks, length, row_blocks
from ..fibres import Fibres
from ..parallel import Mapper
from ..settings import Phase, Settings
from ..solver.stripe_term import REFERENCE_LENGTH, gamma_for_excess
from .direction import find_fibres
from .inpainting import is_hole
from .noise import Subspace
from .offsets import fit_offsets
from .outliers import Screen
from .signal_space import signal_space
from .source import SAMPLE_SIDE, scan
from .streaks import streak_spectra
from .survey import Survey, first_survey, refined_survey

SHORTEST_SIDE = 8
STRIPED = 4.0  # a fibre counts as striped from this many standard errors of its mean


@dataclass(frozen=True)
class Estimates:
    """What was found in a cube. Arrays with one entry for each input band say so."""

    survey: Survey
    unit: Array | None  # each band's 0–1 range, where the solver works on that scale
    offsets: Array  # (fibres, working bands), in σ
    mean: Array  # of the destriped cube, in σ
    directions: Subspace  # every spectral direction, strongest first
    found_rank: int
    rank: int
    sensitivity: float

    @property
    def fibres(self) -> Fibres:
        return self.survey.fibres

    @property
    def angle(self) -> float:
        return self.fibres.angle

    @property
    def sigma(self) -> float:
        """The noise level in the solver's units."""
        return 1.0 if self.unit is None else float(np.median(self.survey.noise / self.unit))

    @property
    def noise(self) -> Array:
        """σ of each input band in its own units; 0 for a band that passes through."""
        return self._for_input_bands(self.survey.noise) * np.abs(self.survey.scan.twins.gain)

    @property
    def spread(self) -> Array:
        """A rough size of each input band's variation."""
        found = self.survey.scan
        return self._for_input_bands(found.spread) * np.abs(found.twins.gain)

    @property
    def stripe_strength(self) -> Array:
        """(fibres, input bands): the size of the offsets, in the input's units."""
        return self._for_input_bands(np.abs(self.offsets)) * self.noise

    @property
    def dead(self) -> Array:
        """(fibres, input bands): stuck, unresponsive or erratic."""
        return self._for_input_bands(self._dead)

    @property
    def striped(self) -> Array:
        """(fibres, input bands): with an offset that stands clear of the noise."""
        return self._for_input_bands(self._striped)

    @property
    def faulty(self) -> Array:
        """(fibres, working bands): where the estimates alone make S non-zero."""
        return self._striped | (self._dead & self.survey.extensions.dead_lines)

    @property
    def _dead(self) -> Array:
        found, fibres = self.survey, self.fibres
        stuck = found.scan.stuck_rows if fibres.axis else found.scan.stuck_columns
        return found.dead if fibres.slanted else found.dead | stuck

    @property
    def _striped(self) -> Array:
        counts = self.survey.profiles.counts if self.survey.profiles else 0
        return np.abs(self.offsets) * np.sqrt(counts) > STRIPED

    @property
    def striped_share(self) -> float:
        return float(self.striped.mean())

    @property
    def dead_share(self) -> float:
        return float(self.dead.mean())

    @cached_property
    def screen(self) -> Screen:
        return replace(self.survey.screen, subspace=self.directions.first(self.rank))

    @cached_property
    def streaks(self) -> Array | None:
        """The part of the basis that holds slanted stripes, and so goes to S."""
        found = self.survey
        if not (self.fibres.slanted and found.extensions.subspace and found.extensions.streaks):
            return None
        rows, columns = found.scan.sample_window(2 * SAMPLE_SIDE)
        images, usable = [], []
        for block in row_blocks((length(rows), length(columns), len(self.mean)), rows.start):
            values, missing = self.destriped((block, columns))
            images.append(self.screen(values, missing).coefficients)
            usable.append(~is_hole(missing))
        basis = self.screen.subspace.basis
        return streak_spectra(np.concatenate(images), np.concatenate(usable), basis, self.fibres)

    def _for_input_bands(self, values: Array) -> Array:
        of = self.survey.scan.twins.of
        return values[..., of] * (of >= 0)

    def stripes_in(self, values: Array, labels: Array, bands: Array | slice = slice(None)) -> Array:
        """The part of whitened values that is due to their fibres' gains and offsets."""
        slope, intercept = self._stripe_model
        stripes = intercept[:, bands].take(labels, axis=0)
        if slope is not None:
            stripes += slope[:, bands].take(labels, axis=0) * values
        return stripes

    @cached_property
    def _stripe_model(self) -> tuple[Array | None, Array]:
        slope = 1 - 1 / self.survey.gains
        intercept = self.offsets - slope * self.survey.means
        return (slope if slope.any() else None), intercept.astype(np.float32)

    def destriped(self, window: Window) -> tuple[Array, Array]:
        """Whitened values less stripes and mean (NaN for no-data), and where they are missing."""
        values, unusable = self.survey.read(window)
        labels = self.fibres.labels(*window)
        values -= self.stripes_in(values, labels)
        values -= self.mean.astype(np.float32)
        return values, unusable | self.survey.dead[labels]

    def tuned(self, settings: Settings) -> "Estimates":
        """Follow a new rank or sensitivity, which needs no pass over the cube."""
        rank = min(settings.rank or self.found_rank, len(self.mean))
        if (rank, settings.sensitivity) == (self.rank, self.sensitivity):
            return self
        offsets = self.offsets
        if settings.sensitivity != self.sensitivity:
            offsets = _offsets(self.survey, settings.sensitivity)
        return replace(self, offsets=offsets, rank=rank, sensitivity=settings.sensitivity)

    def fill(self, settings: Settings) -> Settings:
        """The same settings, with what they leave to the cube written out."""
        changes: dict[str, Any] = {"angle": self.angle}
        if settings.extensions.subspace:
            changes["rank"] = settings.rank or self.rank
        for name, phase in (("phase1", settings.phase1), ("phase2", settings.phase2)):
            changes[f"{name}.gamma"] = phase.gamma or self._gamma(phase)
        return settings.changed(changes)

    def same_phase1(self, earlier: Settings, now: Settings) -> bool:
        """Whether phase 1 ends alike under both, so that a run can reuse the earlier one's."""
        return self.fill(replace(earlier, phase2=now.phase2, denoise=now.denoise)) == self.fill(now)

    def _gamma(self, phase: Phase) -> float:
        """From the tail of a sound fibre's energy: χ², or wider if this cube's is."""
        excess = max(6.0, 3 * self.survey.energy_excess) * np.sqrt(2 * REFERENCE_LENGTH)
        gamma = gamma_for_excess(excess, phase) * self.sigma ** (2 - phase.p)
        return float(f"{np.clip(gamma, 1e-6, 1e6):.4g}")


def estimate(data: Sliceable, nodata: float | None, settings: Settings, run: Mapper) -> Estimates:
    """Stream over the cube a few times; only sums for each band and fibre are kept."""
    extensions = settings.extensions
    if extensions.need_statistics() and min(data.shape[:2]) < SHORTEST_SIDE:
        raise ValueError(
            f"The cube has {data.shape[0]} rows and {data.shape[1]} columns; telling stripes from "
            f"the scene takes at least {SHORTEST_SIDE} of each. Use a larger crop, or the paper "
            "preset."
        )
    found = scan(data, nodata, settings.preprocessing.anscombe, run)
    surveyed = first_survey(found, find_fibres(found, settings.angle, run), extensions, None, run)
    unit = None
    if not extensions.whiten:
        low, unit = _unit_range(surveyed, run)
        surveyed = first_survey(replace(found, centre=low), surveyed.fibres, extensions, unit, run)
    if extensions.need_statistics():
        surveyed = refined_survey(surveyed, unit, run)
    signal = surveyed.screen.subspace
    rank, mean = len(signal.variances), np.zeros(len(found.centre))
    estimates = Estimates(surveyed, unit, _offsets(surveyed, 1.0), mean, signal, rank, rank, 1.0)
    if extensions.need_statistics():
        space = signal_space(estimates.destriped, estimates.screen, found.source.shape, run)
        # With neither of these, the Tucker terms model the mean themselves, as in the paper.
        mean = space.mean * (extensions.whiten or extensions.subspace)
        estimates = replace(
            estimates,
            mean=mean,
            directions=space.directions,
            found_rank=space.rank,
            rank=space.rank,
        )
    return estimates.tuned(settings)


def _offsets(found: Survey, sensitivity: float) -> Array:
    if found.profiles is None or not found.extensions.offsets:
        return np.zeros_like(found.means)
    return fit_offsets(found.profiles, sensitivity)


def _unit_range(found: Survey, run: Mapper) -> tuple[Array, Array]:
    """Where the clean signal's 0 lies, and its range.

    Noise would stretch the range by nearly half, so it is measured on a low-rank fit.
    """
    screen = Screen(found.screen.subspace.first(8), impulses=True, rare_spectra=False)

    def extremes(window: Window) -> Array:
        values, missing = found.read(window)
        fitted = screen(values, missing).coefficients[~is_hole(missing)] @ screen.subspace.basis.T
        return np.array([fitted.min(axis=0, initial=0), fitted.max(axis=0, initial=0)])

    parts = np.array(list(run(extremes, blocks(found.scan.source.shape))))
    left = 2 * np.sqrt(screen.subspace.leverage())  # the noise that is still in the extremes
    ends = np.array([parts[:, 0].min(axis=0) + left, parts[:, 1].max(axis=0) - left])
    low, high = ends * found.noise + found.scan.centre
    if np.mean((low > -0.3) & (high < 1.3)) > 0.9 and np.median(high - low) > 0.5:
        return np.zeros_like(low), np.ones_like(low)
    return low, np.maximum(high - low, found.scan.spread)
