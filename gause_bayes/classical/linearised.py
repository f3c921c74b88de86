"""The delta method: from the covariance of a point to the errors of rows and of curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.prediction.trajectories import CURVE_STEPS, CURVE_TOLERANCE, Bands
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import with_one
from gause_bayes.problem.rows import TEXTBOOK
from gause_bayes.problem.table import ParameterTable
from gause_bayes.problem.timeline import make_timeline
from gause_bayes.solver.derivatives import sensitivities
from gause_bayes.solver.schedule import Inputs, slots_by_culture
from gause_bayes.solver.taylor import record


class Propagated(NamedTuple):
    """For each row of a summary, in the user's units."""

    estimates: Floats
    sd: Floats
    #: (terms, directions): the root of the covariance of the rows that come before ``K`` and
    #: ``alpha``, or of their logs where a point holds those.
    spread: Floats


def propagate(table: ParameterTable, point: Floats, root: Floats, unknown: Bools) -> Propagated:
    """For a table ``for_curves``, where each row is a multiple of one entry over at most one other.

    ``root`` times its transpose is the point's covariance. An ``unknown`` entry has no limits.
    """
    rows, products = table.reported, table.packed(table.reported)
    top, bottom = products["first"], products["divisor"]
    logged = np.array([row.logged for row in rows], dtype=bool)
    factor = products["coefficient"] * [row.unit for row in rows]
    entries = with_one(np.append(point[: table.rates], np.exp(point[table.rates :])))
    roots = np.vstack([root, np.zeros(root.shape[1])])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = entries[top] / entries[bottom]
        spread = (roots[top] - ratio[:, None] * roots[bottom]) * (factor / entries[bottom])[:, None]
        spread[logged] = roots[top[logged]]
        estimates = factor * ratio + 0.0
        sd = np.linalg.norm(spread, axis=1) * np.where(logged, estimates, 1)
    sd[depends_on(table, unknown) | (entries[bottom] == 0)] = np.inf
    return Propagated(estimates, sd, spread[[row.group not in TEXTBOOK for row in rows]])


def depends_on(table: ParameterTable, entries: Bools) -> Bools:
    """Whether each row of a summary depends on any of these entries of a point."""
    products, marked = table.packed(table.reported), np.append(entries, False)
    return np.asarray(marked[products["first"]] | marked[products["divisor"]])


@dataclass(frozen=True, eq=False)
class Linearised:
    """One estimate, with the ``spread`` of :class:`Propagated` and each row's ``dof``."""

    problem: Problem
    parameters: Parameters
    spread: Floats
    dof: Floats

    @cached_property
    def _places(self) -> dict[str, Ints]:
        table = self.problem.table
        return table.places(row for row in table.reported if row.group not in TEXTBOOK)

    def bands(self, times: Sequence[Floats], prob: float) -> Bands:
        """The curves at each culture's ``times``, with their intervals."""
        timeline = make_timeline(self.problem.design, times)
        schedule, place = timeline.schedule, timeline.slots(self._places)
        r, A, added, shift = (draws[0] for draws in timeline.inputs(self.parameters))
        inputs = Inputs(r, A, added, np.ones(added.shape), shift)
        slots = slots_by_culture(schedule, place >= 0)
        solution = record(schedule, inputs, CURVE_TOLERANCE, CURVE_STEPS)[1]
        J, error = sensitivities(schedule, inputs, solution, slots), np.empty(solution.x.shape)
        dof = self.dof[self.dof > 0]
        with np.errstate(all="ignore"):
            for own, rows in zip(slots, schedule.culture_rows, strict=True):
                root = square_root(self.spread[place[own[own >= 0]]])
                error[rows] = np.linalg.norm(J[rows, :, own >= 0] @ root, axis=-1)
            curve = np.exp(solution.x)
            reach = (stdtrit(dof.min(), (1 + prob) / 2) if len(dof) else np.nan) * curve * error
            return Bands(
                times, prob, np.array([curve, np.maximum(curve - reach, 0), curve + reach])
            )

    def growth(self, i: int, N: Floats, prob: float) -> tuple[Floats, Floats]:
        """Species ``i``'s per-capita growth at ``N (points, species)``, and its band's reach."""
        places = np.append(self._places["r"][i], self._places["A"][i])
        design, used = np.column_stack([np.ones(len(N)), N])[:, places >= 0], places[places >= 0]
        sd = np.linalg.norm(design @ self.spread[used], axis=1)
        reach = stdtrit(self.dof[used].max(initial=1), (1 + prob) / 2) * sd
        return self.parameters.r[0, i] + N @ self.parameters.A[0, i], reach


def square_root(rows: Floats) -> Floats:
    """A square matrix with the same ``rows @ rows.T``, which is a covariance."""
    return np.asarray(np.linalg.qr(rows.T, mode="r")).T
