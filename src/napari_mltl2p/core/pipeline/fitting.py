"""The order in which the sensor model is fitted. Each step streams over the cube, keeping sums."""

from dataclasses import replace

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.given import Given
from ..inputs.rulings import NONLINEARITY, PERIODIC, SHARED
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Sliceable
from ..numerics.parallel import Mapper
from ..sensor.deciding import decide
from ..sensor.estimates import Estimates
from ..sensor.model import SensorModel
from ..sensor.noise.model import Noise
from ..sensor.noise.moments import FibreMoments, plain_moments, with_noise
from ..sensor.stripes.direction import find_directions, find_fibres
from ..sensor.stripes.nonlinearity import nonlinear_elements
from ..sensor.subspace.basis import Subspace
from ..sensor.subspace.signal_space import SignalSpace, signal_space
from ..sensor.subspace.unit_scale import on_unit_scale
from ..sensor.survey import Survey
from ..sensor.validity.measurements import find_measurements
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
    sensor = SensorModel(measurements, extensions, Noise(measurements.spread))
    if not extensions.need_statistics():
        return _as_in_the_paper(sensor, settings, run)
    directions, projected = find_directions(measurements, settings, run)
    allowed = [f for f in directions if settings.follows(f.family, f.angle)]

    # 2. A first noise level and subspace.
    sensor, scene, moments = _first_look(sensor, directions, None, run)
    unit = None
    if not extensions.whiten:
        sensor, unit = on_unit_scale(sensor, scene, run)
        sensor, scene, moments = _first_look(sensor, directions, unit, run)

    # 3. The fault models propose, and each proposal is verified. A bent response goes first, as
    # all the others take it to be straight.
    for fibres in allowed:
        if proposal := nonlinear_elements(Survey(sensor, scene, fibres, moments[fibres], run)):
            sensor = sensor.plus(decide(proposal, sensor))
        if sensor.corrects(fibres, NONLINEARITY):
            sensor, scene, moments = _first_look(sensor, directions, unit, run)
    cautions = {fibres: caution_along(fibres, settings, projected) for fibres in allowed}
    sensor, surveys = with_line_faults(sensor, scene, moments, cautions, run)
    if sensor.directions:
        sensor, scene, moments = _first_look(sensor, directions, unit, run)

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


def _as_in_the_paper(sensor: SensorModel, settings: Settings, run: Mapper) -> Estimates:
    """Only the fibres and the 0–1 scale."""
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
