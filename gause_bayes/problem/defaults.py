"""Default priors. They are set in the data's own units, and given in the user's."""

import math
from dataclasses import replace

import numpy as np

from gause_bayes.equations.declarations import Scales
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import POWER, SHRINKAGE
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.model.model import FREE
from gause_bayes.model.noise import SQRT_SHARES
from gause_bayes.model.prior import Prior
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import BESIDE_CURVES, Row
from gause_bayes.problem.shrinkage import DEGREES, FROM_RARE, MEAN, SCALE

#: The sd of the log of a parameter of the user's. Its prior has 95% within a factor of 50.
_PARAMETER_SPREAD = 2.0


def default_prior(problem: Problem, row: Row) -> Prior:
    """The prior of a term for which the user gave none."""
    if row.parent:
        is_rate = row.parent.sign == FREE and row.parent.group != "alpha"
        return _effect_prior(
            problem, row, row.unit * (_relative_speed(problem, row) if is_rate else 1)
        )
    if row.system:
        return _parameter_prior(problem, row)
    if row.group == SHRINKAGE:
        return _shared_prior(problem, row)
    if row.shrunk:
        # A stand-in, until the shared terms are known: see ``with_learnt``.
        unit = problem.scaling.rate / problem.scaling.abundance.mean()
        return Prior("StudentT", nu=DEGREES, mu=0, sigma=unit * _share_of_one(problem))
    if row.rate:
        return _rate_prior(problem, row, row.unit * _relative_speed(problem, row))
    if row.dynamic:
        return _term_prior(problem, row)
    if row.group == "effect":
        # Most species feel a drug little, and a few are killed far faster than they can grow.
        return Prior("StudentT", nu=3, mu=0, sigma=row.unit * _relative_speed(problem, row))
    if row.group == "N0":
        return _start_prior(problem, row)
    if row.group == "pulse":
        return _log_normal(0.3 * row.unit, 2)
    if row.group == "baseline":
        return Prior("HalfNormal", sigma=1.5 * problem.observation_model.low[row.species])
    if row.group == POWER:
        return Prior("TruncatedNormal", mu=1.4, sigma=0.6, lower=0, upper=2)
    if row.group == "process_sigma":
        counts = problem.scaling.observed[:, row.species]
        spread = _variety(float(np.nanstd(counts)) if (counts > 0).any() else 1.0)
        rate = problem.scaling.relative_rate[row.species]
        return _may_vanish(0.25 * spread * row.unit * math.sqrt(rate))
    return _noise_prior(problem, row)


def _relative_speed(problem: Problem, row: Row) -> float:
    """A species' relative rate, raised if it is low: it may be quick, but near equilibrium."""
    relative_rate = float(problem.scaling.relative_rate[row.species])
    return max(relative_rate, math.sqrt(relative_rate))


def _parameter_prior(problem: Problem, row: Row) -> Prior:
    """The prior of a parameter of the user's, about the magnitude that the equations suggest."""
    assert row.system is not None
    if row.sign == FREE:
        return Prior("StudentT", nu=3, mu=0, sigma=1.5 * row.unit)
    if row.label.group in row.system.equations.exponents:
        return _log_normal(row.unit, 0.8)
    # Its unit may depend on an unknown exponent, as that of a does in a * N^q.
    return _log_normal(
        row.unit, math.hypot(_PARAMETER_SPREAD, problem.scaling.shifts[row.index[0]])
    )


def _term_prior(problem: Problem, row: Row) -> Prior:
    """The declared prior of a term beyond Lotka–Volterra."""
    duration = problem.timeline.schedule.end.max() / problem.scaling.rate
    speed = _relative_speed(problem, replace(row, species=row.index[-1]))
    name, arguments = TERMS[row.group].prior(Scales(row.unit, float(duration), speed))
    return Prior(name, **arguments)


def _attack_prior(problem: Problem, unit: float) -> Prior:
    """The prior of a feeding ``a``. An exponent or interference can raise it many fold.

    A tail that fell as a power would then pull ``q`` or ``w`` toward 0.
    """
    terms = [row for row in problem.table.rows if row.group in ("q", "w") and row.fixed != 0]
    if any(row.group == "q" and row.fixed is None for row in terms):
        return _log_normal(10 * unit, 4.0)
    return _log_normal(2 * unit, 3.0) if terms else Prior("HalfStudentT", nu=2, sigma=2 * unit)


def _noise_prior(problem: Problem, row: Row) -> Prior:
    observation_model, i = problem.observation_model, row.species
    size = _variety(observation_model.spread[i]) * row.unit
    if observation_model.whole[i]:
        # The scatter of sampling may be all the noise that there is.
        return _exponential(0.3 * size)
    # With few counts to spare, a curve through them all is luck, and no sign of little noise.
    species, channels = len(problem.data.species), np.sum(observation_model.family != NONE)
    terms = sum(
        (other.parent or other).group not in BESIDE_CURVES for other in problem.table.estimated
    )
    spare = np.sum(problem.measurements.channel == i) - terms / channels
    # Interacting species can bend a curve in more ways, so their counts earn less.
    earned = spare * (0.1 if species == 1 else 0.05)
    spread = np.clip(0.5 + earned, 0.5, 0.8 if problem.model.has_shocks else 1.2)
    # The roots of shares lie between 0 and 1, where those of counts are about 1.
    return _log_normal(
        (0.07 if observation_model.family[i] == SQRT_SHARES else 0.2) * size, float(spread)
    )


def _start_prior(problem: Problem, row: Row) -> Prior:
    """A prior about a culture's first count; for a typical start, about those of all cultures."""
    i, scaling, cultures = row.species, problem.scaling, list(row.index[:1])
    if row.field == "N0_typical":
        cultures = [c for c, event in problem.design.events("N0") if event.species == i]
    logs = np.log([_first_count(problem, c, i) for c in cultures])
    # The longer before its first count a culture starts, the less that count says of N0.
    wait = max(
        plan.times[0] - plan.start for plan in (problem.design.cultures[c] for c in cultures)
    )
    drift = 2 * scaling.rate * scaling.relative_rate[i] * wait
    # What no count shows is only a guess, and cultures more often start dilute than crowded.
    vague = not all(_start_is_seen(problem, c, i) for c in cultures)
    centre, spread = (logs.mean() - 0.7, 2.0) if vague else (logs.mean(), 1.5)
    if problem.model.equations and np.isnan(scaling.observed[:, i]).all():
        centre, spread, drift = -1.5, 2.5, 0.0  # Even its usual size is only a guess.
    return _log_normal(row.unit * math.exp(centre), math.hypot(spread, drift, logs.std()))


def _start_is_seen(problem: Problem, c: int, i: int) -> bool:
    """Whether a species' first reading in a culture gives its abundance, with no unknown blank."""
    culture, n = problem.data.series[c], len(problem.data.species)
    has_total = len(culture.means(n)[0]) > 0
    if culture.counted[i] and not problem.data.relative:
        return problem.observation_model.baseline[i] is not True
    seen = has_total and (culture.counted[i] or culture.present.sum() == 1)
    return bool(seen and problem.observation_model.baseline[n] is not True)


def _effect_prior(problem: Problem, row: Row, unit: float) -> Prior:
    if row.group == "group_sd":
        return _may_vanish(0.3 * unit)
    # Columns that nearly repeat each other, as x and x² may, need large coefficients that cancel.
    overlap = problem.table.variation.columns[row.index[0]].overlap
    return Prior("Normal", mu=0, sigma=1.5 * overlap * unit)


def _variety(spread: float) -> float:
    """A factor on the noise: 1 for readings that vary widely, and less for those that do not."""
    return float(np.clip(2 * spread, 0.01, 1))


def _share_of_one(problem: Problem) -> float:
    """A factor on an interaction's scale: the more species act on one, the less each can."""
    return 1 / math.sqrt(max(problem.timeline.schedule.size.mean() - 1, 1))


def _shared_prior(problem: Problem, row: Row) -> Prior:
    """The hyperpriors, which allow for no interactions, and assume nothing of rare species."""
    (term,), size = row.index, row.unit * _share_of_one(problem)
    if term == SCALE:
        return _exponential(size)
    spread = size if term == MEAN else 0.5 if term == FROM_RARE else 0.25
    return Prior("Normal", mu=0, sigma=spread)


def _rate_prior(problem: Problem, row: Row, unit: float) -> Prior:
    """The prior of a rate is highest at 0, so that a weak or absent effect is never ruled out."""
    signs = problem.table.signs
    if row.sign == FREE:
        spread = 2 if row.group == "r" else _share_of_one(problem)
        return Prior("Normal", mu=0, sigma=spread * unit)
    if row.group == "r":
        return Prior("HalfNormal", sigma=2.25 * unit)
    if any(
        x.group == "h" and x.fixed != 0 and {*x.index} == {*row.index} for x in problem.table.rows
    ):
        # This is the effect while prey are rare, which may be many times the one that is seen.
        return _attack_prior(problem, unit)
    # Predator and prey hold each other in check, and need less self-limitation.
    checked = row.own and (signs.A * signs.A.T)[row.species].min() < 0
    return _exponential(0.5 * unit if checked else unit)


def _exponential(mean: float) -> Prior:
    return Prior("Exponential", lam=1 / mean)


def _may_vanish(mean: float) -> Prior:
    """The prior of an sd that may be 0. Its square root is half-normal."""
    return Prior("Gamma", alpha=0.5, beta=0.5 / mean)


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
    if not len(counts):
        return 1.0
    start = counts[0] or counts.min(initial=0.1, where=counts > 0) / 2
    plan = problem.design.cultures[culture]
    if plan.interventions or plan.protocol.windows:
        return float(start)
    implied = counts[1:3] * np.exp(-scaling.relative_rate[species] * (times[1:3] - times[0]))
    return float(max(start, implied.max(initial=0) / 20))
