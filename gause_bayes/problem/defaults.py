"""Default priors. They are set in the data's own units, and given in the user's."""

import math

import numpy as np

from gause_bayes.model.kinds import FREE
from gause_bayes.model.noise import POWER
from gause_bayes.model.prior import Prior
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import Term


def default_prior(problem: Problem, term: Term, column: int) -> Prior:
    """The prior of ``term``, which has the place ``column`` among the problem's terms."""
    i = term.index[0]
    if term.field in ("r", "A"):
        # A slow series may belong to a quick species near its equilibrium, but not the reverse.
        unit = problem.units[column] * max(problem.tempo[i], math.sqrt(problem.tempo[i]))
        return _rate_prior(problem, term, float(unit))
    if term.field == "N0":
        return _log_normal(problem.units[column] * _first_count(problem, *term.index), 1.5)
    if term.field == "pulse":
        return _log_normal(0.3 * problem.units[column], 2)
    if term.field == "process_sigma":
        return _log_normal(
            0.2 * _variation(problem, i) * math.sqrt(problem.pace * problem.tempo[i]), 0.8
        )
    # With few counts to spare, a curve through them all is luck, and no sign of little noise.
    spare = np.isfinite(problem.observed[:, i]).sum() - len(problem.terms) / len(problem.scale)
    # Interacting species can bend a curve in more ways, so their counts earn less.
    earned = spare * (0.1 if len(problem.scale) == 1 else 0.05)
    spread = np.clip(0.5 + earned, 0.5, 0.8 if problem.model.process_noise else 1.2)
    return _log_normal(0.2 * _variation(problem, i) * sigma_unit(problem, i), float(spread))


def _variation(problem: Problem, species: int) -> float:
    """1 for counts that vary widely, and less for those that do not, whose noise must be less."""
    return float(np.clip(2 * np.nanstd(problem.observed[:, species]), 0.01, 1))


def _rate_prior(problem: Problem, term: Term, unit: float) -> Prior:
    own = term.field == "A" and term.index[0] == term.index[1]
    if term.sign == FREE:
        # The more species act on one, the less each of them can.
        others = problem.timeline.schedule.size.mean() - 1
        spread = 2 if term.field == "r" else 1 / math.sqrt(max(others, 1))
        return Prior("Normal", mu=0, sigma=spread * unit)
    if term.field == "r":
        shape, mean = 2, 1.8
    elif own and (problem.signs.A * problem.signs.A.T)[term.index[0]].min() < 0:
        # Predator and prey hold each other in check, and may not limit themselves at all.
        shape, mean = 1, 0.5
    elif own and FREE in problem.signs.A[term.index[0]]:
        shape, mean = 1, 1.0
    else:
        shape, mean = 2, 1.0
    return Prior("Gamma", alpha=shape, beta=shape / (mean * unit))


def sigma_unit(problem: Problem, species: int) -> float:
    """A scaled ``sigma`` of 1 in the user's units."""
    mean_count = problem.scale[species] * problem.model.sampled_fraction
    return float(mean_count ** POWER.get(problem.model.noise, 0))


def _log_normal(median: float, spread: float) -> Prior:
    return Prior("LogNormal", mu=math.log(median), sigma=spread)


def _first_count(problem: Problem, culture: int, species: int) -> float:
    """The scaled first count, or for a zero half the smallest count in the culture."""
    schedule = problem.timeline.schedule
    first, last = schedule.first_row[schedule.first_segment[culture : culture + 2]]
    counts = problem.observed[first:last, species]
    start = counts[~np.isnan(counts)][0]
    return float(start or min(counts[counts > 0].min() / 2, 0.05))
