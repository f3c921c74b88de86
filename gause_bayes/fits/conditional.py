"""What ``fit.at`` returns, and the answers that a posterior gives for one community."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies
from gause_bayes.base.checks import check_prob
from gause_bayes.bayes.posterior import Posterior, Stream
from gause_bayes.ecology.community import Community
from gause_bayes.fits.longrun import LongRunAnswers
from gause_bayes.fits.networks import InteractionPlots
from gause_bayes.fits.printing import display_table
from gause_bayes.model.events import Perturbation
from gause_bayes.prediction import thresholds
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.effects import condition_table
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.futures import Future
from gause_bayes.prediction.interactions import Interactions, interactions_of
from gause_bayes.prediction.removals import Transfers
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalFit(InteractionPlots):
    """A fit under one condition. Made by a fit's ``at``."""

    scenario: Scenario  #: for the package's own use
    _uncertainty: Uncertainty
    _flags: pd.DataFrame  #: the true-or-false columns of the fit's summary

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, under its plain label: ``estimate, sd, lower, upper``.

        A flag such as ``uninformed`` is raised if the parameter or an effect on it has it.
        """
        problem, condition = self.scenario.problem, self.scenario.condition
        table = condition_table(problem, self._uncertainty, condition, check_prob(prob))
        flags = self._flags.reindex(table.index, fill_value=False)
        for effect, subject in problem.table.acting(condition):
            if effect in self._flags.index and subject in flags.index:
                flags.loc[subject] |= self._flags.loc[effect]
        return table.join(flags)

    @property
    def community(self) -> Community:
        """The equations at the point estimate."""
        return self.scenario.community

    def _interactions(self, prob: float) -> Interactions:
        return interactions_of(self.scenario, self._uncertainty, self._flags, prob)

    def plot_phase(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw two species' phase plane, with the cultures that were kept under this condition."""
        from gause_bayes.views.phase import plot_plane

        return plot_plane(self.community, species, ax, self.scenario)

    def plot_response(
        self, species: str | Sequence[str] | None = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw feeding against prey, and per-capita growth against abundance, as for a fit."""
        from gause_bayes.views.responses import plot_response

        return plot_response([self.scenario], self._uncertainty, species, check_prob(prob), ax)

    def __repr__(self) -> str:
        heading = (
            f"At {self.scenario.title or 'the typical culture'}: estimates, with 95% intervals"
        )
        table = display_table(self.summary()).to_string()
        return "\n".join([heading, table, *self.scenario.remarks])


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalPosterior(LongRunAnswers, ConditionalFit):
    """A posterior under one condition. Its forecasts are for a new replicate."""

    sampled: Posterior  #: for the package's own use

    @property
    def _scenario(self) -> Scenario:
        return self.scenario

    def _forecast(self, future: Future) -> Forecast:
        draws = self.scenario.replicate(self.sampled.rng(Stream.REPLICATE))
        return future.of_new_culture(replace(self.sampled.forecast, draws=draws), self.scenario)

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
        """The forecast for a new culture, with the variation between replicates.

        The arguments are those of a posterior's ``predict``. Without ``N0``, it begins as the
        cultures under this condition did.
        """
        future = Future(transfers, dilution, perturbations, relative)
        forecast, at = self._asked(times, N0, harvest, future)
        return forecast.table(at, prob, interval)

    def probability_below(
        self,
        threshold: BySpecies,
        by: ArrayLike,
        *,
        N0: Start,
        since: float | None = None,
        harvest: BySpecies | None = None,
        transfers: Transfers = None,
        dilution: float | None = None,
        perturbations: Sequence[Perturbation] | None = None,
    ) -> pd.DataFrame:
        """As for a posterior, in a new culture that starts with ``N0`` at ``since``."""
        forecast = self._forecast(Future(transfers, dilution, perturbations))
        return thresholds.probability_below(forecast, threshold, by, since, N0, harvest)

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
    ) -> "Figure":
        """Draw the forecast of :meth:`predict`."""
        from gause_bayes.views.trajectories import plot_forecast

        forecast, at = self._asked(times, N0, harvest, Future(transfers, dilution, perturbations))
        name = ", ".join(filter(None, ["new culture", self.scenario.title]))
        return plot_forecast(self.scenario.problem.data, forecast, at, name, prob, ax)

    def _asked(
        self,
        times: ArrayLike | None,
        N0: Start | None,
        harvest: BySpecies | None,
        future: Future,
    ) -> tuple[Forecast, ArrayLike | None]:
        forecast = self._forecast(future)
        if N0 is not None:
            return forecast.asked(times, N0, harvest)
        start, starts = self.scenario.usual_start(forecast.draws)
        if times is None:
            times = np.concatenate([plan.times for plan in forecast.design.cultures])
            times = times[times >= start]
        new = forecast.new_culture(np.median(starts, axis=0), start, harvest)
        return replace(new, draws=replace(new.draws, N0=starts[:, None])), times
