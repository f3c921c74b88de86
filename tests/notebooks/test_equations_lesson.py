"""Lesson 10, run from top to bottom."""

import pytest

pytestmark = pytest.mark.slow


def test_your_own_model(lesson):
    claims = [
        "assert typed.diagnostics.ok and simple.diagnostics.ok and latent.diagnostics.ok",
        "assert simple.warnings and not typed.warnings",
        "assert latent.predict([14]).query('species == \"I\"').estimate.item() > 4",  # As counted.
        "assert 9 < typed.summary().estimate['period'] < 11",  # The hare peaks in 1903 and 1913.
        "assert first.upper < second.estimate and min(first.lower, second.lower) > 2",
        "assert second.upper - second.lower > 3 * (first.upper - first.lower)",
        "assert 0.25 < escaped['SIR'] / 381 < 0.42 and escaped['SEIR'] < 40",
        "assert ranking.index[0] == 'SEIR'",
    ]
    seen = lesson("10_your_own_model", claims)
    assert (seen.figures, seen.sliders) == (3, 0)
    assert "autocorrelation" in seen.warnings
