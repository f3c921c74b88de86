"""The risk of dying out, under both chance and uncertainty about the parameters."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, BySpecies, Floats, Seed, by_species, generator, positions
from gause_bayes.base.checks import check_prob, positive
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import long_call, stage
from gause_bayes.checks.identifiability import blind_spots
from gause_bayes.ecology.community import Community
from gause_bayes.ecology.terms import Terms, refuse_terms
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.protocol import Protocol
from gause_bayes.fits.conditional import ConditionalFit
from gause_bayes.fits.fit import Fit
from gause_bayes.individuals.chains import checked_runs, simulate
from gause_bayes.individuals.rates import MOST_INDIVIDUALS, factors, lotka_volterra, split
from gause_bayes.prediction.removals import cultures_like
from gause_bayes.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: If this many runs at the beginning are all cut short, the rest would only waste time.
_TRIAL_RUNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Extinction:
    """When each species died out, in each run of :func:`extinction`.

    Attributes
    ----------
    species : tuple of str
        Those present at the start.
    times : array, (runs, species)
        From the start. ``inf`` if the species outlived the horizon, and NaN if it was alive when
        its run was cut short.
    horizon : float
    notes : tuple of str
        What was simulated.
    warnings : tuple of str
        Each was raised as a :class:`FitWarning`.
    """

    species: tuple[str, ...]
    times: Floats
    horizon: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each species.

        ``probability`` is the share of all runs in which it died out, with its Monte Carlo error
        ``mcse``, and ``unknown`` the share cut short while it lived. ``time`` is the median time
        of the extinctions that happened, and ``lower, upper`` their central interval.
        """
        tail, rows = (1 - check_prob(prob)) / 2, []
        for times in self.times.T:
            happened = times[np.isfinite(times)]
            share = len(happened) / len(times)
            when = np.quantile(happened, [0.5, tail, 1 - tail]) if share else [np.nan] * 3
            error = np.sqrt(share * (1 - share) / len(times))
            rows.append([share, error, np.isnan(times).mean(), *when])
        columns = ["probability", "mcse", "unknown", "time", "lower", "upper"]
        return pd.DataFrame(rows, pd.Index(self.species, name="species"), columns)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each species' probability of having died out, against time."""
        from gause_bayes.base import style

        figure, (panel,) = style.panels(1, ax)
        for i, (name, times) in enumerate(zip(self.species, self.times.T, strict=True)):
            at = np.sort(times[np.isfinite(times)])
            share = np.append(np.arange(len(at) + 1), len(at)) / len(times)
            at = np.concatenate([[0], at, [self.horizon]])
            panel.step(at, share, where="post", color=style.colour(i), label=style.plain(name))
        panel.set_ylim(-0.02, 1.02)
        style.label(panel, "time from the start", "probability of extinction")
        style.legend(panel)
        return figure

    def __repr__(self) -> str:
        heading = f"Extinction within a time of {self.horizon:g}, in {len(self.times)} runs"
        table = self.summary().rename_axis(None).to_string(float_format="{:.3g}".format)
        return "\n".join([heading, table, *self.notes, *(f"Warning: {x}" for x in self.warnings)])


def extinction(
    source: Fit | ConditionalFit | Community,
    N0: BySpecies | None = None,
    *,
    horizon: float,
    per_unit: BySpecies = 1.0,
    culture: str | None = None,
    runs: int = 1000,
    seed: Seed = None,
    turnover: BySpecies = 0.0,
    max_events: int = 5_000_000,
    progress: bool = True,
) -> Extinction:
    """The probability and time of extinction, from runs in continuous time.

    Parameters
    ----------
    source : fit or Community
        Each run takes its own draw of a posterior, with its process noise, and from ``N0`` with a
        new culture's rates. Anything else gives chance alone. A fit's
        washout adds to the death rates. Its transfers and perturbations cannot be followed.
    N0 : array or mapping, optional
        The start, in the units of ``source``. By default it is each draw's fitted start.
    horizon : float
        How long to run, in the unit of time of ``source``.
    per_unit : float, array or mapping
        The individuals in one unit of abundance: 20 for counts per 0.5 cc of a 10 cc tube. The
        start is rounded to whole individuals, and to at least 1 of a species that is present.
    culture : str, optional
        Whose fitted start to use; by default, the one culture that starts with every species.
    runs, seed, turnover
        As for :func:`event_chain`.
    max_events : int
        Runs that need more are cut short, counted as ``unknown``, and raise a ``FitWarning``.
    progress : bool
        Show how far they have come, if the runs take more than a moment.

    Notes
    -----
    If the first ten runs are all cut short, it is a ``DataError``. A fit's pulses are left out,
    and a warning says so. Transfers and perturbations within the horizon are refused, and so is
    a fit that leaves an abundance without a unit.

    Examples
    --------
    >>> tiny = gb.Community.from_capacities(0.5, 4)
    >>> gb.individuals.extinction(tiny, [2], horizon=50, seed=1).summary().shape
    (1, 6)
    """
    horizon = positive(horizon, "horizon")
    rng = generator(seed)
    species, draws, washout, notes, omissions = _inputs(source, N0, culture, horizon, rng)
    r, A, given = draws.r, draws.A, draws.N0[:, 0]
    runs = checked_runs(runs, 2, len(species))
    factor = factors(per_unit, species)
    present: Bools = np.asarray((given > 0).any(axis=0))
    start = np.where(given > 0, np.maximum(np.round(given * factor), 1), 0.0)
    if not 0 < start.max() <= MOST_INDIVIDUALS:
        raise DataError(f"The start holds {start.max():g} individuals. Check N0 and per_unit.")
    rates = split(r, A / factor, by_species(turnover, species, "turnover"))
    rates[0][:, len(species) :] += washout  # To be washed out is one more way to die.
    draw = np.resize(rng.permutation(len(r)), runs)

    # The kernel is compiled for one memory layout, and a posterior's arrays may have another.
    start, span = np.ascontiguousarray(start), np.array([0, horizon])
    with long_call(progress), stage("simulating", runs) as bar:
        for done, result in simulate(
            rates, start, draw, span, max_events, rng, draws.process_sigma
        ):
            bar.done = done
            if done == min(runs, _TRIAL_RUNS) and np.isfinite(result.reached[:done]).all():
                raise DataError(
                    f"Each of the first {done} runs used up its {max_events:,.0f} events, the "
                    f"longest at time {result.reached[:done].max():.3g} of {horizon:g}. The "
                    "community is growing without bound, or is too large to follow one by one. "
                    "Shorten the horizon, or raise max_events."
                )

    cut, times = np.isfinite(result.reached), result.lost[:, present]
    times[cut[:, None] & np.isinf(times)] = np.nan
    names = tuple(name for name, kept in zip(species, present, strict=True) if kept)
    typical = dict(zip(names, np.median(start, axis=0)[present].tolist(), strict=True))
    text = "Median start, in individuals: " + ", ".join(f"{x} {n:.0f}" for x, n in typical.items())
    notes.append(Finding("median_start", text, individuals=typical))
    if short := int(cut.sum()):
        text = (
            f"{short} of {runs} runs used up their {max_events:,.0f} events before the horizon, so "
            "the probabilities are lower limits."
        )
        remedy = "Raise max_events, unless those runs grow without bound."
        omissions.append(Finding("runs_cut_short", text, remedy, runs=short))
    for finding in omissions:
        warnings.warn(finding, FitWarning, stacklevel=2)
    return Extinction(names, times, horizon, tuple(notes), tuple(omissions))


def _inputs(
    source: Fit | ConditionalFit | Community,
    N0: BySpecies | None,
    culture: str | None,
    horizon: float,
    rng: np.random.Generator,
) -> tuple[tuple[str, ...], Parameters, float, list[str], list[Finding]]:
    """The species, the draws of one culture, its washout, notes and warnings."""
    if N0 is not None and culture is not None:
        raise DataError("N0 and culture both set the start. Give one of them.")
    chance = Finding("chance_only", "Chance only: the parameters are taken as known.")
    if isinstance(source, Community):
        if N0 is None:
            raise DataError("A Community has no start of its own. Give N0.")
        source = lotka_volterra(source)
        start = by_species(N0, source.species, "N0")
        known = Parameters(source.r[None], source.A[None], start[None, None], np.zeros((1, 0)))
        return source.species, known, 0.0, [chance], []

    if not isinstance(source, Fit | ConditionalFit):
        raise DataError(f"source must be a fit or a gb.Community, not a {type(source).__name__}.")
    if (source.record if isinstance(source, Fit) else source.scenario).problem.model.equations:
        raise DataError(
            "An individual-based model needs the Lotka–Volterra equations: yours do not say which "
            "terms are births and which are deaths. For the chance of a low abundance, use a "
            "posterior's probability_below()."
        )
    if N0 is not None:
        scenario = source.record.scenario if isinstance(source, Fit) else source.scenario
        problem, draws, notes = scenario.problem, scenario.replicate(rng), list[str]()
        start = np.tile(by_species(N0, problem.data.species, "N0"), (len(draws), 1))
        begin = min(plan.start for plan in problem.design.cultures)
        if len(scenario.regimes) > 1:
            raise DataError(
                "The cultures differ in their dilution or transfers. Choose a condition first, as "
                f"in {scenario.example}."
            )
        protocol = problem.design.cultures[cultures_like(problem, scenario.condition)[0]].protocol
        protocol = replace(protocol, dilution=scenario.regime.dilution, windows=())
        if problem.model.perturbations:
            text = "A culture that starts from N0 gets none of the fit's perturbations."
            notes.append(Finding("perturbations_left_out", text))
    elif isinstance(source, Fit):
        problem, draws, notes = source.record.problem, source.record.draws, []
        c = _culture(source.data.cultures, draws.N0[0], culture)
        draws, start = draws.plain(c), draws.N0[:, c]
        begin, protocol = problem.design.cultures[c].start, problem.design.cultures[c].protocol
    else:
        raise DataError("A fit under a condition has no start of its own. Give N0.")
    if (eats := problem.design.eats) is not None:
        refuse_terms(Terms(eats, draws.terms), "An individual-based model")
    _refuse_what_cannot_run(problem, draws, protocol, begin, horizon)
    if protocol.dilution:
        text = f"Individuals are washed out at the rate {protocol.dilution:g}."
        notes.append(Finding("washout", text, rate=protocol.dilution))
    if len(draws) > 1:
        text = f"Chance and uncertainty, from {len(draws)} draws."
        chance = Finding("chance_and_uncertainty", text, draws=len(draws))
    omissions = []
    if problem.model.pulses and N0 is None:
        text = "The runs leave out the fit's pulses: nothing is added after the start."
        omissions.append(Finding("pulses_left_out", text))
    if problem.model.has_shocks:
        text = "The runs have the fit's process noise, besides the chance of births and deaths."
        notes.append(Finding("process_noise_included", text))
    draws = replace(draws, N0=start[:, None])
    return problem.data.species, draws, protocol.dilution, [chance, *notes], omissions


def _refuse_what_cannot_run(
    problem: Problem, draws: Parameters, protocol: Protocol, begin: float, horizon: float
) -> None:
    end = begin + horizon
    if blind_spots(problem, draws).unknown:
        raise DataError(
            "This fit leaves an abundance without a unit, as its notes say, so there is no number "
            "of individuals. Fit counts of every species, or shares with their totals."
        )
    for happens, what in (
        (protocol.log_keep[protocol.times < end].any(), "transfers"),
        (any(w.start < end and w.end > begin for w in protocol.windows), "perturbations"),
    ):
        if happens:
            raise DataError(
                f"The runs cannot follow the fit's {what}, which change the risk. For an "
                "undisturbed culture, give the fit's .community and N0. A posterior's "
                "probability_below() follows them, but without the chance of births and deaths."
            )


def _culture(cultures: tuple[str, ...], starts: Floats, wanted: str | None) -> int:
    if wanted is not None:
        return positions(str(wanted), cultures, "culture")[0]
    full = np.flatnonzero((starts > 0).all(axis=1) | (len(cultures) == 1))
    if len(full) != 1:
        raise DataError(f"Say where to start: give N0, or culture= one of {', '.join(cultures)}.")
    return int(full[0])
