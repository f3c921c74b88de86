"""Reparameterisations (transports) under which a posterior is nearly a standard normal."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from gause_bayes.base.arrays import Bools, Floats, Ints, Records
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.density.transport import ENTRY, LINK, Transport
from gause_bayes.equations.declarations import PAIR
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import PARAMETER, POWER
from gause_bayes.model.families import GAMMA
from gause_bayes.problem.shrinkage import entry_priors, shared_terms

#: A parameter is linked to at most this many others, so a transport's cost is linear in its size.
MOST_LINKS = 48
#: The deviations of a random effect with up to so many groups come before the typical values.
FEW_GROUPS = 3


def plain_transport(target: Target, softness: float) -> Transport:
    """Make the transport that only keeps each parameter within its bounds."""
    entries = _unbounded(target.size, softness)
    entries["lower"], entries["upper"] = target.lower, target.upper
    entries["pivot"] = target.lower.clip(0)
    no_links = np.zeros(target.size + 1, np.int64), np.zeros(0, LINK)
    return Transport(conditioning_order(target), entries, *no_links)


def _unbounded(count: int, softness: float) -> Records:
    """Make entries that leave their coordinates as they are."""
    entries = np.ones(count, ENTRY)
    entries[["centre", "pivot", "tail", "offset", "linear_above"]] = 0.0
    entries[["sd", "shrunk"]], entries["softness"] = -1, softness
    entries["lower"], entries["upper"] = -np.inf, np.inf
    return entries


def identity_transport(target: Target) -> Transport:
    """Make the transport whose coordinates are the parameters themselves."""
    transport = plain_transport(target, 1.0)
    transport.entries["lower"], transport.entries["upper"] = -np.inf, np.inf
    return transport


def conditioning_order(target: Target) -> Ints:
    """Order the parameters, each after those that set its spread or that more cultures share."""
    table, variation = target.problem.table, target.problem.table.variation
    leading = ["group_sd", "process_sigma"]
    if target.problem.model.has_shocks or "sigma" in variation.recipes or POWER in table.shapes:
        leading += ["sigma", POWER]
    # With few groups, the data fix a typical value given the deviations, whatever their sds.
    leading += ["deviation of few"]
    # Given the nonlinear terms, log abundance is nearly linear in the rest. A pair's come last.
    leading += sorted(TERMS, key=lambda name: TERMS[name].dims == PAIR)
    # Given the entries of A, r is pinned down. But where cultures differ at random, a follows r.
    leading += ["r", "A"] if variation.deviations else ["A", "r"]
    leading += [PARAMETER, "effect", "baseline", "N0_typical", "coefficient", "deviation"]
    sds = np.array([deviation.sd for deviation in variation.deviations], dtype=np.int64)
    groups = np.bincount(sds)[sds]
    fields = [row.field for row in table.estimated]
    fields += ["deviation of few" if count <= FEW_GROUPS else "deviation" for count in groups]
    ranks = [leading.index(field) if field in leading else len(leading) for field in fields]
    keys = np.array([np.pad(groups, (len(table.estimated), 0)), ranks])
    return np.lexsort(keys).astype(np.int64)


def equation_amounts(target: Target) -> Ints:
    """Return the entries that are logs of the user's parameters and starts, and have no bounds."""
    rows = target.problem.table.estimated if target.problem.model.equations else []
    amounts = np.flatnonzero([row.logged and row.field in (PARAMETER, "N0") for row in rows])
    return amounts[np.isinf(target.lower[amounts]) & np.isinf(target.upper[amounts])]


def widest_first(target: Target, plain: Transport, precision: Floats) -> Transport:
    """Put the least certain parameters of the user's equations, and their starts, first.

    Along a curved ridge the better known ones are functions of those, and not the reverse.
    """
    if not len(amounts := equation_amounts(target)):
        return plain
    order, variances = plain.order.copy(), np.diag(np.linalg.inv(precision))
    order[np.isin(order, amounts)] = amounts[np.argsort(-variances[amounts])]
    return plain._replace(order=order)


def unconstrain(points: Floats, entries: Records) -> tuple[Floats, Floats]:
    """Invert ``constrain`` at points ``(..., size)``, and also return its derivative there."""
    lower, upper, softness = entries["lower"], entries["upper"], entries["softness"]
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(all="ignore"):
        gap = (np.where(below, points - lower, upper - points) / softness).clip(1e-200)
        rise = -np.expm1(-gap)
        one = np.where(below, softness, -softness) * (gap + np.log(rise))
        share = ((points - lower) / (upper - lower)).clip(1e-15, 1 - 1e-15)
        amount = np.exp(points) / entries["linear_above"]
        growth = -np.expm1(-amount)
        root, slope = np.sqrt(points - lower), (upper - lower) * share * (1 - share)
        cases = [is_folded(entries), below & above, below | above, entries["linear_above"] > 0]
        return (
            np.select(cases, [root, special.logit(share), one, amount + np.log(growth)], points),
            np.select(cases, [2 * root, slope, rise, growth / amount], 1.0),
        )


def is_folded(entries: Records) -> Bools:
    """Tell which entries are sampled as their square roots, of either sign."""
    return np.asarray(np.isfinite(entries["lower"]) & (entries["softness"] == 0))


def with_folds(target: Target, transport: Transport) -> Transport:
    """Sample the square root of each sd whose prior has a pole of that order at 0.

    The density is then smooth through 0, where in any kind of logarithm it has a long tail. Both
    signs give the same sd, so no link can set its mean.
    """
    shapes = [entry.shape for entry in target.priors]
    poles = [(x.family, x.a, x.b, x.lower, x.upper) == (GAMMA, 0.5, 1, 0, np.inf) for x in shapes]
    sds = [entry.row.group in ("group_sd", "process_sigma") for entry in target.priors]
    folded, entries = np.flatnonzero(np.logical_and(poles, sds)), transport.entries.copy()
    root = np.sqrt(entries["pivot"][folded])
    sd = (entries["spread"] * unconstrain(entries["pivot"], entries)[1])[folded]
    entries["softness"][folded], entries["centre"][folded] = 0.0, root
    entries["spread"][folded] = np.minimum(sd / (2 * root), root)
    links = [
        links_at(transport, place)[: 0 if k in folded else None]
        for place, k in enumerate(transport.order)
    ]
    return with_links(transport._replace(entries=entries), links)


def features_of(points: Floats, entries: Records) -> tuple[Floats, Floats]:
    """Return the linear and the nonlinear features that links use, at points ``(draws, size)``."""
    lower, pivot, width = entries["lower"], entries["pivot"], entries["width"]
    with np.errstate(all="ignore"):
        logged = np.log((points - lower + width) / (pivot - lower + width))
        shifted = np.log((np.exp(points - pivot) + entries["offset"]) / (1 + entries["offset"]))
    even = np.hypot(1, (points - pivot) / width) - 1
    return points - pivot, np.select(
        [np.isfinite(lower), entries["offset"] > 0], [logged, shifted], even
    )


def coordinates_of(transport: Transport, points: Floats) -> Floats:
    """Invert the transport: return the coordinates of points, and leave any innovations."""
    points, innovations = np.hsplit(points, [len(transport.order)])
    order, entries, shrunk = transport.order, transport.entries, transport.shrunk
    unbounded, (lines, curves) = unconstrain(points, entries)[0], features_of(points, entries)
    coordinates, centres = np.empty(points.shape), np.zeros(points.shape)
    weights = data_weights(transport, points)
    centres[:, shrunk["entry"]] = entry_priors(shrunk, shared_terms(shrunk, points))[0]
    in_order = lines.T[order]
    for place, k in enumerate(order):
        links = links_at(transport, place)
        line, curved = lines[:, links["source"]], curves[:, links["source"]]
        mean = entries["centre"][k] + line @ links["mean_line"] + curved @ links["mean_curve"]
        if len(transport.weights):
            row = transport.weights[slice(*transport.first_weight[place : place + 2])]
            early, late = np.split(row, [min(place, transport.leading)])
            mean += early @ in_order[: len(early)] + late @ in_order[place - len(late) : place]
        mean = centres[:, k] + weights[:, k] * (mean - centres[:, k])
        log_spread = line @ links["spread_line"] + curved @ links["spread_curve"]
        spread = entries["spread"][k] * np.exp(log_spread) * np.sqrt(weights[:, k])
        coordinates[:, k] = (unbounded[:, k] - mean) / spread
    return np.hstack([without_tails(coordinates, entries["tail"]), innovations])


def without_tails(deviates: Floats, tails: Floats | float) -> Floats:
    """Invert ``sinh(tail · x) / tail``, which is ``x`` itself for a tail of 0."""
    tails = np.maximum(tails, 1e-8)
    return np.asarray(np.arcsinh(tails * deviates) / tails)


def data_weights(transport: Transport, points: Floats) -> Floats:
    """Return the weight of the data against each hierarchical prior; without one, 1."""
    shrunk, weights = transport.shrunk, deviation_weights(points, transport.entries)
    scales = entry_priors(shrunk, shared_terms(shrunk, points))[1]
    errors = transport.entries["error"][shrunk["entry"]]
    weights[:, shrunk["entry"]] = 1 / (1 + (errors / scales) ** 2)
    return weights


def deviation_weights(points: Floats, entries: Records) -> Floats:
    """Return the weight of the data in each of the ``entries``: 1 unless it is a random effect."""
    with np.errstate(all="ignore"):
        weights = 1 / (1 + (entries["error"] / points[:, entries["sd"]]) ** 2)
    return np.where(entries["sd"] >= 0, weights, 1.0)


def links_at(transport: Transport, place: int) -> Records:
    """Return the links of the parameter at this place in the transport's order."""
    return transport.links[transport.first_link[place] : transport.first_link[place + 1]]


def with_links(transport: Transport, links: Sequence[Records]) -> Transport:
    """Give each place in the transport's order these ``links`` in place of its present ones."""
    first_link = np.cumsum([0, *map(len, links)], dtype=np.int64)
    return transport._replace(first_link=first_link, links=np.concatenate(links, dtype=LINK))


def with_innovations(target: Target, transport: Transport) -> Transport:
    """Extend a transport over the innovations, each linked to the point and to its neighbours."""
    places, reach = (
        np.arange(target.size, target.dimension),
        2 * target.packed.guide.by_state.shape[1],
    )
    links = [links_at(transport, place) for place in range(target.size)]
    for k in places:
        sources = np.append(transport.order, places[(k - reach <= places) & (places < k)])
        links.append(np.zeros(len(sources), LINK))
        links[-1]["source"] = sources
    entries = np.append(transport.entries, _unbounded(len(places), 1.0))
    order = np.append(transport.order, places)
    return with_links(transport._replace(order=order, entries=entries), links)


def reverse_cholesky(precision: Floats) -> Floats:
    """Return the lower triangular ``L`` with ``Lᵀ L = precision``.

    Each row regresses a parameter on those before it, and has zeros for separate cultures.
    """
    return np.asarray(linalg.cholesky(precision[::-1, ::-1])[::-1, ::-1])


def laplace_transport(plain: Transport, point: Floats, precision: Floats) -> Transport:
    """Whiten a Gaussian that has this ``precision`` in the coordinates of ``plain``."""
    order, entries = plain.order, plain.entries.copy()
    derivative = unconstrain(point, entries)[1]
    factor = reverse_cholesky(precision[np.ix_(order, order)]) / derivative[order]
    diagonal, size = np.diag(factor), np.linalg.norm(factor, axis=0)
    links, deviation, covariance = [], 1 / diagonal, None
    for place in range(len(order)):
        strength = np.abs(factor[place, :place]) / np.sqrt(diagonal * size)[:place]
        strong = np.argsort(-strength)[: np.sum(strength > 1e-4)]
        weights = -factor[place, strong] / diagonal[place]
        if len(strong) > MOST_LINKS:
            # The links that stay must stand in for those that go, so the regression is redone.
            if covariance is None:
                inverse = linalg.solve_triangular(factor, np.eye(len(order)), lower=True)
                covariance = inverse @ inverse.T
            strong = strong[:MOST_LINKS]
            both = np.append(strong, place)
            root = linalg.cholesky(covariance[np.ix_(both, both)])
            weights = linalg.solve_triangular(root[:-1, :-1], root[:-1, -1])
            deviation[place] = root[-1, -1]
        links.append(np.zeros(len(strong), LINK))
        links[-1]["source"], links[-1]["mean_line"] = order[strong], weights
    entries["pivot"], entries["softness"][order] = point, deviation
    entries["centre"], derivative = unconstrain(point, entries)
    entries["spread"][order] = deviation / derivative[order]
    for k, incoming in zip(order, links, strict=True):
        incoming["mean_line"] /= derivative[k]
    return with_links(plain._replace(entries=entries), links)
