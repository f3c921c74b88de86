"""The parameter table: what is estimated, what is known, and what follows from those.

A *point* is a parameter vector. It has an entry for each estimated row, in scaled units. The rates
come first, as magnitudes where their signs are fixed. Amounts and noise scales are held as
logarithms, and effects and blanks as they are. It ends with the deviations of random effects.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import Label
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import AT_MEAN, DERIVED, POWER, SHORTHAND
from gause_bayes.experiment.design import Design
from gause_bayes.experiment.observation_model import ObservationModel
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.kinds import Signs, sign_pattern
from gause_bayes.model.model import Model
from gause_bayes.observations.attributes import Condition
from gause_bayes.observations.core import Observations
from gause_bayes.problem.keys import apply_keys
from gause_bayes.problem.products import Product, multiply, pack, with_one
from gause_bayes.problem.rows import (
    BESIDE_CURVES,
    Row,
    form_rows,
    restating_rows,
    shorthand_rows,
    term_rows,
    textbook_rows,
)
from gause_bayes.problem.shrinkage import shared_rows, with_shrunk
from gause_bayes.problem.variation import Variation
from gause_bayes.problem.varying import finished, with_variation

#: A model with more rates than this is a whole community, as is any with a learnt prior.
MANY_RATES = 100


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """Every quantity of a model, in the order of a summary."""

    rows: tuple[Row, ...]
    signs: Signs
    shapes: dict[str, tuple[int, ...]]  #: of one draw of each field of ``Parameters`` that has rows
    variation: Variation

    @cached_property
    def terms(self) -> list[Row]:
        """The rows that are values in ``Parameters``."""
        return [row for row in self.rows if not row.derived]

    @cached_property
    def solved(self) -> list[Row]:
        """The terms as the solver takes them in scaled units, where a prey's mean is 1."""
        at_mean = {("A", row.index): row for row in self.rows if row.group == AT_MEAN}
        return [at_mean.get((term.field, term.index), term) for term in self.terms]

    @cached_property
    def governing(self) -> list[Row]:
        """For each term, the form of it that has a prior or a value, or else that in ``solved``."""
        given = {
            (row.field, row.index): row
            for row in self.rows
            if row.prior is not None or row.fixed is not None
        }
        return [given.get((term.field, term.index), term) for term in self.solved]

    @cached_property
    def estimated(self) -> list[Row]:
        """The row of each entry of a point."""
        return [row for row in self.governing if row.fixed is None]

    @cached_property
    def rates(self) -> int:
        """How many entries of a point are rates."""
        return sum(row.rate for row in self.estimated)

    @cached_property
    def shrunk(self) -> list[Row]:
        """The interactions that share a learnt prior."""
        return [row for row in self.estimated if row.shrunk]

    @property
    def is_community(self) -> bool:
        """Whether it is a whole community, to be searched and sampled by Gauss–Newton."""
        return bool(self.shrunk) or self.rates > MANY_RATES

    @cached_property
    def logged(self) -> Ints:
        """The entries of a point that are logarithms."""
        return np.flatnonzero([row.logged for row in self.estimated])

    @cached_property
    def further(self) -> Ints:
        """The entries of a point that are terms beyond Lotka–Volterra."""
        return np.flatnonzero([row.group in TERMS for row in self.estimated])

    @cached_property
    def deviation_sds(self) -> list[Row]:
        """For each deviation, the row of its standard deviation."""
        sds = [row for row in self.rows if row.group == "group_sd"]
        return [sds[deviation.sd] for deviation in self.variation.deviations]

    @property
    def deviation_units(self) -> Floats:
        return np.array([row.unit for row in self.deviation_sds])

    @property
    def size(self) -> int:
        """The length of a point."""
        return len(self.estimated) + len(self.variation.deviations)

    @cached_property
    def reported(self) -> list[Row]:
        """The rows of a summary: all whose values are not known."""
        return [r for r in self.rows if self.products[r.label].varies and r.group != AT_MEAN]

    @cached_property
    def products(self) -> dict[Label, Product]:
        """Each row's scaled value, in terms of a point whose logarithms have been undone."""
        known = {row.label: Product(row.direction, (k,)) for k, row in enumerate(self.estimated)}
        known |= {r.label: Product(r.fixed / r.unit) for r in self.rows if r.fixed is not None}
        rows = {(row.group, row.index): row for row in self.rows}
        governing = {row.index: row for row in self.governing if row.field == "A"}

        def value(group: str, *index: int) -> Product:
            row = rows[group, index]
            if row.system and group == SHORTHAND:
                # This is no product. It says only which entries the shorthand depends on.
                used = [known[Label(name)] for name in row.system.derived[row.label.group]]
                return Product(1.0, tuple(k for product in used for k in product.above))
            if row.label not in known and group in DERIVED:
                a = value("a", *index)
                known[row.label] = DERIVED[group].from_interaction(a, value, row.cell)
            elif row.label not in known:
                form = governing[row.index]
                given = known[form.label]
                known[row.label] = DERIVED[form.group].to_interaction(given, value, form.cell)
            return known[row.label]

        return {row.label: value(row.group, *row.index) for row in self.rows}

    def acting(self, condition: Condition) -> list[tuple[str, str]]:
        """The label of each coefficient that counts under a condition, and of what it acts on."""
        columns, whole = self.variation.columns, {**self.variation.attributes.typical, **condition}
        return [
            (str(row.label), str(row.label.with_effect("")))
            for row in self.rows
            if row.group == "coefficient" and columns[row.index[0]].at(whole)
        ]

    def packed(self, rows: Iterable[Row]) -> Records:
        """The products of ``rows``."""
        return pack(self.products[row.label] for row in rows)

    def tilts(self, rows: Iterable[Row], points: Floats) -> Floats:
        """The factors that ``packed`` leaves out, at points ``(..., size)``."""
        products = [self.products[row.label] for row in rows]
        exponents = with_one(points)[..., [product.exponent for product in products]]
        return np.exp(exponents * [product.tilt for product in products])

    def blank(self, field: str) -> Floats:
        """One draw of a field of ``Parameters``, as it is where it has no rows."""
        neutral = TERMS[field].neutral if field in TERMS else float(field == POWER)
        return np.full(self.shapes[field], neutral)

    def places(self, rows: Iterable[Row]) -> dict[str, Ints]:
        """Arrays like one draw of ``Parameters``, with the place of each of ``rows``, else -1."""
        places = {field: np.full(shape, -1) for field, shape in self.shapes.items()}
        for k, row in enumerate(rows):
            places[row.field][row.index] = k
        if "N0_typical" in places and self.variation.founders is not None:
            shared = self.variation.founders & (places["N0_typical"] >= 0)
            places["N0"] = np.where(shared, places["N0_typical"], places["N0"])
        return places

    def point_of(self, magnitudes: ArrayLike) -> Floats:
        """Points, less any deviations, from magnitudes ``(..., estimated)`` in the user's units."""
        points = np.divide(magnitudes, [row.unit for row in self.estimated])
        points[..., self.logged] = np.log(points[..., self.logged])
        return points

    def points(self, parameters: Parameters) -> Floats:
        """The inverse of :meth:`parameters`."""
        points = self.point_of(self.magnitudes(parameters))
        if parameters.deviation is None:
            return points
        return np.hstack([points, parameters.deviation / self.deviation_units])

    def magnitudes(self, parameters: Parameters) -> Floats:
        """The magnitudes that the priors describe, ``(draws, estimated rows)``."""
        columns = [row.direction * row.of(parameters) for row in self.estimated]
        return np.reshape(columns, (len(columns), len(parameters))).T

    def parameters(self, points: Floats) -> Parameters:
        """Points ``(draws, size)``, or one point, in the user's units."""
        entries = np.array(points, ndmin=2)[:, : self.size]
        entries[:, self.logged] = np.exp(entries[:, self.logged])
        scaled = multiply(self.packed(self.terms), with_one(entries))
        if any(row.group == AT_MEAN for row in self.rows):
            scaled *= self.tilts(self.terms, entries)
        arrays = {field: self.blank(field)[None].repeat(len(entries), 0) for field in self.shapes}
        for row, values in zip(self.terms, scaled.T, strict=True):
            cells = np.moveaxis(arrays[row.field], 0, -1)
            # Adding 0 turns -0 into 0.
            cells[row.index] = values * row.unit + 0.0 if row.fixed is None else row.fixed
        if self.variation.deviations:
            arrays["deviation"] = entries[:, len(self.estimated) :] * self.deviation_units
        return self.variation.completed(Parameters.of(arrays))

    def values(self, parameters: Parameters) -> dict[Label, Floats]:
        """The draws of each row of a summary."""
        return {row.label: row.of(parameters) for row in self.reported}

    def for_curves(self) -> "ParameterTable":
        """The table without noise or priors. A rate is then known, or a multiple of one entry."""
        rows = tuple(
            replace(row, prior=None, shrunk=False)
            for row in self.rows
            if row.group not in BESIDE_CURVES
        )
        shapes = {
            field: shape for field, shape in self.shapes.items() if field not in BESIDE_CURVES
        }
        return replace(self, rows=rows, shapes=shapes)

    def growth(self, species: int) -> tuple[Ints, Floats, Floats]:
        """For a table ``for_curves``: a species' entries, and the ``weights`` and ``offset``.

        Its scaled ``r``, followed by its row of ``A``, is ``weights @ point[entries] + offset``.
        """
        entries = [
            k for k, row in enumerate(self.estimated[: self.rates]) if row.species == species
        ]
        size = 1 + len(self.signs.r)
        weights, offset = np.zeros((size, len(entries))), np.zeros(size)
        for row in self.solved:
            if row.rate and row.species == species:
                product, place = (
                    self.products[row.label],
                    0 if row.group == "r" else 1 + row.index[1],
                )
                if not product.above:
                    offset[place] = product.coefficient
                elif product.above[0] in entries:  # Under a known e, a gain follows the prey's a.
                    weights[place, entries.index(product.above[0])] = product.coefficient
        return np.array(entries, dtype=np.int64), weights, offset


def make_rows(
    data: Observations, design: Design, model: Model, observation_model: ObservationModel
) -> tuple[list[Row], Signs, Variation, list[Finding]]:
    """The rows, as yet without units; the signs that are left; what varies; and notes.

    ``data`` are the apparent counts.
    """
    signs = sign_pattern(model, data.species)

    def listed() -> tuple[list[Row], list[Row], Variation]:
        textbook = restating_rows(design, model, signs, textbook_rows(data.species, signs))
        plain = term_rows(design, model, signs, observation_model)
        rates = sum(row.rate for row in plain)
        plain[rates:rates] = form_rows(design, model, signs)
        terms, variation = with_variation(plain, textbook, data, design, model)
        return terms + shared_rows(terms, model), textbook, variation

    terms, textbook, variation = listed()
    for label, count in Counter(str(row.label) for row in terms).most_common(1):
        if count > 1:
            raise DataError(
                f"Two parameters would both have the label {label}, since a comma also parts the "
                "names in a label. Rename the species or cultures that have commas in their names."
            )
    given, notes = apply_keys(terms, textbook, data, design, model)
    # A rate held at 0 is as if it were not there, and may leave a K or an alpha no meaning.
    zeros = [row for row in given if row.rate and row.fixed == 0]
    for row in zeros:
        getattr(signs, row.field)[row.index] = 0
    if zeros:
        terms, textbook, variation = listed()
    by_label = {row.label: row for row in given if row not in zeros}
    lost = by_label.keys() - {row.label for row in (*terms, *textbook)}
    if lost := {label for label in lost if not label.effect}:
        held = some_of([str(row.label) for row in zeros])
        raise DataError(
            f"{min(map(str, lost))} has no meaning with {held} fixed at 0. "
            "Remove it from priors= or fixed=."
        )
    rows = [replace(by_label.get(row.label, row), index=row.index) for row in (*terms, *textbook)]
    rows += shorthand_rows(design.system, model)
    return with_shrunk(rows), signs, finished(variation, rows, design), notes
