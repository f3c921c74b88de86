"""A fit as text and as a notebook's HTML: the verdict, the answer, and then the details."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from gause_bayes.base.labels import group_of
from gause_bayes.ecology.terms import NEUTRAL
from gause_bayes.fits.record import FitRecord
from gause_bayes.problem.describe import describe_priors, reading_effects
from gause_bayes.problem.rows import TEXTBOOK

#: Rows of one group, such as ``alpha`` or ``N0``, past which its list is folded.
_MOST_RATES, _MOST_OTHERS = 20, 8
_PRIORS = "Priors, on the magnitude where a sign is fixed"
_ANSWER_ORDER = ("r", *TEXTBOOK, "a", "e", *NEUTRAL, "effect", "N0", "sigma")


@dataclass(frozen=True, eq=False)
class Printout:
    """What a printed fit shows."""

    heading: str
    headline: str
    record: FitRecord
    summary: pd.DataFrame
    prob: float
    notes: Sequence[str]
    warnings: Sequence[str]

    def text(self, folded: bool = True) -> str:
        """For a terminal. Unless ``folded``, it has every row of the summary."""
        answer, others = self._tables()
        parts = [
            "\n".join([self.heading, f"{self.headline}.", *_wrapped("Warning: ", self.warnings)]),
            f"{self._caption()}\n{_table_text(answer, _MOST_RATES if folded else None)}",
            "\n".join([*_wrapped("Note: ", self.notes), *_wrapped("", [self.record.verdict])]),
            "\n".join(["Model", *self.record.model_lines()]),
        ]
        if len(others):
            parts.append(
                f"Other estimates\n{_table_text(others, _MOST_OTHERS if folded else None)}"
            )
        if self.record.posterior is not None:
            parts.append("\n".join([_PRIORS, *describe_priors(self.record.posterior.priors)]))
        return "\n\n".join(parts)

    def html(self) -> str:
        """For a notebook, where the details open on a click."""
        answer, others = self._tables()
        shown, left = _fold(answer, _MOST_RATES)
        others = pd.concat([answer.drop(shown.index), others]) if left else others
        details = {"Model": _lines_html(self.record.model_lines())}
        if len(others):
            details["Other estimates"] = display_table(others).to_html(border=0)
        if self.record.posterior is not None:
            details[_PRIORS] = _lines_html(describe_priors(self.record.posterior.priors))
        parts = [
            f"<p>{html.escape(self.heading)}</p>",
            f"<p><strong>{html.escape(self.headline)}.</strong></p>",
            *_paragraphs([*(f"Warning: {text}" for text in self.warnings), self._caption()]),
            display_table(shown).to_html(border=0),
            *_paragraphs([f"{left} are under Other estimates."] if left else []),
            *_paragraphs([*(f"Note: {note}" for note in self.notes), self.record.verdict]),
            *(f"<details><summary>{k}</summary>{part}</details>" for k, part in details.items()),
        ]
        return notebook_html("".join(parts))

    def _caption(self) -> str:
        text, variation = (
            f"Estimates, with {100 * self.prob:g}% intervals",
            self.record.problem.table.variation,
        )
        return f"{text}\n{textwrap.fill(reading_effects(variation), 100)}" if variation else text

    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """``r``, ``K``, ``alpha`` and each ``a`` that those do not stand for; and the rest."""
        rows = [r for r in self.record.problem.table.reported if str(r.label) in self.summary.index]
        restated = {row.index for row in rows if row.group in TEXTBOOK}
        rates = [r for r in rows if r.dynamic and not (r.group == "a" and r.index in restated)]
        rates += [row for row in rows if row.group == "effect"]
        # Each effect follows what it acts on, which may itself be fixed or a mere start.
        effects = [row for row in rows if row.parent]
        subjects = {row.label.with_effect("") for row in effects}
        rates += [row for row in rows if row.label in subjects and row not in rates] + effects
        place = {row.label: k for k, row in enumerate(self.record.problem.table.rows)}
        rates.sort(
            key=lambda row: (_ANSWER_ORDER.index(row.label.group), place[row.label.with_effect("")])
        )
        answer = [str(row.label) for row in rates or rows]
        return self.summary.loc[answer], self.summary.drop(answer)


def _fold(table: pd.DataFrame, most: int) -> tuple[pd.DataFrame, str]:
    """The rows to show, and words for those left out."""
    groups = pd.Series([group_of(label) for label in table.index], table.index)
    long = groups.map(groups.value_counts()) > most
    hidden = long & (groups.groupby(groups).cumcount() >= most // 2)
    left = groups[hidden].value_counts(sort=False)
    return table[~hidden], ", ".join(f"{count} more {group}" for group, count in left.items())


def _table_text(table: pd.DataFrame, most: int | None) -> str:
    shown, left = (table, "") if most is None else _fold(table, most)
    text = display_table(shown).to_string()
    return f"{text}\nand {left}, in .summary()" if left else text


def _wrapped(lead: str, texts: Sequence[str]) -> list[str]:
    return [textwrap.fill(lead + text, 100, subsequent_indent="  ") for text in texts]


def _paragraphs(texts: Sequence[str]) -> list[str]:
    return [f"<p>{html.escape(text)}</p>" for text in texts]


def _lines_html(lines: Sequence[str]) -> str:
    text = "\n".join(lines)
    return f"<pre>{html.escape(text)}</pre>"


def notebook_html(page: str) -> str:
    """Notebooks typeset what stands between dollar signs, unless a tag parts them."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{page.replace("$", "<span>$</span>")}</div>'


def display_table(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary as text: numbers rounded, and its true-or-false columns gathered into a note."""
    formats = {"r_hat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f", "p_positive": ".3f"}
    flags = summary.select_dtypes(bool)
    shown = pd.DataFrame(
        {
            name: [format(value, formats.get(name, ".4g")) for value in summary[name]]
            for name in summary.select_dtypes("number")
        },
        index=summary.index.rename(None),
    )
    if flags.to_numpy().any():
        shown["note"] = [", ".join(flags.columns[row]) for row in flags.to_numpy()]
    return shown
