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
from gause_bayes.model.model import kind_name
from gause_bayes.model.noise import NOISES
from gause_bayes.observations.attributes import describe
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.scenarios import Scenario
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
    """Three significant digits, or more within a narrow interval."""
    if not 0 < upper - lower < math.inf:
        return 3
    return int(np.clip(math.log10(max(abs(lower), abs(upper)) / (upper - lower)) + 2, 3, 8))


def percent(share: float) -> str:
    """A share of draws. Rounding never turns a near certainty into one."""
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-12:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}%".replace(".0%", "%")


def joined(names: Sequence[str], most: int = 4) -> str:
    """Such as ``a, b and c``."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} others"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def title(fit: Fit) -> str:
    """What the report is about."""
    return f"{_KINDS.get(fit.model.kind, 'A Lotka–Volterra model of')} {joined(fit.data.species)}"


def about(data: Observations) -> str:
    """The size of a data set."""
    frame = data.to_frame()
    return (
        f"{len(frame)} counts of {len(data.species)} species in "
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
    return f"The curves account for {percent(share)} of the variance of the counts{shocks}."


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
        where[_likely_end(scenario) if sampled else _estimated_end(scenario)].append(scenario.title)
    texts = [f"At {some_of(titles, 6)}: {_lower(text)}" for text, titles in where.items()]
    if len(where) == 1:
        (text,) = where
        texts = [text if len(scenarios) == 1 else f"Under every condition: {_lower(text)}"]
    elif len(where) > _MOST_ENDS:
        texts = ["The long run depends on the condition."]
    doubt = [] if sampled else ["A single best fit does not say how sure that is."]
    return " ".join([*texts, *doubt, *scenarios[0].remarks])


def _lower(text: str) -> str:
    return text[0].lower() + text[1:]


def _estimated_end(scenario: Scenario) -> str:
    community = scenario.community
    return f"At the estimates, in the long run {ending(community.outcome(), community.species)}."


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
    if variation:
        typical = describe(variation.attributes.typical)
        lead += f" in the typical culture ({typical})" if typical else " in the typical culture"
    return [
        f"{lead}, {name} has a growth rate of {stated(Label('r', name))} and a carrying "
        f"capacity of {stated(Label('K', name))}."
        for name in species
        if not vague[[str(Label("r", name)), str(Label("K", name))]].any()
    ]


def methods(fit: Fit) -> str:
    """A paragraph with what it takes to repeat the fit."""
    text = f"A Lotka–Volterra model of kind {kind_name(fit.model)} was fitted to {about(fit.data)}."
    if formulas := [f"{key} ~ {formula}" for key, formula in fit.model.vary.items()]:
        text += f" Between cultures, parameters varied as {joined(formulas, len(formulas))}."
    if (posterior := fit.record.posterior) is not None:
        chains, draws = posterior.draws.diverging.shape
        shocks = ", and log abundance took Brownian shocks" if fit.model.process_noise else ""
        how, seed = _SAMPLERS[posterior.draws.sampler], f", with seed {posterior.seed}"
        if posterior.draws.sampler == USER:
            seed = ""
        text += (
            f" The observation model was {fit.model.noise} noise, {NOISES[fit.model.noise].formula}"
            f"{shocks}. The posterior was sampled {how}, in {counted(chains, 'chain')} of {draws} "
            f"draws after tuning{seed}. "
            "Estimates are posterior medians, and intervals are equal-tailed."
        )
    else:
        text += f" {_METHODS.get(fit.method, '')} {fit.record.verdict} The method needs no seed."
    versions = [f"{_LIBRARIES.get(name, name)} {v}" for name, v in library_versions(fit).items()]
    return f"{text} Software: {', '.join(versions)}."
