"""Which numeric columns of a wide table are not counts."""

import re

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cell import NUMBER
from gause_bayes.reading.cells.numbers import numbers
from gause_bayes.reading.request import Request, quoted
from gause_bayes.reading.roles.labels import combine, count
from gause_bayes.reading.table import Column, Indices, Table, names_of

#: Fewer rows than this can be constant, or all 0 and 1, by chance.
_ENOUGH = 6
_MEASURES = vocabulary.VALUE | {"ml", "ul", "μl", "per", "sample", "sampled", "counted"}


def is_covariate(name: str) -> bool:
    """Whether a name is that of a condition, a rate or a statistic."""
    return (
        vocabulary.has(name, vocabulary.COVARIATE)
        or vocabulary.only(name, vocabulary.MAYBE_COVARIATE)
        or bool(re.search(r"(?i)[°º℃]|\((mm|cm|m|deg ?c)\)", name))
    )


def count_columns(
    columns: list[Column], cultures: Indices, times: Floats, table: Table, request: Request
) -> list[Column]:
    """The columns that are species. A total is left out, and any doubt is put to the user."""
    if len(columns) == 1 and not vocabulary.has(columns[0].name, vocabulary.COVARIATE):
        return columns
    columns = [c for c in columns if not _is_total(c, columns, table, request)]
    doubts = {c: reason for c in columns if (reason := _doubt_of_name(c, columns, table))}
    plain = [column for column in columns if column not in doubts]
    if not doubts:
        values = {column: numbers(column, table, request) for column in plain}
        flags = [c for c in plain if np.isin(values[c][c.filled], (0, 1)).all()]
        # Among many rare species, 0 and 1 are ordinary counts.
        rare = len(flags) > 2 or any(
            np.isin(values[c][c.filled], range(6)).all() for c in plain if c not in flags
        )
        ample = any(column.filled.sum() >= _ENOUGH for column in plain)
        for column in plain:
            known = values[column][column.filled]
            if len(known) < 3 and known.any() and column.filled[0] and ample and not rare:
                doubts[column] = "it is nearly empty"
            if len(known) < _ENOUGH or not known.any():
                continue
            if (known < 0).sum() > 1 and len(np.unique(known[known < 0])) > 1:
                doubts[column] = "it has negative values"
            elif column in flags and not rare:
                doubts[column] = "it holds only 0 and 1"
            elif not rare and _is_setting(values[column], cultures, times):
                doubts[column] = "it does not change over time"
    if not doubts:
        return columns
    likely = [column.name for column in columns if column not in doubts]
    first, reason = next(iter(doubts.items()))
    others = f"; so may {names_of(list(doubts)[1:], 5)}" if len(doubts) > 1 else ""
    example = f", such as species={likely}" if 0 < len(likely) <= 4 else ""
    raise DataError(
        f"{quoted(first.name)} may be a covariate rather than a species, since {reason}{others}. "
        f"Name the species with species={example}, or the other columns with ignore= or culture=. "
        f"The columns are {names_of(table.columns, 60)}."
    )


def _is_setting(values: Floats, cultures: Indices, times: Floats) -> bool:
    """Whether a column is fixed within each culture, or divides the rows into whole series."""
    known = ~np.isnan(values)
    values, cultures, times = values[known], cultures[known], times[known]
    rows = len(values)
    levels = count(combine([cultures, values], rows))
    if levels * 3 > rows:
        return False
    if levels == len(np.unique(cultures)):
        return True
    samples = count(combine([cultures, times], rows))
    return samples <= 0.6 * rows and count(combine([cultures, times, values], rows)) == rows


def _is_total(column: Column, columns: list[Column], table: Table, request: Request) -> bool:
    """Whether a column is named as, and is, the sum or the mean of the others."""
    if not vocabulary.has(column.name, vocabulary.SUMMARY | {"all"}):
        return False
    parts = [c for c in columns if not vocabulary.has(c.name, vocabulary.SUMMARY | {"all"})]
    if len(parts) < 2 or any((c.filled & (c.kinds != NUMBER)).any() for c in [column, *parts]):
        return False
    values = np.column_stack([numbers(part, table, request) for part in parts])
    own, total = numbers(column, table, request), np.nansum(values, axis=1)
    mean = total / np.maximum((~np.isnan(values)).sum(axis=1), 1)
    known = column.filled
    return any(np.allclose(own[known], other[known], rtol=0.01) for other in (total, mean))


def _doubt_of_name(column: Column, columns: list[Column], table: Table) -> str:
    name = column.name
    if not column.named and any(other.named for other in columns):
        return "it has no name"
    if is_covariate(name):
        return "its name suggests one"
    if vocabulary.has(name, vocabulary.TOTAL):
        totals = (vocabulary.has(other.name, vocabulary.TOTAL) for other in columns)
        return "" if all(totals) else "its name suggests a total"
    if len(vocabulary.bare(name)) == 1:
        lettered = sum(len(other.name) == 1 for other in columns) > 2
        return "its name suggests a time or a temperature" * (name in "tT" and not lettered)
    if vocabulary.only(name, vocabulary.MAYBE_TIME | vocabulary.IDENTIFIER):
        return "its name suggests a label"
    if vocabulary.only(name, _MEASURES) and not column.group and len(columns) > 1:
        return "its name is that of a measure"
    return ""
