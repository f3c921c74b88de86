"""The package as users get it: a wheel built from the source package, run from elsewhere."""

import json
import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(command, check=True)
    return folder


def test_the_wheel_has_every_file_of_the_package_and_nothing_else(dist):
    with zipfile.ZipFile(next(dist.glob("*-py3-none-any.whl"))) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = [path for path in (ROOT / "gause_bayes").rglob("*") if path.is_file()]
    expected = {p.relative_to(ROOT).as_posix() for p in files if "__pycache__" not in p.parts}
    tables = {f"gause_bayes/datasets/tables/{path.name}" for path in (ROOT / "data").iterdir()}
    assert names == expected | tables
    assert "gause_bayes/py.typed" in names


def test_the_source_package_has_no_environment_or_output(dist):
    with tarfile.open(next(dist.glob("*.tar.gz"))) as archive:
        tops = {name.split("/")[1] for name in archive.getnames()}
    assert {"LICENSE", "README.md", "data", "tests"} <= tops
    assert not [top for top in tops if top.startswith((".venv", "output")) or "cache" in top]


def test_the_installed_command_runs_from_another_folder(dist, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install", "--no-index"]
    subprocess.run([*pip, "--no-deps", "--target", site, next(dist.glob("*.whl"))], check=True)
    installed = set(site.rglob("*"))
    work.mkdir()
    # The wheel comes first on the path; only its dependencies come from this environment.
    env = os.environ | {"PYTHONPATH": str(site), "GAUSE_BAYES_CACHE": str(tmp_path / "cache")}

    def output(*command):
        return subprocess.check_output(command, cwd=work, env=env, text=True)

    where = output(sys.executable, "-c", "import gause_bayes; print(gause_bayes.__file__)")
    assert Path(where.strip()).parent == site / "gause_bayes"
    words = "fit yeast --method regression --json --out results"
    found = json.loads(output(next((site / "bin").glob("gause-bayes*")), *words.split()))
    capacity = next(row for row in found["summary"] if row["parameter"] == "K[yeast]")
    assert capacity["estimate"] == pytest.approx(665, rel=0.05)  # the textbook's
    assert "K[yeast]" in (work / "results/report.html").read_text(encoding="utf-8")
    assert set(site.rglob("*")) == installed
