"""The long run and the figures of curved fits, in Python, in a report and from the command."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

import gause_bayes as gb
from gause_bayes.cli import main
from gause_bayes.experiment.parameters import Parameters

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

B, H, E, D = 0.025, 0.8, 0.5, 0.25
PREY = D / (B * (E - D * H))
HOPF = 2 * PREY + 1 / (B * H)
MODEL = gb.Model.plain("predation", response="holling2", signs={"a[y,y]": 0})
STARTS = {"few": [20.0, 10.0], "many": [100.0, 30.0]}
K = np.linspace(80, 180, 100)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def truth(K):
    return gb.Community([1, -D], [[-1 / K, -B], [E * B, 0]], ["x", "y"], h=H)


@pytest.fixture(scope="module")
def data():
    return gb.simulate(truth(150), STARTS, range(31), sigma=0.2, seed=0)


@pytest.fixture(scope="module")
def post(data, written_down):
    each = [truth(one) for one in K]
    r, A, h = (np.array([getattr(one, name) for one in each]) for name in ("r", "A", "h"))
    N0 = np.tile(list(STARTS.values()), (len(K), 1, 1))
    rest = {"pulse": np.zeros((len(K), 0)), "sigma": np.ones((len(K), 2))}
    draws = Parameters.of({"r": r, "A": A, "N0": N0, "h": h} | rest)
    return written_down(data, MODEL, draws)


def test_a_posterior_answers_under_any_regime(post):
    assert post.derived().estimate["limit_cycle"] == pytest.approx((K > HOPF).mean())
    assert post.at().persistence().persists.tolist() == [1, 1]
    prey = (D + 0.15) / (B * (E - (D + 0.15) * H))
    lasts = pytest.approx((prey < 0.85 * K).mean())
    assert post.outcomes(dilution=0.15)["coexistence"] == lasts
    assert post.harvested(0.15).outcomes()["coexistence"] == lasts
    assert post.outcomes(transfers=[gb.Transfer([0, 1], keep=0.1)])["extinction"] == 1
    assert post.plot_dilution([0, 0.15, 2]).axes[0].collections
    with pytest.raises(gb.DataError, match="only for the Lotka–Volterra"):
        post.plot_outcomes()


def test_the_phase_plane_has_the_hump_and_the_cycle():
    (ax,) = gb.plot_phase(truth(150)).axes
    hump, wall = (c.get_paths()[0].vertices for c in ax.collections if isinstance(c, ContourSet))
    assert_allclose(hump[:, 1], (1 - hump[:, 0] / 150) * (1 + B * H * hump[:, 0]) / B, atol=0.05)
    assert_allclose(wall[:, 0], PREY, rtol=1e-3)
    (cycle,) = (line.get_xydata() for line in ax.lines if line.get_label() == "limit cycle")
    assert_allclose(cycle[0], cycle[-1], rtol=1e-3)
    assert (cycle.max(axis=0) < [ax.get_xlim()[1], ax.get_ylim()[1]]).all()


def test_responses_are_the_formulas_over_the_range_of_the_data(post, data):
    feeding, growth = post.plot_response(prob=0.5).axes
    N, eaten = feeding.lines[0].get_data()
    assert_allclose(eaten, B * N / (1 + B * H * N))
    N = growth.lines[0].get_xdata()
    band = growth.collections[0].get_paths()[0].vertices
    limits = band[band[:, 0] == N[-1], 1]
    assert_allclose([limits.min(), limits.max()], np.quantile(1 - N[-1] / K, [0.25, 0.75]))
    fitted = post.predict().query("species == 'x'").estimate
    assert_allclose(feeding.patches[0].get_bbox().intervalx, [min(fitted), max(fitted)], rtol=0.02)
    assert len(post.at().plot_response("y").axes) == 1
    with pytest.raises(gb.DataError, match="z"):
        post.plot_response("z")

    straight = gb.fit_least_squares(data, gb.Model.plain("predation"))
    ax = straight.plot_response("y").axes[0]
    (N, eaten), attack = ax.lines[0].get_data(), straight.summary().loc["a[x,y]"]
    assert_allclose(eaten, -attack.estimate * N)
    highest = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(-attack.lower * N[-1], rel=0.02)


def test_each_condition_has_its_curve(flasks):
    fit = gb.fit_least_squares(flasks(), gb.Model.plain("logistic", vary={"r": "treatment"}))
    cold, warm = (line.get_ydata()[0] for line in fit.plot_response().axes[0].lines[:2])
    assert_allclose([cold, warm], [0.5, 0.8], rtol=0.1)


def test_a_report_of_least_squares_has_the_cycle(data, tmp_path):
    gb.fit_least_squares(data, MODEL).report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert all(text in page for text in ("There is a limit cycle", "cycle_low[x]", "Responses"))
    assert "is linear in" not in page


def test_many_fits_take_the_forms(data):
    fits = gb.fit_many({"one": data}, MODEL, method="least_squares", workers=1, progress=False)
    assert fits["one"].community.h[1, 0] == pytest.approx(H, rel=0.1)


@pytest.mark.slow
def test_the_command_fits_the_forms_and_gives_the_cycle(data, tmp_path, capsys):
    data.to_frame().to_csv(source := tmp_path / "counts.csv", index=False)
    fit = ["fit", str(source), "--kind", "predation", "--response", "holling2", "--seed", "1"]
    assert main([*fit, "--plain", "--json", "--out", str(tmp_path / "out")]) == 0
    document = json.loads(capsys.readouterr().out)
    derived = pd.DataFrame(document["derived"]).set_index("quantity")
    assert derived.estimate["limit_cycle"] > 0.95 and document["outcomes"]["coexistence"] == 1
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"derived.csv", "outcomes.csv", "response.png", "phase_plane.png"} <= written
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "The probability of a limit cycle is" in page and "cycle_period" in page


def test_the_command_takes_the_forms_where_the_method_can(capsys):
    assert main(["fit", "hare_lynx", "--response", "holling2", "--method", "regression"]) == 2
    assert "holling2" in capsys.readouterr().err
    assert main(["fit", "yeast", "--growth", "theta", "--lag", "--method", "least-squares"]) == 0
    assert {"theta[yeast]", "lag[yeast]"} <= set(capsys.readouterr().out.split())
    assert main(["fit", "yeast", "--growth", "bent"]) == 2


def test_the_command_prints_the_cycle(post):
    from gause_bayes.cli.answers import Answer

    text = Answer(post, 0.95).cycles_text()
    assert f"limit cycle: {(K > HOPF).mean():.3f}" in text and "cycle_high[y]" in text
