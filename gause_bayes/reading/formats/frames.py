"""A DataFrame becomes a grid, so that it is understood just as a file is."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.reading.cell import as_cell, as_text
from gause_bayes.reading.limits import enforce
from gause_bayes.reading.request import Request
from gause_bayes.reading.table import Grid, make_grid
from gause_bayes.reading.vocabulary import means_time, words


def frame_grid(frame: pd.DataFrame, request: Request) -> Grid:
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
        raw[depth:, position] = [as_cell(value) for value in column.tolist()]
    grid = make_grid(raw, np.concatenate([np.full(depth, -1), places]))
    if frame.columns.name is None and headers[0] == list(range(frame.shape[1])):
        return grid.rows(slice(1, None))  # Positions, as from header=None, are no names.
    titled = np.count_nonzero(raw[0] == "") > max(len(columns) / 2, 1)
    return replace(grid, headed=depth == 1 and not titled)


def _index_matters(frame: pd.DataFrame, numbered: bool, request: Request) -> bool:
    if any(name is not None for name in frame.index.names) or not numbered:
        return True
    if request.time is not None:
        return request.time == ("index",)
    timed = any(means_time(str(name)) or words(str(name)) == ("t",) for name in frame.columns)
    counted = (np.arange(len(frame)) + start for start in (0, 1))
    return not timed and not any(np.array_equal(frame.index, rows) for rows in counted)
