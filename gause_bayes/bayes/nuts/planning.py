"""The settings of a run, from the run before it: a pilot, or one that failed its checks."""

import math

import numpy as np

from gause_bayes.bayes.checks.diagnostics import LEAST_ESS
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.runs import Settings
from gause_bayes.bayes.request import Request
from gause_bayes.bayes.search.large import is_large

#: The gradients that all runs may take together, at 4000 draws. Dear gradients count as several.
BUDGET = 6_000_000
#: However dear they are, there are enough for one full run and a retry.
LEAST_BUDGET = 2_000_000
#: The same two for a whole community, whose runs take fewer gradients but far dearer ones.
LARGE_BUDGETS = 24_000_000, 1_000_000
#: A trajectory is about this long in the sampler's coordinates.
TRAJECTORY = 4.5
#: R̂ needs about this many effective draws to stay below its limit.
WANTED_ESS = 2.5 * LEAST_ESS
#: Every run drops its first few iterations.
LEAST_TUNE = 10
MOST_THIN, LEAST_DEPTH, MOST_DEPTH = 16, 5, 10
OVER_BUDGET = "Another retry would pass the budget of work. More draws would raise it."


def budget(chains: Chains, request: Request) -> float:
    """The gradients that the runs may take together."""
    usual, least = LARGE_BUDGETS if is_large(chains.target.problem) else (BUDGET, LEAST_BUDGET)
    return max(usual / chains.effort, least) * max(1, request.draws * request.chains / 4000)


def cost(settings: Settings, request: Request) -> float:
    """Roughly how many gradients a run will take."""
    steps = min(TRAJECTORY / (settings.step or 1), 2**settings.depth)
    return request.chains * (settings.tune + settings.draws * settings.thin) * steps


def plan(request: Request, tune: int, step: float, thin: float, gradients: float) -> Settings:
    """A run with this ``step``, and as much of ``thin`` as so many ``gradients`` allow."""
    each = gradients / (request.chains * (request.draws + tune))
    depth = int(np.clip(math.log2(max(each, 1)), LEAST_DEPTH, MOST_DEPTH))
    affordable = each / min(TRAJECTORY / step, 2**depth)
    thin = min(math.ceil(thin), int(affordable), MOST_THIN) if request.retryable else 1
    return Settings(request.draws, tune, float(f"{step:.2g}"), max(thin, 1), depth)
