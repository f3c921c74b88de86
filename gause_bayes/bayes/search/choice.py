"""The posterior that a model stands for, with the kind chosen if it is ``auto``."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.priors import log_prior
from gause_bayes.bayes.density.target import Density, Target, make_target
from gause_bayes.bayes.error_model import with_error_model
from gause_bayes.bayes.search.coordinates import identity_transport
from gause_bayes.bayes.search.modes import Mode, find_modes
from gause_bayes.checks.findings import Findings
from gause_bayes.checks.kinds import choose_kind
from gause_bayes.checks.preparation import as_fitted
from gause_bayes.model.kinds import each_candidate
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.feeding import from_saturations
from gause_bayes.problem.problem import make_problem


@dataclass(frozen=True, eq=False)
class Resolved:
    """A target, its modes with the most probable first, and what was decided on the way."""

    target: Target
    optima: list[Mode]
    notes: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()


def resolve(
    data: Observations,
    model: Model,
    rng: np.random.Generator,
    before_search: Callable[[int, list[Finding]], None] | None = None,
) -> Resolved:
    """Search every candidate kind, and keep the best.

    ``before_search`` is given the number of parameters and the notes on the error model.
    """
    model, prepared = as_fitted(data, model)
    model, left_out = with_error_model(data, model)
    prepared += Findings(tuple(left_out))
    targets = each_candidate(model, data, lambda kind: make_target(make_problem(data, kind)))
    if before_search is not None:
        before_search(max(target.dimension for target in targets), left_out)
    fits = []
    for target in targets:
        kind = target.problem.model.kind
        with stage(f"searching as {kind}" if model.kind == "auto" else "searching"):
            if modes := find_modes(target, rng):
                fits.append(Resolved(target, modes, prepared.notes, prepared.warnings))
    if not fits and model.equations:
        raise DataError(
            "The equations could not be solved from any starting point. Either they blow up or "
            "have no value there, as after a division by a state at 0; or they are too stiff, with "
            "one rate thousands of times as fast as the data change. Check the fixed values and "
            "the priors, and replace a very fast state by a shorthand for its steady value."
        )
    if not fits:
        raise DataError(
            "No starting point gives a finite solution: under these signs and priors the "
            "populations blow up or change absurdly fast. Check that the priors are in the units "
            "of the data, and that the kind fits."
        )
    if model.kind != "auto":
        return fits[0]
    scores = [2 * each.target.problem.table.rates - 2 * mode_likelihood(each) for each in fits]
    estimates = [each.optima[0].parameters(each.target) for each in fits]
    best, chosen = choose_kind([each.target.problem for each in fits], scores, estimates)
    chosen += prepared
    return replace(fits[best], notes=chosen.notes, warnings=chosen.warnings)


def resolve_repeatably(data: Observations, model: Model) -> Resolved:
    """Resolve a model for a caller that takes no seed, always with the same result."""
    return resolve(data, model, np.random.default_rng(0))


def mode_likelihood(resolved: Resolved) -> float:
    """Return the log likelihood at the best mode, up to a constant that all kinds share."""
    target, best = resolved.target, resolved.optima[0]
    deviations = slice(len(target.priors), target.size)
    if target.problem.model.has_shocks or target.problem.table.variation.deviations:
        # Shocks and deviations would make any kind fit the counts, so they are integrated out.
        density = Density(target.guided(best.guide), identity_transport(target))
        natural = from_saturations(target.packed.meals, best.point)
        joint = density(best.point)[0] - log_prior(target.packed.priors, natural, natural.copy())
        return float(joint - np.linalg.slogdet(best.precision[deviations, deviations])[1] / 2)
    counts = expected_counts(target.problem, best.parameters(target))
    return float(np.nan_to_num(counts.log_likelihood().sum(), nan=-1e300))
