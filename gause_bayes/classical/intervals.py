"""Standard errors and bands by the delta method, and the terms that are left undetermined.

The bare intervals are Student's t on ``s² (JᵀJ)⁻¹``, with ``s² = objective / (counts − determined
parameters)``. The default ones take their covariance and degrees of freedom from ``scatter``.
``N0`` and pulses are on the log scale, ``K`` and ``alpha`` come by the delta method, and an
interval stops at 0 where the sign is fixed. A term on that boundary still counts in the others'
errors. A profile's limit is where the objective has risen by ``t² s²``.

A term is ``undetermined``, with an infinite ``sd``, if it can change with no effect on the fit, or
its species shows no detectable change. It is so too if ``sd`` is over 5 times its size, or the
data's own scale for it if that is larger; for ``N0`` and pulses, over 5 on the log scale. A
positive parameter of the user's equations is undetermined if it is not known to a factor of 10.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.interrupts import interruptible
from gause_bayes.classical.combinations import STEP, changes_along, null_space, shorthand_gradients
from gause_bayes.classical.objective import Objective, Optimum
from gause_bayes.classical.ols import square_root
from gause_bayes.classical.scatter.components import sandwich
from gause_bayes.classical.scatter.curves import curve_blocks
from gause_bayes.equations.parameters import AT_MEAN, SHORTHAND
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.timeline import make_timeline
from gause_bayes.prediction.trajectories import (
    CURVE_STEPS,
    CURVE_TOLERANCE,
    Bands,
    trajectories,
    usual_blank,
    with_total,
)
from gause_bayes.prediction.uncertainty import DeltaMethod
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import with_one
from gause_bayes.problem.table import ParameterTable
from gause_bayes.solver.kernels import derivatives_of, record
from gause_bayes.solver.schedule import inputs_by_culture, inputs_of

#: A standard error of this many times a parameter's natural size leaves it undetermined.
VAGUE = 5.0
#: The same for the log of a parameter of the user's, whose interval is then tenfold each way.
VAGUE_LOG = 1.15
#: The solver gives a state of the user's that is at 0 a logarithm below this.
_LOG_EMPTY = -340.0
#: A species has come near its ``K`` if some count is this share of it.
_NEAR_CAPACITY = 2 / 3
#: An objective below this is only the solver's error.
_EXACT_FIT = 1e-14
#: The largest change of a term in a step of the delta method, in scaled units.
_STEP = 1e-7


class Errors(NamedTuple):
    """The rows of a summary and the root of the covariance, in the user's units."""

    labels: tuple[str, ...]
    estimates: Floats
    sd: Floats
    boundary: Bools
    undetermined: Bools
    #: (terms, directions): the root of the covariance of the rows that come before ``K`` and
    #: ``alpha``, or of their logs where a point holds those.
    spread: Floats
    dof: int  #: of the residuals
    row_dof: Floats  #: (rows,): of each ``sd``
    #: The positive parameters of the user's equations that may be 0, which no log can reach.
    vanished: Bools
    unreached: Bools  #: the rows of :func:`_unreached`

    def terms(self, marked: Bools) -> list[str]:
        """The labels of the marked rows, less those like ``K`` that only restate others."""
        return [self.labels[k] for k in range(len(self.spread)) if marked[k]]


def standard_errors(problem: Problem, objective: Objective, optimum: Optimum, bare: bool) -> Errors:
    """Errors that allow for the model's sources of scatter, or ``bare`` ones from ``s² (JᵀJ)⁻¹``.

    A parameter on a boundary stays in the matrix: holding it fixed would flatter the others.
    """
    table, measured, point = problem.table, problem.measurements, optimum.point
    size = np.where(np.arange(len(point)) < table.rates, np.maximum(np.abs(point), 1), 1)
    root, flat, rank = interruptible(_inverse_root, objective.curvature(point), size)
    # A zero before a species arrives, or before a state fills, is fitted by any parameters.
    filled = objective.solution(point).x > (_LOG_EMPTY if problem.model.equations else -np.inf)
    there = measured.read_off(1.0 * filled[None], table.parameters(point).baseline)
    dof = int(np.count_nonzero(there)) - rank
    estimates, spread, lost = propagate(table, point, root, flat | (dof <= 0))
    least = np.array([0.0 if row.logged else row.unit for row in table.reported])
    if len(estimates) < len(least):
        values, gradients = shorthand_gradients(table, point)
        lost = np.append(lost, changes_along(gradients, null_space(problem, point)) | (dof <= 0))
        # A difference of two terms may be near 0, and has the natural size of those terms.
        least[len(estimates) :] = np.abs(gradients).max(axis=1)
        estimates, spread = np.append(estimates, values), np.vstack([spread, gradients @ root])
    row_dof = np.full(len(estimates), float(max(dof, 0)))
    if bare or dof <= 0 or not rank or optimum.value < _EXACT_FIT:
        spread *= np.sqrt(optimum.value / dof) if dof > 0 else 0.0
    else:
        blocks = curve_blocks(problem, objective, point)
        mixing, row_dof[~lost] = interruptible(sandwich, blocks, root, spread[~lost], True)
        spread = spread @ mixing
    sd, spread = row_errors(table, estimates, spread, lost)
    # An a under an exponent has no natural size but its own.
    of_prey = {row.index for row in table.rows if row.group == AT_MEAN}
    least[[row.group == "a" and row.index in of_prey for row in table.reported]] = 0
    bar = [
        VAGUE_LOG if row.system and (row.logged or row.derived) else VAGUE for row in table.reported
    ]
    vague = ~(sd < bar * np.fmax(np.abs(estimates), least))
    lower, upper, *_ = objective.region
    boundary = depends_on(table, (point <= lower) | (point >= upper))
    labels = tuple(str(row.label) for row in table.reported)
    vanished = vague & np.isfinite(sd) & [bool(x.system) and x.logged for x in table.reported]
    for k in np.flatnonzero(vanished):
        vanished[k] = _linear_down_to_zero(objective, point, int(k))
    far = _unreached(problem, estimates) & ~vague
    return Errors(
        labels, estimates, sd, boundary, vague | far, spread, max(dof, 0), row_dof, vanished, far
    )


def _linear_down_to_zero(objective: Objective, point: Floats, k: int) -> bool:
    """Whether the residuals are nearly linear in a logged parameter, from its estimate to 0.

    A vague one may then be 0. Any other, such as a capacity, may as well be far larger.
    """
    slope, at_zero = objective.jacobian(point)[:, k], point.copy()
    at_zero[k] -= 10
    change = objective.residuals(at_zero) - objective.residuals(point)
    return bool(np.linalg.norm(change + slope) < 0.3 * np.linalg.norm(slope))


def _unreached(problem: Problem, estimates: Floats) -> Bools:
    """Marks the ``K`` of each species that is always with others, and never comes near it.

    That ``K`` is where a straight line of growth would reach 0, far outside the data. Its standard
    error takes the line on trust, and any other cause of damping passes for crowding.
    """
    present, marks = np.array([plan.present for plan in problem.design.cultures]), []
    alone = present[present.sum(axis=1) == 1].any(axis=0)
    highest = _highest(problem)
    for row, estimate in zip(problem.table.reported, estimates, strict=True):
        in_company = row.group == "K" and not alone[row.species]
        marks.append(in_company and highest[row.species] < _NEAR_CAPACITY * estimate)
    return np.array(marks, dtype=bool)


def without_ceiling(problem: Problem, estimate: Parameters, lower: Floats, upper: Floats) -> None:
    """Widen the limits of each prey's ``K`` that is :func:`_unreached`, and of its ``a_ii``.

    Cycles show that ``K`` only by how fast they die down. Much else damps them, so the counts give
    it no upper limit. Crowding may also set in just past the highest count.
    """
    rows, A = problem.table.reported, estimate.A[0]
    eaten, highest = ((A < 0) & (A.T > 0)).any(axis=1), _highest(problem)
    values = np.array([row.of(estimate)[0] for row in rows])
    for k in np.flatnonzero(_unreached(problem, values)):
        if eaten[i := rows[k].species]:
            lower[k], upper[k] = min(lower[k], highest[i]), np.inf
            upper[[row.group == "a" and row.index == (i, i) for row in rows]] = 0.0


def _highest(problem: Problem) -> Floats:
    """Each species' highest count, in the whole culture."""
    return np.asarray(np.fmax.reduce(problem.scaling.observed) * problem.scaling.abundance)


def _inverse_root(H: Floats, size: Floats) -> tuple[Floats, Bools, int]:
    """A root of the pseudo-inverse of ``H``, the entries that have no effect, and the rank."""
    length = np.sqrt(np.diag(H))
    matters = length * size > 1e-9
    scale = np.where(matters, 1 / np.where(matters, length, 1), 0)
    values, vectors = np.linalg.eigh(H * np.outer(scale, scale))
    kept = values > 1e-13 * values[-1]
    root = scale[:, None] * vectors * np.where(kept, 1 / np.sqrt(np.where(kept, values, 1)), 0)
    return root, np.linalg.norm(vectors[:, ~kept], axis=1) > 1e-4, int(kept.sum())


def propagate(
    table: ParameterTable, point: Floats, root: Floats, unknown: Bools
) -> tuple[Floats, Floats, Bools]:
    """Carry the covariance of a point to the rows of a table ``for_curves``.

    ``root`` times its transpose is the point's covariance. An ``unknown`` entry has no limits.
    For each row but the shorthands, which come last, this returns the estimate; the root of the
    covariance, in logs where a point holds those; and whether it has no limits.
    """
    rows = [row for row in table.reported if row.group != SHORTHAND]
    products = table.packed(rows)
    top, bottom = products["first"], products["divisor"]
    logged = np.array([row.logged for row in rows], dtype=bool)
    factor = products["coefficient"] * [row.unit for row in rows] * table.tilts(rows, point)
    entries = with_one(point)
    entries[table.logged] = np.exp(entries[table.logged])
    roots = np.vstack([root, np.zeros(root.shape[1])])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = entries[top] / entries[bottom]
        spread = (roots[top] - ratio[:, None] * roots[bottom]) * (factor / entries[bottom])[:, None]
        spread[logged] = roots[top[logged]]
        estimates = factor * ratio + 0.0
        for k, row in enumerate(rows):
            if (product := table.products[row.label]).tilt:
                spread[k] += estimates[k] * product.tilt * roots[product.exponent]
    lost = (entries[bottom] == 0) | depends_on(table, unknown)[: len(rows)]
    return estimates, np.where(np.isfinite(spread), spread, 0.0), lost


def row_errors(
    table: ParameterTable, estimates: Floats, spread: Floats, lost: Bools
) -> tuple[Floats, Floats]:
    """From the results of :func:`propagate`, the ``sd`` and the ``spread`` of :class:`Errors`."""
    rows = table.reported
    logged = [row.logged and row.group != SHORTHAND for row in rows]
    sd = np.linalg.norm(spread, axis=1) * np.where(logged, estimates, 1)
    return np.where(lost, np.inf, sd), spread[[not row.derived for row in rows]]


def depends_on(table: ParameterTable, entries: Bools) -> Bools:
    """Whether each row of a summary depends on any of these entries of a point."""
    return np.array([entries[table.products[row.label].entries].any() for row in table.reported])


@dataclass(frozen=True, eq=False)
class Linearised:
    """One estimate, with the ``spread`` of :class:`Errors` and each row's ``dof``."""

    problem: Problem
    parameters: Parameters
    spread: Floats
    dof: Floats

    def perturbed(self, undetermined: Collection[str] = ()) -> DeltaMethod:
        """A step in each direction of the spread, and one in each term that is ``undetermined``."""
        table = self.problem.table
        rows = [row for row in table.reported if not row.derived]
        lost = np.eye(len(rows))[:, [str(row.label) in undetermined for row in rows]]
        units = np.array([[1.0 if row.logged else row.unit] for row in rows])
        directions = np.hstack([np.nan_to_num(self.spread), lost * units])
        reach = np.max(np.abs(directions / units), axis=0, initial=1e-100) / _STEP
        steps = np.insert(directions / reach, 0, 0.0, axis=1)
        arrays = {k: x.repeat(steps.shape[1], axis=0) for k, x in self.parameters.arrays().items()}
        for row, step in zip(rows, steps, strict=True):
            values = np.moveaxis(arrays[row.field], 0, -1)[row.index]
            values += np.expm1(step) * values if row.logged else step
        reach[self.spread.shape[1] :] = np.inf
        draws = table.variation.completed(Parameters.of(arrays))
        return DeltaMethod(draws, reach, self._least_dof)

    @property
    def _least_dof(self) -> float:
        dof = self.dof[self.dof > 0]
        return float(dof.min()) if len(dof) else np.nan

    @cached_property
    def _places(self) -> dict[str, Ints]:
        table = self.problem.table
        return table.places(row for row in table.reported if not row.derived)

    def bands(self, times: Sequence[Floats], prob: float) -> Bands:
        """The curves at each culture's ``times``, with their intervals."""
        solve = self._by_differences if self.problem.model.equations else self._by_sensitivities
        curve, error = solve(times)
        with np.errstate(all="ignore"):
            reach = stdtrit(self._least_dof, (1 + prob) / 2) * error
            # A state or a shorthand of the user's may be negative.
            floor = np.where(
                (curve < -1e-9 * np.abs(curve).max(axis=0, initial=0)).any(axis=0), -np.inf, 0
            )
            limits = np.array(
                [curve, np.maximum(curve - reach, np.fmin(floor, curve)), curve + reach]
            )
        return Bands(times, prob, limits, blank=usual_blank(self.problem.design, self.parameters))

    def _by_differences(self, times: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The curves of the user's equations, and their errors by central differences.

        The solver has no sensitivities of unread shorthands. The error is infinite where a curve
        can move while every reading stays as it is.
        """
        problem, table = self.problem, self.problem.table
        point, known = table.points(self.parameters)[0], self.spread.shape[1]
        units = [[1.0 if row.logged else row.unit * row.direction] for row in table.estimated]
        directions = np.hstack([np.nan_to_num(self.spread) / units, null_space(problem, point)]).T
        reach = np.abs(directions).max(axis=1, initial=1e-100) / STEP
        steps = directions / reach[:, None]
        draws = table.parameters(np.vstack([point, point + steps, point - steps]))
        (curve,), above, below = np.split(
            trajectories(problem.design, draws, times), [1, 1 + len(steps)]
        )
        with np.errstate(all="ignore"):
            slopes = (above - below) / 2 * reach[:, None, None]
            noise = 1e-2 * np.abs(curve) + 1e-4 * np.fmax.reduce(np.abs(curve), initial=0)
            lost = (np.abs(slopes[known:]) > noise).any(axis=0)
            return curve, np.where(lost, np.inf, np.linalg.norm(slopes[:known], axis=0))

    def _by_sensitivities(self, times: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The curves ``(rows, columns)`` and their standard errors."""
        timeline = make_timeline(self.problem.design, times)
        schedule, perturbed = timeline.schedule, self.perturbed()
        *given, shift = timeline.inputs(perturbed.draws)
        each_input = np.hstack([draws.reshape(len(draws), -1) for draws in given])
        inputs = inputs_of(each_input[0], timeline.layout)._replace(shift=shift[0])
        with np.errstate(invalid="ignore"):
            spread = perturbed.slopes(np.nan_to_num(each_input, neginf=0)).T
        positions = inputs_by_culture(schedule, timeline.layout, np.asarray(spread.any(axis=1)))
        solution = record(timeline.layout, schedule, inputs, CURVE_TOLERANCE, CURVE_STEPS)[1]
        J = derivatives_of(timeline.layout).sensitivities(schedule, inputs, solution, positions)
        design = self.problem.design
        with np.errstate(all="ignore"):
            curve = np.exp(solution.x)
            J = with_total(design, (J * curve[..., None]).mT).mT
            curve, error = with_total(design, curve), np.empty(J.shape[:2])
            for varied, rows in zip(positions, schedule.culture_rows, strict=True):
                root = square_root(spread[varied[varied >= 0]])
                error[rows] = np.linalg.norm(J[rows, :, varied >= 0] @ root, axis=-1)
        return curve, error

    def growth(self, i: int, N: Floats, prob: float) -> tuple[Floats, Floats]:
        """Species ``i``'s per-capita growth at ``N (points, species)``, and its band's reach."""
        places = np.append(self._places["r"][i], self._places["A"][i])
        design, used = np.column_stack([np.ones(len(N)), N])[:, places >= 0], places[places >= 0]
        sd = np.linalg.norm(design @ self.spread[used], axis=1)
        reach = stdtrit(self.dof[used].max(initial=1), (1 + prob) / 2) * sd
        return self.parameters.r[0, i] + N @ self.parameters.A[0, i], reach
