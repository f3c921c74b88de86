"""Compiled code: growth at many states, and many runs through one lap each.

A state ``x`` is log abundance, or -inf for an absent species. ``draw`` names each state's rates.
"""

import math
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import compiled, linked
from gause_bayes.solver.curved import FIELDS, G, X, gather, growth, prepare, term_count
from gause_bayes.solver.driving import Solution
from gause_bayes.solver.runge_kutta import LAST, STAGES, integrate, output_weights
from gause_bayes.solver.schedule import Inputs, Schedule
from gause_bayes.solver.taylor import BEGIN, END, SOLVED, TAPE_FULL

#: How a lap ended. ``CUT_SHORT`` is for want of steps, and ``FAILED`` is the solver's failure.
CUT_SHORT, COMPLETE, ESCAPED, FAILED = 0, 1, 2, 3
#: The steps that the solver may try in order to fill its tape once.
_MOST_TRIES = 2000


class Course(NamedTuple):
    """What all the runs of a stack share. The arrays of species have a first axis of draws."""

    r: Floats
    A: Floats
    extra: Floats
    floor: Floats  #: below this ``x``, a species has run out
    ceiling: Floats  #: above this, it grows without bound
    gaps: Floats  #: the time after each of a lap's transfers; without transfers, one endless gap
    log_keep: Floats  #: (gaps, species)


class Laps(NamedTuple):
    """A row for each run. A lap goes through the transfers, or else to a species' next peak."""

    x: Floats  #: at the lap's end
    low: Floats  #: the least ``x`` on the way
    high: Floats
    area: Floats  #: the integral of abundance over time
    gain: Floats  #: that of an absent species' per-capita growth
    time: Floats
    steps: Ints
    status: Ints


@compiled
def growth_at(r: Floats, A: Floats, extra: Floats, draw: Ints, x: Floats) -> Floats:
    """Per-capita growth ``(states, species)``. That of an absent species is its limit when rare."""
    n = r.shape[1]
    terms, stage = np.empty((n, term_count(n))), np.empty((1, FIELDS * n))
    found, everyone, scratch = np.empty(x.shape), np.arange(n), np.empty((2, n))
    for k in range(len(x)):
        if k == 0 or draw[k] != draw[k - 1]:
            gather(r, A, extra, draw[k], everyone, n, terms)
            prepare(n, terms)
        for i in range(n):
            stage[0, FIELDS * i + X] = x[k, i]
        _evaluate(n, terms, stage, scratch)
        for i in range(n):
            found[k, i] = stage[0, FIELDS * i + G]
    return found


@linked
def _evaluate(n: int, terms: Floats, stage: Floats, scratch: Floats) -> None:
    growth(n, terms, 0.0, stage, np.uint64(0), scratch)  # type: ignore[arg-type]


@linked
def _within(stages: Floats, first: int, place: int, weights: Floats) -> float:
    """The ``x`` in one place of the tape, at the moment that has these weights."""
    total = stages[first, FIELDS * place + X]
    for k in range(STAGES):
        total += weights[k] * stages[first + k, FIELDS * place + G]
    return float(total)


@compiled
def run_laps(
    course: Course,
    draw: Ints,
    lead: Ints,
    allowed: Ints,
    tolerance: float,
    schedule: Schedule,
    tape: Solution,
    laps: Laps,
) -> None:
    """Move ``laps.x`` on, and add to the rest. A run takes about ``allowed`` steps at most.

    It stops at the first peak of its ``lead`` species that follows a trough; -1 is no species.
    """
    n = course.r.shape[1]
    terms, stage = np.empty((n, term_count(n))), np.empty((1, FIELDS * n))
    everyone, scratch, weights = np.arange(n), np.empty((2, n)), np.empty(STAGES)
    added, keep, shift = np.empty((1, n)), np.ones((1, n)), np.zeros((1, n))
    place, none, stages = np.empty(n, np.int64), np.empty(0, np.int64), tape.series
    for k in range(len(draw)):
        d, x, risen = draw[k], laps.x[k], False
        gather(course.r, course.A, course.extra, d, everyone, n, terms)
        prepare(n, terms)
        own = slice(d, d + 1)
        inputs = Inputs(course.r[own], course.A[own], course.extra[own], added, keep, shift, none)
        leg, left, status = -1, 0.0, CUT_SHORT
        while status == CUT_SHORT and laps.steps[k] < allowed[k]:
            if left <= 0:
                leg += 1
                left = course.gaps[leg]
                for i in range(n):
                    x[i] += course.log_keep[leg, i]
                    laps.low[k, i] = min(laps.low[k, i], x[i])
            alive = 0
            for i in range(n):
                added[0, i], place[i] = x[i], alive if x[i] > -np.inf else -1
                alive += x[i] > -np.inf
            schedule.end[0] = left
            solved = integrate(schedule, inputs, tolerance, _MOST_TRIES, tape)
            taken = len(tape.clock) if solved == TAPE_FULL else tape.first_step[1]
            laps.steps[k] += taken + 1
            if solved != TAPE_FULL and solved != SOLVED and not taken:
                status = FAILED
            for step in range(taken):
                first, h = step * STAGES, tape.clock[step, END] - tape.clock[step, BEGIN]
                elapsed, ran_out = h, False
                if lead[k] >= 0 and place[lead[k]] >= 0:
                    column = FIELDS * place[lead[k]] + G
                    before, after = stages[first, column], stages[first + LAST, column]
                    risen = risen or before <= 0 < after
                    if risen and before > 0 >= after:
                        status = COMPLETE
                        elapsed = _peak(lead[k], terms, stages, first, h, place, stage, scratch)
                _tally(laps, k, stages, first, elapsed, h, place, weights)
                for at in range(STAGES if alive < n else 0):
                    for i in range(n):
                        there = stages[first + at, FIELDS * max(place[i], 0) + X]
                        stage[0, FIELDS * i + X] = there if place[i] >= 0 else -np.inf
                    _evaluate(n, terms, stage, scratch)
                    for i in range(n):
                        laps.gain[k, i] += weights[at] * stage[0, FIELDS * i + G]
                for i in range(n):
                    if x[i] > course.ceiling[d, i]:
                        status = ESCAPED
                    if -np.inf < x[i] < course.floor[d, i]:
                        x[i], ran_out = -np.inf, True
                left = schedule.end[0] - tape.clock[step, END]
                if status != CUT_SHORT or ran_out:
                    break
            if status == CUT_SHORT and left <= 0 and leg == len(course.gaps) - 1:
                if lead[k] >= 0:
                    break
                status = COMPLETE
        laps.status[k] = status


@linked
def _peak(
    lead: int,
    terms: Floats,
    stages: Floats,
    first: int,
    h: float,
    place: Ints,
    stage: Floats,
    scratch: Floats,
) -> float:
    """How far into a step the ``lead`` species stops growing, by the secant method."""
    n, column, weights = len(place), FIELDS * place[lead] + G, np.empty(STAGES)
    old, old_rate, new, new_rate = 0.0, stages[first, column], h, stages[first + LAST, column]
    for _ in range(6):
        if new_rate == old_rate:
            break
        guess = new - new_rate * (new - old) / (new_rate - old_rate)
        old, old_rate, new = new, new_rate, min(max(guess, 0.0), h)
        output_weights(new, h, weights)
        for i in range(n):
            there = _within(stages, first, place[i], weights) if place[i] >= 0 else -np.inf
            stage[0, FIELDS * i + X] = there
        _evaluate(n, terms, stage, scratch)
        new_rate = stage[0, FIELDS * lead + G]
    return new


@linked
def _tally(
    laps: Laps,
    k: int,
    stages: Floats,
    first: int,
    elapsed: float,
    h: float,
    place: Ints,
    weights: Floats,
) -> None:
    """Take run ``k`` so far into a step, and leave that moment's ``weights``."""
    for i in range(len(place)):
        if place[i] >= 0:
            column = FIELDS * place[i] + G
            before, after = stages[first, column], stages[first + LAST, column]
            if before * after < 0:
                output_weights(min(h * before / (before - after), elapsed), h, weights)
                turn = _within(stages, first, place[i], weights)
                laps.low[k, i] = min(laps.low[k, i], turn)
                laps.high[k, i] = max(laps.high[k, i], turn)
    output_weights(elapsed, h, weights)
    laps.time[k] += elapsed
    for i in range(len(place)):
        if place[i] >= 0:
            x = laps.x[k, i] = _within(stages, first, place[i], weights)
            laps.low[k, i], laps.high[k, i] = min(laps.low[k, i], x), max(laps.high[k, i], x)
            for at in range(STAGES):
                if weights[at]:
                    N = math.exp(stages[first + at, FIELDS * place[i] + X])
                    laps.area[k, i] += weights[at] * N
