"""Read-ahead buffering for files that are stored in blocks, such as tiled GeoTIFF or HDF5.

Such a file decodes a whole block even if one row of it is asked for. These readers keep what they
have decoded, so that thin strips of rows do not pay for the same blocks again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from .._base.types import Array
from .._io.adapters import read_window
from .._io.scene import block_shape
from .sources import CubeSource
from .temp_files import TempFile, TempFileArray, spare_temp_space
from .tile import Window

_MOST_CACHED_BYTES = 1 << 30


class ReadAhead:
    """A reader of full-width windows, from top to bottom, that buffers one row of blocks."""

    def __init__(self, source: CubeSource) -> None:
        self.scene, self.top = source.stored, 0
        self.buffered = np.empty((0, *self.scene.shape[1:]), self.scene.data.dtype)

    def __call__(self, window: Window) -> Array:
        scene, end = self.scene, self.top + len(self.buffered)
        if window.bottom > end:
            block_height = block_shape(scene)[0]
            stop = min(math.ceil(window.bottom / block_height) * block_height, scene.shape[0])
            self.buffered, self.top = self.buffered[window.top - self.top :].copy(), window.top
            fresh = read_window(scene.data, slice(max(end, window.top), stop))
            self.buffered = np.concatenate([self.buffered, fresh]) if len(self.buffered) else fresh
        return self.buffered[window.top - self.top : window.bottom - self.top]


class StripCache:
    """A temporary file for the strips that a large scene is learned from, if the disk has space.

    The strips are thin but touch every block, so each pass over them would read the whole file.
    """

    def __init__(self, source: CubeSource, cores: Sequence[Window], halo: int) -> None:
        self._scene, self._halo = source.stored, halo
        self._cached: dict[Window, TempFileArray] = {}
        self._temp_file: TempFile | None = None
        (n_rows, n_columns, n_bands), dtype = self._scene.shape, self._scene.data.dtype
        n_cached_rows = sum(core.bottom - core.top + 2 * halo for core in cores)
        n_bytes = n_cached_rows * n_columns * n_bands * dtype.itemsize
        with suppress(OSError):
            if n_bytes <= min(_MOST_CACHED_BYTES, spare_temp_space(n_rows * n_columns)):
                self._temp_file = TempFile()

    def rows(self, core: Window, halo: int, read: Callable[[Window], Array]) -> Array:
        """Give the values of a strip with this halo, calling `read` if they are not cached."""
        wanted, widest = (core.padded(one, self._scene.shape[:2]) for one in (halo, self._halo))
        if self._temp_file is None or halo > self._halo:
            return read(wanted)
        rows = slice(wanted.top - widest.top, wanted.bottom - widest.top)
        if core in self._cached:
            return self._cached[core][rows].reshape(-1, *self._scene.shape[1:])
        values = read(widest)
        cached = TempFileArray((len(values), values[0].size), values.dtype, self._temp_file)
        with suppress(OSError):  # The file itself can always be read again.
            cached[0 : len(values)] = values.reshape(len(values), -1)
            self._cached[core] = cached
        return values[rows]
