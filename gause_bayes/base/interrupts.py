"""Ctrl-C that is neither lost nor garbled by compiled code.

Python raises ``KeyboardInterrupt`` in the next Python code that runs. After a long call of LLVM or
of a kernel, that is often a callback from C, where the exception is dropped, or turns into a
``SystemError`` or a crash. So there it is put off until the callback has returned.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

#: Modules that C calls back, or that must not be left halfway. The last are named tuples' classes.
_FRAGILE = ("llvmlite.binding", "numba.core.codegen", "numba.core.serialize", "namedtuple_")


def _interrupt(_number: int, frame: FrameType | None) -> None:
    caller = None
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith(_FRAGILE) or frame.f_code.co_name == "__del__":
            caller = frame.f_back
        frame = frame.f_back
    if caller is None:
        raise KeyboardInterrupt
    # As a debugger would, stop at the caller's next line. Raising there also ends the tracing.
    caller.f_trace = _raise
    sys.settrace(lambda *_: None)


def _raise(*_: Any) -> None:
    raise KeyboardInterrupt


@contextlib.contextmanager
def safe_interrupts() -> Iterator[None]:
    """Handle Ctrl-C in that way, unless the program has a handler of its own."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
