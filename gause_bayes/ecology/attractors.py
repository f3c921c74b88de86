"""Follow runs by the Poincaré map until each settles, closes a cycle, escapes or is given up."""

from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.progress import stage
from gause_bayes.ecology import linear
from gause_bayes.ecology.dynamics import Dynamics
from gause_bayes.ecology.equilibria import Equilibria, Rows, equilibria_near, of_invaders
from gause_bayes.ecology.poincare import COMPLETE, ESCAPED, FAILED, Returns

#: Returns in which to settle, and then returns in which a run that has not may show recurrence.
_SETTLING, _WATCHED = 120, 300
#: After these returns, further equilibria are sought near the runs that are left.
_SEARCHES = (2, 6, 30, _SETTLING - 1)
#: Cycles of transfers in each return, while a run settles.
_CYCLES = 6
#: The solver's steps for a run's first return, which double if too few, and for all its settling.
_FIRST_STEPS, _MOST_STEPS = 48, 30_000
#: Lotka–Volterra has many starts, which share about so much work. Each gets at least so many steps.
_SHARED_WORK, _FEWEST_STEPS = 2e8, 1500
#: In logs, a species this far below the least abundance that matters has no effect.
_NEGLIGIBLE = np.log(1e4)


@dataclass(frozen=True, eq=False)
class Attractors(Rows):
    """The bounded states in which runs end. What could not be measured is NaN."""

    members: Bools  #: who persists
    cycles: Bools  #: whether it is a limit cycle or chaos, and not a point or a neutral cycle
    x: Floats  #: a state on it
    low: Floats  #: the least log abundance
    high: Floats
    mean: Floats  #: abundance, averaged over time
    invasion: Floats  #: the mean per-capita growth of each absent species
    period: Floats  #: the mean time from peak to peak

    @classmethod
    def at(cls, points: Equilibria) -> "Attractors":
        """Stable equilibria as attractors."""
        still, period, x = np.zeros(len(points), dtype=bool), np.full(len(points), np.nan), points.x
        return cls(
            points.draw, points.present, still, x, x, x, points.mean, points.invasion, period
        )

    @classmethod
    def proved(cls, draw: Ints, members: Bools) -> "Attractors":
        """Attractors of which a theorem has shown only who persists."""
        still, unknown = np.zeros(len(draw), dtype=bool), np.full(members.shape, np.nan)
        return cls(draw, members, still, unknown, unknown, unknown, unknown, unknown, unknown[:, 0])

    @property
    def swing(self) -> Floats:
        """The widest range of any species' log abundance."""
        return np.asarray(_difference(self.high, self.low, self.members).max(axis=1))

    def once_each(self) -> "Attractors":
        marks = np.column_stack([self.low, self.high, 1e9 * self.cycles])
        return self.distinct(marks, 1e-4 + 0.2 * self.swing)

    def one_per_set(self) -> "Attractors":
        """One attractor for each set of species that persists in a draw."""
        return self[linear.distinct(self.draw, self.members)]


@dataclass(frozen=True, eq=False)
class _Runs(Rows):
    x: Floats
    lead: Ints  #: the species whose peaks define the Poincaré section
    allowed: Ints  #: steps for the next return
    spent: Ints  #: steps so far
    streak: Ints  #: complete returns in a row; the first did not begin at a peak
    change: Floats  #: in ``x`` over the last return, of the species that are not fading away


class Follower:
    """Follows runs from the states ``x``, and adds to the ``equilibria`` that are known so far."""

    def __init__(self, dynamics: Dynamics, equilibria: Equilibria, draw: Ints, x: Floats) -> None:
        self.dynamics, self.equilibria = dynamics, equilibria
        self.attractors = Attractors.at(equilibria[:0])
        self.escapes = np.zeros(len(dynamics), dtype=bool)
        self.steps = 0  #: the solver's, which measure the work
        zeros, lead = np.zeros(len(draw), np.int64), (x > -np.inf).argmax(axis=1)
        runs = _Runs(draw, x, lead, zeros + _FIRST_STEPS, zeros, zeros, np.zeros(x.shape))
        self.unfinished = runs[:0]  #: the runs that were given up, where they last were
        with stage("following runs", len(runs)) as bar:
            for turn in range(_SETTLING):
                if not len(runs):
                    return
                runs = self._advanced(runs, turn in _SEARCHES)
                if dynamics.linear and turn in _SEARCHES:
                    runs = runs[~self._several_attractors()[runs.draw]]
                bar.done = len(draw) - len(runs)
            self._watch(runs)
        self._drop_enclosed()

    def _drop_enclosed(self) -> None:
        """A run that was given up within the range of a chaotic attractor is taken to be on it."""
        runs, cycles = self.unfinished, self.attractors[self.attractors.cycles]
        run, cycle = cycles.pairs(runs.draw)
        x, margin = runs.x[run], 0.1 * cycles.swing[cycle, None]
        within = (cycles.low[cycle] - margin <= x) & (x <= cycles.high[cycle] + margin)
        within |= ~cycles.members[cycle] & self._negligible(runs.draw[run], x)
        self.unfinished = runs[~np.isin(np.arange(len(runs)), run[within.all(axis=1)])]

    def _several_attractors(self) -> Bools:
        """Which draws are known to have a priority effect, so that more runs cannot change it."""
        stable = self.equilibria[self.equilibria.attracts(np.ones(self.dynamics.n, dtype=bool))]
        known = (Attractors.at(stable) + self.attractors).one_per_set()
        return np.asarray(known.count(len(self.escapes)) + self.escapes > 1)

    def _most_steps(self, runs: _Runs) -> float:
        """The steps that each of the runs that are left may take."""
        share = _SHARED_WORK / (self.dynamics.n + 3) ** 2 / max(len(runs), 1)
        return float(np.clip(share if self.dynamics.linear else np.inf, _FEWEST_STEPS, _MOST_STEPS))

    def _map(self, runs: _Runs, cycles: int = 1) -> Returns:
        returns = self.dynamics.poincare_map(runs.draw, runs.x, runs.lead, runs.allowed, cycles)
        self.steps += int(returns.steps.sum())
        return returns

    def _negligible(self, draw: Ints, x: Floats) -> Bools:
        return np.asarray(x < self.dynamics.levels[0][draw] - _NEGLIGIBLE)

    def _advanced(self, runs: _Runs, seek: bool) -> _Runs:
        """The runs that go on, after one more return."""
        returns = self._map(runs, _CYCLES)
        alive, complete = returns.x > -np.inf, returns.status == COMPLETE
        change = _difference(returns.x, runs.x, alive)
        lasting = alive & ~(self._negligible(runs.draw, returns.high) & (change < 0))
        change, swing = change * lasting, _difference(returns.high, returns.low, lasting)
        streak = np.where(complete & (not self.dynamics.regime.cyclic), runs.streak + 1, 0)
        # A species that has stopped swinging, while others go on, cannot define the section.
        turning, row = swing - np.abs(change), np.arange(len(runs))
        stalled = turning[row, runs.lead] < 0.01 * turning.max(axis=1)
        lead, streak = np.where(stalled, turning.argmax(axis=1), runs.lead), streak * ~stalled
        closed, leap = _convergence(runs.change, change, streak, swing[row, lead])
        allowed = np.where(complete, runs.allowed, 2 * runs.allowed)
        streak, spent = np.where(leap.any(axis=1), 0, streak), runs.spent + returns.steps
        runs = _Runs(runs.draw, returns.x + leap, lead, allowed, spent, streak, change)

        escaped = returns.status == ESCAPED
        self.escapes[runs.draw[escaped]] = True
        given_up = (returns.status == FAILED) | (spent > self._most_steps(runs))
        over = escaped | self._settled(runs)
        if (asked := (seek | given_up) & ~over).any():
            guesses = np.where(lasting, runs.x, -np.inf)[asked]
            near = equilibria_near(self.dynamics, runs.draw[asked], guesses)
            self.equilibria = (self.equilibria + near).once_each()
            over[asked] = self._settled(runs[asked])
        if (closed := closed & ~over).any():
            self._measure(runs[closed], lasting[closed])
        self.unfinished += runs[given_up & ~over & ~closed]
        return runs[~(over | closed | given_up)]

    def _settled(self, runs: _Runs) -> Bools:
        """Which runs have all but reached an equilibrium that holds them. It is an attractor."""
        stable = self.equilibria[self.equilibria.internally_stable]
        run, point = stable.pairs(runs.draw)
        x, there = runs.x[run], stable.x[point]
        with np.errstate(over="ignore"):
            slack = 0.02 * np.exp(there) + 0.002 * np.exp(self.dynamics.levels[0][runs.draw[run]])
            near = np.abs(np.exp(x) - np.exp(there)) <= slack
        fits = np.where(there > -np.inf, x > -np.inf, (x == -np.inf) | (stable.invasion[point] < 0))
        reached = (near & fits).all(axis=1)
        self.attractors += Attractors.at(stable[np.unique(point[reached])])
        return np.isin(np.arange(len(runs)), run[reached])

    def _measure(self, runs: _Runs, members: Bools) -> None:
        """Measure the cycles on which these runs are, without the species that are fading."""
        pure = replace(runs, x=np.where(members, runs.x, -np.inf), allowed=2 * runs.allowed)
        pure = replace(pure, x=self._map(pure).x) if not members.all() else pure
        returns = self._map(pure)
        self._keep(runs, pure.x, returns, returns.time)

    def _keep(self, runs: _Runs, x: Floats, returns: Returns, period: Floats) -> None:
        """Count the ``returns`` from ``x`` as attractors, if no species that faded can invade."""
        members, rates = x > -np.inf, self.dynamics.mean_rates(returns)
        invasion = of_invaders(self.dynamics, runs.draw, members, rates)
        good = (members | (invasion < 0) | (runs.x == -np.inf)).all(axis=1)
        good &= returns.status == COMPLETE
        mean, cycles = returns.area / returns.time[:, None], np.ones(len(runs), dtype=bool)
        measures = returns.low, returns.high, mean, invasion, period
        self.attractors += Attractors(runs.draw, members, cycles, x, *measures)[good]
        self.unfinished += runs[~good]

    def _watch(self, runs: _Runs) -> None:
        """Runs that never close a cycle are on an attractor if they keep revisiting old states."""
        members = ~self._negligible(runs.draw, self._map(runs, _CYCLES).high) | (runs.change > 0)
        pure = replace(runs, x=np.where(members, runs.x, -np.inf), allowed=2 * runs.allowed)
        going, seen = np.ones(len(runs), dtype=bool), [self._map(pure)]
        spent = np.zeros(len(runs), np.int64)
        while len(seen) < _WATCHED and going.any():
            spent += seen[-1].steps
            going &= (seen[-1].status == COMPLETE) & (spent < 4 * self._most_steps(runs))
            seen.append(self._map(replace(pure, x=seen[-1].x, allowed=pure.allowed * going)))
        each = Returns(*(np.stack(column, axis=1) for column in zip(*seen, strict=True)))
        going &= (each.status == COMPLETE).all(axis=1)
        going[going] = [_recurs(each.x[k][:, members[k]]) for k in np.flatnonzero(going)]
        left = replace(runs, x=np.where(members, each.x[:, -1], runs.x))[~going]
        self.unfinished += left[~self._settled(left)]
        # Such runs cannot be told apart, so one of them speaks for all with the same species.
        kept = np.flatnonzero(going)[linear.distinct(runs.draw[going], members[going])]
        x, low, high, *sums, status = (column[kept] for column in each)
        totals = (column.sum(axis=1) for column in sums)
        whole = Returns._make([x[:, -1], low.min(axis=1), high.max(axis=1), *totals, status[:, -1]])
        period = whole.time / _WATCHED
        if self.dynamics.regime.cyclic:
            period *= [_spacing(path[:, np.isfinite(path[0])]) for path in x]
        self._keep(runs[kept], pure.x[kept], whole, period)


def _difference(x: Floats, y: Floats, where: Bools) -> Floats:
    return np.asarray(np.subtract(x, y, where=where, out=np.zeros(x.shape)))


def _convergence(before: Floats, now: Floats, streak: Ints, swing: Floats) -> tuple[Bools, Floats]:
    """From the changes over two returns: whether a cycle has closed, and else a leap ahead.

    Near a Hopf point a run drifts for thousands of returns. The changes then form a geometric
    series, which Aitken's method sums. A leap is short beside the swing, so as to pass no cycle.
    """
    size, earlier = np.linalg.norm(now, axis=1), np.linalg.norm(before, axis=1)
    unit = np.minimum(swing, 1 + swing / 100)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(streak >= 3, size / earlier, np.nan)
        closed = (streak >= 2) & (size < 1e-6 * unit) | (size < 1e-4 * unit * (1 - ratio))
        closed &= swing > 1e-4
        steady = ((now * before).sum(axis=1) > 0.99 * size * earlier) & (ratio > 0.5) & ~closed
        returns = np.where(ratio < 1, ratio / (1 - ratio), np.inf)
        returns = np.minimum(returns, np.minimum(0.2 * swing, 0.3) / size)
    return closed, np.where(steady & (returns > 1), returns, 0.0)[:, None] * now


def _recurs(x: Floats) -> bool:
    """Whether the last third of ``x (returns, species)`` revisits the first, as widely."""
    early, _, late = np.array_split(x, 3)
    spread = np.ptp(x, axis=0)
    if not np.isfinite(x).all() or spread.max(initial=0) < 1e-3:
        return False
    moving = spread > 1e-3 * spread.max()
    gaps = np.abs(early[:, None] - late)[..., moving] / spread[moving]
    lasts = np.ptp(late, axis=0).sum() > 0.9 * np.ptp(early, axis=0).sum()
    return bool(lasts and gaps.max(axis=2).min() < 0.03)


def _spacing(x: Floats) -> float:
    """The mean number of returns between upward crossings of the widest swing's middle."""
    widest = x[:, np.ptp(x, axis=0).argmax()]
    above = widest > (widest.min() + widest.max()) / 2
    rises = np.flatnonzero(above[1:] & ~above[:-1])
    return float(np.diff(rises).mean()) if len(rises) > 1 else np.nan
