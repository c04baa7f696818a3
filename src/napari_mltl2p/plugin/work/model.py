"""What the plugin's objects need of Qt's event loop."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer


class Model(QObject):
    """A QObject under any parent; PyQt's type stubs allow only one of the same class."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)


def alarm(parent: QObject, action: Callable[[], object], milliseconds: int = 0) -> QTimer:
    """A timer that acts once for each start."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return timer
