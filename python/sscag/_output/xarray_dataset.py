"""A map as an xarray Dataset that follows the CF conventions."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import require
from .._base.formatting import hex_color
from .cluster_map import ClusterMap

if TYPE_CHECKING:
    import xarray


def make_dataset(clusters: ClusterMap) -> xarray.Dataset:
    """Put the labels, the confidence and the legend of a map in a Dataset."""
    module = require("xarray", "xarray", "to_xarray")
    labels, legend = np.array(clusters.labels), clusters.legend
    dimensions = ("y", "x") if labels.ndim == 2 else ("pixel",)
    ids = np.arange(clusters.n_clusters, dtype=np.int32)
    coordinates = {
        "cluster": ids,
        "name": ("cluster", list(legend.names)),
        "map_value": ("cluster", legend.classes.copy()),
        "color": ("cluster", [hex_color(rgb) for rgb in legend.colors]),
        "n_pixels": ("cluster", clusters.sizes.copy()),
        **_georeferencing(clusters),
    }
    shared = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coordinates else {}
    label_attributes = {
        "long_name": "cluster id, or -1 for no label",
        "flag_values": ids,
        # CF separates the meanings by spaces.
        "flag_meanings": " ".join(re.sub(r"\s+", "_", name.strip()) for name in legend.names),
    }
    confidence_attributes = {"long_name": "confidence, from 0 (doubtful) to 1 (clear)"}
    variables = {
        "labels": (dimensions, labels, label_attributes, shared),
        "confidence": (dimensions, np.array(clusters.confidence), confidence_attributes, shared),
    }
    dataset: xarray.Dataset = module.Dataset(variables, coordinates)
    return dataset


def _georeferencing(clusters: ClusterMap) -> dict[str, Any]:
    """Give the coordinates of the pixels' centres, and the CRS in the form that GDAL reads."""
    georeference = clusters.georeference
    if georeference.transform is None or len(clusters.labels.shape) != 2:
        return {}
    a, b, c, d, e, f = georeference.transform
    rows, columns = (np.arange(length) + 0.5 for length in clusters.labels.shape)
    attributes = {"GeoTransform": " ".join(repr(float(term)) for term in (c, a, b, f, d, e))}
    if georeference.crs is not None:
        attributes["crs_wkt"] = attributes["spatial_ref"] = georeference.crs.to_wkt()
    coordinates: dict[str, Any] = {"spatial_ref": ((), 0, attributes)}
    if b == d == 0:
        coordinates["x"] = ("x", c + a * columns, {"axis": "X"})
        coordinates["y"] = ("y", f + e * rows, {"axis": "Y"})
    else:  # On a rotated grid, each coordinate depends on both the row and the column.
        coordinates["xc"] = (("y", "x"), c + a * columns + b * rows[:, None])
        coordinates["yc"] = (("y", "x"), f + d * columns + e * rows[:, None])
    return coordinates
