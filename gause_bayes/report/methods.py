"""A paragraph for a methods section. Each sentence is made from what the fit records."""

from typing import Any

from gause_bayes.base.errors import counted
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.checks.diagnostics import LEAST_ESS, MOST_R_HAT, figures_of
from gause_bayes.bayes.draws import NUTPIE, PYMC, USER
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.equations.forms import FORMS, RESPONSES
from gause_bayes.equations.parameters import AT_MEAN, PARAMETERS
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.model.events import describe_event
from gause_bayes.model.kinds import candidates
from gause_bayes.model.model import FIRST, SIGN_WORDS, Model, forms_of
from gause_bayes.problem.describe import (
    LEARNT,
    differing,
    grouped_priors,
    is_learnt,
    noises_in_force,
    span,
    typical_culture,
)
from gause_bayes.problem.problem import Problem
from gause_bayes.report import protocols
from gause_bayes.report.record import Overview
from gause_bayes.report.references import REFERENCES
from gause_bayes.report.wording import about, joined

_SIGNS = {
    "logistic": "logistic growth: r > 0, a_ii < 0, and no interactions",
    "competition": "competition: r > 0 and every a < 0",
    "mutualism": "mutualism: r > 0, a_ii < 0 and a_ij > 0",
    "predation": "predation, with {0} as the prey: only the prey has r > 0, a predator gains from "
    "the prey that it harms, and a_ii < 0",
    "food_chain": "a food chain from {0} upward: only the first species has r > 0, each other eats "
    "the one before, and a_ii < 0",
    "free": "a free community: r and a_ij of either sign, and a_ii < 0",
}
#: A sentence for each option of the equations' form.
_FORMS = {
    "response": "Feeding {0.description}: one predator c ate {0.formula} of prey p, with "
    "b = −a[p,c].",
    "growth": "Self-limitation {0.description}: {0.formula}.",
    "lag": "Growth {0.description}: it was multiplied by {0.formula}.",
}
_SAMPLERS = {NUTPIE: "nutpie", PYMC: "PyMC (Abril-Pla et al. 2023)"}
_LIBRARIES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "Numba"}
_LIBRARIES |= {"arviz": "ArviZ", "pymc": "PyMC", "pytensor": "PyTensor"}
_MOST_NAMED = 8


def methods_of(fit: Overview) -> tuple[str, list[str]]:
    """A paragraph that says how to repeat and to judge the fit, and the works that it cites."""
    problem, posterior = fit.record.problem, fit.record.posterior
    system = problem.design.system
    sentences = _user_equations(fit, system) if isinstance(system, UserSystem) else _equations(fit)
    sentences += [*protocols.how_read(fit.data), *_protocol(problem)]
    sentences += _known_and_varying(problem)
    if posterior is None:
        sentences += fit.record.procedure
    else:
        sentences += [*_noise(posterior), *_priors(posterior), *_sampling(fit, posterior)]
    if fit.warnings:
        sentences.append(
            f"The software gave {counted(len(fit.warnings), 'warning')} about this fit."
        )
    made_with = fit.made_with or fit.record.installed_versions()
    versions = [f"{_LIBRARIES.get(name, name)} {number}" for name, number in made_with.items()]
    text = " ".join([*sentences, f"Software: {', '.join(versions)}."])
    return text, [line for citation, line in REFERENCES.items() if citation in text]


def _count(fit: Overview, code: str) -> int:
    """How many of the fit's notes and warnings have this code."""
    return sum(isinstance(x, Finding) and x.code == code for x in (*fit.notes, *fit.warnings))


def _user_equations(fit: Overview, system: UserSystem) -> list[str]:
    equations = system.equations
    written = "; ".join(" ".join(line.text.split()) for line in equations.lines)
    texts = [f"These differential equations were fitted to {about(fit)}: {written}."]
    if equations.changes:
        texts.append("Here change(X) is X less its value at the previous reading.")
    for lead, names in (
        (
            "States that were not observed directly",
            system.hidden,
        ),
        ("Known for each culture", system.attributes),
    ):
        if names:
            texts.append(f"{lead}: {joined(names, len(names))}.")
    given = [f"{label} {SIGN_WORDS[sign]}" for label, sign in fit.model.signs.items() if sign != 1]
    exceptions = f", except that the model had {joined(given, len(given))}" if given else ""
    return [*texts, f"The parameters were positive{exceptions}."]


def _equations(fit: Overview) -> list[str]:
    model, species = fit.model, fit.data.species
    signs = _SIGNS[str(model.kind)].format(model.prey or species[0])
    if model.signs:
        given = [f"{label} {SIGN_WORDS[sign]}" for label, sign in model.signs.items()]
        signs += f"; except that the model had {joined(given, _MOST_NAMED)}"
    texts = [
        "The Lotka–Volterra equations, dN_i/dt = N_i (r_i + Σ_j a_ij N_j) (Lotka 1925; Volterra "
        f"1926), were fitted to {about(fit)}.",
        f"The signs were those of {signs}.",
    ]
    if fit.record.name == "gauseR":
        texts[1] = "Each term kept the sign of its starting value."
    # Where only one kind is open to it, auto follows a rule and does not look at the counts.
    had_a_choice = len(candidates(Model(), fit.data)) > 1
    if had_a_choice and _count(fit, "kind_chosen"):
        texts.append("That pattern was chosen from the same data.")
    for option, form in zip(FORMS, forms_of(model), strict=True):
        if form.terms:
            texts.append(_FORMS[option].format(form))
    feeding = RESPONSES[model.response].terms
    if meanings := [f"{term.name} ({term.description})" for term in feeding]:
        texts.append(f"The terms of feeding were {joined(meanings)}.")
    return texts


def _protocol(problem: Problem) -> list[str]:
    model = problem.model
    texts = protocols.what_was_done(model)
    events: list[Any] = [*model.pulses, *model.transfers, *model.perturbations]
    if events:
        each = [describe_event(event).strip() for event in events]
        more = f"; and {len(each) - _MOST_NAMED} more" if len(each) > _MOST_NAMED else ""
        texts.append(f"The events were as follows ({'; '.join(each[:_MOST_NAMED])}{more}).")
    if model.sampled_fraction < 1:
        texts.append(f"A share of {model.sampled_fraction:g} of each culture was counted.")
    return texts + protocols.blanks(problem)


def _known_and_varying(problem: Problem) -> list[str]:
    model, texts = problem.model, []
    if model.start is not None:
        texts.append(
            f"The starting abundances N0 apply at {problem.data.time_name} {model.start:g}."
        )
    if known := [f"{key} = {value:.6g}" for key, value in model.fixed.items() if value != FIRST]:
        texts.append(f"Held at known values: {joined(known, _MOST_NAMED)}.")
    starts = [row for row in problem.table.rows if row.field == "N0"]
    if firsts := sum(row.first_count for row in starts):
        which = (
            "Each start N0 was"
            if firsts == len(starts)
            else f"Of {len(starts)} starts N0, {firsts} were"
        )
        texts.append(f"{which} held at the first count, which was then not fitted.")
    if formulas := [f"{key} ~ {formula}" for key, formula in model.vary.items()]:
        texts.append(
            f"Between cultures, parameters varied as {joined(formulas, len(formulas))}, on the "
            "logarithm where a sign was fixed."
        )
    variation = problem.table.variation
    if (own := differing(problem)) and model.replicates == "different":
        texts.append(
            f"Each culture had a random intercept on {joined(own, _MOST_NAMED)}, on the "
            "logarithm where a sign was fixed."
        )
    if variation.deviations:
        texts.append("Random intercepts were normal.")
    if variation:
        texts.append(f"Estimates are those of {typical_culture(variation)}.")
    elif len(problem.data.cultures) > 1:
        texts.append("All cultures shared their rates.")
    return texts


def _noise(posterior: Posterior) -> list[str]:
    problem = posterior.problem
    if posterior.draws.other_likelihood:
        texts = ["The likelihood was the user's own."]
    else:
        texts = [f"The observation model was {_noise_models(problem)}."]
        if problem.observation_model.has_power.any():
            texts.append(
                "So the variance of a count grew as its mean to an estimated power, noise_power."
            )
        if (zeros := (problem.measurements.value == 0) & ~problem.likelihood.whole).any():
            limits = span(problem.likelihood.limit[zeros])
            texts.append(f"Zeros ({zeros.sum()}) were censored at a detection limit of {limits}.")
    if problem.model.has_shocks:
        texts.append("Log abundance also took normal shocks, of variance process_sigma² × time.")
    if problem.model.stepwise:
        texts.append(
            "Each gap between samples was one step of logistic growth, with the other species held "
            "at their abundances at its start, and with its shock at the end."
        )
    return texts


def _noise_models(problem: Problem) -> str:
    """Each noise model in force, with the species that it applies to."""
    names, noises, texts = problem.design.channels, noises_in_force(problem), []
    for (name, formula), read in noises.items():
        species = [names[i] if i < len(problem.data.species) else f"the {names[i]}" for i in read]
        whose = f" for {joined(species, 6)}" if len(noises) > 1 else ""
        texts.append(f"{name} noise{whose}, {formula}")
    return "; and ".join(texts)


def _priors(posterior: Posterior) -> list[str]:
    texts = []
    for lead, given in (
        ("The priors that were specified", True),
        ("The default priors, which are scaled to the data,", False),
    ):
        if entries := [
            entry for entry in posterior.priors if (entry.row.prior is not None) == given
        ]:
            named = "; ".join(f"{whose} ~ {prior}" for whose, prior in grouped_priors(entries))
            texts.append(f"{lead} were: {named}.")
    if is_learnt(posterior.priors):
        texts.append(LEARNT)
    if any(entry.row.group == AT_MEAN for entry in posterior.priors):
        texts.append(f"Here {AT_MEAN} is {PARAMETERS[AT_MEAN].description}.")
    return [*texts, "Where a sign is fixed, the prior is on the magnitude."]


def _sampling(fit: Overview, posterior: Posterior) -> list[str]:
    draws, checks = posterior.draws, posterior.diagnostics
    chains, length = draws.diverging.shape
    size = f"{counted(chains, 'chain')} of {length} draws after tuning"
    if draws.sampler == USER:
        texts = [
            "The posterior was sampled in a separate run of PyMC (Abril-Pla et al. 2023), whose "
            f"model may have had further terms, in {size}."
        ]
    else:
        tune = draws.attrs.get("tuning_steps")
        texts = [
            "The equations were solved numerically, and the posterior was sampled by the No-U-Turn "
            f"sampler (Hoffman and Gelman 2014) of {_SAMPLERS[draws.sampler]}, in {size}, with "
            f"seed {posterior.seed}{'' if tune is None else f' and tune={int(tune)}'}."
        ]
    if retries := _count(fit, "run_discarded"):
        texts.append(f"Before that run, {retries} had failed the checks and been discarded.")
    if doublings := _count(fit, "run_extended"):
        texts.append(
            f"The chains were doubled in length {counted(doublings, 'time')}, after failing the "
            "checks, and thinned to that number of draws."
        )
    if _count(fit, "stopped_early"):
        texts.append("The sampling was stopped early, so its seed will not repeat it exactly.")
    texts.append(
        f"The checks asked for a rank-normalised R-hat of at most {MOST_R_HAT}, bulk and tail "
        f"effective sample sizes (ESS) of at least {LEAST_ESS} (Vehtari et al. 2021), and no "
        f"divergence. The sampling {'passed' if checks.ok else 'FAILED'} them: "
        f"{figures_of(checks)}."
    )
    texts.append("Estimates are posterior medians, and intervals are equal-tailed.")
    if vague := fit.record.uninformed_rates:
        texts.append(f"These owe more to the priors than to the data: {joined(vague, 6)}.")
    return texts
