"""How far the other species shift in the long run when one is removed, for a stack of draws."""

from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.ecology import equilibria
from gause_bayes.ecology.curved.answers import CurvedRun
from gause_bayes.ecology.curved.ends import find_ends

#: How many draws are examined: this over the squared number of species, within the limits.
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 40_000, 300, 2000
#: Past five species, steady states are sought from so many guesses at who is in them.
_GUESSES = 3


class Removals(NamedTuple):
    """Long-run mean abundances, which are NaN where there is no single steady state."""

    whole: Floats  #: (draws, species): when all start present
    without: Floats  #: (draws, removed, species)


def steady_state(r: Floats, A: Floats) -> Floats:
    """Each draw's one equilibrium that nobody can invade and no disturbance leaves; else NaN.

    ``r`` is net of the regime. Under transfers, or on a neutral cycle, it is the average.
    """
    draws, n = r.shape
    found = np.full((draws, n), np.nan)
    if not draws:
        return found
    states = equilibria.uninvadable(r, A, solves=draws * (4 * n * _GUESSES if n > 5 else 1))
    rates = equilibria.eigenvalues(A[states.draw], states.N)
    states = states.where(np.asarray(((rates.real <= 0) & (rates != 0)).all(axis=1)))
    draw, N = states.where(np.bincount(states.draw, minlength=draws)[states.draw] == 1)
    found[draw] = N
    return found


def linear_removals(r: Floats, A: Floats) -> Removals:
    """For Lotka–Volterra, in evenly spaced draws."""
    n = r.shape[1]
    some = evenly(len(r), int(np.clip(_WORK // n**2, _FEWEST_DRAWS, _MOST_DRAWS)))
    r, A = r[some], A[some]
    whole = steady_state(r, A)
    # To remove a species that dies out anyway changes nothing.
    without = np.repeat(whole[:, None], n, axis=1)
    for k in range(n):
        own, others = np.flatnonzero(whole[:, k] > 0), np.delete(np.arange(n), k)
        rest = steady_state(r[np.ix_(own, others)], A[np.ix_(own, others, others)])
        without[own, k] = np.insert(rest, k, 0.0, axis=1)
    return Removals(whole, without)


def curved_removals(run: CurvedRun) -> Removals:
    """For other equations, where the end may also be a limit cycle."""
    whole, n = run.averages, run.equations.n
    without = np.repeat(whole[:, None], n, axis=1)
    for k, others in enumerate(~np.eye(n, dtype=bool)):
        if len(own := np.flatnonzero(whole[:, k] > 0)):
            ends = find_ends(run.equations.take(own), others)
            without[own, k] = ends.of_the_one_end(ends.attractors.mean)
    return Removals(whole, without)


def shifts(removals: Removals, shares: bool) -> Floats:
    """Bray–Curtis dissimilarity of the other species with and without each, ``(draws, removed)``.

    With ``shares`` it is that of their shares among themselves.
    """
    others = ~np.eye(removals.whole.shape[1], dtype=bool)
    before, after = removals.whole[:, None] * others, removals.without * others
    if shares:
        before, after = (
            x / equilibria.largest(x.sum(axis=2)[..., None], 2) for x in (before, after)
        )
    total = (before + after).sum(axis=2)
    return np.asarray(np.abs(after - before).sum(axis=2) / np.where(total == 0, 1.0, total))
