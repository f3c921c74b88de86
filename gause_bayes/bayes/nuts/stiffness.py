"""The metric and the step size that a posterior needs, from the draws of a pilot.

A leapfrog step is unstable above ``2 / √λ``, where ``λ`` is the greatest curvature of the log
density. Few counts leave room for curves of very different sensitivity, so ``λ`` can vary a
thousandfold. A step tuned to the mean acceptance then suits the bulk, and diverges in the rest.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.search.coordinates import coordinates_of

#: The step is this share of the stable one at the stiffest draw. The margin is for stiffer places
#: that the pilot did not meet.
MARGIN = 0.55
_POWER_STEPS, _NUDGE = 3, 1e-4


def balanced(target: Target, transport: Transport, points: Floats) -> Transport:
    """The transport, rescaled so that each coordinate varies as much as its gradient does.

    Among diagonal metrics that is the nearest to a standard normal, and the one that nutpie learns.
    """
    density, draws = Density(target, transport), coordinates_of(transport, points)
    gradients, entries = np.array([density(draw)[1] for draw in draws]), transport.entries.copy()
    with np.errstate(all="ignore"):
        scales = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    entries["spread"] *= np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)
    return transport._replace(entries=entries)


def safe_step(target: Target, transport: Transport, points: Floats) -> float:
    """The step size in these coordinates, from a sample of ``points (draws, size)``."""
    stiffest = curvatures(target, transport, points).max()
    # Even a standard normal needs shorter steps in more dimensions, where their errors add up.
    return float(min(2 * MARGIN / np.sqrt(stiffest), target.size**-0.25))


def curvatures(
    target: Target, transport: Transport, points: Floats, power_steps: int = _POWER_STEPS
) -> Floats:
    """The greatest curvature at each of the ``points`` where it can be told; if at none, a 1."""
    density, found = Density(target, transport), []
    with np.errstate(all="ignore"), stage("choosing the step size", len(points)) as bar:
        for draw in coordinates_of(transport, points):
            found.append(_curvature(density, draw, power_steps))
            bar.advance()
    return np.array([value for value in found if 0 < value < np.inf] or [1.0])


def _curvature(density: Density, draw: Floats, power_steps: int = _POWER_STEPS) -> float:
    """The greatest curvature there, by power iteration on differences of the gradient."""
    direction = gradient = density(draw)[1]
    for _ in range(power_steps):
        value, moved = density(
            draw + _NUDGE / math.sqrt(direction @ direction + 1e-300) * direction
        )
        if value == -np.inf:
            return np.inf
        direction = moved - gradient
    return math.sqrt(direction @ direction) / _NUDGE
