"""Reports of experiments with a protocol, or with indirect readings."""

import html
import re

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

#: Undiluted, b wins. At a loss of 0.3 it grows by 0.1 when rare, and a takes 0.168 of that.
RIVALS = gb.Community.from_capacities([1, 0.4], [200, 200], [[1, 1.4], [0.6, 1]], ["a", "b"])
DESIGN = {"a": [5, 0], "b": [0, 20], "both": [5, 40]}


@pytest.fixture
def words(tmp_path):
    def read(result):
        result.report(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8").replace("<wbr>", "")
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())

    return read


def draws(count=40, **values):
    values = {"r": RIVALS.r, "A": RIVALS.A, "N0": [*DESIGN.values()], "pulse": []} | values
    spread = np.random.default_rng(0).lognormal
    return {k: np.array(x) * spread(0, 1e-3, (count, *np.shape(x))) for k, x in values.items()}


def test_least_squares_is_reported_under_its_regime(words):
    done = {"transfers": [gb.Transfer(range(2, 15, 2), np.exp(-0.6))], "baseline": 3}
    read = {"total": True, "uncounted": {"both": "b"}, "sd": 0.5, "fraction": 0.5}
    data = gb.simulate(RIVALS, DESIGN, range(15), seed=1, **done, **read)
    text = words(gb.fit_least_squares(data, gb.Model.plain("competition", **done)))
    assert RIVALS.outcome() == "only b" and "in the long run only a persists" in text
    assert "This is under a dilution of 1.822-fold at intervals of 2." in text
    assert "A known blank is part of every reading of a (3), b (3) and total (3)." in text
    assert "Present but not counted, in 1 culture: b." in text
    assert "total 3 45 0" in text
    a, _, total = data.series[2].readings[0]
    assert f"both time a b total sd fraction 0 {a:.10g} – {total:.10g} 0.5 0.5" in text


def test_a_posterior_gives_each_sign_each_noise_and_each_regime(words, written_down):
    done = {"dilution": "D", "perturbations": [gb.Perturbation("drug", 4, 6)]}
    done["noise"] = {"total": "lognormal"}
    data = gb.simulate(
        RIVALS,
        DESIGN,
        range(9),
        seed=1,
        attributes={"a": {"D": 0}, "b": {"D": 0}, "both": {"D": 0.3}},
        effects={"drug": [-1, 0]},
        relative=True,
        reads=500,
        total=True,
        sigma=0.1,
        **done,
    )
    values = draws(sigma=[0, 0, 0.1, 0.1], effect=[[-1, 0]])
    values["effect"][:, 0, 1] = np.repeat([-0.1, 0.1], [10, 30])
    text = words(written_down(data, gb.Model.plain("competition", **done), Parameters.of(values)))
    assert "drug lowers the growth of a. Its sign is open for b." in text
    assert "drug b 0.100 −0.100 to 0.100 25% 75%" in text
    assert "At D 0: in the long run only b persists" in text
    assert "At D 0.3: in the long run only a persists" in text
    assert "Outcomes against the dilution" in text
    assert "lognormal noise for the total" in text
    assert "Dirichlet-multinomial noise for the shares" in text
    assert "27 samples of 2 species" in text
