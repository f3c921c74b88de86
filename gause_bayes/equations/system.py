"""One community's equations, as a value that can be compared, stored and compiled."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.equations.codegen import Program, compile_system
from gause_bayes.equations.declarations import PAIR, Form
from gause_bayes.equations.expressions import symbol
from gause_bayes.equations.forms import FORMS, TERMS

#: The solver's arrays of parameters. A symbol's name is one of these, a species and a column.
R, A, EXTRA = 0, 1, 2
#: The first column of ``extra``: what washout and perturbations add to per-capita growth.
FORCING = 0


@dataclass(frozen=True)
class System:
    """Which terms the equations have, and who eats whom. It holds no parameter's value.

    The solver takes the terms in the array ``extra``, which has a row for each species. After
    ``FORCING``, it has a column for each term of a species, and one a partner for each of a pair.
    """

    terms: tuple[str, ...] = ()  #: none for Lotka–Volterra
    meals: tuple[tuple[int, int], ...] = ()  #: each predator, and a prey of it
    attributes: tuple[str, ...] = ()  #: those of a culture that the equations use
    stepwise: bool = False  #: whether it is solved by ``solver/stepwise.py``; only in a timeline

    @property
    def hidden(self) -> list[str]:
        """The names of the states that no column reads."""
        return []

    def present(self, start: Floats) -> Bools:
        """Which species must be solved for in a culture with this start."""
        return start > 0

    def abundances(self, x: Floats) -> Floats:
        """The abundances ``(..., species)`` that the solver's states stand for."""
        return np.exp(x)

    def eats(self, species: int) -> Bools:
        """``[c, p]`` is true where ``c`` eats ``p``."""
        matrix = np.zeros((species, species), dtype=bool)
        for meal in self.meals:
            matrix[meal] = True
        return matrix

    def among(self, members: Sequence[int]) -> "System":
        """The equations of some of the species, numbered in that order."""
        place = {member: k for k, member in enumerate(members)}
        meals = [(place[c], place[p]) for c, p in self.meals if c in place and p in place]
        return System(self.terms, tuple(sorted(meals)))

    def form(self, option: str) -> Any:
        """The first row of that option's table that has all of these terms that belong there."""
        rows = [(form, {term.name for term in form.terms}) for form in FORMS[option].values()]
        wanted = [name for name in self.terms if any(name in names for _, names in rows)]
        for form, names in rows:
            if names.issuperset(wanted) and not form.known:
                return form
        raise DataError(f"No {option} has all of {' and '.join(wanted)}. Leave one of them out.")

    def columns(self, species: int) -> dict[str, Any]:
        """Where each term lies in ``extra``: a column, or for a term of a pair a slice of them."""
        columns, first = dict[str, Any](), FORCING + 1
        for name in self.terms:
            paired = TERMS[name].dims == PAIR
            columns[name] = slice(first, first + species) if paired else first
            first += species if paired else 1
        return columns

    def cells(self, species: int) -> dict[str, Any]:
        """The index in one regime's ``extra`` of each field of ``Parameters`` that lies there."""
        return {name: (slice(None), column) for name, column in self.columns(species).items()}

    def shocked(self, species: int) -> Bools:
        """Which species take process noise, if the model has it."""
        return np.ones(species, dtype=bool)

    def columns_among(self, members: Sequence[int], species: int) -> list[int]:
        """The columns of ``extra`` that the system of some members has, in its order."""
        columns = [FORCING]
        for place in self.columns(species).values():
            columns += [place.start + j for j in members] if isinstance(place, slice) else [place]
        return columns

    def width(self, species: int) -> int:
        """The number of columns in ``extra``."""
        return 1 + sum(species if TERMS[name].dims == PAIR else 1 for name in self.terms)

    def extra(self, values: Mapping[str, Any], forcing: Any, xp: Any = np) -> Any:
        """The solver's ``extra``, in NumPy or PyTensor, for a ``forcing`` of shape ``(..., n)``.

        A term with no value is neutral. A logged one goes in as its logarithm.
        """
        species = (forcing.shape if xp is np else forcing.type.shape)[-1]
        identity = np.eye(self.width(species))
        extra = forcing[..., None] * identity[FORCING]
        for name in (name for name in self.terms if name in values):
            value = xp.log(values[name]) if TERMS[name].logged else values[name]
            place = identity[self.columns(species)[name]]
            extra = extra + (value @ place if place.ndim == 2 else value[..., None] * place)
        return extra

    def growth(self, t: Any, N: Any, r: Any, a: Any, extra: Any) -> Any:
        """Each species' per-capita growth at the abundances ``N``, as numbers or as expressions."""
        n, eats = len(N), self.eats(len(N))
        values = {name: extra[:, column] for name, column in self.columns(n).items()}

        def apply(form: Form, i: int, *arguments: Any) -> Any:
            terms = {}
            for term in form.terms:
                value: Any = values[term.name][i] if term.name in values else 0.0
                value = value[eats[i]] if np.ndim(value) else value
                terms[term.name] = np.exp(value) if term.logged else value
            return form.function(*arguments, **terms)

        growth = extra[:, FORCING].copy()
        for i in range(n):
            others = ~(eats[i] | eats[:, i]) & (np.arange(n) != i)
            total = r[i] + sum(a[i, others] * N[others])
            total = total + apply(self.form("growth"), i, r[i], a[i, i], N[i])
            growth[i] += total * apply(self.form("lag"), i, r[i], t)
        for c in np.flatnonzero(eats.any(axis=1)).tolist():
            prey = eats[c]
            factor = apply(self.form("response"), c, -a[prey, c], N[prey], N[c])
            growth[c] += sum(a[c, prey] * N[prey] * factor)
            growth[prey] += a[prey, c] * N[c] * factor
        return growth


LOTKA_VOLTERRA = System()


def system_of(terms: Collection[str], eats: Bools) -> System:
    """The system with these terms. Lotka–Volterra treats predators like any other species."""
    meals = tuple((c, p) for c, p in np.argwhere(eats).tolist()) if terms else ()
    return System(tuple(name for name in TERMS if name in terms), meals)


@functools.cache
def program_of(system: System, species: int, derivatives: bool) -> Program:
    """The compiled equations of log abundance, for so many species."""

    def symbols(array: Any, columns: int) -> Any:
        names = [symbol((array, i, j)) for i in range(species) for j in range(columns)]
        return np.array(names, dtype=object).reshape(species, columns)

    t, x, r = symbol("t"), symbols("x", 1).ravel(), symbols(R, 1).ravel()
    a, extra = symbols(A, species), symbols(EXTRA, system.width(species))
    return compile_system(t, list(x), list(system.growth(t, np.exp(x), r, a, extra)), derivatives)
