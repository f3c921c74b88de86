"""Helpers that become machine code only as a part of their callers."""

import numba
import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys

from gause_bayes.compiler.compilation import inlined, linked
from gause_bayes.compiler.pipeline import Pipeline


@linked
def tail(values, first):
    if first > len(values):
        raise ValueError("past the end")
    return values[first:], first


@inlined
def second(values):
    return tail(values, 1)[0][0]


@numba.njit(pipeline_class=Pipeline)
def both_ways(count, first):
    values = np.empty(count)
    for k in range(count):
        values[k] = k * k
    return second(values) + tail(first=first, values=values)[0][0]


def test_a_helper_takes_keywords_and_its_error_reaches_python():
    assert both_ways(5, 3) == 1 + 9
    with pytest.raises(ValueError, match="past the end"):
        both_ways(5, 6)


def test_no_array_is_kept_whether_or_not_the_caller_counts_references():
    both_ways(5, 3)
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        both_ways(5, 3)
        after = rtsys.get_allocation_stats()
    finally:
        _nrt_python.memsys_disable_stats()
    assert after.alloc - before.alloc == after.free - before.free == 1
