"""Cubes in files: `formats` reads containers, and `products` what missions put in them."""

from .model.cube import Cube
from .reading import read_cube
from .writing.saving import write_cube

__all__ = ["Cube", "read_cube", "write_cube"]
