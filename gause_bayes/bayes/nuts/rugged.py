"""Posteriors on which more work would be wasted, known by their pilots, and what to say of them."""

import numpy as np

from gause_bayes.base.errors import some_of
from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.search.optima import MANY_TERMS
from gause_bayes.model.prior import shape_of
from gause_bayes.problem.defaults import default_prior
from gause_bayes.problem.rows import Row

#: A prior is far too wide if it reaches this many times as far as the default.
TOO_WIDE = 20
#: Chains are on their way to the solver's limit once they use this share of its steps.
TOO_FAST = 0.1
#: The greatest tree depth of a run that is known to be in vain.
TOKEN_DEPTH = 3
#: A chain that keeps apart is worth one draw, however long it runs. One that moves, this many.
MOVING = 2
_LESS_FREEDOM = (
    "Give the model less freedom: a kind that fixes the signs, such as 'competition' or "
    "'logistic', fewer terms (signs=), fewer species (select()), or firmer priors on a."
)


def wide_priors(target: Target) -> list[Row]:
    """The rates whose priors the user has made far wider than the data's scale."""
    rows = []
    for entry in target.priors:
        if entry.row.prior is not None and entry.row.group in ("r", "a"):
            usual = shape_of(default_prior(target.problem, entry.row)).quantile(0.95)
            if np.abs(entry.shape.quantile(np.array([0.05, 0.95]))).max() > TOO_WIDE * usual:
                rows.append(entry.row)
    return rows


def too_fast(chains: Chains) -> str:
    """A warning, if such priors have drawn the chains to huge rates."""
    if not (wide := wide_priors(chains.target)):
        return ""
    steps = [chains.target.solver_steps(point).max() for point in chains.few_points]
    if np.quantile(steps, 0.8) < TOO_FAST * chains.target.problem.max_steps:
        return ""
    return (
        f"The priors of {some_of([str(row.label) for row in wide], 4)} are far wider than the "
        f"scale of the data, on which {wide[0].label} would be around {wide[0].unit:.1g}. They "
        "draw the chains to rates too fast for the counts to show, where sampling is in vain, so "
        "it was cut short. Give priors in the units of the data, or leave the defaults."
    )


def lost(chains: Chains) -> str:
    """A warning, if the chains of a large problem are still far apart."""
    if chains.target.size <= MANY_TERMS or not chains.scattered:
        return ""
    return (
        "The posterior is too rugged to sample: the chains were still far apart after warm-up, so "
        f"the run was kept short and not retried. {_LESS_FREEDOM}"
    )


def out_of_reach(budgets: float, ess_of_a_chain: float) -> str:
    """A warning, if a pilot promises enough effective draws only after so many ``budgets``."""
    if budgets < 1:
        return ""
    prospect = "More draws would raise the budget."
    if ess_of_a_chain < MOVING:
        prospect = "The chains have not met, so more draws are unlikely to help."
    return (
        "The posterior is too rugged to sample: at the pace of the warm-up, the checks would need "
        f"{budgets:.1f} times the budget of work or more, so the run was kept short and not "
        f"retried. {prospect} {_LESS_FREEDOM}"
    )
