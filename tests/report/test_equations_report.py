"""The report and the methods paragraph of the user's equations."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
HIDDEN = "`<script>x`"
TEXT = f"""
    d{HIDDEN}/dt = -K * {HIDDEN}    # a comment
    dB/dt = K * {HIDDEN} + inflow - B
    period = 1 / K
"""


@pytest.fixture(scope="module")
def fit():
    t = np.arange(0.0, 12)
    B = 20 + 200 * np.exp(-0.4 * t) * 0.4 / 0.6 - (20 + 400 / 3 - 5) * np.exp(-t)
    data = gb.read(pd.DataFrame({"time": t, "B": B * (1 + 0.002 * (-1) ** t)}))
    return gb.fit_least_squares(
        data, gb.Model.plain(gb.Equations(TEXT), fixed={"N0[<script>x]": 200})
    )


def test_the_page_has_the_equations_as_text_and_nothing_of_lotka_volterra(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    assert "<script" not in page and f"dB/dt = K * {HIDDEN} + inflow - B" in text
    assert "There are 12 counts of B in 1 culture" in text
    assert float(re.search(r"period is ([\d.]+)", text)[1]) == pytest.approx(2.5, rel=0.02)
    assert float(re.search(r"equilibrium\[B\] ([\d.]+)", text)[1]) == pytest.approx(20, rel=0.02)
    for phrase in (
        "Lotka–Volterra",
        "carrying capacity",
        "small cycles",
        "coexist",
        'class="equation"',
    ):
        assert phrase not in page


def test_the_methods_state_the_equations_and_the_hidden_states(fit):
    text = fit.methods()
    assert f"d{HIDDEN}/dt = -K * {HIDDEN}; dB/dt" in text
    assert "not observed directly: <script>x." in text
    assert "Lotka–Volterra" not in text and "comment" not in text
