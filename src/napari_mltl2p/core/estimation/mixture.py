"""Tells stripes from chance: a spike-and-slab model of one number per fibre and band."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array

LEAST_EVIDENCE = 6.0  # the log of the odds that a band needs


class Posterior(NamedTuple):
    mean: Array
    variance: Array  # of the single Gaussian prior that would pull as hard
    outlying: Array  # probability of the slab


@dataclass(frozen=True)
class Mixture:
    """In each band, most fibres have the variance `dense`, often zero, and a `share` of them
    the far larger `slab`. So sparse and dense stripes are one model."""

    dense: Array
    slab: Array
    share: Array

    @classmethod
    def guess(cls, values: Array, noise: Array) -> "Mixture":
        """`noise` is each value's variance, infinite if the value is unknown."""
        known = np.isfinite(noise)
        ordered = np.sort(np.where(known, np.square(values), np.inf), axis=0)
        lower = ordered[known.sum(axis=0) * 2 // 5, np.arange(values.shape[1])]
        typical = np.nan_to_num(lower, posinf=0) / 0.275  # the 40th percentile of χ²₁
        dense = np.maximum(typical - _typical(noise), 0)
        return cls(dense, 25 * (dense + _typical(noise)), np.full(len(dense), 0.1))

    def posterior(self, values: Array, noise: Array) -> Posterior:
        squares, narrow = np.square(values), 1 / (noise + self.dense)
        outlying = self._outlying(squares, narrow)
        # A slab's variance is at least the value's square, so that huge stripes go entirely.
        slab = np.maximum(self.slab, squares)
        of_slab, of_spike = outlying / (noise + slab), (1 - outlying) * narrow
        kept = of_slab * slab + of_spike * self.dense
        return Posterior(kept * values, kept / np.maximum(of_slab + of_spike, 1e-30), outlying)

    def _outlying(self, squares: Array, narrow: Array) -> Array:
        """The probability of the slab. `narrow` is the values' precision without it."""
        excess = (self.slab - self.dense) * narrow
        exponent = np.maximum(squares * narrow * excess / (-2 - 2 * excess), -50)
        against = np.exp(exponent, dtype=np.float32) * np.sqrt(1 + excess)  # float64's is slow
        return self.share / (self.share + (1 - self.share) * against)

    def evidence(self, values: Array, noise: Array) -> Array:
        """Each band's log-likelihood, less that of noise alone."""

        def excess(variance: Array) -> Array:
            return (
                np.square(values) * (1 / noise - 1 / (noise + variance))
                - np.log1p(variance / noise)
            ) / 2

        both = np.log1p(-self.share) + excess(self.dense), np.log(self.share) + excess(self.slab)
        return np.logaddexp(*both).sum(axis=0)

    def refitted(self, values: Array, noise: Array) -> "Mixture":
        """One step of expectation–maximisation."""
        known = np.isfinite(noise)
        count, typical = np.maximum(known.sum(axis=0), 1), _typical(noise)
        squares, precision = np.square(values), 1 / (noise + self.dense)
        outlying = self._outlying(squares, precision) * known
        weights = (1 - outlying) * precision
        excess = np.sum(weights * (squares * precision - 1), axis=0)
        dense = self.dense + excess / (np.sum(weights * precision, axis=0) + 1e-30)
        dense = np.where(dense > 2 * np.sqrt(2 / count) * typical, dense, 0)  # else it is chance
        slab = np.sum(outlying * squares, axis=0) / (outlying.sum(axis=0) + 1e-30)
        share = np.clip(outlying.sum(axis=0) / count, 1e-3, 0.7)
        return Mixture(dense, np.maximum(slab, 16 * (dense + typical)), share)


def _typical(noise: Array) -> Array:
    return np.maximum(np.isfinite(noise).sum(axis=0), 1) / (np.sum(1 / noise, axis=0) + 1e-12)


def shrunk(values: Array, noise: Array) -> Array:
    """Fit the mixture to (fibres, bands) values, and return what it believes of each. That is zero
    in a band where it is hardly more likely than noise alone."""
    mixture = Mixture.guess(values, noise)
    for _ in range(3):
        mixture = mixture.refitted(values, noise)
    evidence = mixture.evidence(values, noise)
    supported = (evidence > LEAST_EVIDENCE) | (np.median(evidence) > LEAST_EVIDENCE / 2)
    return mixture.posterior(values, noise).mean * supported
