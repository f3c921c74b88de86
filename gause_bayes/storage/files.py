"""The fields of a fit to and from one netCDF file, which docs/saving.md describes."""

import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from gause_bayes import __version__
from gause_bayes.base.atomic import atomic_path
from gause_bayes.base.errors import DataError
from gause_bayes.problem.problem import curve_problem, make_problem
from gause_bayes.storage import inputs, netcdf
from gause_bayes.storage.bayes import posterior_attrs, posterior_groups, read_posterior
from gause_bayes.storage.classical import classical_groups, read_classical
from gause_bayes.storage.migrations import migrated

#: The format that is written. Every older one is read, through ``migrations.py``.
FORMAT = 8
#: For each fit's ``method``, its name in a file.
_METHODS = {
    "Bayesian": "bayes",
    "least squares": "least_squares",
    "regression": "regression",
    "Gause's method": "gause",
    "gauseR": "gauser",
}


class SavedFit(NamedTuple):
    """The content of a file."""

    method: str  #: as :func:`method_of` names it
    fields: dict[str, Any]  #: the arguments of that method's class
    request: str | None  #: as given to :func:`write_fit`


def method_of(fit: Any) -> str:
    """The name in a file of the method of a fit, or of its class."""
    return _METHODS[fit.method]


def write_fit(fit: Any, path: str | os.PathLike[str], request: str | None = None) -> None:
    """Write a fit's fields. ``request`` is a digest of what was asked for, for a rerun to know."""
    with atomic_path(_checked(path)) as temporary:
        attrs = {
            "gause_bayes_format": FORMAT,
            "method": method_of(fit),
            "model": json.dumps(inputs.model_record(fit.model)),
            "notes": json.dumps(inputs.findings_record(fit.notes)),
            "warnings": json.dumps(inputs.findings_record(fit.warnings)),
            "versions": json.dumps(fit.made_with or fit.record.installed_versions()),
            **({"request": request} if request else {}),
        }
        if (posterior := fit.record.posterior) is None:
            groups = classical_groups(fit, method_of(fit))
        else:
            attrs, groups = attrs | posterior_attrs(posterior), posterior_groups(posterior)
        groups["counts"] = inputs.counts_group(fit.data)
        temporary.write_bytes(netcdf.to_bytes(attrs, groups))


def _checked(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise DataError(f"path is {path!r:.60}. Give the name of a file, such as 'fit.nc'.")
    return os.fsdecode(path)


def read_fit(path: str | os.PathLike[str]) -> SavedFit:
    """Read a file of any format, or raise a ``DataError`` that says what is wrong with it."""
    name = _checked(path)
    content = _content(name)
    try:
        attrs = netcdf.root_attrs(content)
        _check_format(name, attrs)
        fields = _fields(*migrated(attrs, netcdf.from_bytes(content)))
        return SavedFit(attrs["method"], fields, attrs.get("request"))
    except (_WrongFile, ImportError):
        raise
    except Exception as error:  # HDF5 reports damage under many types.
        cause = "it is cut short" if "truncated" in str(error) else f"{error!r:.160}"
        raise DataError(
            f"{name} is damaged or incomplete ({cause}). Copy it again, or fit and save again."
        ) from error


class _WrongFile(DataError):
    """A file that may be whole, but is not for this version."""


def _content(name: str) -> bytes:
    try:
        with open(os.path.expanduser(name), "rb") as file:
            start = file.read(len(netcdf.SIGNATURE))
            if start == netcdf.SIGNATURE:
                return start + file.read()
    except FileNotFoundError:
        raise DataError(f"There is no file {name!r}. Check the name and the folder.") from None
    except OSError as error:
        raise DataError(f"{name} cannot be opened ({error.strerror}). Give a saved fit.") from None
    if netcdf.SIGNATURE.startswith(start):
        raise DataError(f"{name} is empty or cut short. Copy it again, or fit and save again.")
    raise DataError(
        f"{name} is not a saved fit. Give a file that fit.save wrote, or open a table of counts "
        "with gb.read."
    )


def _check_format(name: str, attrs: Mapping[str, Any]) -> None:
    if "gause_bayes_format" not in attrs:
        raise _WrongFile(
            f"{name} is a netCDF or HDF5 file, but not a saved fit of gause-bayes. Give a file "
            "that fit.save wrote, or open this one with ArviZ or xarray."
        )
    number, method = int(attrs["gause_bayes_format"]), attrs.get("method")
    if number > FORMAT:
        raise _WrongFile(
            f"{name} has format {number}, from a newer version of gause-bayes. This one "
            f"({__version__}) reads up to format {FORMAT}. Upgrade it."
        )
    if method not in (None, *_METHODS.values()):
        raise _WrongFile(
            f"{name} holds a fit by the method {method!r}, from a newer version of gause-bayes. "
            "Upgrade it."
        )


def _fields(attrs: Mapping[str, Any], groups: netcdf.Groups) -> dict[str, Any]:
    data = inputs.read_counts(groups["counts"])
    model = inputs.read_model(json.loads(attrs["model"]))
    fields = {
        "data": data,
        "model": model,
        "notes": inputs.read_findings(json.loads(attrs["notes"])),
        "warnings": inputs.read_findings(json.loads(attrs["warnings"])),
        "made_with": json.loads(attrs["versions"]),
    }
    if attrs["method"] == "bayes":
        return fields | {"sampled": read_posterior(make_problem(data, model), attrs, groups)}
    return fields | read_classical(curve_problem(data, model), attrs["method"], groups)
