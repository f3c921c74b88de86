import matplotlib.pyplot as plt
import pytest
from matplotlib.colors import to_hex

import gause_bayes as gb
from gause_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
BLUE, ORANGE = "#0072b2", "#d55e00"


def test_a_species_keeps_its_colour_after_select(tmp_path):
    data = gb.datasets.load("paramecium").select(cultures="caudatum_alone")
    post = gb.fit_bayes(data, seed=0, progress=False)
    post.save(tmp_path / "fit.nc")
    drawings = [
        data.plot,
        data.select(species="caudatum").plot,
        gb.load(tmp_path / "fit.nc").plot,
        lambda: post.plot([0, 9], N0=[5]),
        post.plot_residuals,
        post.plot_prior_predictive,
        post.plot_posterior_predictive,
        gb.fit_regression(data).plot_regression,
        gb.gause.parabola(data).plot_regression,
        gb.compare(post, gb.fit_least_squares(data)).plot,
    ]
    for draw in drawings:
        figure = draw()
        colours = {to_hex(line.get_color()) for ax in figure.axes for line in ax.lines}
        plt.close(figure)
        assert colours & {BLUE, ORANGE} == {ORANGE}


@pytest.mark.slow
def test_the_report_follows_prob(tmp_path):
    assert main(["fit", "yeast", "--seed", "1", "--prob", "0.8", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    lower, upper = gb.load(tmp_path / "fit.nc").summary(0.8).loc["K[yeast]", ["lower", "upper"]]
    assert f"(80% interval {lower:.0f} to {upper:.0f})" in page
    assert "95% interval" not in page
