"""Previews, the history and sweeps."""

import csv
import gc
import weakref
from dataclasses import dataclass, field

import dask.array
import numpy as np
import pytest
from driver import CLEAN, NOISY, SETTINGS, plotted
from qtpy.QtCore import QPointF, Qt

from napari_mltl2p import lab, restore
from napari_mltl2p.core.inputs.parameters import Group, parameter
from napari_mltl2p.core.pipeline import memory
from napari_mltl2p.plugin.docks import controls
from napari_mltl2p.plugin.docks.simulate import SimulateWidget
from napari_mltl2p.plugin.work import history


def previewed(gui, action):
    with gui.qtbot.waitSignal(gui.workspace.preview.made, timeout=60_000) as shown:
        action()
    return shown.args[0].result.step


def draw(gui, top, left, bottom, right):
    corners = np.array([[top, left], [bottom, right]]) - 0.5
    return previewed(gui, lambda: gui.viewer.layers["Region"].add_rectangles(corners))


def test_preview_follows_the_rectangle_and_the_controls(gui):
    previewed(gui, gui.restore.settings.preview.click)
    draw(gui, 8, 12, 28, 36)
    assert gui.viewer.layers["Region"].nshapes == 1
    assert gui.layer("L").extent.world[:, 1:].tolist() == [[8, 12], [27, 35]]
    previewed(gui, lambda: gui.workspace.change({"strength": 2.0}))
    whole = restore(NOISY, settings=gui.workspace.settings).clean
    assert lab.mpsnr(gui.values("L"), whole[8:28, 12:36]) > 50
    assert gui.viewer.layers.selection.active.mode == "add_rectangle"
    gui.click(gui.restore.settings.preview)
    assert len(gui.viewer.layers) == 1 and not gui.workspace.history.runs


def test_a_newer_change_cancels_the_older_preview(gui, gate):
    gui.click(gui.restore.settings.preview)
    gui.until(lambda: gui.workspace.solver.task == "preview")
    gui.workspace.change({"strength": 3.0})
    assert previewed(gui, gate.set).settings.strength == 3


def test_a_rectangle_off_the_image(gui):
    previewed(gui, gui.restore.settings.preview.click)
    gui.viewer.layers["Region"].add_rectangles(np.array([[100, 100], [120, 120]]))
    gui.until(lambda: "Draw a rectangle" in gui.message)
    assert not gui.workspace.display.results.layers
    assert draw(gui, 30, -10, 90, 10).clean.shape == (10, 10, 24)


def test_a_lazy_cube_too_large_to_run_still_previews(empty, monkeypatch):
    tall = np.tile(NOISY, (12, 1, 1))
    empty.add_cube(dask.array.from_array(tall, (120, -1, -1)))
    allowed = memory.solver_memory((440, *tall.shape[1:]), SETTINGS, rank=1)
    monkeypatch.setattr(memory, "available_memory", lambda: allowed)
    empty.run()
    assert "mltl2p restore" in empty.error
    step = previewed(empty, empty.restore.settings.preview.click)
    assert step.clean.shape[0] < 100 and not empty.error


def test_history_restores_settings_compares_and_exports(gui, tmp_path, monkeypatch):
    gui.add_reference()
    gui.run()
    first = gui.values("L")
    gui.workspace.change({"strength": 2.0})
    gui.run()
    tab = gui.restore.history
    gui.restore.tabs.setCurrentWidget(tab)
    assert "strength = 2" in tab.details.text() and "MFSIM" in tab.details.text()
    tab.table.selectRow(1)
    gui.click(tab.compare)
    gui.run()
    np.testing.assert_array_equal(gui.workspace.compared[0].cube.data, first)
    tab.table.selectRow(2)
    gui.click(tab.use)
    assert gui.workspace.settings == SETTINGS
    monkeypatch.setattr(controls, "ask_save_path", lambda *_: tmp_path / "runs.csv")
    gui.click(tab.export)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [row["strength"] for row in rows] == ["1.0", "2.0", "2.0"]
    assert float(rows[0]["MPSNR"]) == pytest.approx(lab.mpsnr(first, CLEAN), abs=1e-3)


@pytest.mark.parametrize(("limit", "value", "kept"), [("MOST_RESULTS", 2, 2), ("MOST_BYTES", 1, 1)])
def test_old_results_are_freed(gui, monkeypatch, limit, value, kept):
    monkeypatch.setattr(history, limit, value)
    pictures = []
    for number in range(3):
        gui.workspace.change({"strength": 1 + number / 10})
        gui.run()
        pictures.append(weakref.ref(gui.workspace.shown.step._solution))
    gc.collect()
    assert sum(picture() is not None for picture in pictures) == kept
    assert len(gui.workspace.history.runs) == 3


def sweep(gui, first, second=None):
    tab = gui.restore.sweep
    gui.restore.tabs.setCurrentWidget(tab)
    tab.study.setCurrentIndex(0)
    tab.first.values.setText(first)
    tab.second.parameter.setCurrentText("Stripe sensitivity" if second else "nothing")
    tab.second.values.setText(second or "")
    gui.click(tab.start)
    return tab


def test_sweep_as_a_curve_and_as_a_map_that_adopts_on_a_click(gui):
    gui.add_reference()
    tab = sweep(gui, "0.5, 2")
    gui.settle()
    expected = lab.mpsnr(restore(NOISY, settings=SETTINGS.changed({"strength": 2})).clean, CLEAN)
    tab.figure.setCurrentText("MPSNR")
    assert plotted(tab.chart.line)[1] == pytest.approx(expected, abs=1e-3)
    sweep(gui, "0.5, 2", "1 1.5")
    gui.settle()
    tab.figure.setCurrentText("MPSNR")
    assert tab.chart.image.image[1, 0] == pytest.approx(expected, abs=1e-3)
    spot = tab.chart.mapFromScene(tab.chart.plot.vb.mapViewToScene(QPointF(0, 1)))
    gui.qtbot.mouseClick(tab.chart.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    assert gui.workspace.settings == SETTINGS.changed({"strength": 0.5, "sensitivity": 1.5})


def test_a_sweep_plots_the_estimated_error_and_names_its_best_point(gui):
    tab = sweep(gui, "0.1, 1, 4")
    gui.settle()
    assert tab.figure.currentText() == "Estimated error" and plotted(tab.chart.line).argmin() == 1
    assert "is best at Denoising strength = 1:" in tab.best.text()
    gui.workspace.change({"strength": 4})
    gui.click(tab.suggest)
    gui.settle()
    errors = {
        t.settings.strength: t.figures["Estimated error"] for t in gui.workspace.sweeper.trials
    }
    assert gui.workspace.settings.strength == min(errors, key=errors.get) < 4


def test_sweep_is_cancellable(gui, gate):
    tab = sweep(gui, "0.5, 2")
    assert tab.start.text() == "Cancel"
    gui.click(tab.start)
    gui.settle()
    assert tab.start.text() == "Start sweep" and not gui.workspace.sweeper.trials


@pytest.mark.parametrize(
    ("values", "words"),
    [("1, x", "'x' is not a number"), ("9", "from 0.1 to 4"), ("", "one value")],
)
def test_bad_sweep_values(gui, values, words):
    sweep(gui, values)
    assert words in gui.error and not gui.workspace.solver.task


def test_the_papers_studies_start_from_its_preset(gui, gate):
    tab = gui.restore.sweep
    for index, shape in enumerate([(6, 4), (4, 5), (6,)], 1):
        tab.study.setCurrentIndex(index)
        gui.click(tab.start)
        study = gui.workspace.sweeper.study
        assert study.shape == shape and not study.settings.extensions.whiten
        gui.click(gui.restore.controls.stop)


@pytest.mark.parametrize("everything", [False, True])
def test_deleting_the_input_takes_its_preview_along(gui, everything):
    previewed(gui, gui.restore.settings.preview.click)
    layers = gui.viewer.layers
    layers.selection = list(layers) if everything else [gui.workspace.layer]
    layers.remove_selected()
    gui.until(lambda: not len(layers))
    assert not gui.restore.settings.preview.isChecked()


def test_families_come_first_and_one_can_be_switched_off(gui):
    tab = gui.restore.settings
    first = next(iter(tab.sections.values()))
    first.header.click()
    tab.form.controls["families.columns"].editor.native.click()
    first.header.click()
    assert first.title == "Stripe families" and not gui.workspace.settings.families.columns


def test_simulate_offers_whatever_is_declared(empty, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Dust(Group):
        count: int = parameter(0, "Specks", "With no limits.")

    @dataclass(frozen=True, kw_only=True)
    class Camera(lab.Noise):
        slit_dust: Dust = field(default_factory=Dust)

    cases = {"case2": Camera(), "old_camera": Camera(slit_dust=Dust(count=3))}
    monkeypatch.setattr(lab, "CASES", cases)
    dock = SimulateWidget(empty.viewer)
    empty.qtbot.addWidget(dock)
    dock.case.setCurrentText("Old camera")
    dock.sections["slit_dust"].header.click()
    assert dock.sections["slit_dust"].title == "Slit dust"
    dock.form.controls["slit_dust.count"].editor.value += 1
    assert dock.noise.slit_dust.count == 4
