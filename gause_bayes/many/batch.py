"""``fit_many``: one model fitted to many data sets, side by side."""

import contextlib
import importlib
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from gause_bayes.base.atomic import writable_folder
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.machine import usable_cores
from gause_bayes.many.dispatch import as_executor, run_all
from gause_bayes.many.fits import Fits
from gause_bayes.many.jobs import (
    Job,
    describe_failure,
    full_settings,
    method_name,
    own_seed,
    request_digest,
)
from gause_bayes.many.names import by_name, file_names
from gause_bayes.model.model import Model, as_model
from gause_bayes.problem.problem import as_observations
from gause_bayes.storage.files import load_if_requested, save


@dataclass(frozen=True)
class Plan:
    """What is the same for every data set."""

    method: str
    model: Model
    settings: Mapping[str, Any]
    seed: int | None
    executor: Any
    workers: int | None
    progress: bool
    models: Mapping[Hashable, Model] = field(default_factory=dict)  #: of those that have their own


def fit_many(
    datasets: Any,
    model: Model | str | None = "auto",
    *,
    method: str = "bayes",
    seed: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Fits:
    """Fit each data set by itself, several at a time. One that fails costs only its own fit.

    Parameters
    ----------
    datasets : dict, list or Observations
        Each entry is anything that a fit takes. A list of paths is named by its files, and any
        other list by position. One ``Observations`` has each of its cultures fitted alone.
    model : Model or str
    method : {"bayes", "least_squares", "regression"}
    seed : int, optional
        Each fit's own seed follows from this and its name, whichever worker makes it.
    executor : concurrent.futures.Executor or distributed.Client, optional
        The default is local processes, which need no ``if __name__ == "__main__"``.
    workers : int, optional
        How many local processes. The default is one for each core.
    folder : path, optional
        Each fit is saved there as it ends. A rerun reuses those of the same data and settings.
    progress : bool
    **options
        Keywords of the method's function, such as ``draws`` or ``intervals``.

    Returns
    -------
    Fits
        A dict of fits by name, with ``.failures`` and ``.summary()``.

    Examples
    --------
    >>> sets = {name: gb.datasets.load(name) for name in ("yeast", "hare_lynx")}
    >>> fits = gb.fit_many(sets, method="least_squares", progress=False)
    >>> fits["hare_lynx"].model.kind
    'predation'
    """
    plan = make_plan(
        model,
        method=method,
        seed=seed,
        executor=executor,
        workers=workers,
        progress=progress,
        **options,
    )
    named = by_name(datasets)
    fits, unsaved = run_plan(named, plan, paths_in(folder, named))
    doubts = {name: fit.warnings[0] for name, fit in fits.items() if fit.warnings}
    for what, reasons in (
        ("data sets have no fit (see .failures)", fits.failures),
        ("fits were made but not saved", unsaved),
        ("fits should not be trusted as they stand (see each one's .warnings)", doubts),
    ):
        if reasons:
            shown = " ".join(f"{name}: {reasons[name]}" for name in list(reasons)[:3])
            warnings.warn(f"{len(reasons)} of {len(named)} {what}. {shown}", FitWarning, 2)
    return fits


def make_plan(
    model: Model | str | None,
    /,
    *,
    method: str,
    seed: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Plan:
    """The arguments of ``fit_many``, checked."""
    method = method_name(method)
    if executor is not None and workers is not None:
        raise DataError("workers= counts local processes. With executor=, leave it out.")
    return Plan(
        method,
        as_model(model),
        full_settings(method, options),
        None if seed is None else whole(seed, "seed", 0),
        None if executor is None else as_executor(executor),
        None if workers is None else whole(workers, "workers"),
        progress,
    )


def paths_in(
    folder: str | os.PathLike[str] | None, names: Iterable[Hashable]
) -> dict[Hashable, Path]:
    """Where each fit is saved, if there is a folder."""
    if folder is None:
        return {}
    place = writable_folder(folder)
    return {name: place / f"{stem}.nc" for name, stem in file_names(names).items()}


def run_plan(
    named: Mapping[Hashable, Any],
    plan: Plan,
    paths: Mapping[Hashable, Path],
    reduce: Callable[[Hashable, Any], Any] = lambda name, fit: fit,
) -> tuple[Fits, dict[Hashable, str]]:
    """The fits, each kept at its path if it has one, and why any could not be saved there.

    What ``reduce`` makes of a fit, as soon as it ends, takes its place. Text is a failure.
    """
    results: dict[Hashable, Any] = {}
    unsaved: dict[Hashable, str] = {}
    jobs, reused = {}, []
    for name, source in named.items():
        try:
            job = _job(name, source, plan)
        except Exception as error:
            results[name] = describe_failure(error)
            continue
        if name in paths and (fit := load_if_requested(paths[name], request_digest(job))):
            results[name] = reduce(name, fit)
            reused.append(name)
        else:
            jobs[name] = job
    workers = plan.workers or usable_cores()
    if "cores" in plan.settings and plan.settings["cores"] is None:
        # Cores that no worker needs go to the chains.
        cores = max(workers // max(len(jobs), 1), 1) if plan.executor is None else 1
        jobs = {n: replace(j, settings={**j.settings, "cores": cores}) for n, j in jobs.items()}

    def collect(name: Hashable, result: Any) -> None:
        made = not isinstance(result, str)
        if made and name in paths:
            try:
                save(result, paths[name], request_digest(jobs[name]))
            except DataError as error:
                unsaved[name] = str(error)
        results[name] = reduce(name, result) if made else result
        if isinstance(results[name], str):
            bar.set_postfix(failed=sum(isinstance(r, str) for r in results.values()))
        bar.update()

    if paths and plan.executor is not None and plan.method == "bayes":
        # Saving makes xarray import this, and a fit on another thread would meet it half made.
        with contextlib.suppress(ImportError):
            importlib.import_module("dask.array")
    bar = tqdm(
        desc="Fitting",
        total=len(named),
        initial=len(results),
        unit="fit",
        disable=not plan.progress,
    )
    with bar:
        run_all(jobs, plan.executor, workers, collect)
    failures = {name: results[name] for name in named if isinstance(results[name], str)}
    made = {name: results[name] for name in named if name not in failures}
    return Fits(made, failures, tuple(reused)), unsaved


def _job(name: Hashable, source: Any, plan: Plan) -> Job:
    """Files are read here, so that workers need not see them."""
    settings = dict(plan.settings)
    if plan.method == "bayes":
        seed = None if plan.seed is None else own_seed(plan.seed, name)
        settings |= {"seed": seed, "progress": False}
    return Job(plan.method, as_observations(source), plan.models.get(name, plan.model), settings)
