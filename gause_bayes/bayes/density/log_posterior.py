"""The compiled log posterior and its gradient. One compilation serves every model and data set."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Records, record_type
from gause_bayes.base.compilation import linked
from gause_bayes.bayes.density.anchors import ANCHOR, anchor_at, squared_errors
from gause_bayes.bayes.density.priors import PRIOR, deviation_density, log_prior
from gause_bayes.bayes.density.shocks import SHOCK, guide_shocks, pull_shocks, shock_density
from gause_bayes.model.noise import count_density
from gause_bayes.model.noise.common import KERNELS
from gause_bayes.problem.influences import Influences, influence, pull_influences
from gause_bayes.problem.products import PRODUCT, pull_products, values_at
from gause_bayes.solver.derivatives import pull_back
from gause_bayes.solver.schedule import Schedule, inputs_of
from gause_bayes.solver.taylor import record

#: A measurement. ``offset`` leads from log scaled abundance to the log of its expected value, and
#: ``scale`` is the place of its sigma.
COUNT = record_type(row=int, species=int, scale=int, censored=int, level=float, offset=float)

for _kernel in KERNELS:
    linked(_kernel)


class Packed(NamedTuple):
    """A problem and its priors, as compiled code takes them."""

    schedule: Schedule
    wiring: Annotated[Records, PRODUCT]  #: (slots,)
    influences: Influences  #: on the slots
    #: Each species' log sigma, then each log process_sigma, then any cultures' own log sigmas.
    scales: Annotated[Records, PRODUCT]
    scale_influences: Influences
    priors: Annotated[Records, PRIOR]
    deviation_sds: Annotated[Records, PRODUCT]  #: (deviations,)
    counts: Annotated[Records, COUNT]
    shocks: Annotated[Records, SHOCK]
    nearby: Annotated[Floats, 2]  #: (shocks, species): see ``guide_shocks``
    anchors: Annotated[Records, ANCHOR]
    noise: int
    tolerance: float
    max_steps: int


@linked
def log_posterior(
    packed: Packed, point: Floats, gradient: Floats, extras: Floats, slopes: bool
) -> float:
    """The log posterior, up to a constant. With ``slopes``, fills in its ``gradient``.

    ``extras`` gets the shocks' sizes, or else the anchors, which are also added to the ``point``.
    """
    schedule, counts, shocks, anchors = (
        packed.schedule,
        packed.counts,
        packed.shocks,
        packed.anchors,
    )
    n, first_innovation = schedule.members.shape[1], len(packed.priors) + len(packed.deviation_sds)
    slots, log_scales = values_at(packed.wiring, point), values_at(packed.scales, point)
    factors = influence(packed.influences, point, slots)
    scale_factors = influence(packed.scale_influences, point, log_scales)
    inputs, innovations = inputs_of(slots, len(schedule.begin), n), point[first_innovation:]
    guides = guide_shocks(shocks, packed.nearby, innovations, log_scales, inputs)
    solved, solution = record(schedule, inputs, packed.tolerance, packed.max_steps)
    if not solved:
        return -np.inf

    x, arrival = solution.x, solution.arrival
    by_squares, square_slopes = np.zeros(n), np.zeros(len(counts) if len(anchors) else 0)
    squares = squared_errors(packed.noise, counts[: len(square_slopes)], x, square_slopes)
    for k in range(len(anchors)):
        a, i = anchors[k], anchors[k]["species"]
        extras[k], by_squares[i] = anchor_at(squares[i], a["counts"], a["mean"], a["variance"])
        point[a["entry"]] += extras[k]
        log_scales[i] += extras[k]

    gradient[:] = 0.0
    d_x, d_arrival, d_scales = np.zeros(x.shape), np.zeros(arrival.shape), np.zeros(len(log_scales))
    total = log_prior(packed.priors, point, gradient)
    total += deviation_density(packed.deviation_sds, len(packed.priors), point, gradient)
    total += _likelihood(packed.noise, counts, x, log_scales, d_x, d_scales)
    total += shock_density(shocks, guides, innovations, inputs, arrival, extras, d_arrival)
    if not math.isfinite(total):
        return -np.inf
    if not slopes:
        return total

    for k in range(len(anchors)):
        i = anchors[k]["species"]
        by_squares[i] *= gradient[anchors[k]["entry"]] + d_scales[i]
    for k in range(len(square_slopes)):
        i = counts[k]["species"]
        d_x[counts[k]["row"], i] += by_squares[i] * square_slopes[k]
    d_slots, d_shift = pull_back(schedule, inputs, solution, d_x, d_arrival)
    pull_shocks(
        shocks,
        packed.nearby,
        guides,
        innovations,
        extras,
        inputs.keep,
        arrival,
        d_shift,
        d_slots,
        d_scales,
        gradient[first_innovation:],
    )
    pull_influences(packed.influences, point, slots, factors, d_slots, gradient)
    pull_influences(packed.scale_influences, point, log_scales, scale_factors, d_scales, gradient)
    pull_products(packed.wiring, point, d_slots, gradient)
    pull_products(packed.scales, point, d_scales, gradient)
    return total


@linked
def _likelihood(
    noise: int, counts: Records, x: Floats, log_scales: Floats, d_x: Floats, d_scales: Floats
) -> float:
    sigma, total = np.empty(len(log_scales)), 0.0
    for i in range(len(sigma)):
        sigma[i] = math.exp(log_scales[i])
    for k in range(len(counts)):
        count = counts[k]
        row, i, scale = count["row"], count["species"], count["scale"]
        value, by_x, by_log_sigma = count_density(
            noise,
            count["level"],
            count["censored"],
            x[row, i] + count["offset"],
            sigma[scale],
            log_scales[scale],
        )
        total += value
        d_x[row, i] += by_x
        d_scales[scale] += by_log_sigma
    return total
