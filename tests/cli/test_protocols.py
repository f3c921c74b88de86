"""The flags for how cultures were kept and measured."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.cli import files
from gause_bayes.cli.answers import Answer
from gause_bayes.cli.parser import parse
from gause_bayes.cli.values import model_of
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

TABLE = "tube,day,u,v,od,se,ml\na,0,5,6,1,2,20\na,1,7,9,2,3,10\nb,0,,,3,4,20\nb,1,,,4,5,20\n"
READ = ("read", "counts.csv", "--species", "u", "v")


@pytest.fixture(autouse=True)
def _files(run):
    Path("counts.csv").write_text(TABLE)


@pytest.mark.parametrize(
    ("words", "fields"),
    [
        ("--transfer 0:96:48=1/100", {"transfers": [gb.Transfer([0, 48, 96], 0.01)]}),
        (
            "--transfers 1,2,5:6:1=0.9,u '3 4=0.5,,a,b'",
            {
                "transfers": [
                    gb.Transfer([1, 2, 5, 6], 0.9, "u"),
                    gb.Transfer([3, 4], 0.5, None, [*"ab"]),
                ]
            },
        ),
        ("--perturbation drug,5,7,a", {"perturbations": [gb.Perturbation("drug", 5, 7, "a")]}),
        ("--dilution 0.3", {"dilution": 0.3}),
        ("--dilution flow", {"dilution": "flow"}),
        ("--baseline", {"baseline": True}),
        ("--baseline 0.04", {"baseline": 0.04}),
        ("--baseline u total=0.04", {"baseline": {"u": True, "total": 0.04}}),
        ("--noise student-t", {"noise": "student_t"}),
        ("--noise u=lognormal v=poisson", {"noise": {"u": "lognormal", "v": "poisson"}}),
    ],
)
@pytest.mark.parametrize("source_first", [True, False])
def test_the_model(words, fields, source_first):
    words = ["yeast", *shlex.split(words)] if source_first else [*shlex.split(words), "yeast"]
    arguments = parse(["fit", *words], None)
    assert model_of(arguments) == gb.Model(**fields) and arguments.sources == ["yeast"]


def test_sources_may_follow_the_noise():
    arguments = parse(["fit", "--noise", "poisson", "yeast", "hare_lynx", "--species", "u"], None)
    assert arguments.sources == ["yeast", "hare_lynx"]


def test_reading(run):
    flags = ("--total", "od", "--relative", "--present", "b=u,w", "--sd", "total=se")
    actual = run(*READ, *flags, "--json").json
    assert actual["relative"] and actual["present"] == {"a": ["u", "v"], "b": ["u", "w"]}
    totals = [
        (row["abundance"], row["sd"]) for row in actual["counts"] if row["species"] == "total"
    ]
    assert totals == [(1, 2), (2, 3), (3, 4), (4, 5)]
    assert run(*READ, *flags).out.splitlines()[-1].split() == ["b", "1", "4"]


def test_totals_from_a_file(run):
    Path("mass").write_text("q1\tq2\n1\t2\n3\t4\n5\t6\n7\t8\n")
    actual = run(*READ, "--relative", "--total", "mass", "--present", "u", "v", "--json").json
    assert [x["abundance"] for x in actual["counts"] if x["species"] == "total"] == [*range(1, 9)]


def test_out_under_washout(run):
    ran = run("fit", "yeast", "--dilution", 0.1, "--seed", 1, "--out", "out", "--json")
    assert ran.status == 0 and Path("out/dilution.png").stat().st_size > 10_000
    # Washout takes from the net rate, which Carlson's yeast has at about 0.54.
    rate = next(row for row in ran.json["summary"] if row["parameter"].startswith("r["))
    assert rate["estimate"] == pytest.approx(0.54 + 0.1, abs=0.02)


@pytest.mark.parametrize(("vary", "drawn"), [({}, True), ({"r": "heat"}, False)])
def test_cultures_that_differ_only_in_washout_share_its_figure(flasks, written_down, vary, drawn):
    data, model = flasks(), gb.Model.plain("logistic", dilution="shelf", vary=vary)
    problem = make_problem(data, model)
    draws = draw_prior(problem, priors_in_force(problem), 20, np.random.default_rng(0))
    figures = files._figures(Answer(written_down(data, model, draws), 0.95))
    assert ("dilution.png" in figures) == drawn
    if drawn:
        marks = [line.get_xdata()[0] for line in figures["dilution.png"]().axes[0].lines]
        assert sorted(marks) == [0, 1, 2]
        plt.close("all")


def test_advice_and_notes_are_in_flags_that_work(run):
    flags = shlex.split(re.search(r"--fraction .*$", run(*READ, "--fraction", "ml").err)[0])
    assert [x["fraction"] for x in run(*READ, *flags, "--json").json["counts"]] == [1, 1, 0.5, 0.5]
    assert "--sd se" in run(*READ).out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--total od", "present"),
        ("--total od --present a=u v", "In --present"),
        ("--sd u=se od", "Give --sd"),
        ("--transfer 0,48,0.1", "TIMES=KEEP"),
        ("--transfer 0:48=0.1", "--transfers 0:48 is no range"),
        ("--transfer 48=100", "Give 1/100"),
        ("--transfer 48=1/0", "1/100"),
        ("--perturbation drug,7,5", "not after its start"),
        ("--perturbation 5,7", "NAME,START,END"),
        ("--baseline 0.1 u=0.2", "Give --baseline"),
        ("--noise sqrt u=poisson", "Give --noise"),
    ],
)
def test_bad_input_is_one_message(run, words, cause):
    ran = run("fit", *READ[1:], *shlex.split(words))
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1) and cause in ran.err
