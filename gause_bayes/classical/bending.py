"""Starting values for ``h``, ``q``, ``theta`` and ``lag``, given a guess at linear rates."""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.problem.feeding import find_meals, from_saturations, to_saturations
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.table import ParameterTable

#: The saturation, or the scaled lag, of a start that is all but linear.
_SLIGHT = 0.02


def linear_values(table: ParameterTable) -> Floats:
    """For the entries ``table.further``, with saturations in place of handling times."""
    return np.array([_SLIGHT * (table.estimated[k].group in ("h", "lag")) for k in table.further])


def straightened(table: ParameterTable, point: Floats) -> Floats:
    """The all but linear point that has the same feeding at the mean abundances."""
    meals = find_meals(table)
    point = to_saturations(meals, point)
    point[table.further] = linear_values(table)
    return from_saturations(meals, point)


def bent(problem: Problem, point: Floats, rng: np.random.Generator) -> Floats:
    """A point of linear rates, with random further terms that keep feeding at the means."""
    table, span = problem.table, problem.timeline.schedule.end.max()
    guesses = {
        "h": lambda: rng.lognormal(-0.3, 1.1),
        "q": lambda: rng.uniform(-0.2, 1.0),
        "theta": lambda: rng.normal(0, 0.6),
        "lag": lambda: span * rng.beta(1.2, 5),
    }
    point = point.copy()
    point[table.further] = [guesses[table.estimated[k].group]() for k in table.further]
    return from_saturations(find_meals(table), point)
