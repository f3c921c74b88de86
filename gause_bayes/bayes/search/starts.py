"""The points from which the search for modes sets out."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.search.hierarchy import first_sds, sd_entries
from gause_bayes.classical.starts import filled_series, starting_points, zero_floor
from gause_bayes.equations.parameters import POWER, SHRINKAGE
from gause_bayes.model.model import FREE
from gause_bayes.problem.feeding import to_saturations
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import multiply, with_one
from gause_bayes.problem.rows import BESIDE_CURVES

#: The entries of the noise start here.
_FIRST_NOISE = {"sigma": math.log(0.3), POWER: 1.0, "process_sigma": 0.3}
#: Factors on a start's rates. With many species, most starts blow up at full speed.
_SLOWINGS = (1.0, 0.3, 0.1, 0.03, 0.01)
#: Of so many random guesses at the user's equations, the best becomes a start.
_CHOICES = 4
#: Quantiles of a user's prior: the two that bound a start, then those that starts take in turn.
_QUANTILES = np.array([0.001, 0.999, 0.75, 0.25, 0.5, 0.9, 0.1, 0.98])


def usual_starts(target: Target, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield starts from a regression on the counts, each a choice of points ``(choices, size)``.

    With more than two species, half of the starts offer slower versions of themselves.
    """
    many = len(target.problem.data.species) > 2
    guesses = starting_points(target.problem.for_curves(), rng)
    if target.problem.model.equations:
        return _for_equations(target, _within_priors(target, guesses, itertools.repeat(False)), rng)
    return _within_priors(target, guesses, itertools.cycle([False, False, many, many]))


def _for_equations(
    target: Target, guesses: Iterator[Floats], rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield choices of guesses for the user's equations, which have no regression to go by.

    In every other one, a parameter that has a prior of the user's is drawn from it.
    """
    table = target.problem.table
    given = np.flatnonzero([row.prior is not None for row in table.estimated])
    for attempt in itertools.count():
        points = np.vstack(list(itertools.islice(guesses, _CHOICES)))
        if attempt % 2 and len(given):
            drawn = [
                prior.shape.quantile(rng.uniform(0.02, 0.98, _CHOICES)) for prior in target.priors
            ]
            points[:, given] = table.point_of(np.transpose(drawn))[:, given]
        yield points


def community_starts(target: Target, scales: Ints, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield starts for a whole community, of which the first has weak competition.

    The ``scales``, which are the parameters that set a spread, start within their priors.
    """
    problem, curves = target.problem, target.problem.for_curves()
    guesses = starting_points(curves, rng)
    regression = next(guesses)
    guesses = itertools.chain([_weak_competition(curves, regression), regression], guesses)
    levels = [0.5 if prior.row.group == SHRINKAGE else 0.7 for prior in target.priors]
    quantiles = [p.shape.quantile(level) for p, level in zip(target.priors, levels, strict=True)]
    usual = problem.table.point_of(quantiles)
    for k, row in enumerate(problem.table.estimated):
        if row.group == "process_sigma":
            # Too little noise would have the rates explain every wiggle, by absurd dynamics.
            usual[k] = max(usual[k], _volatility(problem, row.species))
    for points in _within_priors(target, guesses, (k > 0 for k in itertools.count())):
        points[:, scales] = usual[scales]
        yield points.clip(target.lower + 1e-3, target.upper - 1e-3)


def _within_priors(
    target: Target, guessed: Iterator[Floats], slowed: Iterator[bool]
) -> Iterator[Floats]:
    """Turn each guess at the curves into points ``(choices, size)`` that lie within the priors.

    Every third is taken from the user's priors, which may know of rates too fast for the counts
    to show. A guess that is ``slowed`` also offers slower versions of itself.
    """
    table, curves = target.problem.table, target.problem.for_curves()
    of_curves = np.flatnonzero([row.group not in BESIDE_CURVES for row in table.estimated])
    rows, sds = [table.estimated[k] for k in of_curves], sd_entries(target)
    products, direction = curves.table.packed(rows), [row.direction for row in rows]
    given = np.flatnonzero([row.prior is not None for row in table.estimated])
    if len(given):
        quantiles = np.transpose([entry.shape.quantile(_QUANTILES) for entry in target.priors])
        low, high, *typical = table.point_of(quantiles)[:, given]
    for attempt, (guess, slow) in enumerate(zip(guessed, slowed, strict=False)):
        slowings = _SLOWINGS if slow else _SLOWINGS[:1]
        guesses = np.tile(guess, (len(slowings), 1))
        guesses[:, : table.rates] *= np.array(slowings)[:, None]
        points = np.zeros((len(slowings), target.size))
        points[:, : len(table.estimated)] = [_FIRST_NOISE.get(x.group, 0) for x in table.estimated]
        points[:, of_curves] = multiply(products, with_one(guesses)) * direction
        points[:, of_curves] *= curves.table.tilts(rows, guesses)
        points[:, sds] = first_sds(target)[sds]
        if len(given):
            points[:, given] = points[:, given].clip(low, high)
            if attempt % 3 == 1:
                rates = given < table.rates
                points[:, given[rates]] = typical[attempt // 3 % len(typical)][rates]
        yield to_saturations(target.packed.meals, points)


def _volatility(problem: Problem, i: int) -> float:
    """Return the ``process_sigma`` that would explain all the changes in a species' counts."""
    floor, squares = zero_floor(problem)[i], [1e-6]
    for times, values in filled_series(problem):
        if values[:, i].any():
            squares += list(np.diff(np.log(values[:, i] + floor)) ** 2 / np.diff(times))
    return float(np.sqrt(np.mean(squares)))


def _weak_competition(curves: Problem, guess: Floats) -> Floats:
    """Change a guess so that each species grows to its maximum, hardly touched by the others."""
    point, scaling = guess.copy(), curves.scaling
    tops = np.quantile(np.nan_to_num(scaling.observed, nan=1.0), 0.9, axis=0).clip(1)
    for k, row in enumerate(curves.table.estimated[: curves.table.rates]):
        growth = 0.7 * scaling.relative_rate[row.species]
        if row.group == "r" and row.sign != -1:
            point[k] = growth
        elif row.own:
            point[k] = growth / tops[row.species] * (-1 if row.sign == FREE else 1)
        else:
            point[k] = 0.0 if row.sign == FREE else 0.01 * growth
    return point
