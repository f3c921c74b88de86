"""Which row holds the names, among titles, groups and units."""

from dataclasses import dataclass

import numpy as np

from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import BLANK, MISSING, NUMBER, TEXT, Grid
from gause_bayes.reading.request import Request

#: How far down a header is looked for.
DEPTH = 300


@dataclass(frozen=True)
class Header:
    """The names of the columns, the groups above them, their row, and the first row of data."""

    names: list[str]
    groups: list[str]
    row: int | None
    body: int


def is_time_name(text: str, request: Request) -> bool:
    """Whether a cell is the name that was given for the time, or a usual one."""
    asked = {name.casefold() for name in request.time or ()}
    if text.casefold() in asked or vocabulary.bare(text).casefold() in asked:
        return True
    return vocabulary.means_time(text) or vocabulary.words(text) == ("t",)


def find_header(grid: Grid, request: Request) -> Header:
    """Find the header of a grid that has no empty rows, and note what else stands above."""
    row = 0 if grid.headed else _header_row(grid, request)
    blank = [""] * grid.cells.shape[1]
    figures = np.asarray((grid.kinds[: (row or 0) + 5] >= NUMBER).any(axis=1))
    if row is None:
        counts = (grid.kinds >= NUMBER).sum(axis=1)
        body = int(np.argmax(counts >= min(counts.max(), 2)))
        _note_title(grid, body, request)
        return Header(blank, blank, None, body)
    names, groups, body, top = grid.texts(row), blank, row + 1, row
    if row and grid.places[row] - grid.places[row - 1] <= 1 and not figures[row - 1]:
        above = grid.texts(row - 1)
        if any(above[1:]) or (not names[0] and is_time_name(above[0], request)):
            names, groups = _stacked(above, names)
    while body < len(figures) - 1 and not figures[body] and (grid.kinds[body] == TEXT).any():
        below = grid.texts(body)
        filled = [text for text in below if text]
        adds = any(b and not a for a, b in zip(names, below, strict=True))
        repeats = len(set(names)) < len(names) and len(set(filled)) > 1
        if filled == below[:1] and is_time_name(below[0], request) and any(groups):
            names[0] = below[0]  # pandas writes the name of the index on a line of its own.
        elif (adds or repeats) and _unit_share(filled) < 0.5 and len(filled) > 1:
            names, groups = _stacked(names, below)
        elif len(filled) == 1 and below[0] and _unit_share(filled) < 0.5:
            break
        else:
            request.note(
                "units_row", f"Left out {grid.where(body)}, under the header, as units or remarks."
            )
        body += 1
    # Under names that repeat, rows with no time may give each column's replicate or dose.
    clocks = [k for k, name in enumerate(names) if is_time_name(name, request)]
    repeats = len(set(names) - {""}) < len(names) - names.count("")
    while (
        repeats
        and len(clocks) == 1
        and body < len(figures) - 1
        and grid.cells[body, clocks[0]] == ""
    ):
        groups = ["_".join(filter(None, x)) for x in zip(groups, grid.texts(body), strict=True)]
        body += 1
    _note_title(grid, top, request)
    return Header(names, groups, row, body)


def _note_title(grid: Grid, rows: int, request: Request) -> None:
    if rows:
        request.note(
            "title", f"Above the table, and not read as data: {grid.where(np.arange(rows))}."
        )


def _stacked(upper: list[str], lower: list[str]) -> tuple[list[str], list[str]]:
    """Names and groups from two rows. A group spans the columns up to the next."""
    names, groups, group = [], [], ""
    for above, below in zip(upper, lower, strict=True):
        group = (above or group) if below else ""
        names.append(below or above)
        groups.append(group)
    return names, groups


def _unit_share(texts: list[str]) -> float:
    return sum(map(vocabulary.means_unit, texts[:50])) / max(len(texts[:50]), 1)


def _header_row(grid: Grid, request: Request) -> int | None:
    kinds = grid.kinds[: 2 * DEPTH]
    text, figure = kinds == TEXT, kinds >= NUMBER
    rich = figure.sum(axis=1) >= min(figure.sum(axis=1).max(), 2)
    numeric = figure[rich].sum(axis=0) > text[rich].sum(axis=0)
    naming = (text & numeric).any(axis=1) | ~figure.any(axis=1)
    # The name of the time may be the one word among numbered columns, and stand above "3 h".
    for row in np.flatnonzero(text[:-1, 0] & text[1:, 0] & ~naming[:-1]).tolist():
        name, below = grid.cells[row : row + 2, 0]
        naming[row] = below[0].isdigit() and is_time_name(name, request)
    # One name is a title, unless it stands over the only column after an unnamed index.
    alone = (kinds.shape[1] == 2) & (kinds[:, 0] == BLANK)
    naming &= ((kinds != BLANK).sum(axis=1) > 1) | alone
    covered = ((kinds != BLANK) & numeric).sum(axis=1)
    wide = naming & (covered > numeric.sum() / 2) & (kinds > MISSING).any(axis=1)
    data = rich & ~naming
    ranks: dict[int, tuple[bool, bool, bool, float, int, int]] = {}
    run = 0
    for row in range(min(len(kinds) - 1, DEPTH)):
        # Details of an export can look like a row or two of data, but not like several.
        run = run + 1 if data[row] else 0
        if run > 2 or (run and any(rank[0] and rank[1] and rank[2] for rank in ranks.values())):
            break
        if naming[row]:
            texts = [cell for cell in grid.cells[row, text[row]][:200]]
            timed = any(is_time_name(cell, request) for cell in texts)
            if figure[row].any() and not timed and (ranks or data[:row].any()):
                continue
            if not figure[row].any() and not texts:
                continue
            plain = not figure[row].any()
            ranks[row] = (wide[row], timed, plain, -_unit_share(texts), covered[row], row)
    return max(ranks, key=lambda row: ranks[row], default=None)
