"""Tables whose times are not in a column, but along a row or in ``time=``."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import BLANK, DATE, NUMBER, TEXT, Grid, Objects, as_text, kind_of
from gause_bayes.reading.errors import enforce, quoted
from gause_bayes.reading.groups import Indices
from gause_bayes.reading.layout.headers import DEPTH, is_time_name
from gause_bayes.reading.request import Request

_STAMP = re.compile(r"([^\W\d_]*)[ _.]?(-?\d+(?:\.\d+)?) ?([^\W\d_]*)")
TIME = "time"


def upright(grid: Grid, request: Request) -> Grid:
    """The grid with time running down a column."""
    used = (grid.kinds != BLANK).any(axis=0)
    first = int(np.argmax(used))
    filled = (grid.kinds != BLANK).sum(axis=1)
    rows = np.flatnonzero(filled > 2)
    if len(rows) < 2 or _heads_a_column(grid, int(rows[0]), request):
        return grid
    turned = _transposed(grid, rows, first, request) or _melted(grid, rows, request)
    if turned is None:
        return grid
    request.note("transposed", "Time runs along a row.")
    outside = np.r_[: rows[0], rows[-1] + 1 : len(filled)]
    outside = outside[~(grid.kinds[outside] >= NUMBER).any(axis=1) | (outside < rows[0])]
    if len(outside):
        request.note("rows_left_out", f"Left out {grid.where(outside)}: text without counts.")
    return turned


def _heads_a_column(grid: Grid, row: int, request: Request) -> bool:
    """Whether a row of names has that of the time above numbers, which settles the layout."""
    if (grid.kinds[row] >= NUMBER).any():
        return False
    figures = (grid.kinds[row + 1 : row + DEPTH] >= NUMBER).mean(axis=0) > 0.5
    names = np.array(grid.texts(row))[figures][:DEPTH].tolist()
    return any(is_time_name(name, request) and not _stamp(name) for name in names)


def _extent(grid: Grid, start: int) -> Grid:
    """The rows from ``start`` to the last that has a number or is full of labels."""
    rest = grid.rows(slice(start, None))
    return rest.rows((rest.kinds >= NUMBER).any(axis=1) | ((rest.kinds != BLANK).sum(axis=1) > 2))


def _transposed(grid: Grid, rows: np.ndarray, first: int, request: Request) -> Grid | None:
    """The grid transposed, if each row is a named variable and one of them is the time."""
    if (grid.kinds[rows, first] >= NUMBER).mean() > 0.4 or _are_worded(grid.cells[rows, first]):
        return None
    for row in rows[:DEPTH]:
        rest = grid.kinds[row, first + 1 :]
        if (rest >= NUMBER).sum() < max(2, 2 * (rest == TEXT).sum()):
            continue
        name = as_text(grid.cells[row, first])
        if is_time_name(name, request) and not re.search(r"\d$", name):
            part = _extent(grid, rows[0])
            if np.count_nonzero(part.cells[:, first] == name) > len(part.cells) / 2 + 1:
                return None
            return replace(part.transposed().without_empty_rows(), headed=True)
    return None


def _are_worded(cells: Objects) -> bool:
    """Whether most cells are times such as ``3 h`` or ``day 3``, and not names such as ``H3``."""
    texts = [" ".join(as_text(cell).split()[:2]) for cell in cells[:DEPTH]]
    worded = [x for x in texts if _stamp(x) and (x[0].isdigit() or x[:3].isalpha())]
    return len(worded) > len(texts) / 2


def _stamp(text: str) -> tuple[str, str] | None:
    """The unit and the time that a name such as ``1900``, ``X1900`` or ``day 3`` gives."""
    if kind_of(text) in (NUMBER, DATE):
        return "", text
    if kind_of(text[1:]) == DATE and text[0] == "X":
        return "", text[1:]
    if match := _STAMP.fullmatch(text):
        unit = (match[1] + match[3]).casefold()
        if unit in vocabulary.TIME_UNITS - {"y", "s"} or match[3] == "s" or match[1] == "X":
            return ("" if match[1] == "X" else unit), match[2]
    return None


def _melted(grid: Grid, rows: np.ndarray, request: Request) -> Grid | None:
    """The grid in long form, if its header holds the times after some columns of labels."""
    top = int(rows[0])
    names = grid.texts(top)
    stamps = [_stamp(name) for name in names]
    timed = [n for n, stamp in enumerate(stamps) if stamp]
    fewest = 2 if vocabulary.only(names[0], vocabulary.SPECIES) else 3
    if len(timed) < fewest or len({stamp[0] for stamp in stamps if stamp}) > 1:
        return None
    body = _extent(grid, top + 1)
    labels = [n for n in range(len(names)) if not stamps[n] and (body.kinds[:, n] != BLANK).any()]
    if not labels or labels[0] > timed[0] or _names_a_time(names, labels, body, request):
        return None
    known = vocabulary.SPECIES | vocabulary.MAYBE_SPECIES | vocabulary.CULTURE
    if not any(not names[n] or vocabulary.has(names[n], known) for n in labels):
        # Without a telling name, only times in order set a header apart from a row of counts.
        try:
            ordered = (np.diff([float(stamp[1]) for stamp in stamps if stamp]) > 0).all()
        except ValueError:
            ordered = (grid.kinds[top, timed] == DATE).all()
        repeated = (body.cells[:, labels[0]] == names[labels[0]]).any()
        if not ordered or repeated or (body.kinds[:, labels[0]] >= NUMBER).all():
            return None
    if vocabulary.has(names[labels[0]], vocabulary.READS) and not request.time:
        _refuse_sample_numbers([stamp[1] for stamp in stamps if stamp])
    labels = [n for n in labels if not vocabulary.only(names[n], vocabulary.SUMMARY)]
    enforce("cells", len(body.cells) * len(timed) * (len(labels) + 2))
    unnamed = [n for n in labels if not names[n] and (body.kinds[:, n] == TEXT).any()]
    if unnamed and not any(vocabulary.has(names[n], vocabulary.SPECIES) for n in labels):
        wells = vocabulary.are_wells(list(map(as_text, body.cells[:, unnamed[-1]])))
        names[unnamed[-1]] = "well" if wells else "species"
    unit = next(stamp[0] for stamp in stamps if stamp)
    time = (
        unit
        if vocabulary.means_time(unit)
        else f"{TIME} ({unit})"
        if unit in ("d", "h", "min", "s")
        else TIME
    )
    time = (request.time or [time])[0]
    times = np.array([stamp[1] for stamp in stamps if stamp], dtype=object)
    header = [*(names[n] for n in labels), time, (request.value or ["abundance"])[0]]
    return _long_grid(header, body.cells[:, labels], times, body, timed, grid.places[top])


def _refuse_sample_numbers(headings: list[str]) -> None:
    if headings == [str(n + 1) for n in range(len(headings))]:
        raise DataError(
            f"The columns 1 to {len(headings)} look like the numbers of samples. Give samples= a "
            "table with the time and the culture of each. If they are the times themselves, give "
            "time= a name for them."
        )


def _names_a_time(names: list[str], labels: list[int], body: Grid, request: Request) -> bool:
    """Whether a column of labels is the time itself, so that the numbers above are names."""
    return any(
        (body.kinds[:, n] >= NUMBER).any() or _are_worded(body.cells[:, n])
        if is_time_name(names[n], request)
        else (body.kinds[:, n] == DATE).all()
        for n in labels
    )


def with_times(grid: Grid, request: Request) -> Grid:
    """The grid with ``request.times`` as a column, or as a row above its series."""
    times = np.array(request.times, dtype=object)
    names = grid.texts(0)
    headed = grid.headed or not (grid.kinds[0] == NUMBER).any()
    if headed and (taken := [name for name in names if is_time_name(name, Request())]):
        raise DataError(
            f"The table has times of its own, in {quoted(taken[0])}. Leave the numbers out of "
            "time=, or remove that column."
        )
    body = grid.rows(slice(int(headed), None))
    reads = np.flatnonzero((body.kinds == NUMBER).any(axis=0) & ~(body.kinds == TEXT).any(axis=0))
    labels = np.flatnonzero((body.kinds == TEXT).any(axis=0))
    down = len(body.cells) == len(times)
    if len(reads) == len(times) and (len(labels) or not down):
        headings = [names[k] if headed else "" for k in labels]
        cells = body.cells[:, labels]
        if not len(labels):
            headings, cells = ["culture"], body.places[:, None].astype(float).astype(object)
        elif all(map(vocabulary.is_well, cells[:, 0])):
            headings[0] = "well"
        headings = [name or f"column {k + 1}" for k, name in enumerate(headings)]
        return _long_grid([*headings, TIME, "abundance"], cells, times, body, reads)
    if not down:
        raise DataError(
            f"time= has {len(times)} times, but the table has {len(body.cells)} rows and "
            f"{len(reads)} columns of numbers. Give a time for each row, or for each column."
        )
    header = [TIME, *(name if headed else f"column {k + 1}" for k, name in enumerate(names))]
    rows = np.column_stack([times, body.cells])
    return _headed_grid(header, rows, np.append(-1, body.places), body)


def _long_grid(
    header: list[str], labels: Objects, times: Objects, body: Grid, columns: Any, top: int = -1
) -> Grid:
    """A row for each cell in these ``columns``: the labels of its row, its time, and the cell.

    ``top`` is the place of the header.
    """
    rows = np.column_stack(
        [
            labels.repeat(len(times), axis=0),
            np.tile(times, len(labels)),
            body.cells[:, columns].ravel(),
        ]
    )
    return _headed_grid(header, rows, np.append(top, body.places.repeat(len(times))), body)


def _headed_grid(header: list[str], rows: Objects, places: Indices, source: Grid) -> Grid:
    """Rows that were rearranged from ``source``, under a new header."""
    made = source.remade(np.vstack([np.array(header, dtype=object), rows]), places)
    return replace(made, headed=True)
