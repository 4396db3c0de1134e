"""Makes a scene from some bands of another, without reading any value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from ..adapters import ArrayAdapter
from ..lazy import LazyArray, LazyCube, Slices
from ..scene import Scene, copy_scene, with_single_nodata


class _Chosen(LazyArray):
    """Some bands of a (rows, columns, bands) array, in any order."""

    def __init__(self, cube: LazyArray, bands: Array) -> None:
        self.cube, self.bands, self.shape = cube, bands, (*cube.shape[:2], len(bands))
        self.dtype, self.chunks, self.resident_bytes = cube.dtype, cube.chunks, cube.resident_bytes

    def read(self, box: Slices) -> Array:
        bands = self.bands[box[2]]
        values = self.cube.read((*box[:2], slice(int(bands.min()), int(bands.max()) + 1)))
        return values if (np.diff(bands) == 1).all() else values[:, :, bands - bands.min()]


def with_bands(scene: Scene, bands: Sequence[int] | Array) -> Scene:
    """Make a scene of the given bands in the given order. All of its bands are good."""
    chosen = np.asarray(bands)
    part = with_single_nodata(scene) if scene.metadata.value_rules else copy_scene(scene)
    part.data = LazyCube(_Chosen(ArrayAdapter(part.data), chosen), (0, 1, 2))
    part.good_bands, part.metadata.band_reasons = np.ones(len(chosen), bool), {}
    if scene.wavelengths is not None:
        part.wavelengths = scene.wavelengths[chosen]
    if scene.fwhm is not None:
        part.fwhm = scene.fwhm[chosen]
    if scene.band_names is not None:
        part.band_names = [scene.band_names[band] for band in chosen]
    if scene.metadata.scale_offset is not None:
        part.metadata.scale_offset = (
            scene.metadata.scale_offset[0][chosen],
            scene.metadata.scale_offset[1][chosen],
        )
    return part
