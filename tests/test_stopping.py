"""A job that is interrupted, or fails, neither waits for its tasks nor leaves them running."""

import _thread
import itertools
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from qpricing._core.pool import Pool
from qpricing._core.stopping import Stopped

PATIENCE = 60  # seconds; only a failing test waits so long


@pytest.mark.parametrize("inner_workers", [1, 2])
@pytest.mark.parametrize("own_threads", [True, False])
def test_an_error_stops_a_running_task_at_its_next_step(own_threads, inner_workers):
    running, stopped, finished = threading.Event(), threading.Event(), threading.Event()

    def task(index):
        if index == 0:
            running.wait(PATIENCE)
            raise KeyError("the first task")
        try:
            for _ in Pool(inner_workers).map(abs, itertools.count(), 10**18):
                running.set()
                if finished.is_set():
                    return
        except Stopped:
            stopped.set()

    with ThreadPoolExecutor(2) as executor:
        pool = Pool(2) if own_threads else Pool(executor=executor)
        with pytest.raises(KeyError, match="the first task"):
            list(pool.map(task, range(2), 2))
        stopped.wait(PATIENCE)
        finished.set()
        assert stopped.is_set()
        assert list(pool.map(abs, [-1, -2], 2)) == [1, 2]


def test_ctrl_c_does_not_wait_for_a_task_without_checkpoints():
    released, ended = threading.Event(), []

    def task(index):
        if index == 1:
            _thread.interrupt_main()
        released.wait(PATIENCE)
        ended.append(index)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(Pool(2).map(task, range(100), 100))
        assert not ended
    finally:
        released.set()
        signal.signal(signal.SIGINT, previous)
