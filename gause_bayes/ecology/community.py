"""A community at one set of parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, ascending, by_species, finite_array
from gause_bayes.base.errors import DataError
from gause_bayes.ecology import capacities, equilibria, quantities
from gause_bayes.ecology.outcomes import long_run
from gause_bayes.solver.schedule import make_schedule
from gause_bayes.solver.taylor import MAX_STEPS, TOLERANCE, solve_draws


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

    Examples
    --------
    >>> pond = gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]], ["prey", "predator"])
    >>> pond.solve([30, 4], [0, 1, 2]).shape
    (3, 2)
    """

    r: Floats
    A: Floats
    species: tuple[str, ...]

    def __init__(self, r: ArrayLike, A: ArrayLike, species: Sequence[str] | None = None) -> None:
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
        for name, value in (("r", rates), ("A", effects), ("species", names)):
            object.__setattr__(self, name, value)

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
        schedule = make_schedule([at - at[0]], [np.zeros(1)], [start > 0])
        with np.errstate(divide="ignore", over="ignore"):
            added = np.log(start)[None, None]
            r, A = self.r[None, None].copy(), self.A[None, None].copy()
            shift = np.zeros_like(added)
            return np.exp(solve_draws(schedule, r, A, added, shift, TOLERANCE, MAX_STEPS)[0])

    @property
    def _stack(self) -> tuple[Floats, Floats]:
        return self.r[None], self.A[None]

    def equilibrium(self) -> Floats:
        """The abundances at which no species grows: the solution of ``r + A N = 0``.

        They may be negative (see :meth:`feasible`), and are NaN if ``A`` is singular.

        Examples
        --------
        >>> gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]]).equilibrium()
        array([25., 10.])
        """
        return equilibria.equilibrium(*self._stack)[0]

    def feasible(self) -> bool:
        """Whether there is one equilibrium with every species above zero."""
        return bool((self.equilibrium() > 0).all())

    def stability(self) -> str:
        """What a small disturbance of the equilibrium does, to first order.

        One of ``stable``, ``neutral``, ``unstable``, ``infeasible`` and ``undetermined``.
        """
        return quantities.stability(*self._stack)[0]

    def period(self) -> float:
        """The period of small cycles about the equilibrium; NaN if there are none."""
        return float(quantities.cycles(*self._stack)[0][0])

    def damping(self) -> float:
        """The rate at which small cycles shrink: 0 if neutral, below 0 if they grow, or NaN."""
        return float(quantities.cycles(*self._stack)[1][0])

    def invasion_rates(self) -> Floats:
        """Each species' growth rate when it is rare and the others have settled without it.

        It is NaN if the others grow without bound, or can settle in several ways.
        """
        return quantities.invasion_rates(*self._stack)[0]

    def niche_overlap(self) -> Floats:
        """``ρ[i, j] = √(a_ij a_ji / a_ii a_jj)``; NaN for a pair that does not compete."""
        return quantities.niche_overlap(*self._stack)[0]

    def fitness_ratio(self) -> Floats:
        """``[i, j]`` is i's fitness over j's. A pair coexists if it lies between ρ and 1/ρ."""
        return quantities.fitness_ratio(*self._stack)[0]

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
        return long_run(*self._stack, self.species).names()[0]

    def survivors(self) -> list[tuple[str, ...]]:
        """The species that persist, in each bounded long-run state that was found.

        Examples
        --------
        >>> gb.Community.from_capacities([1, 1], [100, 100], [[1, 2], [2, 1]]).survivors()
        [('N1',), ('N2',)]
        """
        return long_run(*self._stack, self.species).survivors(0)

    def harvested(self, rates: BySpecies) -> "Community":
        """The community when each species is also removed at a per-capita rate.

        ``rates`` is one number for all, one for each species, or a mapping from names.

        Examples
        --------
        >>> gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]]).harvested(0.2).equilibrium()
        array([35.,  8.])
        """
        return Community(self.r - by_species(rates, self.species, "rates"), self.A, self.species)

    def __repr__(self) -> str:
        table = pd.DataFrame(self.A, self.species, [f"a[·,{name}]" for name in self.species])
        table.insert(0, "r", self.r)
        return f"Community\n{table.to_string(float_format='{:.4g}'.format)}"


def a_community(value: object) -> Community:
    """The argument ``community``, if it is one."""
    if not isinstance(value, Community):
        raise DataError(
            f"community must be a gb.Community, not a {type(value).__name__}. "
            "For a fit, pass fit.community."
        )
    return value
