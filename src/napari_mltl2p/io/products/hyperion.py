"""EO-1 Hyperion, level 1. The files give no wavelengths, so these are the sensor's nominal ones."""

import re
from pathlib import Path

import numpy as np

from ..formats.candidate import Candidate
from ..model.text import label_numbers
from . import usgs
from .swath import with_measured_zeros

NAME = re.compile(r"(?i)(EO1H\w{18}_)(?:B(?P<band>\d{3})(?:_L1\w+)?\.TIF|MTL(?:_L1\w+)?\.TXT)$")
VNIR_BANDS = 70
# Evenly spaced to about 0.1 nm. Users know the bands by number, so they stay in that order.
WAVELENGTHS = np.r_[np.linspace(355.59, 1057.68, VNIR_BANDS), np.linspace(851.92, 2577.08, 172)]
CALIBRATED = np.r_[8:58, 77:225]


def entries(files: list[Path]) -> list[Path]:
    return usgs.entry(files, NAME)


def find(opened: Path, files: list[Path]) -> Candidate:
    bands, text = usgs.numbered(files, NAME), usgs.metadata(opened)
    numbers = np.array(list(bands))
    usgs.warn_of_missing(opened, text, NAME, {*CALIBRATED} - {*bands})
    vnir, swir = (
        (label_numbers(text, f"SCALING_FACTOR_{detector}") or [usual])[0]
        for detector, usual in (("VNIR", 40), ("SWIR", 80))
    )
    is_good, is_vnir = np.isin(numbers, CALIBRATED), numbers <= VNIR_BANDS
    cube = usgs.scene(opened, list(bands.values()), "EO-1 Hyperion L1")
    detectors = (np.flatnonzero(is_good & own) for own in (is_vnir, ~is_vnir))
    return with_measured_zeros(cube, *detectors).amended(
        wavelengths=WAVELENGTHS[numbers - 1].round(2),
        wavelength_units="nm",
        good_bands=is_good,
        scale=1 / np.where(is_vnir, vnir, swir),
    )
