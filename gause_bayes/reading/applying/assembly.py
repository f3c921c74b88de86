"""``apply_schema``: the long list of readings is spread into cultures. Nothing here is a guess."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, counted
from gause_bayes.observations.attributes import Value, level_name
from gause_bayes.observations.core import ONLY_CULTURE, Observations
from gause_bayes.observations.culture import Culture
from gause_bayes.reading.applying.measures import with_measures
from gause_bayes.reading.applying.presence import find_residents, narrowed
from gause_bayes.reading.applying.readings import Readings, read_cells
from gause_bayes.reading.errors import enforce, listed, quoted
from gause_bayes.reading.groups import (
    Indices,
    combinations,
    combine,
    count,
    first_rows,
    repeat_numbers,
)
from gause_bayes.reading.inference.dates import spell
from gause_bayes.reading.request import Request
from gause_bayes.reading.schema import TOTALS, Axis, Roles, Schema, named_cultures
from gause_bayes.reading.table import Table
from gause_bayes.reading.vocabulary import HOURS_IN


def apply_schema(table: Table, schema: Schema) -> Observations:
    """Check the counts, gather them by culture, and note what was done to them."""
    request, roles = table.request, schema.roles
    cells = with_measures(read_cells(table, schema), table, schema)
    if not (cells.value > 0).any():
        raise DataError("There are no counts above zero. Check the columns that were chosen.")
    cells = _monocultures(cells, schema, request) if schema.apart else cells
    residents = find_residents(
        list(cells.culture.categories), list(cells.species.categories), request
    )
    cells, species, cultures = _with_counts(cells, residents, roles, request)
    declared = (name for culture in cultures for name in residents.get(culture, ()))
    width, species = len(species), list(dict.fromkeys([*species, *declared]))
    cells = replace(cells, species=cells.species.set_categories([*species, TOTALS]))
    rows = _rows(cells, request)
    enforce("cells", count(rows) * float(len(species)))
    dense = _spread(cells.value, cells, rows, np.nan)
    counts, totals = dense[:, :-1], dense[:, -1]
    if request.relative and roles.label:
        _fill_unlisted(counts, _spread(0, cells, rows, 1)[:, :-1] == 1, request)
    arrays = {"values": counts / 100 if schema.percent else counts}
    arrays |= {"totals": totals} if request.total else {}
    for name, default in (("sd", np.nan), ("fraction", 1.0)):
        if (given := getattr(cells, name)) is not None:
            arrays[name] = _spread(given, cells, rows, default)
    first, attributes = first_rows(rows), _attributes(cells, table, schema)
    arrays["times"], time_name = _times(cells, first, roles.axes[0], request)
    starts = np.flatnonzero(np.diff(cells.culture.codes[first], prepend=-1))
    series = tuple(
        Culture(
            name,
            attributes=attributes[name],
            declared=np.isin(species, residents[name]) if residents.get(name) else None,
            **{key: array[start:end] for key, array in arrays.items()},
        )
        for name, (start, end) in zip(cultures, pairwise([*starts, len(first)]), strict=True)
    )
    if hidden := species[width:]:
        request.note("uncounted", f"Present, but never counted: {listed(hidden)}.")
    brief = [culture.name for culture in series if culture.times[0] == culture.times[-1]]
    if 0 < len(brief) < len(series):
        request.note("one_time", f"Cultures with only one time, perhaps misspelt: {listed(brief)}.")
    zeros = np.logical_or.reduceat(counts == 0, starts) & ~np.array([c.present for c in series])
    if absent := list(compress(cultures, zeros.any(axis=1))):
        text = f"A species that is 0 throughout was taken as absent from {listed(absent, 4)}."
        request.note("absent", f"{text} If it was there, say so with present=.")
    if request.total and width > 1:
        _note_summed(counts, totals, request)
    notes = tuple(request.notes)
    orders = {name: tuple(x.categories) for name, x in schema.attributes.items() if x.ordered}
    data = Observations(tuple(species), series, time_name, notes, (), request.relative, orders)
    return narrowed(data, roles, request)


def _used(labels: pd.Categorical, chosen: Any = slice(None)) -> list[str]:
    """The labels that the chosen readings have, in their order."""
    return list(compress(labels.categories, np.bincount(labels.codes[chosen])))


def _times(cells: Readings, first: Indices, axis: Axis, request: Request) -> tuple[Floats, str]:
    """The times of the ``first`` readings, and the name of the axis."""
    if not axis.dated:
        return cells.time[first], axis.name
    origin = cells.time[~np.isnan(cells.value)].min()
    name = f"{axis.unit}s since {spell(origin)}"
    request.note("dates", f"Dates became {name}.")
    # Rounding to the millisecond removes the error of counting from 1970.
    milliseconds = np.round((cells.time[first] - origin) * 86_400_000)
    return milliseconds / (3_600_000 * HOURS_IN[axis.unit or "day"]), name


def _monocultures(cells: Readings, schema: Schema, request: Request) -> Readings:
    """The readings, with a culture for each species of those that the schema has ``apart``."""
    by_header = np.array([one.culture in schema.apart for one in schema.roles.readings])
    apart = by_header[cells.series] | schema.cultures.isin(schema.apart)[cells.row]
    codes, names = cells.culture.codes.astype(np.intp), list(cells.culture.categories)
    every = "" in schema.apart
    for code, rows in pd.Series(codes).groupby(codes).indices.items():
        rows, name = rows[apart[rows]], names[code]
        present = _used(cells.species, rows[cells.value[rows] > 0])
        # Species with a total were measured together.
        if len(present) < (1 if every else 2) or TOTALS in present:
            continue
        if request.culture and not every:
            text = f"{quoted(name)} holds several species, which will be fitted as a mixture."
            request.note("mixture", text)
            continue
        if not every:
            request.note("monocultures", f"{quoted(name)} became one culture for each species.")
        own = [x if name in (ONLY_CULTURE, x) else f"{x}_{name}" for x in present]
        for k, species in enumerate(present[1:]):
            codes[rows[cells.species[rows] == species]] = len(names) + k
        names[code] = own[0]
        names += own[1:]
    return replace(cells, culture=named_cultures(codes, names))


def _with_counts(
    cells: Readings, residents: dict[str, list[str]], roles: Roles, request: Request
) -> tuple[Readings, list[str], list[str]]:
    """The readings, species and cultures, less those that have no count above zero."""

    def alive(what: str, labels: pd.Categorical, named: set[str]) -> list[str]:
        named = named.union(_used(labels, cells.value > 0))
        if empty := [name for name in labels.categories if name and name not in named]:
            request.note("all_zero", f"{what} left out, with no count above zero: {listed(empty)}.")
        return [name for name in labels.categories if name in named]

    species = list(cells.species.categories)
    if roles.label or not request.species:
        species = alive("Species", cells.species, {TOTALS}.union(*residents.values()))
    enforce("species", len(request.chosen) or len(species))
    cultures = alive("Cultures", cells.culture, set())
    if len(species) + len(cultures) < len(cells.species.categories) + len(cells.culture.categories):
        cells = cells.take(cells.species.isin(species) & cells.culture.isin(cultures))
    return cells, [name for name in species if name != TOTALS], cultures


def _rows(cells: Readings, request: Request) -> Indices:
    """The row of the result for each reading, in order of culture, time, sample and repeat."""
    samples, species = combine(cells.culture.codes, cells.moment), cells.species.codes
    slots = combine(samples, species)
    known = ~np.isnan(cells.value) & (cells.species != TOTALS)
    if count(slots) == len(slots):
        return samples
    if repeats := known.sum() - combinations(slots[known]):
        request.note(
            "repeated_time",
            f"{counted(repeats, 'count')} at a repeated time, kept as replicate counts."
            + " If they are from separate cultures, pass culture=." * (request.culture is None),
        )
    return combine(samples, repeat_numbers(slots))


def _spread(values: Any, cells: Readings, rows: Indices, default: float) -> Floats:
    """A value for each reading, as ``(rows, species + 1)``. The totals come last."""
    dense = np.full((count(rows), len(cells.species.categories)), default)
    dense[rows, cells.species.codes] = values
    return dense


def _fill_unlisted(reads: Floats, unlisted: Bools, request: Request) -> None:
    """Put 0 for the species that a sample does not list, as a long table of reads seldom does."""
    unlisted &= ~np.isnan(reads).all(axis=1, keepdims=True) & ~np.isnan(reads).all(axis=0)
    if unlisted.any():
        reads[unlisted] = 0
        text = "A species with no row in a sample was taken to have a share of 0 there."
        request.note("unlisted", text)


def _attributes(cells: Readings, table: Table, schema: Schema) -> dict[str, dict[str, Value]]:
    """Each culture's attributes, from the rows in which it has a reading."""
    attributes: dict[str, dict[str, Value]] = defaultdict(dict)
    for name, levels in schema.attributes.items():
        given = cells.take(~np.isnan(cells.value) & (levels.codes >= 0)[cells.row])
        first = np.sort(first_rows(combine(given.culture.codes, levels.codes[given.row])))
        rows = given.row[first]
        for culture, row, level in zip(given.culture[first], rows, levels[rows], strict=True):
            # Within one culture, NA is a gap and another case is a slip.
            if (before := attributes[culture].get(name, "NA")) == "NA":
                attributes[culture][name] = level
            elif level != "NA" and level_name(before).casefold() != level_name(level).casefold():
                raise DataError(
                    f"{quoted(name)} changes within the culture {quoted(culture)}, from "
                    f"{level_name(before)} to {level_name(level)} ({table.where(row)}), but an "
                    "attribute has one value for each culture. If those are separate cultures, "
                    "include it in culture=."
                )
    if table.measure and schema.roles.cultures:  # So that one map can serve several plates.
        first = first_rows(combine(cells.culture.codes))
        for culture, series in zip(cells.culture[first], cells.series[first], strict=True):
            attributes[culture].setdefault("well", schema.roles.readings[series].culture)
    return attributes


def _note_summed(counts: Floats, totals: Floats, request: Request) -> None:
    both = ~np.isnan(totals) & ~np.isnan(counts).all(axis=1)
    if both.any() and np.allclose(np.nansum(counts[both], axis=1), totals[both], 1e-6, 0):
        request.note(
            "summed_total",
            "Each total is exactly the sum of its sample. If it was added up and not measured, "
            "leave out total=, or a fit will take it for a reading of its own.",
        )
