"""Runs the fault models along each direction. A new model goes into one of the four stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..geometry.fibres import Fibres
from ..inputs.rulings import ELEMENTS, PERIODIC, SHARED, TONES
from ..inputs.settings import Settings
from ..numerics.arrays import Array
from ..numerics.parallel import Mapper
from ..sensor.deciding import decide
from ..sensor.local.blots import blots
from ..sensor.local.broken import broken_lines
from ..sensor.local.dirt import shadows
from ..sensor.local.screen import Screen
from ..sensor.local.seams import seams
from ..sensor.local.strip import probes
from ..sensor.local.tones import tones
from ..sensor.model import SensorModel
from ..sensor.noise.moments import FibreMoments, fibre_means
from ..sensor.proposal import Decision, Shift
from ..sensor.stripes.difference_sums import measure_differences
from ..sensor.stripes.differences import FAINTEST_FAMILY
from ..sensor.stripes.elements import Elements, fit_elements
from ..sensor.stripes.foreground import gains_on_an_object
from ..sensor.stripes.innovation import Witness
from ..sensor.stripes.nonlinearity import nonlinear_elements
from ..sensor.stripes.periodic import periodic_stripes
from ..sensor.stripes.response import Response
from ..sensor.stripes.shared import shared_stripes
from ..sensor.subspace.basis import Subspace
from ..sensor.subspace.projection import RobustProjection
from ..sensor.survey import FaultModel, Survey
from ..sensor.validity.blind import blind_lines

FirstLook = tuple[SensorModel, Subspace, dict[Fibres, FibreMoments]]

RESPONSE_MODELS: tuple[FaultModel, ...] = (nonlinear_elements,)  # the others take it to be straight
DEAD_MODELS: tuple[FaultModel, ...] = (blind_lines, blots)  # these spoil all differences
STRIPE_MODELS: tuple[FaultModel, ...] = (
    periodic_stripes,
    seams,
    shadows,
    shared_stripes,
    gains_on_an_object,
)
LOCAL_MODELS: tuple[FaultModel, ...] = (broken_lines, tones)
MODELS = *RESPONSE_MODELS, *DEAD_MODELS, *STRIPE_MODELS, *LOCAL_MODELS

UNLIKELY = 1.7  # times the usual evidence; what is expected needs as much less
SHORT_CAUTION = 40  # times as strong, where the lines are too short for their steps to tell


def caution_along(fibres: Fibres, settings: Settings, projected: bool) -> float:
    """A guessed slant may be a road's. A sure one means a map, where no stripe keeps to an axis."""
    if settings.angle is not None:
        return 1 / UNLIKELY
    return 1.0 if fibres.slanted == projected else UNLIKELY


@dataclass
class _Models:
    """Runs models in turn, and keeps what they leave along each direction."""

    look: FirstLook
    cautions: dict[Fibres, float]
    run: Mapper
    surveys: dict[Fibres, Survey] = field(default_factory=dict)

    def __call__(self, sensor: SensorModel, models: Sequence[FaultModel]) -> SensorModel:
        _, scene, moments = self.look
        screen = Screen(sensor, probes(scene), self.run)
        for fibres in self.cautions:
            caution = 1 / UNLIKELY if sensor.corrects(fibres, SHARED) else self.cautions[fibres]
            survey = Survey(sensor, scene, fibres, moments[fibres], self.run, screen, caution)
            for model in models:
                for proposal in model(survey):
                    survey = survey.after(decide(proposal, survey.sensor))
            if models not in (RESPONSE_MODELS, LOCAL_MODELS):
                self.surveys[fibres] = survey
            sensor = survey.sensor
        return sensor


def with_line_faults(
    look: FirstLook,
    again: Callable[[SensorModel], FirstLook],
    cautions: dict[Fibres, float],
    run: Mapper,
) -> tuple[SensorModel, dict[Fibres, Survey]]:
    """The model with all that was decided, and what that leaves along each direction."""
    tried = _Models(look, cautions, run)
    if _has_made((sensor := tried(look[0], RESPONSE_MODELS)).decisions):
        sensor, *_ = look = again(sensor)
        tried = _Models(look, cautions, run)
    straight, usual = sensor, tried(tried(sensor, DEAD_MODELS), STRIPE_MODELS)
    sensor = tried(usual, LOCAL_MODELS)
    if _has_made(local := sensor.decisions[len(usual.decisions) :]):
        # All else was measured through these faults, and may have taken a part of them.
        sensor = replace(straight, decisions=(*straight.decisions, *local))
        if _has_made(usual.decisions[len(straight.decisions) :]):
            sensor = tried(straight, LOCAL_MODELS)
        if any(sensor.corrects(fibres, TONES) for fibres in cautions):  # it passes for a slant
            cautions = {f: caution for f, caution in cautions.items() if not f.slanted}
        tried = _Models(again(sensor), cautions, run)
        sensor = tried(tried(tried.look[0], DEAD_MODELS), STRIPE_MODELS)
    return sensor, tried.surveys


def _has_made(decisions: tuple[Decision, ...]) -> bool:
    return any(decision.share.any() for decision in decisions)


def striped_directions(
    sensor: SensorModel, scene: Subspace, surveys: dict[Fibres, Survey], projected: bool
) -> list[Fibres]:
    """Those whose elements are to be fitted, the main one first."""

    def strength(fibres: Fibres) -> tuple[float, ...]:
        steps = surveys[fibres].differences
        own, shared = steps.in_single_bands(scene.basis), sensor.corrects(fibres, SHARED, PERIODIC)
        least = FAINTEST_FAMILY * (1 if steps.are_telling else SHORT_CAUTION)
        if fibres.slanted and projected:  # steps miss stripes that a map projection has frayed
            return (np.inf,)
        if fibres.slanted:
            return (max(own, FAINTEST_FAMILY) if shared or own > least else -1,)
        given = sensor.measurements.source.given
        profiled = bool(given and given.pattern and given.pattern.fibres.family == fibres.family)
        return own * (own > least / 4), shared, profiled, sensor.dead(fibres).mean(), own

    strengths = {fibres: strength(fibres) for fibres in surveys}
    ordered = sorted(strengths, key=strengths.__getitem__, reverse=True)
    return ordered[:1] + [f for f in ordered[1:] if strengths[f][0] >= FAINTEST_FAMILY]


def with_elements(
    sensor: SensorModel,
    scene: Subspace,
    directions: list[Fibres],
    moments: dict[Fibres, FibreMoments],
    witnesses: dict[Fibres, Witness],
    unit: Array | None,
    run: Mapper,
) -> tuple[SensorModel, RobustProjection, tuple[Elements, ...]]:
    """Fit each direction in turn. Those still to come lose what lies outside the subspace."""
    extensions, sigma = sensor.extensions, sensor.noise.sigma
    for fibres in directions[1:]:
        means = moments[fibres].means / sigma
        means -= np.average(means, axis=0, weights=moments[fibres].pixels[:, 0])
        rough = Response(fibres, means - means @ scene.basis @ scene.basis.T).scaled(sigma)
        sensor = sensor.plus(Decision.assumed(Shift(ELEMENTS, rough, witnesses[fibres], "", 0)))
    projection = RobustProjection(scene, sensor.noise, extensions.impulses, extensions.rare_spectra)
    fitted = []
    for fibres in directions:
        sensor = sensor.less(ELEMENTS, fibres)
        means = fibre_means(sensor, fibres, run) if len(directions) > 1 else moments[fibres].means
        known = fibres in witnesses
        steps = (
            witnesses[fibres].differences
            if known
            else measure_differences(sensor, scene, fibres, run)
        )
        sensor, projection, elements = fit_elements(
            sensor, projection, fibres, means, steps, unit, run
        )
        if known:
            sensor = sensor.plus(decide(elements.proposal(1.0, witnesses[fibres]), sensor))
        fitted.append(elements)
    return sensor, projection, tuple(fitted)
