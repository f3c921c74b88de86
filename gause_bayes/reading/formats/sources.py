"""Whatever was passed to ``read`` becomes a grid. A file's content tells its format."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.reading.formats.compression import unpack
from gause_bayes.reading.formats.decoding import decode
from gause_bayes.reading.formats.delimited import text_grid
from gause_bayes.reading.formats.frames import frame_grid
from gause_bayes.reading.formats.rfiles import is_r_data, r_objects
from gause_bayes.reading.formats.workbooks import pick, workbook_grid
from gause_bayes.reading.limits import LIMITS, enforce
from gause_bayes.reading.request import Request, listed, quoted
from gause_bayes.reading.table import Grid

_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 or netCDF file. If it is a saved fit, open it with gause_bayes.load",
    b"PAR1": "a Parquet file. Open it with pandas and pass the DataFrame",
}


def source_grid(source: Any, request: Request) -> Grid:
    """The cells of a path, an open file, a frame, or something that makes a frame."""
    found = open_source(source, request)
    return text_grid(found, request) if isinstance(found, str) else found


def open_source(source: Any, request: Request) -> Grid | str:
    """The same, but for a text file its text."""
    if isinstance(source, str | os.PathLike):
        return _open_file(_content(os.fsdecode(source)), request)
    if not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "read"):
        try:
            content = source.read(LIMITS["bytes"] + 1)
        except (OSError, ValueError) as error:
            raise DataError(f"The open file cannot be read ({error}). Pass its path.") from None
        enforce("bytes", len(content))
        if isinstance(content, str):
            content = content.encode(errors="replace")
            request = replace(request, encoding="utf-8")
        return _open_file(content, request)
    return frame_grid(_as_frame(source), request)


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
            data = file.read(LIMITS["bytes"] + 1)  # A pipe has no size to ask for.
    except FileNotFoundError:
        raise DataError(f"There is no file {name!r}. Check the name and the folder.") from None
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"{name!r} cannot be opened ({error}).") from None
    enforce("bytes", len(data))
    return data


def _open_file(data: bytes, request: Request) -> Grid | str:
    data = unpack(data)
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise DataError(f"This is {what}.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_grid(data, request)
    if is_r_data(data):
        return _r_grid(r_objects(data, "table"), request)
    if request.sheet is not None:
        raise DataError("This is a text file, which has no sheets. Leave out sheet=.")
    return decode(data, request)


def _r_grid(objects: dict[str, Any], request: Request) -> Grid:
    """The table; with the vector that ``time`` names as a column, if it has none of that name."""
    tables = {name: x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    table, (name, *_) = _r_table(tables, request), request.time or ("",)
    if isinstance(times := objects.get(name), pd.Series) and name not in table:
        if len(times) not in table.shape:
            raise DataError(
                f"{quoted(name)} has {len(times)} times, but the table has {len(table)} rows. Name "
                "a column or a vector that has one for each."
            )
        table = table if len(times) == len(table) else table.T
        table = table.reset_index(drop=True)
        table.insert(0, name, times.to_numpy())
    return frame_grid(table, request)


def _r_table(tables: dict[str, pd.DataFrame], request: Request) -> pd.DataFrame:
    if not tables:
        raise DataError("The R file holds no data frame. Convert the counts with as.data.frame().")
    if request.sheet is None and len(tables) > 1:
        raise DataError(
            f"The R file holds several tables: {listed(list(tables), 40)}. Choose one with sheet=."
        )
    name = next(iter(tables)) if request.sheet is None else request.sheet
    table = tables[pick(list(tables), name, "table")].copy()
    for k, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O":
            # R's NA among labels is a label, as it is after write.csv.
            table.isetitem(k, column.astype(object).where(column.notna(), "NA"))
    return table
