"""Adapters that read windows of other libraries' arrays: memory maps, Dask and open datasets.

The pages of a memory map count as resident memory once they are touched. So `read_window` copies a
window in small parts, and tells the system to drop the pages after each (`madvise`).
"""

from __future__ import annotations

import math
import mmap
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array, Raster
from .lazy import LazyArray, LazyCube, Slices, native

DASK_THREADS = 2  # Dask's local threads are few, since each holds a chunk in memory.
_MAPPED_BYTES = 8 << 20


class ArrayAdapter(LazyArray):
    """A NumPy array, memory map, Dask array or `LazyCube`, wrapped as a `LazyArray`."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, tuple(data.shape), native(data.dtype)
        if isinstance(data, LazyCube):
            self.resident_bytes = data.stored.resident_bytes
            if chunks := data.stored.chunks:
                self.chunks = tuple(1 if axis is None else chunks[axis] for axis in data.axes)
        elif is_dask_array(data):
            self.chunks, self.is_expensive = data.chunksize, True
            n_values = min((DASK_THREADS + 1) * math.prod(data.chunksize), math.prod(self.shape))
            self.resident_bytes = n_values * self.dtype.itemsize

    def read(self, box: Slices) -> Array:
        return np.asarray(read_window(self.data, box), self.dtype)

    def as_array(self) -> Any:
        return self.data if isinstance(self.data, np.ndarray) or is_dask_array(self.data) else None


def is_dask_array(data: object) -> bool:
    """Tell whether `data` is a Dask array, without importing Dask."""
    return hasattr(data, "__dask_graph__")


def is_in_memory(data: object) -> bool:
    """Tell whether `data` is a NumPy array in RAM, and not a map whose pages can be dropped."""
    return isinstance(data, np.ndarray) and _shared_mapping(data) is None


def is_copy_on_write(data: object) -> bool:
    """Tell whether `data` is a memmap of mode "c", whose pages may hold the user's changes."""
    return getattr(_memmap_behind(data), "mode", None) == "c"


def read_window(data: Raster, key: Any) -> Array:
    """Give `data[key]` as a NumPy array, leaving no page of a mapped file resident.

    `key` is a slice, a tuple of slices, or an array of row numbers. The result may be a view if
    `data` is in memory.
    """
    if is_dask_array(data):
        lazy: Any = data[key]
        return _unmasked(lazy.compute(num_workers=DASK_THREADS))
    mapping = _shared_mapping(data)
    if mapping is None:
        return np.asarray(data[key])
    if isinstance(key, np.ndarray):
        return _copy_rows(np.asarray(data), key)
    view = np.asarray(data[key])
    values = np.empty_like(view, view.dtype.newbyteorder("="))
    _copy_in_parts(view, values, mapping)
    return values


def _unmasked(values: Any) -> Array:
    """Turn a computed Dask window into a plain array.

    `missing.with_nodata_applied` has already filled the masks of an array that declares them. Any
    mask that is left was undeclared, and can only become NaN.
    """
    if not np.ma.is_masked(values):
        return np.asarray(values)
    if values.dtype.kind != "f":
        raise ValueError(
            "The Dask array's chunks are masked, but it does not say so. Pass "
            "dask.array.ma.masked_array(X), or fill the masked values and give nodata=."
        )
    return np.asarray(values.filled(np.nan))


def _copy_in_parts(view: Array, out: Array, mapping: mmap.mmap) -> None:
    """Copy a mapped view by halves, dropping the mapped pages after each small part.

    The system also maps the pages around those that are read, so a part is measured by the span of
    the file that it touches, and not by its size.
    """
    spans = [abs(step) * (n - 1) for step, n in zip(view.strides, view.shape, strict=True)]
    if sum(spans) <= _MAPPED_BYTES:
        out[...] = view
        mapping.madvise(mmap.MADV_DONTNEED)
        return
    axis = int(np.argmax(spans))
    for halves in zip(np.array_split(view, 2, axis), np.array_split(out, 2, axis), strict=True):
        _copy_in_parts(*halves, mapping)


def _copy_rows(table: Array, rows: Array) -> Array:
    """Copy the numbered rows of a mapped table, visiting each stretch of the file once."""
    values = np.empty((len(rows), *table.shape[1:]), table.dtype.newbyteorder("="))
    step = max(1, _MAPPED_BYTES // table[0].nbytes)
    order = np.argsort(rows)
    starts = np.unique(rows[order] // step, return_index=True)[1]
    for chosen in np.split(order, starts)[1:]:
        first, last = rows[chosen[[0, -1]]]
        values[chosen] = read_window(table, slice(first, last + 1))[rows[chosen] - first]
    return values


def _memmap_behind(data: object) -> np.memmap[Any, Any] | None:
    """Give the `numpy.memmap` that `data` is a view of, or None."""
    while isinstance(data, np.ndarray):
        if isinstance(data, np.memmap) and isinstance(data.base, mmap.mmap):
            return data
        data = data.base
    return None


def _shared_mapping(data: object) -> mmap.mmap | None:
    """Give the memory map behind an array, or None unless its pages can safely be dropped."""
    if not hasattr(mmap, "MADV_DONTNEED"):
        return None
    is_shared = _memmap_behind(data) is not None and not is_copy_on_write(data)
    while isinstance(data, np.ndarray):
        data = data.base
    if isinstance(data, memoryview):
        data = data.obj
    if not isinstance(data, mmap.mmap):
        return None
    with memoryview(data) as buffer:
        return data if is_shared or buffer.readonly else None


_locks: dict[int, threading.RLock] = {}


def handle_lock() -> threading.RLock:
    """Give the lock that lets one thread at a time use another library's open dataset.

    Each process has a separate lock, since a fork may copy one that another thread holds.
    """
    return _locks.setdefault(os.getpid(), threading.RLock())


class OpenDatasetArray(LazyArray):
    """An array that is read through a handle which the user holds open.

    A handle cannot go to another process, so the array is pickled as its values.
    """

    def __init__(
        self, read: Callable[[Slices], Any], shape: Any, dtype: Any, chunks: Any = None
    ) -> None:
        self.read_open, self.shape, self.dtype = read, tuple(shape), native(dtype)
        self.chunks = chunks and tuple(chunks)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayAdapter, (self.read_all(),)

    def read(self, box: Slices) -> Array:
        try:
            with handle_lock():
                return np.asarray(self.read_open(box), self.dtype)
        except (OSError, RuntimeError, ValueError) as error:
            raise OSError(
                f"Cannot read the open dataset: {str(error).rstrip('.')}. Keep it open for reading "
                "while its scene or result is in use, or give a file's path."
            ) from error
