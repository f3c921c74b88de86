"""Births and deaths in continuous time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, Ints, Seed, ascending, generator
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import Community
from gause_bayes.individuals import arguments, kernels
from gause_bayes.individuals.rates import BirthDeath, as_rates, kernel_rates

MAX_EVENTS = 20_000_000


class Runs(NamedTuple):
    """What the kernel fills in."""

    counts: Ints  #: (runs, times, species)
    lost: Floats  #: (runs, species): the time of dying out, or inf
    reached: Floats  #: (runs,): where the bound on events cut the run short, or inf


def simulate(
    rates: tuple[Floats, Floats],
    start: Floats,
    draw: Ints,
    times: Floats,
    max_events: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Runs]]:
    """Make a run for each entry of ``draw``. Yields how many are made, now and then.

    ``rates`` and ``start`` have a leading axis of draws. A run that is cut short always yields.
    """
    n = start.shape[1]
    result = Runs(
        arguments.room(len(draw), len(times), n),
        np.full((len(draw), n), np.inf),
        np.full(len(draw), np.inf),
    )
    done, bound = 0, whole(max_events, "max_events")
    while done < len(draw):
        counts, lost, reached = result.counts[done:], result.lost[done:], result.reached[done:]
        done += kernels.runs_in_time(
            *rates, start, draw[done:], times, bound, rng, counts, lost, reached
        )
        yield done, result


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
    start, at = arguments.counts(N0, rates.species), ascending(times)
    base, effects = kernel_rates(rates, turnover)
    draw = arguments.room(runs, 1, 1).ravel()
    draw[:] = 0
    stack, rng = (base[None], effects[None]), generator(seed)
    for done, result in simulate(stack, start[None], draw, at - at[0], max_events, rng):
        if (reached := result.reached[done - 1]) < np.inf:
            raise DataError(
                f"A run used up its {max_events:,.0f} events at time {at[0] + reached:.6g}, short "
                f"of {at[-1]:g}. The community is growing without bound (see its outcome()), or "
                "is too large to follow one by one. End the times sooner, or raise max_events."
            )
    return result.counts
