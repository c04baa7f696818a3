"""Denoising and destriping of hyperspectral cubes with MLTL2p."""

from .core.api import iterate, restore
from .core.doubts import RestorationWarning
from .core.settings import Settings
from .core.step import Result, Step
from .io import Cube, read_cube, write_cube
from .settings_file import load_settings, save_settings

__all__ = [
    "Cube",
    "RestorationWarning",
    "Result",
    "Settings",
    "Step",
    "iterate",
    "load_settings",
    "read_cube",
    "restore",
    "save_settings",
    "write_cube",
]
