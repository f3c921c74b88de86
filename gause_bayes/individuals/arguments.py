"""Checks of the arguments that the simulations share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, Ints, finite_array
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import BySpecies, Community, by_species

Seed = int | np.random.Generator | None
#: The kernels hold counts as floats, which are exact well beyond this.
MOST_INDIVIDUALS = 1e15


def a_community(value: object) -> Community:
    if not isinstance(value, Community):
        raise DataError(
            f"community must be a gb.Community, not a {type(value).__name__}. "
            "For a fit, pass fit.community."
        )
    return value


def number(value: float, name: str) -> float:
    array = finite_array(value, name)
    if array.ndim:
        raise DataError(f"{name} must be one number.")
    return float(array)


def positive(value: float, name: str) -> float:
    if (result := number(value, name)) <= 0:
        raise DataError(f"{name} must be above zero, but is {result:g}.")
    return result


def whole(value: int, name: str, least: int = 1) -> int:
    result = number(value, name)
    if not result.is_integer() or not least <= result < 2**63:
        raise DataError(f"{name} must be a whole number of at least {least}, but is {result:g}.")
    return int(result)


def counts(N0: BySpecies, species: Sequence[str]) -> Floats:
    given = by_species(N0, species, "N0")
    start = given.round()
    if (np.abs(given - start) > 1e-9).any() or start.max() > MOST_INDIVIDUALS:
        raise DataError(
            f"N0 is {given.tolist()}, but must be whole numbers of individuals, at most "
            f"{MOST_INDIVIDUALS:g}. Round it; in_individuals() converts a community from other "
            "units."
        )
    return start


def factors(per_unit: BySpecies, species: Sequence[str]) -> Floats:
    result = by_species(per_unit, species, "per_unit")
    if not result.all():
        raise DataError("per_unit, the individuals in one unit, must be above 0 for every species.")
    return result


def ascending(times: ArrayLike) -> Floats:
    result = np.atleast_1d(finite_array(times, "times"))
    if result.ndim != 1 or not len(result) or (np.diff(result) < 0).any():
        raise DataError("times must be a list in ascending order; N0 applies at the first.")
    return result


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed is {seed!r}. Give a whole number of at least 0, or None.") from None


def room(runs: int, rows: int, species: int) -> Ints:
    """An empty array for the result."""
    shape = (whole(runs, "runs"), rows, species)
    try:
        return np.empty(shape, dtype=np.int64)
    except (MemoryError, ValueError):
        raise DataError(
            f"A result of shape {shape} needs {8e-9 * runs * rows * species:.3g} GB, which is "
            "more than this machine has. Ask for fewer or shorter runs."
        ) from None
