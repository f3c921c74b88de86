"""What a posterior says of one community: its forecasts and its long run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes import views
from gause_bayes.base.arrays import BySpecies
from gause_bayes.base.checks import number, whole
from gause_bayes.base.errors import DataError
from gause_bayes.base.progress import long_call
from gause_bayes.bayes.posterior import Posterior, Stream
from gause_bayes.ecology.communities import Harvest
from gause_bayes.ecology.user.community import UserHarvest
from gause_bayes.fits.conditional import CommunityAnswers, ConditionalFit
from gause_bayes.fits.fit import raise_warnings
from gause_bayes.model.events import Perturbation
from gause_bayes.planning.plans import SIMULATIONS, Designs, plan_table
from gause_bayes.planning.questions import OUTCOME
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.futures import Future, new_times, usual_start
from gause_bayes.prediction.removals import Transfers
from gause_bayes.prediction.scenarios import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PosteriorAnswers(CommunityAnswers):
    """The methods that a whole posterior shares with a posterior under one condition."""

    sampled: Posterior

    def predict(
        self,
        times: ArrayLike | None = None,
        prob: float = 0.95,
        *,
        interval: str = "curve",
        N0: Start | None = None,
        harvest: BySpecies | None = None,
        transfers: Transfers = None,
        dilution: float | None = None,
        perturbations: Sequence[Perturbation] | None = None,
        relative: bool | None = None,
    ) -> pd.DataFrame:
        """The median and its interval: ``culture, time, species, estimate, lower, upper``.

        Draws that blow up are never dropped. They count as infinite, and among shares as 0 for the
        lower limit and 1 for the upper. They raise a ``FitWarning``, and their share is in
        ``attrs["blown_up"]``. For a new culture, ``attrs["N0"]`` holds its start, and
        ``attrs["never_met"]`` the pairs that no culture of the data held, which also warn.

        Parameters
        ----------
        times : array, optional
            In the units of the data, and maybe past them. The default is the data's.
        prob : float
        interval : str
            ``curve`` for true abundance, or ``count`` for a new count of the sampled fraction.
        N0 : list of str, array or mapping, optional
            Start a new culture. Names of species start when most cultures did, each at its median
            inoculum, and get the pulses that all its cultures had. Abundances start at the first
            of ``times``, and get no pulses. A hidden state that is not named starts as in the fit.
        harvest : float, array or mapping, optional
            Per-capita rates of removal from the new culture.
        transfers, dilution, perturbations : optional
            As in :class:`Model`, in place of the fit's; ``[]`` and 0 mean none. In the cultures of
            the data they apply from the last count on, and ``dilution`` cannot change.
        relative : bool, optional
            Give each species' share. That is the default for shares that have no total.

        Examples
        --------
        >>> post.predict(range(31), N0={"aurelia": 2, "caudatum": 150})  # doctest: +SKIP
        >>> post.predict(N0=["Blautia", "Dorea", "Roseburia"], relative=True)  # doctest: +SKIP
        """
        self._warn_if_failed()
        future = Future(transfers, dilution, perturbations, relative, harvest)
        forecast, at = self._asked(times, N0, future)
        with long_call():
            return forecast.table(at, prob, interval)

    def probability_below(
        self,
        threshold: BySpecies,
        by: ArrayLike,
        *,
        since: float | None = None,
        N0: Start | None = None,
        harvest: BySpecies | None = None,
        transfers: Transfers = None,
        dilution: float | None = None,
        perturbations: Sequence[Perturbation] | None = None,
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
            From when a fall counts. The default is each culture's last count. For a new one it is
            0, or the usual start if ``N0`` holds names.
        N0, harvest, transfers, dilution, perturbations
            As for :meth:`predict`. The new culture starts at ``since``.

        Examples
        --------
        >>> post.probability_below({"caudatum": 5}, by=[30, 40, 50])  # doctest: +SKIP
        """
        self._warn_if_failed()
        future = Future(transfers, dilution, perturbations, harvest=harvest)
        since = None if since is None else number(since, "since")
        if since is None and self._is_new(N0):
            since = usual_start(self._scenario, N0) or 0.0
        with long_call():
            forecast = self._forecast(future, N0, since or 0.0)
            return forecast.probability_below(threshold, by, since)

    def _is_new(self, N0: Start | None) -> bool:
        """Whether a forecast is of a new culture, and not of those in the data."""
        return N0 is not None

    def _forecast(self, future: Future, N0: Start | None, start: float) -> Forecast:
        if not self._is_new(N0):
            return future.of_the_data(self.sampled.forecast)
        draws = self._scenario.replicate(self.sampled.rng(Stream.REPLICATE))
        forecast = replace(self.sampled.forecast, draws=draws)
        return future.of_new_culture(forecast, self._scenario, N0, start)

    def _asked(
        self, times: ArrayLike | None, N0: Start | None, future: Future
    ) -> tuple[Forecast, ArrayLike | None]:
        """The forecast and the times that a user's arguments stand for."""
        start, at = new_times(self._scenario, N0, times) if self._is_new(N0) else (0.0, times)
        return self._forecast(future, N0, start), at

    def outcomes(
        self, *, transfers: Transfers = None, dilution: float | None = None
    ) -> "pd.Series[float]":
        """The probability of each long-run outcome when all species start present; they sum to 1.

        ``attrs`` holds ``draws``, how many were ``examined``, the probability that the end
        ``depends_on_start``, and ``notes`` that say so in words. The outcomes are those under the
        fit's regime, unless ``transfers`` or ``dilution`` gives another; ``[]`` and 0 mean none.

        Examples
        --------
        >>> post.outcomes()["coexistence"]  # doctest: +SKIP
        """
        self._warn_if_failed()
        return self._scenario.under(transfers, dilution).communities.outcomes()

    def persistence(
        self, *, transfers: Transfers = None, dilution: float | None = None
    ) -> pd.DataFrame:
        """For each species, the probability that it ``persists`` or ``dies out`` from every start.

        The rest is in ``depends on start``, ``unbounded`` and ``undetermined``. The keywords are
        those of :meth:`outcomes`.
        """
        self._warn_if_failed()
        return self._scenario.under(transfers, dilution).communities.persistence()

    def derived(
        self, prob: float = 0.95, *, transfers: Transfers = None, dilution: float | None = None
    ) -> pd.DataFrame:
        """Equilibria, invasion rates, niche overlaps, fitness ratios, and period and damping.

        ``exists`` is the share of draws that have the quantity, and ``estimate, lower, upper``
        describe those draws. An equilibrium exists if every species is above zero in it. Under
        transfers it is the average over a cycle, and ``before_transfer`` is the state at its end.
        The keywords are those of :meth:`outcomes`.

        With saturating feeding or theta, the ``estimate`` of ``limit_cycle`` is the probability of
        one, and ``cycle_period``, ``cycle_low`` and ``cycle_high`` describe it.

        Your own equations have their equilibria, period and damping. The ``estimate`` of ``stable``
        is the probability of one stable equilibrium with every state above 0.
        """
        self._warn_if_failed()
        return self._scenario.under(transfers, dilution).communities.derived(prob)

    def keystoneness(
        self, prob: float = 0.95, *, transfers: Transfers = None, dilution: float | None = None
    ) -> pd.DataFrame:
        """How far the other species shift in the long run when each one is removed.

        In each draw, the steady state of all the species is compared with that of all but one. The
        shift is the Bray–Curtis dissimilarity of the others, ``Σ |after − before| / Σ (after +
        before)``: 0 if none changes, and 1 if they are wholly replaced. It adds up abundances, so
        the species should share a unit. For shares without totals it compares the others' shares
        among themselves.

        A steady state is an equilibrium that no species can invade and that a small disturbance
        does not leave; under transfers, it is the average over a cycle. With ``response`` or
        ``theta`` it may also be the average over a limit cycle. A draw that has none, or several,
        is left out. Past five species the states are searched for, and a second may be missed.
        Between 300 and 2000 evenly spaced draws are examined, the fewer the more species.

        Parameters
        ----------
        prob : float
            The probability of the interval.
        transfers, dilution : optional
            In place of the fit's regime, as for :meth:`outcomes`.

        Returns
        -------
        DataFrame
            A row for each species, the largest first. ``estimate, lower, upper`` are the median
            shift and its interval. ``persists`` is the probability that the species is in the
            steady state; where it is not, its shift is 0. ``lost`` and ``gained`` are the mean
            numbers of others that die out, or now persist. ``exists`` is the share of draws that
            all these come from, and ``attrs["notes"]`` says what they rest on.

        Warns
        -----
        FitWarning
            If ``exists`` is below 0.9, or some pairs of species never met in the data.

        Examples
        --------
        >>> post.keystoneness().head(3)  # doctest: +SKIP
        """
        self._warn_if_failed()
        table, warnings = self._scenario.under(transfers, dilution).keystoneness(prob)
        raise_warnings(warnings)
        return table

    def harvested(self, rates: BySpecies) -> Harvest | UserHarvest:
        """The long run if each species is also removed at a per-capita rate.

        ``rates`` is one number for all, one for each species, or a mapping from names. The result
        has ``summary()``, ``outcomes()``, ``persistence()`` and ``derived()``.

        Examples
        --------
        >>> post.harvested(0.1).summary()["p_increase"]  # doctest: +SKIP
        """
        self._warn_if_failed()
        return self._scenario.communities.harvested(rates)

    def plan(
        self,
        designs: Designs = None,
        about: str = OUTCOME,
        prob: float = 0.95,
        *,
        simulations: int = SIMULATIONS,
    ) -> pd.DataFrame:
        """What each design would teach, if its counts were added to the data and fitted again.

        Each design's results are simulated from the posterior, with the fitted noise of reading,
        process noise and differences between cultures. The posterior is then updated with each.

        Parameters
        ----------
        designs : Design, or a mapping from names to designs, optional
            The default is the standard designs, which each cost about as many counts as the data.
        about : str
            ``outcome``, or a label of the summary, such as ``alpha[aurelia,caudatum]``.
        prob : float
            The probability of a label's interval.
        simulations : int
            How many results of each design to simulate, from 10 to 10,000.

        Returns
        -------
        DataFrame
            A row for each design, the best first. ``p_settled`` is the share of results after
            which one outcome has at least 95%. For a label, ``width`` is the expected width of its
            interval over today's. ``mc_error`` is the Monte Carlo error of either. The cost is in
            ``counts``, ``cultures`` and ``replicates``. ``attrs["designs"]`` holds the designs.

        Warns
        -----
        FitWarning
            If the update is in doubt for a design, which the column ``rough`` also says.

        Examples
        --------
        >>> invade = gb.Design({"aurelia": 5, "caudatum": 200}, range(15), replicates=3)
        >>> again = gb.Design([2, 2], range(15), replicates=3)
        >>> post.plan({"invade": invade, "again": again})  # doctest: +SKIP
        >>> post.plan(about="alpha[aurelia,caudatum]")  # doctest: +SKIP
        """
        self._warn_if_failed()
        table = plan_table(self.sampled, self._planned(about), designs, about, prob, simulations)
        raise_warnings(table.attrs["warnings"])
        return table

    def plot_plan(
        self,
        designs: Designs = None,
        about: str = OUTCOME,
        prob: float = 0.95,
        ax: Any = None,
        *,
        replicates: ArrayLike = (1, 2, 4, 8, 16),
        simulations: int = SIMULATIONS,
    ) -> "Figure":
        """Draw the gain of :meth:`plan` for each design, against its number of ``replicates``."""
        from gause_bayes.planning.figure import plot_gains

        counts = sorted({whole(count, "replicates") for count in np.ravel(replicates).tolist()})
        if not counts:
            raise DataError("replicates is empty. Give numbers such as [1, 2, 4], or leave it out.")
        scenario = self._planned(about)
        table = plan_table(self.sampled, scenario, designs, about, prob, simulations, counts)
        raise_warnings(table.attrs["warnings"])
        return self._marked(plot_gains(table, about, scenario.title, ax), ax)

    def _planned(self, about: str) -> Scenario:
        """The scenario of a plan. An outcome may need a condition, but a label never does."""
        if isinstance(about, str) and about == OUTCOME and not self.sampled.problem.model.equations:
            return self._scenario
        return Scenario(self.sampled.problem, self.sampled.draws.parameters, {})

    def plot_outcomes(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw the posterior of two competitors on the plane of their four outcomes."""
        return self._marked(views.plot_outcomes(self._scenario, species, ax), ax)

    def plot_dilution(self, dilutions: ArrayLike | None = None, ax: Any = None) -> "Figure":
        """Draw the probability of each outcome against the dilution, and mark the experiment's.

        ``dilutions`` are fold dilutions at a transfer if the fit has lasting transfers, and
        otherwise rates of washout. By default they run from none to past washout.

        Examples
        --------
        >>> post.plot_dilution(np.geomspace(1, 1e4))  # doctest: +SKIP
        """
        return self._marked(views.plot_dilution(self._scenario, dilutions, ax), ax)


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalPosterior(PosteriorAnswers, ConditionalFit):
    """A posterior under one condition. Its forecasts are for a new replicate.

    Without ``N0``, that begins as the cultures under this condition did.
    """

    sampled: Posterior  #: for the package's own use

    def _is_new(self, N0: Start | None) -> bool:
        return True

    def _planned(self, about: str) -> Scenario:
        return self.scenario

    def plot(
        self,
        times: ArrayLike | None = None,
        prob: float = 0.95,
        ax: Any = None,
        *,
        N0: Start | None = None,
        harvest: BySpecies | None = None,
        transfers: Transfers = None,
        dilution: float | None = None,
        perturbations: Sequence[Perturbation] | None = None,
        log: bool | None = None,
    ) -> "Figure":
        """Draw the forecast of :meth:`predict`. ``log`` chooses a log axis or a linear one."""
        forecast, at = self._asked(
            times, N0, Future(transfers, dilution, perturbations, harvest=harvest)
        )
        name = ", ".join(filter(None, ["new culture", self.scenario.title]))
        return self._marked(
            views.plot_forecast(self.scenario.problem.data, forecast, at, name, prob, ax, log=log),
            ax,
        )
