"""Several fits side by side."""

import html
import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gause_bayes import views
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.labels import Label
from gause_bayes.base.spelling import printed
from gause_bayes.base.threads import ignoring
from gause_bayes.bayes.loo import rank_posteriors
from gause_bayes.equations.parameters import PARAMETERS
from gause_bayes.fits.failure import FailedFitWarning, MayHaveFailed
from gause_bayes.fits.fit import Fit, overview_of, raise_warnings
from gause_bayes.model.model import form_name, kind_name, model_name, noise_name
from gause_bayes.report.printing import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 60
_STATISTICS = ["estimate", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(MayHaveFailed):
    """The result of :func:`gause_bayes.compare`.

    Attributes
    ----------
    fits : dict
        The fits, by the names of their columns.
    prob : float
        The probability of every interval.
    """

    fits: dict[str, Fit]
    prob: float

    @property
    def failure(self) -> str:
        failed = [name for name, fit in self.fits.items() if fit.failure]
        return f"A fit failed its checks ({some_of(failed, 2)})" if failed else ""

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, and under each fit's name ``estimate, sd, lower, upper``.

        A parameter that a fit does not have is NaN.
        """
        parts = {
            name: fit.summary(self.prob)[_STATISTICS].set_axis(list(map(str, self._rows[name])))
            for name, fit in self.fits.items()
        }
        table = pd.concat(parts, axis=1, names=["fit", "statistic"], sort=False)
        return table.loc[[str(label) for label in self._labels]].rename_axis("parameter")

    @cached_property
    def _rows(self) -> dict[str, list[Label]]:
        """The labels of each fit's summary, with ``N0`` named by culture if any other's is."""
        named = {c for f in self.fits.values() if len(f.data.cultures) > 1 for c in f.data.cultures}
        rows = {}
        for name, fit in self.fits.items():
            culture, *more = fit.data.cultures
            shown = set(fit.summary(self.prob).index)
            labels = [r.label for r in fit.record.problem.table.reported if str(r.label) in shown]
            if culture in named and not more:
                labels = [Label("N0", culture, *x.names) if x.group == "N0" else x for x in labels]
            rows[name] = labels
        return rows

    @cached_property
    def _labels(self) -> list[Label]:
        every = dict.fromkeys(label for labels in self._rows.values() for label in labels)
        tables = [fit.record.problem.table for fit in self.fits.values()]
        groups = {row.label: row.declared.name for table in tables for row in table.reported}
        order, names = list(PARAMETERS), [label.group for label in every]
        return sorted(
            every, key=lambda x: (order.index(groups.get(x, x.group)), names.index(x.group))
        )

    def plot(self, parameters: str | Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw a forest plot of the estimates, and the fits' trajectories on top of each other.

        Parameters
        ----------
        parameters : str or list of str, optional
            The rows of the forest plot, by label; a bare ``"r"`` means every ``r``. The default
            is the first 24 that two or more of the fits have.
        ax : Axes or list of Axes, optional
            The first takes the forest plot, and any others a culture each.
        """
        curves = {
            name: (fit.record.problem, fit.record.estimate) for name, fit in self.fits.items()
        }
        return self._marked(
            views.plot_comparison(self.table, self._labels, curves, self.prob, parameters, ax), ax
        )

    def report(self, path: str | os.PathLike[str], *, progress: bool = True) -> None:
        """Write the comparison as one self-contained HTML page."""
        from gause_bayes.report.blocks import write_page
        from gause_bayes.report.pages import comparison_page

        fits = {name: overview_of(fit, self.prob) for name, fit in self.fits.items()}
        with ignoring(FailedFitWarning):
            write_page(lambda: comparison_page(fits, self.table, self.plot), path, progress)

    def loo(self) -> pd.DataFrame:
        """Rank the Bayesian fits by how well they predict each count when it is left out."""
        posteriors = {name: fit.record.posterior for name, fit in self.fits.items()}
        table = rank_posteriors(posteriors)
        raise_warnings(table.attrs["warnings"])
        return table

    def _display(self) -> pd.DataFrame:
        """The table as text, with one cell for an estimate and its interval."""
        cells = {
            name: [_cell(*row) for row in self.table[name][["estimate", "lower", "upper"]].values]
            for name in self.fits
        }
        return pd.DataFrame(cells, self.table.index.rename(None))

    def _heading(self) -> str:
        return (
            f"Comparison of {len(self.fits)} fits: estimates, with {100 * self.prob:g}% intervals"
        )

    def _remarks(self) -> list[str]:
        return [
            " ".join(
                [
                    f"{name} ({model_name(fit.model)}; goodness of fit {_goodness(fit)}).",
                    fit.record.verdict,
                    *(f"Warning: {text}" for text in fit.warnings),
                ]
            )
            for name, fit in self.fits.items()
        ]

    def __repr__(self) -> str:
        remarks = [textwrap.fill(text, 100, subsequent_indent="  ") for text in self._remarks()]
        table = self._display().to_string(max_rows=MOST_ROWS)
        return "\n".join([self._heading(), table, "", *remarks])

    __str__ = printed

    def _repr_html_(self) -> str:
        table = self._display().to_html(max_rows=MOST_ROWS, border=0)
        remarks = "".join(f"<p>{html.escape(text)}</p>" for text in self._remarks())
        page = f"<p><strong>{html.escape(self._heading())}</strong></p>{table}{remarks}"
        return notebook_html(page)


def _cell(estimate: float, lower: float, upper: float) -> str:
    if np.isnan(estimate):
        return "–"
    return f"{estimate:.4g}" + ("" if np.isnan(lower) else f" [{lower:.4g}, {upper:.4g}]")


def _goodness(fit: Fit) -> str:
    share = float(fit.goodness_of_fit())
    return f"{share:.3f}" if np.isfinite(share) else "undefined"


def compare(*fits: Any, prob: float = 0.95, names: Sequence[str] | None = None) -> Comparison:
    """Put fits side by side, with all their intervals at one probability.

    Parameters
    ----------
    *fits
        Any fits, estimates from ``gb.gause``, and results of ``gb.gauser.gause_wrapper``.
    prob : float
        The probability of every interval.
    names : list of str, optional
        A name for each fit. The default is its method, and what tells it from others of that.

    Examples
    --------
    >>> data = gb.datasets.load("yeast")
    >>> both = gb.compare(gb.fit_regression(data), gb.fit_least_squares(data))
    >>> round(both.table["least squares", "estimate"]["K[yeast]"])
    663
    """
    prob = check_prob(prob)
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    if not fits:
        raise DataError("There is nothing to compare. Give fits, as in gb.compare(first, second).")
    known = [fit.data for fit in fits if isinstance(fit, Fit)]
    given = [fit if isinstance(fit, Fit) else _as_fit(fit, known) for fit in fits]
    titles = _default_names(given) if names is None else [str(n) for n in np.atleast_1d(names)]
    if not len(titles) == len(set(titles)) == len(given):
        raise DataError(f"names is {names!r}. Give {len(given)} different names, one for each fit.")
    return Comparison(dict(zip(titles, given, strict=True)), prob)


def _as_fit(result: Any, known: Sequence[Any]) -> Fit:
    from gause_bayes.fits.wrapped import from_wrapper
    from gause_bayes.gauser.wrapper import GauseResult

    if not isinstance(result, GauseResult):
        raise DataError(
            f"A {type(result).__name__} cannot be compared. Give fits, such as the result of "
            "gb.fit_least_squares or gb.gauser.gause_wrapper."
        )
    return from_wrapper(result, known)


def _default_names(fits: Sequence[Fit]) -> list[str]:
    """Each fit's method, with the first thing that tells apart all the fits of that method."""
    names = [fit.record.name for fit in fits]
    for method in set(names):
        twins = [k for k, name in enumerate(names) if name == method]
        if len(twins) > 1:
            options = zip(*(_traits(fits[k], n) for n, k in enumerate(twins, 1)), strict=True)
            telling = next(traits for traits in options if len(set(traits)) == len(twins))
            for k, trait in zip(twins, telling, strict=True):
                names[k] = f"{method} ({trait})"
    return names


def _traits(fit: Fit, number: int) -> list[str]:
    cultures, equations = fit.data.cultures, fit.model.equations
    settings = [getattr(fit, name, "") for name in ("intervals", "growth", "differences")]
    return [
        "equations" if equations else str(fit.model.kind),
        kind_name(fit.model),
        some_of(equations.parameters) if equations else kind_name(fit.model),
        form_name(fit.model) or "linear",
        model_name(fit.model),
        noise_name(fit.model),
        "process noise" if fit.model.has_shocks else "no process noise",
        "stepwise" if fit.model.stepwise else "continuous",
        f"{'different' if fit.model.replicates == 'different' else 'identical'} replicates",
        "pulses" if fit.model.pulses else "no pulses",
        "transfers" if fit.model.transfers else "no transfers",
        "dilution" if fit.model.dilution else "no dilution",
        "perturbations" if fit.model.perturbations else "no perturbations",
        "baseline" if fit.model.baseline else "no baseline",
        f"{some_of(list(fit.model.fixed), 3) or 'nothing'} fixed",
        cultures[0] if len(cultures) == 1 else f"{len(cultures)} cultures",
        "varying" if fit.model.vary else "pooled",
        "; ".join(f"{key} ~ {text}" for key, text in fit.model.vary.items()) or "pooled",
        *(value if isinstance(value, str) else "" for value in settings),
        str(number),
    ]
