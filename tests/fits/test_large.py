"""What is shown of a community with too many interactions to list."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.bayes.checks import criticism
from gause_bayes.cli.answers import Answer
from gause_bayes.prediction import counts
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
N, DRAWS = 10, 100
NAMES = [f"s{k}" for k in range(N - 1)] + ["<b>$x^$"]


@pytest.fixture(scope="module")
def post(written_down):
    """s1 harms s0, s3 helps s2, s5 helps s4 in 80% of the draws, and s7 never meets s8."""
    A, rng = -np.eye(N), np.random.default_rng(0)
    A[0, 1], A[2, 3] = -0.5, 0.2
    starts = {f"c{c}": np.where(np.arange(N) == 7 + c % 2, 0, 0.1) for c in range(30)}
    data = gb.simulate(gb.Community(np.ones(N), A, NAMES), starts, [0, 2, 4], sigma=0.01, seed=0)
    model = gb.Model.plain("free", fixed={"N0": "first"})
    problem = make_problem(data, model)
    draws = draw_prior(problem, priors_in_force(problem), DRAWS, rng)
    spread = np.linspace(-0.01, 0.01, DRAWS)[:, None, None] * np.ones((N, N))
    spread[:, 4, 5] += 0.006
    spread[:, 7, 8] += 0.3
    draws = replace(draws, r=np.ones((DRAWS, N)), A=A + spread, sigma=np.full((DRAWS, N), 0.01))
    yield written_down(data, model, draws, 2)
    plt.close("all")


def test_it_prints_signs_and_the_strongest_and_not_every_row(post):
    for text in (post.details(), str(Answer(post, 0.95, details=True))):
        lines = text.splitlines()
        assert len(lines) < 130
        rows = {line.split()[1]: line.split()[2:] for line in lines if "  ·  " in line}
        assert (rows["s0"][:2], rows["s2"][:3], rows["s7"][7]) == (["−", "·"], ["·", "·", "+"], "×")
        assert text.index("a[s0,s1]") < text.index("a[s2,s3]")
        assert "a[s4,s5]" not in text and "a[s7,s8]" not in text
        assert "fixed: 270 of N0, each from the first count" in text
        assert "each r " in text
    assert "<b>" not in post._repr_html_()


def test_a_learnt_prior_is_told_as_such(post, written_down):
    for text in (post.details(), post.methods()):
        text = " ".join(text.split())
        assert "each a[i,j] ~ StudentT(nu=4, mu=mean, sigma=scale)" in text
        assert f"shrinkage[scale] ~ {post.priors['shrinkage[scale]']}" in text
        assert "shrinkage of the interactions is learnt" in text
    draws = replace(post.record.draws, shrinkage=None)
    plain = written_down(post.data, replace(post.model, shrinkage=False), draws)
    assert "shrinkage" not in plain.methods()


def test_the_matrix_has_each_signs_probability_and_the_network_the_clear_ones(post):
    cells = {text.get_position(): text for text in post.plot_interactions().axes[0].texts}
    shown = [cells[j, i] for i, j in ((0, 1), (2, 3), (4, 5), (7, 8))]
    assert [text.get_text() for text in shown] == ["▼\n>99%", "▲\n>99%", "▲\n80%", "×"]
    assert [text.get_weight() for text in shown[:3]] == ["bold", "bold", "normal"]

    def arrows(*prob, **most):
        figure = post.plot_network(*prob, **most)
        figure.draw_without_rendering()
        return {arrow.get_gid() for arrow in figure.axes[0].patches}

    assert arrows() == {"a[s0,s1]", "a[s2,s3]"}
    assert arrows(most=1) == {"a[s0,s1]"}
    assert arrows(0.5) == {"a[s0,s1]", "a[s2,s3]", "a[s4,s5]"}


def test_crowded_cultures_get_fewer_panels_and_can_be_chosen(post):
    assert len(post.data.plot().axes) == 28
    figure = post.plot(cultures=["c29", "c3"])
    assert [panel.get_title("left") for panel in figure.axes] == ["c3", "c29"]
    assert (
        post.data.series[29].values[:, 0].tolist() == figure.axes[1].lines[0].get_ydata().tolist()
    )


def test_batches_change_no_likelihood(post, monkeypatch):
    problem, draws = post.record.problem, post.record.draws.take(slice(7))
    whole = counts.expected_counts(problem, draws).log_likelihood()
    monkeypatch.setattr("gause_bayes.prediction.trajectories.MOST_VALUES", 3 * whole.shape[1])
    np.testing.assert_allclose(counts.expected_counts(problem, draws).log_likelihood(), whole)


def test_hundreds_of_signs_are_not_searched_again_and_a_note_says_so(post, monkeypatch):
    problem = make_problem(post.data, replace(post.model, kind="competition"))
    draws = replace(post.record.draws, A=-np.abs(post.record.draws.A))
    monkeypatch.setattr(criticism, "_MOST_SIGNS", 99)
    monkeypatch.setattr(criticism, "resolve", None)
    some, rng = draws.take(slice(0, None, 5)), np.random.default_rng(0)
    result = criticism._check_fit(problem, some, None, rng, None)
    assert ("signs_untested", {"count": 100}) in [(x.code, x.figures) for x in result.notes]
