"""Writes a map as polygons, with one feature for each 8-connected patch of a cluster.

GDAL traces (polygonises) one strip of rows at a time. A patch that reaches the bottom of a strip
waits, and its pieces are joined once it ends.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import OutputWarning, require, warn
from .._base.rasters import strips
from .._base.types import Array, Raster
from .._system.memory import check_memory
from .connected_components import find_patches
from .gdal_env import gdal_env
from .layer import Layer
from .map_geometry import PixelAreas
from .qgis_style import polygon_style
from .vectors import Features, check_vector_file, load_shapely, write_features

_PIXEL_BYTES = 48
_CORNER_BYTES = 700  # A vertex, and its share of a polygon, in GDAL, Python and GEOS at once.
_FIXED_BYTES = 48 << 20
_LEAST_STRIP_BYTES = 8 << 20
_MOST_STRIP_BYTES = 1 << 30


@dataclass(eq=False)
class _Patch:
    cluster: int
    area: float
    pieces: list[Any] = field(default_factory=list)
    n_strips: int = 1


def polygon_bytes(width: int) -> int:
    """Give the least memory with which any map of this width can be traced."""
    return _FIXED_BYTES + 2 * max(_LEAST_STRIP_BYTES, width * (_PIXEL_BYTES + 4 * _CORNER_BYTES))


def write_polygons(layer: Layer, path: Path) -> None:
    """Write a GeoPackage, which opens in its colours in QGIS, or a GeoJSON file."""
    raster, georeference, legend = layer.raster, layer.map.georeference, layer.map.legend
    check_vector_file(path, georeference)  # Its libraries count as memory in use.
    shapely = load_shapely()
    free_bytes = check_memory(
        polygon_bytes(raster.shape[1]), layer.map.max_memory, "Tracing polygons"
    )
    names, colors = (np.array(layer.legend()[key], object) for key in ("names", "colors"))

    def on_map(points: Array) -> Array:
        return np.column_stack(georeference.xy(points[:, 1], points[:, 0]))

    def features(patches: list[_Patch]) -> Features:
        ids = np.array([patch.cluster for patch in patches], np.int32)
        shapes = np.array([_outline(patch) for patch in patches], object)
        fields = {
            "cluster": ids,
            "name": names[ids],
            "area_m2": np.array([patch.area for patch in patches], float),
            "map_value": legend.classes[ids].astype(np.int64),
            "color": colors[ids],
        }
        return Features(shapely.transform(shapes, on_map), fields)

    traced = _trace(
        raster, PixelAreas.of(georeference, raster.shape), (free_bytes - _FIXED_BYTES) // 2
    )
    tags = {key: text for key, text in layer.tags().items() if key != "sscag_training"}
    style = polygon_style(legend)
    write_features(path, map(features, traced), "MultiPolygon", georeference, tags, style)


def _trace(raster: Raster, areas: PixelAreas | None, budget: int) -> Iterator[list[_Patch]]:
    """Yield the patches that end in each strip.

    The current strip may take `budget` bytes of memory, and so may the unfinished patches.
    """
    height, width = raster.shape
    last_labels, last_ids = np.full((2, width), -1, np.int32)
    unfinished: dict[int, _Patch] = {}
    is_cut = False
    for top, bottom in _spans(raster, min(budget, _MOST_STRIP_BYTES)):
        labels = np.vstack([last_labels, raster[top:bottom]])
        ids, count = find_patches(labels, last_ids)
        clusters = np.empty(count + 1, np.int32)
        clusters[ids] = labels
        sizes = areas.totals(ids[1:], top, count) if areas else np.full(count, np.nan)
        patches = list(map(_Patch, clusters[:count].tolist(), sizes.tolist()))
        for old, new in dict(zip(last_ids.tolist(), ids[0].tolist(), strict=True)).items():
            if old >= 0:
                earlier = unfinished.pop(old)
                patches[new].area += earlier.area
                patches[new].pieces += earlier.pieces
                patches[new].n_strips += earlier.n_strips
        for index, piece in _pieces(ids[1:], top):
            patches[index].pieces.append(piece)

        last_labels, last_ids = labels[-1].copy(), ids[-1].copy()
        if bottom < height:
            unfinished = {i: patches[i] for i in np.unique(last_ids).tolist() if i >= 0}
        held = [piece for patch in unfinished.values() for piece in patch.pieces]
        if load_shapely().get_num_coordinates(held).sum() * _CORNER_BYTES > budget:
            unfinished, last_labels[:], last_ids[:], is_cut = {}, -1, -1, True
        yield [patch for i, patch in enumerate(patches) if i not in unfinished]
    if is_cut:
        warn(
            "The most intricate patches are cut into several polygons, to keep within the memory. "
            "To keep them whole, sieve the map (--min-area) or raise max_memory (--max-memory).",
            OutputWarning,
        )


def _spans(raster: Raster, budget: int) -> Iterator[tuple[int, int]]:
    """Yield the ranges of rows that can each be traced in `budget` bytes."""
    height, width = raster.shape
    top, spent, above = 0, 0, np.full((1, width), -1)
    for start, strip in strips(raster):
        grid = np.pad(np.vstack([above, strip]), [(0, 0), (1, 1)], constant_values=-1)
        across, down = grid[:, 1:] != grid[:, :-1], grid[1:] != grid[:-1]
        # A pixel has a corner where it differs from the neighbours on both sides of that corner.
        corners = (across[:-1].view(np.uint8) + across[1:]) * (
            down[:, 1:].view(np.uint8) + down[:, :-1]
        )
        costs = corners.sum(axis=1, dtype=np.int64) * _CORNER_BYTES + width * _PIXEL_BYTES
        for row, cost in enumerate(costs.tolist(), start):
            if spent and spent + cost > budget:
                yield top, row
                top, spent = row, 0
            spent += cost
        above = strip[-1:]
    yield top, height


def _pieces(ids: Array, top: int) -> Iterator[tuple[int, Any]]:
    """Yield a patch's index, and a valid polygon in (column, row), for each 4-connected piece."""
    shapely, tracer = load_shapely(), require("rasterio.features", "vector", "Tracing polygons")
    owners, rings, ring_counts = [], [], [0]
    with gdal_env():
        for outline, owner in tracer.shapes(ids, ids >= 0, connectivity=4):
            owners.append(int(owner))
            rings += outline["coordinates"]
            ring_counts.append(len(outline["coordinates"]))
    if owners:
        points = np.fromiter(chain.from_iterable(chain.from_iterable(rings)), float).reshape(-1, 2)
        offsets = np.cumsum([0, *map(len, rings)]), np.cumsum(ring_counts)
        del rings
        points[:, 1] += top
        polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets)
        yield from zip(owners, polygons, strict=True)


def _outline(patch: _Patch) -> Any:
    if len(patch.pieces) == 1:
        return patch.pieces[0]
    shapely = load_shapely()
    # Within a strip, pieces meet only at corners.
    return (shapely.multipolygons if patch.n_strips == 1 else shapely.union_all)(patch.pieces)
