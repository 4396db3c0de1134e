"""A window of a scene, and the values in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.grid import cube_coordinates
from .._base.types import Array

CHUNK_VALUES = 1 << 19  # Enough to share among threads, while its copies stay in cache.
_GATHERED_TYPES = (np.uint8, np.int16, np.uint16, np.float32)


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, halo: int, shape: tuple[int, int]) -> Window:
        return Window(
            max(self.top - halo, 0),
            min(self.bottom + halo, shape[0]),
            max(self.left - halo, 0),
            min(self.right + halo, shape[1]),
        )

    def lowered(self, rows: int) -> Window:
        return Window(self.top + rows, self.bottom + rows, self.left, self.right)

    def contains(self, coords: Array) -> Array:
        rows, columns = coords.T
        return np.asarray(
            (rows >= self.top)
            & (rows < self.bottom)
            & (columns >= self.left)
            & (columns < self.right)
        )


@dataclass(eq=False)
class Block:
    """The values of a window's pixels, in row-major order."""

    values: Array
    """(height, width, bands); the width is 1 for scattered pixels."""
    coords: Array
    shown: Array
    """False for pixels that a mask hides."""

    @classmethod
    def of_cube(cls, values: Any, shown: Array | None, window: Window) -> Block:
        height, width = values.shape[:2]
        coords = cube_coordinates(window.top, window.left, height, width)
        flat = np.ones(height * width, bool) if shown is None else shown.ravel()
        return cls(np.asarray(values), coords, flat)

    def chunks(self, wanted: Array, bands: Array, n_threads: int = 1) -> Iterator[Array]:
        """The (pixels, bands) values of the wanted pixels, a cache's worth at a time.

        The common stored types come as float32, which holds them exactly. They share one buffer,
        since fresh pages cost more than the conversion: use each chunk before taking the next.
        """
        height, width, n_bands = self.values.shape
        step = max(1, CHUNK_VALUES // (width * n_bands))
        buffer = np.empty((min(step, height) * width, len(bands)), np.float32)
        for top in range(0, height, step):
            chosen, rows = wanted[top * width : (top + step) * width], self.values[top : top + step]
            if not chosen.any():
                continue
            is_whole = len(bands) == n_bands and chosen.all()
            if is_whole and rows.dtype == np.float32 and rows.flags.c_contiguous:
                yield rows.reshape(-1, n_bands)
            elif rows.dtype in _GATHERED_TYPES:
                marks = np.ascontiguousarray(chosen).view(np.uint8)
                gathered = buffer[: np.count_nonzero(marks)]
                _core.gather_spectra(rows, marks, bands, gathered, n_threads)
                yield gathered
            else:
                rows = rows if chosen.all() else rows[chosen.reshape(-1, width)]
                rows = np.ascontiguousarray(rows).reshape(-1, n_bands)
                yield rows if len(bands) == n_bands else rows.take(bands, axis=1)

    def take(self, pixels: Array, bands: Array) -> Array:
        rows: Array = self.values[np.divmod(pixels, self.values.shape[1])]
        return rows if len(bands) == rows.shape[1] else rows.take(bands, axis=1)
