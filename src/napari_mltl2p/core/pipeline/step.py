"""What a run hands to its caller."""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..diagnostics.corrections import corrections
from ..diagnostics.doubts import doubts
from ..diagnostics.findings import findings
from ..inputs.correction import Correction
from ..inputs.settings import Settings
from ..numerics.arrays import Array
from ..numerics.parallel import Mapper, Threads
from ..numerics.views import LazyCube
from ..sensor.validity.raw_cube import fullest_window
from ..solver.descent import State, Stationarity
from .computing import compute
from .outcome import Outcome
from .outputs import output_names
from .placing import lines_of
from .probing import Probe, probe
from .solution import Solution, spike_mask
from .uncertainty import estimated_error, variances

Checkpoint = Callable[[], object] | None


class Step:
    """The state after one iteration. It never changes, and keeping it costs little memory.

    Attributes
    ----------
    phase, iteration : int
        Both count from 1.
    objective : float
        Φ in the solver's units. It never rises within a phase.
    clean_change, stripes_change : float
        ‖new − old‖ / ‖new‖ of L, and of the free fibres of S.
    fibre_share : float
        The share of fibres that are striped, dead or free.
    scale_changes : dict
        With ``diagnostics=True``, the relative change of each of `scales`.
    stationarity : tuple or None
        With ``stationarity=True``, the residuals `substationarity`, `symmetry`, `feasibility`.
    findings, doubts : tuple of str
        What was found in the cube, and why this L may not be right.
    corrections : tuple of Correction
        What was applied, and what was considered and left alone.
    settings : Settings
        As they were given.
    """

    def __init__(
        self,
        phase: int,
        iteration: int,
        state: State,
        outcome: Outcome,
        solution: Solution,
        fibre_share: float,
    ) -> None:
        self.phase, self.iteration = phase, iteration
        self.objective: float = state.objective
        self.clean_change: float = state.clean_change
        self.stripes_change: float = state.stripes_change
        self.fibre_share = fibre_share
        self.scale_changes: dict[str, float] = state.scale_changes
        self.stationarity: Stationarity | None = state.stationarity
        self.settings: Settings = outcome.settings
        self._state, self._outcome, self._solution = state, outcome, solution
        self._doubted: tuple[str, ...] | None = None

    def __repr__(self) -> str:
        return (
            f"Step(phase={self.phase}, iteration={self.iteration}, objective={self.objective:.6g})"
        )

    @cached_property
    def clean(self) -> Array:
        """L, in the input's shape and units."""
        return np.asarray(self.clean_view)

    @cached_property
    def stripes(self) -> Array:
        """S: stripes, dead lines and impulses."""
        return np.asarray(self.stripes_view)

    @property
    def clean_view(self) -> LazyCube:
        """L, computed only where it is indexed."""
        return self.view("clean")

    @property
    def stripes_view(self) -> LazyCube:
        return self.view("stripes")

    @property
    def residual_view(self) -> LazyCube:
        """D − L − S: the noise that was removed."""
        return self.view("residual")

    def view(self, name: str, checkpoint: Checkpoint = None) -> LazyCube:
        """Any of `OUTPUTS`, computed only where it is indexed.

        The first call for a slow one does its work, and calls `checkpoint` often.
        """
        run = Threads(checkpoint)
        solution = self._solution_for(output_names(name), run)
        doubted = self._audit(run) if name == "flags" else ()
        return self._outcome.placed(name, partial(compute, name, self._outcome, doubted, solution))

    def has(self, name: str) -> bool:
        """Whether `view` returns at once."""
        needs = {"uncertainty": self._solution.variances, "flags": self._doubted}
        return needs.get(name, True) is not None

    def _solution_for(self, outputs: Container[str], run: Mapper) -> Solution:
        """With all that these outputs need."""
        solution = self._solution
        if "uncertainty" in outputs and solution.variances is None:
            found = variances(self._outcome, solution, self._probe(solution, run), run)
            self._solution = replace(solution, variances=found)
        return self._solution

    def estimated_error(self, checkpoint: Checkpoint = None) -> float:
        """The root mean square error of L's measured values, in σ, with no truth to go by.

        Of a large region, it is that of the fullest 128 × 128 pixels.
        """
        rows, columns = self._solution.window
        down, across = fullest_window(
            self._outcome.estimates.sensor.measurements.usable[rows, columns]
        )
        sample = self._solution.cropped(
            (
                slice(rows.start + down.start, rows.start + down.stop),
                slice(columns.start + across.start, columns.start + across.stop),
            )
        )
        return estimated_error(self._outcome, sample, self._probe(sample, Threads(checkpoint)))

    def _probe(self, solution: Solution, run: Mapper) -> Probe:
        progress = self.phase, self.iteration
        return probe(self._outcome.estimates, self.settings, solution, progress, run)

    @property
    def noise(self) -> Array:
        """σ of each band of the input, in its units; 0 for a band that passes through."""
        return self._outcome.noise

    @property
    def used_settings(self) -> Settings:
        """With what they leave to the cube written out. The angle stays unset if stripes were
        sought in several ways, since setting it would change the result."""
        return self._outcome.used_settings

    @property
    def angles(self) -> tuple[float, ...]:
        """Of the stripes that were followed, the main family's first."""
        return self._outcome.angles

    @property
    def lines(self) -> Array:
        """(rows, columns): the detector's line that each pixel lies on; −1 outside a flight."""
        return lines_of(self._outcome.estimates).labels(*self._outcome.placing.region)

    @property
    def scales(self) -> dict[str, LazyCube]:
        """With ``diagnostics=True``, lazy L_g, L_l and L_nl as "global", "local", "nonlocal"."""
        outcome = replace(
            self._outcome, settings=replace(self.settings, denoise=True, keep_noise=0)
        )
        return {
            name: outcome.placed(
                "clean", partial(outcome.compute, replace(self._solution, clean=values), "clean")
            )
            for name, values in self._solution.scales.items()
        }

    @cached_property
    def findings(self) -> tuple[str, ...]:
        return findings(self._outcome.estimates, self.settings, self._corrections_in_frame)

    @cached_property
    def corrections(self) -> tuple[Correction, ...]:
        return self._outcome.placing.corrections(self._corrections_in_frame)

    @cached_property
    def _corrections_in_frame(self) -> tuple[Correction, ...]:
        estimates, solution = self._outcome.estimates, self._solution
        mask = partial(spike_mask, solution.marks, solution.clean.shape)
        return corrections(estimates, solution.window, solution.tally(estimates.fibres), mask)

    @property
    def doubts(self) -> tuple[str, ...]:
        return self._audit(Threads())

    def _audit(self, run: Mapper) -> tuple[str, ...]:
        if self._doubted is None:
            outcome, solution = self._outcome, self._solution
            parts = partial(outcome.parts, solution)
            self._doubted = doubts(outcome.estimates, self.settings, solution.window, parts, run)
        return self._doubted

    @property
    def nbytes(self) -> int:
        """The memory that this step holds besides the input and `clean` and `stripes`."""
        return self._solution.nbytes
