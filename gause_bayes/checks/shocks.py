"""What a posterior's shocks hide: a further term, another sign, or equations that do not fit.

Each term is tested by a likelihood ratio in the mixed model, with the size of the shocks estimated
both with and without it. So mere process noise is no evidence for any.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gause_bayes.base.arrays import Floats
from gause_bayes.base.findings import Finding
from gause_bayes.checks.findings import Findings, warning
from gause_bayes.checks.latent import SHARED, MixedModel, covariance, normal_scores
from gause_bayes.checks.linearisation import FEWEST_DOF
from gause_bayes.checks.lotka_volterra import (
    OPENING,
    SLOW,
    best_step,
    contradicted,
    gets_full,
    handling_shocks,
    linear_feeding,
    lowest_steps,
    other_forms,
)
from gause_bayes.checks.residuals import BLANK_SHARE, on_a_constant
from gause_bayes.checks.series import declines
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.priors import shock_layout
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK

#: A further term, or a pattern in the shocks, must gain this much log likelihood.
LEAST_GAIN = 4.5
#: Shocks that persist or cycle: the decay of their correlation in a cell, and its period in cells.
_PATTERNS = ((0.7, np.inf), (0.9, 20), (0.9, 10), (0.9, 6))
#: The factors on the posterior's ``process_sigma`` that each test tries.
_FACTORS = (0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0)
_LAG_TIMES = 5
#: The distance in cells between shocks that are independent.
_FAR = 10_000


class _Term(NamedTuple):
    """A positive term that the equations lack."""

    finding: Finding
    slopes: Floats  #: (measurements,): of the log expected counts
    least: float  #: the smallest size that matters


class _Regression:
    """Generalised least squares of the residuals on the shared parameters, and on more terms."""

    def __init__(self, mixed: MixedModel, terms: list[_Term], rng: np.random.Generator) -> None:
        table, counts = mixed.problem.table, expected_counts(mixed.problem, mixed.reference)
        (residuals,), (weights,) = normal_scores(counts, int(rng.integers(2**32)))
        (gaps,), (sds,) = mixed.latent(mixed.reference)
        shared, slopes = np.flatnonzero(mixed.owner == SHARED), mixed.shared_slopes
        self.lowest = lowest_steps(table, table.points(mixed.reference)[0])[shared]
        self.dof = len(residuals) - np.count_nonzero(slopes.any(axis=0))
        slopes = np.column_stack([slopes, *(term.slopes for term in terms)])
        self._columns, self._blocks = np.column_stack([residuals, slopes * weights[:, None]]), []
        cell, species, _ = shock_layout(mixed.problem)
        for (rows, own), latent in zip(mixed.blocks, mixed.slopes, strict=True):
            J, is_shock = weights[rows, None] * latent, own >= table.size
            self._columns[rows, 0] += J @ gaps[own]
            J, k = J * sds[own], own[is_shock] - table.size
            apart = np.where(species[k, None] == species[k], abs(cell[k, None] - cell[k]), _FAR)
            self._blocks.append((rows, covariance(J[:, ~is_shock]), J[:, is_shock], apart))

    def whitened(self, decay: float = 0.0, period: float = np.inf) -> list[tuple[Floats, float]]:
        """For each factor: the residuals and slopes made independent, and their log Jacobian."""
        columns, logs = np.empty((len(_FACTORS), *self._columns.shape)), np.zeros(len(_FACTORS))
        for rows, others, J, apart in self._blocks:
            by_shocks = J @ (decay**apart * np.cos(2 * np.pi * apart / period)) @ J.T
            for k, factor in enumerate(_FACTORS):
                root = np.linalg.cholesky(others + factor**2 * by_shocks)
                columns[k, rows] = solve_triangular(root, self._columns[rows], lower=True)
                logs[k] -= np.log(root.diagonal()).sum()
        return list(zip(columns, logs, strict=True))

    def fit(
        self, whitened: list[tuple[Floats, float]], lowest: Floats, term: int | None = None
    ) -> tuple[float, Floats]:
        """The highest log likelihood, and its step."""
        used, fits = list(range(1, len(lowest) + 1)), []
        if term is not None:
            used, lowest = [*used, len(used) + 1 + term], np.append(lowest, 0.0)
        for columns, log_jacobian in whitened:
            left, step = best_step(columns[:, used], columns[:, 0], lowest)
            fits.append((log_jacobian - self.dof / 2 * math.log(left @ left + 1e-300), step))
        return max(fits, key=lambda fit: fit[0])


def check_shocks(mixed: MixedModel, rng: np.random.Generator) -> Findings | None:
    """The likeliest misfit of a posterior with shocks; None if it cannot be tested."""
    problem = mixed.problem
    if (findings := declines(problem)).warnings:
        return findings
    terms = [*_blanks(mixed), *_lags(mixed), *_handling_times(mixed)]
    regression = _Regression(mixed, terms, rng)
    if regression.dof < FEWEST_DOF:
        return None
    try:
        plain, *patterned = (regression.whitened(*pattern) for pattern in ((), *_PATTERNS))
    except np.linalg.LinAlgError:  # Counts are many orders more precise than the starts' priors.
        return None
    null, lowest = regression.fit(plain, regression.lowest)[0], regression.lowest
    rows = problem.table.estimated[: problem.table.rates]
    signed = [k for k, x in enumerate(rows) if not (x.own or x.group in TEXTBOOK)]
    value, step = regression.fit(
        plain, np.where(np.isin(range(len(lowest)), signed), -np.inf, lowest)
    )
    flipped = [str(rows[k].label) for k in signed if step[k] < lowest[k]]
    options = [(value, contradicted(flipped, value - null))]
    for k, term in enumerate(terms):
        value, step = regression.fit(plain, lowest, k)
        if value > null + LEAST_GAIN and step[-1] > term.least:
            options.append((value, warning(term.finding)))
    if options := [option for option in options if option[1].warnings]:
        return max(options, key=lambda option: option[0])[1]
    gain = max(regression.fit(each, lowest)[0] for each in patterned) - null
    return warning(_persistent(problem, gain)) if gain > LEAST_GAIN else Findings()


def _blanks(mixed: MixedModel) -> Iterator[_Term]:
    problem, measured = mixed.problem, mixed.problem.measurements
    curve = expected_counts(problem, mixed.reference).counts[0]
    for i in np.unique(measured.column):
        smallest = measured.value[measured.column == i].min()
        if smallest > 0 and problem.observation_model.baseline[i] is not True:
            slopes = (measured.column == i) * smallest / np.maximum(curve, smallest / 10)
            yield _Term(on_a_constant(problem, [problem.design.columns[i]]), slopes, BLANK_SHARE)


def _lags(mixed: MixedModel) -> Iterator[_Term]:
    """No growth until each of a few times in the opening of a species' series."""
    problem, draw, cells = mixed.problem, mixed.reference, mixed.problem.timeline.cells
    schedule, paths = problem.timeline.schedule, trajectories(problem.design, draw)[0]
    for i in np.flatnonzero(problem.table.signs.growers & (not problem.model.lag)):
        each = [(schedule.times[rows], paths[rows, i]) for rows in schedule.culture_rows]
        ends = [times[np.argmax(OPENING * N.max() < N)] for times, N in each if N.any()]
        if draw.r[0, i] > 0 and (end := np.median(ends or [0.0])) > 0:
            for lag in end * np.arange(1, _LAG_TIMES + 1) / (_LAG_TIMES + 1):
                shocks = np.zeros((len(cells.end), len(problem.data.species)))
                waiting = np.clip(lag - cells.begin, 0, cells.length) / problem.scaling.rate
                shocks[:, i] = -draw.r[0, i] * waiting
                finding = on_a_constant(problem, [problem.data.species[i]])
                yield _Term(finding, _response(mixed, shocks), SLOW)


def _handling_times(mixed: MixedModel) -> Iterator[_Term]:
    problem = mixed.problem
    for c in np.flatnonzero(linear_feeding(problem).any(axis=1)).tolist():
        shocks = handling_shocks(problem, mixed.reference, problem.design, c)
        yield _Term(gets_full([problem.data.species[c]]), _response(mixed, shocks), 0.0)


def _response(mixed: MixedModel, shocks: Floats) -> Floats:
    """The slopes of the log expected counts along ``shocks (cells, species)``."""
    step = np.pad(shocks[shock_layout(mixed.problem)[:2]], (mixed.problem.table.size, 0))
    return mixed.response(step[None])[:, 0]


def _persistent(problem: Problem, gain: float) -> Finding:
    text = (
        "The model does not fit: growth departs from the equations in the same direction for long "
        "stretches, which process noise would not do."
    )
    other = "other equations" if problem.model.equations else "another kind"
    remedy = f"Try {other}.{other_forms(problem)}"
    return Finding("autocorrelated_residuals", text, remedy, gain=float(gain), suggestions=[])
