"""Choose two cubes, and a way to see them together."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QSlider, QWidget

from ..canvas.comparing import DIFFERENCE, FLIP, SIDE_BY_SIDE, WIPE
from ..workspace import FLIP_KEY, Workspace
from .controls import Choice, button, column, labelled, row, set_checked

TIPS = {
    SIDE_BY_SIDE: "A, B and their difference.",
    WIPE: "A on the left of a line, and B on its right.",
    FLIP: f"One picture, which the key {FLIP_KEY} flips between A and B.",
    DIFFERENCE: "A − B.",
}
WIPE_STEPS = 200


class CompareTab(QWidget):
    """Inspect shows the spectra and the figures of the two. `below` takes the room that is left."""

    def __init__(self, workspace: Workspace, below: QWidget) -> None:
        super().__init__()
        self._comparing = comparing = workspace.comparing
        tip = "The input, a run, the reference, or another layer or file of the same size."
        self.first, self.second = Choice(tip), Choice(tip)
        for choice in (self.first, self.second):
            choice.chosen.connect(self._choose)
        self.file = button(
            "File…", "Compare with a file, such as another tool's result.", self._browse
        )
        self.modes = {
            mode: button(mode, f"{tip} Press again to end.", partial(self._switch, mode), True)
            for mode, tip in TIPS.items()
        }
        self.wipe = QSlider(Qt.Orientation.Horizontal)
        self.wipe.setToolTip("Where the wipe divides the picture.")
        self.wipe.setRange(0, WIPE_STEPS)
        self.wipe.setValue(round(comparing.wipe * WIPE_STEPS))
        self.wipe.valueChanged.connect(lambda at: comparing.set_wipe(at / WIPE_STEPS))
        second = row(self.second, self.file)
        second.setStretch(0, 1)
        controls = column(
            labelled({"A": self.first, "B": second}), row(*self.modes.values()), self.wipe
        )
        controls.setContentsMargins(6, 6, 6, 0)
        column(controls, below, parent=self).setStretch(1, 1)
        comparing.changed.connect(self._follow)
        self._follow()

    def showEvent(self, event: object) -> None:
        self._follow()

    def _choose(self) -> None:
        self._comparing.compare(self.first.value, self.second.value)

    def _switch(self, mode: str) -> None:
        if self.modes[mode].isChecked():
            self._comparing.compare(*self._comparing.chosen, mode)
        else:
            self._comparing.end()
        self._follow()

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Compare with a file")[0]:
            first, second = self._comparing.chosen
            self._comparing.compare(first if isinstance(second, Path) else second, Path(name))

    def _follow(self) -> None:
        comparing = self._comparing
        if self.isVisible():
            options = comparing.options
            for choice, chosen in zip((self.first, self.second), comparing.chosen, strict=True):
                choice.offer(options, chosen)
        for mode, switch in self.modes.items():
            set_checked(switch, mode == comparing.mode)
        self.wipe.setEnabled(comparing.mode == WIPE)
