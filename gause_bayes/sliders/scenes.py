"""One culture as the sliders see it: its counts, its start, and its curves at any parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import number, positive
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import BySpecies, Community, by_species
from gause_bayes.fits.fit import Fit
from gause_bayes.prediction.trajectories import drawing_times, trajectories
from gause_bayes.problem.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    time_name: str
    start: Floats  #: (species,)
    grid: Floats  #: the times of the curves
    times: Floats  #: (rows,): the times of the counts, each of which is in ``grid``
    counts: Floats  #: (rows, species), for the whole culture; NaN where there is none
    solve: Callable[[Community, Floats], Floats]  #: from a start to ``(grid, species)``

    def error(self, curve: Floats) -> float:
        """The least-squares objective of ``curve`` in this culture."""
        seen = ~np.isnan(self.counts).all(axis=0)
        counts, fitted = self.counts[:, seen], curve[np.searchsorted(self.grid, self.times)]
        with np.errstate(over="ignore"):
            squares = ((fitted[:, seen] - counts) / np.nanmean(counts, axis=0)) ** 2
        return float(np.sum(squares, where=~np.isnan(counts)))

    def peaks(self, community: Community) -> Floats:
        """Each species' highest count or, without counts, the highest point of its curve."""
        values = self.counts if len(self.counts) else self.solve(community, self.start)
        return np.asarray(np.max(values, axis=0, where=np.isfinite(values), initial=0))


def community_scene(community: Community, N0: BySpecies | None, until: float | None) -> Scene:
    """A run from ``N0`` at time 0, with no counts."""
    if N0 is None or until is None:
        raise DataError("A Community has no counts. Give N0= and until=, the time at which to end.")
    start = by_species(N0, community.species, "N0")
    if not start.any():
        raise DataError("N0 is 0 for every species. Start at least one above zero.")
    grid, none = np.linspace(0, positive(until, "until"), 600), np.zeros((0, len(start)))
    return Scene("", "time", start, grid, none[:, 0], none, lambda c, N: c.solve(N, grid))


def fit_scenes(fit: Fit, until: float | None) -> list[Scene]:
    """Each culture, with the fit's pulses and without its shocks."""
    data, best = fit.data, fit._estimate
    grids = drawing_times(data, fit.model, None if until is None else number(until, "until"))

    def scene(c: int) -> Scene:
        culture = data.series[c]
        grid = np.union1d(grids[c], culture.times)
        times = [grid if k == c else grid[:0] for k in range(len(grids))]

        def solve(community: Community, start: Floats) -> Floats:
            starts = best.N0.copy()
            starts[0, c] = start
            values = Parameters(community.r[None], community.A[None], starts, best.pulse)
            return trajectories(data, fit.model, values, times)[0]

        counts = culture.values / fit.model.sampled_fraction
        name = culture.name if len(grids) > 1 else ""
        return Scene(name, data.time_name, best.N0[0, c], grid, culture.times, counts, solve)

    return [scene(c) for c in range(len(grids))]
