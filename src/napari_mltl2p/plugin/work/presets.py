"""Settings that the user keeps under a name. Each is a settings file in their own folder."""

from pathlib import Path
from urllib.parse import quote, unquote

from qtpy.QtCore import QObject, Signal

from ...core.inputs.settings import PRESETS, Settings
from ...settings_file import load_settings, save_settings
from .home import home
from .jobs import explain
from .messages import Messages
from .model import Model

LONGEST_NAME = 40


class Presets(Model):
    changed = Signal()

    def __init__(self, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.own: dict[str, Settings] = {}
        self._messages = messages
        self._read()

    def keep(self, name: str, settings: Settings) -> None:
        """In place of any earlier preset of that name."""
        name = " ".join(name.split())
        if name.lower() in PRESETS:
            self._messages.complain(f"'{name}' is built in, and stays. Choose another name.")
        elif not 0 < len(name) <= LONGEST_NAME:
            self._messages.complain(f"Give the preset a name of 1 to {LONGEST_NAME} characters.")
        else:
            try:
                _file(name).parent.mkdir(parents=True, exist_ok=True)
                save_settings(_file(name), settings, overwrite=True)
                self._messages.say(f"Kept the settings as the preset '{name}'.")
            except OSError as error:
                self._messages.complain(f"The preset was not kept. {explain(error)}")
            self._read()

    def forget(self, name: str) -> None:
        try:
            _file(name).unlink(missing_ok=True)
            self._messages.say(f"The preset '{name}' is gone. The controls still hold it.")
        except OSError as error:
            self._messages.complain(explain(error))
        self._read()

    def _read(self) -> None:
        self.own, failures = {}, []
        for file in sorted(_file("").parent.glob("*.json")):
            try:
                self.own[unquote(file.stem)] = load_settings(file)
            except (ValueError, OSError) as error:
                failures.append(f"A preset is left out. {explain(error)}")
        self._messages.set_warnings("presets", failures)
        self.changed.emit()


def _file(name: str) -> Path:
    """Characters that a file's name cannot hold are written as in a URL."""
    safe = "".join(c if c.isalnum() or c == " " else quote(c, safe="") for c in name)
    return home() / "presets" / f"{safe}.json"
