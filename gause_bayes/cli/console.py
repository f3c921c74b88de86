"""Results on stdout and everything else on stderr, whatever state the two are in."""

import contextlib
import io
import json
import logging
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TextIO

from gause_bayes.base.errors import SEE_MANUAL, DataError, FitWarning
from gause_bayes.base.spelling import spelt_for
from gause_bayes.fits.failure import FailedFitWarning

OK, BAD_INPUT, FAILED_CHECKS, INTERRUPTED = 0, 2, 3, 130
#: The library words its messages for Python.
KEYWORDS_ARE_FLAGS = "(Keywords are flags here: lag=True is --lag, gb.fit_bayes is --method bayes.)"

#: In a name, these could move the cursor or recolour the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class UsageError(DataError):
    """Bad input that the command finds itself, and words in its own terms."""


def flag(keyword: str) -> str:
    """The flag of a Python keyword."""
    return "--" + keyword.replace("_", "-")


def as_flags(keywords: Mapping[str, Any]) -> str:
    """Keywords as a shell takes them: ``{"dates": "dmy"}`` becomes ``--dates dmy``."""
    words = []
    for keyword, value in keywords.items():
        words.append(flag(f"no_{keyword}" if value is False else keyword))
        if isinstance(value, Mapping):
            words += [f"{name}={item}" for name, item in value.items()]
        elif isinstance(value, list | tuple):
            words += list(map(str, value)) or [""]
        elif value is not None and not isinstance(value, bool):
            words.append(str(value))
    return shlex.join(words)


def with_flags(message: str | Exception) -> str:
    """An error or a finding, followed by the keywords that it suggests, as flags."""
    suggestions = getattr(message, "figures", {}).get("suggestions", ())
    if isinstance(message, DataError):
        suggestions = message.suggestions
    if suggestions:
        return f"{message} As flags: {'; or '.join(map(as_flags, suggestions))}"
    in_python = isinstance(message, DataError) and not isinstance(message, UsageError | OSError)
    gap = "\n" if "\n" in str(message) else " "  # An error in equations ends with a pointer.
    return f"{message}{gap}{KEYWORDS_ARE_FLAGS}" if in_python else str(message)


@dataclass(frozen=True)
class Console:
    """The command's two streams."""

    out: TextIO | None
    err: TextIO | None

    def result(self, text: str) -> None:
        """Print a result. A reader that has gone, as ``head`` does, stops nothing else."""
        try:
            _write(self.out, text)
        except BrokenPipeError:
            pass
        except OSError as error:
            raise UsageError(f"The result cannot be printed ({error.strerror}).") from None

    def document(self, content: Any) -> None:
        """Print a result as strict JSON, in ASCII."""
        self.result(json.dumps(content, indent=2, allow_nan=False))

    def say(self, text: str) -> None:
        """Print a remark on stderr."""
        with contextlib.suppress(OSError):
            _write(self.err, text)

    def wrote(self, folder: object, names: list[str]) -> None:
        """Say which files were written."""
        self.say(f"Wrote to {folder}: {', '.join(names)}")

    def warn(self, warning: str | Warning) -> None:
        """Print a warning."""
        self.say(f"Warning: {warning}")

    def warn_of(self, fits: Mapping[Any, Any]) -> None:
        """Print the warnings of some fits, each after the name of its fit."""
        for name, fit in fits.items():
            for finding in fit.warnings:
                self.warn(f"{name}: {with_flags(finding)}" if name else with_flags(finding))
        if any(fit.warnings for fit in fits.values()):
            self.say(f"{SEE_MANUAL} {KEYWORDS_ARE_FLAGS}")

    def error(self, error: str | DataError, about: object = "") -> None:
        """Print why something was not done, after the name of the source that it is ``about``."""
        self.say(f"Error: {f'{about}: ' if about else ''}{with_flags(error)}")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    try:
        stream.write(spelt_for(stream, text) + "\n")
        stream.flush()
    except OSError:
        # Otherwise the interpreter meets the same error again as it ends.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


@contextlib.contextmanager
def open_console() -> Iterator[Console]:
    """While it is open, libraries cannot print to stdout, and a warning is one line."""
    console, logger = Console(sys.stdout, sys.stderr), logging.getLogger("gause_bayes")
    aside = sys.stderr or io.StringIO()
    handler, propagate = logging.StreamHandler(aside), logger.propagate
    logger.addHandler(handler)
    logger.propagate = False
    try:
        with contextlib.redirect_stdout(aside), warnings.catch_warnings():
            warnings.simplefilter("default", FitWarning)
            warnings.simplefilter("ignore", FailedFitWarning)
            warnings.showwarning = lambda message, *_, **__: console.warn(message)
            yield console
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
