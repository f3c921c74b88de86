"""The parts of a report that show how the cultures differ."""

from collections.abc import Sequence
from functools import partial

from gause_bayes.ecology.outcomes import outcome_name
from gause_bayes.fits.conditional import ConditionalFit
from gause_bayes.fits.fit import Fit
from gause_bayes.observations.attributes import describe
from gause_bayes.prediction.effects import every_contrast, grouping_attributes
from gause_bayes.prediction.scenarios import Scenario, outcomes_of
from gause_bayes.problem.describe import reading_effects
from gause_bayes.report.blocks import Block, Table, Text, plate
from gause_bayes.report.phrases import digits_for, interval, number, percent

_MOST_ROWS = 120


def titled(title: str, under: ConditionalFit) -> str:
    """A figure's title, with its condition if there is one."""
    return " at ".join(filter(None, [title, under.scenario.title]))


def effects(fit: Fit, prob: float) -> list[Block]:
    """The figures of the effects and the tables of contrasts; nothing if nothing varies."""
    problem = fit.record.problem
    if not (variation := problem.table.variation):
        return []
    blocks: list[Block] = [Text(reading_effects(variation))]
    if variation.attributes.levels:
        caption = "Each parameter that varies, under each condition, and in each culture."
        blocks.append(plate(partial(fit.plot_effects, prob=prob), "The effects", caption))
    if by := grouping_attributes(problem):
        caption = "The cultures that were kept alike share a panel."
        blocks.append(plate(partial(fit.plot, prob=prob, by=by), "Curves by treatment", caption))
    for name, table in every_contrast(problem, fit.uncertainty, prob).items():
        rows = [
            [
                *(label, describe({name: level})),
                number(row.estimate, digits_for(row.lower, row.upper)),
                interval(row.lower, row.upper),
                *([percent(row.p_greater)] if "p_greater" in table else []),
            ]
            for (label, level), row in table[:_MOST_ROWS].iterrows()
        ]
        header = ["Parameter", "Condition", "Ratio", f"{100 * prob:g}% interval"]
        header += ["P(greater)"] if "p_greater" in table else []
        notes = list(table.attrs["notes"])
        if "difference" in table:
            notes.append("Where a sign is free, the figure is the difference and not the ratio.")
        if len(table) > _MOST_ROWS:
            notes.append(f"{len(table) - _MOST_ROWS} more rows are not shown.")
        caption = f"Contrasts with {describe({name: table.attrs['baseline']})}."
        blocks.append(Table(caption, header, rows, "llrrr"[: len(header)], " ".join(notes)))
    return blocks


def outcomes_by_condition(scenarios: Sequence[Scenario]) -> Table:
    """The probability of each outcome that some condition has."""
    table = outcomes_of(scenarios)
    notes, table = table.attrs["notes"], table.loc[:, table.any()]
    table = table[table.max().sort_values(ascending=False, kind="stable").index[:6]]
    rows = [[x.title, *map(percent, row)] for x, row in zip(scenarios, table.values, strict=True)]
    caption = "The probability of each outcome under each condition, when every species is there."
    names = [outcome_name(name, scenarios[0].problem.data.species) for name in table]
    return Table(caption, ["Condition", *names], rows, "l" + "r" * table.shape[1], " ".join(notes))
