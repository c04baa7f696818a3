"""Whatever goes wrong, there is a message or a clean stop, and Run works afterwards."""

import numpy as np
import pytest
from driver import NOISY, SETTINGS, Window
from qtpy.QtCore import QThreadPool

from napari_mltl2p.core.pipeline import memory
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.plugin.canvas.layers import to_layer

REPAINT = True  # a layer removed at the wrong moment can crash a later draw


def assert_run_works(gui):
    gui.workspace.set_settings(SETTINGS)
    gui.run()
    assert not gui.error and gui.workspace.history.runs[-1].status == "done"


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        (RuntimeError("out of luck"), "RuntimeError: out of luck"),
        (MemoryError(), "memory ran out. Load a crop"),
    ],
)
def test_failure_in_the_worker(gui, monkeypatch, failure, words):
    steps = Restorer.steps

    def failing(*arguments, **options):
        yield next(steps(*arguments, **options))
        raise failure

    with monkeypatch.context() as patch:
        patch.setattr(Restorer, "steps", failing)
        gui.run()
    assert words in gui.error and np.isfinite(gui.values("L")).all()
    assert_run_works(gui)


def test_impossible_settings(gui):
    gui.workspace.change({"phase2.p": 1.5})
    assert "phase2.p is 1.5" in gui.error and gui.workspace.settings == SETTINGS
    gui.workspace.change({"phase2.nonlocal_scale.enabled": False})
    gui.run()
    assert "Phase 2 has every scale switched off" in gui.error and len(gui.viewer.layers) == 1
    assert_run_works(gui)


def test_with_no_cube_every_button_says_so(empty):
    tab = empty.restore.settings
    for button in (
        empty.restore.controls.run,
        tab.estimate,
        tab.preview,
        empty.restore.sweep.start,
    ):
        empty.workspace.messages.say("")
        empty.click(button)
        assert "no cube yet" in empty.error
    assert not tab.preview.isChecked()
    empty.add_cube()
    assert_run_works(empty)


def test_too_little_memory_is_refused_with_the_figure_and_the_remedy(gui, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(memory, "available_memory", lambda: 2**20)
        gui.run()
    assert "MB" in gui.error and "mltl2p restore" in gui.error and len(gui.viewer.layers) == 1
    assert_run_works(gui)


@pytest.mark.parametrize("name", ["noisy", "L (clean)", "S (stripes)"])
def test_layer_deleted_mid_run(gui, gate, name):
    gui.start()
    gui.viewer.layers.remove(name)
    gui.settle()
    assert f"'{name}' was deleted" in gui.message
    assert gui.workspace.runner.state == "idle"
    assert len(gui.viewer.layers) == (0 if name == "noisy" else 2)  # results go with their input
    gate.set()
    if name == "noisy":
        gui.add_cube()
    assert_run_works(gui)


def test_input_replaced_mid_run(gui, gate):
    gui.start()
    gui.workspace.layer.data = to_layer(NOISY[:20])
    assert "data were replaced" in gui.message
    gate.set()
    assert_run_works(gui)
    assert gui.values("L").shape == NOISY[:20].shape


def test_another_cube_does_not_interrupt_a_run(gui, gate):
    gui.start()
    gui.viewer.add_image(to_layer(NOISY * 2), rgb=False, name="next")
    assert "'next' can be chosen as the input" in gui.message
    gate.set()
    gui.settle()
    assert gui.workspace.layer.name == "noisy" and gui.workspace.history.runs[-1].status == "done"


def test_a_reference_of_another_shape_is_refused(gui):
    noisy = gui.workspace.layer
    gui.add_cube(NOISY[:20], "short")
    gui.workspace.choose(noisy)
    choice = gui.inspect.panels["Quality"].reference
    choice.setCurrentText("short")
    assert "'short' cannot be the reference" in gui.error and choice.value is None


def test_docks_closed_mid_run_and_opened_again(gate, qtbot):
    gui = Window()
    gui.qtbot = qtbot
    gui.add_cube()
    gui.start()
    for widget in (gui.restore, gui.inspect, gui.simulate):
        gui.viewer.window.remove_dock_widget(widget)
        widget.deleteLater()
    gui.settle()
    assert gui.workspace.runner.state == "idle"
    gate.set()
    later = gui.viewer.add_image(NOISY, axis_labels=("y", "x", "band"))
    assert later.data is NOISY  # with the docks closed, a new layer is left alone
    gui.restore = gui.viewer.window.add_plugin_dock_widget("napari-mltl2p", "Restore")[1]
    assert_run_works(gui)
    assert gui.workspace.layer is later and len(gui.viewer.layers) == 4
    gui.close()


@pytest.mark.parametrize("how", ["script", "window"])
def test_viewer_closed_mid_run(gate, qtbot, how):
    gui = Window()
    gui.qtbot = qtbot
    gui.add_cube()
    gui.start()
    (gui.viewer if how == "script" else gui.restore.window()).close()
    gui.until(lambda: gui.workspace.quiet and not QThreadPool.globalInstance().activeThreadCount())
    assert gui.workspace.runner.state == "idle"
