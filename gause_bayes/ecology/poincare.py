"""Compiled code: rates at many states, and one return of the Poincaré map for many runs.

A state ``x`` is log abundance, or -inf for an absent species. ``draw`` names each state's rates.
"""

import math
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.compiler.compilation import compiled, linked
from gause_bayes.solver.programs import ABSENT, call, gather, load_values, programs_at
from gause_bayes.solver.runge_kutta import LAST, STAGES, integrate, interpolate, output_weights
from gause_bayes.solver.schedule import BEGIN, END, SOLVED, TAPE_FULL, Inputs, Schedule, allocate

#: How a return ended. ``CUT_SHORT`` is for want of steps, and ``FAILED`` is the solver's failure.
CUT_SHORT, COMPLETE, ESCAPED, FAILED = 0, 1, 2, 3
#: The solver's steps between two looks at a run, and those that it may try in order to take them.
_TAPE, _MOST_TRIES = 16, 2000
#: A rise of less than this in one step may be the solver's error, and leads to no peak.
_LEAST_RISE = 1e-5


class Setup(NamedTuple):
    """What all the runs of a stack share. The arrays of species have a first axis of draws."""

    r: Floats
    A: Floats
    extra: Floats
    floor: Floats  #: below this ``x``, a species has run out
    ceiling: Floats  #: above this, it grows without bound
    gaps: Floats  #: the time after each transfer of a return; without transfers, one endless gap
    log_keep: Floats  #: (gaps, species)


class Returns(NamedTuple):
    """A row for each run, which goes through the transfers, or else to a species' next peak."""

    x: Floats  #: at the end
    low: Floats  #: the least ``x`` on the way
    high: Floats
    area: Floats  #: the integral of abundance over time
    gain: Floats  #: the integral of an absent species' per-capita growth
    time: Floats
    steps: Ints
    status: Ints


@compiled
def rates_at(address: int, r: Floats, A: Floats, extra: Floats, draw: Ints, x: Floats) -> Floats:
    """Per-capita growth ``(states, species)``. That of an absent species is its limit when rare."""
    programs, n, growth = programs_at(address), r.shape[1], np.empty(x.shape)
    values, stage = np.empty(programs.values), np.empty((1, programs.stage))
    for k in range(len(x)):
        if k == 0 or draw[k] != draw[k - 1]:
            gather(programs, 0, r, A, extra, draw[k], values)
            call(programs.entries[0]["prepare"], 0.0, values, stage, 0, values)
        for i in range(n):
            stage[0, i] = ABSENT if x[k, i] == -np.inf else x[k, i]
        call(programs.entries[0]["rates"], 0.0, values, stage, 0, values)
        for i in range(n):
            growth[k, i] = stage[0, n + i]
    return growth


@compiled
def iterate_map(
    setup: Setup,
    draw: Ints,
    lead: Ints,
    allowed: Ints,
    address: int,
    schedule: Schedule,
    tolerance: float,
    returns: Returns,
) -> None:
    """Move ``returns.x`` on, and add to the rest. A run takes about ``allowed`` steps at most.

    It stops at the first peak of its ``lead`` species that follows a trough; -1 is no species.
    """
    programs, n, weights = programs_at(address), setup.r.shape[1], np.empty(STAGES)
    tape = allocate(schedule, _TAPE, _TAPE * STAGES, programs.stage)
    values, stage = np.empty(programs.values), np.empty((1, programs.stage))
    added, keep, shift = np.empty((1, n)), np.ones((1, n)), np.zeros((1, n))
    stages, rates = tape.series, programs.entries[0]["rates"]
    for k in range(len(draw)):
        d, x, fallen, risen = draw[k], returns.x[k], False, False
        r, A, extra = setup.r[d : d + 1], setup.A[d : d + 1], setup.extra[d : d + 1]
        inputs = Inputs(r, A, extra, added, keep, shift, address)
        load_values(programs, 0, inputs, 0, values, stage)
        leg, left, status = -1, 0.0, CUT_SHORT
        while status == CUT_SHORT and returns.steps[k] < allowed[k]:
            if left <= 0:
                leg += 1
                left = setup.gaps[leg]
                for i in range(n):
                    x[i] += setup.log_keep[leg, i]
                    returns.low[k, i] = min(returns.low[k, i], x[i])
            for i in range(n):
                added[0, i] = x[i]
            schedule.end[0] = left
            solved = integrate(schedule, inputs, tolerance, _MOST_TRIES, tape)
            taken = len(tape.clock) if solved == TAPE_FULL else tape.first_step[1]
            returns.steps[k] += taken + 1
            if solved != TAPE_FULL and solved != SOLVED and not taken:
                status = FAILED
            for step in range(taken):
                first, h = step * STAGES, tape.clock[step, END] - tape.clock[step, BEGIN]
                elapsed, ran_out = h, False
                if lead[k] >= 0 and x[lead[k]] > -np.inf:
                    column = n + lead[k]
                    before, after = stages[first, column], stages[first + LAST, column]
                    fallen = fallen or before <= 0
                    risen = risen or (fallen and after * h > _LEAST_RISE)
                    if risen and before > 0 >= after:
                        status = COMPLETE
                        elapsed = _peak(lead[k], n, rates, values, stages, first, h, stage)
                _tally(returns, k, stages, first, elapsed, h, weights)
                for i in range(n):
                    if x[i] > setup.ceiling[d, i]:
                        status = ESCAPED
                    if -np.inf < x[i] < setup.floor[d, i]:
                        x[i], ran_out = -np.inf, True
                left = schedule.end[0] - tape.clock[step, END]
                if status != CUT_SHORT or ran_out:
                    break
            if status == CUT_SHORT and left <= 0 and leg == len(setup.gaps) - 1:
                if lead[k] >= 0:
                    break
                status = COMPLETE
        returns.status[k] = status


@linked
def _peak(
    lead: int,
    n: int,
    rates: int,
    values: Floats,
    stages: Floats,
    first: int,
    h: float,
    stage: Floats,
) -> float:
    """How far into a step the ``lead`` species stops growing, by the secant method."""
    column, weights = n + lead, np.empty(STAGES)
    old, old_rate, new, new_rate = 0.0, stages[first, column], h, stages[first + LAST, column]
    for _ in range(6):
        if new_rate == old_rate:
            break
        guess = new - new_rate * (new - old) / (new_rate - old_rate)
        old, old_rate, new = new, new_rate, min(max(guess, 0.0), h)
        output_weights(new, h, weights)
        for i in range(n):
            stage[0, i] = max(interpolate(stages, first, n, i, weights), ABSENT)
        call(rates, 0.0, values, stage, 0, values)
        new_rate = stage[0, column]
    return new


@linked
def _tally(
    returns: Returns, k: int, stages: Floats, first: int, elapsed: float, h: float, weights: Floats
) -> None:
    """Advance run ``k`` by the time ``elapsed`` into a step, and update its range and integrals."""
    n = returns.x.shape[1]
    for i in range(n):
        before, after = stages[first, n + i], stages[first + LAST, n + i]
        if before * after < 0:
            output_weights(min(h * before / (before - after), elapsed), h, weights)
            turn = interpolate(stages, first, n, i, weights)
            returns.low[k, i], returns.high[k, i] = (
                min(returns.low[k, i], turn),
                max(returns.high[k, i], turn),
            )
    output_weights(elapsed, h, weights)
    returns.time[k] += elapsed
    for i in range(n):
        x = returns.x[k, i] = interpolate(stages, first, n, i, weights)
        returns.low[k, i], returns.high[k, i] = (
            min(returns.low[k, i], x),
            max(returns.high[k, i], x),
        )
        for at in range(STAGES):
            if weights[at]:
                returns.area[k, i] += weights[at] * math.exp(stages[first + at, i])
                returns.gain[k, i] += weights[at] * stages[first + at, n + i]
