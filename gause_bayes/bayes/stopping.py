"""Ending a fit early with the draws so far: at its time limit, or on Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

from gause_bayes.base.findings import Finding

#: Until sampling has lasted so many seconds, Ctrl-C abandons a fit, as it does a loop of them.
WORTH_KEEPING = 5.0


@dataclass(eq=False)
class Limit:
    """When a fit is to stop."""

    max_time: float = math.inf
    began: float = field(default_factory=time.monotonic)
    sampling_since: float | None = None  #: when the warm-up ended
    interrupted: bool = False

    @property
    def reached(self) -> bool:
        return self.interrupted or time.monotonic() - self.began >= self.max_time

    def finding(self, draws: int, passed: bool) -> Finding:
        """Say why the fit ended with so many draws in each chain."""
        cause = "by Ctrl-C" if self.interrupted else f"at max_time={self.max_time:g} s"
        remedy = "Let it run on" if self.interrupted else "Give a longer max_time"
        if warm_up := self.sampling_since is None:
            text = f"during the warm-up, so its {draws} draws in each chain are only a rough look."
        else:
            text = f"with {draws} draws in each chain, {'' if passed else 'not '}enough to pass."
        return Finding(
            "stopped_early",
            f"The fit was stopped {cause}, {text} Its seed will not repeat it exactly.",
            "" if passed else f"{remedy}, or use more cores.",
            draws=draws,
            interrupted=self.interrupted,
            warm_up=warm_up,
        )


_limit: ContextVar[Limit | None] = ContextVar("limit", default=None)


def current_limit() -> Limit:
    """The limit of the fit in progress. Outside a fit there is none to reach."""
    return _limit.get() or Limit()


@contextlib.contextmanager
def limited(max_time: float | None, show: Callable[[Finding], None]) -> Iterator[None]:
    """Start a fit's clock, and let one Ctrl-C late in the fit count as the end of its time."""
    limit = Limit(max_time or math.inf)
    before: Any = signal.getsignal(signal.SIGINT)

    def interrupt(number: int, frame: FrameType | None) -> None:
        since = limit.sampling_since
        if limit.interrupted or since is None or time.monotonic() - since < WORTH_KEEPING:
            before(number, frame)
        else:
            limit.interrupted = True
            remedy = "Press Ctrl-C again to abandon them."
            show(Finding("stopping", "Stopping, and checking the draws so far.", remedy))

    with contextlib.ExitStack() as stack:
        stack.callback(_limit.reset, _limit.set(limit))
        # A program that has a handler of its own keeps it.
        ours = str(getattr(before, "__module__", "")).startswith("gause_bayes.")
        if ours and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        yield
