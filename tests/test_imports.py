"""Imports go one way, and only the plugin needs napari or Qt."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import napari_mltl2p

PACKAGE = Path(napari_mltl2p.__file__).parent
MAY_USE = {"core": set(), "io": set(), "lab": {"core"}, "scale": {"core"}}
GUI = {"napari", "qtpy", "PyQt6", "PySide6", "magicgui", "superqt", "pyqtgraph"}


def imported(path):
    """The absolute name of everything that a file imports."""
    home = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(home[: len(home) - node.level + 1]) if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", MAY_USE)
def test_a_folder_uses_only_those_below_it(folder):
    names = [name for path in (PACKAGE / folder).rglob("*.py") for name in imported(path)]
    used = {name[1] for name in names if name[0] == "napari_mltl2p"}
    assert used - {folder} == MAY_USE[folder]


def test_only_the_plugin_names_a_gui_library():
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(name[0] in GUI for name in imported(path))
    }
    assert users == {"plugin"}


def test_the_library_loads_no_gui_library():
    script = "import sys, napari_mltl2p.lab, napari_mltl2p.scale; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "napari_mltl2p.core.solver.descent" in loaded.stdout.split()
    assert not GUI & set(loaded.stdout.split())
