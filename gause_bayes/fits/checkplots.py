"""How a user checks a Bayesian model, before the fit and after it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.model.kinds import candidates
from gause_bayes.model.model import Model, as_model
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.prior_draws import draw_prior
from gause_bayes.problem.problem import as_observations, make_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gause_bayes.bayes.checks.loo import Loo
    from gause_bayes.fits.posterior import BayesFit

Names = str | Sequence[str] | None
_CURVES, _VALUES = 1000, 20_000
#: The purposes of this file's random streams, apart from the fit's others.
_PRIOR, _PRIOR_COUNTS, _COUNTS, _RESIDUALS = range(40, 44)


def plot_prior_predictive(
    data: Any,
    model: Model | str | None = "auto",
    *,
    cultures: Names = None,
    prob: float = 0.95,
    seed: int = 0,
    ax: Any = None,
) -> "Figure":
    """Draw the counts that a model's priors expect, over the real ones. Nothing is fitted.

    Draws that blow up are left out, and counted on the figure.

    Parameters
    ----------
    data : Observations
        They give the times, and the scale of the default priors.
    model : Model or str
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
    from gause_bayes.views.predictive import plot_prior_counts

    data = as_observations(data)
    model, *others = candidates(as_model(model), data)
    if others:
        raise DataError(
            "Kind 'auto' is chosen by fitting, and each kind has its own priors. Name the kind, "
            "such as 'competition', 'mutualism' or 'predation'."
        )
    rng = np.random.default_rng(whole(seed, "seed", 0))
    draws = draw_prior(make_problem(data, model), _CURVES, rng)
    return plot_prior_counts(data, model, draws, rng, cultures, prob, ax)


class CheckPlots:
    """The checks of a ``BayesFit``.

    ``parameters`` is a label of the summary or a list of them, and a bare ``"r"`` means every
    ``r``. ``cultures`` is a name or a list of them. ``ax`` holds one axes for each panel.
    """

    @property
    def _checked(self) -> "BayesFit":
        return cast("BayesFit", self)

    def _prior_draws(self, draws: int) -> Parameters:
        fit = self._checked
        # A saved fit keeps its priors, whatever the defaults have become since.
        problem = make_problem(fit.data, replace(fit.model, priors=fit.priors))
        return draw_prior(problem, draws, fit._rng(_PRIOR))

    def plot_prior_predictive(
        self, cultures: Names = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw the counts that the priors expect, a panel for each culture (by default up to 12).

        The real counts should lie well inside the band. Draws that blow up are counted.
        """
        from gause_bayes.views.predictive import plot_prior_counts

        fit, draws = self._checked, self._prior_draws(_CURVES)
        rng = fit._rng(_PRIOR_COUNTS)
        return plot_prior_counts(fit.data, fit.model, draws, rng, cultures, prob, ax)

    def plot_posterior_predictive(
        self, cultures: Names = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw the band for new counts, noise included, and ring the real counts outside it.

        There is a panel for each culture, by default up to 12.
        """
        from gause_bayes.views.predictive import plot_posterior_counts

        fit = self._checked
        rng = fit._rng(_COUNTS)
        return plot_posterior_counts(fit.data, fit.model, _thinned(fit), rng, cultures, prob, ax)

    def plot_residuals(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw residuals against time, against the fitted count, and against normal quantiles.

        Under every noise model they are standard normal if the model is right.
        """
        from gause_bayes.prediction.counts import expected_counts
        from gause_bayes.views.residuals import plot_residuals

        fit = self._checked
        counts = expected_counts(fit.data, fit.model, _thinned(fit))
        typical = replace(
            counts,
            expected=np.nanmedian(counts.expected, axis=0)[None],
            sigma=None if counts.sigma is None else np.median(counts.sigma, axis=0)[None],
        )
        residuals = typical.residuals(fit._rng(_RESIDUALS))[0]
        return plot_residuals(fit.data, typical.expected[0], residuals, prob, ax)

    def plot_traces(self, parameters: Names = None, ax: Any = None) -> "Figure":
        """Draw each chain's draws in order, with the divergences marked below.

        The default is every parameter, or the 16 that were sampled worst.
        """
        from gause_bayes.views.draws import plot_traces

        return plot_traces(self._checked, parameters, ax)

    def plot_pairs(self, parameters: Names = None, ax: Any = None) -> "Figure":
        """Draw the draws of each pair of parameters, with the divergences marked.

        The default is up to 6: the most strongly correlated ``r`` and ``a``, then the others.
        For n parameters, ``ax`` is a grid of n − 1 by n − 1, or a list of an axes for each pair.
        """
        from gause_bayes.views.pairs import plot_pairs

        return plot_pairs(self._checked, parameters, ax)

    def plot_prior_posterior(self, parameters: Names = None, ax: Any = None) -> "Figure":
        """Draw each parameter's posterior over its prior, to show what the data taught.

        The default is every parameter, or the 16 that the data narrowed least.
        """
        from gause_bayes.views.draws import plot_prior_posterior

        return plot_prior_posterior(self._checked, self._prior_draws(_VALUES), parameters, ax)

    def loo(self) -> "Loo":
        """Estimate how well the fit predicts each count when it is left out (PSIS-LOO).

        The result has ``elpd``, ``se``, ``p_loo`` and ``pointwise``. A high Pareto k gives a
        :class:`FitWarning`. To rank several fits, use ``gb.compare(first, second).loo()``.
        """
        from gause_bayes.bayes.checks.loo import fit_loo

        found = fit_loo(self._checked)
        for text in found.warnings:
            warnings.warn(text, FitWarning, stacklevel=2)
        return found


def _thinned(fit: "BayesFit") -> Parameters:
    return fit._draws.take(slice(None, None, max(len(fit._draws) // (2 * _CURVES), 1)))
