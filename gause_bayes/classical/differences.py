"""Slopes of a series of counts, by finite differences."""

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, finite_array
from gause_bayes.base.errors import DataError

DIFFERENCES = ("forward", "backward", "central")


def slopes(time: ArrayLike, abundance: ArrayLike, differences: str = "central") -> Floats:
    """Estimate ``dN/dt`` at each time. The times may be uneven, and in any order.

    Parameters
    ----------
    time, abundance : array_like
        One series. Missing counts are stepped over, and counts at one time are averaged.
    differences : {"central", "forward", "backward"}
        The central slope is that of the parabola through a count and its two neighbours, so it
        keeps its accuracy on uneven times.

    Returns
    -------
    ndarray
        A slope for each row. It is NaN where the count, or a neighbour that is needed, is missing.

    Examples
    --------
    >>> gb.gause.slopes([0, 1, 3], [0, 1, 9]).tolist()
    [nan, 2.0, nan]
    """
    if not isinstance(differences, str) or differences not in DIFFERENCES:
        raise DataError(f"differences is {differences!r}. Choose from: {', '.join(DIFFERENCES)}.")
    times = finite_array(time, "time")
    try:
        counts = np.array(abundance, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"abundance must be numbers ({error}).") from None
    if times.ndim != 1 or counts.shape != times.shape or np.isinf(counts).any():
        raise DataError(
            f"time has the shape {times.shape} and abundance {counts.shape}. Give one series, "
            "with a finite count or NaN for each time."
        )
    seen, found = ~np.isnan(counts), np.full(len(times), np.nan)
    distinct, place = np.unique(times[seen], return_inverse=True)
    if len(distinct) > 1:
        gaps = np.diff(distinct)
        steps = np.diff(np.bincount(place, counts[seen]) / np.bincount(place)) / gaps
        middle = (steps[:-1] * gaps[1:] + steps[1:] * gaps[:-1]) / (gaps[:-1] + gaps[1:])
        by_time = {
            "forward": np.r_[steps, np.nan],
            "backward": np.r_[np.nan, steps],
            "central": np.r_[np.nan, middle, np.nan],
        }
        found[seen] = by_time[differences][place]
    return found
