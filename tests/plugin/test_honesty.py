"""The window says what it shows and what it saves, and loses no warning."""

import csv
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from driver import CLEAN, NOISY, SETTINGS, WAVELENGTHS, plotted
from made_up import with_undeclared_fill

from napari_mltl2p import Cube, Flag, lab, load_settings, read_cube
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.plugin.canvas.layers import layer_data
from napari_mltl2p.plugin.docks import save
from napari_mltl2p.plugin.work import history


def test_a_save_that_clips_says_so_in_the_dock(empty, tmp_path):
    empty.add_cube((np.clip(NOISY, 0, 1) * 255).astype(np.uint8))
    empty.run()
    empty.save(tmp_path / "s.hdr", ["S"], "source")
    assert re.search(r"\d+ values lay outside the range of uint8", empty.warnings)
    assert "with a warning" in empty.message
    empty.save(tmp_path / "s.hdr", ["S"])
    assert not empty.warnings and "warning" not in empty.message


def test_a_runs_warning_stays_with_its_result(gui, monkeypatch):
    steps = Restorer.steps

    def doubtful(self, settings, **options):
        if settings.strength == 1:
            warnings.warn("<b>Stripes</b> remain.", stacklevel=1)
            warnings.warn("Not for users.", DeprecationWarning, stacklevel=1)
        yield from steps(self, settings, **options)

    monkeypatch.setattr(Restorer, "steps", doubtful)
    for button in (gui.restore.iterations.step, gui.restore.iterations.pause):
        gui.click(button)
        gui.settle()
        assert gui.warnings == "Warning: <b>Stripes</b> remain."
    gui.workspace.change({"strength": 2.0})
    gui.run()
    assert not gui.warnings
    gui.workspace.recall(gui.workspace.history.runs[0])
    assert "remain" in gui.warnings


def test_findings_and_doubts_are_the_librarys_and_stay_with_their_run(empty):
    data = with_undeclared_fill(NOISY)
    *_, last = Restorer(data).steps(SETTINGS)

    def assert_told():
        assert empty.restore.review.findings.text().splitlines()[1:] == list(last.findings)
        assert empty.doubts.splitlines() == [
            doubt.replace(" (nodata)", "") for doubt in last.doubts
        ]
        assert "like a fill" in empty.doubts and "doubt. See Review." in empty.warnings

    layer = empty.add_cube(data)
    empty.workspace.set_preview()
    empty.settle()
    assert_told()
    empty.workspace.set_preview(False)
    assert not empty.warnings
    empty.run()
    assert_told()
    empty.add_cube()
    assert not empty.warnings
    empty.workspace.choose(layer)
    assert_told()
    empty.workspace.change({"strength": 2.0})
    for button in (empty.restore.iterations.step, empty.restore.controls.stop):
        empty.click(button)
        empty.settle()
    assert empty.workspace.shown.run.status == "stopped" and "like a fill" in empty.doubts
    assert empty.layer("L").name == "L (clean) [stopped]"


def test_save_names_its_run_and_outdated_layers_say_so(gui, tmp_path, monkeypatch):
    gui.run()
    first, pixels = gui.workspace.shown.run, gui.values("L")
    gui.workspace.change({"strength": 2.0})
    assert [layer.name for layer in gui.viewer.layers][1:] == [
        "L (clean) [outdated]",
        "S (stripes) [outdated]",
    ]
    gui.run()
    second = gui.workspace.shown.run
    assert gui.restore.saves.text() == f"Save writes run {second.number}."
    gui.workspace.recall(first)
    np.testing.assert_array_equal(gui.save(tmp_path / "a.hdr").data, pixels)
    assert f"Saved run {first.number} as a.hdr" in gui.message
    assert load_settings(tmp_path / "a.hdr") == SETTINGS and gui.layer("L").name == "L (clean)"

    monkeypatch.setattr(history, "MOST_RESULTS", 0)
    gui.workspace.history.release(gui.workspace.source, [first])
    gui.workspace.recall(second)
    assert "outdated" in gui.layer("L").name and "Press Run" in gui.message
    dialogs = []
    monkeypatch.setattr(save.SaveDialog, "exec", lambda dialog: dialogs.append(dialog))
    gui.click(gui.restore.save)
    assert dialogs[0].windowTitle() == f"Save run {first.number}"
    assert "other settings" in dialogs[0].caveat.text()

    # What Estimate fills in is what the run used; any other angle is not.
    gui.workspace.set_settings(SETTINGS.changed({"angle": 0}))
    assert gui.layer("L").name == "L (clean)"
    gui.workspace.change({"angle": 45})
    assert "outdated" in gui.layer("L").name


def test_a_preview_has_its_own_stripes_residual_and_quality(gui):
    gui.add_reference()
    gui.run()
    whole = gui.values("S")
    gui.workspace.change({"strength": 3.0})
    gui.viewer.add_shapes([[[7.5, 11.5], [27.5, 35.5]]], shape_type="rectangle")
    gui.click(gui.restore.settings.preview)
    gui.settle()
    gui.click(gui.inspect.views.side_by_side)
    assert [name.endswith("[preview]") for name in gui.visible] == [False, True, True, True]
    parts, window = [*map(gui.values, ("L", "S", "Residual"))], np.s_[8:28, 12:36]
    np.testing.assert_allclose(sum(parts), NOISY[window], atol=1e-5)
    assert f"{lab.mpsnr(parts[0], CLEAN[window]):.2f} dB" in gui.panel("Quality").table.text()
    np.testing.assert_allclose(gui.panel("Stripes").stripes.size, abs(parts[1]).mean(0), atol=1e-5)
    profile = plotted(gui.panel("Line means").curves["L"])
    np.testing.assert_allclose(
        profile, parts[0][..., gui.viewer.dims.current_step[0]].mean(0), 1e-4
    )
    assert "Save writes run" in gui.restore.saves.text()
    gui.click(gui.restore.settings.preview)
    np.testing.assert_array_equal(gui.values("S"), whole)
    np.testing.assert_allclose(gui.layer("S").extent.world, gui.workspace.layer.extent.world)


def test_the_map_and_the_summary_follow_the_estimates_and_then_s(gui):
    def share():
        return float(re.search(r"([\d.]+)% of the lines", gui.restore.review.findings.text())[1])

    gui.workspace.change({"sensitivity": 0.5})
    gui.settle()
    estimates = Restorer(NOISY).estimate(gui.workspace.settings)
    np.testing.assert_allclose(
        gui.panel("Stripes").stripes.size, estimates.stripe_strength, atol=1e-5
    )
    assert share() == pytest.approx(100 * estimates.striped_share, abs=0.5)
    gui.run()
    assert "in S" in gui.restore.review.findings.text()
    assert share() == pytest.approx(100 * np.mean(abs(gui.values("S")).mean(0) > 0.02), abs=0.5)


def test_a_users_text_stays_text(empty, tmp_path):
    data, options, _ = layer_data(Cube(NOISY, WAVELENGTHS, wavelength_units="<h1>nm"), "=1+1<i>")
    empty.viewer.add_image(data, **options)
    empty.run()
    label = empty.panel("Spectrum").plot.getAxis("bottom").label.toPlainText()
    assert label.strip() == "Wavelength (<h1>nm)"
    empty.restore.tabs.setCurrentWidget(empty.restore.history)
    assert "&lt;i&gt;" in empty.restore.history.table.item(0, 0).toolTip()
    empty.workspace.history.export(tmp_path / "runs.csv")
    (row,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert row["input"] == "'=1+1<i>"


def test_the_guides_script_runs_as_written(gui):
    guide = (Path(__file__).parents[2] / "docs" / "guide.md").read_text(encoding="utf-8")
    script = (
        "from napari_mltl2p.plugin.workspace import Workspace\n\n"
        "workspace = Workspace.of(viewer)\n"
        'workspace.change({"strength": 1.5})\n'
        "workspace.run()\n"
    )
    assert script in guide
    exec(script, {"viewer": gui.viewer})
    gui.settle()
    run = gui.workspace.shown.run
    assert (run.status, run.settings.strength) == ("done", 1.5)


def test_a_products_mask_is_heeded_and_every_output_is_saved_with_the_runs_story(empty, tmp_path):
    spoilt, defects = NOISY.copy(), np.zeros(NOISY.shape, bool)
    defects[5:7, 9, 3] = True
    spoilt[defects] += 0.05
    data, options, _ = layer_data(Cube(spoilt, defects=defects, defects_source="mask.tif"), "cube")
    empty.viewer.add_image(data, **options)
    empty.run()
    record = empty.save(tmp_path / "a.hdr", ["L", "Uncertainty", "Flags"]).record
    assert "mask.tif calls 2 of the values" in record["findings"][0] and record["used"]["rank"]
    flags, errors = (
        read_cube(tmp_path / f"a_{part}.hdr").data for part in ("flags", "uncertainty")
    )
    assert flags.dtype == np.uint8 and ((flags & Flag.MARKED > 0) == defects).all()
    assert 0 < np.median(errors) < 0.03
