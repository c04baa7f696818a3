"""What a batch carries on with, and what it carries from one capture to the next."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up import contents, scene

from napari_mltl2p import Marks, Settings, read_cube, write_cube
from napari_mltl2p.scale.batch import Batch
from napari_mltl2p.scale.request import Request

NOISY = scene()[1]
QUICK = Settings().changed({"phase1.iterations": 1, "phase2.iterations": 0})


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*sources, settings=QUICK, **asked):
    batch = Batch([*map(Path, sources)], Request(output="out/", settings=settings, **asked))
    batch.run(lambda _: None)
    return batch.entries


@pytest.mark.parametrize("format", ["envi", "source"])
@pytest.mark.parametrize("lost", ["a.*", "a_S.*"])
def test_only_the_missing_parts_are_written_when_it_carries_on(format, lost):
    asked = {"format": format, "parts": ("S", "residual"), "skip_existing": True}
    run(write_cube("a.hdr", NOISY), **asked)
    whole = contents(Path("out"))
    for file in Path("out").glob(lost):
        file.unlink()
    kept = {file: file.stat().st_ino for file in Path("out").iterdir()}
    (other,) = run("a.hdr", settings=QUICK.changed({"strength": 2}), **asked)
    assert "exists" in other.error
    assert run("a.hdr", **asked)[0].state == "restored"
    assert contents(Path("out")) == whole
    assert kept == {file: file.stat().st_ino for file in kept}


def test_a_name_that_is_too_long_for_a_part_fails_alone():
    sources = [write_cube(f"{'a' * size}.hdr", NOISY) for size in (244, 240)]
    long, shorter = run(*sources, parts=("residual",))
    assert ("257 bytes" in long.error, shorter.state) == (True, "restored")


def test_marks_on_whole_columns_go_to_the_cameras_other_captures():
    cubes = {"a.hdr": NOISY, "longer.hdr": np.tile(NOISY, (2, 1, 1)), "other.hdr": NOISY[:, :20]}
    sources = [write_cube(name, data) for name, data in cubes.items()]
    marked = read_cube("a.hdr", lazy=True)
    marks = Marks(NOISY.shape).with_bad(at=np.s_[:, 5, 1]).with_bad(at=np.s_[2:5, 9, 1])
    entries = run(*sources, marks=marks, marked=marked)
    counts = [read_cube(e.target).record.get("marks", {}).get("bad") for e in entries]
    assert counts == [len(NOISY) + 3, 2 * len(NOISY), None]
    assert "it has other columns" in entries[2].warnings[0]
    flight = replace(marked, glt=np.ones((*NOISY.shape[:2], 2), int))
    (entry,) = run("longer.hdr", marks=marks, marked=flight, overwrite=True)
    assert "a map's columns" in entry.warnings[0] and "marks" not in read_cube(entry.target).record


def test_a_specim_capture_stays_envi():
    Path("042/capture").mkdir(parents=True)
    write_cube("042/capture/042.raw", NOISY)
    assert run("042")[0].state == "restored"
    assert contents(Path("out")).keys() == {"042.hdr", "042.img"}
