"""Finds missing values, and converts stored values of any type and magnitude to float32."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from .types import Array

Nodata: TypeAlias = float | tuple[float, ...] | None


def fill_values(nodata: Nodata) -> tuple[float, ...]:
    """Give `nodata` as a tuple of none, one or several values."""
    return () if nodata is None else tuple(np.ravel(nodata).astype(float).tolist())


def missing_values(values: Array, nodata: Nodata) -> Array:
    """Mark each value that is NaN, infinite or a fill value."""
    missing = ~np.isfinite(values) if values.dtype.kind == "f" else None
    for fill in fill_values(nodata):
        for found in _matches(values, fill):
            missing = found if missing is None else missing | found
    return np.zeros(values.shape, bool) if missing is None else np.asarray(missing)


def _matches(values: Array, fill: float) -> list[Array]:
    """Mark the values that equal a fill, once for each way in which it may have been stored."""
    if values.dtype.kind != "f":
        if abs(fill) >= 2**53:  # A float cannot spell every 64-bit fill.
            return [values.astype(float) == fill]
        return [values == int(fill)] if fill.is_integer() else []
    if not np.isfinite(fill):
        return []
    # Headers and users quote fills near the float32 limit with as few as two digits.
    if 3.39e38 < abs(fill) < 3.41e38:
        edge = np.float32(3.39e38)
        return [values >= edge if fill > 0 else values <= -edge]
    # The fill may have been rounded to float32 before or after it reached this array.
    with np.errstate(over="ignore"):
        forms = {values.dtype.type(fill), values.dtype.type(np.float32(fill))}
    return [values == form for form in forms if form != 0 or fill == 0]


def usable_bands(present_counts: Array, n_pixels_with_data: int) -> Array:
    """Mark the bands worth keeping, given how many pixels have a value in each.

    A pixel needs every kept band, so a band missing from most pixels would cost most of the map.
    """
    needed = min(n_pixels_with_data / 2, present_counts.max(initial=0))
    return np.asarray((present_counts > 0) & (present_counts >= needed))


def unit_for(magnitude: float) -> float:
    """Give a factor that brings an extreme magnitude near 1. A power of 4 causes no rounding."""
    if magnitude == 0 or 1e-6 < magnitude < 1e9:
        return 1.0
    return 4.0 ** -min(500, max(-500, round(math.log(magnitude, 4))))


def to_float32(values: Array, unit: float = 1.0) -> Array:
    """Give `values` × `unit` as contiguous float32, without a copy if none is needed.

    Values that overflow become infinite.
    """
    with np.errstate(over="ignore"):
        return np.require(
            values if unit == 1 else values * np.float64(unit), np.float32, ["C", "A"]
        )


def is_fillable(n_present: Array, n_bands: int) -> Array:
    """Tell which pixels have enough bands, more than half, for the rest to be estimated."""
    return np.asarray(2 * n_present > n_bands)
