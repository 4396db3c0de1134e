"""Arrays that are too large for memory, such as a map, kept in a temporary file.

The files lie in the folder that TMPDIR names.
"""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from typing import Any

import numpy as np

from .._base.types import Array
from .._system.memory import available_memory, is_memory_backed

MAP_BYTES_PER_PIXEL = 8
"""A pixel's label and its confidence."""
_MOST_SPARE_BYTES_IN_MEMORY = 1 << 30
_MOST_CALL_BYTES = 1 << 30  # Linux and macOS transfer less than 2 GiB in one call.


def free_temp_space() -> int:
    """Give the free bytes of the temporary folder's disk."""
    return shutil.disk_usage(tempfile.gettempdir()).free


def spare_temp_space(n_pixels: int) -> int:
    """Give the bytes of the temporary folder that one cache may take, beside a map of this size."""
    spare = (free_temp_space() - MAP_BYTES_PER_PIXEL * n_pixels) // 3
    if is_memory_backed(tempfile.gettempdir()):
        # Such files are not part of the resident size, but count against a job's memory limit.
        return min(spare, _MOST_SPARE_BYTES_IN_MEMORY, available_memory() // 8)
    return spare


def check_temp_space(n_bytes: int) -> None:
    """Raise OSError if a map of `n_bytes` does not fit in the temporary folder."""
    folder = tempfile.gettempdir()
    if (free := free_temp_space()) < n_bytes:
        raise OSError(
            f"The map does not fit in memory, and needs {n_bytes / 2**20:,.0f} MiB in {folder}, "
            f"which has {free / 2**20:,.0f} MiB free. Point TMPDIR at a larger disk."
        )


class TempFile:
    """An unnamed file for any number of arrays, which vanishes however the process ends."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(prefix="sscag-")  # noqa: SIM115
        self.size = 0
        weakref.finalize(self, self.file.close)


class TempFileArray:
    """A 2-D array in a `TempFile`, which is a new one unless `temp_file` is given.

    It is read and written by offset, because the pages of a memory map would count as resident
    memory. Assign to slices that have a start; read with an integer or a slice for the rows.
    """

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, temp_file: TempFile | None = None
    ) -> None:
        self.shape, self.dtype, self._temp_file = shape, np.dtype(dtype), temp_file or TempFile()
        self._file, self._start = self._temp_file.file, self._temp_file.size
        self._temp_file.size += shape[0] * shape[1] * self.dtype.itemsize

    def __setitem__(self, key: slice | tuple[slice, slice], values: Array) -> None:
        top, left = (key.start, 0) if isinstance(key, slice) else (key[0].start, key[1].start)
        values = np.ascontiguousarray(values, self.dtype)
        if values.size and values.shape[1] == self.shape[1] and values.nbytes <= _MOST_CALL_BYTES:
            values = values.reshape(1, -1)  # Whole rows are adjacent, so one call writes them.
        for row, line in enumerate(values, top):
            offset = self._start + (row * self.shape[1] + left) * self.dtype.itemsize
            try:
                if os.pwrite(self._file.fileno(), line.data, offset) != line.nbytes:
                    raise OSError("no space left")
            except OSError as error:
                raise OSError(
                    f"Cannot keep the map in {tempfile.gettempdir()}: {error}. Point TMPDIR at a "
                    "disk with 8 bytes free for each pixel."
                ) from error

    def __getitem__(self, key: Any) -> Array:
        rows, *rest = key if isinstance(key, tuple) else (key,)
        wanted = range(self.shape[0])[rows]
        if isinstance(wanted, int):
            return np.asarray(self._line(wanted)[tuple(rest)])
        line_bytes = self.shape[1] * self.dtype.itemsize
        if not rest and wanted.step == 1 and 0 < len(wanted) * line_bytes <= _MOST_CALL_BYTES:
            values = np.empty((len(wanted), self.shape[1]), self.dtype)
            offset = self._start + wanted.start * line_bytes
            if os.preadv(self._file.fileno(), [values.data], offset) != values.nbytes:
                raise OSError(f"A temporary file in {tempfile.gettempdir()} was cut short.")
            return values
        line_shape = np.empty(self.shape[1])[tuple(rest)].shape
        values = np.empty((len(wanted), *line_shape), self.dtype)
        for index, row in enumerate(wanted):
            values[index] = self._line(row)[tuple(rest)]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)

    def _line(self, row: int) -> Array:
        n_bytes = self.shape[1] * self.dtype.itemsize
        line = os.pread(self._file.fileno(), n_bytes, self._start + row * n_bytes)
        return np.frombuffer(line, self.dtype)
