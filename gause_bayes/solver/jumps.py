"""What happens to the state where a segment begins, and the adjoint of that. See ``Inputs``."""

import math

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.compiler.compilation import inlined
from gause_bayes.solver.schedule import Inputs, Schedule


@inlined
def after_jump(inputs: Inputs, arrival: Floats, s: int, p: int) -> float:
    """The log abundance with which species ``p`` begins segment ``s``."""
    added = float(inputs.added[s, p])
    if arrival[s, p] == -np.inf:  # A shock or a transfer leaves an absent species absent.
        return added
    x = float(inputs.keep[s, p] * arrival[s, p] + inputs.shift[s, p])
    if x == -np.inf:
        return added
    if added == -np.inf:
        return x
    return (x if x > added else added) + math.log1p(math.exp(-abs(x - added)))


@inlined
def shares(inputs: Inputs, arrival: Floats, s: int, p: int) -> tuple[float, float]:
    """The parts of the population after a jump that were there before it, and that it added."""
    added = inputs.added[s, p]
    if added == -np.inf:
        return (0.0 if arrival[s, p] == -np.inf else 1.0), 0.0
    new = math.exp(added - after_jump(inputs, arrival, s, p))
    return 1.0 - new, new


@inlined
def jump_adjoint(
    schedule: Schedule,
    inputs: Inputs,
    arrival: Floats,
    c: int,
    s: int,
    d_arrival: Floats,
    d_added: Floats,
    d_shift: Floats,
    d_state: Floats,
) -> None:
    """Take ``d_state``, by species, back through a jump, and fill in the jump's adjoints."""
    for i in range(schedule.size[c]):
        p = schedule.members[c, i]
        old, new = shares(inputs, arrival, s, p)
        d_added[s, p] += d_state[p] * new
        d_shift[s, p] = d_state[p] * old
        d_state[p] = d_shift[s, p] * inputs.keep[s, p] + d_arrival[s, p]
