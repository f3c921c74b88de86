import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

EXPERIMENTS = Path(__file__).parents[2] / "benchmarks/calibration/experiments.py"


@pytest.fixture(scope="session")
def lab():
    """Made-up experiments and their solver, which owe nothing to the package's own."""
    return SimpleNamespace(**runpy.run_path(str(EXPERIMENTS)))
