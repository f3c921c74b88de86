"""Array types, and the checks that turn a user's argument into an array."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gause_bayes.base.errors import DataError, some_of

Floats = NDArray[np.float64]
#: Where compiled code must be told that there are two axes.
Matrix = Annotated[Floats, 2]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
#: An array with named fields, which compiled code can read too.
Records = NDArray[np.void]
#: One number for each species: in their order, or by name.
BySpecies = ArrayLike | Mapping[str, float]
Seed = int | np.random.Generator | None

BAD_TIMES = "times must be a list in ascending order; N0 applies at the first."


def record_type(**fields: type) -> np.dtype:
    """The type of ``Records`` with these fields, each ``int`` or ``float``."""
    kinds = {int: np.int64, float: np.float64}
    return np.dtype([(name, kinds[kind]) for name, kind in fields.items()], align=True)


def evenly(count: int, most: int) -> Ints:
    """At most ``most`` positions out of ``count``, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def finite_array(values: ArrayLike, name: str) -> Floats:
    """Copy ``values`` into a float array, or say why the argument ``name`` cannot be one."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be numbers in a regular array ({error}).") from None
    if not np.isfinite(array).all():
        raise DataError(f"{name} holds a missing or infinite value. Give finite numbers.")
    return array


def ascending(times: ArrayLike) -> Floats:
    """The times of a run that starts at the first of them."""
    array = np.atleast_1d(finite_array(times, "times"))
    if array.ndim != 1 or not len(array) or (np.diff(array) < 0).any():
        raise DataError(BAD_TIMES)
    return array


def by_species(values: BySpecies, species: Sequence[str], name: str) -> Floats:
    """One number that is not negative for each species. A mapping's missing names are 0."""
    import pandas as pd  # The kernels use this module, and start sooner without it.

    if isinstance(values, Mapping | pd.Series) and any(isinstance(k, str) for k in dict(values)):
        named = dict(values)
        for key in named:
            if key not in species:
                raise DataError(f"{name} names {key!r}. The species are: {', '.join(species)}.")
        values = [named.get(key, 0.0) for key in species]
    array = finite_array(values, name)  # type: ignore[arg-type]
    if array.ndim == 0:
        array = np.full(len(species), array)
    if array.shape != (len(species),):
        raise DataError(f"{name} needs one number for each species: {', '.join(species)}.")
    if (array < 0).any():
        raise DataError(f"{name} cannot be negative, but holds {array.min():g}.")
    return array


def positions(wanted: str | Sequence[str] | None, names: Sequence[str], what: str) -> list[int]:
    """The places among ``names`` of one name or several; by default, of all."""
    if wanted is None:
        return list(range(len(names)))
    place = {name: position for position, name in enumerate(names)}
    chosen = [str(name) for name in np.atleast_1d(np.array(wanted, dtype=object))]
    for name in chosen:
        if name not in place:
            raise DataError(f"There is no {what} {name!r}. Choose from: {some_of(names, 60)}.")
    return [place[name] for name in chosen]


def generator(seed: Seed) -> np.random.Generator:
    """The random numbers that ``seed`` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed is {seed!r}. Give a whole number of at least 0, or None.") from None
