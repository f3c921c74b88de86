"""The quantities of a model, a row for each. ``equations/parameters.py`` declares them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label
from gause_bayes.equations.declarations import PAIR, Cell, Holder, Parameter, Unit
from gause_bayes.equations.expressions import is_positive
from gause_bayes.equations.forms import HILL_EXPONENT, RESPONSES, TERMS
from gause_bayes.equations.parameters import (
    AT_MEAN,
    DERIVED,
    PARAMETER,
    PARAMETERS,
    POWER,
    SHORTHAND,
    SHRINKAGE,
)
from gause_bayes.equations.system import System
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import Design
from gause_bayes.experiment.observation_model import ObservationModel
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.scaling import Scaling
from gause_bayes.model.kinds import Signs
from gause_bayes.model.model import FREE, Model, forms_of
from gause_bayes.model.prior import Prior

TEXTBOOK = ("K", "alpha")
RATES = ("r", "a", *DERIVED)
#: All the groups in the equations of an undisturbed culture.
DYNAMICS = (*RATES, *TERMS, PARAMETER, SHORTHAND)
#: Groups that say how the counts scatter, and not where the curves go.
NOISE_SCALES = ("sigma", POWER, "process_sigma")
#: Groups that only a Bayesian fit has.
BESIDE_CURVES = (*NOISE_SCALES, SHRINKAGE)


@dataclass(frozen=True)
class Row:
    """One quantity. ``K[i]`` has the index of ``a[i,i]``, and ``alpha[i,j]`` that of ``a[i,j]``."""

    label: Label
    index: tuple[int, ...]  #: in its field of ``Parameters``
    species: int  #: whose growth or abundance it is; for a noise or a blank, its channel
    sign: int = 1  #: +1, -1 or FREE
    unit: float = 1.0  #: a scaled 1 in the user's units
    prior: Prior | None = None  #: the user's
    fixed: float | None = None
    first_count: bool = False  #: whether ``fixed`` is the first count of a culture
    stored: str = ""  #: its field of ``Parameters``, if its group does not say
    parent: "Row | None" = None  #: of an effect: what it acts on
    term: str = ""  #: of an effect: its name without the level
    meal: tuple[int, int] = (-1, -1)  #: of an ``AT_MEAN``: the predator and the prey
    mean_prey: float = 1.0
    shrunk: bool = False  #: whether it has the prior that many interactions share
    system: UserSystem | None = None  #: of a parameter or a shorthand of the user's equations

    @property
    def group(self) -> str:
        """The group of its label; for an effect, ``coefficient`` or ``group_sd``.

        The user may give a name of the equations to any of ours, so those have groups of their own.
        """
        return self.stored if self.parent or self.system else self.label.group

    @property
    def declared(self) -> Parameter:
        """The declaration of its group; for an effect, that of what it acts on."""
        return PARAMETERS[PARAMETER if (self.parent or self).system else self.label.group]

    @property
    def cell(self) -> Cell:
        """The place of an interaction, or of a form of one."""
        return Cell(self.index[0], self.index[1], self.meal[0], self.mean_prey)

    @property
    def field(self) -> str:
        """Its array in ``Parameters``."""
        return self.stored or ("A" if self.group in ("a", *DERIVED) else self.group)

    @property
    def rate(self) -> bool:
        """Whether it is an ``r``, an ``a``, or another form of one."""
        return self.group in RATES

    @property
    def derived(self) -> bool:
        """Whether it follows from other rows, as ``K`` does."""
        return self.group in (*DERIVED, SHORTHAND)

    @property
    def dynamic(self) -> bool:
        """Whether it is a rate, or a term beyond Lotka–Volterra."""
        return self.group in DYNAMICS

    @property
    def floor(self) -> float:
        """The lower bound of its magnitude."""
        if self.sign != FREE:
            return 0.0
        return -math.inf if self.parent else self.declared.lower

    @property
    def logged(self) -> bool:
        """Whether a point holds its logarithm."""
        if self.system:
            return self.sign == 1
        return self.declared.logged and not self.parent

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

        def value(group: str, *index: Any) -> Floats:
            return np.asarray(parameters.get("A" if group == "a" else group))[:, *index]

        if self.system and self.group == SHORTHAND:
            return np.asarray(
                self.system.derived_value(self.label.group, parameters.get(PARAMETER))
            )
        stored = value(self.field, *self.index)
        if self.group not in DERIVED:
            return stored
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(DERIVED[self.group].from_interaction(stored, value, self.cell))

    def by_culture(self, parameters: Parameters) -> Floats:
        """Its value in each draw and culture, if it is one that may vary."""
        if self.group == "N0":
            return parameters.N0[:, :, self.species]
        return np.transpose([self.of(parameters.plain(c)) for c in range(parameters.N0.shape[1])])


def term_rows(
    design: Design, model: Model, signs: Signs, observation_model: ObservationModel
) -> list[Row]:
    """A row for each value in ``Parameters`` that is not always 0, but for the shocks."""
    names, system = design.species, design.system
    rows = _parameter_rows(system, model) if isinstance(system, UserSystem) else []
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
    for k, i in np.argwhere(_exposed(design)).tolist():
        rows.append(Row(Label("effect", design.effects[k], names[i]), (k, i), i, FREE))
    for i, (name, blank) in enumerate(
        zip(design.channels, observation_model.baseline, strict=True)
    ):
        if blank:
            rows.append(
                Row(Label("baseline", name), (i,), i, fixed=None if blank is True else blank)
            )
    for i in np.flatnonzero(observation_model.scatters).tolist():
        rows.append(Row(Label("sigma", design.channels[i]), (i,), i))
    for i in np.flatnonzero(observation_model.has_power).tolist():
        rows.append(Row(Label(POWER, design.channels[i]), (i,), i))
    if model.has_shocks:
        shocked = np.flatnonzero(system.shocked(len(names))).tolist()
        rows += [Row(Label("process_sigma", names[i]), (i,), i) for i in shocked]
    return rows


def _parameter_rows(system: UserSystem, model: Model) -> list[Row]:
    """A row for each parameter of the user's equations. The sign 0 holds one at 0."""
    rows = []
    for k, name in enumerate(system.parameters):
        given = model.signs.get(name, 1)
        sign, fixed = FREE if given in ("free", 0) else int(given), None if given else 0.0
        rows.append(Row(Label(name), (k,), 0, sign, fixed=fixed, stored=PARAMETER, system=system))
    return rows


def shorthand_rows(system: System, model: Model) -> list[Row]:
    """A row for each shorthand of the user's equations that depends on parameters alone."""
    if not isinstance(system, UserSystem):
        return []
    positive, rows = [x for x in system.parameters if model.signs.get(x, 1) == 1], []
    for k, name in enumerate(system.derived):
        sign = 1 if is_positive(system.equations.values[name], positive) else FREE
        rows.append(Row(Label(name), (k,), 0, sign, stored=SHORTHAND, system=system))
    return rows


def _exposed(design: Design) -> Bools:
    """Which species meet each perturbation before their culture's last count."""
    exposed = np.zeros((len(design.effects), len(design.species)), dtype=bool)
    for plan in design.cultures:
        for window in plan.protocol.windows:
            if window.start < plan.times[-1] and window.end > plan.start:
                exposed[window.effect] |= plan.present
    if isinstance(design.system, UserSystem):
        exposed &= np.isin(design.species, design.system.equations.states)
    for k in np.flatnonzero(~exposed.any(axis=1)):
        raise DataError(
            f"The perturbation {design.effects[k]!r} is over before its cultures start, or begins "
            "after their last counts, so its effects cannot be estimated. Check its times, which "
            f"are in the units of {design.time_name}, or remove it."
        )
    return exposed


def textbook_rows(names: Sequence[str], signs: Signs) -> list[Row]:
    """A row for each ``K`` and ``alpha`` that has a meaning under these signs."""
    rows = [Row(Label("K", names[i]), (i, i), i) for i in np.flatnonzero(signs.capacity).tolist()]
    for i, j in np.argwhere(signs.alpha).tolist():
        sign = FREE if signs.A[i, j] == FREE else -int(signs.A[i, j])
        rows.append(Row(Label("alpha", names[i], names[j]), (i, j), i, sign))
    return rows


def _meals(design: Design, model: Model, signs: Signs) -> list[tuple[int, int]]:
    """Each predator and prey between which feeding is nonlinear."""
    meals = design.system.meals if RESPONSES[model.response].terms else ()
    return [(c, p) for c, p in meals if signs.A[p, c]]


def form_rows(design: Design, model: Model, signs: Signs) -> list[Row]:
    """A row for each term of the model's forms, and each species or pair that has it."""
    meals = _meals(design, model, signs)
    holders: dict[Holder, Sequence[tuple[int, ...]]] = {
        Holder.MEAL: meals,
        Holder.PREDATOR: list(dict.fromkeys((c,) for c, _ in meals)),
        Holder.LIMITED: [(i,) for i in np.flatnonzero(signs.capacity).tolist()],
        Holder.GROWER: [(i,) for i in np.flatnonzero(signs.growers).tolist()],
    }
    rows = []
    for form in forms_of(model):
        for term in form.terms:
            sign, known = FREE if term.lower < 0 else 1, form.known.get(term.name)
            for index in holders[term.holder]:
                label = Label(term.name, *(design.species[i] for i in index))
                rows.append(Row(label, index, index[0], sign, fixed=known))
    return rows


def restating_rows(
    design: Design, model: Model, signs: Signs, textbook: Sequence[Row]
) -> list[Row]:
    """The ``textbook`` rows that keep their meaning, and the other forms of a feeding ``a``."""
    names, meals = design.species, _meals(design, model, signs)
    pairs = {cell: (c, p) for c, p in meals for cell in ((p, c), (c, p)) if signs.A[cell]}
    rows = [row for row in textbook if row.index not in pairs]
    for (i, j), meal in pairs.items() if HILL_EXPONENT.name in design.system.terms else ():
        label = Label(AT_MEAN, names[i], names[j])
        rows.append(Row(label, (i, j), i, int(signs.A[i, j]), meal=meal))
    return rows + [
        Row(Label("e", names[c], names[p]), (c, p), c) for c, p in meals if signs.A[c, p]
    ]


def unit_of(row: Row, scaling: Scaling, observation_model: ObservationModel) -> float:
    """A scaled 1 of ``row`` in the user's units."""
    abundance, rate = scaling.abundance, scaling.rate
    if row.parent:
        return row.unit * (
            unit_of(row.parent, scaling, observation_model) if row.parent.sign == FREE else 1
        )
    if row.system:
        return scaling.parameters[row.index[0]] if row.group == PARAMETER else 1.0
    if row.group == SHRINKAGE:
        return rate / abundance.mean() if row.label.names[0] in ("mean", "scale") else 1.0
    if row.group == "sigma":
        return observation_model.sigma_unit(row.species)
    if row.group == "baseline":
        return observation_model.mean[row.species]
    if row.declared.unit == Unit():  # It may belong to a total, which has no abundance here.
        return 1.0
    partner = row.index[1] if row.declared.dims == PAIR else row.species
    return float(row.declared.unit.size(rate, abundance[row.species], abundance[partner]))
