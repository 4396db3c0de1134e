"""Puts the map of a swath on a map grid, by nearest neighbour through a geolocation table."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.rasters import strips
from .._io import Scene
from .._io.scene import copy_scene
from .._system.memory import check_memory
from .cluster_map import ClusterMap

_FIXED_BYTES = 96 << 20
_CELL_BYTES = 8
_STEP_CELLS = 1 << 18
_SEARCHED_PIXEL_BYTES = 200  # Without a lookup table, the pixels' centres go into a k-d tree.


def lookup_bytes(scene: Scene) -> int:
    """Give the memory that it takes to find the swath pixel of each cell of the map grid."""
    has_table = scene.metadata.geolocation is None or scene.metadata.geolocation.table is not None
    return _FIXED_BYTES + (0 if has_table else math.prod(scene.shape[:2]) * _SEARCHED_PIXEL_BYTES)


def grid_bytes(grid: Any) -> int:
    """Give the memory that the labels and the confidence take on the map grid."""
    return math.prod(map(int, grid.shape)) * _CELL_BYTES


def map_grid(scene: Scene | None, max_memory: int | str | None) -> Any:
    """Give the lookup from a map grid to the swath, or None if the scene is on a grid already."""
    if scene is not None and scene.metadata.geolocation is not None:
        check_memory(lookup_bytes(scene), max_memory, "Putting this swath on a map grid")
        return scene.metadata.geolocation.lookup()
    if scene is None or scene.transform is None:
        raise ValueError(
            "ortho=True (--ortho) needs a swath with a lookup table, or with latitude and "
            "longitude arrays, and this scene has neither. Leave it out."
        )
    return None


def gridded_scene(scene: Scene, grid: Any) -> Scene:
    """Copy a swath's scene, and give the copy the transform and the CRS of the map grid."""
    gridded = copy_scene(scene)
    gridded.transform, gridded.crs, gridded.metadata.is_flipped = grid.transform, grid.crs, False
    gridded.metadata.geolocation = None
    return gridded


def on_map_grid(clusters: ClusterMap, grid: Any) -> ClusterMap:
    """Resample a swath's map to the grid. The sizes of the new map count the grid's cells."""
    assert clusters.scene is not None
    check_memory(_FIXED_BYTES // 2 + grid_bytes(grid), clusters.max_memory, "This swath's map grid")
    labels, confidence = np.full(grid.shape, -1, np.int32), np.full(grid.shape, np.nan, np.float32)
    sizes, step = np.zeros(clusters.n_clusters, np.int64), max(1, _STEP_CELLS // grid.shape[1])
    training, width = [np.empty((0, 2), np.int64)], clusters.labels.shape[1]
    for start in range(0, grid.shape[0], step):
        part = slice(start, min(start + step, grid.shape[0]))
        rows, columns = grid.indices(part)
        if not (wanted := rows[rows >= 0]).size:
            continue
        for swath, values in (
            (clusters.labels, labels[part]),
            (clusters.confidence, confidence[part]),
        ):
            for top, strip in strips(swath, int(wanted.min()), int(wanted.max()) + 1):
                here = (rows >= top) & (rows < top + len(strip))
                values[here] = strip[rows[here] - top, columns[here]]
        sizes += np.bincount(labels[part].ravel() + 1, minlength=len(sizes) + 1)[1:]
        if clusters.training is not None:
            is_trained = np.isin(
                rows.astype(np.int64) * width + columns, clusters.training @ [width, 1]
            )
            training.append(np.argwhere(is_trained) + np.array([start, 0]))
    scene = gridded_scene(clusters.scene, grid)
    if clusters.training is not None:
        clusters = replace(clusters, training=np.vstack(training))
    return replace(clusters, labels=labels, confidence=confidence, sizes=sizes, scene=scene)
