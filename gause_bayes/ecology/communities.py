"""The long run of a posterior: outcomes, derived quantities, and what a harvest does to them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import BySpecies, Floats, by_species, evenly
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label
from gause_bayes.ecology import equilibria, keystones, quantities
from gause_bayes.ecology.curved.answers import CurvedRun, examine
from gause_bayes.ecology.curved.ends import find_ends
from gause_bayes.ecology.curved.equations import equations_of
from gause_bayes.ecology.outcomes import LongRun, long_run
from gause_bayes.ecology.regimes import UNDILUTED, Regime
from gause_bayes.ecology.terms import Terms, with_forcing

_ONLY_SHARES = (
    "Shares without totals show only differences between the species' growth. Whether the whole "
    "culture lasts, washes out or grows without bound rests on the priors, and so does what "
    "another dilution or a harvest would do."
)


@dataclass(frozen=True, eq=False, repr=False)
class Communities:
    """One community for each draw of a posterior."""

    _r: Floats  #: (draws, species): of the undiluted culture
    _A: Floats  #: (draws, species, species)
    species: tuple[str, ...]
    _remarks: tuple[str, ...]  #: on whose rates these are, and under which regime
    _regime: Regime = UNDILUTED
    _shares_only: bool = False  #: whether the data left the scale of abundance open
    _terms: Terms | None = None  #: if the long run is not that of Lotka–Volterra

    @property
    def _net(self) -> Floats:
        return self._regime.net(self._r)

    @cached_property
    def _curved(self) -> CurvedRun | None:
        if self._terms is None:
            return None
        return examine(equations_of(self._r, self._A, self._terms, self._regime), self.species)

    @cached_property
    def _long_run(self) -> LongRun:
        if self._curved:
            return self._curved.long_run
        return long_run(self._net, self._A, self.species, self._regime)

    @cached_property
    def _derived(self) -> dict[Label, Floats]:
        if self._curved:
            found = self._curved.derived
        else:
            found = quantities.derived(self._net, self._A, self.species, self._regime)
            N = equilibria.equilibrium(self._net, self._A)
            feasible = np.where((N > 0).all(axis=1, keepdims=True), N, np.nan)
            labels = [Label("equilibrium", name) for name in self.species]
            found |= dict(zip(labels, feasible.T, strict=True))
        return quantities.for_shares(found, self._r, self.species) if self._shares_only else found

    @property
    def _notes(self) -> list[str]:
        """Those that every answer carries."""
        return [*self._remarks, _ONLY_SHARES] if self._shares_only else [*self._remarks]

    @property
    def _sampling_notes(self) -> list[str]:
        examined, draws = self._long_run.examined, len(self._r)
        text = f"{examined} of {draws} draws were examined, and stand for the rest."
        return [text] if examined < draws else []

    def _basis(self) -> dict[str, object]:
        """What the probabilities rest on, as figures and as sentences."""
        run, draws = self._long_run, len(self._r)
        varies, notes = float(np.average(run.depends_on_start, weights=run.weight)), self._notes
        limited = np.diagonal(self._A, axis1=1, axis2=2).any(axis=1)
        if self._regime.cyclic and len(self.species) > 1 and not limited.all():
            notes.append(
                "No species limits itself, so transfers can drive cycles so wide that a real "
                "culture would lose a species that persists here."
            )
        notes += self._sampling_notes
        if self._curved:
            notes += self._curved.outcome_notes()
        if varies and draws > 1:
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
        table = pd.DataFrame(rows, index, ["estimate", "lower", "upper", "exists"])
        notes = self._notes
        if self._curved:
            notes += [*self._sampling_notes, *self._curved.derived_notes()]
            if len(self.species) > 1:
                probability, decided = self._curved.limit_cycle
                table.loc["limit_cycle"] = [probability, np.nan, np.nan, decided]
        if self._regime.cyclic:
            which = (
                "the transfer after the longest gap" if len(self._regime.gaps) > 1 else "a transfer"
            )
            notes.append(
                "Under transfers, an equilibrium and an invasion rate are averages over a cycle. "
                f"before_transfer is the state just before {which}, where a culture can stay on "
                "a cycle that repeats. Any period and damping are those seen at that moment."
            )
        if self._shares_only:
            notes.append(
                "Abundances are given as shares. Niche overlaps and fitness ratios are left out, "
                "since they change with a common shift of all rates. An invasion rate is known "
                "only as growth relative to the residents."
            )
        table.attrs["notes"] = tuple(notes)
        return table

    @cached_property
    def _removals(self) -> keystones.Removals:
        if len(self.species) < 2 + self._shares_only:
            raise DataError(
                "Keystoneness is the shift in the other species when one is removed, so it needs "
                "at least two species, or three if only shares were read."
            )
        if self._curved:
            return keystones.curved_removals(self._curved)
        return keystones.linear_removals(self._net, self._A)

    def keystoneness(self, prob: float = 0.95) -> pd.DataFrame:
        """How far the others shift when each species is removed, as for a Bayesian fit."""
        (whole, without), rows = self._removals, []
        for k, shift in enumerate(keystones.shifts(self._removals, self._shares_only).T):
            known = ~np.isnan(shift)
            before, after = (np.delete(x[known], k, axis=1) > 0 for x in (whole, without[:, k]))
            counts = whole[known, k] > 0, (before & ~after).sum(1), (after & ~before).sum(1)
            means = [x.mean() if known.any() else np.nan for x in counts]
            rows.append([*_interval(shift, prob), *means, known.mean()])
        columns = ["estimate", "lower", "upper", "persists", "lost", "gained", "exists"]
        table = pd.DataFrame(rows, pd.Index(self.species, name="species"), columns)
        notes, unsettled = self._notes, np.isnan(whole).any(axis=1).mean()
        if len(whole) < len(self._r):
            notes.append(f"{len(whole)} of {len(self._r)} draws were examined.")
        if unsettled:
            notes.append(
                f"In {100 * unsettled:.3g}% of the draws the whole community has no steady state, "
                "or several. Those are left out."
            )
        table.attrs["notes"] = tuple(notes)
        return table.sort_values(["estimate", "upper"], ascending=False, kind="stable")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
        if run := self._curved:
            spared = replace(run.equations, forcing=run.equations.forcing + self.rates)
            return replace(run, equations=spared, found=find_ends(spared)).averages, run.averages
        draws, n = self._r.shape
        # Pairs need the same draws on both sides: no more than ``long_run`` examines in full.
        some = evenly(draws, draws if n <= 2 else max(100, 2400 // n))
        r, A = self._net[some], self._A[some]
        before = averages(r + self.rates, A, self.species, self._regime)
        return before, averages(r, A, self.species, self._regime)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """What the harvest does to each species' long-run average abundance.

        ``before`` and ``after`` are medians. ``change`` is the median difference, ``lower, upper``
        its interval, and ``p_increase`` the probability that it is above 0. They come from the
        draws that have one bounded end both ways, whose share is ``exists``.
        """
        before, after = self._averages
        known = ~np.isnan(before + after).any(axis=1)
        rows, error = [], 1e-6 if self._curved else 1e-10
        for old, new in zip(before[known].T, after[known].T, strict=True):
            # Rounding must not give a direction to what the harvest leaves as it was.
            change = np.where(np.isclose(new, old, rtol=error, atol=0), 0.0, new - old)
            rises = (change > 0).mean() if known.any() else np.nan
            medians = _interval(old, prob)[0], _interval(new, prob)[0]
            rows.append([*medians, *_interval(change, prob), rises, known.mean()])
        columns = ["before", "after", "change", "lower", "upper", "p_increase", "exists"]
        table = pd.DataFrame(rows, pd.Index(self.species, name="species"), columns)
        table.attrs["notes"] = tuple(self._notes)
        return table

    def __repr__(self) -> str:
        rates = ", ".join(f"{name} {x:g}" for name, x in zip(self.species, self.rates, strict=True))
        table = self.summary().rename_axis(None).to_string(float_format="{:.4g}".format)
        outcomes = self.outcomes().sort_values(ascending=False, kind="stable")
        likely = ", ".join(f"{name} {100 * p:.3g}%" for name, p in outcomes[:6].items() if p)
        heading = f"Long-run averages under a harvest ({rates}), with 95% intervals of the change"
        return "\n".join([heading, table, f"Outcomes: {likely}", *self._notes])


def averages(r: Floats, A: Floats, species: tuple[str, ...], regime: Regime) -> Floats:
    """Long-run mean abundance ``(draws, species)``; NaN without a single bounded end.

    Growth is linear in abundance, so survivors average their equilibrium even if they cycle.
    """
    run, found = long_run(r, A, species, regime), np.full(r.shape, np.nan)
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
    if not len(known):
        return np.full(3, np.nan)
    # There is no interpolating toward the invasion rate of prey that run out, which is -inf.
    method: Literal["linear", "nearest"] = "linear" if np.isfinite(known).all() else "nearest"
    return np.quantile(known, [0.5, tail, 1 - tail], method=method)


def harvest(communities: Communities, rates: BySpecies) -> Harvest:
    """Remove each species at a per-capita rate, in every draw."""
    removed = by_species(rates, communities.species, "rates")
    kept = {one.name: getattr(communities, one.name) for one in fields(Communities)}
    kept["_r"], kept["_terms"] = with_forcing(kept["_r"], kept["_terms"], -removed)
    return Harvest(**kept, rates=removed)
