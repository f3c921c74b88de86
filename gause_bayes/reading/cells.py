"""A source's cells: what each holds, and the ``Grid`` in which they lie.

A cell is text, or a float where the source knows it to be a number.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gause_bayes.base.errors import DataError
from gause_bayes.reading.errors import enforce
from gause_bayes.reading.groups import Indices
from gause_bayes.reading.vocabulary import month_number

Cell = str | float
BLANK, MISSING, TEXT, NUMBER, DATE = range(5)

_MISSING = re.compile(
    r"#?n[./]?a\.?( \w+)?|<na>|-?nan|nat|null|none|missing|no data|not counted|n[./]?d\.?|#nv"
    r"|[-–—−.?*…]+",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"[+-]?((\d{1,3}([ ']\d{3})+|\d{1,3}(,\d{2,3})*,\d{3}|\d{1,3}(\.\d{3})+|\d+)([.,]\d*)?|[.,]\d+)"
    r"(e[+-]?\d+)?|[+-]?inf(inity)?",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}([ T,_].*\d.*|\.)?|\d{4}[-/ ]?[QWM]\d\d?|\d{4}[-/–]\d{1,4}"
    r"|\d\d?[-/]\d{4}|\d\d?/\d\d?|\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?|\d{4} ?[年년].*\d.*",
    re.IGNORECASE,
)
#: A number whose one mark could set off decimals or thousands.
EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    ".": re.compile(r"[+-]?([1-9]\d{0,2}((,\d\d)*(,\d{3})+|([ ']\d{3})+)|\d*)(\.\d*)?([eE].*)?"),
    ",": re.compile(r"[+-]?([1-9]\d{0,2}((\.\d{3})+|([ ']\d{3})+)|\d*)(,\d*)?([eE].*)?"),
}
_INVISIBLE = re.compile(
    "\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\ufeff\ud800-\udfff]"
)
_SIGNS = str.maketrans("−–’", "--'")
_LONGEST = 64
Objects = NDArray[Any]


def clean(text: str) -> str:
    """Text without stray spaces and invisible marks, and with its accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def plain_digits(text: str) -> str:
    """Text with full-width digits and typographic signs in ASCII. Superscripts stay as they are."""
    if text.isascii():
        return text
    narrow = (chr(ord(c) - 0xFEE0) if "！" <= c <= "～" else c for c in text)
    return "".join(narrow).translate(_SIGNS)


def kind_of(cell: Cell) -> int:
    """Whether a clean cell is blank, marked as missing, text, a number or a date."""
    if not isinstance(cell, str):
        return NUMBER
    if not cell:
        return BLANK
    if len(cell) > _LONGEST:
        return TEXT
    if _NUMBER.fullmatch(plain_digits(cell)):
        return NUMBER
    if _MISSING.fullmatch(cell):
        return MISSING
    if _DATE.fullmatch(cell):
        return DATE
    if re.search(r"\d", cell):
        words = re.findall(r"[^\W\d_]{3,}", cell)
        if len(words) <= 3 and any(month_number(word) for word in words):
            return DATE
    return TEXT


def shown_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark shown by the first number that can be read in only one way."""
    for text in texts:
        if ("." in text or "," in text) and not EITHER.fullmatch(text):
            fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def as_number(cell: Cell, mark: str) -> float:
    """The number in a cell under this decimal mark; NaN if it is spelt against that."""
    text, other = plain_digits(str(cell)), "," if mark == "." else "."
    if not isinstance(cell, str) or text.endswith(("f", "F", "y", "Y")):  # Infinity.
        return float(text)
    if not _SPELLINGS[mark].fullmatch(text):
        return np.nan
    return float(re.sub(f"[ '{other}]", "", text).replace(",", "."))


def as_text(cell: Any) -> str:
    """A cell as a label: the number 1.0 is ``1``."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def as_cell(value: Any) -> Cell:
    """A value of a frame or a workbook as a cell. Dates and durations become ISO text."""
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return as_cell(pd.Index([value])[0])
    if isinstance(value, Real | Decimal):
        if value != value:
            return ""
        return str(value) if isinstance(value, int) and abs(value) > 2**53 else float(value)
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, dt.timedelta):
        return f"{value / dt.timedelta(days=1)!r} days"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


@dataclass(frozen=True, eq=False)
class Grid:
    """Clean ``cells`` and their ``kinds``, both ``(rows, columns)``.

    ``places`` numbers each row as its source does, and ``unit`` is the word for one. ``widths``
    counts the fields on each line of a text file. ``headed`` says that the first row is the header.
    ``orders`` has the levels of each column that was a Categorical or a factor.
    """

    cells: Objects
    kinds: NDArray[np.int8]
    places: Indices
    unit: str = "row"
    separator: str = ""
    widths: Indices | None = None
    headed: bool = False
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def rows(self, chosen: Any) -> "Grid":
        """The grid of the chosen rows."""
        return replace(
            self,
            cells=self.cells[chosen],
            kinds=self.kinds[chosen],
            places=self.places[chosen],
            widths=None if self.widths is None else self.widths[chosen],
        )

    def columns(self, chosen: Any) -> "Grid":
        """The grid of the chosen columns."""
        return replace(self, cells=self.cells[:, chosen], kinds=self.kinds[:, chosen], widths=None)

    def transposed(self) -> "Grid":
        """The grid whose rows are the columns of this one."""
        places = np.arange(self.cells.shape[1]) + 1
        return Grid(self.cells.T, self.kinds.T, places, "column", self.separator)

    def remade(self, rows: Any, places: Any) -> "Grid":
        """A grid of other cells from the same source."""
        made = make_grid(rows, places)
        return replace(made, unit=self.unit, separator=self.separator, orders=self.orders)

    def without_empty_rows(self) -> "Grid":
        """The grid of the rows that hold anything. There must be some."""
        if not (filled := (self.kinds != BLANK).any(axis=1)).any():
            raise DataError("The table is empty. Check that it was saved or exported in full.")
        return self.rows(filled)

    def texts(self, row: int) -> list[str]:
        """The cells of a row as text."""
        return [as_text(cell) for cell in self.cells[row]]

    def where(self, rows: Any) -> str:
        """Rows as the user would find them: ``lines 1, 2``."""
        places = self.places[np.atleast_1d(rows)]
        if places[0] < 0:
            return "the names of the columns"
        more = f" and {len(places) - 6} more" * (len(places) > 6)
        return f"{self.unit}{'s' * (len(places) > 1)} {', '.join(map(str, places[:6]))}{more}"


def make_grid(rows: Sequence[Sequence[Cell]] | Objects, places: Any) -> Grid:
    """Pad, clean and classify rows of cells."""
    width = max(map(len, rows), default=0)
    enforce("cells", len(rows) * width)
    if isinstance(rows, np.ndarray):
        raw = rows
    else:
        raw = np.full((len(rows), width), "", dtype=object)
        for position, row in enumerate(rows):
            raw[position, : len(row)] = row
    codes, distinct = pd.factorize(raw.ravel())
    cells = np.array([clean(cell) if isinstance(cell, str) else cell for cell in distinct], object)
    kinds = np.fromiter(map(kind_of, cells), np.int8, len(cells))
    codes = codes.reshape(raw.shape)
    return Grid(cells[codes], kinds[codes], np.asarray(places, dtype=np.intp))


def without_percent_signs(grid: Grid) -> Grid:
    """The grid in which a share such as ``12.5%`` is the number 12.5."""
    cells, kinds = grid.cells.copy(), grid.kinds.copy()
    for row, column in np.argwhere(kinds == TEXT):
        text = cells[row, column]
        if text.endswith("%") and kind_of(number := text[:-1].strip()) == NUMBER:
            cells[row, column], kinds[row, column] = number, NUMBER
    return replace(grid, cells=cells, kinds=kinds) if (kinds != grid.kinds).any() else grid
