"""The public surface of the installed package, as plain data.

``python tests/release/surface.py`` prints it. A release's copy is kept beside this file.
"""

import dataclasses
import inspect
import json
import re
import warnings
from contextlib import redirect_stdout
from io import StringIO

import gause_bayes as gb
from gause_bayes.cli import main

MODULES = ("datasets", "gause", "gauser", "individuals", "sliders")
SHORT = {"draws": 20, "tune": 40, "chains": 2, "retries": 0, "progress": False, "seed": 0}


def signature(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]


def members(kind):
    """The signature of each method, and None for each attribute."""
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: signature(x) if callable(x) else None for name, x in found.items()}


def results():
    """One of each kind of object that the functions return."""
    yeast = gb.datasets.load("yeast")
    posterior, squares = gb.fit_bayes(yeast, **SHORT | {"draws": 60}), gb.fit_least_squares(yeast)
    return {
        "Bayesian fit": posterior,
        "diagnostics": posterior.diagnostics,
        "harvest": posterior.harvested(0.1),
        "loo": posterior.loo(),
        "least-squares fit": squares,
        "regression fit": gb.fit_regression(yeast),
        "Gause's fit": gb.gause.line(yeast),
        "comparison": gb.compare(squares, posterior),
        "many fits": gb.fit_many([yeast], method="regression", workers=1, progress=False),
    }


def python_names():
    owners = {"gb": gb} | {f"gb.{name}": getattr(gb, name) for name in MODULES}
    found = {}
    for prefix, owner in owners.items():
        for name in owner.__all__:
            value = getattr(owner, name)
            if inspect.ismodule(value) or name in ("DataError", "FitWarning"):
                found[f"{prefix}.{name}"] = None
                continue
            # Observations are made by read, never by hand.
            found[f"{prefix}.{name}"] = None if name == "Observations" else signature(value)
            if inspect.isclass(value):
                found |= {f"{prefix}.{name}.{key}": x for key, x in members(value).items()}
    for name, value in results().items():
        found |= {f"{name}.{key}": x for key, x in members(type(value)).items()}
    return found


def flags():
    found = {}
    for command in ("fit", "compare", "read", "datasets"):
        with redirect_stdout(StringIO()) as text:
            main([command, "--help"])
        found[command] = sorted(set(re.findall(r"--[a-z][a-z-]+[a-z](?=[ ,\n])", text.getvalue())))
    return found


def variables():
    """The dimensions of each variable of the PyMC model and of ``idata``, for two models."""
    priors = {
        "K[aurelia]": gb.Prior.between(100, 900),
        "alpha[aurelia,caudatum]": gb.Prior("HalfNormal", sigma=2),
        "r[caudatum]": gb.Prior("Uniform", lower=0.1, upper=3),
    }
    pulses = [gb.Pulse(4.5, "aurelia", 2), gb.Pulse(8.5, "caudatum")]
    models = {
        "plain": gb.Model("competition"),
        "rich": gb.Model("competition", priors=priors, pulses=pulses, process_noise=True),
    }
    data, found = gb.datasets.load("paramecium").select("mixed"), {}
    for name, model in models.items():
        built, idata = gb.build_pymc_model(data, model), gb.fit_bayes(data, model, **SHORT).idata
        for variable, dims in built.named_vars_to_dims.items():
            found[f"{name} model: {variable}"] = list(dims)
        for variable in built.free_RVs:
            labels = built.coords[f"{variable.name}_term"]
            found[f"{name} model: terms of {variable.name}"] = list(labels)
        groups = "posterior sample_stats observed_data posterior_predictive log_likelihood"
        for group in groups.split():
            for variable, values in idata[group].variables.items():
                found[f"{name} {group}: {variable}"] = list(values.dims)
    return found


def surface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"names": python_names(), "flags": flags(), "variables": variables()}


if __name__ == "__main__":
    parts = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in surface().items()
    ]
    print("{" + ",\n".join(parts) + "}")
