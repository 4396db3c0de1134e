"""Windows of arrays that are not ours and not in memory: memory maps and Dask arrays.

Arrays behind a handle that another library holds open.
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

DASK_THREADS = 2  # Each holds a chunk while it computes it.
_MAPPED_BYTES = 8 << 20


class ArrayAdapter(LazyArray):
    """An array, a memory map, a Dask array or a lazy cube, as something to build on."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, tuple(data.shape), native(data.dtype)
        if isinstance(data, LazyCube):
            self.resident_bytes = data.stored.resident_bytes
            if chunks := data.stored.chunks:
                self.chunks = tuple(1 if axis is None else chunks[axis] for axis in data.axes)
        elif is_dask_array(data):
            self.chunks, self.is_expensive = data.chunksize, True
            held = min((DASK_THREADS + 1) * math.prod(data.chunksize), math.prod(self.shape))
            self.resident_bytes = held * self.dtype.itemsize

    def read(self, box: Slices) -> Array:
        return np.asarray(read_window(self.data, box), self.dtype)

    def as_array(self) -> Any:
        return self.data if isinstance(self.data, np.ndarray) or is_dask_array(self.data) else None


def is_dask_array(data: object) -> bool:
    return hasattr(data, "__dask_graph__")


def is_in_memory(data: object) -> bool:
    return isinstance(data, np.ndarray) and _shared_mapping(data) is None


def is_copy_on_write(data: object) -> bool:
    """Such a memmap may hold the user's changes, so its pages must stay once they are read."""
    return getattr(_memmap_behind(data), "mode", None) == "c"


def read_window(data: Raster, key: Any) -> Array:
    """Slices of `data`, or rows by number, leaving no page of a mapped file resident."""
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
    """Masks are folded in before reading, but only where Dask knows that there are some."""
    if not np.ma.is_masked(values):
        return np.asarray(values)
    if values.dtype.kind != "f":
        raise ValueError(
            "The Dask array's chunks are masked, but it does not say so. Pass "
            "dask.array.ma.masked_array(X), or fill the masked values and give nodata=."
        )
    return np.asarray(values.filled(np.nan))


def _copy_in_parts(view: Array, out: Array, mapping: mmap.mmap) -> None:
    """The system maps pages around those that are read, so a part's span is what counts."""
    spans = [abs(step) * (n - 1) for step, n in zip(view.strides, view.shape, strict=True)]
    if sum(spans) <= _MAPPED_BYTES:
        out[...] = view
        mapping.madvise(mmap.MADV_DONTNEED)
        return
    axis = int(np.argmax(spans))
    for halves in zip(np.array_split(view, 2, axis), np.array_split(out, 2, axis), strict=True):
        _copy_in_parts(*halves, mapping)


def _copy_rows(table: Array, rows: Array) -> Array:
    values = np.empty((len(rows), *table.shape[1:]), table.dtype.newbyteorder("="))
    step = max(1, _MAPPED_BYTES // table[0].nbytes)
    order = np.argsort(rows)
    starts = np.unique(rows[order] // step, return_index=True)[1]
    for chosen in np.split(order, starts)[1:]:
        first, last = rows[chosen[[0, -1]]]
        values[chosen] = read_window(table, slice(first, last + 1))[rows[chosen] - first]
    return values


def _memmap_behind(data: object) -> np.memmap[Any, Any] | None:
    while isinstance(data, np.ndarray):
        if isinstance(data, np.memmap) and isinstance(data.base, mmap.mmap):
            return data
        data = data.base
    return None


def _shared_mapping(data: object) -> mmap.mmap | None:
    """The mapping behind an array, if dropping its pages loses nothing."""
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
    """These handles serve one thread at a time. A fork may copy a held lock, so gets its own."""
    return _locks.setdefault(os.getpid(), threading.RLock())


class OpenDatasetArray(LazyArray):
    """A handle cannot go to another process, so this pickles as its values."""

    def __init__(
        self, read: Callable[[Slices], Any], shape: Any, dtype: Any, chunks: Any = None
    ) -> None:
        self.read_held, self.shape, self.dtype = read, tuple(shape), native(dtype)
        self.chunks = chunks and tuple(chunks)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayAdapter, (self.read_all(),)

    def read(self, box: Slices) -> Array:
        try:
            with handle_lock():
                return np.asarray(self.read_held(box), self.dtype)
        except (OSError, RuntimeError, ValueError) as error:
            raise OSError(
                f"Cannot read the open dataset: {str(error).rstrip('.')}. Keep it open for reading "
                "while its scene or result is in use, or give a file's path."
            ) from error
