"""The Simulate noise dock."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox, QSpinBox, QWidget

from ... import lab
from ...io import Cube
from ..canvas.cube_layer import CubeLayer
from ..canvas.layers import cube_of, layer_data
from ..work.jobs import Worker
from ..work.messages import Messages
from ..work.simulating import Simulated, simulate
from ..workspace import Workspace
from .controls import Choice, MessageView, button, column, labelled, scrolling
from .dock import Dock
from .forms import Form, Section, in_words
from .noise_form import NoiseForm

CASE_NAMES = {
    "case1": "Case 1: stripes in some bands",
    "case2": "Case 2: stripes in all bands",
    "case3": "Case 3: dead lines",
    "case4": "Case 4: mixed",
    "pushbroom": "Push-broom camera",
}
NOISY, FLOWN = "+ noise", "on a map"  # after the clean layer's name


class SimulateWidget(Dock):
    """Adds noise to a clean layer, which becomes the reference of the noisy one."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.workspace = Workspace.of(napari_viewer)
        self.noise = lab.CASES["case2"]
        self.flight = lab.Flight()
        self._made: dict[tuple[Image, str], Image] = {}  # so that a clean layer has one of each
        self._input: tuple[Image | None, Image | None] = (None, None)
        self.messages = Messages(self.workspace)
        self._worker = Worker(self.messages, self.workspace)
        self.clean = Choice("The clean cube. Sizes below are shares of each band's range.")
        self.clean.setPlaceholderText("Open a cube first")
        self.clean.chosen.connect(self._follow_clean)
        self.case = Choice("A ready-made kind of noise. Cases 1 to 4 are the paper's.")
        self.case.chosen.connect(self.set_noise)
        self.seed = QSpinBox()
        self.seed.setRange(0, 999_999)
        self.seed.setToolTip("The same seed gives the same noise, and the same random instrument.")
        self.seed.valueChanged.connect(self._draw)
        self._random = lab.Noise.random(self.seed.value())
        self.add = button("Add noise", "Make a noisy copy, ready to be restored.", self.simulate)
        self.add.setStyleSheet("font-weight: bold")
        self.message_view = MessageView(self.messages, lines=3)
        self.form = form = NoiseForm(self.noise, self)
        form.hints = {"sigma_to": 0.2, "photons": 100.0, "bad_lines.level": 0.5}
        form.edited.connect(lambda path, value: self._edit({path: value}))
        form.bands_edited.connect(self._edit)
        plain = form.rows(["sigma"])
        self.sections = form.sections({"": "Other noise and processing"})
        fields = labelled({"Clean cube": self.clean, "Noise": self.case, "Seed": self.seed})
        faults = _stacked(*self.sections.values())
        self.faults = Section("Faults, one by one", lambda: faults)
        parts = (self.add, self.message_view, plain, *self._flight_controls(), self.faults)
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
        seed = self.seed.value()
        flight = replace(self.flight, seed=seed) if self.fly.isChecked() else None
        how = self.noise, seed, flight, self.with_table.isChecked()
        work = partial(simulate, clean.source.cube, *how)
        self._worker.start("simulate", work, partial(self._show, clean), self.messages.complain)

    def undocked(self) -> None:
        self._worker.cancel()

    def _flight_controls(self) -> tuple[QWidget, QWidget]:
        self.fly = QCheckBox("Fly it onto a map")
        self.fly.setToolTip(
            "<p>Project the noisy cube as an aircraft's is, so that its stripes wander.</p>"
        )
        self.flight_form = form = Form(self.flight, "none", self)
        form.edited.connect(self._edit_flight)
        self.with_table = QCheckBox("With its look-up table")
        self.with_table.setToolTip("<p>Without one, the lines must be found in the cube.</p>")
        self.with_table.setChecked(True)
        path = _stacked(form.rows(["heading", "roll", "bilinear"]), self.with_table)
        path.setContentsMargins(16, 0, 0, 4)
        path.hide()
        self.fly.toggled.connect(path.setVisible)
        return self.fly, path

    def _edit_flight(self, path: str, value: object) -> None:
        self.flight = self.flight.changed({path: value})

    def _show(self, source: CubeLayer, made: Simulated) -> None:
        layers, clean = self.workspace.viewer.layers, source.layer
        if clean not in layers:
            self.messages.say(f"Stopped, as the layer '{clean.name}' was deleted.")
            return
        # A layer of another size would be a wrong reference, or have one, while the two change.
        for (origin, _), layer in list(self._made.items()):
            if origin is clean and cube_of(layer).data.shape != made.noisy.data.shape:
                layers.remove(layer)
        truth = self._put(source, FLOWN, made.truth) if made.truth else clean
        noisy = self._put(source, NOISY, made.noisy)
        if self.workspace.layer is not noisy:
            self.workspace.choose(noisy)
        self.workspace.set_reference(truth)
        said = f"The noisy cube has an MPSNR of {made.mpsnr:.2f} dB. Now run Restore on it."
        self.messages.say(said)

    def _put(self, source: CubeLayer, kind: str, cube: Cube) -> Image:
        clean = source.layer
        look = source.placement() | {"contrast_limits": clean.contrast_limits}
        data, options, _ = layer_data(cube, f"{clean.name} {kind}", source.axes, **look)
        if (layer := self._made.get((clean, kind))) is None:
            layer = self._made[clean, kind] = Image(data, **options)
            self.workspace.viewer.add_layer(layer)
        else:
            layer.metadata.update(options["metadata"])
            layer.data = data
        return layer

    def _draw(self, seed: int) -> None:
        is_chosen, self._random = self.noise == self._random, lab.Noise.random(seed)
        self.set_noise(self._random if is_chosen else self.noise)

    def _edit(self, changes: Mapping[str, object]) -> None:
        try:
            self.set_noise(self.noise.changed(changes))
        except ValueError as error:
            self.messages.complain(str(error))
            self.form.show(self.noise)

    def _offer(self) -> None:
        workspace, present = self.workspace, self.workspace.inputs.candidates
        made = self._made = {
            key: layer for key, layer in self._made.items() if {key[0], layer} <= set(present)
        }
        layers = [layer for layer in present if layer not in made.values()]
        origins = [clean for (clean, _), layer in made.items() if layer is workspace.layer]
        likely = [*origins, workspace.inputs.reference, workspace.layer, *layers]
        likely = [layer for layer in likely if layer in layers]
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
        self._follow_clean()

    def _follow_clean(self) -> None:
        try:
            self.form.cube = cube_of(self.clean.value)
        except ValueError:  # Add noise says why
            self.form.cube = None
        self.form.show(self.noise)


def _stacked(*parts: QWidget) -> QWidget:
    column(*parts, parent=(widget := QWidget()))
    return widget
