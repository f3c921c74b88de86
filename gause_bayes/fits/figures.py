"""The checks of a Bayesian fit, and the figures that are functions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gause_bayes import views
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.bayes.error_model import with_error_model
from gause_bayes.bayes.loo import Loo, cross_validate
from gause_bayes.bayes.posterior import Posterior, Stream
from gause_bayes.checks.preparation import as_fitted
from gause_bayes.ecology.community import Community
from gause_bayes.ecology.user.community import UserCommunity
from gause_bayes.equations.user import Equations
from gause_bayes.fits.conditional import CommunityAnswers
from gause_bayes.fits.failure import MayHaveFailed
from gause_bayes.fits.fit import raise_warnings
from gause_bayes.model.kinds import candidates
from gause_bayes.model.model import Model, as_model
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.prediction.forecasts import make_forecast
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import as_observations, make_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str] | None
#: How many draws make a band, and how many a prior's density.
CURVES, _VALUES = 1000, 20_000
#: A large problem gets fewer, so that its arrays stay within about so many numbers.
_MOST_NUMBERS = 2_000_000


def _within(wanted: int, size: int, least: int) -> int:
    """How many draws to take, if each needs ``size`` numbers."""
    return max(min(wanted, _MOST_NUMBERS // size), least)


class CheckPlots(MayHaveFailed):
    """The checks of a ``BayesFit``.

    ``parameters`` is a label of the summary or a list of them, and a bare ``"r"`` means every
    ``r``. ``cultures`` is a name or a list of them. ``ax`` holds one axes for each panel.
    """

    sampled: Posterior

    def plot_prior_predictive(
        self, cultures: Names = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw the counts that the priors expect, a panel for each culture (by default up to 12).

        The real counts should lie well inside the band. Draws that blow up are counted.
        """
        posterior = self.sampled
        forecast = replace(posterior.forecast, draws=posterior.prior_draws(CURVES))
        return views.plot_prior_counts(forecast, cultures, prob, ax)

    def plot_posterior_predictive(
        self, cultures: Names = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw the band for new counts, noise included, and ring the real counts outside it.

        There is a panel for each culture, by default up to 12.
        """
        posterior = self.sampled
        count = _within(2 * CURVES, len(posterior.problem.measurements), CURVES)
        forecast = replace(posterior.forecast, draws=posterior.thinned(count))
        return self._marked(views.plot_posterior_counts(forecast, cultures, prob, ax), ax)

    def plot_residuals(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw residuals against time, against the fitted count, and against normal quantiles.

        Under every noise model they are standard normal if the model is right. With process noise
        they are those of one draw, since the median curve leans toward every count.
        """
        posterior = self.sampled
        count = _within(2 * CURVES, len(posterior.problem.measurements), CURVES // 5)
        draws = posterior.thinned(1 if posterior.problem.model.has_shocks else count)
        typical = expected_counts(posterior.problem, draws).median()
        residuals = typical.residuals(posterior.rng(Stream.RESIDUALS))[0]
        return self._marked(
            views.plot_residuals(posterior.problem, typical.counts[0], residuals, prob, ax), ax
        )

    def plot_traces(self, parameters: Names = None, ax: Any = None) -> "Figure":
        """Draw each chain's draws in order, with the divergences marked below.

        The default is every parameter, or the 16 that were sampled worst.
        """
        return views.plot_traces(self.sampled, parameters, ax)

    def plot_pairs(self, parameters: Names = None, ax: Any = None) -> "Figure":
        """Draw the draws of each pair of parameters, with the divergences marked.

        The default is up to 6: the most strongly correlated ``r`` and ``a``, then the others.
        For n parameters, ``ax`` is a grid of n − 1 by n − 1, or a list of an axes for each pair.
        """
        return views.plot_pairs(self.sampled, parameters, ax)

    def plot_prior_posterior(self, parameters: Names = None, ax: Any = None) -> "Figure":
        """Draw each parameter's posterior over its prior, to show what the data taught.

        The default is every parameter, or the 16 that the data narrowed least.
        """
        count = _within(_VALUES, len(self.sampled.problem.table.rows), 2 * CURVES)
        return self._marked(
            views.plot_prior_posterior(
                self.sampled, self.sampled.prior_draws(count), parameters, ax
            ),
            ax,
        )

    def loo(self) -> Loo:
        """Estimate how well the fit predicts each count when it is left out (PSIS-LOO).

        The result has ``elpd``, ``se``, ``p_loo`` and ``pointwise``. A high Pareto k gives a
        :class:`FitWarning`. To rank several fits, use ``gb.compare(first, second).loo()``.
        """
        loo = cross_validate(self.sampled)
        raise_warnings(loo.warnings)
        return loo


def plot_phase(
    source: CommunityAnswers | Community | UserCommunity,
    species: Sequence[str] | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw the phase plane: where each of two species stops growing, and the flow.

    A fit adds its counts and curves, and a posterior the isoclines and equilibria of its draws.

    Parameters
    ----------
    source : fit or Community
        Or the result of a fit's ``at``, or its ``community``.
    species : pair of str, optional
        Those on the horizontal and the vertical axis. Any others are taken to be absent, so
        cultures that hold them are not drawn. Of your own equations they are any two states.
    ax : Axes, optional

    Examples
    --------
    >>> figure = gb.plot_phase(gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]]))
    """
    if isinstance(source, Community | UserCommunity):
        return views.plot_plane(source, species, ax)
    if not isinstance(source, CommunityAnswers):
        raise DataError(f"source must be a fit or a gb.Community, not a {type(source).__name__}.")
    return source.plot_phase(species, ax)


def plot_prior_predictive(
    data: Any,
    model: Model | Equations | str | None = "auto",
    *,
    cultures: Names = None,
    prob: float = 0.95,
    seed: int = 0,
    ax: Any = None,
) -> "Figure":
    """Draw the counts that a model's priors expect, over the real ones. Nothing is fitted.

    The noise, shocks and replicates are those that :func:`fit_bayes` would choose. Draws that blow
    up are left out, and counted on the figure.

    Parameters
    ----------
    data : Observations
        They give the times, and the scale of the default priors.
    model : Model, str or Equations
        With two species that meet, name the kind: each kind has priors of its own.
    cultures : str or list of str, optional
        A panel for each. The default is the first 12.
    prob : float
        The probability of the band.
    seed : int
    ax : Axes or list of Axes, optional
        One for each culture.

    Examples
    --------
    >>> model = gb.Model("predation", priors={"r": gb.Prior.between(0.2, 2)})
    >>> figure = gb.plot_prior_predictive(gb.datasets.load("hare_lynx"), model)
    """
    data = as_observations(data)
    model, _ = with_error_model(data, as_fitted(data, as_model(model))[0])
    model, *others = candidates(model, data)
    if others:
        raise DataError(
            "Kind 'auto' is chosen by fitting, and each kind has its own priors. Name the kind, "
            "such as 'competition', 'mutualism' or 'predation'."
        )
    problem, seed = make_problem(data, model).estimable(), whole(seed, "seed", 0)
    draws = draw_prior(problem, priors_in_force(problem), CURVES, np.random.default_rng(seed))
    return views.plot_prior_counts(make_forecast(problem, draws, seed), cultures, prob, ax)
