"""Quantities derived from a stack of draws, ``r (draws, n)`` and ``A (draws, n, n)``.

Each is NaN in a draw where it has no meaning.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.labels import Label
from gause_bayes.ecology import capacities, equilibria


def stability(r: Floats, A: Floats) -> list[str]:
    """``stable``, ``neutral``, ``unstable``, ``infeasible`` or ``undetermined`` for each draw."""
    N = equilibria.equilibrium(r, A)
    feasible = np.asarray((N > 0).all(axis=1))
    values = equilibria.eigenvalues(A, np.where(feasible[:, None], N, 0.0))
    top = values.real.max(axis=1)
    cases = [np.isnan(N).any(axis=1), ~feasible, top > 0, top < 0, (values != 0).all(axis=1)]
    names = ["undetermined", "infeasible", "unstable", "stable", "neutral"]
    return list(map(str, np.select(cases, names, "undetermined")))


def cycles(r: Floats, A: Floats) -> tuple[Floats, Floats]:
    """The period and damping rate of the longest-lived small oscillation about the equilibrium."""
    N = equilibria.equilibrium(r, A)
    feasible = np.flatnonzero((N > 0).all(axis=1))
    values = equilibria.eigenvalues(A[feasible], N[feasible])
    # Complex numbers order by their real parts first. Of equally damped modes take the slowest.
    mode = np.where(values.imag < 0, values, -np.inf).max(axis=1)
    turns = mode.imag < 0
    period, damping = np.full((2, len(r)), np.nan)
    period[feasible[turns]] = -2 * np.pi / mode.imag[turns]
    damping[feasible[turns]] = 0.0 - mode.real[turns]
    return period, damping


def invasion_rates(r: Floats, A: Floats) -> Floats:
    """Each species' growth rate when rare, ``(draws, n)``, with the others left to settle.

    Growth is linear in abundance, so residents that cycle count as their equilibrium. The rate
    is NaN if they have no such state, or several.
    """
    draws, n = r.shape
    if n == 1:
        return r.copy()
    if n == 2:
        own, cross = A[:, [1, 0], [1, 0]], A[:, [0, 1], [1, 0]]
        with np.errstate(divide="ignore", invalid="ignore"):
            resident = np.where(
                own < 0, np.maximum(capacities.capacity(r[:, ::-1], own), 0), np.nan
            )
        return r + cross * np.where(r[:, ::-1] < 0, 0.0, resident)
    rates = np.full((draws, n), np.nan)
    for i in range(n):
        others = np.delete(np.arange(n), i)
        among = A[:, others[:, None], others]
        found = equilibria.uninvadable(r[:, others], among, solves=2_000_000 // n**3)
        stable = equilibria.attracts(r[:, others][found.draw], among[found.draw], found.N)
        restless = ~np.isin(found.draw, found.draw[stable])
        average = restless & equilibria.can_be_average(among[found.draw], found.N)
        found = found.where(stable | average)
        draw, N = found.where(np.bincount(found.draw, minlength=draws)[found.draw] == 1)
        rates[draw, i] = r[draw, i] + (A[draw, i][:, others] * N).sum(axis=1)
    return rates


def _pressure(r: Floats, A: Floats) -> Floats:
    """``[i, j]``: the share of i's growth that j removes at its own carrying capacity."""
    own = np.diagonal(A, axis1=1, axis2=2)
    rate = np.where((r > 0) & (own < 0), r, np.nan)
    return np.where(
        A <= 0, np.abs(A) * capacities.capacity(rate, own)[:, None, :] / rate[:, :, None], np.nan
    )


def niche_overlap(r: Floats, A: Floats) -> Floats:
    """Chesson's ``ρ = √(a_ij a_ji / a_ii a_jj)`` for each pair of competitors."""
    pressure = _pressure(r, A)
    return np.sqrt(pressure * pressure.mT)


def fitness_ratio(r: Floats, A: Floats) -> Floats:
    """Chesson's ``κ_i / κ_j = (r_i / r_j) √(a_jj a_ji / a_ii a_ij)`` for each such pair."""
    pressure = _pressure(r, A)
    pressure[pressure == 0] = np.nan
    return np.sqrt(pressure.mT / pressure)


def derived(r: Floats, A: Floats, species: Sequence[str]) -> dict[Label, Floats]:
    """The draws of every derived quantity, by label. One that no draw has is left out.

    The labels are ``equilibrium[x]``, ``invasion[x]``, ``niche_overlap[x,y]``,
    ``fitness_ratio[x,y]``, ``period`` and ``damping``. Invasion rates cost the most, so for
    many species they come from evenly spaced draws, and their arrays are shorter.
    """
    n = len(species)
    some = evenly(len(r), len(r) if n <= 3 else max(100, 120_000 // n**3))
    N, rare = equilibria.equilibrium(r, A), invasion_rates(r[some], A[some])
    found = {Label("equilibrium", name): N[:, i] for i, name in enumerate(species)}
    found |= {Label("invasion", name): rare[:, i] for i, name in enumerate(species)}
    pairs = {"niche_overlap": niche_overlap(r, A), "fitness_ratio": fitness_ratio(r, A)}
    for name, values in pairs.items():
        for i, j in combinations(range(n), 2):
            found[Label(name, species[i], species[j])] = values[:, i, j]
    found[Label("period")], found[Label("damping")] = cycles(r, A)
    return {label: values for label, values in found.items() if not np.isnan(values).all()}
