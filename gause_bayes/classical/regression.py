"""Per-capita growth over each step between counts, regressed on the abundances.

The ordinary regression, with which gauseR begins, takes the abundances at the start of the step.
The error of that count is also in the growth, with the opposite sign, so it passes for crowding.
The default takes the mean abundances over the step, as the equations do, and fits by two-stage
least squares. Its instruments are the counts before the step, and their roots, which share neither
its reading errors nor its process noise. A culture's first step has only its own first counts.
Where 20 or more interactions are free, they are shrunk toward 0, unless ``shrinkage=False``.

A step that begins or ends at zero, or in which the species takes a pulse, is left out and counted
in a note. A term that the others explain is 0 and ``undetermined``. ``K`` is NaN unless
``r > 0 > a_ii``. ``auto`` names the kind whose signs the estimates have, or else ``free``.

``N0`` is not estimated. Curves start from the first counts, with 1% of the usual count for a zero,
so an earlier ``start`` needs a fixed ``N0``.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.classical.intervals import propagate, row_errors
from gause_bayes.classical.ols import Line, linear_fit, square_root
from gause_bayes.classical.scatter.components import (
    CULTURE,
    PROCESS,
    READING,
    Block,
    Source,
    most_bins,
    sandwich,
)
from gause_bayes.classical.scatter.curves import allowances
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.kinds import sign_pattern
from gause_bayes.model.model import AUTO, FREE, Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK, Row
from gause_bayes.problem.shrinkage import FEWEST_SHRUNK


class Steps(NamedTuple):
    """The steps from one count to the next. The first four arrays are ``(steps, species)``."""

    growth: Floats  #: per capita; NaN where it cannot be used
    lagged: Floats  #: abundance at the beginning of the step
    during: Floats  #: its mean over the step
    earlier: Floats  #: that at the count before the step, if there is one, and else ``lagged``
    culture: Ints
    rank: Ints  #: the place of its beginning among its culture's times
    length: Floats
    skipped: int  #: how many growths were lost to a zero or a pulse


def make_steps(problem: Problem) -> Steps:
    """The steps of every culture. Each replicate count ends one, and their mean begins the next."""
    parts, skipped = [], 0
    for c, (culture, plan) in enumerate(
        zip(problem.data.series, problem.design.cultures, strict=True)
    ):
        times, rank = np.unique(culture.times, return_inverse=True)
        means = np.zeros((len(times), len(plan.present)))
        for i in np.flatnonzero(plan.present):
            seen, mean = culture.means(int(i))
            means[:, i] = np.nan
            means[np.searchsorted(times, seen), i] = mean
        later, before = culture.values[rank > 0], rank[rank > 0] - 1
        start, end = times[before], times[before + 1]
        removed = np.diff(plan.protocol.removed(times), axis=0)[before]
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = (np.log(later / means[before]) + removed) / (end - start)[:, None]
        kept = means * plan.protocol.kept_at(times)
        first, last, earlier = kept[before], means[before + 1], kept[np.maximum(before - 1, 0)]
        for event in plan.interventions:
            pulsed = (start < event.time) & (event.time <= end)
            growth[pulsed, event.species] = last[pulsed, event.species] = np.nan
        skipped += int((~np.isfinite(growth) & ~np.isnan(later + means[before])).sum())
        last, earlier = (np.where(np.isnan(x), first, x) for x in (last, earlier))
        # Simpson's rule, for a change that is exponential.
        during = (first + 4 * np.sqrt(first * last) + last) / 6
        abundances = np.array([first, during, earlier]) / problem.model.sampled_fraction
        growth[~np.isfinite(growth)] = np.nan
        parts.append((growth, *abundances, np.full(len(before), c), before, end - start))
    return Steps._make([*map(np.concatenate, zip(*parts, strict=True)), skipped])


def is_ordinary(model: Model) -> bool:
    """Whether a model asks for the ordinary regression, as ``Model.plain`` does."""
    return not model.process_noise and model.noise != AUTO and model.replicates == "identical"


def is_shrunk(problem: Problem) -> bool:
    """Whether the default regression has so many free interactions that it shrinks them."""
    return (
        problem.model.shrinkage and sum(map(_is_between, problem.table.estimated)) >= FEWEST_SHRUNK
    )


def _is_between(row: Row) -> bool:
    return row.field == "A" and not row.own and row.sign == FREE


def regress(problem: Problem, steps: Steps) -> tuple[Floats, Floats, Floats, Bools]:
    """The arguments of ``linear_rows``. A growth that lacks an abundance it needs is made NaN."""
    table, scaling, size = problem.table, problem.scaling, problem.table.rates
    values, root = np.zeros(size), np.zeros((size, size))
    dof, aliased = np.zeros(size), np.zeros(size, dtype=bool)
    ordinary, shrunk = is_ordinary(problem.model), is_shrunk(problem)
    design, instruments = (
        np.column_stack([np.ones(len(N)), N / scaling.abundance])
        for N in (steps.lagged if ordinary else steps.during, steps.earlier)
    )
    for i, name in enumerate(problem.data.species):
        entries, weights, offset = table.growth(i)
        needed = weights.any(axis=1) | (offset != 0)
        steps.growth[np.isnan(design[:, needed]).any(axis=1), i] = np.nan
        used = np.isfinite(steps.growth[:, i])
        if not used.any():
            raise DataError(
                f"{name!r} never has two counts in a row above zero, with the other species "
                "counted too, so it has no growth rate to regress. Use gb.fit_least_squares."
            )
        N = np.nan_to_num(design[used])
        X, y = N @ weights, steps.growth[used, i] / scaling.rate - N @ offset
        line = linear_fit(X, y)
        if not ordinary and len(entries):
            own = np.where(used, steps.during[:, i] / scaling.abundance[i], np.nan)
            line = _two_stages(problem, steps, own, X, y, instruments[used][:, needed])
            between = np.array([_is_between(table.estimated[k]) for k in entries])
            if shrunk and line.spread[between].any() and not between.all():
                Z = instruments[used][:, [0, 1 + i]]
                apart = np.zeros(len(entries))
                apart[~between] = _two_stages(problem, steps, own, X[:, ~between], y, Z)[0]
                line = _toward(apart, line, between)
        values[entries], root[np.ix_(entries, entries)], dof[entries], aliased[entries] = line
    factor = np.array([row.direction * row.unit for row in table.estimated[:size]])
    return values * factor, root * factor[:, None], dof, aliased


def _two_stages(
    problem: Problem, steps: Steps, own: Floats, X: Floats, y: Floats, earlier: Floats
) -> Line:
    """One species' line, with errors that allow for the scatter of its steps.

    ``own`` is its scaled abundance in each step, or NaN in those that the other arrays leave out.
    """
    used = ~np.isnan(own)
    # Growth over a longer step is better known.
    weight = np.sqrt(steps.length[used] * problem.scaling.rate)[:, None]
    X, y, Z = X * weight, y * weight[:, 0], np.hstack([earlier, np.sqrt(earlier)]) * weight
    predicted = Z @ np.linalg.lstsq(Z, X, 1e-9)[0]
    line = linear_fit(predicted, y)
    if not line.spread.any():
        return line
    root = line.spread * np.sqrt(line.dof) / np.linalg.norm(y - predicted @ line.coefficients)
    terms, blocks = predicted * line.coefficients, []
    residuals, cultures = y - X @ line.coefficients, np.unique(steps.culture[used])
    differ = allowances(problem.data, problem.model).differing_cultures
    for c in cultures:
        rows = steps.culture[used] == c
        rank, level = steps.rank[used][rows], own[used][rows]
        most = most_bins(len(cultures) * len(problem.data.species), 0)
        bins = np.arange(len(rank)) * max(most, 4 * X.shape[1]) // len(rank)
        shared = _reading_errors(rank, level, weight[rows])
        if differ:
            shared[CULTURE, "r"] = terms[rows].sum(axis=1, keepdims=True)
            shared[CULTURE, "a"] = terms[rows][:, np.ptp(X / weight, axis=0) > 1e-12]
        process: dict[Source, Floats] = {(PROCESS, None): np.ones(len(rank))}
        entries = np.arange(X.shape[1])
        blocks.append(Block(entries, predicted[rows], residuals[rows], bins, process, shared))
    mixing, dof = sandwich(blocks, root, root[~line.aliased])
    return line._replace(spread=root @ mixing, dof=round(np.median(dof)))


def _toward(apart: Floats, line: Line, between: Bools) -> Line:
    """A line shrunk toward the coefficients with no interactions, by the James–Stein rule.

    The shift is added to the error, so an interval still holds an effect that was shrunk too far.
    """
    scores = np.linalg.lstsq(line.spread[between], line.coefficients[between])[0]
    chance = (between & ~line.aliased).sum()
    shift = (apart - line.coefficients) * chance / max(scores @ scores, chance)
    spread = square_root(np.column_stack([line.spread, shift]))
    return line._replace(coefficients=line.coefficients + shift, spread=spread)


def _reading_errors(rank: Ints, level: Floats, weight: Floats) -> dict[Source, Floats]:
    """The responses of a culture's steps to the error in the log of each count.

    A count ends one step and begins the next. Its error is proportional, or that of counting.
    """
    counts = np.union1d(rank, rank + 1)
    signs = 1.0 * (counts == rank[:, None] + 1) - (counts == rank[:, None])
    near = level @ np.abs(signs) / np.abs(signs).sum(axis=0)
    return {(READING, power): signs / weight * near ** (power / 2 - 1) for power in (1, 2)}


def agrees(model: Model, data: Observations, r: Floats, A: Floats) -> bool:
    """Whether a kind has the estimates' terms and signs. Self-limitation tells no kind apart."""
    signs = sign_pattern(model, data.species)
    free = sign_pattern(replace(model, kind="free", prey=None), data.species)
    between = ~np.eye(len(r), dtype=bool)
    wanted, fitted = np.append(signs.r, signs.A[between]), np.append(r, A[between])
    same_terms = np.array_equal(signs.A == 0, free.A == 0)
    given = np.append(free.r, free.A[between]) != FREE
    return same_terms and bool((given | (wanted == FREE) | (wanted * fitted >= 0)).all())


def linear_rows(
    problem: Problem, rates: Floats, root: Floats, dof: Floats, aliased: Bools
) -> dict[str, Any]:
    """A fit's fields, from the signed values of the estimated rates and their covariance's root.

    The curves start from the first counts, which get no row and no error.
    """
    table = problem.table
    factor = np.array([row.direction * row.unit for row in table.estimated[: table.rates]])
    amounts = table.magnitudes(_first_counts(problem))[0, table.rates :]
    point = table.point_of(np.append(rates * np.sign(factor), amounts))
    root = np.pad(root / factor[:, None], (0, len(amounts)))
    unknown = np.pad(aliased | (dof == 0), (0, len(amounts)))
    estimates, spread, lost = propagate(table, point, root, unknown)
    sd, spread = row_errors(table, estimates, spread, lost)
    parameters, shown = table.parameters(point), [not row.logged for row in table.reported]
    freedom = np.ones(len(estimates))
    for k, row in enumerate(table.reported):
        i, product = row.species, table.products[row.label]
        if not row.logged:
            freedom[k] = max(dof[(product.above or product.below)[0]], 1)
        # Growth that does not slow, or does not start, has no carrying capacity.
        limited, grows = parameters.A[0, i, i] < 0, parameters.r[0, i] > 0
        if (row.group in TEXTBOOK and not limited) or (row.group == "K" and not grows):
            estimates[k], sd[k] = np.nan, np.inf
    return {
        "parameters": parameters,
        "labels": tuple(str(row.label) for row in table.reported if not row.logged),
        "estimates": estimates[shown],
        "sd": sd[shown],
        "dof": freedom[shown],
        "undetermined": np.isinf(sd[shown]),
        "spread": spread,
    }


def _first_counts(problem: Problem) -> Parameters:
    """One draw with no rates, and with ``N0`` and the pulses read off the counts.

    As in gauseR, 1% of a species' usual count stands for a first count of zero.
    """
    rises = defaultdict(list)
    for _, c, event in problem.estimated_additions():
        times, counts = problem.data.series[c].means(event.species)
        least, after = 0.01 * counts[counts > 0].mean(), int(np.searchsorted(times, event.time))
        rise = counts[min(after, len(counts) - 1)] - (counts[after - 1] if after else 0)
        amount = (rise or least) if event.field == "N0" else max(rise, least)
        rises[event.field, event.source].append(amount)
    arrays = {field: np.zeros((1, *shape)) for field, shape in problem.table.shapes.items()}
    for (field, index), amounts in rises.items():
        arrays[field][0, *index] = np.mean(amounts) / problem.model.sampled_fraction
    return Parameters.of(arrays)
