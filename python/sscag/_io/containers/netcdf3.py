"""Classic netCDF files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..borrowed import read_window
from ..errors import BoundedReader, decoding
from ..lazy import Box, Stored, native
from .container import Container, Variable, plain, plain_attributes


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """The file, mapped. No view of it may outlive the block, or its pages stay resident."""
    from scipy.io import netcdf_file

    class File(netcdf_file):  # type: ignore[misc]
        def __del__(self) -> None:
            """scipy closes here, and warns if it had stopped halfway through a damaged file."""

    with (
        decoding(path, "netCDF"),
        BoundedReader(path) as stream,
        File(stream, mmap=True) as file,
    ):
        yield file


class _NetcdfArray(Stored):
    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.name, self.shape, self.dtype = path, name, shape, native(dtype)

    def read(self, box: Box) -> Array:
        with _open(self.path) as file:
            return np.require(read_window(file.variables[self.name].data, box), self.dtype, "O")


def open_netcdf3(path: Path) -> Container:
    with _open(path) as file:
        container = Container(path, "netCDF-3", [], plain_attributes(file._attributes))
        headers = [
            (name, each.data.shape, each.data.dtype, each.dimensions, each._attributes)
            for name, each in file.variables.items()
        ]
    for name, shape, dtype, dims, stored_attributes in headers:
        attributes = plain_attributes(stored_attributes)
        if dtype.kind == "i" and str(attributes.get("unsigned")).lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")  # The format itself has only signed types.
            if isinstance(attributes.get("fillvalue"), int):
                attributes["fillvalue"] %= 256**dtype.itemsize
        if dtype.kind not in "iuf":
            container.attributes |= {f"{plain(name)}:{key}": attributes[key] for key in attributes}
        elif 0 not in shape:
            stored = _NetcdfArray(path, name, shape, dtype)
            container.variables.append(Variable(name, stored, tuple(dims), attributes))
    return container
