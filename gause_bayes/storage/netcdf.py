"""Groups of named arrays to and from the bytes of a netCDF-4 file, in xarray's conventions.

The file is made and taken apart in memory. So HDF5 never meets a full disk or a file lock, and a
fit that is not Bayesian is saved and loaded without importing xarray.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np

SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Variable(NamedTuple):
    """An array and the names of its dimensions."""

    dims: tuple[str, ...]
    values: Any


@dataclass(frozen=True)
class Group:
    """Variables, and attributes that are numbers or text."""

    variables: Mapping[str, Variable] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    coordinates: tuple[str, ...] = ()  #: the variables that label others, and are no dimension

    def __getitem__(self, name: str) -> Any:
        return self.variables[name].values


def to_bytes(attrs: Mapping[str, Any], groups: Mapping[str, Group]) -> memoryview:
    """A file with these attributes at its root."""
    buffer = io.BytesIO()
    # From version 1.10 of its layout on, HDF5 has a checksum on each array's index too.
    with h5netcdf.File(buffer, "w", libver=("v110", "v110"), track_order=True) as file:
        _write_attrs(file, attrs)
        for name, group in groups.items():
            _write_group(file.create_group(name), group)
    return buffer.getbuffer()


def _write_attrs(place: Any, attrs: Mapping[str, Any]) -> None:
    for name, value in attrs.items():
        # Text of a fixed length lies under a checksum; text of a variable length does not.
        fixed = isinstance(value, str) and value and value.isascii()
        place.attrs[name] = np.bytes_(value) if fixed else value


def _write_group(place: Any, group: Group) -> None:
    _write_attrs(place, group.attrs)
    if group.coordinates:
        _write_attrs(place, {"coordinates": " ".join(group.coordinates)})
    place.dimensions = {
        dim: size
        for dims, values in group.variables.values()
        for dim, size in zip(dims, np.shape(values), strict=True)
    }
    for name, (dims, given) in group.variables.items():
        values = np.asarray(given)
        if values.dtype.kind in "OUT":
            texts = [str(text).replace("\0", "\ufffd") for text in values.flat]
            values = np.array(texts, dtype=object).reshape(values.shape)
            place.create_variable(name, dims, h5py.string_dtype(), values)
            continue
        # netCDF has no types for these, so they are stored as integers, with the type beside them.
        integers = {"b": np.int8, "M": np.int64, "m": np.int64}.get(values.dtype.kind)
        stored = values if integers is None else values.astype(integers)
        options: dict[str, Any] = {}
        if values.ndim and values.size:
            options = {"fletcher32": True, "chunks": values.shape if values.size < 2**17 else True}
        variable = place.create_variable(name, dims, stored.dtype, stored, **options)
        if integers is not None:
            _write_attrs(
                variable, {"dtype" if values.dtype == bool else "numpy_dtype": values.dtype.name}
            )


def root_attrs(content: bytes) -> dict[str, Any]:
    """The attributes at the root, also of an HDF5 file that is not netCDF."""
    with h5py.File(io.BytesIO(content), "r") as file:
        return {name: _plain(value) for name, value in file.attrs.items()}


def from_bytes(content: bytes) -> dict[str, Group]:
    """The groups under the root."""
    with h5netcdf.File(io.BytesIO(content), "r", decode_vlen_strings=True) as file:
        return {name: _read_group(place) for name, place in file.groups.items()}


def _plain(value: Any) -> Any:
    """An attribute as Python's own text or number, however a netCDF library wrapped it."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _read_group(place: Any) -> Group:
    attrs = {name: _plain(value) for name, value in place.attrs.items()}
    coordinates, variables = attrs.pop("coordinates", "").split(), {}
    for name, variable in place.variables.items():
        values = np.asarray(variable[...])
        if _plain(variable.attrs.get("dtype")) == "bool":
            values = values.astype(bool)
        if "numpy_dtype" in variable.attrs:
            values = values.astype(_plain(variable.attrs["numpy_dtype"]))
        coordinates += _plain(variable.attrs.get("coordinates", "")).split()
        variables[name] = Variable(variable.dimensions, values)
    return Group(variables, attrs, tuple(dict.fromkeys(coordinates)))


def from_dataset(dataset: Any) -> Group:
    """An xarray data set as a group."""
    variables = {name: Variable(v.dims, v.values) for name, v in dataset.variables.items()}
    labelling = tuple(name for name in dataset.coords if name not in dataset.dims)
    attrs = {str(name): _storable(value) for name, value in dataset.attrs.items()}
    return Group(variables, attrs, labelling)


def _storable(value: Any) -> Any:
    """An attribute as it is if netCDF can hold it, and otherwise as text."""
    if isinstance(value, list | tuple) and value and all(isinstance(x, str) for x in value):
        return list(value)
    numeric = isinstance(value, Real | np.ndarray) and np.asarray(value).dtype.kind in "fiu"
    return value if numeric and np.ndim(value) <= 1 else str(value)


def to_dataset(group: Group) -> Any:
    """A group as an xarray data set."""
    import xarray

    variables = {name: tuple(variable) for name, variable in group.variables.items()}
    return xarray.Dataset(variables, attrs=group.attrs).set_coords(group.coordinates)
