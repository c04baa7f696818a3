"""Would a faint feature survive these settings? It is planted in the user's own cube."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from qtpy.QtCore import QLocale
from qtpy.QtWidgets import QDoubleSpinBox, QLayout, QSpinBox, QWidget

from .... import lab
from ....core.inputs.settings import Settings
from ....core.numerics.arrays import Window
from ....core.pipeline.restorer import Restorer
from ....io import Cube
from ...canvas.pins import Pins
from ...canvas.regions import Region
from ...work.jobs import Checkpoint, Worker
from ...work.run import Run
from ...work.spectra import Part
from ...workspace import Workspace
from ..band_box import BandBox
from ..controls import WARNING, Choice, Note, button, column, labelled
from .chart import BLUE, GREY, curve, set_curves
from .panel import Measurement, Panel
from .spectrum import band_axis

FORM_WIDTH, VERDICT_WIDTH = 205, 185
USUAL_WIDTH = 5  # bands
KINDS = [("An absorption", False), ("The last pin", True)]
KIND_TIP = (
    "A Gaussian absorption, or the material whose spectrum you last pinned, in the Spectrum tab."
)
NO_PIN = "No spectrum is pinned. Press Pin in the Spectrum tab, and click on the material."
OUTDATED = "The settings or marks have changed since. Try again."


class FeaturePanel(Panel):
    hint = (
        "Would my feature survive? Describe it, and press Try it. It is planted at a few places "
        "in your cube, which is then restored with your settings."
    )

    def __init__(self, workspace: Workspace, pins: Pins) -> None:
        super().__init__(workspace, workspace.settings_changed, workspace.knowledge_changed)
        self.plot = self.chart.add("Band", "Added")
        self.chart.add_legend(self.plot, 2)
        self.planted, self.kept = (curve(self.plot, colour) for colour in (GREY, BLUE))
        self.survival: lab.Survival | None = None
        self._pins, self._tried = pins, tuple[object, ...]()
        self._trier = Worker(workspace.messages, workspace)
        self._trier.changed.connect(self._follow)
        self.destroyed.connect(self._trier.retire)
        self.kind = Choice(KIND_TIP, KINDS)
        self.kind.chosen.connect(self._follow)
        tip = "The share of the signal that it absorbs, or of the pixel that the material fills."
        self.share = _box(f"{tip} Negative for an emission.", -100, 100, " %")
        self.share.setValue(5)
        self.centre = BandBox("The middle of the absorption.")
        self.breadth = _box("Its full width at half its depth.", 0.01, 1e6, "")
        self.side = QSpinBox()
        self.side.setRange(1, 32)
        self.side.setValue(3)
        self.side.setSuffix(" px")
        self.side.setToolTip("The side of the square of pixels that has it.")
        tip = "Restore the previewed region, or the cube's middle, with and without the feature."
        self.start = button("Try it", tip, self._start_or_cancel)
        fields: dict[str, QWidget | QLayout] = {
            "Plant": self.kind,
            "Depth": self.share,
            "At": self.centre,
        }
        form = labelled(fields | {"Width": self.breadth, "Size": self.side})
        form.setVerticalSpacing(2)
        column(form, self.start, parent=(side := QWidget())).addStretch()
        side.setFixedWidth(FORM_WIDTH)
        side.setMinimumHeight(1)
        self.body.insertWidget(0, side)
        self.verdict = Note()
        self.add_controls(self.verdict, width=VERDICT_WIDTH)
        workspace.inputs.chosen.connect(self._turn_to_input)
        self._turn_to_input()

    def tried_under(self, run: Run) -> lab.Survival | None:
        """The last outcome, if it holds for this run."""
        return self.survival if self._tried == (run.settings, run.knowledge) else None

    def measurement(self) -> Measurement[lab.Survival] | None:
        if not (survival := self.survival):
            return None
        is_outdated = self._tried != self._conditions()
        self.verdict.say(f"{OUTDATED} " * is_outdated + survival.summary, WARNING * is_outdated)
        return lambda checkpoint: survival

    def draw(self, survival: lab.Survival) -> None:
        assert self.workspace.source
        x, label = band_axis(self.workspace.source)
        self.plot.setLabel("bottom", label)
        curves = [("Planted", survival.planted), ("In L", survival.recovered)]
        set_curves(self.plot, (self.planted, self.kept), x, curves)

    def _conditions(self) -> tuple[object, ...]:
        source = self.workspace.source
        return self.workspace.settings, source and source.knowledge

    def _start_or_cancel(self) -> None:
        workspace = self.workspace
        if self._trier.task:
            self._trier.cancel()
        elif self.kind.value and not self._pins.regions:
            workspace.messages.complain(NO_PIN)
        elif cube := workspace.inputs.require():
            source, band = cube.source, self.centre.value()
            nanometres = source.cube.nanometres
            centre = band if nanometres is None else nanometres[band]
            shape = self.share.value() / 100, centre, self.breadth.value(), self.side.value()
            pin = self._pins.regions[-1] if self.kind.value else None
            how = workspace.settings, workspace.previewing.window
            work = partial(_try, source.cube, source.restorer, shape, pin, *how)
            show = partial(self._note, self._conditions())
            self._trier.start("feature", work, show, workspace.messages.complain)

    def _note(self, conditions: tuple[object, ...], survival: lab.Survival) -> None:
        self.survival, self._tried = survival, conditions
        self.refresh()

    def _turn_to_input(self) -> None:
        self._trier.cancel()
        self.survival = None
        self.verdict.say("")
        if source := self.workspace.source:
            bands, nanometres = source.shape[2], source.cube.nanometres
            self.centre.offer(source.cube, bands // 2)
            step = 1 if nanometres is None or bands < 2 else np.median(np.abs(np.diff(nanometres)))
            self.breadth.setSuffix(" bands" if nanometres is None else " nm")
            self.breadth.setValue(float(f"{USUAL_WIDTH * step:.2g}"))

    def _follow(self) -> None:
        self.start.setText("Trying… Cancel" if self._trier.task else "Try it")
        for box in (self.centre, self.breadth):
            box.setEnabled(not self.kind.value)


def _box(tip: str, low: float, high: float, suffix: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setLocale(QLocale.c())
    box.setRange(low, high)
    box.setSuffix(suffix)
    box.setToolTip(f"<p>{tip}</p>")
    return box


def _try(
    cube: Cube,
    restorer: Restorer,
    shape: tuple[float, float, float, int],
    pin: Region | None,
    settings: Settings,
    region: Window | None,
    checkpoint: Checkpoint,
) -> Iterator[lab.Survival]:
    whole = slice(0, cube.data.shape[0]), slice(0, cube.data.shape[1])
    spectrum = Part(cube, whole).mean(pin.window, pin.mask(), checkpoint) if pin else None
    feature, nanometres = lab.Feature(*shape, spectrum), cube.nanometres
    yield lab.survival(
        restorer, feature, settings, wavelengths=nanometres, region=region, checkpoint=checkpoint
    )
