"""Peaks and coordinates for random effects.

Their posterior has no useful summit: it rises without limit as an sd and its deviations go to 0
together. So peaks are sought with the sds held still, and the sds are then set by their marginal
posterior, in Laplace's approximation.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.density.transport import LINK, Transport
from gause_bayes.bayes.search.coordinates import with_links
from gause_bayes.problem.counting import NONE
from gause_bayes.problem.products import PRODUCT, multiply, with_one

#: A deviation takes at least this share of its precision from the counts.
LEAST_WEIGHT = 0.02


def sd_entries(target: Target) -> Ints:
    """The entries of a point that are the sds of random effects."""
    return np.flatnonzero([entry.row.group == "group_sd" for entry in target.priors])


def first_sds(target: Target) -> Floats:
    """A point that has only its sds, wide enough to let the cultures differ."""
    point = np.zeros(target.size)
    for k in sd_entries(target):
        point[k] = target.priors[k].shape.quantile(0.7) / target.priors[k].row.unit
    return point


def holding_sds(target: Target, point: Floats, weights: Floats | float = 1.0) -> Target:
    """The target in which deviations have the sds of ``point``, whatever those entries hold.

    Each start, and each deviation by its weight, also uses up a count. Unless ``sigma`` is charged
    for that, a few counts in each of many cultures seem to have no noise.
    """
    table, packed = target.problem.table, target.packed
    held, priors = np.full(len(packed.deviation_sds), -1, PRODUCT), packed.priors.copy()
    held["coefficient"] = multiply(packed.deviation_sds, with_one(point))
    measured, instruments = target.problem.measurements, target.problem.instruments
    used = np.zeros(len(instruments.law))
    for row in table.estimated:
        used[row.species] += row.field == "N0"
    of_curves = [row.label.group != "sigma" for row in table.deviation_sds]
    species = np.array([row.species for row in table.deviation_sds], dtype=int)
    np.add.at(used, species, np.multiply(of_curves, weights))
    # What a species that is not read itself uses up is charged to the last channel.
    used[-1] += used[:-1][instruments.law[:-1] == NONE].sum() * bool(target.problem.design.pooled)
    used = np.minimum(used, np.bincount(measured.channel, minlength=len(used)))
    for k, row in enumerate(table.estimated):
        if row.group == "sigma" and not instruments.whole[row.species]:
            priors["tilt"][k] = used[row.species]
    return replace(target, packed=packed._replace(deviation_sds=held, priors=priors))


def better_sds(
    target: Target, held: Floats, point: Floats, precision: Floats
) -> tuple[Floats, Floats, Floats]:
    """The most probable sds, from a peak that had them ``held``.

    Then come the precisions of their logs, and the share of each deviation that the counts set.
    """
    entries, products = sd_entries(target), target.packed.deviation_sds
    own = slice(len(target.priors), target.problem.table.size)
    member = (products["first"][:, None] == entries).astype(float)
    # With all else integrated out, the counts give the deviations a Gaussian likelihood.
    marginal = np.linalg.inv(np.linalg.inv(precision)[own, own])
    pull, before = marginal @ point[own], multiply(products, with_one(held))
    values, vectors = np.linalg.eigh(marginal - np.diag(before**-2.0))
    counts = vectors * values.clip(0) @ vectors.T
    priors = [target.priors[k] for k in entries]

    def posterior(log_sds: Floats) -> tuple[Floats, Floats, Floats]:
        sds = np.where(member.any(axis=1), member @ np.exp(log_sds), before)
        covariance = np.linalg.inv(counts + np.diag(sds**-2.0))
        return sds, covariance @ pull, covariance

    def log_prior(log_sds: Floats) -> Floats:
        sizes = zip(priors, np.exp(log_sds), strict=True)
        return log_sds + [entry.shape.log_density(sd * entry.row.unit) for entry, sd in sizes]

    def cost(log_sds: Floats) -> tuple[float, Floats]:
        sds, mean, covariance = posterior(log_sds)
        value = (pull @ mean + np.linalg.slogdet(covariance)[1]) / 2 - np.log(sds).sum()
        slope = ((mean**2 + np.diag(covariance)) / sds**2 - 1) @ member
        prior = log_prior(log_sds)
        return -value - prior.sum(), -slope - (log_prior(log_sds + 1e-6) - prior) / 1e-6

    ends = np.array([1e-4, 1 - 1e-6])
    bounds = [np.log(entry.shape.quantile(ends) / entry.row.unit) for entry in priors]
    best = optimize.minimize(cost, np.log(held[entries]), jac=True, bounds=bounds, tol=1e-5).x
    sds, _, covariance = posterior(best)
    found = held.copy()
    found[entries] = np.exp(best)
    weights = 1 - np.diag(covariance) / sds**2
    return found, 1 + 2 * weights**2 @ member, weights


def for_hierarchy(target: Target, transport: Transport) -> Transport:
    """A transport that is right at its pivots, made right for other sds and typical values too."""
    sds, table = sd_entries(target), target.problem.table
    if not table.variation.deviations:
        return transport
    order, entries, links = transport.order, transport.entries.copy(), []
    # A culture's rate is the typical one times exp(deviation), so ridges are straight in its log.
    bounded = np.flatnonzero(np.isfinite(entries["lower"][: table.rates]))
    heights = entries["pivot"] - entries["lower"]
    entries["width"][bounded] = 0.01 * heights[bounded]
    entries["width"][sds] = 0.3 * heights[sds]
    entries["sd"][len(target.priors) : table.size] = target.packed.deviation_sds["first"]
    species = [row.species for row in (*table.estimated, *table.deviation_sds)]
    for place, k in enumerate(order):
        own = transport.links[transport.first_link[place] : transport.first_link[place + 1]].copy()
        if k >= table.rates:
            # An entry near its bound has a pivot that says little of its log.
            curved = (
                np.isin(own["source"], bounded) & (heights > entries["softness"])[own["source"]]
            )
            own["mean_curve"][curved] = (
                own["mean_line"][curved] * 1.01 * heights[own["source"][curved]]
            )
            own["mean_line"][curved] = 0.0
        if (sd := entries["sd"][k]) >= 0:
            weight = max(1 - (entries["spread"][k] / entries["pivot"][sd]) ** 2, LEAST_WEIGHT)
            entries["error"][k] = entries["pivot"][sd] * np.sqrt(1 / weight - 1)
            entries["spread"][k] /= np.sqrt(weight)
            entries["centre"][k] /= weight
            own["mean_line"] /= weight
            own["mean_curve"] /= weight
        # The room for an entry depends on its species' sds, which no one peak can show.
        wanted = [s for s in sds if k < table.size and k not in sds and species[s] == species[k]]
        unseen = np.zeros(len(wanted), LINK)
        unseen["source"] = wanted
        links.append(np.concatenate([unseen, own[~np.isin(own["source"], wanted)]]))
    return with_links(order, entries, links)
