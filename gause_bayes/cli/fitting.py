"""The commands ``fit`` and ``compare``. Whatever can be refused is refused before the fit."""

import argparse
import contextlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gause_bayes as gb
from gause_bayes.base.atomic import WriteError
from gause_bayes.base.checks import check_prob, one_of, whole
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.threads import ignoring
from gause_bayes.cli import files
from gause_bayes.cli.answers import SCORE, Answer, comparison_rows, fit_document, strict
from gause_bayes.cli.console import BAD_INPUT, FAILED_CHECKS, OK, Console, UsageError, flag
from gause_bayes.cli.parser import METHODS, MODEL, PLAIN, READING, SAMPLERS, SELECTION, SETTINGS
from gause_bayes.cli.questions import ask, check_questions, has_questions
from gause_bayes.cli.sources import described, is_saved_fit, read_source
from gause_bayes.cli.values import given, methods_of, model_of, times_of
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations

#: A script may pass these whatever the method.
_HARMLESS = ("seed", "cores", "progress")


def fit(arguments: argparse.Namespace, console: Console) -> int:
    """Fit one source here, or several in worker processes."""
    method, *others = methods_of([arguments.method or "bayes"])
    if others:
        raise UsageError("fit takes one --method. For several, use 'gause-bayes compare'.")
    model = model_of(arguments)
    _check_settings(arguments, [method])
    predicts = arguments.out is not None or arguments.json or arguments.combinations
    if times_of(arguments.times) is not None and not predicts:
        raise UsageError("The predictions at --times go to --out or --json. Add one of them.")
    scored = None
    if arguments.score is not None:
        # The flags that choose cultures are for the table that is fitted.
        whole_table = argparse.Namespace(**vars(arguments) | dict.fromkeys(SELECTION))
        scored = read_source(arguments.score, whole_table)
    if len(arguments.sources) > 1:
        return _fit_several(arguments, console, method, model, scored)
    data = _read(arguments.sources[0], arguments)
    check_questions(arguments, data, method)
    folder = _folder(arguments, files.FIT_FILES)
    made = _estimate(method, data, model, arguments)
    # An earlier fit's files stay until all the new ones are written, unless slow work comes first.
    saved, errors = False, list[str | DataError]()
    if folder and (has_questions(arguments) or not (folder / files.SAVED_FIT).exists()):
        try:
            files.save_fit(made.save, folder)
            saved = True
        except WriteError as error:
            folder, errors = None, [error]
    answer, refusals = _answer(made, method, arguments, scored)
    if arguments.json:
        console.document(strict(fit_document(answer)))
    else:
        console.result(_text(answer))
    console.warn_of({"": made})
    for reason in (*refusals, *errors):
        console.error(reason)
    if folder:
        console.wrote(folder, files.write_fit(answer, folder, saved, arguments.progress))
    return BAD_INPUT if refusals or errors else _status([answer])


def _status(answers: Iterable[Answer]) -> int:
    return OK if all(answer.ok for answer in answers) else FAILED_CHECKS


def _answer(
    made: Any, method: str, arguments: argparse.Namespace, scored: Observations | None
) -> tuple[Answer, list[str]]:
    """A fit with what the flags ask of it, and why any of that cannot be answered."""
    prob, times = arguments.prob, times_of(arguments.times)
    asked, refusals = ask(made, arguments, prob, times, _options(arguments, method))
    if scored is not None:
        try:
            asked[SCORE] = made.score(scored, prob)
        except DataError as error:
            refusals.append(f"No score. {error}")
    return Answer(made, prob, times, asked, scored, arguments.log, arguments.details), refusals


def _fit_several(
    arguments: argparse.Namespace,
    console: Console,
    method: str,
    model: Model,
    scored: Observations | None,
) -> int:
    from gause_bayes.fits.batch import make_plan, path_names
    from gause_bayes.many.plans import file_names

    names, named = path_names(arguments.sources), dict[Hashable, Observations]()
    failures: dict[Hashable, str | DataError] = {}
    for name, source in zip(names, arguments.sources, strict=True):
        try:
            data = _read(source, arguments)
            check_questions(arguments, data, method)
            named[name] = data
        except DataError as error:
            failures[name] = error
    folders, stems = {}, file_names(names)
    if top := _folder(arguments, ["summary.csv"]):
        for key in named:
            folders[key] = files.prepare(top / stems[key], files.FIT_FILES, arguments.sources)

    def keep(save: Callable[[Path], object], path: Path) -> None:
        with contextlib.suppress(OSError):  # The table of all the fits is now out of date.
            (path.parent.parent / "summary.csv").unlink()
        files.save_fit(save, path.parent)

    plan = make_plan(method, **_options(arguments, method))
    paths = {key: folder / files.SAVED_FIT for key, folder in folders.items()}
    fits, unsaved = plan.run({key: (data, model) for key, data in named.items()}, paths, keep=keep)
    failures |= fits.failures
    for key in fits.failures.keys() & folders.keys():
        with contextlib.suppress(OSError):  # It holds the results of an earlier run.
            folders[key].rmdir()
    answers = {}
    for key, made in fits.items():
        answers[key], refusals = _answer(made, method, arguments, scored)
        if refusals:
            failures[key] = " ".join(refusals)
    if arguments.json:
        documents = {name: fit_document(answer) for name, answer in answers.items()}
        reasons = {name: str(reason) for name, reason in failures.items()}
        console.document(strict({"fits": documents, "failures": reasons}))
    elif answers:
        console.result("\n\n".join(f"== {n} ==\n{_text(a)}" for n, a in answers.items()))
    if fits.reused:
        console.say(f"Reused {len(fits.reused)} fits of an earlier run, from {arguments.out}.")
    if top and answers:
        files.write_table(fits.summary(arguments.prob).reset_index(), top / "summary.csv")
        for key in [key for key in answers if key not in unsaved]:
            try:
                written = files.write_fit(answers[key], folders[key], True, arguments.progress)
                console.wrote(folders[key], written)
            except DataError as error:
                unsaved[key] = str(error)
    console.warn_of(fits)
    for key, reason in [*failures.items(), *unsaved.items()]:
        console.error(reason, key)
    return BAD_INPUT if failures or unsaved else _status(answers.values())


def compare(arguments: argparse.Namespace, console: Console) -> int:
    """Compare methods on one table, or fits that were saved."""
    prob, sources = arguments.prob, arguments.sources
    methods = methods_of(arguments.method or METHODS)
    saved = {method: f"{method.replace('-', '_')}.nc" for method in methods}
    if all(map(is_saved_fit, sources)):
        settings = [k for flags in SETTINGS.values() for k in flags if k != "progress"]
        if unused := given(arguments, [*READING, *SELECTION, *MODEL, *PLAIN, *settings, "method"]):
            raise UsageError(f"Saved fits are not fitted again. Drop {flag(next(iter(unused)))}.")
        fits, saved = {str(k): gb.load(source) for k, source in enumerate(sources)}, {}
        _check_names(arguments.names, len(fits))
        folder = _folder(arguments, files.COMPARISON_FILES)
    elif len(sources) > 1:
        raise UsageError("compare takes one table, or saved fits. To fit several tables, use fit.")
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
        unwarned = {name: replace(made, warnings=()) for name, made in comparison.fits.items()}
        lasting = {n: a for n, a in answers.items() if a.has_outcomes and a.fit.record.has_long_run}
        outcomes = [f"{name}: {answer.outcomes_text()}" for name, answer in lasting.items()]
        inferred = _inferred(next(iter(fits.values())).data) if saved else []
        console.result(
            "\n\n".join([*inferred, repr(replace(comparison, fits=unwarned)), *outcomes])
        )
    console.warn_of(comparison.fits)
    if folder:
        made = {saved[method]: fits[method] for method in saved if method in fits}
        replaced = [*files.COMPARISON_FILES, *saved.values()]
        written = files.write_comparison(comparison, made, folder, replaced, arguments.progress)
        console.wrote(folder, written)
    return _status(answers.values())


def _each_method(
    methods: Sequence[str],
    data: Observations,
    model: Model,
    arguments: argparse.Namespace,
    console: Console,
) -> dict[str, Any]:
    """The fits by method, less any classical one that was not named and cannot take the model."""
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
    sources = [*arguments.sources, *given(arguments, ["score"]).values()]
    return None if arguments.out is None else files.prepare(arguments.out, names, sources)


def _check_names(names: Sequence[str] | None, count: int) -> None:
    if names is not None and not len(names) == len(set(names)) == count:
        raise UsageError(f"Give --names {count} different names, one for each fit.")


def _options(arguments: argparse.Namespace, method: str) -> dict[str, Any]:
    """The keywords of ``fit_many``, for several sources or for refits."""
    return given(arguments, [*SETTINGS[method], "workers", "progress"])


def _check_settings(arguments: argparse.Namespace, methods: Sequence[str]) -> None:
    check_prob(arguments.prob)
    for method, flags in SETTINGS.items():
        if method not in methods:
            for keyword in given(arguments, [k for k in flags if k not in _HARMLESS]):
                raise UsageError(f"{flag(keyword)} is for --method {method}. Drop it, or use that.")
    if arguments.sampler is not None:
        one_of(arguments.sampler, "sampler", SAMPLERS)
    least = {"draws": 1, "chains": 1, "cores": 1, "workers": 1, "tune": 0, "seed": 0, "retries": 0}
    for keyword, value in given(arguments, least).items():
        whole(value, flag(keyword), least[keyword])


def _read(source: str, arguments: argparse.Namespace) -> Observations:
    data = read_source(source, arguments)
    if (times := times_of(getattr(arguments, "times", None))) is not None:
        from gause_bayes.experiment.design import make_design
        from gause_bayes.prediction.trajectories import output_times

        output_times(make_design(data, Model(start=arguments.start)), times)
    return data


def _estimate(method: str, data: Observations, model: Model, arguments: argparse.Namespace) -> Any:
    settings = given(arguments, SETTINGS[method])
    # The fit keeps its warnings, which are printed after the result, where they are seen.
    with ignoring(FitWarning):
        return getattr(gb, f"fit_{method.replace('-', '_')}")(data, model, **settings)


def _inferred(data: Observations) -> list[str]:
    """What the reader inferred, if anything: a misreading must not pass unseen."""
    return [described(data)] if data.notes else []


def _text(answer: Answer) -> str:
    return "\n\n".join([*_inferred(answer.fit.data), str(answer)])
