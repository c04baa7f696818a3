"""The record of a run or a preview, and one of its iterations as the layers show it."""

from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import ref

import numpy as np

from ...core.inputs.correction import Correction
from ...core.inputs.given import has_pattern
from ...core.inputs.settings import Settings
from ...core.numerics.arrays import Array, Sliceable, Window
from ...core.pipeline.outputs import OUTPUTS
from ...core.pipeline.step import Step
from ...core.sensor.estimates import Estimates
from ...io import Cube
from ...lab.cubes import finite_mean
from ...results import result_cube
from .jobs import Checkpoint
from .knowledge import Knowledge
from .source import Source, WatchedRestorer
from .stripe_map import StripeMap

Place = tuple[int, int]  # the phase, and the iteration in it
PARTS = {OUTPUTS[name].label: name for name in ("clean", "stripes", "residual")}  # by role
SCALES = {"global": "L_g", "local": "L_l", "nonlocal": "L_nl"}


def place_of(step: Step) -> Place:
    return step.phase, step.iteration


@dataclass(frozen=True, eq=False)
class Point:
    """What is kept of every iteration: enough to plot it, and to compute it again."""

    phase: int
    iteration: int
    settings: Settings
    objective: float
    changes: dict[str, float]  # relative: of "clean", "stripes" and each active scale
    fibre_share: float
    band_psnr: Array | None  # an estimate, from a few rows
    seconds: float

    @staticmethod
    def of(step: Step, band_psnr: Array | None, seconds: float) -> "Point":
        changes = {"clean": step.clean_change, "stripes": step.stripes_change} | step.scale_changes
        known = (step.settings, step.objective, changes, step.fibre_share)
        return Point(step.phase, step.iteration, *known, band_psnr, seconds)

    @property
    def place(self) -> Place:
        return self.phase, self.iteration

    @property
    def mpsnr(self) -> float:
        return np.nan if self.band_psnr is None else float(finite_mean(self.band_psnr))


@dataclass(frozen=True, eq=False)
class Result:
    """The large part of a run, which the history lets go of before the rest."""

    source: Source
    restorer: WatchedRestorer
    estimates: Estimates
    step: Step  # the latest


@dataclass(eq=False)
class Run:
    """One restoration, from its start to its row in the history."""

    number: int  # 0 for a preview
    name: str  # of the input
    settings: Settings
    window: Window
    knowledge: Knowledge
    cube: "ref[Source]"  # which may have gone
    status: str = "running"  # then "pausing", "paused", "done", "stopped" or "failed"
    result: Result | None = None
    points: tuple[Point, ...] = ()
    seconds: float = 0.0
    retuned: bool = False  # the settings changed during a pause
    findings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # of its last step, once it has ended
    warnings: list[str] = field(default_factory=list)  # any others
    stripe_map: StripeMap | None = None
    figures: dict[str, float] = field(default_factory=dict)
    input_figures: dict[str, float] = field(default_factory=dict)
    band_psnr: Array | None = None
    scored: bool = False
    is_live: bool = False  # it follows a change, and gives way to the next

    @property
    def is_preview(self) -> bool:
        return not self.number

    @property
    def is_passing(self) -> bool:
        """Whether it is only to be looked at, and never saved or listed."""
        return self.is_preview or (self.is_live and self.status != "done")

    def frame(self, step: Step | None = None) -> "Frame | None":
        """One of its steps, by default the latest; None if it has none, or none any more."""
        if not (result := self.result):
            return None
        return Frame(
            self, result.source, result.restorer.knowledge, result.estimates, step or result.step
        )

    def release(self) -> None:
        self.result = self.stripe_map = None


class Story(NamedTuple):
    """What a saved result's record tells of its run."""

    findings: tuple[str, ...]
    doubts: tuple[str, ...]
    corrections: tuple[Correction, ...]
    used_settings: Settings
    angles: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Frame:
    """One iteration of a run: what the layers show, the plots follow and Save writes."""

    run: Run
    source: Source
    knowledge: Knowledge
    estimates: Estimates
    step: Step

    @property
    def window(self) -> Window:
        return self.run.window

    @property
    def is_preview(self) -> bool:
        return self.run.is_preview

    @property
    def index(self) -> int:
        """Among the run's points."""
        return sum(point.place < place_of(self.step) for point in self.run.points)

    @property
    def is_last(self) -> bool:
        return place_of(self.step) == self.run.points[-1].place

    @property
    def is_final(self) -> bool:
        return self.is_last and self.run.status == "done"

    @property
    def title(self) -> str:
        if self.run.is_preview:
            return "the preview"
        where = f" at phase {self.step.phase}, iteration {self.step.iteration}"
        stopped = ", stopped" * (self.is_last and self.run.status == "stopped")
        return f"run {self.run.number}{'' if self.is_final else stopped + where}"

    @property
    def settings(self) -> Settings:
        """The settings under which a run ends at this step."""
        if self.is_final:
            return self.run.settings
        ending = {f"phase{self.step.phase}.iterations": self.step.iteration}
        return self.run.points[self.index].settings.changed({"phase2.iterations": 0} | ending)

    def matches(self, source: Source, settings: Settings) -> bool:
        """Whether its run is that of this cube, as it is marked, and of these settings.

        Estimates stand for auto.
        """
        if source is not self.source or source.knowledge != self.knowledge:
            return False
        if settings == self.run.settings:
            return True
        own, filled = self.run.settings.values(), self.estimates.fill(self.run.settings).values()
        return all(value in (own[path], filled[path]) for path, value in settings.values().items())

    def views(self) -> dict[str, Sliceable]:
        """L, S, the residual and any scales, by role, computed only where they are indexed."""
        parts = {role: self.step.view(name) for role, name in PARTS.items()}
        return {**parts, **{SCALES[scale]: view for scale, view in self.step.scales.items()}}

    def cubes(self) -> dict[str, Cube]:
        """The same with the input's metadata, and the record of what made them."""
        story = self._story() if self.is_final and not self.is_preview else None  # else it is slow
        views = self.views().items()
        return {role: self.described(view, PARTS.get(role, "clean"), story) for role, view in views}

    def output(self, name: str, checkpoint: Checkpoint) -> Cube:
        """In a worker: any of `OUTPUTS`, with all of its record."""
        return self.described(self.step.view(name, checkpoint), name, self._story())

    def described(self, values: Sliceable, name: str, story: Story | None = None) -> Cube:
        cube, marks = self.source.cube.crop(*self.run.window), self.knowledge.marks
        detector = self.knowledge.detector if has_pattern(self.estimates.given) else None
        return result_cube(cube, values, self.settings, story, name, marks=marks, detector=detector)

    def _story(self) -> Story:
        step = self.step
        findings = self.run.findings if self.is_last else step.findings
        return Story(findings, step.doubts, step.corrections, step.used_settings, step.angles)
