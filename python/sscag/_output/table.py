"""The CSV table of each cluster's size, area and mean spectrum."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

import numpy as np

from .._base.strips import strips
from .._base.types import Array
from .cluster_map import ClusterMap
from .colors import palette
from .gdal import gdal_session
from .layer import Layer


def write_table(clusters: ClusterMap, path: Path) -> None:
    areas = cluster_areas(clusters)
    colors = palette(clusters.n_clusters)
    total = max(1, int(clusters.sizes.sum()))
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        # Quotes keep a name in one cell where a spreadsheet splits at semicolons.
        table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(
            ["cluster", "map_value", "color", "pixels", "share", "area_m2", *_band_titles(clusters)]
        )
        for i, size in enumerate(clusters.sizes.tolist()):
            figures = [size / total, areas[i], *clusters.spectra[i].tolist()]
            cells = [float(f"{value:.9g}") if math.isfinite(value) else "" for value in figures]
            table.writerow([i, i + 1, f"#{colors[i].tobytes().hex()}", size, *cells])


def _band_titles(clusters: ClusterMap) -> list[str]:
    # Every title starts with our own word, so that no band name can be run as a formula.
    titles = [f"band {index}" for index in range(clusters.spectra.shape[1])]
    scene = clusters.scene
    if scene is not None and scene.wavelengths is not None:
        titles = [f"{t} ({nm:g} nm)" for t, nm in zip(titles, scene.wavelengths, strict=True)]
    if scene is not None and scene.band_names:
        named = zip(titles, scene.band_names, strict=True)
        titles = [f"{title} {' '.join((name or '').split())}".strip() for title, name in named]
    return titles


def cluster_areas(clusters: ClusterMap) -> Array:
    """Square metres of each cluster; NaN when the grid's unit is unknown."""
    layer = Layer(clusters, is_map=True)
    unknown = np.full(clusters.n_clusters, np.nan)
    if layer.transform is None or layer.crs is None:
        return unknown
    a, b, _, d, e, top = layer.transform
    crs = layer.crs
    with gdal_session():
        if not (crs.is_projected or crs.is_geographic):
            return unknown
        unit = crs.units_factor[1]
        cell = abs(a * e - b * d) * unit**2
        if crs.is_projected:
            return np.asarray(clusters.sizes * cell)
        ellipsoid = re.search(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)', crs.to_wkt())
    if ellipsoid is None:
        return unknown

    # A cell measured in degrees shrinks toward the poles.
    radius, inverse_flattening = map(float, ellipsoid.groups())
    axis_ratio = 1 - 1 / inverse_flattening if inverse_flattening else 1.0
    areas = np.zeros(clusters.n_clusters)
    for start, strip in strips(layer.raster):
        rows, columns = np.nonzero(strip >= 0)
        latitude = unit * (top + d * (columns + 0.5) + e * (start + rows + 0.5))
        curvature = (1 - (1 - axis_ratio**2) * np.sin(latitude) ** 2) ** 2
        weights = cell * (radius * axis_ratio) ** 2 * np.abs(np.cos(latitude)) / curvature
        areas += np.bincount(strip[rows, columns], weights, clusters.n_clusters)
    return areas
