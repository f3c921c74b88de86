"""Matching the names in the user's equations to the columns and attributes of the data."""

import contextlib
import difflib
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from gause_bayes.base.errors import DataError, some_of
from gause_bayes.equations.expressions import evaluate, names_in
from gause_bayes.equations.spelling import check_spelling
from gause_bayes.equations.user import Equations
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.model.model import Model
from gause_bayes.observations.attributes import CULTURE, Condition
from gause_bayes.observations.core import (
    TOTAL,
    Observations,
    all_counts,
    attribute_names,
    columns_of,
    has_totals,
)
from gause_bayes.observations.culture import Culture


def species_of(equations: Equations, attributes: Collection[str]) -> list[str]:
    """What has a curve: each state, and each shorthand that depends on more than parameters."""
    constant = set(equations.parameters) - set(attributes)
    changing = [x for x in equations.shorthands if names_in([equations.values[x]]) - constant]
    return [*equations.states, *changing]


def with_hidden(data: Observations, equations: Equations) -> Observations:
    """The data, with an empty column for each state and shorthand that was not read."""
    if data.relative:
        raise DataError(
            "Equations cannot be fitted to data that were read as shares. Read them without "
            "relative=True, and name each share in the equations, as in 'share = A / (A + B)'."
        )
    species, columns = species_of(equations, attribute_names(data)), columns_of(data)
    for name in columns:
        if name not in species:
            raise _unmatched(name, columns, species, equations)
    hidden = [name for name in species if name not in columns]
    if not hidden and not has_totals(data):
        return data
    series = tuple(_widened(culture, len(columns), len(hidden)) for culture in data.series)
    return replace(data, species=(*columns, *hidden), series=series)


def _widened(culture: Culture, columns: int, hidden: int) -> Culture:
    """A culture with its totals as a plain column, and then the hidden ones."""

    def padded(array: np.ndarray | None, more: int, filler: float) -> np.ndarray | None:
        if array is None:
            return None
        return np.pad(array[..., :columns], [(0, 0), (0, more)], constant_values=filler)

    declared = np.arange(columns + hidden) >= columns
    if culture.declared is not None:
        declared[: len(culture.declared)] = culture.declared
    return replace(
        culture,
        values=np.asarray(padded(culture.readings, hidden, np.nan)),
        totals=None,
        declared=declared,
        sd=padded(culture.sd, hidden + 1, np.nan),
        fraction=padded(culture.fraction, hidden + 1, 1.0),
    )


def _unmatched(
    name: str, columns: Sequence[str], species: Sequence[str], equations: Equations
) -> DataError:
    spelt = name if name.isidentifier() else f"`{name}`"
    free = [other for other in species if other not in columns]
    like = difflib.get_close_matches(name.lower(), [x.lower() for x in free], 1)
    others = [column for column in columns if column != name and column != TOTAL]
    remedy = f"Add a line such as '{spelt} = {' + '.join(equations.states[:2])}'"
    if name in equations.parameters:
        remedy = f"If each culture has one value of it, read the table with attributes={name!r}"
    elif like or len(free) == 1:
        meant = next(x for x in free if not like or x.lower() == like[0])
        remedy = f"If it is {meant}, add the line '{spelt} = {meant}', or rename it"
    leave = f" To leave it out, fit data.select(species={others})." if others else ""
    return DataError(
        f"The column {name!r} matches no state or shorthand of the equations, which has "
        f"{some_of(species, 12)}. {remedy}.{leave}"
    )


def user_system(
    model: Model, species: Sequence[str], observed: Collection[str], attributes: Collection[str]
) -> UserSystem:
    """The model's equations, for these species, and for cultures with these attributes."""
    equations = model.equations
    assert equations is not None
    parameters = tuple(name for name in equations.parameters if name not in attributes)
    check_spelling(equations.lines, parameters, attributes)
    for name in {*model.signs, *model.priors, *model.fixed, *model.vary} & {*attributes}:
        raise DataError(
            f"{name} is an attribute of the data, so each culture's value of it is known. Remove "
            "it from signs=, priors=, fixed= and vary=, or rename the parameter."
        )
    calm = tuple(x for x in equations.states if model.fixed.get(f"process_sigma[{x}]") == 0)
    if model.has_shocks and calm == equations.states:
        raise DataError("Every process_sigma is fixed at 0. Give process_noise=False instead.")
    return UserSystem(
        equations=equations,
        species=tuple(species),
        parameters=parameters,
        logged=tuple(model.signs.get(name, 1) == 1 for name in parameters),
        attributes=tuple(name for name in equations.parameters if name in attributes),
        observed=tuple(name for name in species if name in observed),
        calm=calm,
    )


def system_of_data(model: Model, data: Observations) -> UserSystem:
    """The model's equations, for data that have been through :func:`with_hidden`."""
    read = ~np.isnan(all_counts(data)).all(axis=0)
    observed = [data.species[i] for i in np.flatnonzero(read)]
    return user_system(model, data.species, observed, attribute_names(data))


def attribute_values(system: UserSystem, condition: Condition) -> tuple[float, ...]:
    """A culture's number for each attribute that the equations use."""
    for name in system.attributes:
        if not isinstance(condition.get(name), int | float):
            value = f"is {condition[name]!r}" if name in condition else "is missing"
            where = f" for the culture {condition[CULTURE]!r}" if CULTURE in condition else ""
            raise DataError(
                f"The equations use the attribute {name}, which {value}{where}. Give each culture "
                f"a number. For levels that are words, use a parameter, with vary={{…: {name!r}}}."
            )
    return tuple(float(condition[name]) for name in system.attributes)


def check_first_changes(system: UserSystem, data: Observations, starts: Sequence[float]) -> None:
    """Refuse a ``change`` that was read at a culture's very start, where it can only be 0."""
    equations = system.equations
    unchanged = equations.values | dict.fromkeys(range(len(equations.changes)), 0.0)
    for i in system.differenced:
        with np.errstate(all="ignore"), contextlib.suppress(ZeroDivisionError):
            if evaluate([equations.values[data.species[i]]], unchanged) != [0.0]:
                continue
        for culture, start in zip(data.series, starts, strict=True):
            times, counts = culture.means(i)
            if len(times) and times[0] == start and counts[0] > 0:
                earlier = start - (times[1] - start if len(times) > 1 else 1)
                raise DataError(
                    f"{data.species[i]} is a change since the previous reading, but is read as "
                    f"{counts[0]:g} at time {start:g}, where the culture starts. Give the time at "
                    f"which that first interval began, as in start={earlier:.10g}."
                )
