"""The kinetic exports of plate readers: a block of wells and times for each label that was read.

Wells run along a row, down a column, or in a grid for each time. The last two become the first.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools
from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import BLANK, MISSING, NUMBER, TEXT, Grid, as_text
from gause_bayes.reading.layout.headers import DEPTH, is_time_name
from gause_bayes.reading.request import Request
from gause_bayes.reading.table import Table, table_of
from gause_bayes.reading.vocabulary import is_well

_INSTRUMENT = re.compile(r"(?i)temp|t ?°|cycle|kinetic read|(co2|o2)\b")
#: A heading that holds both a label and a time, as in "Raw Data (600) 2 - 0 h 30 min".
_STAMP = re.compile(r"(.*?) ?\d+ - (\d+ (?:h|min|s)\b.*)")
_DURATION = re.compile(r"\d+ ?(s|min|h)|\d+:\d\d.*")
_PLATE, _WELL = frozenset({"plate"}), frozenset({"well"})
#: The most columns of labels beside the wells, and the most rows of a header.
_MARGIN = 6
_MOST_ROWS, _SURELY_WELLS = 16, 24
#: Where one label's readings begin, and their table.
Plate = tuple[str, Table]


def find_plates(grid: Grid, request: Request) -> list[Plate]:
    """The plates in a grid with no empty rows; none if it is not a plate reader's export."""
    grid = _with_whole_names(grid)
    wells, text = np.zeros(grid.cells.shape, bool), grid.kinds == TEXT
    codes, distinct = pd.factorize(grid.cells[text])
    wells[text] = np.array(list(map(is_well, distinct)), dtype=bool)[codes]
    heads = np.flatnonzero(wells.any(axis=1) & ~(grid.kinds == NUMBER).any(axis=1))[:DEPTH]
    blocks = [(row, grid.rows(slice(row, None))) for row in heads]
    blocks += [*_turned(grid, wells), *_unfolded(grid, request)]
    return [
        (", ".join(filter(None, [label or _title(grid, top), grid.where(top)])), plate)
        for top, block in blocks
        for label, plate in _plates(block, _title(grid, top) or "abundance", request)
    ]


def _with_whole_names(grid: Grid) -> Grid:
    """The grid in which the A under "Well Row" and the 1 under "Well Col" are one A1."""
    for row, k in np.argwhere(grid.kinds[:-1][:DEPTH, :_MARGIN] == TEXT):
        if grid.cells[row, k].casefold() == "well row":
            cells = grid.cells.copy()
            beside = "".join(grid.texts(row)[k + 1 : k + 2]).casefold().startswith("well col")
            pairs = cells[row + 1 :, k : k + 2] if beside else cells[row : row + 2, k + 1 :].T
            for pair in pairs:
                if is_well(name := "".join(map(as_text, pair))):
                    pair[:] = name, ""
            return grid.remade(cells, grid.places)
    return grid


def _turned(grid: Grid, wells: Bools) -> Iterator[tuple[int, Grid]]:
    """Each run of wells down a column, with the rows that head it, transposed."""
    for k in np.flatnonzero(wells[:, :_MARGIN].any(axis=0)).tolist():
        edges = np.flatnonzero(np.diff(wells[:, k], prepend=False, append=False))
        for start, end in edges.reshape(-1, 2)[:DEPTH]:
            top, reads = start, (grid.kinds[start:end] == NUMBER).any(axis=0)
            while top > max(start - _MARGIN, 0) and not wells[top - 1, k]:
                if np.count_nonzero(grid.kinds[top - 1, reads]) <= reads.sum() / 2:
                    break
                top -= 1
            block = grid.rows(slice(top, end))
            stamps = [_STAMP.fullmatch(text) for text in block.texts(0)]
            if reads[k + 1 : k + 2].any() and not any(stamps):
                block = _with_time_named(block, k)
            elif any(stamps):
                header = [[match[n] if match else "" for match in stamps] for n in (1, 2)]
                header[1][k] = "Time"
                block = block.remade([*header, *block.cells[1:]], [0, *block.places])
            yield top, block.transposed().rows(slice(k, None))


def _with_time_named(block: Grid, margin: int) -> Grid:
    """The block with a name for its row of times, if their units alone show which that is."""
    for row in range(min(len(block.cells), _MARGIN)):
        name, *cells = block.texts(row)[margin : margin + 3]
        if not name and all(map(_DURATION.fullmatch, cells)):
            block = block.remade(block.cells, block.places)
            block.cells[row, margin] = "Time"
    return block


def _unfolded(grid: Grid, request: Request) -> Iterator[tuple[int, Grid]]:
    """Each block that has a time, a temperature and a grid of the plate for every read."""
    for top in np.flatnonzero((grid.kinds[:, :3] == TEXT).sum(axis=1) == 2)[:DEPTH]:
        time, heat, *numbers = grid.texts(top)
        if not (
            numbers[:2] == ["1", "2"] and _INSTRUMENT.match(heat) and is_time_name(time, request)
        ):
            continue
        body = grid.rows(slice(top + 1, None))
        timed = _timed(body, 0)
        size = [*(timed | (body.kinds[:, 0] == BLANK)), False].index(False)
        body, timed = body.rows(slice(size)), timed[:size]
        if timed.sum() < 2 or not timed[0] or timed.all():
            continue
        read = np.cumsum(timed) - 1
        lines = body.places - body.places[timed][read]
        # A grid of results may follow the last read.
        inside = lines < min(np.diff(body.places[timed]).min(), _MOST_ROWS)
        cells = np.full((timed.sum(), lines[inside].max() + 1, len(numbers)), "", dtype=object)
        cells[read[inside], lines[inside]] = body.cells[inside, 2:]
        names = [
            f"{chr(65 + line)}{n}" * bool(n) for line in range(cells.shape[1]) for n in numbers
        ]
        rows = np.column_stack([body.cells[timed, :2], cells.reshape(len(cells), -1)])
        yield top, grid.remade([[time, heat, *names], *rows], [0, *body.places[timed]])


def _timed(body: Grid, column: int) -> Bools:
    return np.array([as_text(cell)[:1].isdigit() for cell in body.cells[:, column]], dtype=bool)


def _plates(block: Grid, measure: str, request: Request) -> list[Plate]:
    """The plates under a first row of wells, each with the label of its rows if they have one."""
    names = block.texts(0) if len(block.cells) else []
    wells = [k for k, name in enumerate(names) if is_well(name)]
    if not wells or len({names[k] for k in wells}) < len(wells):
        return []
    full = (block.kinds[:, wells] == NUMBER).mean(axis=1) > 0.5
    first = int(np.argmax((block.kinds[: _MARGIN + 1, wells] == NUMBER).any(axis=1)))
    clocks, others = [], sorted(set(range(len(names))) - set(wells))
    for k in others:
        headings = [as_text(cell) for cell in block.cells[:first, k]]
        named = [x for x in headings if is_time_name(x, request) and not _INSTRUMENT.match(x)]
        clocks += [k] * bool(named)
        names[k] = next(iter(named), names[k])
    if not clocks:
        return []
    # Readings with a spoilt time must not end the block in silence.
    timed, gaps = _timed(block, clocks[0]), np.diff(block.places, prepend=0)
    end = first + [*(timed | (full & (gaps == 1)))[first:], False].index(False)
    # Some reads never took place, and a summary may follow the last.
    rows = [
        row
        for row in first + np.flatnonzero((block.kinds[first:end, wells] > MISSING).any(axis=1))
        if not vocabulary.only(as_text(block.cells[row, clocks[0]]), vocabulary.SUMMARY)
    ]
    if len(rows) < 3 and not timed[rows].any():
        return []
    table = replace(table_of(names, block.rows(rows), request), measure=measure)
    if not _is_plate(table, wells, [k for k in others if k not in clocks]):
        return []
    return _by_label(table, clocks[0], gaps[rows] > gaps[first:end].min())


def _is_plate(table: Table, wells: list[int], others: list[int]) -> bool:
    """Whether wells make a plate, beside ``others`` that may be species or may name cultures."""
    names, beside = [table.columns[k].name for k in wells], [table.columns[k] for k in others]
    instrument = any(_INSTRUMENT.match(column.name) for column in beside)
    if not vocabulary.are_wells(names) and not instrument:
        return False
    sure = vocabulary.are_wells(names) and (instrument or len(wells) >= _SURELY_WELLS)
    usual = _PLATE | _WELL | vocabulary.BLANKS | vocabulary.REMARK
    return sure or not any(
        column.name and (column.kind == NUMBER or column.mentions(vocabulary.CULTURE))
        for column in beside
        if not (_INSTRUMENT.match(column.name) or column.mentions(usual))
    )


def _by_label(table: Table, clock: int, gaps: Bools) -> list[Plate]:
    """The table, cut where its times start again after a gap or under another label."""
    times, plates = table.columns[clock].levels[0], []
    labels = [
        column
        for column in table.columns
        if column.kind == TEXT and column is not table.columns[clock] and not is_well(column.name)
    ]
    labels = [c for c in labels if not c.mentions(vocabulary.CULTURE - _WELL | vocabulary.REMARK)]
    gaps &= not any(column.mentions(_PLATE) and column.varies for column in table.columns)
    again = (times == 0) & (gaps | (np.diff(table.groups(labels), prepend=-1) != 0))
    for rows in np.split(np.arange(len(times)), np.flatnonzero(again[1:]) + 1):
        part = table.rows(rows)
        kept = [
            column
            for k, column in enumerate(part.columns)
            if k == clock
            or is_well(column.name)
            or (column.name and column.varies and not _INSTRUMENT.match(column.name))
        ]
        label = as_text(labels[0].cells[rows[0]]) if labels else part.where(0) * bool(rows[0])
        plates.append((label, replace(part, columns=tuple(kept))))
    return plates


def _title(grid: Grid, top: int) -> str:
    """What was read, from a lone cell just above the block, such as ``OD600:600``."""
    above = [text for text in grid.texts(top - 1) if text] if top else []
    if len(above) != 1 or grid.places[top] - grid.places[top - 1] > 2:
        return ""
    parts = [part.strip() for part in above[0].split(":")]
    name = parts[-1] if vocabulary.words(parts[0])[:1] in (("label",), ("read",)) else parts[0]
    short = len(name.replace(" ", "")) <= 12 and (" " not in name or name[-1].isdigit())
    return name if short else ""


def refuse_timeless(grid: Grid) -> None:
    """Refuse grids of a plate, and wells with no times, whose numbers could pass for times."""
    first = int(np.argmax((grid.kinds != BLANK).any(axis=0)))
    if len(grid.cells) > 1 and all(map(is_well, grid.cells[:, first])):
        reads = np.count_nonzero(grid.kinds[0] == NUMBER)
        raise DataError(
            f"Each row is a well of {reads} reads, but the table has no times. Give time= those "
            f"{reads} times, as numbers."
        )
    margin = grid.cells[: 2 * DEPTH, : 2 * _MARGIN]
    grids = [
        row
        for row, k in np.argwhere((margin[1:-1] == "A") & (margin[2:] == "B"))
        if grid.texts(row)[k : k + 4] in (["", "1", "2", "3"], ["<>", "1", "2", "3"])
    ]
    if len(grids) > 1:
        raise DataError(
            f"The file holds a grid of the plate for each time or label ({grid.where(grids)}). "
            "Export the kinetic run as one table, with a column or a row for each well."
        )
    if grids:
        raise DataError(
            f"The grid at {grid.where(grids)} is one read of a plate, which has no time. Export "
            "the kinetic run, with a time for each read. If A and B are species and the numbers "
            "are times, write 'species' above the A."
        )
