"""Batches of work, shared among threads."""

import threading

import numpy as np
import pytest

from gause_bayes.base.batches import for_batches, using_cores


@pytest.mark.parametrize("cores", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 7, 21, 22])
def test_every_draw_is_done_once(cores, count):
    done = np.zeros(count)

    def work(some):
        done[some] += 1

    with using_cores(cores):
        for_batches(work, count, 7)
    assert done.tolist() == [1] * count


def test_threads_work_at_once_only_where_they_are_allowed():
    meeting, workers, before = threading.Barrier(3, timeout=60), set(), threading.active_count()
    with using_cores(3):
        for_batches(lambda _: meeting.wait(), 3, 1)
    assert threading.active_count() == before
    for_batches(lambda _: workers.add(threading.current_thread()), 3, 1)
    assert workers == {threading.current_thread()}


def test_an_error_in_a_batch_reaches_the_caller():
    def work(some):
        if some.start == 4:
            raise MemoryError("no room")

    with using_cores(2), pytest.raises(MemoryError, match="no room"):
        for_batches(work, 10, 2)
