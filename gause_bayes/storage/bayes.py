"""How a posterior is laid out in a file: ArviZ's groups, and one more with the verdict.

Each name in quotes is part of the file format (docs/saving.md), and never changes.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.fits.posterior import BayesFit
from gause_bayes.problem.parameters import Parameters
from gause_bayes.storage.inputs import priors_record, read_priors
from gause_bayes.storage.netcdf import Group, Variable, from_dataset, to_dataset

_OUR_GROUPS = ("counts", "diagnostics")
_CONVERGENCE = ("r_hat", "ess_bulk", "ess_tail")


def bayes_attrs(fit: BayesFit) -> dict[str, str]:
    """What a posterior adds at the root. The seed is text, since it may not fit in 64 bits."""
    return {"seed": str(fit.seed), "priors": json.dumps(priors_record(fit.priors))}


def bayes_groups(fit: BayesFit) -> dict[str, Group]:
    """ArviZ's groups, and ``diagnostics``."""
    verdict = fit.diagnostics
    attrs = {
        "labels": json.dumps(list(fit._values)),
        "largest_r_hat": verdict.r_hat,
        "smallest_ess_bulk": verdict.ess_bulk,
        "smallest_ess_tail": verdict.ess_tail,
        "divergences": verdict.divergences,
        "problems": json.dumps(verdict.problems),
        "uninformed": json.dumps(fit._uninformed),
    }
    columns = zip(_CONVERGENCE, fit._convergence.T, strict=True)
    return {
        **{name: from_dataset(dataset) for name, dataset in fit._groups.items()},
        "diagnostics": Group({name: Variable(("parameter",), v) for name, v in columns}, attrs),
    }


def read_bayes(
    attrs: Mapping[str, Any], groups: Mapping[str, Group], common: Mapping[str, Any]
) -> BayesFit:
    """The inverse of the two above. ``common`` holds the fields of every fit."""
    posterior, sampler, table = groups["posterior"], groups["sample_stats"], groups["diagnostics"]
    model, count = common["model"], sampler["diverging"].size

    def draws(name: str) -> Any:
        return posterior[name].reshape(count, *posterior[name].shape[2:]).copy()

    fit = BayesFit(
        **common,
        diagnostics=Diagnostics(
            r_hat=float(table.attrs["largest_r_hat"]),
            ess_bulk=float(table.attrs["smallest_ess_bulk"]),
            ess_tail=float(table.attrs["smallest_ess_tail"]),
            divergences=int(table.attrs["divergences"]),
            problems=json.loads(table.attrs["problems"]),
        ),
        priors=read_priors(json.loads(attrs["priors"])),
        seed=int(attrs["seed"]),
        _draws=Parameters(
            r=draws("r"),
            A=draws("a"),
            N0=draws("N0"),
            pulse=draws("pulse") if model.pulses else np.zeros((count, 0)),
            sigma=draws("sigma") if "sigma" in posterior.variables else None,
            process_sigma=draws("process_sigma") if model.process_noise else None,
            shock=draws("shock") if model.process_noise else None,
        ),
        _statistics={
            name: values
            for name, (dims, values) in sampler.variables.items()
            if dims == ("chain", "draw")
        },
        _convergence=np.column_stack([table[name] for name in _CONVERGENCE]),
        _uninformed=tuple(json.loads(table.attrs["uninformed"])),
    )
    # Made again, the predictive draws could differ under another version of NumPy.
    vars(fit)["_groups"] = {
        name: to_dataset(group) for name, group in groups.items() if name not in _OUR_GROUPS
    }
    return fit
