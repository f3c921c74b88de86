"""The parts of a report that grow with the number of species."""

from functools import partial

import pandas as pd

from gause_bayes.fits.fit import Fit, crowded_interactions, some_conditions
from gause_bayes.fits.printing import is_interaction
from gause_bayes.prediction.interactions import is_community
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.report import tables
from gause_bayes.report.blocks import Block, Table, Text, plate
from gause_bayes.report.conditions import titled
from gause_bayes.report.phrases import interval, number, percent

_STRONGEST, _FEWEST_IN_A_NETWORK = 20, 4


def estimates(fit: Fit, summary: pd.DataFrame, prob: float) -> list[Block]:
    """The summary. A long one is folded, under a table without the starts and the interactions."""
    whole = tables.estimates_table(summary, prob)
    if len(summary) <= tables.MOST_LISTED:
        return [whole]
    rows, crowded = fit.record.problem.table.reported, crowded_interactions(fit, summary, prob)
    many = [row for row in rows if row.field == "N0" or (crowded and is_interaction(row))]
    rest = summary.drop([str(row.label) for row in many], errors="ignore")
    if not 0 < len(rest) < len(summary):
        return [whole]
    caption = f"Without the starts{' and the interactions' if crowded else ''}."
    return [tables.estimates_table(rest, prob, caption), tables.folded_if_long(whole)]


def interactions(fit: Fit, summary: pd.DataFrame, prob: float) -> list[Block]:
    """The matrix and the network under each condition, and the strongest of many."""
    if not is_community(fit.record.problem):
        return []
    blocks: list[Block] = []
    for under in some_conditions(fit, by_regime=False):
        caption = "The effect of each species (across) on the growth of each (down)."
        blocks.append(
            plate(partial(under.plot_interactions, prob), titled("The matrix", under), caption)
        )
        if len(fit.data.species) >= _FEWEST_IN_A_NETWORK:
            caption = "An arrow points to the species that is affected. Where there is none, the "
            caption += "interaction is weaker or in doubt, and need not be nil."
            blocks.append(
                plate(partial(under.plot_network, prob), titled("The network", under), caption)
            )
    if (found := crowded_interactions(fit, summary, prob)) is not None:
        labels = [found.label(*pair) for pair in found.strongest(_STRONGEST)]
        if labels := [label for label in labels if label in summary.index]:
            caption = "The strongest clear interactions, by a × mean abundance."
            blocks.append(tables.estimates_table(summary.loc[labels], prob, caption))
    return blocks


def keystones(scenario: Scenario, prob: float) -> list[Block]:
    """Each species' keystoneness, if there are more than two and they interact."""
    if not is_community(scenario.problem):
        return []
    table, doubts = scenario.keystoneness(prob)
    rows = [
        [
            *(str(row.Index), number(row.estimate, 2), interval(row.lower, row.upper)),
            *(number(row.lost, 2), number(row.gained, 2), percent(row.exists)),
        ]
        for row in table.itertuples()
    ]
    header = ["Removed", "Shift", f"{100 * prob:g}% interval", "Lost", "Gained", "Exists in"]
    footnote = (
        "The shift is the Bray–Curtis dissimilarity of the other species' steady states: 0 if none "
        "changes, and 1 if they are wholly replaced. Lost and gained are the mean numbers of them "
        "that die out, or now persist. Only draws with one steady state both ways count."
    )
    caption = "Keystoneness: what the removal of each species does to the others."
    return [Table(caption, header, rows, "lrrrrr", footnote), *(Text(x, "note") for x in doubts)]
