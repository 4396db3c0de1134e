"""Stored values of any type and magnitude as float32."""

from __future__ import annotations

import math

import numpy as np

from .types import Array


def unit_for(magnitude: float) -> float:
    """A factor that brings extreme magnitudes near 1. As a power of 4 it changes no digit."""
    if magnitude == 0 or 1e-6 < magnitude < 1e9:
        return 1.0
    return 4.0 ** -min(500, max(-500, round(math.log(magnitude, 4))))


def to_float32(values: Array, unit: float = 1.0) -> Array:
    """May return `values` itself. Those that overflow become infinite."""
    with np.errstate(over="ignore"):
        return np.require(
            values if unit == 1 else values * np.float64(unit), np.float32, ["C", "A"]
        )
