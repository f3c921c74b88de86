"""The compiled density of process noise. A point ends with one *innovation* for each shock.

The state after a shock is drawn about a blend of the state before it and the next count, in
proportion to their precisions. That keeps an innovation near a standard normal whether the process
or the counts are the noisier. It is a change of variables and alters no posterior.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Records, record_type
from gause_bayes.base.compilation import linked
from gause_bayes.solver.schedule import Inputs, split

#: A shock's place, its cell's length, and the log of the count at the cell's end. That log has the
#: variance ``count_variance + sigma_factor · sigma²``, which is infinite if there is no count.
SHOCK = record_type(
    segment=int,
    species=int,
    regime=int,
    length=float,
    log_count=float,
    count_variance=float,
    sigma_factor=float,
)
#: At one point: a shock's variance, the state that it aims for, and sigma's share of the count's.
GUIDE = record_type(variance=float, aim=float, sigma_share=float)


@linked
def guide_shocks(
    shocks: Records, nearby: Floats, innovations: Floats, log_scales: Floats, inputs: Inputs
) -> Records:
    """Set ``keep`` and ``shift`` at each shock. ``nearby`` is the abundance at its cell's end."""
    guides, n = np.empty(len(shocks), GUIDE), nearby.shape[1]
    for k in range(len(shocks)):
        shock, guide = shocks[k], guides[k]
        s, i, g = shock["segment"], shock["species"], shock["regime"]
        growth = inputs.r[g, i]
        for j in range(n):
            growth += inputs.A[g, i, j] * nearby[k, j]
        from_sigma = shock["sigma_factor"] * math.exp(2 * log_scales[i])
        guide["variance"] = shock["length"] * math.exp(2 * log_scales[n + i])
        guide["aim"] = shock["log_count"] - growth * shock["length"] / 2
        guide["sigma_share"] = from_sigma / (shock["count_variance"] + from_sigma)
        keep = 1 / (1 + guide["variance"] / (shock["count_variance"] + from_sigma))
        spread = math.sqrt(guide["variance"] * keep)
        inputs.keep[s, i], inputs.shift[s, i] = (
            keep,
            (1 - keep) * guide["aim"] + spread * innovations[k],
        )
    return guides


@linked
def shock_density(
    shocks: Records,
    guides: Records,
    innovations: Floats,
    inputs: Inputs,
    arrival: Floats,
    sizes: Floats,
    d_arrival: Floats,
) -> float:
    """The log density of the innovations. Fills in the shocks' ``sizes``, and ``d_arrival``."""
    total = 0.0
    for k in range(len(shocks)):
        s, i, variance = shocks[k]["segment"], shocks[k]["species"], guides[k]["variance"]
        if arrival[s, i] == -np.inf:
            sizes[k] = math.sqrt(variance) * innovations[k]
        else:
            sizes[k] = inputs.shift[s, i] - (1 - inputs.keep[s, i]) * arrival[s, i]
            d_arrival[s, i] = (1 - inputs.keep[s, i]) * sizes[k] / variance
            total += 0.5 * math.log(inputs.keep[s, i])
        total -= 0.5 * sizes[k] ** 2 / variance
    return total


@linked
def pull_shocks(
    shocks: Records,
    nearby: Floats,
    guides: Records,
    innovations: Floats,
    sizes: Floats,
    keep: Floats,
    arrival: Floats,
    d_shift: Floats,
    d_slots: Floats,
    d_scales: Floats,
    d_innovations: Floats,
) -> None:
    """Carry ``d_shift``, and the shocks' own density, on to the last three gradients."""
    n = nearby.shape[1]
    d_r, d_A, _ = split(d_slots, len(keep), n)
    for k in range(len(shocks)):
        shock, z = shocks[k], innovations[k]
        s, i, g = shock["segment"], shock["species"], shock["regime"]
        if arrival[s, i] == -np.inf:
            d_innovations[k] = -z
            continue
        kept, variance, gap = keep[s, i], guides[k]["variance"], guides[k]["aim"] - arrival[s, i]
        spread, by_size = math.sqrt(variance * kept), d_shift[s, i] - sizes[k] / variance
        d_innovations[k] = by_size * spread
        by_odds = (1 - kept) * (by_size * (kept * gap - z * spread / 2) - 0.5)
        d_scales[n + i] += sizes[k] ** 2 / variance + by_size * z * spread + 2 * by_odds
        d_scales[i] -= 2 * by_odds * guides[k]["sigma_share"]
        by_growth = -by_size * (1 - kept) * shock["length"] / 2
        d_r[g, i] += by_growth
        for j in range(n):
            d_A[g, i, j] += by_growth * nearby[k, j]
