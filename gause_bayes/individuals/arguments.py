"""Checks of the arguments that the simulations share."""

from collections.abc import Sequence

import numpy as np

from gause_bayes.base.arrays import BySpecies, Floats, Ints, by_species
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError

#: The kernels hold counts as floats, which are exact well beyond this.
MOST_INDIVIDUALS = 1e15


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
