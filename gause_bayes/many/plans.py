"""Running one method on many data sets, and reusing the fits that an earlier run saved."""

import contextlib
import hashlib
import importlib
import inspect
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gause_bayes.base.atomic import writable_folder
from gause_bayes.base.checks import check_prob, whole
from gause_bayes.base.errors import DataError
from gause_bayes.base.machine import usable_cores
from gause_bayes.base.progress import long_call, stage
from gause_bayes.base.spelling import printed
from gause_bayes.many.jobs import Job, describe_failure, request_digest, seed_for
from gause_bayes.many.processes import as_executor, run_all
from gause_bayes.model.model import Model
from gause_bayes.problem.problem import as_observations
from gause_bayes.storage.files import read_fit, write_fit

_MOST_LINES = 20
_PLAIN = re.compile(r"\w([\w .-]{0,48}\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Mapping[Hashable, Any]):
    """The fits that were made, by name and in the order given: a read-only dict.

    Attributes
    ----------
    failures : dict
        For each data set that has no fit, the reason.
    reused : tuple
        The names of the fits that were found in the folder, and not made again.
    """

    _fits: dict[Hashable, Any]
    failures: dict[Hashable, str]
    reused: tuple[Hashable, ...]

    def __getitem__(self, name: Hashable) -> Any:
        if name in self.failures:
            raise KeyError(f"{name} has no fit: {self.failures[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Every fit's summary, indexed by ``dataset`` and ``parameter``."""
        prob, levels = check_prob(prob), ["dataset", "parameter"]
        parts = [fit.summary(prob) for fit in self.values()]
        rows = [(name, row) for name, part in zip(self, parts, strict=True) for row in part.index]
        table = pd.concat(parts or [pd.DataFrame(columns=["estimate", "sd", "lower", "upper"])])
        return table.set_axis(pd.MultiIndex.from_tuples(rows, names=levels))

    def __repr__(self) -> str:
        reused = f", {len(self.reused)} of them from an earlier run" if self.reused else ""
        lines = [f"{name}: FAILED. {reason}" for name, reason in self.failures.items()]
        lines += [f"{name}: {text}" for name, fit in self.items() for text in fit.warnings[:1]]
        if len(lines) > _MOST_LINES:
            more = len(lines) - _MOST_LINES
            lines[_MOST_LINES:] = [f"and {more} more, in .failures and each fit's .warnings"]
        heading = f"Fits of {len(self)} of {len(self) + len(self.failures)} data sets{reused}"
        return "\n  ".join([heading, *lines])

    __str__ = printed


class Plan:
    """One way of fitting, for any number of data sets. The keywords are those of ``fit_many``.

    ``function`` is a public one, such as ``fit_bayes``, and ``kind`` is the class of its fits.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        kind: type,
        /,
        *,
        seed: int | None = None,
        executor: Any = None,
        workers: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> None:
        if executor is not None and workers is not None:
            raise DataError("workers= counts local processes. With executor=, leave it out.")
        parameters = inspect.signature(function).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY}
        if unknown := [name for name in options if name not in defaults]:
            raise DataError(
                f"gb.{function.__name__} has no keyword {unknown[0]!r}. It takes: "
                f"{', '.join(defaults) or 'none'}."
            )
        self.function, self.kind, self.settings = function, kind, defaults | options
        self.seed = None if seed is None else whole(seed, "seed", 0)
        self.executor = None if executor is None else as_executor(executor)
        self.workers = usable_cores() if workers is None else whole(workers, "workers")
        self.progress = progress

    def run(
        self,
        tasks: Mapping[Hashable, tuple[Any, Model]],
        paths: Mapping[Hashable, Path],
        reduce: Callable[[Hashable, Any], Any] = lambda name, fit: fit,
        keep: Callable[[Callable[[Path], object], Path], object] = lambda write, path: write(path),
    ) -> tuple[Fits, dict[Hashable, str]]:
        """Fit each source with its model. Return the fits, and why any could not be saved.

        What ``reduce`` makes of a fit, as soon as it ends, takes its place. Text is a failure.
        If the fit has a path, ``keep`` is given a function that saves it, and that path.
        """
        results, unsaved, jobs, reused = dict[Hashable, Any](), dict[Hashable, str](), {}, []
        for name, (source, model) in tasks.items():
            try:
                job = self._job(name, source, model)
            except Exception as error:
                results[name] = describe_failure(error)
                continue
            if name in paths and (fit := self._saved_fit(job, paths[name])):
                results[name] = reduce(name, fit)
                reused.append(name)
            else:
                jobs[name] = job
        if self.settings.get("cores", 1) is None:
            # Cores that no worker needs go to the chains.
            cores = max(self.workers // max(len(jobs), 1), 1) if self.executor is None else 1
            jobs = {n: replace(j, settings={**j.settings, "cores": cores}) for n, j in jobs.items()}

        def collect(name: Hashable, result: Any) -> None:
            made = not isinstance(result, str)
            if made and name in paths:
                write = partial(write_fit, result, request=request_digest(jobs[name]))
                try:
                    keep(write, paths[name])
                except DataError as error:
                    unsaved[name] = str(error)
            results[name] = reduce(name, result) if made else result
            bar.advance()

        if paths and self.executor is not None:
            # Saving makes xarray import this, and a fit on another thread would meet it half made.
            with contextlib.suppress(ImportError):
                importlib.import_module("dask.array")
        with long_call(self.progress), stage("fitting", len(jobs)) as bar:
            run_all(jobs, self.executor, self.workers, collect)
        failures = {name: results[name] for name in tasks if isinstance(results[name], str)}
        made = {name: results[name] for name in tasks if name not in failures}
        return Fits(made, failures, tuple(reused)), unsaved

    def _job(self, name: Hashable, source: Any, model: Model) -> Job:
        """The job for one data set. Its file is read here, so that workers need not see it."""
        forced = {
            "seed": None if self.seed is None else seed_for(self.seed, name),
            "progress": False,
        }
        settings = {key: forced.get(key, value) for key, value in self.settings.items()}
        return Job(self.function, as_observations(source), model, settings)

    def _saved_fit(self, job: Job, path: Path) -> Any:
        """The fit at ``path``, if it was made for this very job."""
        try:
            saved = read_fit(path)
        except DataError:
            return None
        return self.kind(**saved.fields) if saved.request == request_digest(job) else None


def paths_in(folder: Any, names: Iterable[Hashable]) -> dict[Hashable, Path]:
    """The path at which each fit is saved, if there is a folder."""
    if folder is None:
        return {}
    place = writable_folder(folder)
    return {name: place / f"{stem}.nc" for name, stem in file_names(names).items()}


def file_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A different file name for each, on any system. A name that is plain stays as it is."""
    texts = {name: str(name) for name in names}
    uses, stems = Counter(text.casefold() for text in texts.values()), {}
    for name, text in texts.items():
        plain = _PLAIN.fullmatch(text) and not _WINDOWS_DEVICE.fullmatch(text)
        if not plain or uses[text.casefold()] > 1:
            digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]
            text = "_".join(re.findall(r"\w+", text))[:40] + f"_{digest}"
        stems[name] = text
    return stems
