"""Stored arrays that are made of others, and the arrays in memory or on Dask behind them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.types import Array, Raster
from .adapters import ArrayAdapter, is_dask_array
from .lazy import LazyArray, LazyCube, Slices, extent


def unwrapped(cube: LazyCube) -> Raster:
    """The cube as a view of the NumPy or Dask array behind it, if there is one."""
    array = cube.stored.as_array()
    if array is None:
        return cube
    kept = [axis for axis in cube.axes if axis is not None]
    if kept == list(range(array.ndim)) and len(kept) == 3:
        return array  # type: ignore[no-any-return]
    array = array[tuple(slice(None) if axis in kept else 0 for axis in range(array.ndim))]
    array = array.transpose([sorted(kept).index(axis) for axis in kept])
    return array if len(kept) == 3 else array[:, :, None]  # type: ignore[no-any-return]


class _View(LazyArray):
    def __init__(self, stored: LazyArray) -> None:
        self.stored, self.shape, self.dtype = stored, stored.shape, stored.dtype
        self.resident_bytes, self.chunks = stored.resident_bytes, stored.chunks
        self.is_expensive = stored.is_expensive

    def check(self) -> None:
        self.stored.check()


class Reinterpreted(_View):
    """Integers whose bits are those of the other signedness."""

    def __init__(self, stored: LazyArray, dtype: np.dtype[Any]) -> None:
        super().__init__(stored)
        self.dtype = dtype

    def read(self, box: Slices) -> Array:
        return self.stored.read(box).view(self.dtype)

    def as_array(self) -> Any:
        array = self.stored.as_array()
        return array.astype(self.dtype) if is_dask_array(array) else None


class Decoded(_View):
    def __init__(
        self, stored: LazyArray, decode: Callable[[Array], Array], dtype: np.dtype[Any]
    ) -> None:
        super().__init__(stored)
        self.decode, self.dtype = decode, dtype

    def read(self, box: Slices) -> Array:
        return np.asarray(self.decode(self.stored.read(box)), self.dtype)


class TimeAsBands(_View):
    """Four axes as (rows, columns, bands): all bands of the first date, then of the next."""

    def __init__(self, stored: LazyArray, axes: Sequence[int]) -> None:
        """`axes` are those of the rows, columns, dates and bands; any others have length 1."""
        super().__init__(stored)
        self.order = [*axes, *(axis for axis in range(len(stored.shape)) if axis not in axes)]
        n_rows, n_columns, n_dates, self.n_bands = (stored.shape[axis] for axis in axes)
        self.shape = (n_rows, n_columns, n_dates * self.n_bands)
        if stored.chunks:
            self.chunks = (stored.chunks[axes[0]], stored.chunks[axes[1]], self.shape[2])

    def read(self, box: Slices) -> Array:
        rows, columns, wanted = box
        dates = slice(wanted.start // self.n_bands, (wanted.stop - 1) // self.n_bands + 1)
        parts = [slice(0, 1)] * len(self.order)
        asked = rows, columns, dates, slice(0, self.n_bands)
        for axis, part in zip(self.order, asked, strict=False):
            parts[axis] = part
        window = self.stored.read(tuple(parts)).transpose(self.order).reshape(*extent(box)[:2], -1)
        skipped = dates.start * self.n_bands
        return window[:, :, wanted.start - skipped : wanted.stop - skipped]

    def as_array(self) -> Any:
        array = self.stored.as_array()
        if not is_dask_array(array):
            return None  # Reshaping would copy all of it.
        array = array.transpose(self.order)[(..., *[0] * (len(self.order) - 4))]
        return np.concatenate([array[:, :, date] for date in range(array.shape[2])], axis=2)


class ConcatenatedBands(LazyArray):
    """Cubes of the same rows and columns, as one (bands, rows, columns) array."""

    def __init__(self, cubes: Sequence[LazyCube], order: Sequence[int]) -> None:
        """`order` lists the bands, which are numbered through all the cubes."""
        self.cubes, self.order = cubes, list(order)
        ends = np.cumsum([cube.shape[2] for cube in cubes])
        self.band_indices = np.split(np.argsort(order), ends[:-1])
        self.shape = (len(order), *cubes[0].shape[:2])
        self.dtype = np.result_type(*{cube.dtype for cube in cubes})
        parts = [ArrayAdapter(cube) for cube in cubes]
        # Chunks are decoded for one cube at a time, but what is loaded whole stays.
        self.resident_bytes = sum(part.resident_bytes for part in parts if not part.chunks)
        self.resident_bytes += max(part.resident_bytes * bool(part.chunks) for part in parts)
        if chunks := parts[0].chunks:
            self.chunks = (1, *chunks[:2])

    def read(self, box: Slices) -> Array:
        bands, rows, columns = box
        window = np.empty(extent(box), self.dtype)
        for cube, band_indices in zip(self.cubes, self.band_indices, strict=True):
            wanted = np.flatnonzero((band_indices >= bands.start) & (band_indices < bands.stop))
            if wanted.size:
                values = cube[rows, columns, wanted[0] : wanted[-1] + 1]
                for band in wanted:
                    window[band_indices[band] - bands.start] = values[:, :, band - wanted[0]]
        return window

    def as_array(self) -> Any:
        arrays: list[Any] = [unwrapped(cube) for cube in self.cubes]
        if not any(map(is_dask_array, arrays)) or any(isinstance(a, LazyCube) for a in arrays):
            return None
        bands = [array[:, :, band : band + 1] for array in arrays for band in range(array.shape[2])]
        return np.concatenate([bands[band] for band in self.order], axis=2).transpose(2, 0, 1)
