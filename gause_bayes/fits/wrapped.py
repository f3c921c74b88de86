"""A result of ``gause_wrapper`` in the form of a fit, so that it can be compared with others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy.special import ndtri

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import Label
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.fits.linearised import LinearisedFit
from gause_bayes.model.model import Model
from gause_bayes.observations.core import ONLY_CULTURE, Observations
from gause_bayes.observations.culture import Culture
from gause_bayes.prediction.trajectories import Bands, trajectories
from gause_bayes.prediction.uncertainty import DeltaMethod, Uncertainty
from gause_bayes.problem.problem import curve_problem

if TYPE_CHECKING:
    from gause_bayes.gauser.wrapper import GauseResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WrapperFit(LinearisedFit):
    """gauseR's estimates, with its intervals stretched from one ``par_sd`` to any probability."""

    method: ClassVar[str] = "gauseR"

    objective: float
    converged: bool

    def _limits(self, prob: float) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            reach = ndtri((1 + prob) / 2) * self.sd / self.estimates
            return self.estimates * np.exp(-reach), self.estimates * np.exp(reach)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return DeltaMethod(self.parameters, np.zeros(0), np.nan)  # gauseR gives no covariance.

    def _bands(self, times: Sequence[Floats], prob: float) -> Bands:
        curve = trajectories(self.record.problem.design, self.parameters, times)[0]
        return Bands(times, prob, np.array([curve, curve * np.nan, curve * np.nan]))

    def _account(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        text = f"{state}: objective {self.objective:.5g}."
        text += " Its intervals leave out the residual variance."
        if np.isnan(self.objective):
            text = "Starting values, not optimised."
        source = "gause_wrapper in the R package gauseR (Mühlbauer et al. 2020)"
        return [text, f"The fit follows the procedure of {source}. {text}"]


def from_wrapper(result: "GauseResult", others: Sequence[Observations] = ()) -> WrapperFit:
    """The result as a fit, named after the culture of ``others`` that has the same counts."""
    data = _observations(result, others)
    names, n, optout = data.species, len(data.species), result.optout
    mu = result.parameter_intervals["mu"].to_numpy(dtype=float)
    labels = [Label("N0", name) for name in names] + [Label("r", name) for name in names]
    labels += [Label("a", *pair) for pair in product(names, names)]
    model = Model.plain(
        "free",
        signs=dict(zip(map(str, labels[n:]), np.sign(mu[n:]).astype(int).tolist(), strict=True)),
    )
    parameters = Parameters(
        mu[None, n : 2 * n], mu[2 * n :].reshape(1, n, n), mu[None, None, :n], np.zeros((1, 0))
    )
    errors = {}
    if optout is not None:
        # A magnitude may underflow to 0, so the searched terms are found by their logs' order.
        searched = iter(zip(np.exp(optout.par), optout.par_sd, strict=True))
        size, error = next(searched)
        for name, value in zip(labels, mu, strict=True):
            if value or not size:
                errors[name] = size * error
                size, error = next(searched, (1.0, np.nan))
    values = curve_problem(data, model).table.values(parameters)
    return WrapperFit(
        data=data,
        model=model,
        parameters=parameters,
        labels=tuple(map(str, values)),
        estimates=np.concatenate(list(values.values())),
        sd=np.array([errors.get(name, np.nan) for name in values]),
        dof=np.full(len(values), np.inf),
        undetermined=np.zeros(len(values), dtype=bool),
        spread=np.zeros((1, 1)),
        objective=np.nan if optout is None else float(optout.value),
        converged=optout is not None and not optout.convergence,
    )


def _observations(result: "GauseResult", others: Sequence[Observations]) -> Observations:
    table = result.rawdata.to_numpy(dtype=float)
    given = Culture(ONLY_CULTURE, table[:, 0], table[:, 1:])
    for data in others:
        for culture in data.series:
            if np.array_equal(culture.times, given.times):
                same = [
                    name
                    for column in given.values.T
                    for name, theirs in zip(data.species, culture.values.T, strict=True)
                    if np.array_equal(column, theirs, equal_nan=True)
                ]
                if len(same) == len(set(same)) == given.values.shape[1]:
                    named = Culture(culture.name, given.times, given.values)
                    return Observations(tuple(same), (named,), data.time_name)
    return Observations(tuple(map(str, result.rawdata.columns[1:])), (given,))
