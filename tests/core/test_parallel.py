import threading
import time

import pytest

from napari_mltl2p.core.numerics.parallel import Threads


@pytest.mark.parametrize("count", [1, 2, 5])
def test_results_come_in_order(count):
    def work(item):
        time.sleep(item % 3 / 1000)
        return item

    assert list(Threads(count=count)(work, range(40))) == list(range(40))


def test_no_work_goes_on_after_a_failure():
    started, ended = [], []

    def work(item):
        if item == 3:
            raise KeyboardInterrupt
        started.append(item)
        time.sleep(0.02)
        ended.append(item)

    with pytest.raises(KeyboardInterrupt):
        list(Threads(count=3)(work, range(100)))
    assert sorted(started) == sorted(ended)
    assert len(started) < 20


def helper_of_a_pass(meanwhile=lambda: None):
    """Run a pass from a new thread, and call `meanwhile` while both of its threads are busy."""
    workers, both = set(), threading.Barrier(2, action=meanwhile)

    def work(_):
        workers.add(threading.current_thread())
        both.wait(10)

    caller = threading.Thread(target=lambda: list(Threads(count=2)(work, range(2))))
    caller.start()
    caller.join()
    (helper,) = workers - {caller}
    return helper


def test_a_later_caller_gets_the_same_helper():
    assert helper_of_a_pass() is helper_of_a_pass()


def test_a_pass_that_is_held_up_leaves_others_a_helper():
    others = []
    held = helper_of_a_pass(lambda: others.append(helper_of_a_pass()))
    assert len(others) == 1
    assert others[0] is not held
