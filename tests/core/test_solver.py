"""The fast solver against the paper's equations, written out literally in float64."""

from itertools import pairwise

import numpy as np
import pytest
from scenes import scene, striped
from scipy.optimize import minimize_scalar

from napari_mltl2p import Settings, iterate
from napari_mltl2p.core.numerics.parallel import Threads
from napari_mltl2p.core.solver import tucker
from napari_mltl2p.core.solver.descent import State, solve_phase
from napari_mltl2p.core.solver.extraction import SharedStack, stack
from napari_mltl2p.core.solver.low_rank import low_rank_terms
from napari_mltl2p.core.solver.problem import Problem

SMALL = Settings.preset("paper").changed(
    {
        "phase2.gamma": 1.0,
        "phase2.alpha_x": 0.3,
        "phase2.alpha_g": 0.2,
        "phase2.threshold": 0.1,
        "phase2.local_scale.rows": 8,
        "phase2.local_scale.columns": 6,
        "phase2.local_scale.bands": 7,
        "phase2.nonlocal_scale.patch": 3,
        "phase2.nonlocal_scale.step": 3,
        "phase2.nonlocal_scale.matches": 10,
        "phase2.nonlocal_scale.rank1": 6,
        "phase2.nonlocal_scale.rank2": 5,
        "phase2.nonlocal_scale.rank3": 3,
    }
)


def times(tensor, matrices):
    for mode, matrix in enumerate(matrices):
        if matrix is not None:
            tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)
    return tensor


def unfold(tensor, mode):
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def prox_fibre(fibre, mu, p):
    norm = np.linalg.norm(fibre)

    def cost(t):
        return mu * (t * norm) ** p + (norm * (1 - t)) ** 2 / 2

    best = minimize_scalar(cost, bounds=(0.5, 1), method="bounded", options={"xatol": 1e-12})
    return fibre * (best.x if best.fun < cost(0) else 0)


class Tensor:
    """One low-rank tensor: where its values come from, and its decomposition."""

    def __init__(self, name, index, factors, core, weights):
        self.name, self.index, self.x, self.core, self.weights = name, index, factors, core, weights

    def q(self, mode):
        return unfold(
            times(self.core, [None if i == mode else x for i, x in enumerate(self.x)]), mode
        )

    def update(self, clean, phase):
        values, delta, w = clean.ravel()[self.index], self.weights.delta, self.weights.w
        for i in range(3):
            step = delta / (delta + phase.alpha_x)
            moved = self.x[i] - step * (self.x[i] - unfold(values, i) @ self.q(i).T)
            left, _, right = np.linalg.svd(moved, full_matrices=False)
            self.x[i] = left @ right
        inner = times(values, [x.T for x in self.x])
        moved = self.core - delta / (delta + phase.alpha_g) * (self.core - inner)
        level = w / (delta + phase.alpha_g)
        if self.weights.hard:
            self.core = np.where(moved**2 / 2 > level, moved, 0)
        else:
            self.core = np.sign(moved) * np.maximum(np.abs(moved) - level, 0)

    def value(self, clean):
        misfit = np.sum((clean.ravel()[self.index] - times(self.core, self.x)) ** 2)
        size = np.count_nonzero(self.core) if self.weights.hard else np.abs(self.core).sum()
        return self.weights.w * size + self.weights.delta / 2 * misfit

    def residuals(self, clean):
        total = np.zeros(3)
        for i, x in enumerate(self.x):
            h = (x @ self.q(i) - unfold(clean.ravel()[self.index], i)) @ self.q(i).T
            parts = h - x @ x.T @ h, h.T @ x - x.T @ h, x.T @ x - np.eye(x.shape[1])
            total += [np.sum(part**2) for part in parts]
        return total


def literal_tensors(problem, settings):
    """The operators and the start, which the paper leaves open, are the solver's."""
    data = problem.observed
    numbers = np.arange(data.size).reshape(data.shape)
    terms = low_rank_terms(problem, data, settings.phase2, settings, Threads())
    assert isinstance(stack(data, terms["nonlocal"].groups[0], 3), SharedStack)
    for name, term in terms.items():
        for groups in term.groups:
            start = tucker.hosvd(stack(data, groups, term.ranks[2]), term.ranks)
            indices = numbers[groups.box].reshape(-1, groups.shape[2])[groups.pixels()]
            for n, index in enumerate(indices):
                factors = [x[n] for x in start[1:]]
                core = times(data.ravel()[index], [x.T for x in factors])
                yield Tensor(name, index, factors, core, term.weights)


@pytest.mark.parametrize("hard", [False, True])
def test_the_fast_path_is_algorithm_2(hard):
    settings = SMALL.changed({"extensions.hard_threshold": hard})
    phase = settings.phase2
    data = striped(scene(18, 17, 13)).astype(np.float64)
    labels = np.broadcast_to(np.arange(17), (18, 17))
    problem = Problem(data, data, None, labels, np.full((17, 13), 18), np.zeros((18, 17), bool))
    tensors = list(literal_tensors(problem, settings))
    gamma = phase.gamma * (18 / 128) ** ((2 - phase.p) / 2)
    clean, stripes = data, np.zeros_like(data)
    states = solve_phase(
        problem,
        State.start(problem),
        phase,
        settings,
        Threads(),
        4,
        diagnostics=True,
        stationarity=True,
    )
    for state in states:
        moved = stripes - (stripes + clean - data) / (1 + phase.alpha_s)
        stripes = np.apply_along_axis(prox_fibre, 0, moved, gamma / (1 + phase.alpha_s), phase.p)
        top, bottom = (data - stripes).ravel(), np.ones(data.size)
        sums = {name: np.zeros((2, data.size)) for name in state.scales}
        for tensor in tensors:
            tensor.update(clean, phase)
            fitted = times(tensor.core, tensor.x)
            np.add.at(top, tensor.index, tensor.weights.delta * fitted)
            np.add.at(bottom, tensor.index, tensor.weights.delta)
            np.add.at(sums[tensor.name][0], tensor.index, fitted)
            np.add.at(sums[tensor.name][1], tensor.index, 1)
        before, clean = clean, (top / bottom).reshape(data.shape)
        objective = (
            np.sum((clean + stripes - data) ** 2) / 2
            + gamma * np.sum(np.linalg.norm(stripes, axis=0) ** phase.p)
            + sum(tensor.value(clean) for tensor in tensors)
        )
        np.testing.assert_allclose(state.clean, clean, atol=1e-5)
        np.testing.assert_allclose(state.stripes.toarray().reshape(data.shape), stripes, atol=1e-5)
        assert state.objective == pytest.approx(objective, rel=1e-5)
        change = np.linalg.norm(clean - before) / np.linalg.norm(clean)
        assert state.clean_change == pytest.approx(change, rel=1e-3)
        for name, (total, count) in sums.items():
            np.testing.assert_allclose(state.scales[name].ravel(), total / count, atol=1e-5)
        residuals = np.sqrt(sum(tensor.residuals(clean) for tensor in tensors))
        assert state.stationarity == pytest.approx(residuals, rel=1e-3, abs=1e-8)
    assert 0 < state.free.mean() < 0.5


@pytest.mark.parametrize("sigma", [0.1, 0.002])
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_the_objective_never_rises_and_the_factors_stay_orthogonal(preset, sigma):
    data = striped(scene(40, 36, 24), sigma)
    data[:, 7], data[3:9, 20, 5] = 0, np.nan
    data[:, 11, 3] += np.random.default_rng(0).normal(0, 0.3, 40)
    longer = {"phase1.iterations": 5, "phase2.iterations": 6, "phase2.tolerance": 0.0}
    steps = list(iterate(data, settings=Settings.preset(preset).changed(longer), stationarity=True))
    assert [(s.phase, s.iteration) for s in steps] == [
        (phase, k + 1) for phase, count in ((1, 5), (2, 6)) for k in range(count)
    ]
    for before, after in pairwise(steps):
        assert after.phase > before.phase or after.objective <= before.objective
        assert after.stationarity.feasibility < 1e-3


def test_phase_2_stops_at_the_first_step_within_the_tolerance():
    *earlier, last = (s for s in iterate(striped(scene(40, 36, 24), 0.1), "paper") if s.phase == 2)
    assert max(last.clean_change, last.stripes_change) <= 0.005
    assert min(max(s.clean_change, s.stripes_change) for s in earlier) > 0.005


def test_a_zero_s_counts_as_converged():
    *_, last = iterate(
        scene(24, 24, 12), settings=SMALL.changed({"phase1.gamma": 1e5, "phase2.gamma": 1e5})
    )
    assert (last.stripes_change, last.fibre_share) == (0, 0)
    assert last.iteration < SMALL.phase2.iterations
