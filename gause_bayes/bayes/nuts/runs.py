"""One run of nutpie's No-U-Turn sampler (NUTS) on the compiled density."""

import contextlib
import dataclasses
import time
from concurrent import futures
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow

from gause_bayes.base.arrays import Floats
from gause_bayes.base.progress import stage
from gause_bayes.bayes.compat import nutpie
from gause_bayes.bayes.density.callbacks import ITERATIONS, STOPPED, Job, callbacks
from gause_bayes.bayes.density.target import Density
from gause_bayes.bayes.stopping import current_limit
from gause_bayes.compiler.handles import make_handle

#: nutpie's statistics under ArviZ's names.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "energy_error": "energy_error",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
#: The seconds between updates of the progress, and between looks for an interrupt.
_POLL = 0.2
#: A run that is stopped early first gets so many draws in each chain, for its checks.
FEWEST_DRAWS = 10


@dataclass(frozen=True)
class Settings:
    """What each chain of a run is to do. After ``tune`` iterations, every ``thin``-th is kept."""

    draws: int
    tune: int
    step: float | None = None  #: without one, nutpie adapts it and a diagonal mass matrix
    thin: int = 1
    depth: int = 10  #: the greatest depth of a trajectory's tree

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


@dataclass(frozen=True, eq=False)
class Run:
    """The draws that a run has kept."""

    results: Floats  #: (chains, draws, ...): each point, then its shocks or sigma's modes
    statistics: dict[str, np.ndarray]  #: each (chains, draws)
    gradients: int = 0  #: the evaluations that it took, tuning included

    @classmethod
    def side_by_side(cls, runs: "list[Run]") -> "Run":
        """Join the chains of several runs into one run, as long as the shortest."""
        length = min(run.results.shape[1] for run in runs)
        statistics = {
            name: np.vstack([run.statistics[name][:, :length] for run in runs])
            for name in runs[0].statistics
        }
        results = np.vstack([run.results[:, :length] for run in runs])
        return cls(results, statistics, sum(run.gradients for run in runs))

    def followed_by(self, later: "Run") -> "Run":
        """Keep every second draw of this run and its continuation, and the latter's gradients."""
        statistics = {
            name: thinned(np.hstack([values, later.statistics[name]]), 2)
            for name, values in self.statistics.items()
        }
        results = np.hstack([self.results, later.results])[:, 1::2].copy()
        return Run(results, statistics, later.gradients)


class WarmUpStopped(Exception):
    """The fit's time ran out during this pilot ``run``, whose points are of this ``size``."""

    def __init__(self, run: Run, size: int) -> None:
        self.run, self.size = run, size


def thinned(statistic: np.ndarray, thin: int) -> np.ndarray:
    """Keep every ``thin``-th of ``(chains, draws)``. A flag, such as a divergence, is not lost."""
    length = statistic.shape[1] // thin
    groups = statistic[:, : length * thin].reshape(len(statistic), length, thin)
    return np.asarray(groups.any(axis=2)) if groups.dtype == bool else groups[..., -1]


def run_nuts(
    density: Density, starts: Floats, settings: Settings, cores: int, rng: np.random.Generator
) -> Run:
    """Sample a chain from each of the ``starts``, which are in the density's coordinates.

    The chains take turns on the cores, so that they are about as long as each other if the fit's
    limit stops them early.
    """
    results = np.empty((len(starts), settings.draws, len(density.result)))
    address, limit, began = density.handle.ctypes.data, current_limit(), time.monotonic()
    jobs = [
        Job(density.function, address, settings.tune, settings.thin, rows, np.zeros(3, np.int64))
        for rows in results
    ]
    chains = [
        _Chain(_model(job, start), job, settings, int(rng.integers(2**63)))
        for job, start in zip(jobs, starts, strict=True)
    ]
    with (
        stage(total=len(jobs) * settings.iterations) as bar,
        futures.ThreadPoolExecutor(cores) as pool,
    ):
        try:
            turns = {pool.submit(chain.take_turn, _POLL) for chain in chains}
            while turns:
                ended, turns = futures.wait(turns, _POLL, futures.FIRST_COMPLETED)
                # A pause waits for the trajectory's end, so a long run has long turns.
                seconds = max(_POLL, (time.monotonic() - began) / 50)
                waiting = [chain for turn in ended if (chain := turn.result()).trace is None]
                turns |= {pool.submit(chain.take_turn, seconds) for chain in waiting}
                # What a chain does once it is stopped is no valid draw, so count before that.
                done = [int(job.state[ITERATIONS]) for job in jobs]
                bar.done, length = sum(done), (min(done) - settings.tune) // settings.thin
                if limit.reached and length >= FEWEST_DRAWS:
                    break
        finally:
            for job in jobs:
                job.state[STOPPED] = 1
            pool.shutdown(cancel_futures=True)
            for chain in chains:
                chain.end()
    tables = [chain.statistics() for chain in chains]
    end = min(settings.tune + length * settings.thin, *(len(table["lp"]) for table in tables))
    whole = {name: np.stack([table[name][:end] for table in tables]) for name in tables[0]}
    kept = {name: thinned(x[:, settings.tune :], settings.thin) for name, x in whole.items()}
    run = Run(results[:, : kept["lp"].shape[1]], kept, int(whole["n_steps"].sum()))
    if limit.reached and limit.sampling_since is None and length >= FEWEST_DRAWS:
        raise WarmUpStopped(run, density.size)
    return run


@dataclass(eq=False)
class _Chain:
    """One of nutpie's samplers, which fills in the job's draws."""

    model: Any
    job: Job
    settings: Settings
    seed: int
    sampler: Any = None
    trace: Any = None  #: once it has ended

    def take_turn(self, seconds: float) -> "_Chain":
        """Sample for so long, unless the chain ends or is stopped first."""
        if self.sampler is None:
            self._start()
        else:
            self.sampler.resume()
        until = time.monotonic() + seconds
        while not self.job.state[STOPPED] and time.monotonic() < until:
            with contextlib.suppress(TimeoutError):
                self.trace = self.sampler.wait(timeout=_POLL)
                return self
        self.sampler.pause()
        return self

    def _start(self) -> None:
        settings = self.settings
        options: dict[str, Any] = {"tune": settings.tune, "maxdepth": settings.depth}
        if settings.step is not None:
            # A fixed step would not survive a mass matrix learnt from the first few draws.
            options |= {"tune": 1, "step_size_adapt_method": str(settings.step)}
        self.sampler = nutpie().sample(
            self.model,
            draws=settings.iterations - options["tune"],
            chains=1,
            cores=1,
            seed=self.seed,
            return_raw_trace=True,
            blocking=False,
            progress_bar=False,
            **options,
        )

    def end(self) -> None:
        """Stop the sampler if it still runs, and keep its trace."""
        if self.sampler is not None and self.trace is None:
            # One that was stopped before its first draw, or that failed, has no trace.
            with contextlib.suppress(RuntimeError, ValueError):
                self.trace = self.sampler.abort()

    def statistics(self) -> dict[str, np.ndarray]:
        """The statistics of every iteration."""
        _, (table,) = self.trace.get_arrow_trace()
        return {
            ours: pyarrow.array(table.column(theirs)).to_numpy(zero_copy_only=False)
            for theirs, ours in STATISTICS.items()
        }


def _model(job: Job, start: Floats) -> Any:
    """Make what nutpie would compile from a PyMC model, of functions that are compiled already.

    The job stores the draws itself, so nutpie's trace has only a placeholder.
    """
    log_density, store_draw = callbacks()
    model = nutpie().compile_pymc.CompiledPyMCModel
    fields: dict[str, Any] = {field.name: None for field in dataclasses.fields(model)}
    fields |= {
        "dims": {},
        "compiled_logp_func": log_density,
        "compiled_expand_func": store_draw,
        "initial_point_func": lambda _seed: start.copy(),
        "user_data": make_handle(job),
        "n_expanded": 1,
        "shape_info": (["placeholder"], None, [(1,)]),
        "_n_dim": len(start),
        "_shapes": {"placeholder": (1,)},
        "_coords": {},
    }
    return model(**fields)
