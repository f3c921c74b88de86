"""Values of a model's parameters, in the user's units."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats

#: For each field of ``Parameters``, its variable and dimensions in PyMC, ArviZ and saved files.
VARIABLES = {
    "r": ("r", ("species",)),
    "A": ("a", ("species", "effect_of")),
    "N0": ("N0", ("culture", "species")),
    "pulse": ("pulse", ("addition",)),
    "sigma": ("sigma", ("species",)),
    "process_sigma": ("process_sigma", ("species",)),
    "shock": ("shock", ("cell", "species")),
}


@dataclass(frozen=True, eq=False)
class Parameters:
    """One or more draws of everything that a trajectory and its counts depend on."""

    r: Floats  #: (draws, species)
    A: Floats  #: (draws, species, species)
    N0: Floats  #: (draws, cultures, species): 0 for a species that is not there at the start
    pulse: Floats  #: (draws, pulses): the amounts of the model's pulses, known ones too
    sigma: Floats | None = None  #: (draws, species)
    process_sigma: Floats | None = None  #: (draws, species)
    shock: Floats | None = None  #: (draws, cells, species): jumps in log abundance; see ``Cells``

    def __len__(self) -> int:
        return len(self.r)

    def arrays(self) -> dict[str, Floats]:
        """The arrays that are present, by name."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in found.items() if array is not None}

    def take(self, draws: Any) -> "Parameters":
        """The draws that a slice, a mask or a list of positions picks."""
        return Parameters(**{name: array[draws] for name, array in self.arrays().items()})

    def median(self) -> "Parameters":
        """One draw, made of each parameter's median."""
        return Parameters(
            **{name: np.median(array, axis=0)[None] for name, array in self.arrays().items()}
        )
