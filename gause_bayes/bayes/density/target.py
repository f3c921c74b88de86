"""A problem and its priors, packed for the compiled density and unpacked from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.bridge import evaluate, make_handle
from gause_bayes.bayes.density.log_posterior import CAPACITY, LOGGED, PLAIN, RATIO, Target
from gause_bayes.bayes.density.priors import CENSORED, COUNTED, MISSING, NOISE_CODES
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.classical.starts import filled_series
from gause_bayes.model.kinds import FREE
from gause_bayes.model.noise import POWER, stabilise
from gause_bayes.problem.defaults import sigma_unit
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.priors import TermPrior, priors_in_force
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.scaling import all_counts, detection_limits

#: The solver's local error in log abundance while sampling.
TOLERANCE = 1e-6
#: A step of m species costs about 12 + m (m + 2) / 4. This much is some 200 steps of two species.
_SMALL_WORK = 3000


@dataclass(frozen=True, eq=False)
class Posterior:
    """The unnormalised posterior of a problem, over the positions of ``bayes.density``."""

    problem: Problem
    priors: list[TermPrior]
    units: Floats  #: (priors,): a scaled 1 of each term in the user's units
    target: Target
    lower: Floats  #: (size,)
    upper: Floats  #: (size,)

    @property
    def size(self) -> int:
        """The length of a position."""
        return len(self.lower)

    def _stand_ins(self, form: int) -> Iterator[tuple[int, int]]:
        """The columns of ``K`` with those of their ``r``, or of ``alpha`` with their ``a_ii``."""
        for k in np.flatnonzero(self.target.prior_codes[:, 1] == form).tolist():
            i, problem = self.priors[k].term.index[0], self.problem
            yield k, problem.r_column[i] if form == CAPACITY else problem.A_column[i, i]

    def position(self, point: Floats, noise: float) -> Floats:
        """The position of a point of the problem, with no shocks and every scaled ``noise``."""
        position = np.zeros(self.size)
        position[: len(point)], position[len(point) : len(self.priors)] = point, math.log(noise)
        position[: self.problem.rates] *= self.target.direction
        for k, other in self._stand_ins(RATIO):
            position[k] /= position[other]
        for k, other in self._stand_ins(CAPACITY):
            position[k] = position[other] / position[k]
        return position

    def prior_quantiles(self, shares: Floats) -> Floats:
        """Each prior's quantiles as entries of a position: ``(shares, priors)``."""
        units = [e.shape.scale for e in self.priors] / self.target.prior_values[:, 1]
        values = np.transpose([entry.shape.quantile(shares) for entry in self.priors]) / units
        return np.log(values, out=values, where=self.target.prior_codes[:, 1] == LOGGED)

    def _points(self, results: Floats) -> Floats:
        """The problem's points, from positions ``(draws, size or more)``."""
        problem = self.problem
        points = results[:, : len(problem.terms)].copy()
        for k, other in self._stand_ins(CAPACITY):
            points[:, k] = points[:, other] / points[:, k]
        for k, other in self._stand_ins(RATIO):
            points[:, k] *= points[:, other]
        points[:, : problem.rates] *= self.target.direction
        return points

    def effort(self, position: Floats) -> float:
        """How dear a gradient is there, from the solver's steps: 1 for any small problem."""
        schedule = self.problem.timeline.schedule
        solution = self.problem.solve(self._points(position[None])[0], TOLERANCE)[1]
        steps = np.diff(solution.first_step[schedule.first_segment])
        return max(1.0, float(steps @ (12 + schedule.size * (schedule.size + 2) / 4)) / _SMALL_WORK)

    def parameters(self, results: Floats) -> Parameters:
        """Positions, each followed by its shocks, in the user's units."""
        problem, terms, n = self.problem, len(self.problem.terms), len(self.problem.scale)
        noise = np.exp(results[:, terms : len(self.priors)]) * self.units[terms:]
        found = problem.parameters(self._points(results))
        if problem.model.noise != "poisson":
            found = replace(found, sigma=noise[:, :n])
        if problem.model.process_noise:
            cells = problem.timeline.cell_segment
            shock = np.zeros((len(results), len(cells), n))
            segment, species = self.target.shock_places.T
            shock[:, np.searchsorted(cells, segment), species] = results[:, self.size :]
            found = replace(found, process_sigma=noise[:, -n:], shock=shock)
        return found


class Density:
    """A posterior in the coordinates of a transport. It owns what its ``handle`` points to."""

    def __init__(self, posterior: Posterior, transport: Transport) -> None:
        self._arrays = posterior.problem.timeline.schedule, posterior.target, transport
        self.handle = make_handle(*self._arrays)
        self.size = posterior.size
        #: The position and shocks of the last call.
        self.result = np.empty(self.size + len(posterior.target.shock_places))

    def __call__(self, u: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        gradient = np.empty(self.size)
        return evaluate(self.handle, u, gradient, self.result, True), gradient


def make_posterior(problem: Problem) -> Posterior:
    """Put the priors and the counts into scaled units."""
    priors, n = priors_in_force(problem), len(problem.scale)
    columns = np.column_stack([problem.r_column, np.full((n, 2), -1), problem.A_column])
    units = list(problem.units)
    for k, entry in list(enumerate(priors))[len(units) :]:
        (i,), process = entry.term.index, entry.term.field == "process_sigma"
        columns[i, 1 + process] = k
        units.append(math.sqrt(problem.pace) if process else sigma_unit(problem, i))
    codes, values, bounds = zip(
        *(_pack_prior(problem, entry, k, units) for k, entry in enumerate(priors)), strict=True
    )
    places, guides = _guides(problem)
    lower, upper = np.array([*bounds, *[(-np.inf, np.inf)] * len(places)]).T
    noise = NOISE_CODES.index(problem.model.noise)
    target = Target(
        np.array([noise, TOLERANCE, problem.max_steps]),
        columns,
        problem.added_column,
        problem.known_added,
        np.array([_direction(entry) for entry in priors[: problem.rates]], dtype=float),
        *_pack_counts(problem),
        np.array(codes, dtype=np.int64),
        np.array(values, dtype=float),
        places,
        guides,
    )
    return Posterior(problem, priors, np.array(units), target, lower, upper)


def _pack_prior(
    problem: Problem, entry: TermPrior, k: int, units: list[float]
) -> tuple[tuple[int, ...], tuple[float, ...], tuple[float, float]]:
    """A prior's codes and values, and the bounds of its entry of a position."""
    shape, i = entry.shape, entry.term.index[0]
    form, unit = PLAIN if k < problem.rates else LOGGED, units[k]
    if entry.group == "K":
        form, unit = CAPACITY, units[problem.r_column[i]] / units[k]
    elif entry.group == "alpha":
        form, unit = RATIO, units[k] / units[problem.A_column[i, i]]
    low, high = shape.lower / unit, shape.upper / unit
    if form == LOGGED:
        low, high = math.log(low) if low else -math.inf, math.log(high)
    return (
        (shape.family, form),
        (shape.loc / unit, shape.scale / unit, shape.a, shape.b),
        (low, high),
    )


def _direction(entry: TermPrior) -> float:
    # An alpha of either sign has the sign opposite to its interaction's.
    return -1.0 if entry.group == "alpha" and entry.term.sign == FREE else entry.term.direction


def _pack_counts(problem: Problem) -> tuple[Floats, Ints, Floats]:
    """The offset, state and level of ``Target``."""
    noise, observed = problem.model.noise, problem.observed
    mean = problem.scale * problem.model.sampled_fraction
    state = np.where(np.isnan(observed), MISSING, COUNTED)
    if noise not in POWER:
        return np.log(mean), state, np.round(all_counts(problem.data), 0).copy(order="C")
    state[observed == 0] = CENSORED
    limits = detection_limits(problem.data, problem.model) / mean
    level = stabilise(np.where(observed == 0, limits, observed), noise)
    return np.zeros(len(mean)), np.ascontiguousarray(state), np.ascontiguousarray(level)


def _guides(problem: Problem) -> tuple[Ints, Floats]:
    """The shock places and guides of ``Target``."""
    timeline, noise, n = problem.timeline, problem.model.noise, len(problem.scale)
    schedule, series = timeline.schedule, filled_series(problem) if len(timeline.cell_edges) else []
    mean, bounds = problem.scale * problem.model.sampled_fraction, schedule.first_row
    places, guides = [], []
    cells = zip(timeline.cell_segment, timeline.cell_culture, timeline.cell_edges, strict=True)
    for s, c, (low, high) in cells:
        times, values = series[c]
        near = np.argmin(np.abs(times - high))
        rows = np.arange(bounds[s], bounds[s + 1])
        rows = rows[np.isclose(schedule.times[rows], high, rtol=1e-9, atol=0)]
        for i in schedule.members[c, : schedule.size[c]]:
            counted, y = np.isfinite(problem.observed[rows, i]).sum(), values[near, i]
            if not counted or not y:
                aim = 0.0, math.inf, 0.0
            elif noise in POWER:
                slope = (POWER[noise] or 1) * y ** POWER[noise]
                aim = math.log(y), 0.0, 1 / (counted * slope**2)
            else:
                aim = math.log(y), 1 / (counted * y * mean[i]), (noise != "poisson") / counted
            places.append((s, i))
            guides.append((high - low, *aim, *values[near]))
    return np.array(places, dtype=np.int64).reshape(-1, 2), np.array(guides).reshape(-1, 4 + n)
