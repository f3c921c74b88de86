"""The text of flags, as the values that the library takes."""

import argparse
import contextlib
import operator
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

from gause_bayes.base.errors import DataError
from gause_bayes.cli.events import fields_of, perturbation_of, pulse_of, transfer_of
from gause_bayes.cli.numbers import number_of
from gause_bayes.cli.parser import METHODS, MODEL
from gause_bayes.model.model import FIRST, Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.attributes import level_name

_SIGNS = {"+": 1, "+1": 1, "1": 1, "-": -1, "-1": -1, "0": 0, "free": "free"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SWITCHES = {"true": True, "false": False}
Value = TypeVar("Value")


def given(arguments: argparse.Namespace, keywords: Iterable[str]) -> dict[str, Any]:
    """Those of the flags that the user gave."""
    return {k: value for k in keywords if (value := getattr(arguments, k, None)) is not None}


def model_of(arguments: argparse.Namespace) -> Model:
    """The model that the flags describe."""
    fields = given(arguments, MODEL)
    for keyword, convert in (
        ("signs", lambda texts: dict(map(_sign, texts))),
        ("priors", lambda texts: dict(map(_prior, texts))),
        ("fixed", lambda texts: dict(map(_fixed, texts))),
        ("vary", lambda texts: dict(map(_formula, texts))),
        ("pulses", lambda texts: list(map(pulse_of, texts))),
        ("transfers", lambda texts: list(map(transfer_of, texts))),
        ("perturbations", lambda texts: list(map(perturbation_of, texts))),
        ("kind", lambda text: text.replace("-", "_")),
        ("noise", _noise),
        ("dilution", _dilution),
        ("baseline", _baseline),
        ("detection_limit", _limits),
    ):
        if keyword in fields:
            fields[keyword] = convert(fields[keyword])
    return Model(**fields)


def methods_of(texts: Sequence[str]) -> list[str]:
    """The distinct methods named, in the command line's spelling."""
    names = [part.strip().replace("_", "-") for text in texts for part in text.split(",")]
    for name in names:
        if name not in METHODS:
            raise DataError(f"Unknown method {name!r}. Choose from: {', '.join(METHODS)}.")
    return list(dict.fromkeys(names))


def _sign(text: str) -> tuple[str, Any]:
    label, _, sign = (part.strip() for part in text.rpartition("="))
    if not label or sign not in _SIGNS:
        raise DataError(
            f"--signs {text!r} is not LABEL=SIGN. Give +1, -1, 0 or free, as in 'a[lynx,lynx]=0'."
        )
    return label, _SIGNS[sign]


def _fixed(text: str) -> tuple[str, float | str]:
    label, _, value = (part.strip() for part in text.rpartition("="))
    if not label:
        raise DataError(f"--fixed {text!r} is not LABEL=VALUE. Give 'K[yeast]=600', or N0=first.")
    return label, value if value == FIRST else number_of(value, f"--fixed {text!r}")


def _formula(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"(\s*\w+\s*(?:\[.*?\])?)\s*[=~](.*)", text, re.DOTALL)):
        raise DataError(
            f"--vary {text!r} is not LABEL=FORMULA. Give each in quotes, as in "
            "'r=treatment + (1|culture)'."
        )
    return found[1].strip(), found[2].strip()


def selection_of(text: str) -> dict[str, Any]:
    """One of ``--where``, as a keyword of ``select``."""
    if not (found := re.fullmatch(r"(.+?)(<=|>=|!=|==?|<|>)(.+)", text)):
        raise DataError(f"--where {text!r} is no test. Give medium=oat, dose=1,2 or 'dose<5'.")
    name, sign, value = (part.strip() for part in found.groups())
    if sign in _ORDERS:
        limit = number_of(value, f"--where {text!r}")
        return {name: lambda level: isinstance(level, float) and _ORDERS[sign](level, limit)}
    names = {value, *(part.strip() for part in value.split(","))}
    for part in list(names):
        with contextlib.suppress(ValueError):
            names.add(level_name(float(part)))
    return {name: lambda level: (level_name(level) in names) != (sign == "!=")}


def _prior(text: str) -> tuple[str, Prior]:
    found = re.fullmatch(r"(.+)=\s*(\w+)\s*\(([^()]*)\)\s*", text)
    if found:
        label, name, inside = found.groups()
        pairs = [part.rpartition("=") for part in inside.split(",") if part.strip()]
        values = [(key.strip(), number_of(value, f"--priors {text!r}")) for key, _, value in pairs]
        plain, named = [v for key, v in values if not key], {key: v for key, v in values if key}
        try:
            if name == "between":
                return label.strip(), Prior.between(*plain, **named)
            if not plain:
                return label.strip(), Prior(name, **named)
        except TypeError:
            pass
    raise DataError(
        f"--priors {text!r} is not LABEL=PRIOR. Give a range, as in 'K=between(200,800)', or a "
        "distribution with its parameters named, as in 'r[hare]=LogNormal(mu=0,sigma=1)'. "
        "To hold it at one value, use --fixed."
    )


def _noise(texts: Sequence[str]) -> str | dict[str, str]:
    pairs = [text.rpartition("=") for text in texts]
    noises = {name.strip(): noise.strip().replace("-", "_") for name, _, noise in pairs}
    return _for_all_or_each(noises, "--noise one name, or SPECIES=NOISE")


def _dilution(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _baseline(texts: Sequence[str]) -> bool | float | dict[str, bool | float]:
    blanks: dict[str, bool | float] = {} if texts else {"": True}
    for text in texts:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if value.casefold() in _SWITCHES:
            blanks[name] = _SWITCHES[value.casefold()]
        elif equals or re.match(r"[+-]?\.?\d", value):
            blanks[name] = number_of(value, "--baseline")
        else:
            blanks[value] = True
    return _for_all_or_each(blanks, "--baseline nothing, one number, or SPECIES[=BLANK]")


def _for_all_or_each(by_name: dict[str, Value], forms: str) -> Value | dict[str, Value]:
    """The one value that has no name, or else the values by species."""
    if "" in by_name and len(by_name) > 1:
        raise DataError(f"Give {forms} for each species.")
    return by_name.get("", by_name)


def columns_of(texts: Sequence[str], flag: str) -> list[str] | dict[str, str]:
    """``--sd`` or ``--fraction``: columns in order, or by species."""
    if not any("=" in text for text in texts):
        return list(texts)
    if not all("=" in text for text in texts):
        raise DataError(f"Give {flag} only columns, or SPECIES=COLUMN for each species.")
    pairs = [text.partition("=") for text in texts]
    return {name.strip(): column.strip() for name, _, column in pairs}


def presence_of(texts: Sequence[str]) -> dict[str, list[str]]:
    """``--present``. Species that follow no ``CULTURE=`` live in every culture."""
    present: dict[str, list[str]] = {}
    for before, text in pairwise(["", *texts]):
        if "=" in before and "=" not in text:
            raise DataError(
                f"In --present, it is unclear where {text!r} lives. Join the species of a culture "
                "with commas, as in tube2=a,b, and put those of every culture first."
            )
        culture, _, names = text.rpartition("=")
        present.setdefault(culture.strip(), []).extend(fields_of(names))
    return present


def _limits(texts: Sequence[str]) -> float | dict[str, float]:
    pairs = [text.rpartition("=") for text in texts]
    limits = {name.strip(): number_of(value, "--detection-limit") for name, _, value in pairs}
    if "" not in limits:
        return limits
    if len(texts) > 1:
        raise DataError("Give --detection-limit one number, or SPECIES=LIMIT for each species.")
    return limits[""]
