"""The command as a process of its own: imports, streams and signals."""

import os
import signal
import subprocess
import sys
import time

import pytest

COMMAND = [sys.executable, "-m", "gause_bayes"]
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture
def start(tmp_path):
    """Start a child in a process group of its own, as a shell does."""
    children = []

    def call(*words, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        children.append(subprocess.Popen(words, cwd=tmp_path, start_new_session=True, **streams))
        return children[-1]

    yield call
    for child in children:
        with child:
            child.kill()


def with_hook(hook, *words):
    """The real command, after a few lines that let a test see how far it has come."""
    # A shell's background job inherits an ignored SIGINT.
    script = f"import signal, sys\nsignal.signal(2, signal.default_int_handler)\n{hook}\n"
    script += "from gause_bayes.cli import main\nsys.exit(main())"
    return sys.executable, "-c", script, *words


def interrupt(child, after, number=signal.SIGINT, wait=0.0):
    seen = b""
    while after not in seen:
        seen += (more := os.read(child.stderr.fileno(), 4096))
        assert more, seen
    time.sleep(wait)
    os.killpg(child.pid, number)
    # Workers share stderr, so this returns only when they have ended too.
    err = child.communicate(timeout=60)[1]
    assert child.returncode == 128 + number
    assert err.endswith(b"Interrupted.\n")
    assert b"Traceback" not in seen + err


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        ("--help", "pandas numba scipy"),
        ("datasets", "numba matplotlib"),
        ("read yeast", "numba matplotlib"),
        ("fit yeast --method least-squares", "matplotlib h5py"),
    ],
)
def test_light_commands_import_nothing_heavy(start, words, unwanted):
    hook = "import atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    child = start(*with_hook(hook, *words.split()))
    imported = set(child.communicate()[1].decode().split())
    assert child.returncode == 0
    assert "gause_bayes.cli" in imported
    assert not imported & {"pymc", "pytensor", "nutpie", "arviz", *unwanted.split()}


def test_output_survives_an_ascii_stream(start, tmp_path):
    (tmp_path / "a.csv").write_text("day,α é\x1b\n1,2\n2,3\n", encoding="utf-8")
    child = start(*COMMAND, "read", "a.csv", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    out, err = child.communicate()
    assert (child.returncode, err) == (0, b"")
    assert rb"alpha \xe9" in out
    assert b"\x1b" not in out


def test_a_closed_pipe_is_no_error_and_the_files_are_still_written(start, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    child = start(*COMMAND, "fit", "yeast", "--method", "regression", "--out", ".", stdout=writer)
    os.close(writer)
    err = child.communicate()[1]
    assert child.returncode == 0
    assert b"Broken" not in err
    assert (tmp_path / "report.html").stat().st_size


@pytest.mark.skipif(sys.platform != "linux", reason="uses /dev/full")
def test_a_full_stdout_is_one_message(start):
    with open("/dev/full", "wb") as full:
        child = start(*COMMAND, "--help", stdout=full)
    err = child.communicate()[1]
    assert (child.returncode, err.count(b"\n")) == (2, 1)
    assert b"cannot be printed" in err


@pytest.mark.skipif(sys.platform != "linux", reason="sets XDG_CACHE_HOME")
@pytest.mark.slow
def test_arviz_loads_where_the_users_cache_cannot_be_written(start, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    hook = """
from gause_bayes.bayes.compat import nutpie
from gause_bayes.cli import commands
commands.COMMANDS["datasets"] = lambda *_: nutpie() and 0
"""
    folders = {"XDG_CACHE_HOME": str(tmp_path / "file/cache"), "TMPDIR": str(tmp_path / "tmp")}
    child = start(*with_hook(hook, "datasets"), env=os.environ | folders)
    err = child.communicate()[1]
    assert child.returncode == 0, err
    assert b"ArviZ" not in err
    assert not list((tmp_path / "tmp").iterdir())


@posix
def test_ctrl_c_during_sampling(start, tmp_path):
    hook = """
import nutpie, functools
@functools.wraps(nutpie.sample)
def sample(*args, real=nutpie.sample, **keywords):
    running = real(*args, **keywords)
    if keywords["draws"] >= 10**6:
        print("sampling", file=sys.stderr, flush=True)
    return running
nutpie.sample = sample
"""
    words = "fit hare_lynx --kind predation --plain --draws 1000000 --cores 1 --out out"
    interrupt(start(*with_hook(hook, *words.split())), b"sampling", wait=0.3)
    assert list((tmp_path / "out").iterdir()) == []


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_during_writing_leaves_the_old_file_and_no_other(start, tmp_path, number):
    # One long sleep would miss a signal that came just before it.
    stall = "[time.sleep(0.05) for _ in range(12000)]"
    hook = f"import os, time\nos.fsync = lambda _: (os.write(2, b'writing'), {stall})"
    (tmp_path / "fit.nc").write_bytes(b"old")
    words = "fit yeast --method regression --out ."
    interrupt(start(*with_hook(hook, *words.split())), b"writing", number)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"fit.nc": b"old"}


@posix
def test_ctrl_c_ends_the_workers_too(start):
    words = "fit yeast hare_lynx --draws 1000000 --progress"
    interrupt(start(*with_hook("", *words.split())), b"Fitting", wait=1)
