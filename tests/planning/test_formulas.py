"""Plans whose answers have a formula: log abundance is a line, of slope ``r``."""

import numpy as np
import pytest
from scipy.stats import norm

import gause_bayes as gb

T, SD = np.arange(5.0), 0.1
READING = 0.3**2 * np.eye(5)


def narrowing(covariance, replicates=1):
    """The conjugate update of a normal slope."""
    return (1 + SD**2 * replicates * T @ np.linalg.solve(covariance, T)) ** -0.5


def width(post, design, about="r[y]"):
    return post.plan(design, about, simulations=40).width.item()


@pytest.mark.parametrize("replicates", [1, 5, 2000])
def test_a_width_is_that_of_the_conjugate_update(growing, z, replicates):
    planned = width(growing({"r": SD * z}), gb.Design([1000], T, replicates))
    assert planned == pytest.approx(narrowing(READING, replicates), rel=0.05)


def test_shocks_and_differing_cultures_limit_what_is_learnt(growing, z):
    design, draws = gb.Design([1000], T, 3), {"r": SD * z, "process_sigma": 0.4, "group_sd": 0.2}
    shocks, cultures = 0.4**2 * np.minimum.outer(T, T), 0.2**2 * np.outer(T, T)
    for options, more in (
        ({"process_noise": True}, shocks),
        ({"vary": {"r": "(1|culture)"}}, cultures),
        ({"process_noise": True, "vary": {"r": "(1|culture)"}}, shocks + cultures),
    ):
        planned = width(growing(draws, **options), design)
        assert planned == pytest.approx(narrowing(READING + more, 3), rel=0.05)


def test_a_start_that_the_model_estimates_is_estimated_again(growing, z):
    post = growing({"r": SD * z, "N0": 1000}, fixed={"a": -1e-12})
    spread = post.priors["N0[c0,y]"].params["sigma"]
    planned = width(post, gb.Design([1000], T, 3))
    assert planned == pytest.approx(narrowing(READING + spread**2, 3), rel=0.05)


def test_noise_whose_variance_grows_as_the_square_of_the_mean(growing, z):
    usual = growing({"r": z}).data.to_frame().abundance.mean()
    post = growing({"r": SD * z, "sigma": 0.05 * usual**0.5, "noise_power": 2}, noise="power")
    planned = width(post, gb.Design([1000], T))  # A root within 5% is a count within 10%.
    assert planned == pytest.approx(narrowing(READING / 9), rel=0.05)


def test_poisson_counts_under_transfers_that_are_carried_on(growing, z):
    post = growing({"r": SD * z / 20}, noise="poisson", transfers=[gb.Transfer(range(7), 0.8)])
    times = np.arange(0, 21, 4.0)
    for transfers, means in ((None, 1000 * 0.8**times), ([], 1000 + 0 * times)):
        planned = width(post, gb.Design([1000], times, transfers=transfers))
        assert planned == pytest.approx((1 + (SD / 20) ** 2 * means @ times**2) ** -0.5, rel=0.05)


def test_a_treatment_is_learnt_only_from_cultures_that_have_it(growing, z):
    post = growing({"r": 0.0, "coefficient": SD * z}, vary={"r": "heat"})
    designs = {x: gb.Design([1000], T, attributes={"heat": x}) for x in ("cold", "warm")}
    table = post.plan(designs, "r[y]:heat[warm]", simulations=40)
    assert list(table.index) == ["warm", "cold"] and list(table.counts) == [5, 5]
    assert list(table.width) == pytest.approx([narrowing(READING), 1], rel=0.05)
    under = width(post.at(heat="warm"), gb.Design([1000], T))
    assert under == pytest.approx(narrowing(READING), rel=0.05)
    with pytest.warns(gb.FitWarning) as caught:
        width(post, gb.Design([1000], T), "r[y]:heat[warm]")
    assert caught[0].message.args[0].code == "attributes_assumed"


def test_the_chance_to_settle_whether_it_persists(growing, z):
    left = narrowing(READING, 2)
    expected = 2 * norm.sf(norm.ppf(0.95) * left / np.sqrt(1 - left**2))
    designs = {"one count": gb.Design([1000], [0]), "five": gb.Design([1000], T, 2)}
    table = growing({"r": SD * z}).plan(designs, simulations=400)
    assert list(table.index) == ["five", "one count"] and table.p_settled["one count"] == 0
    assert table.mc_error["five"] == pytest.approx(np.sqrt(expected * (1 - expected) / 400), 0.1)
    assert table.p_settled["five"] == pytest.approx(expected, abs=3 * table.mc_error["five"])


def test_two_modes_are_told_apart_sooner_than_a_normal_would_be(growing, z):
    # The modes are 7 standard errors apart, so one is left. A normal would keep 0.29 of its width.
    r = np.resize([-0.2, 0.2], len(z)) + 0.01 * z
    left = (1 + 0.01**2 * T @ T / 0.3**2) ** -0.5 * 2 * 1.96 * 0.01
    today = np.ptp(np.quantile(r, [0.025, 0.975]))
    assert width(growing({"r": r}), gb.Design([1000], T)) == pytest.approx(left / today, rel=0.1)


def test_the_users_equations(given, z):
    decay = gb.Equations("dy/dt = -loss * y \n half_life = log(2) / loss")
    data = gb.simulate(decay, [1000], range(9), parameters={"loss": 0.5}, noise=None)
    model = gb.Model.plain(decay, noise="lognormal", fixed={"N0[y]": 1000})
    post = given(data, model, {"loss": 0.5 + SD * z / 4, "sigma": 0.3 / 4})
    planned = width(post, gb.Design([1000], T), "half_life")
    assert planned == pytest.approx(narrowing(READING), rel=0.05)
    assert len(post.plan(about="loss", simulations=10)) == 4
    with pytest.raises(gb.DataError, match="loss, half_life"):
        post.plan()
