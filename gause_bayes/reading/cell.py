"""What one cell holds. A cell is text, or a float where the source knows it to be a number."""

import datetime as dt
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.reading.vocabulary import month_number

Cell = str | float
BLANK, MISSING, TEXT, NUMBER, DATE = range(5)

_MISSING = re.compile(
    r"#?n[./]?a\.?( \w+)?|<na>|-?nan|nat|null|none|missing|no data|not counted|n[./]?d\.?|#nv"
    r"|[-–—−.?*…]+",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"[+-]?((\d{1,3}([ ']\d{3})+|\d{1,3}(,\d{2,3})*,\d{3}|\d{1,3}(\.\d{3})+|\d+)([.,]\d*)?|[.,]\d+)"
    r"(e[+-]?\d+)?|[+-]?inf(inity)?",
    re.IGNORECASE | re.ASCII,
)
_DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}([ T,_].*\d.*|\.)?|\d{4}[-/ ]?[QWM]\d\d?|\d{4}[-/–]\d{1,4}"
    r"|\d\d?[-/]\d{4}|\d\d?/\d\d?|\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?|\d{4} ?[年년].*\d.*",
    re.IGNORECASE,
)
_INVISIBLE = re.compile(
    "\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\ufeff\ud800-\udfff]"
)
_SIGNS = str.maketrans("−–’", "--'")
_LONGEST = 64


def clean(text: str) -> str:
    """Text without stray spaces and invisible marks, and with its accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def plain_digits(text: str) -> str:
    """Text with full-width digits and typographic signs in ASCII. Superscripts stay as they are."""
    if text.isascii():
        return text
    narrow = (chr(ord(c) - 0xFEE0) if "！" <= c <= "～" else c for c in text)
    return "".join(narrow).translate(_SIGNS)


def kind_of(cell: Cell) -> int:
    """Whether a clean cell is blank, marked as missing, text, a number or a date."""
    if not isinstance(cell, str):
        return NUMBER
    if not cell:
        return BLANK
    if len(cell) > _LONGEST:
        return TEXT
    if _NUMBER.fullmatch(plain_digits(cell)):
        return NUMBER
    if _MISSING.fullmatch(cell):
        return MISSING
    if _DATE.fullmatch(cell):
        return DATE
    if re.search(r"\d", cell):
        words = re.findall(r"[^\W\d_]{3,}", cell)
        if len(words) <= 3 and any(month_number(word) for word in words):
            return DATE
    return TEXT


def as_text(cell: Any) -> str:
    """A cell as a label: the number 1.0 is ``1``."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def as_cell(value: Any) -> Cell:
    """A value of a frame or a workbook as a cell. Dates and durations become ISO text."""
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return as_cell(pd.Index([value])[0])
    if isinstance(value, Real | Decimal):
        if value != value:
            return ""
        return str(value) if isinstance(value, int) and abs(value) > 2**53 else float(value)
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, dt.timedelta):
        return f"{value / dt.timedelta(days=1)!r} days"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)
