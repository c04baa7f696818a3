"""The workspace file: saved, kept unasked, and opened again."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from driver import CLEAN, NOISY, SETTINGS, SHAPE, WAVELENGTHS

from napari_mltl2p import Cube, workspace_file, write_cube
from napari_mltl2p.core.inputs.detector import DetectorProfile
from napari_mltl2p.plugin.docks.load import LoadWidget
from napari_mltl2p.plugin.work.home import home

KEPT = Path(__file__).parents[1] / "io" / "kept" / "v1.mltl2p"


@pytest.fixture
def load(empty, tmp_path):
    """A crop of a capture in a file, as reflectance and with wavelengths from a list."""
    dock = LoadWidget(empty.viewer)
    empty.qtbot.addWidget(dock)
    (folder := tmp_path / "data").mkdir()
    write_cube(folder / "scan.hdr", NOISY * 100)
    write_cube(folder / "white.hdr", np.full_like(NOISY[:4], 100))
    np.savetxt(folder / "bands.txt", WAVELENGTHS)

    def load():
        dock.open(folder / "scan.hdr", load=False)
        empty.until(lambda: dock.worker.quiet)
        dock.spans["columns"].first.setValue(4)
        dock.accessories.wavelengths.edit.setText(str(folder / "bands.txt"))
        for box in (dock.references.use, dock.references.reflectance):
            box.setChecked(True)
        dock.load()
        empty.until(lambda: dock.worker.quiet)
        empty.settle()
        return empty.workspace

    return load


def test_all_comes_back_after_a_move_of_the_whole_folder(empty, load, tmp_path):
    workspace, zeros = load(), np.zeros(SHAPE[1:])
    empty.run()
    workspace.change({"strength": 2.0})
    workspace.marking.mark(np.arange(44)[None] == 7, [3])
    workspace.marking.replace(
        workspace.marking.marks.with_rejected(workspace.shown.step.corrections[0])
    )
    workspace.profiles.choose(DetectorProfile(zeros + 1, zeros, zeros > 1, zeros, zeros))
    empty.run()
    workspace.display.go_to_band(5)
    workspace.layer.contrast_limits = (0.25, 0.5)
    empty.viewer.scene.camera.zoom = 60
    clean, knowledge, settings = empty.values("L"), workspace.source.knowledge, workspace.settings
    figures = workspace.history.runs[0].figures
    workspace.save_as(tmp_path / "data" / "work")
    empty.reset()
    moved = Path(shutil.move(tmp_path / "data", tmp_path / "elsewhere"))
    empty.viewer.open(moved / "work.mltl2p", plugin="napari-mltl2p")  # as a drop does
    empty.until(lambda: workspace.result and workspace.quiet)
    np.testing.assert_array_equal(empty.values("L"), clean)
    assert (workspace.settings, workspace.source.knowledge) == (settings, knowledge)
    assert workspace.source.cube.origin == (0, 4, 0) and not workspace.keeper.offer
    np.testing.assert_array_equal(workspace.source.cube.wavelengths, WAVELENGTHS)
    assert [run.settings for run in workspace.history.runs] == [SETTINGS, settings]
    assert workspace.history.runs[0].figures == figures
    assert (workspace.display.sliders.band, empty.viewer.scene.camera.zoom) == (5, 60)
    assert list(empty.layer("L").contrast_limits) == [0.25, 0.5]


def test_work_is_kept_unasked_and_offered_and_new_work_does_not_spoil_it(empty, load, tmp_path):
    workspace = load()
    assert not workspace.keeper.offer
    files = set(tmp_path.rglob("*"))
    workspace.change({"strength": 2.0})
    empty.settle()  # and no more, as before a crash
    assert set(tmp_path.rglob("*")) == files and list(home().rglob("*.mltl2p"))
    empty.reset()
    load()
    assert "was kept" in empty.message and not empty.restore.resume.isHidden()
    workspace.change({"strength": 3.0})
    empty.settle()
    empty.click(empty.restore.resume)
    empty.settle()
    assert workspace.settings.strength == 2 and len(empty.viewer.layers) == 1


def test_a_cube_that_has_changed_or_moved_is_named(empty, load, tmp_path):
    workspace, scan, path = load(), tmp_path / "data" / "scan.hdr", tmp_path / "work.mltl2p"
    workspace.save_as(path)
    write_cube(scan, CLEAN * 100, overwrite=True)
    workspace.reopen(path)
    assert "scan.hdr has changed" in empty.warnings
    empty.reset()
    write_cube(scan, CLEAN[:20], overwrite=True)
    workspace.reopen(path)
    assert "scan.hdr has changed" in empty.error
    scan.unlink()
    workspace.reopen(path)
    assert "scan.hdr has been moved" in empty.error and not empty.viewer.layers


def test_cubes_with_no_file_are_in_the_workspace(gui, tmp_path):
    gui.add_reference()
    gui.workspace.save_as(tmp_path / "a.mltl2p")
    gui.reset()
    gui.workspace.reopen(tmp_path / "a.mltl2p")
    source = gui.workspace.source
    np.testing.assert_array_equal([source.cube.data, source.reference.data], [NOISY, CLEAN])
    assert gui.workspace.layer.name == "noisy" and source.cube.wavelengths[0] == 420


def test_a_failed_save_and_a_bad_file_lose_nothing(gui, tmp_path, monkeypatch):
    workspace, path = gui.workspace, tmp_path / "a.mltl2p"
    workspace.save_as(path)
    whole = path.read_bytes()
    monkeypatch.setattr(workspace_file, "LARGEST_CUBE", 1)
    workspace.save_as(path)
    assert "not saved" in gui.error and path.read_bytes() == whole
    index = json.loads(zipfile.ZipFile(path).read("workspace.json"))
    for change, words in (({"version": 99}, "Upgrade"), ({"view": {"band": "x"}}, "damaged")):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("workspace.json", json.dumps(index | change))
        workspace.reopen(path)
        assert words in gui.error
    path.write_bytes(whole[:-50])
    workspace.reopen(path)
    assert "cut short" in gui.error and len(gui.viewer.layers) == 1
    workspace.save_as(path)
    assert "no workspace, and stays" in gui.error


def test_a_workspace_of_version_1_still_opens():
    saved = workspace_file.load_workspace(KEPT)
    assert isinstance(saved.input.cube, Cube) and saved.reference.recipe.path.name == "v1.hdr"
    assert saved.choices.settings.strength == 1.5 and saved.choices.marks.skipped == (1,)
    assert saved.history[0].figures == {"MPSNR": 31.5} and saved.view.band == 2


def test_a_batch_treats_its_captures_as_the_input_was(empty, load):
    load()
    references = empty.restore.batch.options.references.value
    assert references.reflectance and not references.named  # each has its own beside it
