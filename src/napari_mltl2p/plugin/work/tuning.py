"""The settings that the controls show."""

from collections.abc import Mapping

from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import Settings
from .messages import Messages
from .model import Model


class Tuning(Model):
    changed = Signal()

    def __init__(self, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.settings = Settings()
        self._messages = messages

    def adopt(self, settings: Settings) -> None:
        if settings != self.settings:
            self.settings = settings
            self.changed.emit()

    def change(self, changes: Mapping[str, object]) -> None:
        try:
            self.adopt(self.settings.changed(changes))
        except ValueError as error:
            self._messages.complain(str(error))
