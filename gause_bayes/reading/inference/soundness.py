"""Checks that the roles which were inferred are sound, and the questions to ask if they are not."""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.reading import vocabulary
from gause_bayes.reading.cells import NUMBER, as_text
from gause_bayes.reading.errors import Keywords, Question, listed, quoted
from gause_bayes.reading.groups import Indices, combinations, combine, count, divides, spans_times
from gause_bayes.reading.inference.covariates import likely_counts
from gause_bayes.reading.inference.times import is_time_column
from gause_bayes.reading.schema import Roles
from gause_bayes.reading.table import Column, Table, names_of

_FEWEST_STEPS = 8


def check_sound(roles: Roles, series: Indices, table: Table) -> None:
    """Ask unless series last, counts change, and no column that tells rows apart was dropped.

    ``series`` numbers each row's culture and, in a long table, its species.
    """
    request, times, dropped = table.request, roles.axes[0].codes, roles.unused(table.columns)
    if request.leaves("culture") and roles.cultures:
        _check_lasting(roles.cultures, times, table)
    if request.culture is None and table.blocks[-1] > table.blocks[0]:
        _check_blocks(roles, combine(series, times), table)
    samples = combine(series, times) if dropped else series
    for column in dropped if "time" in request.guessed else ():
        if is_time_column(column, table) and combinations(samples, column.codes) > count(samples):
            cause = f"Rows of the same time differ in {quoted(column.name)}."
            raise Question(cause, blames=["time"])
    if request.leaves("culture"):
        settings = [c for c in dropped if c.is_few and not c.mentions(vocabulary.REMARK)]
        counts = roles.readings[0].column.values
        for column in sorted(settings, key=lambda column: len(column.levels[1])):
            if divides(column.codes, samples, times) or _untangles(column, series, times, counts):
                raise _dropped_setting(column, roles, table)
    if request.leaves("species", "value") and not request.total:
        _check_change(roles, [c for c in dropped if c.kind == NUMBER], series)
    if request.species is None and roles.label and not roles.label.mentions(vocabulary.SPECIES):
        _check_label(roles.label, roles, series, table)


def _check_lasting(cultures: list[Column], times: Indices, table: Table) -> None:
    codes = table.groups(cultures)
    some_time = np.zeros(count(codes), int)
    some_time[codes] = times
    brief = count(codes) - combinations(codes[times != some_time[codes]])
    if brief > max(count(codes) / 2, 1) and times.any():
        lasting = [column.name for column in cultures if spans_times(column.codes, times)]
        raise Question(
            f"Most cultures named by {names_of(cultures)} have only one time, as samples would.",
            [{"culture": lasting}],
            "Name the columns that tell cultures apart with culture=.",
            decisive=bool(lasting),
            blames=("culture", "time"),
        )


def _check_blocks(roles: Roles, samples: Indices, table: Table) -> None:
    read = np.any([one.column.filled for one in roles.readings], axis=0)
    distinct = combinations(samples[read])
    if combinations(samples[read], table.blocks[read]) - distinct > max(distinct / 2, 1):
        raise Question(
            "The same times start again after an empty line or a heading, so there may be several "
            "tables, or replicate counts of one culture. You could add a column that names each "
            "culture.",
            [{"table": 1}, {"table": 2}, {"culture": []}],
            "Choose one with table=.",
        )


def _untangles(column: Column, series: Indices, times: Indices, counts: Floats) -> bool:
    """Whether a zigzag of counts at staggered times is really a series for each label."""
    known = np.isfinite(counts)
    labels, series, times = column.codes[known], series[known], times[known]

    def steps(keys: Indices) -> tuple[Floats, Floats]:
        order = np.lexsort((times, keys))
        within = np.diff(keys[order]) == 0
        changes = np.abs(np.diff(np.sqrt(counts[known][order].clip(0))))
        return changes[within], np.diff(labels[order])[within] != 0

    (mixed, switches), (apart, _) = steps(series), steps(combine(series, labels))
    lasting = len(apart) >= max(2 * len(series) / 3, _FEWEST_STEPS)
    return bool(lasting and switches.mean() > 0.3 and apart.mean() < mixed.mean() / 2)


def _dropped_setting(column: Column, roles: Roles, table: Table) -> Question:
    """The question about a setting, such as a temperature, that differs within one culture."""
    request, cultures, label = table.request, table.naming([*roles.cultures, column]), roles.label
    options: list[Keywords] = [{"culture": cultures}]
    if label and request.species is None and not label.mentions(vocabulary.SPECIES):
        options.insert(0, {"culture": [label.name, *cultures], "value": table.naming(roles.counts)})
    levels = set(map(as_text, column.levels[1]))
    if levels == {str(n + 1) for n in range(len(levels))}:
        options.append({"ignore": [*request.ignore, column.name]})  # It may number repeated counts.
    return Question(
        f"Rows of the same time differ in {quoted(column.name)}, which may mark separate cultures.",
        options,
        "Include it in culture= if it does, or else in ignore=.",
    )


def _check_change(roles: Roles, others: list[Column], series: Indices) -> None:
    """Ask if no count ever changes and another column does, since that may hold the counts."""
    if not others or any(combinations(series, c.values) > count(series) for c in roles.counts):
        return
    long = roles.label and roles.label.mentions(vocabulary.SPECIES)
    if better := [c.name for c in likely_counts(others, series, roles.axes[0].codes)]:
        raise Question(
            f"What was taken for the counts never changes over time, unlike {listed(better)}.",
            [{"value": [name]} for name in better] if long else [{"species": better}],
            "Name the columns of counts with species=.",
            blames=("species", "value"),
        )


def _check_label(label: Column, roles: Roles, series: Indices, table: Table) -> None:
    """Ask if the labels under a name such as ``variable`` may be wells, and not species."""
    cultures = table.groups(roles.cultures)
    if count(series) == count(cultures):
        return
    # Species come back in other cultures, and share all the settings of the one that they are in.
    nested = count(cultures) > 1 and count(series) == combinations(label.codes)
    set_apart = any(
        combinations(series, codes) == count(series) < len(series) / 2
        and combinations(cultures, codes) > count(cultures)
        for codes in (c.codes for c in roles.unused(table.columns) if c.kind == NUMBER)
    )
    if nested or set_apart:
        values = table.naming(roles.counts)
        raise Question(
            f"{quoted(label.name)} could name cultures or species.",
            [{"culture": [label.name], "value": values}, {"species": [label.name]}],
            "Pass it as culture= or as species=.",
        )
