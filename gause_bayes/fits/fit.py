"""What every kind of fit offers."""

import os
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes import views
from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.progress import long_call
from gause_bayes.base.spelling import Printable, printed
from gause_bayes.base.threads import ignoring
from gause_bayes.fits.conditional import CommunityAnswers, ConditionalFit
from gause_bayes.fits.failure import FailedFitWarning
from gause_bayes.many.scores import CrossValidation
from gause_bayes.model.events import Perturbation, Pulse, Transfer
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.combinations import Start
from gause_bayes.prediction.effects import contrast_table, grouping_attributes
from gause_bayes.prediction.feeding import feeding_trials
from gause_bayes.prediction.futures import point_forecast
from gause_bayes.prediction.new_data import new_cultures
from gause_bayes.prediction.scenarios import Scenario, asked_condition, doubts_about, only_scenario
from gause_bayes.prediction.trajectories import (
    Bands,
    drawing_times,
    long_frame,
    output_times,
)
from gause_bayes.problem.problem import as_observations
from gause_bayes.report.methods import methods_of
from gause_bayes.report.printing import as_html, as_text, in_full
from gause_bayes.report.record import FitRecord, Overview, few_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AnyFit = TypeVar("AnyFit", bound="Fit")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(CommunityAnswers):
    """The result of fitting a model to data.

    Attributes
    ----------
    data : Observations
        As given.
    model : Model
        As given, with the kind that ``auto`` chose. A Bayesian fit also settles ``process_noise``,
        ``noise`` and ``replicates``.
    notes : tuple of Finding
        What the fit decided for itself. Each is text with a ``code``, ``figures`` and a ``remedy``.
    warnings : tuple of Finding
        Reasons for doubt. Each was raised as a :class:`FitWarning`.
    """

    #: The method's name in tables and legends.
    method: ClassVar[str]

    data: Observations
    model: Model
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    made_with: Mapping[str, str] | None = None  #: of a loaded fit: the versions in its file

    @property
    @abstractmethod
    def record(self) -> FitRecord:
        """The problem and the estimates. This is for the package's use, and may change."""

    @abstractmethod
    def _bands(self, times: Sequence[Floats], prob: float) -> Bands:
        """The curves and their intervals, at each culture's times."""

    @property
    def failure(self) -> str:
        return self.record.failure

    @property
    def _scenario(self) -> Scenario:
        return self.record.scenario

    @property
    def _responding(self) -> list[Scenario]:
        return few_of(self.record.scenarios_of_rates)

    def at(self, /, **attributes: Any) -> ConditionalFit:
        """The fit under one condition, with ``summary()``, ``predict()``, ``community`` and plots.

        ``culture=`` gives one culture's own rates.

        Examples
        --------
        >>> fit.at(treatment="warm", temperature=22).summary()  # doctest: +SKIP
        """
        return ConditionalFit(self._under(attributes), self)

    def _under(self, attributes: Mapping[str, Any]) -> Scenario:
        problem = self.record.problem
        condition = asked_condition(problem, attributes)
        needed = list(problem.table.variation.attributes.typical)
        raise_warnings(doubts_about(problem, condition, needed), depth=2)
        return Scenario(problem, self.record.draws, condition)

    def contrast(
        self, /, attribute: str, baseline: Any = None, prob: float = 0.95, **others: Any
    ) -> pd.DataFrame:
        """Each level of an attribute against the ``baseline``, by default its first or lowest.

        The rows are by ``parameter, level``, for each parameter that differs. ``estimate, lower,
        upper`` are of the ratio, and a posterior adds ``p_greater``, the probability that it is
        above 1. Where the sign is free they are of the difference, as the column ``difference``
        then says. Other keywords set the attributes that interact with this one.

        Examples
        --------
        >>> post.contrast("treatment").loc["r[yeast]", "warm"]  # doctest: +SKIP
        """
        self._warn_if_failed()
        table, findings = contrast_table(
            self.record.problem, self.uncertainty, attribute, baseline, others, check_prob(prob)
        )
        raise_warnings(findings)
        return table

    def predict(
        self, times: ArrayLike | None = None, prob: float = 0.95, *, N0: Start | None = None
    ) -> pd.DataFrame:
        """The fitted curve and its interval: ``culture, time, species, estimate, lower, upper``.

        Parameters
        ----------
        times : array, optional
            In the units of the data, and maybe past them. The default is the data's.
        prob : float
        N0 : list of str, array or mapping, optional
            Start a new culture, under the fit's protocol. Names of species start when most
            cultures did, each at its median inoculum. Abundances start at the first of ``times``.
            ``attrs["N0"]`` then holds the start, and ``attrs["never_met"]`` the pairs that no
            culture of the data held. A hidden state that is not named starts as in the fit.

        Warns
        -----
        FitWarning
            If a new culture holds such a pair, or its curves blow up.

        Examples
        --------
        >>> fit.predict([24, 48], N0=["Blautia", "Dorea", "Roseburia"])  # doctest: +SKIP
        """
        self._warn_if_failed()
        problem, prob = self.record.problem, check_prob(prob)
        if N0 is not None:
            scenario = only_scenario(problem, self.uncertainty.draws)
            forecast, asked, delta = point_forecast(scenario, self.uncertainty, N0, times)
            return forecast.delta_table(asked, prob, delta)
        at = output_times(problem.design, times)
        with long_call():
            estimate, lower, upper = self._bands(at, prob).curve
        return long_frame(problem.design, at, estimate=estimate, lower=lower, upper=upper)

    def score(
        self,
        new_data: Any,
        prob: float = 0.95,
        *,
        pulses: Sequence[Pulse] | None = None,
        transfers: Sequence[Transfer] | None = None,
        perturbations: Sequence[Perturbation] | None = None,
    ) -> CrossValidation:
        """Forecast other cultures from their first samples, and compare that with their readings.

        Each is a new replicate under its own treatments, and starts as in :meth:`cross_validate`.
        A start that ``fixed`` gives all cultures applies only where the start was not read.

        Parameters
        ----------
        new_data : Observations
            Any of the fit's species, read in the same way and in the same units.
        prob : float
            The probability of the intervals.
        pulses, transfers, perturbations : optional
            What was done to the new cultures, as in :class:`Model`. The default is the fit's events
            that name no culture, or that name one of the new ones.

        Returns
        -------
        CrossValidation
            Its ``summary()`` has the error and the coverage, beside the errors of expecting no
            change and of expecting the mean of the fitted cultures.

        Examples
        --------
        >>> fit.score(gb.read("second_experiment.csv")).summary()  # doctest: +SKIP
        """
        from gause_bayes.many.validation import score

        self._warn_if_failed()
        new, prob = as_observations(new_data), check_prob(prob)
        events = {"pulses": pulses, "transfers": transfers, "perturbations": perturbations}
        cultures, doubts = new_cultures(self.record.problem, self.data, new, events)
        with long_call():
            scores = score(self, new, cultures, prob)
        scores = replace(scores, warnings=(*doubts, *scores.warnings))
        raise_warnings(scores.warnings)
        return scores

    def cross_validate(
        self,
        folds: int | None = None,
        *,
        by: str | Sequence[str] | None = None,
        prob: float = 0.95,
        folder: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> CrossValidation:
        """Fit again without each culture, and forecast that culture from its first sample.

        A refit has this fit's method, model and settings, less the events and keys that concern
        only the cultures left out. Default priors are scaled anew, but a kind that ``auto`` chose
        stays. A forecast follows the culture's own protocol and treatments, as a new replicate.

        It starts from the inoculum if ``fixed`` gives all of it as numbers, and otherwise from the
        first sample, whose noise it carries forward unless the model has ``N0`` as ``"first"``. A
        species that reads zero there, or is not read, starts as it did in the other cultures. A
        classical fit has no model of noise, so its intervals take the scatter from the refit's
        residuals, on the scale of square roots. Your own equations always begin at the culture's
        start, since a sample does not show every state.

        Parameters
        ----------
        folds : int, optional
            Make only so many refits. The cultures, or the groups of ``by``, are dealt out to the
            folds in turn, so that other fits of these data get the same folds.
        by : str or list of str, optional
            Leave out together the cultures that share these attributes. ``"species"`` groups those
            with the same species, so that each forecast is of a combination never seen.
        prob : float
            The probability of the intervals.
        folder : path, optional
            Each refit is saved there as it ends, and a rerun reuses it. Otherwise none is kept.
        **options
            Keywords of :func:`gause_bayes.fit_many`, such as ``workers``, ``executor``, ``seed``
            and ``progress``, or of the method, such as ``draws``.

        Returns
        -------
        CrossValidation
            With ``table``, ``summary()``, ``plot()``, ``refits`` and ``failures``.

        Raises
        ------
        DataError
            If no culture can be left out, or the fit cannot be made again.

        Warns
        -----
        FitWarning
            If a refit fails its checks, a forecast blows up, or a culture has no forecast. One
            that alone holds a species or has a treatment cannot be left out.

        Examples
        --------
        >>> checked = fit.cross_validate(folds=5)  # doctest: +SKIP
        >>> checked.summary()[["rms_error", "rms_no_change", "coverage"]]  # doctest: +SKIP
        """
        from gause_bayes.many.plans import Plan
        from gause_bayes.many.validation import cross_validate

        function, settings = self._recipe()
        plan = Plan(function, type(self), **settings | options)
        scores = cross_validate(self.record, plan, folds, by, check_prob(prob), folder)
        raise_warnings(scores.warnings)
        return scores

    def _recipe(self) -> tuple[Callable[..., "Fit"], dict[str, Any]]:
        """The function that made this fit, and those of its keywords that a refit repeats."""
        raise DataError(
            f"A fit by {self.method} cannot be made again without some cultures. Use "
            "gb.fit_least_squares or gb.fit_bayes."
        )

    def goodness_of_fit(self, by_species: bool = False) -> Any:
        """One minus the mean squared error over the variance of the counts, as in gauseR.

        The variance is about the mean of all counts, or with ``by_species`` each species' own.
        Shares and reads are compared as shares. Counts that were not fitted, such as those at
        which a start is held, are left out. The curves have each culture's own rates, but take no
        shocks, which would carry any equations through the counts.
        """
        return self.record.goodness(by_species)

    def plot(
        self,
        times: ArrayLike | None = None,
        prob: float = 0.95,
        ax: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        cultures: str | Sequence[str] | None = None,
        log: bool | None = None,
        against: Any = None,
        pulses: Sequence[Pulse] | None = None,
        transfers: Sequence[Transfer] | None = None,
        perturbations: Sequence[Perturbation] | None = None,
    ) -> "Figure":
        """Draw the counts, the curve and its band, a panel for each culture.

        Feeding trials get prey eaten against prey offered, unless ``times``, ``by`` or
        ``cultures`` is given.

        Parameters
        ----------
        times : array, optional
            The curves reach to the last of these, if that is past the data.
        prob : float
        ax : Axes or list of Axes, optional
        by : str or list of str, optional
            Put the cultures that share these attributes in one panel.
        cultures : str or list of str, optional
            Those to draw. The default is the first 80, or as few as 16 if they hold many species.
        log : bool, optional
            A log axis, or a linear one. The default is a log axis if a species' counts span a
            thousandfold, or if a common species would flatten a rare one.
        against : Observations, optional
            Draw these other cultures, under the forecasts of :meth:`score`.
        pulses, transfers, perturbations : optional
            What was done to those, as for :meth:`score`.
        """
        events = {"pulses": pulses, "transfers": transfers, "perturbations": perturbations}
        return self._marked(self._curves(times, prob, ax, by, cultures, log, against, events), ax)

    def _curves(
        self,
        times: ArrayLike | None,
        prob: float,
        ax: Any,
        by: Any,
        cultures: Any,
        log: bool | None,
        against: Any,
        events: Mapping[str, Any],
    ) -> "Figure":
        problem, prob = self.record.problem, check_prob(prob)
        if by is not None and (cultures is not None or against is not None):
            raise DataError("by= draws every fitted culture. Drop it, or cultures= and against=.")
        for name in (name for name in events if events[name] is not None and against is None):
            raise DataError(f"{name} here says what was done to other cultures. Give against= too.")
        with long_call():
            if against is not None:
                new, doubts = new_cultures(
                    problem, self.data, against := as_observations(against), events
                )
                raise_warnings(doubts, depth=2)
                shown = views.shown_cultures(against, cultures, ax)
                return views.plot_against(
                    problem, self.uncertainty, new, shown, times, prob, ax, log
                )
            if by is not None:
                bands = self._bands(drawing_times(problem.design, times), prob)
                return views.plot_groups(problem, bands, by, ax, log)
            if times is None and cultures is None and (trials := feeding_trials(problem)):
                return views.plot_feeding(problem, self.uncertainty, trials, prob, ax, log)
            shown = views.shown_cultures(problem.data, cultures, ax)
            bands = self._bands(views.grids_for(problem.design, times, shown), prob)
            return views.plot_curves(problem, bands, ax, log)

    def plot_effects(
        self, attribute: str | None = None, prob: float = 0.95, ax: Any = None
    ) -> "Figure":
        """Draw each parameter that varies against each of its attributes, or against this one.

        A factor has an interval at each level, and a covariate a band. Dots are the cultures' own
        values.
        """
        record = self.record
        return self._marked(
            views.plot_effects(
                record.problem, self.uncertainty, record.estimate, attribute, check_prob(prob), ax
            ),
            ax,
        )

    def details(self, prob: float = 0.95) -> str:
        """All that printing leaves out: each note, the model, the whole summary and any priors.

        Examples
        --------
        >>> print(fit.details())  # doctest: +SKIP
        """
        return Printable(in_full(overview_of(self, check_prob(prob))))

    def methods(self) -> str:
        """A paragraph for a methods section, and then its references, a line each.

        It states this fit's data, equations, protocol, known values, noise, priors, method and
        checks, and the versions that made it: for a loaded fit, those in its file. A check that
        failed is reported as failed. The report has the same text.

        Examples
        --------
        >>> print(fit.methods())  # doctest: +SKIP
        """
        paragraph, references = methods_of(overview_of(self))
        return Printable("\n".join([paragraph, "", *references]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, which :func:`gause_bayes.load` opens."""
        from gause_bayes.storage.files import write_fit

        with long_call(progress=False):
            write_fit(self, path)

    def report(
        self, path: str | os.PathLike[str], prob: float = 0.95, *, progress: bool = True
    ) -> None:
        """Write the fit as one self-contained HTML page, with intervals of probability ``prob``.

        With ``progress``, a report that takes more than a few seconds shows its stages on stderr.
        """
        from gause_bayes.report.blocks import write_page
        from gause_bayes.report.pages import fit_page

        prob = check_prob(prob)
        with ignoring(FailedFitWarning):
            write_page(
                lambda: fit_page(overview_of(self, prob), self._figures(prob)), path, progress
            )

    def _figures(self, prob: float) -> dict[str, Callable[[], "Figure"]]:
        """The report's figures that depend on the method, by the names that it knows them by."""
        figures: dict[str, Callable[[], Figure]] = {"curves": partial(self.plot, prob=prob)}
        if by := grouping_attributes(self.record.problem):
            figures["treatments"] = partial(self.plot, prob=prob, by=by)
        if hasattr(self, "plot_regression"):
            figures["regressions"] = partial(self.plot_regression, prob=prob)
        return figures

    def __repr__(self) -> str:
        return as_text(overview_of(self))

    __str__ = printed

    def _repr_html_(self) -> str:
        return as_html(overview_of(self))


def overview_of(fit: Fit, prob: float = 0.95) -> Overview:
    """What is printed or reported of a fit."""
    return Overview(
        fit.record,
        fit.data,
        fit.uncertainty,
        prob,
        fit.summary(prob),
        fit.notes,
        fit.warnings,
        fit.made_with,
    )


def warned(fit: AnyFit) -> AnyFit:
    """The fit, after raising its warnings from the line that called the fitting function."""
    raise_warnings(fit.warnings, depth=2)
    return fit


def raise_warnings(texts: Sequence[str], depth: int = 1) -> None:
    """Warn from the user's line, which is ``depth`` calls above the one that calls this."""
    for text in texts:
        warnings.warn(text, FitWarning, stacklevel=2 + depth)


def some_conditions(fit: Fit, by_regime: bool = True) -> list[ConditionalFit]:
    """The fit under each condition that has rates of its own; of many, the first and the last."""
    scenarios = fit.record.scenarios if by_regime else fit.record.scenarios_of_rates
    with ignoring(FitWarning):  # What these conditions leave out has no bearing on the rates.
        return [fit.at(**scenario.condition) for scenario in few_of(scenarios)]
