"""How the cells of the time become an axis: their unit, and the convention of their clock."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import DATE, NUMBER, TEXT, as_text
from gause_bayes.reading.errors import Question, quoted
from gause_bayes.reading.groups import Indices
from gause_bayes.reading.inference import dates
from gause_bayes.reading.numbers import numbers
from gause_bayes.reading.request import CLOCK_TIME
from gause_bayes.reading.schema import Axis
from gause_bayes.reading.table import Column, Table, names_of
from gause_bayes.reading.vocabulary import HOURS_IN

_WORDED = re.compile(r"([^\W\d_]*)[ _.]?(-?\d+(?:\.\d+)?(?:e[+-]\d+)?) ?([^\W\d_]*)")
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_TWO_FIELDS = re.compile(r"\d+:\d\d")
_DAYS_AND_CLOCK = re.compile(
    r"(?=.)(?:1900-01-(\d\d)T?|(\d{1,4})(?:\.| days?,? )(?=\d+:))?(\d+:.*)?"
)
_SPELT_DURATION = re.compile(r"0|(\d{1,9}(\.\d+)?(e-\d+)? ?(days?|d|h|min|m|s) ?){1,4}")
_HOURS = {"d": 24, "h": 1, "m": 1 / 60, "s": 1 / 3600}
_PARTS = {
    "m": vocabulary.MONTH,
    "w": vocabulary.WEEK,
    "q": vocabulary.QUARTER,
    "y": vocabulary.YEAR,
    "d": vocabulary.DAY,
    "h": vocabulary.HOUR,
}
#: The parts that make a date, whatever they hold.
CALENDARS = [set(parts) for parts in ("ym", "ymd", "yj", "yw", "yq", "md")]
#: A spreadsheet's number for 1 January 1970.
_SERIAL_1970 = 25_569


def read_axis(columns: list[Column], table: Table) -> Axis:
    """The axis that these columns give together, in the unit that was asked for."""
    axis = _joined(columns, table) if len(columns) > 1 else _single(columns[0], table)
    if (unit := table.request.time_unit) not in HOURS_IN or axis.written.get("time_unit") == unit:
        return axis
    factor = HOURS_IN[axis.unit] / HOURS_IN[unit] if axis.unit and not axis.dated else 1
    written = {**axis.written, "time_unit": unit}
    return replace(axis, values=axis.values * factor, unit=unit, written=written, cyclic=False)


def _single(column: Column, table: Table) -> Axis:
    request, columns = table.request, (column,)
    if column.kind == NUMBER and not _packed_dates(column):
        values = numbers(column, table)
        if column.mentions(vocabulary.DATE) and not ((values <= 1e4) | (values >= 8e4)).any():
            return Axis(columns, values - _SERIAL_1970, "day", dated=True)
        named = vocabulary.time_unit(column.name)
        # The unit that is given for a stack is for those of its tables that name none.
        overruled = request.time_unit in HOURS_IN and not (named and request.stacked)
        unit = request.time_unit if overruled else named
        return Axis(columns, values, unit, {"time_unit": unit} if unit else {})
    texts = column.texts()
    if worded := _seasons(texts) or _worded(texts) or _months(texts):
        axis = Axis(columns, column.by_row(worded[0]), worded[1], cyclic=bool(_months(texts)))
    elif hours := _durations(texts):
        axis = _clock(column, np.array(hours), table)
    elif column.kind in (DATE, NUMBER):
        days, order = dates.read_dates(column, table)
        return Axis(columns, days, "day", {"dates": order} if order else {}, dated=True)
    else:
        example = table.cell(column, column.filled.argmax())
        raise DataError(f"{example} is neither a number nor a date. Write times as 1.5 or 1:30.")
    row = np.flatnonzero(column.filled)[:2][-1]
    example = f"{axis.values[row]:.4g} {axis.unit}s" if axis.unit else f"{axis.values[row]:g}"
    request.note("time_unit", f"Times such as {quoted(column.cells[row])} were read as {example}.")
    return axis


def _clock(column: Column, hours: Floats, table: Table) -> Axis:
    """The axis in hours, once it is settled whether ``5:00`` is five hours or five minutes."""
    short = np.array([bool(_TWO_FIELDS.fullmatch(text)) for text in column.texts()])
    readings = {"hour": hours, "minute": np.where(short, hours / 60, hours)}
    if not (unit := table.request.time_unit) and short.all():
        unit = _first_field(column, hours, table)
    elif not unit:
        # Some instruments leave out the hours until there is one; spreadsheets, the seconds.
        unit = min(readings, key=lambda unit: np.count_nonzero(np.diff(readings[unit]) < 0))
    written = {"time_unit": unit} if unit in (*readings, CLOCK_TIME) else {}
    cyclic = table.request.time_unit in (None, CLOCK_TIME) and unit != "minute" and max(hours) < 24
    return Axis((column,), column.by_row(readings.get(unit, hours)), "hour", written, cyclic=cyclic)


def _first_field(column: Column, hours: Floats, table: Table) -> str:
    """The unit of the 5 in ``5:00``, in a column that has only such times."""
    name, steps = column.name.casefold(), np.diff(np.unique(hours))
    if vocabulary.time_unit(name) == "minute" or re.search(r"(?<![:m])m+:s", name):
        return "minute"
    # A plate is read every few minutes, and not every few hours.
    sparse = table.measure and len(steps) > 2 and steps.min() >= 5
    if max(hours) < 60 and (":ss" in name or sparse):
        raise Question(
            f"{table.cell(column, np.nanargmax(column.by_row(hours)))} could be minutes and "
            "seconds, or hours and minutes.",
            [{"time_unit": "minute"}, {"time_unit": "hour"}],
            "Say which with time_unit='minute' or 'hour'.",
        )
    return "hour"


def unwrapped(axis: Axis, series: Indices, table: Table) -> Axis:
    """The axis, once it is settled whether a step back within a series is the next day or year."""
    if not axis.cyclic:
        return axis
    back = pd.Series(axis.values).groupby(series).ffill().groupby(series).diff() < 0
    if table.request.time_unit == CLOCK_TIME and axis.unit == "hour":
        return replace(axis, values=axis.values + 24 * back.groupby(series).cumsum().to_numpy())
    if back.any():
        raise Question(
            f"{table.cell(axis.columns[0], back.argmax())} comes before the time above it, so it "
            "may belong to another day or year.",
            [{"time_unit": CLOCK_TIME}, {"time_unit": "hour"}] * (axis.unit == "hour"),
            "Add a column for that, and name both in time=.",
        )
    return axis


def could_be_time(column: Column) -> bool:
    """Whether the cells of a column read as times, whatever its name."""
    if column.kind != TEXT:
        return column.kind in (NUMBER, DATE)
    texts = column.texts()
    return bool(_worded(texts) or _durations(texts) or _months(texts))


def part_of_date(column: Column) -> str:
    """``date``, the initial of a part of one (``j`` is the day of the year), or nothing."""
    if column.kind == DATE or _packed_dates(column):
        hours = _durations(column.texts())
        return "date" if not hours else "h" if max(hours) <= 24 else ""  # Or else it has elapsed.
    parts = [part for part, meaning in _PARTS.items() if column.mentions(meaning)]
    if column.mentions(vocabulary.DAY_OF_YEAR) or {"d", "y"} <= set(parts):
        return "j"
    return parts[0] if parts else ""


def _packed_dates(column: Column) -> bool:
    """Whether the numbers are dates without separators, such as 20240131."""
    pattern = r"(18|19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    if column.mentions(vocabulary.DATE):
        pattern += r"|\d{6}"
    elif column.mentions(vocabulary.MONTH):
        pattern = dates.YEAR_MONTH.pattern
    cells = column.cells[column.filled]
    return column.kind == NUMBER and all(re.fullmatch(pattern, as_text(cell)) for cell in cells)


def _seasons(texts: list[str]) -> tuple[list[float], str | None] | None:
    years = []
    for text in texts:
        match = _SEASON.fullmatch(text)
        if not match or (int(match[1]) + 1 - int(match[2])) % 100:
            return None
        years.append(float(match[1]))
    return (years, None) if years else None


def _worded(texts: list[str]) -> tuple[list[float], str | None] | None:
    values, units = [], set()
    for text in texts:
        if not (match := _WORDED.fullmatch(text)):
            return None
        values.append(float(match[2]))
        units.add((match[1] + match[3]).casefold())
    unit = max(units, key=len, default="")
    mixed = units - {"", unit, unit.removesuffix("s")}
    if mixed or not vocabulary.has(unit, vocabulary.TIME_UNITS):
        return None
    return values, vocabulary.time_unit(unit)


def _months(texts: list[str]) -> tuple[list[float], str | None] | None:
    if not texts or not all(map(vocabulary.month_number, texts)):
        return None
    return [float(vocabulary.month_number(text) or 0) for text in texts], "month"


def _durations(texts: list[str]) -> list[float]:
    """The hours of clock times or durations, whose spelling may change after an hour or a day."""
    hours = []
    for text in texts:
        match = _DAYS_AND_CLOCK.fullmatch(text)
        if match and (clock := dates.CLOCK.fullmatch(match[3] or "0:00")):
            hours.append(24 * int(match[1] or match[2] or 0) + dates.clock_hours(clock))
        elif _SPELT_DURATION.fullmatch(text):
            parts = re.findall(r"([\d.]+(?:e-\d+)?) ?([dhms])", text)
            hours.append(round(sum(float(size) * _HOURS[unit] for size, unit in parts), 9))
        else:
            return []
    # Dates in January 1900 are durations only among clock times.
    return [] if all(text.startswith("1900-") for text in texts) else hours


def _joined(columns: list[Column], table: Table) -> Axis:
    """The axis of a date or a time whose parts are in several columns."""
    parts = {part_of_date(column): column for column in columns}
    known = [{"date"}, {"d"}, {"j"}, {"y", "d"}, *CALENDARS]
    if len(parts) < len(columns) or set(parts) - {"h"} not in known:
        raise DataError(
            f"{names_of(columns)} do not make one time. Pass time= one column; or year and month, "
            "with or without day; or a date or day and the time of day."
        )
    quiet = table.under(notes=[], time_unit="hour")
    axes = {part: _single(column, quiet) for part, column in parts.items()}
    fraction = axes.pop("h").values / 24 if "h" in axes else 0
    if len(axes) == 1:
        (axis,) = axes.values()
        written = axis.written if axis.dated else {}
        return Axis(tuple(columns), axis.values + fraction, "day", written, axis.dated)
    values = {part: axis.values for part, axis in axes.items()}
    days = _calendar(values)
    if (wrong := np.isnan(days) & ~np.isnan(sum(values.values()))).any():
        raise DataError(
            f"{names_of(columns)} make no date on {table.where(wrong.argmax())}. "
            "Correct it, or name the one column of times with time=."
        )
    days = dates.across_new_year(days, " + ".join(column.name for column in columns))
    return Axis(tuple(columns), days + fraction, "day", dated=True)


def _calendar(parts: dict[str, Floats]) -> Floats:
    """The days since 1970 of dates in parts, by the initials of ``part_of_date``."""
    year = np.where(parts["y"] < 1000, np.nan, parts["y"]) if "y" in parts else dates.ANY_YEAR
    if "m" in parts or "q" in parts:
        month = parts["m"] if "m" in parts else 3 * parts["q"] - 2
        return dates.calendar_days(year, month, parts.get("d", 1))
    starts = np.array([dates.calendar_days(year + k, 1, 1) for k in (0, 1)])
    if "w" not in parts:
        day = parts["j" if "j" in parts else "d"]
        return np.where((day >= 0) & (day < 367), starts[0] + day - 1, np.nan)
    # ISO's first week holds 4 January, and 1970 began on a Thursday.
    mondays, weeks = starts + 3 - (starts + 6) % 7, 7 * (parts["w"] - 1)
    iso = not (mondays[0] + weeks >= mondays[1]).any()
    return np.where((weeks >= -7) & (weeks < 367), (mondays if iso else starts)[0] + weeks, np.nan)
