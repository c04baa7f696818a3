"""The order in which the sensor model is fitted. Each step streams over the cube, keeping sums.

1. Which values are measurements (`measurements.py`).
2. A first noise level and subspace, and fibres that are blind (`moments.py`, `blind.py`).
3. Stripes that bands share, along the columns, the rows and a slant (`shared_stripes.py`).
4. Each element's own stripes, while the noise is refined (`elements.py`).
5. The signal's subspace in the destriped cube (`signal_space.py`).
"""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.given import Given
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Sliceable, mixed
from ..numerics.parallel import Mapper, together
from ..sensor.estimates import Estimates, Undecided
from ..sensor.model import SensorModel
from ..sensor.noise.model import Noise
from ..sensor.noise.moments import FibreMoments, fibre_means, plain_moments, tamed, with_noise
from ..sensor.stripes.direction import find_fibres, find_slant
from ..sensor.stripes.elements import Elements, fit_elements
from ..sensor.stripes.families import Response, StripeFamily
from ..sensor.stripes.prominence import EXPECTED, GUESSED, PROMINENT
from ..sensor.stripes.shared import FAINTEST_FAMILY, with_shared_stripes
from ..sensor.stripes.step_sums import measure_steps
from ..sensor.stripes.steps import Steps
from ..sensor.stripes.streaks import streak_spectra
from ..sensor.subspace.basis import Subspace
from ..sensor.subspace.signal_space import SignalSpace, signal_space
from ..sensor.subspace.unit_scale import on_unit_scale
from ..sensor.validity.blind import blind_fibres
from ..sensor.validity.measurements import find_measurements
from ..sensor.validity.outliers import RobustProjection

SHORTEST_SIDE = 8
PROJECTED_CAUTION = (
    4  # slanted stripes mean a map projection, after which none should follow an axis
)
SHORT_CAUTION = 40  # times as strong, where the fibres are too short for their steps to tell
STRONG_GAIN = 0.3  # beyond it, the shared stripes are measured a second time


def estimate(
    data: Sliceable,
    nodata: float | None,
    settings: Settings,
    run: Mapper,
    given: Given | None = None,
) -> Estimates:
    extensions = settings.extensions
    if extensions.need_statistics() and min(data.shape[:2]) < SHORTEST_SIDE:
        raise ValueError(
            f"The cube has {data.shape[0]} rows and {data.shape[1]} columns; telling stripes from "
            f"the scene takes at least {SHORTEST_SIDE} of each. Use a larger crop, or the paper "
            "preset."
        )
    measurements = find_measurements(data, nodata, settings, run, given)
    sensor = SensorModel(measurements, extensions, Noise(measurements.spread))
    if not extensions.need_statistics():
        return _as_in_the_paper(sensor, settings, run)

    directions, certain = _directions(sensor, settings, run)
    allowed = [f for f in directions if settings.follows(f.family, f.angle)]
    sensor, scene, moments = _first_look(sensor, directions, None, run)
    unit = None
    if not extensions.whiten:
        sensor, unit = on_unit_scale(sensor, scene, run)
        sensor, scene, moments = _first_look(sensor, directions, unit, run)
    undecided = []
    for fibres in allowed if extensions.dead_lines else ():
        blind = blind_fibres(sensor, fibres, moments[fibres], run)
        undecided += [Undecided(fibres, blind.undecided)] * bool(blind.undecided)
        if blind.elements.any():
            sensor = sensor.with_family(replace(sensor.family(fibres), dead=blind.elements))
    given_angle = settings.angle is not None
    sensor, steps = _with_shared_stripes(sensor, scene, allowed, certain, given_angle, run)
    undecided += [Undecided(family.fibres) for family in sensor.families if family.undecided]
    faulty = (family for family in sensor.families if family.shared_responses or family.dead.any())
    sensor = replace(sensor, families=tuple(faulty))
    if sensor.families:
        sensor, scene, moments = _first_look(sensor, directions, unit, run)

    striped = _striped_directions(sensor, scene, steps, certain) or directions[:1]
    if not allowed:
        nothing = dict.fromkeys(("offsets", "gains", "dead_lines"), False)
        sensor = replace(sensor, extensions=extensions.changed(nothing))
    sensor, projection, elements = _with_elements(sensor, scene, striped, moments, steps, unit, run)
    if not settings.families.periodic:  # they were taken out only so that nothing else takes them
        left = (replace(family, periodic=None, period=0) for family in sensor.families)
        sensor = replace(sensor, families=tuple(left))
    space = signal_space(sensor, projection, run)
    # With neither of these, the Tucker terms model the mean themselves, as in the paper.
    space = space._replace(mean=space.mean * (extensions.whiten or extensions.subspace))
    only = len(sensor.families) == 1 and not any(f.slanted for f in set(directions) - {striped[0]})
    sensor = replace(sensor, noise=space.noise)
    only &= not undecided  # writing out the angle could decide them, and so change the result
    wild, lines = projection.wild_share, tuple(undecided)
    found = Estimates(sensor, striped[0], only, unit, elements, space, wild, space.rank, lines)
    return found.tuned(settings)


def _as_in_the_paper(sensor: SensorModel, settings: Settings, run: Mapper) -> Estimates:
    """Only the fibres and the 0–1 scale."""
    fibres = find_fibres(sensor.measurements, settings.angle, run)
    first, scene, _ = _first_look(sensor, [fibres], None, run)
    scaled, unit = on_unit_scale(first, scene, run)
    sensor, scene, _ = _first_look(replace(scaled, noise=sensor.noise), [fibres], unit, run)
    space = SignalSpace(np.zeros(len(unit)), scene, len(scene.variances), sensor.noise)
    return Estimates(sensor, fibres, True, unit, (), space, 0.0, space.rank).tuned(settings)


def _directions(sensor: SensorModel, settings: Settings, run: Mapper) -> tuple[list[Fibres], bool]:
    """The columns, the rows, and a slant if one is given or seen; and whether that is certain."""
    shape, angle = sensor.shape[:2], settings.angle
    directions = [Fibres(shape, 0.0), Fibres(shape, -90.0 if angle == -90 else 90.0)]
    wanted = settings.families.slanted and (angle is None or angle % 90)
    slant = find_slant(sensor.measurements, angle, run) if wanted else None
    return ([*directions, slant[0]], slant[1]) if slant else (directions, False)


def _first_look(
    sensor: SensorModel, directions: list[Fibres], unit: Array | None, run: Mapper
) -> tuple[SensorModel, Subspace, dict[Fibres, FibreMoments]]:
    covariances, moments = plain_moments(sensor, directions, run)
    return *with_noise(sensor, covariances, unit), moments


def _with_shared_stripes(
    sensor: SensorModel,
    scene: Subspace,
    directions: list[Fibres],
    projected: bool,
    expected: bool,
    run: Mapper,
) -> tuple[SensorModel, dict[Fibres, Steps]]:
    """The model with them, and the steps that they leave along each direction."""
    left = {}

    def fitted(family: StripeFamily) -> SensorModel:
        """With what the steps show once `family` is taken out."""
        steps = measure_steps(sensor.with_family(family), scene, family.fibres, run)
        caution = PROJECTED_CAUTION if projected and not family.fibres.slanted else 1.0
        more = none = replace(family, periodic=None, shared=None, undecided=False)
        if sensor.extensions.shared_stripes:
            guessed = family.fibres.slanted and not projected
            least = EXPECTED if expected or family.shared else GUESSED if guessed else PROMINENT
            more, is_ragged = together(
                partial(with_shared_stripes, none, steps, scene, caution, least),
                partial(_is_ragged, sensor, scene, family.fibres),
            )
            more = none if more.shared_responses and is_ragged else more
        left[family.fibres] = reduce(Steps.without, more.shared_responses, steps)
        return sensor.with_family(family.then(more))

    for fibres in directions:
        sensor = fitted(sensor.family(fibres))
    # Each was measured through the stripes of those after it.
    found = [family for family in sensor.families if family.shared_responses]
    for family in found[:-1]:
        sensor = fitted(
            replace(StripeFamily.sound(family.fibres, sensor.shape[2]), dead=family.dead)
        )
    # Strong gains hide the flat ground that measures them.
    for family in sensor.families:
        if family.shared and np.abs(family.shared.slopes).max() > STRONG_GAIN:
            sensor = fitted(family)
    return sensor, left


def _is_ragged(sensor: SensorModel, scene: Subspace, fibres: Fibres) -> bool:
    """Whether a map projection has frayed the shared stripes, so that only `streaks` fits them."""
    if not (fibres.slanted and sensor.extensions.streaks and sensor.extensions.subspace):
        return False
    values, holes = tamed(sensor, sensor.measurements.sample_window())
    return streak_spectra(mixed(values, scene.basis), ~holes, scene.basis, fibres) is not None


def _striped_directions(
    sensor: SensorModel, scene: Subspace, steps: dict[Fibres, Steps], certain_slant: bool
) -> list[Fibres]:
    """Those whose elements are to be fitted, the main one first."""

    def strength(fibres: Fibres) -> tuple[float, ...]:
        family, own = sensor.family(fibres), steps[fibres].in_single_bands(scene.basis)
        shared = family.shared_rank + family.period
        least = FAINTEST_FAMILY * (1 if steps[fibres].are_telling else SHORT_CAUTION)
        if fibres.slanted and certain_slant:  # steps miss stripes that a map projection has frayed
            return (np.inf,)
        if fibres.slanted:
            return (max(own, FAINTEST_FAMILY) if shared or own > least else -1,)
        given = sensor.measurements.source.given
        profiled = bool(given and given.pattern and given.pattern.fibres.family == fibres.family)
        return own * (own > least / 4), shared, profiled, sensor.dead(fibres).mean(), own

    strengths = {fibres: strength(fibres) for fibres in steps}
    ordered = sorted(strengths, key=strengths.__getitem__, reverse=True)
    return ordered[:1] + [f for f in ordered[1:] if strengths[f][0] >= FAINTEST_FAMILY]


def _with_elements(
    sensor: SensorModel,
    scene: Subspace,
    directions: list[Fibres],
    moments: dict[Fibres, FibreMoments],
    steps: dict[Fibres, Steps],
    unit: Array | None,
    run: Mapper,
) -> tuple[SensorModel, RobustProjection, tuple[Elements, ...]]:
    """Fit each direction in turn. Those still to come lose what lies outside the subspace."""
    extensions = sensor.extensions
    for fibres in directions[1:]:
        means = moments[fibres].means / sensor.noise.sigma
        means -= np.average(means, axis=0, weights=moments[fibres].pixels[:, 0])
        rough = Response(fibres, means - means @ scene.basis @ scene.basis.T)
        sensor = _with_response(sensor, fibres, rough.scaled(sensor.noise.sigma))
    projection = RobustProjection(scene, sensor.noise, extensions.impulses, extensions.rare_spectra)
    fitted = []
    for fibres in directions:
        sensor = _with_response(sensor, fibres, None)
        means = moments[fibres].means
        if len(directions) > 1:
            means = fibre_means(sensor, fibres, run)
        sensor, projection, elements = fit_elements(sensor, projection, fibres, means, unit, run)
        elements = replace(elements, steps=steps.get(fibres))
        sensor = _with_response(sensor, fibres, elements.response(elements.offsets(1.0)))
        fitted.append(elements)
    return sensor, projection, tuple(fitted)


def _with_response(sensor: SensorModel, fibres: Fibres, elements: Response | None) -> SensorModel:
    return sensor.with_family(replace(sensor.family(fibres), elements=elements))
