"""Reading the counts that SOURCE and the reading flags describe."""

import argparse
import difflib
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gause_bayes as gb
from gause_bayes.cli.console import UsageError, with_flags
from gause_bayes.cli.values import reading_of, selection_of
from gause_bayes.datasets import loading as datasets
from gause_bayes.observations.core import Observations


def is_saved_fit(source: str) -> bool:
    """Whether the source looks like a netCDF file, and not like a table."""
    if source.endswith(".nc"):
        return True
    try:
        # Peeking at a pipe would use it up.
        if os.path.isfile(source):
            with open(source, "rb") as file:
                return file.read(4) == b"\x89HDF"
    except OSError:
        pass
    return False


def read_source(source: str, arguments: argparse.Namespace) -> Observations:
    """A file's counts, or else those of the data set with that name."""
    keywords = reading_of(arguments)
    if source == "-":
        if sys.stdin is None:
            raise UsageError("Standard input is closed. Pipe a table in, or give a file.")
        piped: Any = sys.stdin
        data = gb.read(getattr(piped, "buffer", piped), **keywords)
    elif source in datasets.names() and not os.path.isfile(source):
        data = _data_set(source, keywords)
    else:
        paths = (os.path.expanduser(path) for path in (source, source.rpartition("#")[0]))
        if not any(map(os.path.exists, paths)) and "://" not in source:
            close = difflib.get_close_matches(source, datasets.names(), 2)
            hint = f"Did you mean {' or '.join(close)}?" if close else "Check the name and folder."
            raise UsageError(
                f"There is no file or data set {source!r}. {hint} "
                "'gause-bayes datasets' lists the data sets."
            )
        data = gb.read(source, **keywords)
    if arguments.cultures is not None:
        data = data.select(cultures=_split(arguments.cultures, data.cultures))
    if arguments.between is not None:
        data = data.select(times=_window(arguments.between))
    for text in arguments.where or ():
        data = data.select(**selection_of(text))
    return data


def described(data: Observations) -> str:
    """The printed data, with flags in the advice of its notes."""
    return repr(replace(data, notes=tuple(map(with_flags, data.notes))))


def _data_set(name: str, keywords: dict[str, Any]) -> Observations:
    """A data set as it is prepared; or, if the flags say how, read from its published table."""
    if keywords.keys() <= {"species"}:
        data = datasets.load(name)
        return data.select(species=_split(keywords["species"], data.species)) if keywords else data
    table = datasets.table(name)
    labels = set(table.select_dtypes(exclude="number").to_numpy().ravel()) - set(table.columns)
    if labels.intersection(keywords.get("culture", ())):
        raise UsageError("--culture names columns. To keep some of the cultures, use --cultures.")
    return gb.read(table, **keywords)


def _window(text: str) -> tuple[float | None, float | None]:
    """The ends of ``--between``, either of which may be left out."""
    try:
        first, last = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise UsageError(f"--between {text!r} is no window. Give FIRST:LAST, as in 0:16.") from None
    return first, last


def _split(texts: Sequence[str], known: Sequence[str]) -> list[str]:
    """A comma parts two names, unless it is within one."""
    return [n for t in texts for n in ([t] if t in known else map(str.strip, t.split(",")))]
