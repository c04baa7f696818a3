"""The plots of the Inspect dock."""

import csv

import numpy as np
import pytest
from driver import ADDED, CLEAN, NOISE, NOISY, WAVELENGTHS, plotted
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt

from napari_mltl2p import lab
from napari_mltl2p.plugin.docks import controls
from napari_mltl2p.plugin.docks.plots import quality

PANES = ["noisy", "L (clean)", "S (stripes)", "Residual (D − L − S)"]


def test_spectrum_under_the_cursor_and_over_shapes(gui):
    gui.add_reference()
    gui.run()
    gui.viewer.cursor.position = (0, 7, 9)
    panel = gui.panel("Spectrum")
    for name, cube in {"Input": NOISY, "Reference": CLEAN, "L": gui.values("L")}.items():
        np.testing.assert_allclose(plotted(panel.curves[name]), cube[7, 9], atol=1e-5)
    shapes = gui.viewer.add_shapes([[[1.5, 3.5], [11.5, 23.5]]], shape_type="rectangle")
    panel.over_shape.trigger()
    gui.until(lambda: panel.where.text() == "Mean of 200 pixels")
    mean = NOISY[2:12, 4:24].mean(axis=(0, 1))
    np.testing.assert_allclose(plotted(panel.curves["Input"]), mean, atol=1e-5)
    shapes.add_lines([[[5, 2], [5, 8]]])
    gui.until(lambda: panel.where.text() == "Mean of 7 pixels")
    shapes.add_ellipses([[[20, 20], [5.2, 5.2]]])
    gui.until(lambda: panel.where.text() == "Mean of 89 pixels")


def test_line_means_leave_no_data_out(empty):
    holed = NOISY.copy()
    holed[:3] = -9999
    empty.add_cube(holed, nodata=-9999)
    empty.run()
    empty.viewer.dims.set_current_step(0, 4)
    curves = empty.panel("Line means").curves
    for name, cube in {"Input": NOISY, "L": empty.values("L")}.items():
        np.testing.assert_allclose(plotted(curves[name]), cube[3:, :, 4].mean(axis=0), atol=1e-5)


def test_stripe_map_worst_band_and_export(empty, tmp_path, monkeypatch):
    noisy = NOISY.copy()
    noisy[..., 17] += 2 * ADDED.stripes[..., 17]
    noisy[:, 30, 5] = 0
    empty.add_cube(noisy)
    empty.run()
    panel = empty.panel("Stripes")
    noise = empty.workspace.estimator.estimates.noise
    np.testing.assert_allclose(
        panel.stripes.strength, abs(empty.values("S")).mean(0) / noise, atol=1e-3
    )
    empty.click(panel.worst)
    assert empty.viewer.dims.current_step[0] == 17
    spot = panel.chart.mapFromScene(panel.map.vb.sceneBoundingRect().center())
    empty.viewer.dims.set_current_step(0, 0)
    empty.qtbot.mouseClick(panel.chart.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    assert empty.viewer.dims.current_step[0] in (11, 12)

    monkeypatch.setattr(controls, "ask_save_path", lambda *_: tmp_path / "elements.csv")
    empty.click(panel.export)
    rows = csv.DictReader((tmp_path / "elements.csv").read_text().splitlines())
    found = {(int(row["column"]), int(row["band"])): row["kind"] for row in rows}
    assert found[30, 5] == "dead"
    assert {tuple(place) for place in np.argwhere(ADDED.stripes[0]).tolist()} <= set(found)
    monkeypatch.setattr(controls, "ask_save_path", lambda *_: tmp_path / "nowhere" / "elements.csv")
    empty.click(panel.export)
    assert "Could not save" in empty.error


def test_the_papers_preset_lists_the_stripes_that_its_solver_found(gui, tmp_path, monkeypatch):
    gui.restore.settings.preset.setCurrentText("paper")
    gui.workspace.change({"phase2.iterations": 0})
    gui.run()
    monkeypatch.setattr(controls, "ask_save_path", lambda *_: tmp_path / "elements.csv")
    gui.click(gui.panel("Stripes").export)
    listed = len((tmp_path / "elements.csv").read_text().splitlines()) - 1
    assert listed == np.count_nonzero(abs(gui.values("S")).max(axis=0) > 1e-3) > 50
    assert f"{listed / NOISY[0].size:.1%} of the lines" in gui.restore.review.findings.text()


def test_convergence_and_the_scales_as_layers(gui):
    gui.workspace.change({"phase2.local_scale.enabled": True})
    gui.run()
    panel, points = gui.panel("Convergence"), gui.workspace.shown.run.points
    assert list(plotted(panel.objectives[2])[2:]) == [point.objective for point in points[2:]]
    assert list(plotted(panel.changes["clean"])) == [point.changes["clean"] for point in points]
    assert [axis.boundary.value() for axis in panel.axes] == [2.5] * 4
    panel.scales.click()
    assert gui.visible == [*PANES[:2], "L_g", "L_l", "L_nl"]
    assert lab.mpsnr(gui.values("L_nl"), CLEAN) > 30
    panel.scales.click()
    assert [layer.name for layer in gui.viewer.layers] == PANES


def test_quality_is_live_and_then_exact(gui, gate):
    gui.add_reference()
    panel = gui.panel("Quality")
    assert f"{lab.mpsnr(NOISY, CLEAN):.2f} dB" in panel.table.text()
    gui.start()
    gui.until(lambda: "≈" in panel.table.text() and panel.is_current)
    live = panel.columns[1].figures.values["MPSNR"]
    assert live == pytest.approx(lab.mpsnr(gui.values("L"), CLEAN), abs=1)
    gate.set()
    gui.settle()
    for column, cube in zip(gui.panel("Quality").columns, (NOISY, gui.values("L")), strict=True):
        for name, value in lab.score(cube, CLEAN).items():
            assert column.figures.values[name] == pytest.approx(value, rel=1e-4)
    np.testing.assert_allclose(plotted(panel.after), lab.band_psnr(gui.values("L"), CLEAN), 1e-4)
    assert "≈" not in panel.table.text()


def test_the_mpsnr_plot_follows_the_reference(gui, gate):
    gui.add_reference()
    gui.panel("Convergence")
    gui.start()
    other = gui.viewer.add_image(np.moveaxis(CLEAN * 0.5, 2, 0), name="other")
    gui.workspace.set_reference(other)
    gate.set()
    gui.settle()
    panel = gui.panel("Convergence")
    assert np.isnan(plotted(panel.mpsnr)[0])
    last = plotted(panel.mpsnr)[-1]
    assert last == pytest.approx(lab.mpsnr(gui.values("L"), CLEAN / 2), abs=1)
    gui.workspace.set_reference(None)
    assert gui.panel("Convergence").chart.plots[3] not in panel.chart.ci.items


def test_quality_without_a_reference_has_the_input_beside_the_result(empty):
    gui, noisy = empty, NOISY.swapaxes(0, 1)  # with stripes along the rows
    gui.panel("Quality")
    gui.add_cube(noisy)
    panel = gui.panel("Quality")
    assert "100.0 %" in panel.table.text() and "MPSNR" not in panel.table.text()
    assert np.median(plotted(panel.before)) == pytest.approx(NOISE.sigma, rel=0.2)
    gui.run()
    before, after = (column.figures.values for column in gui.panel("Quality").columns)
    assert after["Estimated error"] < 1 < before["Estimated error"] and after["Stripes left"] < 5
    removed = np.sqrt(np.mean((noisy - gui.values("L")) ** 2, axis=(0, 1)))
    np.testing.assert_allclose(plotted(panel.after), removed, 1e-4)


def test_compared_cubes_have_their_spectra_together_and_their_figures_side_by_side(gui):
    gui.add_reference()
    noisy, rival = gui.workspace.layer, (NOISY + CLEAN) / 2
    other = gui.add_cube(rival, "<b>rival")
    gui.workspace.choose(noisy)
    gui.run()
    gui.workspace.comparing.compare(other, gui.workspace.shown.run)
    gui.viewer.cursor.position = (0, 7, 9)
    spectrum, clean = gui.panel("Spectrum"), gui.values("L")
    for name, cube in {"Input": rival, "L": clean}.items():
        np.testing.assert_allclose(plotted(spectrum.curves[name]), cube[7, 9], atol=1e-5)
    assert spectrum.curves["Input"].name() == "&lt;b&gt;rival"
    first, second = (column.figures.values for column in gui.panel("Quality").columns)
    assert first["MPSNR"] == pytest.approx(lab.mpsnr(rival, CLEAN), abs=1e-3)
    assert second["MPSNR"] == pytest.approx(lab.mpsnr(clean, CLEAN), abs=1e-3)
    assert first["Stripes left"] == pytest.approx(25, abs=3) and "Estimated error" in second


def test_a_changed_pixel_is_listed_and_its_spectrum_has_errors_and_flags(empty):
    spiked = NOISY.copy()
    spiked[11, 30, 7] += 5
    empty.add_cube(spiked)
    empty.run()
    panel = empty.panel("Most changed")
    assert panel.list.item(0).text().startswith("Row 11, column 30")
    empty.drag(panel.list.viewport(), panel.list.visualItemRect(panel.list.item(0)).center())
    assert empty.workspace.display.sliders.band == 7
    np.testing.assert_allclose(plotted(panel.before), spiked[11, 30])

    empty.viewer.cursor.position = (0, 11, 30)
    empty.panel("Spectrum").errors.setChecked(True)
    panel, step = empty.panel("Spectrum"), empty.workspace.shown.step
    low, high = map(plotted, panel.error_band.edges)
    np.testing.assert_allclose(high - low, 4 * step.view("uncertainty")[11, 30], 1e-3)
    assert panel.error_band.crosses.getData()[0].tolist() == [WAVELENGTHS[7]]
    assert "1 spike replaced" in panel.where.text()
    shade = panel.error_band.shade
    assert shade.path().boundingRect().top() == pytest.approx(low.min())
    panel.errors.trigger()
    assert not empty.panel("Spectrum").error_band.shade.isVisible()


def test_a_feature_is_tried_with_the_present_settings_and_reported(gui, tmp_path, monkeypatch):
    panel = gui.panel("My feature")
    panel.kind.setCurrentText("The last pin")
    gui.click(panel.start)
    assert "No spectrum is pinned" in gui.error
    panel.kind.setCurrentIndex(0)
    panel.share.setValue(30)
    panel.centre.setValue(5)
    gui.click(panel.start)
    assert gui.panel("My feature").verdict.text() == panel.survival.summary
    assert panel.survival.feature == lab.Feature(0.3, 520, 100, 3)
    assert plotted(panel.planted).argmin() in (4, 5, 6)
    gui.run()
    monkeypatch.setattr(quality, "ask_save_path", lambda _, name: tmp_path / name)
    gui.click(gui.panel("Quality").report)
    gui.settle()
    assert panel.survival.summary in (tmp_path / "report.html").read_text("utf-8")
    gui.workspace.change({"strength": 2})
    assert "have changed since" in gui.panel("My feature").verdict.text()


def test_plots_follow_the_theme(gui):
    chart = gui.panel("Spectrum").chart
    for theme in ("light", "dark"):
        gui.viewer.theme = theme
        assert chart.backgroundBrush().color().name() == get_theme(theme).background.as_hex()


def test_line_means_go_the_way_that_is_asked(gui):
    gui.viewer.dims.set_current_step(0, 4)
    gui.panel("Line means").direction.setCurrentText("Along rows")
    panel = gui.panel("Line means")
    np.testing.assert_allclose(plotted(panel.curves["Input"]), NOISY[..., 4].mean(1), atol=1e-5)
    assert panel.plot.getAxis("bottom").labelText == "Row"
    panel.direction.setCurrentIndex(0)


def test_a_pinned_spectrum_follows_the_result_and_can_be_a_difference(gui):
    panel = gui.panel("Spectrum")
    gui.click(panel.pin)
    gui.drag_on_canvas((7, 9))
    gui.workspace.marker.use("row")
    gui.workspace.marker.use("")
    assert not panel.pin.isChecked()
    gui.drag_on_canvas((30, 12))
    gui.viewer.cursor.position = (0, 30, 12)
    np.testing.assert_allclose(plotted(gui.panel("Spectrum").pinned[0]), NOISY[7, 9])
    gui.run()
    panel.mode.setCurrentText("Difference")
    clean, legend = gui.values("L"), gui.panel("Spectrum").plot.legend
    assert [label.text for _, label in legend.items] == ["Input − L", "L at 7, 9 − L"]
    np.testing.assert_allclose(plotted(panel.pinned[0]), clean[7, 9] - clean[30, 12], atol=1e-5)
    np.testing.assert_allclose(plotted(panel.curves["Input"]), (NOISY - clean)[30, 12], atol=1e-5)
    panel.mode.setCurrentText("Continuum removed")
    assert np.nanmax(plotted(gui.panel("Spectrum").curves["L"])) == pytest.approx(1)
    panel.mode.setCurrentIndex(0)
    gui.add_cube(NOISY[:5, :5], "smaller")
    assert not gui.panel("Spectrum").pins.regions


def test_the_plots_fold_away_and_a_tab_brings_them_back(gui):
    inspect, dock = gui.inspect, gui.inspect.parent()
    height = dock.height()
    gui.click(inspect.folder)
    gui.until(lambda: dock.height() < height - 150)
    assert inspect.views.isVisible() and not inspect.panels["Spectrum"].isVisible()
    gui.drag(inspect.tabs, inspect.tabs.tabRect(1).center())
    gui.until(lambda: dock.height() == height)
    assert inspect.panels["Stripes"].isVisible()
