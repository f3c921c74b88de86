"""The compiled simulations.

Of n species, event k < n is a birth of species k, and event n + k is a death of it. An
individual's rates are ``base + x @ effects``, with ``base (2 n,)`` and ``effects (n, 2 n)``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.compiler.compilation import compiled

#: The discrete chains advance this many runs side by side. Each step of a run waits for the one
#: before, but a step of many runs is one loop that the processor can vectorise (SIMD).
LANES = 16
#: A tuple with an entry for each lane: its length is a constant that the compiler can use.
Width = tuple[int, ...]
#: They write out this many steps at a time, so that each run's part of the result is contiguous.
BLOCK = 64
#: A kernel pauses after about so many events × species, so that Ctrl-C is heard.
WORK = 10_000_000
#: Shocks of process noise come this often, in the time scale of the fastest rate.
_SHOCK_GAP = 0.05


@compiled
def chain(
    base: Floats,
    effects: Floats,
    state: Floats,
    sites: float,
    rock_rate: float,
    rng: np.random.Generator,
    out: Ints,
    begin: int,
    end: int,
    width: Width,
) -> None:
    """Advance the counts ``state (n, runs)``, and fill those steps of ``out (runs, steps, n)``.

    They are zero-sum chains, or event chains if ``sites`` is 0.
    """
    lanes, n = len(width), out.shape[2]
    # The compiler vectorises over ``x`` because it knows its width.
    x, sums, past = np.empty((n, lanes)), np.zeros((2 * n + 1, lanes)), np.empty((BLOCK, n, lanes))
    picks, rocks = np.empty(lanes), np.empty(lanes)

    # Closures, which are inlined: passing arrays to a function would cost more than the step.
    def weigh(first: int, last: int) -> None:
        """Put the running totals of these events' rates in the rows of ``sums`` after row 0."""
        for event in range(first, last):
            row, i = event - first + 1, event if event < n else event - n
            rate = base[event]
            for lane in range(lanes):
                sums[row, lane] = rate
            for j in range(n):
                effect = effects[j, event]
                if effect:
                    for lane in range(lanes):
                        sums[row, lane] += effect * x[j, lane]
            for lane in range(lanes):
                sums[row, lane] = sums[row - 1, lane] + sums[row, lane] * x[i, lane]

    def apply(first: int, change: float) -> None:
        """Change, in each lane, the species whose stretch of ``sums`` holds its pick."""
        for i in range(n):
            for lane in range(lanes):
                low, high = sums[first + i, lane], sums[first + i + 1, lane]
                x[i, lane] += change * ((low <= picks[lane]) & (picks[lane] < high))

    for i in range(n):
        for lane in range(lanes):
            x[i, lane] = state[i, lane]
    for first in range(begin, end, BLOCK):
        count = min(BLOCK, end - first)
        for step in range(count):
            for i in range(n):
                for lane in range(lanes):
                    past[step, i, lane] = x[i, lane]
            if not sites:
                weigh(0, 2 * n)
                for lane in range(lanes):
                    picks[lane] = rng.random() * sums[2 * n, lane]
                apply(0, 1.0)
                apply(n, -1.0)
                continue
            for lane in range(lanes):
                rocks[lane] = sites
            for i in range(n):
                for lane in range(lanes):
                    rocks[lane] -= x[i, lane]
            weigh(n, 2 * n)
            for lane in range(lanes):
                picks[lane] = rng.random() * (sums[n, lane] + rock_rate * rocks[lane])
            apply(0, -1.0)
            for lane in range(lanes):
                # The rocks after the death, plus one: the sites that no individual now holds.
                rocks[lane] += picks[lane] < sums[n, lane]
            weigh(0, n)
            for lane in range(lanes):
                pick = rng.random() * (sums[n, lane] + rock_rate * rocks[lane])
                picks[lane] = pick if rocks[lane] else np.inf  # Nothing died, so there is no room.
            apply(0, 1.0)
        for lane in range(lanes):
            for step in range(count):
                for i in range(n):
                    out[lane, first + step, i] = np.int64(past[step, i, lane])
    for i in range(n):
        for lane in range(lanes):
            state[i, lane] = x[i, lane]


class Runs(NamedTuple):
    """The results of runs in continuous time."""

    counts: Ints  #: (runs, times, species)
    lost: Floats  #: (runs, species): the time of dying out, or inf
    reached: Floats  #: (runs,): where the bound on events cut the run short, or inf


@compiled
def gillespie(
    draws: tuple[Floats, Floats, Floats, Floats],
    draw: Ints,
    times: Floats,
    max_events: int,
    rng: np.random.Generator,
    out: Runs,
    stop: Bools,
) -> Iterator[int]:
    """Fill ``out`` by Gillespie's direct method, with a run for each entry of ``draw``.

    ``draws`` are those of ``base``, ``effects``, the start and ``process_sigma``. It yields how
    many runs are made: after each ``WORK``, after a run that is cut short, and at the end.
    ``stop[0]`` ends it early.
    """
    n, work = out.lost.shape[1], 0
    x, rates, sums = np.empty(n), np.empty(2 * n), np.empty(2 * n)
    for run in range(len(draw)):
        base, effects = draws[0][draw[run]], draws[1][draw[run]]
        for i in range(n):
            x[i] = draws[2][draw[run], i]
        t, row, stale = 0.0, 0, True
        sigma, parts = draws[3][draw[run]], np.zeros(n)
        gap = _SHOCK_GAP / (base.max() + sigma.max() ** 2) if sigma.any() else np.inf
        next_shock = gap / 2
        for events in range(max_events + 1):
            if (work := work + n) > WORK:
                work = 0
                yield run
                if stop[0]:
                    return
            if stale:  # Updates leave rounding error, where a loss should leave a rate of just 0.
                for event in range(2 * n):
                    rates[event] = base[event]
                    for j in range(n):
                        rates[event] += effects[j, event] * x[j]
            total = 0.0
            for event in range(2 * n):
                total += rates[event] * x[event - n * (event >= n)]
                sums[event] = total
            following = t + rng.standard_exponential() / total if total > 0 else np.inf
            if next_shock < following and x.any():
                following = next_shock
            while row < len(times) and (times[row] < following or times[row] == times[0]):
                for i in range(n):
                    out.counts[run, row, i] = np.int64(x[i])
                row, work = row + 1, work + n
            if row == len(times) or events == max_events or total == np.inf:
                break
            if following == next_shock:
                t, next_shock, stale = following, following + gap, True
                for i in range(n):
                    if not x[i]:
                        continue
                    # What rounding leaves over is kept, or small shocks would never tell.
                    exact = (x[i] + parts[i]) * np.exp(sigma[i] * gap**0.5 * rng.standard_normal())
                    x[i] = np.floor(exact + 0.5)
                    parts[i] = exact - x[i]
                    if not x[i]:
                        out.lost[run, i] = t
                continue
            pick, event = rng.random() * total, 0
            for k in range(2 * n - 1):
                event += sums[k] <= pick
            i, change = event - n * (event >= n), 1.0 - 2.0 * (event >= n)
            x[i] += change
            for k in range(2 * n):
                rates[k] += change * effects[i, k]
            t, stale = following, x[i] == 0
            if stale:
                out.lost[run, i] = t
        if row < len(times):
            out.reached[run] = t
            yield run + 1
    yield len(draw)
