"""Text that any console can print. Windows' code pages lack signs such as the square root."""

import sys
from typing import TextIO

_IN_ASCII = {
    **{"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~"},
    **{"√": "sqrt ", "Σ": "sum", "²": "^2", "±": "+-", "→": "->", "…": "...", "∞": "inf"},
    **{"α": "alpha", "β": "beta", "σ": "sigma", "ρ": "rho", "\u0302": "-hat", "′": "'"},
    **{"“": '"', "”": '"'},
}


def spelt_for(stream: TextIO | None, text: str) -> str:
    """The text, with each sign that the stream cannot encode spelt out in ASCII."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    lacking = [sign for sign in set(text) if not sign.encode(encoding, "ignore")]
    return text.translate({ord(x): _IN_ASCII.get(x) or ascii(x)[1:-1] for x in lacking})


def printed(result: object) -> str:
    """The ``repr`` of a result, as standard output can take it. It serves as a ``__str__``."""
    return spelt_for(sys.stdout, repr(result))


class Printable(str):
    """Text that ``print`` spells for the console, and that a prompt shows without quotes."""

    __slots__ = ()
    __str__ = printed

    def __repr__(self) -> str:
        return str.__str__(self)
