"""Handing jobs to workers, and collecting what becomes of each."""

import contextlib
import logging
import queue
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from gause_bayes.base.errors import DataError
from gause_bayes.fits.fit import Fit
from gause_bayes.many.jobs import Job, describe_failure, run_job
from gause_bayes.many.processes import LocalProcesses, WorkerLost

Collector = Callable[[Hashable, Fit | str], None]


def as_executor(executor: Any) -> Any:
    """An executor, also from a Dask client."""
    if hasattr(executor, "get_executor"):
        # A pure call would be answered from the cluster's memory, though its seed be None.
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise DataError(
            f"executor is {executor!r:.60}. Give a concurrent.futures executor or a Dask client, "
            "or leave it out to use local processes."
        )
    return executor


def run_all(jobs: Mapping[Hashable, Job], executor: Any, workers: int, collect: Collector) -> None:
    """Call ``collect`` once for each job, as it ends. The user's executor is left open."""
    if executor is not None:
        jobs = _run_on(executor, jobs, collect)
        if jobs:
            logging.getLogger("gause_bayes").warning(
                "The executor broke, so local processes take the %d fits that are left.", len(jobs)
            )
    with contextlib.closing(LocalProcesses(workers)) as processes:
        _run_on(processes, jobs, collect)


def _run_on(executor: Any, jobs: Mapping[Hashable, Job], collect: Collector) -> dict[Hashable, Job]:
    """Returns the jobs that a broken executor dropped."""
    ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    names, dropped = {}, {}
    try:
        for name, job in jobs.items():
            try:
                future = executor.submit(run_job, job)
            except BrokenExecutor:
                dropped[name] = job
            else:
                names[future] = name
                future.add_done_callback(ended.put)
        while names:
            try:
                future = ended.get(timeout=0.2)  # On Windows, Ctrl-C cannot end an endless wait.
            except queue.Empty:
                continue
            name = names.pop(future)
            try:
                result = future.result()
            except BrokenExecutor:
                dropped[name] = jobs[name]
                continue
            except CancelledError:
                result = "The executor cancelled it."
            except Exception as error:
                result = str(error) if isinstance(error, WorkerLost) else describe_failure(error)
            collect(name, result)
    finally:
        for future in names:
            future.cancel()
    return dropped
