"""``read``: a file or a frame becomes ``Observations``.

The steps: source → grid of cells → table with names → inferred schema → observations.
"""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import Observations
from gause_bayes.reading import vocabulary
from gause_bayes.reading.applying.assembly import apply_schema
from gause_bayes.reading.cells import TEXT, Grid, as_text, without_percent_signs
from gause_bayes.reading.errors import Question, listed, quoted
from gause_bayes.reading.formats.delimited import text_grid
from gause_bayes.reading.formats.sources import Source, chosen_sheets, open_source
from gause_bayes.reading.inference.schemas import infer_schema
from gause_bayes.reading.inference.taxa import species_as_columns
from gause_bayes.reading.joins import second_table, with_map, with_samples, with_totals
from gause_bayes.reading.layout.bulk import bulk_table
from gause_bayes.reading.layout.tables import find_table
from gause_bayes.reading.request import Names, Request, as_names, as_presence, by_species
from gause_bayes.reading.stacking import stacked
from gause_bayes.reading.table import Table, names_of
from gause_bayes.reading.trials import read_or_ask

Columns = str | Sequence[str] | None
File: TypeAlias = str | os.PathLike[str] | pd.DataFrame | IO[Any]
_LISTS = list | tuple | set | pd.Index | np.ndarray
_SOURCES = str | os.PathLike | pd.DataFrame | Observations
_FILE_NAME = re.compile(r"(?i)\.(csv|tsv|txt|tab|dat|xls[xbm]?|ods|rda|rds|rdata|gz)(#.+)?$")
#: In a stack, a table need not have all the columns that these keywords name.
_SHARED = ("time", "species", "value", "culture", "attributes", "ignore")


class _Beside(NamedTuple):
    """The second tables."""

    samples: Table | None
    totals: Table | None
    maps: list[Table]


def read(
    source: File | Sequence[File | Observations],
    *,
    time: Columns | ArrayLike = None,
    time_unit: str | None = None,
    species: Columns = None,
    culture: Columns = None,
    value: Columns = None,
    together: bool | None = None,
    log_base: int | str | None = None,
    total: Columns | File | ArrayLike = None,
    relative: bool = False,
    percent: bool | None = None,
    present: Columns | Mapping[Any, Columns] = None,
    sd: Columns | Mapping[str, str] = None,
    fraction: Columns | Mapping[str, str] = None,
    attributes: Columns | File = None,
    samples: File | None = None,
    ignore: Columns = None,
    missing: str | float | Sequence[str | float] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    table: str | int | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read a table of counts: wide, long, or with time along a row.

    What is not given is inferred, and printing the result shows it as keywords. Where a table can
    be read in two ways, the error gives keywords that were tried, and that settle it.

    Parameters
    ----------
    source : path, open file or DataFrame, or a list
        Text with any separator, a workbook, ``.rda`` or ``.rds``. A list is stacked, and may hold
        ``Observations`` too. Any path may end with a sheet, as ``"book.xlsx#map"`` does.
    time : str, list of str or list of numbers, optional
        The column of times, the parts of a date such as ``["year", "month"]``, or the times
        themselves if the table has none. Dates become days since the first.
    time_unit : {"year", "month", "week", "day", "hour", "minute", "second", "clock"}, optional
        The unit of plain numbers, or that which dates and ``3 h`` become. Clock times become
        hours: ``"hour"`` or ``"minute"`` is then the unit of the 5 in ``5:00``, and ``"clock"``
        makes a step back within a series the next day.
    species : str or list of str, optional
        In a wide table, the columns of counts. In a long table, the column of labels, or the
        labels to keep.
    culture : str or list of str, optional
        The columns that together name a culture. ``""`` makes all rows one culture.
    value : str or list of str, optional
        The column of counts in a long table. Several columns are replicate cultures.
    together : bool, optional
        Whether the species under one culture's label grew together. False makes monocultures.
    log_base : {10, 2, "e"}, optional
        The counts are logarithms to this base, and are turned back.
    total : str, list of str, path or DataFrame, optional
        A measure of all the species together, such as optical density: a column, a label of a
        long table, or a second table with a row for each sample. Several are replicates.
    relative : bool
        A sample's values are shares, percentages or sequencing reads. ``total`` gives their scale.
    percent : bool, optional
        Whether whole shares that add up to 100 are percentages, and not 100 reads.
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
    sheet : str, int or list, optional
        The sheets of a workbook or the objects of an R file, by name or by position from 1.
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

    Notes
    -----
    **Names.** A column can be named without its case or units: ``"algae"`` finds
    ``Algae (10^6 cells/ml)``. One string can list several, as ``"moose,wolves"``, ``"year+month"``
    or the run ``"A1:H12"``. A column with no name is ``column 1`` and so on, and a frame's unnamed
    index is ``time="index"``. Names stay text, so a species may be called ``NA`` or ``007``. Stray
    spaces are removed. Another case or a closing full stop is a slip if it fills gaps in a series,
    or stands in a column called ``species``; but never if both spellings share their times.

    **Formats.** The content tells the format, whatever the extension.

    - Text: commas, semicolons, tabs, bars or spaces; any line end; also gzip, bzip2, xz and zstd.
      Text that is not Unicode is taken as Western (cp1252), with a note, or needs ``encoding``.
    - xlsx, xls, xlsb and ods: the only sheet with a table of numbers, or ``sheet``. Formulas give
      their stored results. An error, or in xlsx a formula never computed, is refused as a count.
    - ``.rda``, ``.RData`` and ``.rds``: data frames, tibbles, matrices with names, and ``ts``.
      ``time`` may name a vector beside the table. R is not needed, and nothing is run.
    - Python: a DataFrame, a Series, a dict of columns, or an open file.

    Comment lines (``#``), titles, a row of units, empty rows and columns, an index from R or
    pandas, closing totals and footnotes are left out. A label written once for a block of rows, as
    in merged cells, applies to the whole block.

    **Roles.** Names suggest a reading, and its structure must bear it out: most cultures have
    several times, the counts change, and no column that tells rows apart is left out. If just one
    reading passes, it is taken, and otherwise you are asked. A column that you name is used as
    named. Names are recognised in English and, less fully, in other European languages, Russian,
    Chinese, Japanese and Korean.

    - Time: a name such as ``day``, ``t``, ``Time (h)`` or ``generation``; dates; a year with a
      month, week, quarter or day; or else an evenly spaced first column.
    - Culture: a name such as ``treatment``, ``replicate``, ``tube`` or ``site``, or other text that
      tells apart rows of one time. Several columns are joined with ``_``. You are asked if text
      could name species or cultures, a column such as ``sex`` divides the counts, a number such as
      a temperature tells rows apart, or times start again after a gap. An inferred culture called
      "monoculture" or "alone" that holds several species becomes one culture for each. You are
      asked whether strains, or optical densities, that share only a replicate grew together.
    - Species, in a long table: a name such as ``species`` or ``taxon``, with the counts in
      ``count``, ``density`` or the only numeric column.
    - Species, in a wide table: every other numeric column, less a ``total`` that is their sum. You
      are asked if a name suggests a covariate (``temp``, ``pH``, ``rate``, ``sd``), a treatment
      (``control``) or a stage (``adults``), or a column is constant, all 0 and 1, nearly empty,
      often negative, or of logarithms.
    - Numbered columns such as ``N1`` to ``N6`` are replicates if they follow one curve, to within a
      fifth of its standard deviation. ``N1, N2`` alone, ``y1, y2`` and ``species 1, species 2`` are
      species. ``species`` or ``value`` decides otherwise.

    **Numbers.** Decimal commas and thousands separators (``1,234.5``, ``1.234,5``, ``1 234``,
    ``1'234``) are read. Whether ``1,234`` is above a thousand is decided by the other numbers of
    the column, then of the table. Where none tells, it is 1234, with a note, in a comma-separated
    file, and elsewhere needs ``decimal``. So does ``1.234`` between semicolons, or among whole
    numbers. A blank, ``NA``, ``N/A``, ``NaN``, ``#N/A``, ``null``, ``ND``, ``-``, ``.`` and ``?``
    are missing. Other text among counts (``<5``, ``#DIV/0!``) is refused with its line, as is an
    infinite count, or a negative one such as ``-999``. Readings that the subtraction of a blank has
    left under 0, by less than 5% of the largest, count as below the detection limit.

    **Dates** are read with or without a time of day: ``2024-01-31``, ``31/01/2024``, ``1/31/24``,
    ``31.01.2024``, ``20240131``, ``31-Jan-24``, ``January 31, 2024``, ``2024-01``, ``2024-Q1``,
    ``2024-W05``, the date cells of workbooks, frames and R, and spreadsheet serial numbers under
    the name ``date``. If day and month could be swapped in every date, pass ``dates``. Two-digit
    years take the centuries that make the series shortest, ending between 1950 and 2049. Dates with
    no year are refused if they span the end of February. Weeks are ISO's. Times in a zone are the
    time elapsed, but daily counts stay on whole days. A plain year, ``Day 3`` and the season
    ``1999-00`` stay in their own units. ``36:30``, ``1.12:30:00`` and ``36 h 30 min`` are 36.5
    hours.

    **Stacks.** Each file or sheet is read as it would be alone, with those of the named columns
    that it has. Its cultures stay its own, take its name if theirs clash, and have it as the
    attribute ``source``. Times take the unit of the first, and dates keep their own origin.

    **Attributes** stay as typed: ``Aa`` and ``aa``, ``1.1`` and ``1.10``, ``-`` and ``NA``. Only
    among numbers are the last two missing. A Categorical or a factor keeps its order. A second
    table is matched by the headings that it shares with the first, or else by the column that holds
    the cultures' names. ``A1``, ``a1`` and ``A01`` are one.

    **Totals.** One that was added up from the counts gets a note. A table may have no other
    numbers, if ``present`` names the species. ``total`` is one of these:

    - the name of a column, of a row if time runs along a row, of a column of ``samples``, or of a
      row of an OTU table. A long table may repeat it on each of a sample's rows, and it counts
      once;
    - several columns of replicates, each of which becomes a further row at the same time;
    - a label in a long table's column of species;
    - on a plate, what was read, such as ``"OD600"``, for all wells; or the wells of mixtures;
    - a second table: a path, a DataFrame, a Series or an array. ``["qpcr.txt", "copies"]`` chooses
      its columns. It is matched by the samples' names, or by times and cultures, and rows that
      match no counts are left out, with a note. With no such column it needs one row for each
      sample, in order. Numbered columns, such as ``mass1`` to ``mass3``, are replicates.

    If ``species`` keeps only some, the totals still include the rest. Those of shares or reads are
    then cut to the share that is kept. Those of abundances are left out, unless ``present`` names
    the rest. The rest are the other labels of a long table, or the other taxa of an OTU table. In a
    wide table they are the columns that complete the shares, hold reads too, or bring the sum close
    to the total. A note lists them, and ``ignore`` takes out any that is no species.

    **Shares and reads** are kept as given, and may be written as ``12%``. A sample with no reads is
    refused. In a long table, a species with no row in a sample has a share of 0, and a blank stays
    missing. Replicate samples of one time are told apart by a column that names them, or by their
    order if each lists the same species. A rank such as ``k__Bacteria`` is left out beside
    ``k__Bacteria|g__Vibrio``.

    **A species in** ``present`` is uncounted if it is blank throughout the culture, in no column,
    or left out by ``species``. If it is 0 throughout, those zeros are counts. Another case, spaces
    or units mean the table's species, with a note, and a near miss such as ``aurelai`` is refused.
    A species with a count above zero is present anyway.

    **Known errors and fractions** may also be a label of a long table. One column serves every
    species of its row, and the total only where that is the row's one reading. One in a second
    table of totals serves those. A blank sd is unknown. An sd of 0, from replicates that agree,
    becomes the smallest other of that species, with a note. A fraction above 1, or a blank one
    beside a count, is refused. Shares take neither, but their totals do: ``sd={"total": "se"}``.

    **Limits.** A file may have 100 MB, also when unpacked, 1,048,576 rows, 20,000 columns with time
    running down, 10,000,000 cells, 1,000 species and 10,000 cultures. Text of 20,000 lines or more
    is read by a quick way if it has one header and then only full rows.

    Examples
    --------
    >>> data = gb.read("counts.csv")
    >>> data = gb.read("survey.xlsx", sheet="2024", time="date", species=["moose", "wolves"])
    >>> data = gb.read("reads.csv", relative=True, total="OD")
    >>> data = gb.read(["aurelia.csv", "caudatum.csv", "mixed.csv"])
    """
    if relative not in (True, False):
        raise DataError(f"relative is {relative!r:.60}. Give True or False.")
    if isinstance(total, np.ndarray) and total.dtype.kind in "fi":
        total = pd.DataFrame(total)
    times, (total_names, total_tables) = _as_times(time), _columns_and_tables(total)
    if len(total_tables) > 1:
        raise DataError("total= has several tables. Join them, with a column for each replicate.")
    columns, maps = _columns_and_tables(attributes)
    request = Request(
        time=None if times else as_names(time),
        times=times,
        time_unit=time_unit and (vocabulary.time_unit(str(time_unit)) or time_unit),
        species=as_names(species),
        culture=as_names(culture),
        value=as_names(value),
        together=together,
        log_base=None if log_base is None else as_text(log_base),
        total=total_names,
        relative=bool(relative or percent),
        percent=percent,
        attributes=columns,
        present=as_presence(present),
        sd=by_species(sd),
        fraction=by_species(fraction),
        ignore=as_names(ignore) or (),
        missing=as_names(missing) or (),
        sheet=as_names(sheet) or (),
        table=None if table is None else str(table),
        dates=dates.lower() if isinstance(dates, str) else dates,
        decimal=decimal,
        encoding=None if encoding is None else str(encoding),
    )
    # Absurd numbers in a damaged file overflow on their way to being refused.
    with np.errstate(all="ignore"):
        given = _as_sources(source)
        sources = [_opened(one, request, quick=samples is None) for one in given]
        beside = _Beside(
            None if samples is None else second_table(samples, "samples", request),
            second_table(total_tables[0], "total", request) if total_tables else None,
            [second_table(one, "attributes", request) for one in maps],
        )
        reader = partial(_read_all, sources, beside)
        return read_or_ask(reader, request, sum(one.size for one in sources) + 1)


def _as_sources(source: Any) -> Sequence[Any]:
    """The sources of a stack, or the one source. Any other list holds the rows of a table."""
    if not (isinstance(source, list | tuple) and source):
        return [source]
    return (
        source if all(isinstance(x, _SOURCES) or hasattr(x, "read") for x in source) else [source]
    )


def _opened(source: Any, request: Request, quick: bool) -> Source:
    """A source whose text is split into cells; or, if it is long and clean, made a table."""
    if isinstance(source, Observations):
        return Source("", source, 0, [])
    opened = open_source(source, request)
    if not isinstance(text := opened.content, str):
        return opened
    request = replace(request, notes=opened.notes)
    return opened._replace(
        content=(quick and bulk_table(text, request)) or text_grid(text, request)
    )


def _read_all(sources: list[Source], beside: _Beside, request: Request) -> Observations:
    """One reading of all the files and sheets, under the keywords of the request."""
    parts = []
    for source in sources:
        notes, sheets = list(source.notes), {"": source.content}
        if isinstance(source.content, dict):
            sheets = chosen_sheets(source.content, replace(request, notes=notes))
        for sheet, content in sheets.items():
            names = [source.name] * (len(sources) > 1) + [sheet] * (len(sheets) > 1)
            parts.append(Source("_".join(filter(None, names)), content, 0, list(notes)))
    if len(parts) == 1:
        return _interpret(parts[0], beside, request, set())
    if len({part.name for part in parts} - {""}) < len(parts):
        parts = [part._replace(name=f"table{n}") for n, part in enumerate(parts, 1)]
    tables, matched = {}, set[str]()
    for part in parts:
        try:
            tables[part.name] = _interpret(part, beside, replace(request, stacked=True), matched)
        except DataError as error:
            error.args = (f"{part.name}: {error}",)
            if isinstance(error, Question):
                error.cause = f"{part.name}: {error.cause}"
            raise
    for keyword in _SHARED:
        if unknown := [name for name in getattr(request, keyword) or () if name not in matched]:
            raise DataError(f"No table has {quoted(unknown[0])} for {keyword}=. Check the name.")
    data = stacked(tables)
    chosen = request.species and set(request.species) <= set(data.species)
    return data.select(species=request.species) if chosen else data


def _interpret(part: Source, beside: _Beside, request: Request, matched: set[str]) -> Observations:
    """One table's reading. In a stack, the names that it has are added to ``matched``."""
    grid, request = part.content, replace(request, notes=list(part.notes))
    if request.relative and isinstance(grid, Grid):
        grid = without_percent_signs(grid)
        request = replace(request, percent_signs=grid is not part.content)
    if isinstance(grid, Observations):
        data = grid
    else:
        if beside.samples is not None:
            table = with_samples(grid, replace(beside.samples, request=request))
        else:
            table = grid if isinstance(grid, Table) else find_table(grid, request)
            table = replace(table, request=request)
        table = species_as_columns(_trimmed(_own(table, matched) if request.stacked else table))
        if beside.totals is not None:
            table = with_totals(table, replace(beside.totals, request=table.request).marked())
        data = apply_schema(table, infer_schema(table))
    for other in beside.maps:
        data = with_map(data, other.marked())
    return data


def _own(table: Table, matched: set[str]) -> Table:
    """The table under only those names of a stack's request that are its columns or labels."""
    labels = {x.casefold() for c in table.columns if c.kind == TEXT for x in c.texts()}
    for keyword in _SHARED:
        if given := getattr(table.request, keyword):
            own = [x for x in given if table.lookup(x) or x.casefold() in labels]
            matched.update(own)
            table = table.under(**{keyword: tuple(own) or getattr(Request(), keyword)})
    return table


def _trimmed(table: Table) -> Table:
    """The table without the columns in ``ignore``, and with the marks in ``missing`` applied."""
    table, request = table.marked(), table.request
    ignored = table.find(request.ignore, "ignore")
    columns = tuple(column for column in table.columns if column not in ignored)
    if ignored:
        request.note("ignored", f"Ignored: {names_of(ignored, 40)}.")
    if not columns:
        raise DataError("ignore= names every column. Keep the times and the counts.")
    if request.missing:
        request.note("missing", f"Read as missing: {listed(request.missing)}.")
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
