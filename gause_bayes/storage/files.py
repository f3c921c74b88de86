"""``save`` and ``load``: a fit as one netCDF file, described in docs/saving.md."""

import contextlib
import json
import os
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import gause_bayes
from gause_bayes.base.atomic import atomic_path
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import group_of
from gause_bayes.bayes.draws import USER
from gause_bayes.fits.fit import Fit
from gause_bayes.model.model import form_options
from gause_bayes.observations.core import is_direct
from gause_bayes.problem.rows import SHRINKAGE
from gause_bayes.storage import netcdf
from gause_bayes.storage.classical import LAYOUTS, classical_groups, read_classical
from gause_bayes.storage.inputs import counts_group, model_record, read_counts, read_model

#: The newest format. It is raised only by a change that older versions would misread, and every
#: older format stays readable.
FORMAT = 6
_LIBRARIES = ("numpy", "scipy", "pandas", "numba")
_SAMPLING_LIBRARIES = ("nutpie", "pymc", "arviz")


def method_of(fit: Fit) -> str:
    """The name of a fit's method in a file."""
    if fit.record.posterior is not None:
        return "bayes"
    return next(name for name, layout in LAYOUTS.items() if isinstance(fit, layout.kind))


def format_of(fit: Fit) -> int:
    """The oldest format that holds the fit, so that as many versions as may be can open it."""
    model = fit.model
    if fit.record.problem.table.shrunk or SHRINKAGE in map(group_of, model.priors):
        return 6
    if form_options(model):
        return 5
    treated = model.transfers or model.dilution or model.perturbations
    if treated or model.baseline or not isinstance(model.noise, str) or not is_direct(fit.data):
        return 4
    if model.vary:
        return 3
    posterior = fit.record.posterior
    theirs = posterior is not None and posterior.draws.sampler == USER
    return 2 if fit.model.fixed or fit.model.start is not None or theirs else 1


def library_versions(fit: Fit) -> dict[str, str]:
    """The versions that made a fit: those in its file if it was loaded, else those installed."""
    if fit.made_with is not None:
        return dict(fit.made_with)
    versions = {"gause-bayes": gause_bayes.__version__, "python": platform.python_version()}
    for name in _LIBRARIES if fit.record.posterior is None else _LIBRARIES + _SAMPLING_LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def save(fit: Fit, path: str | os.PathLike[str], request: str | None = None) -> None:
    """Write ``fit``. ``request`` is a digest of what was asked for, by which a rerun knows it."""
    with atomic_path(_checked(path)) as temporary:
        method = method_of(fit)
        attrs = {
            "gause_bayes_format": format_of(fit),
            "method": method,
            "model": json.dumps(model_record(fit.model)),
            "notes": json.dumps(fit.notes),
            "warnings": json.dumps(fit.warnings),
            "versions": json.dumps(library_versions(fit)),
            **({"request": request} if request else {}),
        }
        if method == "bayes":
            from gause_bayes.storage.bayes import bayes_attrs, bayes_groups

            posterior: Any = fit
            attrs, groups = attrs | bayes_attrs(posterior), bayes_groups(posterior)
        else:
            groups = classical_groups(fit, method)
        temporary.write_bytes(netcdf.to_bytes(attrs, groups | {"counts": counts_group(fit.data)}))


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that ``fit.save(path)`` wrote. Nothing in the file is run as code.

    Returns
    -------
    fit
        Of the kind that was saved, with its data and model.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a saved fit, or of a newer format.

    Notes
    -----
    Loading imports neither PyMC nor ArviZ, and does not depend on the versions of those that wrote
    the file. Predictions that take random draws are the same under the same NumPy.

    ``save`` writes a temporary file beside the target, and renames it once it is whole, so a full
    disk or Ctrl-C leaves the old file as it was. It keeps that file's permissions, and writes
    through a symbolic link. The folder must exist. A path that cannot be written raises an error
    that is both a ``DataError`` and an ``OSError``.

    Examples
    --------
    >>> gb.fit_least_squares(gb.datasets.load("yeast")).save("yeast.nc")
    >>> gb.load("yeast.nc").converged
    True
    """
    return _open(_checked(path))[0]


def load_if_requested(path: str | os.PathLike[str], request: str) -> Fit | None:
    """The fit at ``path``, if it is whole and was saved with this ``request``."""
    try:
        fit, attrs = _open(_checked(path))
    except DataError:
        return None
    return fit if attrs.get("request") == request else None


def _checked(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise DataError(f"path is {path!r:.60}. Give the name of a file, such as 'fit.nc'.")
    return os.fsdecode(path)


def _open(name: str) -> tuple[Fit, Mapping[str, Any]]:
    content = _content(name)
    try:
        attrs = netcdf.root_attrs(content)
        _check_format(name, attrs)
        return _rebuild(attrs, netcdf.from_bytes(content)), attrs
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
            f"({gause_bayes.__version__}) reads up to format {FORMAT}. Upgrade it."
        )
    if method not in (None, "bayes", *LAYOUTS):
        raise _WrongFile(
            f"{name} holds a fit by the method {method!r}, from a newer version of gause-bayes. "
            "Upgrade it."
        )


def _rebuild(attrs: Mapping[str, Any], groups: Mapping[str, netcdf.Group]) -> Fit:
    common = {
        "data": read_counts(groups["counts"]),
        "model": read_model(json.loads(attrs["model"])),
        "notes": tuple(json.loads(attrs["notes"])),
        "warnings": tuple(json.loads(attrs["warnings"])),
        "made_with": json.loads(attrs["versions"]),
    }
    fit: Fit
    if attrs["method"] == "bayes":
        from gause_bayes.storage.bayes import read_bayes

        fit = read_bayes(attrs, groups, common)
    else:
        fit = read_classical(groups, attrs["method"], common)
    return fit
