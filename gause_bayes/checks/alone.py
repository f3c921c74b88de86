"""What each culture would say by itself, if it were free to leave the shared rates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.checks.tangent import NUDGE
from gause_bayes.model.model import FREE
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.variation import Variation

_STEPS = 20
#: Each step tries these dampings of Levenberg and Marquardt side by side.
_DAMPINGS = np.array([1e-6, 1e-3, 3e-2, 1.0, 30.0])


class Alone(NamedTuple):
    """The cultures' own fits."""

    offsets: Floats  #: (cultures, size)
    errors: Floats  #: (measurements,): weighted
    sd: Floats  #: of the offsets


@dataclass(frozen=True, eq=False)
class Loosened:
    """Each culture has an offset for each quantity of ``variation``, then for each log ``N0``."""

    problem: Problem
    estimate: Parameters  #: as one draw
    variation: Variation

    @property
    def shape(self) -> tuple[int, int]:
        """Of the offsets."""
        cultures, species = self.problem.table.shapes["N0"]
        return cultures, len(self.variation.varied) + species

    @cached_property
    def _unknown_starts(self) -> Bools:
        table = self.problem.table
        starts = [row for row in table.terms if row.fixed is None or row.field == "N0_typical"]
        return np.asarray(table.places(starts)["N0"] >= 0)

    def parameters(self, offsets: Floats) -> Parameters:
        """From offsets ``(draws, cultures, size)``."""
        units = [one.row.unit if one.row.sign == FREE else 1 for one in self.variation.varied]
        moved = self.variation.shifted(self.estimate, offsets[..., : len(units)] * units)
        return replace(
            moved, N0=moved.N0 * np.exp(offsets[..., len(units) :] * self._unknown_starts)
        )

    def counts(self, offsets: Floats) -> Floats:
        """The expected value of each measurement, ``(draws, measurements)``."""
        return fitted_counts(self.problem, self.parameters(offsets))

    def slopes(self, offsets: Floats) -> tuple[Floats, Floats]:
        """At offsets ``(cultures, size)``: the expected counts, and their slopes in their own."""
        size = self.shape[1]
        curve, *moved = self.counts(offsets + NUDGE * np.eye(size + 1, size, k=-1)[:, None])
        return curve, np.nan_to_num((moved - curve) / NUDGE, posinf=0, neginf=0).T

    def fit(self, weights: Floats) -> Alone:
        """By weighted least squares, from the estimate. ``weights`` are for each measurement."""
        measured, (cultures, size) = self.problem.measurements, self.shape
        member = measured.culture == np.arange(cultures)[:, None]
        offsets, eye = np.zeros(self.shape), np.eye(size)
        for _ in range(_STEPS):
            curve, slopes = self.slopes(offsets)
            errors, J = np.nan_to_num((measured.value - curve) * weights), slopes * weights[:, None]
            H = np.array([J[own].T @ J[own] for own in member])
            scale = np.trace(H, axis1=1, axis2=2)[:, None, None] / size + 1e-100
            damped = H + _DAMPINGS[:, None, None, None] * scale * eye
            steps = np.linalg.solve(damped, (member @ (J * errors[:, None]))[..., None])[..., 0]
            trials = offsets + steps / np.abs(steps).max(axis=-1, keepdims=True).clip(1)
            misses = np.nan_to_num((measured.value - self.counts(trials)) * weights, nan=1e50)
            before, after = member @ errors**2, misses.clip(-1e50, 1e50) ** 2 @ member.T
            better = after.min(axis=0) < 0.999 * before
            if not better.any():
                break
            offsets[better] = trials[after.argmin(axis=0), np.arange(cultures)][better]
        variance = errors @ errors / max(int(np.count_nonzero(weights)) - offsets.size, 1)
        covariance = variance * np.linalg.inv(H + 1e-9 * scale * eye)
        return Alone(offsets, errors, np.sqrt(np.abs(covariance.diagonal(axis1=1, axis2=2))))


def own_values(problem: Problem, estimate: Parameters) -> list[Floats]:
    """For each quantity that varies, its value if each culture is fitted alone, by least squares.

    It is NaN where the culture cannot tell it to within a factor of e, and for a ``sigma``.
    """
    variation, measured = problem.table.variation, problem.measurements
    loose = Loosened(problem, replace(estimate, shock=None), variation)
    mean = np.bincount(measured.channel, measured.value) / np.bincount(measured.channel).clip(1)
    mean = mean[measured.channel]
    curve = np.nan_to_num(loose.counts(np.zeros((1, *loose.shape)))[0])
    alone = loose.fit(1 / np.sqrt(mean * (curve + 0.05 * mean)))
    draws, found = loose.parameters(alone.offsets[None]), []
    for q, one in enumerate(variation.varied):
        place = len(variation.varied) + one.row.species if one.row.group == "N0" else q
        known = one.active & (alone.sd[:, place] < 1) & (one.row.group != "sigma")
        found.append(np.where(known, one.row.by_culture(draws)[0], np.nan))
    return found
