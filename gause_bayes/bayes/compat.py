"""What differs between ArviZ 0.x (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import contextlib
import functools
import importlib
import os
import tempfile
import threading
from collections.abc import Iterator, Mapping
from typing import Any
from unittest import mock

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.threads import ignoring
from gause_bayes.bayes.ranks import halved, normal_scores

#: ArviZ judges no chain that is shorter.
_FEWEST_DRAWS = 4
_one_at_a_time = threading.Lock()


@functools.cache
def arviz() -> Any:
    """The ArviZ module, without the notice of its coming rewrite."""
    with ignoring(FutureWarning):
        try:
            return importlib.import_module("arviz")
        except OSError:
            # ArviZ 0.x stamps its cache folder on import, which may be read-only or in a race.
            with (
                tempfile.TemporaryDirectory() as scratch,
                mock.patch.dict(os.environ, XDG_CACHE_HOME=scratch),
            ):
                return importlib.import_module("arviz")


@functools.cache
def nutpie() -> Any:
    """The nutpie module, which imports ArviZ."""
    arviz()
    return importlib.import_module("nutpie")


def has_data_tree() -> bool:
    """Whether ArviZ takes a ``DataTree``, and not ``InferenceData``."""
    return not arviz().__version__.startswith("0.")


def inference_data(groups: Mapping[str, Any]) -> Any:
    """What the installed ArviZ takes, from copies of xarray data sets by group."""
    import xarray

    groups = {name: group.copy(deep=True) for name, group in groups.items()}
    if has_data_tree():
        return xarray.DataTree.from_dict(dict(groups))
    return arviz().InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, Any] | None:
    """Copies of the groups of an ``InferenceData`` or a ``DataTree``; None of anything else."""
    if hasattr(idata, "children"):
        groups = {name: child.to_dataset() for name, child in idata.children.items()}
    elif type(idata).__name__ == "InferenceData":
        groups = {name: idata[name] for name in idata.groups()}
    else:
        return None
    return {name: group.copy(deep=True).load() for name, group in groups.items()}


@contextlib.contextmanager
def _diagnosing() -> Iterator[None]:
    """The setting for ArviZ's diagnostics. Two at once could leave all warnings silenced."""
    with _one_at_a_time, ignoring(), np.errstate(all="ignore"), contextlib.ExitStack() as stack:
        if not has_data_tree():
            # It would compile a variance in every process, which takes longer than using it.
            stack.enter_context(mock.patch.object(arviz().utils.Numba, "numba_flag", False))
        yield


def convergence(draws: Floats) -> tuple[float, float, float]:
    """ArviZ's R̂, bulk ESS and tail ESS of one parameter's draws ``(chains, draws)``."""
    az = arviz()
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.nan, np.nan, np.nan
    tail = {"prob": (0.05, 0.95)} if has_data_tree() else {}
    with _diagnosing():
        if len(draws) > 1 and draws.shape[1] >= 2 * _FEWEST_DRAWS and np.isfinite(draws).all():
            halves = halved(draws)
            scores, folded = normal_scores(halves), normal_scores(abs(halves - np.median(halves)))
            r_hat = max(az.rhat(scores, method="identity"), az.rhat(folded, method="identity"))
            bulk = az.ess(scores, method="identity")
        else:
            r_hat, bulk = az.rhat(draws) if len(draws) > 1 else np.nan, az.ess(draws)
        return float(r_hat), float(bulk), float(az.ess(draws, method="tail", **tail))


def bulk_ess(draws: Floats) -> float:
    """The second of those alone."""
    with _diagnosing():
        return float(arviz().ess(draws)) if draws.shape[1] >= _FEWEST_DRAWS else np.nan


def pointwise_loo(log_likelihood: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """ArviZ's PSIS-LOO of ``(chains, draws, counts)``: each count's elpd and Pareto k.

    ArviZ's own warnings are held back, for the caller to word.
    """
    import xarray

    values = xarray.Dataset({"abundance": (("chain", "draw", "observation"), log_likelihood)})
    groups = inference_data({"posterior": values.isel(observation=0), "log_likelihood": values})
    with ignoring(), np.errstate(all="ignore"):
        found = arviz().loo(groups, pointwise=True, reff=efficiency)
    if has_data_tree():
        return np.asarray(found.elpd_i), np.asarray(found.pareto_k)
    # Version 0 scales the result as the user's settings say.
    factor = {"log": 1, "negative_log": -1, "deviance": -2}[found.scale]
    return np.asarray(found.loo_i) / factor, np.asarray(found.pareto_k)
