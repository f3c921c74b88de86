"""A sheet of an xlsx workbook becomes a grid."""

import io
import re
import zipfile
from itertools import islice, zip_longest
from typing import Any

from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.reading.cell import DATE, NUMBER, Cell, as_cell, clean, kind_of
from gause_bayes.reading.limits import enforce
from gause_bayes.reading.request import Request, listed, quoted
from gause_bayes.reading.table import Grid, make_grid

_UNCOMPUTED = re.compile(rb"(</f>|<f [^<>]*/>)\s*(<v\s*/>|<v></v>|</c>)")


def workbook_grid(data: bytes, request: Request) -> Grid:
    """The cells of the sheet that was asked for, or of the only one that holds a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, ignoring():
            enforce("bytes when unpacked", sum(part.file_size for part in archive.infolist()))
            parts = archive.namelist()
            if "[Content_Types].xml" not in parts:
                raise DataError("This archive is not an xlsx workbook. Save it as xlsx or CSV.")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            name = _choose(sheets, request)
            rows = _rows(sheets[name])
            if any(_UNCOMPUTED.search(archive.read(p)) for p in parts if "worksheets/" in p):
                # A formula with no stored result must not pass for a missing count.
                formulas = _rows(openpyxl.load_workbook(io.BytesIO(data), read_only=True)[name])
                rows = {n: _overlay(rows.get(n, []), row) for n, row in formulas.items()}
    except DataError:
        raise
    except Exception as error:  # A damaged archive fails in as many ways as it has layers.
        raise DataError(f"The workbook is damaged ({quoted(error)}). Save it again.") from None
    return make_grid(list(rows.values()), list(rows))


def pick(names: list[str], wanted: str, keyword: str) -> str:
    """The name that ``wanted`` gives, exactly, loosely or as a position from 1."""
    loose = [name for name in names if clean(name).casefold() == wanted.casefold()]
    numbered = [name for n, name in enumerate(names, 1) if str(n) == wanted]
    for name in [wanted] * (wanted in names) + loose + numbered:
        return name
    raise DataError(f"There is no {keyword} {quoted(wanted)}. Choose from {listed(names, 40)}.")


def _choose(sheets: dict[str, Any], request: Request) -> str:
    if request.sheet is not None:
        return pick(list(sheets), request.sheet, "sheet")
    if len(sheets) == 1:
        return next(iter(sheets))
    tables = [name for name, sheet in sheets.items() if _holds_table(sheet)]
    if len(tables) != 1:
        raise DataError(
            f"The workbook has several sheets that could hold the counts: "
            f"{listed(tables or list(sheets), 40)}. Choose one with sheet=."
        )
    request.note(f"Read sheet {quoted(tables[0])}; the others hold no table of numbers.")
    return tables[0]


def _holds_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    figures = 0
    for row in islice(sheet.iter_rows(values_only=True), 500):
        filled = [as_cell(value) for value in row if value is not None]
        figures += sum(kind_of(cell) in (NUMBER, DATE) for cell in filled) > 1
    return figures > 1


def _rows(sheet: Any) -> dict[int, list[Cell]]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    rows, size = {}, 0
    for place, values in enumerate(sheet.iter_rows(values_only=True), 1):
        enforce("rows", place)
        enforce("cells", size := size + len(values))
        row = [as_cell(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows[place] = row
    return rows


def _overlay(results: list[Cell], formulas: list[Cell]) -> list[Cell]:
    return [b if a == "" else a for a, b in zip_longest(results, formulas, fillvalue="")]
