"""What a fault model gets to see of the lines that run one way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from ..geometry.fibres import Fibres
from ..numerics.arrays import Array
from ..numerics.parallel import Mapper
from .model import SensorModel
from .noise.moments import FibreMoments
from .proposal import Decision, Proposal
from .stripes.channels import SCENE_RANK, Channels, find_channels
from .stripes.innovation import Witness
from .stripes.step_sums import measure_steps
from .stripes.steps import Steps
from .subspace.basis import Subspace


@dataclass(frozen=True)
class Survey:
    """The cube less all that `sensor` has decided. What is costly is measured on first use."""

    sensor: SensorModel
    scene: Subspace
    fibres: Fibres
    moments: FibreMoments  # from before any decision
    run: Mapper
    caution: float = 1.0  # times the usual proof, as the direction is less or more likely

    @cached_property
    def steps(self) -> Steps:
        return measure_steps(self.sensor, self.scene, self.fibres, self.run)

    @cached_property
    def basis(self) -> Array:
        """Of the eigenimages in which the scene has differences of its own between lines."""
        return self.scene.first(SCENE_RANK).basis.astype(float)

    @cached_property
    def channels(self) -> Channels:
        return find_channels(self.steps, self.steps.segments, self.basis)

    @cached_property
    def witness(self) -> Witness:
        return Witness.in_bands(self.steps, self.scene.basis)

    def after(self, decision: Decision) -> "Survey":
        """A shift's effect on the steps is known, so they need no new pass."""
        later = replace(self, sensor=self.sensor.plus(decision))
        if decision.dead is None and "steps" in vars(self):
            made = decision.made
            vars(later)["steps"] = self.steps.without(made) if made else self.steps
        return later


FaultModel = Callable[[Survey], Iterator[Proposal]]
