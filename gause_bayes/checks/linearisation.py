"""A fit linearised about its curves, to test what a further term would explain without a refit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.classical.descent import Effort
from gause_bayes.classical.objective import FASTEST, Objective, make_objective
from gause_bayes.classical.scatter.shocks import shock_responses
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.observations.core import all_readings
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.problem import Problem

#: No pattern can be told with fewer degrees of freedom. With more parameters, it costs too much.
FEWEST_DOF, MOST_PARAMETERS = 6, 400
#: How far a check goes when it refits.
REFIT = Effort(1e-6, 1e-4, 30)
#: The steps between reweightings, and the work after which no more are begun.
_ROUNDS, _MOST_WORK = (8, 15, 30, 60), 4e7


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Residuals on a scale that makes them about standard normal, and their Jacobian.

    Only counts above zero are used, and of those only the ones with a curve near or above the
    smallest count.
    """

    problem: Problem  #: ``for_curves``
    point: Floats
    used: Ints  #: places among the measurements
    curve: Floats  #: (used,): the expected counts
    residuals: Floats  #: (used,)
    weights: Floats  #: (used,): the change in a residual for a change of 1 in its count
    jacobian: Floats  #: (used, parameters): of the expected counts, times their weights
    by_adjoints: bool = False  #: see ``jacobian_at``

    @property
    def column(self) -> Ints:
        """The species, or the total, that each used count reads."""
        return self.problem.measurements.column[self.used]

    @property
    def all_weights(self) -> Floats:
        """The weight of every measurement, which is 0 for those that are not used."""
        return np.asarray(np.bincount(self.used, self.weights, len(self.problem.measurements)))

    @property
    def dof(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self.used) - len(self.point)

    @cached_property
    def inverse_curvature(self) -> Floats:
        """The pseudo-inverse of ``JᵀJ``."""
        H = self.jacobian.T @ self.jacobian
        lengths = np.sqrt(H.diagonal())
        lengths[lengths == 0] = np.inf  # No count depends on that parameter.
        scale = np.outer(1 / lengths, 1 / lengths)
        return np.asarray(np.linalg.pinv(H * scale, 1e-10, hermitian=True) * scale)

    def step(self, columns: Floats) -> Floats:
        """The change in the parameters that best fits ``columns (used, ...)``."""
        return self.inverse_curvature @ (self.jacobian.T @ columns)

    def unexplained(self, columns: Floats) -> Floats:
        """What is left of ``columns (used, ...)`` once the parameters are fitted to them."""
        return columns - self.jacobian @ self.step(columns)

    def shock_jacobian(self) -> Floats:
        """The Jacobian in standard shocks of process noise, ``(used, shocks)``."""
        gaps = max(len(plan.times) for plan in self.problem.design.cultures)
        each = shock_responses(self.problem, self.point, self.all_weights, gaps, self.by_adjoints)
        return np.asarray(block_diag(*(culture.jacobian for culture in each))[self.used])


def linearise(
    problem: Problem, estimate: Parameters, by_adjoints: bool = False
) -> Linearisation | None:
    """Linearise about one draw without process noise, unless the problem is too small or large.

    The scale is that of the counts, their roots or their logs, whichever suits the residuals best.
    So noise that merely differs from the method's own is not taken for something else.
    """
    problem, measured = problem.for_curves(), problem.measurements
    if not _suitable(problem):
        return None
    point = problem.table.points(estimate)[0]
    curve = fitted_counts(problem, problem.table.parameters(point))[0]
    observed = all_readings(problem.data)
    smallest = np.where(observed > 0, observed, np.inf).min(axis=0)[measured.column]
    used = np.flatnonzero((measured.value > 0) & (curve > smallest / 10))
    if len(used) - len(point) < FEWEST_DOF or not np.isfinite(curve).all():
        return None
    J = make_objective(problem, weights=np.ones(len(measured))).jacobian(point, by_adjoints)[used]
    if not np.isfinite(J).all():
        return None
    counts, curve, column = measured.value[used], curve[used], measured.column[used]
    known, log_likelihoods, candidates = measured.sd[used], [], []
    for power in (1.0, 0.5, 0.0) if np.isnan(known).any() else (1.0,):
        errors = (counts**power - curve**power) / power if power else np.log(counts / curve)
        sd = np.ones(len(used)) if np.isnan(known).any() else known
        left = errors / sd
        # Each species' sd is that of the residuals which would be left by a fit on this scale.
        for _ in range(2):
            sd = sd * rms_by_column(left, column)
            weights = curve ** (power - 1) / sd
            linear = Linearisation(
                problem, point, used, curve, errors / sd, weights, J * weights[:, None], by_adjoints
            )
            left = linear.unexplained(linear.residuals)
        sd = sd * rms_by_column(left, column)
        log_likelihoods.append(np.sum((power - 1) * np.log(counts) - np.log(sd)))
        candidates.append(linear)
    return candidates[int(np.argmax(log_likelihoods))]


def refit_and_linearise(problem: Problem, estimate: Parameters) -> Linearisation | None:
    """Linearise about the best curves near an ``estimate`` that was not fitted as curves.

    This is iteratively reweighted least squares, and gives None if that does not converge.
    """
    if not _suitable(problem):
        return None
    table, objective = problem.table, _not_stiff(make_objective(problem))
    point, signed = table.points(estimate)[0], np.flatnonzero(objective.region.lower == 0)
    signed = signed[signed < table.rates]
    if np.isnan(objective.solution(point, REFIT.tolerance).x).any():
        point[: table.rates] = 0  # Flat curves can always be solved.
    work = 0
    for steps in _ROUNDS:
        unsigned = objective.bounded(signed, -FASTEST, FASTEST)
        point, _, _, spent = unsigned.descend(point, REFIT._replace(most_steps=steps))
        if (linear := linearise(problem, table.parameters(point))) is None:
            break
        # Even at the truth, a step would fit a share of the noise for each parameter.
        left, share = linear.unexplained(linear.residuals), linear.dof / len(linear.used)
        if left @ left > 0.95 * share * linear.residuals @ linear.residuals:
            return linear
        if (
            work := work + spent * objective.squares.positions.shape[1] * len(table.signs.r)
        ) > _MOST_WORK:
            break
        objective = _not_stiff(make_objective(problem, weights=linear.all_weights))
    return None


def _not_stiff(objective: Objective) -> Objective:
    """The objective with fewer solver steps, since huge rates would fit only noise, and slowly."""
    squares = objective.squares
    steps = squares.max_steps // 10 + len(squares.schedule.begin)
    return replace(objective, squares=squares._replace(max_steps=steps))


def _suitable(problem: Problem) -> bool:
    """Whether the problem can be linearised. The errors of shares are not independent."""
    most = min(MOST_PARAMETERS, len(problem.measurements) - FEWEST_DOF)
    return 0 < problem.table.size <= most and not problem.data.relative


def rms_by_column(errors: Floats, column: Ints) -> Floats:
    """For each error, the root mean square of those of its species or total. It is never 0."""
    means = np.bincount(column, errors**2) / np.bincount(column).clip(1)
    return np.asarray(np.sqrt(means[column]) + 1e-100)


def autocorrelation(errors: Floats, most: float = 0.98) -> float:
    """The correlation between each error and the next, kept between 0 and ``most``."""
    return float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, most))


def variance_inflation(correlation: float) -> float:
    """How many errors with this autocorrelation are worth one independent error."""
    return (1 + correlation) / (1 - correlation)
