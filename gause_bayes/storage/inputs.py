"""What every saved fit holds: its counts and its model.

Each name in quotes is part of the file format (docs/saving.md), and never changes.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gause_bayes.model.events import Pulse
from gause_bayes.model.model import Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.core import Culture, Observations, all_counts
from gause_bayes.storage.netcdf import Group, Variable


def counts_group(data: Observations) -> Group:
    """The cultures' rows, one culture after the other."""
    sizes = [len(culture.times) for culture in data.series]
    values = all_counts(data)
    about = {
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
    return Group(variables, {"labels": json.dumps(about)})


def read_counts(group: Group) -> Observations:
    """The inverse of :func:`counts_group`."""
    about, series = json.loads(group.attrs["labels"]), []
    attributes = about.get("attributes", [{}] * len(about["cultures"]))
    for index, name in enumerate(about["cultures"]):
        own = group["culture_index"] == index
        series.append(Culture(name, group["time"][own], group["abundance"][own], attributes[index]))
    return Observations(
        tuple(about["species"]),
        tuple(series),
        about["time_name"],
        tuple(about["notes"]),
        tuple(about.get("palette", ())),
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
    )
