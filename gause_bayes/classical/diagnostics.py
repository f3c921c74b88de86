"""Which optimum a least-squares fit reports, and its notes and warnings about that optimum."""

import itertools
from collections.abc import Iterator

import numpy as np

from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.classical import descent
from gause_bayes.classical.combinations import known_pairs
from gause_bayes.classical.intervals import Errors
from gause_bayes.classical.objective import Optimum
from gause_bayes.classical.search import SAME, Search, distinct
from gause_bayes.equations.forms import TERMS

_FEWER_TERMS = "hold some terms at 0 with signs="


def consider_aliases(
    search: Search, optimum: Optimum, allowed: bool
) -> tuple[Optimum, list[Finding]]:
    """The optimum to report after scattered starts, and a warning if it is an alias."""
    if search.sparse:
        search.roam()
    if search.best.value < optimum.value * (1 - SAME):
        optimum = min(optimum, search.polish([search.best]), key=lambda other: other.value)
    plain = optimum
    # Dense counts pin down the true cycle, and its aliases beat it only by fitting the noise.
    bar = (0.995 if search.sparse else 0.7) * plain.value - 1e-8
    if allowed and any(alias.value < 1.05 * bar for alias in search.aliases):
        lowest = search.polish(search.aliases)
        optimum = lowest if lowest.value < bar else plain
    if not search.is_alias(optimum.point):
        return optimum, []
    statement = (
        f"The curves with the lowest objective ({optimum.value:.4g}) cycle between the counts, "
        "faster than the data can show, so their rates mean little."
    )
    if optimum is plain:
        return optimum, [Finding("alias", statement, "Count more often, or use gb.fit_bayes.")]
    remedy = f"aliases=False gives slower curves, with the objective at {plain.value:.4g}."
    return optimum, [Finding("alias", statement, remedy, suggestions=[{"aliases": False}])]


def boundary_notes(errors: Errors) -> Iterator[Finding]:
    """Notes on terms that are pressed against 0, which is no fault, and on a ``K`` never neared."""
    if zero := errors.terms(errors.boundary & (errors.estimates == 0)):
        statement = f"On the boundary of 0 that the model's signs set: {some_of(zero)}."
        yield Finding("at_zero", statement, labels=zero)
    if zero := errors.terms(errors.vanished):
        statement = f"The data cannot tell these from zero: {some_of(zero)}."
        remedy = "intervals='profile' gives their upper limits, and fixed= holds them at 0."
        yield Finding("may_be_zero", statement, remedy, labels=zero, unlimited=[])
    if labels := list(itertools.compress(errors.labels, errors.unreached)):
        statement = (
            f"No count comes near {some_of(labels)}, which is marked undetermined. It is "
            "extrapolated from mixtures, so the true value may be far from the estimate."
        )
        remedy = "A monoculture that levels off would settle it."
        yield Finding("capacity_not_reached", statement, remedy, labels=labels)


def search_warnings(search: Search, optimum: Optimum, errors: Errors) -> Iterator[Finding]:
    """The reasons not to trust the estimates or their intervals."""
    if optimum.status != descent.CONVERGED:
        why = "was still falling when the search reached its limit"
        if optimum.status == descent.AT_AN_EDGE:
            why = "falls further only on curves too fast or too sensitive to solve reliably"
        statement = f"Not converged: the objective ({optimum.value:.5g}) {why}."
        remedy = f"{_FEWER_TERMS.capitalize()}, or use gb.fit_bayes."
        yield Finding("not_converged", statement, remedy, objective=optimum.value)
    elif search.hits(optimum) == 1:
        statement = f"Only 1 of {search.starts} starts reached this optimum, so there may be a "
        yield Finding("optimum_found_once", statement + "lower one.", starts=search.starts)
    rows, equations = search.problem.table.reported, search.problem.model.equations
    far = errors.boundary & (errors.estimates != 0) & ~errors.vanished
    unlimited = np.array([bool(equations) or row.group in TERMS for row in rows])
    if labels := errors.terms(far & unlimited):
        yield Finding(
            "at_search_limit",
            f"At the boundary of the search: {some_of(labels)}. The counts set no limit there.",
            "Give a value in fixed=, or use gb.fit_bayes.",
            labels=labels,
        )
    if labels := errors.terms(far & ~unlimited):
        yield Finding(
            "at_search_limit",
            f"At the boundary of the search, far from what the counts suggest: {some_of(labels)}.",
            "The model may not suit the data; a species that came late needs a gb.Pulse.",
            labels=labels,
        )
    if not errors.dof:
        yield Finding(
            "no_degrees_of_freedom",
            f"There are no more counts than parameters ({len(optimum.point)}), so there are no "
            "intervals.",
            f"Add counts, or {_FEWER_TERMS}.",
        )
    elif labels := errors.terms(errors.undetermined & ~errors.vanished):
        hold = "give values in fixed=" if equations else "hold terms at 0 with signs="
        yield Finding(
            "undetermined",
            f"The data do not determine {len(labels)} of the {len(errors.spread)} parameters: "
            f"{some_of(labels)}.",
            f"Add cultures, {hold}, or use gb.fit_bayes.",
            labels=labels,
        )
        # Those with no finite error are in exact combinations, which every method is checked for.
        vague = [
            k
            for k, row in enumerate(rows)
            if equations and row.logged and errors.estimates[k] < errors.sd[k] < np.inf
        ]
        yield from known_pairs([errors.labels[k] for k in vague], errors.spread[vague])
    else:
        yield from _rival_optimum(search, optimum, errors)


def _rival_optimum(search: Search, optimum: Optimum, errors: Errors) -> list[Finding]:
    """A warning if another optimum is about as low, but lies far outside the intervals."""
    table, variance = search.problem.table, optimum.value / errors.dof
    rates = [row for row in table.reported if (row.rate or row.system) and not row.derived]
    for other in distinct(search.optima):
        close = SAME * optimum.value < other.value - optimum.value < 2 * variance
        if close and other.status == descent.CONVERGED and rates:
            parameters = table.parameters(other.point)
            values = np.array([row.of(parameters)[0] for row in rates])
            distance = np.abs(values - errors.estimates[: len(rates)]) / errors.sd[: len(rates)]
            k = int(distance.argmax())
            if distance[k] > 4:
                statement = (
                    f"Another optimum fits about as well (objective {other.value:.4g} against "
                    f"{optimum.value:.4g}), with {errors.labels[k]} at {values[k]:.3g} instead of "
                    f"{errors.estimates[k]:.3g}. The intervals do not allow for it."
                )
                return [Finding("rival_optimum", statement, label=errors.labels[k])]
    return []
