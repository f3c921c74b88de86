"""Tables of how parameters differ: their values under a condition, and contrasts between two."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.equations.parameters import AT_MEAN, DERIVED, POWER
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE
from gause_bayes.observations.attributes import Condition, describe, shown
from gause_bayes.prediction.removals import attributes_of, equation_attributes
from gause_bayes.prediction.scenarios import asked_condition, conditions_over, doubts_about
from gause_bayes.prediction.uncertainty import Interval, Sampled, Uncertainty, lopsided, near_zero
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK, Row

#: Values that differ by less than this share differ only by rounding.
_ROUNDING = 1e-12
_MOST_GROUPS = 24
_NEVER_ZERO = ("N0", "pulse", POWER)


def shared_rows(problem: Problem) -> list[Row]:
    """The quantities that a condition has: all but the effects and single cultures' amounts."""
    rows = [row for row in problem.table.rows if row.group != AT_MEAN]
    return [row for row in rows if not (row.parent or row.field in ("N0", "pulse"))]


def interval_of(row: Row, draws: Parameters, uncertainty: Uncertainty, prob: float) -> Interval:
    """A row's interval, within its sign, in ``draws`` made from those of ``uncertainty``."""
    values = row.of(draws)
    interval = uncertainty.interval(values, prob, row.logged)
    if row.sign * interval.estimate <= 0 or row.sign == FREE:  # A regression does not keep signs.
        return interval
    near, far = sorted([row.sign * interval.lower, row.sign * interval.upper])
    if isinstance(uncertainty, Sampled) and row.group not in _NEVER_ZERO:
        # No draw of a fixed sign is 0, so no quantile is. A ratio is infinite if its divisor is 0.
        median, ratio = abs(interval.estimate), row.group in DERIVED and not row.prior
        if ratio and near_zero(median, far, prob):
            far = np.inf
        # A posterior that is merely wide in logs does not lean on 0.
        leans = ratio or lopsided(*np.quantile(np.abs(values), [0.025, 0.5, 0.975]))
        near = 0.0 if leans and near_zero(near, median, prob) else near
    lower, upper = sorted([row.sign * max(near, 0.0) + 0.0, row.sign * far])
    return interval._replace(lower=lower, upper=upper)


def condition_table(
    problem: Problem, uncertainty: Uncertainty, condition: Condition, prob: float
) -> pd.DataFrame:
    """The ``estimate, sd, lower, upper`` under a condition of each quantity that is not known."""
    draws, rows = problem.table.variation.at(uncertainty.draws, condition), {}
    for row in shared_rows(problem):
        values = row.of(draws)
        if problem.table.products[row.label].varies or _differ(values, values[0]):
            rows[str(row.label)] = interval_of(row, draws, uncertainty, prob)
    index = pd.Index(list(rows), name="parameter")
    return pd.DataFrame(list(rows.values()), index, Interval._fields, dtype=float)


def _differ(one: Floats, other: Any) -> bool:
    return not np.allclose(one, other, rtol=_ROUNDING, atol=0, equal_nan=True)


def contrast_table(
    problem: Problem,
    uncertainty: Uncertainty,
    attribute: str,
    baseline: Any,
    others: Mapping[str, Any],
    prob: float,
) -> tuple[pd.DataFrame, list[str]]:
    """The table that a fit's ``contrast`` returns, and its warnings."""
    if not isinstance(attribute, str) or attribute in others:
        raise DataError("Give contrast the name of one attribute, and values only for the others.")
    variation = problem.table.variation
    if attribute in equation_attributes(problem) and attribute not in variation.attributes.levels:
        raise DataError(
            f"The equations use {attribute} itself, so no parameter differs between its values. "
            f"To compare those, use at({attribute}=…), and then predict() or community."
        )
    variation.attributes.require(attribute)
    levels = [each[attribute] for each in conditions_over(problem, [attribute])]
    base = levels[0] if baseline is None else variation.attributes.checked(attribute, baseline)

    condition = asked_condition(problem, {**others, attribute: base})
    old, rows, entries = variation.at(uncertainty.draws, condition), shared_rows(problem), []
    for level in levels:
        new = variation.at(
            uncertainty.draws, asked_condition(problem, {**others, attribute: level})
        )
        for place, row in enumerate(rows):
            if _differ(row.of(new), row.of(old)):
                change = _change(row, new, old, uncertainty, prob)
                entries.append(
                    (place, {"parameter": str(row.label), "level": shown(level), **change})
                )
    if not entries:
        raise DataError(f"No estimate depends on {attribute}, since its effects are fixed at 0.")
    table = pd.DataFrame([entry for _, entry in sorted(entries, key=lambda pair: pair[0])])
    table = table.set_index(["parameter", "level"])
    if not table.difference.any():
        del table["difference"]
    table.attrs["baseline"] = shown(base)
    needed = _interacting(problem, attribute)
    idle = {x: value for x, value in attributes_of(problem).typical.items() if x not in needed}
    return table, doubts_about(problem, {**idle, **condition}, needed)


def _change(
    row: Row, new: Parameters, old: Parameters, uncertainty: Uncertainty, prob: float
) -> dict[str, Any]:
    """The ratio of a row's values, or their difference if its sign is free."""
    free = row.sign == FREE
    with np.errstate(divide="ignore", invalid="ignore"):
        values = row.of(new) - row.of(old) if free else row.of(new) / row.of(old)
    estimate, _, lower, upper = uncertainty.interval(values, prob, logged=not free)
    change: dict[str, Any] = {"estimate": estimate, "lower": lower, "upper": upper}
    if isinstance(uncertainty, Sampled):
        change["p_greater"] = np.mean(values > (0 if free else 1))
    return change | {"difference": free}


def _interacting(problem: Problem, attribute: str) -> list[str]:
    """The attributes on which a contrast in this one depends."""
    varied = problem.table.variation.varied
    names = [
        name
        for one in varied
        for x in one.columns
        if attribute in x.attributes
        for name in x.attributes
    ]
    # The difference in an a follows its alpha of either sign, and also all that scales a_ii.
    for species in {x.row.species for x in varied if x.row.group == "alpha" and x.row.sign == FREE}:
        scaling = [
            name for x in varied if x.row.rate and x.row.species == species for name in x.attributes
        ]
        names += scaling if attribute in scaling else []
    return list(dict.fromkeys(names))


def every_contrast(
    problem: Problem, uncertainty: Uncertainty, prob: float
) -> dict[str, pd.DataFrame]:
    """Each attribute's contrasts, less any ``a`` that only restates a ``K`` or an ``alpha``."""
    table, tables = problem.table, {}
    keyed = {one.row.label for one in table.variation.varied}
    restated = {row.index for row in table.rows if row.group in TEXTBOOK}
    follow = [
        str(row.label)
        for row in table.rows
        if row.group == "a" and row.index in restated and row.label not in keyed
    ]
    for name in table.variation.attributes.typical:
        with contextlib.suppress(DataError):  # Its effects may all be fixed at 0.
            contrasts = contrast_table(problem, uncertainty, name, None, {}, prob)[0]
            tables[name] = contrasts[~contrasts.index.isin(follow, level="parameter")]
            typical = table.variation.attributes.typical
            held = {x: typical[x] for x in _interacting(problem, name) if x != name}
            note = Finding("attributes_held", f"These are at {describe(held)}.", condition=held)
            tables[name].attrs["notes"] = (note,) if held else ()
    return tables


def grouping_attributes(problem: Problem) -> list[str]:
    """The attributes by which curves are best grouped: as many as a figure holds."""
    attributes, chosen = attributes_of(problem), list[str]()
    for name in sorted(attributes.typical, key=lambda name: len(attributes.levels[name])):
        groups = {tuple(c.condition[x] for x in (*chosen, name)) for c in problem.data.series}
        if 1 < len(groups) <= _MOST_GROUPS and (
            not chosen or len(groups) < len(problem.data.series)
        ):
            chosen.append(name)
    return chosen
