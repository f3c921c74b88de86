"""The compiled log posterior and its gradient. One compilation serves every model and data set.

A *position* is a point of the ``Problem``, with magnitudes in place of sign-fixed rates, followed
by the logs of the scaled noise terms and, under process noise, by one innovation for each shock.
Where a prior is on ``K`` or ``alpha``, that stands in for its ``a``, so its bounds are an entry's.
"""

import math
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import linked
from gause_bayes.bayes.density.priors import MISSING, POISSON, count_density, prior_density
from gause_bayes.solver.derivatives import pull_back
from gause_bayes.solver.schedule import Schedule
from gause_bayes.solver.taylor import record

#: What an entry is: what its prior is on, the log of that, a ``K`` or an ``alpha``.
PLAIN, LOGGED, CAPACITY, RATIO = range(4)


class Target(NamedTuple):
    """Everything that the density needs, as arrays. A column is a place in a position, or -1."""

    settings: Floats  #: noise code, solver tolerance, most steps
    columns: Ints  #: (species, 3 + species): r, sigma, process_sigma, then the row of A
    added_column: Ints  #: (segments, species)
    known_added: Floats  #: (segments, species)
    direction: Floats  #: (rates,): the sign that makes an entry a rate
    offset: Floats  #: (species,): from log scaled abundance to the log of the expected count
    state: Ints  #: (rows, species)
    level: Floats  #: (rows, species)
    prior_codes: Ints  #: (priors, 2): the prior's family, and what the entry is
    prior_values: Floats  #: (priors, 4): loc, scale, a, b
    shock_places: Ints  #: (shocks, 2): segment, species
    #: (shocks, 4 + species): the cell's length; the log of the count at its end; that log's
    #: variance, as a constant and a factor of sigma²; all abundances there.
    guides: Floats


@linked
def _priors(target: Target, position: Floats, gradient: Floats) -> float:
    codes, values, total = target.prior_codes, target.prior_values, 0.0
    for k in range(len(codes)):
        logged = codes[k, 1] == LOGGED
        value = math.exp(position[k]) if logged else position[k]
        z = (value - values[k, 0]) / values[k, 1]
        density, slope = prior_density(codes[k, 0], z, values[k, 2], values[k, 3])
        slope /= values[k, 1]
        total += density + position[k] if logged else density
        gradient[k] = slope * value + 1 if logged else slope
    return total


@linked
def _rates(target: Target, position: Floats) -> tuple[Floats, Floats]:
    """The ``r`` and ``A`` of a position."""
    columns, direction, codes = target.columns, target.direction, target.prior_codes
    n = len(columns)
    r, A = np.zeros(n), np.zeros((n, n))
    for i in range(n):
        k = columns[i, 0]
        if k >= 0:
            r[i] = position[k] * direction[k]
        k = columns[i, 3 + i]
        if k >= 0:
            A[i, i] = direction[k] * (
                r[i] / position[k] if codes[k, 1] == CAPACITY else position[k]
            )
        for j in range(n):
            k = columns[i, 3 + j]
            if k >= 0 and j != i:
                A[i, j] = position[k] * direction[k] * (-A[i, i] if codes[k, 1] == RATIO else 1.0)
    return r, A


@linked
def _pull_rates(
    target: Target, position: Floats, A: Floats, d_r: Floats, d_A: Floats, gradient: Floats
) -> None:
    """Add to ``gradient`` what those in ``r`` and ``A`` imply."""
    columns, direction, codes = target.columns, target.direction, target.prior_codes
    for i in range(len(columns)):
        by_growth, by_own = d_r[i], d_A[i, i]
        for j in range(len(columns)):
            k = columns[i, 3 + j]
            if k >= 0 and j != i:
                pull = d_A[i, j] * direction[k]
                if codes[k, 1] == RATIO:
                    by_own -= pull * position[k]
                    pull *= -A[i, i]
                gradient[k] += pull
        k = columns[i, 3 + i]
        if k >= 0 and codes[k, 1] == CAPACITY:
            gradient[k] -= by_own * A[i, i] / position[k]
            by_growth -= by_own / position[k]
        elif k >= 0:
            gradient[k] += by_own * direction[k]
        if columns[i, 0] >= 0:
            gradient[columns[i, 0]] += by_growth * direction[columns[i, 0]]


@linked
def log_posterior(
    schedule: Schedule, target: Target, position: Floats, gradient: Floats, shocks: Floats
) -> float:
    """The log posterior, up to a constant. Fills in its ``gradient``, and the ``shocks``.

    The state after a shock is drawn about a blend of the state before it and the next count, in
    proportion to their precisions. That keeps an innovation near a standard normal whether the
    process or the counts are the noisier. It is a change of variables and alters no posterior.
    """
    settings, columns, added_column, known_added = target[:4]
    offset, state, level, places, guides = *target[5:8], target.shock_places, target.guides
    gradient[:] = 0.0
    total = _priors(target, position, gradient)
    if not math.isfinite(total):
        return -np.inf
    noise, (segments, n), first = int(settings[0]), added_column.shape, len(target.prior_codes)
    (r, A), sigma = _rates(target, position), np.ones(n)
    added, keep, shift = np.empty((segments, n)), np.empty((segments, n)), np.zeros((segments, n))
    for i in range(n):
        if noise != POISSON:
            sigma[i] = math.exp(position[columns[i, 1]])
        for s in range(segments):
            k = added_column[s, i]
            added[s, i], keep[s, i] = position[k] if k >= 0 else known_added[s, i], 1.0

    variance, aim = np.empty(len(places)), np.empty(len(places))
    for k in range(len(places)):
        s, i = places[k, 0], places[k, 1]
        variance[k] = guides[k, 0] * math.exp(2 * position[columns[i, 2]])
        growth = r[i]
        for j in range(n):
            growth += A[i, j] * guides[k, 4 + j]
        aim[k] = guides[k, 1] - growth * guides[k, 0] / 2
        keep[s, i] = 1 / (1 + variance[k] / (guides[k, 2] + guides[k, 3] * sigma[i] ** 2))
        spread = math.sqrt(variance[k] * keep[s, i])
        shift[s, i] = (1 - keep[s, i]) * aim[k] + spread * position[first + k]

    solved, solution = record(schedule, r, A, added, keep, shift, settings[1], int(settings[2]))
    if not solved:
        return -np.inf
    x, arrival = solution.x, solution.arrival
    d_x, d_arrival = np.zeros(x.shape), np.zeros(arrival.shape)
    for i in range(n):
        log_sigma, by_sigma = math.log(sigma[i]), 0.0
        for row in range(len(x)):
            if state[row, i] != MISSING:
                value, d_x[row, i], slope = count_density(
                    noise, state[row, i], level[row, i], x[row, i] + offset[i], sigma[i], log_sigma
                )
                total += value
                by_sigma += slope
        if noise != POISSON:
            gradient[columns[i, 1]] += by_sigma
    for k in range(len(places)):
        s, i = places[k, 0], places[k, 1]
        if arrival[s, i] == -np.inf:
            shocks[k] = math.sqrt(variance[k]) * position[first + k]
        else:
            shocks[k] = shift[s, i] - (1 - keep[s, i]) * arrival[s, i]
            d_arrival[s, i] = (1 - keep[s, i]) * shocks[k] / variance[k]
            total += 0.5 * math.log(keep[s, i])
        total -= 0.5 * shocks[k] ** 2 / variance[k]

    d_r, d_A, d_added, d_shift = pull_back(
        schedule, A, added, keep, shift, solution, d_x, d_arrival
    )
    for k in range(len(places)):
        s, i, z = places[k, 0], places[k, 1], position[first + k]
        if arrival[s, i] == -np.inf:
            gradient[first + k] = -z
            continue
        kept, spread = keep[s, i], math.sqrt(variance[k] * keep[s, i])
        pull = d_shift[s, i] - shocks[k] / variance[k]
        gradient[first + k] = pull * spread
        by_odds = (1 - kept) * (pull * (kept * (aim[k] - arrival[s, i]) - z * spread / 2) - 0.5)
        gradient[columns[i, 2]] += shocks[k] ** 2 / variance[k] + pull * z * spread + 2 * by_odds
        if noise != POISSON and guides[k, 3]:
            part = guides[k, 3] * sigma[i] ** 2
            gradient[columns[i, 1]] -= 2 * by_odds * part / (guides[k, 2] + part)
        by_growth = -pull * (1 - kept) * guides[k, 0] / 2
        d_r[i] += by_growth
        for j in range(n):
            d_A[i, j] += by_growth * guides[k, 4 + j]
    _pull_rates(target, position, A, d_r, d_A, gradient)
    for i in range(n):
        for s in range(segments):
            if added_column[s, i] >= 0:
                gradient[added_column[s, i]] += d_added[s, i]
    return total
