"""The posterior that a model stands for, with the kind chosen if it is ``auto``."""

from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Target, make_target
from gause_bayes.bayes.search.large import find_large_optima, is_large
from gause_bayes.bayes.search.optima import Peak, find_optima
from gause_bayes.classical.kinds import choose_kind
from gause_bayes.model.kinds import each_candidate
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.problem import make_problem


@dataclass(frozen=True, eq=False)
class Resolved:
    """A target, its optima, and what was decided on the way."""

    target: Target
    optima: list[Peak]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def resolve(data: Observations, model: Model, rng: np.random.Generator) -> Resolved:
    """Search every candidate kind, and keep the best."""

    def search(candidate: Model) -> Resolved:
        with stage(f"searching as {candidate.kind}" if model.kind == "auto" else "searching"):
            target = make_target(make_problem(data, candidate))
            find = find_large_optima if is_large(target.problem) else find_optima
            return Resolved(target, find(target, rng))

    found = each_candidate(model, data, search)
    if model.kind != "auto":
        return found[0]
    scores = [2 * each.target.problem.table.rates - 2 * peak_likelihood(each) for each in found]
    peaks = [each.optima[0].parameters(each.target) for each in found]
    best, chosen = choose_kind([each.target.problem for each in found], scores, peaks)
    return replace(found[best], notes=chosen.notes, warnings=chosen.warnings)


def resolve_repeatably(data: Observations, model: Model) -> Resolved:
    """The same, for callers that take no seed: the same arguments always give the same result."""
    return resolve(data, model, np.random.default_rng(0))


def peak_likelihood(resolved: Resolved) -> float:
    """The log likelihood at the best optimum, up to a constant that all kinds share."""
    target, best = resolved.target, resolved.optima[0]
    if target.problem.model.process_noise:
        # Shocks would make any kind fit the counts. The height charges for them.
        return best.height
    counts = expected_counts(target.problem, best.parameters(target))
    return float(np.nan_to_num(counts.log_likelihood().sum(), nan=-1e300))
