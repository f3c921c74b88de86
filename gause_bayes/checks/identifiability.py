"""Estimates that the data cannot determine, and the data that would."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools
from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import Label
from gause_bayes.checks.findings import Findings, note
from gause_bayes.classical.combinations import hidden_states, only_combined
from gause_bayes.equations.declarations import Holder, Unit
from gause_bayes.equations.forms import RESPONSES, TERMS
from gause_bayes.equations.parameters import AT_MEAN, DERIVED, PARAMETERS
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE
from gause_bayes.observations.attributes import CULTURE
from gause_bayes.prediction.uncertainty import trails_off
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import BESIDE_CURVES, Row

_MOST_DIFFERENCES = 6


def blind_spots(problem: Problem, draws: Parameters) -> Findings:
    """Notes on uncounted species and on shares, with the terms that are left without a meaning.

    For the user's equations, the note is on the parameters that only combinations determine.
    """
    if problem.model.equations:
        curves = problem.for_curves()
        finding = only_combined(curves, np.median(curves.table.points(draws), axis=0))
        return Findings((finding,), (), tuple(finding.figures["labels"])) if finding else Findings()
    findings = _uncounted(problem) + _unitless(problem) + _never_apart(problem)
    return findings + _only_shares(problem, draws) if problem.design.only_shares else findings


def _uncounted(problem: Problem) -> Findings:
    """A note on species that are in a mixture but have no counts there."""
    data, places = problem.data, []
    for i, name in enumerate(data.species):
        hiding = [
            c for c in data.series if c.present[i] and not c.counted[i] and c.present.sum() > 1
        ]
        if hiding:
            where = (
                f" in {some_of([repr(c.name) for c in hiding], 2)}" if len(data.series) > 1 else ""
            )
            places.append(name + where)
    if not places:
        return Findings()
    statement = "Present but not counted, so that its curve rests on the equations"
    return note(Finding("uncounted", f"{statement}: {some_of(places, 4)}.", species=places))


def unitless_species(problem: Problem) -> Bools:
    """The species that are never read, even in a total, and so could be in any unit."""
    n, unseen = len(problem.data.species), np.ones(len(problem.data.species), dtype=bool)
    if problem.model.equations:
        return ~unseen  # The equations may give a hidden state its unit: see ``only_combined``.
    for culture in problem.data.series:
        has_total = len(culture.means(n)[0]) > 0
        # Beside shares, a total can hide any amount of a species that is not among them.
        weighed = has_total and not (problem.data.relative and culture.counted.any())
        unseen &= ~(culture.counted | (culture.present & weighed))
    known = [_has_unit_of(problem, row) for row in problem.table.rows if row.fixed]
    # A known ratio of two species gives one a unit only once the other has one.
    while settling := [units for units in known if (units & unseen).sum() == 1]:
        unseen &= ~settling[0]
    return unseen


def _unitless(problem: Problem) -> Findings:
    unseen = unitless_species(problem)
    rows = [row for row in problem.table.reported if (_has_unit_of(problem, row) & unseen).any()]
    if not rows:
        return Findings()
    names, labels = np.array(problem.data.species)[unseen].tolist(), [str(r.label) for r in rows]
    start = next((row.label for row in rows if row.group in ("N0", "pulse")), rows[0].label)
    statement = (
        f"Nothing measures {some_of(names)}, whose abundance therefore has no unit. The data "
        f"cannot determine {some_of(labels, 8)}, nor the height of its curve."
    )
    remedy = f"A known start would settle the unit: fixed={{{str(start)!r}: ...}}."
    return _undetermined("no_unit", statement, remedy, rows)


def _never_apart(problem: Problem) -> Findings:
    """A note on species that appear only together and in totals, and so could change places."""
    cultures, names = problem.data.series, problem.data.species
    known = {row.species for row in problem.table.rows if row.fixed}
    together = defaultdict(list)
    for i in np.flatnonzero(~np.any([culture.counted for culture in cultures], axis=0)).tolist():
        if i not in known:
            together[tuple(culture.present[i] for culture in cultures)].append(i)
    mixed = {i for group in together.values() if len(group) > 1 for i in group}
    if not mixed:
        return Findings()
    rows = [
        row
        for row in problem.table.reported
        if row.group not in ("sigma", "baseline")
        and (row.species in mixed or (row.field == "A" and row.index[1] in mixed))
    ]
    statement = (
        f"{some_of([names[i] for i in sorted(mixed)])} are never counted, and never apart, so the "
        "data cannot determine the terms of any one of them."
    )
    remedy = "Add their monocultures, or give their starts in fixed=."
    return _undetermined("never_apart", statement, remedy, rows)


def _undetermined(code: str, statement: str, remedy: str, rows: list[Row]) -> Findings:
    labels = [str(row.label) for row in rows]
    return Findings((Finding(code, statement, remedy, labels=labels),), unknown=tuple(labels))


def _has_unit_of(problem: Problem, row: Row) -> Bools:
    """The species in whose units of abundance a row is."""
    involved = np.zeros(len(problem.data.species), dtype=bool)
    unit = PARAMETERS[row.group].unit if row.group in PARAMETERS else Unit()
    if unit.abundance or _attacks_with_exponent(problem, row):
        involved[row.species] = True
    if unit.partner:
        involved[row.index[1]] = True
    return involved


def _attacks_with_exponent(problem: Problem, row: Row) -> bool:
    """Whether a row is a predator's effect on its prey, and is per prey to some power."""
    rows = problem.table.rows if row.group == "a" else ()
    forms = [other for other in rows if other.group == AT_MEAN and other.meal == row.index[::-1]]

    def value(group: str, *index: int) -> float:
        fixed = next(x.fixed for x in rows if (x.group, x.index) == (group, index))
        return np.nan if fixed is None else fixed

    return any(DERIVED[AT_MEAN].factor(value, x.cell._replace(mean_prey=2.0)) != 1 for x in forms)


def _only_shares(problem: Problem, draws: Parameters) -> Findings:
    rows = [r for r in problem.table.reported if r.rate or r.group in ("N0", "pulse", "effect")]
    names, differences = problem.data.species, []
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        low, middle, high = np.quantile(draws.r[:, i] - draws.r[:, j], [0.025, 0.5, 0.975])
        pair = f"{Label('r', names[i])} − {Label('r', names[j])}"
        differences.append(f"{pair} = {middle:.3g} ({low:.3g} to {high:.3g})")
    statement = (
        "Shares without a total cannot tell how fast the whole community grows, nor how large it "
        "is. So each r, a, K and N0 by itself is mostly the priors' doing, and forecasts are "
        "shares. They do bear on differences of rates, which .derived() lists; with 95% "
        f"intervals, {some_of(differences, _MOST_DIFFERENCES)}."
    )
    remedy = "For absolute rates, read the table with total=."
    return _undetermined("only_shares", statement, remedy, rows)


def is_scatter(problem: Problem, row: Row) -> bool:
    """Whether a row is part of the error model, and so no answer to the user's question."""
    differing = problem.model.replicates == "different" and row.label.effect == f"sd[{CULTURE}]"
    return differing or row.group in BESIDE_CURVES


def effects_near_zero(problem: Problem, summary: pd.DataFrame) -> Findings:
    """A note on terms of a fixed sign whose intervals in a ``summary`` reach 0."""
    rows = [row for row in problem.table.reported if str(row.label) in summary.index]
    restated = {row.index for row in rows if row.group == "alpha"}
    values, near_zero, unlimited = summary[["lower", "estimate", "upper"]].to_numpy(), [], []
    for row in rows:
        amount = row.logged and not row.system
        if amount or row.sign == FREE or row.group == "K" or is_scatter(problem, row):
            continue
        lower, estimate, upper = row.sign * values[summary.index.get_loc(str(row.label))]
        reaches = min(lower, upper) <= 0 or (row.logged and trails_off(lower, estimate, upper))
        if reaches and not (row.group == "a" and row.index in restated):
            near_zero.append(str(row.label))
            if row.own and problem.table.signs.capacity[row.species]:
                unlimited.append(problem.data.species[row.species])
    if not near_zero:
        return Findings()
    text = f"The data cannot tell these from zero: {some_of(near_zero)}."
    if unlimited:
        text += f" So the K of {some_of(unlimited)} may be far higher than its estimate."
    return note(Finding("may_be_zero", text, labels=near_zero, unlimited=unlimited))


def what_would_settle(problem: Problem, vague: Collection[str]) -> str:
    """A sentence on the data that would inform the rates among these labels."""
    if problem.model.equations:
        hidden = hidden_states(problem)
        readings = f"readings of {some_of(hidden)}, " if hidden else ""
        return f"What may settle that: {readings}cultures from other starts, or values in fixed=."
    wanted: dict[str, dict[str, None]] = {}
    for row in problem.table.reported:
        if str(row.label) in vague and (row.dynamic or not row.logged) and row.group != "baseline":
            remedy, subject = _remedy(problem, row)
            wanted.setdefault(remedy, {})[subject] = None
    parts = [remedy.format(some_of(list(subjects), 4)) for remedy, subjects in wanted.items()]
    return f"What would settle that: {'; '.join(parts)}." if parts else ""


def grown_alone(problem: Problem) -> set[int]:
    """The species that have a monoculture."""
    cultures = problem.design.cultures
    return {int(np.argmax(plan.present)) for plan in cultures if np.sum(plan.present) == 1}


def _remedy(problem: Problem, row: Row) -> tuple[str, str]:
    """The data that would inform a row: a phrase with a ``{}``, and the species that fill it."""
    names, i = problem.design.channels, row.species
    present = np.array([plan.present for plan in problem.design.cultures])
    between = row.field == "A" and not row.own
    if row.parent:
        return "more cultures of {} under each condition", names[i]
    if row.group == "effect":
        return "more counts of {} just before and after the perturbation", names[i]
    if problem.design.only_shares:
        return "totals beside the shares of {}", names[i]
    if not any(
        culture.counted[i] or culture.present.sum() == 1 == culture.present[i]
        for culture in problem.data.series
    ):
        return "direct counts of {}", names[i]
    if (term := TERMS.get(row.group)) and term.feeding:
        if not RESPONSES[problem.model.response].prey_dependent:
            return "cultures with very few and very many of {}, and of its prey", names[i]
        return "cultures in which {} meets both very few and very many prey", names[i]
    if term and term.holder is Holder.GROWER:
        return "more counts of {} soon after the start", names[i]
    if between and not present[:, row.index].all(axis=1).any():
        return "cultures that hold both {}", " and ".join(names[k] for k in sorted(row.index))
    if i not in grown_alone(problem):
        return "monocultures of {}", names[i]
    if between:
        return "mixtures that start from other proportions of {}", names[row.index[1]]
    if row.group == "r" and problem.model.transfers:
        return "counts of {} soon after a transfer", names[i]
    if row.group == "r":
        return "more counts of {} while far from equilibrium", names[i]
    return "counts of {} at high abundance, until growth levels off", names[i]
