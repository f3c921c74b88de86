"""Values of a model's parameters, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import DERIVED, PARAMETERS, POWER, SHRINKAGE

_DECLARED = {
    "A" if name == "a" else name: (name, parameter.dims)
    for name, parameter in PARAMETERS.items()
    if name not in DERIVED
}
#: The fields of typical values, and those that hold each culture's own if they vary.
BY_CULTURE = {
    name: f"{name}_by_culture"
    for name, (variable, dims) in _DECLARED.items()
    if PARAMETERS[variable].may_vary and "culture" not in dims
}
#: For each field of ``Parameters``, its variable and dimensions in PyMC, ArviZ and saved files.
VARIABLES = {
    **_DECLARED,
    "shock": ("shock", ("cell", "species")),
    "N0_typical": ("N0_typical", ("species",)),
    "coefficient": ("coefficient", ("coefficient_of",)),
    "group_sd": ("group_sd", ("group_sd_of",)),
    "deviation": ("deviation", ("deviation_of",)),
    **{
        by_culture: (f"{_DECLARED[name][0]}_by_culture", ("culture", *_DECLARED[name][1]))
        for name, by_culture in BY_CULTURE.items()
    },
}
#: The fields whose last axis is that of ``Design.channels``.
BY_CHANNEL = ("baseline", "sigma", "sigma_by_culture", POWER)


def variables(pooled: Sequence[str]) -> dict[str, tuple[str, tuple[str, ...]]]:
    """``VARIABLES``, for a design that may have more channels than species."""
    named = dict(VARIABLES)
    for name in BY_CHANNEL if pooled else ():
        variable, dims = named[name]
        named[name] = variable, (*dims[:-1], "measured")
    return named


@dataclass(frozen=True, eq=False)
class Parameters:
    """One or more draws of everything that a trajectory and its counts depend on."""

    r: Floats  #: (draws, species)
    A: Floats  #: (draws, species, species)
    N0: Floats  #: (draws, cultures, species): 0 for a species that is not there at the start
    pulse: Floats  #: (draws, pulses): the amounts of the model's pulses, known ones too
    sigma: Floats | None = None  #: (draws, channels)
    noise_power: Floats | None = None  #: (draws, channels)
    process_sigma: Floats | None = None  #: (draws, species)
    shock: Floats | None = None  #: (draws, cells, species): jumps in log abundance; see ``Cells``
    effect: Floats | None = None  #: (draws, perturbations, species)
    baseline: Floats | None = None  #: (draws, channels)
    shrinkage: Floats | None = None  #: (draws, 4): see ``shrinkage.TERMS``
    # The rest are there only if something varies: see ``Variation``.
    N0_typical: Floats | None = None  #: (draws, species): 0 where each start is its own parameter
    coefficient: Floats | None = None  #: (draws, fixed effects)
    group_sd: Floats | None = None  #: (draws, random effects)
    deviation: Floats | None = None  #: (draws, groups of all the random effects)
    r_by_culture: Floats | None = None  #: (draws, cultures, species)
    A_by_culture: Floats | None = None  #: (draws, cultures, species, species)
    sigma_by_culture: Floats | None = None  #: (draws, cultures, channels)
    #: The values of the declared terms, such as ``h``, and those by culture of any that vary.
    others: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> "Parameters":
        """The inverse of :meth:`arrays`."""
        others = {name: array for name, array in arrays.items() if name not in _FIELDS}
        return cls(**{name: arrays[name] for name in _FIELDS if name in arrays}, others=others)

    def __len__(self) -> int:
        return len(self.r)

    def get(self, name: str) -> Any:
        """The array of that name, or ``None`` if there is none."""
        return getattr(self, name) if name in _FIELDS else self.others.get(name)

    def arrays(self) -> dict[str, Floats]:
        """The arrays that are present, by name."""
        return {name: array for name in VARIABLES if (array := self.get(name)) is not None}

    @property
    def terms(self) -> dict[str, Floats]:
        """The typical values of the terms beyond Lotka–Volterra."""
        return {name: self.others[name] for name in TERMS if name in self.others}

    def updated(self, arrays: Mapping[str, Floats]) -> "Parameters":
        """A copy with these arrays in place of its own."""
        return Parameters.of({**self.arrays(), **arrays})

    def plain(self, culture: int | None = None) -> "Parameters":
        """With one set of rates for all cultures: the typical ones, or those of ``culture``."""
        arrays = self.arrays()
        for name, by_culture in BY_CULTURE.items():
            if culture is not None and by_culture in arrays:
                arrays[name] = arrays[by_culture][:, culture]
        kept = {*_DECLARED, "shock"} - {SHRINKAGE}
        return Parameters.of({name: array for name, array in arrays.items() if name in kept})

    def take(self, draws: Any) -> "Parameters":
        """The draws that a slice, a mask or a list of positions picks."""
        return Parameters.of({name: array[draws] for name, array in self.arrays().items()})

    def median(self) -> "Parameters":
        """One draw, made of each parameter's median."""
        arrays = self.arrays().items()
        return Parameters.of({name: np.median(array, axis=0)[None] for name, array in arrays})


_FIELDS = tuple(entry.name for entry in fields(Parameters) if entry.name != "others")
