"""Columns with known roles become ``Observations``."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, counted
from gause_bayes.observations.core import ONLY_CULTURE, Culture, Observations
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells.dates import spell
from gause_bayes.reading.cells.numbers import just_under_zero, numbers
from gause_bayes.reading.limits import enforce
from gause_bayes.reading.request import Question, Request, listed, quoted
from gause_bayes.reading.roles.attributes import attribute_name, culture_attributes, row_values
from gause_bayes.reading.roles.columns import Roles
from gause_bayes.reading.roles.labels import (
    Labels,
    combine,
    count,
    first_rows,
    loose_codes,
    read_labels,
)
from gause_bayes.reading.roles.times import Axis
from gause_bayes.reading.table import Column, Indices, Objects, Table


@dataclass(frozen=True, eq=False)
class _Counts:
    """Every cell of counts that has a time, each field ``(cells,)``."""

    cultures: Labels
    species: Labels
    times: Floats
    values: Floats
    blocks: Indices
    rows: Indices  #: in the table
    attributes: dict[str, Objects]  #: by name, the value in each row of the table


def assemble(table: Table, axes: list[Axis], roles: Roles, request: Request) -> Observations:
    """Check the counts, gather them by culture, and note what was done to them."""
    counts = _gather(table, axes, roles, request)
    name, times = axes[0].name, counts.times
    if not np.any(counts.values > 0):
        raise DataError("There are no counts above zero. Check the columns that were chosen.")
    if axes[0].dated:
        origin = times[~np.isnan(counts.values)].min()
        # Rounding to the millisecond removes the error of counting days from the year 1.
        times = np.round((times - origin) * 86_400_000) / 86_400_000
        name = f"days since {spell(origin)}"
        request.note(f"Dates became {name}.")
    cultures = _split_monocultures(counts, request)
    if request.species and not roles.label:
        kept = np.ones(len(counts.species.names), dtype=bool)
    else:
        kept = _kept(counts.species, counts.values, "Species", request, bool(roles.label))
    live: Any = kept[counts.species.codes]
    used = _kept(cultures, np.where(live, counts.values, 0), "Cultures", request, True)
    live &= used[cultures.codes]
    seen, live = _among(live & ~np.isnan(counts.values)), _among(live)
    enforce("species", kept.sum(), "Check species=, or keep only some.")
    enforce("cultures", used.sum(), "Check culture=, or keep only some.")
    culture, species = cultures.codes[live], (np.cumsum(kept) - 1)[counts.species.codes[live]]
    times, values = times[live], counts.values[live]
    rows = _rows(culture, species, times, values, counts.blocks[live], request)
    enforce("cells", count(rows) * float(kept.sum()))
    dense = np.full((count(rows), kept.sum()), np.nan)
    dense[rows, species] = values
    first = first_rows(rows)
    members = pd.Series(first).groupby(culture[first]).indices
    owners = Labels(cultures.codes[seen], cultures.names)
    attributes = culture_attributes(counts.attributes, owners, counts.rows[seen], table)
    series = [
        Culture(cultures.names[c], times[first[m]], dense.take(m, axis=0), attributes[c])
        for c, m in members.items()
    ]
    names = [name for name, keep in zip(counts.species.names, kept, strict=True) if keep]
    brief = [culture.name for culture in series if culture.times[0] == culture.times[-1]]
    if 0 < len(brief) < len(series):
        request.note(f"Cultures with only one time, perhaps misspelt: {listed(brief)}.")
    if _shares(dense):
        request.note(
            "The species add up to the same total in every sample, so these look like shares. A "
            "fit takes them as abundances: there is no relative= for shares yet."
        )
    return Observations(tuple(names), tuple(series), name, tuple(request.notes))


def _among(chosen: Bools) -> Bools | slice:
    """An index that makes no copy if all are chosen."""
    return slice(None) if chosen.all() else chosen


def _shares(counts: Floats) -> bool:
    """Whether each row of several species sums to 1 or to 100."""
    if counts.shape[1] < 2 or len(counts) < 3:
        return False
    whole = 1 if np.nansum(counts[0]) < 10 else 100
    return all(np.allclose(np.nansum(x, axis=1), whole, rtol=0.011) for x in (counts[:9], counts))


def _gather(table: Table, axes: list[Axis], roles: Roles, request: Request) -> _Counts:
    values = [numbers(one.column, table, request) for one in roles.series]
    largest: dict[str, float] = defaultdict(float)
    for one, own in zip(roles.series, values, strict=True):
        largest[one.species] = np.max(own, where=np.isfinite(own), initial=largest[one.species])
    values = [
        _checked(own, largest[one.species], one.column, table, request)
        for one, own in zip(roles.series, values, strict=True)
    ]
    clocks = [_axis_of(one.column, axes, table) for one in roles.series]
    for axis, own in zip(clocks, values, strict=True):
        if (lost := ~np.isfinite(axis.values) & ~np.isnan(own)).any():
            raise DataError(
                f"{table.where(np.argmax(lost)).capitalize()} has a count but no time in "
                f"{quoted(axis.name)}. Fill in the time, or remove the row."
            )
    counted = np.any([~np.isnan(own) for own in values], axis=0)
    cultures, labels = _row_labels(table, axes[0].values, roles, counted, request)
    label, attributes = labels[roles.label] if roles.label else None, {}
    for column in roles.cultures + roles.attributes:
        if name := attribute_name(column, roles.cultures):
            attributes[name] = row_values(column, table, request, labels.get(column))
    size = len(counted)
    endings = pd.factorize(np.array([one.culture for one in roles.series], dtype=object))
    culture_codes = (endings[0][:, None] + len(endings[1]) * cultures.codes).ravel()
    enforce("cultures", len(endings[1]) * len(cultures.names), "Check culture=, or keep only some.")
    culture_names = [
        "_".join(filter(None, (name, ending))) or ONLY_CULTURE
        for name in cultures.names
        for ending in endings[1]
    ]
    if label:
        species = Labels(np.tile(label.codes, len(values)), label.names)
    else:
        codes, names = pd.factorize(np.array([one.species for one in roles.series], dtype=object))
        species = Labels(np.repeat(codes, size), list(names))
    times = np.concatenate([axis.values for axis in clocks])
    times += 0.0  # No -0.
    timed = _among(np.isfinite(times))
    return _Counts(
        Labels(culture_codes[timed], culture_names),
        Labels(species.codes[timed], species.names),
        times[timed],
        np.concatenate(values)[timed] + 0.0,
        np.tile(table.blocks, len(values))[timed],
        np.tile(np.arange(size), len(values))[timed],
        attributes,
    )


def _checked(
    values: Floats, largest: float, column: Column, table: Table, request: Request
) -> Floats:
    if (values < 0).any() and just_under_zero(values, largest):
        request.note("Readings just under 0 count as below the detection limit.")
        values = np.maximum(values, 0)
    for wrong, what in ((np.isinf(values), "infinite"), (values < 0, "negative")):
        if wrong.any():
            raise DataError(
                f"The count {table.cell(column, np.argmax(wrong))} is {what}. Correct it, or name "
                "it in missing= if it marks a missing value."
            )
    return values


def _axis_of(column: Column, axes: list[Axis], table: Table) -> Axis:
    if len(axes) == 1:
        return axes[0]
    position = table.columns.index(column)
    left = [axis for axis in axes if table.columns.index(axis.columns[0]) < position]
    if not left:
        raise DataError(f"{quoted(column.name)} has no time column to its left. Pass one as time=.")
    return left[-1]


def _row_labels(
    table: Table, times: Floats, roles: Roles, counted: Bools, request: Request
) -> tuple[Labels, dict[Column, Labels]]:
    """The culture of each row, and the labels in each column that names cultures or species."""
    columns = list(dict.fromkeys([*roles.cultures, *filter(None, [roles.label])]))
    loose = {column: loose_codes(column) for column in columns}
    labels = {}
    for column in columns:
        context = combine([times, *(loose[c] for c in columns if c is not column)], len(times))
        labels[column] = own = read_labels(column, context, request)
        # One of several culture columns may be blank, as the replicate of a control often is.
        if "" in own.names and (column is roles.label or len(roles.cultures) == 1):
            blank = (own.codes == own.names.index("")) & counted
            if blank.any():
                raise DataError(
                    f"{table.where(np.argmax(blank)).capitalize()} has a count but no label in "
                    f"{quoted(column.name)}. Fill it in, or pass ignore={quoted(column.name)}."
                )
    parts = [labels[column] for column in roles.cultures]
    codes = combine((part.codes for part in parts), len(times))
    enforce("cultures", count(codes), "Check culture=, or keep only some.")
    first = first_rows(codes)
    keys = [[part.names[part.codes[row]] for part in parts] for row in first]
    names = ["_".join(filter(None, key)) for key in keys]
    if len(set(names)) < len(names):
        names = [" / ".join(key) for key in keys]
    return Labels(codes, names), labels


def _split_monocultures(counts: _Counts, request: Request) -> Labels:
    """Two species under the one label "monoculture" did not share a tube."""
    codes, names = counts.cultures.codes.copy(), list(counts.cultures.names)
    for code, name in enumerate(counts.cultures.names):
        if not vocabulary.has(name, vocabulary.ALONE):
            continue
        rows = codes == code
        present = np.unique(counts.species.codes[rows & (counts.values > 0)])
        if len(present) > 1 and request.culture:
            request.note(
                f"{quoted(name)} holds several species, which will be fitted as a mixture."
            )
        elif len(present) > 1:
            request.note(f"{quoted(name)} became one culture for each species.")
            for species in present[1:]:
                codes[rows & (counts.species.codes == species)] = len(names)
                names.append(f"{counts.species.names[species]}_{name}")
            names[code] = f"{counts.species.names[present[0]]}_{name}"
    return Labels(codes, names)


def _kept(labels: Labels, values: Floats, what: str, request: Request, labelled: bool) -> Bools:
    """Which labels have a count above zero and, if rows are ``labelled`` so, are not totals."""
    size = len(labels.names)
    kept, seen = np.zeros((2, size), dtype=bool)
    kept[labels.codes[_among(values > 0)]] = seen[labels.codes] = True
    if empty := [
        name for name, gone in zip(labels.names, seen & ~kept, strict=True) if gone and name
    ]:
        request.note(f"{what} left out, with no count above zero: {listed(empty)}.")
    totals = np.array([_is_total(name) for name in labels.names]) & kept
    if totals.any() and (kept & ~totals).sum() > 1 and labelled:
        request.note(
            f"Left out as totals: {listed([labels.names[n] for n in np.flatnonzero(totals)])}."
        )
        kept &= ~totals
    return np.asarray(kept)


def _is_total(name: str) -> bool:
    return vocabulary.has(name, vocabulary.TOTAL) and (
        vocabulary.only(name, vocabulary.TOTAL) or vocabulary.words(name)[0] == "total"
    )


def _rows(
    culture: Indices,
    species: Indices,
    times: Floats,
    values: Floats,
    blocks: Indices,
    request: Request,
) -> Indices:
    """The row of the result for each count: one for each culture, time and repeat."""
    samples = combine([culture, times], len(times))
    slots = combine([samples, species], len(times))
    if count(slots) == len(slots):
        return samples
    known = ~np.isnan(values)
    distinct = len(np.unique(slots[known]))
    across = count(combine([slots[known], blocks[known]], known.sum())) - distinct
    if across > max(distinct / 2, 1) and request.culture is None:
        raise Question(
            "The same times start again after an empty line or a heading, so there may be several "
            "tables, or replicate counts of one culture. You could add a column that names each "
            "culture.",
            [{"table": 1}, {"table": 2}, {"culture": []}],
            "Choose one with table=.",
        )
    if repeats := known.sum() - distinct:
        request.note(
            f"{counted(repeats, 'count')} at a repeated time, kept as replicate "
            "counts. If they are from separate cultures, pass culture=."
        )
    return combine([samples, pd.Series(slots).groupby(slots).cumcount().to_numpy()], len(times))
