"""The fit that minimises gauseR's objective."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.classical import descent
from gause_bayes.classical.curvature import standard_errors
from gause_bayes.classical.doubts import boundary_notes, find_doubts
from gause_bayes.classical.linearised import LinearisedFit, ratios, unused_settings
from gause_bayes.classical.objective import Optimum
from gause_bayes.classical.profiles import profile_limits, trace_profiles
from gause_bayes.classical.search import SAME, Search
from gause_bayes.model.kinds import FREE, candidates, choose
from gause_bayes.model.model import Model, as_model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import Problem, as_observations, make_problem

#: Under ``auto``, every kind gets this many starts, and those within reach in AIC get the rest.
_FIRST_STARTS, _WITHIN_REACH = 24, 30.0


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
        ``hessian`` or ``profile``.
    """

    method: ClassVar[str] = "least squares"

    objective: float
    converged: bool
    starts: int
    hits: int
    intervals: str
    boundary: Bools  #: (rows,)
    allowed: Floats  #: (rows, 2): the range that each row's sign leaves it
    logged: Bools  #: (rows,): whether the interval is symmetric in the logarithm
    profile_values: Floats  #: (rows, 2, points); one point of NaN unless profiles were traced
    profile_taus: Floats

    def _flags(self) -> dict[str, Bools]:
        return {"boundary": self.boundary, "undetermined": self.undetermined}

    def _limits(self, prob: float) -> tuple[Floats, Floats]:
        if self.intervals == "profile":
            lower, upper = profile_limits(self.profile_values, self.profile_taus, self.dof[0], prob)
        else:
            lower, upper = super()._limits(prob)
            amount = self.estimates[self.logged]
            with np.errstate(over="ignore"):
                factor = np.exp(
                    stdtrit(self.dof[0], (1 + prob) / 2) * self.sd[self.logged] / amount
                )
                lower[self.logged], upper[self.logged] = amount / factor, amount * factor
        return np.fmax(lower, self.allowed[:, 0]), np.fmin(upper, self.allowed[:, 1])

    def _verdict(self) -> str:
        state = "Converged" if self.converged else "NOT converged"
        source = "profile likelihood" if self.intervals == "profile" else "Hessian"
        return (
            f"{state}: objective {self.objective:.5g}, "
            f"reached from {self.hits} of {self.starts} starts. Intervals are from the {source}."
        )


def fit_least_squares(
    data: Any,
    model: Model | str | None = "auto",
    *,
    intervals: str = "hessian",
    aliases: bool = True,
) -> LeastSquaresFit:
    """Find the trajectories closest to the counts, from many starts. Nothing in it is random.

    The objective is gauseR's, summed over cultures: the squared errors, after each species is
    divided by its mean count in that culture.

    Parameters
    ----------
    data : Observations
        Or a table or path that :func:`gause_bayes.read` takes with no arguments.
    model : Model or str
        Its kind, signs, pulses and sampled fraction are used. ``auto`` chooses by AIC.
    intervals : {"hessian", "profile"}
        Profile-likelihood intervals take longer, and follow an objective that is not a parabola.
    aliases : bool
        With sparse counts, the lowest objective may belong to curves that cycle between them. Those
        come with a warning. If false, the best curves that do not are returned instead.

    Examples
    --------
    >>> fit = gb.fit_least_squares(gb.datasets.load("yeast"))
    >>> round(fit.summary().estimate["K[yeast]"])
    663
    """
    data, model = as_observations(data), as_model(model)
    if intervals not in ("hessian", "profile"):
        raise DataError(f"intervals is {intervals!r}. Give 'hessian' or 'profile'.")
    if aliases not in (True, False):
        raise DataError(f"aliases is {aliases!r}. Give True or False.")
    notes = unused_settings(model, "Least squares")
    doubts: list[str] = []
    models = candidates(model, data)
    searches, optima = _search_all(data, models)
    best = 0
    if model.kind == "auto":
        aic = [_aic(s.problem, optimum) for s, optimum in zip(searches, optima, strict=True)]
        best, note, doubts = choose(models, aic)
        notes.append(note)
    search, optimum, problem = searches[best], optima[best], searches[best].problem
    optimum, alias_doubts = _consider_aliases(search, optimum, aliases)
    # The matrices are small, and threads that wait for each other can cost many times the work.
    with threadpool_limits(1):
        errors = standard_errors(problem, search.whole, optimum)
    traces = (np.full((len(errors.labels), 2, 1), np.nan),) * 2
    if intervals == "profile" and errors.dof:
        traces = trace_profiles(problem, search.whole, optimum, errors)
    rows = np.arange(len(errors.labels))
    fit = LeastSquaresFit(
        data=data,
        model=models[best],
        notes=(*notes, *boundary_notes(errors)),
        warnings=(*doubts, *alias_doubts, *find_doubts(search, optimum, errors)),
        parameters=problem.parameters(optimum.point),
        labels=errors.labels,
        estimates=errors.estimates,
        sd=errors.sd,
        dof=np.full(len(rows), float(errors.dof)),
        undetermined=errors.undetermined,
        spread=errors.spread,
        objective=float(optimum.value),
        converged=bool(optimum.status == descent.CONVERGED),
        starts=search.starts,
        hits=search.hits(optimum),
        intervals=intervals,
        boundary=errors.boundary,
        allowed=_allowed(problem),
        logged=(rows >= problem.rates) & (rows < len(problem.terms)),
        profile_values=traces[0],
        profile_taus=traces[1],
    )
    fit._warn()
    return fit


def _search_all(data: Observations, models: list[Model]) -> tuple[list[Search], list[Optimum]]:
    # The noise is not used, so counts need not be whole even if it is Poisson.
    searches = [Search(make_problem(data, replace(model, noise="normal"))) for model in models]
    for search in searches:
        search.run(_FIRST_STARTS)
    first = [_aic(search.problem, search.best) for search in searches]
    optima, lowest = [search.best for search in searches], np.inf
    for k in np.argsort(first):
        if first[k] < lowest + _WITHIN_REACH:
            searches[k].run()
            optima[k] = searches[k].polish(searches[k].found or searches[k].aliases)
            lowest = min(lowest, _aic(searches[k].problem, optima[k]))
    return searches, optima


def _consider_aliases(search: Search, optimum: Optimum, allowed: bool) -> tuple[Optimum, list[str]]:
    """The optimum to report once wild starts have had their turn, and a doubt if it is an alias."""
    if search.sparse:
        search.roam()
    if search.best.value < optimum.value * (1 - SAME):
        optimum = min(optimum, search.polish([search.best]), key=lambda found: found.value)
    plain = optimum
    # Dense counts pin down the true cycle, and its aliases beat it only by fitting the noise.
    bar = (0.995 if search.sparse else 0.7) * plain.value - 1e-8
    if allowed and any(alias.value < 1.05 * bar for alias in search.aliases):
        lowest = search.polish(search.aliases)
        optimum = lowest if lowest.value < bar else plain
    if not search.is_alias(optimum.point):
        return optimum, []
    remedy = f"aliases=False gives slower curves, with the objective at {plain.value:.4g}"
    if optimum is plain:
        remedy = "Count more often, or use gb.fit_bayes"
    return optimum, [
        f"The curves with the lowest objective ({optimum.value:.4g}) cycle between the counts, "
        f"faster than the data can show, so their rates mean little. {remedy}."
    ]


def _aic(problem: Problem, optimum: Optimum) -> float:
    counts = np.isfinite(problem.observed).sum()
    # Below the floor, a difference in the objective is the solver's error.
    return float(counts * np.log(max(optimum.value / counts, 1e-14)) + 2 * len(problem.terms))


def _allowed(problem: Problem) -> Floats:
    signs = [term.sign for term in problem.terms]
    for _, sign, top, _ in ratios(problem.data, problem.model, problem.terms):
        signs.append(FREE if signs[top] == FREE else -sign * signs[top])
    return np.array([(0 if s == 1 else -np.inf, 0 if s == -1 else np.inf) for s in signs], float)
