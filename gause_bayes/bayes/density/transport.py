"""The compiled transport map, from the sampler's unbounded *coordinates* to a point.

Log abundance is nearly linear in ``r``, ``a`` and log ``N0``, so the posterior's ridges are
straight in those, and would curve if the rates were logged. The map sets one entry after another:
each is a regression on those before it, plus a scaled coordinate, constrained only near its bounds.

A deviation of a random effect is also shrunk toward 0, by the weight ``sd² / (sd² + error²)``. That
is the centred form where the counts are precise, and the non-centred one where they are not.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records, record_type
from gause_bayes.base.compilation import linked

#: How an entry is set. Within ``softness`` of a lone bound it is in effect logged (a softplus).
#: Links read it as its distance from ``pivot``, and as a ``curve`` of this ``width``.
#: A deviation has the entry of its ``sd``, and the ``error`` of the counts; all others have -1.
ENTRY = record_type(
    centre=float,
    spread=float,
    softness=float,
    lower=float,
    upper=float,
    pivot=float,
    width=float,
    sd=int,
    error=float,
)
#: What an earlier entry adds to the mean of a later one, and to the log of its spread.
LINK = record_type(
    source=int, mean_line=float, mean_curve=float, spread_line=float, spread_curve=float
)
#: What ``push`` notes of each entry, for the links and for ``pull``.
MEMO = record_type(
    line=float,
    curve=float,
    curve_slope=float,
    spread=float,
    slope=float,
    log_slope_slope=float,
    weight=float,
    mean=float,
)


class Transport(NamedTuple):
    """Entry ``k`` of the point is ``constrain(mean + spread · coordinates[k])``."""

    order: Ints  #: (size,): the entries, in the order that they are set
    entries: Annotated[Records, ENTRY]  #: (size,)
    first_link: Ints  #: (size + 1,), by place in the order
    links: Annotated[Records, LINK]


@linked
def constrain(
    unbounded: float, softness: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """A value within the bounds, its slope, and the slope of the log of that slope."""
    if lower == -np.inf and upper == np.inf:
        return unbounded, 1.0, 0.0
    if lower > -np.inf and upper < np.inf:
        share = 1 / (1 + math.exp(-unbounded))
        slope = (upper - lower) * share / (1 + math.exp(unbounded))
        return lower + (upper - lower) * share, slope, 1 - 2 * share
    side = 1.0 if upper == np.inf else -1.0
    t = side * unbounded / softness
    tail = math.exp(-abs(t))
    slope = (1 if t > 0 else tail) / (1 + tail)
    gap = softness * (max(t, 0.0) + math.log1p(tail))
    return (lower + gap if upper == np.inf else upper - gap), slope, side * (1 - slope) / softness


@linked
def curve(value: float, pivot: float, width: float, lower: float) -> tuple[float, float]:
    """A gentle curve that is 0 at the pivot, and its slope: a shifted log, or else a hyperbola."""
    if lower > -np.inf:
        return math.log((value - lower + width) / (pivot - lower + width)), 1 / (
            value - lower + width
        )
    z = (value - pivot) / width
    root = math.sqrt(1 + z * z)
    return root - 1, z / (root * width)


@linked
def push(transport: Transport, coordinates: Floats, point: Floats, memos: Records) -> float:
    """Fill in the ``point`` and the ``memos``. Returns the log Jacobian."""
    order, entries, first_link, links = transport
    total = 0.0
    for place in range(len(order)):
        k = order[place]
        entry, memo = entries[k], memos[k]
        mean, log_spread = entry["centre"], 0.0
        for j in range(first_link[place], first_link[place + 1]):
            link = links[j]
            line, curved = memos[link["source"]]["line"], memos[link["source"]]["curve"]
            mean += link["mean_line"] * line + link["mean_curve"] * curved
            log_spread += link["spread_line"] * line + link["spread_curve"] * curved
        memo["spread"] = entry["spread"] * math.exp(log_spread)
        if entry["sd"] >= 0:
            memo["weight"] = 1 / (1 + (entry["error"] / point[entry["sd"]]) ** 2)
            mean *= memo["weight"]
            memo["spread"] *= math.sqrt(memo["weight"])
            memo["mean"] = mean
        point[k], memo["slope"], memo["log_slope_slope"] = constrain(
            mean + memo["spread"] * coordinates[k],
            entry["softness"],
            entry["lower"],
            entry["upper"],
        )
        memo["line"] = point[k] - entry["pivot"]
        memo["curve"], memo["curve_slope"] = curve(
            point[k], entry["pivot"], entry["width"], entry["lower"]
        )
        total += math.log(memo["slope"] * memo["spread"])
    return total


@linked
def pull(
    transport: Transport,
    coordinates: Floats,
    point: Floats,
    memos: Records,
    by_point: Floats,
    gradient: Floats,
) -> None:
    """Turn a gradient in the point into one in the coordinates, with the log Jacobian's added."""
    order, entries, first_link, links = transport
    gradient[:] = 0.0
    for place in range(len(order) - 1, -1, -1):
        k = order[place]
        memo = memos[k]
        # Until its turn, an entry of the gradient gathers that in its curve.
        by_entry = by_point[k] + gradient[k] * memo["curve_slope"]
        by_mean = by_entry * memo["slope"] + memo["log_slope_slope"]
        gradient[k] = by_mean * memo["spread"]
        by_log_spread = gradient[k] * coordinates[k] + 1
        sd = entries[k]["sd"]
        if sd >= 0:
            by_log_weight = by_mean * memo["mean"] + by_log_spread / 2
            by_point[sd] += by_log_weight * 2 * (1 - memo["weight"]) / point[sd]
            by_mean *= memo["weight"]
        for j in range(first_link[place], first_link[place + 1]):
            link = links[j]
            source = link["source"]
            by_point[source] += by_mean * link["mean_line"] + by_log_spread * link["spread_line"]
            gradient[source] += by_mean * link["mean_curve"] + by_log_spread * link["spread_curve"]
