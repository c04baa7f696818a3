"""Slanted stripes that run through many bands at once, and so get into the subspace.

Georectification makes such stripes ragged, so no offset per fibre removes them. They are known
by their shape instead: mixtures of eigenimages that change far more across the fibres than along.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...geometry.fibres import Fibres
from ...numerics.arrays import Array

STREAKED_BAND = 1.5  # variance across the fibres over variance along them
STREAKED_MIXTURE = 2.5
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

    def residual_filters(self, targets: Array, predictors: Array) -> Array:
        """One column for each target band, which takes from it its regression on the predictors.
        By Woodbury's identity, the system has the size of the subspace."""
        known, wanted = self.basis[predictors], self.basis[targets]
        filters = np.zeros((len(targets), len(wanted)))
        filters[targets] = np.eye(len(wanted))
        system = np.eye(len(self.inner)) + self.inner @ (known.T @ known)
        filters[predictors] = -known @ np.linalg.solve(system, self.inner @ wanted.T)
        return filters


def streak_spectra(images: Array, usable: Array, basis: Array, fibres: Fibres) -> Array | None:
    """The (bands, rank) part of `basis` that belongs in S, or None if there are no streaks.

    Only what the unstreaked bands cannot predict is taken, which keeps the scene out of S.
    """
    lag = _lag_along(fibres)
    along, across = (_variation(images, usable, basis, step) for step in (lag, (lag[1], -lag[0])))
    sound = _sound_bands(along, across)
    if sound.all() or sound.sum() < len(sound) / 3:
        return None
    residuals = along.residual_filters(~sound, sound)
    own_along = along.of(residuals)
    ratios, mixtures = linalg.eigh(across.of(residuals), own_along)
    if ratios[-1] < CONVINCING:
        return None
    mixtures = mixtures[:, ratios > STREAKED_MIXTURE]
    spectra = np.zeros_like(basis)
    spectra[~sound] = own_along @ mixtures @ (residuals @ mixtures).T @ basis
    return spectra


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


def _sound_bands(along: _Variation, across: _Variation) -> Array:
    """Bands in which what distant sound bands cannot predict has no direction.

    Near bands are left out as predictors because they share a band's streaks, and hide them.
    """
    bands = len(along.basis)
    position, sound = np.arange(bands) * RUNS // bands, np.ones(bands, bool)
    for near in (5, 3, 1, 1, 1):
        before = sound.copy()
        for run in range(RUNS):
            filters = along.residual_filters(position == run, before & (abs(position - run) > near))
            ratio = across.of(filters).diagonal() / along.of(filters).diagonal()
            sound[position == run] = ratio < STREAKED_BAND
        if near == 1 and np.array_equal(sound, before):
            break
    return sound
