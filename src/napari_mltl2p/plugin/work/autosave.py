"""Keeps the work on each cube in the user's own folder, a moment after every change."""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import QCoreApplication, QObject

from ...workspace_file import SUFFIX, Saved, save_workspace
from .home import home
from .jobs import Worker, explain
from .messages import Messages
from .model import Model, alarm

DELAY_MS = 400
MOST_OF_A_CUBE = 3  # sittings


def kept_for(cube_file: Path) -> list[Path]:
    """The latest first."""
    return sorted(_folder().glob(f"{_key(cube_file)}-*{SUFFIX}"), reverse=True)


def new_place(cube_file: Path) -> Path:
    """Each sitting has a file of its own, so that it spoils none that may yet be wanted."""
    return _folder() / f"{_key(cube_file)}-{time.time_ns()}{SUFFIX}"


def _folder() -> Path:
    return home() / "workspaces"


def _key(cube_file: Path) -> str:
    return hashlib.sha256(os.fsencode(cube_file.resolve())).hexdigest()[:16]


class Autosave(Model):
    def __init__(self, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self._messages = messages
        self._due: dict[Path, Callable[[], Saved | None]] = {}
        self._writing = threading.Lock()
        self._worker = Worker(messages, self)
        self._timer = alarm(self, self._start, DELAY_MS)
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.flush)

    def note(self, place: Path, make: Callable[[], Saved | None]) -> None:
        """`make` is called on any thread, and gives None if there is nothing to keep."""
        self._due[place] = make
        if not self._timer.isActive():
            self._timer.start()

    def flush(self) -> str:
        """Write what is due, on any thread. Returns why that failed, if it did."""
        with self._writing:
            try:
                while self._due:
                    place, make = self._due.popitem()
                    if saved := make():
                        _write(place, saved)
            except (ValueError, OSError) as error:
                return f"Your work is not being kept. {explain(error)} Use Save workspace."
        return ""

    def _start(self) -> None:
        self._worker.start("keep", lambda _: [self.flush()], self._report)

    def _report(self, failure: str) -> None:
        self._messages.set_warnings("autosave", [failure] * bool(failure))


def _write(place: Path, saved: Saved) -> None:
    place.parent.mkdir(parents=True, exist_ok=True)
    save_workspace(place, saved)
    sittings = sorted(place.parent.glob(f"{place.name.partition('-')[0]}-*{SUFFIX}"))
    for old in sittings[:-MOST_OF_A_CUBE]:
        old.unlink(missing_ok=True)
