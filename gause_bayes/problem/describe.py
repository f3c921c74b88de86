"""A problem in words: its equations, known values, noise and priors, in the user's units."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from gause_bayes.base.labels import names_effect
from gause_bayes.model.model import (
    FREE,
    SIGN_WORDS,
    describe_noise,
    describe_protocol,
    general_equations,
)
from gause_bayes.observations.attributes import describe
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.variation import Variation

_MOST_SPECIES, _MOST_LINES = 4, 40


def describe_equations(problem: Problem) -> list[str]:
    """Lines with each species' equation, the signs, the protocol and the values that are fixed."""
    many = len(problem.data.species) > _MOST_SPECIES
    lines = general_equations(problem.model) if many else _each_equation(problem)
    return [*lines, *describe_protocol(problem.model), *_formulas(problem), *_fixed_values(problem)]


def _each_equation(problem: Problem) -> list[str]:
    names, lines = problem.data.species, []
    by_sign: dict[int, list[str]] = {1: [], -1: [], FREE: []}
    for i, name in enumerate(names):
        parts = []
        for row in problem.table.terms:
            if row.rate and row.species == i:
                factor = f" N[{names[row.index[1]]}]" if row.group == "a" else ""
                parts.append(f"{row.label}{factor}")
                by_sign[row.sign].append(str(row.label))
        lines.append(f"  dN[{name}]/dt = N[{name}] ({' + '.join(parts) or '0'})")
    return lines + [
        f"  {', '.join(terms)} {SIGN_WORDS[s]}" for s, terms in by_sign.items() if terms
    ]


def _formulas(problem: Problem) -> list[str]:
    variation, lines = problem.table.variation, []
    for one in variation.varied:
        row = one.row
        subject = {FREE: f"{row.label}", 1: f"log {row.label}", -1: f"log −{row.label}"}[row.sign]
        lines.append(f"  varies: {subject} ~ {one.formula}")
    if variation.attributes.typical:
        lines.append(f"  typical culture: {describe(variation.attributes.typical)}")
    return _cut_short(lines, "that vary")


def _fixed_values(problem: Problem) -> list[str]:
    model = problem.model
    # A term held at 0 has no row.
    lines = [
        f"  fixed: {key} = 0"
        for key, value in model.fixed.items()
        if value == 0 and not names_effect(key)
    ]
    for row in problem.table.rows:
        if row.fixed is not None and not (
            row.group == "pulse" and model.pulses[row.index[0]].amount
        ):
            source = ", from the first count" if row.first_count else ""
            lines.append(f"  fixed: {row.label} = {row.fixed:.10g}{source}")
    return _cut_short(lines, "also fixed")


def describe_counting(problem: Problem) -> list[str]:
    """Lines on the noise and on the zeros."""
    lines, measured, counting = (
        describe_noise(problem.model),
        problem.measurements,
        problem.counting,
    )
    if not counting.noise.whole:
        lines += [
            f"  zeros: {zeros} of {problem.data.species[i]}, censored at the detection limit "
            f"{counting.limit[i]:.4g}"
            for i, zeros in sorted(Counter(measured.species[measured.value == 0]).items())
        ]
    return lines


def describe_priors(priors: Sequence[PriorInForce]) -> list[str]:
    """Lines with each prior and its central 95%."""
    lines, width = [], max(len(str(entry.row.label)) for entry in priors)
    for entry in priors:
        low, high = entry.shape.quantile(np.array([0.025, 0.975]))
        lines.append(f"  {entry.row.label!s:<{width}} ~ {entry}, 95% in {low:.3g} to {high:.3g}")
    return _cut_short(lines, "in the fit's .priors")


def _cut_short(lines: list[str], rest: str) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[: _MOST_LINES // 2], f"  and {len(lines) - _MOST_LINES // 2} more, {rest}"]


def reading_effects(variation: Variation) -> str:
    """What the rows of a summary mean, in a model where something varies."""
    where = f", at {describe(typical)}" if (typical := variation.attributes.typical) else ""
    free = any(one.row.sign == FREE for one in variation.varied)
    scale = ", or in the value if its sign is free" if free else ""
    return (
        f"Plain labels are for the typical culture{where}. An effect, after a colon, is a change "
        f"in the natural log{scale}."
    )
