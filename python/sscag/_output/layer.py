"""One band to be written, whatever the format."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.ranges import index_ranges
from .._base.strips import STRIP_VALUES, strips
from .._base.types import Array, Raster
from .cluster_map import ClusterMap

TILE = 256
MAX_CLUSTERS = 65_535


@dataclass(frozen=True)
class Layer:
    """The labels or the confidence of a map."""

    map: ClusterMap
    is_map: bool

    @property
    def name(self) -> str:
        return "labels" if self.is_map else "confidence"

    @property
    def description(self) -> str:
        if self.is_map:
            return "sscag map: value = cluster id + 1 and 0 = unclassified"
        return "sscag confidence: 0 = doubtful to 1 = clear"

    @property
    def array(self) -> Raster:
        """The values shaped as the input was."""
        return self.map.labels if self.is_map else self.map.confidence

    @property
    def raster(self) -> Raster:
        return self.map.label_raster() if self.is_map else self.map.confidence_raster()

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type stored in raster formats."""
        if not self.is_map:
            return np.dtype("<f4")
        if self.map.n_clusters > MAX_CLUSTERS:
            raise ValueError(f"A raster map holds at most {MAX_CLUSTERS:,} clusters. Use .npy.")
        return np.dtype("u1" if self.map.n_clusters < 256 else "<u2")

    @property
    def nodata(self) -> float:
        return 0 if self.is_map else math.nan

    @property
    def transform(self) -> tuple[float, ...] | None:
        """The six terms in rasterio's order."""
        scene = self.map.scene
        if scene is None or scene.transform is None:
            return None
        return tuple(float(term) for term in tuple(scene.transform)[:6])

    @property
    def crs(self) -> Any:
        scene = self.map.scene
        return scene.crs if scene is not None and scene.crs else None

    def stored_strips(self) -> Iterator[tuple[int, Array]]:
        """Whole rows of tiles as raster formats store them, each with its first row."""
        raster = self.raster
        height, width = raster.shape
        rows = TILE * max(1, STRIP_VALUES // (TILE * width))
        for top in range(0, height, rows):
            stored = np.empty((min(rows, height - top), width), self.dtype)
            for start, strip in strips(raster, top, top + len(stored)):
                stored[start - top :][: len(strip)] = strip + 1 if self.is_map else strip
            yield top, stored

    def settings(self) -> dict[str, Any]:
        """What it takes to make the same map again."""
        params = plain(self.map.params)
        settings = {"version": __version__, "seed": params.pop("random_state", None), **params}
        settings["n_clusters"] = self.map.n_clusters
        settings["dropped_bands"] = index_ranges(sorted(self.map.dropped_bands))
        scene = self.map.scene
        if scene is not None and scene.path is not None:
            settings["input"] = Path(scene.path).name
        return settings

    def tags(self) -> dict[str, str]:
        """`settings` as lines of ASCII text."""
        return {
            f"sscag_{key}": json.dumps(value).strip('"')
            for key, value in self.settings().items()
            if value not in (None, "")
        }


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float) else str(value)
