"""Time one gradient of the log density three ways, in one process."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import gause_bayes as gb
from benchmarks.speed.fit_ours import gradient_time
from benchmarks.speed.reference import MODEL, magnitudes
from benchmarks.speed.timing import microseconds


def growth(x: Any, _: Any, rates: Any) -> list[Any]:
    return [rates[0] - rates[2] * pt.exp(x[1]), rates[3] * pt.exp(x[0]) - rates[1]]


def with_pymc_ode(job: dict, start: np.ndarray) -> pm.Model:
    """The model of reference.py, starting at the magnitudes ``start``."""
    from pymc.ode import DifferentialEquation

    first, *later = job["times"]
    solver = DifferentialEquation(growth, later, n_states=2, n_theta=4, t0=first)
    with pm.Model() as model:
        r = pm.TruncatedNormal("r", 1, 0.5, lower=0, shape=2, initval=start[:2])
        a = pm.TruncatedNormal("a", 0.05, 0.05, lower=0, shape=2, initval=start[2:4])
        N0 = pm.LogNormal("N0", np.log(10), 1, shape=2, initval=start[4:6])
        sigma = pm.LogNormal("sigma", -1, 1, shape=2, initval=start[6:])
        x = solver(y0=[pt.log(N0[0]), pt.log(N0[1])], theta=[r[0], r[1], a[0], a[1]])
        pm.LogNormal("counts", pt.concatenate([pt.log(N0)[None], x]), sigma, observed=job["counts"])
    return model


def at_start(model: pm.Model, outputs: list[Any]) -> list[np.ndarray]:
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    return function(model.initial_point())


def time_model(model: pm.Model, mode: str) -> float:
    """In µs, for the log density and its gradient, without PyTensor's checks of the input."""
    outputs, point = [model.logp(), model.dlogp()], model.initial_point()
    function = model.compile_fn(outputs, inputs=model.value_vars, point_fn=False, mode=mode)
    function.trust_input = True
    values = [point[value.name] for value in model.value_vars]
    return microseconds(lambda: function(*values))


def main(job: dict, out: Path) -> None:
    data, names = gb.datasets.load("hare_lynx"), ("r", "a", "N0", "sigma")
    ours = gb.build_pymc_model(data, MODEL)
    variables = ours.replace_rvs_by_values([ours[name] for name in names])
    log_density, *values = at_start(ours, [ours.logp(jacobian=False), *variables])
    theirs = with_pymc_ode(job, magnitudes(dict(zip(names, values, strict=True))))
    found = {
        "gap": abs(float(at_start(theirs, [theirs.logp(jacobian=False)])[0] - log_density)),
        "ode": time_model(theirs, "FAST_RUN"),
        "model": time_model(ours, "NUMBA"),
        "density": gradient_time(data, MODEL),
        "version": pm.__version__,
    }
    out.write_text(json.dumps(found))


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2]))
