"""Slanted stripes that run through many bands at once, and so get into the subspace.

Georectification makes such stripes ragged, so no offset per fibre removes them. They are known
by their shape instead: mixtures of eigenimages that change far more across the fibres than along.
That is a maximum noise fraction transform (Green et al., 1988).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...geometry.fibres import Fibres
from ...numerics.arrays import Array, Window
from ...verification.trial import SURE, Trial, ramp, verify

STREAKED_BAND = 1.5, 2.5  # variance across the fibres over variance along them
STREAKED_MIXTURE = 2.0, 3.0
BLOCKS = 4  # of lines, each a part of the trial
LEAST_MAJORITY = 0.3  # of the votes, that streaks claim
RUNS = 16  # of neighbouring bands
CONVINCING = 4.0  # scenes reach about 3 by themselves


class _Variation(NamedTuple):
    """A covariance of the bands, I + E·inner·Eᵀ."""

    basis: Array
    inner: Array

    def of(self, filters: Array) -> Array:
        """The covariance of what the columns take from the bands."""
        inside = self.basis.T @ filters
        return filters.T @ filters + inside.T @ self.inner @ inside

    def residual_filters(self, targets: Array, weights: Array) -> Array:
        """One column for each target band, which takes from it its regression on the bands that
        have some weight. By Woodbury's identity, the system has the size of the subspace."""
        known, wanted = self.basis * weights[:, None], self.basis[targets]
        system = np.eye(len(self.inner)) + self.inner @ (known.T @ self.basis)
        return np.eye(len(targets))[:, targets] - known @ np.linalg.solve(
            system, self.inner @ wanted.T
        )


class Streaks(NamedTuple):
    spectra: Array  # (bands, rank): the part of the basis that belongs in S
    angle: float
    size: float  # in σ
    evidence: float
    share: float  # that has passed the test


def find_streaks(
    images: Array, usable: Array, basis: Array, fibres: Fibres, window: Window
) -> Streaks | None:
    """From the eigenimages of a window.

    Only what the unstreaked bands cannot predict is taken, which keeps the scene out of S.
    """
    lag = _lag_along(fibres)
    along, across = (_variation(images, usable, basis, step) for step in (lag, (lag[1], -lag[0])))
    direction = _directions(along, across)
    sound = direction < STREAKED_BAND[0]
    if sound.all() or sound.sum() < len(sound) / 3:
        return None
    residuals = along.residual_filters(~sound, _soundness(direction))
    own_along = along.of(residuals)
    ratios, mixtures = linalg.eigh(across.of(residuals), own_along)
    if ratios[-1] < CONVINCING:
        return None
    mixtures = mixtures * np.sqrt(ramp(ratios, *STREAKED_MIXTURE))
    spectra = np.zeros_like(basis)
    spectra[~sound] = own_along @ mixtures @ (residuals @ mixtures).T @ basis
    spectra *= ramp(direction, *STREAKED_BAND)[:, None]
    strongest = images @ (basis.T @ residuals @ mixtures[:, -1])
    verdict = verify(_trial(strongest, usable, lag, fibres.labels(*window)), SURE)
    size = np.sqrt(np.mean(np.square(images[usable] @ spectra[~sound].T)))
    return Streaks(
        spectra, fibres.angle, float(size), float(verdict.evidence), float(verdict.share)
    )


def _trial(image: Array, usable: Array, lag: tuple[int, int], labels: Array) -> Trial:
    """Streaks fall on any ground, and a bridge on a few lines. In each block of lines, a pixel
    should differ more from its neighbour across than from that along: a sign test."""
    reach = max(map(abs, lag))

    def shifted(values: Array, down: int, right: int) -> Array:
        return np.roll(values, (down, right), (0, 1))[reach:-reach, reach:-reach]

    moves = (0, 0), lag, (lag[1], -lag[0])
    known = np.all([shifted(usable, *move) for move in moves], axis=0)
    own, along, across = (shifted(image, *move)[known] for move in moves)
    votes = np.sign(np.abs(own - across) - np.abs(own - along))
    blocks = np.array_split(votes[np.argsort(shifted(labels, 0, 0)[known], kind="stable")], BLOCKS)
    seen = np.array([block.sum() / np.sqrt(max(len(block), 1)) for block in blocks])
    return Trial(seen, np.full(BLOCKS, LEAST_MAJORITY * np.sqrt(len(votes) / BLOCKS)))


def _lag_along(fibres: Fibres) -> tuple[int, int]:
    """The short whole-pixel step that stays closest to a fibre."""
    forward = min(range(3, 7), key=lambda n: abs(n * fibres.slope - round(n * fibres.slope)))
    sideways = round(forward * fibres.slope)
    return (forward, sideways) if fibres.axis == 0 else (sideways, forward)


def _variation(images: Array, usable: Array, basis: Array, lag: tuple[int, int]) -> _Variation:
    """Half the covariance of the bands' differences over `lag`, with the noise put back."""
    here, there = (
        tuple(
            slice(max(sign * n, 0), size + min(sign * n, 0))
            for n, size in zip(lag, usable.shape, strict=True)
        )
        for sign in (1, -1)
    )
    steps = (images[here] - images[there])[usable[here] & usable[there]].astype(np.float64)
    variation = steps.T @ steps / (2 * max(len(steps), 1))
    return _Variation(basis.astype(np.float64), variation - 0.9 * np.eye(len(variation)))


def _directions(along: _Variation, across: _Variation) -> Array:
    """For each band, the variance across over along, of what distant sound bands cannot predict.

    Near bands are left out as predictors because they share a band's streaks, and hide them.
    """
    bands = len(along.basis)
    position, ratios = np.arange(bands) * RUNS // bands, np.zeros(bands)
    for near in (5, 3, 2, 2):  # at 1, the last bands can vouch for each other
        weights = _soundness(ratios)
        for run in range(RUNS):
            filters = along.residual_filters(
                position == run, weights * (abs(position - run) > near)
            )
            ratios[position == run] = across.of(filters).diagonal() / along.of(filters).diagonal()
    return ratios


def _soundness(ratios: Array) -> Array:
    """A band's weight as a predictor. It fades, or one band at the limit would tip many others."""
    return 1 - ramp(ratios, 1.2, STREAKED_BAND[0])
