"""Quantities derived from a stack of draws, ``r (draws, n)`` and ``A (draws, n, n)``.

Each is NaN in a draw where it has no meaning. Under a regime, ``r`` is net of it.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.labels import Label
from gause_bayes.ecology import capacities, cycle_map, equilibria
from gause_bayes.ecology.regimes import UNDILUTED, Regime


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
    period, damping = np.full((2, len(r)), np.nan)
    period[feasible], damping[feasible] = oscillation(
        equilibria.eigenvalues(A[feasible], N[feasible])
    )
    return period, damping


def oscillation(values: NDArray[np.complex128]) -> tuple[Floats, Floats]:
    """The period and damping that a disturbance has, from its exponents ``(draws, n)``."""
    # Complex numbers order by their real parts first. Of equally damped modes take the slowest.
    mode = np.where(values.imag < 0, values, -np.inf).max(axis=1)
    turns = mode.imag < 0
    period, damping = np.full((2, len(values)), np.nan)
    period[turns] = -2 * np.pi / mode.imag[turns]
    damping[turns] = 0.0 - mode.real[turns]
    return period, damping


def _on_the_map(
    r: Floats, A: Floats, species: Sequence[str], regime: Regime
) -> dict[Label, Floats]:
    """Abundances just before a transfer, and the period and damping of disturbances seen then."""
    N = equilibria.equilibrium(r, A)
    feasible = np.flatnonzero((N > 0).all(axis=1))
    orbits = cycle_map.orbits_about(r[feasible], A[feasible], N[feasible], regime)
    # No culture stays on an unstable orbit, and there may be several.
    lasting = (orbits.exponents.real <= 0).all(axis=1)
    before, (period, damping) = np.full(r.shape, np.nan), np.full((2, len(r)), np.nan)
    before[feasible[lasting]] = np.exp(orbits.x[lasting])
    period[feasible], damping[feasible] = oscillation(orbits.exponents)
    found = {Label("before_transfer", name): before[:, i] for i, name in enumerate(species)}
    return found | {Label("period"): period, Label("damping"): damping}


def invasion_rates(r: Floats, A: Floats, regime: Regime = UNDILUTED) -> Floats:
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
        if regime.cyclic:  # Stability matters only where there are several states to choose from.
            several = np.bincount(found.draw, minlength=draws)[found.draw] > 1
            draw, N = found.where(several)
            theirs = regime.of(others)
            stable[several] = cycle_map.attracts(r[:, others][draw], among[draw], N, theirs)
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


def derived(
    r: Floats, A: Floats, species: Sequence[str], regime: Regime = UNDILUTED
) -> dict[Label, Floats]:
    """The draws of every derived quantity, by label. One that no draw has is left out.

    The labels are ``equilibrium[x]``, ``invasion[x]``, ``niche_overlap[x,y]``,
    ``fitness_ratio[x,y]``, ``before_transfer[x]``, ``period`` and ``damping``. Invasion rates and
    orbits cost the most, so for many species they come from evenly spaced draws, and their arrays
    are shorter.
    """
    n = len(species)
    some = evenly(len(r), len(r) if n <= 3 else max(100, 120_000 // n**3))
    N, rare = equilibria.equilibrium(r, A), invasion_rates(r[some], A[some], regime)
    found = {Label("equilibrium", name): N[:, i] for i, name in enumerate(species)}
    found |= {Label("invasion", name): rare[:, i] for i, name in enumerate(species)}
    pairs = {"niche_overlap": niche_overlap(r, A), "fitness_ratio": fitness_ratio(r, A)}
    for name, values in pairs.items():
        for i, j in combinations(range(n), 2):
            found[Label(name, species[i], species[j])] = values[:, i, j]
    if regime.cyclic:
        found |= _on_the_map(r[some], A[some], species, regime)
    else:
        found[Label("period")], found[Label("damping")] = cycles(r, A)
    return {label: values for label, values in found.items() if not np.isnan(values).all()}


def for_shares(
    found: dict[Label, Floats], r: Floats, species: Sequence[str]
) -> dict[Label, Floats]:
    """What is left of :func:`derived` if only shares were seen. Here ``r`` is the undiluted rate.

    Shares show how much faster one species grows than another, and not how fast either does.
    """
    known = {
        Label("rate_difference", species[i], species[j]): r[:, i] - r[:, j]
        for i, j in combinations(range(len(species)), 2)
    }
    for label, values in found.items():
        if label.group in ("equilibrium", "before_transfer"):
            total = sum(found[Label(label.group, name)] for name in species)
            known[Label(f"{label.group}_share", *label.names)] = values / total
        elif label.group not in ("niche_overlap", "fitness_ratio", "cycle_low", "cycle_high"):
            known[label] = values
    return known
