"""Measures how much noise the solver lets through, and how much scene it takes, with no truth.

The window is solved twice more, with a little fresh noise b added and taken away. The difference
gives the response J·b to noise. With the residual r = D − S − L, the mean of r² − σ² + 2·b·(J·b) is
that of L's squared error: Monte-Carlo SURE (Stein, 1981; Ramani, Blu and Unser, 2008).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..geometry.fibres import Sums
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Window, length, mixed, row_blocks, with_margin
from ..numerics.parallel import Mapper, single_threaded_blas
from ..sensor.estimates import Estimates
from ..sensor.subspace.inpainting import is_hole
from ..solver.descent import State, solve_phase
from ..solver.problem import MISSING, Problem
from .posing import pose
from .solution import Solution

NUDGE = 0.3  # σ. Less would leave the response to the few values that cross a threshold
ERRATIC = 2.0  # times the noise's variance
MARGIN = 16  # pixels of context

Progress = tuple[int, int]  # the phase and its iteration


class Probe(NamedTuple):
    """As eigenimages, in the solver's units. Only means over many values are of use."""

    passed: Array  # (J·b)²: the noise that stays in L
    risk: Array  # the squared error
    seen: Array  # the share of each that measurements bear on
    lost: Array  # (rows, columns, bytes): packed bits of the working bands that have none


def probe(
    estimates: Estimates, settings: Settings, solution: Solution, progress: Progress, run: Mapper
) -> Probe:
    """Of the solution's own window, and of the solver as far as it had come.

    A solver that works on all bands is judged in the subspace too: outside it, a σ that is a per
    cent off would outweigh the error.
    """
    settings, basis = estimates.fill(settings), estimates.projection.subspace.basis
    outer, inner = with_margin(solution.window, MARGIN, estimates.sensor.shape)
    with single_threaded_blas():
        problem = pose(estimates, settings, outer, run).problem
        noise, variance = _fresh_noise(estimates, problem)
        # The thresholds must follow the added noise, or more of it would pass than does.
        problem = replace(problem, sigma=problem.sigma * math.hypot(1, NUDGE))
        response = _solved(_plus(problem, NUDGE * noise), settings, progress, run)[inner]
        response -= _solved(_plus(problem, -NUDGE * noise), settings, progress, run)[inner]
        response /= 2 * NUDGE
        noise, variance, shape = noise[inner], variance[inner], (*response.shape[:2], len(basis))
        if problem.basis is None:
            noise, response = mixed(noise, basis), mixed(response, basis)
        risk, seen = 2 * noise * response, np.empty_like(response)
        lost = np.empty((*shape[:2], -(-len(basis) // 8)), np.uint8)

        def block(rows: slice) -> None:
            residual, absent, freed = _residual(problem, inner, solution, rows)
            if problem.basis is None:
                absent = _less_lines(residual, absent, freed, problem.labels[inner], variance)
            else:
                absent |= freed
            lost[rows] = np.packbits(absent, axis=2)
            present = ~(absent | is_hole(absent)[..., None]) * np.float32(1)
            seen[rows] = mixed(present, np.square(basis))
            risk[rows] += np.square(mixed(residual * present, basis))
            if problem.basis is None:
                risk[rows] -= mixed(present * variance, np.square(basis))
            else:
                risk[rows] -= seen[rows] * variance[rows]

        list(run(block, [slice(0, shape[0])] if problem.basis is None else row_blocks(shape)))
    return Probe(np.square(response, out=response), risk, seen, lost)


def _fresh_noise(estimates: Estimates, problem: Problem) -> tuple[Array, Array]:
    """Like that in the solver's input, and its variance. It is the same for every setting."""
    found, (rows, columns, channels) = estimates.sensor.noise, problem.start.shape
    signs = np.random.default_rng(0).integers(0, 2, (channels, rows, columns), np.int8)
    noise = np.moveaxis(2 * signs - 1, 0, 2).astype(np.float32, order="C")
    if found.inflation > 1:  # the taps (t, 1, t) give neighbours the correlation 2t/(1 + 2t²)
        shared = min(found.inflation**0.5 - 1, 0.7)
        tap = (1 - np.sqrt(1 - 2 * shared**2)) / (2 * shared)
        for axis in (0, 1):
            taps = np.array([tap, 1, tap]) / np.sqrt(1 + 2 * tap**2)
            noise = ndimage.correlate1d(noise, taps, axis, mode="mirror")
    own = np.square(found.own) * np.ones(estimates.sensor.shape[2])
    level = own if problem.basis is None else own @ np.square(problem.basis) / found.inflation
    variance = np.broadcast_to((level * problem.sigma**2).astype(np.float32), noise.shape)
    if problem.variances is not None:
        variance = variance * problem.variances[..., None]
    return np.multiply(noise, np.sqrt(variance), out=noise), variance


def _plus(problem: Problem, noise: Array) -> Problem:
    start = problem.start + noise
    if problem.packing is None:
        return replace(problem, start=start, observed=problem.observed + noise)
    inside, steps = problem.packing
    return replace(problem, start=start, packing=(np.add(inside, noise, out=noise), steps))


def _solved(problem: Problem, settings: Settings, progress: Progress, run: Mapper) -> Array:
    state, (last, iteration) = State.start(problem), progress
    for number, phase in enumerate((settings.phase1, settings.phase2)[:last], start=1):
        if number == last:  # both runs must stop at the same iteration
            phase = replace(phase, iterations=iteration, tolerance=0.0)
        restart = settings.extensions.restart and number == 2
        states = solve_phase(
            problem, state, phase, settings, run, phase.iterations, restart=restart, only_last=True
        )
        for state in states if phase.iterations else ():
            if state.converged(phase):
                break
    return state.clean if state.debiased is None else state.debiased


def _residual(
    problem: Problem, inner: Window, solution: Solution, rows: slice
) -> tuple[Array, Array, Array]:
    """D − L in some of the solution's rows, where D is missing, and where S is free."""
    clean, bands = solution.clean[rows], problem.observed.shape[2]
    down, across = np.ogrid[inner]
    pixels = (down[rows] * problem.observed.shape[1] + across).ravel()
    residual = problem.residual(clean.reshape(len(pixels), -1), pixels)
    top = solution.window[0].start + rows.start
    window = slice(top, top + length(rows)), solution.window[1]
    observed = problem.observed[inner][rows]
    absent = np.isnan(observed) if problem.basis is None else observed == MISSING
    freed = solution.dense(solution.stripes, window, np.arange(bands)) != 0
    return residual.reshape(absent.shape), absent, freed


def _less_lines(
    residual: Array, absent: Array, freed: Array, lines: Array, variance: Array
) -> Array:
    """Take each line's mean out in place, and return the values that tell nothing of L's error.

    A line that S has freed tells as much as any other, unless it is dead or erratic.
    """
    sums = Sums(lines)
    count = sums(~absent)
    residual -= (sums(residual) / np.maximum(count, 1))[sums.places]
    residual *= np.sqrt(count / np.maximum(count - 1, 1))[sums.places] * ~absent
    energy = sums(np.square(residual) / variance) / np.maximum(count, 1)
    odd = (energy > ERRATIC) | (energy < 1 / ERRATIC)
    return np.asarray(absent | (freed & odd[sums.places]))
