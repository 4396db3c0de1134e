"""Going through a raster that may be larger than memory."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .types import Array, Raster

STRIP_VALUES = 1 << 19


def strips(raster: Raster, top: int = 0, bottom: int | None = None) -> Iterator[tuple[int, Array]]:
    """The rows of `raster` in pieces of about `STRIP_VALUES`, each with its first row."""
    bottom = raster.shape[0] if bottom is None else bottom
    rows = max(1, STRIP_VALUES // max(1, math.prod(raster.shape[1:])))
    for start in range(top, bottom, rows):
        yield start, np.asanyarray(raster[start : min(start + rows, bottom)])
