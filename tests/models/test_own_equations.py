"""The worked models of the user's own equations."""

import math
import re

import pytest
from scipy.optimize import brentq

pytestmark = pytest.mark.slow


def estimates(run, label):
    """The estimate of this label in each printed table."""
    return [row[0] for row in run.rows(label)]


def test_a_latent_stage_raises_the_reproduction_number(script):
    run = script("equations/epidemic").drew(1)
    at_once, latent = estimates(run, "R0")
    assert run.out.count("Sampling passed its checks") == 2 and latent > 1.5 * at_once
    # The final size relation of Kermack and McKendrick.
    escaped = brentq(lambda S: math.log(S / 762) + at_once * (763 - S) / 763, 1e-6, 700)
    assert int(re.search(r"Never infected: (\d+)", run.out)[1]) == pytest.approx(escaped, abs=3)


@pytest.mark.usefixtures("shared")
def test_more_flour_holds_more_beetles_but_not_in_proportion(script):
    run = script("equations/life_stages").drew(1)
    assert run.out.count("Sampling passed its checks") == 2
    # The last four counts average about 650 in 16 g, and 1,700 in 64 g.
    assert estimates(run, "fourfold") == pytest.approx([1700 / 650] * 2, rel=0.1)
    assert all(upper < 1 for _, _, upper in run.rows("exponent"))
    quick, slow = estimates(run, "birth")
    assert slow > 1.2 * quick


def test_the_chemostat_has_the_period_of_its_counts(script, shared):
    run = script("equations/chemostat", shared / "data/outside/blasius_chemostat.csv").drew(1)
    assert "passed its checks" in run.out
    # The rotifers peak for the first time on day 36, and for the fifth between days 60 and 61.
    assert estimates(run, "period") == pytest.approx([(60.5 - 36.3) / 4], abs=0.5)
    # What the algae hold and what is left in the water cannot be more than what flows in.
    (nitrogen,), (algae,) = (estimates(run, f"equilibrium[{x}]") for x in ("nitrogen", "algae"))
    assert 0 < nitrogen < 80 - 28 * algae


def test_the_chemostat_ends_with_one_message_without_its_file(script):
    for run in (script("equations/chemostat"), script("equations/chemostat", "missing.csv")):
        assert (run.status, run.out, run.figures) == (2, "", [])
        assert len(run.err.splitlines()) == 1 and "Blasius" in run.err
