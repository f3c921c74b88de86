"""Work on many draws, a batch at a time, on as many threads as the fit in hand may use."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

_cores = ContextVar("cores", default=1)


@contextlib.contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Let this thread's batches be shared among so many. Otherwise it does them itself."""
    token = _cores.set(count)
    try:
        yield
    finally:
        _cores.reset(token)


def for_batches(work: Callable[[slice], None], count: int, size: int) -> None:
    """Call ``work`` with slices of this ``size`` that cover ``range(count)``, in no set order.

    Threads help only if it is compiled. Ctrl-C is not heard there, so a batch should be short.
    """
    batches = [slice(first, first + size) for first in range(0, count, size)]
    threads = min(_cores.get(), len(batches))
    if threads < 2:
        for batch in batches:
            work(batch)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work, batches))
    finally:
        pool.shutdown(cancel_futures=True)
