"""Array types, and the check that turns a user's argument into one."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gause_bayes.base.errors import DataError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def finite_array(values: ArrayLike, name: str) -> Floats:
    """Copy ``values`` into a float array, or say why the argument ``name`` cannot be one."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers in a regular array ({error}).") from None
    if not np.isfinite(array).all():
        raise DataError(f"{name} holds a missing or infinite value. Give finite numbers.")
    return array
