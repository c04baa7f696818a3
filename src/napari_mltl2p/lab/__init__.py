"""Experiments: simulated noise, quality figures, the sample cube and parameter sweeps."""

from .blind import blind_score
from .flight import Flight
from .instruments import FAULTS
from .metrics import band_psnr, mpsnr, score
from .noise import CASES, Noise
from .sample import indian_pines
from .simulation import Simulation, simulate
from .sweeps import STUDIES, Axis, Study, Trial, sweep

__all__ = [
    "CASES",
    "FAULTS",
    "STUDIES",
    "Axis",
    "Flight",
    "Noise",
    "Simulation",
    "Study",
    "Trial",
    "band_psnr",
    "blind_score",
    "indian_pines",
    "mpsnr",
    "score",
    "simulate",
    "sweep",
]
