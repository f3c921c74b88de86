"""Labels and attributes, which stay as they were typed but for slips of case within a series."""

import contextlib
import re
from collections import defaultdict

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.observations.attributes import levels_of
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import BLANK, MISSING, NUMBER, TEXT, as_text, kind_of, plain_digits
from gause_bayes.reading.errors import listed, quoted
from gause_bayes.reading.groups import Indices, combine
from gause_bayes.reading.numbers import numbers
from gause_bayes.reading.table import Column, Table


def read_labels(
    column: Column, others: list[Column], times: Indices, table: Table
) -> pd.Categorical:
    """Each row's label in a column that names series, with the ``others``. A blank is ``""``.

    Another case or a closing full stop is a slip if it fills the gaps in a series. The genotypes
    ``Aa`` and ``aa`` are not: they share their times, or no series has both.
    """
    if filled := (column.sources != np.arange(len(times))).any():
        text = f"Blank cells in {quoted(column.name)} took the label above them."
        table.request.note("labels_filled", text)
    codes, names = column.codes, np.array(list(map(as_text, column.levels[1])), dtype=object)
    spellings, merged = defaultdict(list), []
    for code, name in enumerate(names):
        spellings[plain_digits(name).casefold().rstrip(".") or name].append(code)
    if alike := [group for group in spellings.values() if len(group) > 1]:
        rows, series = pd.Series(codes).groupby(codes).indices, table.groups(others)
        samples = combine(series, times)
    for group in alike:
        usual = max(group, key=lambda code: len(rows[code]))
        for code in set(group) - {usual}:
            meet = np.isin(series[rows[code]], series[rows[usual]]).any()
            shared = np.isin(samples[rows[code]], samples[rows[usual]])
            slip = len(shared) < 3 or shared.mean() < 0.9
            if slip and (meet or column.mentions(vocabulary.SPECIES)):
                merged.append(names[code])
                names[code] = names[usual]
    if merged:
        text = f"Joined to labels that are spelt almost the same: {listed(merged)}."
        table.request.note("labels_joined", text)
    final, names = pd.factorize(names)
    labels = pd.Categorical.from_codes(final[codes], names, validate=False)
    return labels.remove_unused_categories() if filled else labels


def read_attribute(
    column: Column, table: Table, labels: pd.Categorical | None = None
) -> pd.Categorical:
    """Each row's value: numbers if all are, or else text. ``labels`` are any of ``read_labels``.

    Marks such as ``-`` and ``NA`` are missing among numbers, and are labels among text. The result
    is ordered if the column was a Categorical or a factor, and its order is not that of numbers.
    """
    rows, codes = np.arange(len(column.cells)), column.levels[0]
    if labels is not None:
        rows, codes = column.sources, labels.codes
    # One row stands for each distinct label.
    some = np.zeros(codes.max() + 1, np.intp)
    some[codes] = rows
    cells = column.levels[1] if labels is None else labels.categories
    values, kinds = np.array(list(map(as_text, cells)), dtype=object), column.kinds[some]
    usual = np.array([kind_of(text) == MISSING for text in values])
    named = np.array([text.casefold() == "none" for text in values])  # As a treatment may be.
    asked = (kinds == MISSING) & (~usual | np.isin(values, table.request.missing))
    known, kinds = (values != "") & ~asked, np.where(named & ~asked, TEXT, kinds)
    if (kinds == NUMBER).any() and np.isin(kinds, (BLANK, MISSING, NUMBER)).all():
        known = kinds == NUMBER
        with contextlib.suppress(DataError):
            parsed = numbers(column, table.under(notes=[]))[some]
            if _are_quantities(dict(zip(values[known], parsed[known], strict=True)), column):
                values = parsed.astype(object)
    final, levels = pd.factorize(np.where(known, values, np.array(None)))
    result = pd.Categorical.from_codes(final[codes], pd.Index(levels, dtype=object), validate=False)
    if not column.order or any(isinstance(level, float) for level in levels):
        return result
    return result.reorder_categories(levels_of(levels, column.order), ordered=True)


def _are_quantities(parsed: dict[str, float], column: Column) -> bool:
    """Whether numbers can stand for labels. ``1.1`` and ``1.10`` cannot, nor a factor's 10, 0."""
    spellings = {re.sub(r"[.,]0+$", "", text) for text in parsed}
    order = [parsed[text] for text in column.order if text in parsed]
    distinct = set(parsed.values()) - {np.inf, -np.inf}
    return len(spellings) <= len(distinct) and order == sorted(order)
