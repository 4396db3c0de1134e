"""Rasterises polygons as a mask, window by window. A pixel is inside if its centre is."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.types import Array
from ..resampling import Window
from ..scene import Scene, add_warning
from ..warp import (
    NoOverlapError,
    apply,
    describe_bounds,
    earth_crs,
    extent_of,
    is_located_swath,
    reproject,
    sentence,
)
from .vectors import Vectors, in_crs, is_below_x_axis, load_shapely

_POLYGON = 3  # Shapely's type id.


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """A function from a window of a gridded scene to the pixels inside the polygons."""

    polygons: Array
    """Shapely polygons, whose x is the scene's column and whose y is its row."""
    bounds: Array
    """The (left, top, right, bottom) of each polygon, of shape (n, 4)."""

    def __call__(self, rows: slice, cols: slice) -> Array:
        shape = rows.stop - rows.start, cols.stop - cols.start
        left, top, right, bottom = self.bounds.T
        near = (left < cols.stop) & (right > cols.start) & (top < rows.stop) & (bottom > rows.start)
        if not near.any() or 0 in shape:
            return np.zeros(shape, bool)
        features = require("rasterio.features", "vector", "A mask of polygons")
        # All coordinates are doubled, since rasterio warns of a transform with unit pixels.
        grid = require("affine", "vector", "A mask").Affine(
            2, 0, 2 * cols.start, 0, 2, 2 * rows.start
        )
        doubled = load_shapely().transform(self.polygons[near], lambda points: 2 * points)
        inside: Array = features.rasterize(doubled, shape, transform=grid, dtype="uint8").view(bool)
        return inside


@dataclass(frozen=True, eq=False)
class _OnSwath:
    """A function from a window of a swath to the pixels whose coordinates lie inside `area`."""

    area: Any
    geolocation: Any

    def __call__(self, rows: slice, cols: slice) -> Array:
        x, y = self.geolocation.centres(rows, cols)
        x = x - 360 * np.round((x - (self.area.bounds[0] + self.area.bounds[2]) / 2) / 360)
        return np.asarray(load_shapely().contains_xy(self.area, x, y))


def polygon_window(scene: Scene, vectors: Vectors, name: str) -> Window:
    """Give a function from a window of the scene to the pixels inside any of the polygons.

    Messages call the polygons `name`.

    Raises
    ------
    NoOverlapError
        If no polygon overlaps the scene.
    ValueError
        If there are only points or lines, or if only the polygons are georeferenced.
    """
    shapely, is_swath = load_shapely(), is_located_swath(scene)
    crs = scene.metadata.geolocation.crs if is_swath else earth_crs(scene)
    vectors = vectors.for_crs(crs, name, partial(add_warning, scene))
    polygons = _polygons_of(vectors.geometries)
    if not len(polygons):
        if any(each is not None and not each.is_empty for each in vectors.geometries):
            raise ValueError(f"{sentence(name)} holds points or lines, but a mask needs polygons.")
        raise NoOverlapError(f"{sentence(name)} holds no polygon.")
    where = describe_bounds(shapely.total_bounds(polygons), vectors.crs)
    if is_swath:
        area = shapely.union_all(shapely.make_valid(in_crs(polygons, vectors.crs, crs)))
        return _OnSwath(area, scene.metadata.geolocation)
    if scene.transform is None:
        if vectors.crs:
            raise ValueError(
                f"{sentence(name)} lies on the map ({where}), but the scene is not georeferenced. "
                "Give the scene a transform and a CRS, or use a raster mask of its size."
            )
        add_warning(
            scene,
            f"The scene is not georeferenced: took the x and y of {name} as columns and rows.",
        )
        if is_below_x_axis(shapely.get_coordinates(polygons)[:, 1]):
            polygons = shapely.transform(polygons, lambda points: points * np.array([1, -1]))
    else:
        if crs is None and vectors.crs:
            add_warning(scene, f"The scene has no CRS: took it to be in that of {name}.")
        polygons = _in_pixels(scene, polygons, vectors.crs, crs)
    frame = shapely.box(0, 0, scene.shape[1], scene.shape[0])
    polygons = polygons[shapely.intersects(polygons, frame)]
    if not len(polygons):
        scene_extent = f"{scene.shape[:2]} pixels" if scene.transform is None else extent_of(scene)
        raise NoOverlapError(
            f"{sentence(name)} ({where}) does not overlap the scene ({scene_extent}). Check "
            "that they belong together, their CRS, and that x or longitude comes first."
        )
    # Vertices are rounded to binary fractions, which a window's offset shifts exactly. So a pixel
    # whose centre is on an edge gets the same answer in every window.
    polygons = shapely.transform(polygons, lambda points: np.round(points * 2**20) / 2**20)
    return _OnGrid(polygons, shapely.bounds(polygons))


def _polygons_of(geometries: Array) -> Array:
    """Take collections apart, and keep only the polygons that are not empty."""
    shapely = load_shapely()
    while (shapely.get_type_id(geometries) > _POLYGON).any():
        geometries = shapely.get_parts(geometries)
    is_polygon = shapely.get_type_id(geometries) == _POLYGON
    return np.asarray(geometries[is_polygon & ~shapely.is_empty(geometries)])


def _in_pixels(scene: Scene, polygons: Array, source: Any, crs: Any) -> Array:
    """Convert polygons from the CRS `source` to the columns and rows of a scene in `crs`."""
    shapely = load_shapely()
    # Polygons are first clipped to the scene and a margin around it, since the far parts of a
    # large one may lie outside the domain of the scene's CRS.
    steps = np.linspace(-0.1, 1.1, 25)
    x, y = apply(scene.transform, steps * scene.shape[1], steps[:, None] * scene.shape[0])
    if source and source.is_geographic and (source == crs or not crs):
        polygons = np.concatenate([_shifted_east(polygons, shift) for shift in (-360, 0, 360)])
    elif source and crs and source != crs:
        x, y = reproject(x, y, crs, source)
        if np.isfinite(x).all() and not (source.is_geographic and np.ptp(x) > 180):
            frame = shapely.box(x.min(), y.min(), x.max(), y.max())
            polygons = polygons[shapely.intersects(polygons, frame)]
            polygons = _polygons_of(shapely.intersection(shapely.make_valid(polygons), frame))
        polygons = _polygons_of(in_crs(polygons, source, crs))
    inverse = ~scene.transform
    return np.asarray(
        shapely.transform(polygons, lambda xy: np.column_stack(apply(inverse, *xy.T)))
    )


def _shifted_east(polygons: Array, east: float) -> Array:
    return np.asarray(load_shapely().transform(polygons, lambda xy: xy + np.array([east, 0])))
