"""S: families of fibres, each fibre with an offset and a gain in every band."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...geometry.fibres import Fibres
from ...numerics.arrays import Array, Window
from ...numerics.compiled import kernel

LARGEST_LOG_GAIN = 1.5


@dataclass(frozen=True)
class Response:
    """stripe = intercept + slope × value, for each (fibre, band). Values count from the centre."""

    fibres: Fibres
    intercept: Array
    slope: Array | None = None

    @classmethod
    def from_logs(
        cls, fibres: Fibres, offsets: Array, log_gains: Array, centre: Array
    ) -> "Response":
        """The inverse of x → x·e^g + offset·(e^g − 1)/g, for x from `centre`; steps add up in g."""
        if not log_gains.any():
            return cls(fibres, offsets)
        log_gains = np.clip(log_gains, -LARGEST_LOG_GAIN, LARGEST_LOG_GAIN)
        slope = -np.expm1(-log_gains)
        return cls(fibres, offsets * special.exprel(-log_gains) - slope * centre, slope)

    @property
    def slopes(self) -> Array:
        return np.zeros_like(self.intercept) if self.slope is None else self.slope

    def scaled(self, factor: Array) -> "Response":
        """For values in other units."""
        slope = None if self.slope is None else self.slope.astype(np.float32)
        return Response(self.fibres, (self.intercept * factor).astype(np.float32), slope)

    def then(self, later: "Response") -> "Response":
        """This correction and then another, as one."""
        first, second = (self.slopes, later.slopes)
        intercept = self.intercept * (1 - second) + later.intercept
        return Response(self.fibres, intercept, first + second - first * second)

    def weakened(self, share: Array) -> "Response":
        slope = None if self.slope is None else self.slope * share
        return Response(self.fibres, self.intercept * share, slope).scaled(np.ones(1))

    def remove(self, values: Array, window: Window, bands: Array | slice = slice(None)) -> None:
        """Take the stripes out of contiguous float32 values, in place."""
        tables = (
            np.ascontiguousarray(a[:, bands], np.float32) for a in (self.intercept, self.slopes)
        )
        _subtract(values, self.fibres.labels(*window), *tables)


@kernel
def _subtract(values: Array, labels: Array, intercept: Array, slope: Array) -> None:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            fibre = np.uintp(labels[row, column])
            for band in range(values.shape[2]):
                value = values[row, column, band]
                values[row, column, band] = value - (
                    intercept[fibre, band] + slope[fibre, band] * value
                )


@dataclass(frozen=True)
class StripeFamily:
    """The stripes that run one way. The responses are in the cube's own units.

    Their covariance across the bands has three parts.
    """

    fibres: Fibres
    dead: Array  # (fibres, bands): unresponsive or erratic
    periodic: Response | None = None  # fibres `period` apart are one detector
    period: int = 0
    shared: Response | None = None  # of low rank: dust on the slit, an amplifier, a lamp
    shared_rank: int = 0
    among_lines: bool = False  # they exceed the noise, and the scene has lines that run their way
    undecided: bool = False  # lines that may be shared stripes were left to the scene
    elements: Response | None = None  # diagonal: each element of the detector has its own

    @property
    def shared_responses(self) -> list[Response]:
        return [part for part in (self.periodic, self.shared) if part is not None]

    def then(self, later: "StripeFamily") -> "StripeFamily":
        """With the periodic and shared stripes that were found once these were out."""
        shared = self.shared.then(later.shared) if self.shared and later.shared else None
        return replace(
            self,
            periodic=self.periodic or later.periodic,
            period=self.period or later.period,
            shared=shared or self.shared or later.shared,
            shared_rank=self.shared_rank or later.shared_rank,
            among_lines=self.among_lines if self.shared else later.among_lines,
            undecided=later.undecided,
        )

    @classmethod
    def sound(cls, fibres: Fibres, bands: int) -> "StripeFamily":
        return cls(fibres, np.zeros((fibres.count, bands), bool))
