"""What was measured, in one flat list, and how a count comes about."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.model.model import Model
from gause_bayes.model.noise import NOISES
from gause_bayes.model.noise.common import Noise
from gause_bayes.observations.core import Observations, all_counts

#: An absent species has the log abundance -inf, which would put NaN in a likelihood.
LOWEST_LOG = -700.0


class _NumPy:
    """The ``xp`` of ``model.noise``."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np if hasattr(np, name) else special, name)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The counts that a fit explains. Each array has an entry for each."""

    place: Ints  #: its row in ``Observations.to_frame()``
    row: Ints  #: its row in the solver's output
    culture: Ints
    species: Ints
    value: Floats

    def __len__(self) -> int:
        return len(self.value)


def make_measurements(data: Observations, held: Iterable[tuple[int, ...]]) -> Measurements:
    """Every count, but for the first of each ``(culture, species)`` that is ``held`` at it."""
    table = all_counts(data)
    used = np.ones(table.shape, dtype=bool)
    first_row = np.cumsum([0, *(len(culture.times) for culture in data.series)])
    for c, i in held:
        times = data.series[c].times
        used[first_row[c] + np.flatnonzero(times == times[0]), i] = False
    row, species = np.nonzero(~np.isnan(table))
    place = np.flatnonzero(used[row, species])
    culture = np.searchsorted(first_row, row[place], side="right") - 1
    return Measurements(place, row[place], culture, species[place], table[row, species][place])


@dataclass(frozen=True, eq=False)
class Counting:
    """From abundance to counts. The last axis of every array is that of ``limit``."""

    noise: Noise
    fraction: float  #: the share of the culture that is counted
    limit: Floats  #: the detection limit of each species, or of each count

    def of(self, species: Any) -> "Counting":
        """For these species, or for counts of them."""
        return replace(self, limit=self.limit[species])

    def draw(self, abundance: Floats, sigma: Any, rng: np.random.Generator) -> Floats:
        """A new count for each value of ``abundance``."""
        with np.errstate(all="ignore"):
            return self.noise.draw(_NumPy(), rng, abundance * self.fraction, sigma, self.limit)

    def log_likelihood(self, counts: Floats, abundance: Floats, sigma: Any) -> Floats:
        """The log density, or log probability, of each count."""
        with np.errstate(all="ignore"):
            x = np.maximum(np.log(abundance * self.fraction), LOWEST_LOG)
            return self.noise.log_likelihood(_NumPy(), self.exact(counts), x, sigma, self.limit)

    def residuals(
        self, counts: Floats, abundance: Floats, sigma: Any, rng: np.random.Generator
    ) -> Floats:
        """Residuals that are standard normal if the model is right, for zeros and whole counts too.

        A count that stands for a range of values gets a random place in that range.
        """
        counts, expected = self.exact(counts), abundance * self.fraction
        with np.errstate(all="ignore"):
            lower, upper = self.noise.ranks(_NumPy(), counts, expected, sigma, self.limit)
        place = lower + rng.random(upper.shape) * (upper - lower)
        return np.asarray(special.ndtri(place.clip(1e-12, 1 - 1e-12)))

    def exact(self, counts: Floats) -> Floats:
        """Whole counts without the rounding error that a change of units may have left."""
        return counts.round() if self.noise.whole else counts

    def levels(self, counts: Floats, unit: Floats) -> Floats:
        """The counts as the compiled likelihood takes them, in multiples of ``unit``."""
        return self.noise.level(_NumPy(), self.exact(counts) / unit, self.limit / unit)


def make_counting(data: Observations, model: Model) -> Counting:
    """The model's way of counting, checked against the counts."""
    noise = NOISES[model.noise]
    if noise.whole:
        _check_whole(data, model.noise)
    return Counting(noise, model.sampled_fraction, _detection_limits(data, model))


def _detection_limits(data: Observations, model: Model) -> Floats:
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


def _check_whole(data: Observations, noise: str) -> None:
    for culture in data.series:
        broken = np.argwhere(np.abs(culture.values - np.round(culture.values)) > 1e-9)
        if len(broken):
            row, i = broken[0]
            raise DataError(
                f"{noise} noise needs whole numbers (integer counts), but {data.species[i]!r} is "
                f"{culture.values[row, i]:.10g} at time {culture.times[row]:g}. Give the raw "
                "counts with sampled_fraction=, or use noise='sqrt'."
            )
