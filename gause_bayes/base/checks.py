"""Checks of the arguments that mean the same everywhere."""

import math
from numbers import Integral, Real
from typing import Any

from gause_bayes.base.errors import DataError


def number(value: Any, name: str) -> float:
    """``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{name} is {value!r}. Give one finite number.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """``value`` as a float above 0."""
    if number(value, name) <= 0:
        raise DataError(f"{name} is {value!r}. Give a number above 0.")
    return float(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    """``value`` as an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def check_prob(prob: Any) -> float:
    """The probability of an interval."""
    if not 0 < number(prob, "prob") < 1:
        raise DataError(f"prob is {prob!r}. Give a probability between 0 and 1, such as 0.95.")
    return float(prob)
