"""A fit as text and as a notebook's HTML: the verdict, the answer, and then the details."""

import html
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gause_bayes.base.errors import counted
from gause_bayes.base.labels import group_of
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import PARAMETER, SHORTHAND
from gause_bayes.model.model import model_name
from gause_bayes.prediction.interactions import Interactions
from gause_bayes.problem.describe import describe_priors, reading_effects
from gause_bayes.problem.rows import TEXTBOOK, Row
from gause_bayes.report.record import Overview
from gause_bayes.report.wording import joined

#: Rows of one group, such as ``alpha`` or ``N0``, past which its list is folded.
_MOST_RATES, _MOST_OTHERS = 20, 8
#: A longer summary is always folded. Of many interactions, so many of the strongest are listed.
MOST_UNFOLDED, _STRONGEST = 200, 10
_PRIORS = "Priors, on the magnitude where a sign is fixed"
_ANSWER_ORDER = ("r", *TEXTBOOK, "a", "e", *TERMS, PARAMETER, SHORTHAND, "effect", "N0", "sigma")


def as_text(fit: Overview, *, folded: bool = True, warnings: bool = True) -> str:
    """The fit for a terminal. Unless ``folded``, it has every row of a short summary."""
    (answer, others), record = _tables(fit), fit.record
    folded = folded or len(fit.summary) > MOST_UNFOLDED or fit.crowded_interactions is not None
    shown_warnings = _wrapped("Warning: ", fit.warnings) if warnings else []
    parts = [
        "\n".join([_heading(fit), f"{fit.verdict[1]}.", *shown_warnings]),
        f"{_caption(fit)}\n{_table_text(answer, _most_rates(fit) if folded else None)}",
        *_interaction_blocks(fit),
        "\n".join([*_wrapped("Note: ", fit.notes), *_wrapped("", [record.verdict])]),
        "\n".join(["Model", *record.model_lines()]),
    ]
    if len(others):
        parts.append(f"Other estimates\n{_table_text(others, _MOST_OTHERS if folded else None)}")
    if record.posterior is not None:
        parts.append("\n".join([_PRIORS, *describe_priors(record.posterior.priors)]))
    return "\n\n".join(parts)


def as_html(fit: Overview) -> str:
    """The fit for a notebook, where the details open on a click."""
    (answer, others), record = _tables(fit), fit.record
    shown, left = _fold(answer, _most_rates(fit))
    others = pd.concat([answer.drop(shown.index), others]) if left else others
    details = {"Model": _lines_html(record.model_lines())}
    if len(others):
        some, rest = _fold(others, _MOST_RATES) if len(others) > MOST_UNFOLDED else (others, "")
        more = _paragraphs([f"{rest} are in .summary()."] if rest else [])
        details["Other estimates"] = "".join([display_table(some).to_html(border=0), *more])
    if record.posterior is not None:
        details[_PRIORS] = _lines_html(describe_priors(record.posterior.priors))
    parts = [
        f"<p>{html.escape(_heading(fit))}</p>",
        f"<p><strong>{html.escape(fit.verdict[1])}.</strong></p>",
        *_paragraphs([*(f"Warning: {text}" for text in fit.warnings), _caption(fit)]),
        display_table(shown).to_html(border=0),
        *_paragraphs([f"{left} are under Other estimates, or in .summary()."] if left else []),
        *(_lines_html([block]) for block in _interaction_blocks(fit)),
        *_paragraphs([*(f"Note: {note}" for note in fit.notes), record.verdict]),
        *(f"<details><summary>{k}</summary>{part}</details>" for k, part in details.items()),
    ]
    return notebook_html("".join(parts))


def _heading(fit: Overview) -> str:
    name, equations = fit.record.name, fit.model.equations
    what = f"equations for {joined(equations.states, 6)}" if equations else model_name(fit.model)
    return (
        f"{name[0].upper()}{name[1:]} fit of {what} to "
        f"{len(fit.record.problem.measurements)} counts in "
        f"{counted(len(fit.data.cultures), 'culture')} (time: {fit.data.time_name})"
    )


def _caption(fit: Overview) -> str:
    text = f"Estimates, with {100 * fit.prob:g}% intervals"
    variation = fit.record.problem.table.variation
    return f"{text}\n{textwrap.fill(reading_effects(variation), 100)}" if variation else text


def _most_rates(fit: Overview) -> int:
    """How many rows of one group are shown. Beside a matrix of interactions, all species are."""
    return max(_MOST_RATES, len(fit.data.species)) if fit.crowded_interactions else _MOST_RATES


def _interaction_blocks(fit: Overview) -> list[str]:
    if fit.crowded_interactions is None:
        return []
    blocks = [_sign_matrix(fit.crowded_interactions)]
    if len(strongest := fit.strongest_interactions(_STRONGEST)):
        blocks.append(
            f"The strongest of those, by a × mean abundance\n{display_table(strongest).to_string()}"
            "\nAll are in .summary(), .plot_interactions() and .plot_network()"
        )
    return blocks


def _tables(fit: Overview) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The equations' parameters, less each ``a`` that a ``K`` or ``alpha`` restates; the rest."""
    table, summary = fit.record.problem.table, fit.summary
    rows = [row for row in table.reported if str(row.label) in summary.index]
    restated = {row.index for row in rows if row.group in TEXTBOOK}
    rates = [r for r in rows if r.dynamic and not (r.group == "a" and r.index in restated)]
    rates += [row for row in rows if row.group == "effect"]
    # Each effect follows what it acts on, which may itself be fixed or a mere start.
    effects = [row for row in rows if row.parent]
    subjects = {row.label.with_effect("") for row in effects}
    rates += [row for row in rows if row.label in subjects and row not in rates] + effects
    place = {row.label: k for k, row in enumerate(table.rows)}
    rates.sort(
        key=lambda x: (_ANSWER_ORDER.index((x.parent or x).group), place[x.label.with_effect("")])
    )
    answer = [str(row.label) for row in rates or rows]
    if fit.crowded_interactions is not None:
        summary = summary.drop([str(row.label) for row in rows if is_interaction(row)])
        answer = [label for label in answer if label in summary.index]
    return summary.loc[answer], summary.drop(answer)


def is_interaction(row: Row) -> bool:
    """Whether the row is an ``a`` or an ``alpha`` between two species."""
    return row.group in ("a", "alpha") and not row.own


def _sign_matrix(matrix: Interactions) -> str:
    """The signs of the interactions, with the species numbered so that a column is narrow."""
    signs = np.where(matrix.clear, np.where(matrix.estimate > 0, "+", "−"), "·")
    signs[matrix.never_met] = "×"
    signs[~matrix.between | ((matrix.lower == 0) & (matrix.upper == 0))] = " "
    names = [name[:24] for name in matrix.species]
    width = max(map(len, names))
    lines = [
        "Interactions: the sign of the effect of each species (across) on each (down)",
        " " * (width + 3) + "".join(f"{k:>3}" for k in range(1, len(names) + 1)),
    ]
    for k, (name, row) in enumerate(zip(names, signs, strict=True), 1):
        lines.append(f"{k:>2} {name:<{width}}{''.join(f'{sign:>3}' for sign in row)}".rstrip())
    strangers = "; × the pair never met" if matrix.never_met.any() else ""
    lines.append(f"+ and − are supported by the data; · is in doubt{strangers}")
    return "\n".join(lines)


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
