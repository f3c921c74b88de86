"""The metric and the step size that a posterior needs, from the draws of a pilot.

A leapfrog step is unstable above ``2 / √λ``, where ``λ`` is the greatest curvature of the log
density. Few counts leave room for curves of very different sensitivity, so ``λ`` can vary a
thousandfold. A step tuned to the mean acceptance then suits the bulk, and diverges in the rest.
"""

from collections.abc import Callable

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


def balancing(draws: Floats, gradients: Floats) -> Floats:
    """The scales on which each coordinate of the ``draws`` varies as much as its gradient does.

    Among diagonal metrics that is the nearest to a standard normal, and the one that nutpie learns.
    """
    with np.errstate(all="ignore"):
        scales = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    return np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)


def balanced(target: Target, transport: Transport, points: Floats) -> Transport:
    """The transport, on those scales."""
    draws, entries = coordinates_of(transport, points), transport.entries.copy()
    entries["spread"] *= balancing(draws, Density(target, transport).gradients(draws))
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
    density, draws = Density(target, transport), coordinates_of(transport, points)
    found = greatest_curvatures(density.gradients, draws, power_steps)
    found = found[(found > 0) & (found < np.inf)]
    return found if len(found) else np.ones(1)


def greatest_curvatures(
    gradients: Callable[[Floats], Floats], draws: Floats, power_steps: int = _POWER_STEPS
) -> Floats:
    """That at each of the ``draws``, by power iteration on differences of the gradient."""
    with np.errstate(all="ignore"), stage("choosing the step size", power_steps + 1) as bar:
        directions = here = gradients(draws)
        for _ in range(power_steps):
            bar.advance()
            lengths = np.linalg.norm(directions, axis=1, keepdims=True) + 1e-150
            directions = gradients(draws + np.nan_to_num(_NUDGE * directions / lengths)) - here
        return np.asarray(np.linalg.norm(directions, axis=1) / _NUDGE)
