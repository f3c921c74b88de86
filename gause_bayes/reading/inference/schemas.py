"""``infer_schema``: the roles of a table's columns, and then how to understand their cells."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools
from gause_bayes.base.errors import DataError
from gause_bayes.observations.attributes import CULTURE
from gause_bayes.reading import vocabulary
from gause_bayes.reading.errors import Question, as_call, enforce, listed, quoted
from gause_bayes.reading.groups import (
    Indices,
    combinations,
    combine,
    count,
    first_rows,
    repeat_numbers,
)
from gause_bayes.reading.inference.clocks import unwrapped
from gause_bayes.reading.inference.columns import find_roles
from gause_bayes.reading.inference.labels import read_attribute, read_labels
from gause_bayes.reading.inference.mixtures import grown_apart
from gause_bayes.reading.inference.soundness import check_sound
from gause_bayes.reading.inference.taxa import with_other_taxa
from gause_bayes.reading.numbers import common_sum, decimal_mark
from gause_bayes.reading.request import Request
from gause_bayes.reading.schema import Roles, Schema, find_label, named_cultures
from gause_bayes.reading.table import Table

#: A column may name this many samples for each that the repeats prove, since some share no taxa.
_SPARE_SAMPLES = 1.2
_SAMPLE = frozenset({"sample", "sampleid"})


def infer_schema(table: Table) -> Schema:
    """Infer what the request leaves open, and note it; or raise a ``Question``."""
    request, roles = table.request, with_other_taxa(find_roles(table), table)
    numeric = [*(one.column for one in roles.readings), *roles.measures]
    decimals = {column: decimal_mark(column, table) for column in numeric}
    naming = list(dict.fromkeys([*roles.cultures, *filter(None, [roles.label])]))
    series = table.groups(naming)
    check_sound(roles, series, table)
    roles = replace(roles, axes=[unwrapped(axis, series, table) for axis in roles.axes])
    labels = {
        column: read_labels(column, [c for c in naming if c != column], roles.axes[0].codes, table)
        for column in naming
    }
    cultures = _cultures([labels[column] for column in roles.cultures], len(table.places))
    attributes = {}
    for column in roles.cultures + roles.attributes:
        # A lone column called "culture" would only repeat the cultures' names.
        if column.name != CULTURE or len(roles.cultures) > 1:
            name = f"{CULTURE}_label" if column.name == CULTURE else column.name
            attributes[name] = read_attribute(column, table, labels.get(column))
    homes = [*cultures.categories, *dict.fromkeys(one.culture for one in roles.series)]
    species, samples = labels[roles.label] if roles.label else None, None
    sums, counted = _sums(homes, request), np.ones(len(series), bool)
    if species is not None:
        measures = [find_label(name, species.categories, table) for name in request.measures]
        sums += _sums([x for x in species.categories if x not in measures], request, taxa=True)
        counted = ~species.isin(["", *sums, *filter(None, measures)])
        if request.measures or request.relative:
            samples = _samples(cultures, species, counted, roles, table)
    apart = grown_apart(set(homes), roles, series, table)
    percent = _in_percent(cultures, samples, counted, roles, table)
    schema = Schema(roles, decimals, cultures, species, attributes, samples, sums, apart, percent)
    keywords = schema.keywords(table)
    request.note("schema", f"Read as {as_call(keywords, most=12)}.", keywords=keywords)
    return schema


def _cultures(parts: list[pd.Categorical], rows: int) -> pd.Categorical:
    """Each row's culture, named by its labels in the columns that name cultures."""
    codes = pd.factorize(combine(np.zeros(rows, np.intp), *(part.codes for part in parts)))[0]
    enforce("cultures", count(codes))
    first = first_rows(codes)
    keys = list(zip(*(part[first] for part in parts), strict=True)) or [()]
    names = ["_".join(filter(None, key)) for key in keys]
    if len(set(names)) < len(names):
        names = [" / ".join(key) for key in keys]
    return named_cultures(codes, names)


def _sums(labels: list[str], request: Request, taxa: bool = False) -> list[str]:
    """The labels that add up others, such as ``Total`` or a genus among its species."""
    totals = [
        label
        for label in labels
        if vocabulary.only(label, vocabulary.TOTAL) or vocabulary.words(label)[:1] == ("total",)
    ]
    totals *= len(set(labels) - {"", *totals}) > 1
    asked = (*request.chosen, *request.declared)
    sums = [x for x in totals + vocabulary.higher_ranks(labels) * taxa if x not in asked]
    if sums:
        request.note("totals_left_out", f"Left out as totals: {listed(sums)}.")
    if sums and totals and taxa and not request.total:
        request.offer("total", totals[0])
    return sums


def _samples(
    cultures: pd.Categorical, species: pd.Categorical, counted: Bools, roles: Roles, table: Table
) -> Indices:
    """Which rows of a long table were one sample: by a column that tells, or else by order."""
    times, request = roles.axes[0].values, table.request
    counted = counted & np.isfinite(times)
    moments = combine(cultures.codes, roles.axes[0].codes)
    slots = combine(moments, species.codes)
    repeats = pd.Series(np.bincount(slots)[slots][counted]).groupby(moments[counted])
    most, rows = repeats.max(), int(counted.sum())
    # Totals that differ tell samples apart too.
    measured = [c for c in roles.measures if c not in {one.column for one in roles.totals}]
    spare = replace(roles, measures=measured).unused([*table.columns, *table.spare])
    named = [column for column in spare if column.is_called(_SAMPLE)]
    for column in [*named, *spare] if most.max() > 1 else named:
        apart = combinations(slots[counted], column.codes[counted]) == rows
        samples = combinations(moments[counted], column.codes[counted])
        plausible = column in named or samples <= _SPARE_SAMPLES * most.sum()
        if apart and plausible and len(most) < samples < rows:
            request.note("samples", f"Samples of one time are told apart by {quoted(column.name)}.")
            return column.codes
    if request.relative and len(uneven := most.index[repeats.min() < most]):
        row = np.argmax(moments == uneven[0])
        raise DataError(
            f"There are several samples at time {times[row]:g} (from {table.where(row)}), with "
            "different species, so it is unclear which rows belong together. Add a column that "
            "names each sample."
        )
    return repeat_numbers(slots)


def _in_percent(
    cultures: pd.Categorical, samples: Indices | None, counted: Bools, roles: Roles, table: Table
) -> bool:
    """Whether whole numbers are percentages. Notes shares and reads that pass for abundances."""
    request, first = table.request, roles.readings[0].culture
    columns = [one.column for one in (*roles.series, *roles.others) if one.culture == first]
    if request.percent is not None or (len(columns) < 2 and not roles.label):
        return bool(request.percent)
    sums = np.nansum([column.values for column in columns], axis=0) * counted
    if roles.label:
        keys = [cultures.codes, roles.axes[0].codes, *([] if samples is None else [samples])]
        sums = np.bincount(combine(*keys), sums)
    common, named = common_sum(sums), [*filter(None, [roles.label]), *columns]
    of_reads = table.taxa or any(column.mentions(vocabulary.READS) for column in named)
    whole = (common or of_reads) and not any((column.values % 1 > 0).any() for column in columns)
    if not request.relative:
        advice = "A fit takes them as abundances unless you pass relative=True."
        if common:
            text = (
                "The species add up to the same total in every sample, so these look like shares."
            )
            request.note("shares", f"{text} {advice}", {"relative": True})
        elif whole:
            text = "These look like sequencing reads, which tell only shares."
            request.note("reads", f"{text} {advice}", {"relative": True})
    if not (request.relative and whole and common == 100):
        return False
    if request.percent_signs or any(vocabulary.means_percent(column.name) for column in columns):
        return True
    raise Question(
        "Each sample is whole numbers that add up to 100. They could be percentages, or 100 "
        "individuals or reads, whose noise is that of so small a sample.",
        [{"percent": True}, {"percent": False}],
        "Say which with percent=True or percent=False.",
    )
