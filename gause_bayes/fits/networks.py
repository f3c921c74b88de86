"""The figures of who affects whom: of a whole fit, or of a fit under one condition."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from gause_bayes.base.checks import check_prob
from gause_bayes.prediction.interactions import Interactions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InteractionPlots(ABC):
    """The methods that need a single ``A`` in each draw."""

    @abstractmethod
    def _interactions(self, prob: float) -> Interactions:
        """With intervals of this probability."""

    def plot_interactions(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw the matrix of ``a``: the effect of each species (across) on each (down).

        The colour is ``a[i,j]`` times the mean abundance of ``j``, so that species in different
        units compare. With up to 8 species, a cell has its estimate and interval, and is hatched
        if its sign is in doubt. With more, it has the posterior probability of its sign, in bold if
        the interval is clear of 0; without such a probability, it has a dot if so. A cross marks a
        pair that never met.

        Parameters
        ----------
        prob : float
            The probability of the intervals.
        ax : Axes, optional

        Examples
        --------
        >>> post.plot_interactions()  # doctest: +SKIP
        """
        from gause_bayes.views.interactions import plot_interactions

        return plot_interactions(self._interactions(check_prob(prob)), ax)

    def plot_network(self, prob: float = 0.95, ax: Any = None, *, most: int = 40) -> "Figure":
        """Draw the species on a circle, with an arrow from each to those that it clearly affects.

        An interaction is clear if its interval excludes 0, its species have met, and the summary
        does not mark it uninformed or undetermined. Where the model fixes its sign, the interval
        must keep a fifth of the estimate away from 0. Red harms and blue helps, and the width is
        ``a[i,j]`` times the mean abundance of ``j``. No arrow does not mean no interaction.

        Parameters
        ----------
        prob : float
            The probability of the intervals. At 0.9, a free sign needs a probability of 0.95.
        ax : Axes, optional
        most : int
            Only so many of the strongest are drawn.

        Examples
        --------
        >>> post.plot_network(0.9, most=25)  # doctest: +SKIP
        """
        from gause_bayes.views.interactions import plot_network

        return plot_network(self._interactions(check_prob(prob)), most, ax)
