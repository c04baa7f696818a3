"""The Simulate noise dock."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import psutil
from napari.layers import Image
from qtpy.QtWidgets import QSpinBox

from .. import lab
from ..io.cube import Cube
from .forms import Form
from .jobs import Checkpoint, Lane
from .layers import cube_of, layer_data
from .parts import Choice, Dock, Note, button, column, labelled, scrolling
from .source import Source
from .workspace import Workspace

CASE_NAMES = {
    "case1": "Case 1: stripes in some bands",
    "case2": "Case 2: stripes in all bands",
    "case3": "Case 3: dead lines",
    "case4": "Case 4: mixed",
}
WORKING_COPIES = 10  # of the cube as floats: the five parts, the result and temporaries


class SimulateWidget(Dock):
    """Adds noise to a clean layer, which becomes the reference of the noisy one."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.workspace = Workspace.of(napari_viewer)
        self.noise = lab.CASES["case2"]
        self._noisy: dict[Image, Image] = {}  # by clean layer, so that each has only one
        self._input: tuple[Any, Any] = (None, None)
        self._lane = Lane(self.workspace)
        self.clean = Choice("The clean cube. Sizes below are shares of each band's range.")
        self.clean.setPlaceholderText("Open a cube first")
        self.case = Choice("The paper's four cases, each with Gaussian noise.")
        self.case.chosen.connect(self.set_noise)
        self.seed = QSpinBox()
        self.seed.setRange(0, 999_999)
        self.seed.setToolTip("The same seed gives the same noise.")
        self.add = button("Add noise", "Make a noisy copy, ready to be restored.", self.simulate)
        self.add.setStyleSheet("font-weight: bold")
        self.message = Note()
        self.form = form = Form(self.noise, "none", self)
        form.hints = {"sigma_to": 0.2, "photons": 100.0}
        form.edited.connect(self._edit)
        plain = form.rows(path for path in self.noise.values() if "." not in path)
        self.sections = form.sections()
        fields = labelled({"Clean cube": self.clean, "Noise": self.case, "Seed": self.seed})
        parts = (self.add, self.message, plain, *self.sections.values())
        column(scrolling(fields, *parts), parent=self)
        self.workspace.inputs_changed.connect(self._offer)
        self._lane.changed.connect(self._offer)
        self.destroyed.connect(self._lane.retire)
        self.set_noise(self.noise)
        self._offer()

    def set_noise(self, noise: lab.Noise) -> None:
        self.noise = noise
        options = [(CASE_NAMES[name], case) for name, case in lab.CASES.items()]
        self.case.offer(options + [("Your own", noise)] * (noise not in lab.CASES.values()), noise)
        self.form.show(noise)

    def simulate(self) -> None:
        layer = self.clean.value
        try:
            cube = cube_of(layer)
        except ValueError as error:
            self._complain(str(error))
            return
        self.message.say("Adding noise…")
        work = partial(_simulate, cube, self.noise, self.seed.value())
        self._lane.start("simulate", work, partial(self._show, layer), self._complain)

    def undocked(self) -> None:
        self._lane.cancel()

    def _show(self, clean: Image, made: tuple[Cube, float]) -> None:
        cube, mpsnr = made
        viewer = self.workspace.viewer
        if clean not in viewer.layers:
            self.message.say(f"Stopped, as the layer '{clean.name}' was deleted.")
            return
        look = Source(clean).placement() | {"contrast_limits": clean.contrast_limits}
        data, options, _ = layer_data(cube, f"{clean.name} + noise", **look)
        if (noisy := self._noisy.get(clean)) is None:
            noisy = self._noisy[clean] = Image(data, **options)
            viewer.add_layer(noisy)
        else:
            noisy.metadata.update(options["metadata"])
            noisy.data = data
        if self.workspace.layer is not noisy:
            self.workspace.choose(noisy)
        self.workspace.set_reference(clean)
        self.message.say(f"The noisy cube has an MPSNR of {mpsnr:.2f} dB. Now run Restore on it.")

    def _edit(self, path: str, value: Any) -> None:
        try:
            self.set_noise(self.noise.changed({path: value}))
        except ValueError as error:
            self._complain(str(error))
            self.form.show(self.noise)

    def _complain(self, failure: str) -> None:
        if failure:
            self.message.say(failure, True)

    def _offer(self) -> None:
        workspace, present = self.workspace, self.workspace.candidates
        self._noisy = {k: v for k, v in self._noisy.items() if k in present and v in present}
        layers = [layer for layer in present if layer not in self._noisy.values()]
        likely = [v for v in (workspace.reference, workspace.layer, *layers) if v in layers]
        # The choice follows the workspace's input, until the user makes one for that input.
        stays = self.clean.value in layers and (workspace.layer, workspace.reference) == self._input
        self.clean.offer(
            [(v.name, v) for v in layers], self.clean.value if stays else next(iter(likely), None)
        )
        self._input = (workspace.layer, workspace.reference)
        self.add.setEnabled(not self._lane.task)


def _simulate(
    cube: Cube, noise: lab.Noise, seed: int, checkpoint: Checkpoint
) -> Iterator[tuple[Cube, float]]:
    needed = WORKING_COPIES * np.prod(cube.data.shape) * max(cube.data.dtype.itemsize, 4)
    if needed > (free := psutil.virtual_memory().available):
        raise MemoryError(
            f"Adding noise needs about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. "
            "Load a crop or fewer bands."
        )
    noisy = lab.simulate(cube.data, noise, rng=seed, nodata=cube.nodata).noisy
    checkpoint()
    yield cube.with_data(noisy, noise, "noisy"), lab.mpsnr(noisy, cube.data, nodata=cube.nodata)
