import errno
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from made_up import CF_SUFFIXES, SUFFIXES, contents, counting, write_envi, write_raster

from napari_mltl2p import read_cube, write_cube
from napari_mltl2p.io.writing import drafts

OLD, NEW = counting((4, 5, 6)), counting((60, 50, 40)) + 1
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


@pytest.mark.parametrize("suffix", SUFFIXES + CF_SUFFIXES)
def test_nothing_is_overwritten_unasked(tmp_path, suffix):
    path = write_cube(tmp_path / f"a{suffix}", OLD)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite"):
        write_cube(path, NEW)
    assert contents(tmp_path) == before
    np.testing.assert_array_equal(read_cube(write_cube(path, NEW, overwrite=True)).data, NEW)
    assert {file.name for file in tmp_path.iterdir()} == {name.split("/")[0] for name in before}


def test_envi_replaces_its_own_data_file_and_spares_another_cubes_header(tmp_path):
    header = write_envi(tmp_path, OLD, names=("a.hdr", "a.raw"))
    write_cube(header, OLD + 1, overwrite=True)
    write_cube(tmp_path / "a.img", NEW)
    assert contents(tmp_path).keys() == {"a.hdr", "a.raw", "a.img", "a.img.hdr"}
    np.testing.assert_array_equal(read_cube(header).data, OLD + 1)
    np.testing.assert_array_equal(read_cube(tmp_path / "a.img").data, NEW)


def test_a_lone_data_file_is_not_overwritten_either(tmp_path):
    (tmp_path / "a.img").write_bytes(b"precious")
    with pytest.raises(FileExistsError, match=r"a\.img"):
        write_cube(tmp_path / "a.hdr", NEW)


@posix_only
@pytest.mark.parametrize(
    ("suffix", "memory"), [*((s, None) for s in (*SUFFIXES, ".nc")), (".mat", 1)]
)
def test_a_full_disk_leaves_the_earlier_file(tmp_path, suffix, memory):
    import resource

    path = write_cube(tmp_path / f"a{suffix}", OLD)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"a\.\w+ was not written") as caught:
            write_cube(path, NEW, overwrite=True, memory=memory)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert contents(tmp_path) == before


@posix_only
@pytest.mark.parametrize("options", [{}, {"compress": "deflate", "tiled": True}])
def test_a_copy_that_outgrows_the_disk_is_not_kept(tmp_path, options):
    import resource

    source = write_raster(tmp_path / "in.tif", NEW * 0, **options)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (source.stat().st_size + 20, limits[1]))
    try:
        with pytest.raises(OSError, match=r"out\.tif was not written"):
            write_cube(tmp_path / "out.tif", read_cube(source).with_data(NEW), format="source")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing", range(4))
def test_envi_rolls_back_if_any_rename_fails(tmp_path, monkeypatch, failing):
    path = write_cube(tmp_path / "a.hdr", OLD)
    before, rename, calls = contents(tmp_path), Path.replace, iter(range(99))

    def interrupted(source, target):
        if next(calls) == failing:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_cube(path, NEW, overwrite=True)
    assert contents(tmp_path) == before


# Overwrites each file given, in a process that is killed at the rename that its folder names.
KILLED_SAVES = """
import os, pathlib, sys, numpy
from napari_mltl2p import write_cube

for path in map(pathlib.Path, sys.argv[1:]):
    if os.fork() == 0:
        calls, rename = iter(range(99)), pathlib.Path.replace
        def dying(source, target):
            if next(calls) == int(path.parent.name):
                os.kill(os.getpid(), 9)
            return rename(source, target)
        pathlib.Path.replace = dying
        write_cube(path, numpy.ones((7, 8, 9)), overwrite=True)
        os._exit(0)
    print(os.WTERMSIG(os.wait()[1]), flush=True)
"""


@posix_only
@pytest.mark.filterwarnings("ignore:A save over")
def test_a_kill_at_any_moment_leaves_the_earlier_cube(tmp_path):
    paths = [tmp_path / "envi" / str(at) / "a.hdr" for at in range(4)]
    paths.append(tmp_path / "npy" / "0" / "a.npy")
    for path in paths:
        path.parent.mkdir(parents=True)
        write_cube(path, OLD)
    run = subprocess.run([sys.executable, "-c", KILLED_SAVES, *paths], capture_output=True)
    assert [*map(int, run.stdout.split())] == [signal.SIGKILL] * 5
    for path in paths:
        names = {path.name, path.name.replace("hdr", "img")}
        for name in names:
            np.testing.assert_array_equal(read_cube(path.with_name(name)).data, OLD)
        np.testing.assert_array_equal(read_cube(write_cube(path, NEW, overwrite=True)).data, NEW)
        assert contents(path.parent).keys() == names


def test_only_this_hosts_dead_drafts_are_cleared(tmp_path, monkeypatch):
    def draft_on(host):
        with monkeypatch.context() as patch:
            patch.setattr(drafts, "_host", lambda: host)
            patch.setattr(os, "getpid", lambda: 2**22 + 1)  # above any number that Linux gives
            with drafts.drafting(tmp_path / f"{'a' * 50}-one.npy") as draft:
                return draft

    dead, elsewhere = draft_on(drafts._host()), draft_on("0ther0")
    dead.touch()
    elsewhere.touch()
    write_cube(tmp_path / f"{'a' * 50}-two.npy", OLD)
    assert (dead.exists(), elsewhere.exists()) == (False, True)


def test_a_cancelled_store_leaves_the_earlier_one_and_no_other_folder_is_replaced(tmp_path):
    def cancel(*_):
        raise KeyboardInterrupt

    path = write_cube(tmp_path / "a.zarr", OLD)
    (tmp_path / "b.zarr").mkdir()
    (tmp_path / "b.zarr" / "thesis.txt").write_text("precious")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write_cube(path, NEW, overwrite=True, progress=cancel)
    with pytest.raises(ValueError, match="no Zarr store"):
        write_cube(tmp_path / "b.zarr", NEW, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("overwrite", [True, False])
def test_two_writers_of_one_name_take_turns(tmp_path, overwrite):
    together = threading.Barrier(2)

    def save(path, values):
        together.wait()
        with suppress(FileExistsError):
            write_cube(path, values, overwrite=overwrite)
            return values

    with ThreadPoolExecutor(2) as pool:
        for attempt in range(15):
            path = tmp_path / f"{0 if overwrite else attempt}.hdr"
            saved = [v for v in pool.map(save, [path] * 2, [OLD, OLD[:2] + 1]) if v is not None]
            assert len(saved) == 1 + overwrite
            assert any(np.array_equal(read_cube(path).data, values) for values in saved)
    assert {file.suffix for file in tmp_path.iterdir()} == {".hdr", ".img"}


def test_the_flag_of_a_writer_that_died_on_another_machine_holds_nobody_up(tmp_path):
    (flag := tmp_path / f"{drafts.PREFIX}0ther0-1-abc{drafts.FLAG}").touch()
    os.utime(flag, (0, flag.stat().st_mtime - drafts.LONGEST_TURN + 0.2))
    path = write_cube(tmp_path / "a.hdr", OLD)
    assert path.stat().st_ctime - flag.stat().st_mtime > drafts.LONGEST_TURN - 0.1


@pytest.mark.parametrize("suffix", [".hdr", ".tif", ".zarr"])
def test_a_long_name_is_saved_and_one_that_no_disk_takes_refused(tmp_path, suffix):
    path = tmp_path / ("é" * 100 + suffix.rjust(50, "a"))
    write_cube(path, OLD)
    np.testing.assert_array_equal(read_cube(write_cube(path, NEW, overwrite=True)).data, NEW)
    with pytest.raises(ValueError, match="256 bytes"):
        write_cube(path.with_name(f"longer{path.name}"), OLD)


def test_no_path_is_longer_while_a_products_folder_is_copied(tmp_path):
    source = write_cube(tmp_path / f"{'a' * 30}.zarr", OLD)
    (out := tmp_path / "out").mkdir()

    def longest(*_):
        lengths.append(max(len(str(path)) for path in out.rglob("*")))

    lengths = []
    write_cube(out / source.name, read_cube(source), format="source", progress=longest)
    longest()
    assert len(lengths) > 1 and max(lengths) == lengths[-1]
