"""The result of a Bayesian fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.bayes.checks.diagnostics import COLUMNS, Diagnostics
from gause_bayes.bayes.compat import inference_data
from gause_bayes.ecology.communities import Communities, Harvest, harvest
from gause_bayes.ecology.community import BySpecies
from gause_bayes.fits.checkplots import CheckPlots
from gause_bayes.fits.fit import Fit
from gause_bayes.model.kinds import FREE
from gause_bayes.model.prior import Prior
from gause_bayes.prediction import thresholds
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.describe import describe_equations, describe_noise, describe_priors
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.rows import curve_terms, labelled_values
from gause_bayes.problem.scaling import detection_limits
from gause_bayes.problem.timeline import make_timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BayesFit(CheckPlots, Fit):
    """A posterior. Made by :func:`gause_bayes.fit_bayes`.

    Attributes
    ----------
    diagnostics : Diagnostics
        The verdict on the sampling: ``.ok`` and ``.problems``.
    priors : dict
        The prior in force for each label, defaults included. ``Model(priors=...)`` takes it.
    seed : int
        The seed that repeats this fit, also when none was given.
    """

    method: ClassVar[str] = "Bayesian"

    diagnostics: Diagnostics
    priors: Mapping[str, Prior]
    seed: int
    _draws: Parameters  #: chain after chain
    _statistics: Mapping[str, np.ndarray]  #: the sampler's, each (chains, draws)
    _convergence: Floats  #: (rows of the summary, 3): R̂, bulk ESS, tail ESS
    _uninformed: tuple[str, ...]  #: labels whose posterior is nearly their prior

    @cached_property
    def _estimate(self) -> Parameters:
        return self._draws.median()

    @cached_property
    def _values(self) -> dict[str, Floats]:
        """The draws of each row of the summary."""
        return labelled_values(self.data, self.model, self._draws)

    @cached_property
    def _free(self) -> list[str]:
        """The labels of the terms that may take either sign, and of their ``alpha``."""
        terms = curve_terms(self.data, self.model, make_timeline(self.data, self.model).founders)
        free = [term.label for term in terms if term.sign == FREE]
        return free + [f"alpha{name[1:]}" for name in free if name.startswith("a[")]

    def _rng(self, purpose: int) -> np.random.Generator:
        """A stream of its own for each purpose, so that asking twice gives the same answer."""
        return np.random.default_rng([self.seed, purpose])

    @cached_property
    def _groups(self) -> dict[str, Any]:
        """ArviZ's groups, as xarray data sets."""
        from gause_bayes.bayes.idata import make_groups

        return make_groups(self.data, self.model, self._draws, self._statistics, self._rng(1))

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them, in the user's units.

        The groups are ``posterior``, ``sample_stats``, ``observed_data``, ``posterior_predictive``
        and ``log_likelihood``. They are made on first use.
        """
        return inference_data(self._groups)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Each parameter's median (``estimate``), ``sd`` and equal-tailed interval.

        Then come ``r_hat``, ``ess_bulk`` and ``ess_tail``; ``p_positive`` if a term may take either
        sign; and ``uninformed``, which is true where the data hardly changed the prior.
        """
        tail, draws = (1 - check_prob(prob)) / 2, np.array(list(self._values.values()))
        lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=1)
        columns = {"estimate": median, "sd": draws.std(axis=1), "lower": lower, "upper": upper}
        columns |= dict(zip(COLUMNS, self._convergence.T, strict=True))
        if self._free:
            columns["p_positive"] = (draws > 0).mean(axis=1)
        table = pd.DataFrame(columns, pd.Index(list(self._values), name="parameter"))
        return table.assign(uninformed=table.index.isin(self._uninformed))

    @cached_property
    def _communities(self) -> Communities:
        return Communities(self._draws.r, self._draws.A, self.data.species)

    def outcomes(self) -> "pd.Series[float]":
        """The probability of each long-run outcome when all species start present; they sum to 1.

        ``attrs`` holds ``draws``, how many were ``examined``, the probability that the end
        ``depends_on_start``, and ``notes`` that say so in words.

        Examples
        --------
        >>> post.outcomes()["coexistence"]  # doctest: +SKIP
        """
        return self._communities.outcomes()

    def persistence(self) -> pd.DataFrame:
        """For each species, the probability that it ``persists`` or ``dies out`` from every start.

        The rest is in ``depends on start``, ``unbounded`` and ``undetermined``.
        """
        return self._communities.persistence()

    def derived(self, prob: float = 0.95) -> pd.DataFrame:
        """Equilibria, invasion rates, niche overlaps, fitness ratios, and period and damping.

        ``exists`` is the share of draws that have the quantity, and ``estimate, lower, upper``
        describe those draws. An equilibrium exists if every species is above zero in it.
        """
        return self._communities.derived(prob)

    def harvested(self, rates: BySpecies) -> Harvest:
        """The long run if each species is also removed at a per-capita rate.

        ``rates`` is one number for all, one for each species, or a mapping from names. The result
        has ``summary()``, ``outcomes()``, ``persistence()`` and ``derived()``.

        Examples
        --------
        >>> post.harvested(0.1).summary()["p_increase"]  # doctest: +SKIP
        """
        return harvest(self._communities, rates)

    @cached_property
    def _forecast(self) -> Forecast:
        limits = detection_limits(self.data, self.model)
        return Forecast(self.data, self.model, self._draws, limits, self.seed)

    def predict(
        self,
        times: ArrayLike | None = None,
        prob: float = 0.95,
        *,
        interval: str = "curve",
        N0: BySpecies | None = None,
        harvest: BySpecies | None = None,
    ) -> pd.DataFrame:
        """The median and its interval: ``culture, time, species, estimate, lower, upper``.

        Draws that blow up count as infinite. They raise a ``FitWarning``, and their share is in
        ``attrs["blown_up"]``.

        Parameters
        ----------
        times : array, optional
            In the units of the data, and maybe past them. The default is the data's.
        prob : float
        interval : str
            ``curve`` for true abundance, or ``count`` for a new count of the sampled fraction.
        N0 : array or mapping, optional
            Start a new culture with these abundances, at the first of ``times``.
        harvest : float, array or mapping, optional
            Per-capita rates of removal from the new culture.

        Examples
        --------
        >>> post.predict(range(31), N0={"aurelia": 2, "caudatum": 150})  # doctest: +SKIP
        """
        forecast, at = self._forecast.asked(times, N0, harvest)
        return forecast.table(at, prob, interval)

    def probability_below(
        self,
        threshold: BySpecies,
        by: ArrayLike,
        *,
        since: float | None = None,
        N0: BySpecies | None = None,
        harvest: BySpecies | None = None,
    ) -> pd.DataFrame:
        """The probability that true abundance is below ``threshold`` at some moment up to ``by``.

        The columns are ``culture, time, species, probability``.

        Parameters
        ----------
        threshold : float, array or mapping
            A mapping asks only about the species that it names.
        by : float or array
            One or several times, in the units of the data.
        since : float, optional
            When the watch begins. The default is each culture's last count, or 0 for a new one.
        N0, harvest
            As for :meth:`predict`. The new culture starts at ``since``.

        Examples
        --------
        >>> post.probability_below({"caudatum": 5}, by=[30, 40, 50])  # doctest: +SKIP
        """
        return thresholds.probability_below(self._forecast, threshold, by, since, N0, harvest)

    def plot(
        self,
        times: ArrayLike | None = None,
        prob: float = 0.95,
        ax: Any = None,
        *,
        N0: BySpecies | None = None,
        harvest: BySpecies | None = None,
    ) -> "Figure":
        """Draw the counts, the median curve, and bands for the curve and for a new count.

        The curves reach to the last of ``times``. ``N0`` and ``harvest`` are as in :meth:`predict`.
        """
        from gause_bayes.views.trajectories import plot_forecast

        return plot_forecast(self, *self._forecast.asked(times, N0, harvest), prob, ax)

    def plot_phase(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw two species' phase plane, with the isoclines, equilibria and paths of some draws."""
        from gause_bayes.views.phase import plot_phase

        return plot_phase(self, species, ax)

    def plot_outcomes(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw the posterior of two competitors on the plane of their four outcomes."""
        from gause_bayes.views.outcomes import plot_outcomes

        return plot_outcomes(self, species, ax)

    def plot_interactions(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw the matrix of ``a``, with each term's median and interval."""
        from gause_bayes.views.outcomes import plot_interactions

        return plot_interactions(self, prob, ax)

    def _band(self, times: Sequence[Floats], prob: float) -> tuple[Floats, Floats, Floats]:
        median, lower, upper = self._forecast.bands(times, prob).curve
        return median, lower, upper

    def _fitted(self) -> Floats:
        return np.asarray(np.median(trajectories(self.data, self.model, self._draws), axis=0))

    def _verdict(self) -> str:
        return str(self.diagnostics)

    def _model_lines(self) -> list[str]:
        return [
            *describe_equations(self.model, self.data),
            *describe_noise(self.model, self.data),
            "",
            "Priors, on the magnitude where a sign is fixed",
            *describe_priors(self.priors, self._free),
        ]
