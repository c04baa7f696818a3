"""The 0–1 scale of each band, on which the paper's settings are quoted.

Noise would stretch a band's range by nearly half, so it is measured on a low-rank fit. The results
of `paper` follow that fit closely and must not change, so it shares no code with `projection.py`.
"""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array, Window, blocks
from ...numerics.parallel import Mapper
from ..model import SensorModel
from .basis import Subspace
from .inpainting import is_hole

RANK = 8
IMPULSE, GROSS = 5, 10  # σ. A gross outlier bends the fit of its pixel
STANDING = 2.5  # times the mean size in the pixel, for a gross outlier
LEAST_FREEDOM = 0.2  # of a band's noise, that the fit leaves in its residual
MOST_ITERATIONS, TOLERANCE = 20, 0.01  # of the conjugate gradients


def on_unit_scale(sensor: SensorModel, scene: Subspace, run: Mapper) -> tuple[SensorModel, Array]:
    """The model centred where the clean signal's 0 lies, and that signal's range."""
    measurements, subspace = sensor.measurements, scene.first(RANK)

    def extremes(window: Window) -> Array:
        values, missing, _ = sensor.read(window)
        spectra, gaps = (a.reshape(-1, values.shape[2]) for a in (values, missing))
        coefficients = _without_impulses(spectra, gaps, subspace) @ subspace.basis
        fitted = coefficients[~is_hole(gaps)] @ subspace.basis.T
        return np.array([fitted.min(axis=0, initial=0), fitted.max(axis=0, initial=0)])

    parts = np.array(list(run(extremes, blocks(sensor.shape))))
    left = 2 * np.sqrt(subspace.leverage())  # the noise that is still in the extremes
    ends = np.array([parts[:, 0].min(axis=0) + left, parts[:, 1].max(axis=0) - left])
    low, high = ends * sensor.noise.sigma + measurements.centre
    unit = np.maximum(high - low, measurements.spread)
    if np.mean((low > -0.3) & (high < 1.3)) > 0.9 and np.median(high - low) > 0.5:
        low, unit = np.zeros_like(low), np.ones_like(low)
    return replace(sensor, measurements=replace(measurements, centre=low)), unit


def _without_impulses(spectra: Array, gaps: Array, subspace: Subspace) -> Array:
    """(pixels, bands), with gaps and impulses predicted from the other bands."""
    strong = subspace.strong
    freedom = np.sqrt(np.maximum(1 - strong.leverage(), LEAST_FREEDOM))

    def misfit(values: Array, filled: Array) -> tuple[Array, Array]:
        sizes = np.abs(values - filled @ strong.basis @ strong.basis.T) / freedom
        return sizes, np.maximum(sizes.mean(axis=1, keepdims=True), 1)

    spectra = _filled(spectra, gaps, subspace)
    sizes, level = misfit(spectra, spectra)
    gross = sizes > np.maximum(STANDING * level, GROSS)
    if (bent := gross.any(axis=1)).any():
        filled = _filled(spectra[bent], (gaps | gross)[bent], subspace)
        spectra[bent] = np.where(gaps[bent], filled, spectra[bent])
        sizes[bent], level[bent] = misfit(spectra[bent], filled)
    impulses = sizes > IMPULSE * level
    return _filled(spectra, (gaps | impulses) & impulses.any(axis=1, keepdims=True), subspace)


def _filled(spectra: Array, missing: Array, subspace: Subspace) -> Array:
    """In place, from (EᵀME + Λ⁻¹) z = EᵀM x, by conjugate gradients on all pixels at once."""
    pixels, basis = np.flatnonzero(missing.any(axis=1)), subspace.basis
    gaps = missing[pixels]
    values = np.where(gaps, np.float32(0), spectra[pixels])
    seen, ridge = (~gaps).astype(np.float32), (1 / subspace.variances).astype(np.float32)
    rest = values @ basis
    z, direction, size = np.zeros_like(rest), rest.copy(), np.vecdot(rest, rest)
    for _ in range(MOST_ITERATIONS):
        if size.max(initial=0) < TOLERANCE:
            break
        image = ((direction @ basis.T) * seen) @ basis + ridge * direction
        step = (size / (np.vecdot(direction, image) + 1e-20))[:, None]
        z += step * direction
        rest -= step * image
        size, before = np.vecdot(rest, rest), size
        direction = rest + (size / (before + 1e-20))[:, None] * direction
    spectra[pixels] = np.where(gaps, z @ basis.T, values)
    return spectra
