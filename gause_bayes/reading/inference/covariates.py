"""Which numeric columns are not counts, and the keywords to offer for them.

``cultures`` and ``times`` number each row's culture and time.
"""

import itertools
import re

import numpy as np

from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import NUMBER
from gause_bayes.reading.errors import Keywords, Question, enforce, quoted
from gause_bayes.reading.groups import Indices, combinations, combine, count, divides
from gause_bayes.reading.numbers import just_under_zero
from gause_bayes.reading.request import Request
from gause_bayes.reading.table import Column, Table, names_of

#: Fewer rows than this can be constant, or all 0 and 1, by chance.
_ENOUGH = 6
_MOST_VERSIONS = 8
#: No population has a logarithm above this, to any base.
_LARGEST_LOG = 50
LOGARITHM = re.compile(r"(?<![A-Za-z])(?i:(log|ln|lg)_?(10|2)?)(?:(?![a-z])|(?=cfu|od|n\b))")
_MEASURES = vocabulary.VALUE | {"ml", "ul", "μl", "per", "sample", "sampled", "counted"}
_VOLUMES, _DENSITIES = frozenset({"volume", "vol"}), frozenset({"per", "cells"})
_KEYWORDS = {
    "sd": vocabulary.ERROR,
    "fraction": frozenset({"fraction"}),
    "total": vocabulary.TOTAL | vocabulary.BULK,
}


def is_covariate(name: str) -> bool:
    """Whether a name is that of a condition, a rate or a statistic."""
    return (
        vocabulary.has(name, vocabulary.COVARIATE)
        or vocabulary.only(name, vocabulary.MAYBE_COVARIATE)
        or bool(re.search(r"(?i)[°º℃]|\((mm|cm|m|deg ?c)\)", name))
    )


def is_logarithm(column: Column) -> bool:
    """Whether a column is named as a logarithm, and its values bear that out."""
    if not LOGARITHM.search(column.name):
        return False
    return bool((column.values % 1 > 0).any() and not (column.values > _LARGEST_LOG).any())


def count_columns(
    columns: list[Column], cultures: Indices, times: Indices, table: Table
) -> list[Column]:
    """The columns that are species. A total is left out, and any doubt is put to the user."""
    enforce("species", len(columns))
    if len(columns) == 1 and not columns[0].mentions(vocabulary.COVARIATE):
        return columns
    columns = [c for c in columns if not _is_total(c, columns)]
    if not (doubts := _doubts(columns, cultures, times)):
        return columns
    first, reason = next(iter(doubts.items()))
    others = f"; so may {names_of(list(doubts)[1:], 5)}" if len(doubts) > 1 else ""
    raise Question(
        f"{quoted(first.name)} may be a covariate rather than a species, since {reason}{others}.",
        _species_options(likely_counts(columns, cultures, times), columns, table),
        "Name the species with species=, or the other columns with ignore= or culture=.",
        closing=f"The columns are {names_of(table.columns, 60)}.",
    )


def undoubted(columns: list[Column], cultures: Indices, times: Indices) -> list[Column]:
    """The columns that would be taken for species without a question."""
    columns = [column for column in columns if not _doubt_of_name(column, columns)]
    doubts = _doubts(columns, cultures, times)
    return [column for column in columns if column not in doubts]


def likely_counts(columns: list[Column], cultures: Indices, times: Indices) -> list[Column]:
    """The columns to suggest as counts: they change as populations do, and repeat no other."""
    numeric = [column for column in columns if column.numeric]
    for column in numeric:
        if column.is_few and divides(column.codes, combine(cultures, times), times):
            cultures = combine(cultures, column.codes)
    named = [c for c in numeric if (c.named and not is_covariate(c.name)) or len(columns) == 1]
    changing = [c for c in named if not _by_design(c, cultures, times)] or named
    changing = [c for c in changing if not _is_constant(c, cultures)]
    # Of a reading, its blank and their difference, the last is the count.
    for raw, blank, rest in itertools.permutations(changing[:_MOST_VERSIONS], 3):
        steadier = np.nanstd(blank.values) < np.nanstd(rest.values) / 5
        if steadier and np.allclose(raw.values - blank.values, rest.values, equal_nan=True):
            changing = [column for column in changing if column not in (raw, blank)]
    return [c for c in changing if not _doubt_of_name(c, changing)] or changing


def _is_constant(column: Column, cultures: Indices) -> bool:
    """Whether a column has one value in each culture."""
    known, last = ~np.isnan(column.values), np.zeros(count(cultures))
    last[cultures[known]] = column.values[known]
    return bool(((column.values == last[cultures]) | ~known).all())


def _by_design(column: Column, cultures: Indices, times: Indices) -> bool:
    """Whether several cultures always agree in a column, as in the volume sampled each day."""
    if count(cultures) < 2 or not _is_constant(column, times):
        return False
    times = times[column.filled]
    return combinations(cultures[column.filled], times) >= 2 * combinations(times)


def _is_setting(column: Column, cultures: Indices, times: Indices) -> bool:
    """Whether a column is fixed within each culture, or divides the rows into whole series."""
    known = column.filled
    constant, rows = _is_constant(column, cultures), int(known.sum())
    if not constant and count(times) == len(times):
        return False
    values, cultures, times = (column.values[known], cultures[known], times[known])
    if constant:
        return combinations(cultures) * 3 <= rows
    if combinations(cultures, times) > 0.6 * rows:
        return False
    few = combinations(cultures, values) * 3 <= rows
    return few and combinations(cultures, times, values) == rows


def _doubts(columns: list[Column], cultures: Indices, times: Indices) -> dict[Column, str]:
    """Why each column may not be a species."""
    if doubts := {c: reason for c in columns if (reason := _doubt_of_name(c, columns))}:
        return doubts
    flags = [column for column in columns if _all_among(column, range(2))]
    # Among many rare species, 0 and 1 are ordinary counts.
    rare = len(flags) > 2 or any(_all_among(c, range(6)) for c in columns if c not in flags)
    ample = any(column.filled.sum() >= _ENOUGH for column in columns)
    designed = [column for column in columns if _by_design(column, cultures, times)]
    for column in columns:
        known = column.values[column.kinds == NUMBER]
        if len(known) < 3 and known.any() and column.filled[0] and ample and not rare:
            doubts[column] = "it is nearly empty"
        if len(known) < _ENOUGH or not known.any():
            continue
        negative = len(np.unique(known[known < 0])) > 1 and not is_logarithm(column)
        if negative and not just_under_zero(known, known.max()):
            doubts[column] = "it has negative values"
        elif column in flags and not rare:
            doubts[column] = "it holds only 0 and 1"
        elif not rare and _is_setting(column, cultures, times):
            doubts[column] = "it does not change over time"
        elif not rare and column in designed and len(designed) < len(columns):
            doubts[column] = "it is the same in every culture"
    return doubts


def _all_among(column: Column, allowed: range) -> bool:
    small = not (column.values >= allowed.stop).any()
    return bool(small and np.isin(column.values[column.filled], allowed).all())


def _is_total(column: Column, columns: list[Column]) -> bool:
    """Whether a column is named as, and is, the sum or the mean of the others."""
    if not column.mentions(vocabulary.SUMMARY | {"all"}):
        return False
    parts = np.array([c.values for c in columns if not c.mentions(vocabulary.SUMMARY | {"all"})])
    if len(parts) < 2:
        return False
    total, known = np.nansum(parts, axis=0), column.filled
    mean = total / np.maximum((~np.isnan(parts)).sum(axis=0), 1)
    return any(np.allclose(column.values[known], x[known], rtol=0.01) for x in (total, mean))


def _doubt_of_name(column: Column, columns: list[Column]) -> str:
    name, others = column.name, (c for c in columns if not is_covariate(c.name))
    if not column.named and any(other.named for other in columns):
        return "it has no name"
    if is_covariate(name):
        return "its name suggests one"
    if is_logarithm(column):
        return "" if all(map(is_logarithm, others)) else "its name suggests a logarithm"
    if column.mentions(vocabulary.TOTAL):
        totals = (other.mentions(vocabulary.TOTAL) for other in columns)
        return "" if all(totals) else "its name suggests a total"
    if len(vocabulary.bare(name)) == 1:
        lettered = sum(len(other.name) == 1 for other in columns) > 2
        return "its name suggests a time or a temperature" * (name in "tT" and not lettered)
    if column.is_called(vocabulary.MAYBE_TIME | vocabulary.IDENTIFIER):
        return "its name suggests a label"
    measure = column.is_called(_MEASURES) and not column.group and len(columns) > 1
    if measure or any(
        kind(column) and not all(map(kind, columns)) for kind in (_is_volume, _is_od)
    ):
        return "its name is that of a measure"
    return ""


def _is_volume(column: Column) -> bool:
    """Whether a column's name is that of a volume, and not of a density."""
    return column.mentions(_VOLUMES) and not column.mentions(_DENSITIES)


def _is_od(column: Column) -> bool:
    return vocabulary.means_optical(column.name)


def note_unused(columns: list[Column], request: Request) -> None:
    """Note the columns that were left out, and any keyword that would make use of one."""
    if columns:
        request.note("columns_left_out", f"Columns left out: {names_of(columns, 40)}.")
    for keyword, fitting in _by_keyword(columns, request).items():
        if len(fitting) == 1:
            request.offer(keyword, fitting[0].name)


def _species_options(species: list[Column], columns: list[Column], table: Table) -> list[Keywords]:
    """Ways to read ``columns`` of which only ``species`` look like counts."""
    request, rest = table.request, [column for column in columns if column not in species]

    def keeping(kept: list[Column]) -> Keywords:
        if kept and not request.stacked:  # The tables of a stack each have their own species.
            return {"species": table.naming(kept)}
        return {"ignore": [*request.ignore, *(c.name for c in columns if c not in kept)]}

    options = [keeping([])] * bool(request.total and (len(columns) == 1 or not species))
    if not species:
        return options
    used: Keywords = {}
    for keyword, fitting in _by_keyword(rest, request).items():
        shared = (
            len(species) > 1 if keyword == "total" else keyword == "fraction" and not fitting[1:]
        )
        if shared or (keyword != "total" and len(fitting) == len(species)):
            used[keyword] = [column.name for column in _paired(fitting, species)]
    volumes = sorted(filter(_is_volume, rest), key=lambda column: np.nansum(column.values))
    if len(volumes) == 2:
        used["fraction"] = [f"{volumes[0].name}/{volumes[1].name}"]
    elif len(volumes) == 1 and volumes[0].varies:
        whole = np.nanmax(volumes[0].values, initial=0)
        used["fraction"] = [volumes[0].name + f"/{whole:.15g}" * bool(whole > 1)]
    ways = [keeping(species)]
    ways += [{"species": table.naming(species), **used}] * bool(used and not request.stacked)
    # A species may have an everyday name, and any of several measures may be the one to fit.
    if all(len(vocabulary.words(c.name)) > 1 and _may_be_counted(c) for c in rest):
        ways.append({"species": table.naming(columns)})
    optical = [keeping([column]) for column in rest if _is_od(column) and _may_be_read(column)]
    if all(_doubt_of_name(column, species) for column in species):
        ways = [keeping([column]) for column in species] + ways * (len(species) > 2)
    rival = len(species) == 1 and not _is_od(species[0])
    return options + (optical + ways if rival else ways + optical)


def _may_be_read(column: Column) -> bool:
    """Whether a column may be a measurement of the culture, and is not a setting."""
    return column.varies and not is_covariate(column.name) and not _is_volume(column)


def _may_be_counted(column: Column) -> bool:
    whole = not (column.values % 1 > 0).any()
    return whole and column.varies and not column.is_few and not _is_volume(column)


def _by_keyword(columns: list[Column], request: Request) -> dict[str, list[Column]]:
    """The columns whose names suggest each keyword that was not given."""
    grouped: dict[str, list[Column]] = {}
    for column in columns:
        keyword = next((k for k, meaning in _KEYWORDS.items() if column.mentions(meaning)), "")
        fits = keyword != "total" or _may_be_read(column)
        if keyword and fits and column.kind == NUMBER and not getattr(request, keyword):
            grouped.setdefault(keyword, []).append(column)
    return grouped


def _paired(columns: list[Column], species: list[Column]) -> list[Column]:
    """The columns in the order of the species, if each has one that bears its name."""
    matches = [
        [c for c in columns if set(vocabulary.words(one.name)) <= set(vocabulary.words(c.name))]
        for one in species
    ]
    return [m[0] for m in matches] if all(len(m) == 1 for m in matches) else columns
