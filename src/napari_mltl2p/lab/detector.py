"""Simulated faults of a real detector, on the 0–1 scale."""

import numpy as np
from scipy import ndimage

from .noise import BadLines, Blots, Jitter, Noise, Pattern, Stripes, Tone
from .placement import hit_elements, in_bands, line_geometry, some, stretches

DARKEST = 0.2  # the darkest pixel still gets some light, so a gain acts on value + DARKEST
RAY_SIZES, RAY_BANDS = (0.5, 2.0), 4
FADE_LENGTH = 0.15  # of a line, over which a stripe's size drifts
BLOT_GAINS, BLOT_OFFSET = (0.0, 1.5), 0.1
BANDS_PER_GAS_LINE, GAS_LINE_WIDTHS = 16, (1.5, 3.0)


def line_stripes(stripes: Stripes, signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    line, frame = line_geometry(stripes.angle, stripes.width, signal.shape)
    hit = hit_elements(stripes, line.max() + 1, signal.shape[2], rng)
    size = stripes.intensity * (1 + stripes.spread * rng.uniform(-1, 1, hit.shape))
    added = (hit * size * rng.choice([-1, 1], hit.shape)).astype(signal.dtype)[line]
    if stripes.length < 1:
        added *= stretches(stripes.length, line, frame, signal.shape[2], rng)
    return added * signal if stripes.gain else added


def pattern_stripes(pattern: Pattern, signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    line, frame = line_geometry(pattern.angle, pattern.width, signal.shape)
    if pattern.blocks:
        line = line * pattern.blocks // (line.max() + 1)
    if pattern.period:
        line %= pattern.period
    count = line.max() + 1
    sizes = _spectra(pattern, count, signal.shape[2], rng)
    if pattern.blocks:  # what all blocks share is no seam, and nothing could tell it from the scene
        sizes -= sizes.mean(axis=0)
    hit = np.isin(np.arange(count), some(np.arange(count), pattern.share, rng))[:, None]
    hit = hit & in_bands(pattern, signal.shape[2])
    sizes = pattern.size * hit * (-np.abs(sizes) if pattern.darker else sizes)
    added = _softened(sizes, pattern.softness).astype(signal.dtype)[line]
    bends, drifts, places = rng.spawn(3)
    if pattern.fade:
        drift = drifts.standard_normal((count, frame.max() + 1))
        drift = _correlated(drift, (0, FADE_LENGTH * frame.max()))
        added *= np.maximum(1 + pattern.fade * drift, 0)[line, frame, None]
    if pattern.gain:
        added = np.maximum(added, -1) * (signal + DARKEST)
    if pattern.bend:
        sizes = pattern.bend * hit * _spectra(pattern, count, signal.shape[2], bends)
        added += sizes.astype(signal.dtype)[line] * _parabola(signal)
    if pattern.length < 1:
        added *= stretches(pattern.length, line, frame, 1, places)
    return added


def _spectra(pattern: Pattern, count: int, bands: int, rng: np.random.Generator) -> np.ndarray:
    """One for each line, of unit variance."""
    if pattern.smoothness is None:
        return rng.standard_normal((count, 1))
    return _correlated(rng.standard_normal((count, bands)), (0, pattern.smoothness))


def _softened(sizes: np.ndarray, softness: float) -> np.ndarray:
    if not softness:
        return sizes
    peak = ndimage.gaussian_filter1d([1.0], softness, mode="constant")
    return ndimage.gaussian_filter1d(sizes, softness, axis=0, mode="constant") / peak


def _parabola(signal: np.ndarray) -> np.ndarray:
    """Level at each band's mean, where a calibration fits best; its root mean square is 1."""
    # Sums in single precision would depend on the order in which a file stores the cube.
    square = (signal - signal.mean((0, 1), np.float64).astype(signal.dtype)) ** 2
    return square / max(float(np.sqrt(np.mean(square**2, dtype=np.float64))), 1e-6)


def misreading(
    bad: BadLines, signal: np.ndarray, missing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """What the noise and the slip of bad lines would add, if every line were one."""
    added = bad.sigma * rng.standard_normal(signal.shape, np.float32)
    if bad.slip and bad.level is None:
        angle = np.radians(bad.angle)
        steps = np.rint(bad.slip * np.array([np.cos(angle), np.sin(angle)])).astype(int)
        rows, columns = (np.arange(size) for size in signal.shape[:2])
        source = np.ix_(
            np.clip(rows - steps[0], 0, rows[-1]), np.clip(columns - steps[1], 0, columns[-1])
        )
        added += (signal[source] - signal) * ~missing[source]
    return added


def blot_errors(
    blots: Blots, signal: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the values that bad elements read, and their errors."""
    line, _ = line_geometry(blots.angle, 1, signal.shape)
    plane = (line.max() + 1, signal.shape[2])
    # The peaks of a smooth field. It wraps, or they would gather at the edges.
    field = ndimage.gaussian_filter(rng.random(plane), (blots.lines, blots.bands), mode="wrap")
    inside, bad = in_bands(blots, plane[1]), np.zeros(plane, bool)
    if inside.any():
        bad = inside & (field >= np.quantile(field[:, inside], 1 - blots.share))
    gain = (bad * (rng.uniform(*BLOT_GAINS, plane) - 1)).astype(signal.dtype)
    offset = (bad * rng.normal(0, BLOT_OFFSET, plane)).astype(signal.dtype)
    return bad[line], gain[line] * signal + offset[line]


def interference(tone: Tone, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    line, frame = line_geometry(tone.angle, 1, shape)
    starts = rng.random((frame.max() + 1, shape[2] if tone.anew_in_bands else 1), np.float32)
    cycles = ((line / tone.period + frame * tone.advance) % 1).astype(np.float32)[..., None]
    cycles = cycles + starts[frame if tone.anew_in_frames else 0]
    return tone.size * np.sin(2 * np.pi * cycles) * in_bands(tone, shape[2])


def jitter_errors(
    jitter: Jitter,
    signal: np.ndarray,
    missing: np.ndarray,
    scale: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Spectra shift in the cube's own `scale`, where they have their true shape."""
    (low, span), bands = scale, np.arange(signal.shape[2])
    line, _ = line_geometry(jitter.angle, 1, signal.shape)
    shifts = rng.normal(0, jitter.size, (line.max() + 1, 1)) * in_bands(jitter, len(bands))
    seen = np.clip(bands + shifts, 0, bands[-1])
    values, added = np.where(missing, np.nan, low + span * signal), np.zeros_like(signal)
    for index, places in enumerate(seen):
        spectra, below = values[line == index], places.astype(int)
        slope = spectra[:, np.ceil(places).astype(int)] - spectra[:, below]
        added[line == index] = (spectra[:, below] + (places - below) * slope - spectra) / span
    added = np.nan_to_num(added, copy=False)
    if jitter.absorption:
        count = max(len(bands) // BANDS_PER_GAS_LINE, 1)
        centres, widths = rng.uniform(0, bands[-1], count), rng.uniform(*GAS_LINE_WIDTHS, count)

        def depth(places: np.ndarray) -> np.ndarray:
            profiles = np.exp(-(((places[..., None] - centres) / widths) ** 2) / 2)
            return jitter.absorption * profiles.max(axis=-1)

        gain = np.expm1(depth(bands) - depth(seen)).astype(signal.dtype)
        added += gain[line] * (signal + added + DARKEST)
    return added


def gaussian_noise(noise: Noise, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Of unit variance."""
    widths = (noise.pixel_blur, noise.pixel_blur, noise.band_blur)
    return _correlated(rng.standard_normal(shape, np.float32), widths)


def _correlated(white: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    if not any(widths):
        return white
    blurred = ndimage.gaussian_filter(white, widths)
    return blurred / (blurred.std() or 1)


def cosmic_rays(share: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    rays, bands = np.zeros(shape, np.float32), np.arange(shape[2])
    hit = rng.random(shape[:2]) < share
    count = (int(hit.sum()), 1)
    first, length = rng.integers(shape[2], size=count), rng.integers(1, RAY_BANDS + 1, count)
    rays[hit] = ((bands >= first) & (bands < first + length)) * rng.uniform(*RAY_SIZES, count)
    return rays
