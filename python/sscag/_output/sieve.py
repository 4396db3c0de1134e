"""Enforces a minimum mapping unit with GDAL's sieve filter: small patches join a neighbour."""

from __future__ import annotations

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import OutputWarning, require, warn
from .._base.rasters import strips
from .._base.types import Array, Raster
from .._system.memory import check_memory
from .gdal_env import gdal_env
from .map_geometry import Georeference, PixelAreas

_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ac": 4046.8564224, "acre": 4046.8564224}
_SQUARE_METRES["acres"] = _SQUARE_METRES["acre"]
_PIXEL_BYTES = 14
_PATCH_BYTES = 36  # What GDAL keeps for each piece of a patch that it meets, row by row.
_FIXED_BYTES = 32 << 20


@dataclass(frozen=True)
class MinArea:
    """The smallest area that a patch may have."""

    amount: float
    is_pixels: bool
    """Whether `amount` counts pixels rather than square metres."""

    @classmethod
    def parse(cls, given: Any) -> MinArea:
        """Read a number of pixels, or text such as "0.5ha". Raise ValueError for anything else."""
        is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
        text = str(given) if is_number or isinstance(given, str) else ""
        text = text.strip().lower().replace("²", "2").replace("^", "")
        found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?) *([a-z]\w*)?", text)
        if found and found[2] in _SQUARE_METRES:
            return cls(float(found[1]) * _SQUARE_METRES[found[2]], False)
        if found and found[2] in (None, "px", "pixel", "pixels") and float(found[1]).is_integer():
            return cls(float(found[1]), True)
        raise ValueError(
            "min_area (--min-area) must be a whole number of pixels, or an area in m2, ha, km2 or "
            f'acres such as "0.5ha", not {given!r}.'
        )

    def pixel_areas(self, georeference: Georeference, shape: tuple[int, ...]) -> PixelAreas | None:
        """Give the areas of the map's pixels, or None if the amount is in pixels already."""
        if self.is_pixels:
            return None
        if (areas := PixelAreas.of(georeference, shape)) is None:
            raise ValueError(
                "This map has no grid with a CRS, so its pixels have no known area. Give min_area "
                "(--min-area) in pixels, such as 10."
            )
        return areas

    def pixels(self, georeference: Georeference, labels: Raster) -> int:
        """Give the fewest pixels that a patch may keep."""
        if (areas := self.pixel_areas(georeference, labels.shape)) is None:
            return int(self.amount)
        mean = float(areas.lattice.mean())
        count = math.ceil(self.amount / mean - 1e-6)
        if np.ptp(areas.lattice) > 0.2 * mean:
            low, high = areas.lattice.min(), areas.lattice.max()
            warn(
                f"Pixels of this grid cover {low:,.4g} to {high:,.4g} m2, so min_area is taken as "
                f"{count:,} pixels of the mean area. For one area everywhere, reproject the scene "
                "to an equal-area grid.",
                OutputWarning,
            )
        return count


def sieve_bytes(n_pixels: int, n_patches: int) -> int:
    """Give the memory that sieving takes."""
    return _FIXED_BYTES + n_pixels * _PIXEL_BYTES + n_patches * _PATCH_BYTES


def sieved(raster: Raster, size: int, max_memory: int | str | None) -> Array:
    """Give the labels after every patch of under `size` pixels has joined its largest neighbour."""
    size = min(size, math.prod(raster.shape) + 1)
    features = require("rasterio.features", "files", "Sieving")
    n_pixels = math.prod(raster.shape)
    n_patches = sum(_count_pieces(strip) for _, strip in strips(raster))
    check_memory(sieve_bytes(n_pixels, n_patches), max_memory, "Sieving this map")
    labels = np.empty(raster.shape, np.int16)
    for top, strip in strips(raster):
        labels[top : top + len(strip)] = strip
    valid = labels >= 0
    if size < 2 or not valid.any():
        return labels

    def sweep(least: int) -> None:
        if least < n_pixels:
            with gdal_env():
                labels[:] = features.sieve(labels, least, mask=valid, connectivity=8).reshape(
                    labels.shape
                )

    sweep(size)
    # GDAL leaves a small patch alone if no chain of neighbours leads to a large one. Sieving again
    # with growing sizes lets such patches merge into large ones.
    least = 1
    while least < min(size, n_pixels):
        least = min(size, math.ceil(1.5 * least))
        sweep(least)
    if (is_small := _in_small_patches(labels, size)).any():
        _unite(labels, is_small)
        sweep(size)
    return labels


def _count_pieces(strip: Array) -> int:
    """Count the pixels that continue no patch from the left or from straight above."""
    starts = strip >= 0
    starts[:, 1:] &= strip[:, 1:] != strip[:, :-1]
    starts[1:] &= strip[1:] != strip[:-1]
    return int(starts.sum())


def _label(mask: Array, output: Array | None = None) -> Any:
    from scipy.ndimage import label  # SciPy is slow to import, and most commands never sieve.

    return label(mask, np.ones((3, 3), bool), output)


def _in_small_patches(labels: Array, size: int) -> Array:
    is_small, patches = np.zeros(labels.shape, bool), np.empty(labels.shape, np.int32)
    for cluster in range(int(labels.max()) + 1):
        sizes = np.zeros(_label(labels == cluster, patches) + 1, np.int64)
        for _, strip in strips(patches):
            counts = np.bincount(strip[strip > 0])
            sizes[: len(counts)] += counts
        sizes[0] = size
        if (too_small := sizes < size).any():
            for top, strip in strips(patches):
                is_small[top : top + len(strip)] |= too_small[strip]
    return is_small


def _unite(labels: Array, is_small: Array) -> None:
    """Merge small patches that touch each other into the cluster that is commonest among them."""
    from scipy import sparse

    groups, count = _label(is_small)
    votes = sparse.csr_matrix((count + 1, int(labels.max()) + 1), dtype=np.int32)
    for top, strip in strips(groups):
        cast = strip[strip > 0], labels[top : top + len(strip)][strip > 0]
        votes += sparse.csr_matrix((np.ones(len(cast[0]), np.int32), cast), votes.shape)
    winners = np.asarray(votes.argmax(axis=1)).ravel()
    for top, strip in strips(groups):
        np.copyto(labels[top : top + len(strip)], winners[strip], where=strip > 0)
