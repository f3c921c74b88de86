"""Checks of the model against the data, which hold whether or not the sampling went well."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError
from gause_bayes.bayes.search.choice import Resolved, peak_likelihood, resolve
from gause_bayes.model.model import FREE
from gause_bayes.prediction.counts import Expected, expected_counts
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK, Row

#: A posterior is nearly its prior if its 10% to 90% range holds this much of the prior's weight.
UNINFORMED = 0.64
#: A median with less of the prior than this beyond it is at odds with that prior.
PRIOR_TAIL = 5e-4
#: Lag-1 correlations of residuals that get a note and a warning, if this many errors from 0.
MILD_STREAK, STREAK, STREAK_ERRORS = 0.4, 0.6, 2.6
#: Signs are contradicted if freeing them gains this much log likelihood, and 1 for each flip.
SIGN_GAIN = 5.0
_DRAWS = 100


def against_priors(
    problem: Problem, priors: Sequence[PriorInForce], draws: Parameters
) -> tuple[tuple[str, ...], list[str]]:
    """The labels that the data hardly inform, and a warning of any that fight their priors."""
    vague, conflicts = set(), []
    for entry, values in zip(priors, problem.table.magnitudes(draws).T, strict=True):
        row = entry.row
        low, middle, high = entry.shape.share_below(np.quantile(values, [0.1, 0.5, 0.9]))
        if high - low > UNINFORMED:
            vague.add((row.field, row.index))
        # A noise scale near 0 only says that the counts are precise.
        if middle > 1 - PRIOR_TAIL or (middle < PRIOR_TAIL and row.group in (*TEXTBOOK, "N0")):
            conflicts.append(f"{row.label} (median {np.median(values):.3g}, prior {entry.prior})")
    warning = (
        f"The data pull {', '.join(conflicts[:3])} far into the tail of the prior, which may be "
        "holding the estimate back. Check the prior's units, or widen it with priors=."
    )
    # A K or an alpha is as uninformed as its a.
    uninformed = [
        str(row.label) for row in problem.table.reported if (row.field, row.index) in vague
    ]
    return tuple(uninformed), [warning] if conflicts else []


def check_fit(
    problem: Problem, draws: Parameters, rng: np.random.Generator, resolved: Resolved | None = None
) -> tuple[list[str], list[str]]:
    """Notes and warnings from the residuals, and warnings of signs that the data contradict.

    ``resolved`` saves a search of the problem, if there has been one.
    """
    counts = expected_counts(problem, draws.take(slice(None, None, max(1, len(draws) // _DRAWS))))
    if _noiseless(counts):
        return [], ["The counts have almost no noise: the intervals show only the solver's error."]
    notes, found = _judge_residuals(problem, counts, rng)
    # Freed self-limitation would only blow up, and a fixed K or alpha needs the sign of its r.
    table = problem.table
    needed = {i for row in table.rows if row.group in TEXTBOOK and row.fixed for i in row.index}
    signed = [
        term
        for term, governing in zip(table.terms, table.governing, strict=True)
        if not (term.logged or term.own or term.sign == FREE or governing.fixed)
        and not (term.group == "r" and term.species in needed)
    ]
    pressed = any(np.abs(row.of(draws)).mean() < 2.5 * row.of(draws).std() for row in signed)
    if signed and (pressed or found):
        found += _sign_warnings(problem, signed, rng, resolved)
    return notes, found


def _noiseless(counts: Expected) -> bool:
    return bool(np.median(np.abs(counts.counts - counts.observed)) < 1e-5 * counts.observed.min())


def _judge_residuals(
    problem: Problem, counts: Expected, rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    model, frame = problem.model, problem.frame().reset_index()
    residuals, notes, found = np.nan_to_num(counts.residuals(rng)), [], []
    # Replicates are averaged, so that neighbours are different times of one series.
    means = pd.DataFrame(residuals.T).groupby([frame.culture, frame.species, frame.time]).mean()
    series = np.array(means.index.codes[:2])
    pairs = np.flatnonzero((series[:, 1:] == series[:, :-1]).all(axis=0))
    before, after = means.to_numpy()[pairs], means.to_numpy()[pairs + 1]
    streak = 0.0
    if len(pairs):
        streak = np.median(2 * (before * after).sum(axis=0) / (before**2 + after**2).sum(axis=0))
    beyond_chance = streak * np.sqrt(len(pairs)) > STREAK_ERRORS
    remedy = "another kind" if model.process_noise else "process_noise=True, or another kind"
    if beyond_chance and streak > STREAK:
        found.append(
            f"The model does not fit: its residuals run in streaks (lag-1 autocorrelation "
            f"{streak:.2f}), so the intervals are too narrow. Try {remedy}."
        )
    elif beyond_chance and streak > MILD_STREAK:
        notes.append(
            f"Neighbouring residuals are somewhat alike (lag-1 autocorrelation {streak:.2f}), so "
            f"the intervals may be narrow. You could try {remedy}."
        )
    spread = np.median(np.sqrt(np.mean(residuals**2, axis=1)))
    if counts.counting.noise.whole and spread > 1.2 + 3 / np.sqrt(2 * len(frame)):
        found.append(
            f"The model does not fit: its residuals are {spread:.1f} times as wide as "
            f"{model.noise} noise allows, so the intervals are too narrow. Try "
            "noise='negative_binomial' or 'sqrt'."
        )
    return notes, found


def _sign_warnings(
    problem: Problem, signed: list[Row], rng: np.random.Generator, resolved: Resolved | None
) -> list[str]:
    signs = {**problem.model.signs, **{str(row.label): "free" for row in signed}}
    try:
        resolved = resolved or resolve(problem.data, problem.model, rng)
        freed = resolve(problem.data, replace(problem.model, signs=signs, priors={}), rng)
    except DataError:
        return []
    peak = freed.optima[0].parameters(freed.target)
    flipped = [str(row.label) for row in signed if row.of(peak)[0] * row.sign < 0]
    gain = peak_likelihood(freed) - peak_likelihood(resolved)
    if not flipped or gain < SIGN_GAIN + len(flipped):
        return []
    return [
        f"The data contradict the chosen signs: with the opposite sign for {', '.join(flipped)}, "
        f"the log likelihood is {gain:.1f} higher. Check the kind and which species is the prey "
        "(prey=), or try kind='auto' or 'free'."
    ]
