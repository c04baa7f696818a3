"""How a lane hands its items to the window."""

import threading

import pytest

from napari_mltl2p.plugin import jobs


@pytest.fixture
def lane(qtbot):
    made = jobs.Lane()
    yield made
    made.cancel()
    qtbot.waitUntil(lambda: made.quiet)


def start_counting(lane, qtbot):
    """Start a paced job, which yields 0, 1, 2 and so on, one for each call of `advance`."""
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

    lane.start("count", work, draw, paced=True)
    return shown, advance


@pytest.fixture
def endless_rest(monkeypatch):
    monkeypatch.setattr(jobs, "REST", 10**6)
    monkeypatch.setattr(jobs, "LONGEST_REST_MS", 10**6)


def test_the_first_and_last_item_never_wait(lane, qtbot, endless_rest):
    shown, advance = start_counting(lane, qtbot)
    advance()
    advance()
    assert shown == [0]
    advance()
    qtbot.waitUntil(lambda: lane.quiet)
    assert shown == [0, 2]


def test_an_item_that_waited_comes_without_a_further_one(lane, qtbot):
    shown, advance = start_counting(lane, qtbot)
    advance()
    advance()
    qtbot.waitUntil(lambda: shown == [0, 1])
    assert lane.task


def test_stopping_hands_over_the_item_that_waited(lane, qtbot, endless_rest):
    shown, advance = start_counting(lane, qtbot)
    advance()
    advance()
    lane.cancel(deliver=True)
    assert shown == [0, 1]
