"""Denoising and destriping of hyperspectral cubes with MLTL2p."""

from .core.api import iterate, restore
from .core.doubts import RestorationWarning
from .core.marks import Marks
from .core.settings import Settings
from .core.step import Result, Step
from .io import Cube, read_cube, write_cube
from .marks_file import load_marks, save_marks
from .settings_file import load_settings, save_settings

__all__ = [
    "Cube",
    "Marks",
    "RestorationWarning",
    "Result",
    "Settings",
    "Step",
    "iterate",
    "load_marks",
    "load_settings",
    "read_cube",
    "restore",
    "save_marks",
    "save_settings",
    "write_cube",
]
