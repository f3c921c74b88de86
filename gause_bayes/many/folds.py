"""The folds of a cross-validation: who is left out together, and the model of those that stay."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label, find_labels, group_of
from gause_bayes.experiment.design import Design, make_design
from gause_bayes.model.events import Pulse
from gause_bayes.model.model import Model, is_parameter
from gause_bayes.observations.attributes import CULTURE, describe, level_name, names_in
from gause_bayes.observations.core import TOTAL, Observations, attribute_levels, attribute_names
from gause_bayes.prediction.new_data import narrowed
from gause_bayes.problem.problem import Problem

#: As a value of ``by``: the cultures that hold the same species belong together.
SPECIES = "species"


def make_folds(data: Observations, folds: Any, by: Any) -> dict[str, list[int]]:
    """The cultures of each fold, by its name. Groups are dealt out in turn, like cards."""
    groups = _groups(data, [CULTURE] if by is None else names_in(by))
    if len(groups) < 2:
        what = "There is only one culture" if by is None else f"All cultures have the same {by}"
        raise DataError(
            f"{what}, so none can be left out. To judge single counts of a posterior, use loo()."
        )
    if folds is None:
        return groups
    if (count := whole(folds, "folds", 2)) > len(groups):
        raise DataError(
            f"folds is {count}, but there are only {len(groups)} to leave out. Give fewer, or "
            "leave it out for one fold each."
        )
    each = list(groups.values())
    return {
        f"fold {k + 1}": sorted(c for group in each[k::count] for c in group) for k in range(count)
    }


def _groups(data: Observations, names: Sequence[str]) -> dict[str, list[int]]:
    by_species = SPECIES in names and SPECIES not in attribute_names(data)
    names = [name for name in names if not (by_species and name == SPECIES)]
    for name in names:
        attribute_levels(data, name)
    groups = defaultdict(list)
    for c, culture in enumerate(data.series):
        if lacking := [name for name in names if name not in culture.condition]:
            raise DataError(
                f"{lacking[0]} is missing for the culture {culture.name!r}. Fill it in, or group "
                "by another attribute."
            )
        parts = [level_name(culture.condition[name]) for name in names]
        if by_species:
            parts.append(" + ".join(np.array(data.species)[culture.present]))
        groups[", ".join(parts)].append(c)
    return dict(groups)


def irreplaceable(problem: Problem, fold: Collection[int]) -> dict[int, str]:
    """The cultures of a fold that have something which none outside it has, and what that is."""
    each = [_traits(problem, c) for c in range(len(problem.data.series))]
    elsewhere = {trait for c, traits in enumerate(each) if c not in fold for trait in traits}
    lacking = {c: [trait for trait in each[c] if trait not in elsewhere] for c in fold}
    return {c: traits[0] for c, traits in lacking.items() if traits}


def _traits(problem: Problem, c: int) -> list[str]:
    """The species, readings and treatments that a refit must have seen to forecast a culture."""
    culture, attributes = problem.data.series[c], problem.table.variation.attributes
    names, read = np.array([*problem.data.species, TOTAL]), ~np.isnan(culture.readings).all(axis=0)
    factors = [name for name in attributes.typical if name not in attributes.covariates]
    return [
        *map(str, names[:-1][culture.present]),
        *(f"readings of {name}" for name in names[read]),
        *(describe({name: culture.condition[name]}) for name in factors),
    ]


def model_for(problem: Problem, kept: Observations) -> Model:
    """The model, less the events and the keys that concern none of the ``kept`` cultures."""
    model, names = problem.model, set(kept.cultures)
    plans = [plan for plan in problem.design.cultures if plan.name in names]
    start = None if model.start is None else min(model.start, max(p.times[0] for p in plans))
    reduced = replace(
        model,
        start=start,
        pulses=[one for k, one in enumerate(model.pulses) if _reaches(problem, k, one, names)],
        transfers=narrowed(model.transfers, names),
        perturbations=narrowed(model.perturbations, names),
    )
    bare = Model(model.equations or "auto", start=start)
    acting = [one for one in reduced.transfers if _applies(kept, replace(bare, transfers=[one]))]
    reduced = replace(reduced, transfers=acting)
    exposed = _exposed(make_design(kept, reduced))
    felt = {name for name, _ in exposed}
    reduced = replace(
        reduced, perturbations=[one for one in reduced.perturbations if one.name in felt]
    )
    labels = _new_labels(problem, reduced, kept, exposed)
    return replace(
        reduced, priors=_rekeyed(model.priors, labels), fixed=_rekeyed(model.fixed, labels)
    )


def _reaches(problem: Problem, k: int, pulse: Pulse, names: Collection[str]) -> bool:
    """Whether a kept culture gets the pulse, in time to show its amount if that is unknown."""
    plans = [
        problem.design.cultures[c] for c, e in problem.design.events("pulse") if e.source == (k,)
    ]
    return any(p.name in names and (pulse.amount or pulse.time <= p.times[-1]) for p in plans)


def _applies(data: Observations, model: Model) -> bool:
    try:
        make_design(data, model)
    except DataError:
        return False
    return True


def _exposed(design: Design) -> set[tuple[str, str]]:
    """Each perturbation's name with each species that meets it before the last count."""
    return {
        (design.effects[window.effect], design.species[i])
        for plan in design.cultures
        for window in plan.protocol.windows
        if window.start < plan.times[-1] and window.end > plan.start
        for i in np.flatnonzero(plan.present)
    }


def _new_labels(
    problem: Problem, model: Model, kept: Observations, exposed: Collection[tuple[str, str]]
) -> dict[Label, Label | None]:
    """The refit's label for each start, pulse and effect, or None if it lacks that."""
    labels: dict[Label, Label | None] = {}
    for row in problem.table.rows:
        label, group = row.label, row.group
        if row.field == "N0":
            stays = problem.data.cultures[row.index[0]] in kept.cultures
            named = True
        elif row.field == "pulse":
            pulse = problem.model.pulses[row.index[0]]
            stays, named = pulse in model.pulses, pulse.culture is not None
        elif row.field == "effect":
            stays, named = label.names in exposed, False
        else:
            continue
        # The labels of a lone culture do not name it.
        renamed = Label(group, *label.names[1:]) if named and len(kept.series) == 1 else label
        labels[label] = renamed if stays else None
        # A key for the whole group, or for every start of a species, needs one that stays.
        for key in [Label(group)] + [Label(group, label.names[-1])] * (group == "N0"):
            if key != label and not is_parameter(model, str(key)):
                labels[key] = key if stays else labels.get(key)
    return labels


def _rekeyed(entries: Mapping[str, Any], labels: Mapping[Label, Label | None]) -> dict[str, Any]:
    general: dict[Hashable, Any] = {}
    renamed: dict[Hashable, Any] = {}
    groups = {label.group for label in labels}
    for key, value in entries.items():
        label = _label_of(key, labels) if group_of(key) in groups else None
        if label is None:
            general[key] = value
        elif (new := labels[label]) is not None:
            (general if new == label else renamed)[new] = value
    return {str(key): value for key, value in (general | renamed).items()}


def _label_of(key: str, labels: Collection[Label]) -> Label | None:
    try:
        return find_labels([key], labels, "")[0]
    except DataError:
        return None
