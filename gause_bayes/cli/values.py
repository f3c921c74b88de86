"""The text of flags, as the values that the library takes."""

import argparse
import contextlib
import csv
import math
import operator
import re
from collections.abc import Iterable, Sequence
from typing import Any

from gause_bayes.base.errors import DataError
from gause_bayes.cli.parser import METHODS, MODEL
from gause_bayes.model.events import Pulse
from gause_bayes.model.model import FIRST, Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.attributes import level_name

_SIGNS = {"+": 1, "+1": 1, "1": 1, "-": -1, "-1": -1, "0": 0, "free": "free"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_TIMES = 100_000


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
        ("pulses", lambda texts: list(map(_pulse, texts))),
        ("detection_limit", _limits),
    ):
        if keyword in fields:
            fields[keyword] = convert(fields[keyword])
    for keyword in fields.keys() & {"kind", "noise"}:
        fields[keyword] = fields[keyword].replace("-", "_")
    return Model(**fields)


def methods_of(texts: Sequence[str]) -> list[str]:
    """The distinct methods named, in the command line's spelling."""
    names = [part.strip().replace("_", "-") for text in texts for part in text.split(",")]
    for name in names:
        if name not in METHODS:
            raise DataError(f"Unknown method {name!r}. Choose from: {', '.join(METHODS)}.")
    return list(dict.fromkeys(names))


def times_of(texts: Sequence[str] | None) -> list[float] | None:
    """Times from numbers and from ranges, which include their last time."""
    if texts is None:
        return None
    times = []
    for text in ",".join(texts).split(","):
        numbers = [_number(part, "--times") for part in text.split(":")]
        if len(numbers) == 1:
            times += numbers
            continue
        first, last, step = numbers if len(numbers) == 3 else (0, 0, 0)
        if step <= 0 or not 0 <= (last - first) / step < _MOST_TIMES:
            raise DataError(
                f"--times {text} is no range. Give FIRST:LAST:STEP, such as 0:30:0.5, with a "
                f"positive step and at most {_MOST_TIMES} times."
            )
        steps = range(int((last - first) / step + 1e-9) + 1)
        times += [float(f"{first + k * step:.15g}") for k in steps]
    return times


def _number(text: str, where: str) -> float:
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise DataError(f"{text.strip()!r} in {where} is not a number. Give one, such as 0.5.")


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
    return label, value if value == FIRST else _number(value, f"--fixed {text!r}")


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
        limit = _number(value, f"--where {text!r}")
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
        values = [(key.strip(), _number(value, f"--priors {text!r}")) for key, _, value in pairs]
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


def _pulse(text: str) -> Pulse:
    parts = [part.strip() for part in next(csv.reader([" ".join(text.split())]), [])]
    if not 2 <= len(parts) <= 4:
        raise DataError(
            f"--pulses {text!r} is not TIME,SPECIES[,AMOUNT[,CULTURE]]. Give '3,Didinium,1', or "
            "'3,Didinium' to estimate the amount."
        )
    time, species, amount, culture = [*parts, "", ""][:4]
    size = _number(amount, "--pulses") if amount else None
    return Pulse(_number(time, "--pulses"), species, size, culture or None)


def _limits(texts: Sequence[str]) -> float | dict[str, float]:
    pairs = [text.rpartition("=") for text in texts]
    limits = {name.strip(): _number(value, "--detection-limit") for name, _, value in pairs}
    if "" not in limits:
        return limits
    if len(texts) > 1:
        raise DataError("Give --detection-limit one number, or SPECIES=LIMIT for each species.")
    return limits[""]
