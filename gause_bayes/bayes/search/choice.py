"""The posterior that a model stands for, with the kind chosen if it is ``auto``."""

from dataclasses import dataclass

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.bayes.density.target import Posterior, make_posterior
from gause_bayes.bayes.search.optima import Optimum, find_optima
from gause_bayes.model.kinds import candidates, choose
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.problem import make_problem


@dataclass(frozen=True, eq=False)
class Resolved:
    """A posterior, its optima, and what was decided on the way."""

    posterior: Posterior
    optima: list[Optimum]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def resolve(data: Observations, model: Model, rng: np.random.Generator) -> Resolved:
    """Search every candidate kind, and keep the one with the lowest AIC at its optimum."""
    found, errors = [], []
    for candidate in candidates(model, data):
        try:
            posterior = make_posterior(make_problem(data, candidate))
            found.append(Resolved(posterior, find_optima(posterior, rng)))
        except DataError as error:  # A prior may name a term that only some kinds have.
            errors.append(error)
    if not found:
        raise errors[0]
    if model.kind != "auto":
        return found[0]
    aic = [2 * each.posterior.problem.rates - 2 * peak_likelihood(each) for each in found]
    best, note, doubts = choose([each.posterior.problem.model for each in found], aic)
    return Resolved(found[best].posterior, found[best].optima, (note,), tuple(doubts))


def peak_likelihood(resolved: Resolved) -> float:
    """The log likelihood at the best optimum, up to a constant that all kinds share."""
    posterior, best = resolved.posterior, resolved.optima[0]
    problem = posterior.problem
    if problem.model.process_noise:
        # Shocks would make any kind fit the counts. The height charges for them.
        return best.height
    counts = expected_counts(problem.data, problem.model, best.parameters(posterior))
    return float(np.nan_to_num(counts.log_likelihood().sum(), nan=-1e300))
