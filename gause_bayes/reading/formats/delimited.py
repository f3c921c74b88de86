"""Text with separators becomes a grid."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from gause_bayes.base.errors import DataError, counted
from gause_bayes.reading.cells import DATE, NUMBER, TEXT, Grid, clean, kind_of, make_grid
from gause_bayes.reading.errors import enforce
from gause_bayes.reading.request import Request
from gause_bayes.reading.vocabulary import has, means_time

#: In order of preference. Two spaces stand for columns aligned by runs of spaces.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_FIELDS = {
    " ": re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)'),
    "  ": re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+(?: [^ \t]+)*)'),
}
_COMMENT = re.compile(r"\s*(#|//|```|% )")
_BROKEN_CELL = re.compile(r'(?<![^\t,;\n])"[^"]{0,200}"(?![^\t,;\n])')
_HEAD = 2000
_KEYS = frozenset({"id", "sampleid"})
_CLOSING_COMMENT = re.compile(r'(?<=\d)[ \t]+# [^",;\t]*$')


def text_grid(text: str, request: Request) -> Grid:
    """Split text at whichever separator makes a table of it."""
    enforce("rows", text.count("\n") - 1)
    lines = text.split("\n")
    if re.match(r"\s*(<!doctype|<html|<\?xml|[\[{]\s*[{\"]|%PDF)", text[:200], re.IGNORECASE):
        raise DataError("This is a web page or another document, not a table. Save it as CSV.")
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines)
    if separator.strip(" "):
        enforce("cells", text.count(separator))
    else:
        enforce("cells", max(line.count(" ") for line in lines))
    comments = _comments(lines, separator)
    if comments:
        request.note("comments", f"Left out {counted(len(comments), 'comment line')}.")
    for position in comments:
        lines[position] = ""
    if "# " in text:
        lines = [_CLOSING_COMMENT.sub("", line) if "# " in line else line for line in lines]
    rows, places, size = [], [], 0
    for place, row in _records(lines, separator):
        rows.append(row)
        places.append(place)
        enforce("cells", size := size + len(row))
    _name_row_names(rows, [lines[place - 1] for place in places[-1:]], separator)
    widths = np.fromiter(map(len, rows), np.intp, len(rows))
    return replace(make_grid(rows, places), unit="line", separator=separator, widths=widths)


def _split(line: str, separator: str) -> list[str]:
    if separator in _FIELDS:
        return [a.replace('""', '"') or b for a, b in _FIELDS[separator].findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not an empty line, with the number of its first line."""
    if separator in _FIELDS:
        yield from ((n, _split(s, separator)) for n, s in enumerate(lines, 1) if s.strip())
        return
    reader = csv.reader((s + "\n" for s in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start and _swallows_rows(row, separator):
                raise csv.Error
            if row and lines[start - 1].strip():
                yield start, row
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f'Line {start} has a quotation mark (") that is not closed, or a cell too long for a '
            "table. Correct that line."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like rows of the table."""
    inner = (line for cell in row for line in cell.split("\n")[1:] if separator in line)
    return any(_figures(line.split(separator)) for line in inner)


def _figures(row: list[str], most: int = 1) -> int:
    """How many cells are numbers or dates, up to ``most``."""
    return len(list(islice((x for x in row[:50] if kind_of(clean(x)) in (NUMBER, DATE)), most)))


def _separator(lines: list[str]) -> str:
    # A heading in quotes may take several lines, and counts as one.
    head = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(lines[:_HEAD]))
    filled = [line for line in [*head.split("\n"), *lines[_HEAD:]] if line.strip(" \t,;")]
    filled = [line for line in filled if not _COMMENT.match(line)] or filled
    sample = [line[:2000] for line in filled[:60] + filled[60 :: len(filled) // 40 + 1]]

    def score(separator: str) -> float:
        mark = separator.strip(" ")
        rows = [row for line in sample if mark in line and len(row := _split(line, separator)) > 1]
        figures = [_figures(row, 2) for row in rows]
        data = list(compress(rows, figures))
        if all(not mark and row[0].endswith((",", ";")) for row in data):
            return 0  # There are no data, or the spaces only follow the separator.
        width = Counter(map(len, data)).most_common(1)[0][0]
        names = (sum(kind_of(clean(cell)) == TEXT for cell in row) for row in rows[:30])
        headed = any(
            count > 1 and not _figures(row) and width - 1 <= len(row) <= width
            for row, count in zip(rows, names, strict=False)
        )
        return sum(figures) + len(data) * headed / 2

    scores = [score(separator) for separator in _SEPARATORS]
    if not max(scores):
        return ","
    chosen = next(s for s, n in zip(_SEPARATORS, scores, strict=True) if n >= 0.85 * max(scores))
    if chosen == "  ":
        # Aligned columns touch where a number is wide, which only single spaces tell apart.
        wide, narrow = (
            {len(r) for s in sample if _figures(r := _split(s, c))} for c in ("  ", " ")
        )
        spaced = any(re.search(r"\d \d", line) for line in sample)
        return " " if len(narrow) < len(wide) or (spaced and len(narrow) == 1) else chosen
    return chosen


def _comments(lines: list[str], separator: str) -> list[int]:
    """The lines that are comments. A header that was written as one is restored in place."""
    marked = [n for n, line in enumerate(lines) if _COMMENT.match(line)]
    if not marked:
        return []
    others = (n for n, line in enumerate(lines) if line.strip() and not _COMMENT.match(line))
    plain = [(n, _split(lines[n], separator)) for _, n in zip(range(50), others, strict=False)]
    first, row = next(((n, row) for n, row in plain if _figures(row)), (len(lines), []))
    if not row or kind_of(clean(row[0])) == TEXT:
        # Where the first column holds labels, "#2" is one of them.
        marked = [n for n in marked if not re.match(r"#\d+\s*[,;\t|]", lines[n])]
    headed = any(n < first and len(fields) >= max(len(row) - 1, 2) for n, fields in plain)
    above = [n for n in marked if n < first and lines[n].strip("#-= ")]
    # Remarks, or a row of types, may follow the header. Between spaces, any could pass for one.
    for n in (above if separator.strip(" ") else above[-1:]) if row and not headed else ():
        for header in (lines[n].lstrip("#%/ "), lines[n]):
            fields = _split(header, separator)
            # Over a column of names, as in "#OTU ID", the other headings may be numbers.
            labelled = all(kind_of(clean(cells[0])) == TEXT for cells in (row, fields or [""]))
            named = n == above[-1] or any(has(field, _KEYS) for field in fields[:1])
            if len(fields) == len(row) and named and (labelled or not _figures(fields)):
                lines[n] = header
                return [other for other in marked if other != n]
    return marked


def _name_row_names(rows: list[list[str]], last_line: list[str], separator: str) -> None:
    """R's ``write.table`` gives the row names no header: add the empty cell that it omits."""
    if len(rows) < 3 or any(len(row) != len(rows[0]) + 1 for row in rows[1:]):
        return
    header, body = rows[0], rows[1:]
    if len(header) < 2 or len({row[0] for row in body}) < len(body):
        return
    if not any(row[-1].strip() for row in body):
        return
    in_quotes = last_line[0].startswith('"') and not last_line[0].endswith(f'"{body[-1][-1]}"')
    counted = all(row[0].strip() in (str(n), str(n - 1)) for n, row in enumerate(body, 1))
    if counted and not in_quotes and means_time(header[0]):
        # Days 1, 2, 3 look like row names too, unless the next column can be the time.
        try:
            counted = bool((np.diff([float(row[1]) for row in body]) > 0).all())
        except ValueError:
            counted = kind_of(body[0][1]) == DATE
    if in_quotes or (counted and separator != ","):
        header.insert(0, "")
