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
    # A slow series may belong to a quick species near its equilibrium, but not the reverse.
    briskness = max(relative_pace, math.sqrt(relative_pace))
    if row.rate:
        return _rate_prior(problem, row, row.unit * briskness)
    if row.parent:
        is_rate = row.parent.sign == FREE and row.parent.group != "alpha"
        return _effect_prior(problem, row, row.unit * (briskness if is_rate else 1))
    if row.group == "N0":
        return _start_prior(problem, row)
    if row.group == "pulse":
        return _log_normal(0.3 * row.unit, 2)
    if row.group == "process_sigma":
        return _exponential(
            0.25 * _spread_of_counts(problem, i) * row.unit * math.sqrt(relative_pace)
        )
    if problem.counting.noise.whole:
        # The scatter of sampling may be all the noise that there is.
        return _exponential(0.3 * _spread_of_counts(problem, i) * row.unit)
    # With few counts to spare, a curve through them all is luck, and no sign of little noise.
    species = len(problem.data.species)
    terms = sum(other.label.group not in NOISE_SCALES for other in problem.table.estimated)
    spare = np.sum(problem.measurements.species == i) - terms / species
    # Interacting species can bend a curve in more ways, so their counts earn less.
    earned = spare * (0.1 if species == 1 else 0.05)
    spread = np.clip(0.5 + earned, 0.5, 0.8 if problem.model.process_noise else 1.2)
    return _log_normal(0.2 * _spread_of_counts(problem, i) * row.unit, float(spread))


def _start_prior(problem: Problem, row: Row) -> Prior:
    """About a culture's first count; for a typical start, about those of all the cultures."""
    i, scaling, cultures = row.species, problem.scaling, list(row.index[:1])
    if row.field == "N0_typical":
        cultures = [c for c, event in problem.design.events("N0") if event.species == i]
    logs = np.log([_first_count(problem, c, i) for c in cultures])
    # The longer before its first count a culture starts, the less that count says of N0.
    wait = max(
        plan.times[0] - plan.start for plan in (problem.design.cultures[c] for c in cultures)
    )
    drift = 2 * scaling.pace * scaling.relative_pace[i] * wait
    return _log_normal(row.unit * math.exp(logs.mean()), math.hypot(1.5, drift, logs.std()))


def _effect_prior(problem: Problem, row: Row, unit: float) -> Prior:
    if row.group == "group_sd":
        return _exponential(0.4 * unit)
    # Columns that nearly repeat each other, as x and x² may, need large coefficients that cancel.
    overlap = problem.table.variation.columns[row.index[0]].overlap
    return Prior("Normal", mu=0, sigma=1.5 * overlap * unit)


def _spread_of_counts(problem: Problem, species: int) -> float:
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
    """The scaled first count, or for a zero half the smallest count in the culture.

    Noise can bring a count arbitrarily near 0, so it is raised if the next ones put it in doubt.
    """
    scaling, schedule = problem.scaling, problem.timeline.schedule
    rows = schedule.culture_rows[culture]
    seen = ~np.isnan(scaling.observed[rows, species])
    times, counts = schedule.times[rows][seen], scaling.observed[rows, species][seen]
    start = counts[0] or min(counts[counts > 0].min() / 2, 0.05)
    if problem.design.cultures[culture].interventions:
        return float(start)
    implied = counts[1:3] * np.exp(-scaling.relative_pace[species] * (times[1:3] - times[0]))
    return float(max(start, implied.max(initial=0) / 20))
