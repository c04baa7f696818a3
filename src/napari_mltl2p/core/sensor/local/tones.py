"""Electrical interference: a tone whose phase may start anew in each frame or band.

    stripe(pixel along, line, band) = Re[a(pixel along) · b(band) · exp(2πi · frequency · line)]

It is found in the spectrum in which its frequency stands out most from those beside it.
"""

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
from scipy import fft, linalg

from ...inputs.rulings import TONES
from ...numerics.arrays import Array, Window, mixed
from ...verification.trial import Trial, verify
from ..model import SensorModel
from ..proposal import Shift
from ..stripes.response import Response
from ..survey import Survey
from .screen import PEAK
from .strip import MEMORY, read_filled

MOST_TONES = 3
BESIDE = np.array([-5, -4, -3, -2, 2, 3, 4, 5])  # frequencies that show the scene, in cycles a line
PARTS = 4  # along the lines, and across them
NEEDED = 20.0  # the filter and the phases are fitted, so a scene reaches far more than chance
WAVERING = 0.25  # of the amplitude from frame to frame; a scene has 0.5
FAINTEST = 0.6  # σ, in a quarter of the bands
COHERENT = 0.7  # of its power
FINE = 16  # frequencies that are tried for each cycle


def tones(survey: Survey) -> Iterator[Shift]:
    sensor, fibres = survey.sensor, survey.fibres
    if fibres.slanted or not sensor.extensions.acts("interference"):
        return
    for rough in survey.screen.tones(fibres.axis)[:MOST_TONES]:
        if (filters := _filters(survey, rough)) is None:
            continue
        changes = _changes(_filtered(survey, filters), fibres.axis)
        frequency = _refined(changes, rough)
        wave = np.exp(2j * np.pi * frequency * np.arange(fibres.count))
        fit = np.linalg.pinv(np.diff([wave, wave.conj()]))[:, 0]
        amplitudes = changes @ fit
        wavering = np.std(np.abs(amplitudes)) / (np.mean(np.abs(amplitudes)) + 1e-30) / WAVERING
        if wavering > 1.5:
            continue
        strips = sensor.measurements.source.strips()
        wave = np.outer(_steadied(amplitudes), wave)
        covers = np.array([wave.real, wave.imag], np.float32).swapaxes(1, 1 + fibres.axis)
        covers /= np.sqrt(np.mean(covers**2)) + 1e-30
        sums = reduce(np.add, survey.run(partial(_sums, sensor, covers, 1 - fibres.axis), strips))
        spectra = np.linalg.lstsq(sums[:, :2], sums[:, 2:])[0]
        if np.quantile(np.linalg.norm(spectra, axis=0), 0.75) < FAINTEST:
            continue
        spectra *= sensor.noise.sigma
        trial, words = (
            _trial(changes, wave)._replace(blur=wavering),
            f"are interference that repeats every {1 / frequency:.3g} lines",
        )
        for cover, spectrum in zip(covers, spectra.astype(np.float32), strict=True):
            response = Response(fibres, np.tile(spectrum, (fibres.count, 1)), None, cover)
            yield Shift(TONES, response, trial, words, NEEDED)
        if verify(trial, NEEDED).share:
            return


def _changes(images: Array, axis: int) -> Array:
    """From each line to the next. What is the same all along them is a stripe, and left out."""
    changes = np.diff(images.swapaxes(0, axis), axis=1)
    return np.asarray(changes - changes.mean(axis=0))


def _amplitudes(changes: Array, frequencies: Array) -> Array:
    """(pixels along, frequencies, ...), of (pixels along, lines, ...) under a taper."""
    count = changes.shape[1]
    waves = (
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(count))) * np.hanning(count + 2)[1:-1]
    )
    return np.tensordot(waves, changes, (1, 1)).swapaxes(0, 1)


def _filters(survey: Survey, frequency: float) -> Array | None:
    """(probes, 2): the real and the imaginary part of the generalised eigenvector."""
    basis, changes = survey.screen.basis, _changes(survey.screen.sample, survey.fibres.axis)
    found = _amplitudes(changes, frequency + np.r_[0, BESIDE] / changes.shape[1])
    own, beside = (a.reshape(-1, basis.shape[1]) for a in (found[:, 0], found[:, 1:]))
    own, beside = (a.conj().T @ a / len(a) for a in (own, beside))
    ratios, vectors = linalg.eigh(own, beside + np.eye(len(own)))
    if ratios[-1] < 2 * PEAK:
        return None
    return np.c_[vectors[:, -1].real, vectors[:, -1].imag].astype(np.float32)


def _filtered(survey: Survey, filters: Array) -> Array:
    sensor, screen = survey.sensor, survey.screen

    def strip(window: Window) -> Array:
        return mixed(read_filled(sensor, window)[0], screen.basis @ filters)

    if screen.sample.shape[:2] == sensor.shape[:2]:
        image = mixed(screen.sample, filters)
    else:
        image = np.concatenate(list(survey.run(strip, sensor.measurements.source.strips())))
    return image.view(np.complex64)[..., 0]


def _refined(changes: Array, rough: float) -> float:
    count = changes.shape[1]
    size = fft.next_fast_len(FINE * count)
    power = np.sum(np.abs(fft.fft(changes[:: len(changes) // 128 + 1], size)) ** 2, axis=0)
    frequencies = fft.fftfreq(size)
    near = np.abs(frequencies - rough) < max(1 / count, 1 / 128)
    return float(frequencies[near][np.argmax(power[near])])


def _steadied(amplitudes: Array) -> Array:
    """If the phase runs on from frame to frame, they are one tone too, and free of the scene."""
    spectrum = fft.fft(amplitudes, FINE * len(amplitudes)) / len(amplitudes)
    peak = np.abs(spectrum).argmax()
    if np.abs(spectrum[peak]) ** 2 < COHERENT * np.mean(np.abs(amplitudes) ** 2):
        return amplitudes
    return spectrum[peak] * np.exp(2j * np.pi * peak / len(spectrum) * np.arange(len(amplitudes)))


def _sums(sensor: SensorModel, covers: Array, axis: int, window: Window) -> Array:
    """The normal equations of the bands on both covers. Differences keep the scene's slopes out."""
    values, known = read_filled(sensor, window)
    waves = np.diff(np.moveaxis(covers[:, *window], 0, -1), axis=axis)
    weighted = waves * (np.delete(known, 0, axis) & np.delete(known, -1, axis))[..., None]
    return np.tensordot(weighted, np.dstack([waves, np.diff(values, axis=axis)]), ((0, 1), (0, 1)))


def _trial(changes: Array, wave: Array) -> Trial:
    """A tone is as strong in every part of the image. Crop rows end with their field."""
    phases = np.diff(wave, axis=1)
    phases /= np.abs(phases) + 1e-30
    demodulated = changes * phases.conj()
    parts = [
        p for rows in np.array_split(demodulated, PARTS) for p in np.array_split(rows, PARTS, 1)
    ]
    claimed = np.mean(demodulated.real)
    scales = np.array(
        [
            np.sqrt(part.size / MEMORY / (np.mean(part.imag**2) + 1e-30)) * part.any()
            for part in parts
        ]
    )
    return Trial(scales * [part.real.mean() for part in parts], scales * claimed)
