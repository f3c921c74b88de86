"""A fit made linear about its curve, to ask what a further term would explain without refitting."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.observations.core import all_readings
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.design import make_design
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.priors import shock_layout, with_shocks
from gause_bayes.problem.problem import Problem

#: The change, in a point's entry or in log abundance, from which slopes are taken.
NUDGE = 1e-5
#: With fewer counts to spare, no pattern can be told. With more terms, the algebra is too dear.
FEWEST_SPARE, MOST_TERMS = 6, 400
_SETTLING_STEPS = 15


@dataclass(frozen=True, eq=False)
class Tangent:
    """Errors on a scale that makes them about standard normal, and how they would change.

    Only counts above zero are used, and of those only the ones with a curve near or above the
    smallest count.
    """

    problem: Problem  #: ``for_curves``
    point: Floats
    used: Ints  #: places among the measurements
    curve: Floats  #: (used,): the expected counts
    errors: Floats  #: (used,)
    weights: Floats  #: (used,): the change in an error for a change of 1 in its count
    count_slopes: Floats  #: (used, entries of the point): of the expected counts

    @property
    def column(self) -> Ints:
        return self.problem.measurements.column[self.used]

    @cached_property
    def slopes(self) -> Floats:
        """Of the curve, on the errors' scale."""
        return self.count_slopes * self.weights[:, None]

    @cached_property
    def estimator(self) -> Floats:
        """The matrix from errors to the change in the point that would fit them best."""
        lengths = np.linalg.norm(self.slopes, axis=0)
        lengths[lengths == 0] = np.inf  # No count feels that entry, so no error moves it.
        unit = self.slopes / lengths
        return np.asarray(np.linalg.pinv(unit.T @ unit, 1e-10, True) / lengths[:, None] @ unit.T)

    @property
    def spare(self) -> int:
        """The degrees of freedom of the errors."""
        return len(self.used) - len(self.point)

    def unexplained(self, columns: Floats) -> Floats:
        """What is left of ``columns (used, ...)`` once the model's terms are fitted to them."""
        return columns - self.slopes @ (self.estimator @ columns)

    def shock_slopes(self) -> Floats:
        """Of the curve, in standard shocks of process noise: ``(used, shocks)``."""
        model = replace(self.problem.model, process_noise=True)
        shaken = replace(self.problem, design=make_design(self.problem.data, model))
        root_length = shock_layout(shaken)[2]
        points = np.tile(self.point, (len(root_length), 1))
        nudged = with_shocks(shaken, shaken.table.parameters(points), NUDGE * np.eye(len(points)))
        moved = fitted_counts(shaken, nudged)[:, self.used]
        return _slopes(moved, self.curve) * self.weights[:, None] * root_length


def make_tangent(problem: Problem, estimate: Parameters) -> Tangent | None:
    """About one draw of a model without process noise, unless the problem is too small or large.

    The scale is that of the counts, their roots or their logs, whichever suits the errors best.
    So noise that merely differs from the method's own is not taken for something else.
    """
    if problem.data.relative:  # The errors of one sample's shares are not independent.
        return None
    problem, measured = problem.for_curves(), problem.measurements
    point = problem.table.points(estimate)[0]
    curve = fitted_counts(problem, problem.table.parameters(point))[0]
    observed = all_readings(problem.data)
    smallest = np.where(observed > 0, observed, np.inf).min(axis=0)[measured.column]
    used = np.flatnonzero((measured.value > 0) & (curve > smallest / 10) & np.isfinite(curve))
    if len(used) - len(point) < FEWEST_SPARE or not 0 < len(point) <= MOST_TERMS:
        return None
    counts, curve, column = measured.value[used], curve[used], measured.column[used]
    nudged = problem.table.parameters(point + NUDGE * np.eye(len(point)))
    slopes, scores, tangents = _slopes(fitted_counts(problem, nudged)[:, used], curve), [], []
    known = measured.sd[used]
    for power in (1.0, 0.5, 0.0) if np.isnan(known).any() else (1.0,):
        errors = (counts**power - curve**power) / power if power else np.log(counts / curve)
        sd = np.ones(len(used)) if np.isnan(known).any() else known
        left = errors / sd
        # Each species' sd is that of the errors which would be left by a fit on this scale.
        for _ in range(2):
            sd = sd * rms_by_column(left, column)
            weights = curve ** (power - 1) / sd
            tangent = Tangent(problem, point, used, curve, errors / sd, weights, slopes)
            left = tangent.unexplained(tangent.errors)
        sd = sd * rms_by_column(left, column)
        scores.append(np.sum((power - 1) * np.log(counts) - np.log(sd)))
        tangents.append(tangent)
    return tangents[int(np.argmax(scores))]


def settled_tangent(problem: Problem, estimate: Parameters) -> Tangent | None:
    """About the best curve near an ``estimate`` that was not fitted as a curve, if it is found."""
    shares = 0.5 ** np.arange(8)[:, None]
    for _ in range(_SETTLING_STEPS):
        if (tangent := make_tangent(problem, estimate)) is None:
            break
        step, table = tangent.estimator @ tangent.errors, tangent.problem.table
        if np.sum((tangent.slopes @ step) ** 2) < 0.05 * tangent.errors @ tangent.errors:
            return tangent
        with np.errstate(all="ignore"):
            trials = table.parameters(tangent.point + shares * step / max(1, np.abs(step).max()))
            errors = (problem.measurements.value - fitted_counts(problem, trials))[:, tangent.used]
            squares = np.sum((errors * tangent.weights) ** 2, axis=1)
        estimate = trials.take([np.argmin(np.nan_to_num(squares, nan=np.inf))])
    return None


def rms_by_column(errors: Floats, column: Ints) -> Floats:
    """For each error, the root mean square of those of its species or total. It is never 0."""
    means = np.bincount(column, errors**2) / np.bincount(column).clip(1)
    return np.asarray(np.sqrt(means[column]) + 1e-100)


def likeness(errors: Floats, most: float = 0.98) -> float:
    """The correlation between each error and the next, kept between 0 and ``most``."""
    return float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, most))


def _slopes(moved: Floats, curve: Floats) -> Floats:
    return np.nan_to_num((moved - curve) / NUDGE, posinf=0).T
