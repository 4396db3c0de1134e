"""Converts stored values to another band order and other units, by a scale and an offset.

It also finds an offset so large that float32 would have no digits left for the data's detail.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Array
from .._base.values import Nodata, missing_values
from .._io.adapters import read_window
from .._io.scene import Scene, read_mask

ScaleOffset: TypeAlias = tuple[Array, Array] | None
"""Each band's scale and offset: physical value = stored value × scale + offset."""

_PROBED_LINES = 8
_MOST_PROBES = 48
_PROBE_VALUES = 1 << 18
_OFFSET_SAMPLE_ROWS = 64
_COMMON_RATIO = 2.0**10
"""All bands share a large offset if their level is this many times their joint spread."""
_BAND_RATIO = 2.0**16
"""One band has a large offset if its level is this many times its spread, as no 16-bit data is."""
_REACH = 30
"""How many spreads away from the values their natural zero may lie."""


@dataclass(frozen=True, eq=False)
class BandTransform:
    """Reorders bands, turns fill values into NaN, and applies a gain and a bias."""

    order: Array
    """The stored band that each band comes from; -1 for none."""
    nodata: Nodata = None
    gain: Array | None = None
    bias: Array | None = None

    @classmethod
    def between(
        cls, order: Array, nodata: Nodata, own: ScaleOffset, target: ScaleOffset
    ) -> BandTransform:
        """Make the transform from one scale and offset to another, both in the new band order."""
        plain = np.ones(len(order)), np.zeros(len(order))
        (scale, offset), (new_scale, new_offset) = own or plain, target or plain
        # The same scale may come as a float32 from one file and a float64 from another.
        if np.allclose([scale, offset], [new_scale, new_offset], rtol=1e-7, atol=0):
            return cls(order, nodata)
        new_scale = np.where(new_scale, new_scale, 1)
        return cls(order, nodata, scale / new_scale, (offset - new_offset) / new_scale)

    def is_identity(self, n_stored: int) -> bool:
        return self.gain is None and np.array_equal(self.order, np.arange(n_stored))

    def __call__(self, stored: Array, dtype: Any) -> Array:
        """Transform stored values of shape (pixels, stored bands) into a new array."""
        if not np.array_equal(self.order, np.arange(stored.shape[1])):
            stored = stored.take(self.order, axis=1)
        values = stored.astype(dtype if self.gain is None else np.float64, order="C")
        values[missing_values(stored, self.nodata)] = np.nan
        values[:, self.order < 0] = np.nan
        if self.gain is not None:
            values *= self.gain
            values += self.bias
        return values.astype(dtype, copy=False)


def reordered(scale_offset: ScaleOffset, order: Array) -> ScaleOffset:
    """Put a scale and an offset into another band order."""
    return None if scale_offset is None else (scale_offset[0][order], scale_offset[1][order])


def large_offsets(sample: Array, low: Array, high: Array) -> Array | None:
    """Give the offset to subtract from each band, or None for ordinary data.

    `sample` has shape (n, bands), and `low` and `high` are each band's range in the whole scene.
    """
    if sample.dtype.itemsize <= 2:
        return None
    # The deciles are used, so that a few hot pixels or an undeclared fill hide nothing.
    ordered = np.sort(sample[:_OFFSET_SAMPLE_ROWS], axis=0).astype(np.float64)
    least, most = ordered[len(ordered) // 10], ordered[-1 - len(ordered) // 10]
    least, most = np.where(most > least, least, low), np.where(most > least, most, high)
    with np.errstate(over="ignore"):
        if np.abs(least).min() / _COMMON_RATIO > most.max() - least.min():
            return np.full(len(least), _roundest(least.min(), most.max()))
        is_far = np.abs(least) / _BAND_RATIO > most - least
    if not is_far.any():
        return None
    bands = zip(least, most, is_far, strict=True)
    return np.array([_roundest(low, high) if far else 0.0 for low, high, far in bands])


def _roundest(low: float, high: float) -> float:
    """Find the number with the fewest digits near a range of values.

    Offsets are usually round, and the default method takes roots, so the data's true zero matters.
    """
    reach = _REACH * (high - low)
    for power in range(math.floor(math.log10(abs(low))), -308, -1):
        candidate = float(f"{round(low / 10.0**power)}e{power}")
        if abs(candidate - low) <= reach:
            return candidate
    return low


def typical_size(values: Array) -> float | None:
    """Give the median magnitude of the values that are not zero, or None if all are."""
    sizes = np.abs(values[values != 0].astype(np.float64))
    return float(np.median(sizes)) if sizes.size else None


def typical_value(stored: Scene) -> float | None:
    """Estimate the `typical_size` of a scene's stored values, from a few lines spread over it."""
    (n_rows, n_columns, n_bands), found = stored.shape, []
    width = min(n_columns, max(1, _PROBE_VALUES // n_bands))
    for step in range(1, _MOST_PROBES):
        row, left = int(step * 0.618 % 1 * n_rows), int(step * 0.414 % 1 * (n_columns - width + 1))
        window = slice(row, row + 1), slice(left, left + width)
        values = read_window(stored.data, window)[0][:, stored.good_bands]
        if (unmasked := read_mask(stored, *window)) is not None:
            values = values[unmasked[0]]
        if size := typical_size(values[~missing_values(values, stored.nodata)]):
            found.append(size)
        if len(found) == _PROBED_LINES:
            break
    return typical_size(np.array(found))


def are_same_units(one: ScaleOffset, other: ScaleOffset) -> bool:
    """Tell whether a stored value, and so a fill value, means the same under both."""
    if one is None or other is None:
        return one is other
    return np.allclose(one, other, rtol=1e-7, atol=0)
