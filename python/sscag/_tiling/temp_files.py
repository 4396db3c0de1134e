"""Arrays too large for memory, such as a map, kept in a temporary file."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from typing import Any

import numpy as np

from .._base.types import Array


def free_temp_space() -> int:
    return shutil.disk_usage(tempfile.gettempdir()).free


def check_temp_space(n_bytes: int) -> None:
    folder = tempfile.gettempdir()
    if (free := free_temp_space()) < n_bytes:
        raise OSError(
            f"The map does not fit in memory, and needs {n_bytes / 2**20:,.0f} MiB in {folder}, "
            f"which has {free / 2**20:,.0f} MiB free. Point TMPDIR at a larger disk."
        )


class TempFile:
    """An unnamed file, which vanishes however the process ends. It may hold many rasters."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(prefix="sscag-")  # noqa: SIM115
        self.size = 0
        weakref.finalize(self, self.file.close)


class TempFileArray:
    """A 2-D array in a `TempFile`, by default its own.

    It is read and written by offset: the pages of a memmap would count as resident memory.
    """

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, temp_file: TempFile | None = None
    ) -> None:
        self.shape, self.dtype, self._temp_file = shape, np.dtype(dtype), temp_file or TempFile()
        self._file, self._start = self._temp_file.file, self._temp_file.size
        self._temp_file.size += shape[0] * shape[1] * self.dtype.itemsize

    def __setitem__(self, key: slice | tuple[slice, slice], values: Array) -> None:
        top, left = (key.start, 0) if isinstance(key, slice) else (key[0].start, key[1].start)
        for row, line in enumerate(np.ascontiguousarray(values, self.dtype), top):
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
        values = np.empty((len(wanted), *np.empty(self.shape[1])[tuple(rest)].shape), self.dtype)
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
