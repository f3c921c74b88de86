"""Attributes of cultures, such as a treatment or a temperature: numbers, or else text."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError, some_of

#: The attribute that every culture has: its name.
CULTURE = "culture"
Value = str | float
#: Values by the names of their attributes. One that is missing has no entry.
Condition = Mapping[str, Value]


def level_name(value: Any) -> str:
    """A value as it stands in a label. The number 2.0 and the text ``2`` are the same level."""
    return f"{value + 0.0:.15g}" if isinstance(value, float) else str(value)


def shown(value: Value) -> Value | int:
    """A value as it stands in a table, where a whole number has no decimal point."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def as_value(value: Any) -> Value | None:
    """Convert a cell to the value of an attribute, or to None if it is missing."""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, Real):
        return None if math.isnan(value) else float(value)
    return None if value is None or value is pd.NA or value is pd.NaT else str(value)


def levels_of(values: Iterable[Value], order: Sequence[Value] = ()) -> list[Value]:
    """The distinct values: any in ``order`` first, then numbers by size and text by alphabet."""
    distinct = set(values)
    rest = distinct.difference(order)
    return [
        *(level for level in dict.fromkeys(order) if level in distinct),
        *sorted(rest, key=lambda v: (0, v) if isinstance(v, float) else (1, v.lower(), v)),
    ]


def check_factor(name: str, levels: Sequence[Value]) -> None:
    """Refuse to take for a factor what would be a covariate but for a slip, such as ``25 C``."""
    odd = [x for x in levels if isinstance(x, str) and not re.fullmatch(r"[+-]?[\d.,]+", x)]
    if 0 < len(odd) <= len(levels) / 2 and all(re.search(r"\d", level) for level in odd):
        raise DataError(
            f"{name} holds numbers, and also {odd[0]!r}. Correct that in the table if {name} is a "
            f"covariate, or write C({name}) in vary= if its values are labels."
        )


def find_level(name: str, wanted: Any, levels: Sequence[Value]) -> Value:
    """The one of an attribute's ``levels`` that a user means."""
    for level in levels:
        if level_name(level) == level_name(as_value(wanted)):
            return level
    known = some_of([level_name(level) for level in levels], 20)
    what = "There is no culture" if name == CULTURE else f"No culture has the {name}"
    raise DataError(f"{what} {wanted!r:.60}. Choose from: {known}.")


def names_in(by: Any) -> list[str]:
    """The attributes that a user's ``by`` names."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError(f"by is {by!r:.60}. Give the name of an attribute, or a list of them.")
    return list(dict.fromkeys(names))


def unknown_attribute(name: str, known: Sequence[str]) -> DataError:
    """The error for a name that is no attribute."""
    have = f"They have: {some_of(known, 20)}." if known else "They have none."
    return DataError(
        f"The cultures have no attribute {name!r}. {have} If it is a column of the table, read "
        f"that with attributes={name!r}."
    )


def describe(condition: Condition) -> str:
    """A condition in words, such as ``treatment warm, dose 2``."""
    return ", ".join(f"{name} {_short(value)}" for name, value in condition.items())


def _short(value: Value) -> str:
    return f"{value:.6g}" if isinstance(value, float) else value
