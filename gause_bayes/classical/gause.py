"""The arithmetic of Gause's estimators: slopes at each count, and alpha from those of a mixture."""

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.classical.differences import slopes
from gause_bayes.classical.linear import Line
from gause_bayes.ecology import capacities
from gause_bayes.observations.core import Observations

#: The standard error of a normal sample's median, over its median deviation and 1/√n.
_MEDIAN_ERROR = 1.2533 * 1.4826


def working(data: Observations, differences: str) -> pd.DataFrame:
    """``culture, species, time, abundance, slope`` and the ``rival``'s abundance at each count.

    Cultures and species are given by their numbers.
    """
    parts = []
    for c, culture in enumerate(data.series):
        series = {i: culture.means(i) for i in np.flatnonzero(culture.present).tolist()}
        for i, (times, counts) in series.items():
            other = series.get(1 - i) if len(series) == 2 else None
            part = {"culture": c, "species": i, "time": times, "abundance": counts}
            part["slope"] = slopes(times, counts, differences)
            part["rival"] = np.interp(times, *other, np.nan, np.nan) if other else np.nan
            parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def second_stage(
    first: Line, N: Floats, slope: Floats, rival: Floats
) -> tuple[Floats, Floats, Floats]:
    """Alpha at each time; ``r, a_ii, a_ij``; and the root of the covariance of those three.

    The error of ``a_ij`` has two parts: that of the first stage, and the scatter over time.
    """

    def effects(rates: Floats) -> Floats:
        return np.asarray((slope / N - rates[0] - rates[1] * N) / rival)

    rates, effect = first.coefficients, effects(first.coefficients)
    middle, spread = np.median(effect), np.pad(first.spread, (0, 1))
    for k, shift in enumerate(first.spread.T):
        spread[2, k] = (np.median(effects(rates + shift)) - np.median(effects(rates - shift))) / 2
    spread[2, 2] = _MEDIAN_ERROR * np.median(np.abs(effect - middle)) / np.sqrt(len(effect))
    return capacities.coefficient(effect, rates[1]), np.append(rates, middle), spread
