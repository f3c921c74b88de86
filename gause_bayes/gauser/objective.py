"""gauseR's measures of fit: its least-squares objective, and the share of variance explained."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.gauser import arguments
from gause_bayes.gauser.equations import log_derivative, lv_interaction_log, solve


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
            derivative = (
                log_derivative(parms, species)
                if self.odefun is lv_interaction_log
                else lambda time, state: np.ravel(self.odefun(time, state, parms))
            )
            predicted = solve(derivative, pars[:species], self.times)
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


def test_goodness_of_fit(
    observed: Any, predicted: Any, bycolumn: bool = False, droptimecol: bool = True
) -> float | Floats:
    """``1 - mean squared error / variance``, skipping missing values.

    Parameters
    ----------
    observed, predicted : array_like or DataFrame
        Of one size, with a column for each species in the same order.
    bycolumn : bool
        Give a value for each column. Otherwise the variance is about the mean of all columns.
    droptimecol : bool
        Leave out a column named ``time``.

    Examples
    --------
    >>> gb.gauser.test_goodness_of_fit([1, 3], [1, 2])
    0.5
    """
    names, actual = _counts(observed, "observed", droptimecol)
    others, fitted = _counts(predicted, "predicted", droptimecol)
    if actual.shape != fitted.shape:
        raise DataError(
            f"observed has the shape {actual.shape} and predicted {fitted.shape}. Predict at the "
            "times of the data, as gause_wrapper does with keeptimes=True."
        )
    if names != others and sorted(names) == sorted(others):
        raise DataError(f"observed has the columns {names} and predicted {others}. Reorder one.")
    axis = 0 if bycolumn else None
    # A constant or empty column gives -inf or NaN, as in R.
    with ignoring(RuntimeWarning):
        share = 1 - np.nanmean((actual - fitted) ** 2, axis=axis) / np.nanvar(actual, axis=axis)
    return share if bycolumn else float(share)


# R's name for it would make pytest collect it from any test file that imports it.
test_goodness_of_fit.__test__ = False  # type: ignore[attr-defined]


def _counts(table: Any, name: str, drop_time: bool) -> tuple[list[str], Floats]:
    names, values = arguments.columns(table, name)
    keep = [i for i, column in enumerate(names) if column != "time" or not drop_time]
    return [names[i] for i in keep], values[:, keep]
