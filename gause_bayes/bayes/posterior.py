"""A checked posterior as plain data: what figures, reports, files and ArviZ are made from."""

import enum
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import Label
from gause_bayes.base.progress import stage
from gause_bayes.bayes.checks.diagnostics import COLUMNS, Diagnostics, diagnose
from gause_bayes.bayes.convergence import convergence
from gause_bayes.bayes.draws import Draws
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE
from gause_bayes.prediction.effects import interval_of
from gause_bayes.prediction.forecasts import Forecast, make_forecast
from gause_bayes.prediction.uncertainty import Interval, Sampled
from gause_bayes.problem.priors import PriorInForce, draw_prior, shock_layout
from gause_bayes.problem.problem import Problem


class Stream(enum.IntEnum):
    """A stream of random numbers for each purpose, so that asking twice gives the same answer."""

    IDATA_COUNTS = 1
    # 2 is the forecasts'.
    PRIOR = 40
    PRIOR_COUNTS = 41
    RESIDUALS = 43
    REPLICATE = 44


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws, with the problem and the priors that they belong to, and their diagnostics."""

    problem: Problem
    draws: Draws
    convergence: Floats  #: (rows of the summary, 3): R̂, bulk ESS, tail ESS
    diagnostics: Diagnostics
    priors: Sequence[PriorInForce] = ()  #: those of the fit, even if the defaults change later
    seed: int = 0
    uninformed: tuple[str, ...] = ()  #: the labels whose estimates are mostly the priors' doing

    @cached_property
    def values(self) -> dict[Label, Floats]:
        """The draws of each row of the summary."""
        return self.problem.table.values(self.draws.parameters)

    @cached_property
    def forecast(self) -> Forecast:
        """The forecast of the cultures in the data."""
        return make_forecast(self.problem, self.draws.parameters, self.seed)

    def summary(self, prob: float) -> pd.DataFrame:
        """The table of :meth:`BayesFit.summary`."""
        sampled, draws = Sampled(self.draws.parameters), np.array(list(self.values.values()))
        rows = [interval_of(x, sampled.draws, sampled, prob) for x in self.problem.table.reported]
        columns = dict(zip(Interval._fields, np.transpose(rows), strict=True))
        columns |= dict(zip(COLUMNS, self.convergence.T, strict=True))
        if any(row.sign == FREE for row in self.problem.table.reported):
            columns["p_positive"] = (draws > 0).mean(axis=1)
        table = pd.DataFrame(columns, pd.Index(list(map(str, self.values)), name="parameter"))
        return table.assign(uninformed=table.index.isin(self.uninformed))

    def rng(self, purpose: Stream) -> np.random.Generator:
        """A generator that gives the same numbers each time that it is asked for."""
        return np.random.default_rng([self.seed, purpose])

    def thinned(self, least: int) -> Parameters:
        """Evenly spaced draws: at least so many, and under twice as many."""
        draws = self.draws.parameters
        return draws.take(slice(None, None, max(len(draws) // least, 1)))

    def prior_draws(self, count: int) -> Parameters:
        """Draws from the priors, which are the same each time."""
        return draw_prior(self.problem, self.priors, count, self.rng(Stream.PRIOR))


def check_draws(problem: Problem, draws: Draws, foreign: Sequence[str] = ()) -> Posterior:
    """Diagnose the summary's rows, any shocks and deviations, and the ``foreign`` variables."""
    named = [(str(label), v) for label, v in problem.table.values(draws.parameters).items()]
    rows = len(named)
    if draws.parameters.shock is not None:
        cell, species, _ = shock_layout(problem)
        shocks = draws.parameters.shock[:, cell, species].T
        named += [(f"shock {k + 1}", shock) for k, shock in enumerate(shocks)]
    if draws.parameters.deviation is not None:
        labels = problem.table.variation.deviation_labels
        named += zip(labels, draws.parameters.deviation.T, strict=True)
    for name in foreign:
        named += _moving_entries(name, draws.groups["posterior"][name])
    figures = []
    with stage(total=len(named)) as bar:
        for _, values in named:
            figures.append(convergence(values.reshape(draws.diverging.shape)))
            bar.advance()
    table = pd.DataFrame(figures, [name for name, _ in named], list(COLUMNS))
    return Posterior(problem, draws, table.to_numpy()[:rows], diagnose(table, draws.diverging))


def _moving_entries(name: str, variable: Any) -> Iterator[tuple[str, Floats]]:
    """The label and the draws of each entry of a variable that is a number and not a constant."""
    if variable.dtype.kind in "fiub" and {"chain", "draw"} <= set(variable.dims):
        values = variable.transpose(..., "chain", "draw").to_numpy().astype(float)
        for index in np.ndindex(values.shape[:-2]):
            if np.isfinite(values[index]).all() and np.ptp(values[index]):
                yield str(Label(name, *map(str, index))), values[index]
