"""The noise of rows that each have their own known error or depth."""

from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.problem.counting import NONE, Counting


def counting_by_row(
    usual: Counting, read: Bools, level: Floats, sd: Floats | None, depth: Floats
) -> Counting:
    """From an entry for each column, one for each cell of ``read (rows, columns)`` that is true.

    ``sd`` holds the known errors of readings of about ``level``, and ``depth`` each row's sum.
    """
    row, column = np.nonzero(read)
    each = usual.of(column)
    is_share = each.sample != NONE
    errors = np.full(len(row), np.nan) if sd is None else sd[row, column]
    return replace(
        each.with_errors(errors, level[row, column]),
        sample=np.where(is_share, row, NONE),
        depth=np.where(is_share, depth[row], 0.0),
    )
