"""What writers and plots know of a map."""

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
    labels: Raster
    confidence: Raster
    """Like `labels`, shaped as the input was: (rows, columns), or (n,) for rows with coords."""
    sizes: Array
    spectra: Array
    legend: Legend
    params: dict[str, Any]
    dropped_bands: dict[int, str]
    scene: Scene | None
    """None for rows with coords."""
    as_raster: Callable[[Raster, float], Raster]
    """Lays values shaped like `labels` on the grid, with a fill where there is no pixel."""
    preview: Callable[[Sequence[int], int], Array]
    """Some bands of every n-th pixel."""
    max_memory: int | str | None = None
    tree: Tree | None = None
    """How the clusters would merge further: its leaves are their ids."""
    inputs: tuple[PathLike, ...] = ()
    """Files besides the scene's that the map was made from."""

    @property
    def georeference(self) -> Georeference:
        return Georeference.of(self.scene)

    @property
    def n_clusters(self) -> int:
        return len(self.sizes)

    def label_raster(self) -> Raster:
        return self.as_raster(self.labels, -1)

    def confidence_raster(self) -> Raster:
        return self.as_raster(self.confidence, np.nan)

    def input_files(self) -> list[PathLike]:
        """What no output may replace."""
        if self.scene is None:
            return [*self.inputs]
        array: object = self.scene.data
        while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
            array = array.base
        mapped = array.filename if isinstance(array, np.memmap) else None
        return [*self.inputs, *self.scene.metadata.files, *([mapped] if mapped else [])]
