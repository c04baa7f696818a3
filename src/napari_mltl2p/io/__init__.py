"""Cubes in files: `formats` reads containers, and `products` what missions put in them."""

from .model.cube import Cube
from .reading import read_cube
from .sidecars.glt import read_glt, with_glt
from .sidecars.wavelengths import with_wavelengths
from .writing.saving import write_cube

__all__ = ["Cube", "read_cube", "read_glt", "with_glt", "with_wavelengths", "write_cube"]
