"""What the counts show, whatever is fitted: species that are absent, never change, or die off."""

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.checks.linearisation import autocorrelation, variance_inflation
from gause_bayes.equations.system import LOTKA_VOLTERRA, System
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.observations.core import Observations
from gause_bayes.problem.problem import Problem

#: Fewer times than this can be called flat only if their counts vary by less than so much.
MANY_TIMES, STEADY = 12, 0.15
FEWEST_TIMES = 4
#: A decline follows a rise by this factor, loses this share, and has so many times and errors.
RISE, FALL, FALLING_TIMES, FALL_ERRORS = 2.0, 0.25, 5, 5.0


def absent_species(data: Observations, system: System = LOTKA_VOLTERRA) -> Findings:
    """A note on each species that some mixtures are taken not to hold."""
    absent = {}
    # In a monoculture the others are plainly absent, unless a total might hide them.
    mixed = [c for c in data.series if c.present.sum() > 1 or c.totals is not None]
    for i, name in enumerate(data.species):
        # A shorthand, or a state that can fill from 0, is never absent.
        if isinstance(system, UserSystem) and (system.linear[i] or i not in system.states):
            continue
        if without := [culture.name for culture in mixed if not culture.present[i]]:
            absent[name] = without
    if not absent:
        return Findings()
    places = [f"{name} from {some_of(list(map(repr, x)), 2)}" for name, x in absent.items()]
    text = f"Taken as absent, with no count above zero: {some_of(places, 4)}."
    remedy = "If a species was there but went uncounted, say so with present= in gb.read."
    return note(Finding("absent_species", text, remedy, cultures=absent))


def flat_series(problem: Problem, curves: Floats) -> Findings:
    """Findings on series that do not change. ``curves (rows, species)`` are the fitted ones."""
    names, findings = problem.apparent.species, Findings()
    flatness = [_flat_by_culture(problem, curves, i) for i in range(len(names))]
    # In a culture that is diluted, a count that stays the same is itself a sign of growth.
    diluted = {plan.name for plan in problem.design.cultures if plan.protocol.removes}
    # One in which any species changes is neither a blank nor dead.
    alive = diluted | {
        culture for cultures in flatness for culture, flat in cultures.items() if not flat
    }
    # Under the user's equations a column may rightly be steady, and no rate is its own.
    if problem.model.equations and all(all(cultures.values()) for cultures in flatness):
        read = [i for i, cultures in enumerate(flatness) if cultures]
        seen_to_move = not read or any(_known_inoculum(problem, i) for i in read)
        return findings if seen_to_move else _only_equilibrium([names[i] for i in read])
    for i, cultures in enumerate(flatness):
        steady = cultures and all(cultures.values()) and not _known_inoculum(problem, i)
        if steady and not problem.model.equations:
            findings += _no_growth_rate(problem, i, cultures.keys() <= diluted)
        elif len(cultures) > 1 and (
            still := [culture for culture in cultures if culture not in alive]
        ):
            why = (
                "it gives no growth rate"
                if problem.design.own_rates
                else "all cultures share one growth rate"
            )
            text = f"{names[i]} shows no detectable change in {some_of(list(map(repr, still)))}."
            remedy = f"If that is a blank or a dead culture, leave it out with select(): {why}."
            findings += note(
                Finding("flat_culture", text, remedy, species=names[i], cultures=still)
            )
    return findings


def _flat_by_culture(problem: Problem, curves: Floats, i: int) -> dict[str, bool]:
    """For each culture in which species ``i`` is followed, whether it shows no change."""
    flat = {}
    for c, rows in enumerate(problem.timeline.schedule.culture_rows):
        if _followed(problem, c, i):
            culture = problem.apparent.series[c]
            times, counts = culture.means(i)
            curve = curves[rows, i][np.searchsorted(culture.times, times)]
            flat[culture.name] = _is_flat(times, counts, np.nan_to_num(curve, posinf=0))
    return flat


def _followed(problem: Problem, c: int, species: int) -> bool:
    """Whether a species has readings of its own in a culture, and any of them above zero."""
    culture = problem.data.series[c]
    alone = culture.present.sum() == 1
    if species in problem.steady or problem.design.only_shares:
        return False
    return bool(
        (culture.counted[species] or alone) and problem.apparent.series[c].means(species)[1].any()
    )


def _known_inoculum(problem: Problem, species: int) -> bool:
    """Whether the species may be seen to have grown before its first count."""
    plans = problem.design.cultures
    return any(
        row.field == "N0"
        and row.species == species
        and row.fixed is not None
        and plans[row.index[0]].start < plans[row.index[0]].times[0]
        for row in problem.table.rows
    )


def _no_growth_rate(problem: Problem, species: int, diluted: bool) -> Findings:
    rows = [
        row for row in problem.table.reported if row.species == species and (row.parent or row).rate
    ]
    cause = (
        "It just makes up for what is taken out. Count it between two transfers, or"
        if diluted
        else "It may be a blank or a dead culture, or already at its equilibrium. Count it"
    )
    name = problem.data.species[species]
    finding = Finding(
        "flat_series",
        f"{name} shows no detectable change: its counts look like a constant with noise, so they "
        "give no growth rate.",
        f"{cause} from a start well away from that level.",
        species=name,
    )
    return Findings(
        warnings=(finding,), unknown=tuple(str(r.label) for r in rows if r.label.group != "K")
    )


def _only_equilibrium(names: list[str]) -> Findings:
    statement = (
        f"No column shows any detectable change ({some_of(names)}). The readings give at most an "
        "equilibrium, and not how fast it is reached."
    )
    remedy = "Follow a culture from a start well away from that level."
    return warning(Finding("flat_series", statement, remedy, species=names[0]))


def _is_flat(times: Floats, counts: Floats, curve: Floats) -> bool:
    """Whether there is no trend, no likeness of neighbours, and nothing that the curve follows."""
    n, deviations = len(counts), counts - counts.mean()
    # A few wild counts may be a cycle that was sampled coarsely.
    if n < FEWEST_TIMES or (n < MANY_TIMES and counts.std() > STEADY * counts.mean()):
        return False
    if np.ptp(counts) <= 1e-12 * counts.max():
        return True
    # Von Neumann's ratio of successive differences has the mean 2 for pure noise.
    ratio = np.sum(np.diff(counts) ** 2) / np.sum(deviations**2)
    alike = special.ndtr((ratio - 2) / np.sqrt(4 * (n - 2) / (n**2 - 1)))
    p_values = [alike, _p_value(times, deviations, 1), _p_value(curve, deviations, 2)]
    # A quick rise from a low start is lost in the scatter of the plateau, but not in logarithms.
    logs, log_curve = np.log(np.maximum([counts, curve], 0) + 0.05 * counts.mean())
    p_values.append(_p_value(log_curve, logs - logs.mean(), 2))
    # In a cycle of about four counts, neighbours are not alike. This is Fisher's test of a period,
    # which must span three counts: any less is only a zigzag.
    power = np.abs(np.fft.rfft(deviations)[1:]) ** 2
    p_values.append(len(power) * (1 - power[: n // 3].max() / power.sum()) ** (len(power) - 1))
    return bool(min(p_values) > min(0.02, 0.1 / n))


def _p_value(pattern: Floats, deviations: Floats, terms: int) -> float:
    """The p-value of an F test that the counts follow a ``pattern`` with so many free terms."""
    pattern, spare = pattern - pattern.mean(), len(deviations) - 1 - terms
    with np.errstate(all="ignore"):
        share = (pattern @ deviations) ** 2 / (pattern @ pattern * (deviations @ deviations))
    return float(special.betainc(spare / 2, terms / 2, np.clip(1 - np.nan_to_num(share), 0, 1)))


def declines(problem: Problem) -> Findings:
    """A warning of undisturbed monocultures that rise and then fall, as no curve of theirs can."""
    peaks, falls = {}, []
    for culture, plan in zip(problem.apparent.series, problem.design.cultures, strict=True):
        disturbed = plan.interventions or plan.protocol.windows or len(plan.protocol.times)
        if plan.present.sum() == 1 and not (disturbed or problem.model.equations):
            peak, fall = _decline(*culture.means(int(plan.present.argmax())))
            if fall > FALL:
                peaks[culture.name] = peak
                falls.append(fall)
    if not peaks:
        return Findings()
    first, until = min(p.start for p in problem.design.cultures), np.median([*peaks.values()])
    where = f" of {some_of(list(map(repr, peaks)))}" if len(problem.data.series) > 1 else ""
    finding = Finding(
        "decline",
        f"The counts{where} peak near {problem.data.time_name} {until:g}, and then decline by "
        f"{np.median(falls):.0%}. In this model a species alone can only level off, so its r and K "
        "are biased.",
        f"Fit the growth alone, with data.select(times=({first:g}, {until:g})), or write the "
        "deaths into gb.Equations.",
        cultures=list(peaks),
        time=float(until),
    )
    return warning(finding)


def _decline(times: Floats, counts: Floats) -> tuple[float, float]:
    """The time of a series' peak, and the share that a clear trend then loses, if any does."""
    if len(counts) <= FALLING_TIMES or not counts.any():
        return 0.0, 0.0
    peak = int(np.convolve(counts, [1, 2, 1], "same").argmax())
    # The peak itself is left out, since it was chosen for being high.
    t, x = times[peak + 1 :], np.log(counts[peak + 1 :] + 0.05 * counts[peak])
    if len(t) < FALLING_TIMES or counts[peak] < RISE * counts[0]:
        return 0.0, 0.0
    t, x = t - t.mean(), x - x.mean()
    slope = t @ x / (t @ t)
    left = x - slope * t
    # Residuals that follow a bend are no noise, so their autocorrelation counts only so far.
    variance = left @ left / (len(t) - 2) / (t @ t) * variance_inflation(autocorrelation(left, 0.8))
    clear = slope < -FALL_ERRORS * np.sqrt(variance)
    return float(times[peak]), float(-np.expm1(slope * np.ptp(t))) if clear else 0.0
