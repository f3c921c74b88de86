"""The names of data sets, and the files that they may safely become."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import Observations

_PLAIN = re.compile(r"\w([\w .-]{0,48}\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def path_names(paths: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Each file's name without its suffix, or its whole path where two would be the same."""
    stems = [Path(path).stem for path in paths]
    uses, names = Counter(stems), []
    for path, stem in zip(paths, stems, strict=True):
        names.append(stem if uses[stem] == 1 else os.fspath(path))
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise DataError(f"{name} is given {count} times. Give each data set once.")
    return names


def by_name(datasets: Any) -> dict[Hashable, Any]:
    """What ``fit_many`` was given, as a dict."""
    if isinstance(datasets, Observations):
        return {name: datasets.select(cultures=name) for name in datasets.cultures}
    if isinstance(datasets, str | bytes | pd.DataFrame) or not isinstance(datasets, Iterable):
        raise DataError(
            f"datasets is one {type(datasets).__name__}. Give a list or a dict of data sets, or "
            "the result of gb.read to fit each of its cultures alone."
        )
    named: dict[Hashable, Any] = dict(
        datasets.items() if isinstance(datasets, Mapping) else enumerate(datasets)
    )
    if not named:
        raise DataError("There are no data sets to fit. Check the list, or the pattern of files.")
    sources = list(named.values())
    if not isinstance(datasets, Mapping) and all(isinstance(s, str | os.PathLike) for s in sources):
        return dict(zip(path_names(sources), sources, strict=True))
    if len(set(map(str, named))) < len(named):
        raise DataError(
            "Two data sets have names that read the same, such as 1 and '1'. Rename one."
        )
    return named


def file_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A different file name for each, on any system. A name that is plain stays as it is."""
    texts = {name: str(name) for name in names}
    uses, found = Counter(text.casefold() for text in texts.values()), {}
    for name, text in texts.items():
        if (
            not _PLAIN.fullmatch(text)
            or _WINDOWS_DEVICE.fullmatch(text)
            or uses[text.casefold()] > 1
        ):
            digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]
            text = "_".join(re.findall(r"\w+", text))[:40] + f"_{digest}"
        found[name] = text
    return found
