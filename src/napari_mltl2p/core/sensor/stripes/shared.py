"""Stripes that many bands share: dust on the slit, an amplifier, a lamp.

Their covariance across the bands has low rank, so the subspace takes them for scene. The model is

    stripe(fibre, band) = Σₖ aₖ(fibre) · (αₖ(band) + βₖ(band) · value),

and the spectra α and β are learnt from the steps between fibres.
"""

from collections.abc import Iterator

import numpy as np

from ...inputs.rulings import SHARED
from ...numerics.arrays import mixed
from ...verification.trial import SURE
from ..noise.moments import despiked
from ..proposal import Shift
from ..survey import Survey
from .channels import SCENE_RANK, find_channels
from .differences import FAINTEST_FAMILY
from .innovation import Witness
from .integration import DifferenceSpectra, integrate
from .prominence import by_chance
from .response import Response
from .streaks import find_streaks

GAIN_ROUNDS = 3
DIMMEST = 0.3  # the least brightness that a pair is taken to have, over the mean
GAIN_SHARE = 0.005  # of a stripe's variance, from which it counts as a gain
FAINT = 0.25  # σ²: if such stripes are scene, taking them costs less than denoising gains


def shared_stripes(survey: Survey) -> Iterator[Shift]:
    steps, scene = survey.differences, survey.scene.first(SCENE_RANK)
    if not (survey.sensor.extensions.shared_stripes and steps.are_telling):
        return
    if survey.channels.filters.size and _is_ragged(survey):
        return
    channels = survey.channels
    root, centre = np.sqrt(steps.trust), steps.centre
    segments, basis = steps.segments, survey.basis
    for again in (True, False):  # the gains act unlike on each segment, and so blur the first look
        if not channels.filters.size:
            return
        amplitudes, errors = (
            a @ channels.filters for a in (steps.mean(segments), steps.errors(segments))
        )
        spectra = DifferenceSpectra.fit(amplitudes * root, errors * root)
        sharp = spectra.are_stripes()
        if not sharp.any():
            return
        gains = steps.gain_spectra(amplitudes[:, sharp])
        if not (again and gains.any()):
            break
        filters, measured = channels.filters[:, sharp], amplitudes[:, sharp]
        for _ in range(GAIN_ROUNDS):  # a pair's step is in proportion to its brightness
            lit = 1 + (steps.mean(steps.levels) - centre) @ (filters * gains.T)
            even = measured / np.maximum(lit, DIMMEST)
            gains = steps.gain_spectra(even)
        segments = steps.segments - even @ gains * (steps.levels - centre)
        channels = find_channels(steps, segments, basis)
    nuisance = channels.elements @ channels.filters[:, sharp] ** 2 / 2
    stripes = integrate(
        amplitudes[:, sharp], errors[..., sharp], steps.trust, spectra.of_channels(sharp), nuisance
    )
    offsets = steps.offset_spectra(segments, amplitudes[:, sharp], basis)
    scaling = gains**2 * (basis**2 @ scene.variances)
    squares = offsets**2 + scaling
    sizes = np.mean(stripes**2, axis=0) * squares.mean(axis=1)
    in_channels = segments @ channels.filters[:, sharp]
    proven = steps.run_throughout(in_channels, sizes)
    if not proven.any():
        return
    stripes *= proven
    left = amplitudes.copy()
    left[:, sharp] -= np.diff(stripes, axis=0)
    lines = np.mean(steps.trust * left**2, axis=0).max()
    main, size = np.argmax(sizes * proven), sizes @ proven
    is_gain = scaling[main].mean() > GAIN_SHARE * squares[main].mean()
    needed = survey.caution * by_chance(
        steps, in_channels[..., [main]], lines, spectra.purity[sharp][main], is_gain
    )
    # A flat field's shared part is faint, but its elements' own stripes vouch for it.
    if size < FAINT and steps.in_single_bands(basis) >= FAINTEST_FAMILY:
        needed = 0
    witness = Witness(steps, channels.filters[:, sharp][:, proven] / np.sqrt(len(segments)))
    response = Response.from_logs(survey.fibres, stripes @ offsets, stripes @ gains, centre)
    patterns = f", in {proven.sum()} patterns" * int(proven.sum() > 1)
    description = (
        f"are shared by many bands, as {'a gain' if gains.any() else 'an offset'}{patterns}"
    )
    yield Shift(SHARED, response.scaled(steps.sigma), witness, description, max(needed, SURE))


def _is_ragged(survey: Survey) -> bool:
    """Whether a map projection has frayed the stripes, so that only `streaks` fits them."""
    sensor, fibres, basis = survey.sensor, survey.fibres, survey.scene.basis
    if not (fibres.slanted and sensor.extensions.streaks and sensor.extensions.subspace):
        return False
    window = sensor.measurements.sample_window()
    values, holes = despiked(sensor, window)
    return find_streaks(mixed(values, basis), ~holes, basis, fibres, window) is not None
