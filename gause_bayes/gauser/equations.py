"""The model's equations, and their solution by LSODA at gauseR's settings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.gauser.arguments import numbers, vector

Derivative = Callable[[float, Floats], Any]
# The search needs gauseR's tolerance: with a more exact solver it takes other paths.
_SEARCH_TOLERANCE = 1e-6
# Predictions are smooth enough for an optimiser to take differences of them.
_PREDICTION_TOLERANCE = 1e-11


def get_logistic(time: ArrayLike, N0: ArrayLike, r: ArrayLike, K: ArrayLike) -> Floats:
    """The logistic curve with growth rate ``r`` and capacity ``K``, through ``N0`` at time 0.

    Examples
    --------
    >>> gb.gauser.get_logistic([0, 2], N0=3, r=0.8, K=50).round(2).tolist()
    [3.0, 12.01]
    """
    start, capacity = numbers(N0, "N0"), numbers(K, "K")
    with np.errstate(over="ignore", divide="ignore"):
        decay = np.exp(-numbers(r, "r") * numbers(time, "time"))
        return capacity / (1 + (capacity - start) / start * decay)


def lv_interaction(time: float, n: ArrayLike, parms: ArrayLike) -> Floats:
    """``dN/dt`` at abundances ``n``. ``parms`` is ``r``, then ``A`` row by row.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> parms = [1.1, -0.7, -0.01, -0.08, 0.05, 0]
    >>> solution = solve_ivp(gb.gauser.lv_interaction, (0, 6), [3, 2], args=(parms,))
    """
    abundance = vector(n, "n")
    r, A = split_rates(parms, len(abundance))
    return abundance * (r + A @ abundance)


def lv_interaction_log(time: float, n_log: ArrayLike, parms: ArrayLike) -> Floats:
    """``d log N/dt`` at log abundances ``n_log``. ``parms`` is ``r``, then ``A`` row by row.

    Examples
    --------
    >>> gb.gauser.lv_interaction_log(0, [0], [1, -0.25]).tolist()
    [0.75]
    """
    state = vector(n_log, "n_log")
    return log_derivative(parms, len(state))(time, state)


def split_rates(parms: ArrayLike, species: int) -> tuple[Floats, Floats]:
    """``r`` and the matrix ``A`` from a flat vector."""
    flat = vector(parms, "parms (r, then A row by row)", species * (species + 1))
    return flat[:species], flat[species:].reshape(species, species)


def log_derivative(parms: ArrayLike, species: int) -> Derivative:
    """``lv_interaction_log`` with its parameters checked once, for the solver to call often."""
    r, A = split_rates(parms, species)
    return lambda time, state: r + A.dot(np.exp(state))


def solve(
    derivative: Derivative, log_start: Floats, times: Floats, tolerance: float = _SEARCH_TOLERANCE
) -> Floats:
    """Abundances ``(times, species)`` from ``times[0]``, with NaN wherever the solver gave up."""
    states = np.empty((len(times), len(log_start)))
    states[:] = log_start
    for direction in (1, -1):
        ahead = direction * times > direction * times[0]
        if ahead.any():
            stops, place = np.unique(direction * times[ahead], return_inverse=True)
            path = np.append(times[0], direction * stops)
            states[ahead] = _lsoda(derivative, log_start, path, tolerance)[place]
    with np.errstate(over="ignore"):
        return np.exp(states)


def _lsoda(derivative: Derivative, start: Floats, times: Floats, tolerance: float) -> Floats:
    """The states at ``times[1:]``."""
    with ignoring(ODEintWarning), np.errstate(all="ignore"):
        states, report = odeint(
            derivative,
            start,
            times,
            rtol=tolerance,
            atol=tolerance,
            hmax=np.abs(np.diff(times)).max(),
            mxstep=5000,
            tfirst=True,
            full_output=True,
        )
        if report["message"] != "Integration successful.":
            # From the first time that was not reached, odeint returns uninitialised memory.
            reached = np.abs(report["tcur"] - times[0]) >= np.abs(times[1:] - times[0])
            states[1 + np.argmin(reached) :] = np.nan
    return states[1:]


def trajectory(N0: Floats, parms: Floats, times: Floats) -> Floats:
    """Solve from ``N0`` at ``times[0]``. A species that starts at zero stays there."""
    r, A = split_rates(parms, len(N0))
    alive = N0 > 0
    values = np.zeros((len(times), len(N0)))
    if alive.any():
        derivative = log_derivative(np.append(r[alive], A[np.ix_(alive, alive)]), int(alive.sum()))
        values[:, alive] = solve(derivative, np.log(N0[alive]), times, _PREDICTION_TOLERANCE)
    return values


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
    counts = np.unique(vector(N, "N", finite=True))
    if len(counts) != 1 or counts[0] < 1 or counts[0] % 1:
        raise DataError("N must be the number of species, or that number repeated.")
    species = int(counts[0])
    point = vector(pars_full, "pars_full (N0, r, then A row by row)", species * (species + 2))
    stacked = vector(time, "time", finite=True)
    times = stacked[: len(stacked) // species]
    if not len(times) or not np.array_equal(np.tile(times, species), stacked):
        raise DataError(f"time must be the same times {species} times over: np.tile(t, {species}).")
    # An unbounded optimiser may step to a negative N0. There N = -M, and M has the column -a.
    flip = np.where(point[:species] < 0, -1.0, 1.0)
    parms = point[species:] * np.append(np.ones(species), np.tile(flip, species))
    values = flip * trajectory(flip * point[:species], parms, times)
    return values.T.ravel() if np.isfinite(point).all() else np.full(len(stacked), np.nan)
