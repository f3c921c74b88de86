"""Grouping rows by their labels and times, with the groups numbered from 0."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Indices = NDArray[np.intp]


def combine(*keys: Any) -> Indices:
    """Number the distinct combinations of some keys of one length, in sorted order.

    Keys of whole numbers must not be negative. They are far quicker than any other.
    """
    packed, size = np.zeros(len(keys[0]), np.intp), 1
    for key in keys:
        digits = key if key.dtype.kind in "iub" else np.unique(key, return_inverse=True)[1]
        if size > 2**31:
            size = count(packed := combine(packed))
        if (base := count(digits)) > 1:
            packed = packed * base + digits if size > 1 else digits.astype(np.intp, copy=False)
            size *= base
    if size > 8 * len(packed):
        return np.unique(packed, return_inverse=True)[1]
    used = np.zeros(size, bool)
    used[packed] = True
    return packed if used.all() else (np.cumsum(used) - 1)[packed]


def combinations(*keys: Any) -> int:
    """How many distinct combinations some keys of one length have."""
    return count(combine(*keys))


def count(codes: Indices) -> int:
    """How many combinations ``combine`` has numbered."""
    return int(codes.max()) + 1 if len(codes) else 0


def first_rows(codes: Indices) -> Indices:
    """Where each of the numbers from ``combine`` first appears."""
    first = np.empty(count(codes), np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]  # The last to be written stays.
    return first


def repeat_numbers(codes: Indices) -> Indices:
    """How often each code has come before."""
    return np.asarray(pd.Series(codes).groupby(codes).cumcount(), dtype=np.intp)


def spans_times(codes: Indices, times: Indices) -> bool:
    """Whether labels last over time, as cultures do and the numbers of samples do not."""
    return combinations(codes, times) >= 2 * combinations(codes)


def divides(labels: Indices, samples: Indices, times: Indices) -> bool:
    """Whether labels sort the rows that share a sample into series that last over time."""
    gained = combinations(samples, labels) - count(samples)
    enough = gained >= max(count(samples) / 4, 2) or gained == len(samples) - count(samples) > 1
    return enough and spans_times(labels, times)
