"""What every kind of fit offers."""

import html
import os
import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import FitWarning, counted
from gause_bayes.ecology.community import Community
from gause_bayes.fits.record import FitRecord
from gause_bayes.model.model import Model, kind_name
from gause_bayes.observations.core import Observations, all_counts
from gause_bayes.prediction.trajectories import (
    Bands,
    drawing_times,
    long_frame,
    output_times,
    trajectories,
)
from gause_bayes.problem.describe import describe_priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 60
AnyFit = TypeVar("AnyFit", bound="Fit")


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
    made_with: Mapping[str, str] | None = None  #: of a loaded fit: the versions in its file

    @property
    @abstractmethod
    def record(self) -> FitRecord:
        """For the package's own use, and no part of its promises."""

    @abstractmethod
    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: ``estimate, sd`` and the interval ``lower, upper``."""

    @abstractmethod
    def _bands(self, times: Sequence[Floats], prob: float) -> Bands:
        """The curves and their intervals, at each culture's times."""

    def _fitted(self) -> Floats:
        """The curve at the rows of the data, ``(rows, species)``."""
        return trajectories(self.record.problem.design, self.record.estimate)[0]

    @property
    def community(self) -> Community:
        """The equations at the point estimate."""
        return Community(self.record.estimate.r[0], self.record.estimate.A[0], self.data.species)

    def predict(self, times: ArrayLike | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The fitted curve and its interval: ``culture, time, species, estimate, lower, upper``.

        ``times`` are in the units of the data, and may lie past them. The default is the data's.
        """
        design = self.record.problem.design
        at = output_times(design, times)
        estimate, lower, upper = self._bands(at, check_prob(prob)).curve
        return long_frame(design, at, estimate=estimate, lower=lower, upper=upper)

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
        from gause_bayes.views.trajectories import plot_curves

        problem = self.record.problem
        bands = self._bands(drawing_times(problem.design, times), check_prob(prob))
        return plot_curves(problem, bands, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which :func:`gause_bayes.load` opens."""
        from gause_bayes.storage.files import save

        save(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as one self-contained HTML page."""
        from gause_bayes.report.pages import write_report

        write_report(self, path)

    def __repr__(self) -> str:
        return fit_text(self, 0.95, MOST_ROWS)

    def _repr_html_(self) -> str:
        model = html.escape("\n".join(_model_lines(self)))
        table = display_table(self.summary()).to_html(max_rows=MOST_ROWS, border=0)
        remarks = "".join(f"<p>{html.escape(text)}</p>" for text in _remarks(self))
        page = (
            f"<p><strong>{html.escape(_heading(self))}</strong></p>"
            f"<details><summary>Model</summary><pre>{model}</pre></details>"
            f"<p>Estimates, with 95% intervals</p>{table}{remarks}"
        )
        return notebook_html(page)


def warned(fit: AnyFit) -> AnyFit:
    """The fit, after raising its warnings from the line that called the fitting function."""
    for text in fit.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return fit


def fit_text(fit: Fit, prob: float, most_rows: int | None = None) -> str:
    """A printed fit."""
    table = display_table(fit.summary(prob)).to_string(max_rows=most_rows)
    remarks = [textwrap.fill(text, 100, subsequent_indent="  ") for text in _remarks(fit)]
    estimates = ["", f"Estimates, with {100 * prob:g}% intervals", table, ""]
    return "\n".join([_heading(fit), *_model_lines(fit), *estimates, *remarks])


def notebook_html(page: str) -> str:
    """Notebooks typeset what stands between dollar signs, unless a tag parts them."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{page.replace("$", "<span>$</span>")}</div>'


def _heading(fit: Fit) -> str:
    return (
        f"{fit.method[0].upper()}{fit.method[1:]} fit of {kind_name(fit.model)} to "
        f"{len(fit.record.problem.measurements)} counts in "
        f"{counted(len(fit.data.cultures), 'culture')} (time: {fit.data.time_name})"
    )


def _model_lines(fit: Fit) -> list[str]:
    lines, posterior = fit.record.model_lines(), fit.record.posterior
    if posterior is not None:
        lines += ["", "Priors, on the magnitude where a sign is fixed"]
        lines += describe_priors(posterior.priors)
    return lines


def _remarks(fit: Fit) -> list[str]:
    notes = [f"Note: {note}" for note in fit.notes]
    return [fit.record.verdict, *notes, *(f"Warning: {text}" for text in fit.warnings)]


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
