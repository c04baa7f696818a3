"""The table of doubts and corrections."""

import sys

import numpy as np
import pytest
from driver import CLEAN, SHAPE
from made_up import with_undeclared_fill

from napari_mltl2p.plugin.canvas.spotlight import outline
from napari_mltl2p.plugin.work.review import doubtfulness

DEAD = np.s_[:, 30, 8:12]
FAULTY = (CLEAN + np.random.default_rng(0).normal(0, 0.02, SHAPE)).astype(np.float32)
FAULTY[DEAD] = 0


def pick(gui, words):
    tab = gui.restore.review
    gui.restore.tabs.setCurrentWidget(tab)
    at = next(at for at, item in enumerate(gui.workspace.reviewer.items) if words in item.text)
    tab.table.selectRow(at)
    gui.settle()
    return tab


@pytest.fixture
def run(empty):
    empty.add_cube(FAULTY)
    empty.run()
    return empty


def test_a_click_goes_to_a_correction_and_another_rejects_it(run):
    workspace, mended = run.workspace, run.values("L")
    tab = pick(run, "column 30")
    assert 8 <= workspace.display.sliders.band < 12 and workspace.display.side_by_side
    assert set(np.nonzero(workspace.spotlight.place.pixels)[1]) == {30}
    assert set(np.nonzero(workspace.spotlight.overlay.tint.colours[..., 3])[1]) == {27, 33}
    run.click(tab.overrule)
    run.settle()
    assert np.abs(run.values("L")[DEAD]).mean() < 0.05 < mended[DEAD].mean()
    assert (tab.table.currentItem().text(), tab.overrule.text()) == ("Rejected", "Take back")
    run.click(tab.undo)
    run.settle()
    np.testing.assert_array_equal(run.values("L"), mended)
    assert tab.table.currentItem().text() == "Applied" and not workspace.marking.marks
    run.restore.tabs.setCurrentWidget(run.restore.settings)
    assert not workspace.spotlight.overlay.visible


def test_doubts_come_first_and_what_was_left_alone_can_be_accepted(empty):
    road = with_undeclared_fill(FAULTY)
    road[:, 20] += 0.015
    empty.add_cube(road)
    empty.run()
    listed = empty.workspace.reviewer.items
    assert listed[0].is_doubt and "(nodata)" not in listed[0].text
    odds = [doubtfulness(item.correction) for item in listed if not item.is_doubt]
    assert len(odds) > 1 and odds == sorted(odds, reverse=True)
    tab = pick(empty, "Left in L")
    subject = empty.workspace.reviewer.selected.subject
    assert tab.overrule.text() == "Accept"
    empty.click(tab.overrule)
    empty.settle()
    assert empty.workspace.shown.knowledge.marks.ruled(accepted=True) == [subject]
    assert tab.table.currentItem().text() == "Accepted"
    empty.click(tab.overrule)
    assert not empty.workspace.marking.marks


def test_many_lines_get_ticks_that_leave_the_picture_free():
    lines = np.zeros((64, 64), bool)
    lines[:, ::6] = True
    ticks = outline(lines)
    assert (ticks[0] == lines[0]).all() and not ticks[2:-2, 2:-2].any()


def test_the_window_works_without_naparis_private_code(run, monkeypatch):
    workspace = run.workspace
    monkeypatch.setitem(sys.modules, "napari_mltl2p.plugin.canvas.overlay", None)
    for tinter in (workspace.spotlight, workspace.marker):
        monkeypatch.setattr(tinter, "overlay", None)
    pick(run, "column 30")
    workspace.marking.mark(np.arange(SHAPE[1])[None] == 7, workspace.display.bands)
    run.run()
    assert "cannot draw the outline" in run.warnings and "cannot draw the marks" in run.warnings
    assert workspace.shown.knowledge.marks.bad().any()


def test_an_outline_is_whole_in_every_pane_after_they_were_laid_out_anew(empty):
    workspace = empty.workspace
    for cube in (np.tile(FAULTY[:8], (1, 3, 1)), FAULTY):
        empty.add_cube(cube)
        workspace.spotlight.show(np.s_[:, 30:31], 3)
        empty.settle()
        empty.viewer.screenshot(flash=False)  # the panes are laid out when they are drawn
    picture = empty.viewer.screenshot(flash=False).astype(int)
    is_outline = picture[..., 0] - picture[..., 2] > 150
    counts = [
        pane.sum() for half in np.array_split(is_outline, 2) for pane in np.array_split(half, 2, 1)
    ]
    assert min(counts) > 0.8 * max(counts) > 0
