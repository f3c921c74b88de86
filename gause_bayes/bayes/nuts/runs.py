"""One run of nutpie's No-U-Turn sampler on the compiled density."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.compat import nutpie
from gause_bayes.bayes.density.bridge import callbacks
from gause_bayes.bayes.density.target import Density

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


@dataclass(frozen=True)
class Settings:
    """What one run is to do. Of ``draws × thin`` iterations, every ``thin``-th is kept."""

    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    depth: int = 10
    step: float | None = None  #: fixes the step size, in place of tuning it to ``target_accept``


@dataclass(frozen=True, eq=False)
class Run:
    """The draws after tuning."""

    results: Floats  #: (chains, draws, size + shocks): each point, then its shocks
    statistics: dict[str, np.ndarray]  #: each (chains, draws)
    gradients: int  #: the evaluations that it took, tuning included

    @classmethod
    def joined(cls, runs: "list[Run]") -> "Run":
        """The chains of several runs as one."""
        return cls(
            np.concatenate([run.results for run in runs]),
            {
                key: np.concatenate([run.statistics[key] for run in runs])
                for key in runs[0].statistics
            },
            sum(run.gradients for run in runs),
        )


def run_nuts(
    density: Density, starts: Floats, settings: Settings, cores: int, seed: int, progress: bool
) -> Run:
    """Sample a chain from each of ``starts`` ``(chains, size)``."""
    fixed = {} if settings.step is None else {"step_size_adapt_method": str(settings.step)}
    sampler = nutpie().sample(
        _model(density, _start_by_seed(density, starts, seed)),
        draws=settings.draws * settings.thin,
        tune=settings.tune,
        chains=len(starts),
        cores=cores,
        seed=seed,
        target_accept=settings.target_accept,
        maxdepth=settings.depth,
        progress_bar=progress,
        return_raw_trace=True,
        blocking=False,
        **fixed,
    )
    try:
        # Waiting here, and not in nutpie, lets Ctrl-C through in place of half a trace.
        draws, tables = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise
    shape = len(starts), settings.draws, settings.thin

    def column(batches: Any, name: str) -> np.ndarray:
        arrays = [pyarrow.array(batch.column(name)) for batch in batches]
        arrays = [array.flatten() if hasattr(array, "flatten") else array for array in arrays]
        return np.stack([array.to_numpy(zero_copy_only=False) for array in arrays])

    results = column(draws, "result").reshape(len(starts), -1, len(density.result))
    statistics: dict[str, Any] = {}
    for theirs, ours in STATISTICS.items():
        values = column(tables, theirs)[:, settings.tune :].reshape(shape)
        # A divergence counts even if its draw is thinned out.
        statistics[ours] = values.any(axis=2) if values.dtype == bool else values[..., -1]
    kept = results[:, settings.tune + settings.thin - 1 :: settings.thin].copy()
    return Run(kept, statistics, int(column(tables, "n_steps").sum()))


def _start_by_seed(density: Density, starts: Floats, seed: int) -> Callable[[int], Floats]:
    """Give each chain its own start. nutpie names a chain only by a seed, so a dry run asks."""
    asked: list[int] = []

    def note(chain_seed: int) -> Floats:
        asked.append(chain_seed)
        return starts[0].copy()

    options = {"draws": 1, "tune": 1, "maxdepth": 1, "progress_bar": False}
    nutpie().sample(
        _model(density, note), chains=len(starts), seed=seed, return_raw_trace=True, **options
    )
    place = {chain_seed: k for k, chain_seed in enumerate(sorted(asked))}
    return lambda chain_seed: starts[place.get(chain_seed, chain_seed) % len(starts)].copy()


def _model(density: Density, start: Callable[[int], Floats]) -> Any:
    """What nutpie would compile from the PyMC model, made of the functions compiled already."""
    (log_density, expand), model = callbacks(), nutpie().compile_pymc.CompiledPyMCModel
    length = len(density.result)
    fields: dict[str, Any] = {field.name: None for field in dataclasses.fields(model)}
    fields |= {
        "dims": {},
        "compiled_logp_func": log_density,
        "compiled_expand_func": expand,
        "initial_point_func": start,
        "user_data": density.handle,
        "n_expanded": length,
        "shape_info": (["result"], None, [(length,)]),
        "_n_dim": density.size,
        "_shapes": {"result": (length,)},
        "_coords": {},
    }
    return model(**fields)
