"""What the calibration studies share: their arguments, their workers and their tables."""

import argparse
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

SHARED = Path(__file__).resolve().parents[3] / "shared"
#: Two short chains and no retry are enough to measure coverage, but not passing or cost.
QUICK = {"chains": 2, "draws": 300, "tune": 240, "retries": 0}


def arguments(description: str | None, fits: int | None = None) -> argparse.Namespace:
    """The seed, the names to run, and for a simulation the number of fits."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help="run only these")
    parser.add_argument("--seed", type=int, default=2029)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    if fits:
        parser.add_argument("--fits", type=int, default=fits)
    return parser.parse_args()


def in_parallel(task: Callable[..., Any], jobs: Iterable[tuple], workers: int) -> Iterable[Any]:
    """The results of ``task(*job)``, in order. The studies read warnings off the fits."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, warnings.simplefilter, ("ignore",)) as pool:
        yield from pool.map(task, *zip(*jobs, strict=True))


def doubts_model(post: Any) -> bool:
    """Whether a fit has a warning besides those of its sampling, which a short run always has."""
    return bool(set(post.warnings) - set(post.diagnostics.problems))


def print_table(table: pd.DataFrame) -> None:
    """As Markdown."""
    for row in (table.columns, ["---"] * table.shape[1], *table.to_numpy()):
        print("|", " | ".join(map(str, row)), "|", flush=True)
