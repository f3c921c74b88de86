"""The compiled transport map, from the sampler's unbounded *coordinates* to a point.

Log abundance is nearly linear in ``r``, ``a`` and log ``N0``, so the posterior's ridges are
straight in those, and would curve if the rates were logged. The map sets one entry after another:
each is a regression on those before it, plus a scaled coordinate, constrained only near its bounds.

A deviation of a random effect is also shrunk toward 0, by the weight ``sd² / (sd² + error²)``. That
is the centred form where the counts are precise, and the non-centred one where they are not. An
interaction with a learnt prior is shrunk in the same way, toward that prior's centre.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records, record_type
from gause_bayes.bayes.density.algebra import add_multiple, dot
from gause_bayes.compiler.compilation import Full, inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.problem.shrinkage import SHRUNK, entry_prior, entry_prior_adjoint

#: How an entry is set. Within ``softness`` of a lone bound it is in effect logged (a softplus).
#: With a softness of 0 it is *folded*: it is its lower bound plus the square of what is sampled.
#: Links read it as its distance from ``pivot``, and as a ``curve`` of this ``width``.
#: A deviation has the entry of its ``sd``, and a shrunk interaction its place among those that
#: are ``shrunk``; all others have -1. Either has the ``error`` of the counts.
#: With a ``tail``, the coordinate ``x`` is first turned into ``sinh(tail · x) / tail``.
#: The last two are 0, but for an entry that is the log of an amount. Its curve is then the log of
#: that amount plus an ``offset``, and it moves in proportion to the amount ``linear_above`` a size.
ENTRY = record_type(
    centre=float,
    spread=float,
    softness=float,
    lower=float,
    upper=float,
    pivot=float,
    width=float,
    sd=int,
    shrunk=int,
    error=float,
    tail=float,
    offset=float,
    linear_above=float,
)
#: What an earlier entry adds to the mean of a later one, and to the log of its spread.
LINK = record_type(
    source=int, mean_line=float, mean_curve=float, spread_line=float, spread_curve=float
)
#: What the map notes of each entry, for the links and for the adjoint.
MEMO = record_type(
    deviate=float,
    line=float,
    curve=float,
    curve_slope=float,
    spread=float,
    slope=float,
    d_log_slope=float,
    weight=float,
    mean=float,
    prior_centre=float,
    prior_scale=float,
)


class Transport(NamedTuple):
    """Entry ``k`` of the point is ``constrain(mean + spread · coordinates[k])``."""

    order: Ints  #: (size,): the entries, in the order that they are set
    entries: Annotated[Records, ENTRY]  #: (size,)
    first_link: Ints  #: (size + 1,), by place in the order
    links: Annotated[Records, LINK]
    shrunk: Annotated[Records, SHRUNK] = np.empty(0, SHRUNK)
    #: A whole community has too many links to list. Each place then has ``weights`` on the lines
    #: of up to so many ``leading`` places, and any further ones on those just before itself.
    leading: int = 0
    first_weight: Ints = np.zeros(0, np.int64)  #: (size + 1,), or empty
    weights: Floats = np.zeros(0)


@inlined
def _spans(leading: int, first_weight: Ints, place: int) -> tuple[int, int, int]:
    """Where a place's weights begin, how many are on leading places, and how many on others."""
    first, early = first_weight[place], min(place, leading)
    return first, early, first_weight[place + 1] - first - early


@linked
def constrain(unbounded: float, entry: Any) -> tuple[float, float, float]:
    """A value within the bounds, its derivative, and the derivative of the log of that."""
    softness, lower, upper = entry["softness"], entry["lower"], entry["upper"]
    if entry["linear_above"]:
        tail = math.exp(-abs(unbounded))
        amount = max(unbounded, 0.0) + math.log1p(tail)
        rise = (1 if unbounded > 0 else tail) / (1 + tail)
        return math.log(entry["linear_above"] * amount), rise / amount, 1 - rise - rise / amount
    if lower == -np.inf and upper == np.inf:
        return unbounded, 1.0, 0.0
    if not softness:
        return lower + unbounded**2, 2 * unbounded, 1 / unbounded
    if lower > -np.inf and upper < np.inf:
        share = 1 / (1 + math.exp(-unbounded))
        derivative = (upper - lower) * share / (1 + math.exp(unbounded))
        return lower + (upper - lower) * share, derivative, 1 - 2 * share
    side = 1.0 if upper == np.inf else -1.0
    t = side * unbounded / softness
    tail = math.exp(-abs(t))
    derivative = (1 if t > 0 else tail) / (1 + tail)
    gap = softness * (max(t, 0.0) + math.log1p(tail))
    return (
        (lower + gap if upper == np.inf else upper - gap),
        derivative,
        side * (1 - derivative) / softness,
    )


@linked
def curve(value: float, entry: Any) -> tuple[float, float]:
    """A shifted log or else a hyperbola, which is 0 at the pivot, and its derivative."""
    pivot, width, lower = entry["pivot"], entry["width"], entry["lower"]
    if lower > -np.inf:
        shifted = value - lower + width
        return math.log(shifted / (pivot - lower + width)), 1 / shifted
    if entry["offset"]:
        amount = math.exp(value - pivot)
        shifted = amount + entry["offset"]
        return math.log(shifted / (1 + entry["offset"])), amount / shifted
    z = (value - pivot) / width
    root = math.sqrt(1 + z * z)
    return root - 1, z / (root * width)


@linked
def to_point(
    transport: Transport, coordinates: Floats, point: Floats, memos: Records, full: Full
) -> float:
    """Fill in the ``point`` and the ``memos``. Returns the log Jacobian."""
    order, entries, first_link, links, shrunk, leading, first_weight, weights = transport
    total, lines = 0.0, scratch(len(order))
    for place in range(len(order)):
        k = order[place]
        entry, memo = entries[k], memos[k]
        mean, log_spread = entry["centre"], 0.0
        for j in range(first_link[place], first_link[place + 1]):
            link = links[j]
            line, curve_value = memos[link["source"]]["line"], memos[link["source"]]["curve"]
            mean += link["mean_line"] * line + link["mean_curve"] * curve_value
            log_spread += link["spread_line"] * line + link["spread_curve"] * curve_value
        if full is not None and len(weights):
            first, early, late = _spans(leading, first_weight, place)
            mean += dot(weights, first, lines, 0, early)
            mean += dot(weights, first + early, lines, place - late, late)
        memo["spread"], memo["deviate"] = entry["spread"] * math.exp(log_spread), coordinates[k]
        if full is not None and entry["tail"]:
            memo["deviate"] = math.sinh(entry["tail"] * coordinates[k]) / entry["tail"]
            total += math.log1p((entry["tail"] * memo["deviate"]) ** 2) / 2
        if full is not None and (entry["sd"] >= 0 or entry["shrunk"] >= 0):
            if entry["sd"] >= 0:
                centre, scale = 0.0, point[entry["sd"]]
            else:
                centre, scale = entry_prior(shrunk[entry["shrunk"]], point)
            memo["prior_centre"], memo["prior_scale"] = centre, scale
            memo["weight"] = 1 / (1 + (entry["error"] / scale) ** 2)
            memo["mean"] = (mean - centre) * memo["weight"]
            memo["spread"] *= math.sqrt(memo["weight"])
            mean = centre + memo["mean"]
        point[k], memo["slope"], memo["d_log_slope"] = constrain(
            mean + memo["spread"] * memo["deviate"], entry
        )
        memo["line"] = lines[place] = point[k] - entry["pivot"]
        memo["curve"], memo["curve_slope"] = curve(point[k], entry)
        total += math.log(abs(memo["slope"]) * memo["spread"])
    return total


@linked
def to_point_adjoint(
    transport: Transport,
    point: Floats,
    memos: Records,
    d_point: Floats,
    gradient: Floats,
    full: Full,
) -> None:
    """The adjoint of the map: the gradient in the coordinates, with the log Jacobian's added."""
    order, entries, first_link, links, shrunk, leading, first_weight, weights = transport
    gradient[:], d_lines = 0.0, scratch(len(order))
    for place in range(len(order) - 1, -1, -1):
        k = order[place]
        memo = memos[k]
        # Until its turn, an entry of the gradient gathers that in its curve.
        d_entry = d_point[k] + d_lines[place] + gradient[k] * memo["curve_slope"]
        d_mean = d_entry * memo["slope"] + memo["d_log_slope"]
        gradient[k] = d_mean * memo["spread"]
        d_log_spread = gradient[k] * memo["deviate"] + 1
        entry = entries[k]
        if full is not None and entry["tail"]:
            cosh = math.sqrt(1 + (entry["tail"] * memo["deviate"]) ** 2)
            gradient[k] = gradient[k] * cosh + entry["tail"] ** 2 * memo["deviate"] / cosh
        if full is not None and (entry["sd"] >= 0 or entry["shrunk"] >= 0):
            d_log_weight, left = d_mean * memo["mean"] + d_log_spread / 2, 1 - memo["weight"]
            centre, scale = memo["prior_centre"], memo["prior_scale"]
            if entry["sd"] >= 0:
                d_point[entry["sd"]] += d_log_weight * 2 * left / scale
            else:
                d_prior = d_mean * left, d_log_weight * 2 * left
                entry_prior_adjoint(
                    shrunk[entry["shrunk"]], point, centre, scale, *d_prior, d_point
                )
            d_mean *= memo["weight"]
        if full is not None and len(weights):
            first, early, late = _spans(leading, first_weight, place)
            add_multiple(d_mean, weights, first, d_lines, 0, early)
            add_multiple(d_mean, weights, first + early, d_lines, place - late, late)
        for j in range(first_link[place], first_link[place + 1]):
            link = links[j]
            source = link["source"]
            d_point[source] += d_mean * link["mean_line"] + d_log_spread * link["spread_line"]
            gradient[source] += d_mean * link["mean_curve"] + d_log_spread * link["spread_curve"]
