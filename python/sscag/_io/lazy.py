"""Lazy arrays, which stay on disk until a window of them is asked for.

Every file format provides a `LazyArray` in its stored axis order. The classes here also rearrange
one lazily, and `LazyCube` presents one as (rows, columns, bands) with NumPy's indexing.

No lazy array keeps a file open between reads. So each can be pickled, is safe in threads and after
a fork, and leaves no mapped pages or library caches in memory.
"""

from __future__ import annotations

import gzip
import math
import operator
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from io import BufferedIOBase, FileIO
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from .._base.types import Array
from .validation import COPY_AGAIN, DamagedFileError, decoding, dimensions

Slices: TypeAlias = tuple[slice, ...]  # One non-empty slice per axis, in bounds, without a step.
_File: TypeAlias = FileIO | BufferedIOBase

SCRATCH_BYTES = 4 << 20
SEEK_WORTH_BYTES = 16 << 10  # Shorter gaps are cheaper to read through than to skip.
_LEAST_THREAD_BYTES = 2 << 20  # A smaller share of a read is not worth a thread.


class ReadSettings(NamedTuple):
    """How lazy arrays read during a run. No setting changes the values."""

    n_threads: int = 1
    """The threads that share one large read of an uncompressed file."""
    read_cached: Callable[[CompressedArray, Slices], Array] | None = None
    """The function that serves compressed arrays from a cache of decoded blocks."""
    allocate: Callable[[tuple[int, ...], np.dtype[Any]], Array] = np.empty
    """The function that gives the uninitialised array into which a raw window is read."""
    joins_blocks: bool = True
    """Whether the cache may decode neighbouring blocks too. A cropped scene never needs them."""


read_settings = ContextVar("read_settings", default=ReadSettings())  # noqa: B039


def extent(box: Slices) -> tuple[int, ...]:
    """Give the shape of the values that `box` selects."""
    return tuple(part.stop - part.start for part in box)


def native(dtype: Any) -> np.dtype[Any]:
    """Give `dtype` in this machine's byte order."""
    swapped: np.dtype[Any] = np.dtype(dtype).newbyteorder("=")
    return swapped


class LazyArray:
    """An array with any number of axes, whose values are read window by window.

    Attributes
    ----------
    shape, dtype
        As in NumPy. The dtype has native byte order.
    resident_bytes : int
        The memory that a read takes, besides the window that it returns.
    chunks : tuple of int, or None
        The shape of the file's blocks, each of which can only be decoded whole.
    is_expensive : bool
        Whether even a small read may start a long computation, as with a Dask array.
    is_raw : bool
        Whether a read only copies bytes from a file.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    resident_bytes: int = 0
    chunks: tuple[int, ...] | None = None
    is_expensive = False
    is_raw = False

    def read(self, box: Slices) -> Array:
        """Read the window that `box` selects, with one slice for each axis."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise now, and not in the middle of a run, if the array is known to be unreadable."""

    def as_array(self) -> Any:
        """Give the NumPy or Dask array behind this one, or None if that would need a copy."""
        return None

    def read_all(self) -> Array:
        """Read the whole array."""
        return self.read(tuple(slice(0, length) for length in self.shape))


class CompressedArray(LazyArray):
    """An array whose blocks may be slow to decode, and which a run therefore caches on disk."""

    is_compressed = True
    """False if this file's blocks are as quick to read as a cache of them would be."""

    def decode(self, box: Slices) -> Array:
        """Read a window from the file itself."""
        raise NotImplementedError

    def read(self, box: Slices) -> Array:
        read_cached = read_settings.get().read_cached
        return read_cached(self, box) if read_cached and self.is_compressed else self.decode(box)


class RawArray(LazyArray):
    """Uncompressed values in C order, starting `offset` bytes into a file."""

    is_raw = True

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.offset, self.shape = path, offset, shape
        self.dtype = native(dtype)
        self.swapped = not np.dtype(dtype).isnative

    def _open(self) -> _File:
        return FileIO(self.path)

    def read(self, box: Slices) -> Array:
        settings = read_settings.get()
        window = settings.allocate(extent(box), self.dtype)
        n_parts = min(settings.n_threads, window.nbytes // _LEAST_THREAD_BYTES)
        if n_parts < 2 or len(window) < 2 or not self.is_raw:
            self._read_part(box, window)
            return window
        step = math.ceil(len(window) / n_parts)
        with ThreadPoolExecutor(n_parts, "sscag-read") as pool:
            reads = []
            for start in range(0, len(window), step):
                part = window[start : start + step]
                first_axis = slice(box[0].start + start, box[0].start + start + len(part))
                reads.append(pool.submit(self._read_part, (first_axis, *box[1:]), part))
            for read in reads:
                read.result()
        return window

    def _read_part(self, box: Slices, out: Array) -> None:
        with self._open() as file:
            self._fill(file, self.offset, self.shape, box, out)
        if self.swapped:
            out.byteswap(inplace=True)

    def _fill(self, file: _File, at: int, shape: tuple[int, ...], box: Slices, out: Array) -> None:
        """Read `box` of the array of `shape` that starts at byte `at` into the contiguous `out`.

        A contiguous window takes one read. If the window leaves long gaps, each slice of the first
        axis is read separately. Short gaps are read too, into scratch memory, and then dropped.
        """
        stride = math.prod(shape[1:]) * out.itemsize
        at += box[0].start * stride if box else 0
        if out.shape[1:] == shape[1:]:
            self._read_into(file, at, out)
        elif stride - out[0].nbytes >= SEEK_WORTH_BYTES or stride > SCRATCH_BYTES:
            for index, part in enumerate(out):
                self._fill(file, at + index * stride, shape[1:], box[1:], part)
        else:
            step = min(len(out), SCRATCH_BYTES // stride)
            scratch = np.empty((step, *shape[1:]), out.dtype)
            for start in range(0, len(out), step):
                whole = scratch[: len(out) - start]
                self._read_into(file, at + start * stride, whole)
                out[start : start + step] = whole[(slice(None), *box[1:])]

    def _read_into(self, file: _File, at: int, out: Array) -> None:
        file.seek(at)
        remaining = out.data.cast("B") if out.ndim else out.reshape(1).data.cast("B")
        while remaining.nbytes:
            count = file.readinto(remaining)
            if not count:
                raise DamagedFileError(f"{self.path} ends before byte {file.tell()}. {COPY_AGAIN}")
            remaining = remaining[count:]


class GzippedArray(RawArray):
    """A gzipped raw array. Each read unpacks the file from its start up to the window.

    GDAL could unpack it, but silently gives wrong values if the stream is damaged or cut short.
    """

    is_raw = False

    def _open(self) -> _File:
        return gzip.GzipFile(self.path)

    def read(self, box: Slices) -> Array:
        with decoding(self.path, "gzipped data"):
            return super().read(box)


class LoadedArray(LazyArray):
    """An array that can only be decoded whole. `load` is called on first use, in each process."""

    def __init__(self, load: Callable[[], Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.load, self.shape, self.dtype = load, shape, native(dtype)
        self.resident_bytes = math.prod(shape) * self.dtype.itemsize
        self.values: Array | None = None
        self.locks: dict[int, threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadedArray, (self.load, self.shape, self.dtype)

    def read(self, box: Slices) -> Array:
        # A lock for each process, since a fork may copy one that another thread holds.
        with self.locks.setdefault(os.getpid(), threading.Lock()):
            if self.values is None:
                self.values = self.load()
            window = np.asarray(self.values[box], self.dtype)
        window.flags.writeable = False  # It is a view of what later reads return.
        return window


class Transposed(LazyArray):
    """Another array with its axes reversed, which is how Fortran order is read."""

    def __init__(self, stored: LazyArray) -> None:
        self.stored, self.shape, self.dtype = stored, stored.shape[::-1], stored.dtype
        self.resident_bytes, self.is_raw = stored.resident_bytes, stored.is_raw
        self.chunks = stored.chunks and stored.chunks[::-1]

    def read(self, box: Slices) -> Array:
        return self.stored.read(box[::-1]).T

    def check(self) -> None:
        self.stored.check()


class Flipped(LazyArray):
    """Another array with one axis running backwards."""

    def __init__(self, stored: LazyArray, axis: int) -> None:
        self.stored, self.axis, self.shape, self.dtype = stored, axis, stored.shape, stored.dtype
        self.resident_bytes, self.chunks = stored.resident_bytes, stored.chunks

    def read(self, box: Slices) -> Array:
        parts, length = list(box), self.shape[self.axis]
        parts[self.axis] = slice(length - box[self.axis].stop, length - box[self.axis].start)
        return np.flip(self.stored.read(tuple(parts)), self.axis)


class Stacked(LazyArray):
    """Arrays of one shape, joined along a new first axis."""

    def __init__(self, layers: list[LazyArray]) -> None:
        self.layers, self.shape = layers, (len(layers), *layers[0].shape)
        self.dtype = np.result_type(*{layer.dtype for layer in layers})
        self.resident_bytes = sum(layer.resident_bytes for layer in layers)
        self.chunks = layers[0].chunks and (1, *layers[0].chunks)

    def read(self, box: Slices) -> Array:
        window = np.empty(extent(box), self.dtype)
        for index, layer in enumerate(self.layers[box[0]]):
            window[index] = layer.read(box[1:])
        return window


class Unfolded(LazyArray):
    """A matrix of bands and pixels, reshaped to (bands, image lines, pixels of a line).

    Each run of `fast_length` pixels in the matrix is one line of the image: a row or a column.
    """

    def __init__(self, matrix: LazyArray, band_axis: int, fast_length: int) -> None:
        self.matrix = Transposed(matrix) if band_axis else matrix
        n_bands, n_pixels = self.matrix.shape
        self.shape = (n_bands, n_pixels // fast_length, fast_length)
        self.dtype, self.resident_bytes = matrix.dtype, matrix.resident_bytes

    def read(self, box: Slices) -> Array:
        bands, slow, fast = box
        window = np.empty(extent(box), self.dtype)
        line = self.shape[2]
        step = max(1, SCRATCH_BYTES // (len(window) * line * window.itemsize))
        for start in range(slow.start, slow.stop, step):
            stop = min(start + step, slow.stop)
            lines = self.matrix.read((bands, slice(start * line, stop * line)))
            lines = lines.reshape(len(window), -1, line)
            window[:, start - slow.start : stop - slow.start] = lines[:, :, fast]
        return window


@dataclass(frozen=True, eq=False, repr=False)
class LazyCube:
    """A `LazyArray` seen as (rows, columns, bands), and indexed like a NumPy array.

    This is the `data` of a scene from a file. Indexing reads the smallest box that holds the
    selection, and `np.asarray` reads everything.
    """

    stored: LazyArray
    axes: tuple[int, int, int | None]
    """The stored axes of the rows, columns and bands. Any other axis has length 1."""
    ndim = 3

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else self.stored.shape[axis] for axis in self.axes)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{dimensions(self.shape)} {self.dtype} on disk>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = np.asarray(self[...], dtype)
        return values if values.flags.writeable else values.copy(order="K")

    def __getitem__(self, key: Any) -> Array:
        box, within = _bounding_box(key, self.shape)
        if 0 in extent(box):
            return cast(Array, np.empty(extent(box), self.dtype)[within])
        stored_box = [slice(0, 1)] * len(self.stored.shape)
        for axis, part in zip(self.axes, box, strict=True):
            if axis is not None:
                stored_box[axis] = part
        order = [axis for axis in self.axes if axis is not None]
        order += [axis for axis in range(len(stored_box)) if axis not in order]
        window = self.stored.read(tuple(stored_box)).transpose(order)
        return cast(Array, window.reshape(extent(box))[within])


def _bounding_box(key: Any, shape: tuple[int, ...]) -> tuple[Slices, tuple[Any, ...]]:
    """Give the box that holds what `key` selects, and the key that selects it from the box."""
    parts: list[Any] = []
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, list | range | np.ndarray):
            part = np.asarray(part) if np.size(part) else np.zeros(np.shape(part), np.intp)
        parts.append(part)
    used = sum(_axes_used(part) for part in parts)
    n_ellipses = sum(part is Ellipsis for part in parts)
    if used > len(shape) or n_ellipses > 1:
        raise IndexError(f"too many indices for a cube of shape {shape}")
    box: list[slice] = []
    within: list[Any] = []
    for part in parts:
        if part is None or part is Ellipsis:
            skipped = 0 if part is None else len(shape) - used
            box += [slice(0, length) for length in shape[len(box) : len(box) + skipped]]
            within.append(part)
            continue
        indices = [part]
        if isinstance(part, np.ndarray) and part.dtype == bool:
            if part.shape != shape[len(box) : len(box) + part.ndim]:
                raise IndexError(f"a boolean index of shape {part.shape} does not match {shape}")
            indices = list(part.nonzero())
        for index in indices:
            bounds, relative = _bounds(index, shape[len(box)])
            box.append(bounds)
            within.append(relative)
    return (*box, *(slice(0, length) for length in shape[len(box) :])), tuple(within)


def _axes_used(part: Any) -> int:
    """Count the axes that one part of a key indexes."""
    if isinstance(part, np.ndarray) and part.dtype == bool:
        return part.ndim
    return 0 if part is None or part is Ellipsis else 1


def _bounds(index: Any, length: int) -> tuple[slice, Any]:
    """Give the slice that covers an index of one axis, and that index relative to the slice."""
    if isinstance(index, slice):
        chosen = range(*index.indices(length))
        if not chosen:
            return slice(0, 0), slice(None)
        low, high = sorted((chosen[0], chosen[-1]))
        return slice(low, high + 1), slice(None, None, chosen.step)
    indices = index if isinstance(index, np.ndarray) else np.asarray(operator.index(index))
    if indices.dtype.kind not in "iu":
        raise IndexError(f"indices must be integers or booleans, not {indices.dtype}")
    if not indices.size:
        return slice(0, 0), indices
    if indices.min() < -length or indices.max() >= length:
        raise IndexError(f"index {index} is out of bounds for an axis of length {length}")
    indices = indices.astype(np.intp) % length
    low = int(indices.min())
    return slice(low, int(indices.max()) + 1), indices - low
