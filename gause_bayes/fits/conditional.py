"""What a fit says of one community, and the fit under one condition that ``at`` returns."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes import views
from gause_bayes.base.checks import check_prob
from gause_bayes.base.spelling import printed
from gause_bayes.ecology.community import Community
from gause_bayes.ecology.user.community import UserCommunity
from gause_bayes.fits.failure import MayHaveFailed
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.effects import condition_table
from gause_bayes.prediction.futures import point_forecast
from gause_bayes.prediction.interactions import Interactions, interactions_of
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.report.printing import display_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CommunityAnswers(MayHaveFailed):
    """The methods that a whole fit shares with a fit under one condition."""

    @property
    @abstractmethod
    def _scenario(self) -> Scenario:
        """The draws of the one community. It raises an error if they depend on a condition."""

    @property
    def _responding(self) -> list[Scenario]:
        """The scenarios that have a curve in :meth:`plot_response`."""
        return [self._scenario]

    @property
    @abstractmethod
    def uncertainty(self) -> Uncertainty:
        """The draws or the covariance. This is for the package's use, and may change."""

    @abstractmethod
    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: ``estimate, sd`` and the interval ``lower, upper``."""

    @property
    def community(self) -> Community | UserCommunity:
        """The equations at the point estimate. If they depend on a condition, use ``at`` first."""
        community: Community | UserCommunity = self._scenario.community
        return community

    def _interactions(self, prob: float) -> Interactions:
        return interactions_of(self._scenario, self.uncertainty, self.summary(), check_prob(prob))

    def interactions(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for the effect ``of`` each species ``on`` each other, and whether it is supported.

        ``estimate, lower, upper`` are of ``a``, and ``strength`` is ``a`` times the mean abundance
        of the species that acts. A posterior adds ``p_positive``, the probability that it helps.

        An effect is ``supported`` if its interval excludes 0 and it stands out among so many, by
        Benjamini and Hochberg's rule. At most about ``2 × (1 − prob)`` of those are then false: a
        tenth by default. Its species must have met, and the summary must not mark it uninformed or
        undetermined. One that is not supported need not be zero.

        Examples
        --------
        >>> post.interactions().query("supported")  # doctest: +SKIP
        """
        self._warn_if_failed()
        return self._interactions(prob).table()

    def plot_interactions(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw the matrix of ``a``: the effect of each species (across) on each (down).

        The colour is ``a[i,j]`` times the mean abundance of ``j``, so that species in different
        units compare. With up to 8 species, a cell has its estimate and interval, and is hatched
        if its sign is in doubt. A posterior gives the probability of each free sign, with ▲ for
        helps and ▼ for harms. With more species a cell has only that, in bold if the effect is
        supported (see :meth:`interactions`), or else a dot if so. A cross marks a pair that never
        met.

        Parameters
        ----------
        prob : float
            The probability of the intervals.
        ax : Axes, optional

        Examples
        --------
        >>> post.plot_interactions()  # doctest: +SKIP
        """
        return self._marked(views.plot_interactions(self._interactions(prob), ax), ax)

    def plot_network(self, prob: float = 0.95, ax: Any = None, *, most: int = 40) -> "Figure":
        """Draw the species on a circle, with an arrow for each effect that the data support.

        Those are the ``supported`` rows of :meth:`interactions`. Red harms and blue helps, and the
        width is the ``strength``. No arrow does not mean no interaction.

        Parameters
        ----------
        prob : float
            The probability of the intervals. At most about a tenth of the arrows are false at 0.95,
            and a fifth at 0.9.
        ax : Axes, optional
        most : int
            Only so many of the strongest are drawn.

        Examples
        --------
        >>> post.plot_network(0.9, most=25)  # doctest: +SKIP
        """
        return self._marked(views.plot_network(self._interactions(prob), most, ax), ax)

    def plot_phase(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw two species' phase plane, with the counts and the curves of their cultures.

        A posterior adds the isoclines, equilibria and paths of some of its draws.
        """
        return self._marked(views.plot_plane(self.community, species, ax, self._scenario), ax)

    def plot_response(
        self, species: str | Sequence[str] | None = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw each predator's feeding against its prey, and per-capita growth against abundance.

        Each curve has its band, and shading shows the range that the data cover. ``species``
        picks the predators and the growers to show. If the rates depend on a condition there is
        a curve for each, or for the first and last of more than four.

        Examples
        --------
        >>> post.plot_response("predator")  # doctest: +SKIP
        """
        return self._marked(
            views.plot_response(self._responding, self.uncertainty, species, check_prob(prob), ax),
            ax,
        )


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalFit(CommunityAnswers):
    """A fit under one condition. Made by a fit's ``at``."""

    scenario: Scenario  #: for the package's own use
    _whole: CommunityAnswers  #: the fit under all conditions

    @property
    def _scenario(self) -> Scenario:
        return self.scenario

    @property
    def uncertainty(self) -> Uncertainty:
        return self._whole.uncertainty

    @property
    def failure(self) -> str:
        return self._whole.failure

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, under its plain label: ``estimate, sd, lower, upper``.

        A flag such as ``uninformed`` is raised if the parameter or an effect on it has it.
        """
        problem, condition = self.scenario.problem, self.scenario.condition
        table = condition_table(problem, self.uncertainty, condition, check_prob(prob))
        raised = self._whole.summary().filter(["uninformed", "undetermined"])
        flags = raised.reindex(table.index, fill_value=False)
        for effect, subject in problem.table.acting(condition):
            if effect in raised.index and subject in flags.index:
                flags.loc[subject] |= raised.loc[effect]
        return table.join(flags)

    def predict(
        self, times: ArrayLike | None = None, prob: float = 0.95, *, N0: Start | None = None
    ) -> pd.DataFrame:
        """The curve of a new culture under this condition, with its interval, as for a fit.

        Without ``N0``, it begins as the cultures under this condition did.
        """
        self._warn_if_failed()
        forecast, at, delta = point_forecast(self.scenario, self.uncertainty, N0, times)
        return forecast.delta_table(at, check_prob(prob), delta)

    def __repr__(self) -> str:
        heading = (
            f"At {self.scenario.title or 'the typical culture'}: estimates, with 95% intervals"
        )
        table = display_table(self.summary()).to_string()
        failed = [f"{self.failure}: do not rely on these numbers."] if self.failure else []
        return "\n".join([*failed, heading, table, *self.scenario.remarks])

    __str__ = printed
