"""The user's own folder, for what the window keeps without being asked where."""

import os
from pathlib import Path

from qtpy.QtCore import QStandardPaths


def home() -> Path:
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(os.environ.get("MLTL2P_HOME") or Path(data, "napari-mltl2p"))
