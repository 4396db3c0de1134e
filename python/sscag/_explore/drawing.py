"""Turns brush strokes and polygons into pixels (rasterisation), and pixels back into outlines.

Positions are (row, column), where the pixel at row 0, column 0 spans 0 to 1 on both axes. A set of
pixels is stored in run-length encoding, as a list of [row, first column, length].
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.errors import require
from .._base.types import Array

MAX_DRAWN_PIXELS = 1_000_000
MAX_RADIUS = 500
_MAX_BOX_PIXELS = 32_000_000


def pixel_keys(pixels: Any) -> Array:
    """Give each of (n, 2) pixels one int64, which sorts them by row and then by column."""
    rows, columns = np.asarray(pixels, np.int64).reshape(-1, 2).T
    return np.asarray((rows << 32) + columns)


def runs_of_pixels(pixels: Array) -> list[list[int]]:
    """Encode (n, 2) pixels as runs."""
    keys = np.unique(pixel_keys(pixels))
    starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
    lengths = np.diff(starts, append=len(keys))
    runs = np.column_stack([keys[starts] >> 32, keys[starts] & 0xFFFFFFFF, lengths])
    return list(runs.tolist())


def pixels_of_runs(runs: Any) -> Array:
    """Decode runs into (n, 2) pixels."""
    rows, firsts, lengths = np.asarray(runs, np.int64).reshape(-1, 3).T
    offsets = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return np.column_stack([np.repeat(rows, lengths), np.repeat(firsts, lengths) + offsets])


def rasterize(path: Any, radius: Any, shape: tuple[int, ...]) -> Array:
    """Find the pixels whose centres lie under a brush stroke, or inside a polygon.

    Parameters
    ----------
    path : array-like of shape (n, 2)
        The positions along the stroke, or the polygon's corners.
    radius : float or None
        The brush's radius in pixels, or None for a polygon.
    shape : tuple
        The scene's rows and columns.

    Returns
    -------
    ndarray of shape (n_pixels, 2)
        The pixels that lie within the scene.

    Raises
    ------
    ValueError
        If the path is malformed, or covers too many pixels.
    """
    features = require("rasterio.features", "explore", "Drawing")
    from rasterio.transform import Affine

    points, geometry = _geometry(path, radius)
    top, left = np.floor(points.min(axis=0) - (radius or 0)).clip(0, shape[:2]).astype(int)
    bottom, right = np.ceil(points.max(axis=0) + (radius or 0)).clip(0, shape[:2]).astype(int)
    height, width = bottom - top, right - left
    if geometry.area > MAX_DRAWN_PIXELS or height * width > _MAX_BOX_PIXELS:
        raise ValueError(
            "This is too large for one answer. A few small patches of each class teach as much: "
            "zoom in, and draw a smaller one."
        )
    if geometry.is_empty or not height * width:
        return np.empty((0, 2), np.int64)
    corner = Affine.translation(left, top) if top or left else Affine.translation(1e-9, 1e-9)
    inside = features.rasterize([geometry], (height, width), transform=corner, dtype="uint8")
    return np.asarray(np.argwhere(inside) + np.array([top, left]))


def outline(pixels: Array) -> list[list[int]]:
    """Trace the border of some pixels, as straight segments [row, column, row, column]."""
    segments = []
    for axes in ([0, 1], [1, 0]):
        along = pixels[:, axes]
        # An edge belongs to the border unless it has one of the pixels on each side.
        edges = np.concatenate([along, along + np.array([1, 0])])
        _, first, counts = np.unique(pixel_keys(edges), return_index=True, return_counts=True)
        line, start, length = np.array(runs_of_pixels(edges[first[counts == 1]])).T
        ends = np.column_stack([line, start])[:, axes], np.column_stack([line, start + length])
        segments += np.hstack([ends[0], ends[1][:, axes]]).tolist()
    return segments


def _geometry(path: Any, radius: Any) -> tuple[Array, Any]:
    """Check a path, and give its positions and its area as a Shapely geometry."""
    shapely = require("shapely", "explore", "Drawing")
    try:
        points = np.array(path, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not (np.abs(points) < 2**31).all():
        raise ValueError("A drawing must be a list of [row, column] positions.")
    xy = points[:, ::-1]
    if radius is None:
        if len(points) < 3:
            raise ValueError("A polygon needs at least three corners.")
        # Unlike a valid geometry, the rasteriser takes a polygon that crosses itself.
        return points, shapely.Polygon(xy)
    if not isinstance(radius, int | float) or not 0 < radius <= MAX_RADIUS:
        raise ValueError(f"The brush's radius must be above 0, and at most {MAX_RADIUS} pixels.")
    line = shapely.LineString(xy) if len(xy) > 1 else shapely.Point(xy[0])
    return points, line.buffer(radius)
