"""The search for the posterior's modes, from which the chains start."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.shocks import Guide
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.search.coordinates import plain_transport, unconstrain
from gause_bayes.bayes.search.gauss_newton import GaussNewton
from gause_bayes.bayes.search.guiding import guide_near
from gause_bayes.bayes.search.hierarchy import first_sds, holding_sds, sd_entries
from gause_bayes.bayes.search.quasi_newton import QuasiNewton
from gause_bayes.experiment.parameters import Parameters

#: In scaled units, a rate is treated as linear above this, and as logged below it.
SOFTNESS = 0.3
#: The search may end once so many starts agree; or twice as many, if a better mode is likely.
AGREEING = 6
#: Past so many parameters, work on a multimodal posterior is slow and in vain, and is cut short.
MANY_PARAMETERS = 100
#: A mode is kept if it comes this near to the best, in log density.
NEAR = 15


#: Under process noise, so many optima get guides of their own, each renewed at most so often.
_MOST_GUIDED, _MOST_RENEWALS = 4, 12
#: A guide has settled once the log density moves by less than this.
_SETTLED = 0.3

Optimiser = QuasiNewton | GaussNewton


class End(NamedTuple):
    """Where an optimiser ended."""

    optimiser: Optimiser
    coordinates: Floats

    @property
    def log_density(self) -> float:
        return self.optimiser.density(self.coordinates)[0]

    @property
    def point(self) -> Floats:
        density = self.optimiser.density
        density(self.coordinates)
        return density.result[: density.size].copy()


@dataclass(frozen=True, eq=False)
class Mode:
    """A mode of the posterior, and its Laplace approximation in the coordinates of ``plain``."""

    plain: Transport
    guide: Guide  #: of the shocks, near this mode
    point: Floats
    coordinates: Floats
    log_density: float
    precision: Floats
    log_mass: float  #: Laplace's estimate of the log probability around the mode, plus a constant

    def parameters(self, target: Target) -> Parameters:
        """Return the mode in the user's units, as one draw."""
        density = Density(target.guided(self.guide), self.plain)
        density(self.coordinates)
        return target.parameters(density.result[None])

    def approximation(self, points: Floats) -> Floats:
        """Return the log density of the Laplace approximation at points ``(..., size)``."""
        gap = unconstrain(points[..., : len(self.point)], self.plain.entries)[0] - self.coordinates
        return np.asarray(self.log_density - np.sum(gap @ self.precision * gap, axis=-1) / 2)


def find_modes(target: Target, rng: np.random.Generator) -> list[Mode]:
    """Find the distinct modes that many starts lead to, the most probable first.

    There are none if no start has a finite solution.
    """
    plain = plain_transport(target, SOFTNESS)
    if target.problem.table.is_community:
        return distinct_modes(_search(GaussNewton(target, plain), rng))
    if not len(sd_entries(target)):
        return distinct_modes(_search(QuasiNewton(target, plain), rng))
    held = first_sds(target)
    modes = distinct_modes(_search(QuasiNewton(holding_sds(target, held), plain), rng))
    return [_with_sds(target, held, mode) for mode in modes]


def _search(optimiser: Optimiser, rng: np.random.Generator) -> list[End]:
    """Optimise one start after another. On easy data most of them agree, and that ends it early."""
    density, most, problem = optimiser.density, optimiser.most_starts, optimiser.target.problem
    ends, values = list[Floats](), np.empty(0)
    with stage(total=most, at_most=True) as bar:
        for attempt, points in zip(range(10 * most), optimiser.starts(rng), strict=False):
            choices = unconstrain(points, optimiser.plain.entries)[0]
            start = max(choices, key=lambda choice: density(choice)[0])
            if density(start)[0] == -np.inf:
                continue
            ends.append(optimiser.optimise(start, attempt))
            values = np.append(values, density(ends[-1])[0])
            bar.advance()
            agreeing = np.sum(values > values.max() - 0.1)
            # Where several modes are comparable, a better one may yet turn up.
            rivals = np.sum(values > values.max() - 2 * NEAR) > agreeing
            hard = rivals or len(problem.data.species) > 2 or bool(problem.model.equations)
            if len(ends) >= most or agreeing >= max(AGREEING * (1 + hard), len(ends) / 2):
                break
    if not len(optimiser.target.packed.shocks):
        return [End(optimiser, end) for end in ends]
    distinct = list[Floats]()
    for k in np.argsort(-values):
        if not any(_same_basin(density, ends[k], other) for other in distinct):
            distinct.append(ends[k])
    return [_with_own_guide(End(optimiser, end), rng) for end in distinct[:_MOST_GUIDED]]


def _with_own_guide(end: End, rng: np.random.Generator) -> End:
    """Linearise the states and optimise the parameters in turn, until neither moves."""
    for _ in range(_MOST_RENEWALS):
        last, target = end.optimiser, end.optimiser.target
        optimiser = type(last)(target.guided(guide_near(target, end.point, rng)), last.plain)
        before = optimiser.density(end.coordinates)[0]
        if before == -np.inf:
            break
        previous, end = end, End(optimiser, optimiser.improve(end.coordinates))
        if end.log_density - before < _SETTLED and abs(before - previous.log_density) < _SETTLED:
            break
    return end


def distinct_modes(ends: list[End]) -> list[Mode]:
    """Keep a mode for each basin that nears the highest or outweighs it, most probable first."""
    modes, floor = list[Mode](), -np.inf

    def is_known(end: End) -> bool:
        density = end.optimiser.density
        return any(_same_basin(density, end.coordinates, mode.coordinates) for mode in modes)

    with stage("comparing modes", len(ends), at_most=True) as bar:
        for done, end in enumerate(sorted(ends, key=lambda end: -end.log_density)):
            bar.done = done
            if is_known(end):
                continue
            optimiser, value = end.optimiser, end.log_density
            precision = optimiser.precision(end.coordinates)
            if value < floor and _log_mass(value, precision) < max(m.log_mass for m in modes):
                continue
            polished = optimiser.polish(end.coordinates, precision)
            coordinates, precision = polished or (end.coordinates, precision)
            end, guide = End(optimiser, coordinates), optimiser.target.packed.guide
            value = end.log_density
            log_mass, floor = _log_mass(value, precision), max(floor, value - NEAR)
            if polished is None and len(coordinates) > MANY_PARAMETERS:
                # The correlations on a narrow ridge mislead everywhere else, and only a more
                # probable mode is worth polishing.
                precision, floor = np.diag(np.diag(precision)), np.inf
            if not is_known(end):
                place = optimiser.plain, guide, end.point, coordinates
                modes.append(Mode(*place, value, precision, log_mass))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _log_mass(log_density: float, precision: Floats) -> float:
    return float(log_density - np.linalg.slogdet(precision)[1] / 2)


def _same_basin(density: Density, lower: Floats, higher: Floats) -> bool:
    """Tell whether the straight path from a ``lower`` point to a ``higher`` crosses no valley."""
    floor = density(lower)[0] - 1
    return all(density(lower + share * (higher - lower))[0] > floor for share in (0.5, 0.2, 0.8))


def _with_sds(target: Target, held: Floats, mode: Mode) -> Mode:
    """Set the sds of a mode to the values at which they were ``held``."""
    sds, point, precision = sd_entries(target), mode.point.copy(), mode.precision.copy()
    point[sds] = held[sds]
    coordinates, derivative = unconstrain(point, mode.plain.entries)
    # Each deviation adds up to 2 to the precision of the log of its sd, and none if uninformed.
    members = np.sum(target.packed.deviation_sds["first"][:, None] == sds, axis=0)
    precision[sds, sds] = (1 + members) * (derivative[sds] / held[sds]) ** 2
    return replace(mode, point=point, coordinates=coordinates, precision=precision)
