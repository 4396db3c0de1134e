"""Some bands of a scene as a scene of their own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from ..borrowed import Borrowed
from ..lazy import Box, LazyCube, Stored
from ..scene import Scene


class _Chosen(Stored):
    def __init__(self, cube: Stored, bands: Array) -> None:
        self.cube, self.bands, self.shape = cube, bands, (*cube.shape[:2], len(bands))
        self.dtype, self.chunks, self.resident_bytes = cube.dtype, cube.chunks, cube.resident_bytes

    def read(self, box: Box) -> Array:
        bands = self.bands[box[2]]
        values = self.cube.read((*box[:2], slice(int(bands.min()), int(bands.max()) + 1)))
        return values if (np.diff(bands) == 1).all() else values[:, :, bands - bands.min()]


def with_bands(scene: Scene, bands: Sequence[int] | Array) -> Scene:
    """These bands, in this order, all of them good."""
    chosen = np.asarray(bands)
    part = scene._for_reading() if scene._value_rules else scene._copy()
    part.data = LazyCube(_Chosen(Borrowed(part.data), chosen), (0, 1, 2))
    part.good_bands, part._band_reasons = np.ones(len(chosen), bool), {}
    if scene.wavelengths is not None:
        part.wavelengths = scene.wavelengths[chosen]
    if scene.band_names is not None:
        part.band_names = [scene.band_names[band] for band in chosen]
    if scene._packing is not None:
        part._packing = scene._packing[0][chosen], scene._packing[1][chosen]
    return part
