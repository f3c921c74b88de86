"""Checks of single values. They import nothing heavy, so ``--help`` is quick."""

from collections.abc import Collection
from numbers import Integral, Real
from sys import float_info
from typing import Any, cast

from gause_bayes.base.errors import DataError


def number(value: Any, name: str) -> float:
    """The value as a finite float."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not abs(cast(float, value)) <= float_info.max
    ):
        raise DataError(f"{name} is {value!r}. Give one finite number.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """The value as a float above 0."""
    if number(value, name) <= 0:
        raise DataError(f"{name} is {value!r}. Give a number above 0.")
    return float(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    """``value`` as an integer of at least ``least``. A float such as ``1e4`` will do."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer() and value < 2**63:
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """``value``, if it is among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def check_prob(prob: Any) -> float:
    """The probability of an interval."""
    if not 0 < number(prob, "prob") < 1:
        raise DataError(f"prob is {prob!r}. Give a probability between 0 and 1, such as 0.95.")
    return float(prob)
