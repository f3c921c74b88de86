"""What a culture that was left out of a fit held at its first sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.observations.culture import Culture
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.counting import NONE, Counting
from gause_bayes.problem.measurements import Measurements
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem


def first_sample_time(culture: Culture) -> float:
    """When its species were first read; if they never were, its total."""
    sampled = culture.times[~np.isnan(culture.values).all(axis=1)]
    return float(sampled[0] if len(sampled) else culture.times[0])


@dataclass(frozen=True, eq=False)
class Donors:
    """The cultures of a fit, which lend what another's first sample does not show."""

    problem: Problem
    draws: Parameters
    rng: np.random.Generator | None  #: picks a donor for each draw; without it, they are averaged

    @cached_property
    def _levels(self) -> Floats:
        """Their fitted abundances at their own first samples, ``(draws, cultures, species)``."""
        times = [np.array([first_sample_time(culture)]) for culture in self.problem.data.series]
        return np.nan_to_num(trajectories(self.problem.design, self.draws, times), posinf=0)

    @cached_property
    def _read_zero(self) -> Bools:
        """``(cultures, species)``."""
        firsts = [c.values[c.times == first_sample_time(c)] for c in self.problem.data.series]
        return np.array([(values == 0).all(axis=0) for values in firsts])

    def _lent(self, levels: Floats) -> Floats:
        """From ``(draws, cultures)``, of which those with nothing are passed over."""
        levels = levels[:, levels[0] > 0]
        if not levels.shape[1]:
            return np.full(len(levels), np.nan)
        if self.rng is None:
            return np.asarray(np.exp(np.log(levels).mean(axis=1)))
        return levels[np.arange(len(levels)), self.rng.integers(levels.shape[1], size=len(levels))]

    def total(self) -> Floats:
        """That of all species, ``(draws,)``."""
        return self._lent(self._levels.sum(axis=2))

    def usual(self, species: int) -> Floats:
        """A species' abundance, ``(draws,)``; NaN if no donor had it so early."""
        return self._lent(self._levels[:, :, species])

    def faint(self, species: int, limit: Floats) -> Floats:
        """The same where it read zero, or else the usual abundance, held to a detection limit."""
        found = self._lent(self._levels[:, self._read_zero[:, species], species])
        return np.where(np.isnan(found), np.fmin(self.usual(species), limit), found)


def column_means(read: Measurements, values: Floats, columns: int) -> Floats:
    """``(..., columns)`` from ``values (..., readings)``; NaN for a column that was not read."""
    member = read.column[:, None] == np.arange(columns)
    with np.errstate(invalid="ignore"):
        return np.asarray(values @ member / member.sum(axis=0))


def abundance_from(
    read: Measurements,
    counting: Counting,
    values: Floats,
    blanks: Floats | None,
    members: Bools,
    donors: Donors,
) -> Floats:
    """The abundance ``(draws, species)`` of ``members`` that the first ``values`` stand for.

    ``values (draws, readings)`` are those of ``read``, and ``blanks`` are by draw and channel.
    """
    n, is_share = len(members), read.sample != NONE
    scale = np.where(is_share, counting.depth, read.fraction)
    net = values if blanks is None else values - blanks[:, read.channel]
    means = column_means(read, net / scale, n + 1)
    found, total = means[:, :n], means[:, n]
    limits = column_means(read, counting.limit / np.where(is_share, 1.0, read.fraction), n)
    limits = np.tile(limits, (len(values), 1))
    if donors.problem.data.relative:
        total = total if (total > 0).all() else np.where(total > 0, total, donors.total())
        found, limits = found * total[:, None], limits * total[:, None]
    if members.sum() == 1:
        found = np.where(np.isnan(found), total[:, None], found)
    for i in np.flatnonzero(members).tolist():
        if np.isnan(found[:, i]).any():
            least = donors.problem.scaling.abundance[i] / 1000
            found[:, i] = np.nan_to_num(donors.usual(i), nan=least)
        elif (unseen := found[:, i] <= 0).any():
            found[unseen, i] = donors.faint(i, limits[:, i])[unseen]
    return np.where(members, found, 0.0)
