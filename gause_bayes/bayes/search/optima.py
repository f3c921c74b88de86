"""The search for the posterior's optima, from which the chains start."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.bayes.density.priors import MISSING
from gause_bayes.bayes.density.target import Density, Posterior
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.search.climbing import climb, precision_at, summit
from gause_bayes.bayes.search.coordinates import plain_transport, unbend
from gause_bayes.classical.starts import starting_points
from gause_bayes.problem.parameters import Parameters

#: In scaled units, a rate is treated as linear above this, and as logged below it.
KNEE = 0.3
FEWEST_STARTS, MOST_STARTS = 6, 36
#: Past this size, work on a rugged posterior is dear and in vain, and is cut short.
MANY_TERMS = 100
#: A peak within this much log density of the highest is kept, whatever its weight.
_NEAR = 15
#: Factors on a start's rates. With many species, most starts blow up at full speed.
_SLOWINGS = (1.0, 0.3, 0.1, 0.03, 0.01)
#: Quantiles of a user's prior: the two that hold a start in, then those that starts take in turn.
_SHARES = np.array([0.001, 0.999, 0.75, 0.25, 0.5, 0.9, 0.1, 0.98])


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local peak of the posterior, and the Gaussian about it in the free values of ``plain``."""

    plain: Transport
    position: Floats
    free: Floats
    height: float
    precision: Floats
    log_mass: float  #: Laplace's estimate of the peak's weight

    def parameters(self, posterior: Posterior) -> Parameters:
        """The peak in the user's units, as one draw."""
        density = Density(posterior, self.plain)
        density(self.free)
        return posterior.parameters(density.result[None])

    def log_density(self, positions: Floats) -> Floats:
        """The Gaussian's, at positions ``(..., size)``, on the scale of ``height``."""
        gap = unbend(positions, self.plain.entries)[0] - self.free
        return np.asarray(self.height - np.sum(gap @ self.precision * gap, axis=-1) / 2)


def find_optima(posterior: Posterior, rng: np.random.Generator) -> list[Optimum]:
    """The distinct optima that many starts lead to, the weightiest first.

    The search ends early when most starts agree, as they do on easy data.
    """
    plain = plain_transport(posterior, KNEE)
    density, windows = Density(posterior, plain), _windows(posterior, plain)
    peaks: list[tuple[float, Floats]] = []
    most = max(FEWEST_STARTS, min(MOST_STARTS, 1000 // posterior.size))
    for attempt, choices in zip(range(10 * most), _starts(posterior, rng), strict=False):
        free = max(unbend(choices, plain.entries)[0], key=lambda choice: density(choice)[0])
        if density(free)[0] == -np.inf:
            continue
        for window in windows if attempt % 2 else []:
            free = climb(window, free, 40)[1]
        peaks.append(climb(density, free, 400))
        heights = np.array([height for height, _ in peaks])
        agree = np.sum(heights > heights.max() - 0.1)
        # Peaks of comparable height mean rough ground, where a better one may yet be found.
        rough = len(posterior.problem.scale) > 2 or np.sum(heights > heights.max() - 30) > agree
        if len(peaks) >= most or agree >= max(FEWEST_STARTS * (1 + rough), 0.5 * len(peaks)):
            break
    if not peaks:
        raise DataError(
            "No starting point gives a finite solution: under these signs and priors the "
            "populations blow up or change absurdly fast. Check that the priors are in the units "
            "of the data, and that the kind fits."
        )
    return _distinct(density, plain, peaks)


def _distinct(
    density: Density, plain: Transport, peaks: list[tuple[float, Floats]]
) -> list[Optimum]:
    """One optimum for each hill that comes near the highest or outweighs it, the weightiest first.

    Height alone misleads: shocks that follow one species exactly make a tall spike of no weight.
    """
    optima: list[Optimum] = []
    floor = -np.inf
    for height, free in sorted(peaks, key=lambda peak: -peak[0]):
        if any(_same_hill(density, optimum, free, height) for optimum in optima):
            continue
        precision = precision_at(density, free)
        if height < floor and _log_mass(height, precision) < max(o.log_mass for o in optima):
            continue
        top = summit(density, free, precision)
        free, precision = top or (free, precision)
        height, position = density(free)[0], density.result[: density.size].copy()
        log_mass, floor = _log_mass(height, precision), max(floor, height - _NEAR)
        if top is None and len(free) > MANY_TERMS:
            # On rugged ground, the correlations at one point mislead everywhere else, and only
            # a weightier peak is worth another climb.
            precision, floor = np.diag(np.diag(precision)), np.inf
        if not any(_same_hill(density, optimum, free, height) for optimum in optima):
            optima.append(Optimum(plain, position, free, height, precision, log_mass))
    return sorted(optima, key=lambda optimum: -optimum.log_mass)


def _log_mass(height: float, precision: Floats) -> float:
    return float(height - np.linalg.slogdet(precision)[1] / 2)


def _same_hill(density: Density, optimum: Optimum, free: Floats, height: float) -> bool:
    """Whether the straight path from a lower peak to ``optimum`` has no valley to speak of."""
    path = (free + share * (optimum.free - free) for share in (0.5, 0.2, 0.8))
    return all(density(point)[0] > height - 1 for point in path)


def _starts(posterior: Posterior, rng: np.random.Generator) -> Iterator[Floats]:
    """For each start, positions ``(choices, size)`` read off the data and moved into the priors.

    Every third is taken from the user's priors, which may know of rates too fast for the counts
    to show. With more than two species, half of the starts offer slower versions of themselves.
    """
    problem, given = posterior.problem, np.flatnonzero([entry.given for entry in posterior.priors])
    if len(given):
        low, high, *typical = posterior.prior_quantiles(_SHARES)[:, given]
    for attempt, point in enumerate(starting_points(problem, rng)):
        slowings = _SLOWINGS if len(problem.scale) > 2 and attempt % 4 >= 2 else _SLOWINGS[:1]
        points = np.tile(point, (len(slowings), 1))
        points[:, : problem.rates] *= np.array(slowings)[:, None]
        positions = np.array([posterior.position(each, noise=0.3) for each in points])
        if len(given):
            positions[:, given] = positions[:, given].clip(low, high)
            if attempt % 3 == 1:
                rates = given < problem.rates
                positions[:, given[rates]] = typical[attempt // 3 % len(typical)][rates]
        yield positions


def _windows(posterior: Posterior, plain: Transport) -> list[Density]:
    """Densities of ever longer openings of the series: cycles are best caught one at a time."""
    problem, found = posterior.problem, []
    times = problem.timeline.schedule.times
    if len(problem.scale) == 1 or problem.model.process_noise:
        return []
    reach = max(6.0, times.max() / 32)
    while reach < 0.7 * times.max():
        state = np.where(times[:, None] > reach, MISSING, posterior.target.state)
        found.append(
            Density(replace(posterior, target=posterior.target._replace(state=state)), plain)
        )
        reach *= 2
    return found
