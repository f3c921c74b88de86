"""Results on stdout and everything else on stderr, whatever state the two are in."""

import contextlib
import io
import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TextIO

from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.cli.wording import with_flags

OK, BAD_INPUT, FAILED_CHECKS, INTERRUPTED = 0, 2, 3, 130

_IN_ASCII = {
    **{"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~"},
    **{"√": "sqrt ", "Σ": "sum", "²": "^2", "±": "+-", "→": "->", "…": "...", "∞": "inf"},
    **{"α": "alpha", "β": "beta", "σ": "sigma", "\u0302": "-hat", "′": "'"},
}
#: In a name, these could move the cursor or recolour the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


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
            raise DataError(f"The result cannot be printed ({error.strerror}).") from None

    def document(self, content: Any) -> None:
        """Print a result as strict JSON, in ASCII."""
        self.result(json.dumps(content, indent=2, allow_nan=False))

    def say(self, text: str) -> None:
        """Print a remark on stderr."""
        with contextlib.suppress(OSError):
            _write(self.err, text)

    def warn(self, doubt: str | Warning) -> None:
        """Print a reason for doubt."""
        self.say(f"Warning: {with_flags(str(doubt))}")

    def error(self, text: str) -> None:
        """Print why something was not done."""
        self.say(f"Error: {with_flags(text)}")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    text = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    spellings = {ord(sign): _spelling(sign, encoding) for sign in set(text)}
    try:
        stream.write(text.translate(spellings) + "\n")
        stream.flush()
    except OSError:
        # Otherwise the interpreter meets the same error again as it ends.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _spelling(sign: str, encoding: str) -> str:
    try:
        sign.encode(encoding)
    except UnicodeError:
        return _IN_ASCII.get(sign) or ascii(sign)[1:-1]
    return sign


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
            warnings.showwarning = lambda message, *_, **__: console.warn(message)
            yield console
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
