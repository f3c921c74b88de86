"""The command ``plan``."""

import argparse
import contextlib
from collections.abc import Iterable
from typing import Any

import gause_bayes as gb
from gause_bayes.base.atomic import atomic_files
from gause_bayes.base.errors import FitWarning
from gause_bayes.base.threads import ignoring
from gause_bayes.cli import files
from gause_bayes.cli.answers import strict
from gause_bayes.cli.console import FAILED_CHECKS, OK, Console, UsageError
from gause_bayes.cli.parser import DESIGN
from gause_bayes.cli.sources import is_saved_fit
from gause_bayes.cli.values import fields_of, given, times_of

_TABLE, _FIGURE = _FILES = "plan.csv", "plan.png"


def plan(arguments: argparse.Namespace, console: Console) -> int:
    """Compare the standard designs, or judge the one that the flags describe."""
    if len(arguments.sources) != 1 or not is_saved_fit(arguments.sources[0]):
        raise UsageError(
            "plan takes one saved fit. Make it with 'gause-bayes fit SOURCE --out DIR'."
        )
    designs, fit = _designs(arguments), gb.load(arguments.sources[0])
    if not hasattr(fit, "plan"):
        raise UsageError(
            f"A plan needs a posterior, not a fit by {fit.method}. Use --method bayes."
        )
    folder = None if arguments.out is None else files.prepare(arguments.out, _FILES)
    asked: Any = fit.at(**_pairs(arguments.at, "--at")) if arguments.at else fit
    keywords = given(arguments, ["about", "prob", "simulations"])
    table = asked.plan(designs, **keywords)
    described = {name: str(table.attrs["designs"][name]) for name in table.index}
    if arguments.json:
        about = {"about": arguments.about or "outcome", "ok": not fit.failure}
        parts = {"plan": table.reset_index(), "designs": described}
        console.document(strict(about | parts | {"warnings": table.attrs["warnings"]}))
    else:
        lines = [f"{name}: {text}" for name, text in described.items()]
        text = table.rename_axis(None).to_string(float_format="{:.3f}".format)
        console.result("\n".join([text, "", *lines]))
    if fit.failure:
        console.warn(f"{fit.failure}, so do not rely on this plan.")
    if folder:
        with atomic_files(folder, _FILES) as staging, ignoring(FitWarning):
            files.write_table(table.reset_index(), staging / _TABLE)
            files.write_figure(lambda: asked.plot_plan(designs, **keywords), staging / _FIGURE)
        console.wrote(folder, list(_FILES))
    return FAILED_CHECKS if fit.failure else OK


def _designs(arguments: argparse.Namespace) -> dict[str, Any] | None:
    if not given(arguments, DESIGN):
        return None
    if not (arguments.N0 and arguments.times):
        raise UsageError("A design needs --N0 and --times, as in --N0 yeast=10 --times 0:12:1.")
    design = gb.Design(
        [_pairs(fields_of(text), "--N0") for text in arguments.N0],  # type: ignore[arg-type]
        times_of(arguments.times) or [],
        attributes=_pairs(arguments.attributes or (), "--attributes"),
        **given(arguments, ["replicates"]),
    )
    return {"your design": design}


def _pairs(texts: Iterable[str], flag: str) -> dict[str, Any]:
    """Each ``NAME=VALUE``, with the value as a number if it is one."""
    pairs: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise UsageError(f"{text!r} in {flag} is not NAME=VALUE. Give the name as well.")
        pairs[name] = value
        with contextlib.suppress(ValueError):
            pairs[name] = float(value)
    return pairs
