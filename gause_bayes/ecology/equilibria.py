"""Equilibria and their stability. Under transfers they are fixed points of the cycle's map."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.ecology import linear
from gause_bayes.ecology.dynamics import FINE_TOLERANCE, Dynamics

#: The relative error of a Jacobian by finite differences.
_NOISE = 1e-8
#: Rounding leaves such a Jacobian with entries of about a tenth of this share of the rates.
_FLAT = 1e-10
#: Newton's method: its most iterations, its longest step, and the step at which it has arrived.
_ITERATIONS, _LONGEST_STEP, _ARRIVED = 50, 2.0, 1e-7
#: It has failed if it still lowers a species that is this far, in logs, below what matters.
_VANISHED = 15.0
#: Up to so many species, every set of them is searched, each from so many guesses.
_MOST_IN_FULL, _GUESSES = 4, 12
#: Where a pair's isocline is examined, in logs about the abundance that matters.
_ALONG = np.sinh(np.linspace(-4, 4, 161))


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays with a common first axis, and the draw that each row belongs to."""

    draw: Ints

    def __len__(self) -> int:
        return len(self.draw)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(np.concatenate([getattr(self, k), getattr(other, k)]) for k in names))

    def count(self, draws: int) -> Ints:
        """How many rows each draw has."""
        return np.bincount(self.draw, minlength=draws)

    def by_draw(self, values: Floats, draws: int) -> Floats:
        """Each draw's row of ``values``; NaN for a draw that has no row, or several."""
        single = self.count(draws)[self.draw] == 1
        table = np.full((draws, *values.shape[1:]), np.nan)
        table[self.draw[single]] = values[single]
        return table

    def pairs(self, draw: Ints) -> tuple[Ints, Ints]:
        """Pair each position in ``draw`` with each row of that draw."""
        order = np.argsort(self.draw, kind="stable")
        first = np.searchsorted(self.draw[order], draw)
        count = np.searchsorted(self.draw[order], draw, side="right") - first
        asking = np.repeat(np.arange(len(draw)), count)
        within = np.arange(len(asking)) - (np.cumsum(count) - count)[asking]
        return asking, order[first[asking] + within]

    def distinct(self, marks: Floats, slack: Floats) -> Self:
        """Drop each row whose ``marks`` are within its ``slack`` of an earlier row's."""
        later, earlier = self.pairs(self.draw)
        with np.errstate(invalid="ignore"):
            same = ~(np.abs(marks[later] - marks[earlier]) > slack[later, None]).any(axis=1)
        return self[~np.isin(np.arange(len(self)), later[same & (earlier < later)])]


@dataclass(frozen=True, eq=False)
class Equilibria(Rows):
    """Equilibria of many draws, any number for each."""

    x: Floats
    mean: Floats  #: abundance, as an average over any cycle of transfers
    invasion: Floats  #: the per-capita growth of each absent species, and 0 for the others
    jacobian: Floats
    exponents: NDArray[np.complex128]  #: of a small disturbance among the species present

    @property
    def present(self) -> Bools:
        return self.x > -np.inf

    @property
    def internally_stable(self) -> Bools:
        """Whether the species that are present return after a small disturbance."""
        return np.asarray((self.exponents.real < 0).all(axis=1))

    def attracts(self, among: Bools) -> Bools:
        """Whether each is internally stable, and none of the species ``among`` can invade it."""
        closed = (self.present | ~among | (self.invasion < 0)).all(axis=1)
        return np.asarray(self.internally_stable & closed)

    def stability(self) -> list[str]:
        """``stable``, ``neutral``, ``unstable`` or ``undetermined``, with invaders counted."""
        values = np.hstack([self.exponents, np.where(self.present, -1.0, self.invasion)])
        top = values.real.max(axis=1)
        cases = [top > 0, top < 0, (values != 0).all(axis=1)]
        return list(map(str, np.select(cases, ["unstable", "stable", "neutral"], "undetermined")))

    def oscillation(self) -> tuple[Floats, Floats]:
        """The period and the damping rate of the longest-lived small oscillation; NaN if none."""
        # Complex numbers order by their real parts first. Of equally damped modes take the slowest.
        mode = np.where(self.exponents.imag < 0, self.exponents, -np.inf).max(axis=1)
        mode[mode.imag == 0] = complex(np.nan, np.nan)
        return -2 * np.pi / mode.imag, 0.0 - mode.real

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """A row for each, under its stability, from the fewest species to the most."""
        points = self[np.lexsort([*self.mean.T[::-1], self.present.sum(axis=1)])]
        return pd.DataFrame(
            points.mean, pd.Index(points.stability(), name="stability"), list(names)
        )

    def once_each(self) -> "Equilibria":
        return self.distinct(self.x, np.full(len(self), 1e-4))


def species_sets(among: Bools) -> Bools:
    """The sets in which to seek equilibria: all, or of many species the smallest and largest."""
    size = int(among.sum())
    if size <= _MOST_IN_FULL:
        chosen = linear.subsets(size)
    else:
        eye = np.eye(size, dtype=bool)
        chosen = np.vstack([np.zeros(size, dtype=bool), eye, ~eye, np.ones(size, dtype=bool)])
    sets = np.zeros((len(chosen), len(among)), dtype=bool)
    sets[:, among] = chosen
    return sets


def find_equilibria(dynamics: Dynamics, sets: Bools) -> Equilibria:
    """Each draw's equilibria in which just the species of one of the ``sets`` are present."""
    averaged = dynamics.averaged
    draws, guesses = zip(*(_guesses(averaged, members) for members in sets), strict=True)
    steady = _refined(averaged, np.concatenate(draws), np.vstack(guesses))
    return from_averages(dynamics, steady.draw, steady.mean) if dynamics.regime.cyclic else steady


def uninvadable_equilibria(dynamics: Dynamics, effort: float = 1.0) -> Equilibria:
    """For Lotka–Volterra, the equilibria that no species can invade, among any number of them."""
    solves = int(effort * min(6_000_000 // dynamics.n**2, 100_000))
    return from_averages(dynamics, *linear.uninvadable(dynamics.net, dynamics.A, solves))


def from_averages(dynamics: Dynamics, draw: Ints, N: Floats) -> Equilibria:
    """The equilibria that correspond to the equilibria ``N`` of the averaged equations."""
    x = _log(N)
    if not (period := dynamics.regime.period):
        return _described(dynamics, draw, x)
    # A culture is far from its average before a transfer, and one cycle takes it most of the way.
    fixed = _newton(dynamics, draw, dynamics.solve(draw, x, np.array([period]))[:, 0])
    failed = np.isnan(fixed).any(axis=1)
    fixed[failed] = _newton(dynamics, draw[failed], x[failed])
    return _described(dynamics, draw, fixed).once_each()


def equilibria_near(dynamics: Dynamics, draw: Ints, x: Floats) -> Equilibria:
    """The equilibria for which runs at the states ``x`` may be bound."""
    if dynamics.linear:  # Pivoting tells who will be left, long before the losers are rare.
        N = linear.pivot(dynamics.net[draw], dynamics.A[draw], x > -np.inf)
        rows = linear.distinct(draw, N > 0)
        draw, x = draw[rows], np.where(dynamics.regime.cyclic & (N > 0), x, _log(N))[rows]
    return _refined(dynamics, draw, x)


def _log(N: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(N)


def _guesses(dynamics: Dynamics, members: Bools) -> tuple[Ints, Floats]:
    """Draws, and states near which these species may have an equilibrium."""
    draw, held = np.arange(len(dynamics)), np.flatnonzero(members)
    if dynamics.linear:
        N = linear.equilibrium(dynamics.net, dynamics.A, np.tile(members, (len(draw), 1)))
        feasible = ((N > 0) == members).all(axis=1)
        return draw[feasible], np.where(members, _log(N[feasible]), -np.inf)
    if len(held) <= 1:
        return draw, np.where(members, dynamics.alone, -np.inf)
    parts = []
    if len(held) == 2:
        for i, j in (held, held[::-1]):
            explicit = (dynamics.A[draw, i, j] != 0) & ~dynamics.eats[i, j]
            if not dynamics.system.form("response").prey_dependent:
                explicit &= ~dynamics.eats[j, i]
            parts.append(_crossings(dynamics, draw[explicit], i, j))
            draw = draw[~explicit]
    least, most = (level[draw] for level in dynamics.levels)
    shares = np.random.default_rng(0).random((_GUESSES, dynamics.n))
    spread = [least - 1.5 + share * (most - least + 2.5) for share in shares]
    for x in (dynamics.alone[draw], least, *spread):
        parts.append((draw, np.where(members, x, -np.inf)))
    return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])


def _crossings(dynamics: Dynamics, draw: Ints, i: int, j: int) -> tuple[Ints, Floats]:
    """Where j's growth changes sign along the isocline of i, whose growth is linear in j."""

    def on_isocline(draw: Ints, along: Floats) -> tuple[Floats, Bools]:
        x = np.full((len(draw), dynamics.n), -np.inf)
        x[:, i] = along
        without = dynamics.rates(draw, x)[:, i]
        x[:, j] = dynamics.levels[0][draw, j]
        effect = dynamics.rates(draw, x)[:, i] - without
        with np.errstate(divide="ignore", invalid="ignore"):
            # Where the effect is lost in rounding, its sign is still known.
            effect = np.copysign(effect, dynamics.A[draw, i, j])
            x[:, j] += np.log(np.clip(-without / effect, 0, 1e100))
        return x, dynamics.rates(draw, x)[:, j] > 0

    grid = dynamics.levels[0][draw, i, None] + _ALONG
    grid = np.sort(np.column_stack([grid, np.nan_to_num(dynamics.alone[draw, i])]), axis=1)
    grows = on_isocline(np.repeat(draw, grid.shape[1]), grid.ravel())[1].reshape(grid.shape)
    row, cell = np.nonzero(grows[:, 1:] != grows[:, :-1])
    draw, left, right, before = draw[row], grid[row, cell], grid[row, cell + 1], grows[row, cell]
    for _ in range(36):
        middle = (left + right) / 2
        x, now = on_isocline(draw, middle)
        left, right = np.where(now == before, middle, left), np.where(now == before, right, middle)
    return draw[x[:, j] > -np.inf], x[x[:, j] > -np.inf]


def _refined(dynamics: Dynamics, draw: Ints, guesses: Floats) -> Equilibria:
    return _described(dynamics, draw, _newton(dynamics, draw, guesses)).once_each()


def _newton(dynamics: Dynamics, draw: Ints, guesses: Floats) -> Floats:
    """The root of the rates that Newton's method reaches from each guess; NaN if it fails."""
    x, arrived = guesses.copy(), np.zeros(len(guesses), dtype=bool)
    left = np.flatnonzero((x < np.inf).all(axis=1))
    for _ in range(_ITERATIONS):
        if not len(left):
            break
        with np.errstate(all="ignore"):
            rates = np.where(x[left] > -np.inf, dynamics.rates(draw[left], x[left]), 0.0)
            jacobian = dynamics.jacobian(draw[left], x[left], rates)
            usable = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(rates).all(axis=1)
            left = left[usable]
            step = linear.equilibrium(rates[usable], jacobian[usable], x[left] > -np.inf)
            size = np.abs(step).max(axis=1)
            x[left] += step / np.maximum(size / _LONGEST_STEP, 1)[:, None]
        arrived[left[size < _ARRIVED]] = True
        vanishing = (step < -1) & (x[left] < dynamics.levels[0][draw[left]] - _VANISHED)
        left = left[(size >= _ARRIVED) & ~vanishing.any(axis=1)]
    return np.where(arrived[:, None], x, np.nan)


def _described(dynamics: Dynamics, draw: Ints, x: Floats) -> Equilibria:
    """The equilibria at those of the states ``x`` that are known, with their stability."""
    known = ~np.isnan(x).any(axis=1)
    jacobian = dynamics.jacobian(draw[known], x[known])
    finite = np.isfinite(jacobian).all(axis=(1, 2))
    draw, x, jacobian = draw[known][finite], x[known][finite], jacobian[finite]
    present, period = x > -np.inf, dynamics.regime.period
    if not period:
        mean, rates = np.exp(x), dynamics.rates(draw, x)
    elif dynamics.linear:
        mean = linear.equilibrium(dynamics.net[draw], dynamics.A[draw], present)
        rates = linear.growth(dynamics.net[draw], dynamics.A[draw], mean)
    else:
        cycle = dynamics.poincare_map(draw, x, tolerance=FINE_TOLERANCE)
        mean, rates = cycle.area / period, dynamics.mean_rates(cycle)
    if period:
        multipliers = np.linalg.eigvals(period * jacobian + np.eye(dynamics.n) * present[:, None])
        exponents = _floquet_logs(multipliers.astype(complex)) / period
    else:
        exponents = linear.eigenvalues(jacobian, present)
        if not dynamics.linear:
            exponents.real[np.abs(exponents.real) < _NOISE * np.abs(exponents)] = 0.0
            fastest = (dynamics.rate_scale[draw] * present).max(axis=1, keepdims=True)
            exponents[np.abs(exponents) < _FLAT * fastest] = 0.0
    return Equilibria(
        draw, x, mean, of_invaders(dynamics, draw, present, rates), jacobian, exponents
    )


def _floquet_logs(multipliers: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The logs of Floquet multipliers, without turning or growth that is only numerical error."""
    # A double root splits by the square root of that error.
    turning = np.abs(multipliers.imag) > 1e-2 * np.abs(multipliers - 1)
    flipping = multipliers.real < -1e-2
    angle = np.where(turning, np.angle(multipliers), np.where(flipping, -np.pi, 0.0))
    growth = np.log(np.maximum(np.abs(multipliers), 1e-300))
    return np.asarray(np.where(np.abs(growth) < 1e-4 * np.abs(angle), 0.0, growth) + 1j * angle)


def of_invaders(dynamics: Dynamics, draw: Ints, present: Bools, rates: Floats) -> Floats:
    """The ``rates`` of absent species without rounding error, and -inf for prey that run out."""
    doomed = (dynamics.exhaustible[draw] & present[:, :, None]).any(axis=1)
    rates = np.where(doomed, -np.inf, rates)
    return np.where(present | (np.abs(rates) < _NOISE * dynamics.rate_scale[draw]), 0.0, rates)
