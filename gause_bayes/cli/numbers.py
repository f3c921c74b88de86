"""Numbers and times, from the text of flags."""

import math
from collections.abc import Sequence

from gause_bayes.base.errors import DataError

_MOST_TIMES = 100_000


def number_of(text: str, where: str) -> float:
    """A number. ``where`` names its flag, for the message."""
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise DataError(f"{text.strip()!r} in {where} is not a number. Give one, such as 0.5.")


def times_of(texts: Sequence[str] | None, where: str = "--times") -> list[float] | None:
    """Times from numbers and from ranges, which include their last time."""
    if texts is None:
        return None
    times = []
    for text in ",".join(texts).split(","):
        numbers = [number_of(part, where) for part in text.split(":")]
        if len(numbers) == 1:
            times += numbers
            continue
        first, last, step = numbers if len(numbers) == 3 else (0, 0, 0)
        if step <= 0 or not 0 <= (last - first) / step < _MOST_TIMES:
            raise DataError(
                f"{where} {text} is no range. Give FIRST:LAST:STEP, such as 0:30:0.5, with a "
                f"positive step and at most {_MOST_TIMES} times."
            )
        steps = range(int((last - first) / step + 1e-9) + 1)
        times += [float(f"{first + k * step:.15g}") for k in steps]
    return times
