"""A large cube's first picture, which is no result, and the estimates that go on behind it."""

import threading

import numpy as np
import pytest
from driver import CLEAN, NOISE, NOISY, SETTINGS

from napari_mltl2p import lab, restore
from napari_mltl2p.core.inputs.detector import DetectorProfile
from napari_mltl2p.core.inputs.marks import BAD, KEEP
from napari_mltl2p.plugin.contributions import write_layer
from napari_mltl2p.plugin.work import provisional, source
from napari_mltl2p.plugin.work.source import WatchedRestorer

TRUTH = np.pad(CLEAN, ((0, 40), (0, 32), (0, 0)), "symmetric")
LARGE = lab.simulate(TRUTH, NOISE).noisy


@pytest.fixture
def slow(monkeypatch):
    """Holds the whole cube's estimates until it is set, and counts how often they are begun."""
    opened, estimate = threading.Event(), WatchedRestorer.estimate
    opened.begun = 0

    def held(self, settings, *, checkpoint, **options):
        opened.begun += not self.has_estimates(settings)
        while not opened.wait(0.005):
            checkpoint()
        return estimate(self, settings, checkpoint=checkpoint, **options)

    monkeypatch.setattr(WatchedRestorer, "estimate", held)
    yield opened
    opened.set()


@pytest.fixture
def large(empty, slow, monkeypatch):
    monkeypatch.setattr(source, "LARGE_VALUES", NOISY.size)
    monkeypatch.setattr(provisional, "LEAST_SIDE", 20)
    empty.add_cube(LARGE)
    return empty


def press_run(gui):
    gui.click(gui.restore.controls.run)
    gui.until(lambda: gui.workspace.display.provisional)
    return gui.workspace.display.provisional


def test_a_first_picture_is_restored_but_no_result_and_the_run_replaces_it(large, slow, tmp_path):
    assert press_run(large).strides == (2, 2)
    errors = [np.std((cube - TRUTH)[::2, ::2]) for cube in (large.values("L"), LARGE)]
    assert errors[0] < errors[1] / 3
    layer, workspace = large.layer("L"), large.workspace
    assert layer.name == "L (clean) [provisional]" and large.message.startswith("Provisional")
    assert large.viewer.canvas.overlays.text.text.endswith("provisional")
    assert not (workspace.shown or workspace.result or workspace.history.runs)
    with pytest.raises(ValueError, match="provisional"):
        write_layer(str(tmp_path / "L.hdr"), *layer.as_layer_data_tuple()[:2])
    slow.set()
    large.settle()
    np.testing.assert_allclose(
        large.values("L"), restore(LARGE, settings=SETTINGS).clean, atol=1e-5
    )
    assert layer.name == "L (clean)" and large.message.count(" is done, ")
    assert write_layer(str(tmp_path / "L.hdr"), *layer.as_layer_data_tuple()[:2])


def test_a_close_up_is_restored_pixel_for_pixel_and_goes_with_its_run(large):
    camera = large.viewer.scene.camera
    camera.update({"zoom": max(large.viewer.canvas.size) / 24, "center": (0, 60, 20)})
    picture = press_run(large)
    rows, columns = picture.window
    assert picture.strides == (1, 1) and rows.start < 60 < rows.stop < 75 and columns.stop < 35
    assert list(large.layer("L").translate) == [0, rows.start, columns.start]
    errors = [
        np.std(cube - TRUTH[rows, columns]) for cube in (large.values("L"), LARGE[rows, columns])
    ]
    assert errors[0] < errors[1] / 2
    large.click(large.restore.controls.stop)
    large.settle()
    assert large.visible == ["noisy"] and not large.restore.save.isEnabled()


def test_a_first_picture_heeds_the_marks_and_the_profile(large):
    workspace, rng = large.workspace, np.random.default_rng(1)
    offset = rng.normal(0, 0.2, (LARGE.shape[1], 1)) + rng.normal(0, 0.05, LARGE.shape[1:])
    large.add_cube(data := (LARGE + offset).astype(np.float32))
    workspace.profiles.choose(
        DetectorProfile(1 + 0 * offset, offset, offset > 9, *[0 * offset] * 2)
    )
    workspace.marking.skip([2])
    workspace.marking.verdict = KEEP
    workspace.marking.mark(np.arange(LARGE.shape[1])[None] == 6, [5])
    workspace.marking.verdict = BAD
    press_run(large)
    clean, stripes = large.values("L")[::2, ::2], large.values("S")[::2, ::2]
    assert (clean[..., 2] == data[::2, ::2, 2]).all() and not stripes[:, 3, 5].any()
    assert np.std((clean - TRUTH[::2, ::2])[..., 6:]) < 0.02


def test_a_first_preview_is_provisional_and_tuning_it_keeps_the_estimate_going(large, slow):
    workspace = large.workspace
    workspace.set_preview()
    large.until(lambda: workspace.display.provisional)
    first = workspace.display.provisional
    assert large.layer("L").name == "L (clean) [provisional preview]"
    workspace.change({"strength": 2.0})
    large.until(lambda: workspace.display.provisional is not first)
    slow.set()
    large.settle()
    assert large.layer("L").name == "L (clean) [preview]" and slow.begun == 1
    assert workspace.shown.run.settings.strength == 2


def test_run_takes_over_the_estimate_that_is_under_way(empty, slow):
    empty.viewer.add_image(NOISY.transpose(2, 0, 1))
    empty.until(lambda: slow.begun)
    empty.click(empty.restore.controls.run)
    slow.set()
    empty.settle()
    assert slow.begun == 1 and empty.message.count(" is done, ")


@pytest.mark.parametrize("shape", [(1000, 1000, 200), (16, 90000, 200), (30000, 300, 400)])
def test_the_sample_is_small_and_keeps_enough_of_a_short_side(shape):
    taken = provisional.thinned((slice(0, shape[0]), slice(0, shape[1])), shape)
    sides = [len(range(size)[span]) for size, span in zip(shape, taken, strict=False)]
    assert np.prod(sides) <= shape[0] * shape[1] / 40
    assert min(sides) >= min(*shape[:2], provisional.LEAST_SIDE)
