"""Which estimates are mostly the priors' doing, by power-scaling (Kallioinen et al. 2023).

Raising the prior or the likelihood to a power near 1 reweights the draws, and the mean of any
quantity then changes at the rate of its covariance with that log density. The rate is taken for a
parameter's normal scores and their squares, so the heavy tails of a ratio do not disturb it.
Shocks and deviations screen the rates from the likelihood, so there Fisher's information is used.
"""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import stage
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.checks.identifiability import grown_alone, is_scatter, what_would_settle
from gause_bayes.checks.latent import SHARED, MixedModel
from gause_bayes.classical.combinations import hidden_states, known_pairs
from gause_bayes.equations.parameters import PARAMETER, SHORTHAND
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.prediction.trajectories import batches
from gause_bayes.prediction.uncertainty import NOTHING, trails_off
from gause_bayes.problem.priors import PriorInForce, draw_prior
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK, Row

#: These two describe a normal posterior that has half its precision from the data: its
#: sensitivity to the likelihood, and the prior's weight between its 10% and 90% points.
HALF_INFORMED, HALF_NARROWED = 0.5 / np.sqrt(2), 0.64
#: Past some 100 parameters a sensitivity's Monte Carlo error is above this, and it goes unused.
MOST_ERROR = 0.16
#: An effect is of an ordinary size if this much of its prior lies below it.
ORDINARY = 0.25
#: A median with less of the prior than this beyond it is at odds with that prior.
PRIOR_TAIL = 5e-4
_PRIOR_DRAWS, _SCALED_DRAWS = 1000, 2000


def _scores(values: Floats) -> Floats:
    """The normal quantile of each value's rank."""
    return np.asarray(special.ndtri((np.argsort(np.argsort(values)) + 0.5) / len(values)))


def sensitivity(values: Floats, log_densities: Floats) -> Floats:
    """How fast the distribution of ``values`` moves with the power of each ``(..., draws)``.

    It is a distance in Fisher's metric, on which a shift of one sd is 1.
    """
    scores = _scores(values)
    weights = (log_densities - log_densities.mean(axis=-1, keepdims=True)) / len(values)
    shift, stretch = weights @ scores, weights @ scores**2 / 2
    return np.asarray(np.sqrt(shift**2 + 2 * stretch**2))


def against_priors(
    problem: Problem,
    priors: Sequence[PriorInForce],
    draws: Parameters,
    led: list[Row] | None,
    explained: Collection[str] = (),
) -> Findings:
    """The estimates that are mostly the priors' doing, and any that fight their priors.

    Without the rows that are ``led`` by them, a posterior is only compared with its own prior.
    The labels that another note has ``explained`` are marked, but not named again.
    """
    unchanged, conflicts, vanishing = _unchanged_shorthands(problem, priors, draws), {}, []
    for entry, values in zip(priors, problem.table.magnitudes(draws).T, strict=True):
        row = entry.row
        low, middle, high = entry.shape.share_below(np.quantile(values, [0.1, 0.5, 0.9]))
        if high - low > HALF_NARROWED or (
            _one_sided(entry, values) and not _ceiling_will_do(problem, row)
        ):
            unchanged.add((row.field, row.index))
        # A noise scale near 0 only says that the counts are precise.
        two_sided = row.group in (*TEXTBOOK, "N0", "coefficient", "effect") or (
            row.group == PARAMETER and _excludes_zero(entry)
        )
        if middle > 1 - PRIOR_TAIL or (middle < PRIOR_TAIL and two_sided):
            conflicts[str(row.label)] = f"(median {np.median(values):.3g}, prior {entry.prior})"
            if problem.model.equations and middle < PRIOR_TAIL and row.logged:
                vanishing.append(str(row.label))
    # A K can be well known where its a is not, if the rise to it was not seen.
    marked = [
        row
        for row in problem.table.reported
        if row in (led or ())
        or ((row.field, row.index) in unchanged and (row.group != "K" or row.prior or led is None))
    ]
    # A species that never grew alone shows its K only through its interactions.
    vague = {row.species for row in marked if row.field == "A" and not row.own}
    vague -= grown_alone(problem)
    marked = [
        row
        for row in problem.table.reported
        if row in marked or (row.group == "K" and row.species in vague)
    ]
    findings = Findings(unknown=tuple(str(row.label) for row in marked))
    named = [
        row
        for row in marked
        if (row.dynamic or not row.logged or _hidden_start(problem, row))
        and not is_scatter(problem, row)
    ]
    named = [row for row in named if str(row.label) not in explained]
    if rates := [str(row.label) for row in named]:
        text = (
            "These owe more to the priors than to the data, and are marked uninformed: "
            f"{some_of(rates)}."
        )
        findings += note(
            Finding("uninformed", text, what_would_settle(problem, rates), labels=rates)
        )
    if problem.model.equations and (positive := [row for row in named if row.logged]):
        logs = np.log([row.of(draws) for row in positive])
        spread = (logs - logs.mean(axis=1, keepdims=True)) / np.sqrt(len(draws))
        findings += Findings(tuple(known_pairs([str(row.label) for row in positive], spread)))
    if conflicts:
        first = ", ".join(f"{label} {conflicts[label]}" for label in list(conflicts)[:3])
        text = (
            f"The data pull {first} far into the tail of the prior, which may be holding the "
            "estimate back."
        )
        remedy = "Check the prior's units, or widen it with priors=."
        if vanishing:
            remedy += f" If {vanishing[0]} may be 0, try fixed={{{vanishing[0]!r}: 0}}."
        findings += warning(Finding("prior_conflict", text, remedy, labels=list(conflicts)))
    return findings


def _unchanged_shorthands(
    problem: Problem, priors: Sequence[PriorInForce], draws: Parameters
) -> set[tuple[str, tuple[int, ...]]]:
    """The field and index of each shorthand that is about as wide as the priors would have it."""
    unchanged = set()
    if rows := [row for row in problem.table.reported if row.group == SHORTHAND]:
        before = draw_prior(problem, priors, _PRIOR_DRAWS, np.random.default_rng(0))
        for row in rows:
            low, high = np.quantile(row.of(draws), [0.1, 0.9])
            if np.mean((low <= row.of(before)) & (row.of(before) <= high)) > HALF_NARROWED:
                unchanged.add((row.field, row.index))
    return unchanged


def _excludes_zero(entry: PriorInForce) -> bool:
    """Whether a prior falls away toward 0, as a log-normal does and a half-normal does not."""
    edge = entry.shape.quantile(np.array([PRIOR_TAIL, 1e-12]))
    return bool(np.diff(entry.shape.log_density(edge))[0] < -0.5 or entry.shape.lower != 0)


def _hidden_start(problem: Problem, row: Row) -> bool:
    return row.group == "N0" and problem.data.species[row.species] in hidden_states(problem)


def _one_sided(entry: PriorInForce, magnitudes: Floats) -> bool:
    """Whether a rate could be anything from nothing to an ordinary size.

    The data then give only a ceiling, and the prior's shape puts the estimate somewhere below it.
    For a parameter of the user's, they may also give only a floor.
    """
    if entry.row.system and entry.row.sign != FREE:
        limits = np.quantile(magnitudes, [0.025, 0.5, 0.975])
        return trails_off(*limits) or trails_off(*1 / limits[::-1])
    if not entry.row.rate or entry.row.sign == FREE:
        return False
    least, median, most = np.quantile(magnitudes, [0.025, 0.5, 0.975])
    return bool(least <= NOTHING * median and entry.shape.share_below(most) > ORDINARY)


def led_by_priors(
    problem: Problem, priors: Sequence[PriorInForce], draws: Parameters, mixed: MixedModel | None
) -> list[Row] | None:
    """The rates that the priors or the signs hold in more than the data do; None if unknown."""
    if problem.table.shrunk:  # A learnt prior has no one density to raise to a power.
        return None
    rows = [row for row in problem.table.reported if row.dynamic or row.group == "effect"]
    if draws.shock is None and draws.deviation is None:
        rows += [row for row in problem.table.reported if _hidden_start(problem, row)]
        return _by_power_scaling(
            problem, priors, draws.take(evenly(len(draws), _SCALED_DRAWS)), rows
        )
    if mixed is None:
        return None
    points = problem.table.points(draws)[:, np.flatnonzero(mixed.owner == SHARED)]
    information, led = mixed.information(), []
    for row in rows:
        # The parameters move so far with one sd of this row. For a normal posterior, the
        # information along that step is the share of its precision that is from the data.
        step = _scores(row.of(draws)) @ (points - points.mean(axis=0)) / len(points)
        if step @ information @ step < 0.5 and not _ceiling_will_do(problem, row):
            led.append(row)
    return led


def _ceiling_will_do(problem: Problem, row: Row) -> bool:
    """A ceiling is answer enough on the self-limitation of a species that has no K."""
    return row.own and not problem.table.signs.capacity[row.species]


def _by_power_scaling(
    problem: Problem, priors: Sequence[PriorInForce], draws: Parameters, rows: list[Row]
) -> list[Row]:
    """The ``rows`` that the likelihood moves little, or less than the priors do.

    The first also finds those that only the signs hold in, which no power of a prior would move.
    """
    likelihood = np.empty(len(draws))
    with stage(total=len(draws)) as bar:  # Ctrl-C is not heard while the solver runs.
        for some in batches(len(draws), 8 * len(problem.measurements)):
            counts = expected_counts(problem, draws.take(some))
            likelihood[some] = counts.log_likelihood().sum(axis=1)
            bar.advance(len(counts.counts))
    if not likelihood.std() / np.sqrt(len(likelihood)) < MOST_ERROR:
        return []
    # Only a species' own priors are scaled: the others would mostly add Monte Carlo error.
    log_priors = np.zeros((len(problem.design.channels), len(draws)))
    for entry, values in zip(priors, problem.table.magnitudes(draws).T, strict=True):
        with np.errstate(all="ignore"):
            density = entry.shape.log_density(values) + (np.log(values) if entry.row.logged else 0)
        log_priors[entry.row.species] += np.nan_to_num(density, posinf=0, neginf=0)
    if problem.model.equations:
        log_priors[:] = log_priors.sum(axis=0)  # No parameter belongs to one species.
    led = []
    for row in rows:
        both = np.array([log_priors[row.species], likelihood])
        by_prior, by_data = sensitivity(row.of(draws), both)
        if by_data < max(by_prior, HALF_INFORMED):
            led.append(row)
    return led
