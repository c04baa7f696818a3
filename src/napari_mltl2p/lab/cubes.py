"""What simulation and metrics share: checked cubes, no-data as NaN, and the 0–1 scale."""

from typing import Any

import numpy as np

from ..core.numerics.arrays import Window


def as_float(data: Any, name: str, nodata: float | None = None) -> np.ndarray:
    """A float copy of a cube, with NaN wherever it holds no data."""
    cube = np.asarray(data)
    if cube.ndim != 3 or cube.size == 0:
        raise ValueError(
            f"The {name} has shape {cube.shape}; give a cube of (rows, columns, bands)."
        )
    if cube.dtype.kind not in "biuf":
        raise ValueError(f"The {name} holds {cube.dtype} values; give real numbers.")
    values = cube.astype(np.float64 if cube.dtype == np.float64 else np.float32)
    missing = ~np.isfinite(values)
    if nodata is not None:
        missing |= cube == float(nodata)
    values[missing] = np.nan
    return values


def same_shape(cubes: dict[str, Any], nodata: float | None) -> list[np.ndarray]:
    """The named cubes through `as_float`, which must all have one shape."""
    found = {name: as_float(cube, name, nodata) for name, cube in cubes.items()}
    if len({cube.shape for cube in found.values()}) > 1:
        shapes = " and ".join(f"the {name} {cube.shape}" for name, cube in found.items())
        raise ValueError(f"The shapes differ: {shapes}. Give cubes of the same pixels and bands.")
    return list(found.values())


def unit_scale(cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's zero and span on the paper's 0–1 scale.

    A cube that lies within 0–1 is on that scale already. In any other, a band's own range is.
    """
    low, high = np.fmin.reduce(cube, axis=(0, 1)), np.fmax.reduce(cube, axis=(0, 1))
    if not (low < -1e-6).any() and not (high > 1 + 1e-6).any():
        return np.zeros_like(low), np.ones_like(low)
    return np.nan_to_num(low), np.where(high > low, high - low, 1)


def finite_mean(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """The mean of the finite values, and NaN, without a warning, where there are none."""
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.sum(values, axis, np.float64, where=finite) / finite.sum(axis)


def central(shape: tuple[int, ...], pixels: int, region: Window | None = None) -> Window:
    """The squarest window of at most so many pixels in the middle of a region, or of the cube."""
    spans = region or (slice(None), slice(None))
    down, across = (range(size)[span] for span, size in zip(spans, shape, strict=False))
    if not (down and across):
        raise ValueError("The region holds no pixels; choose one inside the image.")
    rows = min(len(down), max(int(pixels**0.5), pixels // len(across), 1))
    columns = min(len(across), max(pixels // rows, 1))
    top, left = down[0] + (len(down) - rows) // 2, across[0] + (len(across) - columns) // 2
    return slice(top, top + rows), slice(left, left + columns)
