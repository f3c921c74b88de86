"""Which columns are the time."""

import re

import numpy as np
import pandas as pd

from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import DATE, NUMBER, TEXT
from gause_bayes.reading.errors import Question, quoted
from gause_bayes.reading.inference.clocks import CALENDARS, could_be_time, part_of_date, read_axis
from gause_bayes.reading.schema import Axis
from gause_bayes.reading.table import Column, Table, names_of

_INDEX = re.compile(
    r"(?i)unnamed: \d+|(?-i:X)(\.\d)?|\.\.\.1|v1|#|index|level_0|row\w*|row.names|n[or]\.?|obs|id"
)
_LABELS = vocabulary.CULTURE | vocabulary.REMARK | vocabulary.SPECIES
_FIELDS = {"y": "year", "m": "month", "d": "day", "j": "dayofyear"}


def find_axes(table: Table) -> list[Axis]:
    """The time axis; or several, in order, where each serves the columns to its right."""
    request = table.request
    if request.time:
        columns = table.find(request.time, "time")
    else:
        named = (request.species, request.culture, request.value, request.attributes)
        names = [*request.measures, *(name for names in named for name in names or ())]
        taken = {column for name in names for column in table.lookup(name)}
        free = [column for column in table.columns if column not in taken]
        columns = [c for c in free if is_time_column(c, table) or _times_next(c, table)]
        if columns:
            columns += [c for c in free if c.name == "t" and c.kind == NUMBER and c.varies]
            columns.sort(key=table.columns.index)
        columns = columns or _likely(free, table)
    if _one_each(columns, table):
        text = "Each column of counts has its own times, in the time column to its left."
        request.note("several_times", text)
        return [read_axis([column], table) for column in columns]
    return [read_axis(columns if request.time else _settle(columns, table), table)]


def is_time_column(column: Column, table: Table) -> bool:
    """Whether a column's name or its dates mark it as a time."""
    if vocabulary.means_time(column.name):
        ordinal = column.name.casefold() == "second" and table.matching("first")
        return could_be_time(column) and not ordinal
    if column.kind != DATE or column.mentions(_LABELS):
        return False
    return not re.fullmatch(r"\d\d?[/:]\d\d?", str(column.cells[np.argmax(column.filled)]))


def is_row_number(column: Column, table: Table) -> bool:
    """Whether a column is the index that R, pandas or a spreadsheet adds."""
    if (column.named and not _INDEX.fullmatch(column.name)) or column not in table.columns[:2]:
        return False
    return bool(column.values[0] in (0, 1) and (np.diff(column.values) == 1).all())


def _times_next(column: Column, table: Table) -> bool:
    """Whether a column is named as the time of the next, as ``t_hare`` is before ``hare``."""
    words = set(vocabulary.words(column.name))
    rest = words - vocabulary.TIME - {"t"}
    if not rest or rest == words or not could_be_time(column):
        return False
    following = table.columns[table.columns.index(column) + 1 :][:1]
    theirs = {word for other in following for word in vocabulary.words(other.name)}
    return rest <= theirs and theirs.isdisjoint(vocabulary.TIME)


def _likely(free: list[Column], table: Table) -> list[Column]:
    """The time, where no name is a sure sign of it."""
    usable = [column for column in free if could_be_time(column) and column.varies]
    brief = [c for c in usable if re.fullmatch(r"t(\W?\d+|_.*)?|t ?[(\[/].*", c.name)]
    brief = brief or [c for c in usable if c.is_called(vocabulary.MAYBE_TIME)]
    if likely := brief or [c for c in usable if c.kind == TEXT and not c.mentions(_LABELS)]:
        return likely
    headless = not any(column.named for column in table.columns)
    numeric = [
        c
        for c in usable
        if c.kind == NUMBER
        and not c.is_called(_LABELS | vocabulary.VALUE)
        and (headless or not is_row_number(c, table))
    ]
    if numeric and not table.taxa and _runs_as_time(numeric[0]):
        text = f"No name says time, so the rising {quoted(numeric[0].name)} was taken."
        table.request.note("time_guessed", text)
        return numeric[:1]
    raise Question(
        "No column is clearly the time.",
        [{"time": [column.name]} for column in numeric if _mostly_rises(column)],
        "Name it with time=, or if there is none give time= the times, as numbers.",
        closing=f"The columns are {names_of(free, 60)}.",
    )


def _runs_as_time(column: Column) -> bool:
    """Whether a column rises in even steps; or in any, if its name hints at time."""
    values = column.values[np.isfinite(column.values)]
    steps, forward = np.diff(np.unique(values)), np.diff(values) >= 0
    if len(steps) > 1 and np.allclose(steps, steps[0]) and forward.mean() >= 0.8:
        return True
    hinted = column.name in ("d", "h", "x") or column.mentions(vocabulary.TIME - vocabulary.DATE)
    return bool(len(steps) and forward.all() and (hinted or not column.named))


def _mostly_rises(column: Column) -> bool:
    steps = np.diff(column.values[column.filled])
    named = column.numeric and not column.name[:1].isdigit()  # Such a heading is itself a time.
    return named and bool(np.sum(steps > 0) >= max(2, 2 * int(np.sum(steps < 0))))


def _one_each(columns: list[Column], table: Table) -> bool:
    """Whether every one of these times is followed by counts of its own."""
    long = any(c.kind == TEXT and c.is_called(vocabulary.SPECIES) for c in table.columns)
    if len(columns) < 2 or long:
        return False
    positions = [table.columns.index(column) for column in columns]
    spans = zip(positions, [*positions[1:], len(table.columns)], strict=True)
    labels = _LABELS | vocabulary.IDENTIFIER
    counts = {c for c in table.columns if c.kind == NUMBER and not c.is_called(labels)}
    followed = all(counts.intersection(table.columns[a + 1 : b]) for a, b in spans)
    units = {
        vocabulary.TIME_UNITS.intersection(vocabulary.words(re.sub(r"\W", " ", column.name)))
        for column in columns
    }
    # Times that serve columns of their own move on about equally often.
    codes = [column.levels[0][column.filled] for column in columns]
    moves = [(1 + np.count_nonzero(np.diff(each))) / max(len(each), 1) for each in codes]
    alike = len(units) == 1 and len({column.kind for column in columns}) == 1
    return followed and alike and bool(min(moves) >= max(moves) / 3)


def _settle(columns: list[Column], table: Table) -> list[Column]:
    """Those of the columns that look like times which make the axis, if they leave no choice."""
    parts = {part_of_date(column): column for column in columns}
    if len(parts) == len(columns) and _one_calendar(parts):
        return columns
    if len(varying := [column for column in columns if column.varies] or columns[:1]) == 1:
        return varying
    dates = [column for column in varying if part_of_date(column) == "date"]
    others = [column for column in varying if column not in dates]
    if len(dates) == 1:
        days = read_axis(dates, table.under(notes=[])).values
        if all(_restates(column, days) for column in others):
            return dates
        if len(others) == 1 and np.ptp(others[0].values - days) < 1e-6:
            return others  # The same days, counted from the user's own origin.
    options = [{"time": [column.name]} for column in varying]
    if set(parts) in ({"d", "h"}, {"date", "h"}, {"y", "d"}) and len(columns) == 2:
        options.append({"time": ["+".join(column.name for column in columns)]})
    elif dates and "h" in parts:
        options.append({"time": [dates[0].name, *(c.name for c in others if c.kind == DATE)]})
    cause = f"More than one column could be the time: {names_of(varying)}."
    raise Question(cause, options, "Choose with time=.", decisive=True)


def _one_calendar(parts: dict[str, Column]) -> bool:
    if "h" in parts and parts["h"].kind != DATE and not {"y", "m", "d"} <= set(parts):
        return False
    if len(parts) == 2 and "y" in parts and not all(column.varies for column in parts.values()):
        return False
    calendar = set(parts) - {"h"}
    return calendar in CALENDARS or (calendar in ({"date"}, {"d"}) and "h" in parts)


def _restates(column: Column, days: np.ndarray) -> bool:
    """Whether a column only repeats the year, month or day of some dates."""
    if (part := part_of_date(column)) not in _FIELDS or column.kind != NUMBER:
        return part == "m"
    dates = pd.DatetimeIndex(np.floor(days).astype("datetime64[D]"))
    return bool((column.values == getattr(dates, _FIELDS[part])).all())
