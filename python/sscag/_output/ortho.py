"""The map of a swath, laid on a map grid."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.strips import strips
from .._base.types import Array, Raster
from .._io import Scene
from .cluster_map import ClusterMap


def map_grid(scene: Scene | None) -> Any:
    """The lookup from a map grid to the swath; None for a scene that is on a grid already."""
    if scene is not None and scene._geolocation is not None:
        return scene._geolocation.lookup()
    if scene is None or scene.transform is None:
        raise ValueError(
            "ortho=True (--ortho) needs a swath with a lookup table, or with latitude and "
            "longitude arrays, and this scene has neither. Leave it out."
        )
    return None


def gridded_scene(scene: Scene, grid: Any) -> Scene:
    """The scene as writers describe it: its own bands and files, and the grid's place."""
    placed = copy.copy(scene)
    placed.transform, placed.crs, placed._is_flipped = grid.transform, grid.crs, False
    return placed


def on_map_grid(clusters: ClusterMap, grid: Any) -> ClusterMap:
    """Each cell takes the values of its swath pixel. Sizes count cells."""
    assert clusters.scene is not None
    labels, sizes = _Gridded(clusters.labels, grid, -1), np.zeros(clusters.n_clusters, np.int64)
    for _, strip in strips(labels):
        sizes += np.bincount(strip[strip >= 0], minlength=len(sizes))
    return replace(
        clusters,
        labels=labels,
        confidence=_Gridded(clusters.confidence, grid, np.nan),
        sizes=sizes,
        scene=gridded_scene(clusters.scene, grid),
    )


@dataclass(frozen=True, eq=False)
class _Gridded:
    swath: Raster
    grid: Any
    fill: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.grid.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.swath.dtype

    def __getitem__(self, key: slice) -> Array:
        rows, columns = self.grid.indices(key)
        values = np.full(rows.shape, self.fill, self.dtype)
        if (wanted := rows[rows >= 0]).size:
            for top, strip in strips(self.swath, int(wanted.min()), int(wanted.max()) + 1):
                here = (rows >= top) & (rows < top + len(strip))
                values[here] = strip[rows[here] - top, columns[here]]
        return values
