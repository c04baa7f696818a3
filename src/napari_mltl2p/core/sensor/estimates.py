"""Everything that is estimated from the whole cube, and then held fixed during a run."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..geometry.fibres import Fibres, Sums
from ..inputs.given import Given, Pattern
from ..inputs.marks import BAD, KEEP, UNMARKED
from ..inputs.rulings import ELEMENTS, SPIKES, STREAKS, Subject
from ..inputs.settings import Phase, Settings
from ..numerics.arrays import Array, Window, length, row_blocks
from ..numerics.bend import Bend
from ..numerics.parallel import Threads
from ..numerics.preprocessing import algebraic_inverse_anscombe
from ..solver.stripe_term import REFERENCE_LENGTH, gamma_for_excess
from .deciding import decide
from .ledger import Entry, ledger
from .model import SensorModel
from .stripes.elements import Elements
from .stripes.innovation import Witness
from .stripes.streaks import Streaks, find_streaks
from .subspace.inpainting import is_hole
from .subspace.projection import RobustProjection
from .subspace.signal_space import SignalSpace
from .validity.measurements import Reading
from .validity.raw_cube import SAMPLE_SIDE

STRIPED = 4.0  # a fibre counts as striped from this many standard errors of its mean
LEAST_EXCESS = 6.0  # standard deviations of a sound fibre's energy, beyond which S frees a fibre


@dataclass(frozen=True)
class Estimates:
    """What was found in a cube. Arrays with one entry for each input band say so."""

    sensor: SensorModel
    fibres: Fibres  # of the main family, which the solver's stripe term follows
    one_direction: bool  # whether nothing was done along any other
    unit: Array | None  # each band's 0–1 range, where the solver works on that scale
    elements: tuple[Elements, ...]  # the main family's first
    space: SignalSpace
    spike_share: float
    rank: int
    witnesses: dict[Fibres, Witness] = field(default_factory=dict)  # to try the elements anew
    sensitivity: float = 1.0
    lines_left: tuple[Fibres, ...] = ()  # in few counts: the ways along which lines stand out

    @property
    def angle(self) -> float:
        return self.fibres.angle

    @property
    def given(self) -> Given | None:
        return self.sensor.measurements.source.given

    @property
    def sigma(self) -> float:
        """The noise level in the solver's units."""
        return 1.0 if self.unit is None else float(np.median(self.sensor.noise.sigma / self.unit))

    @property
    def noise(self) -> Array:
        """σ of each input band in its own units; 0 for a band that passes through."""
        noise = self.sensor.noise
        return np.sqrt(self.sensor.measurements.bands.mix**2 @ (noise.sigma * noise.own) ** 2)

    @property
    def spread(self) -> Array:
        """A rough size of each input band's variation."""
        measurements = self.sensor.measurements
        return np.abs(measurements.bands.mix) @ measurements.spread

    @property
    def stripe_strength(self) -> Array:
        """(fibres, input bands): the typical size of all stripes on each, in the input's units."""
        sigma = np.sqrt(self.sensor.measurements.bands.mix**2 @ self.sensor.noise.sigma**2)
        return self._for_input_bands(self._strength) * sigma

    @property
    def dead(self) -> Array:
        """(fibres, input bands): stuck, unresponsive or erratic, or marked as bad throughout."""
        return self._for_input_bands(self._dead) | (self._marked == BAD)

    @property
    def striped(self) -> Array:
        """(fibres, input bands): with stripes that stand clear of the noise."""
        return self._for_input_bands(self._striped)

    @property
    def faulty(self) -> Array:
        """(fibres, working bands): where the estimates alone make S non-zero."""
        bad = self._marked[:, self.sensor.measurements.bands.working] == BAD
        return self._striped | (self._dead & self.sensor.extensions.dead_lines) | bad

    @property
    def striped_share(self) -> float:
        return float(self.striped.mean())

    @property
    def dead_share(self) -> float:
        return float(self.dead.mean())

    @property
    def unprofiled_share(self) -> float:
        """Of the variance of the stripes that a detector profile is for, what the run found beyond
        it. 0 if there is no profile, or if that is less than the noise."""
        if not (self.given and (pattern := self.given.pattern)):
            return 0.0
        found = np.mean(self.sensor.stripe_sizes(pattern.fibres) ** 2)
        return float(found / (found + np.mean(self._sizes_of(pattern) ** 2))) if found > 1 else 0.0

    @property
    def _dead(self) -> Array:
        return self.sensor.dead(self.fibres) & self._unkept

    @cached_property
    def _marked(self) -> Array:
        """(fibres, input bands): the verdict on each whole fibre."""
        shape = self.fibres.count, len(self.sensor.measurements.bands.mix)
        return self.given.lines(self.fibres) if self.given else np.full(shape, UNMARKED, np.int8)

    @property
    def _unkept(self) -> Array:
        return self._marked[:, self.sensor.measurements.bands.working] != KEEP

    @property
    def _striped(self) -> Array:
        return self._strength * np.sqrt(self.sensor.shape[self.fibres.axis]) > STRIPED

    @cached_property
    def _strength(self) -> Array:
        """In σ. Streaks are measured where they were found, and taken to go on alike."""
        strength = self.sensor.stripe_sizes(self.fibres)
        for other in set(self.sensor.directions) - {self.fibres}:
            # Each fibre crosses those of another family, and so holds a sample of their stripes.
            strength = np.hypot(strength, self.sensor.stripe_sizes(other).mean(axis=0))
        if self.streaks is not None:
            window, images, usable = self._streak_sample
            sums = Sums(self.fibres.labels(*window))
            sizes = np.abs(images @ self.streaks.T) * usable[..., None]
            streaks = np.zeros_like(strength) + sizes.sum(axis=(0, 1)) / max(usable.sum(), 1)
            streaks[sums.present] = sums(sizes) / np.maximum(sums(usable), 1)
            strength = np.hypot(strength, streaks)
        if self.given and (pattern := self.given.pattern):
            sizes, follows = self._sizes_of(pattern), pattern.fibres.family == self.fibres.family
            strength = np.hypot(strength, sizes if follows else sizes.mean(axis=0))
        return strength * self._unkept

    def _sizes_of(self, pattern: Pattern) -> Array:
        """As `SensorModel.stripe_sizes`."""
        measurements = self.sensor.measurements
        source, bands = measurements.source, measurements.bands.working
        typical = measurements.centre + np.array([-0.5, 0.5])[:, None, None] * measurements.spread
        stored = algebraic_inverse_anscombe(typical) if source.poisson else typical
        if pattern.bend:
            stored = Bend(*(part[:, bands] for part in pattern.bend)).straightened(stored)
        scene = source.transformed((stored - pattern.offset[:, bands]) / pattern.gain[:, bands])
        return np.sqrt(np.mean((typical - scene) ** 2, axis=0)) / self.sensor.noise.sigma

    @cached_property
    def projection(self) -> RobustProjection:
        sensor, subspace = self.sensor, self.space.directions.widened(self.rank).first(self.rank)
        switches = sensor.extensions.impulses, sensor.extensions.rare_spectra
        forced = Subject(SPIKES, left=True) in sensor.ruled(accepted=True)
        return RobustProjection(subspace, sensor.noise, *switches, self.spike_share, forced)

    @cached_property
    def noise_levels(self) -> Array:
        """Of each eigenimage, in σ. The solver gets them divided by these."""
        return self.sensor.noise.along(self.projection.subspace.basis)

    @cached_property
    def ledger(self) -> tuple[Entry, ...]:
        return ledger(self.sensor)

    @cached_property
    def streaks(self) -> Array | None:
        """The part of the basis that holds slanted stripes, and so goes to S."""
        found = self.proposed_streaks
        return found.spectra * found.share if found and found.share else None

    @cached_property
    def proposed_streaks(self) -> Streaks | None:
        extensions = self.sensor.extensions
        if not (self._slant and extensions.subspace and extensions.streaks):
            return None
        if self.sensor.has_few_bands:  # the sound ones would leave a road unpredicted too
            return None
        window, images, usable = self._streak_sample
        found = find_streaks(images, usable, self.projection.subspace.basis, self._slant, window)
        if found and Subject(STREAKS, "slanted", left=True) in self.sensor.ruled(accepted=True):
            return found._replace(share=1.0)
        return found

    @property
    def _slant(self) -> Fibres | None:
        return next((found.fibres for found in self.elements if found.fibres.slanted), None)

    @cached_property
    def _streak_sample(self) -> tuple[Window, Array, Array]:
        rows, columns = self.sensor.measurements.sample_window(2 * SAMPLE_SIDE)

        def block(some: slice) -> tuple[Array, Array]:
            values, missing, _ = self.destriped((some, columns))
            return self.projection(values, missing).coefficients, ~is_hole(missing)

        blocks = row_blocks((length(rows), length(columns), self.sensor.shape[2]), rows.start)
        images, usable = zip(*Threads()(block, blocks), strict=True)
        return (rows, columns), np.concatenate(images), np.concatenate(usable)

    def _for_input_bands(self, values: Array) -> Array:
        nearest = self.sensor.measurements.bands.nearest
        return values[..., nearest] * (nearest >= 0)

    def destriped(self, window: Window) -> Reading:
        """Whitened values less stripes and mean."""
        reading = self.sensor.read(window)
        np.subtract(reading.values, self.space.mean.astype(np.float32), out=reading.values)
        return reading

    def tuned(self, settings: Settings) -> "Estimates":
        """Follow a new rank or sensitivity, which needs no pass over the cube."""
        rank = min(settings.rank or self.space.rank, self.sensor.shape[2])
        if (rank, settings.sensitivity) == (self.rank, self.sensitivity):
            return self
        sensor = self.sensor
        for elements in self.elements if settings.sensitivity != self.sensitivity else ():
            if witness := self.witnesses.get(elements.fibres):
                decision = decide(elements.proposal(settings.sensitivity, witness), sensor)
                sensor = sensor.less(ELEMENTS, elements.fibres).plus(decision)
        return replace(self, sensor=sensor, rank=rank, sensitivity=settings.sensitivity)

    def fill(self, settings: Settings) -> Settings:
        """The same settings, with what they leave to the cube written out."""
        changes: dict[str, float] = {"angle": self.angle} if self.one_direction else {}
        if settings.extensions.subspace:
            changes["rank"] = settings.rank or self.rank
        for name, phase in (("phase1", settings.phase1), ("phase2", settings.phase2)):
            changes[f"{name}.gamma"] = phase.gamma or self._gamma(phase)
        return settings.changed(changes)

    def same_phase1(self, earlier: Settings, now: Settings) -> bool:
        """Whether phase 1 ends alike under both, so that a run can reuse the earlier one's."""
        later = {name: getattr(now, name) for name in ("phase2", "denoise", "keep_noise")}
        return self.fill(replace(earlier, **later)) == self.fill(now)

    def _gamma(self, phase: Phase) -> float:
        """From the tail of a sound fibre's energy: χ², or wider if this cube's is."""
        stray = self.elements[0].energy_excess if self.elements else 0
        excess = max(LEAST_EXCESS, 3 * stray) * np.sqrt(2 * REFERENCE_LENGTH)
        gamma = gamma_for_excess(excess, phase) * self.sigma ** (2 - phase.p)
        return float(f"{np.clip(gamma, 1e-6, 1e6):.4g}")
