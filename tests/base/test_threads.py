import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gause_bayes as gb
from gause_bayes.base.threads import ignoring, one_blas_thread


def test_only_this_threads_warnings_are_hidden_and_only_for_a_while():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ignoring(gb.FitWarning, "mine"):
            warnings.warn("mine", gb.FitWarning, stacklevel=1)
            warnings.warn("another text", gb.FitWarning, stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=("mine too", gb.FitWarning))
            other.start()
            other.join()
            copied = list(warnings.filters)
        warnings.filters[:] = copied  # As another thread's catch_warnings would, on leaving.
        warnings.warn("mine, later", gb.FitWarning, stacklevel=1)
    assert [w.message.args[0] for w in caught] == ["another text", "mine too", "mine, later"]


def test_the_last_to_leave_restores_the_blas_threads():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = counts()
        one_blas_thread.__enter__()
        with one_blas_thread:
            one_blas_thread.__exit__()
            assert counts() == {1}
        assert counts() == before


def test_warnings_still_show_after_fits_in_a_thread_pool():
    data = gb.datasets.load("yeast")

    def fit(seed):
        return gb.fit_bayes(data, seed=seed, cores=1, progress=False, draws=500)

    fit(0)
    with warnings.catch_warnings():
        warnings.resetwarnings()
        warnings.simplefilter("error", gb.FitWarning)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(fit, range(12)))
        with pytest.raises(gb.FitWarning):
            gb.fit_bayes(data, seed=0, draws=20, progress=False)
