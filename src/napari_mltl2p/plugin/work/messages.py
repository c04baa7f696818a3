"""What a dock has to tell the user, as plain text."""

from qtpy.QtCore import QObject, Signal

from .model import Model
from .words import plain


class Messages(Model):
    """One line of status, which the next replaces, and warnings, which stay while they hold."""

    changed = Signal()

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.text, self.is_error = "", False
        self._warnings: dict[str, dict[str, None]] = {}  # by task, each text once

    @property
    def warnings(self) -> list[str]:
        return list({text: None for texts in self._warnings.values() for text in texts})

    def say(self, text: str, is_error: bool = False) -> None:
        self.text, self.is_error = plain(text), is_error
        self.changed.emit()

    def complain(self, failure: str) -> None:
        """Report a failure, if there was one."""
        if failure:
            self.say(failure, True)

    def warn(self, task: str, text: str) -> None:
        self._warnings.setdefault(task, {})[plain(text)] = None
        self.changed.emit()

    def warnings_of(self, task: str) -> list[str]:
        return list(self._warnings.get(task, ()))

    def set_warnings(self, task: str, texts: list[str]) -> None:
        texts = [*map(plain, texts)]
        if texts != self.warnings_of(task):
            self._warnings[task] = dict.fromkeys(texts)
            self.changed.emit()

    def withdraw(self, *tasks: str) -> None:
        """Take back the warnings of these tasks."""
        for task in self._warnings.keys() & tasks:
            del self._warnings[task]
            self.changed.emit()

    def clear(self) -> None:
        self._warnings = {}
        self.say("")
