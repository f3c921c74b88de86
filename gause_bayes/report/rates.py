"""The estimates in an ecologist's words: growth, death, feeding and the effects of treatments."""

import math
from typing import Any

import pandas as pd

from gause_bayes.equations.parameters import SHORTHAND
from gause_bayes.observations.attributes import describe
from gause_bayes.prediction.effects import every_contrast
from gause_bayes.problem.describe import typical_culture
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import Row
from gause_bayes.report.record import Overview
from gause_bayes.report.wording import digits_for, interval, joined, number

_NAMES = {"K": "carrying capacity", "h": "handling time", "e": "conversion efficiency"}
_GROWTH, _DEATH, _ATTACK = "growth rate", "death rate", "attack rate"
_MOST_SENTENCES = 4


def _name(problem: Problem, row: Row) -> str:
    """What an ecologist calls a row, or nothing. A death or an attack rate is its negative."""
    if row.group == "r":
        return _DEATH if row.sign == -1 else _GROWTH
    if row.group == "alpha" and row.sign == 1:
        return "competition coefficient"
    if row.group != "a":
        return _NAMES.get(row.group, "")
    if row.own:
        return "self-limitation" if row.sign == -1 else ""
    back, eats = problem.table.signs.A[row.index[::-1]], problem.model.kind == "predation"
    if row.sign == -1 and (back == 1 or (back == 0 and eats)):
        return _ATTACK
    return "gain from feeding" if (row.sign, back) == (1, -1) else ""


def _stated(values: Any, sign: int = 1, lead: str = "") -> str:
    """A table's row as an estimate and its interval, both times the ``sign``."""
    estimate = sign * values["estimate"]
    lower, upper = sorted([sign * values["lower"], sign * values["upper"]])
    limits = "" if math.isnan(lower) else f" ({lead}{interval(lower, upper)})"
    return number(estimate, digits_for(lower, upper)) + limits


def notes_on(fit: Overview, summary: pd.DataFrame) -> list[str]:
    """The usual name and the flags of each row. A death or attack rate has its positive value."""
    problem, flags, notes = fit.record.problem, summary.select_dtypes(bool), []
    names = {str(row.label): _name(problem, row) for row in problem.table.reported}
    for label, raised in zip(summary.index, flags.to_numpy(dtype=bool), strict=True):
        if (name := names.get(label)) in (_DEATH, _ATTACK):
            name = f"{name} {_stated(summary.loc[label], -1)}"
        notes.append("; ".join(filter(None, [name, *flags.columns[raised]])))
    return notes


def sentences(fit: Overview) -> list[str]:
    """What the data tell of the rates of one or two species, or of the user's derived rows."""
    problem, lead = fit.record.problem, f"{100 * fit.prob:g}% interval "
    vague = fit.summary.filter(["uninformed", "undetermined"]).any(axis=1)
    rows = [row for row in problem.table.reported if not vague.get(str(row.label), True)]
    variation, species = problem.table.variation, problem.data.species
    where = f" in {typical_culture(variation)}" if variation else ""

    def stated(row: Row) -> str:
        sign = -1 if _name(problem, row) in (_DEATH, _ATTACK) else 1
        return _stated(fit.summary.loc[str(row.label)], sign, lead)

    if fit.model.equations:
        derived = [row for row in rows if row.group == SHORTHAND][:_MOST_SENTENCES]
        return [f"{row.label} is {stated(row)}{where}." for row in derived]
    alone = "On its own" + " and undiluted" * bool(fit.model.transfers or fit.model.dilution)
    clauses: dict[str, list[str]] = {}
    for row in rows if len(species) <= 2 else ():
        name = _name(problem, row)
        if row.group in ("r", "K"):
            subject = f"{alone}{where}, {species[row.species]}"
            clauses.setdefault(subject, []).append(f"a {name} of {stated(row)}")
        elif name == _ATTACK or row.group == "h":
            prey, predator = row.label.names[:: 1 if name == _ATTACK else -1]
            clause = f"{'an' if name == _ATTACK else 'a'} {name} of {stated(row)}"
            clauses.setdefault(f"Feeding on {prey}{where}, {predator}", []).append(clause)
    return [f"{subject} has {joined(parts)}." for subject, parts in clauses.items()]


def treatment_sentences(fit: Overview) -> list[str]:
    """For each attribute, the contrasts whose intervals show a difference."""
    texts, lead = [], f"{100 * fit.prob:g}% interval "
    for name, table in every_contrast(fit.record.problem, fit.uncertainty, fit.prob).items():
        clear, baseline = [], describe({name: table.attrs["baseline"]})
        for (label, level), row in table.iterrows():
            free = bool(row.get("difference"))
            if row.lower > (same := 0 if free else 1) or row.upper < same:
                change = f"{'differs by' if free else 'is multiplied by'} {_stated(row, 1, lead)}"
                clear.append(f"{label} {change} at {describe({name: level})}")
        if not clear:
            texts.append(f"The data show no clear effect of {name}.")
            continue
        more = len(clear) - _MOST_SENTENCES
        rest = f" Clear contrasts not listed here: {more}." if more > 0 else ""
        texts.append(f"Compared with {baseline}, {'; '.join(clear[:_MOST_SENTENCES])}.{rest}")
    return texts
