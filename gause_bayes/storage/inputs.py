"""What every saved fit holds: its counts, its model and its findings.

Each name in quotes is part of the file format (docs/saving.md). A change needs a migration.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from gause_bayes.base.findings import UNCODED, Finding
from gause_bayes.equations.user import Equations
from gause_bayes.model.events import Perturbation, Pulse, Transfer
from gause_bayes.model.model import Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.core import (
    Observations,
    all_counts,
    all_errors,
    all_fractions,
    is_direct,
)
from gause_bayes.observations.culture import Culture

#: The variables that only indirect readings have, and the field of a ``Culture`` for each.
_INDIRECT = {"total": "totals", "sd": "sd", "fraction": "fraction"}
_EVENTS = {"pulses": Pulse, "transfers": Transfer, "perturbations": Perturbation}


def counts_group(data: Observations) -> xr.Dataset:
    """The cultures' rows, one culture after the other."""
    sizes = [len(culture.times) for culture in data.series]
    about: dict[str, Any] = {
        "species": data.species,
        "cultures": data.cultures,
        "time_name": data.time_name,
        "notes": findings_record(data.notes),
        "palette": data.palette,
        "relative": data.relative,
        "orders": {name: list(levels) for name, levels in data.orders.items()},
        "attributes": [dict(culture.attributes) for culture in data.series],
    }
    variables: dict[str, Any] = {
        "culture_index": ("row", np.repeat(np.arange(len(sizes)), sizes)),
        "time": ("row", np.concatenate([culture.times for culture in data.series])),
        "abundance": (("row", "species"), all_counts(data)),
    }
    if not is_direct(data):
        about["present"] = [culture.present.tolist() for culture in data.series]
        width = len(data.species) + 1
        variables["total"] = ("row", np.concatenate([c.readings[:, -1] for c in data.series]))
        for name, array, rest in (
            ("sd", all_errors(data), np.nan),
            ("fraction", all_fractions(data), 1),
        ):
            if array is not None:
                padded = np.pad(array, ((0, 0), (0, width - array.shape[1])), constant_values=rest)
                variables[name] = (("row", "column"), padded)
    return xr.Dataset(variables, attrs={"labels": json.dumps(about)})


def read_counts(group: xr.Dataset) -> Observations:
    """The inverse of :func:`counts_group`."""
    about, series = json.loads(group.attrs["labels"]), []
    for index, name in enumerate(about["cultures"]):
        rows = group["culture_index"].values == index
        more = {field: group[x].values[rows] for x, field in _INDIRECT.items() if x in group}
        if "present" in about:
            more["declared"] = about["present"][index]
        times, values = group["time"].values[rows], group["abundance"].values[rows]
        series.append(Culture(name, times, values, about["attributes"][index], **more))
    return Observations(
        tuple(about["species"]),
        tuple(series),
        about["time_name"],
        read_findings(about["notes"]),
        tuple(about["palette"]),
        about["relative"],
        about.get("orders", {}),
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
    """Every argument of a model, ready for JSON. Defaults are written out: they may change."""
    record = {field.name: getattr(model, field.name) for field in fields(model)}
    record |= {name: [asdict(event) for event in record[name]] for name in _EVENTS}
    prey = None if model.prey is None else str(model.prey)
    kind = {"equations": model.equations.text} if model.equations else model.kind
    return record | {"kind": kind, "priors": priors_record(model.priors), "prey": prey}


def read_model(record: Mapping[str, Any]) -> Model:
    """The inverse of :func:`model_record`."""
    events = {name: [make(**event) for event in record[name]] for name, make in _EVENTS.items()}
    kind = (
        record["kind"]
        if isinstance(record["kind"], str)
        else Equations(record["kind"]["equations"])
    )
    return Model(**{**record, **events, "kind": kind, "priors": read_priors(record["priors"])})


def findings_record(texts: Iterable[str]) -> list[dict[str, Any]]:
    """Notes or warnings with their codes and figures, ready for JSON."""
    findings = [text if isinstance(text, Finding) else Finding(UNCODED, text) for text in texts]
    return [
        {
            "code": finding.code,
            "statement": finding.statement,
            "remedy": finding.remedy,
            # A figure may be one of NumPy's numbers.
            "figures": json.loads(json.dumps(finding.figures, default=lambda x: x.tolist())),
        }
        for finding in findings
    ]


def read_findings(records: Iterable[Mapping[str, Any]]) -> tuple[Finding, ...]:
    """The inverse of :func:`findings_record`."""
    return tuple(Finding(x["code"], x["statement"], x["remedy"], **x["figures"]) for x in records)
