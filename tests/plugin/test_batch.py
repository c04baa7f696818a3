"""The Batch tab."""

import os
import time

import numpy as np
import pytest
from driver import SETTINGS
from made_up import contents, scene, with_undeclared_fill

from napari_mltl2p import Cube, load_settings, read_cube, with_references, write_cube
from napari_mltl2p.core.pipeline import memory
from napari_mltl2p.plugin.canvas import running
from napari_mltl2p.plugin.canvas.layers import cube_of, layer_data
from napari_mltl2p.scale import job

NOISY = scene()[1]


@pytest.fixture
def tab(empty):
    tab = empty.restore.batch
    empty.restore.tabs.setCurrentWidget(tab)
    yield tab
    empty.workspace.halt()
    empty.settle()
    tab.clear.click()
    tab.options.folder.clear()
    tab.options.parts["stripes"].setChecked(False)


def states(tab):
    items = map(tab.queue.topLevelItem, range(tab.queue.topLevelItemCount()))
    return {item.text(0): item.text(1) for item in items}


def press(window, button):
    window.click(button)
    window.settle()


def test_a_folder_is_restored_and_each_file_tells_how_it_went(empty, tab, tmp_path):
    write_cube(tmp_path / "a.npy", with_undeclared_fill(NOISY))
    os.truncate(write_cube(tmp_path / "b.tif", NOISY), 5000)
    write_cube(tmp_path / "a_mask.npy", NOISY)
    tab.add([tmp_path])
    empty.settle()
    assert "a_mask.npy" in empty.workspace.batcher.messages.text
    tab.options.report.setChecked(True)
    press(empty, tab.start)
    assert states(tab) == {"a.npy": "restored, 1 warning", "b.tif": "failed"}
    assert "looks like a fill" in tab.details.text()
    assert load_settings(tmp_path / "restored" / "a.npy") == SETTINGS
    assert "looks like a fill" in (tmp_path / "restored" / "report.html").read_text("utf-8")
    tab.options.report.setChecked(False)
    before = contents(tmp_path)
    press(empty, tab.start)
    assert states(tab)["a.npy"] == "skipped"
    tab.options.folder.setText(str(tmp_path))
    press(empty, tab.start)
    assert "would replace the input" in tab.details.text() and contents(tmp_path) == before


def test_a_batch_says_that_it_lacks_the_inputs_references_and_shows_a_result_alone(
    empty, tab, tmp_path
):
    cube = with_references(Cube(NOISY), np.zeros(NOISY.shape[1:]))
    data, options, _ = layer_data(cube, "tuned")
    empty.viewer.add_image(data, **options)
    empty.workspace.display.switch(side_by_side=True)
    tab.add([write_cube(tmp_path / "a.npy", NOISY)])
    empty.settle()
    for is_lacking in (False, True):
        assert ("references are not carried over" in tab.carried.text()) == is_lacking
        tab.options.references.use.setChecked(False)
    press(empty, tab.start)
    press(empty, tab.open)
    assert empty.visible == ["a restored"] and not empty.viewer.canvas.grid.enabled


def test_a_cancelled_batch_carries_on_with_its_own_settings(empty, tab, tmp_path, monkeypatch):
    def write(path, cube, progress, **options):
        while path.name == "b.npy" and held[:1] != ["released"]:
            held.append(path)
            progress(0, 1)
            time.sleep(0.005)
        write_cube(path, cube, progress=progress, **options)

    held = []
    monkeypatch.setattr(job, "write_cube", write)
    tab.add([write_cube(tmp_path / name, NOISY) for name in ("a.npy", "b.npy")])
    empty.settle()
    tab.options.parts["stripes"].setChecked(True)
    empty.click(tab.start)
    empty.until(lambda: held)
    press(empty, tab.cancel)
    assert states(tab) == {"a.npy": "restored", "b.npy": "waiting"}
    assert sorted(contents(tmp_path / "restored")) == ["a.npy", "a_S.npy", "b_S.npy"]
    held[:] = ["released"]
    empty.workspace.change({"strength": 2.0})
    assert tab.cancel.text() == "Carry on"
    press(empty, tab.cancel)
    assert set(states(tab).values()) == {"restored"} and tab.progress.format() == "2 of 2"
    assert load_settings(tmp_path / "restored" / "b.npy") == SETTINGS


def test_a_cube_too_large_for_run_goes_to_a_file_that_opens_lazily(
    empty, tab, tmp_path, monkeypatch
):
    cube = read_cube(write_cube(tmp_path / "a.hdr", NOISY), lazy=True).crop(rows=slice(4, None))
    data, options, _ = layer_data(cube, "a")
    layer = empty.viewer.add_image(data, **options)
    empty.settle()
    for module in (job, running):
        monkeypatch.setattr(module, "fits_in_memory", lambda *_: False)
    monkeypatch.delattr(job, "loaded")
    with monkeypatch.context() as patch:
        patch.setattr(memory, "available_memory", lambda: 0)
        empty.run()
    assert "Batch tab" in empty.error
    press(empty, tab.this_cube)
    tab.add([tmp_path])  # the same file again, whose crop must stay
    empty.settle()
    press(empty, tab.start)
    result = cube_of(empty.viewer.layers["a restored"])
    assert not isinstance(result.data, np.ndarray) and empty.workspace.layer is layer
    assert abs(result.data[:, :, :] - scene()[0][4:]).mean() < 0.01


def test_a_batch_learns_a_profile_and_uses_it_with_references_and_skipped_bands(
    empty, tab, tmp_path
):
    for seed, name in enumerate("ab"):
        write_cube(tmp_path / f"{name}.hdr", scene(seed=seed)[1] + 5 + seed)
        write_cube(tmp_path / f"DARKREF_{name}.hdr", np.full((1, 28, 12), 5 + seed))
    empty.add_cube(NOISY)
    marking = empty.workspace.marking
    marking.replace(marking.marks.with_skipped([1]).with_kept(at=np.s_[:, 3, :]))
    tab.add([tmp_path])
    empty.settle()
    tab.options.references.use.click()
    tab.learn_profile(tmp_path / "camera.h5")
    empty.settle()
    for said in ("profile camera.h5", "1 skipped band", "whole columns hold"):
        assert said in tab.carried.text()
    press(empty, tab.start)
    tab.options.references.use.click()
    result = read_cube(tmp_path / "restored" / "b.hdr")
    assert result.record["detector"]["name"] == "camera.h5"
    assert result.record["references"] == {"dark": "DARKREF_b.hdr"}
    np.testing.assert_allclose(result.data[..., 1], scene(seed=1)[1][..., 1], atol=1e-5)
    errors = abs(result.data - scene()[0]).mean(axis=0)
    assert errors[11, 5] < 0.02 and errors[3, 2] > 0.25  # the column that is marked to keep
    press(empty, tab.profile)
    assert empty.workspace.profiles.chosen is None
