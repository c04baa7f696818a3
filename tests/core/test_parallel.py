import threading
import time

import pytest

from napari_mltl2p.core.parallel import Threads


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


def test_helpers_end_with_their_caller():
    workers, both = set(), threading.Barrier(2)

    def work(_):
        workers.add(threading.current_thread())
        both.wait(10)

    caller = threading.Thread(target=lambda: list(Threads(count=2)(work, range(2))))
    caller.start()
    caller.join()
    for worker in workers:
        worker.join(10)
    assert [worker.is_alive() for worker in workers] == [False, False]
