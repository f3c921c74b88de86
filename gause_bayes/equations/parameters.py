"""Every group of parameters that a model may have, declared once."""

import math

from gause_bayes.equations.declarations import PAIR, SPECIES, Derived, Parameter, Unit
from gause_bayes.equations.forms import TERMS

#: Under an exponent ``q``, the unit of a feeding ``a`` depends on it. This form has a fixed unit.
AT_MEAN = "a_at_mean"
#: The terms of the prior that many interactions share.
SHRINKAGE = "shrinkage"
#: The exponent of Taylor's power law, by which the variance of a reading grows with its mean.
POWER = "noise_power"
#: The groups of the user's equations: all their parameters, and the shorthands of those alone.
PARAMETER, SHORTHAND = "parameter", "shorthand"

_RATE, _ABUNDANCE = Unit(time=-1), Unit(abundance=1)
_INTERACTION, _RATIO = Unit(time=-1, partner=-1), Unit(abundance=1, partner=-1)

_DECLARED = [
    Parameter(
        "r",
        "growth rate when every species is rare, per unit of time",
        SPECIES,
        _RATE,
        lower=-math.inf,
        may_vary=True,
    ),
    Parameter(
        "a",
        "in a[i,j], the effect of one unit of j on the per-capita growth of i",
        PAIR,
        _INTERACTION,
        lower=-math.inf,
        may_vary=True,
    ),
    Derived(
        "K",
        "carrying capacity, the abundance reached alone",
        SPECIES,
        _ABUNDANCE,
        may_vary=True,
        factor=lambda value, cell: -value("r", cell.i),
        divides=True,
    ),
    Derived(
        "alpha",
        "in alpha[i,j], how many of i one of j counts for, in crowding i",
        PAIR,
        _RATIO,
        lower=-math.inf,
        may_vary=True,
        factor=lambda value, cell: 1 / value("a", cell.i, cell.i),
    ),
    Derived(
        AT_MEAN,
        "a times the prey's mean abundance to the power q",
        PAIR,
        _INTERACTION,
        lower=-math.inf,
        # In scaled units, where the prey's mean is 1, the solver takes this in place of a.
        factor=lambda value, cell: cell.mean_prey ** value("q", cell.predator),
    ),
    Derived(
        "e",
        "in e[c,p], how many of c come from one p that is eaten",
        PAIR,
        _RATIO,
        may_vary=True,
        factor=lambda value, cell: -1 / value("a", cell.j, cell.i),
    ),
    *TERMS.values(),
    # The equations set their units, and the model their signs.
    Parameter(
        PARAMETER,
        "a parameter of your own equations",
        ("parameter_of",),
        Unit(),
        lower=-math.inf,
        may_vary=True,
    ),
    Parameter(
        "N0",
        "abundance at the culture's start",
        ("culture", "species"),
        _ABUNDANCE,
        logged=True,
        may_vary=True,
    ),
    Parameter("pulse", "the amount added at that time", ("addition",), _ABUNDANCE, logged=True),
    Parameter(
        "effect",
        "in effect[p,i], what the perturbation p adds to the per-capita growth of i",
        ("perturbation", "species"),
        _RATE,
        lower=-math.inf,
    ),
    # The observation model sets the units of these two.
    Parameter("baseline", "the blank, which is part of every reading", SPECIES, Unit()),
    Parameter(
        "sigma",
        "the scatter of counts about the curve, on the scale of the noise model",
        SPECIES,
        Unit(),
        logged=True,
        may_vary=True,
    ),
    Parameter(
        POWER,
        "the variance of a count grows as its mean to this power: 1 for sampling, 2 in proportion",
        SPECIES,
        Unit(),
    ),
    Parameter(
        "process_sigma",
        "the size of the shocks to log abundance, per square root of time",
        SPECIES,
        Unit(time=-0.5),
    ),
    Parameter(
        SHRINKAGE,
        "the terms of the prior that the interactions share, learnt from the data",
        ("shrinkage_of",),
        Unit(),
        lower=-math.inf,
    ),
]
#: By name, in the order of a comparison's rows.
PARAMETERS = {parameter.name: parameter for parameter in _DECLARED}
DERIVED = {
    name: parameter for name, parameter in PARAMETERS.items() if isinstance(parameter, Derived)
}
