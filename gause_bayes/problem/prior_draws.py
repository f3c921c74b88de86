"""Independent draws from the priors in force."""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import Problem

#: ``K`` needs the draws of ``r``, and ``alpha`` those of ``a[i,i]``, which ``K`` may set.
_STAGE = {"K": 1, "alpha": 2}


def draw_prior(problem: Problem, draws: int, rng: np.random.Generator) -> Parameters:
    """Draws of every parameter in the user's units, the shocks of process noise among them."""
    priors = priors_in_force(problem)
    blank = problem.parameters(np.zeros((draws, len(problem.terms))))
    arrays = blank.arrays()
    for entry in sorted(priors, key=lambda entry: _STAGE.get(entry.group, 0)):
        term, i = entry.term, entry.term.index[0]
        # A share of exactly 0 would give an infinite draw.
        values = entry.shape.quantile(rng.uniform(2.0**-53, 1, draws))
        if entry.group == "K":
            values = -blank.r[:, i] / values
        elif entry.group == "alpha":
            # Under a fixed sign the prior is on the magnitude; else on alpha = a_ij / a_ii itself.
            values = values * blank.A[:, i, i] * (-1 if term.sign == 1 else 1)
        else:
            values = values * term.direction
        array = arrays.setdefault(term.field, np.zeros(blank.r.shape))
        np.moveaxis(array, 0, -1)[term.index] = values
    if problem.model.process_noise:
        arrays["shock"] = _shocks(problem, arrays["process_sigma"], rng)
    return Parameters(**arrays)


def _shocks(problem: Problem, scale: Floats, rng: np.random.Generator) -> Floats:
    """Brownian steps of log abundance ``(draws, cells, species)``; 0 for an absent species."""
    timeline = problem.timeline
    spans = np.diff(timeline.cell_edges) / problem.pace
    present = np.array([culture.present for culture in problem.data.series])[timeline.cell_culture]
    steps = rng.standard_normal((len(scale), *present.shape))
    return np.asarray(steps * np.sqrt(spans) * scale[:, None] * present)
