"""The text of flags, as the values that the library takes."""

import argparse
import contextlib
import csv
import math
import operator
import os
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import chardet

from gause_bayes.base.errors import DataError
from gause_bayes.cli.console import UsageError, flag
from gause_bayes.cli.parser import METHODS, MODEL, READING
from gause_bayes.equations.user import Equations
from gause_bayes.model.events import Perturbation, Pulse, Transfer
from gause_bayes.model.model import FIRST, STEPWISE, Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.attributes import level_name

_SIGNS = {"+": 1, "+1": 1, "1": 1, "-": -1, "-1": -1, "0": 0, "free": "free"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SWITCHES = {"true": True, "false": False}
_MOST_TIMES = 100_000
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def given(arguments: argparse.Namespace, keywords: Iterable[str]) -> dict[str, Any]:
    """The values of those ``keywords`` whose flags the user gave."""
    return {k: value for k in keywords if (value := getattr(arguments, k, None)) is not None}


def model_of(arguments: argparse.Namespace) -> Model:
    """The model that the flags describe."""
    converters: dict[str, Callable[[Any], Any]] = {
        "signs": lambda texts: dict(map(_sign, texts)),
        "priors": lambda texts: dict(map(_prior, texts)),
        "fixed": lambda texts: dict(map(_fixed, texts)),
        "vary": lambda texts: dict(map(_formula, texts)),
        "pulses": lambda texts: list(map(_pulse, texts)),
        "transfers": lambda texts: list(map(_transfer, texts)),
        "perturbations": lambda texts: list(map(_perturbation, texts)),
        "kind": lambda text: text.replace("-", "_"),
        "noise": lambda texts: _by_species("noise", map(_noise, texts)),
        "baseline": lambda texts: _by_species("baseline", map(_blank, texts)) if texts else True,
        "detection_limit": lambda texts: _by_species("detection_limit", map(_limit, texts)),
        "dilution": _dilution,
    }
    fields = {
        k: converters[k](v) if k in converters else v for k, v in given(arguments, MODEL).items()
    }
    if "equations" in fields:
        if "kind" in fields:
            raise UsageError("--equations takes the place of --kind. Drop one of them.")
        fields["kind"] = _equations(fields.pop("equations"))
    if arguments.stepwise:
        fields["process_noise"] = STEPWISE
    return (Model.plain if arguments.plain else Model)(**fields)


def _equations(path: str) -> Equations:
    """The equations in a text file."""
    try:
        content = Path(path).expanduser().read_bytes()
        encoding = chardet.detect(content, include_encodings=_ENCODINGS, compat_names=False)[
            "encoding"
        ]
        return Equations(content.decode(encoding or "utf-8"))
    except OSError as error:
        raise UsageError(
            f"--equations {path!r} cannot be opened ({error.strerror}). Give the name of a text "
            "file that has one equation to a line."
        ) from None
    except UnicodeError:
        raise UsageError(f"{path} is not plain text. Save the equations as UTF-8 text.") from None
    except DataError as error:
        raise UsageError(f"{path}: {error}") from None


def reading_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``read`` that the flags give."""
    keywords = given(arguments, READING)
    if len(named := keywords.get("attributes", ())) == 1 and os.path.isfile(named[0]):
        keywords["attributes"] = Path(named[0])
    if (named := keywords.get("total")) and os.path.isfile(named[0]):
        keywords["total"] = [Path(named[0]), *named[1:]]
    for keyword in keywords.keys() & {"sd", "fraction"}:
        keywords[keyword] = _columns(keyword, keywords[keyword])
    if "present" in keywords:
        keywords["present"] = _presence(keywords["present"])
    times = keywords.get("time", ())
    if len(times) == 1 and re.fullmatch(r"[\d.e+-]+([,:][\d.e+-]+)+", times[0]):
        keywords["time"] = times_of(times)
    return keywords


def methods_of(texts: Sequence[str]) -> list[str]:
    """The distinct methods named, in the command line's spelling."""
    names = [part.strip().replace("_", "-") for text in texts for part in text.split(",")]
    for name in names:
        if name not in METHODS:
            raise UsageError(f"Unknown method {name!r}. Choose from: {', '.join(METHODS)}.")
    return list(dict.fromkeys(names))


def selection_of(text: str) -> dict[str, Any]:
    """One test of ``--where``, as a keyword of ``select``."""
    if not (match := re.fullmatch(r"(.+?)(<=|>=|!=|==?|<|>)(.+)", text)):
        raise UsageError(f"--where {text!r} is no test. Give medium=oat, dose=1,2 or 'dose<5'.")
    name, sign, value = (part.strip() for part in match.groups())
    if sign in _ORDERS:
        limit = _number(value, "where")
        return {name: lambda level: isinstance(level, float) and _ORDERS[sign](level, limit)}
    names = {value, *(part.strip() for part in value.split(","))}
    for part in list(names):
        with contextlib.suppress(ValueError):
            names.add(level_name(float(part)))
    return {name: lambda level: (level_name(level) in names) != (sign == "!=")}


def times_of(texts: Sequence[str] | None, keyword: str = "times") -> list[float] | None:
    """Times from numbers and from ranges, which include their last time."""
    if texts is None:
        return None
    times = []
    for text in ",".join(texts).split(","):
        numbers = [_number(part, keyword) for part in text.split(":")]
        if len(numbers) == 1:
            times += numbers
            continue
        first, last, step = numbers if len(numbers) == 3 else (0, 0, 0)
        if step <= 0 or not 0 <= (last - first) / step < _MOST_TIMES:
            raise UsageError(
                f"{flag(keyword)} {text} is no range. Give FIRST:LAST:STEP, such as 0:30:0.5, with "
                f"a positive step and at most {_MOST_TIMES} times."
            )
        steps = range(int((last - first) / step + 1e-9) + 1)
        times += [float(f"{first + k * step:.15g}") for k in steps]
    return times


def fields_of(text: str) -> list[str]:
    """The parts between commas, which may be quoted as in a row of CSV."""
    return [part.strip() for part in next(csv.reader([" ".join(text.split())]), [])]


def _number(text: str, keyword: str) -> float:
    with contextlib.suppress(ValueError):
        if not math.isnan(value := float(text)):
            return value
    raise UsageError(f"{text.strip()!r} in {flag(keyword)} is not a number. Give one, such as 0.5.")


def _malformed(keyword: str, text: str, more: str = "") -> UsageError:
    """The error for a value of a model's flag, which repeats that flag's help."""
    form, about = MODEL[keyword]["metavar"], MODEL[keyword]["help"]
    return UsageError(f"{flag(keyword)} {text!r} is not {form}: {about}.{more}")


def _pair(text: str) -> tuple[str, str]:
    """The name before the last ``=``, which is empty if there is none, and the value after it."""
    name, _, value = text.rpartition("=")
    return name.strip(), value.strip()


def _by_species(keyword: str, pairs: Iterable[tuple[str, Any]]) -> Any:
    """The one value that has no name, or else the values by species."""
    names, values = zip(*pairs, strict=True)
    if "" in names and len(names) > 1:
        raise UsageError(f"Give {flag(keyword)} one value, or SPECIES=VALUE for each species.")
    return values[0] if "" in names else dict(zip(names, values, strict=True))


def _sign(text: str) -> tuple[str, Any]:
    label, sign = _pair(text)
    if not label or sign not in _SIGNS:
        raise _malformed("signs", text)
    return label, _SIGNS[sign]


def _fixed(text: str) -> tuple[str, float | str]:
    label, value = _pair(text)
    if not label:
        raise _malformed("fixed", text)
    return label, value if value == FIRST else _number(value, "fixed")


def _formula(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"(\s*\w+\s*(?:\[.*?\])?)\s*[=~](.*)", text, re.DOTALL)):
        raise _malformed("vary", text)
    return match[1].strip(), match[2].strip()


def _prior(text: str) -> tuple[str, Prior]:
    if match := re.fullmatch(r"(.+)=\s*(\w+)\s*\(([^()]*)\)\s*", text):
        label, name, inside = match.groups()
        pairs = [_pair(part) for part in inside.split(",") if part.strip()]
        plain = [_number(value, "priors") for key, value in pairs if not key]
        named = {key: _number(value, "priors") for key, value in pairs if key}
        with contextlib.suppress(TypeError):
            if name == "between":
                return label.strip(), Prior.between(*plain, **named)
            if not plain:
                return label.strip(), Prior(name, **named)
    more = " A distribution needs its parameters named. To hold it at one value, use --fixed."
    raise _malformed("priors", text, more)


def _noise(text: str) -> tuple[str, str]:
    species, noise = _pair(text)
    return species, noise.replace("-", "_")


def _limit(text: str) -> tuple[str, float]:
    species, limit = _pair(text)
    return species, _number(limit, "detection_limit")


def _blank(text: str) -> tuple[str, bool | float]:
    """A species and its blank. A species alone has its blank estimated."""
    species, value = _pair(text)
    if value.casefold() in _SWITCHES:
        return species, _SWITCHES[value.casefold()]
    if "=" in text or re.match(r"[+-]?\.?\d", value):
        return species, _number(value, "baseline")
    return value, True


def _dilution(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pulse(text: str) -> Pulse:
    if not 2 <= len(parts := fields_of(text)) <= 4:
        raise _malformed("pulses", text, " Without an amount, that is estimated.")
    time, species, amount, culture = [*parts, "", ""][:4]
    size = _number(amount, "pulses") if amount else None
    return Pulse(_number(time, "pulses"), species, size, culture or None)


def _transfer(text: str) -> Transfer:
    times, _, rest = text.partition("=")
    keep, species, *cultures = [*fields_of(rest), "", ""]
    part, slash, whole = keep.partition("/")
    divisor = _number(whole, "transfers") if slash else 1
    if not (times.strip() and keep and divisor):
        raise _malformed("transfers", text, " KEEP is the share that stays.")
    return Transfer(
        times_of(re.split(r"[,\s]+", times.strip()), "transfers"),
        _number(part, "transfers") / divisor,
        species or None,
        list(filter(None, cultures)) or None,
    )


def _perturbation(text: str) -> Perturbation:
    if len(parts := fields_of(text)) < 3 or not parts[0]:
        raise _malformed("perturbations", text)
    start, end = (_number(part, "perturbations") for part in parts[1:3])
    return Perturbation(parts[0], start, end, list(filter(None, parts[3:])) or None)


def _columns(keyword: str, texts: Sequence[str]) -> list[str] | dict[str, str]:
    """The columns of ``--sd`` or ``--fraction``, in order or by species."""
    if not any("=" in text for text in texts):
        return list(texts)
    if not all("=" in text for text in texts):
        raise UsageError(f"Give {flag(keyword)} only columns, or SPECIES=COLUMN for each species.")
    pairs = [text.partition("=") for text in texts]
    return {name.strip(): column.strip() for name, _, column in pairs}


def _presence(texts: Sequence[str]) -> dict[str, list[str]]:
    """The species of each culture. Those that follow no ``CULTURE=`` live in every culture."""
    present: dict[str, list[str]] = {}
    for before, text in pairwise(["", *texts]):
        if "=" in before and "=" not in text:
            raise UsageError(
                f"In --present, it is unclear where {text!r} lives. Join the species of a culture "
                "with commas, as in tube2=a,b, and put those of every culture first."
            )
        culture, names = _pair(text)
        present.setdefault(culture, []).extend(fields_of(names))
    return present
