"""Says why the first work on a computer is slow to start."""

from weakref import WeakSet

from qtpy.QtCore import QObject, Signal

from ...core.numerics import compiled
from .jobs import Worker
from .messages import Messages
from .model import Model


class CompilerNotice(Model):
    """Takes the place of the status until the solver is idle, or there is newer."""

    heard = Signal(str)  # from any thread

    def __init__(self, solver: Worker, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self._solver, self._messages = solver, messages
        self._earlier = "", False
        self.heard.connect(self._show)
        solver.changed.connect(self._withdraw)
        _notices.add(self)

    def _show(self, notice: str) -> None:
        if self._solver.task:
            self._earlier = self._messages.text, self._messages.is_error
            self._messages.say(notice)

    def _withdraw(self) -> None:
        if not self._solver.task and self._messages.text == compiled.NOTICE:
            self._messages.say(*self._earlier)


def _announce(notice: str) -> None:
    for each in list(_notices):
        each.heard.emit(notice)


_notices: WeakSet[CompilerNotice] = WeakSet()
compiled.listeners.append(_announce)
