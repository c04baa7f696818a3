"""The Simulate noise dock."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QSpinBox

from ... import lab
from ...io import Cube
from ..canvas.cube_layer import CubeLayer
from ..canvas.layers import layer_data
from ..work.jobs import Checkpoint, Worker
from ..work.messages import Messages
from ..workspace import Workspace
from .controls import Choice, MessageView, button, column, labelled, scrolling
from .dock import Dock
from .forms import Form, in_words

CASE_NAMES = {
    "case1": "Case 1: stripes in some bands",
    "case2": "Case 2: stripes in all bands",
    "case3": "Case 3: dead lines",
    "case4": "Case 4: mixed",
    "pushbroom": "Push-broom camera",
}
WORKING_COPIES = 10  # of the cube as floats: the parts, the result and temporaries


class SimulateWidget(Dock):
    """Adds noise to a clean layer, which becomes the reference of the noisy one."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.workspace = Workspace.of(napari_viewer)
        self.noise = lab.CASES["case2"]
        self._noisy: dict[Image, Image] = {}  # by clean layer, so that each has only one
        self._input: tuple[Image | None, Image | None] = (None, None)
        self.messages = Messages(self.workspace)
        self._worker = Worker(self.messages, self.workspace)
        self.clean = Choice("The clean cube. Sizes below are shares of each band's range.")
        self.clean.setPlaceholderText("Open a cube first")
        self.case = Choice("A ready-made kind of noise. Cases 1 to 4 are the paper's.")
        self.case.chosen.connect(self.set_noise)
        self.seed = QSpinBox()
        self.seed.setRange(0, 999_999)
        self.seed.setToolTip("The same seed gives the same noise, and the same random instrument.")
        self.seed.valueChanged.connect(self._draw)
        self._random = lab.Noise.random(self.seed.value())
        self.add = button("Add noise", "Make a noisy copy, ready to be restored.", self.simulate)
        self.add.setStyleSheet("font-weight: bold")
        self.message_view = MessageView(self.messages)
        self.form = form = Form(self.noise, "none", self)
        form.hints = {"sigma_to": 0.2, "photons": 100.0, "bad_lines.level": 0.5}
        form.edited.connect(self._edit)
        plain = form.rows(["sigma"])
        self.sections = form.sections({"": "Other noise and processing"})
        fields = labelled({"Clean cube": self.clean, "Noise": self.case, "Seed": self.seed})
        parts = (self.add, self.message_view, plain, *self.sections.values())
        column(scrolling(fields, *parts), parent=self)
        self.workspace.inputs.offered.connect(self._offer)
        self._worker.changed.connect(self._offer)
        self.destroyed.connect(self._worker.retire)
        self.set_noise(self.noise)
        self._offer()

    def set_noise(self, noise: lab.Noise) -> None:
        self.noise = noise
        options = [(CASE_NAMES.get(name, in_words(name)), case) for name, case in lab.CASES.items()]
        options.append(("Random instrument", self._random))
        is_own = all(noise != case for _, case in options)
        self.case.offer(options + [("Your own", noise)] * is_own, noise)
        self.form.show(noise)
        # Folded sections would hide what a preset, or the seed, has switched on.
        changed = dict(noise.values().items() - type(noise)(sigma=noise.sigma).values().items())
        groups = {path.rpartition(".")[0] for path in changed}
        for group, section in self.sections.items():
            section.emphasise(group in groups)

    def simulate(self) -> None:
        try:
            if self.clean.value is None:
                raise ValueError("There is no cube yet. Open one with the Load widget.")
            clean = self.workspace.inputs.cube(self.clean.value)
        except ValueError as error:
            self.messages.complain(str(error))
            return
        self.messages.say("Adding noise…")
        work = partial(_simulate, clean.source.cube, self.noise, self.seed.value())
        self._worker.start("simulate", work, partial(self._show, clean), self.messages.complain)

    def undocked(self) -> None:
        self._worker.cancel()

    def _show(self, source: CubeLayer, made: tuple[Cube, float]) -> None:
        cube, mpsnr = made
        viewer, clean = self.workspace.viewer, source.layer
        if clean not in viewer.layers:
            self.messages.say(f"Stopped, as the layer '{clean.name}' was deleted.")
            return
        look = source.placement() | {"contrast_limits": clean.contrast_limits}
        data, options, _ = layer_data(cube, f"{clean.name} + noise", source.axes, **look)
        if (noisy := self._noisy.get(clean)) is None:
            noisy = self._noisy[clean] = Image(data, **options)
            viewer.add_layer(noisy)
        else:
            noisy.metadata.update(options["metadata"])
            noisy.data = data
        if self.workspace.layer is not noisy:
            self.workspace.choose(noisy)
        self.workspace.set_reference(clean)
        self.messages.say(f"The noisy cube has an MPSNR of {mpsnr:.2f} dB. Now run Restore on it.")

    def _draw(self, seed: int) -> None:
        is_chosen, self._random = self.noise == self._random, lab.Noise.random(seed)
        self.set_noise(self._random if is_chosen else self.noise)

    def _edit(self, path: str, value: object) -> None:
        try:
            self.set_noise(self.noise.changed({path: value}))
        except ValueError as error:
            self.messages.complain(str(error))
            self.form.show(self.noise)

    def _offer(self) -> None:
        workspace, present = self.workspace, self.workspace.inputs.candidates
        self._noisy = {k: v for k, v in self._noisy.items() if k in present and v in present}
        layers = [layer for layer in present if layer not in self._noisy.values()]
        likely = [v for v in (workspace.inputs.reference, workspace.layer, *layers) if v in layers]
        # The choice follows the workspace's input, until the user makes one for that input.
        stays = (
            self.clean.value in layers
            and (workspace.layer, workspace.inputs.reference) == self._input
        )
        self.clean.offer(
            [(v.name, v) for v in layers], self.clean.value if stays else next(iter(likely), None)
        )
        self._input = (workspace.layer, workspace.inputs.reference)
        self.add.setEnabled(not self._worker.task)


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
    result = cube.with_data(noisy, noise, "noisy")
    result = replace(result, record={**(result.record or {}), "seed": seed})
    yield result, lab.mpsnr(noisy, cube.data, nodata=cube.nodata)
