"""The share of variance that a prediction explains."""

from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.gauser.arguments import columns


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
    names, values = columns(table, name)
    keep = [i for i, column in enumerate(names) if column != "time" or not drop_time]
    return [names[i] for i in keep], values[:, keep]
