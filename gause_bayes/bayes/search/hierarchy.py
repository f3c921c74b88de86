"""Modes and coordinates for random effects.

The joint mode is degenerate: the density rises without limit as an sd and its deviations go to 0
together. So the sds are held while modes are sought, and are left for the warm-up to learn.
"""

from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.density.transport import LINK, Transport
from gause_bayes.bayes.search.coordinates import links_at, with_links
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.problem.products import PRODUCT, multiply, with_one
from gause_bayes.problem.rows import NOISE_SCALES

#: A deviation takes at least this share of its precision from the counts.
LEAST_WEIGHT = 0.02


def sd_entries(target: Target) -> Ints:
    """Return the positions in a point of the sds of random effects."""
    return np.flatnonzero([entry.row.group == "group_sd" for entry in target.priors])


def first_sds(target: Target) -> Floats:
    """Return a point that has only its sds, wide enough to let the cultures differ."""
    point = np.zeros(target.size)
    for k in sd_entries(target):
        point[k] = target.priors[k].shape.quantile(0.7) / target.priors[k].row.unit
    return point


def holding_sds(target: Target, point: Floats) -> Target:
    """Make the target in which deviations have the sds of ``point``, whatever those entries hold.

    Each initial abundance and each deviation uses up a degree of freedom. Unless ``sigma`` is
    charged for that, a few counts in each of many cultures seem to have no noise.
    """
    table, packed = target.problem.table, target.packed
    held, priors = np.full(len(packed.deviation_sds), -1, PRODUCT), packed.priors.copy()
    held["coefficient"] = multiply(packed.deviation_sds, with_one(point))
    measured, observation_model = target.problem.measurements, target.problem.observation_model
    used = np.zeros(len(observation_model.family))
    for row in table.estimated:
        used[row.species] += row.field == "N0"
    of_curves = [(row.parent or row).group != "sigma" for row in table.deviation_sds]
    species = np.array([row.species for row in table.deviation_sds], dtype=int)
    np.add.at(used, species, of_curves)
    # What a species that is not read itself uses up is charged to the last channel.
    used[-1] += used[:-1][observation_model.family[:-1] == NONE].sum() * bool(
        target.problem.design.pooled
    )
    used = np.minimum(used, np.bincount(measured.channel, minlength=len(used)))
    for k, row in enumerate(table.estimated):
        if row.group == "sigma" and not observation_model.whole[row.species]:
            priors["tilt"][k] = used[row.species]
    return replace(target, packed=packed._replace(deviation_sds=held, priors=priors))


def for_hierarchy(target: Target, transport: Transport) -> Transport:
    """Make a transport that is right at its pivots right for other sds and typical values too."""
    sds, table = sd_entries(target), target.problem.table
    if not table.variation.deviations and not target.problem.model.has_shocks:
        return transport
    noises = [k for k, row in enumerate(table.estimated) if row.group in NOISE_SCALES]
    spreads = [*sds, *noises] if target.problem.model.has_shocks else list(sds)
    order, entries, linked = transport.order, transport.entries.copy(), []
    # A culture's rate is the typical one times exp(deviation), so ridges are straight in its log.
    bounded = np.flatnonzero(np.isfinite(entries["lower"][: table.rates]))
    gaps = entries["pivot"] - entries["lower"]
    entries["width"][bounded] = 0.01 * gaps[bounded]
    entries["width"][sds] = 0.3 * gaps[sds]
    entries["sd"][len(target.priors) : table.size] = target.packed.deviation_sds["first"]
    species = [row.species for row in (*table.estimated, *table.deviation_sds)]
    for place, k in enumerate(order):
        links = links_at(transport, place).copy()
        if k >= table.rates and table.variation.deviations:
            sources = links["source"]
            # A parameter near its bound has a pivot that says little of its log.
            curved = np.isin(sources, bounded) & (gaps > entries["softness"])[sources]
            links["mean_curve"][curved] = links["mean_line"][curved] * 1.01 * gaps[sources[curved]]
            links["mean_line"][curved] = 0.0
        if (sd := entries["sd"][k]) >= 0:
            weight = max(1 - (entries["spread"][k] / entries["pivot"][sd]) ** 2, LEAST_WEIGHT)
            entries["error"][k] = entries["pivot"][sd] * np.sqrt(1 / weight - 1)
            entries["spread"][k] /= np.sqrt(weight)
            entries["centre"][k] /= weight
            links["mean_line"] /= weight
            links["mean_curve"] /= weight
        # A parameter's spread depends on its species' sds and noise, which no one mode can show.
        wanted = [s for s in spreads if k not in spreads and species[s] == species[k]]
        unseen = np.zeros(len(wanted), LINK)
        unseen["source"] = wanted
        linked.append(np.concatenate([unseen, links[~np.isin(links["source"], wanted)]]))
    return with_links(transport._replace(entries=entries), linked)
