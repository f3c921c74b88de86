import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb

R, A, NAMES = [1.0, -0.25], [[-1 / 130, -0.025], [0.0125, 0]], ["x", "y"]
TIMES = np.linspace(0, 200, 41)


def change(t, N, h=0.8, q=0.0, theta=1.0, lag=0.0, washout=0.0):
    x, y = N
    eaten = 0.025 * x ** (1 + q) / (1 + 0.025 * h * x ** (1 + q)) * y
    own = x * (1 - (x / 130) ** theta) / (1 + np.expm1(lag) * np.exp(-t))
    return [own - eaten - washout * x, 0.5 * eaten - (0.25 + washout) * y]


def reference(**terms):
    options = {"method": "DOP853", "t_eval": TIMES, "rtol": 1e-13, "atol": 1e-14}
    return solve_ivp(lambda t, N: change(t, N, **terms), (0, 200), [40, 20], **options).y.T


@pytest.mark.parametrize("terms", [{}, {"q": 1}, {"q": 0.3, "theta": 2, "lag": 4}])
def test_a_community_follows_scipy_through_many_cycles(terms):
    community = gb.Community(R, A, NAMES, h=0.8, **terms)
    np.testing.assert_allclose(community.solve([40, 20], TIMES + 3), reference(**terms), rtol=1e-6)


def test_simulation_follows_the_terms_with_and_without_shocks():
    terms = {"theta": 0.5, "lag": 4}
    community, expected = (
        gb.Community(R, A, NAMES, h=0.8, **terms),
        reference(**terms, washout=0.05),
    )
    for shocks, error in ((0, 1e-6), (1e-9, 0.02)):
        data = gb.simulate(
            community, [40, 20], TIMES, noise=None, dilution=0.05, process_sigma=shocks
        )
        np.testing.assert_allclose(data.series[0].values, expected, rtol=error)


def test_terms_are_given_for_all_by_name_or_in_order():
    one = gb.Community(R, A, NAMES, h=0.8, q=0.5, theta=2, lag=3)
    two = gb.Community(R, A, NAMES, h=[[0, 0], [0.8, 0]], q={"y": 0.5}, theta={"x": 2}, lag=[3, 0])
    for name in ("h", "q", "theta", "lag"):
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))
    assert gb.Community(R, A).h is None
    assert "h[·,x]" in repr(one)


def test_terms_that_are_over_or_do_nothing_leave_the_long_run():
    still = gb.Community(R, A, h=0, theta=1, lag=3).harvested(0.1)
    np.testing.assert_allclose(still.equilibrium(), gb.Community(R, A).harvested(0.1).equilibrium())


@pytest.mark.parametrize(
    "terms, words",
    [
        ({"h": [[0, 1], [0, 0]]}, "x does not eat y"),
        ({"h": -1}, "negative"),
        ({"h": [1, 2]}, "2 by 2"),
        ({"q": -1}, "above -1"),
        ({"q": [1, 1]}, "with prey"),
        ({"theta": 0}, "above 0"),
        ({"theta": {"y": 2}}, "carrying capacity"),
        ({"theta": {"z": 2}}, "The species are"),
        ({"lag": np.nan}, "missing"),
        ({"lag": True}, "lag is True.*Give a number"),
    ],
)
def test_bad_terms_are_refused(terms, words):
    with pytest.raises(gb.DataError, match=words):
        gb.Community(R, A, NAMES, **terms)
