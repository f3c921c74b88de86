"""What a posterior says of one community: of a whole fit, or of a fit under one condition."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies
from gause_bayes.base.errors import FitWarning
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.ecology.communities import Harvest, harvest
from gause_bayes.prediction.removals import Transfers
from gause_bayes.prediction.scenarios import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LongRunAnswers(ABC):
    """The methods that need a single ``r`` and ``A`` in each draw, and a single regime."""

    sampled: Posterior

    @property
    @abstractmethod
    def _scenario(self) -> Scenario:
        """The draws of that community."""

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
        return self._scenario.under(transfers, dilution).communities.outcomes()

    def persistence(
        self, *, transfers: Transfers = None, dilution: float | None = None
    ) -> pd.DataFrame:
        """For each species, the probability that it ``persists`` or ``dies out`` from every start.

        The rest is in ``depends on start``, ``unbounded`` and ``undetermined``. The keywords are
        those of :meth:`outcomes`.
        """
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
        """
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
        table, doubts = self._scenario.under(transfers, dilution).keystoneness(prob)
        for text in doubts:
            warnings.warn(text, FitWarning, stacklevel=2)
        return table

    def harvested(self, rates: BySpecies) -> Harvest:
        """The long run if each species is also removed at a per-capita rate.

        ``rates`` is one number for all, one for each species, or a mapping from names. The result
        has ``summary()``, ``outcomes()``, ``persistence()`` and ``derived()``.

        Examples
        --------
        >>> post.harvested(0.1).summary()["p_increase"]  # doctest: +SKIP
        """
        return harvest(self._scenario.communities, rates)

    def plot_phase(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw two species' phase plane, with the isoclines, equilibria and paths of some draws."""
        from gause_bayes.views.phase import plot_plane

        return plot_plane(self._scenario.community, species, ax, self._scenario)

    def plot_outcomes(self, species: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw the posterior of two competitors on the plane of their four outcomes."""
        from gause_bayes.views.outcomes import plot_outcomes

        return plot_outcomes(self._scenario, species, ax)

    def plot_dilution(self, dilutions: ArrayLike | None = None, ax: Any = None) -> "Figure":
        """Draw the probability of each outcome against the dilution, and mark the experiment's.

        ``dilutions`` are fold dilutions at a transfer if the fit has lasting transfers, and
        otherwise rates of washout. By default they run from none to past washout.

        Examples
        --------
        >>> post.plot_dilution(np.geomspace(1, 1e4))  # doctest: +SKIP
        """
        from gause_bayes.views.dilution import plot_dilution

        return plot_dilution(self._scenario, dilutions, ax)
