"""Long-run states that no theorem gives: search for stable ones, and run from many starts."""

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.ecology import equilibria
from gause_bayes.ecology.proofs import Ends, permanent
from gause_bayes.solver.schedule import Inputs, make_schedule
from gause_bayes.solver.taylor import SOLVED, allocate, integrate

#: Solver steps in each round. Counting steps, not time, suits any pace and bounds the work.
ROUNDS = (100, 300, 1200, 5000)
#: An abundance this many times the natural one is taken for growth without bound.
CEILING = 1e20
#: The most species whose faces are all examined, to show that they coexist while they fluctuate.
MOST_PERMANENT = 10


def try_starts(r: Floats, A: Floats) -> Ends:
    """The ends of each draw. A smaller stack gets more starts and longer runs for each."""
    r, A = r / equilibria.largest(r, 1), A / equilibria.largest(A, 1)
    draws, n = r.shape
    found = equilibria.uninvadable(r, A, solves=min(6_000_000 // n**2, 100_000))
    stable = equilibria.attracts(r[found.draw], A[found.draw], found.N)
    owner, members = found.draw[stable], found.N[stable] > 0
    escapes = np.zeros(draws, dtype=bool)

    count = int(np.clip(1000 // draws, 8, 96))
    draw = np.repeat(np.arange(draws), count)
    N = np.tile(_starts(n, count), (draws, 1)) * _natural_abundance(r, A)[draw]
    for steps in ROUNDS:
        if steps > ROUNDS[1] and steps * len(draw) * (n + 3) ** 2 > 3e8:
            break
        N = _advance(r[draw], A[draw], N, steps)
        gone = ~(N < CEILING).all(axis=1)
        escapes[draw[gone]] = True
        draw, N = draw[~gone], N[~gone]
        reached, arrived = _nearby_attractor(r[draw], A[draw], N)
        owner, members = np.append(owner, draw[arrived]), np.vstack([members, reached[arrived]])
        keep = equilibria.distinct(owner, members)
        owner, members, draw, N = owner[keep], members[keep], draw[~arrived], N[~arrived]
        if steps >= ROUNDS[1]:  # With two ends known, longer runs cannot change the outcome.
            undecided = (np.bincount(owner, minlength=draws) + escapes < 2)[draw]
            draw, N = draw[undecided], N[undecided]

    # What still moves may be on a cycle or a chaotic attractor, or be slow to arrive.
    unsure = np.zeros(draws, dtype=bool)
    rest = equilibria.pivot(r[draw], A[draw], N > 1e-30)
    plausible = equilibria.repels_invaders(r[draw], A[draw], rest)
    plausible &= ((rest > 0) | (1e-6 * _natural_abundance(r, A)[draw] > N)).all(axis=1)
    plausible &= ((rest == 0) | (1e4 * rest > N)).all(axis=1)
    unsure[draw[~plausible]] = True
    draw, lasting = draw[~unsure[draw]], rest[~unsure[draw]] > 0
    for k in equilibria.distinct(draw, lasting):
        d, kept = draw[k], lasting[k]
        if 0 < kept.sum() <= MOST_PERMANENT and permanent(r[d, kept], A[d][np.ix_(kept, kept)]):
            owner, members = np.append(owner, d), np.vstack([members, kept])
        else:
            unsure[d] = True
    keep = equilibria.distinct(owner, members)
    return Ends(owner[keep], members[keep], escapes, unsure)


def _natural_abundance(r: Floats, A: Floats) -> Floats:
    """The abundance at which each species first matters to some species' growth."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.abs(r[:, :, None] / A)
    least = np.where(ratios > 0, ratios, np.inf).min(axis=1)
    return np.where(np.isfinite(least), np.minimum(least, 1e8), 1.0)


def _starts(n: int, count: int) -> Floats:
    """Multiples of the natural abundances: all rare, all crowded, and uneven mixtures."""
    rng = np.random.default_rng(0)
    level = np.append([-3, 3], np.linspace(-1, 3, count - 2))[:, None]
    spread = np.append([0.5, 0.5], np.resize([4, 1.5], count - 2))[:, None]
    return np.asarray(10 ** (level - spread * rng.random((count, n))))


def _advance(r: Floats, A: Floats, N: Floats, steps: int) -> Floats:
    """Each state after so many of the solver's steps, or where it overflowed."""
    n = r.shape[1]
    schedule = make_schedule([np.array([1e15])], [np.zeros(1)], [np.ones(n, dtype=bool)])
    # The tape of one step keeps the last state, which a blow-up would hide from the output.
    tape, keep, shift = allocate(schedule, 1), np.ones((1, n)), np.zeros((1, n))
    logs, after = np.log(np.maximum(N, 1e-100))[:, None, :], np.empty_like(N)
    r, A = np.ascontiguousarray(r), np.ascontiguousarray(A)
    for k in range(len(N)):
        inputs = Inputs(r[k : k + 1], A[k : k + 1], logs[k], keep, shift)
        status = integrate(schedule, inputs, 1e-7, steps, tape)
        after[k] = np.exp(np.minimum(tape.x[0], 700)) if status == SOLVED else tape.series[0, :n]
    return after


def _nearby_attractor(r: Floats, A: Floats, N: Floats) -> tuple[Bools, Bools]:
    """Who is in the stable equilibrium that each state has all but reached, and whether it has."""
    size = np.abs(A)
    terms = np.abs(r) + equilibria.times(size, N)
    matters = (size * N[:, None, :] > 1e-4 * terms[:, :, None]).any(axis=1)
    rate = r + equilibria.times(A, N)
    rest = equilibria.equilibrium(r, A, (rate > 0) | (matters & (rate > -1e-2 * terms)))
    retry = ~equilibria.repels_invaders(r, A, rest) & (rate < 1e-2 * terms).all(axis=1)
    rest[retry] = equilibria.pivot(r[retry], A[retry], rest[retry] > 0)
    distance = equilibria.times(size, np.abs(N - rest))
    arrived = np.asarray((distance <= 1e-2 * terms).all(axis=1))
    arrived[arrived] = equilibria.attracts(r[arrived], A[arrived], rest[arrived])
    return rest > 0, arrived
