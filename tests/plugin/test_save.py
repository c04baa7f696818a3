import numpy as np
import pytest
from made_up import contents, counting, described
from qtpy.QtWidgets import QMessageBox

from napari_mltl2p import Settings, load_settings, read_cube, write_cube
from napari_mltl2p.plugin.docks import save
from napari_mltl2p.plugin.work.messages import Messages

DATA = counting() + 10
SETTINGS = Settings(strength=2)


@pytest.fixture
def messages():
    return Messages()


@pytest.fixture
def button(qtbot, messages):
    parts = {"L": DATA + 0.25, "S": -1.0 * DATA, "Residual": 0.5 * DATA}
    cubes = {part: described().with_data(values, SETTINGS, part) for part, values in parts.items()}
    button = save.SaveButton(lambda: save.Saveable(cubes, "run 7", "Run 7, on cube"), messages)
    qtbot.addWidget(button)
    button.settle = lambda: qtbot.waitUntil(lambda: button.worker.quiet, timeout=30_000)
    yield button
    button.settle()


def test_the_dialog_saves_the_chosen_parts(button, tmp_path, monkeypatch):
    def choose(dialog):
        assert dialog.windowTitle() == "Save run 7"
        dialog.parts["Residual"].setChecked(True)
        dialog.format.setCurrentText("GeoTIFF (.tif)")
        dialog.dtype.setCurrentText("as the source (uint16)")
        return True

    monkeypatch.setattr(save.SaveDialog, "exec", choose)
    monkeypatch.setattr(save, "ask_save_path", lambda _, name: tmp_path / name)
    button.click()
    button.settle()
    names = ["cube_restored.tif", "cube_restored_residual.tif"]
    assert sorted(file.name for file in tmp_path.iterdir()) == names
    np.testing.assert_array_equal(read_cube(tmp_path / names[0]).data, DATA, strict=True)
    assert load_settings(tmp_path / names[0]) == SETTINGS
    assert button.text() == "Save…"


@pytest.mark.parametrize(("name", "beside"), [("a.hdr", "a_S.hdr"), ("a.zarr", "a_S.zarr")])
def test_l_goes_into_a_copy_of_the_source(button, messages, tmp_path, monkeypatch, name, beside):
    def choose(dialog):
        dialog.parts["S"].setChecked(True)
        dialog.parts["L"].setChecked(False)
        dialog.format.setCurrentText(f"A copy of the source ({name})")
        assert not dialog.dtype.isEnabled()
        return True

    cube = read_cube(write_cube(tmp_path / name, described(), dtype="source"))
    parts = {"L": DATA + 0.25, "S": -1.0 * DATA}
    cubes = {part: cube.with_data(values, SETTINGS, part) for part, values in parts.items()}
    before = contents(tmp_path)
    monkeypatch.setattr(button, "_result", lambda: save.Saveable(cubes, "run 7", ""))
    monkeypatch.setattr(save.SaveDialog, "exec", choose)
    monkeypatch.setattr(save, "ask_save_path", lambda _, name: folder / name)
    folder = tmp_path
    button.click()
    assert messages.is_error and contents(tmp_path) == before
    (folder := tmp_path / "out").mkdir()
    button.click()
    button.settle()
    np.testing.assert_array_equal(read_cube(folder / name).data, DATA, strict=True)
    np.testing.assert_array_equal(read_cube(folder / beside).data, -1.0 * DATA)


@pytest.mark.parametrize("agree", [False, True])
def test_files_that_the_dialog_did_not_name_are_asked_about(button, tmp_path, monkeypatch, agree):
    def answer(box):
        assert "a_S.img" in box.text()
        return QMessageBox.StandardButton.Yes if agree else QMessageBox.StandardButton.No

    (tmp_path / "a_S.img").write_bytes(b"precious")
    monkeypatch.setattr(QMessageBox, "exec", answer)
    button.save(tmp_path / "a.hdr", ["L", "S"])
    button.settle()
    assert ((tmp_path / "a_S.img").read_bytes() != b"precious") == agree
    assert (tmp_path / "a.hdr").exists() == agree


def test_a_failure_is_shown_and_the_button_stays_usable(button, messages, tmp_path):
    button.save(tmp_path / "absent" / "a.tif", ["L"])
    button.settle()
    assert messages.is_error and "There is no folder" in messages.text
    button.save(tmp_path / "a.tif", ["S"])
    button.settle()
    np.testing.assert_array_equal(read_cube(tmp_path / "a.tif").data, -1.0 * DATA)
