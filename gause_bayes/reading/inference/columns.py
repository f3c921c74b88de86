"""Which columns hold the species, the counts and the cultures."""

import string
from collections import Counter
from dataclasses import replace

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import BLANK, NUMBER, TEXT, as_text
from gause_bayes.reading.errors import Question, listed, quoted
from gause_bayes.reading.groups import Indices, combinations, combine, divides, spans_times
from gause_bayes.reading.inference.covariates import (
    LOGARITHM,
    count_columns,
    is_covariate,
    is_logarithm,
    likely_counts,
    note_unused,
)
from gause_bayes.reading.inference.series import (
    as_replicates,
    as_species,
    check_wells,
    infer_series,
)
from gause_bayes.reading.inference.times import find_axes, is_row_number, is_time_column
from gause_bayes.reading.request import Names
from gause_bayes.reading.schema import TOTALS, Axis, Roles, Series
from gause_bayes.reading.table import Column, Table, names_of

_KEYWORDS = ("species", "value", "culture", "attributes")
_GRAND_TOTALS = {("total",), ("total", "n"), ("total", "count"), ("total", "abundance")}
#: So many rows at one time are no slip.
_TRIALS = 6


def find_roles(table: Table) -> Roles:
    """Give each column its role, and note those that have none."""
    request, axes = table.request, find_axes(table)
    times, clocks = axes[0].codes, [column for axis in axes for column in axis.columns]
    _check_time_passes(axes[0], table)
    species, values, cultures, attributes = (
        table.find(getattr(request, keyword) or (), keyword) for keyword in _KEYWORDS
    )
    measures, totals = _named(request.measures, table), _named(request.total, table)
    given = [*species, *values, *cultures, *attributes, *measures]
    for column in given:
        twice = column in values and column in species + cultures
        twice |= column in measures and column in species + values + cultures
        if column in clocks or twice or (column in attributes and column in species + values):
            raise DataError(f"{quoted(column.name)} was given two roles. Name it only once.")
    taken = {*clocks, *given}
    free = [c for c in table.columns if c not in taken and not _is_bookkeeping(c, table)]
    wells = values if table.measure and not species else []
    if not (species or values):
        values = wells = _wells(free, axes[0], table)
    label = None if species or wells else _label_column(free, values, times)
    if len(species) == 1 and (values or _holds_labels(species[0])):
        label, species = species[0], []
    elif species and values:
        raise DataError(
            "With value=, species= names the one column of labels. For a column of counts for "
            "each species, leave out value=."
        )
    free = [column for column in free if column is not label and column not in wells]
    if request.culture is None:
        cultures = [column for column in free + attributes if _is_culture(column, times)]
    identifiers = [c for c in free if c not in cultures and _is_identifier(c, times)]
    unclaimed = set(free) - {*identifiers, *cultures}
    if not (species or values or totals or any(c.kind == NUMBER for c in unclaimed)):
        identifiers = []
    free = [c for c in free if c not in cultures + identifiers and not _is_sample_number(c, free)]
    timed = table.columns[table.columns.index(clocks[0]) if len(axes) > 1 else 0 :]
    numeric = [column for column in free if _holds_counts(column) and column in timed]
    if request.log_base:
        numeric = list(filter(is_logarithm, numeric)) or numeric
    if len(cultures) > 1 and not (numeric or species or values or totals) and request.culture:
        values, cultures = cultures, []  # The cultures named are themselves columns of counts.
    if request.culture is None:
        text = identifiers + [column for column in free if not _holds_counts(column)]
        counts = species or values or numeric
        cultures = _with_dividers(cultures, attributes + text, label, counts, times, table)
        varying = [column for column in cultures if column.varies or not column.filled.all()]
        cultures = sorted(varying or cultures[:1], key=table.columns.index)
    if label and not values:
        values = _value_columns(numeric, table.groups([*cultures, label]), times, table)
    if wells:
        series = [Series(well, table.measure or "abundance", well.name) for well in wells]
    elif species or values:
        series = (as_replicates if len(values) > 1 else as_species)(species or values, request)
    elif numeric:
        check_wells(numeric, table)
        series = infer_series(count_columns(numeric, table.groups(cultures), times, table), table)
    elif totals:
        series = []
    else:
        raise DataError(
            f"No column holds counts. The columns are {names_of(table.columns, 60)}; name the "
            "counts with species=."
        )
    attributes = [column for column in attributes if column not in cultures]
    summed = [Series(c, TOTALS, _culture_of(c, series, totals, table)) for c in totals]
    roles = Roles(axes, _unlogged(series, table), summed, measures, cultures, label, attributes)
    note_unused(roles.unused(table.columns), request)
    return roles


def _check_time_passes(axis: Axis, table: Table) -> None:
    labelled = any(c.is_called(vocabulary.SPECIES | {"culture"}) for c in table.columns)
    if len(axis.values) >= _TRIALS and np.ptp(axis.values) == 0 and not labelled:
        raise DataError(
            f"Every row has the same time in {names_of(axis.columns)}, so no time passes. If these "
            "are feeding trials, give each dish two rows: the numbers at the start, and the prey "
            "that were left. See 'feeding trial' in the manual (docs/curves.md)."
        )


def _wells(free: list[Column], axis: Axis, table: Table) -> list[Column]:
    """The wells of a plate: by their names, or by their numbers beside an instrument's clock."""
    clocked = axis.columns[0].kind != NUMBER and axis.unit in ("hour", "minute", "second")
    if not (table.measure or clocked) or table.taxa:
        return []
    numeric = [column for column in free if column.kind == NUMBER]
    wells = [c for c in free if vocabulary.is_well(c.name)]
    if not table.measure:
        wells = [c for c in numeric if vocabulary.loose_name(c.name).isdigit() or not c.named]
        wells += [] if wells else [c for c in numeric if vocabulary.is_well(c.name)]
        if len(wells) < vocabulary.FEWEST_WELLS:
            return []
    return [c for c in free if c in wells or (c in numeric and c.mentions(vocabulary.BLANKS))]


def _unlogged(series: list[Series], table: Table) -> list[Series]:
    """The series, named for what they count. Asks about logarithms that have no base."""
    request = table.request
    if request.log_base:
        return [replace(one, species=_without_log(one.species)) for one in series]
    if series and all(is_logarithm(one.column) for one in series):
        match, names = LOGARITHM.search(series[0].column.name), names_of([series[0].column])
        assert match
        bases = ["e"] if match[1].lower() == "ln" else [int(match[2])] if match[2] else [10, "e"]
        options = [{"log_base": base} for base in bases]
        cause = f"{names} looks like logarithms, and a fit needs the counts themselves."
        if request.leaves("species", "value"):
            raise Question(cause, options, "Give their base with log_base=.")
        request.note("logarithms", f"{cause} To undo them, pass log_base={bases[0]!r}.", *options)
    return series


def _without_log(name: str) -> str:
    """``N`` for ``logN``, ``ln(N)`` and ``N (log10)``."""
    rest = LOGARITHM.sub("", name).replace("()", "").strip(" _.-")
    return (rest[1:-1] if rest[:1] + rest[-1:] == "()" else rest) or name


def _named(names: Names, table: Table) -> list[Column]:
    """The columns among these names. The rest may be labels."""
    return table.find([name for name in names if table.lookup(name)], "")


def _culture_of(total: Column, series: list[Series], totals: list[Column], table: Table) -> str:
    """Whose total a column is, if the header names the cultures."""
    if table.measure:
        return total.name
    sizes = Counter(one.culture for one in series)
    if total.group and (any(sizes) or len({column.group for column in totals}) > 1):
        return total.group
    if not any(sizes):
        return ""
    words = set(vocabulary.words(total.name))
    words |= {word.lstrip(string.ascii_lowercase) for word in words}  # The 2 of rep2.
    for fitting in (
        [culture for culture in sizes if words.issuperset(vocabulary.words(culture))],
        [culture for culture, size in sizes.items() if size > 1],
        sorted(words & vocabulary.MIXED),
    ):
        if len(fitting) == 1:
            return fitting[0]
    raise DataError(
        f"It is unclear of which culture {quoted(total.name)} is the total: {listed(list(sizes))}. "
        "Put the culture in its name."
    )


def _holds_labels(column: Column) -> bool:
    return not _holds_counts(column) or column.is_called(vocabulary.SPECIES)


def _holds_counts(column: Column) -> bool:
    """Whether a column has numbers, even if spoilt ones such as ``<5`` or ``12 cells``."""
    if column.kind != TEXT or vocabulary.means_time(column.name):
        return column.kind == NUMBER
    sample = [as_text(cell) for cell in column.cells[column.filled][:100]]
    spoilt = sum(text.lstrip("<>~≈=")[:1].isdigit() or text[:1] == "=" for text in sample)
    return spoilt > len(sample) / 4 and len(set(sample)) > len(sample) / 2 and column.named


def _is_bookkeeping(column: Column, table: Table) -> bool:
    """Whether a column is another time, is empty, numbers the rows, or holds remarks."""
    if is_time_column(column, table) or is_row_number(column, table):
        return True
    if (column.kinds == BLANK).all():
        return True
    if not column.named and column is table.columns[0] and column.kind == NUMBER:
        return any(other.named for other in table.columns)  # The index of a filtered frame.
    return _suggests(column, vocabulary.REMARK)


def _suggests(column: Column, meaning: frozenset[str]) -> bool:
    """Whether the name has this meaning. Numbers may be counts, so theirs must have no other."""
    return column.is_called(meaning) if column.kind == NUMBER else column.mentions(meaning)


def _is_sample_number(column: Column, free: list[Column]) -> bool:
    known = vocabulary.CULTURE | vocabulary.IDENTIFIER
    return column.kind == NUMBER and column.is_called(known) and len(free) > 1


def _label_column(free: list[Column], values: list[Column], times: Indices) -> Column | None:
    """The column that names the species in a long table."""
    named = [
        c
        for c in free
        if c.is_called(vocabulary.SPECIES | {"scientific", "latin", "common"})
        or (c.kind == TEXT and c.mentions(vocabulary.SPECIES) and c.varies)
    ]
    numeric = values or [c for c in free if c.kind == NUMBER and c not in named]
    named = [c for c in named if c.kind != NUMBER or spans_times(c.codes, times)]
    if not named and any(c.is_called(vocabulary.VALUE) for c in numeric):
        usual = vocabulary.MAYBE_SPECIES
        named = [c for c in free if c.kind == TEXT and c.is_called(usual)]
        named = [
            c for c in named if c.mentions(vocabulary.STRAIN) or not vocabulary.are_wells(c.texts())
        ]
    if not named or not numeric:
        return None
    sizes = [combinations(column.codes) for column in named]
    if max(sizes) < combinations(*(column.codes for column in named)):
        options = [{"species": [column.name]} for column in named]
        raise Question(
            f"{names_of(named)} could each name the species.", options, "Choose with species=."
        )
    return named[int(np.argmax(sizes))]


def _is_culture(column: Column, times: Indices) -> bool:
    """Whether a column is named as a culture, and is not just the number of each sample."""
    if column.kind == BLANK and not column.is_called(frozenset({"culture"})):
        return False
    if column.kind != NUMBER and vocabulary.words(column.name) == ("culture",):
        return True
    wells = column.kind == TEXT and vocabulary.are_wells(column.texts())
    named = wells or _suggests(column, vocabulary.CULTURE)
    return named and combinations(column.codes, times) > 1.5 * combinations(column.codes)


def _is_identifier(column: Column, times: Indices) -> bool:
    """Whether a column such as ``ID`` or ``population`` labels series that run side by side."""
    if not column.is_called(vocabulary.IDENTIFIER | {"population", "mouse", "animal"}):
        return False
    codes = column.codes
    shared = combinations(codes, times) >= 1.5 * combinations(times)
    return shared and spans_times(codes, times) and combinations(codes) * 2 <= len(codes)


def _with_dividers(
    cultures: list[Column],
    candidates: list[Column],
    label: Column | None,
    counts: list[Column],
    times: Indices,
    table: Table,
) -> list[Column]:
    """The columns of cultures, and those ``candidates`` that tell apart rows of the same time."""
    attributes = table.find(table.request.attributes, "attributes")
    for column in candidates:
        samples = combine(times, table.groups([*cultures, *filter(None, [label])]))
        if not divides(column.codes, samples, times):
            continue
        cultures, name = [*cultures, column], quoted(column.name)
        if column in attributes:
            continue
        options = [{"culture": [other.name for other in cultures]}]
        if label is None and len(counts) == 1:
            options.append({"species": [column.name], "value": [counts[0].name]})
        remedy = "Pass it as species=, or include it in culture=."
        if column.mentions(vocabulary.SUBDIVISION):
            cause = f"{name} divides the counts of one time into parts. Add the parts up first"
            raise Question(f"{cause}, unless they are to be kept apart.", options, remedy)
        if len(options) > 1 and not _is_identifier(column, times):
            cause = f"{name} could name species or cultures, as in {table.cell(column, 0)}."
            raise Question(cause, options, remedy)
    return cultures


def _value_columns(
    numeric: list[Column], lines: Indices, times: Indices, table: Table
) -> list[Column]:
    """The counts of a long table, whose series are numbered by ``lines``."""
    plain = [column for column in numeric if not is_covariate(column.name)]
    plain = [column for column in plain if not is_logarithm(column)] or plain
    plain = [c for c in plain if vocabulary.words(c.name) not in _GRAND_TOTALS] or plain
    named = [column for column in plain if column.mentions(vocabulary.VALUE)]
    for candidates in (named, plain, numeric):
        if len(candidates) == 1 and not candidates[0].mentions(vocabulary.COVARIATE):
            return candidates
        if candidates:
            break
    stems = {vocabulary.words(column.name.rstrip("0123456789")) for column in plain}
    if len(stems) == 1 and not vocabulary.CULTURE.isdisjoint(stems.pop()):
        return plain
    likely = likely_counts(numeric, lines, times) or numeric
    raise Question(
        f"It is unclear which column holds the counts: {names_of(numeric or table.columns, 60)}.",
        [{"value": [column.name]} for column in sorted(likely, key=lambda c: c not in named)],
        "Choose with value=, or pass one column for each species as species=.",
    )
