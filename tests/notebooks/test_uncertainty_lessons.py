"""Lessons 5 to 9, run from top to bottom."""

import pytest

pytestmark = pytest.mark.slow


def test_what_an_interval_means(lesson):
    claims = [
        "assert len(results.loc['posterior'].index.unique('student')) == STUDENTS",
        "assert widths[0] > widths[1] > widths[2]",
        "assert K['stopped early', 'expects high'] > 2 * K['stopped early', 'expects low']",
        "assert all(abs(K['full run', belief] / 500 - 1) < 0.2 for belief in beliefs)",
        "assert not hasty.diagnostics.ok and fits[0].diagnostics.ok and wrong.diagnostics.ok",
        "assert 'low_ess' in [problem.code for problem in hasty.diagnostics.problems]",
        "assert missed['K[yeast]'] > 100",
        "total = pd.Series(shaken_misses).groupby(level=0).sum()",
        "assert total['plain'] > 2 * max(high, total['default'])",
        "assert wider > 1.2 and np.median(prices) > 1",
        "assert stubborn.summary().estimate['K[yeast]'] < 300",
    ]
    seen = lesson("5_what_an_interval_means", claims)
    assert (seen.figures, seen.sliders) == (9, 1)
    assert "FitWarning" in seen.warnings


def test_danconas_sharks(lesson):
    claims = [
        "assert all(fit.diagnostics.ok for fit in fits.values())",
        "assert np.allclose(averages['fishing'], [0.8 / 0.02, 0.7 / 0.1], rtol=0.01)",
        "assert many.p_increase > max(0.95, few.p_increase)",
        "assert all(effect.loc['lynx', 'p_increase'] == 0 for effect in effects.values())",
        "assert (crowded.harvested(0.3).equilibrium() < crowded.equilibrium()).all()",
    ]
    seen = lesson("6_danconas_sharks", claims)
    assert (seen.figures, seen.sliders) == (4, 1)


def test_chance_and_individuals(lesson):
    claims = [
        "assert 2.5 < scatter[0] / scatter[1] < 4",  # √10
        "assert (small == 0).any() and (large > 0).all()",
        "assert unknown.upper - unknown.lower > known.upper - known.lower",
    ]
    seen = lesson("7_chance_and_individuals", claims)
    assert (seen.figures, seen.sliders) == (3, 0)


def test_treatments_and_replicates(lesson):
    claims = [
        "assert post.diagnostics.ok and r.lower > 1",
        "assert 'cultures_disagree' in [warning.code for warning in pooled.warnings]",
        "assert false_alarms['naive'] > 2 >= false_alarms['random effect']",
        "spread = np.log(on_K.loc['upper'] / on_K.loc['lower'])",
        "assert min(spread['default'], spread['random effect']) > 2 * spread['naive']",
        "assert new.upper - new.lower > typical.upper - typical.lower > own.upper - own.lower",
        "assert ranking.index[0] == 'varying'",
        "assert more.upper / more.lower < K.upper / K.lower",
    ]
    seen = lesson("8_treatments_and_replicates", claims)
    assert (seen.figures, seen.sliders) == (4, 0)
    assert "FitWarning" in seen.warnings


def test_paradox_of_enrichment(lesson):
    claims = [
        "assert post.diagnostics.ok and line.diagnostics.ok",
        "assert ((ranges[:, 0] < ranges[:, 1]) == (capacities > hopf())).all()",
        "assert abs(today.estimate['limit_cycle'] - (safe < 1).mean()) < 0.02",
        "assert safe.min() < hopf() / 90 < safe.max()",
        "assert abs(ranking.elpd_diff['line']) > 2 * ranking.diff_se['line']",
        "assert refuge.stability() == 'stable' and refuge.limit_cycle() is None",
        "assert pond(200).harvested({'grazers': 0.1}).stability() == 'unstable'",
        "assert pond(200).harvested({'grazers': 0.2}).stability() == 'stable'",
        "assert netted.outcome() == 'only algae'",
    ]
    seen = lesson("9_paradox_of_enrichment", claims)
    assert (seen.figures, seen.sliders) == (5, 0)
