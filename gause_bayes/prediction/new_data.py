"""Cultures that are none of a fit's data, set beside those so that the fit can forecast them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.experiment.design import make_design
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.experiment.matching import with_hidden
from gause_bayes.experiment.observation_model import ObservationModel, make_observation_model
from gause_bayes.experiment.rounding import with_events_on_counts
from gause_bayes.model.events import listed
from gause_bayes.observations.core import Observations, has_totals
from gause_bayes.observations.culture import Culture
from gause_bayes.prediction.left_out import LeftOut
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import Row


@dataclass(frozen=True, eq=False)
class NewCulture(LeftOut):
    """A culture that has no rows in the table of ``whole``, and is treated as the others were."""

    @cached_property
    def known(self) -> Floats:
        """The starts that were fixed alike for all cultures, unless this one's were read."""
        culture, plan = self.whole.data.series[self.c], self.whole.design.cultures[self.c]
        fixed = [{None if x.first_count else x.fixed for x in rows} for rows in self._start_rows]
        starts = np.array([each.pop() if len(each) == 1 else None for each in fixed], dtype=float)
        return np.where(
            (culture.values[culture.times == plan.start] > 0).any(axis=0), np.nan, starts
        )

    @cached_property
    def held(self) -> Bools:
        return np.array([any(row.first_count for row in rows) for rows in self._start_rows])

    @property
    def rows(self) -> Sequence[Row]:
        return ()

    @cached_property
    def _start_rows(self) -> list[list[Row]]:
        starts = [row for row in self.whole.table.rows if row.field == "N0"]
        return [[x for x in starts if x.species == i] for i in range(len(self.whole.data.species))]


def new_cultures(
    fitted: Problem, given: Observations, new: Observations, events: Mapping[str, Any]
) -> tuple[list[NewCulture], list[Finding]]:
    """The ``new`` cultures under the model of a fit to the ``given`` data, and any warnings.

    They get the model's events that name no culture or a namesake, unless the user gives other
    ``events``.
    """
    events = {name: value for name, value in events.items() if value is not None}
    model, warnings = fitted.model, list[Finding]()
    for name in {"pulses", "transfers", "perturbations"} - events.keys():
        events[name] = narrowed(getattr(model, name), new.cultures)
        if getattr(model, name) and not events[name]:
            text = f"The fit's {name} all name other cultures, so the new ones get none."
            remedy = f"Say what they had with {name}=, which may be []."
            warnings.append(Finding("events_not_applied", text, remedy, events=name))
    model = with_events_on_counts(replace(model, **events), [one.times for one in new.series])
    # The fitted cultures come last, and only see to it that every species has its column.
    unused = "_" * max(map(len, new.cultures))
    others = [replace(culture, name=unused + culture.name) for culture in given.series]
    data = replace(given, series=(*_aligned(new, given), *others))
    data = with_hidden(data, model.equations) if model.equations else data
    whole = replace(fitted, data=data, model=model, design=make_design(data, model))
    whole = replace(whole, observation_model=_observation_model(whole))
    attributes = fitted.table.variation.attributes
    for culture in new.series:
        if lacking := [name for name in attributes.typical if name not in culture.condition]:
            raise DataError(
                f"The rates depend on {lacking[0]}, which the new culture {culture.name!r} lacks. "
                f"Read the new table with attributes={lacking[0]!r}."
            )
        condition = {x: attributes.checked(x, culture.condition[x]) for x in attributes.typical}
        warnings += attributes.extrapolations(condition)
    return [NewCulture(whole, c) for c in range(len(new.series))], sorted(set(warnings))


def narrowed(events: Sequence[Any], names: Collection[str]) -> list[Any]:
    """The events that reach any of these cultures, without the names of others."""
    kept = []
    for event in events:
        cultures = [name for name in listed(event.culture) if name in names]
        if len(cultures) == len(listed(event.culture)):
            kept.append(event)
        elif cultures:
            kept.append(replace(event, culture=cultures))
    return kept


def _aligned(new: Observations, given: Observations) -> list[Culture]:
    """The new cultures, with the columns of the ``given`` data."""
    if unknown := [name for name in new.species if name not in given.species]:
        raise DataError(
            f"The new data hold {some_of(unknown)}, which the fitted data did not. Rename them, or "
            f"keep only the fit's with select(species=...): {some_of(given.species, 12)}."
        )
    if new.relative != given.relative:
        raise DataError(
            f"Read the new data as the fitted ones were, with relative={given.relative}."
        )
    places = [new.species.index(name) if name in new.species else -1 for name in given.species]
    there = np.array([*(place >= 0 for place in places), True])

    def moved(array: Any, filler: float) -> Any:
        return None if array is None else np.where(there, array[:, [*places, -1]], filler)

    return [
        replace(
            culture,
            values=np.where(there[:-1], culture.values[:, places], np.nan),
            totals=culture.totals if has_totals(given) else None,
            declared=None if culture.declared is None else culture.declared[places] & there[:-1],
            sd=moved(culture.sd, np.nan),
            fraction=moved(culture.fraction, 1.0),
        )
        for culture in new.series
    ]


def _observation_model(whole: Problem) -> ObservationModel:
    """The fit's, with detection limits that allow for the new readings, which must be alike."""
    fitted = whole.observation_model
    needed = make_observation_model(whole.data, whole.design, whole.model)
    if whole.data.relative and needed.family[-1] != fitted.family[-1]:
        raise DataError(
            "The fit was of whole reads, and the new data are shares. Give their reads."
        )
    if (needed.scatters & ~fitted.scatters & (fitted.family != NONE)).any():
        raise DataError(
            "The fitted readings all had known errors, and some new ones have none. Give each its "
            "error, with sd= in gb.read."
        )
    return replace(fitted, limit=needed.limit)
