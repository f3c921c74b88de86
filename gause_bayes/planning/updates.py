"""The posterior that each simulated result of a design would lead to.

Today's draws are reweighted where enough of them keep their weight. Otherwise each becomes the
centre of a normal kernel, which a linearised likelihood updates exactly. The kernels are as narrow
as the weights allow, so today's shape is kept as far as it can be. At their widest, this is a
Laplace update.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.planning.coordinates import Coordinates
from gause_bayes.planning.cultures import Linearised, PlannedCulture

#: The draws of an updated posterior, and the effective sample size that its weights must keep.
DRAWS, _LEAST_ESS = 500, 100
#: The standard deviations of the kernels that are tried, as shares of today's.
_BANDWIDTHS = (0.2, 0.3, 0.45, 0.65, 1.0)


@dataclass(frozen=True, eq=False)
class Result:
    """One possible result of a design, under one of today's draws as the truth."""

    coordinates: Coordinates
    cultures: Sequence[PlannedCulture]
    truth: int  #: its place among the draws
    near: Sequence[Linearised]  #: each culture, near the truth
    errors: Sequence[
        Floats
    ]  #: of each culture: standard normal, for the mean of any number of replicates

    @cached_property
    def _jacobian(self) -> Floats:
        return np.vstack([one.jacobian for one in self.near])

    @cached_property
    def _axes(self) -> tuple[Floats, Floats, Floats]:
        """One replicate's information by eigenvalue and axis, and the draws along those axes."""
        information, axes = np.linalg.eigh(self._jacobian.T @ self._jacobian)
        return information.clip(0), axes, self.coordinates.draws @ axes

    @cached_property
    def _exact(self) -> tuple[Floats, Floats]:
        """The two terms of each draw's log likelihood, without linearising in the coordinates."""
        squares, cross = np.zeros((2, len(self.coordinates.draws)))
        for culture, near, errors in zip(self.cultures, self.near, self.errors, strict=True):
            misfit = near.misfit(culture.in_each_draw)
            squares += np.einsum("ij,ij->i", misfit, misfit)
            cross += misfit @ errors.astype(misfit.dtype)
        return squares, cross

    def _weights(self, log_weights: Floats) -> Floats | None:
        """The weights of the draws other than the truth, unless too few carry them."""
        log_weights[self.truth] = -np.inf
        weights: Floats = softmax(log_weights)
        return weights if 1 / (weights @ weights) >= min(_LEAST_ESS, len(weights) / 4) else None

    def updated(self, replicates: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Draws ``(DRAWS, coordinates)`` of the new posterior, and whether it was linearised."""
        squares, cross = self._exact
        weights = self._weights(np.sqrt(replicates) * cross - replicates * squares / 2)
        if weights is not None:
            return self.coordinates.draws[_resampled(weights, rng)], False
        information, axes, draws = self._axes
        precision = replicates * information
        score = precision * draws[self.truth]
        score += np.sqrt(replicates) * np.concatenate(self.errors) @ self._jacobian @ axes
        for width in _BANDWIDTHS:
            # The centres are drawn in, so that the mixture keeps today's covariance.
            centres, shrink = np.sqrt(1 - width**2) * draws, 1 / (1 + width**2 * precision)
            weights = self._weights(
                centres @ (shrink * score) - centres**2 @ (shrink * precision) / 2
            )
            if weights is not None:
                break
        assert weights is not None  # The widest kernels are all alike.
        x = shrink * (centres[_resampled(weights, rng)] + width**2 * score)
        x += width * np.sqrt(shrink) * rng.standard_normal(x.shape)
        return self.coordinates.reflected(x @ axes.T, axes * shrink @ axes.T), True

    def bending(self, x: Floats, replicates: int) -> float:
        """The squared error that linearising makes in the readings of the draws ``x``.

        It is a median, over the number of coordinates. That is about the most by which the draws
        of a posterior move the readings, so at 1 the error is as large as what it is the error of.
        """
        pairs = zip(self.cultures, self.near, strict=True)
        misfit = np.hstack([near.misfit(culture.readings(x)) for culture, near in pairs])
        misfit -= (x - self.coordinates.draws[self.truth]) @ self._jacobian.T
        return float(replicates * np.median((misfit**2).sum(axis=1)) / x.shape[1])


def _resampled(weights: Floats, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in random order."""
    marks = (rng.permutation(DRAWS) + rng.random()) / DRAWS
    return np.searchsorted(np.cumsum(weights)[:-1], marks)


def results_of(
    cultures: Sequence[PlannedCulture], count: int, rng: np.random.Generator
) -> Iterator[Result]:
    """So many possible results of a design, under evenly spaced draws."""
    coordinates = cultures[0].coordinates
    truths = np.resize(evenly(len(coordinates.draws), count), count)
    each = [culture.linearised(coordinates.draws[truths]) for culture in cultures]
    for truth, *near in zip(truths, *each, strict=True):
        errors = [rng.standard_normal(len(culture.sampling)) for culture in cultures]
        yield Result(coordinates, cultures, truth, near, errors)
