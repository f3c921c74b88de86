"""The parameters that a model estimates from given data, and their labels."""

from dataclasses import dataclass

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.labels import label
from gause_bayes.model.kinds import FREE, sign_pattern
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.timeline import make_timeline


@dataclass(frozen=True)
class Term:
    """One estimated number. It is ``getattr(parameters, field)[draw, *index]``."""

    label: str
    field: str
    index: tuple[int, ...]
    sign: int  #: +1, -1 or FREE

    @property
    def direction(self) -> int:
        """The factor from the quantity that has the prior to the term's value."""
        return 1 if self.sign == FREE else self.sign

    def of(self, parameters: Parameters) -> Floats:
        """The term's value in each draw."""
        return np.asarray(getattr(parameters, self.field)[(slice(None), *self.index)])


def curve_terms(data: Observations, model: Model, founders: Bools) -> list[Term]:
    """The terms that shape the trajectories: ``r``, ``a``, ``N0`` and unknown pulses."""
    names, cultures, signs = data.species, data.cultures, sign_pattern(model, data.species)
    terms = [Term(label("r", names[i]), "r", (i,), int(s)) for i, s in enumerate(signs.r) if s]
    for (i, j), sign in np.ndenumerate(signs.A):
        if sign:
            terms.append(Term(label("a", names[i], names[j]), "A", (i, j), int(sign)))
    for c, i in np.argwhere(founders).tolist():
        where = [cultures[c]] * (len(cultures) > 1)
        terms.append(Term(label("N0", *where, names[i]), "N0", (c, i), 1))
    for k, pulse in enumerate(model.pulses):
        if pulse.amount is None:
            where = [pulse.culture] if pulse.culture and len(cultures) > 1 else []
            name = label("pulse", *where, f"{pulse.time:.12g}", pulse.species)
            terms.append(Term(name, "pulse", (k,), 1))
    return terms


def noise_terms(data: Observations, model: Model) -> list[Term]:
    """The scales of the observation noise and of the process noise."""
    fields = ["sigma"] * (model.noise != "poisson") + ["process_sigma"] * model.process_noise
    return [
        Term(label(field, name), field, (i,), 1)
        for field in fields
        for i, name in enumerate(data.species)
    ]


def labelled_values(data: Observations, model: Model, parameters: Parameters) -> dict[str, Floats]:
    """The rows of a summary, ``K`` and ``alpha`` among them: each one's draws, by label."""
    terms = curve_terms(data, model, make_timeline(data, model).founders)
    terms += [term for term in noise_terms(data, model) if term.field in parameters.arrays()]
    values = {term.label: term.of(parameters) for term in terms}
    names, signs, A = data.species, sign_pattern(model, data.species), parameters.A
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in np.flatnonzero(signs.capacity):
            values[label("K", names[i])] = parameters.r[:, i] / np.abs(A[:, i, i])
        for i, j in np.argwhere(signs.alpha):
            values[label("alpha", names[i], names[j])] = A[:, i, j] / -np.abs(A[:, i, i])
    return values
