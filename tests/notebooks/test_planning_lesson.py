"""Lesson 11, run from top to bottom."""

import pytest

pytestmark = pytest.mark.slow


def test_what_to_run_next(lesson):
    claims = [
        "assert post.diagnostics.ok and post.outcomes().max() < 0.95",
        "assert chance['each invading'] > chance['the same again'] + 0.2",
        "assert chance.index[-1] == 'each alone'",
        "assert plans.counts.between(90, 110).all() and len(plans) == 6",
        "from dataclasses import replace\n"
        "four = replace(plans.attrs['designs']['the same again'], replicates=4)\n"
        "assert post.plan(four).p_settled.item() < chance['each invading']",
        "assert which.p_settled['aurelia'] > which.p_settled['caudatum']",
        "assert capacity.width['each alone'] < capacity.width['each invading']",
        "assert brief.counts.item() > which.counts['aurelia']",
        "assert brief.p_settled.item() < which.p_settled['aurelia'] / 2",
        "assert post.derived().upper['invasion[caudatum]'] < 0",
        "rate = post.derived().loc['invasion[aurelia]']\n"
        "assert rate.lower < 0 < rate.upper < post.summary().estimate['r[aurelia]'] / 2",
    ]
    seen = lesson("11_what_to_run_next", claims)
    assert (seen.figures, seen.sliders) == (1, 0)
