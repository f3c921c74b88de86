"""The commands ``fit`` and ``compare``. Whatever can be refused is refused before the fit."""

import argparse
import contextlib
import sys
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gause_bayes as gb
from gause_bayes.base.atomic import WriteError
from gause_bayes.base.checks import check_prob, one_of, whole
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.threads import ignoring
from gause_bayes.cli import files
from gause_bayes.cli.answers import Answer, without_warnings
from gause_bayes.cli.console import BAD_INPUT, FAILED_CHECKS, OK, Console
from gause_bayes.cli.documents import comparison_rows, fit_document, strict
from gause_bayes.cli.numbers import times_of
from gause_bayes.cli.parser import METHODS, MODEL, READING, SAMPLERS, SELECTION, SETTINGS
from gause_bayes.cli.questions import ask, check_questions
from gause_bayes.cli.sources import described, is_saved_fit, read_source
from gause_bayes.cli.values import given, methods_of, model_of
from gause_bayes.cli.wording import flag
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations

#: A script may pass these whatever the method.
_HARMLESS = ("seed", "cores", "progress")


def fit(arguments: argparse.Namespace, console: Console) -> int:
    """Fit one source here, or several in worker processes."""
    method, *others = methods_of([arguments.method or "bayes"])
    if others:
        raise DataError("fit takes one --method. For several, use 'gause-bayes compare'.")
    model, times = model_of(arguments), times_of(arguments.times)
    _prob(arguments)
    _check_settings(arguments, [method])
    if (
        times is not None
        and arguments.out is None
        and not (arguments.json or arguments.combinations)
    ):
        raise DataError("The predictions at --times go to --out or --json. Add one of them.")
    if len(arguments.sources) > 1:
        return _fit_several(arguments, console, method, model)
    data = _read(arguments.sources[0], arguments)
    check_questions(arguments, data, method)
    folder = _folder(arguments, files.FIT_FILES)
    made = _estimate(method, data, model, arguments)
    unsaved = []
    if folder is not None:  # The questions may take far longer than the fit.
        try:
            made.save(folder / files.SAVED_FIT)
        except WriteError as error:
            folder, unsaved = None, [str(error)]
    answer, refusals = _answer(made, method, arguments)
    refusals += unsaved
    if arguments.json:
        console.document(strict(fit_document(answer)))
    else:
        console.result(_text(answer))
    for text in answer.fit.warnings:
        console.warn(FitWarning(text))
    if folder is not None:
        _write_fit(answer, folder, console)
    for text in refusals:
        console.error(text)
    return BAD_INPUT if refusals else OK if answer.ok else FAILED_CHECKS


def _answer(made: Any, method: str, arguments: argparse.Namespace) -> tuple[Answer, list[str]]:
    """With what the flags ask of a fit, and why any of that cannot be answered."""
    prob, times = _prob(arguments), times_of(arguments.times)
    options = given(arguments, [*SETTINGS[method], "workers"]) | {"progress": _progress(arguments)}
    asked, refusals = ask(made, arguments, prob, times, options)
    return Answer(made, prob, times, asked), refusals


def _fit_several(arguments: argparse.Namespace, console: Console, method: str, model: Model) -> int:
    from gause_bayes.many.batch import Plan, run_plan
    from gause_bayes.many.jobs import full_settings, method_name
    from gause_bayes.many.names import file_names, path_names

    names, failures = path_names(arguments.sources), dict[Hashable, str]()
    named: dict[Hashable, Observations] = {}
    for name, source in zip(names, arguments.sources, strict=True):
        try:
            data = _read(source, arguments)
            check_questions(arguments, data, method)
            named[name] = data
        except DataError as error:
            failures[name] = str(error)
    folders = {}
    if top := _folder(arguments, ["summary.csv"]):
        stems = file_names(names)
        folders = {n: files.prepare(top / stems[n], files.FIT_FILES) for n in named}
    plan = Plan(
        method=method_name(method),
        model=model,
        settings=full_settings(method_name(method), given(arguments, SETTINGS[method])),
        seed=arguments.seed,
        executor=None,
        workers=arguments.workers,
        progress=_progress(arguments),
    )
    fits, unsaved = run_plan(named, plan, {n: f / files.SAVED_FIT for n, f in folders.items()})
    failures |= fits.failures
    for key in fits.failures.keys() & folders.keys():
        with contextlib.suppress(OSError):  # It holds the results of an earlier run.
            folders[key].rmdir()
    prob, answers = _prob(arguments), {}
    for key, made in fits.items():
        answers[key], refusals = _answer(made, method, arguments)
        failures |= {key: " ".join(refusals)} if refusals else {}
    if arguments.json:
        documents = {name: fit_document(answer) for name, answer in answers.items()}
        console.document(strict({"fits": documents, "failures": failures}))
    elif answers:
        console.result("\n\n".join(f"== {n} ==\n{_text(a)}" for n, a in answers.items()))
    if fits.reused:
        console.say(f"Reused {len(fits.reused)} fits of an earlier run, from {arguments.out}.")
    if top and answers:
        files.write_table(fits.summary(prob).reset_index(), top / "summary.csv")
        for key in [key for key in answers if key not in unsaved]:
            try:
                _write_fit(answers[key], folders[key], console)
            except DataError as error:
                unsaved[key] = str(error)
    for key, made in fits.items():
        for text in made.warnings:
            console.warn(FitWarning(f"{key}: {text}"))
    for key, reason in (failures | unsaved).items():
        console.error(f"{key}: {reason}")
    if failures or unsaved:
        return BAD_INPUT
    return OK if all(answer.ok for answer in answers.values()) else FAILED_CHECKS


def compare(arguments: argparse.Namespace, console: Console) -> int:
    """Compare methods on one table, or fits that were saved."""
    prob, sources = _prob(arguments), arguments.sources
    methods = methods_of(arguments.method or METHODS)
    saved = {method: f"{method.replace('-', '_')}.nc" for method in methods}
    if all(map(is_saved_fit, sources)):
        settings = [keyword for flags in SETTINGS.values() for keyword in flags]
        if unused := given(arguments, [*READING, *SELECTION, *MODEL, *settings, "method"]):
            raise DataError(f"Saved fits are not fitted again. Drop {flag(next(iter(unused)))}.")
        fits, saved = {str(k): gb.load(source) for k, source in enumerate(sources)}, {}
        _check_names(arguments.names, len(fits))
        folder = _folder(arguments, files.COMPARISON_FILES)
    elif len(sources) > 1:
        raise DataError("compare takes one table, or saved fits. To fit several tables, use fit.")
    else:
        model = model_of(arguments)
        _check_settings(arguments, methods)
        _check_names(arguments.names, len(methods))
        data = _read(sources[0], arguments)
        folder = _folder(arguments, [*files.COMPARISON_FILES, *saved.values()])
        fits = _each_method(methods, data, model, arguments, console)
    comparison = gb.compare(*fits.values(), prob=prob, names=arguments.names)
    answers = {name: Answer(made, prob) for name, made in comparison.fits.items()}
    if arguments.json:
        documents = {name: fit_document(answer) for name, answer in answers.items()}
        table = comparison_rows(comparison)
        console.document(strict({"prob": prob, "table": table, "fits": documents}))
    else:
        quiet = replace(comparison, fits={n: without_warnings(a.fit) for n, a in answers.items()})
        outcomes = [f"{n}: {a.outcomes_text()}" for n, a in answers.items() if a.bayesian]
        inferred = _inferred(next(iter(fits.values())).data) if saved else []
        console.result("\n\n".join([*inferred, repr(quiet), *outcomes]))
    for name, made in comparison.fits.items():
        for text in made.warnings:
            console.warn(FitWarning(f"{name}: {text}"))
    if folder is not None:
        written = [saved[method] for method in fits if method in saved]
        for name, made in zip(written, fits.values(), strict=False):
            made.save(folder / name)
        written += files.write_comparison(comparison, folder)
        console.say(f"Wrote to {folder}: {', '.join(written)}")
    return OK if all(answer.ok for answer in answers.values()) else FAILED_CHECKS


def _each_method(
    methods: Sequence[str],
    data: Observations,
    model: Model,
    arguments: argparse.Namespace,
    console: Console,
) -> dict[str, Any]:
    """A classical method that the user did not ask for is left out if it cannot take the model."""
    fits, refusals = {}, []
    for method in methods:
        try:
            fits[method] = _estimate(method, data, model, arguments)
        except DataError as error:
            if arguments.method or arguments.names or method == "bayes":
                raise
            refusals.append(f"No {method} fit. {error}")
    for text in refusals:
        console.warn(text)
    return fits


def _folder(arguments: argparse.Namespace, names: Sequence[str]) -> Path | None:
    return None if arguments.out is None else files.prepare(arguments.out, names, arguments.sources)


def _check_names(names: Sequence[str] | None, count: int) -> None:
    if names is not None and not len(names) == len(set(names)) == count:
        raise DataError(f"Give --names {count} different names, one for each fit.")


def _prob(arguments: argparse.Namespace) -> float:
    return 0.95 if arguments.prob is None else check_prob(arguments.prob)


def _progress(arguments: argparse.Namespace) -> bool:
    if arguments.progress is None:
        return sys.stderr is not None and sys.stderr.isatty()
    return bool(arguments.progress)


def _check_settings(arguments: argparse.Namespace, methods: Sequence[str]) -> None:
    for method, flags in SETTINGS.items():
        if method not in methods:
            for keyword in given(arguments, [k for k in flags if k not in _HARMLESS]):
                raise DataError(f"{flag(keyword)} is for --method {method}. Drop it, or use that.")
    if arguments.sampler is not None:
        one_of(arguments.sampler, "sampler", SAMPLERS)
    least = {"draws": 1, "chains": 1, "cores": 1, "workers": 1, "tune": 0, "seed": 0, "retries": 0}
    for keyword, value in given(arguments, least).items():
        whole(value, flag(keyword), least[keyword])


def _read(source: str, arguments: argparse.Namespace) -> Observations:
    data = read_source(source, arguments)
    if (times := times_of(getattr(arguments, "times", None))) is not None:
        from gause_bayes.prediction.trajectories import output_times
        from gause_bayes.problem.design import make_design

        output_times(make_design(data, Model(start=arguments.start)), times)
    return data


def _estimate(method: str, data: Observations, model: Model, arguments: argparse.Namespace) -> Any:
    settings = given(arguments, SETTINGS[method])
    if method == "bayes":
        settings["progress"] = _progress(arguments)
    # The fit keeps its warnings, which are printed after the result, where they are seen.
    with ignoring(FitWarning):
        return getattr(gb, f"fit_{method.replace('-', '_')}")(data, model, **settings)


def _inferred(data: Observations) -> list[str]:
    """What the reader inferred, if anything: a misreading must not pass unseen."""
    return [described(data)] if data.notes else []


def _text(answer: Answer) -> str:
    return "\n\n".join([*_inferred(answer.fit.data), str(answer)])


def _write_fit(answer: Answer, folder: Path, console: Console) -> None:
    written = [files.SAVED_FIT, *files.write_fit(answer, folder)]
    console.say(f"Wrote to {folder}: {', '.join(written)}")
    if stale := [n for n in files.FIT_FILES if n not in written and (folder / n).exists()]:
        console.warn(f"In {folder}, these are not from this fit: {', '.join(stale)}.")
