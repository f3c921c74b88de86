"""Rewrites the content of an older file as format 8, which is all that the readers know."""

import json
import re
from typing import Any

import numpy as np

from gause_bayes.base.findings import UNCODED
from gause_bayes.problem.problem import make_problem
from gause_bayes.storage.inputs import read_counts, read_model
from gause_bayes.storage.netcdf import Groups, unescaped

#: What a model meant by a key that it lacks. These stay, whatever the defaults of ``Model`` become.
_MODEL: dict[str, Any] = {
    "fixed": {},
    "start": None,
    "vary": {},
    "transfers": [],
    "dilution": None,
    "perturbations": [],
    "baseline": False,
    "response": "linear",
    "growth": "logistic",
    "lag": False,
    "shrinkage": True,
    "replicates": "identical",
}
#: The notes that the methods paragraph needs to recognise, by their words at the time.
_CODES = {
    "kind_chosen": r"Kind 'auto' chose",
    "run_discarded": r"Run .*were discarded",
    "run_extended": r"Run .*was too short",
}
#: Of a prior with two parameterisations: the parameter that was used, and those that were not.
_OVERRULED = {
    "Exponential": [("scale", {"lam"})],
    "Beta": [("alpha", {"mu", "sigma"})],
    "Gamma": [("alpha", {"mu", "sigma"})],
    "InverseGamma": [("alpha", {"mu", "sigma"}), ("mu", {"beta"})],
}
_OPERAND = r"\w*\((?:[^()]|\([^()]*\))*\)|`[^`]*`|[\w.]+"
_CHAINED_POWER = re.compile(rf"({_OPERAND})\s*\*\*\s*(-?(?:{_OPERAND}))\s*\*\*")


def migrated(attrs: dict[str, Any], groups: Groups) -> tuple[dict[str, Any], Groups]:
    """The root's attributes and the groups of a file of any format, as those of the newest."""
    attrs, model = dict(attrs), _MODEL | json.loads(attrs["model"])
    if int(attrs["gause_bayes_format"]) >= 7:
        return attrs | {"model": json.dumps(model)}, unescaped(groups)
    # Formats 2 to 6 only added names, so one step serves them all.
    groups = _users_variables(groups)
    attrs["model"] = json.dumps(model | {"priors": _priors(model["priors"])})
    for name in ("notes", "warnings"):
        attrs[name] = json.dumps(_findings(json.loads(attrs[name])))
    about = json.loads(groups["counts"].attrs["labels"])
    absent = {"attributes": [{}] * len(about["cultures"]), "palette": [], "relative": False}
    about = absent | about | {"notes": _findings(about["notes"])}
    groups["counts"].attrs["labels"] = json.dumps(about)
    if attrs["method"] == "least_squares":
        groups["estimates"].attrs["aliases"] = 1
    if attrs["method"] == "bayes":
        _migrate_posterior(attrs, groups)
    if any(map(_CHAINED_POWER.search, model["vary"].values())):
        _bracket_powers(attrs, groups)
    return attrs, groups


def _findings(texts: list[str]) -> list[dict[str, Any]]:
    """Notes and warnings were bare text."""
    return [
        {
            "code": next((x for x, words in _CODES.items() if re.match(words, text)), UNCODED),
            "statement": text,
            "remedy": "",
            "figures": {},
        }
        for text in texts
    ]


def _priors(records: dict[str, Any]) -> dict[str, Any]:
    """A prior could be named ``Lognormal``, and hold parameters that went unused."""
    for prior in records.values():
        prior["distribution"] = prior["distribution"].replace("Lognormal", "LogNormal")
        for used, unused in _OVERRULED.get(prior["distribution"], ()):
            if used in (given := prior["parameters"]):
                prior["parameters"] = {name: x for name, x in given.items() if name not in unused}
    return records


def _migrate_posterior(attrs: dict[str, Any], groups: Groups) -> None:
    attrs.setdefault("sampler", "nutpie")
    attrs["priors"] = json.dumps(_priors(json.loads(attrs["priors"])))
    checks, model = groups["diagnostics"].attrs, json.loads(attrs["model"])
    checks["problems"] = json.dumps(_findings(json.loads(checks["problems"])))
    problem = make_problem(read_counts(groups["counts"]), read_model(model))
    if problem.table.shrunk and "shrinkage" not in groups["posterior"]:
        attrs["model"] = json.dumps(
            model | {"shrinkage": False}
        )  # Before format 6, none was learnt.


def _users_variables(stored: Groups) -> Groups:
    """Names were not escaped, and dates were integers."""
    groups = {name: group for name, group in stored.items() if "/" not in name}
    for path in stored.keys() - groups.keys():  # A slash in a variable's name made a subgroup.
        title, prefix = path.split("/", 1)
        for name, array in stored[path].variables.items():
            groups[title][f"{prefix}/{name}"] = array
    for title, group in groups.items():
        for name, array in list(group.variables.items()):
            if "numpy_dtype" in array.attrs:
                group[name] = array.dims, array.values.astype(array.attrs["numpy_dtype"])
        if "chain" in group.dims:  # A coordinate with a space in its name was not marked as one.
            spaced = [x for x in group if " " in str(x) and "chain" not in group[x].dims]
            groups[title] = group.set_coords(spaced)
    return groups


def _bracket_powers(attrs: dict[str, Any], groups: Groups) -> None:
    """In formulas, and in the labels that spell them, ``a**b**c`` meant ``(a**b)**c``."""
    for place in (attrs, *(group.attrs for group in groups.values())):
        for name in place.keys() & {"model", "priors", "labels", "uninformed"}:
            place[name] = _bracketed(place[name])
    for group in groups.values():
        for name in [dim for dim in group.indexes if group[dim].dtype.kind in "OU"]:
            group[name] = np.array([_bracketed(x) for x in group[name].values], dtype=object)


def _bracketed(text: str) -> str:
    changed = _CHAINED_POWER.sub(r"(\1 ** \2) **", text, count=1)
    return text if changed == text else _bracketed(changed)
