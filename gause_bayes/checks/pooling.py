"""Whether cultures that share their rates disagree, and which attribute explains it.

It is an analysis of variance on the linearised fit. Only cultures with the same species are
compared, since a monoculture and a mixture may differ merely because the equations are wrong.
"""

import itertools
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import group_of
from gause_bayes.base.progress import stage
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.checks.linearisation import (
    REFIT,
    Linearisation,
    autocorrelation,
    refit_and_linearise,
    variance_inflation,
)
from gause_bayes.checks.unpooled import (
    RANDOM,
    Anova,
    SumOfSquares,
    Unpooled,
    indicators,
    unpooled,
    without_noise,
)
from gause_bayes.equations.parameters import AT_MEAN, PARAMETER
from gause_bayes.experiment.conditions import in_formula
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.observations.core import attribute_levels, attribute_names
from gause_bayes.problem.problem import Problem, curve_problem
from gause_bayes.problem.rows import TEXTBOOK, Row

#: A difference is clear if its p-value is this small, and its variance ratio this large.
CLEAR, LARGE = 0.002, 2.0
#: Once the cultures clearly differ, this p-value is small enough to name an attribute or a rate.
LIKELY = 0.02
#: The p-value that suffices for a difference which is more than all the rest of the error.
_DOMINANT = 0.05
#: The cultures' own fits leave nothing to explain if their autocorrelation is below this.
UNCORRELATED = 0.25
_MOST_COLUMNS, _MOST_LEVELS = 1200, 24
_UNREAD = "If another column holds a treatment, read it with attributes=."


class Disagreement(NamedTuple):
    """A warning or nothing, and whether it accounts for all that is wrong with the residuals."""

    findings: Findings = Findings()
    complete: bool = False


def check_pooling(problem: Problem, estimate: Parameters) -> Findings:
    """Test an estimate that is not of plain curves: a regression's, or a posterior's.

    Where cultures take shocks or differ by chance, only an attribute counts.
    """
    model = problem.model
    by_chance = model.has_shocks or model.replicates == "different"
    if not _replicated(problem) or (by_chance and not _attribute_columns(problem)):
        return Findings()
    with stage("comparing the cultures"):
        plain = curve_problem(problem.data, without_noise(model)) if by_chance else problem
        deviations = np.zeros((1, len(plain.table.variation.deviations)))
        linear = refit_and_linearise(plain.for_curves(), replace(estimate, deviation=deviations))
        return disagreement(linear, by_chance)[0] if linear else Findings()


def disagreement(
    linear: Linearisation, by_chance: bool = False, allowed: bool = False
) -> Disagreement:
    """Test a fit. If its cultures may differ ``by_chance``, only an attribute counts.

    If its intervals have ``allowed`` for that, other differences get a note.
    """
    problem, rows = linear.problem, _shared_rates(linear.problem)
    if not rows or not (alone := unpooled(problem, problem.table.parameters(linear.point), rows)):
        return Disagreement()
    anova, each = Anova(linear, alone, rows), np.eye(len(problem.data.cultures))
    mixtures = indicators([culture.present.tobytes() for culture in problem.data.series])
    by_culture, left = anova.explained((each, rows)), linear.unexplained(linear.residuals)
    by_mixture = anova.explained((mixtures, rows))
    between, noise = (
        by_culture - by_mixture,
        SumOfSquares(float(left @ left), linear.dof) - by_culture,
    )
    options = [
        _option(anova, term, X, mixtures, by_culture, noise)
        for term, X in _attribute_columns(problem).items()
        if anova.explained((mixtures, rows), (X, rows)).dof > by_mixture.dof
    ]
    if min(gain.p_value(noise) for gain in (between, *(x.gain for x in options))) > LIKELY:
        return Disagreement()
    noise, correlation = _noise(linear, alone, noise)
    inflated = SumOfSquares(noise.total * variance_inflation(correlation), noise.dof)
    level = _DOMINANT if between.total > noise.total else CLEAR
    differ = not by_chance and between.p_value(inflated, LARGE) < level

    def p_value(option: _Option) -> float:
        """The test of an attribute, against both the noise and the spread among replicates."""
        if not option.rest.dof:  # Each culture has a level of its own: any other term is better.
            return LIKELY / 2 if differ else 1.0
        gain = option.gain
        return len(options) * max(gain.p_value(noise, LARGE), gain.p_value(option.rest))

    best = min(options, key=p_value, default=None)
    if best and p_value(best) >= (LIKELY if differ else CLEAR):
        best = None
    terms: dict[Row, list[str]] = {}
    if differ and not (best and best.rest.dof):
        terms = _group_by_group(anova, mixtures, options, inflated)
    elif by_chance and not best:
        # Chance differences in K may drown what an attribute does to r.
        found = _group_by_group(anova, mixtures, options, inflated)
        terms = {row: added[:1] for row, added in found.items() if added != [RANDOM]}
    if best and all(formula == [RANDOM] for formula in terms.values()):
        error = best.rest if best.rest.mean > inflated.mean else inflated
        terms = {row: [best.term] for row in anova.needed(best.columns, best.shared, error, LIKELY)}
    unreplicated = [option.term for option in options if not option.rest.dof]
    if not terms or not (advice := _advice(problem, terms, unreplicated)):
        return Disagreement()
    if allowed and all(set(added) <= {RANDOM, *unreplicated} for added in terms.values()):
        text = (
            f"The cultures differ in {' and '.join(advice.figures['groups'])}. The estimates are "
            "of all together, and their intervals allow for the differences."
        )
        remedy = advice.remedy if unreplicated else f"gb.fit_bayes estimates those. {_UNREAD}"
        differing = Finding("cultures_differ", text, remedy, **advice.figures)
        return Disagreement(note(differing), correlation < UNCORRELATED)
    return Disagreement(warning(advice), correlation < UNCORRELATED)


class _Option(NamedTuple):
    """A term that a formula could have, what it explains, and what it leaves among replicates."""

    term: str
    columns: Floats
    shared: Floats  #: the columns that it is measured against
    gain: SumOfSquares
    rest: SumOfSquares


def _option(
    anova: Anova, term: str, X: Floats, mixtures: Floats, most: SumOfSquares, noise: SumOfSquares
) -> _Option:
    """Measure a term with the columns ``X``. ``mixtures`` marks each set of species."""
    rows, ones = anova.rows, np.ones((len(X), 1))
    both = anova.explained((mixtures, rows), (X, rows))
    # The sets of species get rates of their own only if the term leaves them some need of that.
    alone = anova.explained((ones, rows), (X, rows))
    shared, total = (mixtures, both) if (both - alone).p_value(noise) < LIKELY else (ones, alone)
    return _Option(term, X, shared, total - anova.explained((shared, rows)), most - both)


def _group_by_group(
    anova: Anova, mixtures: Floats, options: list[_Option], noise: SumOfSquares
) -> dict[Row, list[str]]:
    """When no one attribute explains it all: the terms for ``r``, then for ``K``, and so on."""
    each, terms = np.eye(len(mixtures)), dict[Row, list[str]]()
    differing = anova.needed(each, mixtures, noise, LIKELY)
    whole = anova.refitted((mixtures, anova.rows), (each, differing))
    for group in dict.fromkeys(row.label.group for row in differing):
        members = [row for row in differing if row.label.group == group]
        base = (
            (mixtures, anova.rows),
            (each, [row for row in differing if row.label.group != group]),
        )
        before, least, chosen = anova.refitted(*base), LIKELY, [RANDOM]
        for option in options:
            after = anova.refitted(*base, (option.columns, members))
            if (p_value := len(options) * (after - before).p_value(whole - after)) < least:
                spread = (whole - after).p_value(noise) < LIKELY
                least, chosen = p_value, [option.term, RANDOM] if spread else [option.term]
        terms |= dict.fromkeys(members, chosen)
    return terms


def _replicated(problem: Problem) -> list[int]:
    """The cultures that have the same species as some other."""
    mixtures = [culture.present.tobytes() for culture in problem.data.series]
    counts = Counter(mixtures)
    return [c for c, mixture in enumerate(mixtures) if counts[mixture] > 1]


def _shared_rates(problem: Problem) -> list[Row]:
    """The rates to test, each in the form in which the model varies or reports it."""
    table, present = problem.table, np.array([plan.present for plan in problem.design.cultures])
    compared = present[_replicated(problem)]
    rates = [row for row in table.rows if row.rate and compared[:, row.index].all(axis=1).any()]
    rates += [row for row in table.rows if row.group == PARAMETER and len(compared)]
    # K, alpha and e come last, and so win.
    forms = {(row.field, row.index): row for row in rates if row.group != AT_MEAN}
    forms |= {(x.row.field, x.row.index): x.row for x in table.variation.varied if x.row.rate}
    rows = [row for row in forms.values() if table.products[row.label].varies]
    most = _MOST_COLUMNS / len(present) - present.shape[1]
    if len(rows) > most:
        rows = [row for row in rows if row.group == "r"]
    return rows if len(rows) <= most else []


def _attribute_columns(problem: Problem) -> dict[str, Floats]:
    """For each term that a formula could have, its columns ``(cultures, k)``."""
    data, columns, factors = problem.data, {}, {}
    for name in attribute_names(data):
        values, levels = [c.attributes.get(name) for c in data.series], attribute_levels(data, name)
        if None in values or len(levels) < 2 or "`" in name:
            continue
        if len(levels) == 2 or not all(isinstance(level, float) for level in levels):
            factors[in_formula(name)] = values
            continue
        numbers = np.array(values, dtype=float)[:, None]
        columns[in_formula(name)] = (numbers - numbers.mean()) / numbers.std()
        if len(levels) <= _MOST_LEVELS:
            factors[f"C({in_formula(name)})"] = values
    columns |= {term: indicators(values) for term, values in factors.items()}
    for one, other in itertools.combinations(factors, 2):
        cells = indicators(list(zip(factors[one], factors[other], strict=True)))
        # Only where each combination of levels was tried, and some more than once.
        if columns[one].shape[1] * columns[other].shape[1] == cells.shape[1] < len(cells):
            columns[f"{one} * {other}"] = cells
    return columns


def _noise(
    linear: Linearisation, alone: Unpooled, expected: SumOfSquares
) -> tuple[SumOfSquares, float]:
    """The residual squares of separate fits, at most the ``expected``, and their correlation."""
    measured = linear.problem.measurements
    separate = alone.objective(linear.all_weights).descend(alone.start, REFIT).point
    errors = np.nan_to_num(measured.value - alone.counts(separate))[linear.used] * linear.weights
    correlation = autocorrelation(errors[np.argsort(linear.column, kind="stable")], most=0.9)
    return SumOfSquares(min(float(errors @ errors), expected.total), expected.dof), correlation


def _advice(
    problem: Problem, terms: dict[Row, list[str]], unreplicated: list[str]
) -> Finding | None:
    """The warning, if there is a ``vary`` with these terms that the model can take."""
    formulas = {x.row.label: x.formula for x in problem.table.variation.varied}
    for row, added in terms.items():
        before = formulas.get(row.label, "").split(" + ")
        formulas[row.label] = " + ".join(filter(None, dict.fromkeys([*before, *added])))
    vary = {key: text for key, text in problem.model.vary.items() if group_of(key) == "sigma"}
    for label, text in formulas.items():
        others = [row.label for row in problem.table.rows if row.group == label.group]
        bare = label.group in ("r", *TEXTBOOK) and all(formulas.get(x) == text for x in others)
        vary[label.group if bare else str(label)] = text
    try:
        curve_problem(problem.data, replace(problem.model, vary=vary))
    except DataError:
        return None
    groups = list(dict.fromkeys(row.label.group for row in terms))
    used = list(dict.fromkeys(term for added in terms.values() for term in added))
    if used[0] in unreplicated:
        cause = f"Each has its own {used[0]}."
        remedy = (
            f"If that is a treatment, try vary={vary}. If they are replicates, write {RANDOM} in "
            f"its place, for gb.fit_bayes. {_UNREAD}"
        )
    elif named := [term for term in used if term != RANDOM]:
        cause = f"The differences follow {' and '.join(named)}."
        methods = "gb.fit_bayes" if RANDOM in str(vary) else "gb.fit_bayes or gb.fit_least_squares"
        remedy = f"Try {methods} with vary={vary}."
    else:
        cause, remedy = "No attribute explains it.", f"Try gb.fit_bayes with vary={vary}. {_UNREAD}"
    statement = (
        f"The cultures disagree about {' and '.join(groups)}, so shared values mislead. {cause}"
    )
    suggestions = [{"vary": vary}]
    return Finding("cultures_disagree", statement, remedy, groups=groups, suggestions=suggestions)
