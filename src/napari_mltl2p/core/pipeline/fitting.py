"""The order in which the sensor model is fitted. Each step streams over the cube, keeping sums."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.given import Given
from ..inputs.rulings import PERIODIC, SHARED
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Sliceable
from ..numerics.parallel import Mapper
from ..sensor.counts.lines import ENOUGH_TO_MEND, standing_lines
from ..sensor.counts.weighting import counting_sensor
from ..sensor.estimates import Estimates
from ..sensor.model import SensorModel
from ..sensor.noise.model import Noise
from ..sensor.noise.moments import FibreMoments, plain_moments, with_noise
from ..sensor.stripes.direction import find_directions, find_fibres
from ..sensor.subspace.basis import Subspace
from ..sensor.subspace.projection import RobustProjection
from ..sensor.subspace.signal_space import SignalSpace, signal_space
from ..sensor.subspace.unit_scale import on_unit_scale
from ..sensor.validity.dense_impulses import dense_impulses
from ..sensor.validity.measurements import Measurements, find_measurements
from .line_faults import caution_along, striped_directions, with_elements, with_line_faults

SHORTEST_SIDE = 8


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
    # 1. Which values are measurements, and which ways lines may run.
    measurements = find_measurements(data, nodata, settings, run, given)
    if not extensions.need_statistics():
        return _as_in_the_paper(measurements, settings, run)
    if measurements.few_counts:
        sensor = counting_sensor(measurements, extensions, run)
        lines = tuple(f for f in standing_lines(sensor, run) if settings.follows(f.family, f.angle))
        if not lines or sensor.measurements.centre.mean() < ENOUGH_TO_MEND:
            return replace(_of_few_counts(sensor, settings, run), lines_left=lines)
        measurements = replace(measurements, few_counts=False)
    found = _fitted(measurements, settings, run)
    if screen := dense_impulses(found.sensor):  # they swayed all of that, so it is done again
        return _fitted(replace(screen.sensor.measurements, screen=screen), settings, run)
    return found


def _fitted(measurements: Measurements, settings: Settings, run: Mapper) -> Estimates:
    extensions = settings.extensions
    sensor = SensorModel(measurements, extensions, Noise(measurements.spread))
    directions, projected = find_directions(measurements, settings, run)
    allowed = [f for f in directions if settings.follows(f.family, f.angle)]

    # 2. A first noise level and subspace.
    sensor, scene, moments = _first_look(sensor, directions, None, run)
    unit = None
    if not extensions.whiten:
        sensor, unit = on_unit_scale(sensor, scene, run)
        sensor, scene, moments = _first_look(sensor, directions, unit, run)

    # 3. The fault models propose, and each proposal is verified.
    look = partial(_first_look, directions=directions, unit=unit, run=run)
    cautions = {fibres: caution_along(fibres, settings, projected) for fibres in allowed}
    sensor, surveys = with_line_faults((sensor, scene, moments), look, cautions, run)
    if sensor.directions:
        sensor, scene, moments = look(sensor)

    # 4. The same for each element's own offset and gain, while the noise is refined.
    striped = striped_directions(sensor, scene, surveys, projected) or directions[:1]
    if not allowed:
        nothing = dict.fromkeys(("offsets", "gains", "dead_lines"), False)
        sensor = replace(sensor, extensions=extensions.changed(nothing))
    witnesses = {fibres: surveys[fibres].witness for fibres in striped if fibres in surveys}
    sensor, projection, elements = with_elements(
        sensor, scene, striped, moments, witnesses, unit, run
    )
    if not settings.families.periodic:  # they were taken out only so that nothing else takes them
        sensor = sensor.less(PERIODIC)

    # 5. The signal's subspace in the destriped cube.
    space = signal_space(sensor, projection, run)
    # With neither of these, the Tucker terms model the mean themselves, as in the paper.
    space = space._replace(mean=space.mean * (extensions.whiten or extensions.subspace))
    sensor = replace(sensor, noise=space.noise)

    # Writing out the angle must not change the result, as it would by deciding a close call.
    others = {*sensor.directions, *striped, *(f for f in directions if f.slanted)} - {striped[0]}
    only = not others and not any(d.is_close for d in sensor.decisions if d.proposal.kind == SHARED)
    outlying = projection.spike_share
    found = Estimates(
        sensor, striped[0], only, unit, elements, space, outlying, space.rank, witnesses
    )
    return found.tuned(settings)


def _of_few_counts(sensor: SensorModel, settings: Settings, run: Mapper) -> Estimates:
    """The noise is known, and no line is judged, so only the subspace is left to find."""
    bands = sensor.shape[2]
    flat = Subspace(np.full((bands, 1), bands**-0.5, np.float32), np.ones(1))  # fills the gaps
    space = signal_space(sensor, RobustProjection(flat, sensor.noise, False, False), run)
    fibres = Fibres(sensor.shape[:2], settings.angle or 0.0)
    return Estimates(sensor, fibres, False, None, (), space, 0.0, space.rank).tuned(settings)


def _as_in_the_paper(measurements: Measurements, settings: Settings, run: Mapper) -> Estimates:
    """Only the fibres and the 0–1 scale."""
    sensor = SensorModel(measurements, settings.extensions, Noise(measurements.spread))
    fibres = find_fibres(sensor.measurements, settings.angle, run)
    first, scene, _ = _first_look(sensor, [fibres], None, run)
    scaled, unit = on_unit_scale(first, scene, run)
    sensor, scene, _ = _first_look(replace(scaled, noise=sensor.noise), [fibres], unit, run)
    space = SignalSpace(np.zeros(len(unit)), scene, len(scene.variances), sensor.noise)
    return Estimates(sensor, fibres, True, unit, (), space, 0.0, space.rank).tuned(settings)


def _first_look(
    sensor: SensorModel, directions: list[Fibres], unit: Array | None, run: Mapper
) -> tuple[SensorModel, Subspace, dict[Fibres, FibreMoments]]:
    covariances, moments = plain_moments(sensor, directions, run)
    return *with_noise(sensor, covariances, unit), moments
