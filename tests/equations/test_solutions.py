"""Seeded random equations: their solutions against SciPy, and their derivatives by differences."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.search.coordinates import identity_transport
from gause_bayes.classical.jacobian import sensitivities_by_adjoints, solve
from gause_bayes.classical.objective import make_objective
from gause_bayes.equations.expressions import evaluate
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.problem import make_problem
from gause_bayes.solver.kernels import derivatives_of

#: What state {x} may gain or lose, with another state {y} and a parameter {p}.
IN_PROPORTION = [
    "{p} * {x} * (1 - {x} / 7)",
    "-{p} * {x} * {y} / (2 + {y})",
    "{p} * {x} * tanh({y}) / (1 + {x}^2)",
    "-0.1 * {x} * {y}^{p}",
    "{p} * {x} * cos(t) * heat",
    "-0.2 * {p} * {x}^1.5",
]
INFLOWS = ["{p} * sqrt(1 + {y})", "{p} * exp(-{y}) * (1 + sin(t))", "{p} * log(1 + {y}) / heat"]
TIMES, HEAT = np.array([1, 2, 2.5, 4, 4, 6, 7.0]), {"a": 0.5, "b": 1.5}
PULSE, TRANSFER, WASHOUT = (3.0, 0.7), (4.0, 0.4), 0.05


class Case:
    """Random equations of one to five states, and a problem with events and two cultures."""

    def __init__(self, seed, **options):
        rng = np.random.default_rng(seed)
        self.states, self.values, self.rates = [f"x{i}" for i in range(1 + seed % 5)], {}, []
        for x in self.states:
            templates = [*rng.choice(IN_PROPORTION, 2), *rng.choice(INFLOWS, rng.integers(2))]
            terms = [f"-0.3 * {x}"]
            for template in templates:
                self.values[p := f"p{len(self.values)}"] = rng.uniform(0.3, 1.2)
                terms.append(template.format(x=x, y=rng.choice(self.states), p=p))
            self.rates.append(" + ".join(terms))
        self.start = rng.uniform(0.5, 3, len(self.states))
        self.start[1:2] = 0
        lines = [f"d{x}/dt = {rate}" for x, rate in zip(self.states, self.rates, strict=True)]
        lines += [f"both = p0 * x0 + {self.states[-1]}", "rise = 20 + p1 * change(both)"]
        table = pd.concat(
            pd.DataFrame(rng.uniform(1, 4, (len(TIMES), 3)), columns=["x0", "both", "rise"]).assign(
                time=TIMES, culture=name, heat=heat
            )
            for name, heat in HEAT.items()
        )
        table.loc[2, "rise"] = np.nan
        data = gb.read(table, species=["x0", "both", "rise"], attributes="heat")
        model = gb.Model.plain(
            gb.Equations("\n".join(lines)),
            start=0.5,
            fixed={"N0[x1]": 0} if len(self.states) > 1 else {},
            pulses=[gb.Pulse(PULSE[0], self.states[-1], PULSE[1])],
            transfers=[gb.Transfer([TRANSFER[0]], TRANSFER[1])],
            dilution=WASHOUT,
            **options,
        )
        self.problem = make_problem(data, model)

    def point(self, table):
        """The parameter vector of the true values. Any other entry is 0.2 of its unit."""
        known = self.values | dict(zip(self.states, self.start, strict=True))
        names = [
            row.label.names[-1] if row.group == "N0" else str(row.label) for row in table.estimated
        ]
        rows = zip(names, table.estimated, strict=True)
        return table.point_of([known.get(name, 0.2 * row.unit) for name, row in rows])

    def exact(self, heat):
        """The columns x0, both and rise, by SciPy, from the same text as Python reads it."""
        code = compile(f"[{', '.join(self.rates)}]".replace("^", "**"), "rates", "eval")
        names = vars(np) | self.values | {"heat": heat}

        def change(t, x):
            rates = eval(code, names, dict(zip(self.states, x.clip(0), strict=True), t=t))
            return rates - WASHOUT * x

        x, path = self.start.copy(), {0.5: self.start}
        for begin, end in pairwise(np.unique([0.5, PULSE[0], *TIMES])):
            x = path[end] = solve_ivp(change, (begin, end), x, "DOP853", rtol=1e-12, atol=1e-14).y[
                :, -1
            ]
            x = x + PULSE[1] * (end == PULSE[0]) * (np.arange(len(x)) == len(x) - 1)
            x = x * (TRANSFER[1] if end == TRANSFER[0] else 1)
        both = {t: self.values["p0"] * x[0] + x[-1] for t, x in path.items()}
        previous = {1: 0.5, 2: 1, 2.5: 2, 4: 2, 6: 4, 7: 6}  # The reading at 2.5 is missing.
        rise = {t: 20 + self.values["p1"] * (both[t] - both[previous[t]]) for t in TIMES}
        return np.array([[path[t][0], both[t], rise[t]] for t in TIMES])


@pytest.mark.parametrize("seed", range(15))
def test_solutions_are_those_of_dop853(seed):
    case = Case(seed)
    problem, point = case.problem, case.point(case.problem.table)
    expected = np.vstack([case.exact(heat) for heat in HEAT.values()])
    read = np.vstack([~np.isnan(culture.values[:, :3]) for culture in problem.data.series])
    predicted = trajectories(problem.design, problem.table.parameters(point))[0, :, :3]
    fitted = (np.exp(problem.solve(point, 1e-9).x) * problem.scaling.abundance)[:, :3]
    np.testing.assert_allclose(predicted[read], expected[read], rtol=1e-6)
    np.testing.assert_allclose(fitted[read], expected[read], rtol=1e-6)


def use_forward_pass(objective, point):
    """Load the forward sensitivities, from which the Jacobian then comes.

    A caller that is loaded from the cache has its own copy, and would not load them.
    """
    squares = objective.squares
    _, inputs, solution = solve(squares, point, 1e-6)
    sensitivities = derivatives_of(squares.layout).sensitivities
    sensitivities(squares.schedule, inputs, solution, squares.positions)


def differences(function, point):
    steps = 1e-5 * np.eye(len(point))
    return np.transpose([(function(point + h) - function(point - h)) / 2e-5 for h in steps])


@pytest.mark.parametrize("seed", range(10))
def test_gradients_match_finite_differences(seed):
    options = [{}, {"process_noise": True}, {"vary": {"p0": "heat"}, "signs": {"p1": "free"}}]
    case = Case(seed, **options[seed % 3])
    target = make_target(case.problem)
    exact = replace(target, packed=target.packed._replace(tolerance=1e-12, max_steps=10**6))
    density, point = Density(exact, identity_transport(target)), case.point(case.problem.table)
    point = np.append(point, np.random.default_rng(0).normal(size=target.size - len(point)))
    expected = differences(lambda at: density(at)[0], point)
    np.testing.assert_allclose(density(point)[1], expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(5))
def test_sensitivities_match_finite_differences(seed):
    case = Case(seed)
    problem = case.problem.for_curves()
    measured, point = problem.measurements, case.point(problem.table)
    objective = make_objective(problem, weights=np.ones(len(measured)))

    def fitted(at):
        x = np.exp(objective.solution(at).x) * problem.scaling.abundance
        return x[measured.row, measured.column]

    use_forward_pass(objective, point)
    assert derivatives_of(problem.timeline.layout).sensitivities.signatures
    np.testing.assert_allclose(objective.jacobian(point), differences(fitted, point), atol=2e-5)


def test_a_state_may_go_below_zero_and_a_long_chain_may_start_empty():
    chain = [f"dx{k + 1}/dt = x{k} - x{k + 1}" for k in range(7)]
    text = "\n".join(["dx0/dt = -k * x0", *chain, "dwave/dt = -cos(t)"])
    times = np.arange(1.0, 9)
    fixed = {"N0": 0, "N0[x0]": 1}
    model = gb.Model.plain(
        gb.Equations(text), fixed=fixed, start=0, transfers=[gb.Transfer([2], 0.5)]
    )
    problem = make_problem(gb.read(pd.DataFrame({"time": times, "x7": times})), model)
    point = problem.table.point_of([1.0, 1.0])
    curves = trajectories(problem.design, problem.table.parameters(point))[0]
    late = times > 2
    erlang = times**7 * np.exp(-times) / 5040 * np.where(late, 0.5, 1)
    np.testing.assert_allclose(curves[:, 0], erlang, rtol=1e-6)
    np.testing.assert_allclose(curves[:, -1], -np.sin(times) + late * np.sin(2) / 2, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("rate", ["log(1 + C)", "1 - exp(-C)", "1 - 1 / (1 + C)", "C - 900 * Z^2"])
def test_a_state_may_fill_from_zero_at_a_rate_that_rounding_spoils(rate, unit):
    """``Z`` is counted in that ``unit``. The last rate makes a long first step unstable."""
    text = f"dA/dt = -A\ndB/dt = A - B\ndX/dt = B - X\ndC/dt = X - C\ndY/dt = u * ({rate})"
    times = np.arange(6.0)
    equations = gb.Equations(f"{text}\nZ = Y / u")
    curves = gb.simulate(equations, {"A": 10}, times, noise=None, parameters={"u": unit}).to_frame()

    def derivative(t, Z):
        names = {"C": 10 * t**3 * np.exp(-t) / 6, "Z": Z[0], "log": np.log, "exp": np.exp}
        return eval(rate.replace("^", "**"), names)

    exact = solve_ivp(derivative, (0, 5), [0.0], "DOP853", times, rtol=1e-11, atol=1e-13).y[0]
    np.testing.assert_allclose(curves.abundance[curves.species == "Y"], unit * exact, rtol=1e-7)


def test_a_shorthand_may_divide_by_an_attribute_that_is_zero():
    equations = gb.Equations("dN/dt = -N\nper_dose = N / dose")
    (value,) = evaluate([equations.values["per_dose"]], {"N": np.ones(2), "dose": 2.0})
    assert value.tolist() == [0.5, 0.5]
    with np.errstate(divide="ignore"):
        (value,) = evaluate([equations.values["per_dose"]], {"N": np.ones(2), "dose": 0.0})
    assert np.isinf(value).all()


@pytest.mark.parametrize("amount", [0.2, 3.0])
def test_a_pulse_may_be_added_to_a_state_below_zero(amount):
    times, equations = np.arange(1.0, 6), gb.Equations("dx/dt = -k * cos(t)\ny = 5 + x")
    model = gb.Model.plain(equations, start=0, fixed={"N0": 0}, pulses=[gb.Pulse(1.5, "x")])
    problem = make_problem(gb.read(pd.DataFrame({"time": times, "y": times})), model).for_curves()
    objective, point = (
        make_objective(problem, weights=np.ones(5)),
        problem.table.point_of([1, amount]),
    )
    curve = np.exp(objective.solution(point).x[:, 0]) * problem.scaling.abundance[0]
    parts = np.transpose(
        [-np.sin(times), amount * (times > 1.5)]
    )  # Each is its own log derivative.
    np.testing.assert_allclose(curve, 5 + parts.sum(axis=1), rtol=1e-7)
    inputs = solve(objective.squares, point, 1e-10)[1]
    by_adjoints = sensitivities_by_adjoints(objective.squares, inputs, objective.solution(point))
    np.testing.assert_allclose(by_adjoints[:, 0] * curve[:, None], parts, atol=1e-6)
    use_forward_pass(objective, point)
    np.testing.assert_allclose(objective.jacobian(point), parts, atol=1e-6)
