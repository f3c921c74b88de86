"""The names of parameters, such as ``a[hare,lynx]``."""

import difflib
import re
from collections.abc import Sequence

from gause_bayes.base.errors import DataError


def label(group: str, *names: str) -> str:
    """The label of one parameter."""
    return f"{group}[{','.join(names)}]"


def find_label(key: str, known: Sequence[str], argument: str) -> str:
    """The one of ``known`` that a user's ``key`` names, stray spaces aside."""
    if key in known:
        return key
    for candidate in known:
        if _tight(candidate) == _tight(key):
            return candidate
    close = difflib.get_close_matches(key, known, n=12, cutoff=0)
    raise DataError(
        f"{argument} names {key!r}, which this model of these data does not have. "
        f"The nearest labels are: {', '.join(close)}."
    )


def _tight(text: str) -> str:
    return re.sub(r"\s*([\[\],])\s*", r"\1", text)
