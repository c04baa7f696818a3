"""The response of each line in every band: an offset (DSNU) and a gain (PRNU)."""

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
    cover: Array | None = None  # (rows, columns): a factor on both, about 1 where it is not 0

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
        return replace(self, intercept=(self.intercept * factor).astype(np.float32), slope=slope)

    def weakened(self, share: Array) -> "Response":
        slope = None if self.slope is None else self.slope * share
        return replace(self, intercept=self.intercept * share, slope=slope).scaled(np.ones(1))

    def at(self, values: Array) -> Array:
        """The stripes in values that broadcast to (fibres, bands)."""
        return self.intercept + self.slopes * values

    def sizes(self, reach: Array) -> Array:
        """The root mean square of the stripes, on values that lie ±`reach` from the centre."""
        return np.hypot(self.intercept, self.slopes * reach)

    def remove(self, values: Array, window: Window, bands: Array | slice = slice(None)) -> None:
        """Take the stripes out of contiguous float32 values, in place."""
        tables = (
            np.ascontiguousarray(a[:, bands], np.float32) for a in (self.intercept, self.slopes)
        )
        cover = np.ones(values.shape[:2], np.float32) if self.cover is None else self.cover[window]
        _subtract(values, self.fibres.labels(*window), np.ascontiguousarray(cover), *tables)


@kernel
def _subtract(values: Array, labels: Array, cover: Array, intercept: Array, slope: Array) -> None:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            fibre, factor = np.uintp(labels[row, column]), cover[row, column]
            for band in range(values.shape[2] if factor else 0):
                value = values[row, column, band]
                values[row, column, band] = value - factor * (
                    intercept[fibre, band] + slope[fibre, band] * value
                )
