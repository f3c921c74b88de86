"""The long run of a posterior: outcomes, derived quantities, and what a harvest does to them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import BySpecies, Floats, by_species, evenly
from gause_bayes.base.checks import check_prob
from gause_bayes.base.labels import Label
from gause_bayes.ecology import equilibria, quantities
from gause_bayes.ecology.outcomes import LongRun, long_run


@dataclass(frozen=True, eq=False, repr=False)
class Communities:
    """One community for each draw of a posterior."""

    _r: Floats  #: (draws, species)
    _A: Floats  #: (draws, species, species)
    species: tuple[str, ...]
    _remarks: tuple[str, ...]  #: on whose rates these are

    @cached_property
    def _long_run(self) -> LongRun:
        return long_run(self._r, self._A, self.species)

    @cached_property
    def _derived(self) -> dict[Label, Floats]:
        found = quantities.derived(self._r, self._A, self.species)
        N = equilibria.equilibrium(self._r, self._A)
        feasible = np.where((N > 0).all(axis=1, keepdims=True), N, np.nan)
        labels = [Label("equilibrium", name) for name in self.species]
        return found | dict(zip(labels, feasible.T, strict=True))

    def _basis(self) -> dict[str, object]:
        """What the probabilities rest on, as figures and as sentences."""
        run, draws = self._long_run, len(self._r)
        varies, notes = (
            float(np.average(run.depends_on_start, weights=run.weight)),
            [*self._remarks],
        )
        if run.examined < draws:
            notes.append(f"{run.examined} of {draws} draws were examined, and stand for the rest.")
        if varies:
            notes.append(f"In {100 * varies:.3g}% of the draws the end depends on the start.")
        figures = {"draws": draws, "examined": run.examined, "depends_on_start": varies}
        return {**figures, "notes": tuple(notes)}

    def outcomes(self) -> "pd.Series[float]":
        """The probability of each long-run outcome, as for a Bayesian fit."""
        found = self._long_run.probabilities()
        found.attrs.update(self._basis().items())
        return found

    def persistence(self) -> pd.DataFrame:
        """The probability of each species' fates, as for a Bayesian fit."""
        found = self._long_run.persistence()
        found.attrs.update(self._basis().items())
        return found

    def derived(self, prob: float = 0.95) -> pd.DataFrame:
        """Derived quantities with their intervals, as for a Bayesian fit."""
        rows = [[*_interval(v, prob), 1 - np.isnan(v).mean()] for v in self._derived.values()]
        index = pd.Index([str(label) for label in self._derived], name="quantity")
        return pd.DataFrame(rows, index, ["estimate", "lower", "upper", "exists"])


@dataclass(frozen=True, eq=False, repr=False)
class Harvest(Communities):
    """A posterior's communities under a harvest. Made by a Bayesian fit's ``harvested``.

    Attributes
    ----------
    species : tuple of str
    rates : array, (species,)
        The per-capita rates of removal.
    """

    rates: Floats

    @cached_property
    def _averages(self) -> tuple[Floats, Floats]:
        """Without the harvest and with it, draw for draw."""
        draws, n = self._r.shape
        # Pairs need the same draws on both sides: no more than ``long_run`` examines in full.
        some = evenly(draws, draws if n <= 2 else max(100, 2400 // n))
        r, A = self._r[some], self._A[some]
        return averages(r + self.rates, A, self.species), averages(r, A, self.species)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """What the harvest does to each species' long-run average abundance.

        ``before`` and ``after`` are medians. ``change`` is the median difference, ``lower, upper``
        its interval, and ``p_increase`` the probability that it is above 0. They come from the
        draws that have one bounded end both ways, whose share is ``exists``.
        """
        before, after = self._averages
        known = ~np.isnan(before + after).any(axis=1)
        rows = []
        for old, new in zip(before[known].T, after[known].T, strict=True):
            # Rounding must not give a direction to what the harvest leaves as it was.
            change = np.where(np.isclose(new, old, rtol=1e-10, atol=0), 0.0, new - old)
            rises = (change > 0).mean() if known.any() else np.nan
            medians = _interval(old, prob)[0], _interval(new, prob)[0]
            rows.append([*medians, *_interval(change, prob), rises, known.mean()])
        columns = ["before", "after", "change", "lower", "upper", "p_increase", "exists"]
        return pd.DataFrame(rows, pd.Index(self.species, name="species"), columns)

    def __repr__(self) -> str:
        rates = ", ".join(f"{name} {x:g}" for name, x in zip(self.species, self.rates, strict=True))
        table = self.summary().rename_axis(None).to_string(float_format="{:.4g}".format)
        outcomes = self.outcomes().sort_values(ascending=False, kind="stable")
        likely = ", ".join(f"{name} {100 * p:.3g}%" for name, p in outcomes[:6].items() if p)
        heading = f"Long-run averages under a harvest ({rates}), with 95% intervals of the change"
        return "\n".join([heading, table, f"Outcomes: {likely}"])


def averages(r: Floats, A: Floats, species: tuple[str, ...]) -> Floats:
    """Long-run mean abundance ``(draws, species)``; NaN without a single bounded end.

    Growth is linear in abundance, so survivors average their equilibrium even if they cycle.
    """
    run, found = long_run(r, A, species), np.full(r.shape, np.nan)
    single = (~run.depends_on_start & ~run.ends.unsure)[run.ends.draw]
    draws, members = run.ends.draw[single], run.ends.members[single]
    found[draws] = 0.0
    for survivors in np.unique(members[members.any(axis=1)], axis=0):
        own, held = draws[(members == survivors).all(axis=1)], np.flatnonzero(survivors)
        among = r[np.ix_(own, held)], A[np.ix_(own, held, held)]
        found[np.ix_(own, held)] = equilibria.equilibrium(*among)
    return found


def _interval(values: Floats, prob: float) -> Floats:
    """The median and the equal-tailed interval of the values that are not NaN."""
    tail, known = (1 - check_prob(prob)) / 2, values[~np.isnan(values)]
    return np.quantile(known, [0.5, tail, 1 - tail]) if len(known) else np.full(3, np.nan)


def harvest(communities: Communities, rates: BySpecies) -> Harvest:
    """Remove each species at a per-capita rate, in every draw."""
    r, A, species, remarks = (getattr(communities, x.name) for x in fields(Communities))
    removed = by_species(rates, species, "rates")
    return Harvest(r - removed, A, species, remarks, removed)
