"""Stripes that each element of the detector has by itself: the diagonal of their covariance.

The other bands predict an element, so passes over the cube learn the noise, the subspace and each
element's gain in turn. The offsets follow from the fibres' means.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...geometry.fibres import Fibres
from ...inputs.rulings import DEAD, ELEMENTS
from ...numerics.arrays import Array
from ...numerics.parallel import Mapper, together
from ...verification.optics import broad_part
from ..deciding import decide
from ..model import SensorModel
from ..noise.moments import about_fibre_means, with_noise
from ..proposal import Replacement, Shift
from ..subspace.projection import RobustProjection
from .differences import Differences
from .fibre_sums import ElementModel, sum_fibres
from .gains import DEAD_EVIDENCE, judge_elements
from .innovation import Witness
from .offsets import Profiles, SceneChange, fit_offsets
from .response import Response

BY_CHANCE = 0.45  # evidence over √elements; a fit to noise alone reaches 0.2 to 0.35
PLENTY = 4  # squares of 2 × 2 pixels for each band
MOST_PASSES = 6
# Another pass is not worth its time once this one has changed less than:
USUAL_DRIFT, LARGEST_DRIFT = 0.03, 0.2  # of log σ, in nine bands of ten and in any
LIMIT_DRIFT = 0.5  # of the impulses' limit, in σ
GAIN_DRIFT = 0.02  # σ², explained by the gains
DEAD_DRIFT = 0.003  # of the elements
PROGRESS = 0.5  # or, from the third, more than this share of the least so far: it goes in circles


@dataclass(frozen=True)
class Elements:
    """One family's elements. Arrays are (fibres, bands), in units of `sigma`."""

    fibres: Fibres
    sigma: Array
    means: Array
    gains: Array
    profiles: Profiles
    energy_excess: float
    with_offsets: bool

    def proposal(self, sensitivity: float, witness: Witness) -> Shift:
        offsets = fit_offsets(self.profiles, sensitivity) if self.with_offsets else 0 * self.means
        offsets = offsets - broad_part(offsets)
        slope = 1 - 1 / self.gains
        response = Response(
            self.fibres, offsets - slope * self.means, slope if slope.any() else None
        )
        needed = BY_CHANCE * np.sqrt(offsets.size) / sensitivity
        return Shift(
            ELEMENTS, response.scaled(self.sigma), witness, "differ from band to band", needed
        )


def fit_elements(
    sensor: SensorModel,
    projection: RobustProjection,
    fibres: Fibres,
    means: Array,
    steps: Differences,
    unit: Array | None,
    run: Mapper,
) -> tuple[SensorModel, RobustProjection, Elements]:
    """Start from the fibres' means in the cube's units. The noise and the subspace are refined."""
    extensions = sensor.extensions
    start = (means / sensor.noise.sigma).astype(np.float32)
    model = ElementModel(sensor, fibres, projection, start, np.ones_like(start), start != start)
    unrest: list[float] = []
    for _ in range(MOST_PASSES):
        old, sums = model, sum_fibres(model, run)
        covariances = about_fibre_means(sums.products, sums.deviations, sums.pixels)
        # The fit of a correlation is ill-conditioned. Made again and again, or on few pixels, it
        # would turn one count more in the cube into another noise model.
        held = bool(unrest) or covariances.detail_samples < PLENTY * len(covariances.pixels)
        verdicts, refined = together(
            partial(judge_elements, sums, old.gains, old.sensor),
            partial(with_noise, old.sensor, covariances, unit, held),
        )
        (sensor, subspace), counts = refined, sums.counts
        change = old.sensor.noise.sigma / sensor.noise.sigma
        means = old.means + sums.deviations / np.maximum(sums.pixels, 1) * old.gains
        # A fibre that was missing has only had its mean predicted; put the measured one back.
        means += old.dead * sums.residual / np.maximum(counts, 1)
        spike_share = sums.spike_count / max(counts.sum(), 1)
        dead = decide(Replacement(DEAD, fibres, verdicts.dead, DEAD_EVIDENCE), sensor)
        model = ElementModel(
            sensor,
            fibres,
            replace(old.projection, subspace=subspace, noise=sensor.noise, spike_share=spike_share),
            (means * change).astype(np.float32),
            verdicts.gains,
            dead.share > 0,
        )
        drift = np.abs(np.log(change))
        unrest.append(
            max(
                np.quantile(drift, 0.9) / USUAL_DRIFT,
                drift.max() / LARGEST_DRIFT,
                (old.projection.limit - model.projection.limit) / LIMIT_DRIFT,
                verdicts.explained / GAIN_DRIFT,
                np.mean(model.dead != old.dead) / DEAD_DRIFT,
            )
        )
        if unrest[-1] < 1 or (len(unrest) > 2 and unrest[-1] > PROGRESS * min(unrest[:-1])):
            break
    independent = counts * ~model.dead / sensor.noise.inflation
    about_means = steps.without(model.deviations.scaled(sensor.noise.sigma))
    pairs = SceneChange.of(about_means, old.sensor.noise.sigma, old.projection.subspace.basis)
    profiles = Profiles(means, independent, old.projection.subspace, pairs, change)
    elements = Elements(
        fibres,
        sensor.noise.sigma,
        model.means,
        model.gains,
        profiles,
        verdicts.energy_excess,
        extensions.offsets,
    )
    return sensor.plus(dead), model.projection, elements
