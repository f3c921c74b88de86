"""Scoring forecasts: of new cultures by a fit, or of the data's by refits without them."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gause_bayes.base.errors import DataError, counted, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.many.folds import irreplaceable, make_folds, model_for
from gause_bayes.many.jobs import describe_failure, seed_for
from gause_bayes.many.plans import Plan, paths_in
from gause_bayes.many.scores import COLUMNS, CrossValidation
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.left_out import CultureForecast, LeftOut, forecast_left_out
from gause_bayes.problem.problem import Problem
from gause_bayes.report.record import FitRecord


class _Scored(NamedTuple):
    """All that is kept of a refit, since many large posteriors would not fit in memory."""

    ok: bool
    warnings: tuple[str, ...]
    forecasts: dict[int, CultureForecast]


_IDLE = "It has nothing to forecast after its first sample."


def _scored(
    cultures: Sequence[LeftOut], fit: Any, prob: float, seed: int, name: Hashable
) -> _Scored:
    rng, record = np.random.default_rng(seed_for(seed, name)), fit.record
    forecasts = {
        one.c: forecast_left_out(one, record.problem, fit.uncertainty, prob, rng)
        for one in cultures
    }
    return _Scored(record.ok is not False, fit.warnings, forecasts)


def score(fit: Any, new: Observations, cultures: Sequence[LeftOut], prob: float) -> CrossValidation:
    """Score a fit on the ``cultures`` of the ``new`` data."""
    failures = {one.c: _IDLE for one in cultures if not len(one.scored())}
    if len(failures) == len(cultures):
        raise DataError(
            "The new cultures have nothing to forecast after their first samples. Give each one's "
            "start and a later reading."
        )
    results: dict[Hashable, _Scored] = {"fit": _scored(cultures, fit, prob, 0, "fit")}
    scores = _gathered(new, results, failures, {}, prob)
    # The fit itself warns if it failed.
    warnings = tuple(x for x in scores.warnings if x.code != "refits_failed")
    return replace(
        scores,
        warnings=warnings,
        data=replace(new, palette=(*fit.data.palette, *fit.data.species)),
        refitted=False,
    )


def cross_validate(
    fitted: FitRecord,
    plan: Plan,
    folds: int | None,
    by: str | Sequence[str] | None,
    prob: float,
    folder: str | os.PathLike[str] | None,
) -> CrossValidation:
    """Cross-validate a fit, whose refits are made by ``plan``."""
    problem, data = fitted.problem, fitted.problem.data
    left_out, failures = _left_out(problem, make_folds(data, folds, by))
    kept = {
        name: data.select([x.name for c, x in enumerate(data.series) if c not in cultures])
        for name, cultures in left_out.items()
    }

    def reduce(name: Hashable, refit: Any) -> _Scored | str:
        cultures = [LeftOut(problem, c) for c in left_out[name]]
        try:
            return _scored(cultures, refit, prob, plan.seed or 0, name)
        except DataError as error:
            return describe_failure(error)

    tasks = {name: (cultures, model_for(problem, cultures)) for name, cultures in kept.items()}
    results, unsaved = plan.run(tasks, paths_in(folder, kept), reduce)
    for name, reason in results.failures.items():
        failures |= dict.fromkeys(left_out[name], f"Its refit could not be made. {reason}")
    return _gathered(data, results, failures, unsaved, prob)


def _left_out(
    problem: Problem, folds: Mapping[str, list[int]]
) -> tuple[dict[Hashable, list[int]], dict[int, str]]:
    """The cultures that each refit goes without, and why any others cannot be forecast."""
    left_out: dict[Hashable, list[int]] = {}
    failures = {}
    for name, fold in folds.items():
        for c, trait in irreplaceable(problem, fold).items():
            failures[c] = f"No culture outside its fold has {trait}, so it stayed in the refit."
        cultures = [c for c in fold if c not in failures]
        if idle := [c for c in cultures if not len(LeftOut(problem, c).scored())]:
            failures |= dict.fromkeys(idle, _IDLE)
        if len(idle) < len(cultures):
            left_out[name] = cultures
    if not left_out:
        c = min(failures)
        raise DataError(
            f"No culture can be forecast. As to {problem.data.cultures[c]!r}: {failures[c]} Choose "
            "other folds with by=, or add cultures."
        )
    return left_out, failures


def _gathered(
    data: Observations,
    results: Mapping[Hashable, _Scored],
    failures: dict[int, str],
    unsaved: Mapping[Hashable, str],
    prob: float,
) -> CrossValidation:
    names, tables, rows, short, strange = data.cultures, {}, [], [], []
    for name, (ok, warnings, forecasts) in results.items():
        for c, forecast in forecasts.items():
            if len(forecast.table):
                tables[c] = forecast.table.assign(culture=names[c], fold=name, ok=ok)
                short += [names[c]] * forecast.cut_short
                strange += [names[c]] * forecast.strangers
            elif forecast.cut_short:
                failures[c] = "It begins with a pulse or a perturbation whose size only it shows."
        blown = max(forecast.blown_up for forecast in forecasts.values())
        rows.append([name, tuple(names[c] for c in forecasts), ok, blown, warnings])
    table = pd.DataFrame(columns=list(COLUMNS))
    if tables:
        table = pd.concat([tables[c] for c in sorted(tables)], ignore_index=True)[list(COLUMNS)]
    refits = pd.DataFrame(rows, columns=["fold", "cultures", "ok", "blown_up", "warnings"])
    reasons = {names[c]: failures[c] for c in sorted(failures)}
    notes = []
    if short:
        text = "Forecast only up to a pulse or a perturbation whose size no fitted culture shows"
        notes.append(Finding("forecast_cut_short", f"{text}: {some_of(short)}.", cultures=short))
    if strange:
        text = "These hold a pair of species that never met in the fitted cultures"
        notes.append(
            Finding("never_met_in_refit", f"{text}: {some_of(strange)}.", cultures=strange)
        )
    doubts = tuple(_warnings(table, refits, reasons, unsaved))
    return CrossValidation(
        table, refits.set_index("fold"), reasons, prob, tuple(notes), doubts, data
    )


def _warnings(
    table: pd.DataFrame,
    refits: pd.DataFrame,
    failures: Mapping[str, str],
    unsaved: Mapping[Hashable, str],
) -> Iterator[Finding]:
    if failures:
        name, reason = next(iter(failures.items()))
        text = f"No forecast for {counted(len(failures), 'culture')} (see .failures)."
        yield Finding("no_forecast", f"{text} {name}: {reason}", cultures=list(failures))
    if failed := [str(row.fold) for row in refits.itertuples() if not row.ok]:
        text = (
            f"{len(failed)} of {len(refits)} refits failed their checks: {some_of(failed)}. Their "
            "forecasts are counted, and have ok false."
        )
        yield Finding("refits_failed", text, "The reasons are in .refits.", folds=failed)
    if blown := [str(row.fold) for row in refits.itertuples() if row.blown_up]:
        share = float(refits.blown_up.max())
        text = (
            f"Forecasts blow up, in up to {100 * share:.3g}% of the draws, for {some_of(blown)}. "
            "Those count as infinite, or as any share."
        )
        yield Finding("blow_up", text, share=share, folds=blown)
    if endless := int(np.isinf(table.upper.to_numpy(dtype=float)).sum()):
        text = (
            f"{endless} of {len(table)} intervals have no upper limit, which flatters the "
            "coverage. The other cultures say too little of some term."
        )
        yield Finding("unbounded_intervals", text, intervals=endless)
    for fold, reason in list(unsaved.items())[:1]:
        text = f"The refit {fold} was not saved. {reason}"
        yield Finding("refit_not_saved", text, folds=[*map(str, unsaved)])
