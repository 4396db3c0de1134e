"""A finished map as plain data, which is all that the writers and the figures need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._algorithms.hierarchy import Tree
from .._base.legend import Legend
from .._base.types import Array, PathLike, Raster
from .._io import Scene
from .map_geometry import Georeference


@dataclass(frozen=True, eq=False)
class ClusterMap:
    """A map with its legend and statistics. `Result.cluster_map` gives one."""

    labels: Raster
    """Each pixel's id, or -1: (rows, columns), or (pixels,) for a table of pixels."""
    confidence: Raster
    """Each pixel's confidence, in the shape of `labels`."""
    sizes: Array
    spectra: Array
    legend: Legend
    params: dict[str, Any]
    dropped_bands: dict[int, str]
    scene: Scene | None
    """The scene that was mapped, or None for a table of pixels."""
    as_raster: Callable[[Raster, float], Raster]
    """Lays values shaped like `labels` on the grid, with a fill where there is no pixel."""
    preview: Callable[[Sequence[int], int], Array]
    """Reads the given bands of every n-th row and column, as (rows, columns, bands)."""
    max_memory: int | str | None = None
    tree: Tree | None = None
    """The tree by which the clusters would merge further. Its leaves are the cluster ids."""
    inputs: tuple[PathLike, ...] = ()
    """Files besides the scene's that the map was made from."""
    training: Array | None = None
    """(n, 2): the rows and columns of the answers that taught this map, if they are known."""

    @property
    def georeference(self) -> Georeference:
        """The map's CRS and transform, either of which may be unknown."""
        return Georeference.of(self.scene)

    @property
    def n_clusters(self) -> int:
        """The number of clusters or classes."""
        return len(self.sizes)

    def label_raster(self) -> Raster:
        """Give the labels as (rows, columns), even for a table of pixels."""
        return self.as_raster(self.labels, -1)

    def confidence_raster(self) -> Raster:
        """Give the confidence as (rows, columns), even for a table of pixels."""
        return self.as_raster(self.confidence, np.nan)

    def input_files(self) -> list[PathLike]:
        """List the files that the map was made from, which no output may replace."""
        if self.scene is None:
            return [*self.inputs]
        array: object = self.scene.data
        while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
            array = array.base
        mapped = array.filename if isinstance(array, np.memmap) else None
        return [*self.inputs, *self.scene.metadata.files, *([mapped] if mapped else [])]
