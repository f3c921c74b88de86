"""How a posterior is laid out in a file: ArviZ's groups, and one more with the verdict.

Each name in quotes is part of the file format (docs/saving.md), and never changes.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.draws import NUTPIE, read_draws
from gause_bayes.bayes.idata import sampled_groups
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.fits.posterior import BayesFit
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.problem.problem import make_problem
from gause_bayes.storage.inputs import priors_record, read_priors
from gause_bayes.storage.netcdf import Group, Variable, from_dataset, to_dataset

_OUR_GROUPS = ("counts", "diagnostics")
_CONVERGENCE = ("r_hat", "ess_bulk", "ess_tail")


def bayes_attrs(fit: BayesFit) -> dict[str, str]:
    """What a posterior adds at the root. The seed is text, since it may not fit in 64 bits."""
    return {
        "seed": str(fit.seed),
        "priors": json.dumps(priors_record(fit.priors)),
        "sampler": fit.sampled.draws.sampler,
    }


def bayes_groups(fit: BayesFit) -> dict[str, Group]:
    """ArviZ's groups, and ``diagnostics``."""
    posterior, verdict = fit.sampled, fit.diagnostics
    attrs = {
        "labels": json.dumps([str(label) for label in posterior.values]),
        "largest_r_hat": verdict.r_hat,
        "smallest_ess_bulk": verdict.ess_bulk,
        "smallest_ess_tail": verdict.ess_tail,
        "divergences": verdict.divergences,
        "problems": json.dumps(verdict.problems),
        "uninformed": json.dumps(posterior.uninformed),
    }
    groups = sampled_groups(posterior)
    if taken := groups.keys() & _OUR_GROUPS:
        raise DataError(f"A saved fit has its own group {taken.pop()!r}. Rename that of the draws.")
    columns = zip(_CONVERGENCE, posterior.convergence.T, strict=True)
    return {
        **{name: from_dataset(dataset) for name, dataset in groups.items()},
        "diagnostics": Group({name: Variable(("parameter",), v) for name, v in columns}, attrs),
    }


def read_bayes(
    attrs: Mapping[str, Any], groups: Mapping[str, Group], common: Mapping[str, Any]
) -> BayesFit:
    """The inverse of the two above. ``common`` holds the fields of every fit."""
    problem, table = make_problem(common["data"], common["model"]), groups["diagnostics"]
    if problem.table.shrunk and "shrinkage" not in groups["posterior"].variables:
        # Before format 6, no prior was learnt.
        common = {**common, "model": replace(common["model"], shrinkage=False)}
        problem = make_problem(common["data"], common["model"])
    # Made again, the predictive draws could differ under another version of NumPy.
    stored = {name: to_dataset(group) for name, group in groups.items() if name not in _OUR_GROUPS}
    priors = read_priors(json.loads(attrs["priors"]))
    posterior = Posterior(
        problem=problem,
        priors=[PriorInForce(row, priors[str(row.label)]) for row in problem.table.estimated],
        draws=read_draws(problem, stored, attrs.get("sampler", NUTPIE)),
        seed=int(attrs["seed"]),
        convergence=np.column_stack([table[name] for name in _CONVERGENCE]),
        diagnostics=Diagnostics(
            r_hat=float(table.attrs["largest_r_hat"]),
            ess_bulk=float(table.attrs["smallest_ess_bulk"]),
            ess_tail=float(table.attrs["smallest_ess_tail"]),
            divergences=int(table.attrs["divergences"]),
            problems=json.loads(table.attrs["problems"]),
        ),
        uninformed=tuple(json.loads(table.attrs["uninformed"])),
    )
    return BayesFit(**common, sampled=posterior)
