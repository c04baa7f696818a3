"""Denoising and destriping of hyperspectral cubes with MLTL2p."""

from .api import iterate, restore
from .calibration import calibrate
from .core.diagnostics.doubts import RestorationWarning
from .core.inputs.correction import Correction
from .core.inputs.detector import DetectorProfile
from .core.inputs.marks import Marks
from .core.inputs.settings import Settings
from .core.pipeline.outputs import Flag
from .core.pipeline.result import Result
from .core.pipeline.step import Step
from .detector_file import load_detector, save_detector
from .io import Cube, read_cube, write_cube
from .io.sidecars.references import with_references
from .marks_file import load_marks, save_marks
from .results import result_cube
from .settings_file import load_settings, save_settings

__all__ = [
    "Correction",
    "Cube",
    "DetectorProfile",
    "Flag",
    "Marks",
    "RestorationWarning",
    "Result",
    "Settings",
    "Step",
    "calibrate",
    "iterate",
    "load_detector",
    "load_marks",
    "load_settings",
    "read_cube",
    "restore",
    "result_cube",
    "save_detector",
    "save_marks",
    "save_settings",
    "with_references",
    "write_cube",
]
