"""``total``, ``sd`` and ``fraction`` are applied to the long list of readings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.observations.core import TOTAL
from gause_bayes.reading import vocabulary
from gause_bayes.reading.applying.readings import Readings
from gause_bayes.reading.cells import NUMBER, kind_of
from gause_bayes.reading.errors import listed, quoted
from gause_bayes.reading.groups import Indices, combine, count, first_rows
from gause_bayes.reading.numbers import numbers
from gause_bayes.reading.request import Request, column_names, quotient
from gause_bayes.reading.schema import OTHER_TAXA, TOTALS, Roles, Schema, find_label
from gause_bayes.reading.table import Table, names_of
from gause_bayes.reading.vocabulary import find_name

_NOT_FOR_SHARES = {
    "sd": "Shares cannot have known errors",
    "fraction": "Shares are the same in any fraction",
}

#: The name of a column, a label or a quotient, and its value for each reading.
_Source = tuple[str, Floats]


def with_measures(cells: Readings, table: Table, schema: Schema) -> Readings:
    """The readings with ``TOTALS`` as the species of totals, and any ``sd`` and ``fraction``."""
    request, roles = table.request, schema.roles
    if not request.measures:
        return cells
    if request.total:
        cells = replace(cells, species=_with_totals(cells, table, roles))
    others = (name for name in request.measures if name not in request.total)
    labels = [x for name in others if (x := find_label(name, cells.species.categories, table))]
    dropped = cells.species.isin(labels)
    read = ~np.isnan(cells.value) & ~dropped
    if request.sd:
        sd = _measure("sd", cells, read, table, schema)
        cells = replace(cells, sd=_positive(sd, cells, request))
    if request.fraction:
        cells = replace(cells, fraction=_measure("fraction", cells, read, table, schema))
    if roles.label:
        dropped |= _repeated_totals(cells, table, roles)
    cells = cells.take(~dropped)
    return replace(cells, species=cells.species.remove_categories(list(set(labels))))


def _in_totals(cells: Readings, roles: Roles) -> Bools:
    """Which readings are from a column of totals."""
    return cells.series >= len(roles.readings) - len(roles.totals)


def _with_totals(cells: Readings, table: Table, roles: Roles) -> pd.Categorical:
    """The species of each reading, with ``TOTALS`` for the columns and labels of ``total``."""
    names, labels = cells.species.categories, [TOTALS]
    for name in table.request.total:
        if label := find_label(name, names, table):
            labels.append(label)
        elif not table.lookup(name):
            raise _unknown(name, "total", cells, table, roles)
    summed = _in_totals(cells, roles) | cells.species.isin(labels)
    if np.isnan(cells.value[summed]).all():
        raise DataError(f"{listed(table.request.total)} has no numbers. Leave out total=.")
    species = cells.species.set_categories([*names[~names.isin(labels)], TOTALS]).copy()
    species[summed] = TOTALS
    return species


def _unknown(name: str, keyword: str, cells: Readings, table: Table, roles: Roles) -> DataError:
    """The error for a name that is neither a column nor a label."""
    known = f"The columns are {names_of(table.columns, 60)}"
    if keyword == "fraction" and kind_of(name) == NUMBER:
        known = f"For one share in every row, give the model sampled_fraction={name}"
    elif table.measure:
        known = f"The readings of the plate are called {quoted(table.measure)}"
    elif roles.label:
        labels = [label for label in cells.species.categories if label != TOTALS]
        known += f", and the labels {listed(labels)}"
    return DataError(f"There is no column {quoted(name)} for {keyword}=. {known}.")


def _repeated_totals(cells: Readings, table: Table, roles: Roles) -> Bools:
    """The readings that repeat a sample's total, which a long table has on each of its rows."""
    repeated = _in_totals(cells, roles)
    read = np.flatnonzero(repeated & ~np.isnan(cells.value))
    samples = combine(cells.series[read], cells.culture.codes[read], cells.moment[read])
    first = read[first_rows(samples)][samples]
    if (differs := cells.value[read] != cells.value[first]).any():
        cell, other = read[differs.argmax()], first[differs.argmax()]
        raise DataError(
            f"The total {table.cell(roles.readings[cells.series[cell]].column, cells.row[cell])} "
            f"differs from that on {table.where(cells.row[other])}, of the same sample. Correct "
            "it, or put replicate totals in columns of their own."
        )
    repeated[first] = False
    return repeated


def _measure(keyword: str, cells: Readings, read: Bools, table: Table, schema: Schema) -> Floats:
    """Each reading's ``sd``, which is NaN if unknown; or its ``fraction``, which is then 1."""
    request, values = table.request, np.full(len(read), np.nan if keyword == "sd" else 1.0)
    names = column_names(getattr(request, keyword))
    sources = [one for name in names for one in _sources(name, keyword, cells, table, schema)]
    owners = _served(keyword, [name for name, _ in sources], cells, read, table, schema.roles)
    for (name, source), owned in zip(sources, owners, strict=True):
        served = owned & read
        values[served] = source[served]
        telling = served & (~np.isnan(values) if keyword == "sd" else values != 1)
        if request.relative and (telling & (cells.species != TOTALS)).any():
            remedy = f"Leave out {keyword}="
            if request.total:
                remedy = f"{_for_the_total(keyword, name)}, or else leave it out"
            raise DataError(f"{_NOT_FOR_SHARES[keyword]}. {remedy}.")
        if keyword == "fraction":
            _check_fractions(name, values[served], cells.row[served], table)
    return values


def _sources(
    name: str, keyword: str, cells: Readings, table: Table, schema: Schema
) -> list[_Source]:
    """The columns, the label or the quotient that one name stands for."""
    if label := find_label(name, cells.species.categories, table):
        samples = combine(cells.culture.codes, cells.moment)
        values, labelled = np.full(count(samples), np.nan), cells.species == label
        values[samples[labelled]] = cells.value[labelled]
        return [(label, values[samples])]
    if keyword == "fraction" and quotient(name) and not table.matching(name):
        part, whole = (
            _sources(term, keyword, cells, table, schema)[0][1] if isinstance(term, str) else term
            for term in quotient(name)
        )
        return [(name, np.divide(part, whole))]
    if not (columns := table.lookup(name)):
        raise _unknown(name, keyword, cells, table, schema.roles)
    return [(c.name, numbers(c, table, schema.decimals.get(c))[cells.row]) for c in columns]


def _served(
    keyword: str, sources: list[str], cells: Readings, read: Bools, table: Table, roles: Roles
) -> list[Bools]:
    """For each source of a keyword, the cells that it is for."""
    request, by_name = table.request, isinstance(getattr(table.request, keyword), dict)
    if len(sources) == 1 and not by_name:
        totals = _in_totals(cells, roles)
        if (passed_over := read & totals & np.isin(cells.row, cells.row[read & ~totals])).any():
            request.note(
                "not_for_totals",
                f"The {keyword} {quoted(sources[0])} is for the counts, and not for the totals "
                f"beside them. {_for_the_total(keyword, sources[0])}.",
            )
        return [~passed_over]
    if by_name or roles.label or len(sources) - len(roles.series) not in (0, len(roles.totals)):
        names = _owners(keyword, len(sources), cells.species.categories, table)
        masks = [cells.species == name for name in names]
    else:
        series = [*roles.series, *roles.totals][: len(sources)]
        names = [one.column.name for one in series]
        masks = [cells.series == roles.readings.index(one) for one in series]
    pairs = [
        f"{quoted(source)} for {quoted(TOTAL if name == TOTALS else name)}"
        for source, name in zip(sources, names, strict=True)
    ]
    request.note("measures_matched", f"The {keyword} is {some_of(pairs)}.")
    return masks


def _owners(keyword: str, sources: int, labels: pd.Index, table: Table) -> list[str]:
    """The species that the sources of a keyword are for, in order."""
    request, given = table.request, getattr(table.request, keyword)
    measures = {find_label(name, labels, table) for name in request.measures}
    species = [name for name in labels if name not in {*measures, "", TOTALS, OTHER_TAXA}]
    known = species + [TOTAL] * bool(request.total)
    names = list(given if isinstance(given, dict) else request.chosen or species)
    if request.total and sources > len(names) and not isinstance(given, dict):
        names.append(TOTAL)
    if len(names) != sources:
        raise DataError(
            f"{keyword}= names {sources} columns, but the species are {listed(species)}. Give one "
            "for all, or one for each in that order."
        )
    owners = [find_name(name, known) for name in names]
    if None in owners:
        name = quoted(names[owners.index(None)])
        raise DataError(f"There is no species {name} for {keyword}=. Choose from {listed(known)}.")
    return [str(owner) if owner in species else TOTALS for owner in owners]


def _for_the_total(keyword: str, name: str) -> str:
    return f"If it is that of the totals, pass {keyword}={{{TOTAL!r}: {name!r}}}"


def _check_fractions(name: str, values: Floats, rows: Indices, table: Table) -> None:
    if (blank := np.isnan(values)).any():
        raise DataError(
            f"{table.where(rows[np.argmax(blank)]).capitalize()} has a count but no fraction in "
            f"{quoted(name)}. Fill it in, with 1 if the whole culture was counted."
        )
    if (over := values > 1).any():
        whole = max(100 * vocabulary.means_percent(name), values.max())
        divided = f"{name}/{whole:.15g}"
        remedy = f"Divide it by the whole, a number or a column, as in fraction={divided!r}"
        suggestions = [{"fraction": divided}]
        if not table.matching(name) and quotient(name):
            remedy = "Put the part before the / and the whole after it, in the same units"
            suggestions = []
        raise DataError(
            f"The fraction {quoted(name)} is {values[np.argmax(over)]:g} on "
            f"{table.where(rows[np.argmax(over)])}, but no more than the whole culture can be "
            f"counted. {remedy}.",
            *suggestions,
        )


def _positive(sd: Floats, cells: Readings, request: Request) -> Floats:
    """The errors with each 0 replaced: replicates that happen to agree are not exact."""
    by_species = pd.Series(sd).where(sd > 0).groupby(cells.species.codes)
    mended = np.where(sd == 0, by_species.transform("min"), sd)
    if not np.isnan(mended[sd == 0]).all():
        request.note("zero_sd", "An sd of 0 became the smallest other sd of its species.")
    if np.isnan(mended[sd == 0]).any():
        request.note("unknown_sd", "Where every sd of a species is 0, they were taken as unknown.")
    return mended
