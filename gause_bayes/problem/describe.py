"""A problem in words: its equations, known values, noise and priors, in the user's units."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gause_bayes.base.errors import some_of
from gause_bayes.base.labels import group_of, names_effect
from gause_bayes.equations.forms import LAGS, RESPONSES
from gause_bayes.equations.parameters import AT_MEAN, PARAMETERS, SHRINKAGE
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.model.formulas import parse
from gause_bayes.model.model import (
    FREE,
    POWER_FORMULA,
    POWER_LAW,
    REPLICATES,
    SIGN_WORDS,
    describe_noise,
    describe_protocol,
    general_equations,
)
from gause_bayes.model.noise import FAMILY_NAMES, NOISE_FAMILIES
from gause_bayes.observations.attributes import CULTURE, describe
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import RATES, Row
from gause_bayes.problem.shrinkage import DEGREES
from gause_bayes.problem.variation import Variation
from gause_bayes.problem.varying import EACH_CULTURE

_MOST_SPECIES, _MOST_LINES = 4, 40
#: More first counts, or more species with zeros, are told in one line.
_MOST_ALIKE = 8
_SHRUNK = f"StudentT(nu={DEGREES:g}, mu=mean, sigma=scale) × rarity_j^from_rare × rarity_i^on_rare"
LEARNT = (
    "The shrinkage of the interactions is learnt: mean, scale, from_rare and on_rare are estimated "
    "with them. A species' rarity is the mean abundance of all species over its own."
)


def describe_equations(problem: Problem) -> list[str]:
    """Lines with each species' equation, the signs, the protocol and the values that are fixed."""
    many, system = len(problem.data.species) > _MOST_SPECIES, problem.design.system
    if isinstance(system, UserSystem):
        lines = [*general_equations(problem.model), *_roles(system)]
    else:
        lines = general_equations(problem.model) if many else _each_equation(problem)
    return [*lines, *describe_protocol(problem.model), *_formulas(problem), *_fixed_values(problem)]


def _roles(system: UserSystem) -> list[str]:
    """Lines on what the names in the user's equations were taken for."""
    roles = {
        "observed": system.observed,
        "hidden states": system.hidden,
        "parameters": system.parameters,
        "attributes": system.attributes,
    }
    return [f"  {role}: {', '.join(names)}" for role, names in roles.items() if names]


def _each_equation(problem: Problem) -> list[str]:
    names, lines = problem.data.species, []
    by_sign: dict[int, list[str]] = {1: [], -1: [], FREE: []}
    for i, name in enumerate(names):
        rates = [row for row in problem.table.terms if row.rate and row.species == i]
        parts = _growth_terms(problem, rates)
        for row in rates:
            by_sign[row.sign].append(str(row.label))
        parts += [
            f"{row.label} while it lasts"
            for row in problem.table.terms
            if row.group == "effect" and row.species == i
        ]
        washout = " − dilution" if problem.model.dilution else ""
        lines.append(f"  dN[{name}]/dt = N[{name}] ({' + '.join(parts) or '0'}{washout})")
    return (
        lines
        + _definitions(problem)
        + [f"  {', '.join(terms)} {SIGN_WORDS[s]}" for s, terms in by_sign.items() if terms]
    )


def _growth_terms(problem: Problem, rates: Sequence[Row]) -> list[str]:
    """The terms of one species' per-capita growth, from its ``r`` and its ``a``."""
    names, eats = problem.data.species, problem.design.eats
    has = {(row.group, row.index) for row in problem.table.terms}
    response, growth, feeding = RESPONSES[problem.model.response], [], []
    for row in rates:
        i, j, name = row.species, row.index[-1], names[row.species]
        if row.group == "r":
            growth.append(str(row.label))
        elif row.own and ("theta", (i,)) in has:
            growth.append(f"−r[{name}] (N[{name}] / K[{name}])^theta[{name}]")
        elif eats is None or not (eats[i, j] or eats[j, i]):
            growth.append(f"{row.label} N[{names[j]}]")
        else:
            c, p = (i, j) if eats[i, j] else (j, i)
            share = f" / D[{names[c]}]" if any(g == "h" and x[0] == c for g, x in has) else ""
            text = response.eaten if c == i else " N[{c}]" + response.risk
            factor = text.format(c=names[c], p=names[p])
            feeding.append(f"{row.label}{factor}{share}")
    if growth and ("lag", (rates[0].species,)) in has:
        growth = [f"ready[{names[rates[0].species]}] ({' + '.join(growth)})"]
    return [" + ".join(growth + feeding).replace("+ −", "− ")] if rates else []


def _definitions(problem: Problem) -> list[str]:
    """Lines that define the ``D`` and ``ready`` of the equations."""
    response, sums = RESPONSES[problem.model.response], dict[str, str]()
    for row in problem.table.terms:
        if row.group == "h":
            c, p = row.label.names
            first = f"  D[{c}] = 1{response.delay.format(c=c)}"
            busy = f" − a[{p},{c}] {row.label}{response.eaten.format(c=c, p=p)}"
            sums[c] = sums.get(c, first) + busy
    return [*sums.values(), *[f"  ready = {LAGS[True].formula}"] * problem.model.lag]


def _formulas(problem: Problem) -> list[str]:
    variation, lines = problem.table.variation, []
    for one in variation.varied:
        row = one.row
        subject = {FREE: f"{row.label}", 1: f"log {row.label}", -1: f"log −{row.label}"}[row.sign]
        added = one.groupings != parse(one.formula).groupings
        lines.append(f"  varies: {subject} ~ {one.formula}{f' + {EACH_CULTURE}' * added}")
    if differing(problem):
        lines.insert(0, f"  replicates: different, {REPLICATES['different']}")
    if variation.attributes.typical:
        lines.append(f"  typical culture: {describe(variation.attributes.typical)}")
    return _cut_short(lines, "that vary")


def differing(problem: Problem) -> list[str]:
    """The labels of the parameters of which each culture has its own value."""
    varied = problem.table.variation.varied
    return [str(one.row.label) for one in varied if (CULTURE,) in one.groupings]


def _fixed_values(problem: Problem) -> list[str]:
    model = problem.model
    # A term held at 0 has no row.
    lines = [
        f"  fixed: {key} = 0"
        for key, value in model.fixed.items()
        if value == 0 and group_of(key) in RATES and not (names_effect(key) or model.equations)
    ]
    known = [row for row in problem.table.rows if row.fixed is not None]
    if (firsts := sum(row.first_count for row in known)) > _MOST_ALIKE:
        lines.append(f"  fixed: {firsts} of N0, each from the first count")
        known = [row for row in known if not row.first_count]
    starts = [row for row in known if row.field == "N0" and not row.first_count]
    for (name, value), count in Counter((row.label.names[-1], row.fixed) for row in starts).items():
        if count > 1 and count == len(problem.data.cultures):
            lines.append(f"  fixed: N0[{name}] = {value:.10g} in every culture")
            known = [row for row in known if row not in starts or row.label.names[-1] != name]
    for row in known:
        if not _given_elsewhere(problem, row):
            source = ", from the first count" if row.first_count else ""
            lines.append(f"  fixed: {row.label} = {row.fixed:.10g}{source}")
    return _cut_short(lines, "also fixed")


def _given_elsewhere(problem: Problem, row: Row) -> bool:
    """Whether a known value came with its pulse, blank or response, and so is printed with that."""
    if row.group in RESPONSES[problem.model.response].known:
        return True
    if row.group == "baseline":
        return problem.observation_model.baseline[row.species] is not True
    return row.group == "pulse" and bool(problem.model.pulses[row.index[0]].amount)


def noises_in_force(problem: Problem) -> dict[tuple[str, str], list[int]]:
    """The channels that are read under each noise model, by its name and its formula."""
    measured, noises = problem.measurements, dict[tuple[str, str], list[int]]()
    kinds = np.unique([measured.channel, problem.likelihood.family, ~np.isnan(measured.sd)], axis=1)
    for i, code, known in kinds.T:
        name, formula = FAMILY_NAMES[code], NOISE_FAMILIES[code].formula
        if known:
            formula += ", with sigma from each reading's known error"
        elif problem.observation_model.has_power[i]:
            name, formula = POWER_LAW, POWER_FORMULA
        noises.setdefault((name, formula), []).append(i)
    return noises


def describe_likelihood(problem: Problem) -> list[str]:
    """Lines on the noise and on the zeros."""
    measured, likelihood, names = problem.measurements, problem.likelihood, problem.design.channels
    noises = noises_in_force(problem)
    whose = len(noises) > 1 or problem.design.pooled
    families = {
        some_of([names[i] for i in read]) if whose else "": ", ".join(noise)
        for noise, read in noises.items()
    }
    lines = describe_noise(problem.model, families)
    zeros = Counter(measured.channel[(measured.value == 0) & ~likelihood.whole])
    limits = problem.observation_model.limit
    if len(zeros) > _MOST_ALIKE:
        return [
            *lines,
            f"  zeros: {zeros.total()} of {len(zeros)} species, censored at detection limits of "
            f"{span(limits[list(zeros)])}",
        ]
    return lines + [
        f"  zeros: {count} of {names[i]}, censored at the detection limit {limits[i]:.4g}"
        for i, count in sorted(zeros.items())
    ]


def span(values: Any) -> str:
    """The range of some values, such as ``0.2 to 3``, or the one value that they all have."""
    return " to ".join(dict.fromkeys(f"{x:.4g}" for x in (min(values), max(values))))


def grouped_priors(priors: Sequence[PriorInForce]) -> list[tuple[str, str]]:
    """Pairs of a label and its prior in words. Priors of one kind and family share an entry."""
    groups: dict[tuple[Any, ...], list[PriorInForce]] = {}
    for entry in priors:
        row, prior = entry.row, entry.prior
        key = _kind_of(row), row.shrunk, row.prior is None, prior.name, *prior.params, entry.cut
        groups.setdefault(key, []).append(entry)
    kinds, lines = Counter(kind for kind, *_ in groups), []
    for (kind, *_), (first, *others) in groups.items():
        whose = f"each {kind}" if kinds[kind] == 1 else f"{len(others) + 1} of {kind}"
        if first.row.shrunk:
            lines.append((whose, _SHRUNK))
            continue
        if not others:
            lines.append((str(first.row.label), str(first)))
            continue
        each = [entry.prior.params for entry in (first, *others)]
        values = ", ".join(f"{name}={span([params[name] for params in each])}" for name in each[0])
        cut = f", cut at {first.row.floor:g}" if first.cut else ""
        lines.append((whose, f"{first.prior.name}({values}){cut}"))
    return lines


def is_learnt(priors: Sequence[PriorInForce]) -> bool:
    """Whether the interactions share a hierarchical prior, in place of one each."""
    return any(entry.row.shrunk for entry in priors)


def _kind_of(row: Row) -> str:
    """The kind of a row, such as ``r``, ``a[i,j]`` or ``K:temperature``."""
    if (group := row.label.group) == SHRINKAGE or row.system:
        return str(row.label)
    if (row.parent or row).group == "a":
        group = "a[i,i]" if (row.parent or row).own else "a[i,j]"
    return f"{group}:{row.term}" if row.parent else group


def describe_priors(priors: Sequence[PriorInForce]) -> list[str]:
    """Lines with each prior and its central 95%; of many, with each kind and its range."""
    if len(priors) > _MOST_LINES or is_learnt(priors):
        named = grouped_priors(priors)
    else:
        limits = [entry.shape.quantile(np.array([0.025, 0.975])) for entry in priors]
        named = [
            (str(entry.row.label), f"{entry}, 95% in {low:.3g} to {high:.3g}")
            for entry, (low, high) in zip(priors, limits, strict=True)
        ]
    width = max(len(name) for name, _ in named)
    lines = _cut_short(
        [f"  {name:<{width}} ~ {text}" for name, text in named], "in the fit's .priors"
    )
    if is_learnt(priors):
        lines += textwrap.wrap(LEARNT, 100, initial_indent="  ", subsequent_indent="    ")
    if len(named) < len(priors):
        lines.append(f"  all {len(priors)} are in the fit's .priors")
    if any(entry.row.group == AT_MEAN for entry in priors):
        lines.append(f"  {AT_MEAN} is {PARAMETERS[AT_MEAN].description}")
    return lines


def _cut_short(lines: list[str], rest: str) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[: _MOST_LINES // 2], f"  and {len(lines) - _MOST_LINES // 2} more, {rest}"]


def typical_culture(variation: Variation) -> str:
    """What the plain rows of a summary are about, in a model where something varies."""
    typical = describe(variation.attributes.typical)
    return f"the typical culture ({typical})" if typical else "the typical culture"


def reading_effects(variation: Variation) -> str:
    """What the other rows of such a summary mean."""
    free = any(one.row.sign == FREE for one in variation.varied)
    scale = "the natural log" + ", or the value itself if its sign is free" * free
    texts = [f"An effect, after a colon, is a change in {scale}."] if variation.columns else []
    for group in dict.fromkeys(":".join(x.grouping) for x in variation.deviations):
        texts.append(f"sd[{group}] is the standard deviation of {scale}, from {group} to {group}.")
    return " ".join(texts)
