"""Cubes larger than memory, and clusters: the same restoration, in tiles on dask."""

from .planning import fits_in_memory
from .scheduling import connect
from .tiles import Tiled, restore_tiled

__all__ = ["Tiled", "connect", "fits_in_memory", "restore_tiled"]
