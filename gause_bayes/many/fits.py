"""The result of ``fit_many``."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gause_bayes.base.checks import check_prob

_MOST_LINES = 20


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Mapping[Hashable, Any]):
    """The fits that were made, by name and in the order given: a read-only dict.

    Attributes
    ----------
    failures : dict
        For each data set that has no fit, the reason.
    reused : tuple
        The names of the fits that were found in the folder, and not made again.
    """

    _fits: dict[Hashable, Any]
    failures: dict[Hashable, str]
    reused: tuple[Hashable, ...]

    def __getitem__(self, name: Hashable) -> Any:
        if name in self.failures:
            raise KeyError(f"{name} has no fit: {self.failures[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Every fit's summary, indexed by ``dataset`` and ``parameter``."""
        prob, levels = check_prob(prob), ["dataset", "parameter"]
        parts = [fit.summary(prob) for fit in self.values()]
        rows = [(name, row) for name, part in zip(self, parts, strict=True) for row in part.index]
        table = pd.concat(parts or [pd.DataFrame(columns=["estimate", "sd", "lower", "upper"])])
        return table.set_axis(pd.MultiIndex.from_tuples(rows, names=levels))

    def __repr__(self) -> str:
        reused = f", {len(self.reused)} of them from an earlier run" if self.reused else ""
        lines = [f"{name}: FAILED. {reason}" for name, reason in self.failures.items()]
        lines += [f"{name}: {text}" for name, fit in self.items() for text in fit.warnings[:1]]
        if len(lines) > _MOST_LINES:
            more = len(lines) - _MOST_LINES
            lines[_MOST_LINES:] = [f"and {more} more, in .failures and each fit's .warnings"]
        heading = f"Fits of {len(self)} of {len(self) + len(self.failures)} data sets{reused}"
        return "\n  ".join([heading, *lines])
