import csv
import errno
import inspect
import io
import os
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.cli import parser
from gause_bayes.cli.console import as_flags

LSQ = ("--method", "least-squares")
REGRESSION = ("--method", "regression")
SHORT = ("--draws", 30, "--tune", 60, "--chains", 2, "--retries", 0, "--seed", 1)
PNG = b"\x89PNG"


def keywords(function):
    return set(inspect.signature(function).parameters) - {"source", "data", "model"}


def listing(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(gb, "fit_bayes", lambda *_, **__: pytest.fail("it began to sample"))


def test_every_python_keyword_has_a_flag():
    assert set(parser.READING) == keywords(gb.read)
    assert set(parser.MODEL) == keywords(gb.Model) | {"equations"}  # That gives the kind too.
    for method, flags in parser.SETTINGS.items():
        assert set(flags) == keywords(getattr(gb, f"fit_{method.replace('-', '_')}"))


def test_the_manual_names_every_flag(run):
    pages = [
        Path(__file__).parents[2] / "docs" / name for name in ("command-line.md", "communities.md")
    ]
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    for command in ("fit", "compare", "read", "datasets"):
        words = [word.strip(",.;") for word in run(command, "--help").out.split()]
        flags = {word for word in words if word.startswith("--") and "--no-" not in word}
        assert "--json" in flags
        assert [flag for flag in flags if flag not in manual] == []


def test_help_and_version(run):
    assert run("--version").out == f"gause-bayes {gb.__version__}\n"
    for ran in (run(), run("--help")):
        assert (ran.status, ran.err) == (0, "")
        assert all(command in ran.out for command in ("fit", "compare", "read", "datasets"))


def test_datasets_lists_them_all(run):
    names = list(gb.datasets.catalog().name)
    assert [row["name"] for row in run("datasets", "--json").json] == names
    assert [line.split()[0] for line in run("datasets").out.splitlines() if line[0] != " "] == names


def test_read_shows_what_was_understood(run, monkeypatch):
    text = "Tag;Temp;Wölfe\n1;20,5;1,5\n2;21;-999\n3;19;4\n"
    Path("wolves.csv").write_text(text, encoding="cp1252")
    flags = ("--time", "Tag", "--ignore", "Temp", "--missing", -999)
    shown = run("read", "wolves.csv", *flags).out
    assert "Ignored: 'Temp'" in shown
    assert [line.split() for line in shown.splitlines()[-3:]] == [
        ["Tag", "Wölfe"],
        ["1", "1.5"],
        ["3", "4"],
    ]
    counts = run("read", *flags, "wolves.csv", "--json").json["counts"]
    assert [(row["time"], row["abundance"]) for row in counts] == [(1, 1.5), (3, 4)]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert run("read", "-", *flags, "--csv").out.splitlines()[1] == "all,1.0,Wölfe,1.5"


@pytest.mark.parametrize("words", [["lynx", "hare"], ["lynx,hare"], ["lynx", "--species", "hare"]])
def test_a_list_can_be_written_in_three_ways(run, words):
    gb.datasets.table("hare_lynx").to_csv("pelts.csv", index=False)
    for source in ("hare_lynx", "pelts.csv"):
        assert run("read", source, "--json", "--species", *words).json["species"] == [
            "lynx",
            "hare",
        ]


def test_a_file_comes_before_a_data_set_of_its_name_but_a_folder_does_not(run):
    Path("yeast").write_text("day,mould\n1,2\n2,3\n")
    Path("paramecium").mkdir()
    assert run("read", "yeast", "--json").json["species"] == ["mould"]
    assert run("read", "paramecium", "--cultures", "mixed", "--json").json["cultures"] == ["mixed"]


def test_least_squares_as_json(run):
    ran = run("fit", "yeast", *LSQ, "--plain", "--json", "--times", "0:0.3:0.1", 50, "--prob", 0.5)
    actual = ran.json
    assert (ran.status, ran.err, actual["ok"], actual["method"]) == (0, "", True, "least-squares")
    capacity = next(row for row in actual["summary"] if row["parameter"] == "K[yeast]")
    assert capacity["estimate"] == pytest.approx(665, rel=0.01)  # the textbook's
    assert capacity["upper"] - capacity["estimate"] == pytest.approx(0.69 * capacity["sd"], 0.01)
    assert [row["time"] for row in actual["predictions"]] == [0, 0.1, 0.2, 0.3, 50]
    assert actual["predictions"][-1]["estimate"] == pytest.approx(capacity["estimate"])


def test_warnings_go_to_stderr_and_infinity_is_null(run):
    Path("short.csv").write_text("day,n\n0,2\n1,5\n2,9\n")
    as_json, as_text = run("fit", "short.csv", *LSQ, "--json"), run("fit", "short.csv", *LSQ)
    assert as_json.json["summary"][0]["upper"] is None
    assert as_json.json["warnings"]
    for warning in as_json.json["warnings"]:
        assert (as_text.err.count(warning), as_text.out.count(warning)) == (1, 0)


def test_flags_become_the_model_and_the_settings(run, monkeypatch):
    calls = []

    def record(data, model, **settings):
        calls.append((model, settings))
        raise gb.DataError("Enough.")

    monkeypatch.setattr(gb, "fit_bayes", record)
    run(
        *shlex.split(
            """fit hare_lynx --kind predation --prey hare --signs a[lynx,lynx]=0 r[hare]=free
            --signs r[lynx]=- --priors 'K=between(200, 800, prob=0.9)' --noise student-t
            --priors 'r[x=1]=LogNormal(mu=-1,sigma=2)' --sampled-fraction 0.1 --process-noise
            --detection-limit hare=0.5 lynx=1 --pulses 3,lynx,1 '4,"a,b",,tube' --draws 5 --tune 6
            --chains 7 --cores 8 --seed 0 --retries 0 --progress"""
        )
    )
    model = gb.Model(
        "predation",
        prey="hare",
        signs={"a[lynx,lynx]": 0, "r[hare]": "free", "r[lynx]": -1},
        priors={
            "K": gb.Prior.between(200, 800, 0.9),
            "r[x=1]": gb.Prior("LogNormal", mu=-1, sigma=2),
        },
        noise="student_t",
        sampled_fraction=0.1,
        process_noise=True,
        detection_limit={"hare": 0.5, "lynx": 1},
        pulses=[gb.Pulse(3, "lynx", 1), gb.Pulse(4, "a,b", culture="tube")],
    )
    settings = {"draws": 5, "tune": 6, "chains": 7, "cores": 8, "seed": 0, "retries": 0}
    assert calls == [(model, settings | {"progress": True})]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit yeast --stepwise --lag", "The stepwise model is only for"),
        ("fit", "Give a SOURCE"),
        ("fly yeast", "invalid choice"),
        ("fit yeest", "Did you mean yeast?"),
        ("fit yeast --pulse 1,yeast", "try --pulses"),
        ("fit yeast --draws many", "--draws"),
        ("fit yeast --draws 0", "--draws is 0"),
        ("fit yeast --seed -1", "--seed is -1"),
        ("fit yeast --kind rivalry", "Unknown kind"),
        ("fit yeast --method guess", "Unknown method"),
        ("fit yeast --method regression --draws 5", "--draws is for --method bayes"),
        ("fit yeast --prob 95", "between 0 and 1"),
        ("fit yeast --signs r", "LABEL=SIGN"),
        ("fit yeast --method regression --signs r[mould]=0", "r[yeast]"),
        ("fit yeast --priors r=Normal(0,1)", "parameters named"),
        ("fit yeast --priors r=between(1)", "LABEL=PRIOR"),
        ("fit yeast --priors r=Normal(mu=x)", "not a number"),
        ("fit yeast --priors r=Wishart(nu=1)", "Unknown prior"),
        ("fit yeast --pulses 3", "TIME,SPECIES"),
        ("fit yeast --detection-limit 1 2", "--detection-limit"),
        ("fit yeast --times 5", "--out or --json"),
        ("fit yeast --json --times 0:9", "FIRST:LAST:STEP"),
        ("fit yeast --json --times -5", "first count"),
        ("fit yeast --time week", "'week'"),
        ("fit paramecium --culture mixed", "use --cultures"),
        ("fit negative.csv --json", "negative"),
        ("fit yeast --out negative.csv", "is a file"),
        ("fit yeast --out negative.csv/results", "Cannot write"),
        ("fit yeast --out taken", "in the way"),
        ("fit summary.csv --out .", "replace the source"),
        ("fit yeast yeast", "given 2 times"),
        ("compare yeast hare_lynx", "one table"),
        ("compare yeast --names a", "3 different names"),
        ("compare yeast --out negative.csv", "is a file"),
        ("compare absent.nc", "no file"),
        ("compare a.nc --kind logistic", "Drop --kind"),
        ("read yeast hare_lynx", "one SOURCE"),
        ("datasets yeast", "takes no source"),
    ],
)
def test_bad_input_gets_one_message_before_any_sampling(run, no_sampling, words, message):
    Path("negative.csv").write_text("day,n\n1,2\n2,-3\n3,4\n")
    Path("summary.csv").write_text("day,n\n1,2\n2,3\n3,4\n")
    Path("taken/fit.nc").mkdir(parents=True)
    ran = run(*words.split())
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert ran.err.startswith("Error: ")
    assert message in ran.err


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({"dates": "dmy", "table": 2}, "--dates dmy --table 2"),
        ({"species": ["a b", "c"]}, "--species 'a b' c"),
        ({"culture": []}, "--culture ''"),
        ({"process_noise": True, "aliases": False}, "--process-noise --no-aliases"),
        ({"vary": {"r": "heat + (1|culture)"}}, "--vary 'r=heat + (1|culture)'"),
        ({"time": None}, "--time"),
    ],
)
def test_suggested_keywords_become_flags(keywords, flags):
    assert as_flags(keywords) == flags


def test_a_bayesian_fit_that_fails_its_checks_still_gives_everything(run):
    ran = run("fit", "paramecium", "--kind", "competition", *SHORT, "--out", "a/b", "--json")
    actual, saved = ran.json, gb.load("a/b/fit.nc")
    assert (ran.status, actual["ok"], actual["diagnostics"]["ok"], actual["seed"]) == (3, 0, 0, 1)
    assert actual["warnings"] and all(warning in ran.err for warning in actual["warnings"])
    assert actual["outcomes"] == saved.outcomes().to_dict()
    figures = {"fit.png", "phase_plane.png", "outcomes.png", "predictive_check.png", "traces.png"}
    tables = {"summary.csv", "predictions.csv", "outcomes.csv"}
    assert listing("a/b") == figures | tables | {"fit.nc", "report.html"}
    assert all(Path("a/b", name).read_bytes().startswith(PNG) for name in figures)
    summary = pd.read_csv("a/b/summary.csv", index_col=0)
    pd.testing.assert_frame_equal(summary, saved.summary(), rtol=1e-11, atol=0)
    assert [row["estimate"] for row in actual["summary"]] == list(saved.summary().estimate)
    pd.testing.assert_frame_equal(pd.read_csv("a/b/predictions.csv"), saved.predict())
    assert pd.read_csv("a/b/outcomes.csv").probability.sum() == pytest.approx(1)


def test_a_bayesian_fit_prints_its_verdict_and_outcomes(run):
    ran = run("fit", "yeast", "--seed", 1)
    assert (ran.status, listing(".")) == (0, set())
    assert "K[yeast]" in ran.out
    assert "passed its checks" in ran.out
    assert ["only", "yeast", "1.000"] in [line.split() for line in ran.out.splitlines()]


def test_names_stay_text(run):
    names = {"hare": "=1+1", "lynx": "<script>$x^$/../y"}
    table = gb.datasets.table("hare_lynx").rename(columns=names).assign(culture="@SUM(A1)")
    table.to_csv("odd.csv", index=False)
    ran = run("fit", "odd.csv", *REGRESSION, "--out", "out")
    assert (ran.status, listing(".")) == (0, {"odd.csv", "out"})
    assert "r[=1+1]" in ran.out
    rows = list(csv.DictReader(Path("out/predictions.csv").read_text().splitlines()))
    assert {row["species"] for row in rows} == {"'=1+1", names["lynx"]}
    assert {row["culture"] for row in rows} == {"'@SUM(A1)"}
    assert "<script>$" not in Path("out/report.html").read_text(encoding="utf-8")
    assert gb.load("out/fit.nc").data.species == tuple(names.values())


def test_compare_fits_by_every_method_and_compares_saved_fits(run):
    ran = run("compare", "yeast", *SHORT, "--out", "out")
    assert ran.status == 3
    assert all(text in ran.out for text in ("regression", "least squares", "Bayesian", "K[yeast]"))
    saved = {"regression.nc", "least_squares.nc", "bayes.nc"}
    assert listing("out") == saved | {"comparison.csv", "comparison.png", "report.html"}
    written = pd.read_csv("out/comparison.csv", index_col=["fit", "parameter"])
    again = run(
        "compare", "out/least_squares.nc", "out/regression.nc", "--names", "a", "b", "--json"
    )
    assert (again.status, list(again.json["fits"])) == (0, ["a", "b"])
    table = pd.DataFrame(again.json["table"]).set_index(["fit", "parameter"])
    pd.testing.assert_frame_equal(table.loc["a"], written.loc["least squares"])


def test_compare_leaves_out_only_a_method_that_was_not_asked_for(run):
    ran = run("compare", "yeast", "--process-noise", *SHORT, "--json")
    assert list(ran.json["fits"]) == ["Bayesian"]
    assert "No least-squares fit" in ran.err
    assert run("compare", "yeast", "--process-noise", "--method", "regression,bayes").status == 2


def test_several_sources_are_fitted_apart_and_a_rerun_reuses_them(run):
    Path("bad.csv").write_text("day,n\n1,2\n2,3\n")
    gb.datasets.table("yeast").to_csv("good.csv", index=False)
    words = ("fit", "bad.csv", "good.csv", "absent.csv", *REGRESSION, "--out", "out")
    first = run(*words, "--json", "--workers", 1)
    assert (first.status, list(first.json["fits"])) == (2, ["good"])
    assert set(first.json["failures"]) == {"bad", "absent"}
    assert "Error: bad: Too few times" in first.err
    assert listing("out") == {"good", "summary.csv"}
    assert listing("out/good") >= {"fit.nc", "summary.csv", "fit.png", "report.html"}
    assert set(pd.read_csv("out/summary.csv").dataset) == {"good"}
    table = gb.datasets.table("yeast")
    table.assign(yeast=table.yeast * 2).to_csv("bad.csv", index=False)
    second = run(*words[:3], *words[4:])
    assert second.status == 0
    assert "Reused 1 " in second.err
    assert second.out.index("== bad ==") < second.out.index("== good ==")
    K = pd.read_csv("out/summary.csv").query("parameter == 'K[yeast]'").estimate
    assert K.iloc[0] == pytest.approx(2 * K.iloc[1])


def test_fixed_values_and_a_start(run):
    words = ("--fixed", "K[yeast]=665", "N0=2", "--start=-3", "--times=-3", "--json")
    actual = run("fit", "yeast", *LSQ, *words).json
    assert (actual["model"]["fixed"], actual["model"]["start"]) == ({"K[yeast]": 665, "N0": 2}, -3)
    assert [row["parameter"] for row in actual["summary"]] == ["r[yeast]", "a[yeast,yeast]"]
    assert actual["predictions"][0]["estimate"] == pytest.approx(2)
    released = run("fit", "yeast", *LSQ, "--fixed", "N0=first", "--json").json
    assert "N0[yeast]" in [row["parameter"] for row in released["summary"]]


@pytest.mark.parametrize(
    ("words", "remedy"),
    [("--priors K=600", "use --fixed"), ("--fixed 600", "LABEL=VALUE"), ("--sampler stan", "pymc")],
)
def test_bad_values_and_samplers_are_refused_before_the_fit(run, no_sampling, words, remedy):
    ran = run("fit", "yeast", *words.split())
    assert (ran.status, remedy in ran.err) == (2, True)


def test_results_are_shown_though_the_disk_is_full(run, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("os.fsync", full)
    ran = run("fit", "yeast", "--method", "least-squares", "--out", "results")
    assert "K[yeast]" in ran.out
    assert "Cannot write to" in ran.err and "Wrote" not in ran.err
    assert ran.status == 2


def contents(folder):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["fit", "compare"])
@pytest.mark.parametrize("failing", ["os.fsync", "os.replace"])
def test_a_write_that_fails_midway_leaves_the_earlier_files(run, monkeypatch, command, failing):
    """The disk fills up at the figure; or another program holds the new report's place."""
    run(command, "yeast", *REGRESSION, "--out", "out")
    before, failures = contents("out"), []

    def fsync(descriptor):
        if list(Path("out").rglob(".partial*.png")):
            raise OSError(errno.ENOSPC, "full")

    def replace(source, target, real=os.replace):
        if Path(target) == Path("out/report.html") and not failures:
            failures.append(target)
            raise OSError(errno.EACCES, "in use")
        real(source, target)

    monkeypatch.setattr(failing, {"os.fsync": fsync, "os.replace": replace}[failing])
    assert run(command, "hare_lynx", *REGRESSION, "--out", "out").status == 2
    assert len(before) > 3 and contents("out") == before
    assert listing("out") == {Path(name).name for name in before}


def test_a_folder_holds_the_files_of_one_fit_and_the_users_own(run):
    run("fit", "hare_lynx", *REGRESSION, "--out", "out")
    Path("out/mine.csv").touch()
    assert {"phase_plane.png", "regression.png"} < listing("out")
    run("fit", "yeast", *LSQ, "--out", "out")
    ours = {"fit.nc", "summary.csv", "predictions.csv", "fit.png", "report.html"}
    assert listing("out") == {*ours, "mine.csv"}


def test_a_new_fit_among_several_never_stands_beside_old_results(run, monkeypatch):
    words = ("fit", "yeast", "hare_lynx", "--workers", 1, "--out", "out")
    run(*words, *REGRESSION)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full)
    assert run(*words, *REGRESSION, "--kind", "logistic").status == 2
    assert listing("out/yeast") == listing("out/hare_lynx") == {"fit.nc"}
