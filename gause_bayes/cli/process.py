"""What the command may change because the process is its own."""

import contextlib
import gc
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from gause_bayes.base.atomic import discard_unfinished


@contextlib.contextmanager
def own_process() -> Iterator[None]:
    """Set up the process for one command."""

    def stop(number: int, _frame: Any) -> None:
        # An exception would be lost inside the compiler's callbacks, and would wait for threads.
        discard_unfinished()
        with contextlib.suppress(OSError):
            os.write(2, b"\nInterrupted.\n")
        os._exit(128 + number)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
    os.environ["MPLBACKEND"] = "Agg"
    # Its own lock may be a semaphore, whose leak Python would report after such a stop.
    tqdm.set_lock(threading.RLock())
    # The libraries make many lasting objects, which the collector would walk again and again.
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        discard_unfinished()
        gc.freeze()
