"""The user's word in the window: marks made with the mouse, bands left out, and a profile."""

import csv

import numpy as np
import pytest
from driver import NOISY, SETTINGS, SHAPE, WAVELENGTHS

from napari_mltl2p import Cube, read_cube, write_cube
from napari_mltl2p.core.inputs.marks import BAD, KEEP, Marks
from napari_mltl2p.core.pipeline.restorer import Restorer
from napari_mltl2p.marks_file import save_marks
from napari_mltl2p.plugin.canvas.layers import layer_data
from napari_mltl2p.plugin.canvas.tint import COLOURS, Tint

COLUMN = (np.arange(SHAPE[1]) == 7)[None]


def add(gui, cube):
    data, options, _ = layer_data(cube, "cube")
    gui.viewer.add_image(data, **options)
    gui.settle()


def restored(**knowledge):
    *_, last = Restorer(NOISY, **knowledge).steps(SETTINGS)
    return last.clean


def test_the_mouse_marks_the_pixels_under_it_in_any_pane_and_they_are_drawn_there(empty):
    gui, tab, workspace = empty, empty.restore.marks, empty.workspace
    place = {"axis_labels": ("y", "x", "band"), "scale": (2, 3, 1), "translate": (50, -20, 0)}
    gui.viewer.add_image(NOISY, **place)
    workspace.display.switch(side_by_side=True)
    gui.settle()
    workspace.display.go_to_band(5)
    gui.click(tab.tools["column"])
    gui.drag_on_canvas((20, 30))
    expected = Marks(SHAPE).with_bad(at=np.s_[:, 30, 5])
    assert workspace.marking.marks == expected and "column 30" in gui.message

    workspace.display.switch(side_by_side=False)
    gui.viewer.dims.transpose()
    gui.click(tab.tools["brush"])
    tab.verdict.setCurrentIndex(1)
    tab.scope.setCurrentIndex(1)
    gui.settle()
    centre = gui.viewer.scene.camera.center
    gui.drag_on_canvas((10, 5), (10, 12), (10, 20))
    assert gui.viewer.scene.camera.center == centre and gui.viewer.scene.camera.mouse_pan
    kept = workspace.marking.marks.kept()
    assert kept[8:13, 5:21].all() and kept.sum() == kept[8:13, 3:23].sum()

    canvas = gui.viewer.window._qt_viewer.canvas
    picture, view = gui.viewer.screenshot(flash=False).astype(int), canvas.view

    def greenness(row, column):
        x, y = (view.transform * view.scene.transform).map((2 * row + 50, 3 * column - 20))[:2]
        red, green = picture[round(y), round(x), :2]
        return np.sign(green - red)

    assert [greenness(*at) for at in ((10, 12), (30, 30), (30, 29), (30, 31))] == [1, -1, 0, 0]
    gui.viewer.dims.transpose()
    gui.click(tab.undo)
    assert workspace.marking.marks == expected
    gui.click(tab.tools["row"])
    gui.drag_on_canvas((10, 5), (20, 20))  # pans
    assert workspace.marking.marks == expected


def test_one_marked_line_still_shows_when_many_share_a_pixel_of_the_screen():
    verdicts = np.zeros((100, 100), np.int8)
    verdicts[:, 41] = BAD
    tint = Tint(verdicts, (4, 4), np.eye(3)[:2])
    assert (tint.colours[:, 10] == COLOURS[BAD]).all() and not tint.colours[:, 11].any()
    assert list(tint.placement @ (25, 10, 1)) == [99.5, 39.5]


@pytest.mark.parametrize(("axes", "name"), [((0, 1, 2), "column"), ((1, 0, 2), "row")])
def test_a_click_in_the_stripes_map_marks_that_element(empty, axes, name):
    empty.add_cube(NOISY.transpose(axes))
    panel = empty.panel("Stripes")
    empty.click(empty.restore.marks.tools["column"])
    empty.drag_on_plot(panel.chart, panel.map, (12, 9))
    expected = np.zeros(SHAPE, bool)
    expected[:, 12, 9] = True
    assert (empty.workspace.marking.marks.bad() == expected.transpose(axes)).all()
    assert empty.message == f"Marked {name} 12 as bad, in band 9."
    assert np.array_equal(empty.panel("Stripes").marked[BAD].getData(), [[12, 12], [8.5, 9.5]])


def test_bands_are_left_out_by_a_drag_a_tick_or_words(empty):
    add(empty, Cube(NOISY, WAVELENGTHS, good_bands=np.arange(SHAPE[2]) < 22))
    tab, marking, panel = empty.restore.marks, empty.workspace.marking, empty.panel("Spectrum")
    assert [shade.getRegion() for shade in panel.shades.shades] == [(850, 890)]
    panel.leave_out.trigger()
    for bands, text in (((9, 6, 3), "3:10"), ((5, 6, 6.2), "3:5,7:10")):
        points = ((420 + 20 * band, NOISY[20, 24].mean()) for band in bands)
        empty.drag_on_plot(panel.chart, panel.plot, *points)
        assert tab.skipped.text() == text
    tab.bad_bands.click()
    assert marking.marks.skipped == (3, 4, 7, 8, 9, 22, 23) and len(panel.shades.shades) == 4
    for typed, error in (("2:30", "0 to 23"), (":", "every band"), ("0, 5:7", "")):
        tab.skipped.selectAll()
        empty.qtbot.keyClicks(tab.skipped, typed + "\r")
        assert error in empty.error and tab.bad_bands.isChecked() == bool(error)
    assert marking.marks.skipped == (0, 5, 6) and tab.skipped.text() == "0,5:7"


def test_a_run_names_its_own_marks_and_is_outdated_by_others(gui, tmp_path):
    workspace, marking = gui.workspace, gui.workspace.marking
    marking.mark(COLUMN, [3])
    first = marking.marks
    gui.click(gui.restore.iterations.step)
    gui.settle()
    marking.skip([0])
    second = marking.marks
    gui.click(gui.restore.iterations.pause)  # and so starts over
    gui.settle()
    np.testing.assert_allclose(gui.values("L"), restored(marks=second), atol=1e-5)
    marking.undo()
    assert marking.marks == first and gui.layer("L").name == "L (clean) [outdated]"
    assert gui.save(tmp_path / "L.hdr").record["marks"] == second.record()
    workspace.history.export(tmp_path / "runs.csv")
    (row,) = csv.DictReader((tmp_path / "runs.csv").read_text("utf-8-sig").splitlines())
    assert (row["marks"], row["marks id"]) == ("1 bad mark, 1 band left out", second.digest)
    workspace.recall(workspace.history.runs[0])
    assert marking.marks == second and gui.layer("L").name == "L (clean)"


def test_marks_stay_with_their_cube_and_saved_ones_line_up_with_a_crop(gui, tmp_path):
    marking, whole = gui.workspace.marking, gui.workspace.layer
    marking.verdict = KEEP
    marking.mark(COLUMN, [3])
    marking.verdict = BAD
    save_marks(tmp_path / "a.marks.json", marks := marking.marks)
    add(gui, Cube(NOISY).crop(columns=slice(4, 30)))
    assert not marking.marks and not marking.can_undo
    marking.load(tmp_path / "none.json")
    assert "no file" in gui.error
    marking.load(tmp_path / "a.marks.json")
    assert (marking.marks.kept() == marks.kept()[:, 4:30]).all()
    gui.workspace.choose(whole)
    gui.click(gui.restore.marks.clear)
    assert not marking.marks
    gui.click(gui.restore.marks.undo)
    assert marking.marks == marks


def test_a_profile_is_saved_from_a_run_lined_up_with_a_crop_and_refused_for_another_size(
    gui, tmp_path
):
    workspace, profiles, path = gui.workspace, gui.workspace.profiles, tmp_path / "camera.h5"
    gui.run()
    profiles.save(workspace.result, path)
    gui.settle()
    profiles.open(path)
    assert (
        gui.layer("L").name == "L (clean) [outdated]"
        and "camera.h5" in gui.restore.knowledge.text()
    )
    write_cube(tmp_path / "next.hdr", Cube(NOISY))
    profiles.open(tmp_path / "next.hdr")
    assert "no detector profile" in gui.error and profiles.chosen.name == "camera.h5"

    add(gui, read_cube(tmp_path / "next.hdr").crop(columns=slice(10, 40)))
    assert (workspace.source.knowledge.detector.offset == profiles.chosen.offset[10:40]).all()
    gui.run()
    assert gui.save(tmp_path / "L.hdr").record["detector"] == profiles.chosen.record()
    gui.add_cube(NOISY[:, ::-1])
    gui.run()
    assert "was not used" in gui.doubts and "detector" not in gui.save(tmp_path / "F.hdr").record
    gui.add_cube(NOISY[:, :30])
    assert "48 columns" in gui.warnings and "without it" in gui.warnings
    assert workspace.source.knowledge.detector is None


def test_on_a_flight_the_column_tool_follows_the_detectors_line(empty):
    rows, columns = np.indices(SHAPE[:2])
    sample = columns - rows // 8
    glt = np.dstack([sample + 1, rows + 1]) * (sample >= 0)[..., None]
    flown = np.where(glt[..., :1] > 0, NOISY[rows, sample], np.nan).astype(np.float32)
    add(empty, Cube(flown, glt=glt))
    empty.click(empty.restore.marks.tools["column"])
    empty.drag_on_canvas((20, 30))
    assert (empty.workspace.marking.marks.bad().any(axis=2) == (sample == 28)).all()
