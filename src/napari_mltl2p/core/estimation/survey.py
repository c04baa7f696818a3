"""Passes over the cube that learn the noise, the subspace and what is wrong with each fibre.

They work on deviations from each fibre's mean, from which offsets drop out whatever their size.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Window
from ..fibres import Fibres
from ..parallel import Mapper
from ..settings import Extensions
from .faults import judge
from .noise import Subspace, can_regress, regression_noise, spatial_noise, subspace
from .offsets import Profiles
from .outliers import Screen
from .source import Scan
from .tallies import Moments, plain_moments, tally

MOST_PASSES = 6
NOISE_FLOOR = 1e-4  # of a band's spread: below it, float32 rounding would pass for signal


@dataclass(frozen=True)
class Survey:
    """The model so far: (value − centre) / noise = mean + gain × deviation, for each fibre."""

    scan: Scan
    fibres: Fibres
    extensions: Extensions
    noise: Array
    screen: Screen
    means: Array  # (fibres, bands)
    gains: Array
    dead: Array  # erratic fibres and those with a gain out of range; stuck lines are in `scan`
    profiles: Profiles | None = None
    energy_excess: float = 0.0

    @cached_property
    def has_gains(self) -> bool:
        return bool((self.gains != 1).any())

    @cached_property
    def levels(self) -> Array:
        """The fibres' means in the subspace."""
        return self.means @ self.screen.subspace.basis

    def read(self, window: Window) -> tuple[Array, Array]:
        """Whitened values, and where they are no-data or stuck."""
        values = self.scan.source.scaled(window, self.scan.centre, self.noise)
        unusable = np.isnan(values)
        if self.extensions.dead_lines:
            unusable |= self.scan.stuck(window)
        return values, unusable


def first_survey(
    scan: Scan, fibres: Fibres, extensions: Extensions, unit: Array | None, run: Mapper
) -> Survey:
    """Noise levels and a subspace from the plain covariance, with no defence against outliers.

    With `unit`, all bands get the same noise level on that scale.
    """
    zeros = np.zeros((fibres.count, len(scan.centre)), np.float32)
    unknown = Subspace(np.empty(0), np.empty(0))
    screen = Screen(unknown, extensions.impulses, extensions.rare_spectra)
    start = Survey(scan, fibres, extensions, scan.spread, screen, zeros, zeros + 1, zeros != 0)
    return _recentred(start, plain_moments(start, run), unit)


def refined_survey(found: Survey, unit: Array | None, run: Mapper) -> Survey:
    """Repeat the pass until another would change too little to be worth its time."""
    for _ in range(MOST_PASSES):
        old, sums = found, tally(found, run)
        faults, counts = judge(sums, old.gains, old.extensions), sums.counts
        found = _recentred(old, sums.moments, unit)
        change = found.noise / old.noise
        # A fibre that was missing has only had its mean predicted; put the measured one back.
        means = found.means * change + old.dead * sums.residual / np.maximum(counts, 1)
        found = replace(
            found,
            screen=replace(found.screen, wild_share=sums.wild_count / max(counts.sum(), 1)),
            means=(means / change).astype(np.float32),
            gains=faults.gains,
            dead=faults.dead,
            profiles=Profiles(
                means, counts * ~faults.dead, old.screen.subspace, sums.links, 1 / change
            ),
            energy_excess=faults.energy_excess,
        )
        drift = np.abs(np.log(change))
        if (
            np.quantile(drift, 0.9) < 0.03
            and drift.max() < 0.2
            and found.screen.limit > old.screen.limit - 0.5
            and faults.explained < 0.02
            and np.mean(found.dead != old.dead) < 0.003
        ):
            break
    return found


def _recentred(found: Survey, moments: Moments, unit: Array | None) -> Survey:
    """Update the means, the noise and the subspace from the moments of one pass's deviations."""
    sums, pixels, products, imputed = moments
    shifts = sums / np.maximum(pixels, 1)
    samples = max(pixels.sum() - np.count_nonzero(pixels), 1)
    # Imputed values lack the noise that measured ones have.
    covariance = (products - shifts.T @ sums + np.diag(imputed)) / samples
    if can_regress(len(covariance), samples):
        noise = found.noise * regression_noise(covariance, samples)
    else:
        values, unusable = found.read(found.scan.sample_window())
        noise = found.noise * spatial_noise(np.where(unusable, np.nan, values))
    noise = np.maximum(noise, NOISE_FLOOR * found.scan.spread)
    if unit is not None:
        noise = unit * np.median(noise / unit)
    change = found.noise / noise
    whole, rank = subspace(covariance * np.outer(change, change), samples)
    return replace(
        found,
        noise=noise,
        screen=replace(found.screen, subspace=whole.first(rank)),
        means=((found.means + shifts * found.gains) * change).astype(np.float32),
    )
