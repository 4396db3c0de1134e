"""Chooses the tiles, and whether the scene stays in memory, to fit a memory bound."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .. import _checks, _system
from .._sources import CubeSource, Source
from .cluster import worker_capacity

_OVERHEAD_BYTES = 96 << 20  # Libraries loaded later, GDAL's cache, the writers, the allocator.
_OUTPUT_BYTES = 8  # A label and its confidence.
_BOOKKEEPING_BYTES = 96  # Coordinates, masks and indices of a pixel in a tile.
_CACHED_TILE_PIXELS = 1 << 16
_MAX_TILE_PIXELS = 1 << 20
_MIN_TILE_SIDE = 32
_MIN_CLUSTER_TILE_SIDE = 48


@dataclass(frozen=True)
class Needs:
    """What a method asks of memory."""

    halo: int
    feature_bytes: int
    """For each pixel whose features are kept."""
    work_bytes: int
    """For each pixel of the tile in hand."""
    learning_bytes: int
    whole_scene: str | None = None
    """Why the method cannot work in tiles, and what to use instead."""


@dataclass(frozen=True)
class Plan:
    tile_height: int
    tile_width: int
    in_memory: bool
    """Whether the values and features of all tiles are kept between passes."""
    spill_labels: bool = False


def make_plan(source: Source, needs: Needs, max_memory: Any, tile_size: Any, client: Any) -> Plan:
    """Raise ValueError, with the memory needed, if nothing fits."""
    if tile_size is not None:
        tile_size = _checks.whole_number("tile_size", tile_size, 1)
    scene, n_pixels = source.scene, math.prod(source.output_shape)
    resident = _system.resident_memory()
    bound = resident + _system.available_memory()
    if max_memory is not None:
        bound = _checks.byte_count(max_memory)
    fixed = resident + _OVERHEAD_BYTES + scene._resident_bytes + needs.learning_bytes
    stored_bytes = scene.shape[2] * scene.data.dtype.itemsize
    loaded_bytes = 0 if source.is_resident else stored_bytes
    # A reader may hold a window twice while it reorders it.
    tile_bytes = 2 * stored_bytes + needs.work_bytes + _BOOKKEEPING_BYTES

    if needs.whole_scene:
        if client is not None or tile_size is not None:
            raise ValueError(f"tile_size and client cannot be used: {needs.whole_scene}")
        needed = fixed + n_pixels * (loaded_bytes + tile_bytes + _OUTPUT_BYTES)
        if needed > bound:
            raise _too_large(needed, bound, needs.whole_scene)
        return Plan(*source.shape, in_memory=True)

    def with_halo(height: int, width: int) -> int:
        n_rows, n_columns = source.shape
        grown = min(height + 2 * needs.halo, n_rows) * min(width + 2 * needs.halo, n_columns)
        return min(grown, n_pixels)

    if client is None and tile_size is None:
        pixels = min(max(_CACHED_TILE_PIXELS, n_pixels // 16), _MAX_TILE_PIXELS)
        shape = _tile_shape(source, pixels, needs.halo)
        kept_bytes = loaded_bytes + needs.feature_bytes + 16 + _OUTPUT_BYTES
        if fixed + n_pixels * kept_bytes + with_halo(*shape) * tile_bytes <= bound:
            return Plan(*shape, in_memory=True)

    spill = isinstance(source, CubeSource) and n_pixels * _OUTPUT_BYTES > (bound - fixed) / 8
    fixed += 0 if spill else n_pixels * _OUTPUT_BYTES
    room, pixels = bound - fixed, _MAX_TILE_PIXELS
    if client is not None:
        if room < 0:
            raise _too_large(fixed, bound, "Raise max_memory (--max-memory).")
        n_threads, share = worker_capacity(client)
        # Dask pauses a worker that nears its limit.
        room, fixed = (share or 2 << 30) // 2, 0
        bound = room
        pixels = min(pixels, max(n_pixels // (4 * n_threads), _MIN_CLUSTER_TILE_SIDE**2))
    shape = (tile_size, tile_size) if tile_size else _tile_shape(source, pixels, needs.halo)
    while not tile_size and with_halo(*shape) * tile_bytes > room and pixels > _MIN_TILE_SIDE**2:
        pixels = pixels * 7 // 8
        shape = _tile_shape(source, pixels, needs.halo)
    if (needed := fixed + with_halo(*shape) * tile_bytes) > bound:
        remedy = "Give each worker more memory" if client else "Raise max_memory (--max-memory)"
        if tile_size:
            remedy += ", or lower tile_size"
        elif scene._resident_bytes:
            remedy += ", or convert the file, which can only be read whole, to ENVI or GeoTIFF"
        raise _too_large(needed, bound, f"{remedy}.")
    return Plan(*shape, in_memory=False, spill_labels=spill)


def _tile_shape(source: Source, pixels: int, halo: int) -> tuple[int, int]:
    """Whole rows read fastest, so a tile is a strip unless the halo would be much of it."""
    n_rows, n_columns = source.shape
    side = math.isqrt(pixels)
    if not isinstance(source, CubeSource):
        return side, side
    if pixels // n_columns >= min(max(8 * halo, 1), side):
        return _even_part(n_rows, pixels // n_columns), n_columns
    height = _even_part(n_rows, side)
    return height, _even_part(n_columns, pixels // height)


def _even_part(length: int, most: int) -> int:
    return math.ceil(length / math.ceil(length / most))


def _too_large(needed: int, bound: int, remedy: str) -> ValueError:
    return ValueError(
        f"This run needs about {_size(needed)} of memory, but may use {_size(bound)}. "
        f"{remedy[0].upper()}{remedy[1:]}"
    )


def _size(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:,.1f} GiB" if n_bytes >= 2**30 else f"{n_bytes / 2**20:.3g} MiB"
