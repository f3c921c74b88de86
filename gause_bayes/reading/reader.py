"""``read``: a file or a frame becomes ``Observations``.

The steps: source → grid of cells → table with names → time axis → roles → observations.
"""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import Observations
from gause_bayes.reading.advice import read_or_ask
from gause_bayes.reading.bulk import bulk_table
from gause_bayes.reading.cells.numbers import without_percent_signs
from gause_bayes.reading.choosing import narrowed, species_as_columns, with_other_taxa
from gause_bayes.reading.formats.delimited import text_grid
from gause_bayes.reading.formats.sources import open_source
from gause_bayes.reading.layout.tables import find_table
from gause_bayes.reading.layout.untimed import with_samples
from gause_bayes.reading.maps import second_table, with_map
from gause_bayes.reading.request import Names, Request, as_names, by_species, listed
from gause_bayes.reading.roles.assembly import assemble
from gause_bayes.reading.roles.columns import find_roles
from gause_bayes.reading.roles.presence import as_presence
from gause_bayes.reading.roles.timekeeping import find_axes
from gause_bayes.reading.soundness import check_sound
from gause_bayes.reading.table import Column, Grid, Table, names_of
from gause_bayes.reading.totals import with_totals

Columns = str | Sequence[str] | None
_LISTS = list | tuple | set | pd.Index | np.ndarray
_FILE_NAME = re.compile(r"(?i)\.(csv|tsv|txt|tab|dat|xlsx?|ods|rda|rds|rdata|gz)$")


def read(
    source: str | os.PathLike[str] | pd.DataFrame | IO[Any],
    *,
    time: Columns | ArrayLike = None,
    species: Columns = None,
    culture: Columns = None,
    value: Columns = None,
    total: Columns | os.PathLike[str] | pd.DataFrame | ArrayLike | IO[Any] = None,
    relative: bool = False,
    present: Columns | Mapping[Any, Columns] = None,
    sd: Columns | Mapping[str, str] = None,
    fraction: Columns | Mapping[str, str] = None,
    attributes: Columns | os.PathLike[str] | pd.DataFrame | IO[Any] = None,
    samples: str | os.PathLike[str] | pd.DataFrame | IO[Any] | None = None,
    ignore: Columns = None,
    missing: str | float | Sequence[str | float] | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read a table of counts: wide, long, or with time along a row.

    What is not given is inferred, and printing the result shows how. Where a table can be read in
    two ways, the error gives keywords that were tried, and that settle it.

    Parameters
    ----------
    source : path, open file or DataFrame
        Text with any separator, a workbook, ``.rda`` or ``.rds``.
    time : str, list of str or list of numbers, optional
        The column of times, the parts of a date such as ``["year", "month"]``, or the times
        themselves if the table has none. Dates become days since the first.
    species : str or list of str, optional
        In a wide table, the columns of counts. In a long table, the column of labels, or the
        labels to keep.
    culture : str or list of str, optional
        The columns that together name a culture. ``""`` makes all rows one culture.
    value : str or list of str, optional
        The column of counts in a long table. Several columns are replicate cultures.
    total : str, list of str, path or DataFrame, optional
        A measure of all the species together, such as optical density: a column, a label of a
        long table, or a second table with a row for each sample. Several are replicates.
    relative : bool
        A sample's values are shares, percentages or sequencing reads. ``total`` gives their scale.
    present : list of str or dict, optional
        Who lives in every culture, or in each that the dict names, counted or not.
    sd, fraction : str, list of str or dict, optional
        The column of each row's known error, or of the share of the culture that was counted. A
        list has one for each species in order, and a dict one by species or ``"total"``. A
        fraction may be a quotient, as in ``"sampled/volume"`` or ``"percent/100"``.
    attributes : str, list of str, path or DataFrame, optional
        Treatments and covariates: columns that have one value for each culture, or a second table
        with a row for each, such as a plate map. Columns that name cultures are attributes anyway.
    samples : path or DataFrame, optional
        For an OTU table: a row for each sample. ``time`` and ``culture`` then name its columns.
    ignore : str or list of str, optional
        Columns to leave out.
    missing : str, number or list, optional
        Marks for a missing value besides the usual ones, such as ``-999``.
    sheet : str or int, optional
        The sheet of a workbook or the object of an R file, by name or by position from 1.
    table : int, optional
        Which of several tables in one file or sheet, from 1.
    dates : {"dmy", "mdy", "ymd", "my", "md", "dm"}, optional
        The order of day, month and year.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.

    Raises
    ------
    DataError
        If the table is damaged, ambiguous or too large.

    Examples
    --------
    >>> data = gb.read("counts.csv")
    >>> data = gb.read("survey.xlsx", sheet="2024", time="date", species=["moose", "wolves"])
    >>> data = gb.read("reads.csv", relative=True, total="OD")
    """
    if relative not in (True, False):
        raise DataError(f"relative is {relative!r:.60}. Give True or False.")
    if isinstance(total, np.ndarray) and total.dtype.kind in "fi":
        total = pd.DataFrame(total)
    times, (total_names, total_tables) = _as_times(time), _columns_and_tables(total)
    if len(total_tables) > 1:
        raise DataError("total= has several tables. Join them, with a column for each replicate.")
    request = Request(
        time=None if times else as_names(time),
        times=times,
        species=as_names(species),
        culture=as_names(culture),
        value=as_names(value),
        total=total_names,
        relative=bool(relative),
        present=as_presence(present),
        sd=by_species(sd),
        fraction=by_species(fraction),
        ignore=as_names(ignore) or (),
        missing=as_names(missing) or (),
        sheet=None if sheet is None else str(sheet),
        table=None if table is None else str(table),
        dates=dates.lower() if isinstance(dates, str) else dates,
        decimal=decimal,
        encoding=None if encoding is None else str(encoding),
    )
    # Absurd numbers in a damaged file overflow on their way to being refused.
    with np.errstate(all="ignore"):
        cells: Grid | Table | str = open_source(source, request)
        if isinstance(cells, str):
            cells = (samples is None and bulk_table(cells, request)) or text_grid(cells, request)
        if relative and isinstance(cells, Grid):
            cells = without_percent_signs(cells)
        size = (
            cells.cells.size if isinstance(cells, Grid) else len(cells.places) * len(cells.columns)
        )
        described = None if samples is None else second_table(samples, request, "samples")
        totals = second_table(total_tables[0], request, "totals", False) if total_tables else None
        columns, maps = _columns_and_tables(attributes)
        request = replace(request, attributes=columns)
        data = read_or_ask(partial(_interpret, cells, described, totals), request, size + 1)
    for other in maps:
        data = with_map(data, other, request)
    return data


def _interpret(
    grid: Grid | Table, samples: Table | None, totals: Table | None, request: Request
) -> Observations:
    """One reading, under the keywords of the request."""
    taxa: list[Column] = []
    if isinstance(grid, Table):
        table = grid
    elif samples is None:
        table = find_table(grid, request)
    else:
        table, taxa = with_samples(grid, samples, request)
        ignored = table.find(request.ignore, "ignore")
        names = tuple(taxon.name for taxon in taxa if taxon not in ignored)
        request = replace(request, species=request.species or names)
    table = _trimmed(table, request)
    request = species_as_columns(table, request)
    if totals is not None:
        table, request = with_totals(table, totals, request)
    axes = find_axes(table, request)
    roles = find_roles(table, axes, request)
    roles = with_other_taxa(roles, [taxon.name for taxon in taxa], table, axes, request)
    data = assemble(table, axes, roles, request)
    check_sound(data, table, axes, roles, request)
    return narrowed(data, roles, request)


def _trimmed(table: Table, request: Request) -> Table:
    """The table without the columns in ``ignore``, and with the marks in ``missing`` applied."""
    table = table.marked(request.missing)
    ignored = table.find(request.ignore, "ignore")
    columns = tuple(column for column in table.columns if column not in ignored)
    if ignored:
        request.note(f"Ignored: {names_of(ignored, 40)}.")
    if not columns:
        raise DataError("ignore= names every column. Keep the times and the counts.")
    if request.missing:
        request.note(f"Read as missing: {listed(request.missing)}.")
    return replace(table, columns=columns, spare=(*table.spare, *ignored))


def _as_times(given: Any) -> tuple[float, ...] | None:
    """The times, if ``time`` is several numbers and not the names of columns."""
    if isinstance(given, str) or not isinstance(given, Collection) or len(given) < 2:
        return None
    try:
        return tuple(float(time) for time in given)
    except (TypeError, ValueError):
        return None


def _columns_and_tables(given: Any) -> tuple[Names, list[Any]]:
    """The columns among ``attributes`` or ``total``, and the other tables."""
    columns, tables = list[Any](), list[Any]()
    for one in [] if given is None else given if isinstance(given, _LISTS) else [given]:
        if isinstance(one, str):
            is_table = bool(_FILE_NAME.search(one)) or ("/" in one and os.path.isfile(one))
        else:
            is_table = not isinstance(one, Real)
        (tables if is_table else columns).append(one)
    return as_names(columns) or (), tables
