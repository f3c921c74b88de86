"""The quantities of a model, a row for each. A new kind of parameter is listed here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import Label
from gause_bayes.ecology import capacities
from gause_bayes.model.kinds import Signs
from gause_bayes.model.model import FREE, Model
from gause_bayes.model.noise import NOISES
from gause_bayes.model.prior import Prior
from gause_bayes.problem.design import Design
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.scaling import Scaling

#: Groups that are other ways of giving an ``a``.
TEXTBOOK = ("K", "alpha")
RATES = ("r", "a", *TEXTBOOK)
#: Groups that say how the counts scatter, and not where the curves go.
NOISE_SCALES = ("sigma", "process_sigma")


@dataclass(frozen=True)
class Row:
    """One quantity. ``K[i]`` has the index of ``a[i,i]``, and ``alpha[i,j]`` that of ``a[i,j]``."""

    label: Label
    index: tuple[int, ...]  #: in its field of ``Parameters``
    species: int  #: whose growth, abundance or noise it is
    sign: int = 1  #: +1, -1 or FREE
    unit: float = 1.0  #: a scaled 1 in the user's units
    prior: Prior | None = None  #: the user's
    fixed: float | None = None
    first_count: bool = False  #: whether ``fixed`` is the first count of a culture
    stored: str = ""  #: its field of ``Parameters``, if its group does not say
    parent: "Row | None" = None  #: of an effect: what it acts on
    term: str = ""  #: of an effect: its name without the level

    @property
    def group(self) -> str:
        """That of its label; for an effect, ``coefficient`` or ``group_sd``."""
        return self.stored if self.parent else self.label.group

    @property
    def field(self) -> str:
        """Its array in ``Parameters``."""
        return self.stored or ("A" if self.group in ("a", *TEXTBOOK) else self.group)

    @property
    def rate(self) -> bool:
        """Whether it is an ``r``, an ``a``, or another form of one."""
        return self.group in RATES

    @property
    def logged(self) -> bool:
        """Whether a point holds its logarithm."""
        return not (self.rate or self.parent)

    @property
    def own(self) -> bool:
        """Whether it is a species' effect on itself."""
        return self.field == "A" and self.index[0] == self.index[1]

    @property
    def direction(self) -> int:
        """The factor to its value from its magnitude, which points hold and priors describe."""
        return 1 if self.sign == FREE else self.sign

    def of(self, parameters: Parameters) -> Floats:
        """Its value in each draw."""
        value, i = getattr(parameters, self.field)[:, *self.index], self.species
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.group == "K":
                return capacities.capacity(parameters.r[:, i], value)
            if self.group == "alpha":
                return capacities.coefficient(value, parameters.A[:, i, i])
        return value

    def by_culture(self, parameters: Parameters) -> Floats:
        """Its value in each draw and culture, if it is one that may vary."""
        if self.group == "N0":
            return parameters.N0[:, :, self.species]
        return np.transpose([self.of(parameters.plain(c)) for c in range(parameters.N0.shape[1])])


def term_rows(design: Design, model: Model, signs: Signs) -> list[Row]:
    """A row for each value in ``Parameters`` that is not always 0, but for the shocks."""
    names, rows = design.species, []
    for i in np.flatnonzero(signs.r).tolist():
        rows.append(Row(Label("r", names[i]), (i,), i, int(signs.r[i])))
    for i, j in np.argwhere(signs.A).tolist():
        rows.append(Row(Label("a", names[i], names[j]), (i, j), i, int(signs.A[i, j])))
    several = len(design.cultures) > 1
    for c, event in design.events("N0"):
        where = [design.cultures[c].name] if several else []
        rows.append(Row(Label("N0", *where, names[event.species]), event.source, event.species))
    for k, pulse in enumerate(model.pulses):
        where = [pulse.culture] if pulse.culture and several else []
        label = Label("pulse", *where, f"{pulse.time:.12g}", pulse.species)
        rows.append(Row(label, (k,), names.index(pulse.species), fixed=pulse.amount))
    scales = {"sigma": NOISES[model.noise].has_sigma, "process_sigma": model.process_noise}
    for group in filter(scales.get, scales):
        rows += [Row(Label(group, name), (i,), i) for i, name in enumerate(names)]
    return rows


def textbook_rows(names: Sequence[str], signs: Signs) -> list[Row]:
    """A row for each ``K`` and ``alpha`` that has a meaning under these signs."""
    rows = [Row(Label("K", names[i]), (i, i), i) for i in np.flatnonzero(signs.capacity).tolist()]
    for i, j in np.argwhere(signs.alpha).tolist():
        sign = FREE if signs.A[i, j] == FREE else -int(signs.A[i, j])
        rows.append(Row(Label("alpha", names[i], names[j]), (i, j), i, sign))
    return rows


def unit_of(row: Row, scaling: Scaling, model: Model) -> float:
    """A scaled 1 of ``row`` in the user's units."""
    abundance, pace = scaling.abundance, scaling.pace
    if row.parent:
        return row.unit * (unit_of(row.parent, scaling, model) if row.parent.sign == FREE else 1)
    if row.group == "r":
        return pace
    if row.group == "a":
        return pace / abundance[row.index[1]]
    if row.group == "alpha":
        return abundance[row.species] / abundance[row.index[1]]
    if row.group == "sigma":
        return (abundance[row.species] * model.sampled_fraction) ** NOISES[model.noise].power
    if row.group == "process_sigma":
        return math.sqrt(pace)
    return abundance[row.species]
