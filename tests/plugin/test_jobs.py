"""How a worker hands its items to the window."""

import threading

import pyproj
import pytest

from napari_mltl2p.plugin.work import jobs
from napari_mltl2p.plugin.work.messages import Messages


@pytest.fixture
def worker(qtbot):
    made = jobs.Worker(Messages())
    yield made
    made.cancel()
    qtbot.waitUntil(lambda: made.quiet)


def test_job_after_job_can_use_pyproj(worker, qtbot):
    """It crashes in a thread that has lost its `threading.local` values."""
    seen = []

    def work(checkpoint):
        yield threading.get_native_id(), pyproj.CRS.from_epsg(32633).name

    for _ in range(3):
        worker.start("look", work, seen.append)
        qtbot.waitUntil(lambda: worker.quiet, timeout=60_000)
    threads, names = map(set, zip(*seen, strict=True))
    assert len(threads) == 3 and names == {"WGS 84 / UTM zone 33N"}


def start_counting(worker, qtbot):
    """Start a job that may skip, which yields 0, 1, 2 and so on, one for each call of `advance`."""
    shown, allowed, posted = [], threading.Semaphore(0), []

    def work(checkpoint):
        for number in range(3):
            while not allowed.acquire(timeout=0.005):
                checkpoint()
            yield number
            posted.append(number)

    def advance():
        count = len(posted)
        allowed.release()
        qtbot.waitUntil(lambda: len(posted) > count)
        qtbot.wait(1)

    def draw(number):
        shown.append(number)
        threading.Event().wait(0.002)

    worker.start("count", work, draw, may_skip=lambda: True)
    return shown, advance


@pytest.fixture
def endless_rest(monkeypatch):
    monkeypatch.setattr(jobs, "REST", 10**6)
    monkeypatch.setattr(jobs, "LONGEST_REST_MS", 10**6)


def test_by_default_every_item_arrives_and_the_work_waits_for_the_window(worker, qtbot):
    made, shown = [], []

    def work(checkpoint):
        for number in range(20):
            made.append(number)
            yield number

    worker.start("count", work, lambda number: shown.append((number, len(made) - number)))
    qtbot.waitUntil(lambda: worker.quiet)
    assert [number for number, _ in shown] == list(range(20))
    assert max(ahead for _, ahead in shown) <= 3


def test_the_first_and_last_item_never_wait(worker, qtbot, endless_rest):
    shown, advance = start_counting(worker, qtbot)
    advance()
    advance()
    assert shown == [0]
    advance()
    qtbot.waitUntil(lambda: worker.quiet)
    assert shown == [0, 2]


def test_an_item_that_waited_comes_without_a_further_one(worker, qtbot):
    shown, advance = start_counting(worker, qtbot)
    advance()
    advance()
    qtbot.waitUntil(lambda: shown == [0, 1])
    assert worker.task


def test_stopping_hands_over_the_item_that_waited(worker, qtbot, endless_rest):
    shown, advance = start_counting(worker, qtbot)
    advance()
    advance()
    worker.cancel(deliver=True)
    assert shown == [0, 1]
