"""The data's own units of abundance and time, so that no result depends on the user's."""

from collections.abc import Mapping

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Culture, Observations


def all_counts(data: Observations) -> Floats:
    """The cultures' values, one below the other: ``(rows, species)``."""
    return np.concatenate([culture.values for culture in data.series])


def mean_series(culture: Culture, species: int) -> tuple[Floats, Floats]:
    """The distinct times at which a species was counted, and its mean count at each."""
    seen = ~np.isnan(culture.values[:, species])
    times, place = np.unique(culture.times[seen], return_inverse=True)
    return times, np.bincount(place, culture.values[seen, species]) / np.bincount(place)


def detection_limits(data: Observations, model: Model) -> Floats:
    """For each species, the count below which a zero is recorded."""
    counts, given = all_counts(data), model.detection_limit
    limits = np.where(counts > 0, counts, np.inf).min(axis=0) / 2
    if isinstance(given, Mapping):
        for name, limit in given.items():
            if name not in data.species:
                raise DataError(
                    f"detection_limit names {name!r}. The species are: {', '.join(data.species)}."
                )
            limits[data.species.index(name)] = limit
    elif given is not None:
        limits[:] = given
    return np.asarray(limits)


def data_paces(data: Observations) -> Floats:
    """A brisk per-capita rate of change for each species, in the user's units of time.

    It is the upper decile of slopes of log abundance, over the shortest lag at which real change
    outweighs noise. The span would be a poor guide for long, fast cycles.
    """
    logs, weights = np.zeros((2, len(data.species)))
    for culture in data.series:
        for i in np.flatnonzero(culture.present):
            times, counts = mean_series(culture, int(i))
            if len(times) < 2:
                continue
            # The floor keeps zeros and the scatter of small counts from setting the pace.
            x = np.log(counts + 0.02 * counts.max())
            lags = 2 ** np.arange(max(1, int(np.log2(len(x)))))
            changes = np.array([_upper_decile(np.abs(x[lag:] - x[:-lag])) for lag in lags])
            lag = lags[np.argmax(changes >= min(0.9, 0.7 * changes.max()))]
            slope = _upper_decile(np.abs(x[lag:] - x[:-lag]) / (times[lag:] - times[:-lag]))
            # Near an equilibrium, gentle slopes over a small range still mean quick dynamics.
            rate = slope / np.clip(np.ptp(x) / 1.5, 1e-9, 1)
            logs[i] += (len(times) - 1) * np.log(max(rate, 0.5 / np.ptp(times)))
            weights[i] += len(times) - 1
    return np.asarray(np.exp(logs / weights))


def _upper_decile(values: Floats) -> float:
    return float(np.sort(values)[int(0.9 * len(values))])
