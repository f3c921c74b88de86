"""R's vectors and data frames, from whatever a Python user passes for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError, counted


def numbers(values: Any, name: str) -> Floats:
    """A float array of any shape, in which ``None`` and ``pd.NA`` are NaN."""
    if getattr(getattr(values, "dtype", None), "kind", None) in ("m", "M"):
        raise DataError(f"{name} holds dates or durations. Give numbers, such as days.")
    try:
        try:
            return np.array(values, dtype=float)
        except TypeError:
            cells = np.array(values, dtype=object)
            return np.where(pd.isna(cells), np.nan, cells).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers in a regular array ({error}).") from None


def vector(values: Any, name: str, size: int | None = None, finite: bool = False) -> Floats:
    """A flat float array, of ``size`` values if that is given."""
    array = np.atleast_1d(numbers(values, name).squeeze())
    if array.ndim > 1:
        raise DataError(f"{name} has the shape {array.shape}. Give a flat list of numbers.")
    if size is not None and len(array) != size:
        raise DataError(f"{name} must have {counted(size, 'value')}, not {len(array)}.")
    if finite and not np.isfinite(array).all():
        raise DataError(f"{name} holds a missing or infinite value. Give finite numbers.")
    return array


def columns(values: Any, name: str) -> tuple[list[str], Floats]:
    """The names and ``(rows, columns)`` values of a table. Bare columns are ``N1, N2, ...``."""
    if isinstance(values, pd.DataFrame | Mapping):
        names = [str(key) for key in values]
        parts = [vector(part, f"Column {key!r} of {name}") for key, part in values.items()]
        if len({len(part) for part in parts}) != 1:
            raise DataError(f"{name} must have one or more columns, all of the same length.")
        return names, np.column_stack(parts)
    array = numbers(values, name)
    if array.ndim not in (1, 2):
        raise DataError(f"{name} must be a vector, or a table with a column for each species.")
    array = array[:, None] if array.ndim == 1 else array
    return [f"N{i + 1}" for i in range(array.shape[1])], array


def signs(values: Any, species: int) -> Floats:
    """The argument ``parm_signs``: -1, 0 or 1 for each of ``r`` and then ``A``, row by row."""
    array = vector(values, "parm_signs (r, then A row by row)", species * (species + 1))
    if not np.isin(array, (-1, 0, 1)).all():
        raise DataError(f"parm_signs must hold only -1, 0 and 1, not {array.tolist()}.")
    return array
