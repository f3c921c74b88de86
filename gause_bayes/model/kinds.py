"""Kinds as patterns of signs, and those that ``auto`` tries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gause_bayes.base.arrays import Bools, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label, find_labels, group_of
from gause_bayes.ecology.terms import who_eats_whom
from gause_bayes.equations.system import LOTKA_VOLTERRA, System, system_of
from gause_bayes.model.model import FREE, Model, form_options, forms_of
from gause_bayes.observations.core import Observations

Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class Signs:
    """The sign of every term: ``r`` is ``(species,)`` and ``A`` is ``(species, species)``."""

    r: Ints
    A: Ints

    @property
    def capacity(self) -> Bools:
        """Where ``K_i = −r_i / a_ii`` has a meaning."""
        return np.asarray((self.r == 1) & (np.diag(self.A) == -1))

    @property
    def eats(self) -> Bools:
        """``[c, p]`` is true where ``c`` is a predator of ``p``."""
        return who_eats_whom(*(np.where(x == FREE, np.nan, x) for x in (self.r, self.A)))

    @property
    def growers(self) -> Bools:
        """The species that may grow by themselves, and so may have a lag."""
        return np.isin(self.r, (1, FREE))

    @property
    def alpha(self) -> Bools:
        """Where ``alpha_ij = a_ij / a_ii`` has a meaning."""
        both = np.outer(self.capacity, self.capacity)
        return np.asarray(both & (self.A != 0) & ~np.eye(len(self.r), dtype=bool))


def sign_pattern(model: Model, species: Sequence[str]) -> Signs:
    """The signs of the model's kind, which is not ``auto``, with the user's exceptions."""
    n = len(species)
    if not isinstance(model.kind, str):  # The user's equations have no r or a.
        return Signs(np.zeros(n, np.int64), np.zeros((n, n), np.int64))
    if n == 1 and model.kind not in ("logistic", "free"):
        raise DataError(
            f"Kind {model.kind!r} needs two or more species, but the data hold only "
            f"{species[0]!r}. Use 'logistic'."
        )
    between = {"competition": -1, "mutualism": 1, "free": FREE}.get(model.kind, 0)
    r, A = np.full(n, FREE if model.kind == "free" else 1), np.full((n, n), between)
    if model.kind in ("predation", "food_chain"):
        if model.prey is not None and model.prey not in species:
            raise DataError(f"prey is {model.prey!r}. The species are: {', '.join(species)}.")
        chain = sorted(range(n), key=lambda i: species[i] != model.prey)
        r[chain[1:]] = -1
        A[chain[:-1], chain[1:]], A[chain[1:], chain[:-1]] = -1, 1
    np.fill_diagonal(A, -1)
    places: dict[Label, tuple[Ints, Any]] = {Label("r"): (r, ...), Label("a"): (A, ...)}
    places |= {Label("r", name): (r, i) for i, name in enumerate(species)}
    places |= {Label("a", species[i], species[j]): (A, (i, j)) for i, j in np.ndindex(n, n)}
    given = zip(find_labels(model.signs, places, "signs"), model.signs.values(), strict=True)
    for label, sign in sorted(given, key=lambda pair: len(pair[0].names)):
        array, index = places[label]
        array[index] = FREE if sign == "free" else sign
    return Signs(r, A)


def system_for(model: Model, species: Sequence[str]) -> System:
    """The equations that a model gives to these species."""
    if not form_options(model):
        return LOTKA_VOLTERRA
    signs = sign_pattern(model, species)
    if model.response != "linear" and not signs.eats.any():
        raise DataError(
            f"response={model.response!r} needs a predator and its prey, and under the kind "
            f"{model.kind!r} there is none. Use 'predation' or 'food_chain', or give signs= with "
            "a[prey,predator] at -1 and a[predator,prey] at +1."
        )
    if model.growth != "logistic" and not signs.capacity.any():
        raise DataError(
            f"growth={model.growth!r} needs a species with a carrying capacity: r > 0 and "
            "a_ii < 0. Give one those signs with signs=, or use another kind."
        )
    if model.lag and not signs.growers.any():
        raise DataError(
            "lag=True needs a species whose r may be above 0. Change signs=, or drop it."
        )
    return system_of([term.name for form in forms_of(model) for term in form.terms], signs.eats)


def candidates(model: Model, data: Observations) -> list[Model]:
    """The models that ``model`` leaves open: itself, unless its kind is ``auto``."""
    if model.kind != "auto":
        return [model]
    if len(data.species) > 2:
        return [replace(model, kind="free")]
    if len(data.species) == 1 or not any(culture.present.all() for culture in data.series):
        return [replace(model, kind="logistic")]
    return [
        *(replace(model, kind=kind) for kind in ("competition", "mutualism", "logistic")),
        *(replace(model, kind="predation", prey=name) for name in data.species),
    ]


def _unnamed(model: Model, data: Observations) -> list[Model]:
    """For ``auto`` to fall back on: a model with the signs that no named kind has, if it could.

    A species keeps its ``r`` above 0, and so its ``K``, unless it dwindles when alone.
    """
    if model.kind != "auto" or len(data.species) > 2:
        return []
    growers = dict.fromkeys(data.species)
    for culture in (culture for culture in data.series if culture.present.sum() == 1):
        counts = culture.means(i := int(culture.present.argmax()))[1]
        if len(counts) and counts[-1] < counts[0] / 2:
            growers.pop(data.species[i], None)
    if len(candidates(model, data)) == 1 and (growers or len(data.species) > 1):
        return []
    signs = {} if "r" in map(group_of, model.signs) else {str(Label("r", x)): 1 for x in growers}
    return [replace(model, kind="free", signs={**signs, **model.signs})]


def each_candidate(model: Model, data: Observations, make: Callable[[Model], Made]) -> list[Made]:
    """Call ``make`` on each candidate that it accepts. A label may suit only some kinds."""
    made, errors = [], []
    for candidate in candidates(model, data) + _unnamed(model, data):
        try:
            made.append(make(candidate))
        except DataError as error:
            errors.append(error)
    if not made:
        raise errors[0]
    return made
