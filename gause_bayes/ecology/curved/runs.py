"""Following runs, lap by lap, until each comes to rest, closes a cycle, or is given up."""

from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.ecology import equilibria
from gause_bayes.ecology.curved.equations import Equations
from gause_bayes.ecology.curved.kernels import COMPLETE, ESCAPED, FAILED, Laps
from gause_bayes.ecology.curved.rests import Rests, Rows, invasion_from, rests_near

#: Laps in which to settle, and then laps in which a run that has not may show that it recurs.
_SETTLING, _WATCHED = 120, 300
#: After these laps, further equilibria are sought near the runs that are left.
_SEARCHES = (6, 30, _SETTLING - 1)
#: Cycles of transfers in each lap, while a run settles.
_CYCLES = 6
#: The solver's steps for a run's first lap, which double if too few, and for all its settling.
_FIRST_STEPS, _MOST_STEPS = 96, 40_000
#: In logs, a species this far below the least abundance that matters has no effect.
_NEGLIGIBLE = np.log(1e4)


@dataclass(frozen=True, eq=False)
class Attractors(Rows):
    """The bounded states in which runs end. What could not be measured is NaN."""

    members: Bools  #: who persists
    cycles: Bools  #: whether they never settle, though not for being neutral
    x: Floats  #: a state on it
    low: Floats  #: the least log abundance
    high: Floats
    mean: Floats  #: abundance, averaged over time
    invasion: Floats  #: the mean per-capita growth of each absent species
    period: Floats  #: the mean time from peak to peak

    def once_each(self) -> "Attractors":
        swing = np.subtract(self.high, self.low, where=self.members, out=np.zeros(self.x.shape))
        marks = np.column_stack([self.low, self.high, 1e9 * self.cycles])
        return self.distinct(marks, 1e-4 + 0.2 * swing.max(axis=1))


def at_rest(rests: Rests) -> Attractors:
    """Rests as attractors."""
    still, period = np.zeros(len(rests), dtype=bool), np.full(len(rests), np.nan)
    x = rests.x
    return Attractors(rests.draw, rests.present, still, x, x, x, rests.mean, rests.invasion, period)


@dataclass(frozen=True, eq=False)
class _Runs(Rows):
    x: Floats
    lead: Ints  #: the species whose peaks end the laps
    allowed: Ints  #: steps for the next lap
    spent: Ints  #: steps so far
    streak: Ints  #: complete laps in a row; the first did not begin at a peak
    change: Floats  #: in ``x`` over the last lap, of the species that are not fading away


class Search:
    """What becomes of runs from the states ``x``, given some of the equations' ``rests``."""

    def __init__(self, equations: Equations, rests: Rests, draw: Ints, x: Floats) -> None:
        self.equations, self.rests = equations, rests
        self.found = at_rest(rests[:0])
        self.escapes, self.unsure = np.zeros((2, len(equations)), dtype=bool)
        self.steps = 0  #: the solver's, which measure the work
        none = np.zeros(len(draw), np.int64)
        lead = (x > -np.inf).argmax(axis=1)
        runs = _Runs(draw, x, lead, none + _FIRST_STEPS, none, none, np.zeros(x.shape))
        for turn in range(_SETTLING):
            if not len(runs):
                return
            runs = self._advanced(runs, turn in _SEARCHES)
        self._watch(runs)

    def _laps(self, runs: _Runs, cycles: int = 1) -> Laps:
        laps = self.equations.laps(runs.draw, runs.x, runs.lead, runs.allowed, cycles)
        self.steps += int(laps.steps.sum())
        return laps

    def _negligible(self, draw: Ints, x: Floats) -> Bools:
        return np.asarray(x < self.equations.levels[0][draw] - _NEGLIGIBLE)

    def _advanced(self, runs: _Runs, seek: bool) -> _Runs:
        """Those that go on, after one more lap."""
        laps = self._laps(runs, _CYCLES)
        alive, complete = laps.x > -np.inf, laps.status == COMPLETE
        change = _difference(laps.x, runs.x, alive)
        lasting = alive & ~(self._negligible(runs.draw, laps.high) & (change < 0))
        change, swing = change * lasting, _difference(laps.high, laps.low, lasting)
        streak = np.where(complete & (not self.equations.regime.cyclic), runs.streak + 1, 0)
        # A species that has stopped swinging, while others go on, cannot mark the laps.
        turning, row = swing - np.abs(change), np.arange(len(runs))
        stalled = turning[row, runs.lead] < 0.01 * turning.max(axis=1)
        lead, streak = np.where(stalled, turning.argmax(axis=1), runs.lead), streak * ~stalled
        closed, leap = _convergence(runs.change, change, streak, swing[row, lead])
        allowed = np.where(complete, runs.allowed, 2 * runs.allowed)
        streak = np.where(leap.any(axis=1), 0, streak)
        runs = _Runs(
            runs.draw, laps.x + leap, lead, allowed, runs.spent + laps.steps, streak, change
        )

        escaped = laps.status == ESCAPED
        self.escapes[runs.draw[escaped]] = True
        spent = (laps.status == FAILED) | (runs.spent > _MOST_STEPS)
        asked = (seek | spent) & ~escaped
        if asked.any():
            guesses = np.where(lasting, runs.x, -np.inf)[asked]
            near = rests_near(self.equations, runs.draw[asked], guesses)
            self.rests = (self.rests + near).once_each()
        over = escaped | self._at_rest(runs)
        if (closed := closed & ~over).any():
            self._close(runs[closed], lasting[closed])
        self.unsure[runs.draw[spent & ~over & ~closed]] = True
        return runs[~(over | closed | spent)]

    def _at_rest(self, runs: _Runs) -> Bools:
        """Which runs have all but reached a state that holds them. That is then an end."""
        rests = self.rests[self.rests.holds]
        run, rest = rests.pairs(runs.draw)
        x, there = runs.x[run], rests.x[rest]
        with np.errstate(over="ignore"):
            slack = 0.02 * np.exp(there) + 0.002 * np.exp(self.equations.levels[0][runs.draw[run]])
            near = np.abs(np.exp(x) - np.exp(there)) <= slack
        fits = np.where(there > -np.inf, x > -np.inf, (x == -np.inf) | (rests.invasion[rest] < 0))
        reached = (near & fits).all(axis=1)
        self.found += at_rest(rests[np.unique(rest[reached])])
        return np.isin(np.arange(len(runs)), run[reached])

    def _close(self, runs: _Runs, members: Bools) -> None:
        """Measure the cycles on which these runs are, without the species that are fading."""
        pure = replace(runs, x=np.where(members, runs.x, -np.inf), allowed=2 * runs.allowed)
        pure = replace(pure, x=self._laps(pure).x) if not members.all() else pure
        laps = self._laps(pure)
        self._keep(runs, pure.x, laps, laps.time)

    def _keep(self, runs: _Runs, x: Floats, laps: Laps, period: Floats) -> None:
        """Count the ``laps`` from ``x`` as ends, if those who have faded cannot come back."""
        members, rates = x > -np.inf, self.equations.rates_over(x, laps)
        invasion = invasion_from(self.equations, runs.draw, members, rates)
        good = (members | (invasion < 0) | (runs.x == -np.inf)).all(axis=1)
        good &= laps.status == COMPLETE
        mean, cycles = laps.area / laps.time[:, None], np.ones(len(runs), dtype=bool)
        ends = Attractors(
            runs.draw, members, cycles, x, laps.low, laps.high, mean, invasion, period
        )
        self.found += ends[good]
        self.unsure[runs.draw[~good]] = True

    def _watch(self, runs: _Runs) -> None:
        """Runs that never repeat a lap have still ended, if they keep returning to old states."""
        members = ~self._negligible(runs.draw, self._laps(runs, _CYCLES).high) | (runs.change > 0)
        pure = replace(runs, x=np.where(members, runs.x, -np.inf), allowed=2 * runs.allowed)
        going, seen = np.ones(len(runs), dtype=bool), [self._laps(pure)]
        spent = np.zeros(len(runs), np.int64)
        while len(seen) < _WATCHED and going.any():
            spent += seen[-1].steps
            going &= (seen[-1].status == COMPLETE) & (spent < 3 * _MOST_STEPS)
            seen.append(self._laps(replace(pure, x=seen[-1].x, allowed=pure.allowed * going)))
        each = Laps(*(np.stack(column, axis=1) for column in zip(*seen, strict=True)))
        going &= (each.status == COMPLETE).all(axis=1)
        going[going] = [_recurs(each.x[k][:, members[k]]) for k in np.flatnonzero(going)]
        left = replace(runs, x=np.where(members, each.x[:, -1], runs.x))[~going]
        self.unsure[left.draw[~self._at_rest(left)]] = True
        # Such runs cannot be told apart, so one of them speaks for all with the same species.
        kept = np.flatnonzero(going)[equilibria.distinct(runs.draw[going], members[going])]
        whole = Laps(
            each.x[kept, -1],
            each.low[kept].min(axis=1),
            each.high[kept].max(axis=1),
            each.area[kept].sum(axis=1),
            each.gain[kept].sum(axis=1),
            each.time[kept].sum(axis=1),
            each.steps[kept].sum(axis=1),
            each.status[kept, -1],
        )
        period = whole.time / _WATCHED
        if self.equations.regime.cyclic:
            period *= [_spacing(x[:, np.isfinite(x[0])]) for x in each.x[kept]]
        self._keep(runs[kept], pure.x[kept], whole, period)


def _difference(x: Floats, y: Floats, where: Bools) -> Floats:
    return np.asarray(np.subtract(x, y, where=where, out=np.zeros(x.shape)))


def _convergence(before: Floats, now: Floats, streak: Ints, swing: Floats) -> tuple[Bools, Floats]:
    """From the changes over two laps: whether a cycle has closed, and else a leap to save laps.

    Near a Hopf point a run drifts for thousands of laps. The changes then form a geometric
    series, which Aitken's method sums. A leap is short beside the swing, so as to pass no cycle.
    """
    size, earlier = np.linalg.norm(now, axis=1), np.linalg.norm(before, axis=1)
    unit = np.minimum(swing, 1 + swing / 100)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(streak >= 3, size / earlier, np.nan)
        closed = (streak >= 2) & (size < 1e-6 * unit) | (size < 1e-4 * unit * (1 - ratio))
        closed &= swing > 1e-4
        steady = ((now * before).sum(axis=1) > 0.99 * size * earlier) & (ratio > 0.5) & ~closed
        laps = np.where(ratio < 1, ratio / (1 - ratio), np.inf)
        laps = np.minimum(laps, np.minimum(0.2 * swing, 0.3) / size)
    return closed, np.where(steady & (laps > 1), laps, 0.0)[:, None] * now


def _recurs(x: Floats) -> bool:
    """Whether the last third of ``x (laps, species)`` swings as the first did, and revisits it."""
    early, _, late = np.array_split(x, 3)
    spread = np.ptp(x, axis=0)
    if not np.isfinite(x).all() or spread.max(initial=0) < 1e-3:
        return False
    moving = spread > 1e-3 * spread.max()
    gaps = np.abs(early[:, None] - late)[..., moving] / spread[moving]
    lasts = np.ptp(late, axis=0).sum() > 0.9 * np.ptp(early, axis=0).sum()
    return bool(lasts and gaps.max(axis=2).min() < 0.03)


def _spacing(x: Floats) -> float:
    """The mean number of laps between rises through its middle, of the species that swings most."""
    widest = x[:, np.ptp(x, axis=0).argmax()]
    above = widest > (widest.min() + widest.max()) / 2
    rises = np.flatnonzero(above[1:] & ~above[:-1])
    return float(np.diff(rises).mean()) if len(rises) > 1 else np.nan
