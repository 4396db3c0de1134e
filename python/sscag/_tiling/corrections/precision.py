"""Finds an offset that would leave float32 no digits for the data's detail."""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array

_ROWS = 64
_COMMON_RATIO = 2.0**10  # Of the level to the spread of all bands together.
_BAND_RATIO = 2.0**16  # The same for one band. No 16-bit data reaches it.
_REACH = 30  # In spreads: how far below the values their natural zero may lie.


def large_offsets(sample: Array, low: Array, high: Array) -> Array | None:
    """What to take off each band, or None for ordinary data. `low` and `high` are its range."""
    if sample.dtype.itemsize <= 2:
        return None
    # Deciles, so that a few hot pixels or an undeclared fill hide nothing.
    ordered = np.sort(sample[:_ROWS], axis=0).astype(np.float64)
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
    """The number with the fewest digits near these values.

    Offsets are usually round, and the default method takes roots, so the data's own zero matters.
    """
    reach = _REACH * (high - low)
    for power in range(math.floor(math.log10(abs(low))), -308, -1):
        candidate = float(f"{round(low / 10.0**power)}e{power}")
        if abs(candidate - low) <= reach:
            return candidate
    return low
