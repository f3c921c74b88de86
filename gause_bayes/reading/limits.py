"""The sizes past which a table is refused."""

from gause_bayes.base.errors import DataError

LIMITS = {
    "bytes": 100_000_000,
    "bytes when unpacked": 100_000_000,
    "rows": 1_048_576,
    "cells": 10_000_000,
    "columns": 20_000,
    "species": 1_000,
    "cultures": 10_000,
}


def enforce(what: str, size: float, remedy: str = "Keep only the part to be fitted.") -> None:
    """Refuse a ``size`` past the limit on ``what``."""
    if size > LIMITS[what]:
        raise DataError(f"The data have more than the limit of {LIMITS[what]:,} {what}. {remedy}")
