"""Numba's compilation as a stage of progress, wherever in the work it happens to fall."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

from gause_bayes.base.progress import Stage, stage, watched

#: Roughly how many functions a first fit compiles, Numba's own among them.
USUAL_FUNCTIONS = 90


class _Counter(event.Listener):
    """Counts the functions that one thread compiles. Each compiles those that it calls."""

    def __init__(self) -> None:
        self.thread, self.stack = threading.current_thread(), contextlib.ExitStack()
        self.bar, self.depth, self.seconds = Stage(""), 0, 0.0

    def on_start(self, _event: Any) -> None:
        if threading.current_thread() is self.thread:
            self.depth += 1
            if self.depth == 1:
                # Kernels are compiled as they are first needed, and the count goes on.
                done = self.bar.done
                opened = stage("compiling", USUAL_FUNCTIONS, at_most=True, aside=True)
                self.bar = self.stack.enter_context(opened)
                self.bar.done, self.bar.began = done, self.bar.began - self.seconds

    def on_end(self, _event: Any) -> None:
        if threading.current_thread() is self.thread:
            self.depth -= 1
            self.bar.advance()
            if not self.depth:
                self.seconds = time.monotonic() - self.bar.began
                self.stack.close()


@contextlib.contextmanager
def compilation_shown() -> Iterator[None]:
    """Show what this thread compiles, if stages are being shown."""
    if not watched():
        yield
        return
    counter = _Counter()
    with counter.stack, event.install_listener("numba:compile", counter):  # type: ignore[no-untyped-call]
        yield
