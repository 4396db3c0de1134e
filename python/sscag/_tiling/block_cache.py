"""A disk cache that lets a run decode each block of a compressed file only once.

A fit makes several passes over a scene. Decoding JPEG 2000 costs far more than the rest of a pass,
and a scene under a memory bound cannot stay in memory. So decoded blocks go to an unnamed temporary
file, at their stored resolution and type. Nothing is evicted: once the file is full, further blocks
are decoded on each read, which gives the same values more slowly.
"""

from __future__ import annotations

import math
import os
import threading
from itertools import product

import numpy as np

from .._base.types import Array
from .._io.lazy import CompressedArray, Slices, extent, read_settings
from .temp_files import TempFile, TempFileArray, spare_temp_space

DECODED_AT_ONCE_BYTES = 16 << 20
"""The most that the cache decodes in one call, unless a single block is larger."""
_LEAST_ENTRY_BYTES = 512 << 10
_MOST_CACHED_BYTES = 32 << 30


class BlockCache:
    """The decoded blocks of any number of compressed arrays, in one temporary file.

    An array is divided into a grid of entries. An entry is one of the file's blocks, or a few
    neighbouring blocks if these are small.

    Parameters
    ----------
    n_pixels : int
        The size of the map, which may need the same temporary disk.
    keeps_whole_reads : bool
        False to cache only the blocks that a read cuts through.
    """

    def __init__(self, n_pixels: int, keeps_whole_reads: bool) -> None:
        self._n_pixels, self._keeps_whole_reads = n_pixels, keeps_whole_reads
        self._entries: dict[
            tuple[CompressedArray, tuple[int, ...], tuple[int, ...]], TempFileArray
        ] = {}
        self._temp_file: TempFile | None = None
        self._capacity: int | None = None  # Measured on first use, since most runs need none.
        self._owner = os.getpid(), threading.get_ident()

    def read(self, array: CompressedArray, box: Slices) -> Array:
        """Give the same values as `array.decode(box)`, decoding only what is not yet cached."""
        # A forked child or an asyncio worker inherits the settings, but must not share the file.
        is_foreign = self._owner != (os.getpid(), threading.get_ident())
        if is_foreign or not array.chunks:
            return array.decode(box)
        if not self._keeps_whole_reads and _holds_whole_blocks(array, array.chunks, box):
            return array.decode(box)
        entry_shape = _entry_shape(array, array.chunks)
        indices = [
            range(part.start // length, math.ceil(part.stop / length))
            for part, length in zip(box, entry_shape, strict=True)
        ]
        missing = [
            index for index in product(*indices) if (array, entry_shape, index) not in self._entries
        ]
        # Caching takes a copy of a whole entry. The plan allows for that only up to a fixed size,
        # or the size of the window.
        most_values = max(DECODED_AT_ONCE_BYTES // array.dtype.itemsize, math.prod(extent(box)))
        is_affordable = math.prod(entry_shape) <= most_values
        if missing and not (is_affordable and self._has_space(array, entry_shape, missing)):
            return array.decode(box)
        window = np.empty(extent(box), array.dtype)
        self._fill(array, entry_shape, indices, box, window)
        return window

    def close(self) -> None:
        """Free the temporary file. Later reads go straight to the decoder."""
        self._entries, self._capacity = {}, 0
        if self._temp_file is not None:
            self._temp_file.file.close()

    def _has_space(
        self, array: CompressedArray, entry_shape: tuple[int, ...], missing: list[tuple[int, ...]]
    ) -> bool:
        if self._capacity is None:
            try:
                self._capacity = min(_MOST_CACHED_BYTES, spare_temp_space(self._n_pixels))
                self._temp_file = TempFile()
            except OSError:
                self._capacity = 0
        boxes = (_box_of(array, entry_shape, index, index) for index in missing)
        needed = sum(math.prod(extent(box)) for box in boxes) * array.dtype.itemsize
        return self._temp_file is not None and self._temp_file.size + needed <= self._capacity

    def _fill(
        self,
        array: CompressedArray,
        entry_shape: tuple[int, ...],
        indices: list[range],
        box: Slices,
        window: Array,
    ) -> None:
        """Copy a rectangle of entries into `window`, which holds the values of `box`.

        Opening a file is slow, and GDAL shares the blocks of one request among threads. So the
        rectangle is halved only until each part is wholly cached, or can be decoded in one call.
        """
        wanted = list(product(*indices))
        n_cached = sum((array, entry_shape, index) in self._entries for index in wanted)
        if n_cached == len(wanted):
            for index in wanted:
                self._copy_cached(array, entry_shape, index, box, window)
            return
        whole = _box_of(array, entry_shape, wanted[0], wanted[-1])
        is_large = math.prod(extent(whole)) * array.dtype.itemsize > DECODED_AT_ONCE_BYTES
        if n_cached or (is_large and len(wanted) > 1):
            axis = next(axis for axis, along in enumerate(indices) if len(along) > 1)
            middle = len(indices[axis]) // 2
            for half in indices[axis][:middle], indices[axis][middle:]:
                part = [*indices[:axis], half, *indices[axis + 1 :]]
                self._fill(array, entry_shape, part, box, window)
            return
        values = array.decode(whole)
        shared = _intersection(whole, box)
        window[_relative(shared, box)] = values[_relative(shared, whole)]
        for index in wanted:
            entry_box = _box_of(array, entry_shape, index, index)
            self._store(array, entry_shape, index, values[_relative(entry_box, whole)])

    def _store(
        self,
        array: CompressedArray,
        entry_shape: tuple[int, ...],
        index: tuple[int, ...],
        values: Array,
    ) -> None:
        if not self._capacity:
            return
        # All axes but the last are merged, since a `TempFileArray` has two.
        lines = values.reshape(-1, values.shape[-1])
        entry = TempFileArray(lines.shape, array.dtype, self._temp_file)
        try:
            entry[0 : len(lines)] = lines
        except OSError:  # The disk has filled up, but the file itself can be read again.
            self._capacity = 0
        else:
            self._entries[array, entry_shape, index] = entry

    def _copy_cached(
        self,
        array: CompressedArray,
        entry_shape: tuple[int, ...],
        index: tuple[int, ...],
        box: Slices,
        window: Array,
    ) -> None:
        entry_box = _box_of(array, entry_shape, index, index)
        shared, shape = _intersection(entry_box, box), extent(entry_box)
        wanted = _relative(shared, entry_box)
        # Leading axes are narrowed before reading, as far as the lines stay adjacent in the file.
        first_line, n_lines, read_shape, selection = 0, math.prod(shape[:-1]), [*shape], [*wanted]
        for axis, part in enumerate(wanted[:-1]):
            lines_per_step = n_lines // shape[axis]
            read_shape[axis], selection[axis] = part.stop - part.start, slice(None)
            first_line += part.start * lines_per_step
            n_lines = read_shape[axis] * lines_per_step
            if read_shape[axis] > 1:
                break
        lines = self._entries[array, entry_shape, index][first_line : first_line + n_lines]
        window[_relative(shared, box)] = lines.reshape(read_shape)[tuple(selection)]


def _entry_shape(array: CompressedArray, block: tuple[int, ...]) -> tuple[int, ...]:
    """Join small blocks, from the last axis back, until an entry is worth a read of the disk."""
    shape = [min(length, most) for length, most in zip(block, array.shape, strict=True)]
    if not read_settings.get().joins_blocks:
        return tuple(shape)
    for axis in reversed(range(len(shape))):
        n_blocks = max(1, _LEAST_ENTRY_BYTES // (math.prod(shape) * array.dtype.itemsize))
        shape[axis] = min(shape[axis] * n_blocks, array.shape[axis])
    return tuple(shape)


def _holds_whole_blocks(array: CompressedArray, block: tuple[int, ...], box: Slices) -> bool:
    return all(
        part.start % length == 0 and (part.stop % length == 0 or part.stop == end)
        for part, length, end in zip(box, block, array.shape, strict=True)
    )


def _box_of(
    array: CompressedArray,
    entry_shape: tuple[int, ...],
    first: tuple[int, ...],
    last: tuple[int, ...],
) -> Slices:
    """Give the part of the array that the entries from index `first` to `last` cover."""
    return tuple(
        slice(low * length, min((high + 1) * length, end))
        for low, high, length, end in zip(first, last, entry_shape, array.shape, strict=True)
    )


def _intersection(first: Slices, second: Slices) -> Slices:
    pairs = zip(first, second, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def _relative(inner: Slices, outer: Slices) -> Slices:
    """Give the slices that select `inner` from an array that holds the values of `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)
