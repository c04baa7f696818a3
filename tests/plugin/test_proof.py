"""What the window hands over as evidence."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from driver import NOISY, WAVELENGTHS
from PIL import Image

from napari_mltl2p.lab.sweeps import Axis, Study, Trial
from napari_mltl2p.plugin.docks import controls
from napari_mltl2p.plugin.docks.plots import quality


def table(chart, folder):
    chart.export(folder / "plot.csv")
    return list(csv.DictReader((folder / "plot.csv").read_text("utf-8").splitlines()))


def test_a_plot_exports_as_svg_png_and_csv(gui, tmp_path, monkeypatch):
    panel = gui.panel("Spectrum")
    monkeypatch.setattr(controls, "ask_save_path", lambda _, name: tmp_path / name)
    for action in panel.chart.export_button.menu().actions():
        action.trigger()
    assert "Wavelength (nm)" in "".join(
        ElementTree.parse(tmp_path / "plot.svg").getroot().itertext()
    )
    with Image.open(tmp_path / "plot.png") as picture:
        assert picture.width == 3 * panel.chart.width() and np.ptp(picture.convert("L")) > 100
    rows = table(panel.chart, tmp_path)
    assert {(row["series"], row["x axis"]) for row in rows} == {("Input", "Wavelength (nm)")}
    np.testing.assert_allclose([float(row["x"]) for row in rows], WAVELENGTHS)
    spectrum = [float(row["y"]) for row in rows]
    assert np.isclose(NOISY, spectrum).all(axis=2).any()
    with pytest.raises(ValueError, match=r"\.svg"):
        panel.chart.export(tmp_path / "plot.jpg")

    stripes = gui.panel("Stripes")
    cells = {(row["x"], row["y"]): row["value"] for row in table(stripes.chart, tmp_path)}
    assert float(cells["5", "3"]) == pytest.approx(stripes.stripes.strength[5, 3])


def test_a_sweep_exports_the_values_that_were_tried(empty, tmp_path):
    chart, settings = empty.restore.sweep.chart, empty.workspace.settings
    study = Study(settings, (Axis.over("strength", [0.5, 2], "Strength"),))
    chart.draw(
        study, [Trial((at,), (), settings, {"MPSNR": 30.0 + at}, 0.0) for at in (0, 1)], "MPSNR"
    )
    assert [(row["x"], row["y"]) for row in table(chart, tmp_path)] == [
        ("0.5", "30.0"),
        ("2", "31.0"),
    ]


def test_a_report_is_on_the_run_and_says_if_that_is_unfinished(gui, tmp_path, monkeypatch):
    def page():
        gui.panel("Quality").report.click()
        gui.settle()
        return (tmp_path / "report.html").read_text("utf-8")

    monkeypatch.setattr(quality, "ask_save_path", lambda _, name: tmp_path / name)
    gui.add_reference()
    gui.run()
    run, whole = gui.workspace.shown.run, page()
    assert f"{run.figures['MPSNR']:.2f} dB" in whole and run.findings[0] in whole
    gui.workspace.scrub(0)
    assert "not the end of a run" in page() and "not the end" not in whole
