"""The tables in R's ``.rda`` and ``.rds`` files. Nothing in such a file is run."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.reading.formats.compression import unpack
from gause_bayes.reading.limits import enforce
from gause_bayes.reading.request import quoted

_MAGIC = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}")


def read_r_tables(path: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """The tables of an R file by name. That of an ``.rds`` file is named after the file."""
    tables = r_tables(unpack(Path(path).read_bytes()), Path(path).stem)
    return {name: table.reset_index(drop=True) for name, table in tables.items()}


def is_r_data(data: bytes) -> bool:
    """Whether unpacked bytes begin as R's serialisation does."""
    return bool(_MAGIC.match(data))


def r_tables(data: bytes, name: str) -> dict[str, pd.DataFrame]:
    """The data frames, matrices and time series in unpacked bytes, with their row names."""
    import rdata

    if not is_r_data(data):
        raise DataError("This is not an R data file. Save the table with saveRDS() or write.csv().")
    sequences = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    lengths: list[float] = []
    for compact in (b"compact_intseq", b"compact_realseq"):
        sequences[compact] = _bounded(sequences[compact], lengths)
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s"),
        "ts": _time_series,
    }
    try:
        with ignoring():
            parsed = rdata.parser.parse_data(data, altrep_constructor_dict=sequences)
            if data.startswith(b"RD"):
                parsed = replace(parsed, object=_tables_only(parsed.object))
            found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
            objects = found if isinstance(found, dict) else {name: found}
            frames = {str(key): _as_frame(value) for key, value in objects.items()}
    except DataError:
        raise
    except Exception as error:  # The parser has no error type of its own.
        raise DataError(
            f"The R file is damaged, or holds an object that cannot be read ({quoted(error)}). "
            "Save the table alone with saveRDS() or write.csv()."
        ) from None
    return {key: frame.rename(columns=str) for key, frame in frames.items() if frame is not None}


def _entries(pairs: Any) -> Iterator[Any]:
    """The links of one of R's linked lists, each with a ``tag`` and a value."""
    while pairs is not None and pairs.info.type.name == "LIST":
        yield pairs
        pairs = pairs.value[1]


def _tables_only(workspace: Any) -> Any:
    """A saved workspace without its functions and models, which may not convert."""
    entries = list(_entries(workspace))
    kept = entries[-1].value[1] if entries else workspace
    for entry in reversed(entries):
        tags = (link.tag for link in _entries(entry.value[0].attributes))
        names = {(tag.referenced_object or tag).value.value for tag in tags}
        if names & {b"row.names", b"dimnames", b"tsp"}:
            kept = replace(entry, value=(entry.value[0], kept))
    return kept


def _bounded(expand: Callable[[Any], Any], lengths: list[float]) -> Callable[[Any], Any]:
    """R stores ``1:n`` in a few bytes, so its length is checked before it is expanded."""

    def checked(state: Any) -> Any:
        lengths.append(abs(state.value[0]))
        enforce("cells", sum(lengths))
        return expand(state)

    return checked


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _time_series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    start, _, frequency = attributes["tsp"]
    frame = pd.DataFrame(_floats(values))
    names = attributes.get("dimnames", [None, None])[1]
    frame.columns = ["abundance"] if names is None else list(names)
    frame.insert(0, "time", start + np.arange(len(frame)) / frequency)
    return frame


def _as_frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if hasattr(value, "to_pandas") and value.ndim == 2:
        return value.to_pandas().rename_axis(index=None, columns=None)
    return None
