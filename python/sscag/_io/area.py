"""The `area` option of `sscag.read`: finds the pixels inside bounds or polygons, and crops to them.

A pixel is inside an area if its centre is, which is also GDAL's rule for burning polygons.
"""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array
from .cropping import crop_scene
from .masks.polygon_masks import polygon_window
from .masks.vectors import Vectors, from_geo_interface, is_vector_file, load_vectors
from .resampling import pixel_centres
from .scene import MaskWindow, Scene, add_warning, copy_scene
from .warp import NoOverlapError, apply, describe_bounds, extent_of, is_located_swath

Bounds = tuple[float, float, float, float]

_OPTION = "area= (--area)"
_ONE_LAYER = "a GIS, save it to a separate file, and give that as area= (--area)"
_STRIP_PIXELS = 1 << 20
_IDENTITY = (1, 0, 0, 0, 1, 0)


def crop_to_area(scene: Scene, area: Any) -> Scene:
    """Crop a scene to the smallest window that holds an area, and mask the rest of that window.

    Parameters
    ----------
    scene : Scene
        The whole scene, which is not changed.
    area : bounds, path or geometry
        See `sscag.read`.

    Raises
    ------
    ValueError
        If `area` is neither bounds nor polygons, or holds no pixel of the scene.
    """
    scene = copy_scene(scene)
    if vectors := _as_vectors(area):
        name = f"the area {os.fspath(area)}" if isinstance(area, str | os.PathLike) else "the area"
        inside: MaskWindow = polygon_window(scene, vectors, name)
        scene.metadata.files += vectors.files
        # On a grid, each polygon's bounds are known in columns and rows. A swath is searched.
        corners = getattr(inside, "bounds", None)
        window = _window_around(scene, None if corners is None else corners.reshape(-1, 2).T)
    else:
        bounds = _as_bounds(area, scene)
        name = f"the area ({describe_bounds(bounds, scene.crs)})"
        inside, window = _inside_bounds(scene, bounds)
    is_rectangle = isinstance(inside, _InsideBounds) and inside.is_north_up
    rows, columns = _shrunk(inside, *window, is_rectangle) or _refuse_empty(scene, name)
    if not is_rectangle:
        scene.metadata.masks.append(_InsideWindow(inside, scene.shape[:2]))
    scene.notes.append(
        f"Cropped to rows {rows.start} to {rows.stop - 1} and columns {columns.start} to "
        f"{columns.stop - 1} of {scene.shape[0]} x {scene.shape[1]} pixels."
    )
    return crop_scene(scene, rows, columns)


def _as_vectors(area: Any) -> Vectors | None:
    """Load polygons from a file or an object. Give None for anything that may be bounds."""
    if isinstance(area, str | os.PathLike):
        return load_vectors(area, option=_ONE_LAYER) if is_vector_file(area) else None
    if not isinstance(area, dict) and not hasattr(type(area), "__geo_interface__"):
        return None
    return from_geo_interface(area, "The area")


def _as_bounds(area: Any, scene: Scene) -> Bounds:
    try:
        numbers = np.array(area.split(",") if isinstance(area, str) else area, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (4,) or not np.isfinite(numbers).all():
        raise ValueError(
            f"{_OPTION} takes left, bottom, right and top in the scene's coordinates, or polygons "
            f"in a GeoPackage, GeoJSON or Shapefile. It got {str(area)[:80]}."
        )
    left, bottom, right, top = numbers.tolist()
    if right < left and _has_longitudes(scene) and left > 0 > right:
        right += 360  # GeoJSON and STAC write a box across the antimeridian in this way.
    if right <= left or top == bottom:
        raise ValueError(
            f"{_OPTION} is empty: left is {left:.10g}, bottom {bottom:.10g}, right {right:.10g} "
            f"and top {top:.10g}. Give them in that order."
        )
    # Where y counts rows, the bottom has the larger value.
    return left, min(bottom, top), right, max(bottom, top)


def _has_longitudes(scene: Scene) -> bool:
    return is_located_swath(scene) or bool(scene.crs and scene.crs.is_geographic)


@dataclass(frozen=True, eq=False)
class _InsideBounds:
    """Tells which pixels of a window have their centres inside bounds."""

    bounds: Bounds
    transform: Any
    """The six terms of the scene's grid, or None for a swath."""
    geolocation: Any
    has_longitudes: bool

    @property
    def is_north_up(self) -> bool:
        return self.transform is not None and self.transform[1] == self.transform[3] == 0

    def __call__(self, rows: slice, cols: slice) -> Array:
        left, bottom, right, top = self.bounds
        if self.transform is None:
            x, y = self.geolocation.centres(rows, cols)
        else:
            x, y = apply(self.transform, *pixel_centres(rows, cols)[::-1])
        if self.has_longitudes and not self.is_north_up:
            x = left + (x - left) % 360
        # Two sides are open, so that areas which share an edge share no pixel.
        return np.asarray((x >= left) & (x < right) & (y > bottom) & (y <= top))


def _inside_bounds(scene: Scene, bounds: Bounds) -> tuple[_InsideBounds, tuple[slice, slice]]:
    """Give the test for bounds, and a window that holds every pixel that can pass the test."""
    has_longitudes = _has_longitudes(scene)
    if is_located_swath(scene):
        inside = _InsideBounds(bounds, None, scene.metadata.geolocation, has_longitudes)
        return inside, _window_around(scene, None)
    left, bottom, right, top = bounds
    terms = _IDENTITY if scene.transform is None else tuple(scene.transform[:6])
    if scene.transform is None:
        scene.notes.append(
            "The scene is not georeferenced: the area's x and y are columns and rows."
        )
    elif has_longitudes:  # The scene's longitudes may run to 180 or to 360.
        middle = float(apply(terms, scene.shape[1] / 2, scene.shape[0] / 2)[0])
        turns = 360 * round((middle - (left + right) / 2) / 360)
        left, right = left + turns, right + turns
        if right - left < 360 <= round(abs(terms[0]) * scene.shape[1]) and (
            left < middle - 180 or right > middle + 180
        ):
            add_warning(scene, "The area crosses the edge of this global grid: kept one side.")
    x, y = np.array([left, right, right, left]), np.array([top, top, bottom, bottom])
    corners = (x, y) if scene.transform is None else apply(~scene.transform, x, y)
    inside = _InsideBounds((left, bottom, right, top), terms, None, has_longitudes)
    return inside, _window_around(scene, corners)


def _window_around(scene: Scene, points: Any) -> tuple[slice, slice]:
    """Give the scene's rows and columns that span (columns, rows) of points, or all for None."""
    if points is None:
        return slice(0, scene.shape[0]), slice(0, scene.shape[1])
    rows, columns = (
        slice(max(0, math.floor(min(along))), min(length, math.ceil(max(along))))
        for along, length in zip(points[::-1], scene.shape, strict=False)
    )
    return rows, columns


def _shrunk(
    inside: MaskWindow, rows: slice, columns: slice, is_rectangle: bool
) -> tuple[slice, slice] | None:
    """Shrink a window to its pixels that are inside. Give None if it has no such pixel."""
    if rows.start >= rows.stop or columns.start >= columns.stop:
        return None
    has_row = np.zeros(rows.stop - rows.start, bool)
    has_column = np.zeros(columns.stop - columns.start, bool)
    if is_rectangle and min(len(has_row), len(has_column)) > 2:
        # Only the outermost rows and columns are in doubt, so one inner pixel decides the rest.
        has_row = inside(rows, slice(columns.start + 1, columns.start + 2))[:, 0]
        has_column = inside(slice(rows.start + 1, rows.start + 2), columns)[0]
    else:
        step = max(1, _STRIP_PIXELS // len(has_column))
        for top in range(rows.start, rows.stop, step):
            strip = inside(slice(top, min(top + step, rows.stop)), columns)
            has_row[top - rows.start :][: len(strip)] = strip.any(axis=1)
            has_column |= strip.any(axis=0)
    if not has_row.any():
        return None
    down, across = np.flatnonzero(has_row) + rows.start, np.flatnonzero(has_column) + columns.start
    return slice(int(down[0]), int(down[-1]) + 1), slice(int(across[0]), int(across[-1]) + 1)


@dataclass(frozen=True, eq=False)
class _InsideWindow:
    """A wrapper that accepts any slices, for a test that needs a plain, non-empty window."""

    inside: MaskWindow
    shape: tuple[int, ...]

    def __call__(self, rows: slice, cols: slice) -> Array:
        down, across = range(self.shape[0])[rows], range(self.shape[1])[cols]
        if not down or not across:
            return np.zeros((len(down), len(across)), bool)
        box = [slice(min(at[0], at[-1]), max(at[0], at[-1]) + 1) for at in (down, across)]
        return self.inside(*box)[:: down.step, :: across.step]


def _refuse_empty(scene: Scene, name: str) -> tuple[slice, slice]:
    if scene.transform is not None:
        extent = extent_of(scene)
    elif is_located_swath(scene):
        extent = "a swath, for which bounds are longitudes and latitudes"
    else:
        extent = f"{scene.shape[1]} columns and {scene.shape[0]} rows, not georeferenced"
    raise NoOverlapError(
        f"No pixel of the scene ({extent}) has its centre in {name}. Bounds for {_OPTION} are "
        "left, bottom, right and top in the scene's coordinates; polygons may be in any CRS."
    )
