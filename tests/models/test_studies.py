"""The other scripts, and what all of them do without their data."""

import math
import re
from pathlib import Path

import pytest

MODELS = Path(__file__).resolve().parents[2] / "models"
SCRIPTS = sorted(x.relative_to(MODELS).with_suffix("").as_posix() for x in MODELS.rglob("[!_]*.py"))
BUILT_IN = ["hare_lynx", "individuals", "paramecium", "paramecium_removal", "equations/epidemic"]
FROM_A_FILE = ["veilleux_didinium", "mice", "equations/chemostat"]


def test_every_script_is_run():
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*.py"))
    assert [name for name in SCRIPTS if f'script("{name}"' not in tests] == []


@pytest.mark.parametrize("name", [name for name in SCRIPTS if name not in BUILT_IN + FROM_A_FILE])
@pytest.mark.slow
def test_one_message_without_the_data(script, name, monkeypatch, tmp_path):
    monkeypatch.setenv("GAUSE_BAYES_DATA", str(tmp_path))
    run = script(name)
    assert (run.status, run.out, run.figures) == (2, "", [])
    assert len(run.err.splitlines()) == 1 and "GAUSE_BAYES_DATA" in run.err


@pytest.mark.slow
def test_paramecium(script):
    ((joint, mixture),) = script("paramecium").drew(2).rows("coexistence")
    assert joint < 0.05 < mixture


@pytest.mark.slow
def test_the_daily_removal_hides_a_part_of_each_growth_rate(script):
    run = script("paramecium_removal").drew(2)
    assert run.out.count("passed its checks") == 2
    for name in ("aurelia", "caudatum"):
        ignored, counted = run.rows(f"r[{name}]")[0]
        assert counted - ignored == pytest.approx(-math.log(0.9), abs=0.02)


@pytest.mark.slow
def test_hare_lynx(script):
    run = script("hare_lynx").drew(2)
    # The hare peaks in 1903 and 1913, and the lynx in 1904 and 1915.
    assert 9 < run.rows("period")[0][0] < 11
    assert run.rows("hare")[0][2] > 0 > run.rows("lynx")[0][2]


@pytest.mark.slow
def test_individuals(script):
    run = script("individuals").drew(1)
    assert run.rows("equations") == [[145.8, 85.4]]
    for chain in ("event chain", "zero-sum chain"):
        assert run.rows(chain) == [pytest.approx([145.8, 85.4], rel=0.05)]


@pytest.mark.slow
def test_didinium_pulses(script, shared):
    run = script("didinium_pulses").drew(1)
    none, ones, estimated = run.objectives()
    # Free amounts include 1, and nearly 0.
    assert estimated < min(none, ones) and run.out.count("passed its checks") == 3


@pytest.mark.slow
def test_mites_with_process_noise_pass_their_diagnostics(script, shared):
    run = script("mites_process_noise").drew(1)
    assert "passed its checks" in run.out and run.rows("process_sigma[sexmaculatus]")[0][0] > 0


@pytest.mark.usefixtures("shared")
@pytest.mark.slow
def test_yeast_temperatures(script):
    run = script("yeast_temperatures").drew(2)
    assert "The cultures disagree" in run.out
    # The cultures at 28 °C level off near 10, and those at 5.7 and 39 °C near 3 or below.
    K = {heat: run.rows(f"K at {heat}")[0][0] for heat in (6, 28, 39)}
    assert K[6] < K[28] > K[39]
    assert run.rows("r at 28")[0][0] > 4 * run.rows("r at 6")[0][0]


@pytest.mark.slow
def test_veilleux_ends_with_one_message_without_its_file(script):
    for run in (script("veilleux_didinium"), script("veilleux_didinium", "missing.csv")):
        assert (run.status, run.out, run.figures) == (2, "", [])
        assert len(run.err.splitlines()) == 1 and "Jost and Ellner" in run.err


@pytest.mark.slow
def test_veilleux_cycles_without_shocks_and_is_damped_with_them(script, shared):
    path = shared / "data/outside/veilleux_didinium.csv"
    run = script("veilleux_didinium", path, "--quick").drew(2)
    linear, saturating = run.objectives()
    assert saturating < linear
    # The prey peak seven times in 35 days.
    assert 4.5 < run.rows("paramecium")[0][-1] < 5.5
    assert run.rows("limit_cycle")[0][0] < 0.05 and run.rows("damping")[0][1] > 0


@pytest.mark.slow
def test_the_mice_give_a_network_and_a_forecast_that_holds(script, shared):
    assert (script("mice").status, script("mice", "a", "b", "c").status) == (2, 2)
    paths = [shared / f"data/outside/cdiff_{x}.txt" for x in ("counts", "metadata", "biomass")]
    out = " ".join(script("mice", *paths, "--quick").drew(2).out.split())
    assert "of 20 interactions" in out
    assert float(re.search(r"intervals hold ([\d.]+)%", out)[1]) > 85
