"""Tells stripes from chance, in a table of one number for each line and band.

The prior is a spike and slab (Mitchell and Beauchamp, 1988), fitted to each band by EM.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.compiled import kernel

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
        usual = np.maximum(known.sum(axis=0), 1) / (np.sum(1 / noise, axis=0) + 1e-12)
        dense = np.maximum(typical - usual, 0)
        return cls(dense, 25 * (dense + usual), np.full(len(dense), 0.1))

    def posterior(self, values: Array, noise: Array) -> Posterior:
        values, noise, outlying = self._judged(values, noise)
        return Posterior(*_shrink(values, noise, outlying, self.dense, self.slab), outlying)

    def _judged(self, values: Array, noise: Array) -> tuple[Array, Array, Array]:
        """Both as the kernels take them, and the probability of the slab."""
        values, noise = (np.ascontiguousarray(a, float) for a in np.broadcast_arrays(values, noise))
        exponents, odds = _odds(values, noise, self.dense, self.slab, self.share)
        odds *= np.exp(exponents, out=exponents)  # only NumPy's is vectorised
        odds += 1
        return values, noise, np.reciprocal(odds, out=odds)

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
        sums = _add_up(*self._judged(values, noise), self.dense)
        known, firmness, excess, weight, outlying, energy = sums
        count = np.maximum(known, 1)
        typical, dense = count / (firmness + 1e-12), self.dense + excess / (weight + 1e-30)
        dense = np.where(dense > 2 * np.sqrt(2 / count) * typical, dense, 0)  # else it is chance
        slab = np.maximum(energy / (outlying + 1e-30), 16 * (dense + typical))
        return Mixture(dense, slab, np.clip(outlying / count, 1e-3, 0.7))


@kernel
def _odds(
    values: Array, noise: Array, dense: Array, slab: Array, share: Array
) -> tuple[Array, Array]:
    """Against the slab, they are the second times the exponential of the first."""
    exponents, factors = np.empty(values.shape, np.float32), np.empty(values.shape)
    for i in range(values.shape[0]):
        for k in range(values.shape[1]):
            narrow = 1 / (noise[i, k] + dense[k])
            excess = (slab[k] - dense[k]) * narrow
            exponents[i, k] = max(values[i, k] ** 2 * narrow * excess / (-2 - 2 * excess), -50)
            factors[i, k] = np.sqrt(1 + excess) * (1 - share[k]) / share[k]
    return exponents, factors


@kernel
def _shrink(
    values: Array, noise: Array, outlying: Array, dense: Array, slab: Array
) -> tuple[Array, Array]:
    mean, variance = np.empty(values.shape), np.empty(values.shape)
    for i in range(values.shape[0]):
        for k in range(values.shape[1]):
            # A slab's variance is at least the value's square, so that huge stripes go entirely.
            wide = max(slab[k], values[i, k] ** 2)
            of_slab = outlying[i, k] / (noise[i, k] + wide)
            of_spike = (1 - outlying[i, k]) / (noise[i, k] + dense[k])
            kept = of_slab * wide + of_spike * dense[k]
            mean[i, k], variance[i, k] = kept * values[i, k], kept / max(of_slab + of_spike, 1e-30)
    return mean, variance


@kernel
def _add_up(values: Array, noise: Array, outlying: Array, dense: Array) -> Array:
    """Each band's sums for `refitted`, in its order."""
    sums = np.zeros((6, values.shape[1]))
    for i in range(values.shape[0]):
        for k in range(values.shape[1]):
            sums[0, k] += noise[i, k] < np.inf
            sums[1, k] += 1 / noise[i, k]
        for k in range(values.shape[1]):
            precision = 1 / (noise[i, k] + dense[k])
            weight = (1 - outlying[i, k]) * precision
            sums[2, k] += weight * (values[i, k] ** 2 * precision - 1)
            sums[3, k] += weight * precision
        for k in range(values.shape[1]):
            chance = outlying[i, k] * (noise[i, k] < np.inf)
            sums[4, k] += chance
            sums[5, k] += chance * values[i, k] ** 2
    return sums


def shrunk(values: Array, noise: Array) -> Array:
    """Fit the mixture to (fibres, bands) values, and return what it believes of each. That is zero
    in a band where it is hardly more likely than noise alone."""
    mixture = Mixture.guess(values, noise)
    for _ in range(3):
        mixture = mixture.refitted(values, noise)
    evidence = mixture.evidence(values, noise)
    supported = (evidence > LEAST_EVIDENCE) | (np.median(evidence) > LEAST_EVIDENCE / 2)
    return mixture.posterior(values, noise).mean * supported
