"""The result of a fit's ``score`` or ``cross_validate``."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gause_bayes.base.checks import one_of
from gause_bayes.base.errors import counted
from gause_bayes.base.findings import Finding
from gause_bayes.base.spelling import printed
from gause_bayes.observations.attributes import names_in
from gause_bayes.observations.core import Observations
from gause_bayes.report.printing import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = (
    *("culture", "time", "species", "observed", "estimate", "lower", "upper", "no_change"),
    *("fitted_mean", "fold", "ok"),
)
_GROUPS = ("species", "culture", "time", "fold", "ok")
_SCORES = ("readings", "rms_error", "rms_no_change", "rms_fitted_mean", "coverage")


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Forecasts of cultures by fits that never saw them. Made by ``score`` or ``cross_validate``.

    Attributes
    ----------
    table : DataFrame
        A row for each reading that was forecast: ``culture, time, species, observed``; the
        forecast ``estimate``; the interval ``lower, upper`` for such a reading, noise included;
        ``no_change``, which is the first reading; ``fitted_mean``, the mean of the fitted cultures
        at that time; the ``fold``; and ``ok``, whether its fit passed its checks. Values are on
        the scale of the readings, and shares for relative data.
    refits : DataFrame
        A row for each fold: the ``cultures`` left out, ``ok``, the largest share of draws that
        ``blown_up`` in one of them, and the refit's ``warnings``. A score has one row.
    failures : dict
        For each culture that has no forecast, the reason.
    prob : float
        The probability of the intervals.
    notes, warnings : tuple of str
        Each warning was raised as a :class:`FitWarning`.
    data : Observations
    """

    table: pd.DataFrame
    refits: pd.DataFrame
    failures: dict[str, str]
    prob: float
    notes: tuple[Finding, ...]
    warnings: tuple[Finding, ...]
    data: Observations
    refitted: bool = True  #: false for a score of new data

    def summary(self, by: str | Sequence[str] | None = None) -> Any:
        """The errors of the forecasts, beside those of two guesses that need no model.

        Parameters
        ----------
        by : str or list of str, optional
            Any of ``species``, ``culture``, ``time``, ``fold`` and ``ok``, for a row each.

        Returns
        -------
        Series, or with ``by`` a DataFrame
            The number of ``readings``; the root-mean-square errors ``rms_error``,
            ``rms_no_change`` and ``rms_fitted_mean`` over those same readings; and ``coverage``,
            the share of them that lie in their intervals. Abundant species weigh the most in an
            error over all.

        Examples
        --------
        >>> checked.summary(by="species")  # doctest: +SKIP
        """
        if by is None:
            return pd.Series(_scores(self.table), _SCORES, dtype=float)
        groups = self.table.groupby([one_of(x, "by", _GROUPS) for x in names_in(by)], sort=False)
        scores = [_scores(rows) for _, rows in groups]
        return pd.DataFrame(scores, groups.size().index, list(_SCORES))

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each reading against its forecast, with the intervals that miss it in red.

        Parameters
        ----------
        ax : Axes, optional
        """
        from gause_bayes.views.predictive import plot_validation

        return plot_validation(self.table, self.data, self._headline(), ax)

    def _heading(self) -> str:
        what = "shares" if self.data.relative else "readings"
        what = f"{len(self.table)} {what} of {counted(self.table.culture.nunique(), 'culture')}"
        if not self.refitted:
            return f"Score on new data: {what}, each forecast from its start"
        return (
            f"Cross-validation: {what}, each forecast from its start by one of "
            f"{counted(len(self.refits), 'refit')} without it"
        )

    def _headline(self) -> str:
        count, error, still, mean, coverage = _scores(self.table)
        if not count:
            return "Nothing could be forecast."
        better = "no change" if still < mean else "that mean"
        verdict = (
            f", so {better} forecasts better than the model" if min(still, mean) < error else ""
        )
        return (
            f"RMS error {error:.3g}, against {still:.3g} for no change and {mean:.3g} for the mean "
            f"of the fitted cultures{verdict}. The {100 * self.prob:g}% intervals hold "
            f"{100 * coverage:.1f}% of the readings."
        )

    def _remarks(self) -> list[str]:
        return [*(f"Warning: {x}" for x in self.warnings), *(f"Note: {x}" for x in self.notes)]

    def _by_species(self) -> pd.DataFrame:
        return self.summary("species").rename_axis(None)

    def __repr__(self) -> str:
        texts = [self._heading(), self._headline(), *self._remarks()]
        lines = [textwrap.fill(text, 100, subsequent_indent="  ") for text in texts]
        table = self._by_species().to_string(float_format="{:.3g}".format)
        return "\n".join([*lines, "", table] if len(self.table) else lines)

    __str__ = printed

    def _repr_html_(self) -> str:
        texts = [self._heading(), self._headline(), *self._remarks()]
        table = self._by_species().to_html(float_format="{:.3g}".format, border=0)
        return notebook_html("".join(f"<p>{html.escape(text)}</p>" for text in texts) + table)


def _scores(table: pd.DataFrame) -> tuple[float, ...]:
    if not len(table):
        return 0, *[np.nan] * (len(_SCORES) - 1)
    guesses = table[["estimate", "no_change", "fitted_mean"]].to_numpy()
    with np.errstate(over="ignore"):
        errors = np.sqrt(np.mean((guesses - table[["observed"]].to_numpy()) ** 2, axis=0))
    return len(table), *errors, float(table.observed.between(table.lower, table.upper).mean())
