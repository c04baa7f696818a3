"""Every iteration, going back through them, and progress."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from driver import NOISY, SETTINGS
from qtpy.QtCore import QPointF, Qt

from napari_mltl2p import Settings, iterate, load_settings, restore
from napari_mltl2p.core.pipeline import restorer
from napari_mltl2p.plugin.work import jobs, progress, timeline
from napari_mltl2p.plugin.work.run import Point, Run

LONG = SETTINGS.changed({"phase1.iterations": 3, "phase2.iterations": 4})


@pytest.fixture(scope="module")
def steps():
    return list(iterate(NOISY, settings=LONG))


def test_every_iteration_reaches_the_layers_unless_the_user_skips(gui, steps, monkeypatch):
    monkeypatch.setattr(jobs, "REST", 10**6)
    monkeypatch.setattr(jobs, "LONGEST_REST_MS", 10**6)
    gui.run()
    seen = {"L": [], "S": []}
    for role, pictures in seen.items():
        gui.layer(role).events.data.connect(lambda e, got=pictures: got.append(e.value[5]))
    gui.workspace.set_settings(LONG)
    gui.run()
    np.testing.assert_allclose(seen["L"], [step.clean[..., 5] for step in steps], atol=1e-5)
    np.testing.assert_allclose(seen["S"], [step.stripes[..., 5] for step in steps], atol=1e-5)
    gui.restore.iterations.every.click()
    gui.workspace.change({"strength": 2.0})
    gui.run()
    assert len(seen["L"]) == len(steps) + 2 and len(gui.workspace.shown.run.points) == len(steps)


def test_scrubbing_finds_every_iteration_in_bounded_memory(gui, steps, monkeypatch, tmp_path):
    bound = 5 * steps[-1].nbytes
    monkeypatch.setattr(timeline, "MOST_BYTES", bound)
    gui.workspace.set_settings(LONG)
    gui.run()
    slider, computed = gui.restore.iterations.iteration, 0
    for number in (2, 6, 1, 4):
        slider.setValue(number)
        computed += gui.workspace.timeline.wanted is not None
        gui.settle()
        np.testing.assert_allclose(gui.values("L"), steps[number - 1].clean, atol=1e-5)
        assert gui.layer("S").name == f"S (stripes) [iteration {number}]"
        assert gui.workspace.timeline.nbytes <= bound
    assert (
        computed and "run" in gui.restore.saves.text() and "iteration 1" in gui.restore.saves.text()
    )
    saved = gui.save(tmp_path / "early.hdr")
    again = restore(NOISY, settings=load_settings(tmp_path / "early.hdr"))
    np.testing.assert_allclose([saved.data, again.clean], [steps[3].clean] * 2, atol=1e-5)

    gui.click(gui.restore.iterations.step)
    gui.settle()
    assert gui.layer("L").name == "L (clean) [iteration 5]" and gui.workspace.runner.state == "idle"

    chart = gui.panel("Convergence").chart
    plot = chart.plots[1]
    spot = chart.mapFromScene(plot.vb.mapViewToScene(QPointF(7, np.mean(plot.viewRange()[1]))))
    gui.qtbot.mouseClick(chart.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    assert slider.value() == 7 and gui.layer("L").name == "L (clean)"


def test_a_run_that_was_changed_in_a_pause_is_replayed_as_it_went(gui, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_BYTES", 1)
    pictures = []
    for threshold in (1.0, 1.0, 1.0, 4.0):
        gui.workspace.change({"phase2.iterations": 3, "phase2.threshold": threshold})
        gui.click(gui.restore.iterations.step)
        gui.settle()
        pictures.append(gui.values("L"))
    gui.click(gui.restore.iterations.pause)
    gui.settle()
    for index in (3, 2):
        gui.workspace.scrub(index)
        gui.settle()
        np.testing.assert_allclose(gui.values("L"), pictures[index], atol=1e-5)


def test_the_contrast_of_s_follows_a_run_and_stays_for_scrubbing(gui):
    workspace, fitted = gui.workspace, []
    workspace.display.switch(side_by_side=True)
    workspace.set_settings(Settings.preset("paper").changed({"phase1.iterations": 6}))
    workspace.display.go_to_band(5)
    for _ in range(6):
        gui.click(gui.restore.iterations.step)
        gui.settle()
        fitted.append(limit := gui.layer("S").contrast_limits[1])
        assert np.mean(np.abs(gui.values("S")[..., 5]) > 1.2 * limit) < 0.01
    assert fitted[-1] > 1.5 * fitted[0]
    workspace.scrub(0)
    gui.settle()
    assert gui.layer("S").contrast_limits[1] == fitted[-1]


def test_estimating_shows_progress_that_moves(empty, monkeypatch):
    allowed, estimate = threading.Semaphore(0), restorer.estimate

    def slow(data, nodata, settings, run, *others):
        for _ in run(abs, range(4)):
            allowed.acquire(timeout=60)
        return estimate(data, nodata, settings, run, *others)

    monkeypatch.setattr(restorer, "estimate", slow)
    empty.viewer.add_image(NOISY.transpose(2, 0, 1))
    bar = empty.restore.controls.progress
    for text in ("25%", "50%"):
        empty.until(lambda text=text: bar.text() == f"Estimating: pass 1, {text}")
        allowed.release()
    allowed.release(2)
    empty.settle()
    assert bar.text() == "Ready"


def test_the_time_left_follows_the_iterations_and_their_convergence():
    def text(settings, changes, waited=0):
        points = tuple(
            Point(2, number, settings, 0, {"clean": change, "stripes": 0}, 0, None, seconds=10)
            for number, change in enumerate(changes, 1)
        )
        run = Run(
            1,
            "cube",
            settings,
            (),
            None,
            None,
            result=True,
            points=points,
            seconds=10 * len(points),
        )
        return progress.of_run(run, waited).text

    fixed = SETTINGS.changed({"phase2.iterations": 50})
    assert text(fixed, [0.8, 0.4]) == "Phase 2, iteration 2, about 8 min left"
    converging = replace(fixed, phase2=replace(fixed.phase2, tolerance=0.06))
    assert text(converging, [0.8, 0.4], waited=4).endswith("about 26 s left")
    assert text(converging, [0.8, 0.4], waited=20).endswith("about 40 s left")
    assert text(converging, [0.8]).endswith("about 70 s left")
    assert text(converging, [0.8] * 8).endswith("up to 7 min left")


def test_the_time_left_under_paper_is_near_the_truth():
    """The times and changes are those of the sample."""
    paper, changes = Settings.preset("paper"), (0.067, 0.036, 0.016, 0.010, 0.0075, 0.0059, 0.0049)
    points = [
        Point(1, n, paper, 0, {"clean": 0.1, "stripes": 0}, 0, None, 0.1) for n in range(1, 11)
    ]
    for n, change in enumerate(changes, 1):
        points.append(
            Point(2, n, paper, 0, {"clean": change, "stripes": 0}, 0, None, 0.5 + (n == 1))
        )
    for done in (1, 10, 11, 12):
        left = sum(point.seconds for point in points[done:])
        assert left / 2 < progress.seconds_left(points[:done], paper) < 2 * left
