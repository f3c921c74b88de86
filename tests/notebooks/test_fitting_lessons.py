"""Lessons 1 to 4, run from top to bottom."""

import pytest

pytestmark = pytest.mark.slow

PREDATION = [
    "assert post.diagnostics.ok",
    "assert best.goodness_of_fit() > steps.goodness_of_fit() + 0.2",
    "assert steps.community.damping() > 2 * best.community.damping()",
    "assert count.lower <= curve.lower < curve.upper < count.upper",
]


def test_logistic_growth(lesson):
    claims = [
        "assert np.allclose(line.summary().estimate[['r[yeast]', 'K[yeast]']], [r, K])",
        "assert full.lower < 665 < full.upper",  # the textbook's K
        "assert early_post.goodness_of_fit() > 0.95 and short.upper > 3 * short.lower",
        "assert np.corrcoef(np.log(draws(early_post)))[0, 1] < -0.3",
        "assert 0.05 < (draws(early_post)[1] > 600).mean() < 0.95",
    ]
    seen = lesson("1_logistic_growth", claims)
    assert (seen.figures, seen.sliders, seen.warnings) == (4, 1, "")


def test_predator_and_prey(lesson, shared):
    seen = lesson("2_predator_and_prey", PREDATION)
    assert (seen.figures, seen.sliders, seen.warnings) == (5, 1, "")
    assert "For day 27" in seen.prose and "hare_lynx" not in seen.prose


def test_predator_and_prey_without_the_download(lesson, monkeypatch, tmp_path):
    monkeypatch.setenv("GAUSE_BAYES_DATA", str(tmp_path))
    seen = lesson("2_predator_and_prey", PREDATION)
    assert (seen.figures, seen.sliders) == (5, 1)
    assert "goes on with `hare_lynx`" in seen.prose and "For year 1930" in seen.prose


def test_competition(lesson):
    claims = [
        "assert mixed.diagnostics.ok and joint.diagnostics.ok",
        "assert 0.05 < mixed.outcomes()['coexistence'] < 0.95",
        "assert chances['coexistence'] < 0.05 and other.outcomes()['coexistence'] < 0.05",
        "assert min(chances['only aurelia'], chances['priority effect']) > 0.05",
        "assert default.diagnostics.ok and default.outcomes()['coexistence'] < 0.05",
        "assert default.outcomes()['priority effect'] > chances['priority effect']",
        "assert after.lower > before.upper",
    ]
    seen = lesson("3_competition", claims)
    assert (seen.figures, seen.sliders) == (4, 1)


def test_faking_gause(lesson):
    claims = [
        "assert post.diagnostics.ok and early_post.diagnostics.ok",
        "assert np.ptp(start) > 5 * np.ptp(end)",
        "assert by_hand.lower < squares.lower < squares.upper < by_hand.upper",
        "assert post.outcomes()['only y1'] > 0.9",
    ]
    seen = lesson("4_faking_gause", claims)
    assert (seen.figures, seen.sliders) == (7, 0)
    assert "of the 40" in seen.prose
