"""Signs of life from long work, on stderr.

Work says what it is doing, whether or not anyone is watching::

    with stage("Searching", total=len(starts)) as bar:
        for start in starts:
            climb(start)
            bar.advance()

Inside ``showing()``, a thread reports the stages that are open, so work that is stuck in one long
call still shows its clock. Outside, a stage only counts.
"""

import contextlib
import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TextIO

#: On a screen: the seconds before the line appears, and between redrawings.
SCREEN_DELAY, SCREEN_INTERVAL = 2.0, 0.25
#: In a log, lines come after a tenth of the time so far, but within these seconds of each other.
LEAST_LOG_INTERVAL, MOST_LOG_INTERVAL = 5.0, 30.0


@dataclass(eq=False)
class Stage:
    """A piece of work. Its ``total`` may be changed, once more is known."""

    name: str
    total: float | None = None
    at_most: bool = False  #: whether it may end well before its total
    done: float = 0.0
    began: float = field(default_factory=time.monotonic)

    def advance(self, amount: float = 1) -> None:
        """Count so much more as done."""
        self.done += amount

    def estimate(self, now: float) -> str:
        """How far it has come and the time left at that pace, if that can be told."""
        if not self.total or not 0 < self.done < self.total:
            return ""
        share = self.done / self.total
        left = _duration((now - self.began) * (1 - share) / share)
        return f"{int(100 * share)}%, {'up to' if self.at_most else 'about'} {left} left"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(max(round(seconds), 1), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def describe(stages: list[Stage], now: float) -> str:
    """The names of stages that lie within each other, and the innermost estimate."""
    names = ", ".join(each.name for each in stages if each.name) or "working"
    estimates = [text for each in stages if (text := each.estimate(now))]
    return ": ".join([names[0].upper() + names[1:], *estimates[-1:]])


class _Display:
    """One line that is redrawn on a screen, or a line now and then in a log."""

    def __init__(self, stream: TextIO) -> None:
        self.stages: list[Stage] = []
        self.stream, self.began = stream, time.monotonic()
        self.screen, self.ended = _is_screen(stream), threading.Event()
        self._lock, self._width, self._shown = threading.RLock(), 0, False

    def run(self) -> None:
        wait = SCREEN_DELAY if self.screen else LEAST_LOG_INTERVAL
        while not self.ended.wait(wait):
            now = time.monotonic()
            elapsed = now - self.began
            self._show(f"{describe(self.stages.copy(), now)} ({_duration(elapsed)} so far)")
            in_log = min(max(elapsed / 10, LEAST_LOG_INTERVAL), MOST_LOG_INTERVAL)
            wait = SCREEN_INTERVAL if self.screen else in_log

    def _show(self, line: str) -> None:
        with self._lock:
            if self.ended.is_set():
                return
            self._shown = True
            if self.screen:
                # A line that wraps could not be drawn over.
                line = line[: shutil.get_terminal_size().columns - 1]
                self._write("\r" + line.ljust(self._width))
                self._width = len(line)
            else:
                self._write(line + "\n")

    def make_way(self, _record: object = None) -> bool:
        """Rub out the line. As a filter of the logger, this lets each message pass."""
        with self._lock:
            if self._width:
                self._write("\r" + " " * self._width + "\r")
                self._width = 0
        return True

    def close(self, finished: bool) -> None:
        with self._lock:
            self.ended.set()
            self.make_way()
            if self._shown and finished:
                self._write(f"Finished in {_duration(time.monotonic() - self.began)}.\n")

    def _write(self, text: str) -> None:
        # A full disk or a closed stream is no reason to lose a fit.
        with contextlib.suppress(OSError, ValueError):
            self.stream.write(text)
            self.stream.flush()


def _is_screen(stream: TextIO) -> bool:
    """Whether a carriage return draws over the line, as in a terminal or a Jupyter notebook."""
    if any(cls.__module__.startswith("ipykernel.") for cls in type(stream).__mro__):
        return True
    try:
        return stream.isatty()
    except (AttributeError, OSError, ValueError):
        return False


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextlib.contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Show the stages of this thread. Work that ends within a few seconds shows nothing."""
    display = _Display(sys.stderr) if wanted and sys.stderr is not None else None
    with contextlib.ExitStack() as stack:
        stack.callback(_display.reset, _display.set(display))
        if display is not None:
            logger = logging.getLogger("gause_bayes")
            logger.addFilter(display.make_way)
            stack.callback(logger.removeFilter, display.make_way)
            stack.push(lambda error, *_: display.close(finished=error is None))
            threading.Thread(target=display.run, name="gause-bayes progress", daemon=True).start()
        yield


def watched() -> bool:
    """Whether stages are being shown, for work whose counting has a cost."""
    return _display.get() is not None


@contextlib.contextmanager
def stage(
    name: str = "", total: float | None = None, *, at_most: bool = False, aside: bool = False
) -> Iterator[Stage]:
    """Open a stage of ``total`` equal parts. One without a name counts for the stage around it.

    A stage that is an ``aside`` is shown alone, and its time is left out of the others' pace.
    """
    own, display = Stage(name, total, at_most), _display.get()
    if display is None:
        yield own
        return
    around, began = display.stages, own.began
    display.stages = [own] if aside else [*around, own]
    try:
        yield own
    finally:
        for outer in around if aside else []:
            outer.began += time.monotonic() - began
        display.stages = around
