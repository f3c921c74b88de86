"""What the caller of ``read`` asked for, and the notes that answer it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.reading.cells import as_text, clean
from gause_bayes.reading.errors import Keywords
from gause_bayes.reading.vocabulary import HOURS_IN

Names = tuple[str, ...]
#: One column for all species, one for each in their order, or one for each by name.
BySpecies = Names | dict[str, str]
#: The key of ``Request.present`` that stands for every culture.
EVERY = ""
#: The ``time_unit`` of times of day, which run on past midnight.
CLOCK_TIME = "clock"
_CHOICES: dict[str, tuple[Any, ...]] = {
    "dates": ("dmy", "mdy", "ymd", "my", "md", "dm"),
    "decimal": (".", ","),
    "time_unit": (*HOURS_IN, CLOCK_TIME),
    "log_base": ("10", "2", "e"),
    "together": (True, False),
    "percent": (True, False),
}
_MEANINGS = {
    "total": "was measured by itself, and not added up",
    "sd": "is the known error of each count",
    "fraction": "is the share of the culture that was counted",
}


@dataclass(frozen=True)
class Request:
    """The keywords of ``read`` as text. ``None`` means that it is to be inferred."""

    time: Names | None = None
    times: tuple[float, ...] | None = None  #: if ``time`` is the numbers themselves
    time_unit: str | None = None
    species: Names | None = None
    chosen: Names = ()  #: the species to keep, if ``species`` named them and no columns
    culture: Names | None = None
    value: Names | None = None
    together: bool | None = None
    log_base: str | None = None
    total: Names = ()
    relative: bool = False
    percent: bool | None = None
    present: Mapping[str, Names] = field(default_factory=dict)
    sd: BySpecies = ()
    fraction: BySpecies = ()
    attributes: Names = ()
    ignore: Names = ()
    missing: Names = ()
    sheet: Names = ()
    table: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    notes: list[Finding] = field(default_factory=list)

    #: Keywords that the reader filled in for a trial, and must therefore check.
    guessed: frozenset[str] = frozenset()
    stacked: bool = False  #: whether the keywords serve other tables too
    percent_signs: bool = False  #: whether any number was written with one

    def __post_init__(self) -> None:
        for keyword, allowed in _CHOICES.items():
            if (given := getattr(self, keyword)) not in (None, *allowed):
                choices = ", ".join(map(repr, allowed))
                raise DataError(f"{keyword}={given!r:.60} is unknown. Choose from {choices}.")
        if self.log_base and self.sd:
            raise DataError("The errors of logarithms cannot be read. Leave out sd=.")

    def leaves(self, *keywords: str) -> bool:
        """Whether the user left all these keywords to be inferred."""
        return all(getattr(self, key) is None or key in self.guessed for key in keywords)

    @property
    def declared(self) -> Names:
        """The species that ``present`` names."""
        return tuple(dict.fromkeys(name for names in self.present.values() for name in names))

    @property
    def measures(self) -> Names:
        """What ``total``, ``sd`` and ``fraction`` name: columns, or labels in a long table."""
        names = [*self.total, *column_names(self.sd), *column_names(self.fraction)]
        parts = [part for name in column_names(self.fraction) for part in quotient(name)]
        return tuple(dict.fromkeys(names + [part for part in parts if isinstance(part, str)]))

    def note(self, code: str, text: str, *suggestions: Keywords, **figures: Any) -> None:
        """Record something that was inferred or left out, and any keywords that it offers."""
        if text not in self.notes:
            offered: Keywords = {"suggestions": list(suggestions)} if suggestions else {}
            self.notes.append(Finding(code, text, **offered, **figures))

    def offer(self, keyword: str, name: str) -> None:
        """Note the keyword that would make use of a column or a label that was left out."""
        text = f"If {name!r} {_MEANINGS[keyword]}, pass {keyword}={name!r}."
        self.note("unused_measure", text, {keyword: name})


def as_names(given: Any) -> Names | None:
    """One name or several, of any type, as a tuple of text."""
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    names = (clean(as_text(name)) for name in (given if several else [given]))
    return tuple(name for name in names if name)


def by_species(given: Any) -> BySpecies:
    """The columns that ``sd`` or ``fraction`` names."""
    if isinstance(given, Mapping):
        return {clean(as_text(name)): clean(as_text(column)) for name, column in given.items()}
    return as_names(given) or ()


def column_names(given: BySpecies) -> Names:
    """The columns that ``sd`` or ``fraction`` names, without their species."""
    return tuple(given.values() if isinstance(given, dict) else given)


def quotient(name: str) -> tuple[str | float, ...]:
    """The part and the whole in ``sampled/volume`` or ``percent/100``; none in ``dose (g/l)``."""
    if not (match := re.fullmatch(r"(.+?) ?/(?![^(\[]*[)\]]) ?(.+)", name)):
        return ()
    try:
        return match[1], float(match[2])
    except ValueError:
        return match[1], match[2]


def as_presence(given: Any) -> dict[str, Names]:
    """``present`` as text. A tuple of the labels that name a culture stands for that name."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame | bool):
        raise DataError("Give present= a list of species, or a dict with a list for each culture.")
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    lists = given.items() if isinstance(given, Mapping) else [(EVERY, given)]
    present: dict[str, Names] = {}
    for key, names in lists:
        culture = "_".join(as_names(key) or ())
        present[culture] = (*present.get(culture, ()), *(as_names(names) or ()))
    return present
