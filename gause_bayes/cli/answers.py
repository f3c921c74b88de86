"""A fit, with what the command was asked to say about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Answer:
    """Each part is worked out once, however many outputs show it."""

    fit: Any
    prob: float
    times: list[float] | None = None

    @property
    def bayesian(self) -> bool:
        """Whether the fit is a posterior."""
        return self.fit.record.posterior is not None

    @property
    def ok(self) -> bool:
        """Whether the sampling passed its checks, or the search converged."""
        return self.fit.record.ok is not False

    @cached_property
    def outcomes(self) -> pd.Series:
        """The probability of each long-run outcome."""
        return self.fit.outcomes()

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """The curves at ``times``, or at those of the data."""
        return self.fit.predict(self.times, prob=self.prob)

    def __str__(self) -> str:
        text = _quiet_text(self.fit, self.prob)
        return f"{text}\n\n{self.outcomes_text()}" if self.bayesian else text

    def outcomes_text(self) -> str:
        """The outcomes, a line each."""
        width = max(len(name) for name in self.outcomes.index)
        rows = [f"  {name:<{width}}  {_chance(p):>6}" for name, p in self.outcomes.items()]
        notes = [f"Note: {note}" for note in self.outcomes.attrs.get("notes", ())]
        return "\n".join(["Probability of each long-run outcome", *rows, *notes])


def without_warnings(fit: Any) -> Any:
    """A fit that prints no warnings, since those go to stderr."""
    return replace(fit, warnings=())


def _quiet_text(fit: Any, prob: float) -> str:
    """The fit as it prints in Python, but with every row, and intervals of ``prob``."""
    from gause_bayes.fits.fit import printout

    return replace(printout(fit, prob), warnings=()).text(folded=False)


def _chance(probability: float) -> str:
    """Rounding never makes the possible look impossible, or the likely certain."""
    if 0 < probability < 0.001:
        return "<0.001"
    return ">0.999" if 0.999 < probability < 1 else f"{probability:.3f}"
