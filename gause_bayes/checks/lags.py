"""A test for growth that is slow to begin, in a model with no lag.

A curve that is fitted to the rise passes far below the first counts, where no linear change of it
can reach them. So those are judged by themselves: their logarithms bend upward.
"""

import numpy as np
from scipy.special import stdtr

from gause_bayes.base.arrays import Floats
from gause_bayes.checks.tangent import Tangent
from gause_bayes.prediction.counts import fitted_counts

#: The opening of a series lasts until this share of its highest count, and needs so many times.
OPENING, FEWEST_TIMES = 0.3, 5
#: A bend must be this unlikely by chance, and growth begin at under this share of its later rate.
CHANCE, SLOW = 1e-3, 0.5


def late_starters(tangent: Tangent) -> list[str]:
    """The species whose counts grow clearly faster after a while than at first."""
    problem, measured = tangent.problem, tangent.problem.measurements
    times, openings = problem.timeline.schedule.times[measured.row], {}
    for i in np.flatnonzero(problem.table.signs.growers & (not problem.model.lag)).tolist():
        own = (measured.column == i) & (problem.instruments.baseline[i] is not True)
        each = [np.flatnonzero(own & (measured.culture == c)) for c in np.unique(measured.culture)]
        found = [k for x in each if len(k := x[: _opening(times[x], measured.value[x])])]
        rates = np.array([_parabola(times[k], np.log(measured.value[k]))[0] for k in found])
        if found and rates[:, 0].sum() < SLOW * rates[:, 1].sum() > 0:
            openings[problem.data.species[i]] = found
    if not openings:
        return []
    curve = fitted_counts(problem, problem.table.parameters(tangent.point))[0]
    with np.errstate(all="ignore"):
        errors = np.nan_to_num(np.log(measured.value / curve), posinf=0, neginf=0)
    return [name for name, own in openings.items() if _chance(times, errors, own) < CHANCE]


def _opening(times: Floats, counts: Floats) -> int:
    """How many counts of a series are in its opening; 0 if too few, or if one is a zero."""
    length = int(np.argmax(counts > OPENING * counts.max())) if len(counts) else 0
    return length if len(np.unique(times[:length])) >= FEWEST_TIMES and counts[:length].all() else 0


def _parabola(times: Floats, values: Floats) -> tuple[Floats, float, float]:
    """Its slopes at the two ends, its bend in units of one error, and the squares that are left."""
    u = (times - times[0]) / np.ptp(times)
    Q, R = np.linalg.qr(np.vander(u, 3, increasing=True))
    parts = Q.T @ values
    _, slope, bend = np.linalg.solve(R, parts)
    left = values - Q @ parts
    return np.array([slope, slope + 2 * bend]), parts[2] * np.sign(R[2, 2]), left @ left


def _chance(times: Floats, errors: Floats, openings: list[np.ndarray]) -> float:
    """That the errors of all the cultures would bend upward as much, if they were noise."""
    _, bends, squares = zip(*(_parabola(times[k], errors[k]) for k in openings), strict=True)
    spare = sum(len(k) - 3 for k in openings)
    return float(stdtr(spare, -sum(bends) / np.sqrt(len(bends) * sum(squares) / spare + 1e-300)))
