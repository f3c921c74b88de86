"""Chains that count events, not time."""

import numpy as np

from gause_bayes.base.arrays import BySpecies, Floats, Ints, Seed, generator
from gause_bayes.base.checks import positive, whole
from gause_bayes.base.errors import DataError
from gause_bayes.ecology import capacities
from gause_bayes.ecology.community import Community
from gause_bayes.individuals import arguments, kernels
from gause_bayes.individuals.rates import BirthDeath, as_rates, competing, kernel_rates


def run_chains(
    rates: tuple[Floats, Floats],
    start: Floats,
    steps: int,
    runs: int,
    seed: Seed,
    sites: int = 0,
    rock_rate: float = 0.0,
) -> Ints:
    """Zero-sum chains on so many ``sites``, or event chains if there are none."""
    rng = generator(seed)
    out = arguments.room(runs, whole(steps, "steps"), len(start))
    done = 0
    while done < len(out):
        lanes = kernels.LANES if done + kernels.LANES <= len(out) else 1
        part = out[done : done + lanes]
        kernels.chain(*rates, start, float(sites), rock_rate, rng, part, (0,) * lanes)
        done += lanes
    return out


def event_chain(
    community: Community | BirthDeath,
    N0: BySpecies,
    *,
    steps: int,
    runs: int = 1,
    seed: Seed = None,
    turnover: BySpecies = 0.0,
) -> Ints:
    """Simulate one birth or one death at each step, chosen in proportion to their total rates.

    Parameters
    ----------
    community : Community or BirthDeath
        With abundance in individuals.
    N0 : array or mapping
        The starting counts, which are step 0.
    steps, runs : int
        The length of each run, its start included, and how many to make.
    seed : int, optional
    turnover : float, array or mapping
        A rate added to both birth and death.

    Returns
    -------
    array of int, (runs, steps, species)

    Examples
    --------
    >>> yeast = gb.Community.from_capacities(0.5, 660)
    >>> gb.individuals.event_chain(yeast, [10], steps=2000, runs=3, seed=1).shape
    (3, 2000, 1)
    """
    rates = as_rates(community)
    start = arguments.counts(N0, rates.species)
    return run_chains(kernel_rates(rates, turnover), start, steps, runs, seed)


def zero_sum_chain(
    community: Community | BirthDeath,
    N0: BySpecies,
    *,
    steps: int,
    runs: int = 1,
    seed: Seed = None,
    turnover: BySpecies = 0.0,
    rock_rate: float = 1.0,
) -> Ints:
    """Simulate competitors on ``J = Σ K`` sites, with one death and then one birth at each step.

    Sites that no individual holds are "rocks", which die and are born too, at ``rock_rate``. That
    rate is per unit of the community's time, so the same community in hours and in days gives the
    same chain only if ``rock_rate`` is converted as well. The other arguments and the result are
    those of :func:`event_chain`.

    ``J`` is rounded, and a start above it is refused. The death has the weights ``D_i x_i`` and
    ``rocks``. The birth, on the updated counts, has ``B0 x_i`` and ``rocks + 1``.

    Examples
    --------
    >>> pond = gb.Community.from_capacities([1.4, 1.1], [180, 100], [[1, 0.4], [0.1, 1]])
    >>> gb.individuals.zero_sum_chain(pond, [10, 10], steps=500, seed=1).shape
    (1, 500, 2)
    """
    rates = as_rates(community)
    sites = _sites(rates.to_community())
    start = arguments.counts(N0, rates.species)
    if start.sum() > sites:
        raise DataError(
            f"N0 holds {start.sum():.0f} individuals, but there are only J = {sites} sites (the "
            "sum of the carrying capacities). Start with fewer, or use event_chain."
        )
    rock_rate = positive(rock_rate, "rock_rate")
    return run_chains(kernel_rates(rates, turnover), start, steps, runs, seed, sites, rock_rate)


def _sites(community: Community) -> int:
    r, A, names = community.r, community.A, community.species
    if not competing(r, A):
        lacking = np.flatnonzero((r <= 0) | (np.diag(A) >= 0))
        if len(lacking):
            i = lacking[0]
            reason = f"{names[i]} has no carrying capacity (r = {r[i]:g}, a = {A[i, i]:g})"
        else:
            i, j = np.argwhere(A > 0)[0]
            reason = f"{names[j]} helps {names[i]} (a = {A[i, j]:g})"
        raise DataError(
            f"The zero-sum chain is for competition, but {reason}. Use event_chain or gillespie."
        )
    total = float(np.sum(capacities.capacity(r, np.diag(A))))
    if not 0.5 < total <= arguments.MOST_INDIVIDUALS:
        raise DataError(
            f"The carrying capacities sum to {total:g}, which cannot be a number of sites. "
            "Convert the community to counts with in_individuals()."
        )
    return round(total)
