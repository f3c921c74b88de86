"""Signs in a pilot run that more sampling would be wasted, and the warnings that say so."""

import numpy as np

from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.model.prior import shape_of
from gause_bayes.problem.defaults import default_prior
from gause_bayes.problem.rows import Row

#: A prior is far too wide if it reaches this many times as far as the default.
TOO_WIDE = 20
#: Chains are on their way to the solver's limit once they use this share of its steps.
TOO_FAST = 0.1


def wide_priors(target: Target) -> list[Row]:
    """Find the rates whose priors the user has made far wider than the data's scale."""
    rows = []
    for entry in target.priors:
        if entry.row.prior is not None and entry.row.group in ("r", "a", PARAMETER):
            usual = shape_of(default_prior(target.problem, entry.row)).quantile(0.95)
            if np.abs(entry.shape.quantile(np.array([0.05, 0.95]))).max() > TOO_WIDE * usual:
                rows.append(entry.row)
    return rows


def priors_too_wide(chains: Chains) -> Finding | None:
    """Return a warning if wide priors have drawn the chains to huge rates."""
    if not (wide := wide_priors(chains.target)):
        return None
    steps = [chains.target.solver_steps(point).max() for point in chains.some_points(20)]
    if np.quantile(steps, 0.8) < TOO_FAST * chains.target.problem.max_steps:
        return None
    labels = [str(row.label) for row in wide]
    return Finding(
        "priors_too_wide",
        f"The priors of {some_of(labels, 4)} are far wider than the scale of the data, on which "
        f"{labels[0]} would be around {wide[0].unit:.1g}. They draw the chains to rates too fast "
        "for the counts to show, so the sampling was cut short.",
        "Give priors in the units of the data, or leave the defaults.",
        labels=labels,
    )


def far_apart(points: np.ndarray) -> bool:
    """Tell whether most parameters of ``(chains, draws, size)`` vary more between than within."""
    between, within = points.mean(axis=1).var(axis=0), points.var(axis=1).mean(axis=0)
    return bool(np.mean(between > within) > 0.5)


def not_converging(target: Target, chains_met: bool) -> Finding:
    """Word the warning that the warm-up mixed too slowly for any run within the budget to pass."""
    if chains_met:
        cause = "mixed too slowly to pass within the time allowed, which grows with draws="
    else:
        cause = "were still far apart, so more draws are unlikely to help"
    remedy = (
        "Give the model less freedom: fewer species (select()), fewer terms or fixed signs "
        "(signs=), known values (fixed=), or firmer priors."
    )
    if target.problem.model.stepwise:
        remedy = (
            "Leave out the rarest species and any explosive start, with select(). Hold "
            "process_sigma near its larger estimates, and sigma if you know it, with fixed=."
        )
    return Finding(
        "not_converging",
        f"The chains did not converge: after the warm-up they {cause}. The run was kept short, "
        "and was not retried.",
        remedy,
        chains_met=chains_met,
    )
