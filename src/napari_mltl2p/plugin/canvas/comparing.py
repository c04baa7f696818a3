"""Any two cubes on the canvas: side by side, under a wipe, in turn, or as their difference."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from ..work import sides
from ..work.history import History, describe_run
from ..work.jobs import Checkpoint, Worker
from ..work.messages import Messages
from ..work.model import Model, alarm
from ..work.run import Run
from ..work.sides import Side
from .cube_layer import CubeLayer
from .display import Compared, Display
from .inputs import Inputs
from .layers import cube_of
from .stage import Stage
from .tint import OUTLINE
from .tinter import Tinter

INPUT, RESULT = "Input", "L, as adjusted"
MODES = SIDE_BY_SIDE, WIPE, FLIP, DIFFERENCE = "Side by side", "Wipe", "Flip", "Difference"
# By their first word, the layers get the contrast of L or of S.
ROLES = FIRST, SECOND, WIPED, SUBTRACTED = "L first", "L second", "L wiped", "S between"
ALONE = {WIPE: (WIPED,), DIFFERENCE: (SUBTRACTED,)}
Option: TypeAlias = str | Run | Image | Path


class Comparing(Model):
    """It is on while it has a `mode`."""

    changed = Signal()  # the options, which are chosen, or the mode
    sides_changed = Signal()

    def __init__(
        self,
        viewer: Viewer,
        history: History,
        inputs: Inputs,
        display: Display,
        stage: Stage,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.chosen: tuple[Option, Option] = INPUT, RESULT
        self.sides: tuple[Side, ...] = ()
        self.mode, self.wipe = "", 0.5  # the share of the columns that show the first
        self._history, self._inputs, self._display = history, inputs, display
        self._stage, self._messages = stage, messages
        self._files: list[Path] = []
        self._made: dict[object, Side] = {}  # by what each was made from
        self._wanted: list[object] = []
        self._worker = Worker(messages, self)
        self._line = Tinter("wipe", viewer, display, messages, self)
        self._later = alarm(self, self._catch_up)  # not from within napari's own events
        inputs.chosen.connect(self._forget)
        for signal in (history.changed, inputs.offered, stage.frame_changed, display.changed):
            signal.connect(self._follow)

    @property
    def options(self) -> list[tuple[str, Option]]:
        if not (cube := self._inputs.current):
            return []
        runs = (run for run in reversed(self._history.runs) if run.cube() is cube.source)
        whole = (run for run in runs if run.result or (run.status == "done" and not run.retuned))
        layers = (v for v in self._inputs.candidates if v.data.shape == cube.layer.data.shape)
        reference = self._inputs.reference
        return [
            *((name, name) for name in (INPUT, RESULT)),
            *(
                ("Reference: " * (v is reference) + v.name, v)
                for v in layers
                if v is not cube.layer
            ),
            *((path.name, path) for path in self._files),
            *((f"Run {run.number}: {describe_run(run)}", run) for run in whole),
        ]

    def compare(self, first: Option, second: Option, mode: str = "") -> None:
        """Two of the `options`, or files. Without a mode, in the present one or side by side."""
        if self._inputs.require():
            self.chosen, self.mode = (first, second), mode or self.mode or SIDE_BY_SIDE
            self._files += [one for one in self.chosen if isinstance(one, Path)]
            self._files = list(dict.fromkeys(self._files))
            self._wanted = []
            self._resolve()
            self.changed.emit()

    def set_wipe(self, share: float) -> None:
        self.wipe = share
        if self.mode == WIPE and self.sides:
            self._draw()

    def end(self) -> None:
        had_sides = bool(self.sides)
        self.mode, self.sides, self._made, self._wanted = "", (), {}, []
        self._worker.cancel()
        self._line.tint(None, None)
        if had_sides:
            self._display.show_compared(None)
            self._display.results.remove(*ROLES)
            self.sides_changed.emit()
        self.changed.emit()

    def _forget(self) -> None:
        """The canvas drops the layers as it turns to the other input."""
        self.chosen, self._files, self.sides = (INPUT, RESULT), [], ()
        self.end()
        self.sides_changed.emit()

    def _follow(self) -> None:
        self._later.start()

    def _catch_up(self) -> None:
        compared, offered = self._display.compared, [option for _, option in self.options]
        if not all(one in offered for one in self.chosen):
            self.chosen = INPUT, RESULT
            self.end()
        elif self.sides and not (compared and {*compared.roles} <= {*self._display.results.layers}):
            self.end()
        elif self.mode:
            if self.sides and not self._worker.task:
                is_apart = self._display.side_by_side
                if is_apart != (self.mode == SIDE_BY_SIDE):
                    self.mode = SIDE_BY_SIDE if is_apart else FLIP
                    self._draw()
            self._resolve()
        self.changed.emit()

    def _resolve(self) -> None:
        cube, result = self._inputs.current, self._stage.latest
        assert cube
        if RESULT in self.chosen and not result:
            self.end()
            self._messages.complain("There is no L to compare yet. Press Run, or choose another.")
        elif not (
            self._wanted and self._stage.latest and self._stage.latest.run.status == "running"
        ):
            options = [result.run if result and one == RESULT else one for one in self.chosen]
            keys: list[object] = [(o, len(o.points)) if isinstance(o, Run) else o for o in options]
            if keys != self._wanted:
                self._wanted = keys
                makers = {
                    key: self._maker(cube, key, one) for key, one in zip(keys, options, strict=True)
                }
                self._worker.start("compare", partial(_make, makers), self._show, self._fail)

    def _maker(self, cube: CubeLayer, key: object, option: Option) -> Callable[[Checkpoint], Side]:
        source = cube.source
        if made := self._made.get(key):
            return lambda _: made
        if isinstance(option, Run):
            return partial(sides.of_run, option, source)
        if isinstance(option, Path):
            return lambda _: sides.of_file(option, source)
        if isinstance(option, Image):
            name, other = option.name, cube_of(option, cube.point)
            return lambda _: sides.of_cube(name, other, source)
        return lambda _: Side(INPUT, source.cube)

    def _show(self, made: dict[object, Side]) -> None:
        self._made, self.sides = made, tuple(made[key] for key in self._wanted)
        self._draw()
        self.sides_changed.emit()

    def _fail(self, failure: str) -> None:
        if failure:
            self._files = [path for path in self._files if path not in self._wanted]
            self.end()
            self._follow()
            self._messages.complain(failure)

    def _draw(self) -> None:
        cube, (first, second), display = self._inputs.current, self.sides, self._display
        assert cube
        column = round(self.wipe * cube.source.shape[1])
        layers = {
            FIRST: (f"A: {first.name}", first.cube),
            SECOND: (f"B: {second.name}", second.cube),
            SUBTRACTED: ("A − B", sides.difference(first, second)),
            WIPED: ("A | B", sides.wiped(first, second, column)),
        }
        alone = ALONE.get(self.mode, (FIRST, SECOND))
        panes = (FIRST, SECOND, SUBTRACTED) if self.mode == SIDE_BY_SIDE else ()
        for role in panes or alone:
            display.results.show(role, layers[role][1], cube.source.whole, layers[role][0])
        sign = {WIPE: "|", DIFFERENCE: "−"}.get(self.mode)
        names = (f"{first.name} {sign} {second.name}",) if sign else (first.name, second.name)
        display.show_compared(Compared(panes or alone, names), side_by_side=bool(panes))
        if SUBTRACTED in (panes or alone):
            display.contrast.fit_differences([display.results.layers[SUBTRACTED]])
        line = np.zeros(cube.source.shape[:2], np.int8)
        line[:, column : column + 1] = OUTLINE
        self._line.tint(cube, line if self.mode == WIPE else None)


def _make(
    makers: dict[object, Callable[[Checkpoint], Side]], checkpoint: Checkpoint
) -> Iterator[dict[object, Side]]:
    yield {key: make(checkpoint) for key, make in makers.items()}
