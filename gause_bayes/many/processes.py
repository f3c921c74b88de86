"""Local worker processes, each of which can be lost alone.

The standard pool and loky's both fail every pending call when one worker dies, and leave a busy
worker running when its parent is killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from gause_bayes.many.worker import READY, receive, send

_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerLost(RuntimeError):
    """A worker ended in the middle of a call."""


class LocalProcesses:
    """At most ``workers`` processes, each started when first needed and tended by a thread."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers, "gause-bayes")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Call an importable function, which must not raise, in some worker."""
        return self._threads.submit(self._call, function, arguments)

    def close(self) -> None:
        """End every worker now, busy or not."""
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes.values():
            process.kill()
        self._threads.shutdown()
        for process in self._processes.values():
            _reap(process)

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        process = self._own_process()
        assert process.stdin and process.stdout
        try:
            send(process.stdin, (function, arguments))
            return pickle.loads(receive(process.stdout))
        except (OSError, EOFError):
            code = _reap(process)
        how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        raise WorkerLost(f"Its worker {how}. If memory ran out, use fewer workers.")

    def _own_process(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerLost("The run was stopped.")
            process = self._processes.get(threading.get_ident())
            if process is not None:
                if process.poll() is None:
                    return process
                _reap(process)
            process = self._processes[threading.get_ident()] = _start()
        for line in process.stdout or ():
            if line.endswith(READY):
                break
        return process


def _start() -> subprocess.Popen[bytes]:
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "gause_bayes.many.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **dict.fromkeys(_THREAD_COUNTS, "1"), "PYTHONPATH": paths},
        # Ctrl-C is for the parent, which then ends its workers.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _reap(process: subprocess.Popen[bytes]) -> int:
    """Close a worker's pipes, which ends it if it still runs, and give its exit status."""
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    return process.wait()
