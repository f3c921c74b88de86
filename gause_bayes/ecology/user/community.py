"""What a fit of the user's equations says of their equilibria, at its estimate or in its draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, ascending, by_species, evenly
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import Label
from gause_bayes.ecology.communities import change_table, median_interval, sample_notes
from gause_bayes.ecology.equilibria import Equilibria
from gause_bayes.ecology.user.dynamics import UserDynamics, only_lotka_volterra
from gause_bayes.ecology.user.equilibria import GUESSES, Roots, faces_of, find
from gause_bayes.equations.expressions import names_in
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.equations.user import Equations
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.solver.kernels import solve_from

#: A posterior's table rests on so many runs of Newton's method times states, or on so many draws.
_WORK, _FEWEST_DRAWS = 400_000, 40


def _refusing(what: str) -> Any:
    """A method that the built-in equations have, and the user's do not."""

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise only_lotka_volterra(what)

    refuse.__doc__ = "Raise a ``DataError``, since this is not defined for your own equations."
    return refuse


def _harvest(dynamics: UserDynamics, rates: BySpecies) -> UserDynamics:
    removed = by_species(rates, dynamics.equations.states, "rates")
    return replace(dynamics, removal=dynamics.removal + removed)


def _notes(dynamics: UserDynamics, roots: Roots) -> list[Finding]:
    """What a table of equilibria leaves out, and what it assumes."""
    counters = [name for name in dynamics.equations.states if name not in dynamics.names]
    notes = {
        "counters_left_out": counters
        and f"Left out, since they only add up a flow: {', '.join(counters)}.",
        "conserved_total": roots.conserved
        and f"A total of {', '.join(roots.conserved)} is conserved, and is held at its value at "
        "the start, before any pulse.",
        "line_of_equilibria": roots.lines.any()
        and "There is also a line of equilibria, which is left out. A culture may end on it.",
    }
    return [Finding(code, str(text)) for code, text in notes.items() if text]


@dataclass(frozen=True, eq=False, repr=False)
class UserCommunity:
    """Your own equations at one set of values. It is the ``community`` of their fit.

    Equilibria are searched for, among the states that are not below 0. A state that only adds up a
    flow has none, and is left out. A total that the equations conserve is held at the start's. If
    the rates depend on ``t``, or all equilibria lie on a line, asking for one raises ``DataError``.
    """

    dynamics: UserDynamics  #: for the package's own use

    @property
    def equations(self) -> Equations:
        """The equations that were fitted."""
        return self.dynamics.equations

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the states."""
        return self.equations.states

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, and of each attribute that the equations use."""
        return {name: float(values[0]) for name, values in self.dynamics.values.items()}

    def solve(self, N0: BySpecies, times: ArrayLike) -> Floats:
        """The states ``(time, states)``, starting from ``N0`` at ``times[0]``.

        From the time of a blow-up on, the values are NaN. ``gb.simulate`` gives shorthands too.
        """
        start, at, values = by_species(N0, self.species, "N0"), ascending(times), self.parameters
        system = UserSystem(
            equations=self.equations,
            species=self.species,
            parameters=tuple(values),
            logged=(False,) * len(values),
            observed=(),
        )
        known = {PARAMETER: np.array(list(values.values())), "given": at[:1]}
        extra, zeros = system.extra(known, -self.dynamics.removal), np.zeros(len(start))
        return solve_from(system, zeros, np.diag(zeros), extra, start, at - at[0])

    @cached_property
    def _roots(self) -> Roots:
        return find(self.dynamics)

    @property
    def _interior(self) -> Equilibria:
        return self._roots.points[self._roots.points.present.all(axis=1)]

    def equilibria(self, N0: BySpecies | None = None) -> pd.DataFrame:
        """A row for each equilibrium that was found, with a column for each state.

        The index says whether it is ``stable``, ``neutral``, ``unstable`` or ``undetermined``.
        ``N0`` gives any conserved totals, in place of the fit's start. ``attrs["notes"]`` says what
        is left out.
        """
        if N0 is not None:
            starts = by_species(N0, self.species, "N0")[None, None]
            return UserCommunity(replace(self.dynamics, starts=starts)).equilibria()
        table = self._roots.points.table(self.dynamics.names)
        table.attrs["notes"] = tuple(_notes(self.dynamics, self._roots))
        return table

    def equilibrium(self) -> Floats:
        """The states where all are above 0 and none changes; NaN unless there is just one such."""
        levels = np.full(len(self.species), np.nan)
        levels[self.dynamics.kept] = self._interior.by_draw(self._interior.mean, 1)[0]
        return levels

    def feasible(self) -> bool:
        """Whether there is an equilibrium with every state above 0."""
        return len(self._interior) > 0

    def stability(self) -> str:
        """What a small disturbance of the :meth:`equilibrium` does, as for a ``Community``."""
        first, *others = self._interior.stability() or ["infeasible"]
        return "undetermined" if others else first

    def period(self) -> float:
        """The period of small cycles about the equilibrium; NaN if there are none."""
        return float(self._interior.by_draw(self._interior.oscillation()[0], 1)[0])

    def damping(self) -> float:
        """The rate at which small cycles shrink: 0 if neutral, below 0 if they grow, or NaN."""
        return float(self._interior.by_draw(self._interior.oscillation()[1], 1)[0])

    def harvested(self, rates: BySpecies) -> "UserCommunity":
        """The equations when each state is also removed at a per-capita rate."""
        return UserCommunity(_harvest(self.dynamics, rates))

    r = A = property(_refusing("An array of r or of a"))
    outcome = survivors = _refusing("The outcome")
    limit_cycle = _refusing("The search for limit cycles")
    invasion_rates = _refusing("An invasion rate")
    niche_overlap = fitness_ratio = _refusing("Niche overlap, like the fitness ratio,")

    def __repr__(self) -> str:
        lines = [line.text.strip() for line in self.equations.lines]
        lines.append(", ".join(f"{name} = {x:.4g}" for name, x in self.parameters.items()))
        removal = zip(self.species, self.dynamics.removal, strict=True)
        lines += [f"{name} is also removed at the rate {x:g}" for name, x in removal if x]
        return "\n  ".join(["Community", *lines])


@dataclass(frozen=True, eq=False, repr=False)
class UserCommunities:
    """The user's equations in each draw of a posterior."""

    _dynamics: UserDynamics
    _remarks: tuple[str, ...] = ()  #: on whose rates these are, and under which regime

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the states."""
        return self._dynamics.equations.states

    @cached_property
    def _draws(self) -> Any:
        """The draws that are examined."""
        whole = self._dynamics
        work = len(faces_of(whole)) * GUESSES * len(whole.names) if whole.autonomous else 1
        return evenly(len(whole), max(_WORK // max(work, 1), _FEWEST_DRAWS))

    @cached_property
    def _roots(self) -> Roots:
        return find(self._dynamics.take(self._draws))

    def _stable(self, roots: Roots) -> Floats:
        """Each draw's only stable equilibrium; NaN if it has none, or several."""
        stable = roots.points[roots.points.internally_stable]
        return stable.by_draw(stable.mean, len(self._draws))

    def _with_notes(self, table: pd.DataFrame) -> pd.DataFrame:
        notes = [*self._remarks, *_notes(self._dynamics, self._roots)]
        notes += sample_notes(len(self._draws), len(self._dynamics))
        text = "Stability is that to small disturbances. Limit cycles were not searched for."
        table.attrs["notes"] = (*notes, Finding("local_stability", text))
        return table

    def derived(self, prob: float = 0.95) -> pd.DataFrame:
        """The equilibria with their intervals, as for a Bayesian fit.

        ``equilibrium`` has every state above 0, and ``stable`` is the probability that there is
        one such and it is stable. If it may not be, ``stable_equilibrium`` is the only stable one,
        in which states may be 0.
        """
        dynamics, points, count = self._dynamics, self._roots.points, len(self._draws)
        interior, symbols = points[points.present.all(axis=1)], dynamics.equations.values
        known = {*dynamics.names, *dynamics.values}
        shown = [x for x in dynamics.shown if x not in known and names_in([symbols[x]]) <= known]
        shown, values = [*dynamics.names, *shown], dict[Label, Floats]()
        levels = {"equilibrium": interior.by_draw(interior.mean, count)}
        stable = self._stable(self._roots)
        if not np.array_equal(stable, levels["equilibrium"], equal_nan=True):
            levels["stable_equilibrium"] = stable
        for group, N in levels.items():
            table = dynamics.evaluate([symbols[name] for name in shown], self._draws, N)
            table[np.isnan(N[:, 0])] = np.nan
            values |= {Label(group, name): x for name, x in zip(shown, table.T, strict=True)}
        for group, column in zip(("period", "damping"), interior.oscillation(), strict=True):
            if not np.isnan(column).all():
                values[Label(group)] = interior.by_draw(column, count)
        rows = {str(k): [*median_interval(v, prob), np.mean(v == v)] for k, v in values.items()}
        chance = np.mean(interior.by_draw(interior.internally_stable.astype(float), count) == 1)
        rows["stable"] = [chance, np.nan, np.nan, 1.0]
        index, columns = pd.Index(list(rows), name="quantity"), ["estimate", "lower", "upper"]
        return self._with_notes(pd.DataFrame(list(rows.values()), index, [*columns, "exists"]))

    def harvested(self, rates: BySpecies) -> "UserHarvest":
        """The equations when each state is also removed at a per-capita rate."""
        return UserHarvest(
            _harvest(self._dynamics, rates), self._remarks, unharvested=self._dynamics
        )

    outcomes = persistence = _refusing("The probability of an outcome")
    keystoneness = _refusing("Keystoneness")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UserHarvest(UserCommunities):
    """A posterior of your own equations under a harvest. Made by its ``harvested``."""

    unharvested: UserDynamics  #: for the package's own use

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """What the harvest does to the stable equilibrium, in the columns of a ``Harvest``.

        ``exists`` is the share of draws that have just one, both with the harvest and without.
        """
        spared = self.unharvested
        before = self._stable(find(spared.take(self._draws)))
        after = self._stable(self._roots)[:, np.isin(self._dynamics.names, spared.names)]
        return self._with_notes(change_table(spared.names, before, after, prob, 1e-8))

    def __repr__(self) -> str:
        try:
            table = self.summary()
        except DataError as error:
            return f"A harvest, with no summary. {error}"
        heading = "The stable equilibrium under a harvest, with 95% intervals of the change"
        text = table.rename_axis(None).to_string(float_format="{:.4g}".format)
        return "\n".join([heading, text, *table.attrs["notes"]])
