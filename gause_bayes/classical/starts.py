"""Starting points for a search, read off the data without solving the equations.

Over any interval, the change in log abundance is ``r Δt + A ∫N dt``. With the integral taken from
the counts, that is a linear regression, here held to the model's signs.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from gause_bayes.base.arrays import Floats
from gause_bayes.model.kinds import FREE
from gause_bayes.problem.problem import Problem


def filled_series(problem: Problem) -> list[tuple[Floats, Floats]]:
    """For each culture, its distinct scaled times and abundances ``(times, species)`` at them.

    Replicates are averaged, gaps are interpolated, and absent species are 0.
    """
    schedule, found = problem.timeline.schedule, []
    bounds = schedule.first_row[schedule.first_segment]
    for c, size in enumerate(schedule.size):
        rows = slice(bounds[c], bounds[c + 1])
        times, place = np.unique(schedule.times[rows], return_inverse=True)
        values = np.zeros((len(times), len(problem.scale)))
        for i in schedule.members[c, :size]:
            counts = problem.observed[rows, i]
            seen = ~np.isnan(counts)
            number = np.bincount(place[seen], minlength=len(times))
            total = np.bincount(place[seen], counts[seen], len(times))
            values[:, i] = np.interp(times, times[number > 0], (total / number.clip(1))[number > 0])
        found.append((times, values))
    return found


def zero_floor(problem: Problem) -> Floats:
    """For each species, a scaled abundance to stand for a zero in a first guess."""
    smallest = np.where(problem.observed > 0, problem.observed, np.inf).min(axis=0)
    return np.asarray(np.minimum(smallest / 2, 0.05))


def first_abundances(problem: Problem) -> Floats:
    """A guess at each ``N0`` and unknown pulse, as the log entries of a point."""
    series, floor, guesses = filled_series(problem), zero_floor(problem), []
    schedule = problem.timeline.schedule
    for column in range(problem.rates, len(problem.terms)):
        term = problem.terms[column]
        if term.field == "N0":
            c, i = term.index
            amount = series[c][1][0, i]
        else:
            s, i = np.argwhere(problem.added_column == column)[0]
            times, values = series[np.searchsorted(schedule.first_segment, s, "right") - 1]
            amount = values[min(np.searchsorted(times, schedule.begin[s]), len(times) - 1), i] / 2
        guesses.append(np.log(max(amount, floor[i])))
    return np.array(guesses)


def starting_points(problem: Problem, rng: np.random.Generator) -> Iterator[Floats]:
    """Endless points: the regression's own first, then ever wider variations on it.

    Some of them may blow up.
    """
    series, floor, first = filled_series(problem), zero_floor(problem), first_abundances(problem)
    spans = np.concatenate([np.diff(times) for times, _ in series])
    before = np.concatenate([values[:-1] for _, values in series])
    after = np.concatenate([values[1:] for _, values in series])
    design = spans[:, None] * np.column_stack([np.ones(len(spans)), (before + after) / 2])
    change = np.log(np.maximum(after, floor) / np.maximum(before, floor))
    # A small count says little about its logarithm, and two zeros say nothing.
    weight = (np.sqrt(before * after) + 0.1 * (before + after)).clip(max=2) ** 0.5
    fixed = np.array([term.sign != FREE for term in problem.terms[: problem.rates]], dtype=bool)
    direction = np.array([term.direction for term in problem.terms[: problem.rates]])
    attempt = 0
    while True:
        point = np.concatenate([np.zeros(problem.rates), first])
        for i in range(len(floor)):
            columns = np.append(problem.r_column[i], problem.A_column[i])
            used = columns[columns >= 0]
            w = weight[:, i] * (rng.exponential(size=len(spans)) if attempt else 1)
            X = design[:, columns >= 0] * w[:, None] * direction[used]
            point[used] = _signed_ridge(X, change[:, i] * w, fixed[used])
        rates = point[: problem.rates]
        rates[fixed] = rates[fixed].clip(0.02)
        if attempt:
            width = (0.15, 0.4, 0.9)[attempt % 3]
            rates *= np.exp(rng.normal(0.3 * width, width) + rng.normal(0, width / 2, len(rates)))
            rates[fixed] += rng.exponential(width**2 / 4, fixed.sum())
            point[problem.rates :] += rng.normal(0, width, len(first))
        rates *= direction
        yield point
        attempt += 1


def _signed_ridge(X: Floats, y: Floats, positive: np.ndarray) -> Floats:
    """Ridge regression whose ``positive`` coefficients may not fall below 0."""
    if not X.shape[1]:
        return np.zeros(0)
    both = np.hstack([X, -X[:, ~positive]])
    size = both.shape[1]
    solved = nnls(np.vstack([both, 0.05 * np.eye(size)]), np.append(y, np.zeros(size)))[0]
    solved[: X.shape[1]][~positive] -= solved[X.shape[1] :]
    return np.asarray(solved[: X.shape[1]])
