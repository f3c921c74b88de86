"""Which species ``species=`` keeps, and which others are within their samples and totals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import NUMBER, TEXT, as_text
from gause_bayes.reading.inference.covariates import undoubted
from gause_bayes.reading.inference.times import is_row_number, is_time_column
from gause_bayes.reading.numbers import common_sum, counts_of
from gause_bayes.reading.schema import OTHER_TAXA, Roles, Series
from gause_bayes.reading.table import Column, Table, names_of, number_column
from gause_bayes.reading.vocabulary import find_name

_NO_TAXA = vocabulary.CULTURE | vocabulary.IDENTIFIER | vocabulary.REMARK


def species_as_columns(table: Table) -> Table:
    """The table under a request whose ``species`` names only columns. Labels become ``chosen``."""
    names, declared = table.request.species or (), table.request.declared
    if labels := _labels_chosen(table):
        return table.under(species=None, chosen=tuple(labels))
    columns = tuple(name for name in names if table.lookup(name) or not find_name(name, declared))
    return table if columns == names else table.under(species=columns or None, chosen=names)


def _labels_chosen(table: Table) -> list[str]:
    """The labels that ``species`` lists, if it names no columns but labels in a long table."""
    names = list(table.request.species or ())
    if not names or any(map(table.lookup, names)):
        return []
    known = vocabulary.SPECIES | vocabulary.MAYBE_SPECIES
    for column in table.columns:
        if column.kind == TEXT and column.mentions(known):
            labels = {as_text(cell).casefold() for cell in column.levels[1]}
            for wanted in (names, [part.strip() for part in names[0].split(",")] + names[1:]):
                if any(name.casefold() in labels for name in wanted):
                    return wanted
    return []


def with_other_taxa(roles: Roles, table: Table) -> Roles:
    """The roles of a wide table, with the species that are within its samples but not asked for.

    They are added up, since there may be thousands.
    """
    request, taxa = table.request, set(table.taxa)
    if not (request.relative or roles.totals) or roles.label or not roles.series:
        return roles
    if any(one.culture for one in roles.series):
        return roles
    others = [c for c in roles.unused([*table.columns, *table.spare]) if c.name in taxa]
    if not taxa:
        others = _evident_taxa(roles, table)
    declared = [column for column in others if find_name(column.name, request.declared)]
    series = [Series(column, column.name) for column in declared]
    rest = [column for column in others if column not in declared]
    values = np.transpose([counts_of(column, table) for column in rest])
    if (values > 0).any():
        summed = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
        series.append(Series(number_column("the other species", summed), OTHER_TAXA))
        if roles.totals and not taxa:
            remedy = "" if request.ignore else " Name in ignore= any that is no species."
            request.note(
                "other_species", f"The totals were taken to include {names_of(rest)}.{remedy}"
            )
    return replace(roles, others=series)


def _evident_taxa(roles: Roles, table: Table) -> list[Column]:
    """The columns that complete the shares, that hold reads too, or that the totals include."""

    def numeric(columns: Sequence[Column]) -> list[Column]:
        return [
            column
            for column in columns
            if column.kind == NUMBER
            and not (is_time_column(column, table) or is_row_number(column, table))
            and not column.is_called(_NO_TAXA)
            and column.numeric
            and not (column.values < 0).any()
        ]

    def sums(others: list[Column]) -> Floats:
        return np.asarray(np.nansum([c.values for c in (*roles.counts, *others)], axis=0))

    candidates = numeric(roles.unused(table.columns))
    cultures, times = table.groups(roles.cultures), roles.axes[0].codes
    likely = undoubted([*roles.counts, *candidates], cultures, times)
    likely = [column for column in candidates if column in likely]
    if not table.request.relative:
        totals = roles.totals[0].column
        rows = totals.filled & np.any([column.filled for column in roles.counts], axis=0)
        gaps = [np.abs(sums(others) - totals.values)[rows].sum() for others in (likely, [])]
        return likely if gaps[0] < gaps[1] / 2 else []
    for others in ([], likely, candidates, [*likely, *numeric(table.spare)]):
        if common_sum(sums(others)):
            return others
    if not any((column.values % 1 > 0).any() for column in roles.counts):
        likely = [column for column in likely if not (column.values % 1 > 0).any()]
    # The depth of sequencing is the sum of all the others.
    half = sums(likely) / 2
    return [column for column in likely if not np.allclose(column.values, half)]
