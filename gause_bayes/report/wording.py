"""How a report writes numbers and lists, and what it says of a fit in plain words."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gause_bayes.base.errors import counted, some_of
from gause_bayes.equations.user import Equations
from gause_bayes.model.model import Model, form_name, kind_name
from gause_bayes.observations.core import columns_of, has_totals
from gause_bayes.prediction.feeding import feeding_trials
from gause_bayes.prediction.interactions import MOST_IN_FULL
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.problem.describe import differing
from gause_bayes.report.record import Overview

_KINDS = {
    "logistic": "Logistic growth of",
    "competition": "Competition between",
    "mutualism": "Mutualism between",
    "predation": "Predation between",
    "food_chain": "A food chain of",
}
_OUTCOMES = {
    "coexistence": "the species coexist",
    "priority effect": "there is a priority effect: the end depends on the start",
    "unbounded": "abundance grows without bound",
    "extinction": "every species dies out",
    "undetermined": "the outcome cannot be determined",
}
#: The forms whose names do not read well as they are.
_FORMS = {
    "holling2": "a type II response",
    "holling3": "a type III response",
    "theta": "theta-logistic growth",
    "lag": "a lag",
}
_MOST_OUTCOMES, _NEARLY_SURE = 4, 0.95


def number(value: float, digits: int = 3) -> str:
    """Rounded for reading, with a true minus sign. A missing value is a dash."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}".replace("-", "−")
    return (f"{value:#.{digits}g}".rstrip(".") if value else "0").replace("-", "−")


def interval(lower: float, upper: float) -> str:
    """Two limits, with the digits that it takes to tell them apart."""
    if math.isnan(lower) and math.isnan(upper):
        return "–"
    digits = digits_for(lower, upper)
    return f"{number(lower, digits)} to {number(upper, digits)}"


def digits_for(lower: float, upper: float) -> int:
    """Three significant digits, or more within a narrow interval that is not rounding error."""
    if not 1e-12 * abs(upper) < upper - lower < math.inf:
        return 3
    return int(np.clip(math.log10(max(abs(lower), abs(upper)) / (upper - lower)) + 2, 3, 8))


def percent(share: float) -> str:
    """A share of draws. Rounding never turns a near certainty into one."""
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-12:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}%".replace(".0%", "%")


def joined(names: Sequence[str], most: int = 4) -> str:
    """The names as a list in words, such as ``a, b and c``."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} others"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def model_in_words(model: Model) -> str:
    """The kind and any nonlinear forms, such as ``predation with a Hill response``."""
    if model.equations:
        return f"equations for {joined(model.equations.states, 6)}"
    names = filter(None, form_name(model).split(", "))
    forms = [_FORMS.get(name, f"a {name.title()} response") for name in names]
    return kind_name(model) + (f" with {joined(forms)}" if forms else "")


def allowances(fit: Overview) -> str:
    """The sources of scatter in a Bayesian fit."""
    problem = fit.record.problem
    has_power = problem.observation_model.has_power.any()
    sources = {
        "process noise (shocks)": fit.model.has_shocks,
        "differences between replicates": differing(problem),
        "scatter that grows with abundance (noise_power)": has_power,
    }
    held = [name for name, holds in sources.items() if holds]
    return f"Intervals allow for {joined(held) if held else 'errors of counting alone'}."


def title(fit: Overview) -> str:
    """What the report is about."""
    if isinstance(fit.model.kind, Equations):
        return f"Equations for {joined(fit.model.kind.states, 6)}"
    if trials := feeding_trials(fit.record.problem):
        prey = trials[0].prey
        return f"Feeding trials of {fit.data.species[1 - prey]} on {fit.data.species[prey]}"
    return f"{_KINDS.get(fit.model.kind, 'A Lotka–Volterra model of')} {joined(fit.data.species)}"


def titled(title: str, scenario: Scenario) -> str:
    """A figure's title, with its condition if there is one."""
    return " at ".join(filter(None, [title, scenario.title]))


def about(fit: Overview) -> str:
    """How much was fitted."""
    data, problem, frame = fit.data, fit.record.problem, fit.data.to_frame()
    size = f"{len(problem.measurements)} {'readings' if has_totals(data) else 'counts'}"
    if data.relative:
        size = counted(len(np.unique(problem.measurements.row)), "sample")
    whose = f"{len(data.species) - len(problem.steady)} species"
    return (
        f"{size} of {joined(columns_of(data), 6) if fit.model.equations else whose} in "
        f"{counted(len(data.cultures), 'culture')}, from {data.time_name} "
        f"{frame.time.min():.10g} to {frame.time.max():.10g}"
    )


def closeness(fit: Overview) -> str:
    """How near the curves come to the counts."""
    share = fit.record.goodness()
    if not math.isfinite(share):
        return "Goodness of fit is undefined: the curves blow up, or the counts do not vary."
    curves = "Without their shocks, the curves" if fit.model.has_shocks else "The curves"
    if share <= 0:
        return f"{curves} fit worse than a flat line would (goodness of fit {number(share)})."
    what = "shares" if fit.data.relative else "readings" if has_totals(fit.data) else "counts"
    return f"{curves} account for {percent(share)} of the variance of the {what}."


def _clause(outcome: str, species: Sequence[str]) -> str:
    """An outcome as a clause."""
    if outcome in _OUTCOMES:
        return _OUTCOMES[outcome]
    name = outcome.removeprefix("only ")
    if name not in species:
        return f"{outcome} persist"
    return f"{outcome if len(species) > 1 else name} persists"


def quick_outcome(fit: Overview) -> list[str]:
    """The likely outcome for two species, where a formula gives it and it needs no caveat."""
    record, model = fit.record, fit.model
    simple = len(fit.data.species) == 2 and not (record.nonlinear or fit.data.relative)
    if not (simple and record.has_outcomes and record.shows_long_run) or record.failure:
        return []
    if model.vary or model.transfers or model.dilution or model.perturbations:
        return []
    if not any(culture.present.all() for culture in fit.data.series):
        return []
    text = _likely_outcome(record.scenario)
    return [f"In the typical culture: {_lower(text)}" if differing(record.problem) else text]


def long_run(fit: Overview) -> str:
    """Where the fitted equations lead, under each condition if that makes a difference.

    The user's own equations have no named outcomes, so nothing is said of them.
    """
    if fit.model.equations or not fit.record.has_long_run:
        return ""
    scenarios, sampled = fit.record.scenarios, fit.record.posterior is not None
    where = defaultdict(list)
    for scenario in scenarios:
        end = _likely_outcome(scenario) if sampled else _estimated_outcome(scenario)
        if len(fit.data.species) > MOST_IN_FULL:
            end = _persistence(scenario, sampled)
        where[end + _cycling(scenario, sampled)].append(scenario.title)
    texts = [f"At {some_of(titles, 6)}: {_lower(text)}" for text, titles in where.items()]
    if len(where) == 1:
        (text,) = where
        texts = [text if len(scenarios) == 1 else f"Under every condition: {_lower(text)}"]
    elif len(where) > _MOST_OUTCOMES:
        texts = ["The long run depends on the condition."]
    caveats = [] if sampled else ["A single best fit does not say how sure that is."]
    # Where the regimes differ, the conditions' titles stand for them.
    shared = [x for x in scenarios[0].regime_notes if all(x in s.regime_notes for s in scenarios)]
    if len({scenario.regime_notes for scenario in scenarios}) > 1:
        shared.insert(0, "Each is judged under its own regime.")
    if scenarios[0].shares_only:
        caveats.append("Shares alone cannot tell whether the whole culture lasts.")
    return " ".join([*texts, *caveats, *shared, *scenarios[0].remarks])


def _lower(text: str) -> str:
    return text[0].lower() + text[1:]


def _persistence(scenario: Scenario, sampled: bool) -> str:
    """A sentence on how many species persist. Among many, no one set of survivors is likely."""
    fates, species = scenario.communities.persistence(), len(scenario.problem.data.species)
    lasts, dies = (int((fates[name] >= _NEARLY_SURE).sum()) for name in ("persists", "dies out"))
    counts = f"{lasts} of the {species} species persist and {dies} die out"
    text = f"At the estimates, in the long run {counts}."
    if sampled:
        least = percent(_NEARLY_SURE)
        text = f"In the long run {counts}, each with a probability of at least {least}."
    outcomes = scenario.communities.outcomes()
    for name in ("unbounded", "priority effect", "undetermined"):
        if (chance := outcomes[name]) > 1 - _NEARLY_SURE:
            where = f"In {percent(chance)} of the draws" if sampled else "There"
            text += f" {where}, {_OUTCOMES[name]}."
    return text


def _estimated_outcome(scenario: Scenario) -> str:
    outcome, species = str(scenario.communities.outcomes().idxmax()), scenario.problem.data.species
    return f"At the estimates, in the long run {_clause(outcome, species)}."


def _cycling(scenario: Scenario, sampled: bool) -> str:
    """A sentence on the limit cycle after a space, if the feeding could drive one or there is."""
    table = scenario.communities.derived().estimate if scenario.nonlinear else {}
    chance = table.get("limit_cycle")
    if chance is None or not (chance or scenario.problem.model.response != "linear"):
        return ""
    period = table.get("cycle_period")
    about = "" if period is None else f", with a period of about {number(period)}"
    if sampled:
        return f" The probability of a limit cycle is {percent(chance)}{about}."
    return f" There is a limit cycle{about}." if chance else " No limit cycle was found."


def _likely_outcome(scenario: Scenario) -> str:
    species = scenario.problem.data.species
    shares = scenario.communities.outcomes().sort_values(ascending=False, kind="stable")
    (first, most), (second, less) = shares[:2].items()
    if not less:
        return f"In the long run {_clause(str(first), species)}, in every posterior draw examined."
    return (
        f"Most probably, in the long run {_clause(str(first), species)} (probability "
        f"{percent(most)}). The next possibility is that {_clause(str(second), species)} "
        f"({percent(less)})."
    )
