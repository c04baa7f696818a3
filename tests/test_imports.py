"""Imports go one way, and only the plugin needs napari or Qt."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import napari_mltl2p

PACKAGE = Path(napari_mltl2p.__file__).parent
MAY_USE = {
    "core": set(),
    "io": set(),
    "lab": {"core"},
    "proof": {"core", "io", "lab"},
    "scale": {"arguments", "core", "io", "proof", "results"},
}
LAYERS = (
    "numerics geometry inputs verification solver sensor flight diagnostics pipeline calibration"
)
ROOMS = {"work": set(), "canvas": {"work"}, "docks": {"work", "canvas", "workspace"}}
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
    assert used - {folder, "machine"} == MAY_USE[folder]


@pytest.mark.parametrize("layer", LAYERS.split())
def test_a_layer_of_the_core_uses_only_those_before_it(layer):
    names = [name for path in (PACKAGE / "core" / layer).rglob("*.py") for name in imported(path)]
    used = {name[2] for name in names if name[:2] == ["napari_mltl2p", "core"]}
    assert used <= {layer, *LAYERS.partition(layer)[0].split()}


def test_no_modules_import_each_other_in_a_circle():
    """Imports under TYPE_CHECKING and inside functions count too."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }

    def module(name):
        prefixes = (".".join(name[:length]) for length in range(len(name), 0, -1))
        return next((prefix for prefix in prefixes if prefix in paths), None)

    uses = {name: set(map(module, imported(path))) - {None} for name, path in paths.items()}
    assert "napari_mltl2p.plugin.work.jobs" in uses["napari_mltl2p.plugin.workspace"]
    graphlib.TopologicalSorter(uses).prepare()  # raises a CycleError that names the circle


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_of_the_plugin_keeps_to_its_job(room):
    names = [name for path in (PACKAGE / "plugin" / room).rglob("*.py") for name in imported(path)]
    inner = {name[2] for name in names if name[:2] == ["napari_mltl2p", "plugin"]}
    assert inner - {room} == ROOMS[room]
    if room != "docks":
        assert not [name for name in names if "QtWidgets" in name]
    if room == "work":
        assert {name[1] for name in names if name[0] == "napari"} == {"qt"}  # for its threads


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
