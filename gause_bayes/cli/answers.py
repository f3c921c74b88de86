"""A fit, with what the command was asked to say about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from gause_bayes.cli.questions import asked_texts

#: With more outcomes than this, only the likeliest are printed.
_MOST_OUTCOMES, _LIKELIEST = 16, 5


@dataclass(frozen=True)
class Answer:
    """Each part is worked out once, however many outputs show it."""

    fit: Any
    prob: float
    times: list[float] | None = None
    #: What the flags for communities asked, by name: see ``cli/questions.py``.
    asked: Mapping[str, Any] = field(default_factory=dict)

    @property
    def bayesian(self) -> bool:
        """Whether the fit is a posterior."""
        return self.fit.record.posterior is not None

    @property
    def has_derived(self) -> bool:
        """Whether to give the derived quantities, for the limit cycle that is among them."""
        return self.bayesian and self.fit.record.curved and len(self.fit.data.species) > 1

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
        """``outcome, probability``, after the ``condition`` if there are several."""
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
            lines.append(cycle.to_string(index=False, float_format="{:.4g}".format))
        return "\n".join(lines)

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """``attribute, baseline, parameter, level`` and the columns of ``contrast``; maybe none."""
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

    def __str__(self) -> str:
        parts = [_quiet_text(self.fit, self.prob)]
        if len(self.contrasts):
            table = self.contrasts.loc[:, (self.contrasts != "").any()].to_string(
                index=False, float_format="{:.4g}".format
            )
            parts.append(f"Contrasts: each level over the baseline\n{table}")
        if self.bayesian:
            parts.append(self.outcomes_text())
        if self.has_derived:
            parts.append(self.cycles_text())
        return "\n\n".join([*parts, *asked_texts(self.asked, self.prob)])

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
        notes = [f"Note: {note}" for note in self.outcomes.attrs.get("notes", ())]
        return "\n".join(["Probability of each long-run outcome", *rows, *notes])

    def _many_outcomes(self) -> list[str]:
        """Under each condition the likeliest, and then the chance that each species persists."""
        from gause_bayes.ecology.outcomes import outcome_name

        lines, lasts = [], {}
        for scenario in self.fit.record.scenarios:
            chances = scenario.communities.outcomes().sort_values(ascending=False, kind="stable")
            chances, where = chances[chances > 0], scenario.title and f"at {scenario.title}: "
            for name, p in chances[:_LIKELIEST].items():
                lines.append(
                    f"  {_chance(p):>6}  {where}{outcome_name(name, self.fit.data.species)}"
                )
            if len(rest := chances[_LIKELIEST:]):
                lines.append(f"  {_chance(rest.sum()):>6}  {where}{len(rest)} others together")
            lasts[scenario.title or "persists"] = scenario.communities.persistence().persists
        table = pd.DataFrame(lasts).rename_axis(None).map(_chance).to_string()
        return [*lines, "", "Probability that each species persists", table]


def without_warnings(fit: Any) -> Any:
    """A fit that prints no warnings, since those go to stderr."""
    return replace(fit, warnings=())


def _quiet_text(fit: Any, prob: float) -> str:
    """As it prints in Python, but with intervals of ``prob``, and every row unless very many."""
    from gause_bayes.fits.fit import printout

    return replace(printout(fit, prob), warnings=()).text(folded=False)


def _chance(probability: float) -> str:
    """Rounding never makes the possible look impossible, or the likely certain."""
    if 0 < probability < 0.001:
        return "<0.001"
    return ">0.999" if 0.999 < probability < 1 else f"{probability:.3f}"
