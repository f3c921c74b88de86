"""A community at one set of parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, ascending, by_species, finite_array
from gause_bayes.base.errors import DataError
from gause_bayes.base.spelling import printed
from gause_bayes.ecology import capacities, linear, quantities
from gause_bayes.ecology.dynamics import Dynamics, make_dynamics
from gause_bayes.ecology.equilibria import (
    Equilibria,
    find_equilibria,
    species_sets,
    uninvadable_equilibria,
)
from gause_bayes.ecology.outcomes import LongRun
from gause_bayes.ecology.regimes import UNDILUTED, Regime
from gause_bayes.ecology.search import long_run
from gause_bayes.ecology.terms import Terms, checked_terms, refuse_terms, with_forcing
from gause_bayes.ecology.user.community import UserCommunity
from gause_bayes.ecology.user.dynamics import only_lotka_volterra
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.system import LOTKA_VOLTERRA
from gause_bayes.solver.kernels import solve_from


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Community:
    """The equations ``dN_i/dt = N_i (r_i + Σ_j a_ij N_j)`` at given values.

    Parameters
    ----------
    r : array, (species,)
        Growth rates when all are rare.
    A : array, (species, species)
        ``A[i, j]`` is the effect of species j on species i.
    species : sequence of str, optional
        Names; ``N1, N2, …`` by default.
    h : float or array, (species, species), optional
        ``h[c, p]`` is the time that predator c spends on one prey p: see ``response`` of a Model.
    q : float, array or mapping, optional
        Each predator's exponent: 0 is Holling's type II, and 1 is type III.
    theta, lag : float, array or mapping, optional
        As under a model's ``growth="theta"`` and ``lag=True``. One number, here or for ``h`` or
        ``q``, applies to every species that can have the term.

    Examples
    --------
    >>> pond = gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]], ["prey", "predator"])
    >>> pond.solve([30, 4], [0, 1, 2]).shape
    (3, 2)
    """

    r: Floats
    A: Floats
    species: tuple[str, ...]
    terms: Terms | None  #: for the package's own use

    def __init__(
        self,
        r: ArrayLike,
        A: ArrayLike,
        species: Sequence[str] | None = None,
        **terms: BySpecies | None,
    ) -> None:
        rates, effects = np.atleast_1d(finite_array(r, "r")), np.atleast_2d(finite_array(A, "A"))
        n = len(rates)
        if rates.ndim != 1 or not n or effects.shape != (n, n):
            raise DataError(
                f"r has shape {rates.shape} and A has shape {effects.shape}. "
                "For n species, give n growth rates and an n by n matrix."
            )
        if species is None:
            species = [f"N{i + 1}" for i in range(n)]
        names = (species,) if isinstance(species, str) else tuple(map(str, species))
        if len(names) != n or len(set(names)) != n:
            raise DataError(f"species is {list(names)}. Give {n} different names.")
        rates.flags.writeable = effects.flags.writeable = False
        checked = checked_terms(rates, effects, names, **terms)
        for name, value in (("r", rates), ("A", effects), ("species", names), ("terms", checked)):
            object.__setattr__(self, name, value)

    def __getattr__(self, name: str) -> Floats | None:
        """The values of a term such as ``h``, or ``None`` if the community does not have it."""
        if name not in TERMS:
            raise AttributeError(f"A Community has no attribute {name!r}.")
        return None if self.terms is None else self.terms.values.get(name)

    @classmethod
    def from_capacities(
        cls,
        r: ArrayLike,
        K: ArrayLike,
        alpha: ArrayLike | None = None,
        species: Sequence[str] | None = None,
    ) -> "Community":
        """From the textbook form ``dN_i/dt = r_i N_i (1 − Σ_j alpha_ij N_j / K_i)``.

        ``alpha`` is a matrix with ones on its diagonal. Without it the species do not interact.
        """
        rates, limits = np.atleast_1d(finite_array(r, "r")), np.atleast_1d(finite_array(K, "K"))
        n = len(rates)
        effects = np.eye(n) if alpha is None else np.atleast_2d(finite_array(alpha, "alpha"))
        if limits.shape != (n,) or (limits <= 0).any():
            raise DataError(f"K must be {n} positive numbers, one for each growth rate.")
        if effects.shape != (n, n) or not np.allclose(np.diag(effects), 1):
            raise DataError(f"alpha must be a {n} by {n} matrix with ones on its diagonal.")
        return cls(rates, capacities.to_matrix(rates, limits, effects), species)

    def solve(self, N0: BySpecies, times: ArrayLike) -> Floats:
        """Abundances ``(time, species)``, starting from ``N0`` at ``times[0]``.

        A species that starts at 0 stays there. From the time of a blow-up on, the values are NaN.
        """
        start = by_species(N0, self.species, "N0")
        at = ascending(times)
        system = self.terms.system if self.terms else LOTKA_VOLTERRA
        values, forcing = (self.terms.values, self.terms.forcing) if self.terms else ({}, 0.0)
        extra = system.extra(values, np.zeros(len(start)) + forcing)
        return solve_from(system, self.r, self.A, extra, start, at - at[0])

    @cached_property
    def _long_run(self) -> LongRun:
        return long_run(dynamics_of(self))

    @cached_property
    def _interior(self) -> Equilibria:
        dynamics = dynamics_of(self)
        return quantities.interior_equilibria(dynamics, None if dynamics.linear else self._long_run)

    def equilibrium(self) -> Floats:
        """The abundances at which no species grows: the solution of ``r + A N = 0``.

        They may be negative (see :meth:`feasible`), and are NaN if ``A`` is singular. With
        ``h``, ``q`` or ``theta`` they are NaN unless just one of the :meth:`equilibria` has every
        species.

        Examples
        --------
        >>> gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]]).equilibrium()
        array([25., 10.])
        """
        if (dynamics := dynamics_of(self)).linear:
            return linear.equilibrium(dynamics.net, dynamics.A)[0]
        return self._interior.by_draw(self._interior.mean, 1)[0]

    def equilibria(self) -> pd.DataFrame:
        """A row for each equilibrium that was found, with or without some species.

        The columns are the species, and the index says whether the whole community is ``stable``,
        ``neutral``, ``unstable`` or ``undetermined`` there.

        Examples
        --------
        >>> gb.Community([1.0], [[-0.01]], theta=2).equilibria()["N1"].round().to_dict()
        {'unstable': 0.0, 'stable': 100.0}
        """
        dynamics = dynamics_of(self)
        if dynamics.linear or (points := self._long_run.equilibria) is None:
            points = find_equilibria(dynamics, species_sets(np.ones(dynamics.n, dtype=bool)))
            points = (points + uninvadable_equilibria(dynamics)).once_each()
        return points.table(self.species)

    def limit_cycle(self) -> pd.DataFrame | None:
        """Each species' ``low``, ``mean`` and ``high`` on a limit cycle, and its ``period``.

        It is ``None`` if none was found. Of several, it is the widest. The values are NaN if
        there must be a cycle, but it is too slow to follow.

        Examples
        --------
        >>> rich = gb.Community([1.0, -0.25], [[-0.005, -0.025], [0.0125, 0]], h=0.8)
        >>> rich.limit_cycle().loc["N1", "high"]  # doctest: +SKIP
        """
        if not self._long_run.cycling[0]:
            return None
        index = pd.Index(self.species, name="species")
        table = pd.DataFrame(np.nan, index, ["low", "mean", "high", "period"])
        if len(cycle := self._long_run.widest_cycles):
            table["low"], table["high"] = np.exp(cycle.low[0]), np.exp(cycle.high[0])
            table["mean"], table["period"] = cycle.mean[0], cycle.period[0]
        return table

    def feasible(self) -> bool:
        """Whether there is an equilibrium with every species above zero."""
        return len(self._interior) > 0

    def stability(self) -> str:
        """What a small disturbance of the equilibrium does, to first order.

        One of ``stable``, ``neutral``, ``unstable``, ``infeasible`` and ``undetermined``. It is
        the last if there are several such :meth:`equilibria`.
        """
        if dynamics_of(self).linear and np.isnan(self.equilibrium()).any():
            return "undetermined"
        first, *others = self._interior.stability() or ["infeasible"]
        return "undetermined" if others else first

    def period(self) -> float:
        """The period of small cycles about the equilibrium; NaN if there are none."""
        return float(self._interior.by_draw(self._interior.oscillation()[0], 1)[0])

    def damping(self) -> float:
        """The rate at which small cycles shrink: 0 if neutral, below 0 if they grow, or NaN."""
        return float(self._interior.by_draw(self._interior.oscillation()[1], 1)[0])

    def invasion_rates(self) -> Floats:
        """Each species' growth rate when it is rare and the others have settled without it.

        It is NaN if the others grow without bound, or can settle in several ways.
        """
        return quantities.invasion_rates(dynamics_of(self))[0]

    def niche_overlap(self) -> Floats:
        """``ρ[i, j] = √(a_ij a_ji / a_ii a_jj)``; NaN for a pair that does not compete."""
        refuse_terms(self.terms, "Niche overlap", long_run=True)
        return quantities.niche_overlap(dynamics_of(self))[0]

    def fitness_ratio(self) -> Floats:
        """``[i, j]`` is i's fitness over j's. A pair coexists if it lies between ρ and 1/ρ."""
        refuse_terms(self.terms, "The fitness ratio", long_run=True)
        return quantities.fitness_ratio(dynamics_of(self))[0]

    def outcome(self) -> str:
        """What happens in the long run, when every species is present at the start.

        One of ``coexistence``, ``only <species>`` (with commas between several),
        ``priority effect`` (the end depends on the start), ``unbounded``, ``extinction`` and
        ``undetermined``.

        Examples
        --------
        >>> gb.Community.from_capacities([1, 1], [100, 80], [[1, 0.5], [1.5, 1]]).outcome()
        'only N1'
        """
        return self._long_run.names()[0]

    def survivors(self) -> list[tuple[str, ...]]:
        """The species that persist, in each bounded long-run state that was found.

        Examples
        --------
        >>> gb.Community.from_capacities([1, 1], [100, 100], [[1, 2], [2, 1]]).survivors()
        [('N1',), ('N2',)]
        """
        return self._long_run.survivors(0)

    def harvested(self, rates: BySpecies) -> "Community":
        """The community when each species is also removed at a per-capita rate.

        ``rates`` is one number for all, one for each species, or a mapping from names.

        Examples
        --------
        >>> gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]]).harvested(0.2).equilibrium()
        array([35.,  8.])
        """
        removed = by_species(rates, self.species, "rates")
        r, terms = with_forcing(self.r, self.terms, -removed)
        return with_terms(Community(r, self.A, self.species), terms)

    def __repr__(self) -> str:
        table = pd.DataFrame(self.A, self.species, [f"a[·,{name}]" for name in self.species])
        table.insert(0, "r", self.r)
        for name, values in self.terms.values.items() if self.terms else ():
            if values.ndim == 1:
                table[name] = values
            else:
                table[[f"{name}[·,{prey}]" for prey in self.species]] = values
        if self.terms and np.any(self.terms.forcing):
            table["forcing"] = self.terms.forcing
        return f"Community\n{table.to_string(float_format='{:.4g}'.format)}"

    __str__ = printed


def dynamics_of(community: Community, regime: Regime = UNDILUTED) -> Dynamics:
    """A community's equations under a regime, as a single draw."""
    r, A = community.r[None], community.A[None]
    return make_dynamics(community.species, r, A, community.terms, regime)


def with_terms(community: Community, terms: Terms | None) -> Community:
    """A copy with further terms that need no checks, such as those of a fit."""
    copy = Community(community.r, community.A, community.species)
    object.__setattr__(copy, "terms", terms)
    return copy


def a_community(value: object) -> Community:
    """The argument ``community``, if it is one."""
    if isinstance(value, UserCommunity):
        raise only_lotka_volterra("This")
    if not isinstance(value, Community):
        raise DataError(
            f"community must be a gb.Community, not a {type(value).__name__}. "
            "For a fit, pass fit.community."
        )
    return value


def plain_community(value: object, what: str) -> Community:
    """The argument ``community``, for a feature ``what`` that holds only for Lotka–Volterra."""
    community = a_community(value)
    refuse_terms(community.terms, what)
    if community.terms is None:
        return community
    return Community(community.r + community.terms.forcing, community.A, community.species)
