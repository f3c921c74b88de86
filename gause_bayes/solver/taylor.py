"""The kernel of the Lotka–Volterra equations: adaptive Taylor steps in log abundance.

With ``x = log N`` and ``g = dx/dt = r + A N``, the Taylor coefficients obey
``g_k = A N_k`` (plus ``r`` for k = 0) and ``(k + 1) N_{k+1} = Σ_j g_j N_{k-j}``.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.compiler.compilation import compiled, inlined, linked, unrolled
from gause_bayes.compiler.scratch import scratch
from gause_bayes.solver.jumps import after_jump
from gause_bayes.solver.schedule import (
    BEGIN,
    BLEW_UP,
    END,
    SOLVED,
    TAPE_FULL,
    Inputs,
    Schedule,
    Solution,
    allocate,
    enters,
    most_members,
    rare_growth,
)
from gause_bayes.solver.simd import (
    LANES,
    add_combination,
    add_product,
    bits_of,
    float_of,
    load,
    padded,
    product,
    spread,
    store,
)

ORDER = 10
OF_N, OF_G = 0, 1
#: The rows of the scratch array ``x``: the state, that at an output, and each sum of ``|a N|``.
STATE, OUTPUT, CROWDING = 0, 1, 2

#: The entries after a vector that ``add_combination`` may read.
SPARE = 3 * LANES

#: Past 32 MB, glibc fetches fresh pages for each record, which takes longer than the solving.
REUSED_BYTES = 28_000_000
INVERSE = 1.0 / np.arange(1, ORDER + 1)
_FACTORIAL = float(math.factorial(ORDER + 1))
#: A float's bits grow by 2⁵² as it doubles, and lag its logarithm by up to 0.0861 of a doubling.
_BITS_OF_ONE, _MOST_EXCESS = 1023 * 2**52, round(0.0861 * 2**52)


@inlined
def place(m: int, which: int, k: int, i: int) -> int:
    """Where a step of ``m`` species keeps species ``i``'s coefficient ``k``, ``OF_N`` or ``OF_G``.

    With all in one row and ``m`` constant, the compiler can hold them in registers.
    """
    return (2 * k + which) * padded(m) + i


@inlined
def _begin(m: int, x: Floats, series: Floats, step: int) -> None:
    """Fill in a step's first coefficients of ``N``, from the state ``x[STATE]``."""
    for i in range(padded(m)):
        series[step, i] = math.exp(x[STATE, i]) if i < m and x[STATE, i] != -np.inf else 0.0


@inlined
def _expand(k: int, m: int, effects: Floats, series: Floats, step: int) -> None:
    """Fill in a step's coefficient ``k`` of ``g``, and then the next of ``N``.

    Row 0 of ``effects`` is ``r``, and row ``1 + j`` is column ``j`` of ``A``.
    """
    N, growth = place(m, OF_N, k, 0), place(m, OF_G, k, 0)
    for b in range(0, m, LANES):
        store(series, step, growth + b, load(effects, 0, b) if k == 0 else spread(0.0))
    columns = effects, 1, 0, effects.shape[1]
    add_combination(m, m, columns, (series, step, N, 1), series, step, growth)
    if k + 1 < ORDER:
        for b in range(0, m, LANES):
            # The terms that are ready last are added last.
            total = spread(0.0)
            for turn in range(1, ORDER - 1):
                if turn <= k:
                    j = turn + 1 if turn < k else 1
                    g = load(series, step, place(m, OF_G, k - j, b))
                    total = add_product(total, g, load(series, step, place(m, OF_N, j, b)))
            total = add_product(total, load(series, step, growth + b), load(series, step, b))
            store(series, step, place(m, OF_N, k + 1, b), product(total, INVERSE[k]))


_expand_fully = unrolled(_expand, ORDER)


@inlined
def _step_size(
    m: int, x: Floats, strengths: Floats, series: Floats, step: int, tolerance: float, reach: float
) -> float:
    """How far a step's coefficients can be trusted, or -1 if they are not finite."""
    for b in range(0, m, LANES):
        store(x, CROWDING, b, spread(0.0))
    columns = strengths, 0, 0, strengths.shape[1]
    add_combination(m, m, columns, (series, step, 0, 1), x, CROWDING, 0)
    last, before, rate, check = 0.0, 0.0, 0.0, 0.0
    for i in range(m):
        check += series[step, place(m, OF_G, ORDER - 1, i)] + series[step, i]
        if x[STATE, i] > -np.inf:
            last = max(last, abs(series[step, place(m, OF_G, ORDER - 1, i)]))
            before = max(before, abs(series[step, place(m, OF_G, ORDER - 2, i)]))
            # A rare species is invisible in the coefficients until it has grown.
            rate = max(rate, max(x[CROWDING, i] / reach, series[step, place(m, OF_G, 0, i)] / 3))
    return trusted_step(rate, last, before, tolerance) if math.isfinite(check) else -1.0


@inlined
def trusted_step(rate: float, last: float, before: float, tolerance: float) -> float:
    """At most ``1 / rate``, and what the largest ``last`` coefficient of ``g`` allows."""
    by_last = root_below(ORDER * tolerance / last, ORDER)
    # The last coefficient may vanish by chance, so the one before it has a say.
    by_before = root_below(10 * ORDER * tolerance / before, ORDER - 1)
    return min(1 / rate, min(by_last, by_before))


@inlined
def root_below(value: float, degree: int) -> float:
    """``value ** (1 / degree)``, less up to 7%, with no call of ``pow``.

    Read as an integer, the bits of a number rise nearly in step with its logarithm.
    """
    above_one = bits_of(value) - _BITS_OF_ONE
    return float_of(_BITS_OF_ONE + above_one // degree - _MOST_EXCESS)


@inlined
def reach_of(tolerance: float) -> float:
    """The most that a step times a species' crowding may be.

    At an equilibrium every coefficient vanishes, yet the derivatives still need short steps.
    """
    return float((100 * tolerance * _FACTORIAL) ** (1 / (ORDER + 1)))


@inlined
def _advance(m: int, x: Floats, series: Floats, step: int, h: float, row: int) -> None:
    """Put the state a time ``h`` after ``x[STATE]`` into ``x[row]``."""
    for b in range(0, m, LANES):
        total = spread(0.0)
        for k in range(ORDER - 1, -1, -1):
            term = product(load(series, step, place(m, OF_G, k, b)), INVERSE[k])
            total = add_product(term, total, h)
        store(x, row, b, add_product(load(x, STATE, b), total, h))


@linked
def integrate(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, solution: Solution
) -> int:
    """Fill ``solution`` and return its status. With room for one step, nothing is recorded."""
    members, size, first_segment, begin, end, regime, first_row, times, _ = schedule
    r, A, extra = inputs.r, inputs.A, inputs.extra
    out, arrival, first_step, clock, series, _ = solution
    width = padded(r.shape[1])
    x = scratch((3, width + SPARE))
    effects, strengths = scratch((1 + width, width + SPARE)), scratch((width, width + SPARE))
    out[:] = -np.inf
    arrival[:] = -np.inf
    recording = len(clock) > 1
    reach = reach_of(tolerance)
    status, step = SOLVED, 0
    for c in range(len(size)):
        m, taken, failed = size[c], 0, False
        lanes = padded(max(m, 1))
        for i in range(lanes):
            x[STATE, i] = -np.inf
        for s in range(first_segment[c], first_segment[c + 1]):
            g = regime[s]
            if enters(schedule, c, s):
                for i in range(lanes):
                    effects[0, i] = rare_growth(r, extra, g, members[c, i]) if i < m else 0.0
                    for j in range(lanes):
                        effect = A[g, members[c, i], members[c, j]] if i < m and j < m else 0.0
                        effects[1 + j, i], strengths[j, i] = effect, abs(effect)
            first_step[s] = step
            for i in range(m):
                p = members[c, i]
                arrival[s, p] = np.nan if failed else x[STATE, i]
            for i in range(m):
                p = members[c, i]
                x[STATE, i] = after_jump(inputs, arrival, s, p)
            t, row = begin[s], first_row[s]
            while not failed:
                if step == len(clock):
                    return TAPE_FULL
                # Constant sizes let the compiler unroll the usual cases. A spare species is absent.
                if m <= 2:
                    _begin(2, x, series, step)
                    _expand_fully((2, effects, series, step))
                    h = _step_size(2, x, strengths, series, step, tolerance, reach)
                elif m <= LANES:
                    _begin(LANES, x, series, step)
                    _expand_fully((LANES, effects, series, step))
                    h = _step_size(LANES, x, strengths, series, step, tolerance, reach)
                else:
                    _begin(m, x, series, step)
                    for k in range(ORDER):
                        _expand(k, m, effects, series, step)
                    h = _step_size(m, x, strengths, series, step, tolerance, reach)
                stop = min(t + h, end[s])
                taken += 1
                if h < 0 or taken > max_steps or not (stop > t or t == end[s]):
                    failed, status = True, BLEW_UP
                    break

                clock[step, BEGIN], clock[step, END] = t, stop
                while row < first_row[s + 1] and times[row] <= stop:
                    _advance(m, x, series, step, times[row] - t, OUTPUT)
                    for i in range(m):
                        out[row, members[c, i]] = x[OUTPUT, i]
                    row += 1
                _advance(m, x, series, step, stop - t, STATE)
                t = stop
                if recording:
                    step += 1
                if t == end[s]:
                    break
            for lost in range(row, first_row[s + 1]):
                for i in range(m):
                    out[lost, members[c, i]] = np.nan
    first_step[len(begin)] = step
    return status


@compiled
def solve(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, recording: bool
) -> tuple[bool, Solution]:
    """Whether it was solved, and the solution. The tape grows until it holds every step."""
    width = most_members(schedule)
    columns = 2 * ORDER * padded(width) + (SPARE if width > LANES else 0)
    steps = 96 * len(schedule.size) + 3 * len(schedule.times) + len(schedule.begin)
    steps = min(steps, max(steps // 4, REUSED_BYTES // (8 * columns))) if recording else 1
    while True:
        solution = allocate(schedule, steps, steps, columns)
        status = integrate(schedule, inputs, tolerance, max_steps, solution)
        if status != TAPE_FULL:
            return status == SOLVED, solution
        steps *= 4
