"""A fit's draws under one condition: all that answers a question about a single community."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.ecology.communities import Communities
from gause_bayes.ecology.community import Community
from gause_bayes.observations.attributes import (
    CULTURE,
    Condition,
    Value,
    describe,
    find_level,
    level_name,
    names_in,
    shown,
)
from gause_bayes.problem.conditions import matching
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import RATES

#: A covariate with more values than this is shown at its lowest, its mean and its highest.
_MOST_VALUES = 12


@dataclass(frozen=True, eq=False)
class Scenario:
    """What the ``condition`` does not name is as in the typical culture."""

    problem: Problem
    whole: Parameters  #: a posterior's draws or one estimate, with the values of every culture
    condition: Condition

    @cached_property
    def draws(self) -> Parameters:
        """With the values under the condition in place of the typical ones."""
        return self.problem.table.variation.at(self.whole, self.condition)

    @property
    def community(self) -> Community:
        """At the estimate, or at each term's median."""
        r, A = np.median(self.draws.r, axis=0), np.median(self.draws.A, axis=0)
        return Community(r, A, self.problem.data.species)

    @cached_property
    def communities(self) -> Communities:
        return Communities(self.draws.r, self.draws.A, self.problem.data.species, self.remarks)

    @property
    def title(self) -> str:
        """The condition in words. A culture's name says it all, unless it was moved elsewhere."""
        if CULTURE in self.condition and self.cultures:
            return describe({CULTURE: self.condition[CULTURE]})
        return describe(self.condition)

    @property
    def caption(self) -> str:
        """For a figure: the title, and whether it is of no one culture."""
        return ", ".join(filter(None, [self.title, "typical culture" if self.remarks else ""]))

    @property
    def remarks(self) -> tuple[str, ...]:
        """That the rates are not those of any one culture, where that is so."""
        varied = [one for one in self.problem.table.variation.varied if one.row.rate]
        if all(set(group) <= self.condition.keys() for one in varied for group in one.groupings):
            return ()
        return ("This is for the typical culture. Replicates vary about it.",)

    @cached_property
    def cultures(self) -> list[int]:
        """Those of the data that were kept under the condition."""
        return matching(self.problem.data, self.condition)

    def replicate(self, rng: np.random.Generator) -> Parameters:
        """Like ``draws``, but each is of a new culture, with random effects of its own."""
        return self.problem.table.variation.at(self.whole, self.condition, rng)

    def usual_start(self, draws: Parameters) -> tuple[float, Floats]:
        """When the cultures under this condition began, and with what: ``(draws, species)``."""
        own = self.cultures or list(range(len(self.problem.data.cultures)))
        plans = [self.problem.design.cultures[c] for c in own]
        if len({(p.start, *p.present) for p in plans}) > 1 or any(p.interventions for p in plans):
            raise DataError(
                "The cultures under this condition did not all begin alike, or had pulses. Give "
                "the new culture's abundances as N0."
            )
        with np.errstate(divide="ignore"):
            N0 = np.exp(np.log(draws.N0[:, own]).mean(axis=1))
        if draws.N0_typical is not None:
            N0 = np.where((draws.N0_typical > 0) & (N0 > 0), draws.N0_typical, N0)
        return plans[0].start, N0


def only_scenario(problem: Problem, draws: Parameters) -> Scenario:
    """That of a fit which was asked without a condition. Its rates must not depend on one."""
    if names := problem.table.variation.depends_on(RATES):
        example = ", ".join(_keyword(problem, name) for name in names)
        raise DataError(
            f"The rates depend on {some_of(names)}, so there is no one answer. Choose a condition "
            f"first, as in fit.at({example}). A posterior also has outcomes(by={names[0]!r})."
        )
    return Scenario(problem, draws, {})


def _keyword(problem: Problem, name: str) -> str:
    level = problem.table.variation.attributes.levels[name][-1]
    value = repr(level) if isinstance(level, str) else level_name(level)
    return f"{name}={value}" if name.isidentifier() else f"**{{{name!r}: {value}}}"


def asked_condition(problem: Problem, given: Mapping[str, Any]) -> Condition:
    """A user's keywords, checked. A culture brings its own attributes, unless others are given."""
    attributes, data, condition = problem.table.variation.attributes, problem.data, {}
    if CULTURE in given:
        name = find_level(CULTURE, given[CULTURE], data.cultures)
        own = data.series[data.cultures.index(str(name))].condition
        condition = {key: own[key] for key in (CULTURE, *attributes.levels)}
    others = {key: value for key, value in given.items() if key != CULTURE}
    return condition | {key: attributes.checked(key, value) for key, value in others.items()}


def doubts_about(
    problem: Problem, condition: Condition, needed: Sequence[str], argument: str = ""
) -> list[str]:
    """Warnings: a condition lacks some of the ``needed`` attributes, or is far from the data."""
    attributes = problem.table.variation.attributes
    found = attributes.extrapolations(condition)
    if assumed := {name: attributes.typical[name] for name in needed if name not in condition}:
        first = next(iter(assumed))
        remedy = (
            f"Add {first!r} to {argument}=" if argument else f"To choose, give {first}= as well"
        )
        found.append(
            f"The answer also depends on {some_of(list(assumed))}, and is for {describe(assumed)}. "
            f"{remedy}."
        )
    return found


def conditions_over(problem: Problem, names: Sequence[str]) -> list[Condition]:
    """The combinations of these attributes that the cultures had, in order."""
    attributes, cultures = problem.table.variation.attributes, problem.data.series
    levels: dict[str, list[Value]] = {CULTURE: list(problem.data.cultures), **attributes.levels}
    dense = [n for n in names if n in attributes.covariates and len(levels[n]) > _MOST_VALUES]
    others = [name for name in names if name not in dense]
    seen = {tuple(levels[n].index(c.condition[n]) for n in others) for c in cultures}
    spans = [(levels[n][0], attributes.typical[n], levels[n][-1]) for n in dense]
    found: list[Condition] = []
    for places, values in itertools.product(sorted(seen), itertools.product(*spans)):
        own = {name: levels[name][k] for name, k in zip(others, places, strict=True)}
        own |= dict(zip(dense, values, strict=True))
        found.append({name: own[name] for name in names})
    return found


def every_scenario(problem: Problem, draws: Parameters) -> list[Scenario]:
    """One for each condition in the data that has rates of its own."""
    names = problem.table.variation.depends_on(RATES)
    return [Scenario(problem, draws, own) for own in conditions_over(problem, names)]


def scenarios_by(problem: Problem, draws: Parameters, by: Any) -> tuple[list[Scenario], list[str]]:
    """One for each combination of the attributes that a user's ``by`` names, and any warnings."""
    names, variation = names_in(by), problem.table.variation
    for name in names:
        if name != CULTURE:
            variation.attributes.require(name)
    conditions = [asked_condition(problem, own) for own in conditions_over(problem, names)]
    doubts = doubts_about(problem, conditions[0], variation.depends_on(RATES), "by")
    return [Scenario(problem, draws, own) for own in conditions], doubts


def outcomes_of(scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """The probability of each outcome, with a row for each condition."""
    each = [scenario.communities.outcomes() for scenario in scenarios]
    keys = pd.DataFrame([{k: shown(v) for k, v in own.condition.items()} for own in scenarios])
    keys = keys[[CULTURE]] if CULTURE in keys else keys
    table = pd.DataFrame([own.to_dict() for own in each], keys.set_index(list(keys)).index)
    notes = defaultdict(list)
    for scenario, own in zip(scenarios, each, strict=True):
        for text in own.attrs["notes"]:
            notes[text].append(scenario.title)
    table = table.fillna(0.0).rename_axis(columns="outcome")
    table.attrs["notes"] = tuple(
        text if len(where) == len(each) else f"At {'; '.join(where)}: {text}"
        for text, where in notes.items()
    )
    return table
