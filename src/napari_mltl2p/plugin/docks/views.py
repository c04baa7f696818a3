"""What the canvas shows: one band, three in colour, a derived map or a further output."""

from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from ...core.pipeline.outputs import MEANINGS, OUTPUTS
from ...io import Cube
from ...io.writing.saving import FORMATS
from ...proof.maps import FORMULAS
from ..canvas.composite import true_colour
from ..canvas.output_layer import FLAG_COLOURS, FURTHER, OutputLayer
from ..work.jobs import Worker
from ..work.mapping import COMPONENT, KINDS
from ..workspace import FLIP_KEY, Workspace
from .band_box import BandBox
from .controls import Choice, ask_save_path, button, row, set_checked
from .plots.error_band import flag_name

BAND, RGB = "One band", "RGB"
VIEWS = [(name, name) for name in (BAND, RGB, *FURTHER, *KINDS)]
VIEW_TIP = (
    "One band, or three in colour; what the run changed, and how sure it is; or a map of several "
    "bands, in which stripes show long before they do in one."
)


def _names(view: str) -> tuple[str, ...]:
    """Of the numbers that a view takes."""
    if view in FORMULAS:
        return FORMULAS[view].bands
    return {RGB: ("R", "G", "B"), COMPONENT: ("Number",)}.get(view, ())


def _starts(view: str, cube: Cube) -> tuple[int, ...]:
    """The numbers with which a map first opens, clear of the bands that the file calls bad."""
    bands = np.arange(cube.data.shape[2])
    if cube.good_bands is not None and cube.good_bands.any():
        bands = bands[cube.good_bands]
    if view == COMPONENT:
        return (len(bands) // 20,)
    middle, apart = len(bands) // 2, max(len(bands) // 10, 1)
    places = (middle, middle // 2) if len(_names(view)) == 2 else middle + apart * np.arange(-1, 2)
    return tuple(bands.take(places, mode="clip").tolist())


class ViewButtons(QWidget):
    """Switches of the display, which follow it when a key or a script works it."""

    resized = Signal()  # `bands_row` may have come or gone

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, self._display, self._maps = workspace, workspace.display, workspace.maps
        self.output = OutputLayer(workspace.inputs, workspace.display, workspace.assessor, self)
        workspace.result_changed.connect(self.output.follow)
        tip = "Show the input, L, S and the residual next to one another."
        self.side_by_side = button("Side by side", tip, self._switch, checkable=True)
        tip = f"Flip between before and after. The key {FLIP_KEY} does the same."
        self.before = button("Before", tip, self._display.flip, checkable=True)
        self.view = Choice(VIEW_TIP, VIEWS)
        self.view.setMaxVisibleItems(len(VIEWS))
        self.view.setStyleSheet("QAbstractItemView { min-width: 170px }")
        self.view.setFixedWidth(112)
        self.view.chosen.connect(self._choose_view)
        tip = "Fit the contrast to each band. Setting a contrast yourself turns this off."
        self.contrast = button("Fit contrast", tip, self._fit_contrast, checkable=True)
        row(self.side_by_side, self.before, self.view, self.contrast, parent=self).setSpacing(3)

        self.bands_row, self.key = QWidget(self), QLabel()
        self.bands, self._labels = [BandBox("") for _ in range(3)], [QLabel() for _ in range(3)]
        layout = row(parent=self.bands_row)
        for label, box in zip(self._labels, self.bands, strict=True):
            box.valueChanged.connect(self._choose_bands)
            layout.addWidget(label)
            layout.addWidget(box)
        self.key.setMinimumWidth(1)
        layout.addWidget(self.key, 1)
        tip = "Save this map of L and of the input as one file, with its map position."
        self.save = button("Save map…", tip, self._save)
        layout.addWidget(self.save)
        self._saver = Worker(workspace.messages, workspace)
        self.destroyed.connect(self._saver.retire)
        self._earlier: dict[str, tuple[int, ...]] = {}  # the numbers that each map last had
        workspace.inputs.chosen.connect(self._earlier.clear)
        for signal in (
            self._display.changed,
            self._display.results.changed,
            self._display.contrast.changed,
            self._maps.changed,
            self.output.changed,
        ):
            signal.connect(self._follow)
        self._follow()

    def _switch(self) -> None:
        self._display.switch(side_by_side=self.side_by_side.isChecked())

    def _fit_contrast(self) -> None:
        self._display.contrast.follow_band(self.contrast.isChecked())

    def _choose_view(self, view: str) -> None:
        self.output.hide()
        if view in KINDS and (source := self._workspace.source):
            self._maps.show(view, self._earlier.get(view, _starts(view, source.cube)))
        else:
            self._maps.hide()
            self._display.switch(shows_rgb=view == RGB)
        if view in FURTHER and not self._workspace.shown:
            self._workspace.messages.complain(f"{view} is part of a result. Press Run first.")
        elif view in FURTHER:
            self._workspace.comparing.end()
            self.output.show(view)
        self._follow()

    def _choose_bands(self) -> None:
        numbers = [box.value() for box in self.bands]
        if not (map := self._maps.map):
            self._display.set_rgb_bands(tuple(numbers))
            return
        if len(map.numbers) == 3 and (moved := numbers[1] - map.numbers[1]):
            # A band depth's shoulders go along with its centre.
            last = map.source.shape[2] - 1
            numbers = [min(max(band + moved, 0), last) for band in map.numbers]
        self._maps.show(map.kind, numbers[: len(map.numbers)])

    def _save(self) -> None:
        workspace, map = self._workspace, self._maps.map
        messages, frame = workspace.messages, workspace.result
        if not map:
            return
        if not workspace.solver.quiet or (frame and workspace.is_outdated(frame)):
            messages.complain("The result of these settings is not there yet. Let a run end first.")
            return
        suffix = FORMATS["GeoTIFF"][0]
        if path := ask_save_path(self, f"{map.kind.lower().replace(' ', '_')}{suffix}"):
            held = f"{frame.title}, then of the input," if frame else "the input"
            work = partial(map.save, frame.cubes()["L"] if frame else None, path)
            self._saver.start("save map", work, partial(self._saved, held), messages.complain)

    def _saved(self, held: str, path: Path) -> None:
        self._workspace.messages.say(f"Saved the map of {held} as {path}.")

    def _follow(self) -> None:
        display, source, map = self._display, self._workspace.source, self._maps.map
        self.setEnabled(source is not None)
        self.before.setEnabled(display.can_flip)
        set_checked(self.side_by_side, display.side_by_side)
        set_checked(self.before, display.shows_before)
        set_checked(self.contrast, display.contrast.follows_band)
        map = map if map and map.source is source else None
        view = RGB if display.shows_rgb else map.kind if map else BAND
        view = self.output.output.label if self.output.output and view == BAND else view
        self.view.offer(VIEWS, view)
        self.bands_row.setVisible(view != BAND)
        self.save.setVisible(view in KINDS)
        self.resized.emit()
        if not source or view == BAND:
            return
        names, numbers = _names(view), map.numbers if map and view != RGB else display.rgb_bands
        self._earlier[view] = numbers
        for at, (label, box) in enumerate(zip(self._labels, self.bands, strict=True)):
            for part in (label, box):
                part.setVisible(at < len(names))
            if at < len(names):
                label.setText(names[at])
                box.offer(source.cube, numbers[at], wavelengths=len(names) > 1)
        self.key.setText(self._key(view, numbers == true_colour(source.cube)))
        flags = (f"<p><b>{flag_name(flag)}</b>: {text}</p>" for flag, text in MEANINGS.items())
        self.key.setToolTip("".join(flags) if view == OUTPUTS["flags"].label else self.key.text())

    def _key(self, view: str, is_true_colour: bool) -> str:
        """What the picture's values or colours stand for."""
        if view not in FURTHER:
            formula = FORMULAS[view].text if view in FORMULAS else ""
            return (
                "true colour"
                if view == RGB and is_true_colour
                else formula * (len(_names(view)) < 3)
            )
        if self.output.is_waiting:
            return "This is worked out when the run has ended…"
        if FURTHER[view].kind != "bits":
            return FURTHER[view].help
        return " &nbsp; ".join(
            f"<font color={colour}>■</font> {flag_name(flag)}"
            for flag, colour in FLAG_COLOURS.items()
        )
