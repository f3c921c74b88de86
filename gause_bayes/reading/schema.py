"""What a table means. ``inference`` makes a ``Schema``, and ``applying`` follows it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.errors import Keywords, enforce, quoted
from gause_bayes.reading.groups import Indices, combine
from gause_bayes.reading.table import Column, Table

#: These stand where a species has its name. No cell can hold them, once it is cleaned.
TOTALS, OTHER_TAXA = "\x01total", "\x01others"


@dataclass(frozen=True, eq=False)
class Axis:
    """The time of each row, NaN where it has none."""

    columns: tuple[Column, ...]
    values: Floats
    unit: str | None  #: such as ``hour``, if anything tells
    written: Keywords = field(default_factory=dict)  #: the convention of its cells
    dated: bool = False  #: if so, the values are days since 1970, whatever the unit of the result
    cyclic: bool = False  #: whether they may be times of day or months, which start again

    @property
    def name(self) -> str:
        """The name of the columns, with the unit if that does not give it."""
        name = " + ".join(column.name for column in self.columns)
        if (named := vocabulary.time_unit(name)) == self.unit or not self.unit:
            return name
        plain = "time" if named or not self.columns[0].named else vocabulary.bare(name)
        return f"{plain} ({self.unit}s)"

    @cached_property
    def codes(self) -> Indices:
        """The rank of each row's time."""
        return combine(self.values)


@dataclass(frozen=True, eq=False)
class Series:
    """A column of counts, with the species and the culture that its header names."""

    column: Column
    species: str
    culture: str = ""


@dataclass(frozen=True)
class Roles:
    """What each column of a table is."""

    axes: list[Axis]  #: the time; or several, each of which serves the columns to its right
    series: list[Series]  #: the counts
    totals: list[Series]
    measures: list[Column]  #: of totals, errors and fractions
    cultures: list[Column]
    label: Column | None  #: in a long table, the names of the species
    attributes: list[Column]  #: those that do not name cultures
    others: list[Series] = field(default_factory=list)  #: not asked for, but within the totals

    @property
    def readings(self) -> list[Series]:
        """The columns that hold counts or totals."""
        return [*self.series, *self.others, *self.totals]

    @property
    def counts(self) -> list[Column]:
        """The columns of the counts that were asked for."""
        return [one.column for one in self.series]

    def unused(self, columns: Sequence[Column]) -> list[Column]:
        """Those of the ``columns`` that have no role."""
        used = {self.label, *self.cultures, *self.attributes, *self.measures, *self.counts}
        used.update(*(axis.columns for axis in self.axes))
        return [column for column in columns if column not in used]


@dataclass(frozen=True, eq=False)
class Schema:
    """The roles of a table's columns, and how their cells are to be understood."""

    roles: Roles
    decimals: dict[Column, str]  #: the decimal mark of each column of readings or measures
    cultures: pd.Categorical  #: each row's culture, or "" if no label names it
    species: pd.Categorical | None  #: each row's species, in a long table
    attributes: dict[str, pd.Categorical]  #: by name, each row's number or text
    samples: Indices | None  #: in a long table, each row's sample among those of its time
    sums: Collection[str]  #: the labels of species or cultures that only add up others
    apart: Collection[str]  #: the labels of cultures whose species each grew alone
    percent: bool  #: whether whole numbers are percentages, and not reads

    def keywords(self, table: Table) -> Keywords:
        """The keywords of ``read`` that say the same, each of which overrules one entry."""
        roles, request = self.roles, table.request
        by_header = [one.species for one in roles.series if one.culture]
        counts = "value" if roles.label or len(set(by_header)) == 1 else "species"
        named = all(one.species == one.column.name != "" for one in roles.series) or not by_header
        keywords = {
            "time": not request.times and table.naming([c for x in roles.axes for c in x.columns]),
            **roles.axes[0].written,
            "culture": table.naming(roles.cultures),
            "species": roles.label and [roles.label.name],
            counts: (counts == "value" or named) and table.naming(roles.counts),
            "attributes": table.naming(roles.attributes),
            "decimal": "," if "," in self.decimals.values() else "",
            "log_base": request.log_base,
            "percent": self.percent,
        }
        stated = {keyword: value for keyword, value in keywords.items() if value}
        return stated | ({"together": False} if "" in self.apart else {})


def named_cultures(codes: Indices, names: list[str]) -> pd.Categorical:
    """The culture of each row or cell, from its position in ``names``."""
    enforce("cultures", len(names))
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise DataError(f"Two cultures would be named {quoted(repeated[0])}. Rename one.")
    return pd.Categorical.from_codes(codes, names, validate=False)


def find_label(name: str, labels: pd.Index, table: Table) -> str | None:
    """The one of the ``labels`` of species that a keyword means, if it names no column."""
    return None if table.matching(name) else vocabulary.find_name(name, list(labels))
