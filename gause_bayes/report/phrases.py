"""Numbers and lists, as a report writes them."""

import math
from collections.abc import Sequence

import numpy as np


def number(value: float, digits: int = 3) -> str:
    """Rounded for reading, with a true minus sign. A missing value is a dash."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}".replace("-", "−")
    return (f"{value:#.{digits}g}".rstrip(".") if value else "0").replace("-", "−")


def interval(lower: float, upper: float) -> str:
    """Two limits, with the digits that it takes to tell them apart."""
    if math.isnan(lower) and math.isnan(upper):
        return "–"
    digits = digits_for(lower, upper)
    return f"{number(lower, digits)} to {number(upper, digits)}"


def digits_for(lower: float, upper: float) -> int:
    """Three significant digits, or more within a narrow interval."""
    if not 0 < upper - lower < math.inf:
        return 3
    return int(np.clip(math.log10(max(abs(lower), abs(upper)) / (upper - lower)) + 2, 3, 8))


def percent(share: float) -> str:
    """A share of draws. Rounding never turns a near certainty into one."""
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-12:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}%".replace(".0%", "%")


def joined(names: Sequence[str], most: int = 4) -> str:
    """Such as ``a, b and c``."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} others"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
