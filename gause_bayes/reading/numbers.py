"""The numbers of a column that has a role, whichever marks it uses for decimals and thousands."""

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.reading.cells import EITHER, NUMBER, TEXT, as_text
from gause_bayes.reading.errors import Question, listed, quoted
from gause_bayes.reading.table import Column, Table

_USUAL_MARKS = [-9.99, -99, -99.9, -999, -999.9, -9999, -99999]
_MOST_MARKS = 3


def numbers(column: Column, table: Table, mark: str | None = None) -> Floats:
    """The numbers of a column, with NaN where one is missing. Any other cell is refused.

    The decimal ``mark`` is inferred unless it is given.
    """
    if not column.numeric:
        raise _not_numbers(column, table)
    mark = mark or decimal_mark(column, table)
    values = column.values if mark == (column.mark or ".") else column.parsed(mark)
    if (wrong := np.isnan(values) & column.filled).any():
        raise Question(
            f"{table.cell(column, wrong.argmax())} is not a number where the decimal mark is "
            f"{mark!r}.",
            [{"decimal": "," if mark == "." else "."}],
            "Write all the numbers with one decimal mark.",
        )
    return values


def _not_numbers(column: Column, table: Table) -> DataError:
    """The error for text among numbers, with the remedy for a column, a row or a cell of it."""
    wrong = column.filled & (column.kinds != NUMBER)
    row, request = wrong.argmax(), table.request
    cause = f"{table.cell(column, row)} is not a number."
    if str(column.cells[row]).startswith("="):
        return DataError(
            f"{cause} Save the workbook in a spreadsheet program, which computes formulas."
        )
    if not (column.kinds == NUMBER).any():
        return Question(
            f"{quoted(column.name)} holds no numbers, but text such as {table.cell(column, row)}.",
            [{"ignore": [*request.ignore, column.name]}],
            "Name a column of plain numbers, or leave this one out.",
        )
    words = [c.cells[row] for c in table.columns if c.kind == NUMBER and c.kinds[row] == TEXT]
    if len(set(words)) > 1 and not any(word[0] in "#<>" for word in words):
        return DataError(
            f"{table.where(row).capitalize()} has {listed(words, 4)} among the numbers, so it may "
            "be a header. Keep one header, above the table, and only data under it."
        )
    return _wrong_cells(cause, wrong, column, table, _MOST_MARKS)


def _wrong_cells(cause: str, wrong: Bools, column: Column, table: Table, most: int = 1) -> Question:
    """The question whether some cells mark missing values. Many different ones would not."""
    marks = list(dict.fromkeys(map(as_text, column.cells[wrong])))
    options = [{"missing": [*table.request.missing, *marks]}] * (len(marks) <= most)
    return Question(f"{cause} Correct it, unless it marks a missing value.", options)


def counts_of(column: Column, table: Table) -> Floats:
    """The numbers of a column that alone holds the counts of a species."""
    values = numbers(column, table)
    return checked_counts(values, np.nanmax(values, initial=0), column, table)


def checked_counts(values: Floats, largest: float, column: Column, table: Table) -> Floats:
    """The ``values`` of a column, if they can be counts of a species that reaches ``largest``."""
    if (values < 0).any() and just_under_zero(values, largest):
        text = "Readings just under 0 count as below the detection limit."
        table.request.note("under_zero", text)
        values = np.maximum(values, 0)
    for wrong, what in ((np.isinf(values), "infinite"), (values < 0, "negative")):
        if wrong.any():
            cause = f"The count {table.cell(column, wrong.argmax())} is {what}."
            raise _wrong_cells(cause, wrong, column, table)
    return values


def just_under_zero(values: Floats, largest: float) -> bool:
    """Whether the negative values are what subtracting a blank leaves, and no mark such as -999."""
    below = np.unique(values[values < 0])
    scattered = (below % 1 != 0).all() or len(below) > 2
    marks = np.isin(below, _USUAL_MARKS).any()
    return bool(scattered and not marks and below.min(initial=0) > -0.05 * largest)


def decimal_mark(column: Column, table: Table) -> str:
    """The decimal mark that was given, or that the numbers of the column or the table show."""
    if mark := table.request.decimal or column.mark:
        return mark
    unclear = [text for text in column.spelt if not text.isdigit() and EITHER.fullmatch(text)]
    if not unclear:
        return "."
    if len(shown := {c.mark for c in table.columns[:50] if c.kind == NUMBER and c.mark}) == 1:
        return shown.pop()
    # Whole numbers beside 1.200 suggest thousands: a writer of decimals gives 950.000 or 1.2.
    whole = any(text.isdigit() and int(text) for text in column.spelt)
    if not any("," in text for text in unclear):
        padded = any(text.endswith("0") for text in unclear)
        suspect = whole and (padded or (table.separator != "," and len(unclear) > 2))
        if table.separator != ";" and not suspect:
            return "."
    elif table.separator == "," and not any("." in text for text in unclear):
        text = f"Numbers such as {unclear[0]} were read with a comma for thousands."
        table.request.note("thousands", text)
        return "."
    raise Question(
        f"In {table.cell(column, np.argmax(column.cells == unclear[0]))} the mark could set off "
        "decimals or thousands, and no other number tells.",
        [{"decimal": "."}, {"decimal": ","}],
        "Name the decimal mark with decimal=.",
    )


def common_sum(sums: Floats) -> float:
    """1 or 100, if three samples or more all add up to that; or else 0."""
    sums = sums[sums > 0]
    return sum(whole for whole in (1, 100) if len(sums) > 2 and np.allclose(sums, whole, 0.011))
