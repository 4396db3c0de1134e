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
from .._base.legend import Legend
from .._base.ranges import index_ranges
from .._base.rasters import STRIP_VALUES, strips
from .._base.types import Array, Raster
from .cluster_map import ClusterMap
from .escaping import writable

TILE = 256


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
            value = "class number" if self.has_own_classes else "cluster id + 1"
            return f"sscag map: value = {value} and 0 = unclassified"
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
        largest = int(self.map.legend.classes.max())
        if largest >= 1 << 32:
            raise ValueError(f"A raster cannot hold the class number {largest:,}. Write a .gpkg.")
        return np.min_scalar_type(largest).newbyteorder("<")

    @property
    def has_own_classes(self) -> bool:
        return not np.array_equal(self.map.legend.classes, np.arange(self.map.n_clusters) + 1)

    @property
    def has_names(self) -> bool:
        """Whether this is a map whose legend says more than its values do."""
        legend = self.map.legend
        is_named = legend.names != Legend.unnamed(legend.colors).names
        return self.is_map and (is_named or self.has_own_classes)

    @property
    def nodata(self) -> float:
        return 0 if self.is_map else math.nan

    @property
    def transform(self) -> tuple[float, ...] | None:
        """The six terms in rasterio's order."""
        return self.map.georeference.transform

    @property
    def crs(self) -> Any:
        return self.map.georeference.crs

    def legend(self) -> dict[str, list[Any]]:
        """Each id's name, value in a raster and colour."""
        legend = self.map.legend
        return {
            "names": [writable(name) for name in legend.names],
            "classes": legend.classes.tolist(),
            "colors": [f"#{rgb.tobytes().hex()}" for rgb in legend.colors],
        }

    def colors_by_value(self) -> Array:
        legend = self.map.legend
        colors = np.zeros((int(legend.classes.max()) + 1, 3), np.uint8)
        colors[legend.classes] = legend.colors
        return colors

    def stored_strips(self) -> Iterator[tuple[int, Array]]:
        """Whole rows of tiles as raster formats store them, each with its first row."""
        raster = self.raster
        height, width = raster.shape
        rows = TILE * max(1, STRIP_VALUES // (TILE * width))
        values = np.append(self.map.legend.classes, 0).astype(self.dtype)
        for top in range(0, height, rows):
            stored = np.empty((min(rows, height - top), width), self.dtype)
            for start, strip in strips(raster, top, top + len(stored)):
                stored[start - top :][: len(strip)] = values[strip] if self.is_map else strip
            yield top, stored

    def settings(self) -> dict[str, Any]:
        """What it takes to make the same map again."""
        params = to_json(self.map.params)
        settings = {"version": __version__, "seed": params.pop("random_state", None), **params}
        settings["n_clusters"] = self.map.n_clusters
        settings["dropped_bands"] = index_ranges(sorted(self.map.dropped_bands))
        scene = self.map.scene
        if scene is not None and scene.path is not None:
            settings["input"] = Path(scene.path).name
        if scene is not None and scene.metadata.is_flipped:
            settings["flipped"] = "rows"  # Truth that has no coordinates must be turned alike.
        return settings

    def tags(self) -> dict[str, str]:
        """`settings` as lines of ASCII text."""
        return {
            f"sscag_{key}": json.dumps(value).strip('"')
            for key, value in self.settings().items()
            if value not in (None, "")
        }


def to_json(value: Any) -> Any:
    """`value` in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float) else str(value)
