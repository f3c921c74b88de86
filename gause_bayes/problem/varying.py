"""Turning ``Model.vary`` into a ``Variation``, and into the rows of its coefficients."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label, find_labels
from gause_bayes.equations.declarations import PAIR, Cell
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import AT_MEAN, DERIVED, PARAMETER
from gause_bayes.experiment.conditions import make_attributes
from gause_bayes.experiment.design import Design
from gause_bayes.experiment.predictors import Column, check_distinct, make_columns
from gause_bayes.model.formulas import parse
from gause_bayes.model.model import FREE, VARIABLE, Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.keys import key_choices
from gause_bayes.problem.products import Product
from gause_bayes.problem.rows import Row
from gause_bayes.problem.variation import Deviation, Recipe, Variation, Varied

#: The formula of differences between replicates.
EACH_CULTURE = "(1|culture)"


def with_variation(
    terms: Sequence[Row], textbook: Sequence[Row], data: Observations, design: Design, model: Model
) -> tuple[list[Row], Variation]:
    """The terms and then the rows of their effects; and what varies, as yet without recipes."""
    if not model.vary and model.replicates != "different":
        return list(terms), Variation()
    names = data.species
    present = np.array([design.channels_of(c) for c in range(len(data.series))])
    started = {row.species for row in terms if row.group == "N0"}
    starts = [Row(Label("N0", names[i]), (i,), i, stored="N0_typical") for i in sorted(started)]
    open_to = [row for row in terms if row.group in VARIABLE and row.group != "N0"]
    choices = key_choices([*open_to, *starts], textbook)
    chosen = _formulas(choices, model)
    differing = _differing(choices, model) if len(data.series) > 1 else {}
    # A term that the user lets vary keeps the form in which it does.
    given = [_term(row) for row, _ in chosen]
    chosen += [(row, EACH_CULTURE) for term, row in differing.items() if term not in given]
    formulas = {text: parse(text) for _, text in chosen}
    by_culture = [parse(EACH_CULTURE)] if differing else []
    attributes = make_attributes(data, [*formulas.values(), *by_culture])
    cultures = tuple(culture.condition for culture in data.series)
    varied, coefficients, sds = [], list[Row](), list[Row]()
    for row, text in chosen:
        # Two species that never meet have an interaction, but nothing for it to vary between.
        if not (
            active := np.asarray(present[:, () if row.system else row.index].all(axis=1))
        ).any():
            continue
        groupings = formulas[text].groupings
        columns = make_columns(formulas[text], attributes, cultures, partial(_is_fixed, row, model))
        if _term(row) in differing:
            # The formula that was only added here comes out again where it cannot be estimated.
            groupings = groupings if _term(row) in given else ()
            with contextlib.suppress(DataError):
                more = *groupings, *by_culture[0].groupings
                check_distinct("", columns, more, list(itertools.compress(cultures, active)))
                groupings = tuple(dict.fromkeys(more))
            if not groupings and _term(row) not in given:
                continue
        one = Varied(row, text, columns, groupings, active, len(coefficients), len(sds))
        for column in one.columns:
            coefficient = _effect(row, "coefficient", len(coefficients), column.name, column.term)
            coefficients.append(replace(coefficient, sign=FREE, unit=1 / column.scale))
        for grouping in groupings:
            sds.append(_effect(row, "group_sd", len(sds), f"sd[{':'.join(grouping)}]", "sd"))
        varied.append(one)
    shared = {one.row.species: one.row for one in varied if one.row.group == "N0"}
    rows = [shared.get(row.species, row) if row.group == "N0" else row for row in terms]
    rows = list({row.label: row for row in rows}.values())
    return [*rows, *coefficients, *sds], Variation(attributes, cultures, tuple(varied))


def _term(row: Row) -> tuple[str, tuple[int, ...]]:
    """What the forms of one term, such as ``K`` and its ``a``, have in common."""
    return row.field, row.index


def _differing(
    choices: list[list[tuple[Label, Row]]], model: Model
) -> dict[tuple[str, tuple[int, ...]], Row]:
    """The terms in which ``replicates="different"`` lets cultures differ, each in its form.

    They are every r and K, the effects of predators and prey on each other, and the user's
    parameters. A competitor's effect is left to the K that it acts on.
    """
    forms = {(row.group, row.index): row for keys in choices for _, row in keys}
    fixed, differing = {"".join(key.split()) for key in model.fixed}, {}
    for keys in choices if model.replicates == "different" else ():
        if any("".join(str(key).split()) in fixed or row.fixed is not None for key, row in keys):
            continue
        for _, row in keys:
            other = forms.get(("a", row.index[::-1]))
            feeds = row.group == "a" and other and row.sign * other.sign == -1
            own = row.system and row.label.group not in row.system.equations.exponents
            if row.group in ("r", "K") or feeds or own:
                differing[_term(row)] = row
    return differing


def _formulas(choices: list[list[tuple[Label, Row]]], model: Model) -> list[tuple[Row, str]]:
    """For each term that a key reaches, the form in which it varies, and its formula."""
    known = [key for keys in choices for key, _ in keys]
    texts = dict(zip(find_labels(model.vary, known, "vary"), model.vary.values(), strict=True))
    firsts = [next(((k, row) for k, row in keys if k in texts), None) for keys in choices]
    used = [first for first in firsts if first]
    for key in texts.keys() - {key for key, _ in used}:
        raise DataError(
            f"The formula of {key} applies to nothing, since other keys of vary= come first for "
            "all of its terms. Remove it, or those."
        )
    return [(row, texts[key]) for key, row in used]


def _is_fixed(parent: Row, model: Model, column: Column) -> bool:
    """Whether a key of ``fixed`` reaches the coefficient of this column."""
    row = _effect(parent, "coefficient", 0, column.name, column.term)
    keys = {"".join(str(key).split()) for key, _ in key_choices([row], [])[0]}
    return any("".join(key.split()) in keys for key in model.fixed)


def _effect(parent: Row, stored: str, place: int, name: str, term: str) -> Row:
    label = parent.label.with_effect(name)
    return Row(label, (place,), parent.species, stored=stored, parent=parent, term=term)


def finished(variation: Variation, rows: Sequence[Row], design: Design) -> Variation:
    """The variation, checked and complete, now that ``rows`` say what is fixed."""
    if not variation:
        return variation
    fixed = {(row.field, row.index[0]): row.fixed for row in rows if row.parent}
    deviations = []
    for q, one in enumerate(variation.varied):
        cultures = [variation.cultures[c] for c in np.flatnonzero(one.active)]
        columns = enumerate(one.columns, one.first_coefficient)
        groupings = list(enumerate(one.groupings, one.first_sd))
        check_distinct(
            str(one.row.label),
            [column for k, column in columns if fixed["coefficient", k] is None],
            [grouping for k, grouping in groupings if fixed["group_sd", k] is None],
            cultures,
        )
        for sd, grouping in groupings:
            if fixed["group_sd", sd] != 0:
                levels = dict.fromkeys(tuple(c[name] for name in grouping) for c in cultures)
                deviations += [Deviation(q, grouping, level, sd) for level in levels]
    founders = np.zeros((len(design.cultures), len(design.species)), dtype=bool)
    for _, event in design.events("N0"):
        founders[event.source] = True
    recipes = _recipes(variation.varied, rows, design)
    return replace(variation, deviations=tuple(deviations), recipes=recipes, founders=founders)


def _recipes(varied: Sequence[Varied], rows: Sequence[Row], design: Design) -> dict[str, Recipe]:
    fields = {one.row.field for one in varied}
    fields |= {"r", "A"} if fields - {"N0_typical", "sigma", PARAMETER} else set()
    recipes, n = {}, len(design.species)
    for name in sorted(fields):
        pairwise = name == "A" or (name in TERMS and TERMS[name].dims == PAIR)
        shape = (n, n) if pairwise else (len(design.channels) if name == "sigma" else n,)
        if name == PARAMETER:
            shape = (sum(row.group == PARAMETER for row in rows),)
        recipes[name] = Recipe(shape, *np.zeros((3, len(varied), math.prod(shape))))
    for q, one in enumerate(varied):
        if one.row.sign == FREE:
            recipe = recipes[one.row.field]
            part = recipe.crowding if one.row.group == "alpha" else recipe.added
            part[q, np.ravel_multi_index(one.row.index, recipe.shape)] = 1
    for row, factor in _factors(varied, rows):
        if row.field in recipes:
            recipe = recipes[row.field]
            cell = np.ravel_multi_index(row.index, recipe.shape)
            recipe.power[list(factor.above), cell] += 1
            recipe.power[list(factor.below), cell] -= 1
    return recipes


def _factors(varied: Sequence[Varied], rows: Sequence[Row]) -> list[tuple[Row, Product]]:
    """What multiplies each term, as a product of the exponentials of the offsets.

    An ``a`` follows ``r``, ``K`` and ``alpha``, unless it has a formula or a fixed value itself.
    Likewise a predator's gain follows ``e`` and the attack rate.
    """
    place = {(one.row.group, one.row.index): q for q, one in enumerate(varied)}
    held = {row.index for row in rows if row.group in ("a", AT_MEAN) and row.fixed is not None}
    held |= {index for group, index in place if group == "a"}
    restated = {row.index for row in rows if row.group in ("K", "alpha")}
    gains = {row.index for row in rows if row.group == "e"}

    def factor(group: str, *index: int) -> Product:
        q = place.get((group, index))
        return Product(1.0, () if q is None or varied[q].row.sign == FREE else (q,))

    def follows(i: int, j: int) -> str | None:
        """The derived parameter that ``a[i,j]`` follows, if there is one."""
        if (i, j) in gains and (("e", (i, j)) in place or (i, j) not in held):
            return "e"
        form = "K" if i == j else "alpha"
        unheld = (i, j) in restated and not {(i, j), (i, i)} & held
        return form if unheld or (form, (i, j)) in place else None

    def value(group: str, *index: int) -> Product:
        if group == "a" and (form := follows(*index)):
            given = factor(form, *index)
            return cast(Product, DERIVED[form].to_interaction(given, value, Cell(*index)))
        return factor(group, *index)

    groups = "r", "a", "N0", "sigma", *TERMS, PARAMETER
    return [(row, value(row.group, *row.index)) for row in rows if row.group in groups]
