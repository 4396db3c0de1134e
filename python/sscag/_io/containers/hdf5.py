"""HDF5, and the formats built on it: netCDF-4 and MATLAB v7.3."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.types import Array
from ..errors import decoding
from ..lazy import Box, RawArray, Reversed, Stored, native
from .container import Container, Variable, plain, plain_attributes, plain_value

_BOOKKEEPING = {"DIMENSION_LIST", "REFERENCE_LIST", "MATLAB_fields"}


def _h5py() -> Any:
    return require("h5py", "files", "Reading HDF5, netCDF-4 and MATLAB v7.3 files")


def _open(path: Path) -> Any:
    try:
        return _h5py().File(path, "r")
    except OSError as error:
        if "lock" not in str(error):
            raise
        return _h5py().File(path, "r", locking=False)  # Many cluster file systems cannot lock.


class _Hdf5Array(Stored):
    def __init__(self, path: Path, dataset: Any) -> None:
        self.path, self.name, self.shape = path, dataset.name, dataset.shape
        # MATLAB stores a complex number as a pair of fields.
        self.dtype = native(np.complex128 if dataset.dtype.names else dataset.dtype)
        self.chunks = dataset.chunks
        self.resident_bytes = 2 * math.prod(self.chunks or (0,)) * self.dtype.itemsize

    def read(self, box: Box) -> Array:
        with decoding(self.path, "HDF5"), _open(self.path) as file:
            return np.asarray(file[self.name][box], self.dtype)


def open_hdf5(path: Path, is_matlab: bool) -> Container:
    container = Container(path, "MATLAB v7.3" if is_matlab else "HDF5", [])

    def add(name: str | bytes, item: Any) -> None:
        if not isinstance(name, str) or name.startswith(("#refs#", "#subsystem#")):
            return
        attributes = _attributes(item)
        if not isinstance(item, _h5py().Dataset):
            container.attributes = {**attributes, **container.attributes}
            container.groups[name] = attributes
        elif item.shape is None or 0 in item.shape or _is_placeholder(attributes):
            return
        elif item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"):
            stored = _stored(path, item)
            if is_matlab:
                container.variables.append(Variable(name.replace("/", "."), Reversed(stored)))
            else:
                container.variables.append(Variable(name, stored, _dims(item), attributes))
        elif 1 < item.size <= 2**16 and _h5py().check_string_dtype(item.dtype):
            container.texts[name] = [str(plain_value(text)) for text in item[()].ravel()]
        elif item.size == 1 and _h5py().check_string_dtype(item.dtype):
            container.texts[name] = str(plain_value(item[()]))
            container.attributes.setdefault(plain(name), plain_value(item[()]))
            # The CF conventions hang a coordinate system on a variable of any type.
            container.attributes |= {f"{plain(name)}:{key}": attributes[key] for key in attributes}

    with decoding(path, container.format), _open(path) as file:
        container.attributes = _attributes(file)
        container.groups[""] = _attributes(file)
        file.visititems(add)
    if "ncproperties" in container.attributes or path.suffix.lower() in (".nc", ".nc4"):
        container.format = "netCDF-4"
    return container


def _attributes(item: Any) -> dict[str, Any]:
    values = {}
    for name in set(item.attrs) - _BOOKKEEPING:
        with suppress(OSError, TypeError):  # Types that numpy lacks are never ones we need.
            values[name] = item.attrs[name]
    return plain_attributes(values)


def _is_placeholder(attributes: dict[str, Any]) -> bool:
    """Datasets of numbers that stand for something else."""
    return (
        str(attributes.get("name")).startswith("This is a netCDF dimension but not")
        or "matlabempty" in attributes
        or "matlabobjectdecode" in attributes
        or str(attributes.get("matlabclass")) == "char"
    )


def _stored(path: Path, dataset: Any) -> Stored:
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() == dataset.nbytes else None
    is_plain = dataset.dtype.kind in "iuf" and dataset.id.get_type() == _h5py().h5t.py_create(
        dataset.dtype
    )
    if offset and is_plain and not dataset.chunks and not dataset.external:
        return RawArray(path, offset, dataset.shape, dataset.dtype)  # Spares HDF5's global lock.
    return _Hdf5Array(path, dataset)


def _dims(dataset: Any) -> tuple[str, ...]:
    with suppress(OSError, RuntimeError, KeyError):  # Copied datasets keep dangling scales.
        names = [dim[0].name.lstrip("/") if len(dim) else dim.label for dim in dataset.dims]
        if any(names):
            return tuple(names)
    return ()
