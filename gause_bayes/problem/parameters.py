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
    "N0_typical": ("N0_typical", ("species",)),
    "coefficient": ("coefficient", ("coefficient_of",)),
    "group_sd": ("group_sd", ("group_sd_of",)),
    "deviation": ("deviation", ("deviation_of",)),
    "r_by_culture": ("r_by_culture", ("culture", "species")),
    "A_by_culture": ("a_by_culture", ("culture", "species", "effect_of")),
    "sigma_by_culture": ("sigma_by_culture", ("culture", "species")),
}
#: The fields of typical values, and those that hold each culture's own if they vary.
BY_CULTURE = {"r": "r_by_culture", "A": "A_by_culture", "sigma": "sigma_by_culture"}
_PLAIN = ("r", "A", "N0", "pulse", "sigma", "process_sigma", "shock")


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
    # The rest are there only if something varies: see ``Variation``.
    N0_typical: Floats | None = None  #: (draws, species): 0 where each start is its own parameter
    coefficient: Floats | None = None  #: (draws, fixed effects)
    group_sd: Floats | None = None  #: (draws, random effects)
    deviation: Floats | None = None  #: (draws, groups of all the random effects)
    r_by_culture: Floats | None = None  #: (draws, cultures, species)
    A_by_culture: Floats | None = None  #: (draws, cultures, species, species)
    sigma_by_culture: Floats | None = None  #: (draws, cultures, species)

    def __len__(self) -> int:
        return len(self.r)

    def arrays(self) -> dict[str, Floats]:
        """The arrays that are present, by name."""
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in found.items() if array is not None}

    def plain(self, culture: int | None = None) -> "Parameters":
        """With one set of rates for all cultures: the typical ones, or those of ``culture``."""
        arrays = self.arrays()
        for name, own in BY_CULTURE.items():
            if culture is not None and own in arrays:
                arrays[name] = arrays[own][:, culture]
        return Parameters(**{name: arrays[name] for name in _PLAIN if name in arrays})

    def take(self, draws: Any) -> "Parameters":
        """The draws that a slice, a mask or a list of positions picks."""
        return Parameters(**{name: array[draws] for name, array in self.arrays().items()})

    def median(self) -> "Parameters":
        """One draw, made of each parameter's median."""
        return Parameters(
            **{name: np.median(array, axis=0)[None] for name, array in self.arrays().items()}
        )
