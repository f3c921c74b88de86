"""gauseR's least-squares objective, and predictions for other optimisers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.gauser import arguments
from gause_bayes.gauser.equations import log_slope, lv_interaction_log, solve, trajectory


@dataclass(frozen=True, eq=False)
class Objective:
    """The sum of squares of checked data, as a function of log ``N0`` and log magnitudes."""

    times: Floats
    observed: Floats
    signs: Floats
    scale: Floats
    odefun: Callable[..., Any] = lv_interaction_log

    def __call__(self, pars: Floats) -> float:
        species = self.observed.shape[1]
        with np.errstate(all="ignore"):
            parms = self.signs.copy()
            parms[self.signs != 0] *= np.exp(pars[species:])
            slope = (
                log_slope(parms, species)
                if self.odefun is lv_interaction_log
                else lambda time, state: np.ravel(self.odefun(time, state, parms))
            )
            predicted = solve(slope, pars[:species], self.times)
            errors = self.observed / self.scale - predicted / self.scale
            total = float(np.sum(errors[~np.isnan(self.observed)] ** 2))
        return total if math.isfinite(total) else math.inf


def observed_means(names: list[str], observed: Floats) -> Floats:
    """The mean of each species, by which its errors are divided."""
    for name, column in zip(names, observed.T, strict=True):
        if not np.nansum(column) > 0:
            raise DataError(f"{name!r} has no count above zero. Leave that column out.")
    return np.nanmean(observed, axis=0)


def lv_optim(
    pars: ArrayLike,
    opt_data: Any,
    parm_signs: ArrayLike,
    standardize: bool = True,
    odefun: Callable[..., Any] = lv_interaction_log,
) -> float:
    """The sum of squared errors that :func:`gause_wrapper` minimises.

    Parameters
    ----------
    pars : array_like
        Log ``N0``, then the log magnitude of each parameter whose sign is not 0.
    opt_data : DataFrame, dict or 2-D array
        A ``time`` column, then a column for each species. Missing counts are skipped.
    parm_signs : array_like
        -1, 0 or 1 for each of ``r``, then ``A`` row by row.
    standardize : bool
        Divide each species' errors by its observed mean.
    odefun : callable
        ``odefun(time, n_log, parms)`` gives ``d log N/dt``.

    Returns
    -------
    float
        Infinite if the solution blows up, so that an optimiser turns away.

    Examples
    --------
    >>> counts = {"time": [0, 1, 2], "N": [2, 5, 9]}
    >>> error = gb.gauser.lv_optim(np.log([2, 1, 0.05]), counts, [1, -1])
    """
    names, table = arguments.columns(opt_data, "opt_data")
    if table.shape[1] < 2 or not len(table):
        raise DataError("opt_data needs a time column, then a column of counts for each species.")
    clock = names.index("time") if "time" in names else 0
    times = arguments.vector(table[:, clock], "The time column of opt_data", finite=True)
    observed = np.delete(table, clock, axis=1)
    del names[clock]
    if odefun is lv_interaction_log:
        signs = arguments.signs(parm_signs, len(names))
    else:  # A user's own equations may have any number of parameters.
        signs = arguments.vector(parm_signs, "parm_signs", finite=True)
    point = arguments.vector(
        pars,
        "pars (log N0, then the log magnitude of each term whose sign is not 0)",
        len(names) + int(np.count_nonzero(signs)),
    )
    scale = observed_means(names, observed) if standardize else np.ones(len(names))
    return Objective(times, observed, signs, scale, odefun)(point)


def ode_prediction(pars_full: ArrayLike, time: ArrayLike, N: ArrayLike) -> Floats:
    """The species' trajectories, one after another in one vector, for other optimisers.

    Parameters
    ----------
    pars_full : array_like
        ``N0``, ``r``, then ``A`` row by row, all on the natural scale.
    time : array_like
        The times, repeated once for each species.
    N : int or array_like
        The number of species, or that number repeated.

    Returns
    -------
    ndarray
        As long as ``time``. It is NaN from where a solution blows up.

    Examples
    --------
    >>> gb.gauser.ode_prediction([3, 0.8, -0.016], [0, 2], N=1).round(2).tolist()
    [3.0, 12.01]
    """
    counts = np.unique(arguments.vector(N, "N", finite=True))
    if len(counts) != 1 or counts[0] < 1 or counts[0] % 1:
        raise DataError("N must be the number of species, or that number repeated.")
    species = int(counts[0])
    point = arguments.vector(
        pars_full, "pars_full (N0, r, then A row by row)", species * (species + 2)
    )
    stacked = arguments.vector(time, "time", finite=True)
    times = stacked[: len(stacked) // species]
    if not len(times) or not np.array_equal(np.tile(times, species), stacked):
        raise DataError(f"time must be the same times {species} times over: np.tile(t, {species}).")
    # An unbounded optimiser may step to a negative N0. There N = -M, and M has the column -a.
    flip = np.where(point[:species] < 0, -1.0, 1.0)
    parms = point[species:] * np.append(np.ones(species), np.tile(flip, species))
    values = flip * trajectory(flip * point[:species], parms, times)
    return values.T.ravel() if np.isfinite(point).all() else np.full(len(stacked), np.nan)
