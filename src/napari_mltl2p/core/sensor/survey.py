"""What a fault model gets to see of the lines that run one way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from ..geometry.fibres import Fibres
from ..numerics.arrays import Array
from ..numerics.parallel import Mapper
from .local.screen import Screen
from .model import SensorModel
from .noise.moments import FibreMoments
from .proposal import Decision, Proposal
from .stripes.channels import SCENE_RANK, Channels, find_channels
from .stripes.difference_sums import Background, measure_differences
from .stripes.differences import Differences
from .stripes.innovation import Witness
from .subspace.basis import Subspace


@dataclass(frozen=True)
class Survey:
    """The cube less all that `sensor` has decided. What is costly is measured on first use."""

    sensor: SensorModel
    scene: Subspace
    fibres: Fibres
    moments: FibreMoments  # from before any decision
    run: Mapper
    screen: Screen  # of the cube as it was when this stage of models began
    caution: float = 1.0  # times the usual proof, as the direction is less or more likely
    background: Background | None = None  # which the differences leave out

    @cached_property
    def differences(self) -> Differences:
        return measure_differences(self.sensor, self.scene, self.fibres, self.run, self.background)

    @cached_property
    def basis(self) -> Array:
        """Of the eigenimages in which the scene has differences of its own between lines."""
        return self.scene.first(SCENE_RANK).basis.astype(float)

    @cached_property
    def channels(self) -> Channels:
        return find_channels(self.differences, self.differences.segments, self.basis)

    @cached_property
    def witness(self) -> Witness:
        return Witness.in_bands(self.differences, self.scene.basis)

    def after(self, decision: Decision) -> "Survey":
        """A shift's effect on the steps is known, so they need no new pass."""
        later = replace(self, sensor=self.sensor.plus(decision))
        if decision.share.any() and (
            decision.dead is not None or decision.proposal.cover is not None
        ):
            return later
        if "differences" in vars(self):
            made = decision.made
            vars(later)["differences"] = (
                self.differences.without(made) if made else self.differences
            )
        return later


FaultModel = Callable[[Survey], Iterator[Proposal]]
