"""A derived map, before and after, with the same weights and contrast."""

from functools import partial
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QRectF
from qtpy.QtWidgets import QLabel, QSpinBox

from ....core.numerics.arrays import Array
from ....io import Cube
from ....proof.maps import FORMULAS, Components, Formula, band_map, contrast
from ....proof.sampling import centre, measured
from ...work.jobs import Checkpoint
from ...workspace import Workspace
from ..controls import Choice, Note, row
from .panel import Measurement, Panel

MOST_PIXELS, MOST_VALUES = 2**20, 2**23  # of a formula's map, and behind a component's
KINDS = [*FORMULAS.items(), ("MNF component", None)]
# Where each box starts, as a share of the bands, by the number of boxes in use.
STARTS = {1: (0.05,), 2: (0.5, 0.25), 3: (0.4, 0.5, 0.6)}


class Maps(NamedTuple):
    images: list[Array]  # before, and after if there is a result
    corner: tuple[int, int]  # their first row and column in the input
    caption: str


class MapsPanel(Panel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace, workspace.frame_changed)
        self.images = []
        self._extent = QRectF()
        for name in ("Input", "L"):
            plot = self.chart.add(f"{name}, by column", "")
            plot.invertY()
            image, bar = self.chart.add_image(plot, "viridis")
            image.setObjectName(name)
            bar.setVisible(name == "L")
            self.images.append(image)
        before, after = self.chart.plots
        before.setLabel("left", "Row")
        after.setXLink(before)
        after.setYLink(before)
        self.kind = Choice("Stripes show in these maps long before they do in a band.", KINDS)
        self.kind.setMinimumContentsLength(16)
        self.kind.chosen.connect(self._offer)
        self.boxes, self._labels = [QSpinBox() for _ in range(3)], [QLabel() for _ in range(3)]
        self.caption = Note()
        controls = row(self.kind)
        for label, box in zip(self._labels, self.boxes, strict=True):
            box.setKeyboardTracking(False)
            box.setToolTip("Counted from 0.")
            box.valueChanged.connect(self.refresh)
            controls.addWidget(label)
            controls.addWidget(box)
        controls.addWidget(self.caption, 1)
        controls.addStretch()
        self.body.addLayout(controls)
        workspace.inputs.chosen.connect(self._offer)
        self._offer()

    def measurement(self) -> Measurement[Maps]:
        source, frame = self.workspace.source, self.workspace.shown
        assert source
        window = frame.run.window if frame else source.whole
        cubes = [source.cube.crop(*window), *([frame.cubes()["L"]] if frame else [])]
        numbers = [box.value() for box in self.boxes[: len(self._names)]]
        self.caption.say("")
        return partial(_maps, cubes, (window[0].start, window[1].start), self.kind.value, numbers)

    def draw(self, maps: Maps) -> None:
        (top, left), (rows, columns) = maps.corner, maps.images[0].shape
        extent = QRectF(left - 0.5, top - 0.5, columns, rows)
        self.images[1].clear()
        for item, image in zip(self.images, maps.images, strict=False):
            item.setImage(image.T, autoLevels=False)
            item.setRect(extent)
        if extent != self._extent:  # else the user's zoom stays
            self._extent = extent
            self.chart.plots[0].setRange(extent, padding=0)
        for bar in self.chart.colour_bars:
            bar.setLevels(contrast(maps.images[0]))
        self.chart.plots[1].setLabel(
            "bottom", "L, by column" if maps.images[1:] else "L: press Run"
        )
        self.caption.say(maps.caption)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.kind.value.bands if self.kind.value else ("Number",)

    def _offer(self) -> None:
        names, source = self._names, self.workspace.source
        self._extent = QRectF()
        last = source.shape[2] - 1 if source else 0
        for at, (label, box) in enumerate(zip(self._labels, self.boxes, strict=True)):
            for part in (label, box):
                part.setVisible(at < len(names))
            if at < len(names):
                label.setText(names[at])
                box.setRange(0, last)
                box.setValue(round(last * STARTS[len(names)][at]))
        self.refresh()


def _maps(
    cubes: list[Cube],
    corner: tuple[int, int],
    formula: Formula | None,
    numbers: list[int],
    checkpoint: Checkpoint,
) -> Maps:
    shape = cubes[0].data.shape
    rows, columns = centre(shape, MOST_PIXELS if formula else max(MOST_VALUES // shape[2], 1))
    cubes = [cube.crop(rows, columns) for cube in cubes]
    if formula:
        images, caption = [band_map(cube, formula, numbers) for cube in cubes], formula.text
        if (wavelengths := cubes[0].wavelengths) is not None:
            places = ", ".join(f"{at:.4g}" for at in wavelengths[numbers])
            caption += f" at {places} {cubes[0].wavelength_units or ''}".rstrip()
    else:
        values = [measured(cube) for cube in cubes]
        checkpoint()
        components = Components.fit(values[0])
        images = [components.image(part, numbers[0]) for part in values]
        caption = f"{np.sqrt(abs(components.variances[numbers[0]])):.1f} times the noise"
    if images[0].shape != shape[:2]:
        caption += "; the central {} × {} pixels".format(*images[0].shape)
    return Maps(images, (corner[0] + rows.start, corner[1] + columns.start), caption)
