"""The compiled map from the sampler's unbounded coordinates to a position.

Log abundance is nearly linear in ``r``, ``a`` and log ``N0``, so the posterior's ridges are
straight in those, and would bend if the rates were logged. The map sets one entry after another:
each is a regression on those before it, plus a scaled coordinate, bent only near its bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import linked

#: The columns of ``Transport.entries``.
CENTRE, SPREAD, KNEE, LOWER, UPPER, PIVOT, WIDTH = range(7)


class Transport(NamedTuple):
    """Entry ``k`` is ``bend(mean + spread · u_k)``.

    Each link adds to the mean, and to the log of the spread, multiples of two features of an
    earlier entry: its distance from its pivot, and a ``curve`` of it.
    """

    order: Ints  #: (size,): the entries, in the order that they are set
    entries: Floats  #: (size, 7)
    first_link: Ints  #: (size + 1,), by place in the order
    source: Ints  #: (links,)
    weights: Floats  #: (links, 4)


@linked
def bend(free: float, knee: float, lower: float, upper: float) -> tuple[float, float, float]:
    """A value within the bounds, its slope, and the slope of the log of that slope."""
    if lower == -np.inf and upper == np.inf:
        return free, 1.0, 0.0
    if lower > -np.inf and upper < np.inf:
        share = 1 / (1 + math.exp(-free))
        slope = (upper - lower) * share / (1 + math.exp(free))
        return lower + (upper - lower) * share, slope, 1 - 2 * share
    side = 1.0 if upper == np.inf else -1.0
    t = side * free / knee
    tail = math.exp(-abs(t))
    slope = (1 if t > 0 else tail) / (1 + tail)
    gap = knee * (max(t, 0.0) + math.log1p(tail))
    return (lower + gap if upper == np.inf else upper - gap), slope, side * (1 - slope) / knee


@linked
def curve(value: float, pivot: float, width: float, lower: float) -> tuple[float, float]:
    """A gentle bend that is 0 at the pivot, and its slope: a shifted log, or else a hyperbola."""
    if lower > -np.inf:
        return math.log((value - lower + width) / (pivot - lower + width)), 1 / (
            value - lower + width
        )
    z = (value - pivot) / width
    root = math.sqrt(1 + z * z)
    return root - 1, z / (root * width)


@linked
def push(transport: Transport, u: Floats, position: Floats, work: Floats) -> float:
    """Fill in the ``position``, and ``work`` ``(size, 6)``. Returns the log Jacobian."""
    order, entries, first_link, source, weights = transport
    total = 0.0
    for place in range(len(order)):
        k = order[place]
        mean, stretch = entries[k, CENTRE], 0.0
        for link in range(first_link[place], first_link[place + 1]):
            line, bent = work[source[link], 0], work[source[link], 1]
            mean += weights[link, 0] * line + weights[link, 1] * bent
            stretch += weights[link, 2] * line + weights[link, 3] * bent
        spread, lower, pivot = (
            entries[k, SPREAD] * math.exp(stretch),
            entries[k, LOWER],
            entries[k, PIVOT],
        )
        value, slope, turn = bend(mean + spread * u[k], entries[k, KNEE], lower, entries[k, UPPER])
        position[k], work[k, 0] = value, value - pivot
        work[k, 1], work[k, 2] = curve(value, pivot, entries[k, WIDTH], lower)
        work[k, 3], work[k, 4], work[k, 5] = spread, slope, turn
        total += math.log(slope * spread)
    return total


@linked
def pull(transport: Transport, u: Floats, work: Floats, by_position: Floats, by_u: Floats) -> None:
    """Turn a gradient in the position into one in ``u``, with that of the log Jacobian added."""
    order, _, first_link, source, weights = transport
    by_u[:] = 0.0
    for place in range(len(order) - 1, -1, -1):
        k = order[place]
        # Until its turn, an entry of by_u gathers the gradient in its curve.
        by_mean = (by_position[k] + by_u[k] * work[k, 2]) * work[k, 4] + work[k, 5]
        by_u[k] = by_mean * work[k, 3]
        by_stretch = by_u[k] * u[k] + 1
        for link in range(first_link[place], first_link[place + 1]):
            j = source[link]
            by_position[j] += by_mean * weights[link, 0] + by_stretch * weights[link, 2]
            by_u[j] += by_mean * weights[link, 1] + by_stretch * weights[link, 3]
