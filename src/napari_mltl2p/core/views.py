"""Read-only cubes that compute just the part that is asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, Window, row_blocks
from .parallel import Threads, single_threaded_blas


class LazyCube:
    """A (rows, columns, bands) array-like over `compute(window, bands)`, with basic indexing."""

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
        across = slice(int(columns.min()), int(columns.max()) + 1)
        picked = slice(None) if np.all(np.diff(columns) == 1) else columns - across.start

        def block(part: slice) -> None:
            down = slice(int(rows[part].min()), int(rows[part].max()) + 1)
            taken = slice(None) if np.all(np.diff(rows[part]) == 1) else rows[part] - down.start
            values[part] = self._compute((down, across), bands)[taken][:, picked]

        blocks = row_blocks(values.shape)
        with single_threaded_blas():
            list(Threads(count=1 if len(blocks) == 1 else None)(block, blocks))
        return values.reshape(shape)[()]
