"""The species that ``present`` declares, and the narrowing of the data to those of ``species``."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from gause_bayes.base.arrays import Bools
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.observations.core import Observations, has_totals
from gause_bayes.observations.culture import Culture
from gause_bayes.reading.errors import listed, quoted
from gause_bayes.reading.request import EVERY, Request
from gause_bayes.reading.schema import Roles
from gause_bayes.reading.vocabulary import find_name, spelling

#: By ``difflib``'s measure, one slip of the hand in a name of five letters or more.
_ALIKE = 0.8


def find_residents(
    cultures: Sequence[str], species: Sequence[str], request: Request
) -> dict[str, list[str]]:
    """The species said to live in each culture, in the table's spelling where it has them."""
    residents: dict[str, list[str]] = {}
    known = list(species)
    for key, given in request.present.items():
        homes = list(cultures) if key == EVERY else list(filter(None, [find_name(key, cultures)]))
        if not homes:
            raise DataError(
                f"There is no culture {quoted(key)} for present=. The cultures are "
                f"{listed(cultures, 40)}."
            )
        parts = [
            part.strip()
            for name in given
            for part in ([name] if find_name(name, known) else name.split(","))
        ]
        names = [_species(name, known, species, parts, request) for name in parts if name]
        for culture in filter(None, homes):
            residents[culture] = [*residents.get(culture, ()), *names]
    return residents


def _species(
    name: str, known: list[str], counted: Sequence[str], beside: list[str], request: Request
) -> str:
    """The species that is meant. A new one joins the ``known``, unless it looks like a slip."""
    if name in known:
        return name
    if (match := find_name(name, known)) and match not in beside:
        request.note("present_matched", f"{quoted(name)} in present= was taken as {quoted(match)}.")
        return match
    for other in counted:
        alike = difflib.SequenceMatcher(None, spelling(name), spelling(other)).ratio() >= _ALIKE
        if alike and other not in beside and other.isprintable() and _stem(name) != _stem(other):
            raise DataError(
                f"present= names {quoted(name)}, but the table has {quoted(other)}. Correct it; or "
                "if it is another species, which was never counted, give it a less similar name."
            )
    known.append(name)
    return name


def _stem(name: str) -> str:
    """A name without the number or letter that tells strains apart."""
    return spelling(re.sub(r"\d+|(?<=[\W_])\w$|(?<=[a-z])[A-Z]$", "", name))


def narrowed(data: Observations, roles: Roles, request: Request) -> Observations:
    """Only the species that were asked for. Others that ``present`` names stay, uncounted."""
    if not (request.chosen or roles.others):
        return data
    wanted = request.chosen or dict.fromkeys(one.species for one in roles.series)
    asked = [find_name(name, data.species) or name for name in wanted]
    if request.stacked:
        asked = [name for name in asked if name in data.species]
    masks = [culture.declared for culture in data.series if culture.declared is not None]
    declared = {name for mask in masks for name in compress(data.species, mask)}
    hidden = [name for name in data.species if name in declared and name not in asked]
    kept = data.select(species=[*asked, *hidden])
    series, notes = kept.series, list(kept.notes)
    if len(notes) > len(data.notes) and has_totals(data) and not request.relative:
        remedy = "To keep those totals, name the other species in present=."
        notes.append(Finding("totals_lost", remedy))
    unread = np.isin(kept.species, hidden) & np.any([c.counted for c in series], axis=0)
    if unread.any():
        cultures = (_uncounted(culture, unread, data.relative) for culture in series)
        series = tuple(culture for culture in cultures if len(culture.times))
        names = listed(list(compress(kept.species, unread)))
        notes.append(Finding("unread", f"Present, but their counts are not read: {names}."))
    palette = () if roles.others else kept.palette
    return replace(kept, series=series, notes=tuple(notes), palette=palette)


def _uncounted(culture: Culture, species: Bools, relative: bool) -> Culture:
    values = np.where(species, np.nan, culture.values)
    if relative:
        values[np.nansum(values, axis=1) == 0] = np.nan
    return replace(culture, values=values, declared=culture.present)
