"""Attributes of cultures, from columns of the table of counts."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.observations.attributes import CULTURE, Value, level_name
from gause_bayes.reading.cell import MISSING, NUMBER, kind_of
from gause_bayes.reading.cells.numbers import numbers
from gause_bayes.reading.request import Request, quoted
from gause_bayes.reading.roles.labels import Labels, read_labels, source_rows
from gause_bayes.reading.table import Column, Indices, Objects, Table


def row_values(column: Column, table: Table, request: Request, labels: Labels | None) -> Objects:
    """Each row's value: numbers if all are, or else text; None where there is none.

    ``labels`` are those of a column that names cultures. Any other has its blanks left blank.
    """
    quiet, rows = replace(request, notes=[]), source_rows(column)
    if labels is None:
        # Spellings that differ only in case are taken as one, as for the names of cultures.
        labels = read_labels(column, np.arange(len(rows)), quiet)
        written = column.cells != ""
    else:
        written = np.ones(len(rows), dtype=bool)
    # A treatment may well be called "none".
    gaps = [kind_of(name) <= MISSING and name.casefold() != "none" for name in labels.names]
    marked = (column.kinds == MISSING) & [kind_of(cell) != MISSING for cell in column.cells]
    known = written & ~np.array(gaps)[labels.codes] & ~marked[rows]
    values = np.array(labels.names, dtype=object)[labels.codes]
    if (column.kinds[rows][known] == NUMBER).all():
        with contextlib.suppress(DataError):
            if np.isfinite((found := numbers(column, table, quiet)[rows])[known]).all():
                values = found.astype(object)
    return np.where(known, values, np.array(None))


def culture_attributes(
    columns: dict[str, Objects], cultures: Labels, rows: Indices, table: Table
) -> list[dict[str, Value]]:
    """Those of each culture. ``rows`` are the table's rows of the counts that ``cultures`` name."""
    found: list[dict[str, Value]] = [{} for _ in cultures.names]
    for name, values in columns.items():
        own = values[rows]
        # Only a row that differs from the one above can say anything new.
        new = np.append(True, (np.diff(cultures.codes) != 0) | (own[1:] != own[:-1]))
        cells = pd.DataFrame({"culture": cultures.codes[new], "value": own[new], "row": rows[new]})
        cells = cells.dropna().drop_duplicates(["culture", "value"])
        for c, value, row in cells.itertuples(index=False):
            if name in found[c]:
                raise DataError(
                    f"{quoted(name)} changes within the culture {quoted(cultures.names[c])}, from "
                    f"{level_name(found[c][name])} to {level_name(value)} ({table.where(row)}), "
                    "but an attribute has one value for each culture. If those are separate "
                    "cultures, include it in culture=."
                )
            found[c][name] = value if isinstance(value, str) else float(value)
    return found


def attribute_name(column: Column, naming: Sequence[Column]) -> str:
    """A column's name as an attribute; none if it would only repeat the cultures' names."""
    if column.name != CULTURE:
        return column.name
    return f"{CULTURE}_label" if len(naming) > 1 else ""
