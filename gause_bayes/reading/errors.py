"""The reader's errors: its limits, its questions, and the quoting of cells in a message."""

from collections.abc import Collection, Sequence
from typing import Any

from gause_bayes.base.errors import DataError, some_of
from gause_bayes.observations.attributes import level_name

LIMITS = {
    "bytes": 100_000_000,
    "bytes when unpacked": 100_000_000,
    "rows": 1_048_576,
    "cells": 10_000_000,
    "columns": 20_000,
    "species": 1_000,
    "cultures": 10_000,
}
_REMEDIES = {
    "species": "Choose some with species=.",
    "cultures": "Check culture=, or keep only some.",
}
Keywords = dict[str, Any]


class Question(DataError):
    """The table can be read in several ways, or the way that was inferred is not sound.

    Each option is a set of keywords, the likeliest first, which is tried before it is suggested.
    ``remedy`` is for when none works. If ``decisive``, an option that alone is sound is taken.
    ``blames`` are the keywords that were guessed wrongly, if a trial that guessed them ends here.
    """

    def __init__(
        self,
        cause: str,
        options: Sequence[Keywords] = (),
        remedy: str = "",
        decisive: bool = False,
        closing: str = "",
        blames: Collection[str] = (),
    ) -> None:
        super().__init__(" ".join(filter(None, [cause, remedy, closing])))
        self.cause, self.options, self.decisive, self.closing = cause, options, decisive, closing
        self.blames = frozenset(blames)


def enforce(what: str, size: float) -> None:
    """Refuse a ``size`` past the limit on ``what``."""
    if size > LIMITS[what]:
        remedy = _REMEDIES.get(what, "Keep only the part to be fitted.")
        raise DataError(f"The data have more than the limit of {LIMITS[what]:,} {what}. {remedy}")


def quoted(cell: object) -> str:
    """A cell or a name for a message, cut short if it is long."""
    text = level_name(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_call(keywords: Keywords, most: int = 1000) -> str:
    """Keywords as they would be typed in a call, with at ``most`` so many names in a list."""

    def spelt(value: Any) -> str:
        if not isinstance(value, list):
            return repr(value)
        names = some_of(list(map(repr, value)), most)
        return f"[{names}]" if len(value) > 1 else names or "''"

    return ", ".join(f"{keyword}={spelt(value)}" for keyword, value in keywords.items())


def listed(names: Sequence[object], most: int = 12) -> str:
    """Names for a message, with a count of those that are not shown."""
    return some_of([quoted(name) for name in names], most)
