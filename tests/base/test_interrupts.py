"""Ctrl-C in a script, sent to a real process at each stage of a fit."""

import os
import signal
import subprocess
import sys
import threading

import pytest

import gause_bayes as gb
from gause_bayes.base.interrupts import safe_interrupts

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

START = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
"""
FITS = """
import gause_bayes as gb
from gause_bayes.base import progress
from gause_bayes.bayes.nuts import sampling
from gause_bayes.bayes.search import optima
sampling.ENOUGH_TUNING = 10**6
progress.LEAST_LOG_INTERVAL = progress.MOST_LOG_INTERVAL = 0.02
for line in sys.stdin:
    settings = eval(line)
    optima.FEWEST_STARTS = settings.pop("starts", 6)
    try:
        gb.fit_bayes(gb.datasets.load("yeast"), "logistic", seed=1, cores=1, **settings)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr, flush=True)
"""


def interrupt_each(stages, **environment):
    """Run a fit for each stage, with settings under which that stage would go on and on."""
    with subprocess.Popen(
        [sys.executable, "-c", START + FITS],
        env=os.environ | environment,
        text=True,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as child:
        # If a stage is never shown, the test fails and does not wait for ever.
        watchdog = threading.Timer(180, child.kill)
        watchdog.start()
        try:
            for shown, settings in stages.items():
                print(settings, file=child.stdin, flush=True)
                assert any(line.startswith(shown) and "left" in line for line in child.stderr)
                child.send_signal(signal.SIGINT)
                line = next(line for line in child.stderr if "so far" not in line)
                assert line == "interrupted\n"
            child.stdin.close()
            assert child.wait(60) == 0
        finally:
            watchdog.cancel()
            child.kill()


def test_ctrl_c_ends_the_search_the_warm_up_and_the_sampling():
    gb.fit_bayes(
        gb.datasets.load("yeast"), "logistic", seed=1, cores=1, progress=False
    )  # Compiles.
    stages = {"Searching": {"starts": 10**5}, "Warming up:": {"tune": 10**6}}
    interrupt_each(stages | {"Sampling:": {"draws": 10**6}})


def test_ctrl_c_ends_the_compilation(tmp_path):
    interrupt_each({"Compiling:": {}}, GAUSE_BAYES_CACHE=str(tmp_path))


def test_ctrl_c_in_a_callback_from_llvm_is_not_lost():
    script = """
import numba
from numba.core.codegen import JITCodeLibrary
from gause_bayes.base.interrupts import safe_interrupts
numba.njit(lambda: 0)()
keep, armed = JITCodeLibrary._object_compiled_hook, True
def hook(*arguments):
    if armed:
        signal.raise_signal(signal.SIGINT)
    keep(*arguments)
numba.core.registry.cpu_target.target_context.codegen()._engine.set_object_cache(hook)
double = numba.njit(lambda x: 2 * x)
try:
    with safe_interrupts():
        double(1)
except KeyboardInterrupt:
    armed = False
    print("interrupted", double(2))
"""
    done = subprocess.run([sys.executable, "-c", START + script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("interrupted 4\n", "")


def test_a_handler_of_the_programs_own_is_left_alone():
    heard = []
    before = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    try:
        with safe_interrupts():
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard == [signal.SIGINT]
