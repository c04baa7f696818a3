"""What a run hands to its caller."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..diagnostics.corrections import corrections
from ..diagnostics.doubts import doubts
from ..diagnostics.findings import findings
from ..inputs.correction import Correction
from ..inputs.settings import Settings
from ..numerics.arrays import Array
from ..numerics.views import LazyCube
from ..solver.descent import State, Stationarity
from .outcome import Outcome
from .placing import lines_of
from .solution import Solution, spike_mask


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
        return self._outcome.view(self._solution, "clean")

    @property
    def stripes_view(self) -> LazyCube:
        return self._outcome.view(self._solution, "stripes")

    @property
    def residual_view(self) -> LazyCube:
        """D − L − S: the noise that was removed."""
        return self._outcome.view(self._solution, "residual")

    @property
    def lines(self) -> Array:
        """(rows, columns): the detector's line that each pixel lies on; −1 outside a flight."""
        return lines_of(self._outcome.estimates).labels(*self._outcome.placing.region)

    @property
    def scales(self) -> dict[str, LazyCube]:
        """With ``diagnostics=True``, lazy L_g, L_l and L_nl as "global", "local", "nonlocal"."""
        outcome = replace(self._outcome, settings=replace(self.settings, denoise=True))
        return {
            name: outcome.view(replace(self._solution, clean=values), "clean")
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

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        compute = partial(self._outcome.parts, self._solution)
        return doubts(self._outcome.estimates, self.settings, self._solution.window, compute)

    @property
    def nbytes(self) -> int:
        """The memory that this step holds besides the input and `clean` and `stripes`."""
        return self._solution.nbytes


@dataclass(frozen=True)
class Result:
    """L and S in the input's shape and units, the settings that made them, and what was found."""

    clean: Array
    stripes: Array
    settings: Settings
    findings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # each was also given as a RestorationWarning
    corrections: tuple[Correction, ...] = ()
