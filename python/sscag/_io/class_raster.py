"""Reads a one-band file of class numbers by window, through a small cache.

A compressed file is decoded in whole blocks, however few pixels are asked for. Going through a wide
map a few rows at a time would decode each block many times, and the time would grow faster than the
pixels. So the file is read in chunks that follow its blocks, and the chunks that were used last are
kept (a least-recently-used cache).
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .._base.types import Array
from .._base.values import missing_values
from .adapters import read_window
from .scene import Scene, block_shape, read_mask, reader_memory, with_single_nodata

_CHUNK_PIXELS = 1 << 20
_LEAST_CACHE_BYTES = 16 << 20


class CachedRaster:
    """A 2-D array that is read in chunks as it is sliced.

    Parameters
    ----------
    read : callable
        Gives the values in a window, from a slice of rows and a slice of columns.
    shape : tuple of int
        The rows and columns of the whole.
    dtype : dtype
        The type in which the values are kept and returned.
    block : tuple of int
        The rows and columns that `read` must decode together.
    reader_bytes : int, default 0
        The most memory that `read` holds, whatever it is asked for.

    Attributes
    ----------
    resident_bytes : int
        The most memory that the cache and the reader hold together.
    """

    def __init__(
        self,
        read: Callable[[slice, slice], Array],
        shape: tuple[int, ...],
        dtype: Any,
        block: tuple[int, int],
        reader_bytes: int = 0,
    ) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(dtype), read
        width = min(shape[1], block[1] * max(1, _CHUNK_PIXELS // math.prod(block)))
        height = min(shape[0], block[0] * max(1, _CHUNK_PIXELS // (block[0] * width)))
        self._chunk_shape = height, width
        self._chunks: OrderedDict[tuple[int, int], Array] = OrderedDict()
        # Strips are read from top to bottom, so one row of chunks is enough to read each only once.
        chunk_bytes = height * width * self.dtype.itemsize
        self._capacity = max(math.ceil(shape[1] / width) + 2, _LEAST_CACHE_BYTES // chunk_bytes)
        whole_bytes = math.prod(shape) * self.dtype.itemsize
        # The reader is never asked for more than a chunk, so it holds only a few copies of one.
        reader_bytes = min(reader_bytes, 4 * chunk_bytes)
        self.resident_bytes = min(self._capacity * chunk_bytes, whole_bytes) + reader_bytes

    def __getitem__(self, key: Any) -> Array:
        slices = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = (range(n)[part] for n, part in zip(self.shape, slices, strict=True))
        if rows.step != 1 or columns.step != 1:
            raise ValueError("A map on disk is read by slices with no step.")
        window = np.empty((len(rows), len(columns)), self.dtype)
        height, width = self._chunk_shape
        for down, across in product(_overlaps(rows, height), _overlaps(columns, width)):
            (i, chunk_rows, window_rows), (j, chunk_columns, window_columns) = down, across
            window[window_rows, window_columns] = self._chunk(i, j)[chunk_rows, chunk_columns]
        return window

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def _chunk(self, i: int, j: int) -> Array:
        if (i, j) not in self._chunks:
            if len(self._chunks) >= self._capacity:
                self._chunks.popitem(last=False)
            height, width = self._chunk_shape
            rows = slice(i * height, min((i + 1) * height, self.shape[0]))
            columns = slice(j * width, min((j + 1) * width, self.shape[1]))
            self._chunks[i, j] = np.asarray(self._read(rows, columns), self.dtype)
        self._chunks.move_to_end((i, j))
        return self._chunks[i, j]


def class_raster(scene: Scene, role: str) -> CachedRaster:
    """Open the one good band of a scene as class numbers, with -1 where there is none.

    A value that is missing, masked or negative is no class. `role` names the raster in errors.

    Raises
    ------
    ValueError
        If the scene has several bands. Reading raises it for a value that is not a whole number.
    """
    name = f"The {role} {scene.path}" if scene.path else f"The {role}"
    if scene.good_bands.sum() != 1:
        raise ValueError(
            f"{name} is no map: it has {scene.shape[2]} bands, but a map has one band, of class "
            "numbers."
        )
    scene = with_single_nodata(scene)
    is_float = scene.data.dtype.kind == "f"
    dtype = np.result_type(np.int32 if is_float else scene.data.dtype, np.int16)
    dtype = dtype if dtype.kind == "i" else np.dtype(np.int64)
    read = partial(_read_classes, scene, name, dtype)
    return CachedRaster(read, scene.shape[:2], dtype, block_shape(scene), reader_memory(scene))


def whole_numbers(values: Any, role: str, absent: int) -> Array:
    """Convert an array to int64, with `absent` in place of masked, NaN and negative values."""
    values = np.asanyarray(values)
    data = np.asarray(values)
    if data.dtype.kind not in "biuf":
        raise ValueError(f"The {role} must hold whole numbers, not values of type {data.dtype}.")
    present = ~np.ma.getmaskarray(values) & (data >= 0)
    data = np.where(present, data, np.zeros((), data.dtype))
    if data.dtype.kind == "f":
        wrong = (data != np.floor(data)) | (data > np.float64(2**53))
        if wrong.any():
            raise ValueError(f"The {role} must hold whole numbers, but holds {data[wrong][0]}.")
    return np.where(present, data.astype(np.int64), absent)


def _read_classes(
    scene: Scene, name: str, dtype: np.dtype[Any], rows: slice, columns: slice
) -> Array:
    band = int(scene.good_bands.argmax())
    values = read_window(scene.data, (rows, columns, slice(band, band + 1)))[:, :, 0]
    absent = missing_values(values, scene.nodata) | (values < 0)
    if (shown := read_mask(scene, rows, columns)) is not None:
        absent |= ~shown
    with np.errstate(invalid="ignore"):
        classes = values.astype(dtype, order="C")
    if not np.can_cast(values.dtype, dtype) and (wrong := (classes != values) & ~absent).any():
        raise ValueError(
            f"{name} is no map: it holds {values[wrong][0]:g}, which is not a class number. A map "
            "holds whole numbers."
        )
    classes[absent] = -1
    return classes


def _overlaps(wanted: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Give each chunk that a range meets: its index, and their common part within each."""
    for index in range(wanted.start // size, math.ceil(wanted.stop / size) if wanted else 0):
        start, stop = max(wanted.start, index * size), min(wanted.stop, (index + 1) * size)
        in_chunk = slice(start - index * size, stop - index * size)
        yield index, in_chunk, slice(start - wanted.start, stop - wanted.start)
