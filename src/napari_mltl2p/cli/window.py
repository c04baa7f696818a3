"""Open napari with the widgets docked, and FILE or the striped sample loaded."""

import argparse
import importlib.util
from pathlib import Path

QT_BINDINGS = ("PyQt6", "PySide6", "PyQt5")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", type=Path, help="a cube, or a workspace: NAME.mltl2p"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.file and not arguments.file.exists():
        raise FileNotFoundError(f"There is no file or command {arguments.file}. See mltl2p --help.")
    from ..plugin import app

    if not app.has_display():
        raise OSError(
            "There is no display to open napari on. `mltl2p restore IN -o OUT` needs none."
        )
    if not any(map(importlib.util.find_spec, QT_BINDINGS)):
        raise OSError('The window needs Qt. Install it with: pip install "napari[pyqt6]"')
    app.run(arguments.file)
    return 0
