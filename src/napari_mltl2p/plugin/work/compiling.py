"""Compiles from the moment that the window opens, and says why the first work is slow to start."""

from collections import deque
from collections.abc import Iterator
from weakref import WeakSet

from qtpy.QtCore import QObject, Signal

from ... import lab
from ...core.inputs.settings import Settings
from ...core.numerics import compiled
from ...core.pipeline.restorer import Restorer
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model

SIDE, BAND_STEP = 48, 4  # of the part of the sample that is restored to that end


class Compiler(Model):
    """Its notice takes the place of the status until all is idle, or there is newer."""

    changed = Signal()
    heard = Signal(str)  # from any thread
    _has_begun = False  # in this process

    def __init__(self, solver: Worker, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.is_at_work = False
        self._solver, self._messages = solver, messages
        self._worker = Worker(Messages(self), self)
        self._earlier = "", False
        self.heard.connect(self._show)
        for worker in (solver, self._worker):
            worker.changed.connect(self._withdraw)
        _compilers.add(self)
        if not Compiler._has_begun:
            Compiler._has_begun = True
            self._worker.start("compile", _warm_up, lambda _: None)

    def _show(self, notice: str) -> None:
        if notice != compiled.NOTICE:
            self._messages.warn("compile", notice)
        elif self._solver.task or self._worker.task:
            self._earlier = self._messages.text, self._messages.is_error
            self._messages.say(notice)
            self.is_at_work = True
            self.changed.emit()

    def _withdraw(self) -> None:
        if self.is_at_work and not self._worker.task:
            self.is_at_work = False
            self.changed.emit()
        if not (self._solver.task or self._worker.task) and self._messages.text == compiled.NOTICE:
            self._messages.say(*self._earlier)


def _warm_up(checkpoint: Checkpoint) -> Iterator[object]:
    restorer = Restorer(lab.indian_pines().striped[:SIDE, :SIDE, ::BAND_STEP])
    yield deque(restorer.steps(Settings(), checkpoint=checkpoint), 1).pop().doubts


def _announce(notice: str) -> None:
    for each in list(_compilers):
        each.heard.emit(notice)


_compilers: WeakSet[Compiler] = WeakSet()
compiled.listeners.append(_announce)
