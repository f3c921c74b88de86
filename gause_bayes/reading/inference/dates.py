"""Dates in their usual spellings become days since 1970."""

import contextlib
import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.reading.cells import plain_digits
from gause_bayes.reading.errors import Question, quoted
from gause_bayes.reading.table import Column, Table
from gause_bayes.reading.vocabulary import month_number

CLOCK = re.compile(
    r"(?<![\d:])(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt|(?:utc|gmt)?([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
YEAR_MONTH = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])")
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_FILLER = re.compile(
    r"(?i)(?<=\d)(st|nd|rd|th|er|t$)|\b(of|de|at|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)"
    r"(day)?)\b|[年月日년월일]"
)
_MEANINGS = {
    "dmy": "day, month, year",
    "mdy": "month, day, year",
    "ymd": "year, month, day",
    "ym": "year, month",
    "my": "month, year",
    "md": "month, day",
    "dm": "day, month",
}
#: The orders that fields can be in, where Y is a full year, M a month's name and n a short number.
_ORDERS = {
    **dict.fromkeys(["Ynn", "YMn"], ("ymd",)),
    **dict.fromkeys(["MnY", "Mnn"], ("mdy",)),
    **dict.fromkeys(["Yn", "YM"], ("ym",)),
    **dict.fromkeys(["nY", "MY"], ("my",)),
    "nnY": ("dmy", "mdy"),
    "nnn": ("dmy", "mdy", "ymd"),
    "nMY": ("dmy",),
    "nMn": ("dmy", "ymd"),
    "Mn": ("my", "md"),
    "nM": ("dm",),
    "nn": ("dm", "md", "my"),
}
#: Stands in for the year of dates that have none.
ANY_YEAR = 4
#: Dates with no year that span more days than this may as well run backwards.
_LONGEST_WINTER = 270


class _Parts(NamedTuple):
    """The numbers of a date as written, the orders that they can be in, and the time of day."""

    numbers: tuple[int, ...]
    orders: tuple[str, ...]
    fraction: float


def clock_hours(clock: re.Match[str]) -> float:
    """The hours that a match of ``CLOCK`` gives, in UTC if it names a zone."""
    hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups()
    hours = int(hour) if not half else int(hour) % 12 + 12 * (half.lower() == "p")
    zone = (int(zone_hour) + int(zone_minute or 0) / 60) * int(f"{sign}1") if sign else 0
    return hours + int(minute) / 60 + float((second or "0").replace(",", ".")) / 3600 - zone


def calendar_days(year: Any, month: Any, day: Any) -> Floats:
    """The days since 1970 of the dates with these parts; NaN where they make no date."""
    parts = np.array(np.broadcast_arrays(year, month, day), dtype=float)
    whole = ((parts % 1 == 0) & (parts > 0) & (parts < 10_000)).all(axis=0)
    year, month, day = np.where(whole, parts, 1).astype(int)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real = whole & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(real, dates.astype(int), np.nan)


def read_dates(column: Column, table: Table) -> tuple[Floats, str]:
    """Each row's date, or NaN; and the order of day, month and year, if that had to be chosen."""
    request, texts = table.request, column.texts()
    if all(map(_ISO.fullmatch, texts)):
        with contextlib.suppress(ValueError):  # The slower way below names a bad date.
            return column.by_row(np.array(texts, "datetime64[s]").astype(int) / 86_400), ""
    if not request.dates and all(map(YEAR_MONTH.fullmatch, texts)):
        texts = [f"{text[:4]}-{text[4:]}" for text in texts]
    parts = [_parts(text) for text in texts]

    def first(marked: Any) -> str:
        return table.cell(column, np.argmax(column.by_row(marked) == 1))

    if any(odd := [not part.orders for part in parts]):
        raise DataError(f"{first(odd)} is not a date. Write it as 2024-01-31.")
    open_orders = dict.fromkeys(o for part in parts if len(part.orders) > 1 for o in part.orders)
    orders = [request.dates] if request.dates and open_orders else list(open_orders) or [""]
    tried = {order: _days(parts, order) for order in orders}
    readings = {order: days for order, days in tried.items() if not np.isnan(days).any()}
    if not readings:
        order, days = min(tried.items(), key=lambda item: np.isnan(item[1]).sum())
        sense = f" in the order {_MEANINGS[order]}" if order else ""
        remedy = "Correct it." if request.dates else "Correct it, or give the order with dates=."
        raise DataError(f"{first(np.isnan(days))} is not a date{sense}. {remedy}")
    (order, days), *rivals = _plausible(readings).items()
    for rival, other in rivals:
        if (other != days).any():
            raise Question(
                f"{first(other != days)} could be {_MEANINGS[order]} or {_MEANINGS[rival]}, and no "
                "other date tells.",
                [{"dates": order}, {"dates": rival}],
                "Give the order with dates=.",
            )
    return across_new_year(column.by_row(days), column.name), order


def _plausible(readings: dict[str, Floats]) -> dict[str, Floats]:
    """The readings, less one that takes a short number for the year and so scatters the dates."""
    if "ymd" in readings and any(np.ptp(d) < np.ptp(readings["ymd"]) for d in readings.values()):
        del readings["ymd"]
    if "my" in readings and len(readings) > 1 and (np.diff(readings["my"]) < 0).any():
        del readings["my"]
    return readings


def across_new_year(days: Floats, name: str) -> Floats:
    """The dates, which may run on from December to February if they have no year."""
    known, march = days[~np.isnan(days)], calendar_days(ANY_YEAR, 3, 1)
    if not len(known) or not known.min() < march <= known.max():
        return days
    days = np.where(days < march, days + 366, days)
    if known[0] < march or np.nanmax(days) - np.nanmin(days) > _LONGEST_WINTER:
        raise DataError(
            f"{quoted(name)} has no year, and the gaps in its dates depend on it. Add the year."
        )
    return days


def spell(day: float) -> str:
    """Days since 1970 as an ISO date, with the time of day if it has one."""
    text = str(np.datetime64(round(np.clip(day, -1e6, 1e7) * 86_400), "s")).replace("T", " ")
    return text.removesuffix(" 00:00:00").removeprefix(f"{ANY_YEAR:04}-")


def _parts(text: str) -> _Parts:
    text, fraction = plain_digits(text[:80]), 0.0
    if clock := CLOCK.search(text):
        text, fraction = text[: clock.start()].strip(), clock_hours(clock) / 24
    if period := re.fullmatch(r"(?i)(\d{4})[-/ ]?([QWM])(\d\d?)", text):
        year, kind, n = int(period[1]), period[2].upper(), int(period[3])
        if kind != "W":
            return _Parts((year, 3 * n - 2 if kind == "Q" else n), ("ym",), fraction)
        try:
            return _Parts(dt.date.fromisocalendar(year, n, 1).timetuple()[:3], ("ymd",), fraction)
        except ValueError:
            return _Parts((), (), 0)
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d\d)(\d\d)(\d\d)", text):
        fields = [field for field in packed.groups() if field]
    else:
        fields = re.findall(r"[0-9]+|[^\W0-9_]+", _FILLER.sub(" ", text))
    shape = "".join(map(_shape, fields))
    numbers = (int(f) if f.isascii() and f.isdigit() else month_number(f) or 0 for f in fields)
    return _Parts(tuple(numbers), _ORDERS.get(shape, ()), fraction)


def _shape(field: str) -> str:
    if field.isascii() and field.isdigit():
        return {1: "n", 2: "n", 4: "Y"}.get(len(field), "?")
    return "M" if month_number(field) else "?"


def _days(parts: list[_Parts], order: str) -> Floats:
    """The dates read in this order, where their own spelling does not fix one; else NaN."""
    dates = []
    for part in parts:
        fields = part.orders[0] if len(part.orders) == 1 else order if order in part.orders else ""
        dates.append(dict(zip(fields, part.numbers, strict=False)))
    years = _full_years({date["y"] for date in dates if date.get("y", 100) < 100})
    year = [years.get(date["y"], date["y"]) if "y" in date else ANY_YEAR for date in dates]
    month, day = [date.get("m", 0) for date in dates], [date.get("d", 1) for date in dates]
    return calendar_days(year, month, day) + [part.fraction for part in parts]


def _full_years(short: set[int]) -> dict[int, int]:
    """Centuries for two-digit years, such that the series is as short as it can be."""
    if not short:
        return {}
    years = sorted(short)
    last = years[int(np.argmax(np.diff([*years, years[0] + 100])))]
    end = last + (2000 if last < 50 else 1900)
    return {year: end - (last - year) % 100 for year in years}
