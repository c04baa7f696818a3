"""The sample cube: AVIRIS Indian Pines, which tensorly's wheel carries."""

from dataclasses import dataclass

import numpy as np

from .simulation import simulate

SIDE = 128
CREDIT = (
    "AVIRIS Indian Pines: Baumgardner, Biehl and Landgrebe (2015), Purdue University Research "
    "Repository, doi:10.4231/R7RX991C, CC BY 3.0. Cropped, and each band scaled to 0-1."
)


@dataclass(frozen=True)
class Sample:
    """A real scene, and the same scene under the paper's case 2."""

    clean: np.ndarray
    striped: np.ndarray
    wavelengths: np.ndarray  # in nm, as tensorly lists them
    credit: str = CREDIT


def indian_pines() -> Sample:
    """The first 128 rows, columns and bands of Indian Pines, as float32, each band from 0 to 1."""
    from tensorly.datasets import load_indian_pines  # slow to import, and needed only here

    source = load_indian_pines()
    cube = np.array(source.tensor[:SIDE, :SIDE, :SIDE], np.float32, order="C")
    clean = (cube - cube.min(axis=(0, 1))) / np.ptp(cube, axis=(0, 1))
    return Sample(clean, simulate(clean, "case2").noisy, np.array(source.ticks[1][:SIDE]))
