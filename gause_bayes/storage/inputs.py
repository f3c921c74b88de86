"""What every saved fit holds: its counts and its model.

Each name in quotes is part of the file format (docs/saving.md), and never changes.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gause_bayes.model.events import Perturbation, Pulse, Transfer
from gause_bayes.model.model import Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.core import (
    Culture,
    Observations,
    all_counts,
    all_errors,
    all_fractions,
    is_direct,
)
from gause_bayes.storage.netcdf import Group, Variable

#: The variables that only indirect readings have, and the field of a ``Culture`` for each.
_INDIRECT = {"total": "totals", "sd": "sd", "fraction": "fraction"}


def counts_group(data: Observations) -> Group:
    """The cultures' rows, one culture after the other."""
    sizes = [len(culture.times) for culture in data.series]
    values = all_counts(data)
    about: dict[str, Any] = {
        "species": data.species,
        "cultures": data.cultures,
        "time_name": data.time_name,
        "notes": data.notes,
        "palette": data.palette,
        "attributes": [dict(culture.attributes) for culture in data.series],
    }
    variables = {
        "culture_index": Variable(("row",), np.repeat(np.arange(len(sizes)), sizes)),
        "time": Variable(("row",), np.concatenate([culture.times for culture in data.series])),
        "abundance": Variable(("row", "species"), values),
    }
    if not is_direct(data):
        about |= {"relative": data.relative, "present": [c.present.tolist() for c in data.series]}
        width = len(data.species) + 1
        variables["total"] = Variable(
            ("row",), np.concatenate([c.readings[:, -1] for c in data.series])
        )
        for name, array, rest in (
            ("sd", all_errors(data), np.nan),
            ("fraction", all_fractions(data), 1),
        ):
            if array is not None:
                padded = np.pad(array, ((0, 0), (0, width - array.shape[1])), constant_values=rest)
                variables[name] = Variable(("row", "column"), padded)
    return Group(variables, {"labels": json.dumps(about)})


def read_counts(group: Group) -> Observations:
    """The inverse of :func:`counts_group`."""
    about, series = json.loads(group.attrs["labels"]), []
    attributes = about.get("attributes", [{}] * len(about["cultures"]))
    for index, name in enumerate(about["cultures"]):
        own = group["culture_index"] == index
        more = {field: group[x][own] for x, field in _INDIRECT.items() if x in group.variables}
        if "present" in about:
            more["declared"] = about["present"][index]
        times, values = group["time"][own], group["abundance"][own]
        series.append(Culture(name, times, values, attributes[index], **more))
    return Observations(
        tuple(about["species"]),
        tuple(series),
        about["time_name"],
        tuple(about["notes"]),
        tuple(about.get("palette", ())),
        about.get("relative", False),
    )


def priors_record(priors: Mapping[str, Prior]) -> dict[str, Any]:
    """Priors by label, ready for JSON."""
    return {
        label: {"distribution": prior.name, "parameters": prior.params}
        for label, prior in priors.items()
    }


def read_priors(record: Mapping[str, Any]) -> dict[str, Prior]:
    """The inverse of :func:`priors_record`."""
    return {label: Prior(p["distribution"], **p["parameters"]) for label, p in record.items()}


def model_record(model: Model) -> dict[str, Any]:
    """A model, ready for JSON. Defaults are written out, so that they may change later."""
    return {
        "kind": model.kind,
        "prey": None if model.prey is None else str(model.prey),
        "signs": dict(model.signs),
        "priors": priors_record(model.priors),
        "noise": model.noise,
        "sampled_fraction": model.sampled_fraction,
        "detection_limit": model.detection_limit,
        "process_noise": model.process_noise,
        "pulses": [
            {"time": p.time, "species": p.species, "amount": p.amount, "culture": p.culture}
            for p in model.pulses
        ],
        "fixed": dict(model.fixed),
        "start": model.start,
        "vary": dict(model.vary),
        "transfers": [
            {"times": t.times, "keep": t.keep, "species": t.species, "culture": t.culture}
            for t in model.transfers
        ],
        "dilution": model.dilution,
        "perturbations": [
            {"name": p.name, "start": p.start, "end": p.end, "culture": p.culture}
            for p in model.perturbations
        ],
        "baseline": model.baseline,
        "response": model.response,
        "growth": model.growth,
        "lag": model.lag,
        **({} if model.shrinkage else {"shrinkage": False}),
    }


def read_model(record: Mapping[str, Any]) -> Model:
    """The inverse of :func:`model_record`."""
    return Model(
        record["kind"],
        prey=record["prey"],
        signs=record["signs"],
        priors=read_priors(record["priors"]),
        noise=record["noise"],
        sampled_fraction=record["sampled_fraction"],
        detection_limit=record["detection_limit"],
        process_noise=record["process_noise"],
        pulses=[
            Pulse(p["time"], p["species"], p["amount"], p["culture"]) for p in record["pulses"]
        ],
        # Older formats may lack these.
        vary=record.get("vary", {}),
        fixed=record.get("fixed", {}),
        start=record.get("start"),
        transfers=[
            Transfer(t["times"], t["keep"], t["species"], t["culture"])
            for t in record.get("transfers", ())
        ],
        dilution=record.get("dilution"),
        perturbations=[
            Perturbation(p["name"], p["start"], p["end"], p["culture"])
            for p in record.get("perturbations", ())
        ],
        baseline=record.get("baseline", False),
        response=record.get("response", "linear"),
        growth=record.get("growth", "logistic"),
        lag=record.get("lag", False),
        shrinkage=record.get("shrinkage", True),
    )
