"""Lists and reads the variables of HDF5 files, which include netCDF-4 and MATLAB v7.3."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.types import Array
from ..adapters import OpenDatasetArray
from ..lazy import CompressedArray, LazyArray, RawArray, Slices, Transposed, native
from ..validation import MissingPartError, decoding
from .container import (
    Container,
    Variable,
    joined_characters,
    netcdf_fill,
    plain_attributes,
    plain_value,
)

_BOOKKEEPING = {"DIMENSION_LIST", "REFERENCE_LIST", "MATLAB_fields"}
_MOST_TEXTS = 1 << 20


def _h5py() -> Any:
    return require("h5py", "files", "Reading HDF5, netCDF-4 and MATLAB v7.3 files")


def open_file(path: Path) -> Any:
    """Open an HDF5 file for reading, without a lock if the file system has none."""
    try:
        return _h5py().File(path, "r")
    except OSError as error:
        if "lock" not in str(error):
            raise
        return _h5py().File(path, "r", locking=False)  # Many cluster file systems cannot lock.


class _Hdf5Array(CompressedArray):
    """A dataset that is read through h5py, opening its file for each read."""

    def __init__(self, path: Path, name: str, dataset: Any) -> None:
        self.path, self.name, self.shape = path, name, dataset.shape
        self.dtype, self.chunks = _dtype(dataset), dataset.chunks
        self.resident_bytes = 2 * math.prod(self.chunks or (0,)) * self.dtype.itemsize
        layout = dataset.id.get_create_plist()
        filters = [layout.get_filter(index) for index in range(layout.get_nfilters())]
        self.filters = {code: plain_value(name) for code, _, _, name in filters}
        self.is_compressed = bool(self.filters)
        self.missing_files = _missing_sources(dataset) if dataset.is_virtual else []

    def check(self) -> None:
        if self.missing_files:
            raise MissingPartError(
                f"{self.name} in {self.path} takes its values from {self.missing_files[0]}, "
                "which is missing. Put that file beside it."
            )
        if self._missing_filters():
            self.read(tuple(slice(0, 1) for _ in self.shape))

    def decode(self, box: Slices) -> Array:
        missing = self._missing_filters()
        with decoding(self.path, "HDF5"), open_file(self.path) as file:
            try:
                return np.asarray(file[self.name][box], self.dtype)
            except OSError as error:
                if not missing:
                    raise
                raise MissingPartError(
                    f"{self.name} in {self.path} is compressed with the HDF5 filter "
                    f"{' and '.join(missing)}, which is not installed. `pip install hdf5plugin` "
                    "brings the common ones; or rewrite the file with `h5repack -f GZIP=4`."
                ) from error

    def _missing_filters(self) -> list[str]:
        """Name the dataset's compression filters that are not installed."""
        is_available = _h5py().h5z.filter_avail
        if not all(map(is_available, self.filters)):
            with suppress(ImportError):
                import_module("hdf5plugin")  # Registers its filters.
        missing = [item for item in self.filters.items() if not is_available(item[0])]
        return [f"{code} ({name[:40]})" if name else str(code) for code, name in missing]


def _missing_sources(dataset: Any) -> list[str]:
    """List the missing files of a virtual dataset, which HDF5 would silently read as fill."""
    folder = Path(dataset.file.filename).parent
    names = {source.file_name for source in dataset.virtual_sources()} - {"."}
    return [
        name
        for name in sorted(names)
        if "%" not in name  # Such a name is a pattern for many files.
        if not any(map(os.path.isfile, (name, folder / name, folder / Path(name).name)))
    ]


def open_hdf5(path: Path, is_matlab: bool) -> Container:
    """List the variables of an HDF5 file."""
    with decoding(path, "MATLAB v7.3" if is_matlab else "HDF5"), open_file(path) as file:
        return list_hdf5(file, path, is_matlab)


def path_of(file: Any) -> Path | None:
    """Give the path of an open h5py file, or None if it cannot be opened again from there."""
    if file.driver == "sec2":
        with suppress(OSError):
            if os.path.samestat(os.fstat(file.id.get_vfd_handle()), os.stat(file.filename)):
                return Path(file.filename).absolute()
    return None


def list_hdf5(file: Any, path: Path | None, is_matlab: bool = False) -> Container:
    """List the variables of an open file. If `path` is None, they are read through the handle."""
    container = Container(path, "MATLAB v7.3" if is_matlab else "HDF5", [])
    container.add_group("", _attributes(file))
    if "ncproperties" in container.attributes or (path and path.suffix.lower() in (".nc", ".nc4")):
        container.format, container.turns_north_up = "netCDF-4", True
    scales: dict[Any, str] = {}
    for name, item in _walk(file, "", {file.id}, container.faults):
        attributes = _attributes(item)
        if isinstance(item, _h5py().Group):
            container.add_group(name, attributes)
        elif item.shape is None or 0 in item.shape or _is_placeholder(attributes):
            continue
        elif item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"):
            if item.file.filename != file.filename:  # An external link leads there.
                container.files += (Path(item.file.filename).absolute(),)
            stored = _stored(path, name, item)
            if is_matlab:
                container.variables.append(Variable(name.replace("/", "."), Transposed(stored)))
            else:
                unwritten = _unwritten(item, container.format == "netCDF-4")
                container.variables.append(
                    Variable(name, stored, _dims(item, scales), attributes, unwritten)
                )
        elif item.size <= _MOST_TEXTS and _h5py().check_string_dtype(item.dtype):
            with suppress(OSError):
                container.add_text(name, _text(item), attributes)
    return container


def _walk(group: Any, prefix: str, seen: set[Any], faults: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield each group and dataset once. Unlike h5py's walk, this follows external links."""
    h5py = _h5py()
    for key in group:
        if not isinstance(key, str) or key in ("#refs#", "#subsystem#"):
            continue
        link = group.get(key, getlink=True)
        item = group[key] if isinstance(link, h5py.HardLink) else group.get(key)
        if item is None and isinstance(link, h5py.ExternalLink):
            faults.append(
                f"{prefix}{key} links to {link.path} in {link.filename}, which is missing."
            )
        # A soft link within the file is a second name for what the walk finds anyway.
        is_alias = isinstance(link, h5py.SoftLink) and item is not None and item.file == group.file
        if isinstance(item, h5py.Group | h5py.Dataset) and not is_alias and item.id not in seen:
            seen.add(item.id)
            yield prefix + key, item
            if isinstance(item, h5py.Group):
                yield from _walk(item, f"{prefix}{key}/", seen, faults)


def _attributes(item: Any) -> dict[str, Any]:
    """Read the attributes of a group or dataset, under their normalised names."""
    values = {}
    for name in item.attrs:
        if name not in _BOOKKEEPING:
            with suppress(OSError, TypeError):  # No needed attribute has a type that NumPy lacks.
                values[name] = item.attrs[name]
    return plain_attributes(values)


def _text(dataset: Any) -> str | list[str]:
    """Read a dataset of text as one string, or as a list if it has several."""
    if dataset.ndim == 2 and dataset.dtype == "S1":
        return joined_characters(dataset[()])
    texts = [str(plain_value(text)) for text in np.ravel(dataset[()])]
    return texts[0] if len(texts) == 1 else texts


def _is_placeholder(attributes: dict[str, Any]) -> bool:
    """Tell whether a dataset's numbers stand for a netCDF dimension or a MATLAB text or object."""
    return (
        str(attributes.get("name")).startswith("This is a netCDF dimension but not")
        or "matlabempty" in attributes
        or "matlabobjectdecode" in attributes
        or str(attributes.get("matlabclass")) == "char"
    )


def _dtype(dataset: Any) -> np.dtype[Any]:
    # MATLAB stores a complex number as a pair of fields.
    return native(np.complex128 if dataset.dtype.names else dataset.dtype)


def _unwritten(dataset: Any, is_netcdf: bool) -> float | None:
    """Give the value of elements that were never written, if it can be told from data."""
    if is_netcdf:
        return netcdf_fill(dataset.dtype)
    # HDF5's default fill value is 0, which may well be data.
    return (float(dataset.fillvalue) or None) if dataset.dtype.kind in "iuf" else None


def _stored(path: Path | None, name: str, dataset: Any) -> LazyArray:
    """Choose the fastest way to read a dataset."""
    if path is None:
        return OpenDatasetArray(dataset.__getitem__, dataset.shape, _dtype(dataset), dataset.chunks)
    offset = dataset.id.get_offset() if dataset.id.get_storage_size() == dataset.nbytes else None
    is_plain = dataset.dtype.kind in "iuf" and dataset.id.get_type() == _h5py().h5t.py_create(
        dataset.dtype
    )
    if offset and is_plain and not dataset.chunks and not dataset.external:
        holder = Path(dataset.file.filename).absolute()
        # Reading the bytes directly avoids HDF5's global lock.
        return RawArray(holder, offset, dataset.shape, dataset.dtype)
    return _Hdf5Array(path, name, dataset)


def _dims(dataset: Any, known: dict[Any, str]) -> tuple[str, ...]:
    """Name a dataset's axes from its dimension scales or labels, or give () if it has none.

    `known` caches the names of the scales, since HDF5 searches the whole file for each.
    """

    def name_of(scale: Any) -> str:
        if scale.id not in known:
            known[scale.id] = scale.name.lstrip("/")
        return known[scale.id]

    if dataset.ndim == 1 and dataset.is_scale:
        return (name_of(dataset),)
    with suppress(OSError, RuntimeError, KeyError):  # Copied datasets keep dangling scales.
        names = [name_of(dim[0]) if len(dim) else dim.label for dim in dataset.dims]
        if any(names):
            return tuple(names)
    return ()
