"""Slanted stripes that run through many bands at once, and so get into the subspace.

Georectification makes such stripes ragged, so no offset per fibre removes them. They are known
by their shape instead: mixtures of eigenimages that change far more across the fibres than along.
"""

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..fibres import Fibres

STREAKED_BAND = 1.5  # variance across the fibres over variance along them
STREAKED_MIXTURE = 2.5
RUNS = 16  # of neighbouring bands
CONVINCING = 4.0  # scenes reach about 3 by themselves


def streak_spectra(images: Array, usable: Array, basis: Array, fibres: Fibres) -> Array | None:
    """The (bands, rank) part of `basis` that belongs in S, or None if there are no streaks.

    Only what the unstreaked bands cannot predict is taken, which keeps the scene out of S.
    """
    lag = _lag_along(fibres)
    along, across = (
        _band_variation(images, usable, basis, step) for step in (lag, (lag[1], -lag[0]))
    )
    sound = _sound_bands(along, across)
    if sound.all() or sound.sum() < len(sound) / 3:
        return None
    residuals = _residual_filters(along, ~sound, sound)
    own_along = residuals.T @ along @ residuals
    ratios, mixtures = linalg.eigh(residuals.T @ across @ residuals, own_along)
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


def _band_variation(images: Array, usable: Array, basis: Array, lag: tuple[int, int]) -> Array:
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
    return basis @ (variation - 0.9 * np.eye(len(variation))) @ basis.T + np.eye(len(basis))


def _sound_bands(along: Array, across: Array) -> Array:
    """Bands in which what distant sound bands cannot predict has no direction.

    Near bands are left out as predictors because they share a band's streaks, and hide them.
    """
    position = np.arange(len(along)) * RUNS // len(along)
    sound = np.ones(len(along), bool)
    for near in (5, 3, 1, 1, 1):
        before = sound.copy()
        for run in range(RUNS):
            predictors = before & (abs(position - run) > near)
            filters = _residual_filters(along, position == run, predictors)
            ratio = np.sum(filters * (across @ filters), 0) / np.sum(filters * (along @ filters), 0)
            sound[position == run] = ratio < STREAKED_BAND
    return sound


def _residual_filters(covariance: Array, targets: Array, predictors: Array) -> Array:
    """One column for each target band, which takes from it its regression on the predictors."""
    filters = np.eye(len(covariance))[:, targets]
    rows = covariance[predictors]
    filters[predictors] = -np.linalg.solve(rows[:, predictors], rows[:, targets])
    return filters
