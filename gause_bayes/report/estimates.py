"""The sections of a report on the estimates, interactions, treatments and perturbations."""

from functools import partial

import pandas as pd

from gause_bayes import views
from gause_bayes.observations.attributes import describe
from gause_bayes.prediction.effects import every_contrast
from gause_bayes.prediction.interactions import is_community
from gause_bayes.report import protocols, tables
from gause_bayes.report.blocks import Block, Figures, Table, plate
from gause_bayes.report.printing import is_interaction
from gause_bayes.report.record import Overview, few_of
from gause_bayes.report.wording import joined, percent, titled

_STRONGEST, _FEWEST_IN_A_NETWORK, _MOST_ARROWS, _MOST_ROWS = 20, 4, 40, 120


def estimates(fit: Overview, figures: Figures) -> list[Block]:
    """The fitted curves, the summary, and any nonlinear responses."""
    caption = protocols.figure_caption(fit.record.problem)
    blocks = [plate(figures["curves"], "The fit", caption), *_summary(fit)]
    if fit.record.nonlinear:
        scenarios = few_of(fit.record.scenarios_of_rates)
        draw = partial(views.plot_response, scenarios, fit.uncertainty, None, fit.prob, None)
        caption = "Outside the shaded range, the curves rest on the form of the equations alone."
        blocks.append(plate(draw, "Responses", caption))
    return blocks


def _summary(fit: Overview) -> list[Block]:
    """The summary. A long one is folded, under a table without the starts and the interactions."""
    whole = tables.estimates_table(fit, fit.summary)
    rows, crowded = fit.record.problem.table.reported, fit.crowded_interactions
    many = [row for row in rows if row.field == "N0" or (crowded and is_interaction(row))]
    rest = fit.summary.drop([str(row.label) for row in many], errors="ignore")
    if len(fit.summary) <= tables.MOST_LISTED or not 0 < len(rest) < len(fit.summary):
        return [whole]
    caption = f"Without the starts{' and the interactions' if crowded else ''}."
    return [tables.estimates_table(fit, rest, caption), tables.folded_if_long(whole)]


def interactions(fit: Overview) -> list[Block]:
    """The matrix and the network under each condition, and the strongest of many."""
    if not is_community(fit.record.problem):
        return []
    blocks: list[Block] = []
    for scenario in few_of(fit.record.scenarios_of_rates):
        matrix = fit.interactions(scenario)
        caption = "The effect of each species (across) on the growth of each (down)."
        draw = partial(views.plot_interactions, matrix, None)
        blocks.append(plate(draw, titled("The matrix", scenario), caption))
        if len(fit.data.species) >= _FEWEST_IN_A_NETWORK:
            caption = "An arrow points to the species that is affected. Where there is none, the "
            caption += "interaction is weaker or in doubt, and need not be zero."
            draw = partial(views.plot_network, matrix, _MOST_ARROWS, None)
            blocks.append(plate(draw, titled("The network", scenario), caption))
    if len(strongest := fit.strongest_interactions(_STRONGEST)):
        caption = "The strongest clear interactions, by a × mean abundance."
        blocks.append(tables.estimates_table(fit, strongest, caption))
    return blocks


def effects(fit: Overview, figures: Figures) -> list[Block]:
    """The figures of the effects and the tables of contrasts; nothing if nothing varies."""
    problem, prob = fit.record.problem, fit.prob
    if not (variation := problem.table.variation):
        return []
    blocks: list[Block] = []
    if variation.attributes.levels:
        caption = "Each parameter that varies, under each condition, and in each culture."
        draw = partial(
            views.plot_effects, problem, fit.uncertainty, fit.record.estimate, None, prob, None
        )
        blocks.append(plate(draw, "The effects", caption))
    if "treatments" in figures:
        caption = "The cultures that were kept alike share a panel."
        blocks.append(plate(figures["treatments"], "Curves by treatment", caption))
    for name, table in every_contrast(problem, fit.uncertainty, prob).items():
        shown = table[:_MOST_ROWS].reset_index("level")
        cells = tables.interval_cells(shown, prob, value="Ratio")
        cells.insert(0, "Condition", [describe({name: level}) for level in shown.level])
        if "p_greater" in table:
            cells["P(greater)"] = list(map(percent, shown.p_greater))
        notes = list(table.attrs["notes"])
        if "difference" in table:
            labels = list(dict.fromkeys(table[table.difference].index.get_level_values(0)))
            notes.append(
                f"For {joined(labels, 8)}, the figure is the difference and not the ratio."
            )
        if len(table) > _MOST_ROWS:
            notes.append(f"{len(table) - _MOST_ROWS} more rows are not shown.")
        caption = f"Contrasts with {describe({name: table.attrs['baseline']})}."
        blocks.append(Table(caption, cells, " ".join(notes), ["Condition"]))
    return blocks


def _perturbations(fit: Overview) -> pd.DataFrame:
    """The perturbations' rows of the summary, with ``name``, ``species`` and any ``flag``."""
    rows = [row for row in fit.record.problem.table.reported if row.group == "effect"]
    table = fit.summary.loc[[str(row.label) for row in rows]]
    flags = table.filter(["uninformed", "undetermined"])
    return table.assign(
        name=[fit.record.problem.design.effects[row.index[0]] for row in rows],
        species=[fit.record.problem.data.species[row.species] for row in rows],
        flag=[", ".join(flags.columns[raised]) for raised in flags.to_numpy(dtype=bool)],
    )


def perturbation_sentences(fit: Overview) -> list[str]:
    """For each perturbation, a sentence on whom it harms and whom it helps."""
    texts = []
    for name, rows in _perturbations(fit).groupby("name", sort=False):
        harmed, helped = (side & (rows.flag == "") for side in (rows.upper < 0, rows.lower > 0))
        clauses = [
            f"{verb} the growth of {joined(list(rows.species[which]))}"
            for verb, which in (("lowers", harmed), ("raises", helped))
            if which.any()
        ]
        if not clauses:
            texts.append(f"The data leave open whether {name} harms or helps any species.")
            continue
        texts.append(f"By the {100 * fit.prob:g}% intervals, {name} {' and '.join(clauses)}.")
        if rest := list(rows.species[~harmed & ~helped]):
            texts.append(f"Its sign is open for {joined(rest)}.")
    return texts


def perturbations(fit: Overview) -> list[Block]:
    """Each effect of a perturbation; for a posterior, with the probability of each sign."""
    if (rows := _perturbations(fit)).empty:
        return []
    cells = tables.interval_cells(rows.set_index("name"), fit.prob, "Perturbation", "Effect")
    cells.insert(0, "Species", list(rows.species))
    if (posterior := fit.record.posterior) is not None:
        draws = {str(label): values for label, values in posterior.values.items()}
        for heading, sign in (("P(harms)", -1), ("P(helps)", 1)):
            cells[heading] = [percent((sign * draws[label] > 0).mean()) for label in rows.index]
    if any(rows.flag):
        cells["Note"] = list(rows.flag)
    note = "An effect is added to per-capita growth, so it is per unit of time."
    return [Table("The effects of the perturbations.", cells, note, ["Species", "Note"])]
