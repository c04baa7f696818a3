"""The controls of simulated noise, which take bands as numbers or wavelengths."""

from collections.abc import Iterable
from functools import partial

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QWidget

from ...core.inputs.parameters import Group
from ...io import Cube
from .band_box import BandBox
from .controls import row
from .forms import Form

FIRST, LAST, SECOND = "bands_from", "bands_to", "second_run"
LABELS = {
    FIRST: ("First band", "The first band that is affected."),
    LAST: ("Last band", "The last band that is affected."),
    SECOND: ("Second run from", "The start of a second run of bands, as long as the first."),
}


class NoiseForm(Form):
    """The noise holds its bands as shares, so that it suits any cube. These are of `cube`."""

    bands_edited = Signal(object)  # changes to the noise, by path

    def __init__(self, noise: Group, parent: QObject) -> None:
        super().__init__(noise, "none", parent)
        self.cube: Cube | None = None
        self.bands: dict[str, BandBox] = {}
        self.no_second_run: dict[str, QCheckBox] = {}
        self._noise = noise

    def rows(self, paths: Iterable[str], sliders: bool = False) -> QWidget:
        names = {path: path.rpartition(".")[2] for path in paths}
        widget = super().rows((path for path in names if names[path] not in LABELS), sliders)
        layout = widget.layout()
        assert isinstance(layout, QFormLayout)
        for path, name in names.items():
            if name in LABELS:
                label, tip = LABELS[name]
                box = self.bands[path] = BandBox(tip)
                box.valueChanged.connect(partial(self._edit, path))
                layout.addRow(label, field := row(box))
                if name == SECOND:
                    field.addWidget(unset := self.no_second_run.setdefault(path, QCheckBox("none")))
                    unset.clicked.connect(partial(self._edit, path))
        self.show(self._noise)
        return widget

    def show(self, group: Group) -> None:
        super().show(group)
        self._noise, values = group, group.values()
        for path, box in self.bands.items():
            box.setEnabled(self.cube is not None and values[path] is not None)
            if unset := self.no_second_run.get(path):
                unset.setChecked(values[path] is None)
            if self.cube and values[path] is not None:
                box.offer(self.cube, self._band(path, values))
            elif self.cube:
                box.offer(self.cube, self.cube.data.shape[2] // 2)

    def _band(self, path: str, values: dict[str, float]) -> int:
        """As `lab.placement.in_bands` counts."""
        assert self.cube
        count, (group, _, name) = self.cube.data.shape[2], path.rpartition(".")
        band = round(values[path] * count)
        if name == LAST:
            return max(band - 1, self._band(f"{group}.{FIRST}", values))
        return min(band, count - 1)

    def _edit(self, path: str, *_: object) -> None:
        """An end that passes the other takes it along."""
        if not self.cube:
            return
        count, (group, _dot, name) = self.cube.data.shape[2], path.rpartition(".")
        band, values = self.bands[path].value(), self._noise.values()
        first, last = f"{group}.{FIRST}", f"{group}.{LAST}"
        changes = {
            FIRST: {first: band / count, last: max(values[last], (band + 1) / count)},
            LAST: {first: min(values[first], band / count), last: (band + 1) / count},
            SECOND: {path: band / count},
        }[name]
        is_unset = name == SECOND and self.no_second_run[path].isChecked()
        self.bands_edited.emit({path: None} if is_unset else changes)
