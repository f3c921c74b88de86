"""The sources of scatter about least-squares curves, as a linear mixed model of the residuals.

- A reading's variance is a constant, plus a multiple of its expected value, plus one of its square.
- Each species' log abundance takes shocks, which the dynamics carry forward.
- Each culture has its own factor on every parameter that it shares with others. Those of one
  group, such as all ``K``, have one variance.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.classical.objective import Objective, default_weights
from gause_bayes.classical.scatter.components import (
    CULTURE,
    PROCESS,
    READING,
    Block,
    Source,
    most_bins,
)
from gause_bayes.classical.scatter.shocks import cell_edges, shock_responses
from gause_bayes.equations.parameters import AT_MEAN
from gause_bayes.model.model import AUTO, Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.table import ParameterTable

#: The powers of the expected value in a reading's variance.
_POWERS = (0, 1, 2)
#: A curve is least sure where it is lowest, so this share of the mean is added for its scatter.
_FLOOR = 0.02
_FEWEST_CELLS = 8


class Allowances(NamedTuple):
    """What a fit's intervals allow for."""

    process_noise: bool
    unequal_scatter: bool
    differing_cultures: bool

    def __str__(self) -> str:
        names = "process noise", "scatter that grows with abundance", "differences between cultures"
        *others, last = [name for name, on in zip(names, self, strict=True) if on]
        return f"{', '.join(others)} and {last}" if others else last


def allowances(data: Observations, model: Model) -> Allowances:
    """Those that a model leaves at ``auto``. Cultures may differ if two hold the same species."""
    mixtures = {culture.present.tobytes() for culture in data.series}
    replicated = model.replicates == AUTO and len(data.series) > len(mixtures)
    return Allowances(model.process_noise == AUTO, model.noise == AUTO, replicated)


def curve_blocks(problem: Problem, objective: Objective, point: Floats) -> list[Block]:
    """A block for each culture that has readings."""
    measured, weights = problem.measurements, default_weights(problem)
    allowed, residuals = allowances(problem.data, problem.model), objective.residuals(point)
    mean = problem.observation_model.mean[measured.column]
    expected = np.abs(measured.value + residuals / weights) / mean
    # A zero where the curve is near zero says nothing of the scatter.
    telling = (measured.value != 0) | (expected > 1e-3)
    bins = most_bins(len(problem.design.cultures), len(point))
    width = np.bincount(np.unique([measured.culture, measured.column], axis=1)[0]).max()
    cells = max(bins // width, _FEWEST_CELLS)
    shocks = shock_responses(problem, point, weights, cells * allowed.process_noise)
    changes = _shared_changes(objective, problem.table, point) if allowed.differing_cultures else {}
    times = np.concatenate([plan.times for plan in problem.design.cultures])[measured.row]
    blocks = []
    for c, (entries, J) in enumerate(objective.jacobians(point)):
        first = objective.squares.first_count[c]
        used = telling[first : first + len(J)]
        if not len(rows := first + np.flatnonzero(used)):
            continue
        column, known = measured.column[rows], ~np.isnan(measured.sd[rows])
        # Other readings scatter as the objective weighs them.
        unequal = ~known & allowed.unequal_scatter
        independent: dict[Source, Floats] = {(READING, None): 1.0 * ~unequal}
        for i, power in itertools.product(np.unique(column[unequal]).tolist(), _POWERS):
            variance = (weights[rows] * mean[rows]) ** 2 * (expected[rows] + _FLOOR) ** power
            independent[READING, (i, power)] = variance * (unequal & (column == i))
        shared: dict[Source, Floats] = {}
        for i in np.unique(shocks[c].species).tolist():
            shared[PROCESS, i] = shocks[c].jacobian[used][:, shocks[c].species == i]
        for group, steps in changes.items():
            own = steps[entries]
            shared[CULTURE, group] = J[used] @ own[:, own.any(axis=0)]
        places: Ints = np.arange(len(rows))
        if len(rows) > bins:
            edges = cell_edges(problem.design.cultures[c], cells)
            places = np.searchsorted(edges, times[rows]) * (column.max() + 1) + column
        blocks.append(Block(entries, J[used], residuals[rows], places, independent, shared))
    return blocks


def _shared_changes(
    objective: Objective, table: ParameterTable, point: Floats
) -> dict[str, Floats]:
    """By group, the changes ``(entries, parameters)`` in a point for 1 in each parameter's log.

    ``r`` changes at constant ``K`` and ``alpha``, and an attack rate at constant ``e``.
    """
    entries = objective.squares.entries
    users = np.bincount(entries[entries >= 0], minlength=len(point))
    # K, alpha and e come after the interactions that they restate, and so replace them.
    forms = {(x.field, x.index): x for x in table.rows if x.rate and x.group != AT_MEAN}
    rates = [row for row in forms.values() if table.products[row.label].varies]
    powers = np.zeros((len(rates), table.rates))
    for k, product in enumerate(table.products[row.label] for row in rates):
        np.add.at(powers[k], list(product.above), 1)
        np.add.at(powers[k], list(product.below), -1)
    steps = np.pad(np.linalg.pinv(powers).round(9), ((0, len(point) - table.rates), (0, 0)))
    groups = defaultdict(list)
    for row, step in zip(rates, steps.T, strict=True):
        groups[row.group].append(step * point)
    for k, row in enumerate(table.estimated):
        if k >= table.rates and users[k] > 1 and not row.parent:
            groups[row.label.group].append(np.eye(1, len(point), k)[0] * (row.logged or point[k]))
    return {group: np.transpose(columns) for group, columns in groups.items()}
