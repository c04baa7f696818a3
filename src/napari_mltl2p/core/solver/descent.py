"""The P-BCD algorithm (the paper's Algorithm 2), one phase at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..inputs.settings import Phase, Settings
from ..numerics.arrays import Array, energy, row_blocks
from ..numerics.parallel import Mapper
from .debiasing import debiased
from .low_rank import LowRankTerm, low_rank_terms
from .problem import Problem
from .stripe_term import StripeTerm

SETTLE_AFTER = 2  # iterations


class Stationarity(NamedTuple):
    """Norms of the first-order conditions on the factors, which vanish at a stationary point."""

    substationarity: float
    symmetry: float
    feasibility: float


@dataclass(frozen=True)
class State:
    """The iterate in the solver's own units. Its arrays are never changed."""

    clean: Array  # L, as eigenimages if the problem has a basis
    stripes: sparse.csr_array  # the free fibres of S, (pixels, bands)
    objective: float = np.inf
    clean_change: float = np.inf
    stripes_change: float = np.inf
    free: Array | None = None  # (fibres, bands)
    scales: dict[str, Array] = field(default_factory=dict)  # L_g, L_l and L_nl, on request
    scale_changes: dict[str, float] = field(default_factory=dict)
    stationarity: Stationarity | None = None
    restarted: bool = False  # its change is from another phase's L, and says nothing of this one
    stripes_held: bool = False  # from here on, so that their last change says nothing of the next
    debiased: Array | None = None  # the L to show; the next iteration starts from `clean`

    @classmethod
    def start(cls, problem: Problem) -> "State":
        """L = D and S = 0."""
        rows, columns, bands = problem.observed.shape
        return cls(
            problem.start, sparse.csr_array((rows * columns, bands), dtype=problem.start.dtype)
        )

    def converged(self, phase: Phase) -> bool:
        change = max(self.clean_change, 0 if self.stripes_held else self.stripes_change)
        return phase.tolerance > 0 and change <= phase.tolerance and not self.restarted


def solve_phase(
    problem: Problem,
    state: State,
    phase: Phase,
    settings: Settings,
    run: Mapper,
    iterations: int,
    *,
    done: int = 0,
    restart: bool = False,
    diagnostics: bool = False,
    stationarity: bool = False,
    only_last: bool = False,
) -> Iterator[State]:
    """Yield the state after each of so many iterations, which follow `done` earlier ones.

    With `restart`, the incoming L only guides the block matching and the first S step,
    and the low-rank terms start again from D − S. With `only_last`, no earlier L is debiased.

    The hard threshold gives its best L early, and a worse one at Φ's minimum. So with `settle`,
    X stays at its start, and from the third iteration S stays too, the threshold falls, and each
    L step goes half as far as the last.
    """
    stripe_term = StripeTerm(problem, phase, settings.sensitivity)
    terms = low_rank_terms(problem, state.clean, phase, settings, run)
    ones = np.ones((*state.clean.shape[:2], 1), np.float32)
    weight = sum((term.weights.delta * term.overlap for term in terms.values()), ones)
    settles = settings.extensions.settles()
    debias = settings.extensions.debias and problem.basis is not None and "nonlocal" in terms
    for remaining in reversed(range(iterations)):
        beyond = done + iterations - remaining - SETTLE_AFTER
        settling = max(beyond, 0) * settles
        update = stripe_term.update(state.clean, state.stripes, run, held=settling > 0)
        old = update.target if restart else state.clean
        needed_again = remaining > 0 or stationarity
        totals, value = _update_terms(terms, old, run, needed_again, stationarity, settling > 0)
        pulls = [(terms[name].weights.delta, total) for name, total in totals.items()]
        clean = np.empty_like(old) if diagnostics else pulls[0][1]  # which is no longer needed
        gain = _update_clean(clean, old, update.target, pulls, weight, 0.5**settling, run)
        objective = update.value + value + gain
        if not np.isfinite(objective):
            raise ValueError(
                "The solver met values too large to compute with. If the cube holds a fill "
                "value, give it as the no-data value."
            )
        scales = {}
        if diagnostics:
            scales = {name: np.divide(t, terms[name].overlap, out=t) for name, t in totals.items()}
            if problem.basis is not None:
                scales.setdefault("global", update.target)  # the subspace stands in for that term
        state = State(
            clean,
            update.stripes,
            objective,
            _change(clean, state.clean, run),
            _ratio(energy((update.stripes - state.stripes).data), energy(update.stripes.data)),
            update.free,
            scales,
            {name: _change(new, state.scales.get(name, old), run) for name, new in scales.items()},
            _stationarity(terms, clean, run) if stationarity else None,
            restart,
            settles and beyond >= 0,
        )
        if debias and not (only_last and remaining and not state.converged(phase)):
            state = replace(state, debiased=debiased(clean, update.target, problem.sigma, run))
        restart = False
        del update, old, totals, pulls
        yield state


def _batches(terms: dict[str, LowRankTerm]) -> list[tuple[str, int]]:
    return [(name, index) for name, term in terms.items() for index in range(len(term.groups))]


def _update_terms(
    terms: dict[str, LowRankTerm],
    clean: Array,
    run: Mapper,
    keep_factors: bool,
    keep_cores: bool,
    settled: bool,
) -> tuple[dict[str, Array], float]:
    """The X and G steps. Return each term's Rᵀ(Y), and the terms' value."""
    batches = _batches(terms)
    updates = run(
        lambda batch: terms[batch[0]].update(batch[1], clean, keep_factors, keep_cores, settled),
        batches,
    )
    totals, value = {name: np.zeros_like(clean) for name in terms}, 0.0
    for (name, _), update in zip(batches, updates, strict=True):
        totals[name][update.box] += update.put_back
        value += update.value
    return totals, value


def _update_clean(
    new: Array,
    old: Array,
    target: Array,
    pulls: list[tuple[float, Array]],
    weight: Array,
    share: float,
    run: Mapper,
) -> float:
    """Write this share of the L step to `new`. Return the value of ½‖target − L‖², plus what the
    step changes in the other terms."""

    def block(rows: slice) -> float:
        pulled, work = target[rows].copy(), np.empty_like(new[rows])
        for delta, total in pulls:
            pulled += np.multiply(total[rows], delta, out=work)
        pulled /= weight[rows]
        # The objective is quadratic in L, so it falls by exactly this from the old L to the new.
        np.subtract(pulled, old[rows], out=work)
        if share < 1:
            pulled -= (1 - share) * work
        new[rows] = pulled
        work *= np.sqrt(weight[rows])
        fall = energy(work) * share * (2 - share)
        return (energy(np.subtract(target[rows], old[rows], out=work)) - fall) / 2

    return sum(run(block, row_blocks(old.shape)))


def _stationarity(terms: dict[str, LowRankTerm], clean: Array, run: Mapper) -> Stationarity:
    parts = run(lambda batch: terms[batch[0]].stationarity(batch[1], clean), _batches(terms))
    return Stationarity(*np.sqrt(sum(parts, np.zeros(3))).tolist())


def _change(new: Array, old: Array, run: Mapper) -> float:
    parts = run(
        lambda rows: (energy(new[rows] - old[rows]), energy(new[rows])), row_blocks(new.shape)
    )
    return _ratio(*map(sum, zip(*parts, strict=True)))


def _ratio(squared_change: float, squared_size: float) -> float:
    """0/0 counts as no change, and a fall to zero as a full one."""
    return (squared_change / squared_size) ** 0.5 if squared_size else float(squared_change > 0)
