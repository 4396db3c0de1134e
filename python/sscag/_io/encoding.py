"""Describes how a band stores its values: which mean "missing", and how the others are packed.

This is the encoding of the CF conventions: fill values, a valid range, a scale and an offset. For
the encoding of text files, see `text_encoding.py`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._base.values import missing_values
from .missing import BandFills, ValidRange
from .scene import Scene, as_nodata


class Encoding(NamedTuple):
    """The encoding of one band. A physical value is the stored value × scale + offset."""

    fills: tuple[float, ...] = ()
    """The missing values that the file declares."""
    implied_fills: tuple[float, ...] = ()
    """The values that the file's format gives to cells that were never written."""
    low: float = -math.inf
    """The least valid stored value. `high` is the greatest."""
    high: float = math.inf
    scale: float = 1.0
    offset: float = 0.0

    def decode(self, values: Array) -> Array:
        """Unpack values, with NaN for the missing ones. If nothing applies, return `values`."""
        missing = missing_values(values, (*self.fills, *self.implied_fills))
        if np.isfinite([self.low, self.high]).any():
            missing |= (values < self.low) | (values > self.high)
        if (self.scale, self.offset) == (1, 0) and not missing.any():
            return values
        with np.errstate(all="ignore"):
            return np.where(missing, np.nan, values.astype(float) * self.scale + self.offset)


def adopt_encodings(scene: Scene, encodings: Sequence[Encoding]) -> None:
    """Give a scene the encoding of each of its bands."""
    used = [each for each, good in zip(encodings, scene.good_bands, strict=True) if good]
    used = used or list(encodings)
    fills = {_comparable(each.fills) for each in used}
    implied = {_comparable(each.implied_fills) for each in used}
    if len(fills) == 1:
        scene.nodata = as_nodata(used[0].fills)
    else:
        scene.notes.append("The bands differ in their nodata values: each masks by its own.")
    if len(implied) == 1:
        scene.metadata.implied_fills = used[0].implied_fills
    band_fills = [
        as_nodata(each.fills * (len(fills) > 1) + each.implied_fills * (len(implied) > 1))
        for each in encodings
    ]
    if any(fill is not None for fill in band_fills):
        scene.metadata.value_rules.append(BandFills(band_fills))
    low, high, scale, offset = np.array([each[2:] for each in encodings], float).T
    if np.isfinite([low, high]).any():
        scene.metadata.value_rules.append(ValidRange(low, high))
    adopt_packing(scene, scale, offset)


def adopt_packing(scene: Scene, scale: Array, offset: Array) -> None:
    """Record that value = stored * scale + offset, unless all scales are 1 and all offsets 0."""
    is_usable = np.isfinite(scale) & np.isfinite(offset) & (scale != 0)
    scale, offset = np.where(is_usable, scale, 1.0), np.where(is_usable, offset, 0.0)
    if (scale != 1).any() or offset.any():
        scene.metadata.scale_offset = scale, offset


def _comparable(fills: tuple[float, ...]) -> frozenset[float]:
    return frozenset(fill for fill in fills if not math.isnan(fill))
