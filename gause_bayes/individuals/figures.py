"""The figures of simulated runs. Their drawing is in ``views``, which is imported on use."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, ascending, finite_array
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import Community, plain_community

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _checked(runs: ArrayLike, community: Community) -> Floats:
    array, n = (
        finite_array(runs, "The runs"),
        len(plain_community(community, "An individual-based model").species),
    )
    if array.ndim != 3 or array.shape[2] != n or not array.size:
        raise DataError(
            f"The runs have shape {array.shape}. Give (runs, steps, {n}), as a simulation of this "
            "community returns."
        )
    return array


def plot_runs(community: Community, times: ArrayLike, runs: ArrayLike, ax: Any = None) -> "Figure":
    """Draw the result of :func:`gillespie` over the solution of the equations.

    At most 30 runs are drawn, with the mean of them all.

    Examples
    --------
    >>> yeast = gb.Community.from_capacities(0.5, 660)
    >>> runs = gb.individuals.gillespie(yeast, [10], range(19), runs=100, seed=1)
    >>> figure = gb.individuals.plot_runs(yeast, range(19), runs)
    """
    from gause_bayes.views.individuals import draw_runs

    counts, at = _checked(runs, community), ascending(times)
    if counts.shape[1] != len(at):
        raise DataError(
            f"There are {len(at)} times, but each run has {counts.shape[1]}. Give the times that "
            "gillespie was given."
        )
    return draw_runs(community, at, counts, ax)


def plot_means(
    community: Community, chains: Mapping[str, ArrayLike], *, after: int = 0, ax: Any = None
) -> "Figure":
    """Draw the distribution of each run's mean from step ``after`` on, a panel for each species.

    ``chains`` maps a label to the result of a simulation. A line marks the equilibrium of the
    equations, if it is feasible.

    Examples
    --------
    >>> yeast = gb.Community.from_capacities(0.5, 660)
    >>> runs = gb.individuals.event_chain(yeast, [10], steps=9000, runs=100, seed=1)
    >>> figure = gb.individuals.plot_means(yeast, {"event chain": runs}, after=4000)
    """
    from gause_bayes.views.individuals import draw_means

    if not isinstance(chains, Mapping) or not chains:
        raise DataError('chains must map labels to runs, as in {"event chain": runs}.')
    means, after = {}, whole(after, "after", least=0)
    for name, runs in chains.items():
        counts = _checked(runs, community)
        if after >= counts.shape[1]:
            raise DataError(f"after is {after}, but {name!r} has only {counts.shape[1]} steps.")
        means[str(name)] = counts[:, after:].mean(axis=1)
    return draw_means(community, means, after, ax)
