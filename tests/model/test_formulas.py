"""What a formula means, and that none is ever run as code."""

import itertools

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.model.formulas import parse
from gause_bayes.problem.problem import make_problem


def effects(data, formula, **options):
    table = make_problem(data, gb.Model.plain("logistic", vary={"r": formula}, **options)).table
    return [row.label.effect for row in table.rows if row.parent]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("treatment", ["treatment[warm]"]),
        ("~ 1 + heat", ["heat"]),
        ("C(shelf)", ["C(shelf)[1]", "C(shelf)[2]"]),
        ("treatment * heat", ["treatment[warm]", "heat", "treatment[warm]:heat"]),
        ("treatment * heat - treatment:heat", ["treatment[warm]", "heat"]),
        ("treatment / heat", ["treatment[warm]", "treatment[cold]:heat", "treatment[warm]:heat"]),
        ("log(heat) + I(heat**2)", ["log(heat)", "I(heat ** 2)"]),
        ("(1|shelf) + (1|culture)", ["sd[shelf]", "sd[culture]"]),
        ("(1|treatment/shelf)", ["sd[treatment]", "sd[treatment:shelf]"]),
    ],
)
def test_the_terms_are_those_of_r(flasks, formula, expected):
    assert effects(flasks(), formula) == expected


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').mkdir('ran')",
        "I(open('ran', 'w'))",
        "eval('1')",
        "heat.__class__",
        "np.save('ran', heat)",
        "{heat + 1}; open('ran', 'w')",
        "I(heat[0])",
        "(" * 150 + "heat" + ")" * 151,
    ],
)
def test_code_is_refused_and_not_run(flasks, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gb.DataError):
        effects(flasks(), formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("light", "no attribute 'light'.*treatment, heat, shelf"),
        ("heat + shelf", "shelf is confounded with heat"),
        ("culture + treatment", "confounded"),
        ("C(shelf) + (1|shelf)", "confounded"),
        ("(heat|culture)", "random slope"),
        ("log(shelf)", "no finite value at shelf 0"),
        ("log(treatment)", "needs numbers"),
        ("heat**2", r"I\(x\*\*2\)"),
        ("heat - 1", "typical value"),
    ],
)
def test_a_bad_formula_names_its_cause(flasks, formula, cause):
    with pytest.raises(gb.DataError, match=cause):
        effects(flasks(), formula)


def test_a_single_level_and_a_missing_value(flasks):
    with pytest.raises(gb.DataError, match="treatment has a single level, warm"):
        effects(flasks().select(treatment="warm"), "treatment")
    table = flasks().to_frame()
    table["dose"] = table.culture.map({"cold0": 1, "cold1": 2, "cold2": 1, "warm0": 2, "warm1": 3})
    with pytest.raises(gb.DataError, match="dose is missing for the culture 'warm2'"):
        effects(gb.read(table, attributes="dose"), "dose")


def test_default_priors_do_not_depend_on_a_covariates_units(flasks):
    from gause_bayes.problem.priors import priors_in_force

    sds = []
    for formula in ("heat", "I(1.8 * heat + 32)"):
        problem = make_problem(flasks(), gb.Model.plain("logistic", vary={"r": formula}))
        sds += [x.prior.params["sigma"] for x in priors_in_force(problem) if x.row.parent]
    np.testing.assert_allclose(sds[0], 1.8 * sds[1])


@pytest.mark.parametrize(
    "text",
    [
        *("2**x**2", "-x**2", "2**-x**2", "-2**-x**-2", "x**2**x**.5", "(2**x)**2", "(-x)**2"),
        *("x**-2*3", "x-2-x", "x/2/x*3"),
    ],
)
def test_arithmetic_has_the_precedence_of_r_and_python(text):
    for spelling in (text, text.replace("**", "^")):
        ((piece,),) = parse(f"I({spelling})").terms
        assert piece.value({"x": 1.5}) == pytest.approx(eval(text, {"x": 1.5}))


@pytest.fixture(scope="module")
def factorial():
    cells = itertools.product("pq", "rs", "tu", (1.0, 3.0))
    rows = [
        {"culture": f"k{k}", "day": day, "y": 2**day, **dict(zip("abcx", cell, strict=True))}
        for k, cell in enumerate(cells)
        for day in range(4)
    ]
    return gb.read(pd.DataFrame(rows), culture="culture", species="y", attributes=[*"abcx"])


@pytest.mark.parametrize(
    ("formula", "rank", "last"),  # The rank is that of R's model.matrix.
    [
        ("a:b + a:c", 6, ["a[p]:c[u]", "a[q]:c[u]"]),
        ("(a + b)/c", 8, ["a[q]:b[s]:c[u]"]),
        ("a:x + b:x", 4, ["a[p]:x", "a[q]:x", "b[s]:x"]),
        ("a:b + b:c + a:c", 7, ["a[q]:c[u]"]),
        ("a + a:x + b:x", 5, ["b[s]:x"]),
    ],
)
def test_columns_that_others_add_up_to_are_left_out(factorial, formula, rank, last):
    names = effects(factorial, formula)
    assert (1 + len(names), names[-len(last) :]) == (rank, last)


def test_the_user_may_choose_the_column_to_do_without(factorial):
    names = effects(factorial, "a:x + b:x", fixed={"r:a[p]:x": 0})
    assert names == ["a[p]:x", "a[q]:x", "b[r]:x", "b[s]:x"]
