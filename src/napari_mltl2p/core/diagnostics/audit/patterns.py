"""Patterns that cover a panel of L: stripes at any angle, and tones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from ...numerics.arrays import Array
from .panel import RUN, Panel, Runs, beside, mix
from .suspects import SAME_ANGLE, Suspect

# Steps down and across. Stripes midway between two of the first four show only faintly in those.
AT_RIGHT_ANGLES = ((1, 0), (0, 1)), ((1, 1), (1, -1)), ((2, 1), (1, -2)), ((1, 2), (2, -1))
FAINTLY = 1.4  # the least ratio of variances that is looked into
NEGLIGIBLE = 0.1  # σ² of change from one pixel to the next
MANY_SPECTRA = 2.7  # the ratio of the variances across and along, in the third-worst spectrum
WIDESPREAD = 2.2  # the ratio of the median changes, in the worst
JAGGED = -0.2  # the correlation of adjacent changes across stripes is below this
MOST_SPECTRA = 6  # that are looked at
LEADING = 12  # eigenimages, among which any tone that matters is
PEAK = 2.35  # of a tone's power, over that of the frequencies beside it
FINEST = 0.47  # cycles per pixel that the optics pass
FAINTEST_TONE = 0.3  # σ² in each band, which is added to the latter


def stripes(panel: Panel) -> Iterator[Suspect]:
    """Spectra that are far rougher one way than at right angles to it.

    They are the generalised eigenvectors of the two ways' covariances, as in the maximum noise
    fraction transform. A road gives one or two, and only in a few pixels.
    """
    found: list[tuple[float, Array, Array]] = []
    for number, steps in enumerate(AT_RIGHT_ANGLES):
        if number == 2 and not any(score for score, _, _ in found):
            return
        one, other = (_Way.of(panel, *step) for step in steps)
        found += [_rougher(one, other), _rougher(other, one)]
    score, filters, spectra = max(found, key=lambda each: each[0])
    if score >= 1:
        suspect = panel.everywhere("stripes", score, spectra)
        yield replace(suspect, angle=_angle(panel, mix(filters, panel.clean)))


def missed_stripes(panel: Panel, angle: float) -> Iterator[Suspect]:
    """Stripes in L or in the residual that do not run at the angle which the run was given."""
    for suspect in stripes(replace(panel, clean=panel.destriped)):
        if not suspect.runs_at(angle):
            yield replace(suspect, kind="missed")


class _Way(NamedTuple):
    """L's changes from each pixel to the next, one way."""

    changes: Array
    covariance: Array
    step: tuple[int, int]

    @classmethod
    def of(cls, panel: Panel, down: int, across: int) -> "_Way":
        changes = panel.difference(panel.clean, down, across)
        return cls(changes, panel.covariance(changes), (down, across))


def _rougher(across: _Way, along: _Way) -> tuple[float, Array, Array]:
    """The score, the filters that show the stripes, and their spectra."""
    # Rounding must not pass for a change, where the scene is far above the noise.
    floor = np.diag(NEGLIGIBLE + 1e-5 * (across.covariance + along.covariance).diagonal())
    ratios, vectors = linalg.eigh(across.covariance + floor, along.covariance + floor)
    chosen = np.flatnonzero(ratios > FAINTLY)[::-1][:MOST_SPECTRA]
    filters = (vectors / np.linalg.norm(vectors, axis=0)).T[chosen].astype(np.float32)
    if not chosen.size:
        return 0, filters, filters.T
    images = mix(filters, across.changes)
    jagged = _correlation(images, across.step) < JAGGED
    if not jagged.any():
        return 0, filters, filters.T
    filters, images, ratios = filters[jagged], images[jagged], ratios[chosen[jagged]]
    many = ratios[2] / MANY_SPECTRA if len(ratios) > 2 else 0
    large, small = (
        np.median(np.abs(image[image != 0])) if image.any() else 0
        for image in (images[0], mix(filters[:1], along.changes))
    )
    widespread = large / (small + 0.5) / WIDESPREAD
    filters = filters[: 3 if many > widespread else 1]
    spectra = across.covariance @ filters.T
    return max(many, widespread), filters, spectra / np.linalg.norm(spectra, axis=0)


def _correlation(changes: Array, step: tuple[int, int]) -> Array:
    """Of each change with the next: −½ for stripes, and over 0 in a blurred scene."""
    products = changes * np.roll(changes, step, axis=(1, 2))
    return products.sum(axis=(1, 2)) / (np.sum(changes**2, axis=(1, 2)) + 1e-9)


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

    It must be in all four quarters of the rows, which the crop rows of one field are not. For a
    tone that is finer than the optics pass, two will do.
    """
    steps = panel.difference(panel.clean[:LEADING], 0, 1)
    width = steps.shape[2]
    if min(width, panel.height) < RUN:
        return
    taper = np.hanning(width + 2)[1:-1].astype(np.float32)
    size = fft.next_fast_len(5 * width // 8, real=True) * 2
    spectra = fft.rfft(steps * (taper / np.linalg.norm(taper)), size)
    power = Runs.parts(panel.height, 4)(spectra.real**2 + spectra.imag**2)
    reach = round(2.5 * size / width)  # just beyond the taper's main lobe
    around = np.mean(beside(power, reach), axis=0) + FAINTEST_TONE * len(panel.bands)
    ordered = np.sort(power / around, axis=1)
    peaks = np.where(fft.rfftfreq(size) > FINEST, ordered[:, 2] / 2, ordered[:, 0])
    peaks[:, : reach + 1] = 0
    image, frequency = np.unravel_index(peaks.argmax(), peaks.shape)
    if (score := peaks[image, frequency] / PEAK) >= 1:
        waves = spectra[..., frequency]
        spectrum = np.zeros(len(panel.clean), complex)
        spectrum[:LEADING] = waves @ waves[image].conj()
        yield panel.everywhere("tone", np.sqrt(score), np.c_[spectrum.real, spectrum.imag])
