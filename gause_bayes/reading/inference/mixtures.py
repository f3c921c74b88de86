"""Whether the species that share a culture's label grew together."""

import numpy as np

from gause_bayes.reading import vocabulary
from gause_bayes.reading.errors import Keywords, Question, listed
from gause_bayes.reading.groups import Indices, combinations, count
from gause_bayes.reading.schema import Roles
from gause_bayes.reading.table import Column, Table, names_of

#: Optical densities stay below this.
_DENSEST = 5
_FEWEST_COLUMNS, _FEWEST_READS = 4, 10


def grown_apart(labels: set[str], roles: Roles, series: Indices, table: Table) -> set[str]:
    """Those of the cultures' ``labels`` whose species each grew alone; with ``""`` if all did."""
    request = table.request
    if request.together or request.relative:
        return set()
    if request.together is not None:
        return {""}
    if alone := {label for label in labels if vocabulary.has(label, vocabulary.ALONE)}:
        return alone
    shared = vocabulary.VESSEL | vocabulary.IDENTIFIER
    if (
        request.total
        or request.present
        or not request.leaves("culture")
        or any(column.mentions(shared) for column in roles.cultures)
        or any(vocabulary.has(label, vocabulary.MIXED) for label in labels)
    ):
        return set()
    options: list[Keywords] = [{"together": False}, {"together": True}]
    if (label := roles.label) and count(series) > count(table.groups(roles.cultures)):
        strains, optical = label.mentions(vocabulary.STRAIN), _is_optical(roles.counts[0])
        if strains and optical and not roles.cultures:
            return {""}  # One optical density cannot tell the strains of a mixture apart.
        if (strains or optical) and (roles.cultures or request.species is None):
            if request.species is None:
                names = table.naming([label, *roles.cultures])
                options.append({"culture": names, "value": table.naming(roles.counts)})
            raise _question(f"{listed(label.texts(), 4)} in {names_of([label])}", options)
    elif request.species is None and _are_plate_readings(roles):
        if not any(one.culture for one in roles.series):
            options.insert(0, {"value": table.naming(roles.counts)})
        raise _question(f"{names_of(roles.counts, 4)}, which read like wells,", options)
    return set()


def _question(names: str, options: list[Keywords]) -> Question:
    cause = f"Nothing says whether {names} grew together, or each in cultures of its own."
    return Question(cause, options, "Say which with together=True or together=False.")


def _is_optical(column: Column) -> bool:
    return vocabulary.means_optical(column.name) and not (column.values > _DENSEST).any()


def _are_plate_readings(roles: Roles) -> bool:
    """Whether the species of a wide table start level and rise alike, as optical densities do."""
    homes = np.array([one.culture for one in roles.series])
    slow = vocabulary.HOURS_IN.get(roles.axes[0].unit or "", 0) > 1 and not roles.axes[0].dated
    if slow or len(homes) < _FEWEST_COLUMNS or combinations(homes) == len(homes):
        return False
    if any((column.values > _DENSEST).any() for column in roles.counts):
        return False
    values = np.array([column.values for column in roles.counts])
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.shape[1] < _FEWEST_READS or not (values % 1).any():
        return False
    rises = values.max(axis=1) - values[:, 0]
    likeness = np.corrcoef(values)[rises.argmax()]
    return bool(np.ptp(values[:, 0]) < rises.max() / 5 and np.mean(likeness > 0.8) >= 0.5)
