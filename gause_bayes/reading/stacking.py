"""Data that were saved apart, such as monocultures and pairs, become one ``Observations``."""

from collections.abc import Mapping
from dataclasses import replace

from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import UNCODED, Finding
from gause_bayes.observations.core import ONLY_CULTURE, Observations
from gause_bayes.reading.errors import Question, enforce, listed
from gause_bayes.reading.vocabulary import HOURS_IN, time_unit

#: The attribute that says which table a culture is from.
SOURCE = "source"


def stacked(parts: Mapping[str, Observations]) -> Observations:
    """The cultures of all the named ``parts``, in the unit of time of the first."""
    if len({data.relative for data in parts.values()}) > 1:
        raise DataError("Some of the tables are shares and some are not. Fit them apart.")
    spellings = _spellings(parts)
    species = list(dict.fromkeys(spellings.values()))
    cultures = [culture for data in parts.values() for culture in data.cultures]
    enforce("species", len(species))
    enforce("cultures", len(cultures))
    named = [culture for culture in cultures if culture != ONLY_CULTURE]
    clash = len(set(named) - set(parts)) < len(named)
    first, factors = next(iter(parts.values())), _time_factors(parts)
    unit, series, notes = time_unit(first.time_name), [], []
    for source, data in parts.items():
        notes += [_from(source, note) for note in data.notes]
        if factors[source] != 1:
            notes.append(Finding("time_unit", f"{source}: The times became {unit}s."))
        places = [species.index(spellings[name]) for name in data.species]
        for culture in data.series:
            name = f"{source}_{culture.name}" if clash else culture.name
            series.append(
                replace(
                    culture.among(places, len(species)),
                    name=source if culture.name == ONLY_CULTURE else name,
                    times=culture.times * factors[source],
                    attributes={SOURCE: source, **culture.attributes},
                )
            )
    if joined := [name for name, spelling in spellings.items() if name != spelling]:
        notes.append(
            Finding("labels_joined", f"Joined to species in another case: {listed(joined)}.")
        )
    # Dates count from the first of their own table.
    same = " since " not in first.time_name or len({x.time_name for x in parts.values()}) == 1
    time_name = first.time_name if same else f"{unit}s"
    orders = {name: x for data in reversed(list(parts.values())) for name, x in data.orders.items()}
    return Observations(
        tuple(species), tuple(series), time_name, tuple(notes), (), first.relative, orders
    )


def _time_factors(parts: Mapping[str, Observations]) -> dict[str, float]:
    """What turns each table's times into the unit of the first."""
    units = {source: time_unit(data.time_name) for source, data in parts.items()}
    known = list(dict.fromkeys(filter(None, units.values())))
    if known and (unknown := [source for source, unit in units.items() if not unit]):
        raise Question(
            f"The times of {listed(unknown)} have no unit, and others are in {known[0]}s.",
            [{"time_unit": unit} for unit in known],
            "Read those by themselves with time_unit=, and then a list of the results.",
        )
    return {x: HOURS_IN[unit] / HOURS_IN[known[0]] if unit else 1 for x, unit in units.items()}


def _spellings(parts: Mapping[str, Observations]) -> dict[str, str]:
    """The name that each species goes by. Case counts in a genotype, or if one table has both."""
    spellings: dict[str, str] = {}
    for name in (name for data in parts.values() for name in data.species):
        other = next((x for x in spellings.values() if x.casefold() == name.casefold()), name)
        both = any({name, other} <= set(data.species) for data in parts.values())
        spellings[name] = name if both or len(name) < 3 else other
    return spellings


def _from(source: str, note: str) -> Finding:
    code, figures = (note.code, note.figures) if isinstance(note, Finding) else (UNCODED, {})
    return Finding(code, f"{source}: {note}", **figures)
