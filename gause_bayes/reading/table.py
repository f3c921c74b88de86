"""A table: columns of cells under their names, with the request that they are read under."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import (
    BLANK,
    DATE,
    MISSING,
    NUMBER,
    TEXT,
    Grid,
    Objects,
    as_number,
    as_text,
    plain_digits,
    shown_mark,
)
from gause_bayes.reading.errors import listed, quoted
from gause_bayes.reading.groups import Indices, combine
from gause_bayes.reading.request import Request

_LONGEST_LIST = 8


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table. ``group`` is what a row of the header above its name says.

    Its ``cells`` are objects, or floats if a long file had only plain numbers there.
    """

    name: str
    cells: Objects
    kinds: NDArray[np.int8]
    named: bool = True
    group: str = ""
    order: Sequence[str] = ()  #: the levels of a Categorical or a factor

    def mentions(self, meaning: frozenset[str]) -> bool:
        """Whether any word of the column's name has this meaning."""
        return vocabulary.has(self.name, meaning)

    def is_called(self, meaning: frozenset[str]) -> bool:
        """Whether the column's name has this meaning and no other."""
        return vocabulary.only(self.name, meaning)

    def rows(self, chosen: Any) -> "Column":
        """The column of the chosen rows."""
        return replace(self, cells=self.cells[chosen], kinds=self.kinds[chosen])

    @cached_property
    def levels(self) -> tuple[Indices, Objects]:
        """The distinct cells, preceded by the position of each row's cell among them."""
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        return codes, distinct

    @cached_property
    def sources(self) -> Indices:
        """The row that holds each row's label: itself, unless a label stands for a whole block."""
        rows, written = np.arange(len(self.cells)), self.kinds != BLANK
        if not written[0] or written.mean() > 0.6 or (np.diff(self.levels[0][written]) == 0).any():
            return rows
        return np.maximum.accumulate(rows * written)

    @cached_property
    def codes(self) -> Indices:
        """A number for each row's label, with blocks filled in."""
        return self.levels[0][self.sources]

    @property
    def is_few(self) -> bool:
        """Whether the column has several values, but few enough to be a setting."""
        return 1 < len(self.levels[1]) <= len(self.cells) / 3

    @cached_property
    def filled(self) -> Bools:
        """Which cells are neither blank nor marked as missing."""
        return np.asarray(self.kinds > MISSING)

    @cached_property
    def kind(self) -> int:
        """The kind of most filled cells; a number wins a tie."""
        if not self.filled.any():
            return BLANK
        order = (NUMBER, DATE, TEXT)
        return max(order, key=lambda kind: np.count_nonzero(self.kinds == kind))

    @property
    def numeric(self) -> bool:
        """Whether every filled cell is a number."""
        return bool((self.kinds[self.filled] == NUMBER).all())

    @cached_property
    def _filled_levels(self) -> Indices:
        return np.flatnonzero(np.bincount(self.levels[0][self.filled]))

    def texts(self) -> list[str]:
        """The distinct filled cells as text, so that each needs to be parsed only once."""
        return [as_text(cell) for cell in self.levels[1][self._filled_levels]]

    def by_row(self, parsed: Any) -> Floats:
        """For each row, the number ``parsed`` from its distinct cell; NaN if it is not filled."""
        values = np.full(len(self.levels[1]), np.nan)
        values[self._filled_levels] = parsed
        return values[self.levels[0]]

    @cached_property
    def _number_levels(self) -> Indices:
        return np.flatnonzero(np.bincount(self.levels[0][self.kinds == NUMBER]))

    @cached_property
    def spelt(self) -> list[str]:
        """The distinct numbers that are written as text."""
        cells = () if self.cells.dtype == float else self.levels[1][self._number_levels]
        return [plain_digits(cell) for cell in cells if isinstance(cell, str)]

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if the column's own numbers show it."""
        if self.cells.dtype == float:
            return "." if (self.cells % 1 > 0).any() else None
        return shown_mark(self.spelt)

    def parsed(self, mark: str) -> Floats:
        """The numbers under this decimal mark, with NaN for every other cell."""
        if self.cells.dtype == float:
            return np.where(self.filled, self.cells, np.nan)
        codes, cells = self.levels
        values, used = np.full(len(cells), np.nan), self._number_levels
        with contextlib.suppress(ValueError):
            if mark == ".":
                values[used] = cells[used].astype(float)
                return values[codes]
        values[used] = [as_number(cell, mark) for cell in cells[used]]
        return values[codes]

    @cached_property
    def values(self) -> Floats:
        """The numbers as inference sees them. No cell is refused before its column has a role."""
        return self.parsed(self.mark or ".")

    @cached_property
    def varies(self) -> bool:
        """Whether the filled cells differ."""
        filled = (self.cells if self.cells.dtype == float else self.levels[0])[self.filled]
        return bool((filled != filled[:1]).any())


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length. ``blocks`` numbers the runs of rows between gaps."""

    request: Request
    columns: tuple[Column, ...]
    places: Indices
    blocks: Indices
    unit: str = "row"
    separator: str = ""
    measure: str = ""  #: if the columns are the wells of a plate, what was read in them
    taxa: tuple[str, ...] = ()  #: if it was joined to a table of samples, the columns of counts
    reordered: bool = False  #: whether that table had other samples too, or another order
    spare: tuple[Column, ...] = ()  #: those that get no role, but may tell samples apart

    def under(self, **changes: Any) -> "Table":
        """The table under a request with these changes. With ``notes=[]``, no note is kept."""
        return replace(self, request=replace(self.request, **changes))

    def groups(self, columns: Sequence[Column]) -> Indices:
        """Number the rows by their labels in these columns. With no column, all are one group."""
        return combine(np.zeros(len(self.places), np.intp), *(column.codes for column in columns))

    def where(self, row: Any) -> str:
        """A row as the user would find it: ``line 7``."""
        return f"{self.unit} {self.places[row]}"

    def cell(self, column: Column, row: Any) -> str:
        """A cell and its place, for a message."""
        return f"{quoted(column.cells[row])} ({quoted(column.name)}, {self.where(row)})"

    def rows(self, chosen: Any) -> "Table":
        """The table of the chosen rows."""
        return replace(
            self,
            columns=tuple(column.rows(chosen) for column in self.columns),
            spare=tuple(column.rows(chosen) for column in self.spare),
            places=self.places[chosen],
            blocks=self.blocks[chosen],
        )

    def marked(self) -> "Table":
        """The table in which the marks that ``missing`` names are missing cells."""
        if not self.request.missing:
            return self
        marks, columns = set(map(_mark, self.request.missing)), []
        for column in self.columns:
            codes, distinct = column.levels
            marked = np.array([_mark(as_text(cell)) in marks for cell in distinct])[codes]
            columns.append(replace(column, kinds=np.where(marked, MISSING, column.kinds)))
        return replace(self, columns=tuple(columns))

    def matching(self, name: str) -> list[Column]:
        """The columns of this name; failing that, without regard to case, then to units.

        Failing those too, the columns under this name in the upper row of the header.
        """
        for key in (str, str.casefold, _without_units, _letters):
            wanted = name.casefold() if key is _without_units else key(name)
            if same := [c for c in self.columns if wanted and key(c.name) == wanted]:
                return same if len({c.name.casefold() for c in same}) == 1 else []
        return [column for column in self.columns if name and column.group == name]

    def lookup(self, name: str) -> list[Column]:
        """The columns that one string names, if any: ``a``, ``a,b``, ``a+b``, or ``a:z``."""
        if same := self.matching(name):
            return same
        if len(ends := [self.matching(end) for end in name.split(":")]) == 2 and all(ends):
            first, last = self.columns.index(ends[0][0]), self.columns.index(ends[1][-1])
            return list(self.columns[first : last + 1])
        matches = [self.matching(part) for part in re.split(r" ?[,+] ?", name)]
        return list(dict.fromkeys(itertools.chain(*matches))) if all(matches) else []

    def naming(self, columns: Sequence[Column]) -> list[str]:
        """What a keyword takes for these columns: their names, or the ends of a long run."""
        if len(columns) > _LONGEST_LIST:
            run = f"{columns[0].name}:{columns[-1].name}"
            if self.lookup(run) == list(columns):
                return [run]
        return list(dict.fromkeys(column.name for column in columns))

    def find(self, names: Sequence[str], keyword: str) -> list[Column]:
        """The columns that a keyword names, all of which must exist."""
        matches = [self.lookup(name) for name in names]
        if not all(matches):
            raise DataError(
                f"There is no column {quoted(names[matches.index([])])} for {keyword}=. "
                f"The columns are {names_of(self.columns, 60)}.",
                {keyword: None},
            )
        return list(dict.fromkeys(itertools.chain(*matches)))


def table_of(names: Sequence[str], body: Grid, request: Request) -> Table:
    """The table of a grid's columns under these names, in one block."""
    columns = tuple(
        Column(name, body.cells[:, k], body.kinds[:, k], order=body.orders.get(name, ()))
        for k, name in enumerate(names)
    )
    blocks = np.zeros_like(body.places)
    return Table(request, columns, body.places, blocks, body.unit, body.separator)


def number_column(name: str, values: Floats) -> Column:
    """A column of numbers that are read already, with NaN for a blank."""
    kinds = np.where(np.isnan(values), BLANK, NUMBER)
    return Column(name, values, kinds.astype(np.int8))


def names_of(columns: Sequence[Column], most: int = 12) -> str:
    """The names of columns, for a message."""
    return listed([column.name for column in columns], most)


def _mark(text: str) -> str:
    """One spelling for ``-999`` and ``-999.0``, and for ``ND`` and ``nd``."""
    try:
        return repr(float(text))
    except ValueError:
        return text.casefold()


def _without_units(name: str) -> str:
    return vocabulary.bare(name).casefold()


def _letters(name: str) -> str:
    return "".join(vocabulary.words(name)) if vocabulary.bare(name) == name else ""
