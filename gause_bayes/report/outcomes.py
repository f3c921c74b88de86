"""The section of a report on the long run.

Every table and figure asks the record's own scenarios, so each condition is examined only once.
"""

import contextlib
from collections.abc import Sequence
from functools import partial

import pandas as pd

from gause_bayes import views
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.communities import Communities
from gause_bayes.planning.plans import plan_table
from gause_bayes.planning.questions import SETTLED
from gause_bayes.prediction.interactions import is_community
from gause_bayes.prediction.scenarios import Scenario, outcomes_of
from gause_bayes.report import tables
from gause_bayes.report.blocks import Block, Table, Text, plate
from gause_bayes.report.record import Overview, few_of
from gause_bayes.report.wording import number, percent, titled

#: With more species or counts, a plan would take longer than the rest of the report.
_MOST_PLANNED, _MOST_COUNTS = 3, 600


def probabilities(fit: Overview) -> list[Block]:
    """For a posterior, the table of the outcomes' probabilities."""
    if not fit.record.has_outcomes:
        return []
    if len(scenarios := fit.record.scenarios) > 1:
        return [_outcomes_by_condition(scenarios)]
    communities = scenarios[0].communities
    assert isinstance(communities, Communities)
    return [_outcomes_table(communities)]


def long_run(fit: Overview) -> list[Block]:
    """The probabilities, and the tables and figures of a few conditions."""
    blocks, shown = probabilities(fit) + _next_experiment(fit), few_of(fit.record.scenarios)
    for scenario in shown:
        parts = _tables(fit, scenario) + _planes(fit, scenario)
        if parts and len(shown) > 1:
            notes = () if fit.model.equations else scenario.regime_notes  # Its text has them.
            blocks.append(Text(" ".join(notes), lead=f"At {scenario.title}"))
        blocks += parts
    return blocks + _dilution(fit)


def _next_experiment(fit: Overview) -> list[Block]:
    """Where the outcome is open, the most useful standard design: for the first such condition."""
    record, posterior = fit.record, fit.record.posterior
    if posterior is None or not record.has_outcomes or record.failure or fit.data.relative:
        return []
    unsettled = (x for x in record.scenarios if x.communities.outcomes().max() < SETTLED)
    if (scenario := next(unsettled, None)) is None:
        return []
    lead = titled("What to run next", scenario)
    if len(fit.data.species) > _MOST_PLANNED or len(record.problem.measurements) > _MOST_COUNTS:
        return [Text("The outcome is open. The fit's plan() compares new experiments.", lead=lead)]
    try:
        table = plan_table(posterior, scenario)
    except DataError as error:
        return [Text(f"The outcome is open, but there is no plan. {error}", lead=lead)]
    name, best = table.index[0], table.iloc[0]
    text = (
        f"The outcome is open. The most useful standard design is “{name}”. For {best.counts} "
        f"counts, its chance to bring one outcome to {percent(SETTLED)} is about "
        f"{best.p_settled:.0%}. It has {table.attrs['designs'][name]}."
    )
    return [Text(text, lead=lead), *(Text(x, "note") for x in table.attrs["warnings"])]


def _tables(fit: Overview, scenario: Scenario) -> list[Block]:
    if not isinstance(communities := scenario.communities, Communities):
        return _equilibria(fit, scenario)
    if fit.record.posterior is not None:
        blocks = _posterior_tables(communities, fit.prob, scenario.regime.removes)
        return blocks + _keystones(scenario, fit.prob)
    if scenario.nonlinear:
        return _estimate_tables(scenario)
    if not (community := scenario.averaged).feasible():
        return []
    levels = pd.Series(community.equilibrium(), pd.Index(community.species, name="Species"))
    caption = f"The equilibrium at the estimates, which is {community.stability()}."
    if scenario.regime.cyclic:  # The averaged equations do not tell whether a cycle is stable.
        caption = "At the estimates, the average over a cycle in which every species lasts."
    return [Table(caption, levels.map(number).to_frame("Abundance"))]


def _equilibria(fit: Overview, scenario: Scenario) -> list[Block]:
    """The equilibrium of the user's equations, or why they have none to give."""
    try:
        derived = scenario.communities.derived(fit.prob)
    except DataError as error:
        return [Text(str(error), "note")]
    chance, notes = derived.estimate["stable"], derived.attrs["notes"]
    derived, what = (
        derived[derived.exists > 0].drop("stable"),
        "stable equilibrium with every state above 0",
    )
    cells = tables.interval_cells(derived, fit.prob, "Quantity")
    if fit.record.posterior is None:
        cells, caption = cells[["Estimate"]], "At the estimates."
        text = f"The estimates give {'one' if chance else 'no single'} {what}."
    else:
        cells["Exists in"] = derived.exists.map(percent)
        caption = "Derived quantities, among the draws in which each exists."
        text = f"The probability of one {what} is {percent(chance)}."
    table = Table(caption, cells, tables.glossary(derived.index))
    return [Text(" ".join([text, *notes])), *[table] * bool(len(cells))]


def _planes(fit: Overview, scenario: Scenario) -> list[Block]:
    """For two species the phase plane, and for two competitors that of their outcomes."""
    if not fit.record.has_plane:
        return []
    caption = "On its isocline a species neither grows nor declines. Arrows show the flow."
    draw = partial(views.plot_plane, scenario.community, None, None, scenario)
    blocks: list[Block] = [plate(draw, titled("The phase plane", scenario), caption)]
    if fit.record.posterior is not None and fit.model.kind == "competition":
        caption = "Each dot is a draw. A species can invade if the pressure on it is below 1."
        draw = partial(views.plot_outcomes, scenario, None, None)
        # The user's signs may leave a species no carrying capacity, and so no place here.
        with contextlib.suppress(DataError):
            blocks.append(plate(draw, titled("The four outcomes", scenario), caption))
    return blocks


def _dilution(fit: Overview) -> list[Block]:
    """The outcomes against the dilution: once, unless the conditions share no such figure."""
    record = fit.record
    if not record.has_outcomes or not any(x.regime.removes for x in record.scenarios):
        return []

    def figure(scenario: Scenario) -> Block:
        title = titled("Outcomes against the dilution", scenario)
        caption = "The rates stay as they were estimated, and only the dilution changes."
        return plate(partial(views.plot_dilution, scenario, None, None), title, caption)

    with contextlib.suppress(DataError):
        return [figure(record.scenario)]
    return [figure(scenario) for scenario in few_of(record.scenarios) if scenario.regime.removes]


def _outcomes_by_condition(scenarios: Sequence[Scenario]) -> Table:
    """The probability of each outcome that some condition has."""
    table = outcomes_of(scenarios)
    notes = table.attrs["notes"]
    table = table.loc[:, table.any()].rename(columns=table.attrs["short_names"])
    table = table[table.max().sort_values(ascending=False, kind="stable").index[:6]]
    table.index = pd.Index([scenario.title for scenario in scenarios], name="Condition")
    caption = "The probability of each outcome under each condition, when every species is there."
    return Table(caption, table.map(percent), " ".join(notes))


def _outcomes_table(communities: Communities) -> Table:
    """The most probable outcomes."""
    shares = communities.outcomes()
    shares = shares.rename(shares.attrs["short_names"]).rename_axis("Outcome")
    likely = shares[shares > 0].sort_values(ascending=False, kind="stable")
    shown, notes = likely[:10], list(shares.attrs.get("notes", ()))
    if len(likely) > len(shown):
        notes.append(f"{len(likely) - len(shown)} others share {percent(likely[10:].sum())}.")
    caption = "The share of the posterior with each outcome, when every species starts present."
    cells = shown.map(percent).to_frame("Probability")
    return Table(caption, cells, " ".join(notes), bars=list(shown))


def _posterior_tables(communities: Communities, prob: float, removed: bool) -> list[Block]:
    """Each species' fate if there are many, and the derived quantities.

    Those of one species only repeat its ``r`` and ``K``, unless something is ``removed``.
    """
    blocks: list[Block] = []
    if len(communities.species) > 2:
        fates = communities.persistence().rename_axis("Species").rename(columns=str.capitalize)
        blocks.append(Table("The fate of each species.", fates.map(percent)))
    derived = communities.derived(prob)
    said = communities.outcomes().attrs["notes"]
    notes = [note for note in derived.attrs["notes"] if note not in said]
    derived = derived[derived.exists > 0].drop("limit_cycle", errors="ignore")
    if len(communities.species) > 3:  # The pairs' rows would run to pages.
        derived = derived[~derived.index.str.startswith(("niche_overlap", "fitness_ratio"))]
    if len(derived) and (len(communities.species) > 1 or removed):
        cells = tables.interval_cells(derived, prob, "Quantity")
        cells["Exists in"] = derived.exists.map(percent)
        caption = "Derived quantities, among the draws in which each exists."
        blocks.append(Table(caption, cells, " ".join([tables.glossary(derived.index), *notes])))
    return blocks


def _estimate_tables(scenario: Scenario) -> list[Block]:
    """The derived quantities of a single estimate, with what there is to say of them."""
    derived, ends = scenario.communities.derived(), scenario.communities.outcomes()
    values = derived.estimate.dropna().drop("limit_cycle", errors="ignore")
    notes = [tables.glossary(values.index), *ends.attrs["notes"], *derived.attrs["notes"]]
    cells = values.map(number).rename_axis("Quantity").to_frame("Value")
    return [Table("At the estimates.", cells, " ".join(dict.fromkeys(notes)))] if len(cells) else []


def _keystones(scenario: Scenario, prob: float) -> list[Block]:
    """Each species' keystoneness, if there are more than two and they interact."""
    if not is_community(scenario.problem):
        return []
    table, warnings = scenario.keystoneness(prob)
    cells = tables.interval_cells(table, prob, "Removed", "Shift")
    cells[["Lost", "Gained"]] = table[["lost", "gained"]].map(number, digits=2)
    cells["Exists in"] = table.exists.map(percent)
    footnote = (
        "The shift is the Bray–Curtis dissimilarity of the other species' steady states: 0 if none "
        "changes, and 1 if they are wholly replaced. Lost and gained are the mean numbers of them "
        "that die out, or now persist. Only draws with one steady state both ways count."
    )
    caption = "Keystoneness: what the removal of each species does to the others."
    return [Table(caption, cells, footnote), *(Text(x, "note") for x in warnings)]
