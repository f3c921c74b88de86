"""The reference path, about which the guide of the shocks is linear.

It is solved anew at every point, with each shock replaced by a move toward the guide's fixed path.
So the guide need be linear only in the states, and holds along any curved ridge of the parameters.
"""

import numpy as np

from gause_bayes.base.arrays import Floats, Records
from gause_bayes.bayes.density.shocks import Guide
from gause_bayes.compiler.compilation import inlined
from gause_bayes.solver.schedule import Inputs

#: A log reading beyond this is of an absent species, and guides nothing.
LOG_LIMIT = 100.0


@inlined
def steer_to_path(shocks: Records, guide: Guide, inputs: Inputs) -> None:
    """Set ``keep`` and ``shift`` so that each shock closes its share of the gap to the path."""
    for k in range(len(guide.path)):
        s, species, point = shocks[k]["segment"], shocks[k]["species"], guide.path[k]
        inputs.keep[s, species] = 1 - point["share"]
        inputs.shift[s, species] = point["share"] * point["state"]


@inlined
def add_reference(
    shocks: Records,
    guide: Guide,
    arrival: Floats,
    expected: Floats,
    offsets: Floats,
    origins: Floats,
) -> None:
    """Add the solved path to the predictors' ``offsets``, and give its states as ``origins``."""
    for k in range(len(shocks)):
        state = arrival[shocks[k]["segment"], shocks[k]["species"]]
        if state > -np.inf:
            offsets[k] = guide.path[k]["share"] * (state - guide.path[k]["state"])
            origins[k] = state - offsets[k]
    for j in range(len(guide.readings)):
        value = expected[guide.readings[j]["count"]]
        offsets[len(shocks) + j] += min(max(value, -LOG_LIMIT), LOG_LIMIT)


@inlined
def reference_adjoint(
    shocks: Records,
    guide: Guide,
    arrival: Floats,
    expected: Floats,
    d_offsets: Floats,
    d_origins: Floats,
    d_arrival: Floats,
    d_expected: Floats,
) -> None:
    """The adjoint of :func:`add_reference`, which overwrites the last two gradients."""
    d_arrival[:], d_expected[:] = 0.0, 0.0
    for k in range(len(shocks)):
        s, species, share = shocks[k]["segment"], shocks[k]["species"], guide.path[k]["share"]
        if arrival[s, species] > -np.inf:
            d_arrival[s, species] = share * d_offsets[k] + (1 - share) * d_origins[k]
    for j in range(len(guide.readings)):
        count = guide.readings[j]["count"]
        if abs(expected[count]) < LOG_LIMIT:
            d_expected[count] = d_offsets[len(shocks) + j]
