"""The picture follows the settings, with no rectangle and no Run."""

import numpy as np
import pytest
from driver import NOISY, SETTINGS
from qtpy.QtWidgets import QInputDialog

from napari_mltl2p import restore
from napari_mltl2p.plugin.canvas import live
from napari_mltl2p.plugin.work import source
from napari_mltl2p.plugin.work.presets import Presets


@pytest.fixture
def tuned(gui):
    gui.workspace.live.switch(True)
    gui.workspace.change({"strength": 1.1})
    gui.settle()
    assert not gui.workspace.shown  # not before the first run
    gui.run()
    return gui


def test_a_change_is_followed_and_going_back_needs_no_run(tuned):
    workspace, first = tuned.workspace, tuned.workspace.shown.run
    for strength in (1.5, 2.0):
        tuned.restore.settings.form.controls["strength"].editor.value = strength
    tuned.settle()
    expected = restore(NOISY, settings=SETTINGS.changed({"strength": 2.0})).clean
    np.testing.assert_allclose(tuned.values("L"), expected, atol=1e-5)
    assert tuned.layer("L").name == "L (clean)" and tuned.restore.save.isEnabled()
    assert [run.number - first.number for run in workspace.history.runs] == [0, 1]
    workspace.change({"strength": 1.1})
    tuned.settle()
    assert workspace.shown.run is first and len(workspace.history.runs) == 2


def test_only_a_finished_result_is_saved_or_listed(tuned, gate):
    workspace, first = tuned.workspace, tuned.workspace.shown.run
    for strength in (2.0, 3.0):
        workspace.change({"strength": strength})
        tuned.until(lambda s=strength: workspace.shown.run.settings.strength == s)
        assert workspace.result.run is first and not tuned.restore.save.isEnabled()
    tuned.click(tuned.restore.controls.stop)
    tuned.settle()
    assert workspace.shown.run is first and list(workspace.history.runs) == [first]
    assert tuned.layer("L").name == "L (clean) [outdated]"


def test_of_a_large_cube_only_the_view_is_done(tuned, monkeypatch):
    workspace, camera = tuned.workspace, tuned.viewer.scene.camera
    first = workspace.shown.run
    monkeypatch.setattr(source, "LARGE_VALUES", NOISY.size // 2)
    monkeypatch.setattr(live, "MOST_VALUES", NOISY.size // 2)
    workspace.change({"strength": 2.0})
    tuned.settle()
    assert workspace.display.provisional and "Zoom in" in tuned.message
    for row, column in ((10, 12), (30, 36)):
        camera.update({"zoom": max(tuned.viewer.canvas.size) / 16, "center": (0, row, column)})
        tuned.settle()
        rows, columns = workspace.shown.window
        assert rows.start < row < rows.stop and columns.start < column < columns.stop
        assert columns.stop - columns.start < 20 and workspace.shown.run.settings.strength == 2
    assert workspace.result.run is first and list(workspace.history.runs) == [first]


def test_a_control_on_auto_shows_the_value_in_use(tuned):
    tab = tuned.restore.settings
    tab.sections[""].header.setChecked(True)
    control = tab.form.controls["rank"]
    assert control.unset.isChecked() and not control.editor.native.isHidden()
    assert control.editor.value == tuned.workspace.shown.estimates.rank
    tab.sections[""].header.setChecked(False)


def test_settings_are_kept_under_a_name(gui, monkeypatch):
    workspace, tab, name = gui.workspace, gui.restore.settings, "../core <b>scan: 1/2"
    monkeypatch.setattr(QInputDialog, "getText", lambda *_: (name, True))
    gui.click(tab.keep)
    assert Presets(workspace.messages, None).own == {name: SETTINGS}
    tab.preset.setCurrentText("paper")
    tab.preset.setCurrentText(name)
    assert workspace.settings == SETTINGS
    workspace.presets.keep("Paper", SETTINGS)
    assert "built in" in gui.error
    gui.click(tab.keep)
    assert not workspace.presets.own and tab.preset.currentText() == "auto, changed"
