"""The fit that minimises gauseR's objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.checks import one_of
from gause_bayes.base.errors import DataError, counted
from gause_bayes.base.progress import long_call, stage
from gause_bayes.base.threads import one_blas_thread
from gause_bayes.checks.findings import Findings
from gause_bayes.checks.kinds import choose_kind
from gause_bayes.checks.residuals import BARE, check_curve
from gause_bayes.classical import descent
from gause_bayes.classical.diagnostics import boundary_notes, consider_aliases, search_warnings
from gause_bayes.classical.intervals import standard_errors, without_ceiling
from gause_bayes.classical.profiles import profile_limits, trace_profiles
from gause_bayes.classical.scatter.curves import allowances
from gause_bayes.classical.search import aic, finish, search_all
from gause_bayes.equations.user import Equations
from gause_bayes.fits.fit import Fit, warned
from gause_bayes.fits.linearised import LinearisedFit, reviewed, settled
from gause_bayes.model.kinds import each_candidate
from gause_bayes.model.model import Model, as_model
from gause_bayes.observations.core import Observations, all_errors
from gause_bayes.problem.problem import Problem, as_observations, curve_problem

#: The search holds several matrices of this size squared.
MOST_PARAMETERS = 5000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeastSquaresFit(LinearisedFit):
    """The result of :func:`gause_bayes.fit_least_squares`.

    Attributes
    ----------
    objective : float
        The sum of squared errors, each over its species' mean count in its culture.
    converged : bool
        Whether the search ended at an optimum.
    starts, hits : int
        How many starts were tried, and how many of them reached this optimum.
    intervals : str
        ``auto``, ``hessian`` or ``profile``. A plain model's ``auto`` is ``hessian``.
    aliases : bool
        Whether curves that cycle between the counts were allowed.
    """

    method: ClassVar[str] = "least squares"

    objective: float
    converged: bool
    starts: int
    hits: int
    intervals: str
    aliases: bool = True
    boundary: Bools  #: (rows,)
    allowed: Floats  #: (rows, 2): the range that each row's sign leaves it
    logged: Bools  #: (rows,): whether the interval is symmetric in the logarithm
    profile_values: Floats  #: (rows, 2, points); one point of NaN unless profiles were traced
    profile_taus: Floats

    def _recipe(self) -> tuple[Callable[..., Fit], dict[str, Any]]:
        intervals = "auto" if self.intervals == "auto" else "hessian"  # No refit needs profiles.
        return fit_least_squares, {"aliases": self.aliases, "intervals": intervals}

    def _flags(self) -> dict[str, Bools]:
        return {"boundary": self.boundary, "undetermined": self.undetermined}

    def _limits(self, prob: float) -> tuple[Floats, Floats]:
        if self.intervals == "profile":
            lower, upper = profile_limits(
                self.profile_values, self.profile_taus, self.dof.max(), prob
            )
            lower[self.dof == 0], upper[self.dof == 0] = -np.inf, np.inf
        else:
            lower, upper = super()._limits(prob)
            amount = self.estimates[self.logged]
            with np.errstate(over="ignore"):
                factor = np.exp((upper[self.logged] - amount) / amount)
                lower[self.logged], upper[self.logged] = amount / factor, amount * factor
        if self.intervals == "auto":
            without_ceiling(self.record.problem, self.parameters, lower, upper)
        return np.fmax(lower, self.allowed[:, 0]), np.fmin(upper, self.allowed[:, 1])

    def _account(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        source = "profile likelihood" if self.intervals == "profile" else "Hessian"
        brief, full = f"are from the {source}", f"are from the {source}, with Student's t"
        if self.intervals == "auto":
            brief = f"allow for {allowances(self.data, self.model)}"
            full = (
                f"{brief}, by a linear mixed model of the residuals, whose variances are from "
                "penalised REML; they use Student's t, with Satterthwaite's degrees of freedom"
            )
        known = "" if all_errors(self.data) is None else ", or by its known sd if it had one"
        return [
            f"{state}: objective {self.objective:.5g}, "
            f"reached from {self.hits} of {self.starts} starts. Intervals {brief}.",
            "The equations were solved numerically, and the sum of the squared errors, each error "
            f"being first divided by its species' mean count in its culture{known} (Mühlbauer et "
            f"al. 2020), was minimised from {counted(self.starts, 'start')}, of which {self.hits} "
            f"reached the optimum reported ({self.objective:.5g}).",
            "The search converged." if self.converged else "The search did NOT converge.",
            f"Intervals {full}.",
        ]


def fit_least_squares(
    data: Any,
    model: Model | Equations | str | None = "auto",
    *,
    intervals: str = "auto",
    aliases: bool = True,
    progress: bool = True,
) -> LeastSquaresFit:
    """Find the trajectories closest to the counts, from many starts. Nothing in it is random.

    The objective is gauseR's, summed over cultures: the squared errors, after each species is
    divided by its mean count in that culture.

    Parameters
    ----------
    data : Observations
        Or a table or path that :func:`gause_bayes.read` takes with no arguments.
    model : Model, str or Equations
        A model, its kind, or your own equations. Its priors and any named noise are not used.
        ``auto`` chooses by AIC.
    intervals : {"auto", "hessian", "profile"}
        ``auto`` allows for process noise, for scatter that grows with abundance, and for
        differences between replicate cultures, each unless the model rules it out. The other two
        are bare: they take the errors to be independent, with one variance. Profile-likelihood
        intervals take longer, and follow an objective that is not a parabola.
    aliases : bool
        With sparse counts, the lowest objective may belong to curves that cycle between them. Those
        come with a warning. If false, the best curves that do not are returned instead.
    progress : bool
        Show progress on stderr, if the fit takes more than a few seconds.

    Examples
    --------
    >>> fit = gb.fit_least_squares(gb.datasets.load("yeast"))
    >>> round(fit.summary().estimate["K[yeast]"])
    663
    """
    data, model = as_observations(data), as_model(model)
    intervals = one_of(intervals, "intervals", ("auto", "hessian", "profile"))
    if aliases not in (True, False):
        raise DataError(f"aliases is {aliases!r}. Give True or False.")
    with long_call(progress), one_blas_thread:
        fit = _fit(data, model, intervals, bool(aliases))
    return warned(fit)


def _fit(data: Observations, model: Model, intervals: str, aliases: bool) -> LeastSquaresFit:
    model, prepared = settled(data, model, "Least squares")
    problems = each_candidate(model, data, lambda kind: _within_limit(curve_problem(data, kind)))
    searches, optima = search_all(problems)
    best, chosen = 0, Findings()
    if model.kind == "auto":
        scores = [aic(*pair) for pair in zip(problems, optima, strict=True)]
        estimates = [p.table.parameters(o.point) for p, o in zip(problems, optima, strict=True)]
        best, chosen = choose_kind(problems, scores, estimates)
        if best != np.argmin(scores):
            optima[best] = finish(searches[best])
    search, problem, rows = searches[best], problems[best], problems[best].table.reported
    optimum, alias_warnings = consider_aliases(search, optima[best], aliases)
    allowed = allowances(data, model)
    if intervals == "auto" and not any(allowed):
        intervals = "hessian"
    errors = standard_errors(problem, search.whole, optimum, bare=intervals != "auto")
    traces = (np.full((len(rows), 2, 1), np.nan),) * 2
    if intervals == "profile" and errors.dof:
        with stage("tracing profiles", len(rows)) as bar:
            traces = trace_profiles(problem, search.whole, optimum, errors, bar)
    fit = LeastSquaresFit(
        data=data,
        model=problem.model,
        notes=(*prepared.notes, *chosen.notes, *problem.notes, *boundary_notes(errors)),
        warnings=(
            *prepared.warnings,
            *chosen.warnings,
            *alias_warnings,
            *search_warnings(search, optimum, errors),
        ),
        parameters=problem.table.parameters(optimum.point),
        labels=errors.labels,
        estimates=errors.estimates,
        sd=errors.sd,
        dof=errors.row_dof,
        undetermined=errors.undetermined,
        spread=errors.spread,
        objective=float(optimum.value),
        converged=bool(optimum.status == descent.CONVERGED),
        starts=search.starts,
        hits=search.hits(optimum),
        intervals=intervals,
        aliases=aliases,
        boundary=errors.boundary,
        allowed=np.sort(
            [(row.direction * row.floor + 0.0, row.direction * np.inf) for row in rows]
        ),
        logged=np.array(
            [row.logged or bool(problem.table.products[row.label].tilt) for row in rows]
        ),
        profile_values=traces[0],
        profile_taus=traces[1],
    )
    findings = check_curve(problem, fit.parameters, allowed if intervals == "auto" else BARE)
    return reviewed(fit, problem, findings)


def _within_limit(problem: Problem) -> Problem:
    if problem.table.size > MOST_PARAMETERS:
        raise DataError(
            f"Least squares takes up to {MOST_PARAMETERS:,} parameters, and this model has "
            f"{problem.table.size:,}. Fit fewer species or cultures, with data.select(...) or "
            "gb.fit_many, or hold terms at 0 with signs=."
        )
    return problem.estimable()
