"""Add seeded noise to a clean cube, and keep what was added."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .cubes import as_float, unit_scale
from .detector import cosmic_rays, gaussian_noise, line_geometry, pattern_stripes, some
from .noise import DeadLines, Lines, Noise, Stripes


@dataclass(frozen=True)
class Simulation:
    """A noisy cube, which is the clean one plus the six parts, all in the clean cube's units."""

    noisy: np.ndarray
    poisson: np.ndarray
    gaussian: np.ndarray
    stripes: np.ndarray
    impulses: np.ndarray
    dead_lines: np.ndarray
    sigma: np.ndarray  # of the Gaussian noise, by band
    noise: Noise
    processing: np.ndarray | float = 0.0  # what saturation and patched bands changed


def simulate(
    clean: Any,
    noise: Noise | str = "case2",
    *,
    rng: int | np.random.Generator | None = 0,
    nodata: float | None = None,
) -> Simulation:
    """Add Poisson and Gaussian noise, stripes, impulses and dead lines, then clip and patch.

    Parameters
    ----------
    clean : array of (rows, columns, bands)
        Left as it is. Unless it lies within 0–1, sizes are shares of each band's range.
    noise : Noise or str
        What to add, or a preset: ``"case1"`` to ``"case4"``, ``"pushbroom"`` or ``"scanner"``.
    rng : int, Generator or None
        The seed. Each kind has its own stream, so changing one leaves the others as they were.
    nodata : float, optional
        Like NaN and Inf, this value passes through.

    Examples
    --------
    >>> added = simulate(np.full((8, 20, 4), 0.5), "case2", rng=1)
    >>> int(np.count_nonzero(added.stripes[0, :, 0]))
    2
    """
    noise = Noise.preset(noise) if isinstance(noise, str) else noise
    if isinstance(rng, int) and rng < 0:
        raise ValueError(f"The seed is {rng}; give a whole number from 0 up.")
    original = np.asarray(clean)
    cube = as_float(original, "clean cube", nodata)
    missing = np.isnan(cube)
    low, span = unit_scale(cube)
    np.copyto(cube, low, where=missing)
    signal = (cube - low) / span
    streams = np.random.default_rng(rng).spawn(7 + len(noise.patterns))
    sigma = span * _sigmas(noise, cube.shape[2], streams[1])
    nothing = np.broadcast_to(cube.dtype.type(0), cube.shape)
    names = ("poisson", "gaussian", "stripes", "impulses", "dead_lines", "processing")
    parts = dict.fromkeys(names, nothing)

    def add(name: str, part: np.ndarray) -> None:
        part = np.where(missing, 0, part).astype(cube.dtype, copy=False)
        parts[name] = part if parts[name] is nothing else parts[name] + part
        np.add(cube, part, out=cube)

    def overwrite(name: str, where: np.ndarray, value: Any) -> None:
        stuck = (low + span * value).astype(cube.dtype)
        add(name, np.where(where, stuck - cube, 0))
        np.copyto(cube, stuck, where=where)  # exactly, so that a dead line is constant

    if noise.blind_columns:
        blind = np.isin(
            columns := np.arange(cube.shape[1]), some(columns, noise.blind_columns, streams[5])
        )
        overwrite("dead_lines", blind[:, None], 0)
        signal[:, blind] = 0
    if noise.photons is not None:
        counts = streams[0].poisson(np.maximum(signal, 0) * noise.photons)
        add("poisson", span * (counts / noise.photons - signal))
    if sigma.any():
        add("gaussian", gaussian_noise(noise, cube.shape, streams[1]) * sigma)
    if noise.stripes.share:
        add("stripes", span * _stripes(noise.stripes, signal, streams[2]))
    for pattern, stream in zip(noise.patterns, streams[7:], strict=True):
        if pattern.size:
            add("stripes", span * pattern_stripes(pattern, signal, stream))
    if noise.cosmic_rays:
        add("impulses", span * cosmic_rays(noise.cosmic_rays, cube.shape, streams[6]))
    if noise.impulses:
        draw = streams[3].random(cube.shape, np.float32)
        overwrite("impulses", draw < noise.impulses, draw < noise.impulses / 2)
    if noise.dead_lines.share:
        dead = _dead_lines(noise.dead_lines, cube.shape, streams[4])
        overwrite("dead_lines", dead, noise.dead_lines.value)
    if noise.saturation is not None:
        overwrite("processing", cube > low + span * noise.saturation, noise.saturation)
    if every := noise.patched_bands:
        bands, change = np.arange(every // 2, cube.shape[2] - 1, every), np.zeros_like(cube)
        mean = (cube[..., bands - 1] + cube[..., bands + 1]) / 2
        known = ~missing[..., bands - 1] & ~missing[..., bands + 1]
        change[..., bands] = (mean - cube[..., bands]) * known
        add("processing", change)
    cube[missing] = original[missing]
    return Simulation(cube, **parts, sigma=sigma, noise=noise)


def _sigmas(noise: Noise, bands: int, rng: np.random.Generator) -> np.ndarray:
    other = noise.sigma if noise.sigma_to is None else noise.sigma_to
    low, high = sorted((noise.sigma, other))
    return rng.uniform(low, high, bands).astype(np.float32)


def _stripes(stripes: Stripes, signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    line, along = line_geometry(stripes.angle, stripes.width, signal.shape)
    hit = _draw(stripes, line.max() + 1, signal.shape[2], rng)
    size = stripes.intensity * (1 + stripes.spread * rng.uniform(-1, 1, hit.shape))
    added = (hit * size * rng.choice([-1, 1], hit.shape)).astype(signal.dtype)[line]
    if stripes.length < 1:
        start = rng.uniform(0, 1 - stripes.length, hit.shape).astype(np.float32)[line]
        added *= (start <= along[..., None]) & (along[..., None] < start + stripes.length)
    return added * signal if stripes.gain else added


def _dead_lines(dead: DeadLines, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    line, _ = line_geometry(dead.angle, dead.width, shape)
    return _draw(dead, line.max() + 1, shape[2], rng)[line]


def _draw(lines: Lines, count: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """A (lines, bands) mask of what is hit."""
    hit = np.zeros((count, bands), bool)
    for band in _affected_bands(lines, bands, rng):
        if lines.through_bands and hit.any():
            hit[:, band] = hit.any(axis=1)
        else:
            hit[some(np.arange(count), lines.share, rng), band] = True
    return hit


def _affected_bands(lines: Lines, bands: int, rng: np.random.Generator) -> np.ndarray:
    length = lines.bands_to - lines.bands_from
    runs = [
        # A run of any length holds a band, however few the cube has.
        np.arange(first, max(round((start + length) * bands), first + (length > 0)))
        for start in (lines.bands_from, lines.second_run)
        if start is not None
        for first in [min(round(start * bands), bands - 1)]
    ]
    return some(np.intersect1d(np.concatenate(runs), np.arange(bands)), lines.band_share, rng)
