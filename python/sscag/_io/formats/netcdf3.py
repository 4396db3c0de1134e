"""Lists and reads the variables of classic netCDF (version 3) files, through scipy."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..adapters import read_window
from ..lazy import LazyArray, Slices, native
from ..validation import BoundedReader, decoding
from .container import Container, Variable, joined_characters, netcdf_fill, plain_attributes


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Open the file as a memory map. Keep no view of it after the block, or it stays resident."""
    from scipy.io import netcdf_file

    class File(netcdf_file):  # type: ignore[misc]
        def __del__(self) -> None:
            """Do nothing. scipy would close here, and warn if a damaged file had stopped it."""

    with (
        decoding(path, "netCDF"),
        BoundedReader(path) as stream,
        File(stream, mmap=True) as file,
    ):
        yield file


class _NetcdfArray(LazyArray):
    """A variable that is read by mapping its file for each read."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.name, self.shape, self.dtype = path, name, shape, native(dtype)

    def read(self, box: Slices) -> Array:
        with _open(self.path) as file:
            return np.require(read_window(file.variables[self.name].data, box), self.dtype, "O")


def open_netcdf3(path: Path) -> Container:
    """List the variables of a classic netCDF file."""
    container = Container(path, "netCDF-3", [], turns_north_up=True)
    with _open(path) as file:
        container.add_group("", plain_attributes(file._attributes))
        for name in file.variables:
            _add(container, path, name, file.variables[name])
    return container


def _add(container: Container, path: Path, name: str, variable: Any) -> None:
    shape, dtype = variable.data.shape, variable.data.dtype
    attributes = plain_attributes(variable._attributes)
    if dtype.kind not in "iuf":
        container.add_text(
            name, joined_characters(variable.data) if len(shape) == 2 else "", attributes
        )
    elif 0 not in shape:
        stored, dims = _NetcdfArray(path, name, shape, dtype), tuple(variable.dimensions)
        container.variables.append(Variable(name, stored, dims, attributes, netcdf_fill(dtype)))
