"""Reads rows of a file that is stored in blocks, without decoding a block again and again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from .._base.types import Array
from .._io.adapters import read_window
from .._io.scene import block_shape
from .sources import CubeSource
from .temp_files import TempFile, TempFileArray, free_temp_space
from .tile import Window

_MOST_KEPT_BYTES = 1 << 30


class ReadAhead:
    """Serves whole rows from top to bottom, reading on to the end of the file's blocks."""

    def __init__(self, source: CubeSource) -> None:
        self.scene, self.top = source.stored, 0
        self.held = np.empty((0, *self.scene.shape[1:]), self.scene.data.dtype)

    def __call__(self, window: Window) -> Array:
        scene, end = self.scene, self.top + len(self.held)
        if window.bottom > end:
            stop = min(window.bottom + -window.bottom % block_shape(scene)[0], scene.shape[0])
            self.held, self.top = self.held[window.top - self.top :].copy(), window.top
            fresh = read_window(scene.data, slice(max(end, window.top), stop))
            self.held = np.concatenate([self.held, fresh]) if len(self.held) else fresh
        return self.held[window.top - self.top : window.bottom - self.top]


class StripCache:
    """Keeps the strips of a sample in a temporary file, if there is room.

    Thin as they are, they touch every block, so each pass over them would decode the whole file.
    """

    def __init__(self, source: CubeSource, cores: Sequence[Window], halo: int) -> None:
        self._scene, self._halo = source.stored, halo
        self._kept: dict[Window, TempFileArray] = {}
        self._temp_file: TempFile | None = None
        (n_rows, n_columns, n_bands), dtype = self._scene.shape, self._scene.data.dtype
        n_kept_rows = sum(core.bottom - core.top + 2 * halo for core in cores)
        n_bytes = n_kept_rows * n_columns * n_bands * dtype.itemsize
        with suppress(OSError):
            map_bytes = 8 * n_rows * n_columns  # The map may need the same disk.
            if n_bytes <= min(_MOST_KEPT_BYTES, (free_temp_space() - map_bytes) // 2):
                self._temp_file = TempFile()

    def rows(self, core: Window, halo: int, read: Callable[[Window], Array]) -> Array:
        """The values of a strip with this halo. `read` gets those that are not kept."""
        wanted, widest = (core.padded(one, self._scene.shape[:2]) for one in (halo, self._halo))
        if self._temp_file is None or halo > self._halo:
            return read(wanted)
        rows = slice(wanted.top - widest.top, wanted.bottom - widest.top)
        if core in self._kept:
            return self._kept[core][rows].reshape(-1, *self._scene.shape[1:])
        values = read(widest)
        kept = TempFileArray((len(values), values[0].size), values.dtype, self._temp_file)
        with suppress(OSError):  # The file itself can always be read again.
            kept[0 : len(values)] = values.reshape(len(values), -1)
            self._kept[core] = kept
        return values[rows]
