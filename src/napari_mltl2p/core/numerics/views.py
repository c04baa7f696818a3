"""Read-only cubes that compute just the part that is asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, Sliceable, Window, row_blocks
from .parallel import Threads, single_threaded_blas


class LazyCube:
    """A (rows, columns, bands) array-like over `compute(window, bands)`, with basic indexing.

    The window's slices may have a positive step.
    """

    ndim = 3

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        compute: Callable[[Window, Array], Array],
    ) -> None:
        self.shape, self.dtype, self._compute = shape, dtype, compute

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[:, :, :].astype(dtype or self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Array:
        keys = list(key) if isinstance(key, tuple) else [key]
        at = next((i for i, item in enumerate(keys) if item is Ellipsis), len(keys))
        keys[at : at + 1] = [slice(None)] * (3 - len(keys) + (at < len(keys)))
        rows, columns, bands = (
            np.arange(size)[k] for size, k in zip(self.shape, keys, strict=True)
        )
        shape = rows.shape + columns.shape + bands.shape
        rows, columns, bands = np.atleast_1d(rows, columns, bands)
        values = np.empty((len(rows), len(columns), len(bands)), self.dtype)
        if not values.size:
            return values.reshape(shape)
        across, picked = _covering(columns)

        def block(part: slice) -> None:
            down, taken = _covering(rows[part])
            values[part] = self._compute((down, across), bands)[taken][:, picked]

        blocks = row_blocks(values.shape)
        with single_threaded_blas():
            list(Threads(count=1 if len(blocks) == 1 else None)(block, blocks))
        return values.reshape(shape)[()]


def read_bands(data: Sliceable, window: Window, bands: Array) -> Array:
    """A window in some bands, from a cube that takes only slices."""
    first, last = int(bands.min()), int(bands.max())
    values = np.asarray(data[*window, first : last + 1])
    whole = np.array_equal(bands, np.arange(first, last + 1))
    return values if whole else values.take(bands - first, axis=2)


def _covering(indices: Array) -> tuple[slice, slice | Array]:
    """A slice that holds the indices, and where in it they are."""
    first, stop, steps = int(indices.min()), int(indices.max()) + 1, np.diff(indices)
    if steps.size and (steps[0] < 1 or np.any(steps != steps[0])):
        return slice(first, stop), indices - first
    return slice(first, stop, int(steps[0]) if steps.size and steps[0] > 1 else None), slice(None)
