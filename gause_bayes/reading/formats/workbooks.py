"""The sheets of a workbook become grids. openpyxl reads xlsx, and calamine the other formats."""

import contextlib
import datetime as dt
import functools
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.reading.cells import Cell, Grid, as_cell, make_grid
from gause_bayes.reading.errors import enforce, quoted

#: A formula whose stored result is nothing, or the 0 that XlsxWriter puts in its place.
_SUSPECT = re.compile(rb"(</f>|<f [^<>]*/>)\s*(<v\s*/>|<v>0?</v>|</c>)")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_ISO_DURATION = re.compile(r"PT\d+H\d+M[\d.]+S")
#: By name, a function that gives a sheet's cells.
Sheets = dict[str, Callable[[], Grid]]
_Rows = Callable[[str], Iterable[Iterable[Any]]]


def workbook_sheets(data: bytes) -> Sheets:
    """The sheets of a workbook, each of which is read when it is first wanted."""
    with _refusing_damage():
        names, rows = (data.startswith(b"PK") and _xlsx_rows(data)) or _other_rows(data)
    return {name: functools.cache(functools.partial(_grid, rows, name)) for name in names}


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with ignoring():
            yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Damage fails in many ways, and in calamine as a Rust panic.
        raise DataError(
            f"The workbook is damaged, or has a password ({quoted(error)}). Save it again, as "
            "xlsx or CSV."
        ) from None


def _xlsx_rows(data: bytes) -> tuple[list[str], _Rows] | None:
    """The sheets of an xlsx file; none if the archive is a workbook of another kind."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        enforce("bytes when unpacked", sum(part.file_size for part in archive.infolist()))
        parts = archive.namelist()
        if "content.xml" in parts or "xl/workbook.bin" in parts:
            return None
        if "[Content_Types].xml" not in parts:
            raise DataError("This archive is not an xlsx workbook. Save it as xlsx or CSV.")
        suspect = any(_SUSPECT.search(archive.read(p)) for p in parts if "worksheets/" in p)
        stale = any(_RECALCULATE.search(archive.read(p)) for p in parts if p.endswith("book.xml"))
    results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def rows(name: str) -> Iterator[Iterable[Any]]:
        results[name].reset_dimensions()  # The size that a sheet declares is often wrong.
        if not suspect:
            return iter(results[name].iter_rows(values_only=True))
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[name]
        formulas.reset_dimensions()
        both = zip(results[name].iter_rows(), formulas.iter_rows(), strict=True)
        return ([_computed(*cell, stale) for cell in zip(*row, strict=True)] for row in both)

    return ([sheet.title for sheet in results.worksheets], rows) if results.worksheets else None


def _computed(result: Any, source: Any, stale: bool) -> Any:
    """A cell's value. A formula that was never computed must not pass for 0 or a gap."""
    empty = result.value is None and result.data_type != "str"
    if source.data_type == "f" and (empty or (stale and result.value == 0)):
        return source.value if isinstance(source.value, str) else "="
    return result.value


def _other_rows(data: bytes) -> tuple[list[str], _Rows]:
    """The sheets of an xls, xlsb, ods or strict xlsx file."""
    from python_calamine import CalamineWorkbook, CellError

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(name: str) -> Iterable[Iterable[Any]]:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        enforce("cells", last_row * last_column)
        values = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        return ([x.value if isinstance(x, CellError) else x for x in row] for row in values)

    return book.sheet_names, rows


def _grid(sheet: _Rows, name: str) -> Grid:
    rows, size = {}, 0
    with _refusing_damage():
        for place, values in enumerate(sheet(name), 1):
            enforce("rows", place)
            row = [_cell(value) for value in values]
            enforce("cells", size := size + len(row))
            while row and row[-1] == "":
                row.pop()
            if row:
                rows[place] = row
    return make_grid(list(rows.values()), list(rows))


def _cell(value: Any) -> Cell:
    """A value as a cell. A duration is written as a spreadsheet shows it, in hours."""
    if isinstance(value, str) and _ISO_DURATION.fullmatch(value):
        value = pd.Timedelta(value)
    if not isinstance(value, dt.timedelta):
        return as_cell(value)
    minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
