"""A fit as text and as a notebook's HTML: the answer, the table, and what to worry about."""

import html
import math
import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gause_bayes.base.errors import counted
from gause_bayes.base.labels import group_of, names_effect
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import PARAMETER, SHORTHAND
from gause_bayes.prediction.interactions import Interactions
from gause_bayes.problem.describe import describe_priors, reading_effects, typical_culture
from gause_bayes.problem.rows import TEXTBOOK, Row
from gause_bayes.report import rates, wording
from gause_bayes.report.record import Overview

#: A printed fit of one or two species has at most so many lines.
_MOST_LINES = 30
#: A group, such as ``alpha`` or ``N0``, is folded past so many rows: in the details, only if the
#: summary is longer than the next limit. Of many interactions, so many of the strongest are listed.
_MOST_ALIKE, _MOST_UNFOLDED, _STRONGEST = 20, 200, 10
_ANSWER_ORDER = ("r", *TEXTBOOK, "a", "e", *TERMS, PARAMETER, SHORTHAND, "effect", "N0", "sigma")
#: The codes of the notes that only say how the sampling went.
_LESSER = ("run_discarded", "run_extended")
_COLUMNS, _SPREAD = ["estimate", "lower", "upper", "p_positive"], "sd[culture]"


def as_text(fit: Overview, warnings: bool = True, details: str = "print(fit.details())") -> str:
    """The fit for a terminal. Its last line says that the call ``details`` gives the rest."""
    top = [_heading(fit), *_wrapped(_verdict(fit)), "", *_wrapped([_caption(fit)])]
    middle = [*_interaction_blocks(fit), "", *_wrapped(_method(fit))]
    findings = _findings(fit, warnings)
    pressing = [text for text, lesser in findings.items() if not lesser]
    room = _MOST_LINES - len(top) - len(middle) - 1 if len(fit.data.species) <= 2 else math.inf
    # The table leaves room for its own first and last lines, and for the first finding.
    table, left = _answer(fit, room - 2 - len(_wrapped(pressing[:1])))
    numbers = table.drop(columns="").to_string().split("\n")
    rows = [f"{x}  {words}".rstrip() for x, words in zip(numbers, ["", *table[""]], strict=True)]
    rows += [f"and {left}, in .summary()"] if left else []
    while len(rows) + len(_wrapped(pressing)) > room and len(pressing) > 1:
        pressing.pop()
    kinds = [text.partition(":")[0].lower() for text in findings if text not in pressing]
    rest = [counted(kinds.count(kind), f"more {kind}") for kind in dict.fromkeys(kinds)]
    rest += ["all estimates", "the model", *["the priors"] * (fit.record.posterior is not None)]
    last = f"{details} has {wording.joined(rest, 5)}."
    return "\n".join([*top, *rows, *middle, *_wrapped(pressing), last])


def in_full(fit: Overview, *, warnings: bool = True) -> str:
    """The fit with all its findings, its model, its whole summary and its priors."""
    lines = [_heading(fit), *_wrapped([*_verdict(fit), fit.record.verdict])]
    lines += [*_wrapped(_findings(fit, warnings)), *_interaction_blocks(fit)]
    return "\n\n".join(["\n".join(lines), *(f"{k}\n{text}" for k, text in _details(fit).items())])


def as_html(fit: Overview) -> str:
    """The fit for a notebook, where the details open on a click."""
    (verdict, *outcome), (table, left) = _verdict(fit), _answer(fit, math.inf)
    parts = [
        *_tagged("p", [_heading(fit)]),
        f"<p><strong>{html.escape(verdict)}</strong></p>",
        *_tagged("p", [*outcome, _caption(fit)]),
        table.to_html(border=0),
        *_tagged("p", [f"{left} are in .summary()."] if left else []),
        *_tagged("pre", filter(None, _interaction_blocks(fit))),
        *_tagged("p", [*_method(fit), *_findings(fit, True)]),
    ]
    for name, text in _details(fit).items():
        parts += ["<details>", *_tagged("summary", [name]), *_tagged("pre", [text]), "</details>"]
    return notebook_html("".join(parts))


def _heading(fit: Overview) -> str:
    name = fit.record.name
    return (
        f"{name[0].upper()}{name[1:]} fit of {wording.model_in_words(fit.model)} to "
        f"{len(fit.record.problem.measurements)} counts in "
        f"{counted(len(fit.data.cultures), 'culture')} (time: {fit.data.time_name})"
    )


def _verdict(fit: Overview) -> list[str]:
    return [f"{fit.verdict[1]}.", *wording.quick_outcome(fit)]


def _caption(fit: Overview) -> str:
    limits = f"with {100 * fit.prob:g}% intervals."
    if not (variation := fit.record.problem.table.variation):
        return f"Estimates, {limits}"
    return f"Estimates for {typical_culture(variation)}, {limits} {reading_effects(variation)}"


def _method(fit: Overview) -> list[str]:
    """What the intervals allow for, and the figures of a sampling that failed."""
    if fit.record.posterior is None:
        return [fit.record.verdict]
    return [wording.allowances(fit), *[fit.record.verdict] * bool(fit.record.failure)]


def _findings(fit: Overview, warnings: bool) -> dict[str, bool]:
    """The warnings and the notes, each with whether it may be left to the details."""
    notes = {f"Note: {note}": getattr(note, "code", "") in _LESSER for note in fit.notes}
    return {f"Warning: {text}": False for text in fit.warnings if warnings} | notes


def _details(fit: Overview) -> dict[str, str]:
    """The model, the summary and any priors, by their headings."""
    table, left = fit.summary, ""
    if fit.crowded_interactions is not None:
        rows = filter(is_interaction, fit.record.problem.table.reported)
        table = table.drop([str(row.label) for row in rows], errors="ignore")
    if len(fit.summary) > _MOST_UNFOLDED:
        table, left = _fold(fit, table)
    details = {
        "Model": "\n".join(fit.record.model_lines()),
        "Summary": display_table(table).to_string() + (left and f"\nand {left}, in .summary()"),
    }
    if (posterior := fit.record.posterior) is not None:
        heading = "Priors, on the magnitude where a sign is fixed"
        details[heading] = "\n".join(describe_priors(posterior.priors))
    return details


def _interaction_blocks(fit: Overview) -> list[str]:
    if fit.crowded_interactions is None:
        return []
    blocks = ["", _sign_matrix(fit.crowded_interactions)]
    if len(strongest := fit.strongest_interactions(_STRONGEST)):
        table = display_table(strongest.filter(_COLUMNS)).to_string()
        blocks += ["", f"The strongest of those, by a × mean abundance\n{table}"]
        blocks.append("All are in .interactions(), .plot_interactions() and .plot_network()")
    return blocks


def _answer(fit: Overview, most: float) -> tuple[pd.DataFrame, str]:
    """The main estimates as text, with words in a last column; and what is left out of them."""
    summary, labels = fit.summary, _main_labels(fit)
    # The spread between cultures is a column, and not a row under each parameter.
    spreads = [label for label in labels if label.endswith(f":{_SPREAD}")]
    table, left = _fold(fit, summary.loc[labels].drop(spreads))
    if len(table) > most + 1 - bool(left):
        kept = sorted(table.index, key=names_effect)[: max(int(most), 1)]
        table = table[table.index.isin(kept)]
        left = counted(len(labels) - len(spreads) - len(table), "more row")
    cells = display_table(table.filter(_COLUMNS))
    if spreads:
        sds = (summary.estimate.get(f"{label}:{_SPREAD}") for label in table.index)
        cells[_SPREAD] = ["" if sd is None else f"{sd:.2g}" for sd in sds]
    cells[""] = rates.notes_on(fit, table)
    return cells, left


def _main_labels(fit: Overview) -> list[str]:
    """The equations' parameters, less each ``a`` that a ``K`` or an ``alpha`` restates."""
    table = fit.record.problem.table
    rows = [row for row in table.reported if str(row.label) in fit.summary.index]
    restated = {row.index for row in rows if row.group in TEXTBOOK}
    main = [r for r in rows if r.dynamic and not (r.group == "a" and r.index in restated)]
    main += [row for row in rows if row.group == "effect"]
    # Each effect follows what it acts on, which may itself be fixed or a mere start.
    effects = [row for row in rows if row.parent]
    subjects = {row.label.with_effect("") for row in effects}
    main += [row for row in rows if row.label in subjects and row not in main] + effects
    place = {row.label: k for k, row in enumerate(table.rows)}
    main.sort(
        key=lambda x: (_ANSWER_ORDER.index((x.parent or x).group), place[x.label.with_effect("")])
    )
    crowded = fit.crowded_interactions is not None
    return [str(row.label) for row in main or rows if not (crowded and is_interaction(row))]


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


def _fold(fit: Overview, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows to show, and words for those left out. There is room for one of each species."""
    most = max(_MOST_ALIKE, len(fit.data.species))
    groups = pd.Series([group_of(label) for label in table.index], table.index)
    long = groups.map(groups.value_counts()) > most
    hidden = long & (groups.groupby(groups).cumcount() >= most // 2)
    left = groups[hidden].value_counts(sort=False)
    return table[~hidden], ", ".join(f"{count} more {group}" for group, count in left.items())


def _wrapped(texts: Iterable[str]) -> list[str]:
    return [line for text in texts for line in textwrap.wrap(text, 100, subsequent_indent="  ")]


def _tagged(tag: str, texts: Iterable[str]) -> list[str]:
    return [f"<{tag}>{html.escape(text)}</{tag}>" for text in texts]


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
