"""Default priors. They are set in the data's own units, and given in the user's."""

import math

import numpy as np

from gause_bayes.model.model import FREE
from gause_bayes.model.prior import Prior
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import NOISE_SCALES, Row


def default_prior(problem: Problem, row: Row) -> Prior:
    """The prior of a term for which the user gave none."""
    i, scaling = row.species, problem.scaling
    relative_pace = scaling.relative_pace[i]
    if not row.logged:
        # A slow series may belong to a quick species near its equilibrium, but not the reverse.
        return _rate_prior(problem, row, row.unit * max(relative_pace, math.sqrt(relative_pace)))
    if row.group == "N0":
        plan = problem.design.cultures[row.index[0]]
        # The longer before its first count a culture starts, the less that count says of N0.
        drift = 2 * scaling.pace * relative_pace * (plan.times[0] - plan.start)
        return _log_normal(row.unit * _first_count(problem, *row.index), math.hypot(1.5, drift))
    if row.group == "pulse":
        return _log_normal(0.3 * row.unit, 2)
    if row.group == "process_sigma":
        return _exponential(0.25 * _variation(problem, i) * row.unit * math.sqrt(relative_pace))
    if problem.counting.noise.whole:
        # The scatter of sampling may be all the noise that there is.
        return _exponential(0.3 * _variation(problem, i) * row.unit)
    # With few counts to spare, a curve through them all is luck, and no sign of little noise.
    species = len(problem.data.species)
    terms = sum(other.group not in NOISE_SCALES for other in problem.table.estimated)
    spare = np.sum(problem.measurements.species == i) - terms / species
    # Interacting species can bend a curve in more ways, so their counts earn less.
    earned = spare * (0.1 if species == 1 else 0.05)
    spread = np.clip(0.5 + earned, 0.5, 0.8 if problem.model.process_noise else 1.2)
    return _log_normal(0.2 * _variation(problem, i) * row.unit, float(spread))


def _variation(problem: Problem, species: int) -> float:
    """1 for counts that vary widely, and less for those that do not, whose noise must be less."""
    return float(np.clip(2 * np.nanstd(problem.scaling.observed[:, species]), 0.01, 1))


def _rate_prior(problem: Problem, row: Row, unit: float) -> Prior:
    """Each is highest at 0, so that a weak or nil effect is never ruled out."""
    signs = problem.table.signs
    if row.sign == FREE:
        # The more species act on one, the less each of them can.
        others = problem.timeline.schedule.size.mean() - 1
        spread = 2 if row.group == "r" else 1 / math.sqrt(max(others, 1))
        return Prior("Normal", mu=0, sigma=spread * unit)
    if row.group == "r":
        return Prior("HalfNormal", sigma=2.25 * unit)
    # Predator and prey hold each other in check, and need less self-limitation.
    checked = row.own and (signs.A * signs.A.T)[row.species].min() < 0
    return _exponential(0.5 * unit if checked else unit)


def _exponential(mean: float) -> Prior:
    return Prior("Exponential", lam=1 / mean)


def _log_normal(median: float, spread: float) -> Prior:
    return Prior("LogNormal", mu=math.log(median), sigma=spread)


def _first_count(problem: Problem, culture: int, species: int) -> float:
    """The scaled first count, or for a zero half the smallest count in the culture."""
    counts = problem.scaling.observed[problem.timeline.schedule.culture_rows[culture], species]
    start = counts[~np.isnan(counts)][0]
    return float(start or min(counts[counts > 0].min() / 2, 0.05))
