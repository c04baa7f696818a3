"""No state of the compiler's cache stops a run, or changes its result."""

import errno
import importlib
import os
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from napari_mltl2p.core.numerics import compiled

HEAD = "from napari_mltl2p.core.numerics.compiled import kernel\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a kernel as a new process would: gives 1 × FACTOR + step, and whether it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "_said", set())
    monkeypatch.setattr(compiled, "listeners", [])
    (tmp_path / "outer.py").write_text(
        f"{HEAD}from inner import FACTOR, add\n@kernel\ndef run(x): return add(x * FACTOR)"
    )

    def start(factor=2, step=10):
        (tmp_path / "factors.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "inner.py").write_text(
            f"{HEAD}from factors import FACTOR\n@kernel\ndef add(x): return x + {step}"
        )
        importlib.invalidate_caches()
        run = importlib.import_module("outer").run
        outcome = run(1), bool(run._compiled.stats.cache_misses)
        for name in ("outer", "inner", "factors"):
            del sys.modules[name]
        return outcome

    return start


def test_a_change_in_another_module_is_compiled_in(start):
    assert [start(), start()] == [(12, True), (12, False)]
    assert start(factor=3) == (13, True)
    assert start(factor=3, step=20) == (23, True)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("is_cut", [True, False])
def test_damaged_files_are_made_again(start, tmp_path, pattern, kept, is_cut):
    start()
    for file in tmp_path.rglob(pattern):
        whole = file.read_bytes()
        head = whole[: int(kept * len(whole))]
        file.write_bytes(head if is_cut else head + bytes(64) + whole[len(head) + 64 :])
    assert [start(), start()] == [(12, True), (12, False)]


def test_a_disk_that_fills_up_leaves_no_earlier_code_in_use(start, monkeypatch, caplog):
    def replace(draft, path, replace=os.replace):
        if Path(path).suffix == ".nbc":  # the index is small, and still fits
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(draft, path)

    start()
    monkeypatch.setattr(os, "replace", replace)
    assert [start(step=20), start(step=20)] == [(22, True), (22, True)]
    (notice,) = caplog.messages
    assert "No space left" in notice and "NUMBA_CACHE_DIR" in notice


def test_with_no_folder_to_write_in_it_runs_and_says_so(start, monkeypatch, caplog):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(caching.tempfile, "TemporaryFile", refuse)
    assert start() == (12, True)
    assert "cannot be kept" in caplog.text
