"""Tests for what the Lotka–Volterra equations may lack: saturation, a lag, or another sign."""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtr

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.checks.findings import Findings, warning
from gause_bayes.checks.linearisation import Linearisation, autocorrelation, variance_inflation
from gause_bayes.equations.forms import GROWTHS, RESPONSES
from gause_bayes.experiment.design import Design, make_design
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.timeline import make_timeline
from gause_bayes.model.model import FREE
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.table import ParameterTable

#: A predator's handling time must be this many standard errors above 0.
HANDLING_ERRORS = 3.0
#: The largest of the shocks that stand in for a short handling time.
_SHOCK = 1e-5
#: The points in each stretch of time at which the curves are read.
_POINTS = (np.arange(4) + 0.5) / 4
#: The opening of a series lasts until this share of its highest count, and needs so many times.
OPENING, FEWEST_TIMES = 0.3, 5
#: A bend needs this p-value, and growth begin at under this share of its later rate.
LAG_LEVEL, SLOW = 1e-3, 0.5
#: Signs are contradicted if freeing them gains this much log likelihood, and 1 for each flip.
SIGN_GAIN = 5.0


def linear_feeding(problem: Problem) -> Bools:
    """``[c, p]`` is true where ``c`` eats ``p`` and never gets full."""
    return np.asarray(problem.table.signs.eats & (not RESPONSES[problem.model.response].terms))


def saturation(linear: Linearisation) -> Findings:
    """A warning if a handling time would explain the residuals.

    The signs are kept, or prey that help each other would stand in for a predator that gets full.
    """
    problem, names = linear.problem, []
    predators = np.flatnonzero(linear_feeding(problem).any(axis=1))
    if not len(predators):
        return Findings()
    draw, lowest = problem.table.parameters(linear.point), lowest_steps(problem.table, linear.point)
    design = make_design(problem.data, replace(problem.model, process_noise=True))
    before = best_step(linear.jacobian, linear.residuals, lowest)[0]
    for c in predators.tolist():
        shocked = replace(draw, shock=_SHOCK * handling_shocks(problem, draw, design, c)[None])
        moved = fitted_counts(replace(problem, design=design), shocked)[0, linear.used]
        column = np.nan_to_num((moved - linear.curve) / _SHOCK * linear.weights, posinf=0, neginf=0)
        J = np.column_stack([linear.jacobian, column])
        after = best_step(J, linear.residuals, np.append(lowest, 0.0))[0]
        correlation = autocorrelation(after[np.argsort(linear.column, kind="stable")])
        gain = (before @ before / (after @ after + 1e-300) - 1) * (linear.dof - 1)
        if gain / variance_inflation(correlation) > HANDLING_ERRORS**2:
            names.append(problem.data.species[c])
    return warning(gets_full(names)) if names else Findings()


def gets_full(names: list[str]) -> Finding:
    """The finding that these predators' feeding saturates."""
    return Finding(
        "saturation",
        f"The counts suggest that a predator gets full: the feeding of {some_of(names)} seems to "
        "level off where prey are many. This model has it rise in proportion, which biases the "
        "rates and any K.",
        "Try response='holling2' in gb.Model.",
        species=names,
        suggestions=[{"response": "holling2"}],
    )


def handling_shocks(problem: Problem, draw: Parameters, design: Design, c: int) -> Floats:
    """Shocks ``(cells, species)`` of the ``design``, at most 1, like a short handling time of c.

    To first order, handling takes from all its feeding a share in proportion to what it catches.
    """
    cells, eats = make_timeline(design).cells, linear_feeding(problem)[c]
    within = cells.begin[:, None] + cells.length[:, None] * _POINTS
    times = [p.start + within[cells.culture == k].ravel() for k, p in enumerate(design.cultures)]
    N = trajectories(problem.design, draw, times)[0].reshape(*within.shape, -1)
    A = draw.A if draw.A_by_culture is None else draw.A_by_culture[0, cells.culture]
    harm, gain = (A[:, :, c] * eats)[:, None], (A[:, c] * eats)[:, None]
    feeding = harm * N[..., [c]]
    feeding[..., c] = np.sum(gain * N, axis=-1)
    lost = np.sum(harm * N, axis=-1, keepdims=True) * feeding
    shocks = np.nan_to_num(lost.mean(axis=1) * cells.length[:, None])
    return np.asarray(shocks / (np.abs(shocks).max(initial=0) + 1e-300))


def lowest_steps(table: ParameterTable, point: Floats) -> Floats:
    """How far each entry of a point may fall before a rate loses its sign."""
    signed = [k for k, row in enumerate(table.estimated) if row.rate and row.sign != FREE]
    return np.where(np.isin(range(len(point)), signed), -point, -np.inf)


def best_step(J: Floats, residuals: Floats, lowest: Floats) -> tuple[Floats, Floats]:
    """The residuals after the least-squares step that is at least ``lowest``; and that step."""
    lengths = np.linalg.norm(J, axis=0) + 1e-100
    solved = lsq_linear(J / lengths, residuals, (lowest * lengths, np.inf), "bvls")
    return -solved.fun, solved.x / lengths


def late_starters(linear: Linearisation) -> list[str]:
    """The species whose counts grow clearly faster after a while than at first.

    A curve that is fitted to the rise passes far below the first counts, where no linear change of
    it can reach them. So those are tested by themselves: their logarithms bend upward.
    """
    problem, measured = linear.problem, linear.problem.measurements
    times, openings = problem.timeline.schedule.times[measured.row], {}
    for i in np.flatnonzero(problem.table.signs.growers & (not problem.model.lag)).tolist():
        read = (measured.column == i) & (problem.observation_model.baseline[i] is not True)
        each = [np.flatnonzero(read & (measured.culture == c)) for c in np.unique(measured.culture)]
        early = [k for x in each if len(k := x[: _opening(times[x], measured.value[x])])]
        rates = np.array([_parabola(times[k], np.log(measured.value[k]))[0] for k in early])
        if early and rates[:, 0].sum() < SLOW * rates[:, 1].sum() > 0:
            openings[problem.data.species[i]] = early
    if not openings:
        return []
    curve = fitted_counts(problem, problem.table.parameters(linear.point))[0]
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.log(measured.value / curve), posinf=0, neginf=0)
    return [name for name, early in openings.items() if _p_value(times, errors, early) < LAG_LEVEL]


def _opening(times: Floats, counts: Floats) -> int:
    """How many counts of a series are in its opening; 0 if too few, or if one is a zero."""
    length = int(np.argmax(counts > OPENING * counts.max())) if len(counts) else 0
    return length if len(np.unique(times[:length])) >= FEWEST_TIMES and counts[:length].all() else 0


def _parabola(times: Floats, values: Floats) -> tuple[Floats, float, float]:
    """A fitted parabola's slopes at its ends, its standardised bend, and its residual squares."""
    u = (times - times[0]) / np.ptp(times)
    Q, R = np.linalg.qr(np.vander(u, 3, increasing=True))
    parts = Q.T @ values
    _, slope, bend = np.linalg.solve(R, parts)
    left = values - Q @ parts
    return np.array([slope, slope + 2 * bend]), parts[2] * np.sign(R[2, 2]), left @ left


def _p_value(times: Floats, errors: Floats, openings: list[np.ndarray]) -> float:
    """The chance that noise would bend upward as much as the errors of all the cultures do."""
    _, bends, squares = zip(*(_parabola(times[k], errors[k]) for k in openings), strict=True)
    spare = sum(len(k) - 3 for k in openings)
    return float(stdtr(spare, -sum(bends) / np.sqrt(len(bends) * sum(squares) / spare + 1e-300)))


def pressed_signs(linear: Linearisation) -> Findings:
    """A warning if an ``r`` or an interaction that its sign holds at 0 fits far better past it."""
    rows = linear.problem.table.estimated[: linear.problem.table.rates]
    signed = [k for k, row in enumerate(rows) if row.sign != FREE and not linear.point[k]]
    step = linear.step(linear.residuals)
    flipped = [k for k in signed if step[k] < 0 and not rows[k].own]
    if not flipped:
        return Findings()

    def log_likelihood(held: list[int]) -> float:
        free = np.delete(linear.jacobian, held, axis=1)
        left = linear.residuals - free @ np.linalg.lstsq(free, linear.residuals)[0]
        return float(-linear.dof / 2 * np.log(left @ left))

    gain = log_likelihood([k for k in signed if k not in flipped]) - log_likelihood(signed)
    return contradicted([str(rows[k].label) for k in flipped], gain)


def contradicted(flipped: list[str], gain: float) -> Findings:
    """A warning if the opposite signs of these terms gain enough log likelihood."""
    if not flipped or gain < SIGN_GAIN + len(flipped):
        return Findings()
    statement = (
        f"The data contradict the chosen signs: with the opposite sign for {', '.join(flipped)}, "
        f"the log likelihood is {gain:.1f} higher."
    )
    remedy = "Check the kind and which species is the prey (prey=), or try kind='auto' or 'free'."
    return warning(Finding("wrong_signs", statement, remedy, labels=flipped, gain=float(gain)))


def other_forms(problem: Problem) -> str:
    """A sentence on the nonlinear forms that the model could take, after a space."""
    model, signs = problem.model, problem.table.signs
    open_to = {
        "response='holling2'": linear_feeding(problem).any(),
        "growth='theta'": not GROWTHS[model.growth].terms and signs.capacity.all(),
        "lag=True": not model.lag and signs.growers.all(),
    }
    options = " or ".join(option for option, applies in open_to.items() if applies)
    return options and f" The equations may also need {options}."
