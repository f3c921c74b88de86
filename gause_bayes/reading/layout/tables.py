"""A grid becomes one table: turned upright, and without its title, totals and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from gause_bayes.base.arrays import Bools
from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import BLANK, DATE, MISSING, NUMBER, TEXT, Grid, as_text
from gause_bayes.reading.errors import Question, enforce, quoted
from gause_bayes.reading.layout.headers import DEPTH, Header, find_header, is_time_name
from gause_bayes.reading.layout.plates import find_plates, refuse_timeless
from gause_bayes.reading.layout.turning import upright, with_times
from gause_bayes.reading.request import Request
from gause_bayes.reading.table import Table, table_of

_FOOTNOTE = re.compile(r"(?i)(source|note|data from)\b|[^\W\d]+( [^\W\d]+)*:|[*†]|(\D+ ){3}")
Part = TypeVar("Part")


def find_table(grid: Grid, request: Request) -> Table:
    """The one table of a grid, or the one that ``table=`` chooses."""
    grid = grid.without_empty_rows()
    if not (grid.kinds[int(grid.headed) :] >= NUMBER).any():
        raise DataError(
            f"There are no rows of numbers under {quoted(' '.join(grid.texts(0)[:20]).strip())}. "
            "A table needs a column of times and one of counts, separated by commas, semicolons, "
            "tabs or spaces."
        )
    if request.times is not None:
        grid = with_times(grid, request)
    if plates := find_plates(grid, request):
        request.note("plate", "Wells are cultures of one species.")
        return _chosen(plates, request)
    refuse_timeless(grid)
    grid = upright(grid, request)
    enforce("columns", grid.cells.shape[1])
    before = len(request.notes)
    header = find_header(grid, request)
    parts = _stacked_tables(grid, header, request) or _adjacent_tables(grid, header, request)
    if parts:
        del request.notes[before:]
        grid = _chosen(parts, request)
        return find_table(grid, replace(request, table=None))
    table = _table(grid, header, request)
    if request.table is not None:
        return table.rows(table.blocks == _position(request.table, table.blocks[-1] + 1))
    return table


def _chosen(parts: Sequence[tuple[str, Part]], request: Request) -> Part:
    """The table that is meant, among pairs of where a table starts and that table."""
    if request.table is None and len(parts) > 1:
        starts = "; ".join(f"{n}: {start}" for n, (start, _) in enumerate(parts[:12], 1))
        raise Question(
            f"There are {len(parts)} tables here ({starts}).",
            [{"table": n + 1} for n in range(len(parts))],
            "Choose one with table=.",
            closing="To fit several together, read each, and then read a list of the results.",
        )
    start, part = parts[_position(request.table or "1", len(parts))]
    if len(parts) > 1:
        request.note("table", f"Read table {request.table} of {len(parts)}, from {start}.")
    return part


def _position(wanted: str, count: int) -> int:
    if not re.fullmatch("[0-9]{1,9}", wanted) or not 1 <= int(wanted) <= count:
        raise DataError(f"There is no table {quoted(wanted)}. Pass table= from 1 to {count}.")
    return int(wanted) - 1


def _numeric_columns(body: Grid) -> Bools:
    kinds = body.kinds[(body.kinds >= NUMBER).any(axis=1)]
    return np.asarray((kinds >= NUMBER).sum(axis=0) > (kinds == TEXT).sum(axis=0))


def _stacked_tables(grid: Grid, header: Header, request: Request) -> list[tuple[str, Grid]]:
    """The tables that lie one under another, each with a header; none if there is but one."""
    figures, text = np.asarray((grid.kinds >= NUMBER).any(axis=1)), grid.kinds == TEXT
    numeric = _numeric_columns(grid.rows(slice(header.body, header.body + DEPTH)))
    naming = ~figures & (text.sum(axis=1) > 1) & (text & numeric).any(axis=1)
    data = np.flatnonzero(figures[header.body :]) + header.body
    # Each further table takes along the rows of text directly above it.
    later = np.searchsorted(data, np.flatnonzero(naming))
    later = np.unique(later[(later > 0) & (later < len(data))])
    enforce("cultures", len(later))
    if not len(later):
        return []
    edges = [0, *(data[later - 1] + 1), len(figures)]
    return [
        (grid.where(a), replace(grid.rows(slice(a, b)), headed=grid.headed and not a))
        for a, b in pairwise(edges)
    ]


def _adjacent_tables(grid: Grid, header: Header, request: Request) -> list[tuple[str, Grid]]:
    """The tables that lie side by side under the same names; none if there is but one."""
    times = [n for n, name in enumerate(header.names) if is_time_name(name, request)]
    others = [name.casefold() for name in header.names if name and not is_time_name(name, request)]
    if len(times) < 2 or len(set(others)) == len(others) or len(set(header.groups) - {""}) > 1:
        return []
    first = next(name for name in header.names if name)
    starts = [n for n, name in enumerate(header.names) if name == first]
    if len(starts) < 2:
        return []
    edges = pairwise([*starts, len(header.names)])
    return [(f"column {a + 1}", grid.columns(slice(a, b))) for a, b in edges]


def _table(grid: Grid, header: Header, request: Request) -> Table:
    body = grid.rows(slice(header.body, None))
    keep = _data_rows(body, request)
    if not keep.any():
        raise DataError("There are no rows of numbers under the header. Check the table.")
    # Rows of text, and gaps in the numbering, divide the rows into blocks.
    gaps = np.diff(body.places[keep], prepend=body.places[keep][0]) > 1
    body = body.rows(keep)
    if grid.widths is not None:
        _check_widths(body, None if header.row is None else int(grid.widths[header.row]), request)
    table = table_of(header.names, body, request)
    columns = [
        replace(column, name=column.name or f"column {n}", named=bool(column.name), group=group)
        for n, (column, group) in enumerate(zip(table.columns, header.groups, strict=True), 1)
        if column.name or column.filled.any()
    ]
    # Gaps mean nothing in the index of a frame, or where every other line is empty.
    blocks = np.cumsum(gaps & (grid.places[0] >= 0) & (not gaps[1:].all()))
    return replace(table, columns=tuple(columns), blocks=blocks)


def _data_rows(body: Grid, request: Request) -> Bools:
    """Which rows are data, and not totals or remarks."""
    text, figure = body.kinds == TEXT, body.kinds >= NUMBER
    keep, numeric = np.asarray(figure.any(axis=1)), _numeric_columns(body)
    # A row whose time is text, such as "day 3", and whose counts are all missing is no remark.
    remarks = ~keep & text.any(axis=1) & ~(body.kinds == MISSING).any(axis=1)
    totals = np.zeros_like(keep)

    def label(row: int | np.intp) -> str:
        return as_text(body.cells[row, np.argmax(text[row])]) if text[row].any() else ""

    def is_total(row: int | np.intp) -> bool:
        first = vocabulary.words(label(row))[:2]
        if first in (("n",), ("count",)):
            return bool(text[row, 0] and numeric[0])
        return bool(first) and (first[0] in vocabulary.SUMMARY or first[-1] in vocabulary.TOTAL)

    for row in np.flatnonzero(keep & text.any(axis=1) & ~(figure | ~numeric).all(axis=1)):
        first = np.argmax(numeric)
        totals[row] = not figure[row, first] and is_total(row)
    for row in np.flatnonzero(keep)[:-12:-1]:
        column = np.argmax(text[row])
        if is_total(row) and column <= np.argmax(numeric):
            if np.count_nonzero(body.cells[:, column] == body.cells[row, column]) > 1:
                break
            totals[row] = True
        elif text[row, 0] and numeric[0] and _FOOTNOTE.match(label(row)[:200]):
            remarks[row] = True
        elif not totals[row]:
            break
    # An instrument may close with rows that have a time and nothing else.
    full = np.flatnonzero((body.kinds != BLANK).sum(axis=1) > 1)
    if len(full):
        keep[full[-1] + 1 :] &= ~(body.kinds[full[-1] + 1 :] == DATE).any(axis=1)
    for rows, what in ((totals, "totals or averages"), (remarks, "text without counts")):
        if rows.any():
            request.note("rows_left_out", f"Left out {body.where(np.flatnonzero(rows))}: {what}.")
    return np.asarray(keep & ~totals & ~remarks)


def _check_widths(body: Grid, expected: int | None, request: Request) -> None:
    """Refuse or note lines of the wrong width, whose counts may lie under the wrong names."""
    assert body.widths is not None
    expected = expected or int(np.bincount(body.widths).argmax())
    spaced = not body.separator.strip(" ")
    long = (body.kinds[:, expected:] >= NUMBER).any(axis=1)
    short = body.widths < expected
    wrong = (body.widths != expected) if spaced else long
    if wrong.any():
        row = int(np.argmax(wrong))
        remedy = (
            "Write NA for a missing count, and put quotes around a name that has a space."
            if spaced
            else "Name every column, and put quotes around a cell that holds the separator."
        )
        raise DataError(
            f"{body.where(row).capitalize()} has {body.widths[row]} fields, where {expected} are "
            f"expected. {remedy}"
        )
    if short.any():
        request.note(
            "short_rows",
            f"Fewer fields than the header on {body.where(np.flatnonzero(short))}: the last "
            "columns were taken as blank.",
        )
