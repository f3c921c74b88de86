"""Published figures, and the lowest objectives known for gauseR's series."""

import pandas as pd
import pytest

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

# The rest have under three counts for a parameter and take seconds each; the benchmark has all.
SOME_CYCLES = ["book_f32", "science_f01", "AnE_f03-1", "AnE_t03__16", "mclaren_1994_f03"]


def series(shared, name):
    return pd.read_csv(shared / f"data/series/{name}.csv")


def test_faking_gause():
    data = gb.datasets.load("faking_gause")
    alone = gb.fit_least_squares(data.select(["y1_alone", "y2_alone"])).summary().estimate
    assert alone[["r[y1]", "r[y2]"]].round(4).tolist() == [0.3233, 0.2610]
    assert alone[["K[y1]", "K[y2]"]].round(1).tolist() == [591.9, 1554.8]
    joint = gb.fit_least_squares(data).summary().estimate
    assert (round(joint["alpha[y1,y2]"], 3), round(joint["alpha[y2,y1]"], 2)) == (0.335, 3.27)


@pytest.mark.slow
def test_lowest_known_objectives(shared, lab):
    table = pd.read_csv(shared / "reference/best_objectives.csv", index_col="name")
    table = table[table.kind.isin(["logistic", "competition"]) | table.index.isin(SOME_CYCLES)]
    assert len(table) == 58
    for row in table.itertuples():
        value = lab.objective(gb.fit_least_squares(series(shared, row.Index), row.kind))
        assert value <= max(1.01 * row.best_objective, row.best_objective + 0.001), row.Index


@pytest.mark.slow
def test_lowest_known_objectives_of_all_the_cycles(shared, lab):
    table = pd.read_csv(shared / "reference/best_objectives.csv", index_col="name")
    for row in table[table.kind == "predation"].itertuples():
        value = lab.objective(gb.fit_least_squares(series(shared, row.Index), row.kind))
        assert value <= max(1.01 * row.best_objective, row.best_objective + 0.001), row.Index


def test_the_competition_example(shared, lab):
    fit = gb.fit_least_squares(series(shared, "science_f02_03__Mixture"), "competition")
    assert fit.converged and round(lab.objective(fit), 3) == 0.782


def test_table_2_part_d(shared, lab):
    counts = series(shared, "mclaren_1994_f03").query("1960 <= time <= 1994")
    model = gb.Model.plain("food_chain", signs={"r": 1, "a[moose,moose]": 0})
    assert lab.objective(gb.fit_least_squares(counts, model)) <= 7.79


@pytest.mark.parametrize(("self_limitation", "published"), [(0, 57.72), (-1, 44.32)])
def test_table_2_part_e(shared, lab, self_limitation, published):
    data = gb.read(series(shared, "huffaker_1963__60-weeks"))
    prey, predator = data.species
    signs = {f"a[{prey},{prey}]": 0, f"a[{predator},{predator}]": self_limitation}
    fit = gb.fit_least_squares(data, gb.Model.plain("predation", signs=signs))
    assert lab.objective(fit) <= published
