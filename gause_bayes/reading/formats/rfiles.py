"""The tables in R's ``.rda`` and ``.rds`` files. Nothing in such a file is run."""

import contextlib
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.base.threads import ignoring
from gause_bayes.reading.errors import enforce, quoted

_MAGIC = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}")
_MEANINGFUL = {"names", "class", "row.names", "dim", "dimnames", "levels", "tsp", "tzone"}
_LATIN = 4  #: R's flag on text in Latin-1
_MOST_OBJECTS, _RECURSION_LOCK = 20_000, threading.Lock()


def is_r_data(data: bytes) -> bool:
    """Whether unpacked bytes begin as R's serialisation does."""
    return bool(_MAGIC.match(data))


def r_objects(data: bytes, name: str) -> dict[str, Any]:
    """The tables and vectors in unpacked bytes, by name. A lone object is given ``name``."""
    import rdata

    if not is_r_data(data):
        raise DataError("This is not an R data file. Save the table with saveRDS() or write.csv().")
    sequences = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    lengths: list[float] = []
    for compact in (b"compact_intseq", b"compact_realseq"):
        sequences[compact] = _bounded(sequences[compact], lengths)
    try:
        with ignoring(), _deep_recursion():
            parsed = rdata.parser.parse_data(data, altrep_constructor_dict=sequences)
            objects = {name: parsed.object}
            if data.startswith(b"RD"):
                objects = {_tag(entry): entry.value[0] for entry in _entries(parsed.object)}
            elif _is_list(parsed.object):
                objects = dict(zip(_names(parsed.object), parsed.object.value, strict=False))
            converted = {key: _convert(replace(parsed, object=x)) for key, x in objects.items()}
    except DataError:
        raise
    except Exception as error:  # The parser has no error type of its own.
        raise DataError(
            f"The R file is damaged, or holds an object that cannot be read ({quoted(error)}). "
            "Save the table alone with saveRDS() or write.csv()."
        ) from None
    return {key: value for key, value in converted.items() if value is not None}


@contextlib.contextmanager
def _deep_recursion() -> Iterator[None]:
    """Raise the recursion limit, since the parser recurses once for each object in a workspace."""
    with _RECURSION_LOCK:
        before = sys.getrecursionlimit()
        sys.setrecursionlimit(max(before, _MOST_OBJECTS))
        try:
            yield
        finally:
            sys.setrecursionlimit(before)


def _entries(pairs: Any) -> Iterator[Any]:
    """The links of one of R's linked lists, each with a ``tag`` and a value."""
    while pairs is not None and pairs.info.type.name == "LIST":
        yield pairs
        pairs = pairs.value[1]


def _tag(entry: Any) -> str:
    return str((entry.tag.referenced_object or entry.tag).value.value.decode(errors="replace"))


def _attributes(value: Any) -> dict[str, Any]:
    return {_tag(entry): entry.value[0] for entry in _entries(value.attributes)}


def _names(value: Any) -> list[str]:
    texts = _attributes(value)["names"].value
    return [
        (x.value or b"").decode("latin-1" if x.info.gp & _LATIN else "utf-8", "replace")
        for x in texts
    ]


def _is_list(value: Any) -> bool:
    """Whether an object is a plain named list, whose members may be tables."""
    known = _attributes(value)
    return value.info.type.name == "VEC" and "names" in known and "row.names" not in known


def _plain(value: Any) -> Any:
    """An object without the attributes that say nothing of its values, such as functions."""
    entries = list(_entries(value.attributes))
    kept = entries[-1].value[1] if entries else value.attributes
    for entry in reversed(entries):
        if _tag(entry) in _MEANINGFUL:
            kept = replace(entry, value=(entry.value[0], kept))
    return replace(value, attributes=kept)


def _convert(parsed: Any) -> pd.DataFrame | pd.Series | None:
    """One object, if it is a table or a vector."""
    import rdata

    value, known = parsed.object, _attributes(parsed.object)
    is_frame = value.info.type.name == "VEC" and "row.names" in known
    if not (is_frame or value.info.type.name in ("REAL", "INT") or "dimnames" in known):
        return None
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
        "POSIXct": _local_times,
        "integer64": _long_integers,
        "ts": _time_series,
    }

    def converted(part: Any) -> Any:
        return rdata.conversion.convert(
            replace(parsed, object=part), classes, default_encoding="utf-8"
        )

    if not is_frame:
        return _as_table(converted(_plain(value)))
    # The columns go by number meanwhile, since rdata keeps only the last of those with one name.
    names, header = list(map(str, converted(known["names"]))), known["names"]
    header.value, spelt = (
        [replace(x, value=b"%d" % k) for k, x in enumerate(header.value)],
        header.value,
    )
    frame = converted(replace(_plain(value), value=[_plain(column) for column in value.value]))
    header.value = spelt
    return frame.set_axis(names, axis=1) if isinstance(frame, pd.DataFrame) else None


def _local_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """The times in the column's own zone."""
    times = pd.to_datetime(_floats(seconds), unit="s")
    try:
        return times.tz_localize("UTC").tz_convert(str(attributes["tzone"][0]) or "UTC")
    except (KeyError, IndexError, ValueError):
        return times


def _long_integers(bits: Any, _: Any) -> Any:
    """The integers that bit64 keeps in the bytes of doubles. The lowest stands for NA."""
    values = np.ascontiguousarray(np.ma.getdata(bits), dtype=float).view(np.int64)
    return np.where(values == np.iinfo(np.int64).min, np.nan, values)


def _bounded(expand: Callable[[Any], Any], lengths: list[float]) -> Callable[[Any], Any]:
    """``expand``, after a check of the length: R stores any ``1:n`` in a few bytes."""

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


def _as_table(value: Any) -> pd.DataFrame | pd.Series | None:
    if isinstance(value, pd.DataFrame):
        return value.rename(columns=str)
    if hasattr(value, "to_pandas") and value.ndim == 2:
        return value.to_pandas().rename_axis(index=None, columns=None).rename(columns=str)
    return pd.Series(value) if np.ndim(value) == 1 else None
