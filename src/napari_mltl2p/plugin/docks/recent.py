"""The files that were last loaded, remembered beside napari's own settings."""

from pathlib import Path

from napari.settings import get_settings
from qtpy.QtCore import QSettings, Signal
from qtpy.QtWidgets import QMenu, QPushButton

MOST = 10


class RecentButton(QPushButton):
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__("Recent")
        self.setToolTip("The files that were last loaded.")
        self._files: list[str] = []
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._offer)
        self._menu.triggered.connect(lambda action: self.chosen.emit(action.data()))
        self.setMenu(self._menu)
        self.setEnabled(bool(self._recalled()))

    def remember(self, path: Path) -> None:
        self._files = list(dict.fromkeys([str(path.absolute()), *self._recalled()]))[:MOST]
        if store := _store():
            store.setValue("recent", self._files)
        self.setEnabled(True)

    def _recalled(self) -> list[str]:
        """Another window may have added some."""
        kept = store.value("recent", self._files) if (store := _store()) else self._files
        names = kept if isinstance(kept, list) else [kept]  # Qt unwraps a list of one
        return [name for name in names if isinstance(name, str) and name]

    def _offer(self) -> None:
        self._menu.clear()
        for name in self._recalled():
            if action := self._menu.addAction(name.replace("&", "&&")):
                action.setData(name)


def _store() -> QSettings | None:
    """None where napari keeps no settings either."""
    if not (path := get_settings().config_path):
        return None
    return QSettings(str(Path(path).with_name("mltl2p.ini")), QSettings.Format.IniFormat)
