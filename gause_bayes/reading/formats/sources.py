"""Whatever was passed to ``read`` becomes a grid. A file's content tells its format."""

import bz2
import functools
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import chardet
import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.reading.cells import BLANK, NUMBER, Grid, as_cell, as_text, clean, make_grid
from gause_bayes.reading.errors import LIMITS, Question, enforce, listed, quoted
from gause_bayes.reading.formats.delimited import text_grid
from gause_bayes.reading.formats.rfiles import is_r_data, r_objects
from gause_bayes.reading.formats.workbooks import Sheets, workbook_sheets
from gause_bayes.reading.request import Request
from gause_bayes.reading.vocabulary import means_time, words

_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 or netCDF file. If it is a saved fit, open it with gause_bayes.load",
    b"PAR1": "a Parquet file. Open it with pandas and pass the DataFrame",
}
#: A header has too few letters for a detector to tell one legacy code page from another.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
#: Read as Western, other scripts give runs of accented letters and signs.
_NOT_WESTERN = re.compile("[ƒ¡-ÿ]{4,}|(ƒ.){2,}")


class Source(NamedTuple):
    """What was passed to ``read``, opened."""

    name: str
    content: Any  #: the text of a text file, the ``Sheets`` of a workbook or an R file, or a grid
    size: int  #: about how many cells it has
    notes: list[Finding]


def open_source(source: Any, request: Request) -> Source:
    """Open a path, an open file, a frame, or something that makes a frame."""
    request, name, sheet = replace(request, notes=[]), "", ""
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        if "#" in os.path.basename(path) and not os.path.exists(os.path.expanduser(path)):
            path, _, sheet = path.rpartition("#")
        name, data = sheet or Path(path.removesuffix(".gz")).stem, _content(path)
    elif not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "read"):
        try:
            data = source.read(LIMITS["bytes"] + 1)
        except (OSError, ValueError) as error:
            raise DataError(f"The open file cannot be read ({error}). Pass its path.") from None
        if isinstance(data, str):
            data, request = data.encode(errors="replace"), replace(request, encoding="utf-8")
    else:
        grid = _frame_grid(_as_frame(source), request)
        return Source(name, grid, grid.cells.size, [])
    enforce("bytes", len(data))
    content: Any = _open_file(data := unpack(data), request)
    if isinstance(content, str) and (sheet or request.sheet):
        raise DataError("This is a text file, which has no sheets. Leave out the sheet.")
    if sheet:
        content = content[_pick(list(content), sheet)]()
    return Source(name, content, len(data) // 4, request.notes)


def chosen_sheets(sheets: Sheets, request: Request) -> dict[str, Grid]:
    """The sheets that were asked for, or the only one that holds a table of numbers."""
    if request.sheet or len(sheets) == 1:
        names = [_pick(list(sheets), name) for name in request.sheet] or list(sheets)
        return {name: sheets[name]() for name in names}
    names = [name for name, grid in sheets.items() if _holds_table(grid().kinds >= NUMBER)]
    if len(names) != 1:
        raise Question(
            f"Several sheets or tables could hold the counts: {listed(names or list(sheets), 40)}.",
            [{"sheet": chosen} for chosen in [*names, names] if chosen],
            "Choose with sheet=.",
        )
    request.note("sheet", f"Read sheet {quoted(names[0])}; the others hold no table of numbers.")
    return {names[0]: sheets[names[0]]()}


def only_grid(source: Any, keyword: str, request: Request) -> Grid:
    """The cells of a second table, which ``keyword`` gave beside the counts of the ``request``."""
    quiet = Request(missing=request.missing)
    content = open_source(source, quiet).content
    if not isinstance(content, dict):
        return text_grid(content, quiet) if isinstance(content, str) else content
    names = [name for name, grid in content.items() if _holds_table(grid().kinds != BLANK)]
    if len(names) < 2:
        return content[(names or list(content))[0]]()
    others = [name for name in names if name not in request.sheet] or names
    paths = [f"{source}#{name}" for name in others[:4] if isinstance(source, str | os.PathLike)]
    raise DataError(
        f"It has several sheets: {listed(names, 40)}. Name one after its path, as in "
        f"{keyword}={next(iter(paths), 'book.xlsx#' + others[0])!r}.",
        *({keyword: path} for path in paths),
    )


def _holds_table(cells: Any) -> bool:
    return bool((cells.sum(axis=1) > 1).sum() > 1)


def _pick(names: list[str], wanted: str) -> str:
    """The sheet that ``wanted`` gives, exactly, loosely or as a position from 1."""
    loose = [name for name in names if clean(name).casefold() == wanted.casefold()]
    numbered = [name for n, name in enumerate(names, 1) if str(n) == wanted]
    for name in [wanted] * (wanted in names) + loose + numbered:
        return name
    raise DataError(f"There is no sheet {quoted(wanted)}. Choose from {listed(names, 40)}.")


def _as_frame(source: Any) -> pd.DataFrame:
    if not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, pd.Series):
        return source.to_frame("abundance" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame | Mapping | np.ndarray | list):
        raise DataError(f"Pass a path or a DataFrame, not {type(source).__name__}.")
    try:
        return pd.DataFrame(source)
    except (ValueError, TypeError) as error:
        raise DataError(f"The data do not form a table ({error}). Pass a DataFrame.") from None


def _content(name: str) -> bytes:
    if "://" in name:
        raise DataError(f"{quoted(name)} is an address. Download the file and pass its path.")
    if "\n" in name:
        raise DataError("This is text, not a path. Wrap the text of a table in io.StringIO.")
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir():
            raise DataError(f"{name!r} is a folder. Pass the file that holds the counts.")
        enforce("bytes", path.stat().st_size)
        with path.open("rb") as file:
            return file.read(LIMITS["bytes"] + 1)  # A pipe has no size to ask for.
    except FileNotFoundError:
        raise DataError(f"There is no file {name!r}. Check the name and the folder.") from None
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"{name!r} cannot be opened ({error}).") from None


def _open_file(data: bytes, request: Request) -> Sheets | str:
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise DataError(f"This is {what}.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_sheets(data)
    if is_r_data(data):
        objects = r_objects(data, "table")
        tables = [name for name, x in objects.items() if isinstance(x, pd.DataFrame)]
        if not tables:
            raise DataError("The R file holds no data frame. Convert it with as.data.frame().")
        return {x: functools.cache(functools.partial(_r_grid, objects, x, request)) for x in tables}
    return _text(data, request)


def _text(data: bytes, request: Request) -> str:
    """The text of a file, with ``\\n`` for every line end."""
    encoding = request.encoding or chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, compat_names=False
    ).get("encoding")
    if not isinstance(encoding, str):
        raise DataError("This is not a text file, a workbook or an R file. Save the table as CSV.")
    remedy = "Name its code page, as in encoding='cp1251' or 'gbk', or save it again as UTF-8."
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} is not valid {encoding}. {remedy}") from None
    except (LookupError, ValueError):
        raise DataError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    if encoding == "cp1252" and not request.encoding:
        foreign = _NOT_WESTERN.search(text)
        sample = foreign or re.search(r"\w{0,9}[^\x00-\x7f]\w{0,9}", text) or [""]
        statement = f"The text is not Unicode, and as Western (cp1252) it has {quoted(sample[0])}."
        if foreign:
            raise DataError(f"{statement} {remedy}")
        request.note("code_page", f"{statement} If that is wrong, pass encoding=.")
    text = text.lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _r_grid(objects: dict[str, Any], chosen: str, request: Request) -> Grid:
    """The table; with the vector that ``time`` names as a column, if it has none of that name."""
    table, (name, *_) = objects[chosen].copy(), request.time or ("",)
    for k, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O" and column.hasnans:
            # R's NA among labels is a label, as it is after write.csv.
            if column.dtype == "category" and "NA" not in column.cat.categories:
                column = column.cat.add_categories("NA")
            table.isetitem(k, column.fillna("NA"))
    if isinstance(times := objects.get(name), pd.Series) and name not in table:
        if len(times) not in table.shape:
            raise DataError(
                f"{quoted(name)} has {len(times)} times, but the table has {len(table)} rows. Name "
                "a column or a vector that has one for each."
            )
        table = table if len(times) == len(table) else table.T
        table = table.reset_index(drop=True)
        table.insert(0, name, times.array)
    return _frame_grid(table, request)


def unpack(data: bytes, layers: int = 2) -> bytes:
    """The content of gzip, bzip2, xz or zstd data. R packs its files, which may be packed again."""
    openers: dict[bytes, Callable[..., Any]] = {
        rb"\x1f\x8b": gzip.open,
        rb"BZh\d1AY": bz2.open,
        rb"\xfd7zXZ\x00": lzma.open,
        rb"\(\xb5/\xfd": _open_zstd,
    }
    for magic, opener in openers.items():
        if layers and re.match(magic, data):
            try:
                with opener(io.BytesIO(data)) as stream:
                    content: bytes = stream.read(LIMITS["bytes when unpacked"] + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                text = f"The compressed file is damaged ({error}). Copy it again."
                raise DataError(text) from None
            enforce("bytes when unpacked", len(content))
            return unpack(content, layers - 1)
    return data


def _open_zstd(file: io.BytesIO) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


def _frame_grid(frame: pd.DataFrame, request: Request) -> Grid:
    """The names and values of a frame, after its index if that says anything."""
    enforce("rows", len(frame))
    enforce("cells", frame.size)
    numbered = pd.api.types.is_integer_dtype(frame.index)
    places = frame.index.to_numpy() if numbered else np.arange(len(frame))
    depth = frame.columns.nlevels
    headers = [list(frame.columns.get_level_values(level)) for level in range(depth)]
    columns = [values for _, values in frame.items()]
    if _index_matters(frame, numbered, request):
        index = frame.index
        columns[:0] = [index.get_level_values(level) for level in range(index.nlevels)]
        asked = "index" if request.time == ("index",) and "index" not in headers[-1] else None
        for header in headers:
            last = header is headers[-1]
            header[:0] = [(asked if n is None else n) if last else None for n in index.names]
    raw = np.empty((depth + len(frame), len(columns)), dtype=object)
    for level, header in enumerate(headers):
        names = (as_text(as_cell(name)) for name in header)
        raw[level] = [re.sub(r"^Unnamed: \d+(_level_\d+)?$", "", name) for name in names]
    for position, column in enumerate(columns):
        values = _local_times(column) if isinstance(column.dtype, pd.DatetimeTZDtype) else column
        raw[depth:, position] = [as_cell(value) for value in values.tolist()]
    grid = make_grid(raw, np.concatenate([np.full(depth, -1), places]))
    if frame.columns.name is None and headers[0] == list(range(frame.shape[1])):
        return grid.rows(slice(1, None))  # Positions, as from header=None, are no names.
    titled = np.count_nonzero(raw[0] == "") > max(len(columns) / 2, 1)
    orders = {
        name: [clean(as_text(as_cell(level))) for level in column.dtype.categories]
        for name, column in zip(grid.texts(depth - 1), columns, strict=True)
        if column.dtype == "category"
    }
    return replace(grid, headed=depth == 1 and not titled, orders=orders)


def _local_times(column: Any) -> pd.DatetimeIndex:
    """Times without their zone. Where the clocks change, only daily counts follow them."""
    times = pd.DatetimeIndex(column)
    local = times.tz_localize(None)
    daily = (local - local.normalize()).nunique() <= 1
    return local if daily else local.min() + (times - times.min())


def _index_matters(frame: pd.DataFrame, numbered: bool, request: Request) -> bool:
    if any(name is not None for name in frame.index.names) or not numbered:
        return True
    if request.time is not None:
        return request.time == ("index",)
    timed = any(means_time(str(name)) or words(str(name)) == ("t",) for name in frame.columns)
    counted = (np.arange(len(frame)) + start for start in (0, 1))
    return not timed and not any(np.array_equal(frame.index, rows) for rows in counted)
