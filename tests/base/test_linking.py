"""Kernels that are linked in our way, among functions that Numba links in its own."""

import numba
from numba.core.compiler_lock import global_compiler_lock

from gause_bayes.base.compilation import linked
from gause_bayes.base.linking import optimising_once


def test_a_function_that_waited_for_its_caller_also_serves_a_plain_one():
    inner = numba.njit(lambda x: x + 1)

    @linked
    def middle(x):
        return 2 * inner(x)

    ours, plain = numba.njit(lambda x: middle(x) + 10), numba.njit(lambda x: middle(x) + 20)
    with global_compiler_lock, optimising_once():
        assert ours(3) == 18
    assert (plain(3), inner(3)) == (28, 4)
