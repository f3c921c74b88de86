"""The one path from a design and draws to states and readings.

Simulation, forecasts, cross-validation and the checks of a fit all call :func:`predict`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.experiment.design import Design
from gause_bayes.experiment.likelihood import LOWEST_LOG, NONE, Likelihood
from gause_bayes.experiment.measurements import Measurements, make_likelihood
from gause_bayes.experiment.parameters import BY_CULTURE, Parameters
from gause_bayes.prediction.trajectories import in_batches, trajectories
from gause_bayes.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Sampling:
    """What is read in the cultures of a design, when, and under which observation model."""

    measured: Measurements
    likelihood: Likelihood  #: with an entry for each reading
    times: Sequence[Floats] | None = None  #: each culture's rows; by default, those of the design

    def __len__(self) -> int:
        return len(self.measured)

    @property
    def is_share(self) -> Bools:
        """Whether each reading is a part of a sample of shares."""
        return np.asarray(self.measured.sample != NONE)

    @property
    def depth(self) -> Floats:
        """The sum of each reading's sample of shares; 1 for a reading that is no share."""
        return np.where(self.is_share, self.likelihood.depth, 1.0)

    def of(self, chosen: Bools) -> "Sampling":
        """Some of the readings. A sample of shares must be taken whole."""
        arrays = (getattr(self.measured, field.name)[chosen] for field in fields(self.measured))
        return Sampling(Measurements(*arrays), self.likelihood.of(chosen), self.times)

    def expected(self, states: Floats, draws: Parameters) -> Floats:
        """The expected readings ``(draws, readings)`` of ``states (draws, rows, species)``."""
        # A linear state may fall below 0, where a fit reads it as 0.
        readings = np.maximum(self.measured.read_off(states, draws.baseline), 0.0)
        return self.likelihood.on_data_scale(readings)

    def sigma(self, draws: Parameters, expected: Floats | None = None) -> Floats:
        """Each reading's scale of noise ``(draws, readings)``, by default at its value as read."""
        measured, sigma = self.measured, np.zeros((len(draws), len(self)))
        if draws.sigma_by_culture is not None:
            sigma = draws.sigma_by_culture[:, measured.culture, measured.channel]
        elif draws.sigma is not None:
            sigma = draws.sigma[:, measured.channel]
        if draws.noise_power is not None:
            power, level = draws.noise_power[:, measured.channel], measured.value
            with np.errstate(all="ignore"):
                sigma = self.likelihood.scaled(
                    sigma, power, level if expected is None else expected
                )
        return np.asarray(self.likelihood.sigma(sigma))


def planned_sampling(
    by_column: Likelihood,
    times: Floats,
    read: Bools,
    fraction: Floats | float,
    depth: Floats | float,
) -> Sampling:
    """The readings that are to be made in a design of one culture.

    ``read (times, columns)`` says which are made, and ``by_column`` how. The ``fraction`` of the
    culture that is counted and the ``depth`` of a sample of shares broadcast to that shape.
    """
    row, column = np.nonzero(read)
    likelihood, unknown = by_column.of(column), np.full(len(row), np.nan)
    is_share = likelihood.sample != NONE
    fraction, depth = (np.broadcast_to(each, read.shape)[read] for each in (fraction, depth))
    measured = Measurements(
        place=np.arange(len(row)),
        row=row,
        culture=np.zeros_like(row),
        column=column,
        channel=np.where(is_share, -1, column),  # The shares are the last channel.
        sample=np.where(is_share, row, NONE),
        value=unknown,
        fraction=np.where(is_share, 1.0, fraction),
        sd=unknown,
    )
    likelihood = replace(likelihood, sample=measured.sample, depth=np.where(is_share, depth, 0.0))
    return Sampling(measured, likelihood, [times])


@dataclass(frozen=True, eq=False)
class Expected:
    """Readings, beside the expected value and the noise of each in each draw."""

    likelihood: Likelihood
    observed: Floats  #: (counts,): NaN for a reading that is only planned
    counts: Floats  #: (draws, counts)
    sigma: Floats  #: (draws, counts)

    def log_likelihood(self) -> Floats:
        """The log likelihood ``(draws, counts)``. A sample's is split among its shares."""

        def of(some: slice) -> Floats:
            with np.errstate(all="ignore"):
                x = np.maximum(np.log(self.counts[some]), LOWEST_LOG)
            return np.asarray(self.likelihood.log_likelihood(self.observed, x, self.sigma[some]))

        return in_batches(of, self.counts.shape)

    def replicates(self, rng: np.random.Generator) -> Floats:
        """New counts, ``(draws, counts)``."""
        return in_batches(
            lambda some: self.likelihood.draw(self.counts[some], self.sigma[some], rng),
            self.counts.shape,
        )

    def residuals(self, rng: np.random.Generator) -> Floats:
        """Residuals that are standard normal if the model is right, ``(draws, counts)``."""
        return self.likelihood.residuals(self.observed, self.counts, self.sigma, rng)

    def median(self) -> "Expected":
        """One draw, of each count's median expected value and noise."""
        counts, sigma = np.nanmedian(self.counts, axis=0), np.median(self.sigma, axis=0)
        return replace(self, counts=counts[None], sigma=sigma[None])


class Prediction(NamedTuple):
    """What draws imply for a design."""

    states: Floats  #: (draws, rows, species): true abundance; NaN once a draw has blown up
    readings: Expected


def predict(
    design: Design,
    draws: Parameters,
    sampling: Sampling,
    rng: np.random.Generator | None = None,
    solve: Callable[..., Floats] = trajectories,
) -> Prediction:
    """Solve the equations for every draw, and observe the result.

    ``rng`` draws any process noise that the draws leave open. A simulation has a ``solve`` of its
    own, which gives several paths for its one draw.
    """
    states = solve(design, draws, sampling.times, rng)
    with np.errstate(all="ignore"):
        counts = sampling.expected(states, draws)
    sigma = np.broadcast_to(sampling.sigma(draws, counts), counts.shape)
    return Prediction(states, Expected(sampling.likelihood, sampling.measured.value, counts, sigma))


def fitted_counts(problem: Problem, parameters: Parameters) -> Floats:
    """The expected value of each of a problem's measurements, ``(draws, measurements)``."""
    rates = (BY_CULTURE[name] for name in ("r", PARAMETER))
    design = replace(problem.design, own_rates=any(parameters.get(x) is not None for x in rates))
    measured = problem.measurements
    sampling = Sampling(measured, make_likelihood(measured, problem.observation_model))
    return in_batches(
        lambda some: predict(design, parameters.take(some), sampling).readings.counts,
        (len(parameters), len(measured)),
    )


def expected_counts(problem: Problem, parameters: Parameters) -> Expected:
    """A problem's measurements, with what each draw expects of them."""
    measured, likelihood = problem.measurements, problem.likelihood
    counts = fitted_counts(problem, parameters)
    sigma = Sampling(measured, likelihood).sigma(parameters, counts)
    return Expected(likelihood, likelihood.exact(measured.value), counts, sigma)
