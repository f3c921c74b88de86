"""Second tables: a row of attributes for each culture, or of totals or times for each sample."""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError, counted
from gause_bayes.base.findings import Finding
from gause_bayes.observations.attributes import CULTURE, Value, level_name
from gause_bayes.observations.core import TOTAL, Observations, attribute_names
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import (
    BLANK,
    MISSING,
    NUMBER,
    TEXT,
    Cell,
    Grid,
    as_text,
    plain_digits,
)
from gause_bayes.reading.errors import listed, quoted
from gause_bayes.reading.formats.sources import only_grid
from gause_bayes.reading.groups import Indices, combinations, combine, count, repeat_numbers
from gause_bayes.reading.inference.columns import find_roles
from gause_bayes.reading.inference.covariates import is_covariate
from gause_bayes.reading.inference.labels import read_attribute
from gause_bayes.reading.inference.times import is_row_number, is_time_column
from gause_bayes.reading.numbers import counts_of, numbers
from gause_bayes.reading.request import BySpecies, Request, quotient
from gause_bayes.reading.table import Column, Table, names_of, number_column, table_of

_LABELS = vocabulary.CULTURE | vocabulary.IDENTIFIER
#: The rows and columns of an OTU table that are neither samples nor taxa.
_BOOKKEEPING = vocabulary.TOTAL | {"num", "otus", "ncbi", "tax", "taxid", "confidence"}
_ADD_NAMES = "Add a column that names the samples, or the columns of their times and cultures."


def second_table(source: Any, keyword: str, request: Request) -> Table:
    """A table with a row for each culture or sample, under the first of its fullest rows.

    That of ``total`` needs no column of names, and may be bare numbers.
    """
    what, keyed = keyword.removesuffix("s") + "s", keyword != "total"
    framed = isinstance(source, pd.Series | pd.DataFrame)
    try:
        grid = only_grid(pd.DataFrame(source) if framed else source, keyword, request)
    except DataError as error:
        raise DataError(
            f"The table of {what} cannot be read. {error}", *error.suggestions
        ) from None
    if keyed or not framed:  # A frame's rows keep their places, since they may be matched by order.
        grid = grid.rows((grid.kinds != BLANK).any(axis=1))
    filled = (grid.kinds != BLANK).sum(axis=1)
    if not keyed and len(filled) and not grid.headed and not (grid.kinds == TEXT).any():
        return _table([""] * grid.cells.shape[1], grid, request)
    # The column of names may have no heading, but a lone first cell is a title.
    heads = (filled >= filled.max(initial=0) - 1) & (grid.kinds[:, 1:] != BLANK).any(axis=1)
    top = int(np.argmax(heads)) if len(heads) else 0
    if len(filled) > top + 2 and filled[top] < filled[top + 1] and "" in grid.texts(top)[1:]:
        top += int(not (grid.kinds[top + 1] >= NUMBER).any())  # The row above names groups.
    if len(filled) < top + 2 or (keyed and filled.max() < 2):
        rest = "a column of names, and at least one more" if keyed else "and a row for each sample"
        raise DataError(f"The table of {what} needs a header, {rest}.")
    names, body = grid.texts(top), grid.rows(slice(top + 1, None))
    if not keyed and not framed:
        read = np.isin(body.kinds, (MISSING, NUMBER)).any(axis=1)
        body = body.rows(slice(int(np.argmax(read)), None))  # Past units, or a title's header.
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise DataError(f"The table of {what} has two columns {quoted(repeated[0])}. Rename one.")
    return _table(names, body, request)


def _table(names: list[str], body: Grid, request: Request) -> Table:
    used = np.flatnonzero((body.kinds != BLANK).any(axis=0))
    return table_of([names[k] for k in used], body.columns(used), request)


def with_map(data: Observations, table: Table) -> Observations:
    """The data, with the attributes in a table that has a row for each culture."""
    columns = {column.name: read_attribute(column, table) for column in reversed(table.columns)}
    frame = pd.DataFrame(dict(reversed(columns.items())), dtype=object)
    keys = _culture_keys(data, frame)
    ours = [[culture.condition.get(name, "") for name in keys.values()] for culture in data.series]
    spelt = {tuple(map(level_name, key)) for key in ours}
    # Names are matched loosely, unless that would join two cultures.
    spell = _key if len({tuple(map(_key, key)) for key in spelt}) == len(spelt) else level_name
    rows: dict[tuple[str, ...], dict[str, Value]] = {}
    for record in frame.to_dict("records"):
        row = {name: value for name, value in record.items() if not pd.isna(value)}
        key = tuple(spell(row.get(column, "")) for column in keys)
        if any(key) and rows.setdefault(key, row) != row:
            which = ", ".join(level_name(row.get(column, "")) for column in keys)
            raise DataError(f"The table of attributes has two rows for {quoted(which)}. Keep one.")
    matched = [rows.get(tuple(map(spell, key)), {}) for key in ours]
    if absent := [name for name, row in zip(data.cultures, matched, strict=True) if not row]:
        raise DataError(
            f"The table of attributes has no row for {listed(absent)}, by {listed(list(keys))}. "
            "Add the rows, or remove those cultures from the counts."
        )
    series = []
    for culture, row in zip(data.series, matched, strict=True):
        new = {name: value for name, value in row.items() if name not in (*keys, CULTURE, "")}
        for name in new.keys() & culture.attributes.keys():
            if _key(new[name]) != _key(culture.attributes[name]):
                raise DataError(
                    f"The two tables disagree on the {name} of {quoted(culture.name)}. Correct "
                    "one, or rename that column."
                )
        series.append(replace(culture, attributes={**culture.attributes, **new}))
    text = f"Attributes were matched to the cultures by {listed([k or 'index' for k in keys])}."
    orders = {name: tuple(x.categories) for name, x in columns.items() if x.ordered}
    notes = (*data.notes, Finding("attributes_matched", text))
    return replace(data, series=tuple(series), notes=notes, orders={**orders, **data.orders})


def _culture_keys(data: Observations, frame: pd.DataFrame) -> dict[str, str]:
    """The columns by which rows are matched, each with the attribute that it must equal."""
    wanted = set(map(_key, data.cultures))
    ours = {name.casefold(): name for name in attribute_names(data)}
    shared = {name: ours[name.casefold()] for name in frame if name.casefold() in ours}
    matches = {name: len(wanted.intersection(map(_key, frame[name].dropna()))) for name in frame}
    # Another column of numbers may match the names by chance, so a shared heading comes first.
    if shared and not matches.get(CULTURE):
        return shared
    best = max(matches, key=lambda name: (matches[name], name == CULTURE, bool(name)))
    if not matches[best]:
        raise DataError(
            f"No column of the table of attributes names the cultures, {listed(data.cultures)}. "
            f"Its columns are {listed(list(frame))}. Add one that does."
        )
    return {best: CULTURE}


def _key(cell: Cell) -> str:
    """One spelling for a name that two tables share."""
    return vocabulary.loose_name(plain_digits(level_name(cell)))


def _sample_name(cell: Cell) -> str:
    """A sample's name, in which ``7`` and ``7.0`` are the same."""
    return re.sub(r"^(\d+)\.0+$", r"\1", plain_digits(as_text(cell)))


def with_samples(grid: Grid, samples: Table) -> Table:
    """A row for each sample, with its description and its counts. ``species`` defaults to all."""
    request, grid = samples.request, grid.without_empty_rows()

    def matches(way: Grid, column: Column) -> int:
        headings = set(map(_sample_name, way.cells[:1, 1:].flat))
        return len(headings.intersection(map(_sample_name, column.levels[1])))

    # The names of the samples may follow a title, or a column of labels as in mothur's tables.
    ways = [way.rows(slice(top, None)) for top in (0, 1) for way in (grid, grid.transposed())]
    ways[2:] = [way for way in ways[2:] if (way.kinds[:1, 1:] == TEXT).any()]
    way, key = max(itertools.product(ways, samples.columns), key=lambda pair: matches(*pair))
    rows = {_sample_name(cell): k for k, cell in enumerate(key.cells) if cell != ""}
    headings = {
        k: name
        for k, name in enumerate(map(_sample_name, way.cells[0]))
        if k and (way.kinds[1:, k] == NUMBER).any()
        if name in rows or not vocabulary.only(name, _BOOKKEEPING)
    }
    if not matches(way, key):
        raise DataError(
            "No column of the table of samples names those of the counts, "
            f"{listed(list(headings.values()), 4)}. Add one that does."
        )
    if len(rows) < np.count_nonzero(key.cells != "") or len(set(headings.values())) < len(headings):
        raise DataError(
            f"A sample's name repeats, in {quoted(key.name)} or in the counts. Keep one of each."
        )
    if lacking := [name for name in headings.values() if name not in rows]:
        raise DataError(
            f"The table of samples has no row for {listed(lacking)}, by {quoted(key.name)}. Add "
            "the rows, or remove those samples from the counts."
        )
    request.note("samples_matched", f"Samples were matched by {quoted(key.name)}.")
    order = [rows[name] for name in headings.values()]
    about, body = samples.rows(order), way.rows(slice(1, None)).transposed()
    seen = _taxa(table_of(body.texts(0), body.rows(list(headings)), request))
    named = {*(request.time or ()), *(request.culture or ()), *request.attributes}
    kept = [c for c in about.columns if c.name != key.name or c.name in named]
    table = replace(
        about,
        columns=(*kept, *seen),
        spare=tuple(column for column in about.columns if column not in kept),
        reordered=order != list(range(len(samples.places))),
    )
    measures = {column for name in request.measures for column in table.matching(name)}
    ignored = [column for name in request.ignore for column in table.lookup(name)]
    taxa = [taxon for taxon in seen if taxon not in measures]
    species = request.species or tuple(taxon.name for taxon in taxa if taxon not in ignored)
    return replace(table, taxa=tuple(taxon.name for taxon in taxa)).under(species=species)


def _taxa(table: Table) -> list[Column]:
    """The taxa of an OTU table, less those that are empty or add up others, unless asked for."""
    request = table.request
    names = (*request.declared, *request.measures, *request.ignore)
    asked = {column for name in names for column in table.lookup(name)}
    ranks = set(vocabulary.higher_ranks([column.name for column in table.columns]))
    ranks.difference_update(request.species or ())
    sums = {c for c in table.columns if c.name in ranks or c.is_called(_BOOKKEEPING)} - asked
    empty = {c for c in table.columns if c.numeric and not np.nan_to_num(c.values).any()} - asked
    for code, text, columns in (
        ("totals_left_out", "Left out as totals", sums),
        ("all_zero", "Species left out, with no count above zero", empty),
    ):
        if columns:
            request.note(code, f"{text}: {names_of([c for c in table.columns if c in columns])}.")
    return [column for column in table.columns if column not in sums and column not in empty]


def with_totals(table: Table, totals: Table) -> Table:
    """The table with the totals as further columns, under a request that names those."""
    request, plain = table.request, table.under(total=(), notes=[])
    roles = find_roles(plain)
    moments = combine(roles.axes[0].codes, table.groups(roles.cultures))
    keys = _sample_keys(
        totals, [c for c in (*table.columns, *table.spare) if c not in roles.counts]
    )
    if keys:
        rows = _by_name(keys, moments, table, totals)
    elif roles.label:
        repeats = repeat_numbers(combine(moments, roles.label.codes))
        rows = _in_order(pd.factorize(combine(moments, repeats))[0], table, totals)
    else:
        rows = _in_order(np.arange(len(moments)), table, totals)
    served = (rows >= 0) & (repeat_numbers(rows) == 0)  # Each counts once.
    # Its errors and fractions come along.
    others = [name for name in plain.request.measures if not table.matching(name)]
    beside = [column for name in others for column in totals.matching(name)]
    read = totals.find(request.total, "total") or _readings(totals, [*keys, *beside])
    values = {c.name or f"total {k}": counts_of(c, totals) for k, c in enumerate(read, 1)}
    if taken := [name for name in values if table.matching(name)]:
        raise DataError(f"Both tables have a column {listed(taken)}. Rename one.")
    request.note("totals", f"The totals are {listed(names := tuple(values))}.")
    values |= {column.name: numbers(column, totals) for column in beside}
    columns = [number_column(name, np.where(served, x[rows], np.nan)) for name, x in values.items()]
    sd, fraction = (_for_totals(given, others, totals) for given in (request.sd, request.fraction))
    joined = replace(table, columns=(*table.columns, *columns))
    return joined.under(total=names, sd=sd, fraction=fraction)


def _for_totals(given: BySpecies, elsewhere: list[str], totals: Table) -> BySpecies:
    """A lone error or fraction that only the table of totals holds is that of the totals."""
    if isinstance(given, dict) or len(given) != 1:
        return given
    names = [name for name in (*given, *quotient(given[0])) if name in elsewhere]
    return {TOTAL: given[0]} if any(totals.matching(str(name)) for name in names) else given


def _keys(column: Column) -> list[str]:
    return list(map(_key, column.cells[column.sources]))


def _sample_keys(totals: Table, ours: list[Column]) -> dict[Column, Column]:
    """The columns that say which sample a row of totals is of, each with its like in ``ours``."""
    keys = {column: like for column in totals.columns if (like := _like(column, totals, ours))}
    # An unnamed index is a last resort: it may be left over from sorting.
    keys = {column: like for column, like in keys.items() if column.name} or keys
    for column, like in keys.items():
        units = vocabulary.time_unit(column.name), vocabulary.time_unit(like.name)
        if is_time_column(column, totals) and all(units) and units[0] != units[1]:
            raise DataError(
                f"The totals are timed by {quoted(column.name)}, but the counts by "
                f"{quoted(like.name)}. Give both tables their times in the same unit."
            )
    for column in [] if keys else totals.columns:
        if column.kind == TEXT and len(column.levels[1]) == len(column.cells):
            raise DataError(
                f"The table of totals names its rows {listed(column.cells.tolist(), 4)}, but the "
                "samples have no such names. Give them the same names in both tables."
            )
    return keys


def _like(column: Column, totals: Table, ours: list[Column]) -> Column | None:
    """The column of the counts' table that has the same times or labels."""
    names, timed = set(_keys(column)), is_time_column(column, totals)
    labels = column.kind != NUMBER or column.is_called(_LABELS)
    for other in ours:
        same = column.name and vocabulary.spelling(column.name) == vocabulary.spelling(other.name)
        if same and (labels or timed or names.issuperset(_keys(other))):
            return other
    if timed:
        clocks = [other for other in ours if is_time_column(other, totals)]
        return clocks[0] if len(clocks) == 1 else None
    if not labels and (column.name or len(totals.columns) == 1):
        return None
    for other in ours:
        if other.kind == TEXT or not other.name or other.is_called(_LABELS):
            theirs = set(_keys(other))
            # Numbers may agree by chance, so one table must have all those of the other.
            enough = min(len(names), len(theirs)) if column.kind == NUMBER else len(names) / 2
            if len(names & theirs) >= max(enough, 2):
                return other
    return None


def _comparable(column: Column, table: Table, like: Column) -> list[str]:
    """A key's cells in one spelling: times by their value, and wells without a leading zero."""
    if all(is_time_column(c, table) and c.numeric for c in (column, like)):
        return [f"{time:.12g}" for time in numbers(column, table)[column.sources]]
    return _keys(column)


def _by_name(keys: dict[Column, Column], moments: Indices, table: Table, totals: Table) -> Indices:
    """The row of totals for each row of counts, or -1."""
    theirs = zip(*(_comparable(c, totals, like) for c, like in keys.items()), strict=True)
    ours = zip(*(_comparable(like, table, c) for c, like in keys.items()), strict=True)
    places = {key: row for row, key in enumerate(theirs)}
    by = listed([column.name or "index" for column in keys])
    if len(places) < len(totals.places):
        raise DataError(
            f"Several rows of the table of totals have the same {by}. Put replicates in columns of "
            "their own, and add a column that names the samples if those differ."
        )
    rows = np.array([places.get(key, -1) for key in ours], dtype=np.intp)
    has_total, note = rows >= 0, table.request.note
    matched = combinations(rows[has_total])
    if not matched or combinations(rows[has_total], moments[has_total]) > matched:
        raise DataError(
            f"The rows of the table of totals do not each fit one sample, by {by}. {_ADD_NAMES}"
        )
    note("totals_matched", f"Totals were matched to the samples by {by}.")
    if spare := len(places) - matched:
        note("totals_unmatched", f"Left out {counted(spare, 'row')} of totals, with no counts.")
    if lacking := len(np.setdiff1d(moments, moments[has_total])):
        note("totals_lacking", f"The table of totals has no row for {counted(lacking, 'sample')}.")
    return rows


def _in_order(samples: Indices, table: Table, totals: Table) -> Indices:
    if table.reordered:
        raise DataError(
            "The counts and the table of samples do not list the same samples in the same order, "
            f"so the order of the totals is unclear. {_ADD_NAMES}"
        )
    if count(samples) != len(totals.places):
        raise DataError(
            f"The table of totals has {counted(len(totals.places), 'row')}, for "
            f"{counted(count(samples), 'sample')}. Write NA where there is no total, or name "
            "the samples in it."
        )
    table.request.note("totals_matched", "Totals were matched to the samples by their order.")
    return samples


def _readings(totals: Table, used: list[Column]) -> list[Column]:
    """The columns that hold totals: one, or replicates under one name."""
    named = any(column.name for column in totals.columns)
    columns = [
        column
        for column in totals.columns
        if column.kind == NUMBER
        and column not in used
        and bool(column.name) == named
        and not (is_time_column(column, totals) or is_row_number(column, totals))
        and not column.is_called(_LABELS - {"rep", "replicate"})
    ]
    columns = [column for column in columns if not is_covariate(column.name)] or columns
    stems = {re.sub(r"\d+|[\W_][a-z]$", "", column.name.casefold()) for column in columns}
    if len(stems) != 1:
        raise DataError(
            f"It is unclear which columns of the table of totals hold them: "
            f"{names_of(totals.columns)}. Give total= those columns too, after the table."
        )
    return columns
