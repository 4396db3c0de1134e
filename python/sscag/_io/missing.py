"""Rules that mark values as missing, where a single `nodata` value is not enough.

A file may have a fill value for each band, a valid range or a mask. `with_nodata_applied` turns all
of these into NaN or one fill value as each window is read, so the pipeline knows only those two.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Array, Raster
from .._base.values import Nodata, fill_values, missing_values
from .adapters import ArrayAdapter, handle_lock, is_dask_array
from .lazy import LazyArray, LazyCube, Slices

ValueRule: TypeAlias = Callable[[Array, Slices], Array]
"""A function from a window's stored values and its three slices to True where one is missing."""

_STRIP_BYTES = 4 << 20


@dataclass(frozen=True, eq=False)
class BandFills:
    """A `ValueRule` with a separate nodata value for each band."""

    fills: Sequence[Nodata]

    def __call__(self, values: Array, box: Slices) -> Array:
        hidden = np.zeros_like(values, bool)
        for band, fill in enumerate(self.fills[box[2]]):
            if fill is not None:
                hidden[:, :, band] = missing_values(values[:, :, band], fill)
        return hidden


@dataclass(frozen=True, eq=False)
class ValidRange:
    """A `ValueRule` with the least and greatest valid stored value of each band, or infinity."""

    low: Array
    high: Array

    def __call__(self, values: Array, box: Slices) -> Array:
        low, high = self.low[box[2]], self.high[box[2]]
        if values.dtype.kind == "f":  # A limit of 0.1 admits the float32 that stands for 0.1.
            with np.errstate(over="ignore"):
                low, high = low.astype(values.dtype), high.astype(values.dtype)
        elif values.dtype.kind in "iu" and values.itemsize <= 4:  # Integers compare faster.
            ends = np.iinfo(values.dtype)
            low, high = np.clip([np.ceil(low), np.floor(high)], ends.min, ends.max).astype(
                values.dtype
            )
        return np.asarray((values < low) | (values > high))


@dataclass(frozen=True, eq=False)
class MaskedValues:
    """A `ValueRule` from the (rows, columns, bands) mask of a masked array."""

    hidden: Raster

    def __call__(self, values: Array, box: Slices) -> Array:
        return self.hidden[box]


def with_nodata_applied(data: Raster, rules: Sequence[ValueRule], nodata: Nodata) -> Raster:
    """Give a lazy view of `data` with NaN or a fill value wherever a value is missing.

    A value is missing if one of `rules` says so, or if `data` gives masked slices that hide it. If
    neither can happen, `data` itself is returned.
    """
    example = _example_slice(data)
    if not rules and not isinstance(example, np.ma.MaskedArray):
        return data
    mark = _MarkMissing(
        tuple(rules), _marker(data.dtype if example is None else example.dtype, nodata)
    )
    if not is_dask_array(data):
        return LazyCube(_MarkedArray(data, mark), (0, 1, 2))
    lazy: Any = data
    dtype = mark.marker.dtype
    cube: Raster = lazy.map_blocks(mark.chunk, dtype=dtype, meta=np.empty((0, 0, 0), dtype))
    return cube


def _example_slice(data: Any) -> Any:
    """Give an example of a Dask or netCDF4 array's slices, which may be masked or unpacked."""
    if isinstance(data, np.ndarray | LazyCube):
        return None
    if is_dask_array(data):
        return data._meta
    return data[:1, :1] if hasattr(data, "set_auto_mask") else None


def _marker(dtype: np.dtype[Any], nodata: Nodata) -> np.generic:
    """Choose the value that stands for "missing". Integers stay integers if `nodata` fits them."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        for fill in fill_values(nodata):
            if fill.is_integer() and limits.min <= fill <= limits.max:
                return dtype.type(fill)  # type: ignore[no-any-return]
    return np.result_type(dtype, np.float32).type(np.nan)  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class _MarkMissing:
    """A function that writes `marker` over the missing values of a window."""

    rules: tuple[ValueRule, ...]
    marker: np.generic

    def __call__(self, window: Array, box: Slices) -> Array:
        values, hidden = np.asarray(window), np.ma.getmask(window)
        for rule in self.rules:
            hidden = hidden | rule(values, box)
        if not hidden.any():
            return values.astype(self.marker.dtype, copy=False)
        values = values.astype(self.marker.dtype)
        np.copyto(values, self.marker, where=hidden)
        return values

    def chunk(self, values: Array, block_info: Any = None) -> Array:
        """Mark one chunk of a Dask array, as `map_blocks` calls it."""
        return self(values, tuple(slice(*ends) for ends in block_info[0]["array-location"]))


class _MarkedArray(LazyArray):
    """A cube whose windows pass through a `_MarkMissing` as they are read."""

    def __init__(self, data: Raster, mark: _MarkMissing) -> None:
        self.cube, self.mark = ArrayAdapter(data), mark
        self.shape, self.dtype, self.chunks = self.cube.shape, mark.marker.dtype, self.cube.chunks
        self.resident_bytes = self.cube.resident_bytes + 2 * _STRIP_BYTES

    def read(self, box: Slices) -> Array:
        rows, columns, bands = box
        row_bytes = (
            (columns.stop - columns.start) * (bands.stop - bands.start) * self.dtype.itemsize
        )
        block = self.chunks[0] if self.chunks else 1
        step = block * max(1, _STRIP_BYTES // (row_bytes * block))
        if rows.stop - rows.start <= step:
            return self._strip(box)
        # The window is marked strip by strip, so that the rules' scratch memory stays small.
        window = np.empty([part.stop - part.start for part in box], self.dtype)
        for top in range(rows.start - rows.start % block, rows.stop, step):
            strip = slice(max(top, rows.start), min(top + step, rows.stop))
            values = self._strip((strip, *box[1:]))
            window[strip.start - rows.start : strip.stop - rows.start] = values
        return window

    def _strip(self, box: Slices) -> Array:
        if isinstance(self.cube.data, np.ndarray | LazyCube):
            return self.mark(self.cube.read(box), box)
        with handle_lock():
            return self.mark(self.cube.data[box], box)
