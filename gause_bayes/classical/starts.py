"""Starting points for a search, read off the data without solving the equations.

Over any interval, the change in log abundance is ``r Δt + A ∫N dt``. With the integral taken from
the counts, that is a linear regression, here held to the model's signs.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from gause_bayes.base.arrays import Floats
from gause_bayes.model.model import FREE
from gause_bayes.problem.problem import Problem


def filled_series(problem: Problem) -> list[tuple[Floats, Floats]]:
    """For each culture, its distinct scaled times and abundances ``(times, species)`` at them.

    Replicates are averaged, gaps are interpolated, and absent species are 0.
    """
    schedule, found = problem.timeline.schedule, []
    for plan, rows in zip(problem.design.cultures, schedule.culture_rows, strict=True):
        times, place = np.unique(schedule.times[rows], return_inverse=True)
        values = np.zeros((len(times), len(plan.present)))
        for i in np.flatnonzero(plan.present):
            counts = problem.scaling.observed[rows, i]
            seen = ~np.isnan(counts)
            number = np.bincount(place[seen], minlength=len(times))
            total = np.bincount(place[seen], counts[seen], len(times))
            values[:, i] = np.interp(times, times[number > 0], (total / number.clip(1))[number > 0])
        found.append((times, values))
    return found


def zero_floor(problem: Problem) -> Floats:
    """For each species, a scaled abundance to stand for a zero in a first guess."""
    observed = problem.scaling.observed
    smallest = np.where(observed > 0, observed, np.inf).min(axis=0)
    return np.asarray(np.minimum(smallest / 2, 0.05))


def first_abundances(problem: Problem) -> Floats:
    """A guess at each unknown ``N0`` and pulse, as the log entries of a point ``for_curves``."""
    series, floor, guesses = filled_series(problem), zero_floor(problem), dict[int, float]()
    for k, c, event in problem.estimated_additions():
        (times, values), i = series[c], event.species
        elapsed = (event.time - problem.design.cultures[c].start) * problem.scaling.pace
        amount = values[min(int(np.searchsorted(times, elapsed)), len(times) - 1), i]
        guesses.setdefault(k, np.log(max(amount / 2 if elapsed else amount, floor[i])))
    return np.array([guesses[k] for k in sorted(guesses)])


def _from_inocula(problem: Problem) -> list[tuple[Floats, Floats]]:
    """The filled series, led by their ``N0`` where that is known and comes before the counts."""
    series, known = filled_series(problem), np.zeros(problem.table.shapes["N0"])
    for row in problem.table.rows:
        if row.field == "N0":
            known[row.index] = np.nan if row.fixed is None else row.fixed / row.unit
    for c, (times, values) in enumerate(series):
        if times[0] > 0 and (known[c] > 0).any():
            start = np.where(np.isnan(known[c]), values[0], known[c])
            series[c] = np.append(0, times), np.vstack([start, values])
    return series


class Gaps(NamedTuple):
    """The gaps between neighbouring counts, in scaled units."""

    design: Floats  #: (gaps, 1 + species): its length, and the integral of each abundance
    change: Floats  #: (gaps, species): in log abundance
    weight: Floats  #: (gaps, species)

    def regression(
        self, i: int, weights: Floats, offset: Floats, factor: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """Weighted ``X`` and ``y`` for species ``i``, whose terms are as ``table.growth`` gives."""
        w = self.weight[:, i] * factor
        return self.design @ weights * w[:, None], (self.change[:, i] - self.design @ offset) * w


def make_gaps(problem: Problem) -> Gaps:
    """Those of every culture."""
    series, floor = _from_inocula(problem), zero_floor(problem)
    spans = np.concatenate([np.diff(times) for times, _ in series])
    before = np.concatenate([values[:-1] for _, values in series])
    after = np.concatenate([values[1:] for _, values in series])
    design = spans[:, None] * np.column_stack([np.ones(len(spans)), (before + after) / 2])
    change = np.log(np.maximum(after, floor) / np.maximum(before, floor))
    # A small count says little about its logarithm, and two zeros say nothing.
    weight = (np.sqrt(before * after) + 0.1 * (before + after)).clip(max=2) ** 0.5
    return Gaps(design, change, weight)


def starting_points(problem: Problem, rng: np.random.Generator) -> Iterator[Floats]:
    """Endless points of a problem ``for_curves``: the regression's, then ever wider variations.

    Some of them may blow up.
    """
    table, first, gaps = problem.table, first_abundances(problem), make_gaps(problem)
    signed = np.array([row.sign != FREE for row in table.estimated[: table.rates]], dtype=bool)
    growth = [table.growth(i) for i in range(len(problem.data.species))]
    # An N0 from before the first count is that count, run backward at the growth rate there.
    counted, early = filled_series(problem), list[tuple[int, int, Floats]]()
    for k, c, event in problem.estimated_additions():
        times, values = counted[c]
        if event.field == "N0" and times[0] > 0 and all(k != other[0] for other in early):
            early.append((k, event.species, times[0] * np.append(1, values[0])))
    for attempt in itertools.count():
        point = np.zeros(len(table.estimated))
        point[table.logged] = first
        for i, (entries, weights, offset) in enumerate(growth):
            luck = rng.exponential(size=len(gaps.design)) if attempt else 1.0
            point[entries] = signed_ridge(
                *gaps.regression(i, weights, offset, luck), signed[entries]
            )
        rates = point[: table.rates]
        rates[signed] = rates[signed].clip(0.02)
        if attempt:
            width = (0.15, 0.4, 0.9)[attempt % 3]
            rates *= np.exp(rng.normal(0.3 * width, width) + rng.normal(0, width / 2, len(rates)))
            rates[signed] += rng.exponential(width**2 / 4, signed.sum())
            point[table.rates :] += rng.normal(0, width, len(point) - table.rates)
        for k, i, exposure in early:
            entries, weights, offset = growth[i]
            point[k] -= np.clip(exposure @ (weights @ point[entries] + offset), -3, 12)
        yield point


def signed_ridge(X: Floats, y: Floats, positive: np.ndarray) -> Floats:
    """Ridge regression whose ``positive`` coefficients may not fall below 0."""
    if not X.shape[1]:
        return np.zeros(0)
    both = np.hstack([X, -X[:, ~positive]])
    size = both.shape[1]
    solved = nnls(np.vstack([both, 0.05 * np.eye(size)]), np.append(y, np.zeros(size)))[0]
    solved[: X.shape[1]][~positive] -= solved[X.shape[1] :]
    return np.asarray(solved[: X.shape[1]])
