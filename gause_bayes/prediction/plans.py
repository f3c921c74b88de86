"""The design of a simulated experiment, from the arguments of ``simulate``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import (
    BAD_TIMES,
    Floats,
    ascending,
    by_species,
    finite_array,
    positions,
)
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.ecology.community import a_community
from gause_bayes.model.model import Model
from gause_bayes.observations.attributes import CULTURE, Condition, as_value
from gause_bayes.observations.core import ONLY_CULTURE
from gause_bayes.problem.design import (
    Action,
    CulturePlan,
    Design,
    Event,
    culture_starts,
    founding,
    pulse_error,
    pulse_targets,
)
from gause_bayes.problem.protocol import Subject, effect_names, make_protocols


def starts_of(N0: Any, species: Sequence[str]) -> dict[str, Floats]:
    rows: list[tuple[Any, Any]] = [(ONLY_CULTURE, N0)]
    if isinstance(N0, pd.DataFrame):
        rows = list(N0.iterrows())
    elif isinstance(N0, Mapping):
        if not all(np.isscalar(value) for value in N0.values()):
            rows = list(N0.items())
    elif np.iterable(N0) and not all(map(np.isscalar, N0)):
        rows = [(f"culture_{k + 1}", start) for k, start in enumerate(N0)]
    starts = {str(name): by_species(start, species, "N0") for name, start in rows}
    if not starts or len(starts) < len(rows):
        raise DataError("N0 needs one start for each culture, and a different name for each.")
    return starts


def species_of(community: Any) -> tuple[str, ...]:
    each = list(community.values()) if isinstance(community, Mapping) and community else [community]
    species, *others = {a_community(one).species for one in each}
    if others:
        raise DataError("The communities differ in their species. Give all the same, in one order.")
    return species


def by_culture(given: Any, cultures: list[str], argument: str) -> dict[str, Any]:
    """From one value for all, or from a mapping."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(cultures, given)
    found = {str(name): own for name, own in given.items()}
    if set(found) != set(cultures):
        raise DataError(f"{argument} must name the same cultures as N0: {', '.join(cultures)}.")
    return found


def attributes_of(given: Any, cultures: list[str]) -> dict[str, Condition]:
    if isinstance(given, pd.DataFrame):
        given = dict((given.set_index(CULTURE) if CULTURE in given else given).iterrows())
    rows = by_culture(pd.Series() if given is None else given, cultures, "attributes")
    if not all(
        isinstance(row, Mapping | pd.Series) and CULTURE not in row for row in rows.values()
    ):
        raise DataError("Give attributes by culture, as in {'flask_1': {'treatment': 'warm'}}.")
    return {
        name: {str(key): x for key, value in row.items() if (x := as_value(value)) is not None}
        for name, row in rows.items()
    }


def times_of(times: Any, cultures: list[str]) -> dict[str, Floats]:
    given = by_culture(times, cultures, "times")
    if any(np.isscalar(own) for own in given.values()):
        raise DataError(BAD_TIMES)
    return {name: ascending(own) for name, own in given.items()}


def planned_design(
    species: tuple[str, ...],
    N0: Mapping[str, Floats],
    times: Mapping[str, Floats],
    conditions: Mapping[str, Condition],
    model: Model,
) -> Design:
    """As in a fit, a pulse that names no culture skips those without its species, if any has it."""
    present = np.array(list(N0.values())) > 0
    for pulse in sorted(model.pulses, key=lambda pulse: pulse.culture is None):
        if pulse.amount is None:
            raise pulse_error(pulse, "has no amount. A simulation needs one.")
        brought = np.array(species, dtype=object) == pulse.species
        if pulse.culture is not None or not present[:, brought].any():
            present |= np.outer([pulse.culture in (None, name) for name in N0], brought)
    starts = culture_starts([times[name][0] for name in N0], model.start)
    subjects = [
        Subject({**conditions[name], CULTURE: name}, starts[c], present[c])
        for c, name in enumerate(N0)
    ]
    if isinstance(name := model.dilution, str) and not all(name in x for x in conditions.values()):
        raise DataError(
            f"dilution names {name!r}, which not every culture has. Give each its rate, as in "
            f"attributes={{'flask_1': {{{name!r}: 0.2}}}}."
        )
    protocols = make_protocols(model, species, subjects)
    plans = [
        CulturePlan(name, starts[c], times[name], present[c], (), protocols[c])
        for c, name in enumerate(N0)
    ]
    events = [founding(c, starts[c], amounts > 0) for c, amounts in enumerate(N0.values())]
    for k, pulse in enumerate(model.pulses):
        for c in pulse_targets(pulse, species, plans):
            events[c].append(
                Event(Action.ADD, pulse.time, species.index(pulse.species), "pulse", (k,))
            )
    cultures = [replace(plan, events=tuple(own)) for plan, own in zip(plans, events, strict=True)]
    return Design(species, tuple(cultures), effects=tuple(effect_names(model)))


def true_effects(given: Any, design: Design) -> Floats | None:
    """One draw of ``Parameters.effect``. A species that a mapping leaves out feels nothing."""
    names, species = design.effects, design.species
    if not names:
        if given is not None:
            raise DataError("effects are those of perturbations. Give perturbations= as well.")
        return None
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise DataError(
            f"effects must name each perturbation, and no other: {some_of(names, 60)}. Give what "
            f"each adds to growth, as in effects={{{names[0]!r}: {{{species[0]!r}: -0.5}}}}."
        )
    found = np.zeros((1, len(names), len(species)))
    for k, name in enumerate(names):
        own, places = given[name], list(range(len(species)))
        if isinstance(own, Mapping | pd.Series):
            own, places = list(dict(own).values()), positions(list(dict(own)), species, "species")
        sizes = finite_array(own, f"The effect of {name!r}")
        if sizes.shape not in ((), (len(places),)):
            raise DataError(
                f"The effect of {name!r} needs one number for each species: {', '.join(species)}."
            )
        found[0, k, places] = sizes
    return found
