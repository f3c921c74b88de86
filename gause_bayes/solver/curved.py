"""Per-capita growth with saturating feeding, curved self-limitation and a lag, and its slopes.

    g_i = forcing_i + adjustment_i(t) · (r_i − r_i (N_i / K_i)^theta_i + Σ_j a_ij N_j) + feeding_i

The sum leaves out each predator c and its prey p. For those, with ``b = −a_pc`` and
``D_c = 1 + Σ_p b h_cp N_p^(1 + q_c)``, the predator gains ``a_cp N_p^(1 + q_c) / D_c`` and the prey
loses ``b N_c N_p^q_c / D_c``. Baranyi and Roberts's adjustment is
``1 / (1 + (exp(r · lag) − 1) exp(−r t))``. With every further term at 0, this is Lotka–Volterra.

The stepper knows these equations only by ``term_count``, ``gather``, ``prepare``, ``growth``,
``stiffness`` and ``pull_growth``. They work on the ``m`` species that are alive in a segment.
"""

import math

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import inlined, linked
from gause_bayes.solver.schedule import FORCING

#: The columns of ``Inputs.extra`` after ``FORCING``. ``LAGS`` is 1 for a species that has a lag.
#: From ``FIRST_PREY`` on come its ``h`` for each species, and then a 1 for each that it eats.
LOG_THETA, LAG, LAGS, EXPONENT, FIRST_PREY = 1, 2, 3, 4, 5

# A species' row of ``terms`` has those first columns, its r, and what ``prepare`` works out.
_R, _THETA, _LOG_K, _UNREADY, _HUNTS, _FIRST_PAIR = 5, 6, 7, 8, 9, 10
# Then it has these for each species. ``_LINEAR`` is ``_EFFECT``, or 0 where that is curved.
_EFFECT, _HANDLING, _EATS, _LINEAR, _PER_PAIR = 0, 1, 2, 3, 4

#: A *stage* is one evaluation. For each species it holds log abundance, growth and some notes.
X, G, _N, _CROWDING, _DELAY, FIELDS = 0, 1, 2, 3, 4, 5

#: With q < 0, prey run out in a finite time, which has no logarithm. So N^q levels off here.
_MOST_POWER = 1e10


@linked
def extra_count(species: int) -> int:
    """The columns of ``Inputs.extra``."""
    return FIRST_PREY + 2 * species


@inlined
def term_count(m: int) -> int:
    """The columns of ``terms``."""
    return _FIRST_PAIR + _PER_PAIR * m


@inlined
def _pair(j: int, which: int) -> int:
    return _FIRST_PAIR + _PER_PAIR * j + which


@linked
def gather(r: Floats, A: Floats, extra: Floats, g: int, alive: Ints, m: int, terms: Floats) -> None:
    """Copy what regime ``g`` gives the living into ``terms``, and leave its other columns alone."""
    n = r.shape[1]
    for i in range(m):
        p = alive[i]
        terms[i, _R] = r[g, p]
        for column in range(FIRST_PREY):
            terms[i, column] = extra[g, p, column]
        for j in range(m):
            terms[i, _pair(j, _EFFECT)] = A[g, p, alive[j]]
            terms[i, _pair(j, _HANDLING)] = extra[g, p, FIRST_PREY + alive[j]]
            terms[i, _pair(j, _EATS)] = extra[g, p, FIRST_PREY + n + alive[j]]


@linked
def prepare(m: int, terms: Floats) -> None:
    """Work out what stays the same through a segment. A species with no K gets a theta of 0."""
    for i in range(m):
        r, own = terms[i, _R], terms[i, _pair(i, _EFFECT)]
        limited = r > 0 and own < 0
        terms[i, _THETA] = math.exp(terms[i, LOG_THETA]) if limited else 0.0
        terms[i, _LOG_K] = math.log(-r / own) if limited else 0.0
        terms[i, _UNREADY] = -math.expm1(-abs(r) * terms[i, LAG]) if terms[i, LAGS] else 0.0
        terms[i, _HUNTS] = 0.0
        for j in range(m):
            terms[i, _HUNTS] += terms[i, _pair(j, _EATS)]
            curved = i == j or terms[i, _pair(j, _EATS)] != 0 or terms[j, _pair(i, _EATS)] != 0
            terms[i, _pair(j, _LINEAR)] = 0.0 if curved else terms[i, _pair(j, _EFFECT)]


@inlined
def _power(q: float, stages: Floats, at: int, p: int) -> tuple[float, float]:
    """``N_p^q``, and the slope of its log in ``q log N_p``."""
    if q == 0:
        return 1.0, 1.0
    if q == 1:
        return stages[at, FIELDS * p + _N], 1.0
    if q > 0:
        return math.exp(q * stages[at, FIELDS * p + X]), 1.0
    inverse = _MOST_POWER * math.exp(-q * stages[at, FIELDS * p + X])
    return (1 + _MOST_POWER) / (1 + inverse), 1 - 1 / (1 + inverse)


@inlined
def _searching(m: int, terms: Floats, stages: Floats, at: int, c: int, powers: Floats) -> float:
    """The share of its time that ``c`` is not handling prey. Fills in each prey's ``_power``."""
    total = 1.0
    for p in range(m):
        if terms[c, _pair(p, _EATS)]:
            powers[0, p], powers[1, p] = _power(terms[c, EXPONENT], stages, at, p)
            busy = terms[p, _pair(c, _EFFECT)] * terms[c, _pair(p, _HANDLING)]
            total -= busy * powers[0, p] * stages[at, FIELDS * p + _N]
    return 1 / total


@inlined
def _own_growth(m: int, terms: Floats, stages: Floats, at: int, i: int) -> float:
    total = terms[i, _R] + stages[at, FIELDS * i + _CROWDING]
    for j in range(m):
        total += terms[i, _pair(j, _LINEAR)] * stages[at, FIELDS * j + _N]
    return total


@inlined
def growth(m: int, terms: Floats, t: float, stages: Floats, at: int, scratch: Floats) -> None:
    """Fill in the stage ``at`` from its ``X``. ``scratch`` is ``(2, m)``."""
    for i in range(m):
        stages[at, FIELDS * i + _N] = math.exp(stages[at, FIELDS * i + X])
    for i in range(m):
        r, theta, own = terms[i, _R], terms[i, _THETA], FIELDS * i
        if theta == 0 or theta == 1:
            crowding = terms[i, _pair(i, _EFFECT)] * stages[at, own + _N]
        else:
            crowding = -r * math.exp(theta * (stages[at, own + X] - terms[i, _LOG_K]))
        stages[at, own + _CROWDING] = crowding
        total = _own_growth(m, terms, stages, at, i)
        if terms[i, LAGS]:
            stages[at, own + _DELAY] = math.exp(min(abs(r) * (terms[i, LAG] - t), 300.0))
            total /= 1 + terms[i, _UNREADY] * stages[at, own + _DELAY]
        stages[at, own + G] = total + terms[i, FORCING]
    for c in range(m):
        if terms[c, _HUNTS]:
            searching = _searching(m, terms, stages, at, c, scratch)
            for p in range(m):
                if terms[c, _pair(p, _EATS)]:
                    reach = scratch[0, p] * searching
                    prey, predator = stages[at, FIELDS * p + _N], stages[at, FIELDS * c + _N]
                    stages[at, FIELDS * c + G] += terms[c, _pair(p, _EFFECT)] * prey * reach
                    stages[at, FIELDS * p + G] += terms[p, _pair(c, _EFFECT)] * predator * reach


@inlined
def stiffness(m: int, terms: Floats, stages: Floats, at: int, scratch: Floats) -> float:
    """About the greatest rate at which a small change in a stage's state grows, fades or turns."""
    fastest = 0.0
    for i in range(m):
        rate = abs(stages[at, FIELDS * i + _CROWDING]) * max(terms[i, _THETA], 1.0)
        for j in range(m):
            rate += abs(terms[i, _pair(j, _LINEAR)]) * stages[at, FIELDS * j + _N]
        if terms[i, LAGS]:
            rate /= 1 + terms[i, _UNREADY] * stages[at, FIELDS * i + _DELAY]
        fastest = max(fastest, rate)
        if terms[i, _HUNTS]:
            q, searching = terms[i, EXPONENT], _searching(m, terms, stages, at, i, scratch)
            for p in range(m):
                if terms[i, _pair(p, _EATS)]:
                    reach, bend = scratch[0, p] * searching, q * scratch[1, p]
                    gain = abs(terms[i, _pair(p, _EFFECT)]) * stages[at, FIELDS * p + _N] * reach
                    loss = abs(terms[p, _pair(i, _EFFECT)]) * stages[at, FIELDS * i + _N] * reach
                    turning = math.sqrt(gain * loss * abs(1 + bend) * searching)
                    fastest = max(
                        fastest, turning + loss * abs(bend - (1 + bend) * (1 - searching))
                    )
    return fastest


@inlined
def pull_growth(
    m: int,
    terms: Floats,
    t: float,
    stages: Floats,
    at: int,
    by_g: Floats,
    by_x: Floats,
    by_terms: Floats,
    scratch: Floats,
) -> None:
    """From a gradient in a stage's ``G``, set that in its ``X``, and add to that in ``terms``."""
    for i in range(m):
        by_x[i] = 0.0
    for i in range(m):
        r, theta, own, by_own = terms[i, _R], terms[i, _THETA], FIELDS * i, by_g[i]
        by_terms[i, FORCING] += by_own
        if terms[i, LAGS]:
            delay = stages[at, own + _DELAY]
            adjustment = 1 / (1 + terms[i, _UNREADY] * delay)
            by_own *= adjustment
            by_delay = -by_own * _own_growth(m, terms, stages, at, i) * adjustment * delay
            by_terms[i, LAG] += by_delay * abs(r)
            by_pace = by_delay * (terms[i, LAG] - t * terms[i, _UNREADY])
            by_terms[i, _R] += by_pace if r >= 0 else -by_pace
        by_terms[i, _R] += by_own
        for j in range(m):
            if j != i and not (terms[i, _pair(j, _EATS)] or terms[j, _pair(i, _EATS)]):
                by_effect = by_own * stages[at, FIELDS * j + _N]
                by_terms[i, _pair(j, _EFFECT)] += by_effect
                by_x[j] += by_effect * terms[i, _pair(j, _LINEAR)]
        by_log = by_own * stages[at, own + _CROWDING]
        if theta == 0 or theta == 1:
            by_x[i] += by_log
            by_terms[i, _pair(i, _EFFECT)] += by_own * stages[at, own + _N]
        else:
            by_x[i] += by_log * theta
            by_terms[i, _pair(i, _EFFECT)] += by_log * theta / terms[i, _pair(i, _EFFECT)]
            by_terms[i, _R] += by_log * (1 - theta) / r
        by_terms[i, LOG_THETA] += by_log * theta * (stages[at, own + X] - terms[i, _LOG_K])
    for c in range(m):
        if terms[c, _HUNTS]:
            _pull_feeding(m, terms, stages, at, c, by_g, by_x, by_terms, scratch)


@inlined
def _pull_feeding(
    m: int,
    terms: Floats,
    stages: Floats,
    at: int,
    c: int,
    by_g: Floats,
    by_x: Floats,
    by_terms: Floats,
    powers: Floats,
) -> None:
    searching, predator = _searching(m, terms, stages, at, c, powers), stages[at, FIELDS * c + _N]
    fed = 0.0
    for p in range(m):
        if terms[c, _pair(p, _EATS)]:
            gain = by_g[c] * terms[c, _pair(p, _EFFECT)] * stages[at, FIELDS * p + _N]
            loss = by_g[p] * terms[p, _pair(c, _EFFECT)] * predator
            fed += (gain + loss) * powers[0, p] * searching
    for p in range(m):
        if terms[c, _pair(p, _EATS)]:
            prey, reach = stages[at, FIELDS * p + _N], powers[0, p] * searching
            harm, handling = terms[p, _pair(c, _EFFECT)], terms[c, _pair(p, _HANDLING)]
            by_busy = fed * prey * reach
            by_terms[c, _pair(p, _EFFECT)] += by_g[c] * prey * reach
            by_terms[p, _pair(c, _EFFECT)] += by_g[p] * predator * reach + by_busy * handling
            by_terms[c, _pair(p, _HANDLING)] += by_busy * harm
            by_prey = by_g[c] * terms[c, _pair(p, _EFFECT)] * prey * reach
            by_prey += by_busy * harm * handling
            by_predator = by_g[p] * harm * predator * reach
            by_power = (by_prey + by_predator) * powers[1, p]
            by_x[c] += by_predator
            by_x[p] += by_prey + by_power * terms[c, EXPONENT]
            by_terms[c, EXPONENT] += by_power * stages[at, FIELDS * p + X]
