"""Two cubes on the canvas, and layers of the user's beside the panes."""

import numpy as np
from driver import CLEAN, NOISY
from qtpy.QtWidgets import QFileDialog

from napari_mltl2p import Cube, write_cube
from napari_mltl2p.plugin.canvas.comparing import INPUT, RESULT, SUBTRACTED, WIPED
from napari_mltl2p.plugin.work import history


def press(gui, mode):
    gui.click(gui.restore.compare.modes[mode])
    gui.settle()


def test_two_runs_are_wiped_flipped_and_subtracted(gui, monkeypatch):
    workspace = gui.workspace
    monkeypatch.setattr(history, "MOST_RESULTS", 1)  # so that the first is made again
    gui.run()
    first, earlier = workspace.shown.run, gui.values("L")
    workspace.change({"strength": 3.0})
    gui.run()
    later, names = gui.values("L"), [f"Run {first.number}", f"Run {first.number + 1}"]
    workspace.compare_run(first)
    gui.settle()
    assert gui.visible == [f"A: {names[0]}", f"B: {names[1]}", "A − B"] and not first.result
    np.testing.assert_allclose(gui.values(SUBTRACTED), earlier - later, atol=1e-5)
    press(gui, "Wipe")
    gui.restore.compare.wipe.setValue(50)
    np.testing.assert_allclose(
        gui.values(WIPED), np.hstack([earlier[:, :12], later[:, 12:]]), atol=1e-5
    )
    press(gui, "Flip")
    for name, letter in zip(names[::-1], "BA", strict=True):
        assert gui.visible == [f"{letter}: {name}"]
        assert gui.viewer.canvas.overlays.text.text.endswith(name)
        workspace.display.flip()
    workspace.change({"strength": 0.5})
    gui.run()
    assert workspace.compared[1].run is workspace.shown.run
    press(gui, "Flip")
    assert gui.visible == ["noisy", "L (clean)"] and not workspace.compared


def test_another_tools_file_is_lined_up_or_refused(gui, tmp_path, monkeypatch):
    comparing = gui.workspace.comparing
    comparing.compare(INPUT, RESULT)
    assert "Press Run" in gui.error
    np.save(tmp_path / "turned.npy", CLEAN.transpose(2, 1, 0))
    write_cube(tmp_path / "scaled.hdr", Cube(CLEAN * 1000, scale=0.001))
    for name in ("turned.npy", "scaled.hdr"):
        comparing.compare(INPUT, tmp_path / name, "Difference")
        gui.settle()
        np.testing.assert_allclose(gui.values(SUBTRACTED), NOISY - CLEAN, atol=1e-5)
    comparing.compare(INPUT, write_cube(tmp_path / "units.hdr", CLEAN * 1000))
    gui.settle()
    assert "other units" in gui.warnings
    small = write_cube(tmp_path / "small.hdr", CLEAN[:20])
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(small), ""))
    gui.click(gui.restore.compare.file)
    gui.settle()
    assert "same pixels and bands" in gui.error and gui.visible == ["noisy"]


def test_the_panes_serve_the_next_cube_of_that_size(gui):
    gui.workspace.display.switch(side_by_side=True)
    gui.run()
    layer, clean = gui.layer("L"), gui.values("L")
    gui.add_cube(CLEAN, "next", colormap="magma")
    assert gui.layer("L") is layer and np.isnan(gui.values("L")).all()
    assert gui.visible[:2] == ["next", "L (clean)"] and layer.colormap.name == "magma"
    gui.workspace.choose(gui.viewer.layers["noisy"])
    gui.settle()
    np.testing.assert_array_equal(gui.values("L"), clean)
    assert gui.workspace.display.contrast.follows_band


def test_a_fifth_layer_gets_a_pane_of_its_own(gui):
    viewer, display = gui.viewer, gui.workspace.display
    display.switch(side_by_side=True)
    mask = viewer.add_image(CLEAN[..., 0], name="mask")
    gui.run()
    shown = [at for at, layer in enumerate(viewer.layers) if layer.visible]
    assert (
        mask.visible and len({viewer.canvas.grid.position(at, viewer.layers) for at in shown}) == 5
    )
    mask.visible = False
    gui.settle()
    assert np.prod(viewer.canvas.grid.actual_shape(viewer.layers)) == 4
    points = viewer.add_points([[3, 4]])
    gui.settle()
    assert points.visible and not display.side_by_side


def test_a_long_name_cuts_off_no_figure(gui, tmp_path):
    gui.workspace.comparing.compare(INPUT, write_cube(tmp_path / "WWW_median_filter.hdr", NOISY))
    gui.settle()
    table = gui.panel("Quality").table
    assert "…" in table.text() and table.sizeHint().width() <= table.width()
