"""Which values, bands and pixels count."""

from __future__ import annotations

import numpy as np

from .types import Array


def missing_values(values: Array, nodata: float | None) -> Array:
    """True for each value that is NaN, infinite or the fill value."""
    if values.dtype.kind != "f":
        if nodata is None or not float(nodata).is_integer():
            return np.zeros(values.shape, bool)
        return np.asarray(values == int(nodata))
    missing = ~np.isfinite(values)
    if nodata is None or not np.isfinite(nodata):
        return missing
    # Headers and users quote fills near the float32 limit with as few as two digits.
    if 3.39e38 < abs(nodata) < 3.41e38:
        edge = np.float32(3.39e38)
        missing |= values >= edge if nodata > 0 else values <= -edge
        return missing
    # The fill may have been rounded to float32 before or after it reached this array.
    with np.errstate(over="ignore"):
        for fill in {values.dtype.type(nodata), values.dtype.type(np.float32(nodata))}:
            if fill != 0 or nodata == 0:
                missing |= values == fill
    return missing


def usable_bands(present_counts: Array, n_pixels_with_data: int) -> Array:
    """True for bands worth keeping, given how many pixels have a value in each.

    A pixel needs every kept band, so a band missing from most pixels would cost most of the map.
    """
    needed = min(n_pixels_with_data / 2, present_counts.max(initial=0))
    return np.asarray((present_counts > 0) & (present_counts >= needed))
