"""Experiments: simulated noise, quality figures, the sample cube and parameter sweeps."""

from .altered import Altered, most_altered
from .blind import blind_figures, blind_score
from .features import Feature, Survival, survival
from .flight import Flight
from .instruments import FAULTS
from .metrics import band_psnr, mpsnr, score
from .noise import CASES, Noise
from .sample import indian_pines
from .simulation import Simulation, simulate
from .sweeps import STUDIES, Axis, Study, Trial, best, strength_study, suggest_strength, sweep

__all__ = [
    "CASES",
    "FAULTS",
    "STUDIES",
    "Altered",
    "Axis",
    "Feature",
    "Flight",
    "Noise",
    "Simulation",
    "Study",
    "Survival",
    "Trial",
    "band_psnr",
    "best",
    "blind_figures",
    "blind_score",
    "indian_pines",
    "most_altered",
    "mpsnr",
    "score",
    "simulate",
    "strength_study",
    "suggest_strength",
    "survival",
    "sweep",
]
