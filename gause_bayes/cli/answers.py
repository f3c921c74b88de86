"""A fit with what the command was asked about it, as text, as tables and as JSON."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes import __version__
from gause_bayes.base.errors import DataError
from gause_bayes.cli.questions import COMBINATIONS, KEYSTONENESS, VALIDATION
from gause_bayes.observations.core import Observations

#: With more outcomes than this, only the likeliest are printed.
_MOST_OUTCOMES, _LIKELIEST = 16, 5
#: The name of the answer to ``--score``, and those of all answers that are scores of forecasts.
SCORE = "score"
_SCORES = (VALIDATION, SCORE)
_HEADINGS = {
    COMBINATIONS: "New cultures, started at the usual inocula",
    KEYSTONENESS: "Keystoneness: the shift of the others, from 0 to 1, when each is removed",
}


@dataclass(frozen=True)
class Answer:
    """A fit and its results, each of which is computed once, however many outputs show it."""

    fit: Any
    prob: float
    times: list[float] | None = None
    #: What the flags for communities asked, by name: see ``cli/questions.py``.
    asked: Mapping[str, Any] = field(default_factory=dict)
    scored: Observations | None = None  #: the cultures of ``--score``
    log: bool | None = None  #: whether the figures of the fit have a log axis
    details: bool = False  #: whether the text has the whole of the fit

    @property
    def bayesian(self) -> bool:
        """Whether the fit is a posterior."""
        return self.fit.record.posterior is not None

    @property
    def has_outcomes(self) -> bool:
        """Whether to give the probabilities of outcomes."""
        return bool(self.fit.record.has_outcomes)

    @cached_property
    def has_derived(self) -> bool:
        """Whether to give the derived quantities: for a limit cycle, or the user's equilibrium."""
        if self.bayesian and self.fit.model.equations:
            with contextlib.suppress(DataError):  # Not all equations have one.
                return len(self.derived) > 0
        return self.bayesian and self.fit.record.nonlinear and len(self.fit.data.species) > 1

    @property
    def ok(self) -> bool:
        """Whether the sampling passed its checks, or the search converged."""
        return self.fit.record.ok is not False

    @property
    def conditional(self) -> bool:
        """Whether the rates depend on a condition."""
        return bool(self.fit.record.scenarios[0].condition)

    @cached_property
    def outcomes(self) -> Any:
        """The probability of each long-run outcome; if ``conditional``, for each condition."""
        from gause_bayes.prediction.scenarios import outcomes_of

        return outcomes_of(self.fit.record.scenarios) if self.conditional else self.fit.outcomes()

    def outcome_rows(self) -> pd.DataFrame:
        """A table of ``outcome, probability``, after the ``condition`` if there are several."""
        if not self.conditional:
            return self.outcomes.rename_axis("outcome").reset_index(name="probability")
        titles = pd.Index([x.title for x in self.fit.record.scenarios], name="condition")
        return self.outcomes.set_axis(titles).stack().reset_index(name="probability")

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The rows of ``derived``, after the ``condition`` if there are several."""
        each = {x.title: x.communities.derived(self.prob) for x in self.fit.record.scenarios}
        rows = pd.concat(each, names=["condition"]).reset_index()
        rows.attrs["notes"] = tuple(
            f"At {title}: {note}" if self.conditional else note
            for title, table in each.items()
            for note in table.attrs["notes"]
        )
        return rows if self.conditional else rows.drop(columns="condition")

    def cycles_text(self) -> str:
        """The probability of a limit cycle, and the period and range of any."""
        rows, lines = self.derived, []
        for row in rows[rows.quantity == "limit_cycle"].itertuples():
            where = f" at {row.condition}" if self.conditional else ""
            left = f", and {_chance(1 - row.exists)} is undecided" if row.exists < 1 else ""
            lines.append(f"Probability of a limit cycle{where}: {_chance(row.estimate)}{left}")
        if len(cycle := rows[rows.quantity.str.startswith("cycle_")].drop(columns="exists")):
            lines.append(_table_text(cycle))
        return "\n".join(lines)

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """The rows of every contrast, after ``attribute, baseline``. There may be none."""
        from gause_bayes.prediction.effects import every_contrast

        if not self.fit.model.vary:
            return pd.DataFrame()
        rows = [
            {"attribute": name, "baseline": table.attrs["baseline"], **row}
            | {"note": " ".join(table.attrs["notes"])}
            for name, table in every_contrast(
                self.fit.record.problem, self.fit.uncertainty, self.prob
            ).items()
            for row in table.reset_index().to_dict("records")
        ]
        return pd.DataFrame(rows)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """The curves at ``times``, or at those of the data."""
        return self.fit.predict(self.times, prob=self.prob)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that suit this fit, by the names of their files."""
        from gause_bayes.fits.fit import some_conditions
        from gause_bayes.prediction.interactions import is_community

        tables = {
            "summary": self.fit.summary(self.prob).reset_index(),
            "predictions": self.predictions,
        }
        if self.has_outcomes:
            tables["outcomes"] = self.outcome_rows()
        if self.has_derived:
            tables["derived"] = self.derived
        if len(self.contrasts):
            tables["contrasts"] = self.contrasts
        if is_community(self.fit.record.problem):
            under = some_conditions(self.fit, by_regime=False)[0]
            tables["interactions"] = under.interactions(self.prob)
        for name, result in self.asked.items():
            tables[name] = result.table if name in _SCORES else result
        return tables

    def __str__(self) -> str:
        from gause_bayes.fits.fit import overview_of
        from gause_bayes.report.printing import as_text, in_full

        # The warnings go to stderr.
        fit, lasts = overview_of(self.fit, self.prob), self.fit.record.has_long_run
        parts = [in_full(fit, warnings=False) if self.details else as_text(fit, False, "--details")]
        if len(self.contrasts):
            table = _table_text(self.contrasts.loc[:, (self.contrasts != "").any()])
            parts.append(f"Contrasts: each level over the baseline\n{table}")
        if self.has_outcomes and lasts:
            parts.append(self.outcomes_text())
        if self.has_derived and self.fit.model.equations:
            parts.append(
                "\n".join(["The long run", _table_text(self.derived), *_notes(self.derived)])
            )
        elif self.has_derived and lasts:
            parts.append(self.cycles_text())
        for name, result in self.asked.items():
            if name in _SCORES:
                parts.append(repr(replace(result, warnings=())))
            else:
                heading = f"{_HEADINGS[name]}, with {100 * self.prob:g}% intervals"
                parts.append("\n".join([heading, _table_text(result, 200), *_notes(result)]))
        return "\n\n".join(parts)

    def outcomes_text(self) -> str:
        """The outcomes, a line each; or the conditions, a line each."""
        shown = self.outcomes.loc[:, self.outcomes.any()] if self.conditional else self.outcomes
        if shown.shape[-1] > _MOST_OUTCOMES:
            rows = self._many_outcomes()
        elif self.conditional:
            rows = [shown.map(_chance).to_string()]
        else:
            width = max(len(name) for name in shown.index)
            rows = [f"  {name:<{width}}  {_chance(p):>6}" for name, p in shown.items()]
        return "\n".join(["Probability of each long-run outcome", *rows, *_notes(self.outcomes)])

    def _many_outcomes(self) -> list[str]:
        """The likeliest outcomes under each condition, and the chance of each species to last."""
        lines, persists = [], {}
        for scenario in self.fit.record.scenarios:
            chances = scenario.communities.outcomes()
            chances = chances.rename(chances.attrs["short_names"])
            chances = chances.sort_values(ascending=False, kind="stable")
            chances, where = chances[chances > 0], scenario.title and f"at {scenario.title}: "
            for name, p in chances[:_LIKELIEST].items():
                lines.append(f"  {_chance(p):>6}  {where}{name}")
            if len(rest := chances[_LIKELIEST:]):
                lines.append(f"  {_chance(rest.sum()):>6}  {where}{len(rest)} others together")
            persists[scenario.title or "persists"] = scenario.communities.persistence().persists
        table = pd.DataFrame(persists).rename_axis(None).map(_chance).to_string()
        return [*lines, "", "Probability that each species persists", table]


def _table_text(table: pd.DataFrame, most_rows: int | None = None) -> str:
    return str(table.to_string(index=False, float_format="{:.4g}".format, max_rows=most_rows))


def _notes(table: pd.DataFrame | pd.Series) -> list[str]:
    return [f"Note: {note}" for note in table.attrs.get("notes", ())]


def _chance(probability: float) -> str:
    """A probability as text, which is never rounded to 0 or to 1."""
    if 0 < probability < 0.001:
        return "<0.001"
    return ">0.999" if 0.999 < probability < 1 else f"{probability:.3f}"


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


def fit_document(answer: Answer) -> dict[str, Any]:
    """A fit as ``--json`` prints it. docs/command-line.md has the keys, which never change."""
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
        document["seed"], document["priors"] = fit.seed, priors_record(fit.priors)
        figures = "ok", "problems", "r_hat", "ess_bulk", "ess_tail", "divergences"
        document["diagnostics"] = {name: getattr(fit.diagnostics, name) for name in figures}
    if answer.has_outcomes:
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
    document |= answer.asked
    for key in answer.asked.keys() & _SCORES:
        validation, parts = answer.asked[key], ("table", "failures", "notes", "warnings")
        document[key] = {
            "summary": validation.summary(),
            "refits": validation.refits.reset_index(),
            **{name: getattr(validation, name) for name in parts},
        }
    return document | {"methods": fit.methods(), "notes": fit.notes, "warnings": fit.warnings}


def comparison_rows(comparison: Any) -> pd.DataFrame:
    """The table in long form: ``parameter, fit, estimate, sd, lower, upper``."""
    return comparison.table.stack("fit", future_stack=True).dropna(how="all").reset_index()
