"""What every kind of fit offers."""

import html
import os
import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import FitWarning
from gause_bayes.ecology.community import Community
from gause_bayes.model.kinds import kind_name
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.trajectories import long_frame, output_times, trajectories
from gause_bayes.problem.describe import describe_equations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.scaling import all_counts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(ABC):
    """The result of fitting a model to data.

    Attributes
    ----------
    data : Observations
    model : Model
        As given, with the kind that ``auto`` chose.
    notes : tuple of str
        What the fit decided for itself.
    warnings : tuple of str
        Reasons for doubt. Each was raised as a :class:`FitWarning`.
    """

    #: The method's name in tables and legends.
    method: ClassVar[str]

    data: Observations
    model: Model
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    @abstractmethod
    def _estimate(self) -> Parameters:
        """The point estimate, as one draw."""

    @abstractmethod
    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: ``estimate, sd`` and the interval ``lower, upper``."""

    @abstractmethod
    def _band(self, times: Sequence[Floats], prob: float) -> tuple[Floats, Floats, Floats]:
        """The curve and its lower and upper limits, ``(rows, species)``, at cultures' times."""

    @abstractmethod
    def _verdict(self) -> str:
        """In a sentence, whether the method did its job."""

    def _model_lines(self) -> list[str]:
        """The model in force, as indented lines."""
        return describe_equations(self.model, self.data)

    def _fitted(self) -> Floats:
        """The curve at the rows of the data, ``(rows, species)``."""
        return trajectories(self.data, self.model, self._estimate)[0]

    @property
    def community(self) -> Community:
        """The equations at the point estimate."""
        return Community(self._estimate.r[0], self._estimate.A[0], self.data.species)

    def predict(self, times: ArrayLike | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The fitted curve and its interval: ``culture, time, species, estimate, lower, upper``.

        ``times`` are in the units of the data, and may lie past them. The default is the data's.
        """
        at = output_times(self.data, times)
        estimate, lower, upper = self._band(at, check_prob(prob))
        return long_frame(self.data, at, estimate=estimate, lower=lower, upper=upper)

    def goodness_of_fit(self, by_species: bool = False) -> float | pd.Series:
        """One minus the mean squared error over the variance of the counts, as in gauseR.

        The variance is about the mean of all counts, or with ``by_species`` each species' own.
        """
        counts, axis = all_counts(self.data), 0 if by_species else None
        errors = (self._fitted() * self.model.sampled_fraction - counts) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_error = np.mean(errors, axis=axis, where=~np.isnan(counts))
            share = 1 - mean_error / np.nanvar(counts, axis=axis)
        return pd.Series(share, self.data.species) if by_species else float(share)

    def plot(self, times: ArrayLike | None = None, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw the counts, the curve and its band, a panel for each culture.

        The curves reach to the last of ``times``, if that is past the data.
        """
        from gause_bayes.views.trajectories import plot_fit

        return plot_fit(self, times=times, prob=prob, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which :func:`gause_bayes.load` opens."""
        from gause_bayes.storage.files import save

        save(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as one self-contained HTML page."""
        from gause_bayes.report.pages import write_report

        write_report(self, path)

    def _warn(self) -> None:
        """Raise the warnings, from the line that called the fitting function."""
        for text in self.warnings:
            warnings.warn(text, FitWarning, stacklevel=3)

    def _heading(self) -> str:
        cultures = len(self.data.cultures)
        return (
            f"{self.method[0].upper()}{self.method[1:]} fit of {kind_name(self.model)} to "
            f"{np.isfinite(all_counts(self.data)).sum()} counts in {cultures} "
            f"culture{'s' * (cultures > 1)} (time: {self.data.time_name})"
        )

    def _remarks(self) -> list[str]:
        notes = [f"Note: {note}" for note in self.notes]
        return [self._verdict(), *notes, *(f"Warning: {text}" for text in self.warnings)]

    def __repr__(self) -> str:
        return self._text(0.95, _MOST_ROWS)

    def _text(self, prob: float, most_rows: int | None = None) -> str:
        table = display_table(self.summary(prob)).to_string(max_rows=most_rows)
        remarks = [textwrap.fill(text, 100, subsequent_indent="  ") for text in self._remarks()]
        estimates = ["", f"Estimates, with {100 * prob:g}% intervals", table, ""]
        return "\n".join([self._heading(), *self._model_lines(), *estimates, *remarks])

    def _repr_html_(self) -> str:
        model = html.escape("\n".join(self._model_lines()))
        table = display_table(self.summary()).to_html(max_rows=_MOST_ROWS, border=0)
        remarks = "".join(f"<p>{html.escape(text)}</p>" for text in self._remarks())
        page = (
            f"<p><strong>{html.escape(self._heading())}</strong></p>"
            f"<details><summary>Model</summary><pre>{model}</pre></details>"
            f"<p>Estimates, with 95% intervals</p>{table}{remarks}"
        )
        # Notebooks typeset what stands between dollar signs, unless a tag parts them.
        return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'.replace(
            "$", "<span>$</span>"
        )


def display_table(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary as text: numbers rounded, and its true-or-false columns gathered into a note."""
    formats = {"r_hat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f", "p_positive": ".3f"}
    flags = summary.select_dtypes(bool)
    shown = pd.DataFrame(
        {
            name: [format(value, formats.get(name, ".4g")) for value in summary[name]]
            for name in summary.select_dtypes("number")
        },
        index=summary.index.rename(None),
    )
    if flags.to_numpy().any():
        shown["note"] = [", ".join(flags.columns[row]) for row in flags.to_numpy()]
    return shown
