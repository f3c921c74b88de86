"""Which terms are left without a meaning when a species is never measured."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.checks.identifiability import blind_spots, unitless_species
from gause_bayes.problem.problem import make_problem


def problem_of(counted, species="xy", kind="predation", **options):
    times = np.tile(np.arange(8.0), 2)
    table = pd.DataFrame({"culture": np.repeat(["a", "b"], 8), "time": times})
    table[counted] = 50 + 30 * np.sin(times)
    data = gb.read(table, time="time", culture="culture", species=[counted], present=list(species))
    return make_problem(data, gb.Model.plain(kind, **options))


def findings(problem):
    return blind_spots(problem, problem.table.parameters(np.ones(len(problem.table.estimated))))


def test_handling_time_and_gain_are_in_the_unit_of_the_predator():
    spots = findings(problem_of("x", response="holling2"))
    assert set(spots.unknown) == {"a[x,y]", "a[y,y]", "h[y,x]", "e[y,x]", "N0[a,y]", "N0[b,y]"}


def test_the_advice_is_to_fix_the_start_of_one_culture():
    assert "fixed={'N0[a,y]': ...}" in findings(problem_of("x")).notes[-1]
    assert not findings(problem_of("x", fixed={"N0[a,y]": 5})).unknown


@pytest.mark.parametrize(
    "fixed, settles", [({"e": 0.2}, True), ({"h": 3}, True), ({"h": 0}, False)]
)
def test_a_known_gain_or_handling_time_gives_the_predator_a_unit(fixed, settles):
    problem = problem_of("x", response="holling2", fixed=fixed)
    assert unitless_species(problem).tolist() == [False, not settles]


@pytest.mark.parametrize("response", ["holling2", "holling3", "hill", "beddington"])
def test_the_attack_rate_is_in_the_unit_of_the_prey_only_under_an_exponent(response):
    spots = findings(problem_of("y", response=response, prey="x"))
    assert ("a[x,y]" in spots.unknown) == (response in ("holling3", "hill"))


@pytest.mark.parametrize(
    "fixed, unitless",
    [({"e[z,y]": 0.1}, [False, True, True]), ({"e[z,y]": 0.1, "e[y,x]": 0.2}, [False] * 3)],
)
def test_a_unit_passes_up_a_chain_only_from_a_species_that_has_one(fixed, unitless):
    problem = problem_of("x", "xyz", "food_chain", response="holling2", fixed=fixed)
    assert unitless_species(problem).tolist() == unitless
