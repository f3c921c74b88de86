"""``fit_regression``, and its result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gause_bayes import views
from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import long_call
from gause_bayes.base.threads import one_blas_thread
from gause_bayes.checks.kinds import kind_chosen
from gause_bayes.classical.regression import (
    agrees,
    is_ordinary,
    is_shrunk,
    linear_rows,
    make_steps,
    regress,
)
from gause_bayes.fits.fit import Fit, warned
from gause_bayes.fits.linearised import (
    LinearisedFit,
    require_counts,
    reviewed,
    settled,
)
from gause_bayes.model.kinds import candidates
from gause_bayes.model.model import FREE, Model, as_model, form_options, kind_name
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.describe import span
from gause_bayes.problem.problem import Problem, as_observations, curve_problem
from gause_bayes.problem.rows import RATES, TEXTBOOK, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(LinearisedFit):
    """The result of :func:`gause_bayes.fit_regression`.

    Attributes
    ----------
    growth, lagged : ndarray
        ``(steps, species)``: per-capita growth over each step between counts, NaN where it cannot
        be used, and the abundances that it was regressed on: the means over the step or, under a
        plain model, those at its start.
    """

    method: ClassVar[str] = "regression"

    growth: Floats
    lagged: Floats
    wrong_sign: Bools  #: (rows,): where the estimate contradicts the model

    def _recipe(self) -> tuple[Callable[..., Fit], dict[str, Any]]:
        return fit_regression, {}

    def _flags(self) -> dict[str, Bools]:
        return {"wrong_sign": self.wrong_sign, "undetermined": self.undetermined}

    def _account(self) -> list[str]:
        steps = np.isfinite(self.growth).sum(axis=0)
        how = (
            "mean abundances over that step, by two-stage least squares with the counts before it "
            "as instruments, with errors from a linear mixed model of the residuals"
        )
        if is_shrunk(curve_problem(self.data, self.model)):
            how += ", and with the interactions shrunk toward 0 by the James–Stein rule"
        if is_ordinary(self.model):
            how = "earlier abundances, by ordinary least squares (Mühlbauer et al. 2020)"
        return [
            f"Regression on {steps.sum()} steps between counts. The model's zeros are kept, but "
            "not its signs. Curves start from the first counts.",
            "Each species' per-capita growth between consecutive counts was regressed on the "
            f"{how}, over {span(steps)} steps.",
            "Terms of 0 were left out, but the other signs were not imposed.",
        ]

    def plot_regression(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw per-capita growth against abundance, with the fitted lines and their bands.

        There is a panel for each ``a``, with the other species held at their means. With more
        than four species, there is one for each species, of observed against fitted growth.
        """
        return views.plot_regression(self._linearised, self.growth, self.lagged, prob, ax)


def fit_regression(
    data: Any, model: Model | str | None = "auto", *, progress: bool = True
) -> RegressionFit:
    """Regress each species' per-capita growth between counts on the abundances.

    The intercept is ``r`` and the slopes are ``a``. No equation is solved, so it is quick.
    Earlier counts serve as instruments, so that errors in the counts do not pass for interactions.
    Under ``gb.Model.plain`` it is the ordinary regression on the abundances one count earlier,
    which those errors bias. On one culture, its numbers are then gauseR's starting values.

    Parameters
    ----------
    data : Observations
        Or a table or path that :func:`gause_bayes.read` takes with no arguments.
    model : Model or str
        Terms that it holds at 0 are left out. Its other signs are not imposed: an estimate that
        contradicts one is flagged, with a warning if it does so clearly. ``auto`` reads the kind
        off the estimates.
    progress : bool
        Show progress on stderr, if the checks take more than a few seconds.

    Examples
    --------
    >>> fit = gb.fit_regression(gb.datasets.load("hare_lynx"))
    >>> fit.model.kind, fit.model.prey
    ('predation', 'hare')
    """
    with long_call(progress), one_blas_thread:
        fit = _fit(as_observations(data), as_model(model))
    return warned(fit)


def _fit(data: Observations, given: Model) -> RegressionFit:
    if given.equations:
        raise DataError(
            "The regression estimates the r and a of Lotka–Volterra, so it cannot fit your own "
            "equations. Use gb.fit_least_squares or gb.fit_bayes."
        )
    require_counts(data, "The regression")
    options = [f"{name}=" for name in ("vary", "perturbations", "baseline") if getattr(given, name)]
    if options := options + list(form_options(given)):
        raise DataError(
            "The regression estimates one r and a for all cultures, with per-capita growth linear "
            f"in abundance, so it cannot take {' or '.join(options)}. Use gb.fit_least_squares or "
            "gb.fit_bayes."
        )
    given, prepared = settled(data, given, "Regression")
    notes, models = list(prepared.notes), candidates(given, data)
    problem = curve_problem(data, models[0] if len(models) == 1 else replace(given, kind="free"))
    _check_regressable(problem.estimable())
    steps = make_steps(problem)
    lines = regress(problem, steps)
    rows = linear_rows(problem, *lines)
    r, A = rows["parameters"].r[0], rows["parameters"].A[0]
    if len(models) > 1:
        problem = curve_problem(
            data, next((m for m in models if agrees(m, data, r, A)), problem.model)
        )
        rows = linear_rows(problem, *lines)
    if given.kind == "auto":
        notes.append(kind_chosen(problem.model))
    if steps.skipped:
        statement = f"Steps left out for a zero count or a pulse: {steps.skipped}."
        notes.append(Finding("steps_left_out", statement, steps=steps.skipped))
    if any(row.group == "pulse" for row in problem.table.estimated):
        statement = "The curves take a pulse of unknown amount as the rise in the counts."
        notes.append(Finding("pulse_from_counts", statement))
    shown = [row for row in problem.table.reported if not row.logged]
    wrong = [
        row.group not in TEXTBOOK and row.sign != FREE and row.sign * value < 0
        for row, value in zip(shown, rows["estimates"], strict=True)
    ]
    fit = RegressionFit(
        data=data,
        model=problem.model,
        notes=(*notes, *problem.notes),
        growth=steps.growth,
        lagged=steps.lagged if is_ordinary(given) else steps.during,
        wrong_sign=np.array(wrong, dtype=bool),
        **rows,
    )
    warnings = (*prepared.warnings, *_warnings(fit, problem, shown))
    return reviewed(replace(fit, warnings=warnings), problem)


def _check_regressable(problem: Problem) -> None:
    if any(row.group in RATES for row in problem.table.rows) and not problem.table.rates:
        raise DataError(
            "Every rate is fixed, and the regression estimates nothing else. Use "
            "gb.fit_least_squares."
        )
    for _, c, event in problem.estimated_additions():
        if event.time < problem.design.cultures[c].times[0]:
            raise DataError(
                "The regression cannot estimate an amount from before the first count. Give it in "
                "fixed=, leave out start=, or use gb.fit_least_squares."
            )


def _warnings(fit: RegressionFit, problem: Problem, shown: Sequence[Row]) -> Iterator[Finding]:
    labels, summary = np.array(fit.labels), fit.summary()
    # An unbiased estimate of a true 0 has the wrong sign half of the time.
    clear = fit.wrong_sign & (
        (summary.lower * summary.upper > 0).to_numpy() | is_ordinary(fit.model)
    )
    if wrong := [f"{labels[k]} = {fit.estimates[k]:.3g}" for k in np.flatnonzero(clear)]:
        yield Finding(
            "regression_signs",
            f"The regression contradicts the model, {kind_name(fit.model)}: {some_of(wrong)}.",
            "gb.fit_least_squares keeps to its signs.",
            labels=labels[clear].tolist(),
        )
    if vague := labels[fit.undetermined & [row.group not in TEXTBOOK for row in shown]].tolist():
        yield Finding(
            "undetermined",
            f"Too few independent steps between counts to determine {some_of(vague)}. A term that "
            "the others explain is set to 0.",
            "Add counts, or hold terms at 0 with signs=.",
            labels=vague,
        )
    if not np.isfinite(trajectories(problem.design, fit.parameters)).all():
        yield Finding(
            "curves_blow_up",
            "The curves of these estimates blow up within the data, so predictions are missing "
            "from there on.",
            "gb.fit_least_squares fits the curves themselves.",
        )
