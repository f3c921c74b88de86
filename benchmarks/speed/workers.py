"""Each sampler runs in a process of its own, which is handed a job and writes a result."""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.speed.timing import Process, run


class Missing(Exception):
    """A peer is not installed. The message says how to get it."""


def work(command: Sequence[object], job: dict[str, Any]) -> tuple[Process, Any]:
    """Hand a job to a worker, and read what it found."""
    with tempfile.TemporaryDirectory() as folder:
        given, out = Path(folder, "job.json"), Path(folder, "out.json")
        given.write_text(json.dumps(job))
        process = run([*command, given, out])
        return process, json.loads(out.read_text()) if out.exists() else None


def parse_options(parser: argparse.ArgumentParser, parts: Mapping[str, Any]) -> argparse.Namespace:
    """The command's options, with those that every comparison of samplers has."""
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--draws", type=int, default=1000, help="per chain, after as many to tune")
    parser.add_argument(
        "--numpyro-python",
        type=os.path.abspath,
        default=sys.executable,
        help="a Python with NumPyro",
    )
    return parser.parse_args()


def run_parts(
    parts: Mapping[str, Callable[..., Any]], job: Any, options: argparse.Namespace
) -> tuple[dict[str, Any], bool]:
    """The result of each chosen part that is installed, and whether any failed."""
    results, failed = {}, False
    for name in (name for name in parts if name in options.only):
        print(f"Running {name}", file=sys.stderr)
        try:
            results[name] = parts[name](job, options)
        except Missing as remedy:
            print(f"Skipped {name}, which is not installed. {remedy}", file=sys.stderr)
        except ChildProcessError as error:
            print(f"Failed: {name}, with {error}", file=sys.stderr)
            failed = True
    return results, failed


def require(command: Sequence[object], remedy: str) -> None:
    try:
        run(command)
    except OSError:
        raise Missing(remedy) from None


def prepare_numpyro(python: str) -> None:
    """Check that this Python has NumPyro, and set the environment in which it is fastest."""
    require([python, "-c", "import numpyro, diffrax"], "`make benchmark` installs it.")
    # Together these let XLA compile the solver's loop whole, which makes it several times faster.
    flag = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1048576"
    os.environ.update(EQX_ON_ERROR="nan", XLA_FLAGS=flag)
