import base64
import html
import io
import json
import os
import re
import shutil
import signal
import subprocess
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import gause_bayes as gb
from gause_bayes.fits.fit import overview_of
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem
from gause_bayes.report.wording import interval, number, percent

pytestmark = [
    pytest.mark.filterwarnings("error:constrained_layout not applied"),
    pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning"),
]

SCRIPT, FORMULA = "<script>$x^$/../y", "=1+1"
CULTURE = '"><img src=x>{{7*7}}' + "w" * 40
WIDTHS = (1280, 320)
MEASURE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    active: page.querySelectorAll("script, link, iframe, img:not([src^='data:'])").length,
    images: [...page.images].map(image => image.naturalWidth),
    lost: [...page.links].filter(link => !page.querySelector(link.hash)).length,
    text: page.body.textContent,
  }));
  document.body.textContent = JSON.stringify(found);
}</script>"""


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.replace("<wbr>", ""))).split())


def written(result, folder):
    result.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def post():
    frame = gb.datasets.load("paramecium").to_frame()
    data = gb.read(frame.replace({"aurelia": SCRIPT, "caudatum": FORMULA, "mixed": CULTURE}))
    return gb.fit_bayes(
        data, "competition", draws=250, seed=4242, cores=1, progress=False, retries=0
    )


@pytest.fixture(scope="module")
def pages(post, tmp_path_factory, written_down):
    folder, squares = (
        tmp_path_factory.mktemp("pages"),
        gb.fit_least_squares(post.data, "competition"),
    )
    other = written_down(post.data, replace(post.model, noise="normal"), post.record.draws, 2)
    both = gb.compare(squares, post, other, names=["<b>squares", "first", "second"])
    return {"bayes": written(post, folder), "comparison": written(both, folder)}


def test_a_posterior_is_reported_in_full(post, pages):
    text = words(pages["bayes"])
    row = post.summary().loc[f"K[{SCRIPT}]"]
    assert f"K[{SCRIPT}] {row.estimate:.0f} {row.lower:.0f} to {row.upper:.0f}" in text
    assert f"{post.outcomes().idxmax()} {percent(post.outcomes().max())}" in text
    assert str(post.priors[f"r[{FORMULA}]"]) in text
    assert "4 chains of 250 draws after tuning, with seed 4242" in text
    assert f"gause-bayes {gb.__version__}" in text
    assert f"NumPy {np.__version__}" in text
    assert f"{CULTURE} time {SCRIPT} {FORMULA} 0 2 2 2 10 10 3 21 11" in text
    assert ("The sampling failed" in text) != post.diagnostics.ok
    assert pages["bayes"].count("<figure>") >= 7


def test_a_comparison_ranks_its_posteriors(pages):
    text = words(pages["comparison"])
    assert "Parameter <b>squares first second" in text
    assert "first predicts best" in text
    assert text.count("There are 100 counts") == 1


def test_every_other_kind_of_fit_is_reported(tmp_path):
    yeast = gb.datasets.load("yeast")
    frame = yeast.to_frame()
    wrapper = gb.gauser.gause_wrapper(frame.time, frame[["abundance"]], doplot=False)
    for fit, expected in [
        (gb.fit_least_squares(yeast), "carrying capacity of 663"),
        (gb.fit_regression(yeast), "Regression fit to 19 counts"),
        (gb.gause.parabola(yeast), "Gause's parabola fit"),
        (gb.compare(wrapper).fits["gauseR"], "gause_wrapper"),
    ]:
        text = words(written(fit, tmp_path))
        assert expected in text
        assert not re.search(r"\b(nan|None)\b", text)


def test_doubts_lead_the_page(tmp_path):
    fit = gb.fit_least_squares(gb.datasets.load("yeast"))
    text = words(written(replace(fit, converged=False, warnings=("1 < 2 & so on",)), tmp_path))
    places = [text.index(part) for part in ("did not converge", "1 < 2 & so on", "There are 19")]
    assert places == sorted(places)
    slow = replace(fit, parameters=replace(fit.parameters, r=fit.parameters.r / 2))
    assert [overview_of(one).verdict[0] for one in (fit, slow)] == ["good", "doubtful"]


def test_the_users_style_and_figures_are_left_alone(tmp_path):
    fit, own = gb.fit_least_squares(gb.datasets.load("yeast")), plt.figure()
    with plt.style.context("dark_background"):
        before, open_before = dict(plt.rcParams), plt.get_fignums()
        page = written(fit, tmp_path)
        assert (dict(plt.rcParams), plt.get_fignums(), plt.gcf()) == (before, open_before, own)
    plt.close(own)
    png = base64.b64decode(re.search(r'base64,([^"]+)', page)[1])
    assert np.median(plt.imread(io.BytesIO(png))) == 1


def test_ctrl_c_leaves_the_old_file_and_no_open_figure(tmp_path, monkeypatch, request):
    # A shell starts a job in the background with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    fit, path = gb.fit_regression(gb.datasets.load("yeast")), tmp_path / "report.html"
    with pytest.raises(gb.DataError, match="Cannot write"):
        fit.report(tmp_path / "missing" / "report.html")
    path.write_text("old")
    figures = plt.get_fignums()
    monkeypatch.setattr(Figure, "draw", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        fit.report(path)
    assert plt.get_fignums() == figures
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


@pytest.mark.slow
def test_a_large_community_has_its_estimates_folded_and_its_keystones_ranked(
    tmp_path, written_down
):
    """Of ten species, s1 halves s0, and s7 never meets s8."""
    A, names = -np.eye(10), [f"s{k}" for k in range(10)]
    A[0, 1] = -0.5
    starts = {f"c{c}": np.where(np.arange(10) == 7 + c % 2, 0, 0.1) for c in range(4)}
    data = gb.simulate(gb.Community(np.ones(10), A, names), starts, [0, 2, 4], sigma=0.01, seed=0)
    model = gb.Model.plain("free", fixed={"N0": "first"})
    problem = make_problem(data, model)
    draws = draw_prior(problem, priors_in_force(problem), 40, np.random.default_rng(0))
    A = A + np.linspace(-0.01, 0.01, 40)[:, None, None]
    draws = replace(draws, r=np.ones((40, 10)), A=A, sigma=np.full((40, 10), 0.01))
    post = written_down(data, model, draws, 2)
    page = written(post, tmp_path)
    (folded,) = re.findall(r"<details>.*?</details>", page, re.S)
    assert all(label in words(folded) for label in post.summary().index)
    assert "a[s4,s5]" not in words(page.replace(folded, ""))
    assert re.search(r"Removed Shift .*? Exists in (\w+)", words(page))[1] == "s1"
    assert "s7 with s8" in words(page)


def test_rounding_hides_nothing():
    assert interval(1.00012, 1.00019) == "1.00012 to 1.00019"
    assert [number(x) for x in (10041.2, -0.5, np.inf, np.nan)] == ["10041", "−0.500", "∞", "–"]
    assert [percent(x) for x in (0, 1e-4, 0.9999, 1)] == ["0%", "under 0.1%", "over 99.9%", "100%"]


@pytest.fixture
def chromium(tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]

    def run(page, action):
        (tmp_path / "page.html").write_text(page, encoding="utf-8")
        command = [program, *flags, action, (tmp_path / "page.html").as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()

    return run


@pytest.mark.slow
def test_in_a_browser_wide_and_narrow(pages, chromium):
    # Frames can be narrower than a headless window. The last one must overflow.
    shown = [(page, width) for page in pages.values() for width in WIDTHS]
    frames = "".join(
        f'<iframe width="{width}" height="800" srcdoc="{html.escape(page)}"></iframe>'
        for page, width in [*shown, ('<p style="width: 400px">x', 320)]
    )
    dom = chromium(f'<!DOCTYPE html><meta charset="utf-8">{MEASURE}<body>{frames}', "--dump-dom")
    *found, control = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    assert control["overflow"] > 0
    assert len(found) == len(shown)
    for page in found:
        assert (page["overflow"], page["active"], page["lost"]) == (0, 0, 0)
        assert min(page["images"]) > 500
        assert all(name in page["text"] for name in (f"a[{SCRIPT},{FORMULA}]", CULTURE))


@pytest.mark.slow
def test_it_prints_with_its_figures(pages, chromium, tmp_path):
    chromium(pages["bayes"], f"--print-to-pdf={tmp_path / 'report.pdf'}")
    pdf = (tmp_path / "report.pdf").read_bytes()
    assert 4 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 16
    assert pdf.count(b"/Subtype /Image") >= pages["bayes"].count("<figure>")
