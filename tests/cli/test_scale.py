"""`--memory` and `--scheduler`."""

import os
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from made_up import scene, with_undeclared_fill

from napari_mltl2p import (
    DetectorProfile,
    Marks,
    RestorationWarning,
    lab,
    machine,
    read_cube,
    restore,
    save_detector,
    save_marks,
    write_cube,
)
from napari_mltl2p.cli import main
from napari_mltl2p.scale import batch, job, scheduling

CLEAN, NOISY = scene()


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster


def tasks_run(cluster):
    return sum(worker.state.executed_count for worker in cluster.workers.values())


def assert_as_good_as_whole(path):
    whole = lab.mpsnr(restore(NOISY).clean, CLEAN)
    assert lab.mpsnr(read_cube(path).data, CLEAN) == pytest.approx(whole, abs=0.2)


def test_a_cube_that_does_not_fit_is_never_read_whole(tmp_path, monkeypatch):
    limits = []
    monkeypatch.setattr(job, "fits_in_memory", lambda shape, settings, limit: limits.append(limit))
    monkeypatch.delattr(job, "loaded")
    source, target = write_cube(tmp_path / "in.bil", NOISY), tmp_path / "out.hdr"
    assert main(["restore", str(source), "-o", str(target), "--memory", "2GB", "--stripes"]) == 0
    assert limits == [2 * 10**9]
    assert_as_good_as_whole(target)
    assert read_cube(tmp_path / "out_S.hdr").data[:, 3, 2].mean() == pytest.approx(0.3, abs=0.03)


def test_one_cube_goes_to_the_cluster_as_tiles(cluster, tmp_path):
    source, target = write_cube(tmp_path / "in.hdr", NOISY), tmp_path / "out.tif"
    before = tasks_run(cluster)
    line = ["restore", str(source), "-o", str(target), "--scheduler", cluster.scheduler_address]
    assert main(line) == 0
    assert tasks_run(cluster) > before + 1
    assert_as_good_as_whole(target)


@pytest.mark.parametrize("names", ["a", "ab"], ids=["tiles", "whole cubes"])
def test_marks_and_a_profile_reach_the_cluster(cluster, tmp_path, names):
    offset = np.random.default_rng(0).normal(0, 0.2, NOISY.shape[1:])
    capture, zeros = (NOISY + offset).astype(np.float32), np.zeros_like(offset)
    save_detector(tmp_path / "camera.h5", DetectorProfile(zeros + 1, offset, zeros, zeros, zeros))
    save_marks(tmp_path / "m.json", Marks(NOISY.shape).with_kept(at=np.s_[:, 3, 2]))
    sources = [write_cube(tmp_path / f"{name}.hdr", capture) for name in names]
    given = "--marks", tmp_path / "m.json", "--detector", tmp_path / "camera.h5", "--stripes"
    line = ["restore", *sources, "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address]
    assert main([*map(str, [*line, *given])]) == 0
    stripes = read_cube(tmp_path / "out" / "a_S.hdr").data
    assert not stripes[:, 3, 2].any()
    assert np.median(np.abs(stripes - offset)) < 0.002


def test_a_batch_goes_to_the_cluster_cube_by_cube(cluster, tmp_path, capsys):
    for name, data in {
        "a.hdr": NOISY,
        "b.tif": NOISY,
        "c.mat": NOISY,
        "d.h5": NOISY * np.nan,
    }.items():
        write_cube(tmp_path / name, data)
    os.truncate(tmp_path / "b.tif", 5000)
    before, out = tasks_run(cluster), tmp_path / "out"
    line = ["restore", str(tmp_path), "-o", str(out), "--scheduler", cluster.scheduler_address]
    assert main(line) == 1
    assert "2 restored, 2 failed: b.tif, d.h5" in capsys.readouterr().err
    assert tasks_run(cluster) == before + 3
    for name in ("a.hdr", "c.mat"):
        np.testing.assert_allclose(read_cube(out / name).data, restore(NOISY).clean, atol=1e-5)


@pytest.mark.parametrize("how", ["whole", "quiet", "tiled", "cluster"])
def test_each_file_has_its_findings_and_doubts(how, request, tmp_path, capsys, monkeypatch):
    data = with_undeclared_fill(NOISY)
    with pytest.warns(RestorationWarning):
        expected = restore(data)
    line = ["restore", *(str(write_cube(tmp_path / name, data)) for name in ("a.npy", "b.npy"))]
    line += ["-o", str(tmp_path / "out"), *["-q"] * (how == "quiet")]
    line += ["--report", str(page := tmp_path / "page.html")]
    if how == "tiled":
        monkeypatch.setattr(job, "fits_in_memory", lambda *_: False)
    if how == "cluster":
        line += ["--scheduler", request.getfixturevalue("cluster").scheduler_address]
    assert main(line) == 0 and expected.findings
    assert page.read_text("utf-8").count("The worst band: ") >= 2
    printed = capsys.readouterr().err.splitlines()
    for name in ("a.npy", "b.npy"):
        assert all(printed.count(f"warning: {name}: {doubt}") == 1 for doubt in expected.doubts)
        assert all((f"{name}: {text}" in printed) == (how != "quiet") for text in expected.findings)


def test_each_threads_warnings_stay_its_own():
    together = threading.Barrier(2)

    def work(name):
        with scheduling.collected_warnings() as caught:
            together.wait()
            for text in (name, "the same for both"):
                warnings.warn(text, stacklevel=1)
            together.wait()
        return [*map(str, caught)]

    shown = warnings.showwarning
    with ThreadPoolExecutor(2) as pool:
        assert [*pool.map(work, "ab")] == [[name, "the same for both"] for name in "ab"]
    assert warnings.showwarning is shown


def test_a_tasks_warning_comes_back_from_the_cluster(cluster):
    def work(number):
        warnings.warn("from a tile", stacklevel=1)
        return 2 * number

    with scheduling.connect(cluster.scheduler_address), scheduling.collected_warnings() as caught:
        assert [*scheduling.OnDask(lambda *_: None)(work, range(3))] == [0, 2, 4]
    assert [*map(str, caught)].count("from a tile") == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [("0::/slurm/job", machine.CGROUP_V2), ("3:cpu:/\n5:memory:/slurm/job", machine.CGROUP_V1)],
)
def test_the_limit_of_every_enclosing_control_group_counts(tmp_path, membership, files):
    mount, limit, used, _ = files
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    for group, most in {"": "max", "slurm": "900", "slurm/job": "5000"}.items():
        (folder := tmp_path / mount / group).mkdir(parents=True)
        (folder / limit).write_text(most)
        (folder / used).write_text("300")
        (folder / "memory.stat").write_text("file 50\ntotal_cache 50\n")
    assert [*machine.cgroup_headroom(tmp_path)] == [4750, 650]


@pytest.mark.parametrize("names", ["a", "ab"], ids=["tiles", "whole cubes"])
def test_a_run_ends_when_the_last_worker_is_lost(tmp_path, monkeypatch, capsys, names):
    @contextmanager
    def connect(address):
        with scheduling.connect(address) as client:
            cluster.sync(cluster.workers[0].close)
            yield client

    monkeypatch.setattr(batch, "connect", connect)
    monkeypatch.setattr(scheduling, "LOST_SECONDS", 0.3)
    sources = [str(write_cube(tmp_path / f"{name}.hdr", NOISY)) for name in names]
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        line = ["-o", str(tmp_path / "out"), "--scheduler", cluster.scheduler_address]
        assert main(["restore", *sources, *line]) == 1
    assert capsys.readouterr().err.count("has had no worker") == 1


@pytest.mark.parametrize("name", ["a.hdr", "a.zarr", "a.mat"])
def test_a_save_keeps_within_its_memory(tmp_path, name):
    write_cube(tmp_path / f"imports-{name}", NOISY, memory=1)
    cube = np.broadcast_to(np.float32(1.5), (200, 100, 100))
    tracemalloc.start()
    try:
        write_cube(tmp_path / name, cube, dtype="int16", memory=4 * 10**6)
        assert tracemalloc.get_traced_memory()[1] < 4 * 10**6
    finally:
        tracemalloc.stop()
    assert (read_cube(tmp_path / name).data == 2).all()


@pytest.mark.parametrize(
    ("bands", "cause"), [(30_000, "the limit is 10,000"), (9000, "B is allowed")]
)
def test_too_many_bands_are_refused_at_once(tmp_path, capsys, bands, cause):
    source = write_cube(tmp_path / "in.npy", np.zeros((8, 8, bands)))
    limit = f"{psutil.Process().memory_info().rss // 10**6 + 300}MB"
    assert main(["restore", str(source), "-o", str(tmp_path / "a.npy"), "--memory", limit]) == 1
    assert cause in capsys.readouterr().err
