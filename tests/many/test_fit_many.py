import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.many import processes
from gause_bayes.many.plans import file_names

SHORT = {"draws": 30, "tune": 60, "chains": 2, "retries": 0, "progress": False}
QUICK = {"method": "regression", "progress": False}


def logistic(K, seed=0):
    days = np.arange(15.0)
    curve = K / (1 + (K / 5 - 1) * np.exp(-0.7 * days))
    return pd.DataFrame(
        {"day": days, "n": curve * np.random.default_rng(seed).lognormal(0, 0.02, 15)}
    )


WELLS = {"A1": logistic(100), "A2": logistic(200), "A3": logistic(400)}


class Here:
    """An executor that runs each call at once, and counts them."""

    def __init__(self, most=None):
        self.calls, self.most = 0, most

    def submit(self, function, *arguments):
        self.calls += 1
        future = Future()
        if self.most is not None and self.calls > self.most:
            future.set_exception(KeyboardInterrupt())
        else:
            future.set_result(function(*arguments))
        return future


def bayes(datasets, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.FitWarning)
        return gb.fit_many(datasets, **SHORT | keywords)


@pytest.fixture(scope="module")
def reference():
    return bayes(WELLS, seed=7, executor=Here())


def test_each_fit_is_of_its_own_data_and_is_repeated_by_its_own_seed(reference):
    capacities = reference.summary().estimate.xs("K[n]", level="parameter")
    assert capacities.to_dict() == pytest.approx({"A1": 100, "A2": 200, "A3": 400}, rel=0.1)
    assert len({fit.seed for fit in reference.values()}) == 3
    with pytest.warns(gb.FitWarning):
        alone = gb.fit_bayes(WELLS["A2"], seed=reference["A2"].seed, **SHORT)
    pd.testing.assert_frame_equal(alone.summary(), reference["A2"].summary())


def test_results_depend_on_the_seed_and_not_on_workers_order_or_company(reference):
    others = bayes({name: WELLS[name] for name in ("A3", "A1")}, seed=7, workers=2)
    assert list(others) == ["A3", "A1"]
    for name, fit in others.items():
        pd.testing.assert_frame_equal(fit.summary(), reference[name].summary(), check_exact=True)
    reseeded = bayes({"A1": WELLS["A1"]}, seed=8, executor=Here())
    assert not reseeded["A1"].summary().equals(reference["A1"].summary())


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same(reference):
    distributed = pytest.importorskip("distributed")
    # With no dashboard the scheduler still serves HTTP, on port 8787 unless told otherwise.
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs=loopback,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        fits = bayes(WELLS | {"short": logistic(100)[:2]}, seed=7, executor=client)
        again = gb.fit_many(WELLS, executor=client.get_executor(), **QUICK)
    pd.testing.assert_frame_equal(fits.summary(), reference.summary(), check_exact=True)
    assert "Too few times" in fits.failures["short"]
    assert list(again) == list(WELLS)


def test_bad_data_cost_only_their_own_fit(tmp_path):
    datasets = [
        WELLS["A1"],
        -WELLS["A1"],
        tmp_path / "absent.csv",
        None,
        WELLS["A2"][:2],
        WELLS["A3"],
    ]
    with ThreadPoolExecutor(2) as threads:
        with pytest.warns(gb.FitWarning, match="4 of 6 data sets have no fit") as caught:
            fits = gb.fit_many(datasets, executor=threads, **QUICK)
        assert threads.submit(int, "3").result() == 3
    assert caught[0].filename == __file__
    assert list(fits) == [0, 5]
    for name, cause in {1: "negative", 2: "no file", 3: "NoneType", 4: "Too few times"}.items():
        assert cause in fits.failures[name]
        assert f"{name}: FAILED" in repr(fits)
    assert 1 not in fits
    with pytest.raises(KeyError, match="negative"):
        fits[1]


def test_with_no_fit_at_all_the_summary_is_empty():
    with pytest.warns(gb.FitWarning):
        assert gb.fit_many([None], **QUICK).summary().empty


def test_doubts_of_the_fits_are_raised_once():
    with pytest.warns(gb.FitWarning, match="2 of 2 fits should not be trusted") as caught:
        gb.fit_many([gb.datasets.load("hare_lynx")] * 2, "mutualism", executor=Here(), **QUICK)
    assert len(caught) == 1


def test_a_killed_worker_costs_only_the_fit_that_it_was_making(monkeypatch):
    real, killed = processes.send, threading.Event()
    started = []

    def start(begin=processes._start):
        started.append(begin())
        return started[-1]

    def send(stream, message):
        real(stream, message)
        if message[1][0].data.to_frame().abundance.max() < 150:
            next(process for process in started if process.stdin is stream).kill()
            killed.set()

    monkeypatch.setattr(processes, "_start", start)
    monkeypatch.setattr(processes, "send", send)
    with pytest.warns(gb.FitWarning, match="1 of 3 data sets have no fit"):
        fits = gb.fit_many(WELLS, workers=1, **QUICK)
    assert killed.is_set()
    assert list(fits) == ["A2", "A3"]
    assert f"killed by signal {signal.SIGKILL:d}" in fits.failures["A1"]
    assert [process.poll() is None for process in started] == [False, False]


def test_a_broken_executor_hands_over_to_local_processes(caplog):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        fits = gb.fit_many(WELLS, executor=pool, **QUICK)
    assert list(fits) == list(WELLS)
    assert "The executor broke" in caplog.text


def test_a_rerun_goes_on_where_it_stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        gb.fit_many(WELLS, executor=Here(most=2), folder=tmp_path, **QUICK)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A1.nc", "A2.nc"]
    fits = gb.fit_many(WELLS, executor=(rerun := Here()), folder=tmp_path, **QUICK)
    assert (rerun.calls, fits.reused) == (1, ("A1", "A2"))
    expected = pd.concat([gb.fit_regression(table).summary() for table in WELLS.values()])
    np.testing.assert_array_equal(fits.summary().estimate, expected.estimate)
    (tmp_path / "A1.nc").write_bytes((tmp_path / "A1.nc").read_bytes()[:5000])
    assert gb.fit_many(WELLS, executor=Here(), folder=tmp_path, **QUICK).reused == ("A2", "A3")


@pytest.mark.parametrize(
    ("change", "reused"),
    [
        ({}, True),
        ({"cores": 2, "draws": np.int64(30)}, True),
        ({"seed": 2}, False),
        ({"seed": None}, False),
        ({"draws": 31}, False),
        ({"model": gb.Model.plain(noise="normal")}, False),
        ({"model": gb.Model.plain(priors={"r": gb.Prior.between(0.1, 2)})}, False),
        ({"datasets": {"A1": WELLS["A1"].assign(n=WELLS["A1"].n + 1e-9)}}, False),
        ({"datasets": {"A1": WELLS["A1"].assign(day=WELLS["A1"].day * 2)}}, False),
        ({"datasets": {"A1": WELLS["A1"].rename(columns={"n": "m"})}}, False),
    ],
)
def test_only_a_fit_of_the_same_data_and_settings_is_reused(
    reference, tmp_path, monkeypatch, change, reused
):
    monkeypatch.setattr(processes, "run_job", lambda job: reference["A1"])
    first = {"datasets": {"A1": WELLS["A1"]}, "seed": 1, "folder": tmp_path, "executor": Here()}
    bayes(**first)
    assert bayes(**first | change).reused == ("A1",) * reused
    assert first["executor"].calls == 2 - reused


def test_a_fit_that_cannot_be_saved_is_still_returned(tmp_path):
    (tmp_path / "A2.nc").mkdir()
    with pytest.warns(gb.FitWarning, match="1 of 3 fits were made but not saved"):
        assert len(gb.fit_many(WELLS, executor=Here(), folder=tmp_path, **QUICK)) == 3


def test_names_become_distinct_files_inside_the_folder(tmp_path):
    names = ["../up", "a/b", "a_b", "A_B", "", ".", "NUL", "猞" * 300, ("plate", 1), "=1+1"]
    folder = tmp_path / "fits"
    fits = gb.fit_many(dict.fromkeys(names, WELLS["A1"]), executor=Here(), folder=folder, **QUICK)
    assert list(fits) == names == list(fits.summary().index.get_level_values(0).unique())
    assert list(tmp_path.iterdir()) == [folder]
    assert len({path.name.casefold() for path in folder.glob("*.nc")}) == len(names)
    assert file_names(["well 1", 2]) == {"well 1": "well 1", 2: "2"}


def test_paths_are_named_by_their_files_and_observations_by_their_cultures(tmp_path):
    paths = [tmp_path / name for name in ("x.csv", "y.csv", "y.txt")]
    for path in paths:
        WELLS["A1"].to_csv(path, index=False)
    assert list(gb.fit_many(paths, executor=Here(), **QUICK)) == ["x", *map(str, paths[1:])]
    plate = gb.read(pd.concat(WELLS, names=["well"]).reset_index(0), culture="well")
    fits = gb.fit_many(plate, executor=Here(), **QUICK)
    assert [fit.data.cultures for fit in fits.values()] == [("A1",), ("A2",), ("A3",)]


def test_progress_goes_to_stderr(capsys, monkeypatch):
    monkeypatch.setattr("gause_bayes.base.progress.LEAST_LOG_INTERVAL", 0.01)
    gb.fit_many(WELLS, method="regression", workers=1)
    out, err = capsys.readouterr()
    assert not out and "Fitting" in err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"datasets": "counts.csv"}, "list or a dict"),
        ({"datasets": WELLS["A1"]}, "list or a dict"),
        ({"datasets": []}, "no data sets"),
        ({"datasets": ["a.csv", "a.csv"]}, "given 2 times"),
        ({"datasets": {1: None, "1": None}}, "read the same"),
        ({"method": "mcmc"}, "Unknown method"),
        ({"model": "rivalry"}, "Unknown kind"),
        ({"drawz": 5}, "no keyword 'drawz'"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"executor": 2}, "executor"),
        ({"executor": Here(), "workers": 2}, "leave it out"),
        ({"folder": __file__}, "is a file"),
    ],
)
def test_a_bad_argument_is_refused_at_once(keywords, message):
    with pytest.raises(gb.DataError, match=message):
        gb.fit_many(**{"datasets": WELLS} | keywords)


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import gause_bayes as gb\n"
        "print('once')\n"
        "print(list(gb.fit_many([gb.datasets.load('yeast')], method='regression')))\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.split()) == (0, [b"once", b"[0]"])
    assert b"Warning" not in done.stderr


@pytest.mark.slow
def test_a_notebook_needs_nothing_either(tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    cell = nbformat.v4.new_code_cell(
        "import gause_bayes as gb\ngb.fit_many([gb.datasets.load('yeast')], method='regression')"
    )
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert "Fits of 1 of 1 data sets" in str(notebook.cells[0].outputs)


def test_a_busy_worker_ends_with_its_parent():
    worker = processes._start()
    assert worker.stdout.readline() == processes.READY
    processes.send(worker.stdin, (time.sleep, (600,)))
    worker.stdin.close()
    try:
        assert worker.wait(60) == 0
    finally:
        worker.kill()
        worker.stdout.close()
