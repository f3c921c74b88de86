"""The flags for communities: combinations, keystoneness and cross-validation."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gause_bayes.base.arrays import positions
from gause_bayes.base.errors import DataError
from gause_bayes.cli.events import fields_of
from gause_bayes.observations.core import Observations

#: The names of the answers, which are also those of their files and of their keys in JSON.
COMBINATIONS, KEYSTONENESS, VALIDATION = "combinations", "keystoneness", "cross_validation"


def _validates(arguments: argparse.Namespace) -> bool:
    implied = arguments.folds is not None or arguments.leave_out is not None
    return bool(implied if arguments.cross_validate is None else arguments.cross_validate)


def check_questions(arguments: argparse.Namespace, data: Observations, method: str) -> None:
    """Refuse, before the fit, what is sure to have no answer."""
    for text in arguments.combinations or ():
        if not positions(fields_of(text), data.species, "species"):
            raise DataError("One of --combinations is empty. Give species, as in a,b,c.")
    if arguments.keystoneness and method != "bayes":
        raise DataError("--keystoneness is for --method bayes. Drop it, or use that.")
    if _validates(arguments):
        from gause_bayes.many.folds import make_folds

        make_folds(data, arguments.folds, arguments.leave_out)


def ask(
    fit: Any,
    arguments: argparse.Namespace,
    prob: float,
    times: list[float] | None,
    options: Mapping[str, Any],
) -> tuple[dict[str, Any], list[str]]:
    """The answers by name, and the reasons for any that have none. ``options`` are for refits."""
    wanted: dict[str, Callable[[], Any]] = {}
    if arguments.combinations:
        wanted[COMBINATIONS] = lambda: _each_condition(
            fit, lambda one: _combinations(one, arguments.combinations, times, prob)
        )
    if arguments.keystoneness:
        wanted[KEYSTONENESS] = lambda: _each_condition(
            fit, lambda one: one.keystoneness(prob).reset_index()
        )
    if _validates(arguments):
        wanted[VALIDATION] = lambda: fit.cross_validate(
            arguments.folds, by=arguments.leave_out, prob=prob, **options
        )
    found, refusals = {}, []
    for name, answer in wanted.items():
        try:
            found[name] = answer()
        except DataError as error:
            refusals.append(f"No {name.replace('_', '-')}. {error}")
    return found, refusals


def _combinations(fit: Any, texts: list[str], times: Any, prob: float) -> pd.DataFrame:
    each = [fit.predict(times, prob, N0=fields_of(text)).assign(culture=text) for text in texts]
    return pd.concat(each, ignore_index=True).rename(columns={"culture": "combination"})


def _each_condition(fit: Any, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """The table, after a ``condition`` if a posterior has several."""
    scenarios = fit.record.scenarios
    if fit.record.posterior is None or not scenarios[0].condition:
        return table_of(fit)
    each = {one.title: table_of(fit.at(**one.condition)) for one in scenarios}
    return pd.concat(each, names=["condition"]).reset_index(level=0).reset_index(drop=True)


def asked_texts(asked: Mapping[str, Any], prob: float) -> list[str]:
    """A block of text for each answer."""
    headings = {
        COMBINATIONS: "New cultures, started at the usual inocula",
        KEYSTONENESS: "Keystoneness: the shift of the others, from 0 to 1, when each is removed",
    }
    texts = []
    for name, found in asked.items():
        if name == VALIDATION:
            texts.append(repr(replace(found, warnings=())))
        else:
            table = found.to_string(index=False, float_format="{:.4g}".format, max_rows=200)
            notes = [f"Note: {note}" for note in found.attrs.get("notes", ())]
            texts.append(
                "\n".join([f"{headings[name]}, with {100 * prob:g}% intervals", table, *notes])
            )
    return texts


def asked_document(asked: Mapping[str, Any]) -> dict[str, Any]:
    """What the answers add to a fit's JSON."""
    document = dict(asked)
    if (found := asked.get(VALIDATION)) is not None:
        parts = {name: getattr(found, name) for name in ("table", "failures", "notes", "warnings")}
        document[VALIDATION] = {
            "summary": found.summary(),
            "refits": found.refits.reset_index(),
            **parts,
        }
    return document
