"""The long run of a posterior: outcomes, derived quantities, and what a harvest does to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import BySpecies, Floats, by_species
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import Label
from gause_bayes.base.progress import long_call, stage
from gause_bayes.ecology import quantities
from gause_bayes.ecology.dynamics import Dynamics
from gause_bayes.ecology.outcomes import LongRun
from gause_bayes.ecology.search import long_run, search

Table = TypeVar("Table", pd.DataFrame, "pd.Series[float]")

#: A species that falls below this share of its peak would be lost from most real cultures.
_DEEP = 1e-6
_ONLY_SHARES = Finding(
    "only_shares",
    "Shares without totals show only differences between the species' growth. Whether the whole "
    "culture lasts, washes out or grows without bound rests on the priors, and so does what "
    "another dilution or a harvest would do.",
)
#: What may hold in some of the draws, by the code of its note.
_IN_SOME_DRAWS = {
    "limit_cycle": "the populations can cycle for ever, on a limit cycle",
    "deep_cycle": "the cycle takes a species below a millionth of its peak, or is too slow to "
    "follow, so a real culture might lose a species that persists here",
    "alternative_states": "the same species can end in more than one state, depending on the start",
    "prey_run_out": "q is below 0, so that a predator eats the last of its prey if those start "
    "rare enough; near q = 0 that may be far below one individual",
    "depends_on_start": "the end depends on the start",
    "several_equilibria": "there are several equilibria with every species, which are left out",
    "cycle_undecided": "a limit cycle was neither found nor ruled out",
    "cycle_unmeasured": "there is a limit cycle that was too slow to measure",
    "no_steady_state": "the whole community has no steady state, or several. Those are left out",
}


@dataclass(frozen=True, eq=False, repr=False)
class Communities:
    """One community for each draw of a posterior."""

    _dynamics: Dynamics
    _remarks: tuple[str, ...] = ()  #: on whose rates these are, and under which regime
    _shares_only: bool = False  #: whether the data left the scale of abundance open

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species."""
        return self._dynamics.species

    @cached_property
    def _long_run(self) -> LongRun:
        return long_run(self._dynamics)

    @property
    def _searched(self) -> LongRun | None:
        """The long run, for answers that Lotka–Volterra gets by linear algebra alone."""
        return None if self._dynamics.linear else self._long_run

    @cached_property
    def _derived(self) -> dict[Label, Floats]:
        with long_call(), stage("deriving quantities"):
            return quantities.derived(self._dynamics, self._searched, self._shares_only)

    @property
    def _notes(self) -> list[str]:
        """The notes that every answer carries."""
        return [*self._remarks, _ONLY_SHARES] if self._shares_only else [*self._remarks]

    def _share_notes(self, **shares: float) -> list[Finding]:
        """A note for each of these codes that holds in some share of the draws."""
        notes = []
        for code, share in shares.items():
            where = f"In {100 * share:.3g}% of the draws" if len(self._dynamics) > 1 else "Here"
            if share:
                notes.append(Finding(code, f"{where} {_IN_SOME_DRAWS[code]}.", share=float(share)))
        return notes

    def _with_basis(self, table: Table) -> Table:
        """Attach what the probabilities rest on, as figures and as notes."""
        run, dynamics, notes = self._long_run, self._dynamics, self._notes
        if dynamics.regime.cyclic and dynamics.n > 1 and not dynamics.diagonal.any(axis=1).all():
            text = (
                "No species limits itself, so transfers can drive cycles so wide that a real "
                "culture would lose a species that persists here."
            )
            notes.append(Finding("no_self_limitation", text))
        notes += sample_notes(run.examined, len(self._dynamics))
        if not dynamics.linear:
            cycles, draws = run.widest_cycles, run.examined
            shallow = (cycles.swing <= -np.log(_DEEP)).sum()
            notes += self._share_notes(
                limit_cycle=run.cycling.mean(),
                deep_cycle=(run.cycling.sum() - shallow) / draws,
                alternative_states=(run.attractors.count(draws) > run.sets.count(draws)).mean(),
                prey_run_out=run.dynamics.exhaustible.any(axis=(1, 2)).mean(),
            )
        varies = float(np.average(run.depends_on_start, weights=run.weight))
        if len(dynamics) > 1:
            notes += self._share_notes(depends_on_start=varies)
        figures = {"draws": len(dynamics), "examined": run.examined, "depends_on_start": varies}
        table.attrs.update({**figures, "notes": tuple(notes)}.items())
        return table

    def outcomes(self) -> "pd.Series[float]":
        """The probability of each long-run outcome, as for a Bayesian fit."""
        return self._with_basis(self._long_run.probabilities())

    def persistence(self) -> pd.DataFrame:
        """The probability of each species' fates, as for a Bayesian fit."""
        return self._with_basis(self._long_run.persistence())

    def derived(self, prob: float = 0.95) -> pd.DataFrame:
        """Derived quantities with their intervals, as for a Bayesian fit."""
        rows = [[*median_interval(v, prob), 1 - np.isnan(v).mean()] for v in self._derived.values()]
        index = pd.Index([str(label) for label in self._derived], name="quantity")
        table = pd.DataFrame(rows, index, ["estimate", "lower", "upper", "exists"])
        notes, regime = self._notes, self._dynamics.regime
        if run := self._searched:
            interior = quantities.interior_equilibria(run.dynamics, run)
            undecided = (run.unsettled & ~run.cycling).mean()
            notes += sample_notes(run.examined, len(self._dynamics)) + self._share_notes(
                several_equilibria=(interior.count(run.examined) > 1).mean(),
                cycle_undecided=undecided,
                cycle_unmeasured=(run.cycling.sum() - len(run.widest_cycles)) / run.examined,
            )
            if len(self.species) > 1:
                table.loc["limit_cycle"] = [run.cycling.mean(), np.nan, np.nan, 1 - undecided]
        if regime.cyclic:
            which = "the transfer after the longest gap" if len(regime.gaps) > 1 else "a transfer"
            text = (
                "Under transfers, an equilibrium and an invasion rate are averages over a cycle. "
                f"before_transfer is the state just before {which}, where a culture can stay on "
                "a cycle that repeats. Any period and damping are those seen at that moment."
            )
            notes.append(Finding("cycle_averages", text))
        if self._shares_only:
            text = (
                "Abundances are given as shares. Niche overlaps and fitness ratios are left out, "
                "since they change with a common shift of all rates. An invasion rate is known "
                "only as growth relative to the residents."
            )
            notes.append(Finding("given_as_shares", text))
        table.attrs["notes"] = tuple(notes)
        return table

    @cached_property
    def _removals(self) -> tuple[Floats, Floats]:
        if len(self.species) < 2 + self._shares_only:
            raise DataError(
                "Keystoneness is the shift in the other species when one is removed, so it needs "
                "at least two species, or three if only shares were read."
            )
        return quantities.removals(self._dynamics, self._searched)

    def keystoneness(self, prob: float = 0.95) -> pd.DataFrame:
        """How far the others shift when each species is removed, as for a Bayesian fit."""
        (whole, without), rows = self._removals, []
        for k, shift in enumerate(quantities.bray_curtis(whole, without, self._shares_only).T):
            known = ~np.isnan(shift)
            before, after = (np.delete(x[known], k, axis=1) > 0 for x in (whole, without[:, k]))
            counts = whole[known, k] > 0, (before & ~after).sum(1), (after & ~before).sum(1)
            means = [x.mean() if known.any() else np.nan for x in counts]
            rows.append([*median_interval(shift, prob), *means, known.mean()])
        columns = ["estimate", "lower", "upper", "persists", "lost", "gained", "exists"]
        table = pd.DataFrame(rows, pd.Index(self.species, name="species"), columns)
        left_out = self._share_notes(no_steady_state=np.isnan(whole).any(axis=1).mean())
        sampled = sample_notes(len(whole), len(self._dynamics))
        table.attrs["notes"] = (*self._notes, *sampled, *left_out)
        return table.sort_values(["estimate", "upper"], ascending=False, kind="stable")

    def harvested(self, rates: BySpecies) -> "Harvest":
        """The communities when each species is also removed at a per-capita rate."""
        removed = by_species(rates, self.species, "rates")
        dynamics = replace(self._dynamics, forcing=self._dynamics.forcing - removed)
        return Harvest(dynamics, self._remarks, self._shares_only, rates=removed)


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
        """The long-run averages without the harvest and with it, draw for draw."""
        run = self._long_run
        # Resample the draws that were examined, so that each counts alike.
        marks = (np.arange(run.examined) + 0.5) / run.examined * run.weight.sum()
        some = np.searchsorted(np.cumsum(run.weight), marks)
        spared = replace(run.dynamics, forcing=run.dynamics.forcing + self.rates).take(some)
        with long_call():
            before = long_run(spared) if spared.linear else search(spared)
        examined = before.weight > 0
        return before.averages[examined], run.averages[some[examined]]

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """What the harvest does to each species' long-run average abundance.

        ``before`` and ``after`` are medians. ``change`` is the median difference, ``lower, upper``
        its interval, and ``p_increase`` the probability that it is above 0. They come from the
        draws that have one bounded end both ways, whose share is ``exists``.
        """
        error = 1e-10 if self._dynamics.linear else 1e-6
        table = change_table(self.species, *self._averages, prob, error)
        table.attrs["notes"] = tuple(self._notes)
        return table

    def __repr__(self) -> str:
        rates = ", ".join(f"{name} {x:g}" for name, x in zip(self.species, self.rates, strict=True))
        table = self.summary().rename_axis(None).to_string(float_format="{:.4g}".format)
        outcomes = self.outcomes().sort_values(ascending=False, kind="stable")
        likely = ", ".join(f"{name} {100 * p:.3g}%" for name, p in outcomes[:6].items() if p)
        heading = f"Long-run averages under a harvest ({rates}), with 95% intervals of the change"
        return "\n".join([heading, table, f"Outcomes: {likely}", *self._notes])


def sample_notes(examined: int, draws: int) -> list[Finding]:
    """A note if fewer than all of the draws were examined."""
    text = f"{examined} of {draws} draws were examined, and stand for the rest."
    return [Finding("draws_sampled", text, examined=examined)] if examined < draws else []


def change_table(
    species: Sequence[str], before: Floats, after: Floats, prob: float, error: float
) -> pd.DataFrame:
    """A harvest's summary, from levels ``(draws, species)`` that have this relative ``error``."""
    known = ~np.isnan(before + after).any(axis=1)
    rows = []
    for old, new in zip(before[known].T, after[known].T, strict=True):
        # Rounding must not give a direction to what the harvest leaves as it was.
        change = np.where(np.isclose(new, old, rtol=error, atol=0), 0.0, new - old)
        rises = (change > 0).mean() if known.any() else np.nan
        medians = median_interval(old, prob)[0], median_interval(new, prob)[0]
        rows.append([*medians, *median_interval(change, prob), rises, known.mean()])
    columns = ["before", "after", "change", "lower", "upper", "p_increase", "exists"]
    return pd.DataFrame(rows, pd.Index(species, name="species"), columns)


def median_interval(values: Floats, prob: float) -> Floats:
    """The median and the equal-tailed interval of the values that are not NaN."""
    tail, known = (1 - check_prob(prob)) / 2, values[~np.isnan(values)]
    if not len(known):
        return np.full(3, np.nan)
    # There is no interpolating toward the invasion rate of prey that run out, which is -inf.
    method: Literal["linear", "nearest"] = "linear" if np.isfinite(known).all() else "nearest"
    return np.quantile(known, [0.5, tail, 1 - tail], method=method)
