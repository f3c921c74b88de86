"""What ``--json`` prints. The keys are described in docs/command-line.md, and never change."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gause_bayes import __version__
from gause_bayes.cli.questions import asked_document
from gause_bayes.observations.core import Observations

if TYPE_CHECKING:
    from gause_bayes.cli.answers import Answer
    from gause_bayes.fits.comparison import Comparison


def strict(value: Any) -> Any:
    """``value`` in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def data_document(data: Observations) -> dict[str, Any]:
    """The names in a table, and what was inferred."""
    attributes = {culture.name: culture.attributes for culture in data.series if culture.attributes}
    present = {c.name: list(compress(data.species, c.present)) for c in data.series}
    return {
        "species": data.species,
        "cultures": data.cultures,
        "time_name": data.time_name,
        "notes": data.notes,
        **({"attributes": attributes} if attributes else {}),
        **({"relative": True} if data.relative else {}),
        **({"present": present} if any(c.declared is not None for c in data.series) else {}),
    }


def fit_document(answer: "Answer") -> dict[str, Any]:
    """One fit."""
    from gause_bayes.storage.files import method_of
    from gause_bayes.storage.inputs import model_record, priors_record

    fit = answer.fit
    document = {
        "version": __version__,
        "method": method_of(fit).replace("_", "-"),
        "ok": answer.ok,
        "data": data_document(fit.data),
        "model": model_record(fit.model),
        "prob": answer.prob,
        "summary": fit.summary(answer.prob).reset_index(),
        "goodness_of_fit": fit.goodness_of_fit(),
    }
    if answer.bayesian:
        verdict = fit.diagnostics
        document["seed"], document["priors"] = fit.seed, priors_record(fit.priors)
        document["diagnostics"] = {
            "ok": verdict.ok,
            "problems": verdict.problems,
            "r_hat": verdict.r_hat,
            "ess_bulk": verdict.ess_bulk,
            "ess_tail": verdict.ess_tail,
            "divergences": verdict.divergences,
        }
        if answer.conditional:
            document["outcomes_by_condition"] = answer.outcome_rows()
        else:
            document["outcomes"] = answer.outcomes
        document["outcome_notes"] = answer.outcomes.attrs.get("notes", ())
    if answer.has_derived:
        document["derived"] = answer.derived
        document["derived_notes"] = answer.derived.attrs["notes"]
    if fit.model.vary:
        document["contrasts"] = answer.contrasts
    if hasattr(fit, "objective"):
        document["objective"], document["converged"] = fit.objective, fit.converged
    if answer.times is not None:
        document["predictions"] = answer.predictions
    document |= asked_document(answer.asked) | {"methods": fit.methods()}
    return document | {"notes": fit.notes, "warnings": fit.warnings}


def comparison_rows(comparison: "Comparison") -> pd.DataFrame:
    """The table in long form: ``parameter, fit, estimate, sd, lower, upper``."""
    return comparison.table.stack("fit", future_stack=True).dropna(how="all").reset_index()
