"""A posterior's long run follows its regime. The draws are written down, not sampled."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.prediction.scenarios import every_scenario
from gause_bayes.views.dilution import dilution_sweep

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:gause_bayes")

#: At a loss d, a invades b if 1 - d > 1.5 (1 - 2 d), or d > 0.25; b invades a if
#: 0.5 - d > 0.35 (1 - d), or d < 3 / 13; and a washes out at 1.
RIVALS = gb.Community.from_capacities([1, 0.5], [100, 100], [[1, 1.5], [0.7, 1]], ["a", "b"])
FLASKS = {
    "slow": {"flow": 0.1, "line": "x"},
    "slow too": {"flow": 0.1, "line": "x"},
    "fast": {"flow": 0.4, "line": "y"},
}
GENTLE, HARSH = gb.Transfer([0, 2, 4, 6], 0.8), gb.Transfer([0, 2, 4, 6], 0.4)


@pytest.fixture(scope="module")
def fitted(written_down):
    starts = dict.fromkeys(FLASKS, (5, 5))
    data = gb.simulate(RIVALS, starts, range(9), sigma=0.1, seed=0, attributes=FLASKS)

    def make(**regime):
        shapes = {"r": RIVALS.r, "A": RIVALS.A, "N0": np.full((3, 2), 5.0), "sigma": np.ones(2)}
        draws = {name: np.repeat(x[None], 10, axis=0) for name, x in shapes.items()}
        draws = Parameters(pulse=np.zeros((10, 0)), **draws)
        return written_down(data, gb.Model.plain("competition", **regime), draws)

    yield make
    plt.close("all")


def test_answers_follow_the_regime_and_the_rates_stay_undiluted(fitted):
    post = fitted(transfers=[HARSH], dilution=0.1)
    assert post.outcomes()["only a"] == post.persistence().loc["b", "dies out"] == 1
    assert post.outcomes().attrs["notes"] == (
        "This is under washout at the rate 0.1 and a dilution of 2.5-fold at intervals of 2.",
    )
    left = 0.9 + np.log(0.4) / 2
    assert post.derived().estimate["invasion[a]"] == pytest.approx(left)
    assert post.harvested(0.1).summary().after["a"] == pytest.approx(100 * (left - 0.1))
    assert post.community.outcome() == "only b"
    assert "2.5-fold" in post.plot_phase().axes[0].get_title("left")
    with pytest.raises(gb.DataError, match="washes out"):
        post.plot_outcomes()
    texts = [text.get_text() for text in fitted(dilution=0.3).plot_outcomes().axes[0].texts]
    assert "only a\n100%" in texts


def test_a_new_regime_replaces_only_what_is_given(fitted):
    post = fitted(transfers=[GENTLE], dilution=0.2)
    assert post.outcomes()["only a"] == 1
    assert post.outcomes(dilution=0)["only b"] == post.outcomes(transfers=[])["only b"] == 1
    assert post.persistence(dilution=0, transfers=HARSH).loc["a", "persists"] == 1
    plain = post.derived(transfers=[], dilution=0)
    assert plain.equals(fitted().derived())
    assert plain.attrs["notes"] == ("This is for an undiluted culture.",)
    assert fitted().outcomes(dilution=1.1)["extinction"] == 1


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"dilution": -1}, "not negative"),
        ({"dilution": "flow"}, "number"),
        ({"transfers": [3]}, "list of gb.Transfer"),
        ({"transfers": [replace(HARSH, species="z")]}, "names the species 'z'"),
        ({"transfers": [replace(HARSH, culture="fast")]}, "Leave culture= out"),
    ],
)
def test_a_bad_regime_is_refused(fitted, keywords, said):
    with pytest.raises(gb.DataError, match=said):
        fitted().outcomes(**keywords)


def test_cultures_that_differ_in_washout(fitted):
    post = fitted(dilution="flow")
    with pytest.raises(gb.DataError, match=r"fit.at\(flow=0.4\).*by='flow'"):
        post.outcomes()
    assert post.at(flow=0.4).outcomes()["only a"] == 1
    assert post.at(flow=0.24).outcomes()["priority effect"] == 1
    assert post.at(culture="slow").outcomes()["only b"] == 1
    assert post.outcomes(by="flow")["only a"].to_dict() == {0.1: 0, 0.4: 1}
    assert post.outcomes(by="culture")["only a"].tolist() == [0, 0, 1]
    assert post.outcomes(dilution=0)["only b"] == 1
    assert post.community.outcome() == "only b"
    assert "flow 0.24" in repr(post.at(flow=0.24))
    assert post.at(flow=0.24).scenario.protocol(0).dilution == 0.24
    listed = every_scenario(post.record.problem, post.record.draws)
    assert [scenario.title for scenario in listed] == ["flow 0.1", "flow 0.4"]
    with pytest.raises(gb.DataError, match="0 or more"):
        post.at(flow=-1)


def test_cultures_that_differ_in_transfers(fitted):
    slow = [replace(GENTLE, culture=name) for name in ("slow", "slow too")]
    post = fitted(transfers=[*slow, replace(HARSH, culture="fast")])
    with pytest.raises(gb.DataError, match="differ in their transfers"):
        post.derived()
    with pytest.raises(gb.DataError, match="differ in their transfers"):
        post.record.scenario.protocol(0)
    assert post.outcomes(by="line")["only a"].to_dict() == {"x": 0, "y": 1}
    assert post.at(culture="fast").outcomes()["only a"] == 1
    assert post.outcomes(transfers=[])["only b"] == 1
    assert post.at(line="x").scenario.protocol(3).times.tolist() == [4, 6]
    assert len(every_scenario(post.record.problem, post.record.draws)) == 2
    assert dilution_sweep(post.record.scenario, None).attrs["had"] == pytest.approx([1.25, 2.5])


def test_cultures_stand_for_regimes_that_no_attribute_tells_apart(fitted):
    post = fitted(transfers=[replace(HARSH, culture="slow too")])
    with pytest.raises(gb.DataError, match=r"fit.at\(culture='slow too'\).*by='culture'"):
        post.outcomes()
    listed = every_scenario(post.record.problem, post.record.draws)
    found = {scenario.title: scenario.communities.outcomes().idxmax() for scenario in listed}
    assert found == {"culture slow": "only b", "culture slow too": "only a"}


@pytest.mark.parametrize("regime", [{}, {"dilution": "flow"}, {"transfers": [HARSH]}])
def test_outcomes_against_the_dilution(fitted, regime):
    post = fitted(**regime)
    table = dilution_sweep(post.record.scenario, None)
    loss = np.log(table.index) / 2 if "transfers" in regime else table.index
    names = np.array(["only b", "priority effect", "only a", "extinction"])
    assert table.idxmax(axis=1).tolist() == list(names[np.searchsorted([3 / 13, 0.25, 1], loss)])
    assert (loss[0], table.extinction.iloc[-1]) == (0, 1)
    (panel,) = post.plot_dilution().axes
    marks = [2.5] if "transfers" in regime else [0.1, 0.4] if regime else [0]
    assert [line.get_xdata()[0] for line in panel.lines] == pytest.approx(marks)
    assert panel.get_xscale() == ("log" if "transfers" in regime else "linear")
    assert post.plot_dilution([1, 2, 3]).axes[0].get_xlim() == pytest.approx((1, 3))
    with pytest.raises(gb.DataError, match="at least two"):
        post.plot_dilution([-1, 2])


def test_rates_and_regimes_that_both_differ(fitted, written_down):
    post = fitted(dilution="flow")
    model = replace(post.model, vary={"r[a]": "line"})
    draws = replace(post.record.draws, coefficient=np.full((10, 1), np.log(0.1)))
    post = written_down(post.data, model, draws)
    # In line y, a grows at 0.1, and so washes out in its own flask; b grows at 0.5.
    assert post.at(line="y").outcomes()["only b"] == post.at(line="x").outcomes()["only b"] == 1
    assert post.at(line="x", flow=0.4).outcomes()["only a"] == 1
    assert post.at(culture="fast", flow=0.6).outcomes()["extinction"] == 1
    assert post.outcomes(by="line", dilution=0.3)["only a"].tolist() == [1, 0]


def test_regimes_that_share_no_axis(fitted):
    post = fitted(transfers=[HARSH], dilution="flow")
    with pytest.raises(gb.DataError, match=r"fit.at\(flow=0.4\).plot_dilution"):
        post.plot_dilution()
    assert "washout at the rate 0.4" in post.at(flow=0.4).plot_dilution().axes[0].get_title("left")
