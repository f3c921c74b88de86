"""The columns of counts and totals become one long list of readings, whatever the layout."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import ONLY_CULTURE
from gause_bayes.reading.errors import Question, enforce, quoted
from gause_bayes.reading.groups import Indices, combine
from gause_bayes.reading.numbers import checked_counts, numbers
from gause_bayes.reading.schema import Axis, Schema, Series, named_cultures
from gause_bayes.reading.table import Column, Table


@dataclass(frozen=True, eq=False)
class Readings:
    """Arrays with an entry for each cell of a column of counts or totals."""

    culture: pd.Categorical
    species: pd.Categorical
    time: Floats
    moment: Indices  #: the rank of the time, and then of the sample among those of that time
    value: Floats
    row: Indices  #: in the table
    series: Indices  #: the position of the column in ``Roles.readings``
    sd: Floats | None = None
    fraction: Floats | None = None

    def take(self, chosen: Bools) -> "Readings":
        """The chosen readings."""
        if chosen.all():
            return self
        return replace(self, **{k: x[chosen] for k, x in vars(self).items() if x is not None})


def read_cells(table: Table, schema: Schema) -> Readings:
    """Every cell of each column of readings in turn, but for those of the schema's ``sums``."""
    roles, size = schema.roles, len(table.places)
    values = [_values(one, table, schema) for one in roles.readings]
    largest: dict[str, float] = defaultdict(float)
    for one, cells in zip(roles.readings, values, strict=True):
        largest[one.species] = np.max(cells, where=np.isfinite(cells), initial=largest[one.species])
    axes = [_axis_of(one.column, roles.axes, table) for one in roles.readings]
    for k, (one, axis) in enumerate(zip(roles.readings, axes, strict=True)):
        values[k] = checked_counts(values[k], largest[one.species], one.column, table)
        if (lost := ~np.isfinite(axis.values) & ~np.isnan(values[k])).any():
            raise DataError(
                f"{table.where(lost.argmax()).capitalize()} has a count but no time in "
                f"{quoted(axis.columns[0].name)}. Fill in the time, or remove the row."
            )
    _check_labels(~np.isnan(values), table, schema)
    rows = np.tile(np.arange(size), len(values))
    series = np.repeat(np.arange(len(values)), size)
    headers = [one.species for one in roles.readings]
    species = pd.Categorical(headers, list(dict.fromkeys(headers)))
    species = species[series] if schema.species is None else schema.species[rows]
    times = np.concatenate([axis.values for axis in axes]) + 0.0  # No -0.
    moments = combine(times) if len(roles.axes) > 1 else np.tile(axes[0].codes, len(values))
    if schema.samples is not None:
        moments = combine(moments, schema.samples[rows])
    value = np.concatenate(values) + 0.0
    readings = Readings(_cultures(schema), species, times, moments, value, rows, series)
    if not schema.sums:
        return readings.take(np.isfinite(times))
    summed = np.array([one.culture in schema.sums for one in roles.readings])[series]
    summed |= schema.cultures.isin(schema.sums)[rows] | species.isin(schema.sums)
    readings = readings.take(np.isfinite(times) & ~summed)
    culture, species = (x.remove_unused_categories() for x in (readings.culture, readings.species))
    return replace(readings, culture=culture, species=species)


def _values(one: Series, table: Table, schema: Schema) -> Floats:
    """The numbers of a column, with any logarithms undone."""
    values, base = numbers(one.column, table, schema.decimals[one.column]), table.request.log_base
    if not base or one in schema.roles.totals:
        return values
    return np.exp(values) if base == "e" else float(base) ** values


def _check_labels(counted: Bools, table: Table, schema: Schema) -> None:
    """Refuse a count with no culture or no species. ``counted`` is ``(readings, rows)``."""
    roles, gaps = schema.roles, {}
    # One of several culture columns may be blank, as the replicate of a control often is.
    if len(roles.cultures) == 1:
        gaps[roles.cultures[0].name] = (schema.cultures == "") & counted.any(axis=0)
    if roles.label:
        gaps[roles.label.name] = (schema.species == "") & counted[: len(roles.series)].any(axis=0)
    for name, rows in gaps.items():
        if rows.any():
            where = table.where(rows.argmax()).capitalize()
            cause = f"{where} has a count but no label in {quoted(name)}. Fill it in."
            raise Question(cause, [{"ignore": [*table.request.ignore, name]}] * (not roles.label))


def _cultures(schema: Schema) -> pd.Categorical:
    """Each cell's culture, named by the labels of its row and then by its column's header."""
    headers = np.array([one.culture for one in schema.roles.readings], dtype=object)
    codes, endings = pd.factorize(headers)
    enforce("cultures", len(endings) * len(schema.cultures.categories))
    pairs = itertools.product(schema.cultures.categories, endings)
    names = ["_".join(filter(None, pair)) or ONLY_CULTURE for pair in pairs]
    cells = codes.astype(np.int16)[:, None] + len(endings) * schema.cultures.codes.astype(np.int16)
    return named_cultures(cells.ravel(), names)


def _axis_of(column: Column, axes: list[Axis], table: Table) -> Axis:
    if len(axes) == 1:
        return axes[0]
    position = table.columns.index(column)
    left = [axis for axis in axes if table.columns.index(axis.columns[0]) < position]
    if not left:
        raise DataError(
            f"{quoted(column.name)} has no time column to its left. Put it after its times."
        )
    return left[-1]
