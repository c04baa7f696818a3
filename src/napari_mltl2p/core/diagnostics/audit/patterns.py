"""Patterns that cover a panel of L: stripes at any angle, and tones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, linalg, ndimage

from ...numerics.arrays import Array
from .panel import RUN, Panel, Runs, beside, mix
from .suspects import SAME_ANGLE, Suspect

AT_RIGHT_ANGLES = ((1, 0), (0, 1)), ((1, 1), (1, -1))  # steps down and across
NEGLIGIBLE = 0.1  # σ² of change from one pixel to the next
MANY_SPECTRA = 3.3  # the ratio of the variances across and along, in the third-worst spectrum
WIDESPREAD = 2.2  # the ratio of the median changes, in the worst
PEAK = 2.4  # of a tone's power, over that of the frequencies beside it
FAINTEST_TONE = 0.3  # σ² in each band, which is added to the latter


def stripes(panel: Panel) -> Iterator[Suspect]:
    """Spectra that change far more one way than at right angles to it.

    They are the generalised eigenvectors of the two ways' covariances, as in the maximum noise
    fraction transform. A road gives one or two such spectra, and only in a few pixels.
    """
    found = []
    for steps in AT_RIGHT_ANGLES:
        changes = [panel.difference(panel.clean, *step) for step in steps]
        one, other = (panel.covariance(change) for change in changes)
        # Rounding must not pass for a change, where the scene is far above the noise.
        floor = np.diag(NEGLIGIBLE + 1e-5 * (one + other).diagonal())
        ratios, filters = linalg.eigh(one + floor, other + floor)
        found.append(_anisotropy(*changes, ratios[::-1], filters[:, ::-1]))
        found.append(_anisotropy(*changes[::-1], 1 / ratios, filters))
    score, filters, across = max(found, key=lambda each: each[0])
    if score >= 1:
        spectrum = panel.covariance(across) @ filters.T
        suspect = panel.everywhere("stripes", score, spectrum / np.linalg.norm(spectrum, axis=0))
        yield replace(suspect, angle=_angle(panel, mix(filters, panel.clean)))


def _anisotropy(
    across: Array, along: Array, ratios: Array, filters: Array
) -> tuple[float, Array, Array]:
    """The score, the filters that show the stripes, and the changes across them."""
    filters = (filters / np.linalg.norm(filters, axis=0)).T[:3].astype(np.float32)
    many = ratios[2] / MANY_SPECTRA if len(ratios) > 2 else 0
    widespread = 0.0
    if ratios[0] > WIDESPREAD:
        sizes = (np.abs(mix(filters[:1], change)) for change in (across, along))
        large, small = (np.median(size[size > 0]) if size.any() else 0 for size in sizes)
        widespread = large / (small + 0.5) / WIDESPREAD
    return max(many, widespread), filters if many > widespread else filters[:1], across


def _angle(panel: Panel, images: Array) -> float:
    """Along which the images' fine detail stays alike, by its autocorrelation."""
    inner = ndimage.binary_erosion(panel.usable, np.ones((3, 3)))
    detail = (images - ndimage.uniform_filter(images, (1, 3, 3))) * inner
    detail = np.tanh(detail / (np.abs(detail).mean(axis=(1, 2), keepdims=True) + 1e-9))
    shape = [size + RUN for size in inner.shape]
    correlation = fft.irfft2(np.sum(np.abs(fft.rfft2(detail, shape)) ** 2, axis=0), shape)
    angles = np.arange(-89.5, 90.1, 0.5)
    rays = np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    points = rays[..., None] * np.arange(2, RUN)
    lasting = ndimage.map_coordinates(correlation, points, order=1, mode="grid-wrap").sum(axis=1)
    angle = float(angles[lasting.argmax()])
    axis = 0.0 if abs(angle) < 45 else 90.0
    return axis if abs(abs(angle) - axis) < SAME_ANGLE / 2 else angle


def tones(panel: Panel) -> Iterator[Suspect]:
    """A narrow peak in the power spectra of the rows, whatever its phase in each.

    It must be in all four quarters of the rows, which the crop rows of one field are not.
    """
    steps = panel.difference(panel.clean, 0, 1)
    width = steps.shape[2]
    if width < RUN:
        return
    taper = np.hanning(width + 2)[1:-1].astype(np.float32)
    size = fft.next_fast_len(3 * width // 4, real=True) * 2
    spectra = fft.rfft(steps * (taper / np.linalg.norm(taper)), size)
    power = Runs.parts(panel.height, 4)(spectra.real**2 + spectra.imag**2)
    reach = round(2.5 * size / width)  # just beyond the taper's main lobe
    around = np.mean(beside(power, reach), axis=0) + FAINTEST_TONE * len(panel.bands)
    peaks = (power / around).min(axis=1)
    peaks[:, : reach + 1] = 0
    image, frequency = np.unravel_index(peaks.argmax(), peaks.shape)
    if (score := peaks[image, frequency] / PEAK) >= 1:
        waves = spectra[..., frequency]
        spectrum = waves @ waves[image].conj()
        yield panel.everywhere("tone", np.sqrt(score), np.c_[spectrum.real, spectrum.imag])
