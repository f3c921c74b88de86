"""Births and deaths one by one: in chains that count events, and in continuous time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, Ints, Seed, ascending, generator
from gause_bayes.base.checks import positive, whole
from gause_bayes.base.errors import DataError
from gause_bayes.base.progress import long_call, stage
from gause_bayes.ecology import capacities
from gause_bayes.ecology.community import Community
from gause_bayes.individuals import kernels
from gause_bayes.individuals.rates import (
    MOST_INDIVIDUALS,
    BirthDeath,
    as_rates,
    competing,
    kernel_rates,
    whole_counts,
)
from gause_bayes.prediction.trajectories import check_times

MAX_EVENTS = 20_000_000
#: The most runs, and the most numbers in their result, which then takes 4 GB.
MOST_RUNS, MOST_COUNTS = 10_000_000, 500_000_000


def checked_runs(runs: int, rows: int, species: int) -> int:
    """The number of runs, if their result is within the limits."""
    if (runs := whole(runs, "runs")) > MOST_RUNS or runs * rows * species > MOST_COUNTS:
        raise DataError(
            f"{runs:,} runs of {rows:,} rows and {species} species are past the limits of "
            f"{MOST_RUNS:,} runs and {MOST_COUNTS:,} counts (4 GB). Ask for fewer or shorter runs."
        )
    return runs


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
    rng, steps, n = generator(seed), whole(steps, "steps"), len(start)
    out = np.empty((checked_runs(runs, steps, n), steps, n), dtype=np.int64)
    done, stride = 0, kernels.WORK // (kernels.LANES * n)
    with long_call(), stage("simulating", out.size) as bar:
        while done < len(out):
            lanes = kernels.LANES if done + kernels.LANES <= len(out) else 1
            x, part = np.repeat(start[:, None], lanes, axis=1), out[done : done + lanes]
            for first in range(0, steps, stride):
                last = min(first + stride, steps)
                kernels.chain(
                    *rates, x, float(sites), rock_rate, rng, part, first, last, (0,) * lanes
                )
                bar.advance(lanes * (last - first) * n)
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
    start = whole_counts(N0, rates.species)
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
    start = whole_counts(N0, rates.species)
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
    if not 0.5 < total <= MOST_INDIVIDUALS:
        raise DataError(
            f"The carrying capacities sum to {total:g}, which cannot be a number of sites. "
            "Convert the community to counts with in_individuals()."
        )
    return round(total)


def simulate(
    rates: tuple[Floats, Floats],
    start: Floats,
    draw: Ints,
    times: Floats,
    max_events: int,
    rng: np.random.Generator,
    process_sigma: Floats | None = None,
) -> Iterator[tuple[int, kernels.Runs]]:
    """Make a run for each entry of ``draw``. Yields how many are made, now and then.

    ``rates`` and ``start`` have a leading axis of draws. A run that is cut short always yields.
    """
    runs, n = len(draw), start.shape[1]
    counts = np.empty((runs, len(times), n), dtype=np.int64)
    result = kernels.Runs(counts, np.full((runs, n), np.inf), np.full(runs, np.inf))
    bound = min(whole(max_events, "max_events"), 2**62)  # The kernel counts in 64 bits.
    stop = np.zeros(1, dtype=bool)
    sigma = np.zeros(start.shape) if process_sigma is None else np.array(process_sigma, order="C")
    pauses = kernels.gillespie((*rates, start, sigma), draw, times, bound, rng, result, stop)
    try:
        yield from ((done, result) for done in pauses)
    finally:
        stop[0] = True
        list(pauses)  # Numba frees a generator's arrays only if it runs to its end.


def gillespie(
    community: Community | BirthDeath,
    N0: BySpecies,
    times: ArrayLike,
    *,
    runs: int = 1,
    seed: Seed = None,
    turnover: BySpecies = 0.0,
    max_events: int = MAX_EVENTS,
) -> Ints:
    """Simulate births and deaths exactly in continuous time, and report the counts at ``times``.

    Parameters
    ----------
    community, runs, seed, turnover
        As for :func:`event_chain`.
    N0 : array or mapping
        The counts at ``times[0]``.
    times : array
        Ascending, in the community's unit of time.
    max_events : int
        A run that needs more births and deaths than this raises a ``DataError``.

    Returns
    -------
    array of int, (runs, times, species)

    Examples
    --------
    >>> yeast = gb.Community.from_capacities(0.5, 660)
    >>> gb.individuals.gillespie(yeast, [10], range(19), runs=100, seed=1).shape
    (100, 19, 1)
    """
    rates = as_rates(community)
    check_times(times, 1)
    start, at = whole_counts(N0, rates.species), ascending(times)
    base, effects = kernel_rates(rates, turnover)
    draw = np.zeros(checked_runs(runs, len(at), len(start)), dtype=np.int64)
    stack, rng = (base[None], effects[None]), generator(seed)
    with long_call(), stage("simulating", len(draw)) as bar:
        for done, result in simulate(stack, start[None], draw, at - at[0], max_events, rng):
            bar.done = done
            if (reached := result.reached[done - 1]) < np.inf:
                raise DataError(
                    f"A run used up its {max_events:,.0f} events at time {at[0] + reached:.6g}, "
                    f"short of {at[-1]:g}. The community is growing without bound (see its "
                    "outcome()), or is too large to follow one by one. End the times sooner, or "
                    "raise max_events."
                )
    return result.counts
