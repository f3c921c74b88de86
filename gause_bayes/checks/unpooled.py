"""Fits in which each culture has rates of its own, and the variance that those explain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import fdtrc

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import group_of, names_effect
from gause_bayes.checks.linearisation import REFIT, Linearisation
from gause_bayes.classical.objective import Objective, make_objective
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE, PLAIN, Model, is_parameter
from gause_bayes.observations.attributes import CULTURE
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.problem import Problem, curve_problem
from gause_bayes.problem.rows import BESIDE_CURVES, Row

RANDOM = f"(1|{CULTURE})"
#: The columns of a design matrix ``(cultures, k)``, and the rates that they act on.
Term = tuple[Floats, Sequence[Row]]


@dataclass(frozen=True, eq=False)
class Unpooled:
    """A problem in which each culture has its own deviation in every quantity that varies."""

    problem: Problem
    start: Floats  #: the point that has the curves of the original fit
    #: (cultures, quantities): the place in a point of each deviation and then of each log ``N0``,
    #: or -1 where a culture has none
    entries: Ints

    @property
    def rows(self) -> list[Row]:
        """The quantities that have deviations."""
        return [one.row for one in self.problem.table.variation.varied]

    def counts(self, point: Floats) -> Floats:
        """The expected value of each measurement."""
        return np.asarray(fitted_counts(self.problem, self.problem.table.parameters(point))[0])

    def objective(self, weights: Floats) -> Objective:
        """The weighted sum of squares, in which only the cultures' own entries may move."""
        shared = np.setdiff1d(np.arange(len(self.start)), self.entries)
        objective = make_objective(self.problem, weights=weights)
        return objective.bounded(shared, self.start[shared], self.start[shared])


def without_noise(model: Model, effects: bool = True) -> Model:
    """The plain model of the same curves, with or without its keys for fixed ``effects``."""

    def kept(key: str) -> bool:
        noise = group_of(key) in BESIDE_CURVES and not is_parameter(model, key)
        return not (noise or (names_effect(key) and (":sd" in key or not effects)))

    fixed = {key: value for key, value in model.fixed.items() if kept(key)}
    priors = {key: prior for key, prior in model.priors.items() if kept(key)}
    return replace(model, fixed=fixed, priors=priors, detection_limit=None, **PLAIN)


def unpooled(problem: Problem, estimate: Parameters, rows: Sequence[Row] = ()) -> Unpooled | None:
    """Let ``rows``, and whatever varies already, differ by culture, if the model allows that."""
    rows = [*rows, *(one.row for one in problem.table.variation.varied)]
    vary = {str(row.label): RANDOM for row in rows if row.group not in BESIDE_CURVES}
    try:
        data = problem.apparent if problem.data.relative else problem.data
        problem = curve_problem(data, replace(without_noise(problem.model, False), vary=vary))
    except DataError:
        return None
    table, varied = problem.table, problem.table.variation.varied
    cultures, species = table.shapes["N0"]
    entries, deviations = np.full((cultures, len(varied) + species), -1), list[float]()
    for q, one in enumerate(varied):
        typical, each = one.row.of(estimate)[0], one.row.by_culture(estimate)[0, one.active]
        entries[one.active, q] = len(table.estimated) + len(deviations) + np.arange(len(each))
        with np.errstate(all="ignore"):
            deviations += list(each - typical if one.row.sign == FREE else np.log(each / typical))
    for k, row in enumerate(table.estimated):
        if row.field == "N0":
            entries[row.index[0], len(varied) + row.species] = k
    effects = {"deviation": np.nan_to_num([deviations]), "group_sd": np.ones((1, len(varied)))}
    return Unpooled(problem, table.points(Parameters.of(estimate.arrays() | effects))[0], entries)


def values_by_culture(problem: Problem, estimate: Parameters) -> list[Floats]:
    """For each quantity that varies, its value if each culture is fitted alone, by least squares.

    It is NaN where the culture cannot tell it to within a factor of e, and for a ``sigma``.
    """
    labels, values = [one.row.label for one in problem.table.variation.varied], {}
    if not problem.design.only_shares and (alone := unpooled(problem, estimate)):
        measured = alone.problem.measurements
        mean = np.bincount(measured.channel, measured.value) / np.bincount(measured.channel).clip(1)
        mean, curve = mean[measured.channel], np.nan_to_num(alone.counts(alone.start))
        objective = alone.objective(1 / np.sqrt(mean * (curve + 0.05 * mean)))
        optimum = objective.descend(alone.start, REFIT)
        H, sd = objective.curvature(optimum.point), np.full(alone.entries.shape, np.inf)
        variance = optimum.value / max(len(measured) - int(np.sum(alone.entries >= 0)), 1)
        for c, entries in enumerate(alone.entries):
            block = H[np.ix_(entries[entries >= 0], entries[entries >= 0])]
            block += (1e-10 * np.trace(block) + 1e-100) * np.eye(len(block))
            sd[c, entries >= 0] = np.sqrt(variance * np.abs(np.linalg.inv(block).diagonal()))
        fitted = alone.problem.table.parameters(optimum.point)
        for q, row in enumerate(alone.rows):
            values[row.label] = np.where(sd[:, q] < 1, row.by_culture(fitted)[0], np.nan)
    return [values.get(label, np.full(len(problem.data.cultures), np.nan)) for label in labels]


class SumOfSquares(NamedTuple):
    """A sum of squared residuals, and its degrees of freedom."""

    total: float
    dof: int

    def __sub__(self, other: "SumOfSquares") -> "SumOfSquares":
        return SumOfSquares(max(self.total - other.total, 0.0), self.dof - other.dof)

    @property
    def mean(self) -> float:
        return self.total / self.dof if self.dof > 0 else 0.0

    def p_value(self, error: "SumOfSquares", least: float = 0.0) -> float:
        """The F test against ``error``; 1 if there is no test, or F is under ``least``."""
        if self.dof < 1 or error.dof < 1:
            return 1.0
        ratio = self.mean / (error.mean + 1e-100)
        return float(fdtrc(self.dof, error.dof, ratio)) if ratio >= least else 1.0


class Anova:
    """The regression of a fit's residuals on each culture's deviations in the rates ``rows``.

    A culture's other entries, such as its ``N0``, are always in the regression.
    """

    def __init__(self, linear: Linearisation, alone: Unpooled, rows: list[Row]) -> None:
        self.rows, self._alone, self._entries = rows, alone, alone.entries.ravel()
        self._objective = alone.objective(linear.all_weights)
        J = self._objective.jacobian(alone.start)[np.ix_(linear.used, self._entries)]
        J = np.nan_to_num(J * (self._entries >= 0))
        self._squared_lengths, J = np.sum(J**2, axis=0), linear.unexplained(J)
        self._products, self._scores = J.T @ J, linear.residuals @ J
        errors = linear.problem.measurements.value[linear.used] - linear.curve
        self._total = float(np.sum((errors * linear.weights) ** 2))

    def explained(self, *terms: Term) -> SumOfSquares:
        """What these terms explain together, to first order."""
        each, others = np.eye(len(self._alone.entries)), self._selection(self.rows).sum(axis=1) == 0
        design = np.hstack([np.kron(each, np.eye(len(others))[:, others]), self._design(terms)])
        lengths = np.sqrt(self._squared_lengths @ design**2)
        design = design[:, lengths > 1e-6] / lengths[lengths > 1e-6]
        products = design.T @ self._products @ design
        if products.max(initial=0) <= 1e-6:
            return SumOfSquares(0.0, 0)
        # A pivoted Cholesky factor stops at the columns that the others explain.
        factor, order, rank, _ = lapack.dpstrf(products, tol=1e-6, lower=True)
        scores = (self._scores @ design)[order[:rank] - 1]
        scores = solve_triangular(factor[:rank, :rank], scores, lower=True)
        return SumOfSquares(float(scores @ scores), int(rank))

    def refitted(self, *terms: Term) -> SumOfSquares:
        """What these terms explain when the curves are fitted anew.

        A large change in one rate is not linear, and to first order seems to need others as well.
        """
        start, design = self._alone.start, self._design(terms)
        basis = np.zeros((len(start) + 1, design.shape[1]))  # The last row takes each -1.
        basis[self._entries] = design * (self._entries >= 0)[:, None]
        tested = self._alone.entries[:, self._selection(self.rows).any(axis=1)]
        held = tested[tested >= 0]
        objective = self._objective.bounded(held, start[held], start[held]).extended(basis)
        optimum = objective.descend(np.append(start, np.zeros(design.shape[1])), REFIT)
        return SumOfSquares(self._total - optimum.value, self.explained(*terms).dof)

    def needed(self, X: Floats, shared: Floats, error: SumOfSquares, level: float) -> list[Row]:
        """The rates that ``X`` must act on, by backward elimination of whole groups like ``K``."""
        rows, base = self.rows, (shared, self.rows)
        if rows[0].system:
            # Two of the user's parameters may stand in for the one that differs, and outlast it.
            whole = self.refitted(base, (X, rows))
            losses = [whole - self.refitted(base, (X, [row])) for row in rows]
            best = min(range(len(rows)), key=lambda k: losses[k].total)
            if losses[best].p_value(error) >= level:
                return [rows[best]]
        while len(groups := sorted({row.label.group for row in rows})) > 1:
            fewer = [[row for row in rows if row.label.group != group] for group in groups]
            whole = self.refitted(base, (X, rows))
            losses = [whole - self.refitted(base, (X, kept)) for kept in fewer]
            weakest = min(range(len(groups)), key=lambda k: losses[k].mean)
            if losses[weakest].p_value(error) < level:
                break
            rows = fewer[weakest]
        return rows

    def _design(self, terms: Sequence[Term]) -> Floats:
        """The terms as one matrix, with a row for each quantity of each culture."""
        return np.hstack([np.kron(X, self._selection(rows)) for X, rows in terms])

    def _selection(self, rows: Sequence[Row]) -> Floats:
        """``(quantities, rows)``: 1 at the place of each of these rates."""
        labels = [row.label for row in self._alone.rows]
        return np.eye(self._alone.entries.shape[1])[:, [labels.index(row.label) for row in rows]]


def indicators(values: Sequence[object]) -> Floats:
    """A column of 0 and 1 for each distinct value."""
    levels = dict.fromkeys(values)
    return np.array([[value == level for level in levels] for value in values], dtype=float)
