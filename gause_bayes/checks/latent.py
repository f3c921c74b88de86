"""A posterior's readings as a linear mixed model, so that its latent values can be integrated out.

The latent values are each culture's shocks, its deviations and the logs of its starts. With those
held at a draw, any equations fit the counts. The model is linear about the path of a draw, which
follows the counts, so it stays good where no curve without shocks comes near them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, evenly
from gause_bayes.base.progress import stage
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.observations.attributes import CULTURE
from gause_bayes.prediction.counts import Expected, expected_counts, fitted_counts
from gause_bayes.prediction.trajectories import batches
from gause_bayes.problem.priors import PriorInForce, shock_layout, with_shocks
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import BESIDE_CURVES

#: The owner of a parameter that bears on several cultures.
SHARED = -1
_STEP = 1e-5
_MOST_WORK, _MOST_SHARED = 2e9, 100
#: In place of a generator, it puts a zero or a whole count in the middle of its range.
_MIDDLE: Any = SimpleNamespace(random=lambda shape: 0.5)


@dataclass(frozen=True, eq=False)
class MixedModel:
    """The readings' slopes in a *vector*: a point of the table, followed by any shocks."""

    problem: Problem
    priors: Sequence[PriorInForce]
    draws: Parameters

    @cached_property
    def reference(self) -> Parameters:
        """A typical draw, with the median of each scale of noise."""
        some = self.draws.take(evenly(len(self.draws), 200))
        ranks = self.problem.table.points(some).argsort(axis=0).argsort(axis=0)
        typical = some.take([np.argmin(np.sum((ranks - ranks.mean()) ** 2, axis=1))])
        medians = some.median().arrays()
        scales = medians.keys() & {*BESIDE_CURVES, "sigma_by_culture", "group_sd"}
        return typical.updated({name: medians[name] for name in scales})

    @cached_property
    def owner(self) -> Ints:
        """The culture of each latent entry of a vector, and ``SHARED`` for the others."""
        table, names = self.problem.table, self.problem.data.cultures
        owner = [row.index[0] if row.field == "N0" else SHARED for row in table.estimated]
        owner += [
            names.index(str(one.level[0])) if one.grouping == (CULTURE,) else SHARED
            for one in table.variation.deviations
        ]
        if self.draws.shock is not None:
            owner += self.problem.timeline.cells.culture[shock_layout(self.problem)[0]].tolist()
        return np.array(owner)

    @cached_property
    def blocks(self) -> list[tuple[Ints, Ints]]:
        """The measurements and the latent entries of each culture that has readings."""
        culture = self.problem.measurements.culture
        return [
            (np.flatnonzero(culture == c), np.flatnonzero(self.owner == c))
            for c in np.unique(culture)
        ]

    @property
    def work(self) -> float:
        """About how many multiplications it takes to integrate one draw."""
        return float(sum(len(rows) ** 2 * (len(rows) + len(own)) for rows, own in self.blocks))

    @property
    def is_quick(self) -> bool:
        """Whether checks that use it take little time beside the fit."""
        return self.work <= _MOST_WORK and 0 < self.owner.tolist().count(SHARED) <= _MOST_SHARED

    def vectors(self, draws: Parameters) -> Floats:
        """The vector of each draw."""
        points = self.problem.table.points(draws)
        if draws.shock is None:
            return points
        return np.hstack([points, draws.shock[:, *shock_layout(self.problem)[:2]]])

    def response(self, steps: Floats) -> Floats:
        """The slopes ``(measurements, steps)`` of the log expected counts along these vectors."""
        problem = self.problem
        vectors = self.vectors(self.reference) + _STEP * np.pad(steps, ((1, 0), (0, 0)))
        moved = replace(problem.table.parameters(vectors), process_sigma=None)
        if self.draws.shock is not None:
            moved = with_shocks(problem, moved, vectors[:, problem.table.size :])
        with np.errstate(all="ignore"):
            logs = np.log(fitted_counts(problem, moved))
            return np.nan_to_num((logs[1:] - logs[0]).T / _STEP, posinf=0, neginf=0)

    @cached_property
    def slopes(self) -> list[Floats]:
        """Each block's slopes in its latent entries. One solution moves an entry of each."""
        steps = np.zeros((max(len(own) for _, own in self.blocks), len(self.owner)))
        for _, own in self.blocks:
            steps[np.arange(len(own)), own] = 1.0
        slopes = self.response(steps)
        return [slopes[rows, : len(own)] for rows, own in self.blocks]

    def latent(self, draws: Parameters) -> tuple[Floats, Floats]:
        """How far each entry is from its prior's centre, and that prior's sd, in each draw."""
        table, gaps = self.problem.table, self.vectors(draws)
        sds, first = np.zeros(gaps.shape), len(table.estimated)
        for k in np.flatnonzero(self.owner[:first] != SHARED).tolist():
            entry = self.priors[k]
            low, high = np.log(entry.shape.quantile(np.array([0.16, 0.84])) / entry.row.unit)
            gaps[:, k], sds[:, k] = gaps[:, k] - (low + high) / 2, (high - low) / 2
        for k, row in enumerate(table.deviation_sds, first):
            sds[:, k] = row.of(draws) / row.unit
        if draws.shock is not None:
            _, species, root_length = shock_layout(self.problem)
            sds[:, table.size :] = root_length * draws.get("process_sigma")[:, species]
        return gaps, sds

    @cached_property
    def shared_slopes(self) -> Floats:
        """The slopes in the entries that are ``SHARED``."""
        return self.response(np.arange(len(self.owner)) == np.argwhere(self.owner == SHARED))

    def information(self) -> Floats:
        """Fisher's information on the ``SHARED`` entries, with the others integrated out."""
        (weights,) = normal_scores(expected_counts(self.problem, self.reference))[1]
        (sds,), parts = self.latent(self.reference)[1], []
        for (rows, own), slopes in zip(self.blocks, self.slopes, strict=True):
            X, J = (weights[rows, None] * x for x in (self.shared_slopes[rows], slopes * sds[own]))
            parts.append(X.T @ np.linalg.solve(covariance(J), X))
        return np.asarray(np.sum(parts, axis=0))

    def left_out(self, draws: Parameters) -> Floats:
        """The log likelihood ``(draws, counts)`` of each count, given its culture's others."""
        counts, (gaps, sds) = expected_counts(self.problem, draws), self.latent(draws)
        residuals, weights = normal_scores(counts)
        # The normal density of each residual gives way to that under the mixed model.
        values = counts.log_likelihood() + residuals**2 / 2
        with stage("leaving counts out", values.size) as bar:
            for (rows, own), slopes in zip(self.blocks, self.slopes, strict=True):
                for some in batches(len(draws), len(rows) * (len(rows) + len(own))):
                    J = weights[some, rows, None] * slopes
                    errors = residuals[some, rows] + np.einsum("dij,dj->di", J, gaps[some, own])
                    precision = np.linalg.inv(covariance(J * sds[some, None, own]))
                    pulls = np.einsum("dij,dj->di", precision, errors)
                    diagonal = np.einsum("dii->di", precision)
                    values[some, rows] += (np.log(diagonal) - pulls**2 / diagonal) / 2
                    bar.advance(pulls.size)
        return np.asarray(values)


def mixed_model(
    problem: Problem, priors: Sequence[PriorInForce], draws: Parameters
) -> MixedModel | None:
    """The mixed model of draws with shocks or deviations. The errors of shares do not suit one."""
    if problem.data.relative or (draws.shock is None and draws.deviation is None):
        return None
    return MixedModel(problem, priors, draws)


def normal_scores(counts: Expected, seed: int | None = None) -> tuple[Floats, Floats]:
    """Standard normal residuals, and how fast each falls as the log of its expected count rises.

    With a ``seed``, a zero or a whole count takes a random place in its range.
    """
    residuals, moved = (
        np.nan_to_num(each.residuals(_MIDDLE if seed is None else np.random.default_rng(seed)))
        for each in (counts, replace(counts, counts=counts.counts * np.exp(_STEP)))
    )
    return residuals, (residuals - moved) / _STEP


def covariance(J: Floats) -> Floats:
    """The covariance of residuals with the slopes ``J`` in standard normal latent values."""
    return np.asarray(np.eye(J.shape[-2]) + J @ J.mT)
