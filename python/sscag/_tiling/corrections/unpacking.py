"""Stored values in another band order and other units, with NaN for whatever is missing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._base.types import Array
from ..._base.validity import Nodata, missing_values

Packing: TypeAlias = tuple[Array, Array] | None
"""Each band's scale and offset."""


@dataclass(frozen=True, eq=False)
class Unpacking:
    order: Array
    """The stored band that each band comes from; -1 for none."""
    nodata: Nodata = None
    gain: Array | None = None
    bias: Array | None = None

    @classmethod
    def between(cls, order: Array, nodata: Nodata, own: Packing, target: Packing) -> Unpacking:
        """From one packing to another, both in the new band order."""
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
        """A new (pixels, bands) array."""
        if not np.array_equal(self.order, np.arange(stored.shape[1])):
            stored = stored.take(self.order, axis=1)
        values = stored.astype(dtype if self.gain is None else np.float64, order="C")
        values[missing_values(stored, self.nodata)] = np.nan
        values[:, self.order < 0] = np.nan
        if self.gain is not None:
            values *= self.gain
            values += self.bias
        return values.astype(dtype, copy=False)


def reordered(packing: Packing, order: Array) -> Packing:
    return None if packing is None else (packing[0][order], packing[1][order])
