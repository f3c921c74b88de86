"""The commands and their flags. One that is left out is ``None``, for the library's default."""

import argparse
import difflib
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from gause_bayes import __version__
from gause_bayes.cli.console import Console, UsageError, flag
from gause_bayes.equations.forms import GROWTHS, RESPONSES
from gause_bayes.model.model import KINDS, NOISE_NAMES, REPLICATES

METHODS = ("regression", "least-squares", "bayes")
SAMPLERS = ("nutpie", "pymc")
Flags = dict[str, dict[str, Any]]


def _one(metavar: str, text: str, kind: type = str) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "type": kind}


def _several(metavar: str, text: str) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "nargs": "+", "action": _Extend}


def _switch(text: str) -> dict[str, Any]:
    return {"help": text, "action": argparse.BooleanOptionalAction}


class _Extend(argparse.Action):
    """An action that gathers values, and notes the last list, which may end with sources."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or ()), *values])
        if values:
            namespace.last_list = self.dest, len(values) - (self.nargs == "+")


class _Noise(argparse.Action):
    """An action that gathers one name, or pairs. Any other word after them is a source."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        first, *rest = values
        pairs = [word for word in rest if "=" in word and not os.path.exists(word)]
        namespace.noise = [*(namespace.noise or ()), first, *pairs]
        sources = [word for word in rest if word not in pairs]
        namespace.strays = [*getattr(namespace, "strays", ()), *sources]


READING: Flags = {
    "time": _several("COLUMN", "the column of times, the parts of a date, or the times themselves"),
    "species": _several("NAME", "the columns of counts, or in a long table that of the labels"),
    "culture": _several("COLUMN", "the columns that name a culture; '' for one culture"),
    "value": _several("COLUMN", "the column of counts in a long table"),
    "total": _several("COLUMN", "a measure of all species together, such as OD, or a file of it"),
    "relative": _switch("the values are shares or sequencing reads"),
    "present": _several("[CULTURE=]SPECIES", "who lives there, counted or not, as in tube2=a,b"),
    "sd": _several("[SPECIES=]COLUMN", "the known error of each row"),
    "fraction": _several("[SPECIES=]COLUMN", "the share counted in each row, or PART/WHOLE"),
    "attributes": _several("COLUMN", "the columns of treatments and covariates, or a file of them"),
    "samples": _one("FILE", "for an OTU table, the time and the culture of each sample"),
    "ignore": _several("COLUMN", "columns to leave out"),
    "missing": _several("MARK", "further marks for a missing value, such as -999"),
    "together": _switch("whether the species under one culture's label grew together"),
    "percent": _switch("whether whole shares that sum to 100 are percentages, and not reads"),
    "time_unit": _one("UNIT", "second to year; for 5:00, that of the 5; clock for times of day"),
    "log_base": _one("BASE", "10, 2 or e, if the values are logarithms"),
    "sheet": _several("NAME", "sheets of a workbook or objects of an R file, or their numbers"),
    "table": _one("N", "which of several tables in the file, from 1"),
    "dates": _one("ORDER", "dmy, mdy, ymd, my, md or dm"),
    "decimal": _one("MARK", "the decimal mark: . or ,"),
    "encoding": _one("NAME", "the encoding of a text file, such as cp1251"),
}
SELECTION: Flags = {
    "cultures": _several("NAME", "keep only these cultures"),
    "where": _several("TEST", "keep only the cultures that pass, as in medium=oat 'dose<5'"),
    "between": _one("FIRST:LAST", "keep only this window of time, as in 0:16"),
}
MODEL: Flags = {
    "kind": _one("KIND", f"{', '.join(KINDS)} (default: auto)"),
    "equations": _one("FILE", "a text file of your own equations, in place of a kind"),
    "prey": _one("SPECIES", "the prey under predation, if it is not the first species"),
    "response": _one("FORM", f"how predators feed: {', '.join(RESPONSES)} (default: linear)"),
    "growth": _one("FORM", f"self-limitation: {', '.join(GROWTHS)} (default: logistic)"),
    "lag": _switch("estimate a lag before growth begins"),
    "shrinkage": _switch("learn the prior of 20 or more free interactions (default: on)"),
    "signs": _several("LABEL=SIGN", "+1, -1, 0 or free, as in 'a[lynx,lynx]=0'"),
    "priors": _several("LABEL=PRIOR", "as in 'K=between(200,800)' or 'r=HalfNormal(sigma=2)'"),
    "noise": _several("[SPECIES=]NOISE", f"{', '.join(NOISE_NAMES)} (default: auto)")
    | {"action": _Noise},
    "sampled_fraction": _one("SHARE", "the share of the culture that is counted", float),
    "detection_limit": _several("[SPECIES=]LIMIT", "a zero means a value below this"),
    "process_noise": _switch("let log abundance take random shocks (default: auto)"),
    "replicates": _one("HOW", f"whether cultures differ in their rates: {', '.join(REPLICATES)}"),
    "pulses": _several("PULSE", "TIME,SPECIES[,AMOUNT[,CULTURE]], as in 3,Didinium,1"),
    "fixed": _several("LABEL=VALUE", "known values, as in 'K[yeast]=600' or N0=first"),
    "start": _one("TIME", "when N0 applies, if that is before the first count", float),
    "vary": _several("LABEL=FORMULA", "how cultures differ, as in 'r=treatment+(1|culture)'"),
    "transfers": _several("TRANSFER", "TIMES=KEEP[,SPECIES[,CULTURE...]], as in 0:240:48=1/100"),
    "dilution": _one("RATE", "a known rate of washout, or the attribute that holds it"),
    "perturbations": _several("WINDOW", "NAME,START,END[,CULTURE...], as in drug,5,7"),
    "baseline": _several("[SPECIES=]BLANK", "a blank, estimated if not given") | {"nargs": "*"},
}
PLAIN: Flags = {
    "stepwise": {
        "action": "store_const",
        "const": True,
        "help": "process noise, with one step for each gap between samples",
    },
    "plain": {
        "action": "store_const",
        "const": True,
        "help": "errors of counting alone: --no-process-noise --noise sqrt --replicates identical",
    },
}
_SINGULAR = {"transfers": ["--transfer"], "perturbations": ["--perturbation"]}
_PROGRESS: Flags = {"progress": _switch("show progress (default: on a terminal)")}
_LEAST_SQUARES: Flags = {
    "intervals": _one("HOW", "auto (default), hessian or profile"),
    "aliases": _switch("allow curves that cycle between the counts"),
}
SETTINGS: dict[str, Flags] = {
    "bayes": {
        "draws": _one("N", "draws kept from each chain", int),
        "tune": _one("N", "iterations of tuning", int),
        "chains": _one("N", "the number of chains", int),
        "cores": _one("N", "how many cores to use", int),
        "seed": _one("N", "the same seed gives the same result", int),
        "retries": _one("N", "how often to sample again after failing the checks", int),
        "max_time": _one("SECONDS", "stop sampling after so long, and keep the draws", float),
        "sampler": _one("NAME", "nutpie (default), or pymc for pm.sample on the PyMC model"),
        **_PROGRESS,
    },
    "least-squares": _LEAST_SQUARES | _PROGRESS,
    "regression": _PROGRESS,
}
_JSON: Flags = {"json": {"action": "store_true", "help": "print JSON, and nothing else"}}
_OUTPUT: Flags = {
    "prob": _one("P", "the probability of intervals (default: 0.95)", float) | {"default": 0.95},
    "out": _one("DIR", "write tables, figures, a report and the saved fit there"),
    **_JSON,
}
QUESTIONS: Flags = {
    "combinations": _several("A,B,...", "predict a new culture of each list of species"),
    "keystoneness": _switch("how far the others shift when each species is removed"),
    "cross_validate": _switch("fit again without each culture, and forecast it from its start"),
    "folds": _one("N", "cross-validate with only so many refits", int),
    "leave_out": _several("ATTRIBUTE", "cross-validate by groups of cultures, or by 'species'"),
}
PLAN: Flags = {
    "about": _one("LABEL", "outcome (default), or a label such as 'K[yeast]'"),
    "at": _several("NAME=VALUE", "the condition that the question is about"),
    "simulations": _one("N", "how many results of each design (default: 200)", int),
}
DESIGN: Flags = {
    "N0": _several("START", "the start of each culture, as in aurelia=5,caudatum=200"),
    "times": _several("TIME", "when to count; FIRST:LAST:STEP is a range"),
    "replicates": _one("N", "how often each culture is run", int),
    "attributes": _several("NAME=VALUE", "the treatments of these cultures"),
}
_SOURCE = "a file, a data set's name, or - for standard input"
_EPILOG = """examples:
  gause-bayes fit paramecium --kind competition --seed 1 --out results
  gause-bayes fit counts.csv --time day --species moose wolves --method least-squares
  gause-bayes fit cases.csv --equations sir.txt --fixed 'N0[S]=762'
  gause-bayes compare hare_lynx
  gause-bayes plan results/fit.nc

The flags are the keywords of the Python functions, and some messages name them as keywords.

exit status: 0; 2 for bad input; 3 for a fit that finished but failed its checks"""


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one message, like all others."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(
            f"{message[0].upper()}{message[1:].rstrip('.')}. See '{self.prog} --help'."
        )


def _add(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    group = parser.add_argument_group(title)
    for keyword, about in flags.items():
        group.add_argument(flag(keyword), *_SINGULAR.get(keyword, ()), **about)


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(
        prog="gause-bayes",
        description="Fit Lotka-Volterra models, or your own equations, to counts.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"gause-bayes {__version__}")
    group = top.add_subparsers(dest="command", metavar="COMMAND")
    commands = {}
    for name, operands, text in (
        ("fit", " SOURCE [SOURCE ...]", "fit a model to each source"),
        ("compare", " SOURCE [SOURCE ...]", "put methods, or saved fits, side by side"),
        ("plan", " FIT", "compare next experiments, from a saved Bayesian fit"),
        ("read", " SOURCE", "print a table as it was understood"),
        ("datasets", "", "list the example data sets"),
    ):
        commands[name] = group.add_parser(
            name,
            help=text,
            description=f"{text.capitalize()}.",
            usage=f"%(prog)s{operands} [flags]",
            allow_abbrev=False,
        )
    fit, compare, plan, read, datasets = commands.values()
    for command, text in ((fit, _SOURCE), (compare, f"{_SOURCE}; or saved fits"), (read, _SOURCE)):
        command.add_argument("sources", nargs="*", metavar="SOURCE", help=text)
        _add(command, "reading", READING | SELECTION)
    fit.add_argument("--method", **_one("METHOD", f"{', '.join(METHODS)} (default: bayes)"))
    fit.add_argument("--workers", **_one("N", "processes for several sources, or for refits", int))
    compare.add_argument("--method", **_several("METHOD", f"{', '.join(METHODS)} (default: all)"))
    compare.add_argument("--names", **_several("NAME", "a name for each fit"))
    for command in (fit, compare):
        _add(command, "model", PLAIN | MODEL)
        _add(command, "Bayes", SETTINGS["bayes"])
        _add(command, "least squares", _LEAST_SQUARES)
        command.set_defaults(progress=sys.stderr is not None and sys.stderr.isatty())
    times = _several("TIME", "when to predict, for --out and --json; FIRST:LAST:STEP is a range")
    _add(fit, "communities", QUESTIONS)
    log = _switch("a log axis of abundance in fit.png (default: as the counts need)")
    score = _one("SOURCE", "forecast the cultures of another table, and compare with its counts")
    details = {"action": "store_true", "help": "print all estimates, the model and the priors"}
    _add(fit, "output", _OUTPUT | {"details": details, "times": times, "log": log, "score": score})
    _add(compare, "output", _OUTPUT)
    plan.add_argument("sources", nargs="*", metavar="FIT", help="a fit.nc that --out wrote")
    _add(plan, "question", PLAN)
    _add(plan, "a design of your own, in place of the standard ones", DESIGN)
    _add(plan, "output", _OUTPUT | {"out": _one("DIR", "write plan.csv and plan.png there")})
    _add(read, "output", _JSON | {"csv": {"action": "store_true", "help": "print every count"}})
    _add(datasets, "output", _JSON)
    return top, commands


def parse(argv: Sequence[str], console: Console) -> argparse.Namespace:
    """The command and its flags. ``--help`` and ``--version`` print, and raise ``SystemExit``."""
    top, commands = _parsers()
    for parser in (top, *commands.values()):
        # argparse prints through this method alone.
        vars(parser)["_print_message"] = lambda text, file=None: console.result(text.rstrip())
    arguments, rest = top.parse_known_args(argv or ["--help"])
    parser = commands.get(arguments.command, top)
    if unknown := [word for word in rest if word.startswith("-") and word != "-"]:
        actions = parser._actions  # noqa: SLF001
        known = [name for action in actions for name in action.option_strings]
        close = difflib.get_close_matches(unknown[0].partition("=")[0], known, 1, 0.75)
        parser.error(f"there is no flag {unknown[0]}" + (f"; try {close[0]}" if close else ""))
    if arguments.command is None:
        top.error(f"give a command: {', '.join(commands)}")
    if arguments.command == "datasets":
        if rest:
            parser.error(f"datasets takes no source; try 'gause-bayes read {rest[0]}'")
        return arguments
    sources = [*arguments.sources, *getattr(arguments, "strays", ()), *rest]
    arguments.sources = sources or _swallowed_sources(arguments)
    if not arguments.sources and arguments.command != "plan":
        parser.error("give a SOURCE: a file, or one of the names in 'gause-bayes datasets'")
    return arguments


def _swallowed_sources(arguments: argparse.Namespace) -> list[str]:
    """The sources that the last list took, as ``--time`` does in ``fit --time day counts.csv``."""
    keyword, spare = getattr(arguments, "last_list", ("", 0))
    values, sources = getattr(arguments, keyword, []), list[str]()
    while len(sources) < spare and (not sources or os.path.isfile(values[-1])):
        sources.insert(0, values.pop())
    return sources
