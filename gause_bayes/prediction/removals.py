"""The washout and transfers of a new culture: those of a condition, or those that are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gause_bayes.ecology.regimes import Regime, lasting_regime
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.conditions import Attributes, matching
from gause_bayes.experiment.protocol import Protocol, Subject, make_protocols
from gause_bayes.experiment.rounding import with_events_on_counts
from gause_bayes.model.events import Transfer, listed
from gause_bayes.model.model import Model
from gause_bayes.observations.attributes import CULTURE, Condition
from gause_bayes.observations.core import attribute_levels
from gause_bayes.problem.problem import Problem

Transfers = Transfer | Sequence[Transfer] | None


def dilution_attribute(problem: Problem) -> list[str]:
    """The attribute that holds the rate of washout, if there is one."""
    return [problem.model.dilution] if isinstance(problem.model.dilution, str) else []


def transfer_attributes(problem: Problem) -> list[str]:
    """The attributes that may tell which transfers a culture had, if the cultures differ."""
    if not any(transfer.culture for transfer in problem.model.transfers):
        return []
    first, *others = (culture.attributes for culture in problem.data.series)
    return [name for name in first if all(name in attributes for attributes in others)]


def equation_attributes(problem: Problem) -> tuple[str, ...]:
    """The attributes that the user's equations use."""
    system = problem.design.system
    return system.attributes if isinstance(system, UserSystem) else ()


def attributes_of(problem: Problem) -> Attributes:
    """The attributes in the formulas, and as further covariates those in the user's equations."""
    varied, data = problem.table.variation.attributes, problem.data
    used = [name for name in equation_attributes(problem) if name not in varied.typical]
    means = {x: float(np.mean([float(c.condition[x]) for c in data.series])) for x in used}
    levels = {name: attribute_levels(data, name) for name in used}
    levels = {name: each * (1 + (len(each) == 1)) for name, each in levels.items()}  # Both ends.
    return Attributes(varied.levels | levels, varied.typical | means, varied.covariates.union(used))


def cultures_like(problem: Problem, condition: Condition) -> list[int]:
    """The cultures kept under a condition or, with none, under as much of it as was tried."""
    numbers = {*attributes_of(problem).covariates, *dilution_attribute(problem)}
    factors = {name: value for name, value in condition.items() if name not in numbers}
    named = {CULTURE: condition[CULTURE]} if CULTURE in condition else {}
    tries = (matching(problem.data, part) for part in (condition, factors, named))
    return next(filter(None, tries))


@dataclass(frozen=True, eq=False)
class Removals:
    """The washout and the transfers of the cultures under a condition.

    A user's ``transfers`` and ``dilution`` take the place of the fit's, unless they are None.
    """

    problem: Problem
    condition: Condition
    transfers: tuple[Transfer, ...] | None = None
    dilution: float | None = None

    @cached_property
    def _treatments(self) -> list[tuple[Sequence[Transfer], float, float, float]]:
        """Each different pair of transfers and dilution, with its first start and last count."""
        problem, plans, distinct = self.problem, self.problem.design.cultures, dict[Any, Any]()
        names = problem.data.cultures
        given = [set(listed(transfer.culture) or names) for transfer in problem.model.transfers]
        had = [tuple(k for k, to in enumerate(given) if name in to) for name in names]
        stated = [self.condition[x] for x in dilution_attribute(problem) if x in self.condition]
        for c in cultures_like(problem, self.condition):
            dilution = float(stated[0]) if stated else plans[c].protocol.dilution
            dilution = dilution if self.dilution is None else self.dilution
            if self.transfers is not None:
                distinct[(), dilution] = self.transfers, dilution, -np.inf, -np.inf
            elif (had[c], dilution) not in distinct:
                # A culture that began late or ended early was under the same regime as the rest.
                transfers = tuple(replace(problem.model.transfers[k], culture=None) for k in had[c])
                alike = [plan for plan, places in zip(plans, had, strict=True) if places == had[c]]
                start, last = min(p.start for p in alike), max(float(p.times[-1]) for p in alike)
                distinct[had[c], dilution] = transfers, dilution, start, last
        return list(distinct.values())

    def _protocol(self, transfers: Sequence[Transfer], dilution: float, start: float) -> Protocol:
        species, times = self.problem.data.species, self.problem.design.cultures[0].times
        model = with_events_on_counts(
            Model(transfers=transfers), [np.append(start, times[times > start])]
        )
        ahead = [transfer for transfer in model.transfers if transfer.times[-1] >= start]
        culture = Subject({CULTURE: "new"}, start, np.ones(len(species), dtype=bool))
        return make_protocols(Model(transfers=ahead, dilution=dilution), species, [culture])[0]

    def protocols(self, start: float) -> list[Protocol]:
        """What each treatment would do to a culture of all species that begins at ``start``."""
        return [self._protocol(*treatment[:2], start) for treatment in self._treatments]

    @property
    def difference(self) -> str:
        """For a message, what the cultures differ in."""
        return "dilution" if len({each[1] for each in self._treatments}) > 1 else "transfers"

    @cached_property
    def regimes(self) -> list[Regime]:
        """Each different regime among the cultures."""
        regimes: list[Regime] = []
        for transfers, dilution, start, last_count in self._treatments:
            first = min((transfer.times[0] for transfer in transfers), default=0.0)
            done = self._protocol(transfers, dilution, max(start, first))
            new = lasting_regime(done.dilution, done.times, done.log_keep, last_count)
            for k, old in enumerate(regimes):
                if old.same_as(new):
                    regimes[k] = replace(old, notes=tuple(dict.fromkeys(old.notes + new.notes)))
                    break
            else:
                regimes.append(new)
        return regimes

    def one_regime_each(self, conditions: list[Condition], split: bool = False) -> list[Condition]:
        """The conditions, split by attributes until each has one regime, or else by cultures.

        With ``split`` they are split even if their regimes are alike, since the times may differ.
        """
        problem = self.problem

        def settled(parts: list[Condition]) -> bool:
            return all(len(replace(self, condition=part).regimes) == 1 for part in parts)

        if (alike := settled(conditions)) and not split:
            return conditions
        washout = dilution_attribute(problem) if self.dilution is None else []
        if not alike:
            options = [washout, *([*washout, name] for name in transfer_attributes(problem))]
            for parts in sorted((_split(problem, conditions, x) for x in options), key=len):
                if settled(parts):
                    return parts
        chosen: list[tuple[Condition, Condition, Regime]] = []
        for part in _split(problem, conditions, [CULTURE]):
            rest = {name: value for name, value in part.items() if name != CULTURE}
            (regime,) = replace(self, condition=part).regimes
            if not any(rest == other and regime.same_as(seen) for _, other, seen in chosen):
                chosen.append((part, rest, regime))
        return [part for part, _, _ in chosen]


def _split(problem: Problem, conditions: list[Condition], names: list[str]) -> list[Condition]:
    """Split each condition by the values that its cultures had of these attributes."""
    parts: list[Condition] = []
    for condition in conditions:
        like = [problem.data.series[c].condition for c in cultures_like(problem, condition)]
        new = [name for name in names if name not in condition]
        levels = [attribute_levels(problem.data, name) for name in new]
        seen = {tuple(each[name] for name in new) for each in like}
        for values in sorted(seen, key=lambda each: list(map(list.index, levels, each))):
            parts.append({**condition, **dict(zip(new, values, strict=True))})
    return parts
