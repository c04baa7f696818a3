"""Add seeded noise to a clean cube, and keep what was added."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import detector
from .cubes import as_float, unit_scale
from .noise import Noise, Seed, generator
from .placement import hit_values, some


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
    noise: Noise  # for `random`, the instrument that was drawn
    processing: np.ndarray | float = 0.0  # what saturation and patched bands changed
    # A mask of the values that no longer tell of their scene, which `restore` takes as `bad`.
    destroyed: np.ndarray = field(default_factory=lambda: np.zeros((), bool))


def simulate(
    clean: Any,
    noise: Noise | str = "case2",
    *,
    rng: Seed = 0,
    nodata: float | None = None,
) -> Simulation:
    """Add noise, stripes and the other faults of an instrument, then clip and patch.

    Parameters
    ----------
    clean : array of (rows, columns, bands)
        Left as it is. Unless it lies within 0–1, sizes are shares of each band's range.
    noise : Noise or str
        What to add, or a preset: ``"case1"`` to ``"case4"``, ``"pushbroom"``, ``"scanner"``, or
        ``"random"``, which draws an instrument from the seed.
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
    rng = generator(rng)
    noise = Noise.preset(noise, rng) if isinstance(noise, str) else noise
    original = np.asarray(clean)
    cube = as_float(original, "clean cube", nodata)
    missing = np.isnan(cube)
    low, span = unit_scale(cube)
    np.copyto(cube, low, where=missing)
    signal = (cube - low) / span
    # Any further stream is a grandchild: more children would alter a Generator's next simulation.
    streams = rng.spawn(11)
    bad_rng, blot_rng, tone_rng, jitter_rng = streams[0].spawn(4)
    pattern_rngs = streams[7:] + streams[1].spawn(2)
    sigma = span * _sigmas(noise, cube.shape[2], streams[1])
    nothing = np.broadcast_to(cube.dtype.type(0), cube.shape)
    names = ("poisson", "gaussian", "stripes", "impulses", "dead_lines", "processing")
    parts, destroyed = dict.fromkeys(names, nothing), np.zeros(cube.shape, bool)

    def add(name: str, part: np.ndarray) -> None:
        part = np.where(missing, 0, part).astype(cube.dtype, copy=False)
        parts[name] = part if parts[name] is nothing else parts[name] + part
        np.add(cube, part, out=cube)

    def spoil(name: str, where: np.ndarray, part: np.ndarray) -> None:
        add(name, np.where(where, part, 0))
        np.logical_or(destroyed, where, out=destroyed)

    def overwrite(name: str, where: np.ndarray, value: Any) -> None:
        stuck = (low + span * value).astype(cube.dtype)
        spoil(name, where, stuck - cube)
        np.copyto(cube, stuck, where=where)  # exactly, so that a dead line is constant

    if noise.jitter.size:
        errors = detector.jitter_errors(noise.jitter, signal, missing, (low, span), jitter_rng)
        add("stripes", span * errors)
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
        add("gaussian", detector.gaussian_noise(noise, cube.shape, streams[1]) * sigma)
    if noise.stripes.share:
        add("stripes", span * detector.line_stripes(noise.stripes, signal, streams[2]))
    for pattern, stream in zip(noise.patterns, pattern_rngs, strict=True):
        if pattern.size or pattern.bend:
            add("stripes", span * detector.pattern_stripes(pattern, signal, stream))
    if noise.blots.share:
        blotted, errors = detector.blot_errors(noise.blots, signal, blot_rng)
        spoil("dead_lines", blotted, span * errors)
    if (bad := noise.bad_lines).share:
        hit = hit_values(bad, cube.shape, bad_rng)
        if bad.level is not None:
            overwrite("dead_lines", hit, bad.level + parts["gaussian"] / span)
        if bad.sigma or bad.slip:
            spoil("dead_lines", hit, span * detector.misreading(bad, signal, missing, bad_rng))
    if noise.interference.size:
        add("stripes", span * detector.interference(noise.interference, cube.shape, tone_rng))
    if noise.cosmic_rays:
        rays = detector.cosmic_rays(noise.cosmic_rays, cube.shape, streams[6])
        spoil("impulses", rays > 0, span * rays)
    if noise.impulses:
        draw = streams[3].random(cube.shape, np.float32)
        overwrite("impulses", draw < noise.impulses, draw < noise.impulses / 2)
    if noise.dead_lines.share:
        dead = hit_values(noise.dead_lines, cube.shape, streams[4])
        overwrite("dead_lines", dead, noise.dead_lines.value)
    if noise.saturation is not None:
        overwrite("processing", cube > low + span * noise.saturation, noise.saturation)
    if every := noise.patched_bands:
        bands, change = np.arange(every // 2, cube.shape[2] - 1, every), np.zeros_like(cube)
        mean = (cube[..., bands - 1] + cube[..., bands + 1]) / 2
        known = ~missing[..., bands - 1] & ~missing[..., bands + 1]
        change[..., bands] = (mean - cube[..., bands]) * known
        spoil("processing", change != 0, change)
    cube[missing] = original[missing]
    return Simulation(cube, **parts, sigma=sigma, noise=noise, destroyed=destroyed & ~missing)


def _sigmas(noise: Noise, bands: int, rng: np.random.Generator) -> np.ndarray:
    other = noise.sigma if noise.sigma_to is None else noise.sigma_to
    low, high = sorted((noise.sigma, other))
    return rng.uniform(low, high, bands).astype(np.float32)
