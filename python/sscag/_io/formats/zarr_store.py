"""Lists and reads the arrays of Zarr stores (versions 2 and 3), including xarray's and OME's."""

from __future__ import annotations

import base64
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.types import Array
from ..lazy import CompressedArray, Slices, native
from ..validation import decoding
from .container import Container, Variable, plain_attributes, plain_value

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_CHUNKS_AT_ONCE = 10  # zarr's default concurrency.
_MOST_TEXTS = 1 << 16


def is_store(path: Path) -> bool:
    """Tell whether a folder is a Zarr store, as opposed to a folder of band files."""
    return any((path / name).is_file() for name in _MARKERS)


class _ZarrArray(CompressedArray):
    def __init__(self, label: str, array: Any) -> None:
        self.label, self.array = label, array
        self.shape, self.dtype, self.chunks = array.shape, native(array.dtype), array.chunks
        n_values = min(_CHUNKS_AT_ONCE * math.prod(array.chunks), math.prod(self.shape))
        self.resident_bytes = 2 * n_values * self.dtype.itemsize  # Compressed and decoded.

    def decode(self, box: Slices) -> Array:
        with decoding(self.label, "Zarr"):
            return np.asarray(self.array[box], self.dtype)


def open_zarr(path: Path) -> Container:
    """List the variables of the store in a folder."""
    zarr = require("zarr", "zarr", "Reading Zarr")
    with decoding(path, "Zarr"):
        return list_zarr(zarr.open(str(path), mode="r"), path)


def list_zarr(node: Any, path: Path | None) -> Container:
    """List the variables of an open group, or an open array as the only variable."""
    container = Container(path, "Zarr", [], turns_north_up=True)
    members = [(node.basename or "array", node)] if hasattr(node, "shape") else _walk(node, "")
    for name, item in members:
        attributes = plain_attributes(dict(item.attrs))
        if not hasattr(item, "shape"):
            container.add_group(name, attributes)
        elif item.dtype.kind in "biufc" and 0 not in item.shape:
            container.variables.append(_variable(container, name, item, attributes))
        elif _is_short_text(item):
            texts = [str(plain_value(text)) for text in np.ravel(item[...]).tolist()]
            container.add_text(name, texts if item.ndim else texts[0], attributes)
    return container


def _walk(group: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield a group, and every array and group below it, with their full names."""
    yield name, group
    for key, array in sorted(group.arrays()):
        yield f"{name}/{key}".lstrip("/"), array
    for key, child in sorted(group.groups()):
        yield from _walk(child, f"{name}/{key}".lstrip("/"))


def _is_short_text(array: Any) -> bool:
    is_short = array.ndim <= 1 and math.prod(array.shape) <= _MOST_TEXTS
    return is_short and array.dtype.kind in "SUOT" and not _is_pickled(array)


def _is_pickled(array: Any) -> bool:
    """Tell whether decoding an array would unpickle data, which can run any code."""
    codecs = [
        *(array.filters or ()),
        *getattr(array, "compressors", [vars(array).get("_compressor")]),
    ]
    return any("pickle" in type(codec).__name__.lower() for codec in codecs)


def _variable(container: Container, name: str, array: Any, attributes: dict[str, Any]) -> Variable:
    """Wrap an array, finding its axis names and fill value wherever its writer put them."""
    if _is_pickled(array):
        raise ValueError(f"{name} is pickled, which is unsafe to load")
    metadata = getattr(array, "metadata", None)
    dims = getattr(metadata, "dimension_names", None) or attributes.get("arraydimensions")
    with suppress(KeyError, IndexError, TypeError):  # OME-Zarr names the axes on the group.
        axes = container.groups[name.rpartition("/")[0]]["multiscales"][0]["axes"]
        dims = dims or [axis["name"] for axis in axes]
    dims = tuple(str(dim or "") for dim in dims) if dims and len(dims) == array.ndim else ()
    if isinstance(declared := attributes.get("fillvalue"), str):
        with suppress(ValueError, struct.error):  # JSON has no NaN, so xarray encodes floats.
            (attributes["fillvalue"],) = struct.unpack(
                "<d", base64.b64decode(declared, validate=True)
            )
    has_fill = array.dtype.kind in "iuf" and array.fill_value is not None
    fill = float(array.fill_value) if has_fill else None
    if fill is not None and "arraydimensions" in attributes:
        attributes.setdefault("fillvalue", fill)  # In version 2, xarray and GDAL mean nodata.
    # Zarr's default fill value is 0, which may well be data.
    unwritten = fill if fill and math.isfinite(fill) else None
    return Variable(name, _ZarrArray(container.label, array), dims, attributes, unwritten)
