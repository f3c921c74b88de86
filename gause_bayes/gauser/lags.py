"""Per-capita growth between one count and an earlier one."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.gauser.arguments import numbers, vector


def get_lag(
    x: ArrayLike,
    time: ArrayLike,
    tau: int = 1,
    treatment: ArrayLike | None = None,
    mindt: float = 0,
    maxdt: float = math.inf,
) -> pd.DataFrame:
    """Pair each abundance with the one ``tau`` sampling times earlier.

    Parameters
    ----------
    x, time : array_like
        Abundances and their times, in any order. Replicates at the earlier time are averaged.
    tau : int
        The lag, counted in distinct times.
    treatment : array_like, optional
        A label for each row. Rows are paired only within a treatment.
    mindt, maxdt : float
        Pairs that are closer together or further apart than this are left out.

    Returns
    -------
    DataFrame
        ``x, laggedx, xmid, dt, time, laggedtime, treatment``, in the order of the input. A row
        without a pair keeps only ``x`` and ``treatment``.

    Examples
    --------
    >>> gb.gauser.get_lag([2, 5, 11], [0, 1, 3]).dt.tolist()
    [nan, 1.0, 2.0]
    """
    values = vector(x, "x")
    size = len(values)
    times = vector(time, "time", size)
    steps = vector(tau, "tau", 1, finite=True)[0]
    if steps < 0 or steps % 1:
        raise DataError(f"tau is a number of sampling times, such as 1 or 2, not {tau}.")
    labels = np.asarray(1 if treatment is None else treatment)
    if labels.shape not in ((), (size,)):
        raise DataError(f"treatment must have a label for each of the {size} values of x.")
    labels = np.broadcast_to(labels, size)
    groups = np.where(np.isnan(times), -1, pd.factorize(labels)[0])

    lagged, earlier = np.full((2, size), np.nan)
    for group in np.unique(groups[groups >= 0]):
        rows = np.flatnonzero(groups == group)
        distinct, place = np.unique(times[rows], return_inverse=True)
        seen = ~np.isnan(values[rows])
        with np.errstate(invalid="ignore"):
            means = np.bincount(place, np.where(seen, values[rows], 0)) / np.bincount(place, seen)
        rows, back = rows[place >= steps], place[place >= steps] - int(steps)
        lagged[rows], earlier[rows] = means[back], distinct[back]

    dt = times - earlier
    pairs = pd.DataFrame(
        {
            "laggedx": lagged,
            "xmid": (values + lagged) / 2,
            "dt": dt,
            "time": times,
            "laggedtime": earlier,
        }
    )
    pairs.loc[~((dt >= mindt) & (dt <= maxdt))] = np.nan
    pairs.insert(0, "x", values)
    return pairs.assign(treatment=labels.copy())


def percap_growth(x: ArrayLike, laggedx: ArrayLike, dt: ArrayLike) -> Floats:
    """``log(x / laggedx) / dt``, or NaN where the ratio is not positive and finite.

    Examples
    --------
    >>> gb.gauser.percap_growth([4, 0], [2, 4], 1).round(3).tolist()
    [0.693, nan]
    """
    arrays = numbers(x, "x"), numbers(laggedx, "laggedx"), numbers(dt, "dt")
    try:
        now, before, gap = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise DataError(f"x, laggedx and dt must be equally long, not {shapes}.") from None
    with np.errstate(all="ignore"):
        ratio = now / before
        return np.log(np.where((ratio > 0) & np.isfinite(ratio), ratio, np.nan)) / gap
