"""`Layer`: the band that a writer stores, with the values and metadata that all formats share."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.formatting import hex_color
from .._base.ranges import index_ranges
from .._base.rasters import STRIP_VALUES, strips
from .._base.strict_json import to_json as to_json
from .._base.types import Array, Raster
from .._io.training_pixels import encode_training
from .cluster_map import ClusterMap
from .escaping import writable

TILE = 256
"""The side of a GeoTIFF's blocks, in pixels."""


@dataclass(frozen=True)
class Layer:
    """The labels or the confidence of a map."""

    map: ClusterMap
    is_map: bool
    """True for the labels, and False for the confidence."""

    @property
    def name(self) -> str:
        """The name of the band or variable."""
        return "labels" if self.is_map else "confidence"

    @property
    def description(self) -> str:
        """One line that tells a reader of the file what its values mean."""
        if self.is_map:
            value = "cluster id + 1" if self._counts_from_one else "class number"
            return f"sscag map: value = {value} and {self.nodata} = unclassified"
        return "sscag confidence: 0 = doubtful to 1 = clear"

    @property
    def array(self) -> Raster:
        """The values in the shape of the input, which may be a table of pixels."""
        return self.map.labels if self.is_map else self.map.confidence

    @property
    def raster(self) -> Raster:
        """The values as (rows, columns)."""
        return self.map.label_raster() if self.is_map else self.map.confidence_raster()

    @property
    def dtype(self) -> np.dtype[Any]:
        """The smallest type in which a raster format can store the values."""
        if not self.is_map:
            return np.dtype("<f4")
        largest = max(int(self.map.legend.classes.max()), int(self.nodata))
        if largest >= 1 << 32:
            raise ValueError(f"A raster cannot hold the class number {largest:,}. Write a .gpkg.")
        return np.min_scalar_type(largest).newbyteorder("<")

    @property
    def kind(self) -> str:
        """What the values stand for, which decides how the map is compared with a truth.

        That is "clusters", "classes" that sscag numbered, "user_values" or "confidence".
        """
        legend = self.map.legend
        if not self.is_map:
            return "confidence"
        if legend.has_user_values:
            return "user_values"
        return "classes" if legend.is_named or legend.keeps_values else "clusters"

    @cached_property
    def nodata(self) -> float:
        """The stored value of a pixel with no label: 0, unless that is one of the classes."""
        if not self.is_map:
            return math.nan
        used = set(self.map.legend.classes.tolist())
        return next(value for value in (0, *range(255, 256 + len(used))) if value not in used)

    @property
    def has_names(self) -> bool:
        """Whether this is a map whose legend says more than its values do."""
        return self.is_map and (self.map.legend.is_named or not self._counts_from_one)

    @property
    def _counts_from_one(self) -> bool:
        return np.array_equal(self.map.legend.classes, np.arange(self.map.n_clusters) + 1)

    @property
    def transform(self) -> tuple[float, ...] | None:
        """The six terms of the affine transform, in rasterio's order."""
        return self.map.georeference.transform

    @property
    def crs(self) -> Any:
        """The rasterio CRS, or None."""
        return self.map.georeference.crs

    def legend(self) -> dict[str, list[Any]]:
        """List each id's name, value in a raster and colour, in types that JSON can hold."""
        legend = self.map.legend
        return {
            "names": [writable(name) for name in legend.names],
            "classes": legend.classes.tolist(),
            "colors": [hex_color(rgb) for rgb in legend.colors],
        }

    def names_by_value(self, unused: str) -> list[str]:
        """List a name for every value up to the largest. Values of no class are called `unused`."""
        legend = self.map.legend
        names = [unused] * (max(int(legend.classes.max()), int(self.nodata)) + 1)
        names[int(self.nodata)] = "Unclassified"
        for value, name in zip(legend.classes.tolist(), legend.names, strict=True):
            names[value] = name
        return names

    def colors_by_value(self) -> Array:
        """Give (n, 3) colours for every value up to the largest. Values of no class are black."""
        legend = self.map.legend
        colors = np.zeros((max(int(legend.classes.max()), int(self.nodata)) + 1, 3), np.uint8)
        colors[legend.classes] = legend.colors
        return colors

    def stored_strips(self) -> Iterator[tuple[int, Array]]:
        """Yield the stored values in strips of whole blocks, each with its first row's index."""
        raster = self.raster
        height, width = raster.shape
        rows = TILE * max(1, STRIP_VALUES // (TILE * width))
        # The label -1 picks the last entry.
        values = np.append(self.map.legend.classes, self.nodata).astype(self.dtype)
        for top in range(0, height, rows):
            stored = np.empty((min(rows, height - top), width), self.dtype)
            for start, strip in strips(raster, top, top + len(stored)):
                stored[start - top :][: len(strip)] = values[strip] if self.is_map else strip
            yield top, stored

    def settings(self) -> dict[str, Any]:
        """Give the metadata: how the map was made, and what its values are."""
        params = to_json(self.map.params)
        settings = {"version": __version__, "seed": params.pop("random_state", None), **params}
        settings["kind"] = self.kind
        settings["n_clusters"] = self.map.n_clusters
        settings["dropped_bands"] = index_ranges(sorted(self.map.dropped_bands))
        scene = self.map.scene
        if scene is not None and scene.path is not None:
            settings["input"] = Path(scene.path).name
        if scene is not None and scene.metadata.is_flipped:
            settings["flipped"] = "rows"  # A truth with no coordinates must be flipped too.
        if self.is_map and self.map.training is not None:
            settings["training"] = encode_training(self.map.training, self.raster.shape)
        return settings

    def tags(self) -> dict[str, str]:
        """Give `settings` as lines of ASCII text, under keys that start with "sscag_"."""
        return {
            f"sscag_{key}": json.dumps(value).strip('"')
            for key, value in self.settings().items()
            if value not in (None, "")
        }
