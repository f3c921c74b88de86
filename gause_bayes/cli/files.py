"""What ``--out`` writes. No file is named after the user's text, and a folder holds one fit."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gause_bayes.base.atomic import atomic_files, atomic_path, writable_folder
from gause_bayes.base.errors import DataError
from gause_bayes.cli.answers import SCORE, Answer, comparison_rows
from gause_bayes.cli.console import UsageError
from gause_bayes.cli.questions import VALIDATION

SAVED_FIT = "fit.nc"
_TABLES = (
    *("summary", "predictions", "outcomes", "derived", "contrasts"),
    *("combinations", "keystoneness", "cross_validation", "interactions", "score"),
)
_FIGURES = (
    *("fit", "phase_plane", "response", "outcomes", "dilution", "predictive_check", "traces"),
    *("regression", "effects", "fit_by_treatment", "interactions", "network", "cross_validation"),
    "score",
)
_RESULTS = (*(f"{n}.csv" for n in _TABLES), *(f"{n}.png" for n in _FIGURES), "report.html")
FIT_FILES = (SAVED_FIT, *_RESULTS)
COMPARISON_FILES = ("comparison.csv", "comparison.png", "report.html")
_FORMULA = re.compile(r"\s*[=+@\-\t\r＝＋＠－]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def prepare(path: str | Path, names: Iterable[str], sources: Iterable[str] = ()) -> Path:
    """Make the folder, or refuse it while no work is lost by that."""
    if not str(path):
        raise UsageError("--out is empty. Give a folder, or . for this one.")
    folder = writable_folder(path)
    inputs = {os.path.realpath(source) for source in sources}
    for target in (folder / name for name in names):
        if target.exists() and not target.is_file():
            raise UsageError(f"{target} is in the way of a file. Choose another --out.")
        if os.path.realpath(target) in inputs:
            raise UsageError(f"The results would replace the source {target}. Use another --out.")
    return folder


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which no text is a formula to a spreadsheet."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
        return f"'{cell}" if risky else cell

    texts = {name: table[name].map(inert) for name in table.select_dtypes(exclude="number")}
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV in UTF-8."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(csv_text(table).encode(errors="backslashreplace"))


def write_figure(draw: Callable[[], Any], path: Path) -> None:
    """Draw a figure, write it whole, and close it."""
    from matplotlib import pyplot

    figure = draw()
    try:
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=150)
    finally:
        pyplot.close(figure)


def _figures(answer: Answer) -> dict[str, Callable[[], Any]]:
    """The figures that suit this fit, by file name."""
    from gause_bayes.fits.fit import some_conditions
    from gause_bayes.prediction.effects import grouping_attributes
    from gause_bayes.prediction.interactions import is_community

    fit, pair = answer.fit, answer.fit.record.has_plane
    figures = {"fit.png": lambda: fit.plot(answer.times, prob=answer.prob, log=answer.log)}
    if fit.record.problem.table.variation.attributes.levels:
        figures["effects.png"] = lambda: fit.plot_effects(prob=answer.prob)
    if by := grouping_attributes(fit.record.problem):
        figures["fit_by_treatment.png"] = lambda: fit.plot(
            answer.times, answer.prob, by=by, log=answer.log
        )
    if fit.record.nonlinear:
        figures["response.png"] = lambda: fit.plot_response(prob=answer.prob)
    if pair:
        figures["phase_plane.png"] = lambda: _side_by_side(fit, "plot_phase")
    if is_community(fit.record.problem):
        under = some_conditions(fit, by_regime=False)[0]
        figures["interactions.png"] = lambda: under.plot_interactions(answer.prob)
        figures["network.png"] = lambda: under.plot_network(answer.prob)
    if VALIDATION in answer.asked:
        figures["cross_validation.png"] = answer.asked[VALIDATION].plot
    if SCORE in answer.asked:
        figures["score.png"] = lambda: fit.plot(
            prob=answer.prob, log=answer.log, against=answer.scored
        )
    if answer.bayesian:
        limited = fit.record.problem.table.signs.capacity.all()
        if pair and fit.model.kind == "competition" and limited and not fit.record.nonlinear:
            figures["outcomes.png"] = lambda: _side_by_side(fit, "plot_outcomes")
        if answer.has_outcomes and (fit.model.transfers or fit.model.dilution):
            # Cultures that differ in more than the strength of their regimes share no figure.
            with contextlib.suppress(DataError):
                diluted = fit.plot_dilution()
                figures["dilution.png"] = lambda: diluted
        figures["predictive_check.png"] = lambda: fit.plot_posterior_predictive(prob=answer.prob)
        figures["traces.png"] = fit.plot_traces
    if hasattr(fit, "plot_regression"):
        figures["regression.png"] = lambda: fit.plot_regression(prob=answer.prob)
    return figures


def _side_by_side(fit: Any, method: str) -> Any:
    """A figure of one community, with a panel for each condition."""
    from gause_bayes.base import style
    from gause_bayes.fits.fit import some_conditions

    if len(shown := some_conditions(fit)) == 1:
        return getattr(shown[0], method)()
    figure, axes = style.panels(len(shown), size=(5.2, 4.8))
    for under, panel in zip(shown, axes, strict=True):
        getattr(under, method)(ax=panel)
    return figure


def save_fit(save: Callable[[Path], object], folder: Path) -> None:
    """Put a fit in the folder by calling ``save``, in place of all the files of an earlier one."""
    with atomic_files(folder, FIT_FILES) as staging:
        save(staging / SAVED_FIT)


def write_fit(answer: Answer, folder: Path, saved: bool, progress: bool) -> list[str]:
    """Write all of a fit's files or none, and give their names. It may be ``saved`` already."""
    with atomic_files(folder, _RESULTS if saved else FIT_FILES) as staging:
        if not saved:
            answer.fit.save(staging / SAVED_FIT)
        for name, table in answer.tables().items():
            write_table(table, staging / f"{name}.csv")
        for name, draw in _figures(answer).items():
            write_figure(draw, staging / name)
        answer.fit.report(staging / "report.html", answer.prob, progress=progress)
    return [name for name in FIT_FILES if (folder / name).exists()]


def write_comparison(
    comparison: Any, fits: Mapping[str, Any], folder: Path, names: Sequence[str], progress: bool
) -> list[str]:
    """Write a comparison and the ``fits``, by file name, in place of all the files in ``names``."""
    with atomic_files(folder, names) as staging:
        for name, fit in fits.items():
            fit.save(staging / name)
        table, figure, report = (staging / name for name in COMPARISON_FILES)
        write_table(comparison_rows(comparison), table)
        write_figure(comparison.plot, figure)
        comparison.report(report, progress=progress)
    return [*fits, *COMPARISON_FILES]
