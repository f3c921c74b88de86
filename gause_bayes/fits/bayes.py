"""``fit_bayes`` and ``from_pymc``, and the checked posterior that they return."""

import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, cached_property, partial
from importlib import metadata
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import gause_bayes
from gause_bayes import views
from gause_bayes.base.arrays import BySpecies, Floats
from gause_bayes.base.batches import using_cores
from gause_bayes.base.checks import check_prob, one_of, positive, whole
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import chosen_labels
from gause_bayes.base.machine import usable_cores
from gause_bayes.base.progress import long_call, stage
from gause_bayes.base.threads import one_blas_thread
from gause_bayes.bayes.checks.criticism import check_model
from gause_bayes.bayes.checks.diagnostics import Diagnostics
from gause_bayes.bayes.compat import inference_data
from gause_bayes.bayes.draws import NUTPIE, PYMC, USER
from gause_bayes.bayes.importing import import_draws
from gause_bayes.bayes.nuts.runs import WarmUpStopped
from gause_bayes.bayes.nuts.sampler import pilot_draws
from gause_bayes.bayes.nuts.warm_up import warm_up
from gause_bayes.bayes.posterior import Posterior, check_draws
from gause_bayes.bayes.sampling import Request, Sampler, sample_until_converged, stopped_early
from gause_bayes.bayes.search.choice import Resolved, resolve, resolve_repeatably
from gause_bayes.bayes.stopping import limited
from gause_bayes.bayes.variables import foreign_variables
from gause_bayes.checks.findings import Findings
from gause_bayes.checks.identifiability import effects_near_zero
from gause_bayes.equations.user import Equations
from gause_bayes.fits.answers import ConditionalPosterior, PosteriorAnswers
from gause_bayes.fits.figures import CheckPlots
from gause_bayes.fits.fit import Fit, raise_warnings, warned
from gause_bayes.model.events import Perturbation, Pulse
from gause_bayes.model.model import Model, as_model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.feeding import feeding_trials
from gause_bayes.prediction.futures import Future
from gause_bayes.prediction.removals import Transfers
from gause_bayes.prediction.scenarios import outcomes_of, scenarios_by
from gause_bayes.prediction.trajectories import Bands
from gause_bayes.prediction.uncertainty import Sampled, Uncertainty
from gause_bayes.problem.priors import priors_in_force, with_learnt
from gause_bayes.problem.problem import as_observations, make_problem
from gause_bayes.report.record import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_version = cache(metadata.version)
_FROM_PYMC = Finding(
    "own_pymc_run",
    "The draws are from your own run of PyMC. The equations, noise and priors shown, and all "
    "predictions, are those of the model as it was built, without what you added.",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BayesFit(PosteriorAnswers, CheckPlots, Fit):
    """A posterior. Made by :func:`gause_bayes.fit_bayes` or :func:`gause_bayes.from_pymc`.

    Attributes
    ----------
    diagnostics : Diagnostics
        The checks of the sampling: ``.ok`` and ``.problems``.
    priors : dict
        The prior in force for each label, defaults included. ``Model(priors=...)`` takes it.
    seed : int
        The seed that repeats this fit, also when none was given.
    """

    method: ClassVar[str] = "Bayesian"

    sampled: Posterior  #: for the package's own use, like ``record``

    @property
    def diagnostics(self) -> Diagnostics:
        return self.sampled.diagnostics

    @property
    def priors(self) -> dict[str, Prior]:
        return {str(entry.row.label): entry.prior for entry in self.sampled.priors}

    @property
    def seed(self) -> int:
        return self.sampled.seed

    @cached_property
    def record(self) -> FitRecord:
        posterior, diagnostics = self.sampled, self.diagnostics
        median = posterior.draws.parameters.median()
        return FitRecord(
            posterior.problem, median, self.method, str(diagnostics), diagnostics.ok, posterior
        )

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them, in the user's units.

        The groups are ``posterior``, ``sample_stats``, ``observed_data``, ``posterior_predictive``,
        ``log_likelihood``, ``prior``, ``prior_predictive`` and ``log_prior``. They are made on
        first use, and are yours to change: the fit does not read them. With your own equations,
        each parameter and derived quantity is a variable of its name.
        """
        from gause_bayes.bayes.idata import prior_groups, sampled_groups

        groups = sampled_groups(self.sampled)
        return inference_data(groups | prior_groups(self.sampled, groups))

    def estimated(self, parameters: str | Sequence[str] | None = None) -> Any:
        """Like ``idata``, with only the rows of the summary: no term that is constant.

        ``parameters`` is a label or a list of them, and a bare ``"r"`` means every ``r``.

        Examples
        --------
        >>> az.plot_pair(post.estimated(["r", "alpha"]))  # doctest: +SKIP
        """
        from gause_bayes.bayes.idata import estimated_groups

        labels = list(self.sampled.values)
        chosen = labels if parameters is None else chosen_labels(parameters, labels)
        return inference_data(estimated_groups(self.sampled, chosen))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Each parameter's median (``estimate``), ``sd`` and equal-tailed interval.

        Where a sign is fixed and the data cannot tell the term from zero, the interval reaches 0,
        and that of a ``K`` or another ratio that divides by it reaches infinity.
        Then come ``r_hat``, ``ess_bulk`` and ``ess_tail``; ``p_positive`` if a term may take either
        sign; and ``uninformed``, which is true where the estimate is mostly the prior's doing.
        """
        return self.sampled.summary(check_prob(prob))

    def at(self, /, **attributes: Any) -> ConditionalPosterior:
        """The posterior under one condition, with its summary, long run, forecasts and figures.

        ``culture=`` gives one culture's own rates. Without it they are the typical culture's.
        The attribute that ``dilution=`` names may take any rate, also one that was not tried.

        Examples
        --------
        >>> post.at(treatment="warm", temperature=22).outcomes()  # doctest: +SKIP
        """
        return ConditionalPosterior(self._under(attributes), self, self.sampled)

    def outcomes(
        self,
        by: str | Sequence[str] | None = None,
        *,
        transfers: Transfers = None,
        dilution: float | None = None,
    ) -> Any:
        """The probability of each long-run outcome when all species start present; they sum to 1.

        ``attrs`` holds ``draws``, how many were ``examined``, the probability that the end
        ``depends_on_start``, and ``notes`` that say so in words. With ``by``, an attribute or a
        list of them, the result is a table with a row for each condition in the data.

        The outcomes are those under the fit's regime. ``transfers`` or ``dilution`` replaces that
        part of it, and ``transfers=[], dilution=0`` is an undiluted culture.

        Examples
        --------
        >>> post.outcomes()["coexistence"]  # doctest: +SKIP
        >>> post.outcomes(by="treatment")  # doctest: +SKIP
        >>> post.outcomes(transfers=[gb.Transfer([24, 48], keep=0.01)])  # doctest: +SKIP
        """
        self._warn_if_failed()
        if by is None:
            return self._scenario.under(transfers, dilution).communities.outcomes()
        scenarios, warnings = scenarios_by(self.record.problem, self.record.draws, by)
        raise_warnings(warnings)
        return outcomes_of([scenario.under(transfers, dilution) for scenario in scenarios])

    def plot(
        self,
        times: ArrayLike | None = None,
        prob: float = 0.95,
        ax: Any = None,
        *,
        N0: Start | None = None,
        harvest: BySpecies | None = None,
        by: str | Sequence[str] | None = None,
        cultures: str | Sequence[str] | None = None,
        transfers: Transfers = None,
        dilution: float | None = None,
        perturbations: Sequence[Perturbation] | None = None,
        log: bool | None = None,
        against: Any = None,
        pulses: Sequence[Pulse] | None = None,
    ) -> "Figure":
        """Draw the counts, the median curve, and bands for the curve and for a new count.

        The curves reach to the last of ``times``. ``by`` names attributes, and puts the cultures
        that share them in one panel. ``cultures`` names those to draw. The default is the first 80,
        or as few as 16 if they hold many species. ``log`` chooses a log axis or a linear one.
        Feeding trials get prey eaten against prey offered.

        ``against`` draws other cultures under the forecasts of :meth:`score`, and takes its
        ``pulses``, ``transfers`` and ``perturbations``. Otherwise the remaining keywords are those
        of :meth:`predict`.
        """
        events = {"pulses": pulses, "transfers": transfers, "perturbations": perturbations}
        changes = [N0, harvest, dilution, *([transfers, perturbations] if against is None else [])]
        as_kept = all(x is None for x in changes)
        is_trial = as_kept and times is None and feeding_trials(self.record.problem)
        if is_trial or any(x is not None for x in (by, against, pulses)):
            if not as_kept:
                raise DataError(
                    "by, against and pulses draw real cultures as they were kept. Drop them, or N0 "
                    "and harvest, and any transfers, dilution or perturbations."
                )
            figure = self._curves(times, prob, ax, by, cultures, log, against, events)
            return self._marked(figure, ax)
        if N0 is not None and cultures is not None:
            raise DataError("cultures names those of the data, and N0 starts a new one. Drop one.")
        future = Future(transfers, dilution, perturbations, harvest=harvest)
        forecast, at = self._asked(times, N0, future)
        data, new = self.record.problem.data, "" if N0 is None else "new culture"
        figure = views.plot_forecast(data, forecast, at, new, prob, ax, cultures, log)
        return self._marked(figure, ax)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Sampled(self.sampled.draws.parameters)

    def _figures(self, prob: float) -> dict[str, Callable[[], "Figure"]]:
        figures: dict[str, Callable[[], Figure]] = {
            **super()._figures(prob),
            "predicted": partial(self.plot_posterior_predictive, prob=prob),
            "residuals": partial(self.plot_residuals, prob),
            "priors": self.plot_prior_posterior,
            "traces": self.plot_traces,
        }
        return figures | ({"pairs": self.plot_pairs} if self.diagnostics.divergences else {})

    def _recipe(self) -> tuple[Callable[..., Fit], dict[str, Any]]:
        draws = self.sampled.draws
        if draws.sampler == USER:
            raise DataError(
                "These draws are from your own run of PyMC, which cannot be repeated here. To "
                "validate the model as it was built, use gb.fit_bayes."
            )
        chains, length = draws.diverging.shape
        settings = {"seed": self.seed, "chains": chains, "draws": length, "sampler": draws.sampler}
        names = {"tune": "tuning_steps", "retries": "retries", "draws": "draws_requested"}
        settings |= {key: int(draws.attrs[x]) for key, x in names.items() if x in draws.attrs}
        settings["max_time"] = float(draws.attrs.get("max_time", 0)) or None
        return fit_bayes, settings

    def _bands(self, times: Sequence[Floats], prob: float) -> Bands:
        return self.sampled.forecast.bands(times, prob)


def fit_bayes(
    data: Any,
    model: Model | Equations | str | None = "auto",
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    retries: int = 4,
    sampler: str = "nutpie",
    max_time: float | None = None,
) -> BayesFit:
    """Sample the posterior of a model, and check both the sampling and the fit.

    Parameters
    ----------
    data : Observations
    model : Model, str or Equations
        A model, or just its kind, or your own equations.
    draws : int
        Draws to keep from each chain, at most a million.
    tune : int
        Warm-up iterations for each chain, at most 100,000. A smooth posterior takes at most 400,
        and a hard one a few times as many as are asked for.
    chains, cores : int
        How many chains, at most 256, and how many cores to use: by default, all.
        ``cores`` does not change the result.
    seed : int, optional
        Makes the fit repeatable. Without one, the fit records the seed that it drew.
    progress : bool
        Show each stage with its time left, and any retries, on stderr. A quick fit shows nothing.
    retries : int
        How often a run that fails its checks is extended, or replaced by a more careful one.
    sampler : {"nutpie", "pymc"}
        ``pymc`` runs ``pm.sample`` on the model of :func:`build_pymc_model`. The posterior is the
        same, and takes far longer.
    max_time : float, optional
        After so many seconds, stop sampling and return the draws so far, with their checks. The
        search for a start, each chain's first ten draws and the checks are never cut short. Once
        sampling has lasted 5 seconds, Ctrl-C does the same, and a second one abandons the fit.
        Neither works with ``sampler="pymc"``.

    Raises
    ------
    DataError
        If ``chains × draws``, or ``chains × tune``, times the number of parameters is over 100
        million.

    Warns
    -----
    FitWarning
        If the sampling fails its checks, or the model is in doubt.

    Examples
    --------
    >>> post = gb.fit_bayes(gb.datasets.load("paramecium"), "competition", seed=1)
    >>> post.diagnostics.ok
    True
    """
    data, model = as_observations(data), as_model(model)
    seed = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
    chains = whole(chains, "chains")
    cores = usable_cores() if cores is None else whole(cores, "cores")
    request = Request(
        draws=whole(draws, "draws"),
        tune=whole(tune, "tune", 0),
        chains=chains,
        cores=min(cores, max(chains, usable_cores())),
        retries=whole(retries, "retries", 0),
        progress=bool(progress),
    )
    sampler, rng = one_of(sampler, "sampler", (NUTPIE, PYMC)), np.random.default_rng(seed)
    max_time = None if max_time is None else positive(max_time, "max_time")
    if max_time and sampler == PYMC:
        raise DataError("PyMC's sampler cannot stop early. Leave out max_time, or sampler='pymc'.")
    with (
        long_call(request.progress),
        limited(max_time, request.show),
        one_blas_thread,
        using_cores(request.cores),
    ):
        resolved = resolve(data, model, rng, request.check)
        target, began = resolved.target, time.perf_counter()
        try:
            ready = _sampler(sampler)(target, resolved.optima, request, rng)
            posterior, findings = sample_until_converged(target.problem, ready, request)
        except WarmUpStopped as stop:
            pilot = check_draws(target.problem, pilot_draws(target, stop))
            posterior, findings = stopped_early(pilot, request)
        attrs = _attributes(sampler, time.perf_counter() - began, request.tune)
        attrs |= {"max_time": max_time} if max_time else {}
        kept = replace(posterior.draws, attrs={**attrs, **posterior.draws.attrs})
        posterior = replace(posterior, draws=kept, priors=target.priors, seed=seed)
        findings = (
            Findings(tuple(resolved.notes)) + findings + Findings((), tuple(resolved.warnings))
        )
        with stage("checking the model"):
            fit = _checked_fit(data, posterior, findings, rng, resolved)
    return warned(fit)


def from_pymc(idata: Any, data: Any, model: Model | Equations | str | None = "auto") -> BayesFit:
    """Make a fit from your own draws of :func:`build_pymc_model`, also of an extended model.

    Your variables and your log likelihood are kept in the fit's ``idata``, and saved with it. A
    term that ``pm.do`` has set counts as fixed.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``.
    data, model
        As they were given to :func:`build_pymc_model`.

    Raises
    ------
    DataError
        If the draws do not belong to this model of these data.

    Examples
    --------
    >>> data = gb.datasets.load("yeast")
    >>> with gb.build_pymc_model(data, "logistic") as built:
    ...     pm.Normal("assay", built["r"][0], 0.01, observed=0.55)
    ...     idata = pm.sample()
    >>> post = gb.from_pymc(idata, data, "logistic")
    """
    data, model = as_observations(data), as_model(model)
    with long_call(), one_blas_thread:
        resolved = resolve_repeatably(data, model)
        built = make_problem(data, resolved.target.problem.model).estimable()
        problem, draws, remarks = import_draws(idata, built)
        # A default prior is that of the model as it was built, before anything was held still.
        by_label = {
            entry.row.label: entry for p in (problem, built) for entry in priors_in_force(p)
        }
        priors = [by_label[row.label] for row in problem.table.estimated]
        foreign = foreign_variables(built, priors_in_force(built), draws)
        posterior = replace(check_draws(problem, draws, foreign), priors=priors)
        if posterior.diagnostics.divergences:
            advice = "Against divergences, give pm.sample a target_accept of 0.95 or more."
            remarks.append(Finding("raise_target_accept", advice))
        findings = Findings((*resolved.notes, _FROM_PYMC, *remarks), resolved.warnings)
        fit = _checked_fit(data, posterior, findings, np.random.default_rng(0))
    return warned(fit)


def _checked_fit(
    data: Observations,
    posterior: Posterior,
    earlier: Findings,
    rng: np.random.Generator,
    resolved: Resolved | None = None,
) -> BayesFit:
    """The fit of a posterior, with the ``earlier`` findings and the checks of the model."""
    problem, draws = posterior.problem, posterior.draws
    priors = with_learnt(problem, posterior.priors, draws.parameters)
    findings = check_model(problem, priors, draws, rng, resolved)
    posterior = replace(posterior, priors=priors, uninformed=tuple(dict.fromkeys(findings.unknown)))
    findings += effects_near_zero(problem, posterior.summary(0.95))
    return BayesFit(
        data=data,
        model=problem.model,
        notes=(*earlier.notes, *problem.notes, *findings.notes),
        warnings=(*earlier.warnings, *posterior.diagnostics.problems, *findings.warnings),
        sampled=posterior,
    )


def _sampler(name: str) -> Callable[..., Sampler]:
    """The function that gets the sampler of that name ready for its first run."""
    if name == PYMC:
        from gause_bayes.bayes.pymc.sampling import PymcSampler

        return PymcSampler
    return warm_up


def _attributes(sampler: str, seconds: float, tune: int) -> dict[str, Any]:
    """What PyMC and nutpie record with their draws."""
    return {
        "created_at": datetime.now(UTC).isoformat(),
        "arviz_version": _version("arviz"),
        "inference_library": sampler,
        "inference_library_version": _version(sampler),
        "modeling_interface": "gause-bayes",
        "modeling_interface_version": gause_bayes.__version__,
        "sampling_time": seconds,
        "tuning_steps": tune,
    }
