"""Running, pausing and the controls."""

import gc
import weakref

import numpy as np
import pytest
from driver import CLEAN, NOISY, SETTINGS
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_mltl2p import Settings, lab, load_settings, read_cube, restore
from napari_mltl2p.core.inputs.settings import PRESETS
from napari_mltl2p.plugin.canvas.layers import cube_of
from napari_mltl2p.plugin.docks import controls


@pytest.fixture(scope="module")
def expected():
    return restore(NOISY, settings=SETTINGS)


def test_run_gives_what_the_api_gives(gui, expected):
    gui.run()
    np.testing.assert_allclose(gui.values("L"), expected.clean, atol=1e-5)
    np.testing.assert_allclose(gui.values("S"), expected.stripes, atol=1e-5)
    assert lab.mpsnr(gui.values("L"), CLEAN) > lab.mpsnr(NOISY, CLEAN) + 8
    low, high = gui.layer("S").contrast_limits
    assert low == -high < 0 and gui.layer("S").colormap.name == "coolwarm"
    assert gui.restore.controls.progress.text() == "Phase 2, iteration 2: done"


def test_runs_reuse_the_layers_and_leave_the_view_alone(gui):
    gui.viewer.dims.set_current_step(0, 5)
    gui.viewer.scene.camera.zoom = 20
    gui.workspace.layer.contrast_limits = (0.2, 0.7)
    gui.run()
    layers = list(gui.viewer.layers)
    gui.layer("S").contrast_limits = (-0.5, 0.5)
    gui.workspace.change({"strength": 2.0})
    gui.run()
    assert list(gui.viewer.layers) == layers and len(layers) == 3
    assert (gui.viewer.dims.current_step[0], gui.viewer.scene.camera.zoom) == (5, 20)
    assert [list(v.contrast_limits) for v in layers] == [[0.2, 0.7], [0.2, 0.7], [-0.5, 0.5]]
    assert gui.viewer.layers.selection.active is layers[0]


def test_listeners_to_a_result_layer_hear_of_its_new_data(gui):
    gui.run()
    heard = []
    gui.layer("L").events.data.connect(lambda event: heard.append(event.value))
    gui.run()
    assert heard[-1] is gui.layer("L").data


def test_step_shows_each_iteration_and_changes_nothing(gui, expected):
    seen, pictures = [], []
    for _ in range(4):
        gui.click(gui.restore.iterations.step)
        gui.settle()
        seen.append(gui.restore.controls.progress.text())
        pictures.append(gui.values("L"))
    assert seen == [
        "Phase 1, iteration 1: paused",
        "Phase 1, iteration 2: paused",
        "Phase 2, iteration 1: paused",
        "Phase 2, iteration 2: done",
    ]
    assert len({picture.tobytes() for picture in pictures}) == 4
    np.testing.assert_allclose(pictures[-1], expected.clean, atol=1e-5)


def test_pause_then_change_a_setting_and_resume(gui, gate):
    gui.start()
    gui.click(gui.restore.iterations.pause)
    gate.set()
    gui.settle()
    assert (
        gui.workspace.runner.state == "paused" and gui.restore.iterations.pause.text() == "Resume"
    )
    gui.workspace.change({"phase2.iterations": 3})
    gui.click(gui.restore.iterations.pause)
    gui.settle()
    (run,) = gui.workspace.history.runs
    assert [point.place for point in run.points] == [(1, 1), (1, 2), (2, 1), (2, 2), (2, 3)]
    assert run.status == "done" and run.retuned


def test_resume_within_the_same_iteration_is_not_lost(gui, gate, expected):
    gui.start()
    gui.click(gui.restore.iterations.pause)
    gui.click(gui.restore.iterations.pause)
    gate.set()
    gui.settle()
    assert gui.workspace.runner.state == "idle"
    np.testing.assert_allclose(gui.values("L"), expected.clean, atol=1e-5)


def test_stop_ends_a_long_iteration_and_keeps_the_latest_result(gui, gate):
    gui.start()
    latest = gui.values("L")
    gui.click(gui.restore.controls.stop)
    assert gui.restore.controls.run.isEnabled() and gui.restore.save.isEnabled()
    gui.settle()  # with the gate still shut
    np.testing.assert_array_equal(gui.values("L"), latest)
    assert gui.workspace.history.runs[-1].status == "stopped"


def test_changing_only_phase_2_reuses_phase_1(gui):
    gui.run()
    gui.workspace.change({"phase2.threshold": 3.0})
    gui.click(gui.restore.iterations.step)
    gui.settle()
    assert gui.restore.controls.progress.text() == "Phase 2, iteration 1: paused"
    assert [point.phase for point in gui.workspace.shown.run.points] == [1, 1, 2]


def test_results_lie_over_a_moved_and_scaled_input(empty):
    noisy = empty.add_cube(scale=(1, 2, 3), translate=(0, 10, -5))
    empty.run()
    np.testing.assert_allclose(empty.layer("L").extent.world, noisy.extent.world)


def test_a_second_cube_comes_into_view_and_the_first_keeps_its_result(gui, expected):
    first = gui.workspace.layer
    gui.run()
    gui.viewer.dims.set_current_step(0, 20)
    gui.panel("Spectrum").plot.setRange(xRange=(860, 880), yRange=(50, 51))
    gui.add_cube(NOISY[:20, :, :12], "small")
    assert [v.name for v in gui.viewer.layers] == ["noisy", "small"] and gui.visible == ["small"]
    assert (gui.viewer.dims.current_step[0], gui.viewer.dims.nsteps[0]) == (6, 12)
    gui.until(lambda: gui.panel("Spectrum").plot.vb.state["autoRange"] == [True, True])
    gui.run()
    gui.restore.input.setCurrentText("noisy")
    gui.settle()
    assert len(gui.viewer.layers) == 4 and gui.viewer.dims.nsteps[0] == 24
    assert gui.workspace.layer is first and gui.visible == ["noisy", "L (clean)"]
    np.testing.assert_allclose(gui.values("L"), expected.clean, atol=1e-5)


def test_every_parameter_has_a_control_that_shows_each_preset(gui):
    tab = gui.restore.settings
    for section in tab.sections.values():
        section.header.setChecked(True)
    for name, preset in PRESETS.items():
        gui.restore.settings.preset.setCurrentText(name)
        assert gui.workspace.settings == preset
        for path, declared, value in preset.parameters():
            control = tab.form.controls[path]
            unset = control.unset is not None and control.unset.isChecked()
            assert (None if unset else control.editor.value) == pytest.approx(value)
            assert declared.help in control.toolTip()
    assert tab.form.controls["phase2.gamma"].editor.native.text() == "2.2"
    for section in tab.sections.values():
        section.header.setChecked(False)


def test_controls_change_the_settings_but_scrolling_does_not(gui):
    tab = gui.restore.settings
    tab.sections[""].header.setChecked(True)
    gui.restore.settings.preset.setCurrentText("auto")
    tab.form.controls["strength"].editor.value = 1.5
    angle = tab.form.controls["angle"]
    angle.unset.click()
    angle.editor.value = 20.5
    keys = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase)
    angle.editor.native.clearFocus()
    turn = QWheelEvent(QPointF(), QPointF(), QPoint(), QPoint(0, 120), *keys, False)
    QApplication.sendEvent(angle.editor.native, turn)
    assert gui.workspace.settings == Settings(strength=1.5, angle=20.5)
    assert gui.restore.settings.preset.currentText() == "auto, changed"
    tab.sections[""].header.setChecked(False)


def test_estimate_fills_the_controls_for_this_cube_only(gui, expected):
    gui.click(gui.restore.settings.estimate)
    gui.settle()
    filled = gui.workspace.settings
    assert filled.angle == 0 and filled.rank and filled.phase2.gamma
    assert "stripes along columns" in gui.restore.review.findings.text()
    gui.run()
    np.testing.assert_allclose(gui.values("L"), expected.clean, atol=1e-5)
    gui.workspace.change({"rank": filled.rank + 1})
    gui.add_cube(NOISY.swapaxes(0, 1), "turned")
    assert gui.workspace.settings == SETTINGS.changed({"rank": filled.rank + 1})
    assert "stripes along rows" in gui.restore.review.findings.text()


def test_settings_are_saved_and_loaded(gui, tmp_path, monkeypatch):
    path = tmp_path / "mine.json"
    monkeypatch.setattr(controls, "ask_save_path", lambda *_: path)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    gui.click(gui.restore.settings.save)
    gui.restore.settings.preset.setCurrentText("paper")
    gui.click(gui.restore.settings.load)
    assert gui.workspace.settings == SETTINGS
    path.write_text("{ nonsense")
    gui.click(gui.restore.settings.load)
    assert "mine.json" in gui.error and gui.workspace.settings == SETTINGS


def test_saved_parts_add_up_and_record_the_latest_settings(gui, tmp_path):
    assert not gui.restore.save.isEnabled()
    gui.run()
    gui.workspace.change({"strength": 2.0})
    gui.run()
    gui.restore.save.save(tmp_path / "out.hdr", ["L", "S", "Residual"])
    gui.until(lambda: gui.restore.save.worker.quiet)
    cubes = [read_cube(path) for path in tmp_path.glob("*.hdr")]
    np.testing.assert_allclose(sum(cube.data for cube in cubes), NOISY, atol=1e-5)
    assert len(cubes) == 3 and cubes[0].wavelengths[0] == 420
    assert load_settings(tmp_path / "out.hdr").strength == 2


def test_a_deleted_cube_is_let_go(empty):
    empty.add_cube()
    empty.run()
    alive = [weakref.ref(part) for part in (empty.workspace.source.restorer, empty.workspace.layer)]
    empty.viewer.layers.clear()
    empty.settle()
    gc.collect()
    assert [part() for part in alive] == [None, None]


def recorded(gui):
    return Settings().changed(cube_of(gui.layer("L")).record["settings"])


@pytest.mark.parametrize("steps", [1, 3])
def test_a_stopped_run_records_settings_that_repeat_it(gui, steps):
    for _ in range(steps):
        gui.click(gui.restore.iterations.step)
        gui.settle()
    gui.click(gui.restore.controls.stop)
    assert recorded(gui) != SETTINGS
    np.testing.assert_array_equal(restore(NOISY, settings=recorded(gui)).clean, gui.values("L"))


def test_a_run_that_converges_early_records_its_settings_in_full(gui):
    gui.workspace.change({"phase2.iterations": 9, "phase2.tolerance": 1})
    gui.run()
    assert gui.workspace.shown.step.iteration < 9
    assert recorded(gui) == gui.workspace.settings


def test_a_preset_chosen_after_estimate_is_whole_on_the_next_cube(gui):
    gui.click(gui.restore.settings.estimate)
    gui.settle()
    assert gui.workspace.settings.angle == 0
    gui.workspace.set_settings(Settings.preset("paper"))
    gui.add_cube(name="next")
    assert gui.workspace.settings == Settings.preset("paper")


def test_a_reused_phase_1_stays_in_the_plots_after_estimate(gui):
    gui.run()
    gui.click(gui.restore.settings.estimate)
    gui.settle()
    gui.run()
    assert [point.phase for point in gui.workspace.shown.run.points] == [1, 1, 2, 2]
