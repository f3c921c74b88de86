"""What a report says of a fit, in plain words."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gause_bayes.base.errors import counted, some_of
from gause_bayes.base.labels import Label
from gause_bayes.bayes.draws import NUTPIE, PYMC, USER
from gause_bayes.fits.fit import Fit
from gause_bayes.model.model import form_options, kind_name
from gause_bayes.model.noise import LAW_NAMES, LAWS
from gause_bayes.observations.attributes import describe
from gause_bayes.observations.core import Observations, all_errors, has_totals
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.problem.problem import Problem
from gause_bayes.report import protocols
from gause_bayes.report.phrases import digits_for, interval, joined, number, percent
from gause_bayes.storage.files import library_versions

_KINDS = {
    "logistic": "Logistic growth of",
    "competition": "Competition between",
    "mutualism": "Mutualism between",
    "predation": "Predation between",
    "food_chain": "A food chain of",
}
_ENDS = {
    "coexistence": "the species coexist",
    "priority effect": "there is a priority effect: the end depends on the start",
    "unbounded": "abundance grows without bound",
    "extinction": "every species dies out",
    "undetermined": "the outcome cannot be determined",
}
_METHODS = {
    "regression": (
        "Each species' per-capita growth between consecutive counts was regressed on the "
        "abundances at the earlier count, by ordinary least squares."
    ),
    "least squares": (
        "The equations were solved numerically, and the sum of squared errors was minimised, "
        "with each species divided by its mean count in its culture."
    ),
    "gauseR": "The fit follows the procedure of gause_wrapper in the R package gauseR.",
    "Gause's method": "The estimates come from slopes of the counts, as in Gause's own work.",
}
_SAMPLERS = {
    NUTPIE: "by the No-U-Turn sampler",
    PYMC: "by PyMC's No-U-Turn sampler",
    USER: "in a separate run of PyMC, whose model may have had further terms",
}
_MOST_ENDS = 4
_LIBRARIES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "Numba"}
_LIBRARIES |= {"arviz": "ArviZ", "pymc": "PyMC", "pytensor": "PyTensor"}


def title(fit: Fit) -> str:
    """What the report is about."""
    return f"{_KINDS.get(fit.model.kind, 'A Lotka–Volterra model of')} {joined(fit.data.species)}"


def about(data: Observations) -> str:
    """The size of a data set."""
    frame = data.to_frame()
    size = f"{len(frame)} {'readings' if has_totals(data) else 'counts'}"
    if data.relative:
        size = counted(
            sum(int((~np.isnan(c.readings)).any(axis=1).sum()) for c in data.series), "sample"
        )
    return (
        f"{size} of {len(data.species)} species in "
        f"{counted(len(data.cultures), 'culture')}, from {data.time_name} "
        f"{frame.time.min():.10g} to {frame.time.max():.10g}"
    )


def closeness(fit: Fit) -> str:
    """How near the curves come to the counts."""
    share = float(fit.goodness_of_fit())
    if not math.isfinite(share):
        return "Goodness of fit is undefined: the curves blow up, or the counts do not vary."
    if share <= 0:
        return f"The curves fit worse than a flat line would (goodness of fit {number(share)})."
    shocks = ", with the help of the estimated shocks" if fit.model.process_noise else ""
    what = "shares" if fit.data.relative else "readings" if has_totals(fit.data) else "counts"
    return f"The curves account for {percent(share)} of the variance of the {what}{shocks}."


def ending(outcome: str, species: Sequence[str]) -> str:
    """An outcome as a clause."""
    if outcome in _ENDS:
        return _ENDS[outcome]
    name = outcome.removeprefix("only ")
    if name not in species:
        return f"{outcome} persist"
    return f"{outcome if len(species) > 1 else name} persists"


def long_run(fit: Fit) -> str:
    """Where the fitted equations lead, under each condition if that makes a difference."""
    scenarios, sampled = fit.record.scenarios, fit.record.posterior is not None
    where = defaultdict(list)
    for scenario in scenarios:
        end = _likely_end(scenario) if sampled else _estimated_end(scenario)
        where[end + _cycling(scenario, sampled)].append(scenario.title)
    texts = [f"At {some_of(titles, 6)}: {_lower(text)}" for text, titles in where.items()]
    if len(where) == 1:
        (text,) = where
        texts = [text if len(scenarios) == 1 else f"Under every condition: {_lower(text)}"]
    elif len(where) > _MOST_ENDS:
        texts = ["The long run depends on the condition."]
    doubt = [] if sampled else ["A single best fit does not say how sure that is."]
    # Where the regimes differ, the conditions' titles stand for them.
    shared = [x for x in scenarios[0].regime_notes if all(x in s.regime_notes for s in scenarios)]
    if len({scenario.regime_notes for scenario in scenarios}) > 1:
        shared.insert(0, "Each is judged under its own regime.")
    if scenarios[0].shares_only:
        doubt.append("Shares alone cannot tell whether the whole culture lasts.")
    return " ".join([*texts, *doubt, *shared, *scenarios[0].remarks])


def _lower(text: str) -> str:
    return text[0].lower() + text[1:]


def _estimated_end(scenario: Scenario) -> str:
    outcome, species = str(scenario.communities.outcomes().idxmax()), scenario.problem.data.species
    return f"At the estimates, in the long run {ending(outcome, species)}."


def _cycling(scenario: Scenario, sampled: bool) -> str:
    """A sentence on the limit cycle after a space, if the feeding could drive one or there is."""
    table = scenario.communities.derived().estimate if scenario.curved else {}
    chance = table.get("limit_cycle")
    if chance is None or not (chance or scenario.problem.model.response != "linear"):
        return ""
    period = table.get("cycle_period")
    about = "" if period is None else f", with a period of about {number(period)}"
    if sampled:
        return f" The probability of a limit cycle is {percent(chance)}{about}."
    return f" There is a limit cycle{about}." if chance else " No limit cycle was found."


def _likely_end(scenario: Scenario) -> str:
    species = scenario.problem.data.species
    shares = scenario.communities.outcomes().sort_values(ascending=False, kind="stable")
    (first, most), (second, less) = shares[:2].items()
    if not less:
        return f"In the long run {ending(str(first), species)}, in every posterior draw examined."
    return (
        f"Most probably, in the long run {ending(str(first), species)} (probability "
        f"{percent(most)}). The next possibility is that {ending(str(second), species)} "
        f"({percent(less)})."
    )


def growth(fit: Fit, summary: Any, prob: float) -> list[str]:
    """For one or two species that can each live alone, a sentence on ``r`` and ``K``."""

    def stated(label: Label) -> str:
        estimate, lower, upper = summary.loc[str(label), ["estimate", "lower", "upper"]]
        limits = (
            "" if math.isnan(lower) else f" ({100 * prob:g}% interval {interval(lower, upper)})"
        )
        return number(estimate, digits_for(lower, upper)) + limits

    species = fit.data.species
    shown = {row.label for row in fit.record.problem.table.reported}
    if len(species) > 2 or not {Label(g, name) for g in ("r", "K") for name in species} <= shown:
        return []
    vague = summary.filter(["uninformed", "undetermined"]).any(axis=1)
    variation, lead = fit.record.problem.table.variation, "On its own"
    if fit.model.transfers or fit.model.dilution:
        lead += " and undiluted"
    if variation:
        typical = describe(variation.attributes.typical)
        lead += f" in the typical culture ({typical})" if typical else " in the typical culture"
    return [
        f"{lead}, {name} has a growth rate of {stated(Label('r', name))} and a carrying "
        f"capacity of {stated(Label('K', name))}."
        for name in species
        if not vague[[str(Label("r", name)), str(Label("K", name))]].any()
    ]


def noise_in_words(problem: Problem) -> str:
    """Each law of noise in force, and whose it is."""
    measured, names, laws = problem.measurements, problem.design.channels, defaultdict(list)
    kinds = np.unique([measured.channel, problem.counting.law, ~np.isnan(measured.sd)], axis=1)
    for i, code, known in kinds.T:
        laws[code, known].append(names[i] if i < len(problem.data.species) else f"the {names[i]}")
    texts = []
    for (code, known), own in laws.items():
        whose = f" for {joined(own, 6)}" if len(laws) > 1 else ""
        source = ", with sigma from each reading's known error" if known else ""
        texts.append(f"{LAW_NAMES[code]} noise{whose}, {LAWS[code].formula}{source}")
    return "; and ".join(texts)


def methods(fit: Fit) -> str:
    """A paragraph with what it takes to repeat the fit."""
    text = f"A Lotka–Volterra model of kind {kind_name(fit.model)} was fitted to {about(fit.data)}."
    if options := form_options(fit.model):
        text += f" Its equations were extended by {joined(options)}."
    done = protocols.what_was_done(fit.model) + protocols.blanks(fit.record.problem)
    text = " ".join([text, *protocols.how_read(fit.data), *done])
    if formulas := [f"{key} ~ {formula}" for key, formula in fit.model.vary.items()]:
        text += f" Between cultures, parameters varied as {joined(formulas, len(formulas))}."
    if (posterior := fit.record.posterior) is not None:
        chains, draws = posterior.draws.diverging.shape
        shocks = ", and log abundance took Brownian shocks" if fit.model.process_noise else ""
        how, seed = _SAMPLERS[posterior.draws.sampler], f", with seed {posterior.seed}"
        if posterior.draws.sampler == USER:
            seed = ""
        text += (
            f" The observation model was {noise_in_words(fit.record.problem)}{shocks}. "
            f"The posterior was sampled {how}, in {counted(chains, 'chain')} of {draws} "
            f"draws after tuning{seed}. "
            "Estimates are posterior medians, and intervals are equal-tailed."
        )
    else:
        how = _METHODS.get(fit.method, "")
        if all_errors(fit.data) is not None:
            how += " A reading with a known error was divided by that instead."
        text += f" {how} {fit.record.verdict} The method needs no seed."
    versions = [f"{_LIBRARIES.get(name, name)} {v}" for name, v in library_versions(fit).items()]
    return f"{text} Software: {', '.join(versions)}."
