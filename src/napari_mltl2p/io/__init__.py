"""Cubes in files: one module a format."""

from .cube import Cube

__all__ = ["Cube"]
